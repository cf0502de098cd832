//! CTU, CTD and CTUD, each for five integer types.

use super::edges::rises;
use crate::engine::Clock;
use crate::library::Builtin;
use crate::library::block::{Behaviour, ByClock};
use crate::library::pin::Pins;
use crate::value::Word;

pub fn members() -> Vec<Builtin> {
    fn typed<T: Count>(suffix: &str) -> [Builtin; 3] {
        let name = |base: &str| format!("{base}{suffix}");
        [Up::<T>::declare(&name("CTU")), Down::<T>::declare(&name("CTD")), UpDown::<T>::declare(&name("CTUD"))]
    }
    [typed::<i16>(""), typed::<i32>("_DINT"), typed::<i64>("_LINT"), typed::<u32>("_UDINT"), typed::<u64>("_ULINT")]
        .concat()
}

trait Count: Word {
    fn next(self) -> Self;
    fn previous(self) -> Self;

    #[inline]
    fn up(self, preset: Self, stop_at_preset: bool) -> Self {
        if stop_at_preset && self >= preset { self } else { self.next() }
    }

    #[inline]
    fn down(self, stop_at_zero: bool) -> Self {
        if stop_at_zero && self <= Self::default() { self } else { self.previous() }
    }
}

macro_rules! counts {
    ($($ty:ty),*) => {$(
        impl Count for $ty {
            #[inline]
            fn next(self) -> Self { self.saturating_add(1) }
            #[inline]
            fn previous(self) -> Self { self.saturating_sub(1) }
        }
    )*};
}

counts!(i16, i32, i64, u32, u64);

block! {
    /// Counts rising edges up.
    ///
    /// It counts on past PV to the limit of its type and never wraps. Reset beats counting.
    Up<T: Count> {
        inputs {
            /// Rising adds one
            CU: bool,
            /// Sets CV to 0
            R | RESET: bool,
            /// The preset
            PV: T,
            /// Stops counting at PV
            STOP_AT_LIMITS: bool,
        }
        outputs {
            /// CV has reached PV
            Q: bool,
            /// The count
            CV: T,
        }
        state { was_up: bool, }
    }
}

impl<T: Count> ByClock for Up<T> {
    #[inline(always)]
    fn tick(&mut self, _: &Clock) {
        let up = rises(self.CU, &mut self.was_up);
        if self.R {
            self.CV = T::default();
        } else if up {
            self.CV = self.CV.up(self.PV, self.STOP_AT_LIMITS);
        }
        self.Q = self.CV >= self.PV;
    }
}

impl<T: Count> Behaviour for Up<T> {
    by_clock!();

    fn deciding(&self) -> Pins {
        if self.R { pins![R, PV] } else { Pins::ALL }
    }

    fn resetting(&self) -> Pins {
        if self.R { pins![R] } else { Pins::NONE }
    }

    fn resume(&mut self, were_bad: Pins, _: &Clock) {
        self.was_up |= were_bad.meets(pins![CU]);
    }
}

block! {
    /// Counts rising edges down.
    ///
    /// It counts on past 0 to the limit of its type and never wraps. Load beats counting.
    Down<T: Count> {
        inputs {
            /// Rising takes one off
            CD: bool,
            /// Sets CV to PV
            LD | LOAD: bool,
            /// The preset
            PV: T,
            /// Stops counting at 0
            STOP_AT_LIMITS: bool,
        }
        outputs {
            /// CV has come down to 0
            Q: bool,
            /// The count
            CV: T,
        }
        state { was_down: bool, }
    }
}

impl<T: Count> ByClock for Down<T> {
    #[inline(always)]
    fn tick(&mut self, _: &Clock) {
        let down = rises(self.CD, &mut self.was_down);
        if self.LD {
            self.CV = self.PV;
        } else if down {
            self.CV = self.CV.down(self.STOP_AT_LIMITS);
        }
        self.Q = self.CV <= T::default();
    }
}

impl<T: Count> Behaviour for Down<T> {
    by_clock!();

    fn deciding(&self) -> Pins {
        if self.LD { pins![LD, PV] } else { Pins::ALL }
    }

    fn resume(&mut self, were_bad: Pins, _: &Clock) {
        self.was_down |= were_bad.meets(pins![CD]);
    }
}

block! {
    /// Counts rising edges up and down.
    ///
    /// It counts on past PV and 0 to the limits of its type and never wraps. Reset beats load, which beats
    /// counting. An up and a down edge in one scan cancel.
    UpDown<T: Count> {
        inputs {
            /// Rising adds one
            CU: bool,
            /// Rising takes one off
            CD: bool,
            /// Sets CV to 0
            R | RESET: bool,
            /// Sets CV to PV
            LD | LOAD: bool,
            /// The preset
            PV: T,
            /// Stops counting at PV and at 0
            STOP_AT_LIMITS: bool,
        }
        outputs {
            /// CV has reached PV
            QU: bool,
            /// CV has come down to 0
            QD: bool,
            /// The count
            CV: T,
        }
        state { was_up: bool, was_down: bool, }
    }
}

impl<T: Count> ByClock for UpDown<T> {
    #[inline(always)]
    fn tick(&mut self, _: &Clock) {
        self.CV = match (rises(self.CU, &mut self.was_up), rises(self.CD, &mut self.was_down)) {
            _ if self.R => T::default(),
            _ if self.LD => self.PV,
            (true, false) => self.CV.up(self.PV, self.STOP_AT_LIMITS),
            (false, true) => self.CV.down(self.STOP_AT_LIMITS),
            _ => self.CV,
        };
        self.QU = self.CV >= self.PV;
        self.QD = self.CV <= T::default();
    }
}

impl<T: Count> Behaviour for UpDown<T> {
    by_clock!();

    fn deciding(&self) -> Pins {
        match (self.R, self.LD) {
            (true, _) => pins![R, PV],
            (_, true) => pins![R, LD, PV],
            _ => Pins::ALL,
        }
    }

    fn resetting(&self) -> Pins {
        if self.R { pins![R] } else { Pins::NONE }
    }

    fn resume(&mut self, were_bad: Pins, _: &Clock) {
        self.was_up |= were_bad.meets(pins![CU]);
        self.was_down |= were_bad.meets(pins![CD]);
    }
}
