//! BLINK, GEN and FREQ_MEASURE.

use std::f64::consts::TAU;

use super::cycle::LastRun;
use super::edges::rises;
use crate::engine::{Clock, Cpu};
use crate::library::Builtin;
use crate::library::block::Behaviour;
use crate::library::pin::Pins;
use crate::library::types::GenMode;
use crate::value::{SECOND, Time};

pub fn members() -> Vec<Builtin> {
    vec![Blink::declare("BLINK"), Generator::declare("GEN"), Frequency::declare("FREQ_MEASURE")]
}

block! {
    /// A square wave that starts with its high phase.
    ///
    /// While ENABLE is FALSE, OUT and the time in its phase freeze. A phase lasts at least one scan.
    Blink {
        inputs {
            /// Runs while TRUE
            ENABLE: bool,
            /// How long OUT is FALSE
            TIMELOW: Time,
            /// How long OUT is TRUE
            TIMEHIGH: Time,
        }
        outputs {
            /// The wave
            OUT: bool,
        }
        state { elapsed: Time, started: bool, last: LastRun, }
    }
}

impl Behaviour for Blink {
    const NEEDED: &[Pins] = &[pins![ENABLE], pins![TIMELOW, TIMEHIGH]];

    fn step(&mut self, cpu: &mut Cpu) {
        if !self.ENABLE {
            self.last = LastRun::NEVER;
            return;
        }
        self.elapsed = self.elapsed.plus(self.last.elapsed(&cpu.clock));
        let phase = if self.OUT { self.TIMEHIGH } else { self.TIMELOW };
        if !std::mem::replace(&mut self.started, true) {
            self.OUT = true;
        } else if self.elapsed >= phase {
            // What a scan overshoots counts toward the next phase, so that the wave does not drift.
            (self.OUT, self.elapsed) = (!self.OUT, self.elapsed.since(phase).min(cpu.clock.period));
        }
    }

    fn deciding(&self) -> Pins {
        if self.ENABLE { Pins::ALL } else { pins![ENABLE] }
    }

    fn resume(&mut self, _: Pins, _: &Clock) {
        self.last = LastRun::NEVER;
    }
}

block! {
    /// A periodic test signal from −AMPLITUDE to +AMPLITUDE.
    ///
    /// TRIANGLE and SINE start at 0, rising; RECTANGLE starts high; TRIANGLE_POS goes from 0 to AMPLITUDE.
    Generator {
        inputs {
            /// TRIANGLE, TRIANGLE_POS, SAWTOOTH_RISE, SAWTOOTH_FALL, RECTANGLE, SINE (SINUS) or COSINE (COSINUS)
            MODE: GenMode,
            /// TRUE: a period is PERIOD. FALSE: it is CYCLES runs
            BASE: bool,
            /// The period as a time
            PERIOD: Time = Time(SECOND),
            /// The period as a number of runs
            CYCLES: i16 = 1000,
            /// The peak value
            AMPLITUDE: i16,
            /// Sets OUT to 0, and the signal to its start
            RESET: bool,
        }
        outputs {
            /// The signal
            OUT: i16,
        }
        state { elapsed: Time, runs: i16, last: LastRun, }
    }
}

impl Behaviour for Generator {
    const NEEDED: &[Pins] = &[pins![AMPLITUDE]];

    fn step(&mut self, cpu: &mut Cpu) {
        if self.RESET || (self.BASE && self.PERIOD <= Time::ZERO) || (!self.BASE && self.CYCLES <= 0) {
            (self.OUT, self.elapsed, self.runs, self.last) = (0, Time::ZERO, 0, LastRun::NEVER);
            return;
        }
        let lap = self.last.elapsed(&cpu.clock);
        let phase = if self.BASE {
            self.elapsed = Time(self.elapsed.plus(lap).0 % self.PERIOD.0);
            self.elapsed.0 as f64 / self.PERIOD.0 as f64
        } else {
            let run = self.runs.rem_euclid(self.CYCLES);
            self.runs = run + 1;
            f64::from(run) / f64::from(self.CYCLES)
        };
        let level = match self.MODE {
            GenMode::Triangle => 4.0 * ((phase + 0.75).fract() - 0.5).abs() - 1.0,
            GenMode::TrianglePos => 1.0 - (2.0 * phase - 1.0).abs(),
            GenMode::SawtoothRise => 2.0 * phase - 1.0,
            GenMode::SawtoothFall => 1.0 - 2.0 * phase,
            GenMode::Rectangle => {
                if phase < 0.5 {
                    1.0
                } else {
                    -1.0
                }
            }
            GenMode::Sine => (TAU * phase).sin(),
            GenMode::Cosine => (TAU * phase).cos(),
        };
        self.OUT = (level * f64::from(self.AMPLITUDE)).round() as i16;
    }

    fn deciding(&self) -> Pins {
        if self.RESET { pins![RESET] } else { Pins::ALL }
    }

    fn resume(&mut self, _: Pins, _: &Clock) {
        self.last = LastRun::NEVER;
    }
}

const MAX_PERIODS: usize = 10;

block! {
    /// Measures the frequency of a BOOL.
    ///
    /// After three periods with no edge, VALID drops, OUT keeps its last value, and measuring starts afresh.
    Frequency {
        inputs {
            /// The signal
            IN: bool,
            /// How many periods to average, from 1 to 10
            PERIODS: i16 = 1,
            /// Sets OUT to 0 and starts afresh
            RESET: bool,
        }
        outputs {
            /// The frequency in Hz
            OUT: f32,
            /// OUT is a current result
            VALID: bool,
        }
        state { periods: [Time; MAX_PERIODS], edges: u8, since_edge: Time, was_on: bool, last: LastRun, }
    }
}

impl Behaviour for Frequency {
    fn step(&mut self, cpu: &mut Cpu) {
        let lap = self.last.lap(&cpu.clock);
        // A signal that is already on has risen at some unknown time.
        let edge = rises(self.IN, &mut self.was_on) && lap.is_some();
        self.since_edge = self.since_edge.plus(lap.unwrap_or_default());
        if self.RESET {
            (self.OUT, self.VALID, self.edges) = (0.0, false, 0);
        } else if edge {
            self.periods.rotate_right(1);
            self.periods[0] = std::mem::take(&mut self.since_edge);
            self.edges = self.edges.saturating_add(1);
            let wanted = self.PERIODS.clamp(1, MAX_PERIODS as i16) as usize;
            let total: f64 = self.periods[..wanted].iter().map(|period| period.seconds()).sum();
            self.VALID = usize::from(self.edges) > wanted && total > 0.0;
            if self.VALID {
                self.OUT = (wanted as f64 / total) as f32;
            }
        } else if self.VALID && self.since_edge.seconds() * f64::from(self.OUT) > 3.0 {
            (self.VALID, self.edges) = (false, 0);
        }
    }

    fn deciding(&self) -> Pins {
        if self.RESET { pins![RESET] } else { Pins::ALL }
    }

    fn resume(&mut self, _: Pins, _: &Clock) {
        (self.VALID, self.edges, self.last) = (false, 0, LastRun::NEVER);
    }
}
