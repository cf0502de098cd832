//! TON, TOF and TP.

use super::cycle::LastRun;
use crate::engine::Clock;
use crate::library::Builtin;
use crate::library::block::{Behaviour, ByClock};
use crate::library::pin::Pins;
use crate::value::Time;

pub fn members() -> Vec<Builtin> {
    vec![OnDelay::declare("TON"), OffDelay::declare("TOF"), Pulse::declare("TP")]
}

/// Adds the time since the last run to `elapsed`, up to `preset`, and says whether it got there.
#[inline]
fn advance(elapsed: &mut Time, preset: Time, last: &mut LastRun, clock: &Clock) -> bool {
    *elapsed = elapsed.plus(last.elapsed(clock)).min(preset.max(Time::ZERO));
    *elapsed >= preset
}

block! {
    /// Switches on once its input has been on for a time.
    ///
    /// ET is 0 on the scan where IN rises and stops at PT. Q is never early. While an input is bad, ET stands still.
    /// If PT is raised later, Q is FALSE again until IN has been on for that long.
    OnDelay {
        inputs {
            /// Times while TRUE; FALSE resets
            IN | IN1: bool,
            /// The delay
            PT: Time,
        }
        outputs {
            /// TRUE from PT after IN rose until it falls
            Q: bool,
            /// Time since IN rose
            ET: Time,
        }
        state { last: LastRun, }
    }
}

impl ByClock for OnDelay {
    #[inline(always)]
    fn tick(&mut self, clock: &Clock) {
        if !self.IN {
            (self.Q, self.ET, self.last) = (false, Time::ZERO, LastRun::NEVER);
        } else if !self.Q || self.PT > self.ET {
            let elapsed = self.ET.plus(self.last.elapsed(clock));
            (self.Q, self.ET) = (elapsed >= self.PT, elapsed.min(self.PT.max(Time::ZERO)));
            if self.Q {
                self.last.put_back(elapsed.since(self.ET));
            }
        }
    }
}

impl Behaviour for OnDelay {
    by_clock!();

    fn deciding(&self) -> Pins {
        if self.IN { Pins::ALL } else { pins![IN] }
    }

    fn resume(&mut self, _: Pins, _: &Clock) {
        self.last = LastRun::NEVER;
    }
}

block! {
    /// Stays on for a time after its input has gone off.
    ///
    /// ET is 0 on the scan where IN falls, and stays at PT until IN rises again.
    OffDelay {
        inputs {
            /// TRUE switches Q on; falling starts the delay
            IN | IN1: bool,
            /// The delay
            PT: Time,
        }
        outputs {
            /// TRUE from when IN rises until PT after it fell
            Q: bool,
            /// Time since IN fell
            ET: Time,
        }
        state { last: LastRun, }
    }
}

impl ByClock for OffDelay {
    #[inline(always)]
    fn tick(&mut self, clock: &Clock) {
        if self.IN {
            (self.Q, self.ET, self.last) = (true, Time::ZERO, LastRun::NEVER);
        } else if self.Q {
            self.Q = !advance(&mut self.ET, self.PT, &mut self.last, clock);
        }
    }
}

impl Behaviour for OffDelay {
    by_clock!();

    fn deciding(&self) -> Pins {
        if self.IN { pins![IN] } else { Pins::ALL }
    }

    fn resume(&mut self, _: Pins, _: &Clock) {
        self.last = LastRun::NEVER;
    }
}

block! {
    /// Gives a pulse of a fixed length on a rising edge.
    ///
    /// An edge during the pulse is ignored. After the pulse, ET stays at PT until IN is FALSE.
    Pulse {
        inputs {
            /// Rising starts a pulse
            IN | IN1: bool,
            /// The length of the pulse
            PT: Time,
        }
        outputs {
            /// The pulse
            Q: bool,
            /// Time since the pulse began
            ET: Time,
        }
        state { last: LastRun, was_on: bool, }
    }
}

impl ByClock for Pulse {
    #[inline(always)]
    fn tick(&mut self, clock: &Clock) {
        if !self.Q && self.IN && !self.was_on {
            (self.Q, self.ET, self.last) = (true, Time::ZERO, LastRun::NEVER);
        }
        if self.Q {
            self.Q = !advance(&mut self.ET, self.PT, &mut self.last, clock);
        }
        if !self.Q && !self.IN {
            self.ET = Time::ZERO;
        }
        self.was_on = self.IN;
    }
}

impl Behaviour for Pulse {
    by_clock!();

    fn resume(&mut self, were_bad: Pins, _: &Clock) {
        self.last = LastRun::NEVER;
        self.was_on |= were_bad.meets(pins![IN]);
    }
}
