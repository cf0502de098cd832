//! CNT_FUD, PTO_PWM and PTO_TAB.

use crate::library::Builtin;
use crate::library::block::Behaviour;
use crate::library::blocks::edges::rises;
use crate::library::pin::Pins;

use crate::engine::hardware::Channel;
use crate::engine::ports::{Generator, PulseError, Record, Side};
use crate::engine::{Clock, Cpu, Memory};
use crate::library::types::PulseTable;
use crate::value::{MILLISECOND, Time};

const NO_MODE: u8 = 4;

pub fn members() -> Vec<Builtin> {
    vec![Counter::declare("CNT_FUD"), Pulses::declare("PTO_PWM"), Table::declare("PTO_TAB")]
}

block! {
    /// Counts the edges on a channel, however much faster than the scan they come.
    ///
    /// The count stops at the limits of a DINT. With `retain: true` it goes on after a restart.
    Counter {
        inputs {
            /// 0 off. Rising, falling or both edges: 1 to 3 up; 4 to 6 down; 7 to 9 down while the direction input is on; 10 to 12 up while it is on
            MODE: u8,
            /// Holds the count at 0, and the outputs off
            RESET | R: bool,
            /// Holds the count at PV
            LOAD | LD: bool,
            /// The preset
            PV: i32,
            /// An entry of `channels:`
            CHANNEL: u8,
        }
        outputs {
            /// CV >= PV
            QU: bool,
            /// CV <= 0
            QD: bool,
            /// The count
            CV: i32,
            /// 1 the line has failed, or edges were lost since the last reset or load; 2 no such channel; 4 no such mode on this channel
            ERROR: u8,
        }
    }
}

impl Behaviour for Counter {
    const NEEDED: &[Pins] = &[pins![MODE]];
    const ACTS: bool = true;

    fn step(&mut self, cpu: &mut Cpu) {
        let found = cpu
            .ports
            .channels
            .get(self.CHANNEL)
            .filter(|(channel, _)| !matches!(&channel.config, Channel::Gpio(gpio) if gpio.input.is_none()));
        let Some((channel, mut lines)) = found else { return self.ERROR = PulseError::NoChannel as u8 };
        let has_direction = !matches!(&channel.config, Channel::Gpio(gpio) if gpio.direction.is_none());
        let edges = std::mem::take(&mut lines.edges);
        if self.MODE > if has_direction { 12 } else { 6 } {
            return self.ERROR = NO_MODE;
        }
        let (kind, direction) = (self.MODE.saturating_sub(1) % 3, self.MODE.saturating_sub(1) / 3);
        let [low, high] =
            edges.map(|[fell, rose]| [rose, fell, rose.wrapping_add(fell)][usize::from(kind)]).map(i64::from);
        let change = [low + high, -low - high, low - high, high - low][usize::from(direction)];
        let is_counting = self.MODE > 0 && !self.RESET;
        self.CV = match lines.count {
            _ if !is_counting => 0,
            _ if self.LOAD => self.PV,
            Some(count) => (i64::from(count) + change).clamp(i32::MIN.into(), i32::MAX.into()) as i32,
            // Edges from before it was switched on are not its own.
            None => self.CV,
        };
        lines.has_lost_edges &= is_counting && !self.LOAD && lines.count.is_some();
        lines.count = (self.MODE > 0).then_some(self.CV);
        (self.QU, self.QD, self.ERROR) = (
            is_counting && self.CV >= self.PV,
            is_counting && self.CV <= 0,
            (lines.has_failed[Side::Input as usize] || lines.has_lost_edges).into(),
        );
    }

    fn resetting(&self) -> Pins {
        if self.RESET { pins![RESET, CHANNEL] } else { Pins::NONE }
    }
}

/// What the two pulse blocks ask of their channel.
struct Drive {
    channel: u8,
    enable: bool,
    starts: bool,
    time_base: u8,
}

impl Drive {
    /// READY, BUSY and ERROR. `command` is given the generator while it is on and this block's.
    fn apply(
        &self,
        cpu: &mut Cpu,
        command: impl FnOnce(&mut Generator, &Memory) -> Result<(), PulseError>,
    ) -> (bool, bool, u8) {
        let channels = &cpu.ports.channels;
        channels.release(cpu.block, Some(self.channel));
        let found = channels
            .get(self.channel)
            .filter(|(channel, _)| !matches!(&channel.config, Channel::Gpio(gpio) if gpio.output.is_none()));
        let Some((channel, mut lines)) = found else { return (false, false, PulseError::NoChannel as u8) };
        if self.starts {
            lines.owner = Some(cpu.block);
            match self.time_base {
                _ if lines.has_failed[Side::Output as usize] => lines.generator.fail(PulseError::Hardware),
                0 if channel.is_simulated => lines.generator.switch_on(Time(800)),
                1 => lines.generator.switch_on(Time(MILLISECOND)),
                _ => lines.generator.fail(PulseError::TimeBase),
            }
        }
        if lines.owner != Some(cpu.block) {
            return (false, false, 0);
        }
        let mut result = Ok(());
        if !self.enable {
            lines.owner = None;
            lines.generator.switch_off();
        } else if lines.generator.is_on() {
            result = command(&mut lines.generator, &cpu.memory);
            result
                .err()
                .filter(|error| *error != PulseError::Full)
                .into_iter()
                .for_each(|error| lines.generator.fail(error));
        }
        if result == Err(PulseError::Full) {
            cpu.ports.world.count_overflow("channel");
        }
        let outputs = (
            lines.generator.is_on(),
            lines.generator.is_busy(),
            lines.generator.error.or(result.err()).map_or(0, |error| error as u8),
        );
        lines.timer.iter().for_each(std::thread::Thread::unpark);
        drop(lines);
        channels.advance(cpu.clock.now);
        outputs
    }
}

