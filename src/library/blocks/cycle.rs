//! How much time a block's step stands for.

use crate::engine::Clock;
use crate::library::pin::Pin;
use crate::value::{Slot, Time, Type, Word};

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
        (last != Self::NEVER).then(|| Time(self.0.wrapping_sub(last.0).max(0)))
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

    /// For a block that notes which start of the logic it last ran in: whether this is another. It becomes the last.
    #[inline]
    pub fn is_new_start(&mut self, clock: &Clock) -> bool {
        std::mem::replace(self, LastRun(clock.restarts + 1)) != *self
    }
}

/// When a block last ran, and how long after the run before.
#[derive(Clone, Copy, PartialEq)]
pub struct Pace {
    last: LastRun,
    gap: Time,
}

impl Pin for Pace {
    const SLOTS: u32 = 2;

    fn ty() -> Type {
        <[Time; 2]>::ty()
    }

    #[inline]
    fn load(words: &[u64], _: Slot) -> Self {
        Self { last: Word::from_word(words[0]), gap: Word::from_word(words[1]) }
    }

    #[inline]
    fn store(self, words: &mut [u64]) {
        words[..2].copy_from_slice(&[self.last.to_word(), self.gap.to_word()]);
    }
}

impl Pace {
    pub const NEVER: Pace = Pace { last: LastRun::NEVER, gap: Time::ZERO };

    #[inline]
    pub fn has_run(self) -> bool {
        self.last != LastRun::NEVER
    }

    /// `cycle` if that is positive, else the time since the last run. That is capped after a stall of the task, and after a
    /// pause that is out of step with the block's own pace, so that neither gives a kick.
    #[inline]
    pub fn step(&mut self, cycle: Time, clock: &Clock) -> Step {
        let gap_before = self.gap;
        let (Step { time: gap, span, .. }, is_long) = self.uncapped_step(cycle, clock);
        let time = match () {
            () if is_long && clock.now.since(gap) < clock.stalled_until => Clock::stall(clock.period),
            () if is_long && gap_before > Time::ZERO => gap.min(Clock::stall(clock.period.max(gap_before))),
            () => gap,
        };
        Step { time, span, skipped: Time(gap.0 - time.0).max(Time::ZERO) }
    }

    /// With whether it is so long that it might have been capped.
    #[inline(always)]
    pub fn uncapped_step(&mut self, cycle: Time, clock: &Clock) -> (Step, bool) {
        let whole = |time| (Step { time, span: time, skipped: Time::ZERO }, false);
        let gap = self.last.lap(clock);
        if cycle > Time::ZERO {
            return whole(cycle);
        }
        let Some(gap) = gap else { return whole(clock.period) };
        // A second call in one scan says nothing of its pace.
        if gap > Time::ZERO {
            self.gap = gap;
        }
        let step = Step { time: gap, span: gap.max(Time(clock.period.0 / 2)), skipped: Time::ZERO };
        (step, gap > Clock::stall(clock.period))
    }
}
