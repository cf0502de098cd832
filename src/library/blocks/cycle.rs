//! How much time a block's step stands for.

use crate::engine::Clock;
use crate::value::{Time, Word};

/// When a block last ran. All zeros until it has, and negative if that run closely followed the one before.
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

#[derive(Clone, Copy)]
pub struct Step {
    /// What an integrator or a ramp takes in.
    pub time: Time,
    /// What a change is divided by. A scan that follows a late one closely must not look like a jump.
    pub span: Time,
    /// What a cap has left out of `time`.
    pub skipped: Time,
}

impl LastRun {
    pub const NEVER: LastRun = LastRun(0);

    /// The time since the last run, if there was one. This run becomes the last.
    #[inline]
    pub fn lap(&mut self, clock: &Clock) -> Option<Time> {
        let last = std::mem::replace(self, LastRun(clock.now.0 + 1));
        (last != Self::NEVER).then(|| Time(self.0).since(Time(last.0.wrapping_abs())))
    }

    /// Like [`LastRun::lap`], with nothing elapsed on a first run.
    #[inline]
    pub fn elapsed(&mut self, clock: &Clock) -> Time {
        self.lap(clock).unwrap_or_default()
    }

    /// Leaves `time` for the next lap to count again.
    #[inline]
    pub fn put_back(&mut self, time: Time) {
        self.0 = self.0.saturating_sub(time.0).max(1);
    }

    /// `cycle` if that is positive, else the time since the last run. A stall of the task gives no kick, nor does a pause
    /// of a block that was running in nearly every scan; one that is only ever called seldom gets the true time.
    #[inline]
    pub fn step(&mut self, cycle: Time, clock: &Clock) -> Step {
        let (was_frequent, gap) = (self.0 < 0, self.lap(clock));
        if cycle > Time::ZERO {
            return Step { time: cycle, span: cycle, skipped: Time::ZERO };
        }
        let Some(gap) = gap else { return Step { time: clock.period, span: clock.period, skipped: Time::ZERO } };
        // A second call in one scan says nothing of its pace.
        if gap.0 <= 10 * clock.period.0 && (was_frequent || gap > Time::ZERO) {
            self.0 = -self.0;
        }
        let is_capped = was_frequent || clock.now.since(gap) < clock.stalled_until;
        let time = if is_capped { gap.min(Clock::stall(clock.period)) } else { gap };
        Step { time, span: gap.max(Time(clock.period.0 / 2)), skipped: gap.since(time) }
    }

    /// For a block that notes which start of the logic it last ran in: whether this is another. It becomes the last.
    #[inline]
    pub fn is_new_start(&mut self, clock: &Clock) -> bool {
        std::mem::replace(self, LastRun(clock.restarts + 1)) != *self
    }
}