block! {
    /// Gives a train of pulses, or a pulse-width modulated wave, on a channel.
    ///
    /// The output is off while no pulses are due, when the logic stops, and while an input is bad. After that, or an error other than 32, ENABLE must rise again. A GPIO line takes only the time base of 1 ms, and gives ERROR 1 if an edge is late by more than a whole pulse or pause.
    Pulses {
        inputs {
            /// Rising switches it on; FALSE off
            ENABLE: bool,
            /// TRUE for a train, FALSE for a wave
            PTO_MODE: bool,
            /// Each call with this TRUE adds a train, or sets the wave
            APPEND: bool,
            /// The tick, read as ENABLE rises: 0 for 800 ns, 1 for 1 ms
            TB_IDX: u8,
            /// The period in ticks: at least 125 of 800 ns, or 2 of 1 ms
            CT: u16,
            /// For a wave: the ticks that it is on
            PT: u16,
            /// For a train: what each pulse adds to the period
            DELTA: i16,
            /// For a train: how many pulses
            PC: u32,
            /// An entry of `channels:`
            CHANNEL: u8,
        }
        outputs {
            /// It is on
            READY: bool,
            /// It is giving pulses
            BUSY: bool,
            /// 1 hardware; 2 no such channel; 8 no such time base; 16 a period is out of range; 32 256 trains are waiting
            ERROR: u8,
        }
        state {
            was_on: bool,
            was_train: bool,
        }
    }
}

impl Behaviour for Pulses {
    const NEEDED: &[Pins] = &[pins![ENABLE]];
    const ACTS: bool = true;

    fn step(&mut self, cpu: &mut Cpu) {
        let has_new_mode = std::mem::replace(&mut self.was_train, self.PTO_MODE) != self.PTO_MODE;
        let drive = Drive {
            channel: self.CHANNEL,
            enable: self.ENABLE,
            starts: rises(self.ENABLE, &mut self.was_on),
            time_base: self.TB_IDX,
        };
        (self.READY, self.BUSY, self.ERROR) = drive.apply(cpu, |generator, _| {
            if has_new_mode {
                generator.clear();
            }
            match (self.APPEND, self.PTO_MODE) {
                (false, _) => {}
                _ if !generator.admits(self.CT.into()) => return Err(PulseError::Period),
                (true, true) => {
                    generator.append(Record { period: self.CT.into(), delta: self.DELTA, pulses: self.PC })?
                }
                (true, false) => generator.modulate(self.CT, self.PT),
            }
            Ok(())
        });
    }

    fn hold(cpu: &mut Cpu) {
        cpu.ports.channels.release(cpu.block, None);
    }

    fn resume(&mut self, were_bad: Pins, _: &Clock) {
        self.was_on |= were_bad.meets(pins![ENABLE]);
    }
}

block! {
    /// Gives the trains of pulses in a table, one after another, on a channel.
    ///
    /// It switches off as PTO_PWM does.
    Table {
        inputs {
            /// Rising takes the table and starts; FALSE stops
            ENABLE: bool,
            /// The tick: 0 for 800 ns, 1 for 1 ms
            TB_IDX: u8,
            /// CT, DELTA and PC of each train, as for PTO_PWM
            TABLE: PulseTable,
            /// How many trains
            RECORDS: u16,
            /// An entry of `channels:`
            CHANNEL: u8,
        }
        outputs {
            /// It is on
            READY: bool,
            /// It is giving pulses
            BUSY: bool,
            /// 1 hardware; 2 no such channel; 8 no such time base; 16 a period has run out of range; 64 a bad table
            ERROR: u8,
        }
        state {
            was_on: bool,
        }
    }
}

impl Behaviour for Table {
    const NEEDED: &[Pins] = &[pins![ENABLE]];
    const ACTS: bool = true;

    fn step(&mut self, cpu: &mut Cpu) {
        let drive = Drive {
            channel: self.CHANNEL,
            enable: self.ENABLE,
            starts: rises(self.ENABLE, &mut self.was_on),
            time_base: self.TB_IDX,
        };
        (self.READY, self.BUSY, self.ERROR) = drive.apply(cpu, |generator, memory| {
            if drive.starts && !(1..=PulseTable::LEN).contains(&self.RECORDS.into()) {
                return Err(PulseError::Table);
            }
            (0..self.RECORDS.into())
                .filter(|_| drive.starts)
                .map(|index| self.TABLE.record(memory, index))
                .try_for_each(|record| {
                    if generator.admits(record.period) && record.pulses > 0 {
                        generator.append(record)
                    } else {
                        Err(PulseError::Table)
                    }
                })
        });
    }

    fn hold(cpu: &mut Cpu) {
        cpu.ports.channels.release(cpu.block, None);
    }

    fn resume(&mut self, were_bad: Pins, _: &Clock) {
        self.was_on |= were_bad.meets(pins![ENABLE]);
    }
}
