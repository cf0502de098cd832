//! How much time a block's step stands for.

use crate::engine::Clock;
use crate::value::{SECOND, Time, Word};

/// When a block last ran. All zeros until it has.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub struct LastRun(i64);

impl Word for LastRun {
    const SCALAR: crate::value::Scalar = crate::value::Scalar::Time;

    #[inline]
    fn from_word(word: u64) -> Self {
        Self(word as i64)
    }

    #[inline]
    fn to_word(self) -> u64 {
        self.0 as u64
    }
}

impl LastRun {
    pub const NEVER: LastRun = LastRun(0);

    /// The time since the last run, if there was one. This run becomes the last.
    #[inline]
    pub fn lap(&mut self, clock: &Clock) -> Option<Time> {
        let last = std::mem::replace(self, LastRun(clock.now.0 + 1));
        (last != Self::NEVER).then(|| Time(self.0).since(Time(last.0)))
    }

    /// Like [`LastRun::lap`], with nothing elapsed on a first run.
    #[inline]
    pub fn elapsed(&mut self, clock: &Clock) -> Time {
        self.lap(clock).unwrap_or_default()
    }

    /// The step of an integrator or a ramp: `cycle` if that is positive, else the time since the last run,
    /// capped so that a stall gives no kick.
    #[inline]
    pub fn step(&mut self, cycle: Time, clock: &Clock) -> Time {
        match self.lap(clock) {
            _ if cycle > Time::ZERO => cycle,
            Some(measured) => measured.min(Time((10 * clock.period.0).max(SECOND))),
            None => clock.period,
        }
    }
}

/// The seconds to divide a change by. A scan that follows a late one closely must not look like a jump.
#[inline]
pub fn slope_seconds(step: Time, cycle: Time, clock: &Clock) -> f64 {
    if cycle > Time::ZERO { step.seconds() } else { step.max(Time(clock.period.0 / 2)).seconds() }
}
