//! Works out when a pulse output changes. It is handed the time.

use std::collections::VecDeque;

use crate::value::Time;

const RECORDS: usize = 256;

#[derive(Clone, Copy)]
pub struct Record {
    /// In ticks.
    pub period: i32,
    pub delta: i16,
    pub pulses: u32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PulseError {
    Hardware = 1,
    NoChannel = 2,
    TimeBase = 8,
    Period = 16,
    Full = 32,
    Table = 64,
}

#[derive(Default)]
pub struct Generator {
    /// `None` while it is off.
    tick: Option<Time>,
    records: VecDeque<Record>,
    /// The period and the pulse, in ticks.
    wave: Option<(u16, u16)>,
    pub level: bool,
    /// Of the period under way.
    falls_at: Option<Time>,
    ends_at: Option<Time>,
    pub error: Option<PulseError>,
}

impl Generator {
    pub fn switch_on(&mut self, tick: Time) {
        self.switch_off();
        self.records.reserve(RECORDS);
        self.tick = Some(tick);
    }

    /// The output falls at the next [`Generator::step`].
    pub fn switch_off(&mut self) {
        self.clear();
        (self.tick, self.error) = (None, None);
    }

    /// The pulses that it has yet to begin.
    pub fn rest(&self) -> Generator {
        Generator {
            tick: self.tick,
            records: self.records.clone(),
            wave: self.wave,
            error: self.error,
            ..Generator::default()
        }
    }

    pub fn take_up(&mut self, rest: Generator) {
        (self.tick, self.wave, self.error) = (rest.tick, rest.wave, rest.error);
        self.records.extend(rest.records);
    }

    /// Ends the pulses, and stays on.
    pub fn clear(&mut self) {
        self.records.clear();
        (self.wave, self.ends_at) = (None, None);
        self.falls_at = self.level.then_some(Time::ZERO);
    }

    pub fn fail(&mut self, error: PulseError) {
        self.switch_off();
        self.error = Some(error);
    }

    pub fn is_on(&self) -> bool {
        self.tick.is_some()
    }

    pub fn is_busy(&self) -> bool {
        self.wave.is_some() || self.ends_at.is_some() || !self.records.is_empty()
    }

    /// From 100 µs with the fine tick, and from 2 ms with the coarse one.
    pub fn admits(&self, period: i32) -> bool {
        self.tick.is_some_and(|tick| (2..=0xFFFF).contains(&period) && i64::from(period) * tick.0 >= 100_000)
    }

    pub fn append(&mut self, record: Record) -> Result<(), PulseError> {
        if self.records.len() >= RECORDS {
            return Err(PulseError::Full);
        }
        self.records.extend((record.pulses > 0).then_some(record));
        Ok(())
    }

    /// A new period begins at once; a new pulse length waits for the next period.
    pub fn modulate(&mut self, period: u16, pulse: u16) {
        if self.wave.replace((period, pulse)).is_none_or(|(old, _)| old != period) {
            (self.falls_at, self.ends_at) = (None, None);
        }
    }

    /// When [`Generator::step`] is next due, which is `now` for work that has not begun.
    pub fn next_change(&self, now: Time) -> Option<Time> {
        self.falls_at.or(self.ends_at).or(self.is_busy().then_some(now))
    }

    /// Takes the step that is due at `at`, which may change `level`.
    pub fn step(&mut self, at: Time) {
        if self.falls_at.take().is_some() {
            self.level = false;
            return;
        }
        let tick = self.tick.unwrap_or_default().0;
        let (period, pulse) = match (self.wave, self.records.pop_front()) {
            (Some((period, pulse)), _) => (i64::from(period) * tick, i64::from(pulse) * tick),
            (None, Some(record)) if self.admits(record.period) => {
                if record.pulses > 1 {
                    self.records.push_front(Record {
                        period: record.period + i32::from(record.delta),
                        pulses: record.pulses - 1,
                        ..record
                    });
                }
                (i64::from(record.period) * tick, i64::from(record.period) * tick / 2)
            }
            (None, Some(_)) => return self.fail(PulseError::Period),
            (None, None) => (0, 0),
        };
        self.level = pulse > 0;
        self.falls_at = (0 < pulse && pulse < period).then(|| at.plus(Time(pulse)));
        self.ends_at = (period > 0).then(|| at.plus(Time(period)));
    }
}
