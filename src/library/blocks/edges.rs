//! Edge detectors and latches.

use crate::engine::Clock;
use crate::library::Builtin;
use crate::library::block::{Behaviour, ByClock};
use crate::library::pin::Pins;

pub fn members() -> Vec<Builtin> {
    vec![Rising::declare("R_TRIG"), Falling::declare("F_TRIG"), SetWins::declare("SR"), ResetWins::declare("RS")]
}

/// Whether `input` has risen since `was` was noted, which it is again.
#[inline]
pub fn rises(input: bool, was: &mut bool) -> bool {
    !std::mem::replace(was, input) & input
}

block! {
    /// Is TRUE for one scan when its input rises.
    ///
    /// It fires on the first scan if CLK is already TRUE, but not on the first good value after a bad one, nor on a
    /// device's first reading.
    Rising {
        inputs {
            /// The signal to watch
            CLK: bool,
        }
        outputs {
            /// CLK rose in this scan
            Q: bool,
        }
        state { was_on: bool, }
    }
}

impl ByClock for Rising {
    #[inline(always)]
    fn tick(&mut self, _: &Clock) {
        self.Q = rises(self.CLK, &mut self.was_on);
    }
}

impl Behaviour for Rising {
    by_clock!();

    fn resume(&mut self, were_bad: Pins, _: &Clock) {
        self.was_on |= were_bad.meets(pins![CLK]);
    }
}

block! {
    /// Is TRUE for one scan when its input falls.
    ///
    /// It does not fire on the first scan, nor on the first good value after a bad one.
    Falling {
        inputs {
            /// The signal to watch
            CLK: bool,
        }
        outputs {
            /// CLK fell in this scan
            Q: bool,
        }
        state { was_on: bool, }
    }
}

impl ByClock for Falling {
    #[inline(always)]
    fn tick(&mut self, _: &Clock) {
        self.Q = std::mem::replace(&mut self.was_on, self.CLK) & !self.CLK;
    }
}

impl Behaviour for Falling {
    by_clock!();

    fn resume(&mut self, were_bad: Pins, _: &Clock) {
        self.was_on &= !were_bad.meets(pins![CLK]);
    }
}

block! {
    /// A latch where set wins.
    ///
    /// A good reset clears it while S1 is bad, but Q1 stays bad, since S1 might have won.
    SetWins {
        inputs {
            /// Sets Q1
            S1 | SET1: bool,
            /// Clears Q1, unless S1 is TRUE
            R | RESET: bool,
        }
        outputs {
            /// The latch
            Q1: bool,
        }
    }
}

impl ByClock for SetWins {
    #[inline(always)]
    fn tick(&mut self, _: &Clock) {
        self.Q1 = self.S1 | (self.Q1 & !self.R);
    }
}

impl Behaviour for SetWins {
    by_clock!();

    fn deciding(&self) -> Pins {
        if self.S1 { pins![S1] } else { Pins::ALL }
    }

    fn resetting(&self) -> Pins {
        if self.R { pins![R] } else { Pins::NONE }
    }
}

block! {
    /// A latch where reset wins.
    ResetWins {
        inputs {
            /// Sets Q1, unless R1 is TRUE
            S | SET: bool,
            /// Clears Q1
            R1 | RESET1: bool,
        }
        outputs {
            /// The latch
            Q1: bool,
        }
    }
}

impl ByClock for ResetWins {
    #[inline(always)]
    fn tick(&mut self, _: &Clock) {
        self.Q1 = !self.R1 & (self.S | self.Q1);
    }
}

impl Behaviour for ResetWins {
    by_clock!();

    fn deciding(&self) -> Pins {
        if self.R1 { pins![R1] } else { Pins::ALL }
    }
}
