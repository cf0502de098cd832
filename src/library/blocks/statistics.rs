//! Running statistics, with one sample a run.

use crate::engine::Cpu;
use crate::library::Builtin;
use crate::library::block::Behaviour;
use crate::library::pin::Pins;
use crate::value::Word;

pub fn members() -> Vec<Builtin> {
    vec![
        Statistics::<i16>::declare("STATISTICS_INT"),
        Statistics::<f32>::declare("STATISTICS_REAL"),
        Variance::declare("VARIANCE"),
    ]
}

trait Sample: Word + Into<f64> {
    const LEAST: Self;
    const GREATEST: Self;

    fn from_mean(mean: f64) -> Self;
}

impl Sample for i16 {
    const LEAST: Self = i16::MIN;
    const GREATEST: Self = i16::MAX;

    fn from_mean(mean: f64) -> Self {
        mean as i16
    }
}

impl Sample for f32 {
    const LEAST: Self = f32::MIN;
    const GREATEST: Self = f32::MAX;

    fn from_mean(mean: f64) -> Self {
        mean as f32
    }
}

block! {
    /// The least, the greatest and the mean of its input since the last reset.
    ///
    /// Each run takes one sample; a bad one is left out. An INT mean drops its fraction.
    Statistics<T: Sample> {
        inputs {
            /// The sample
            IN: T,
            /// Forgets all samples
            RESET: bool,
        }
        outputs {
            /// The least; the type's greatest while there is no sample
            MN: T = T::GREATEST,
            /// The greatest; the type's least while there is no sample
            MX: T = T::LEAST,
            /// The mean
            AVG: T,
        }
        state { sum: f64, count: u64, }
    }
}

impl<T: Sample> Behaviour for Statistics<T> {
    fn step(&mut self, _: &mut Cpu) {
        if self.RESET {
            (self.MN, self.MX, self.AVG, self.sum, self.count) = (T::GREATEST, T::LEAST, T::default(), 0.0, 0);
            return;
        }
        (self.sum, self.count) = (self.sum + self.IN.into(), self.count.saturating_add(1));
        self.MN = if self.IN < self.MN { self.IN } else { self.MN };
        self.MX = if self.IN > self.MX { self.IN } else { self.MX };
        self.AVG = T::from_mean(self.sum / self.count as f64);
    }

    fn deciding(&self) -> Pins {
        if self.RESET { pins![RESET] } else { Pins::ALL }
    }
}

block! {
    /// The population variance of its input since the last reset.
    ///
    /// It uses Welford's method, so a large mean costs no precision.
    Variance {
        inputs {
            /// The sample
            IN: f32,
            /// Forgets all samples
            RESET: bool,
        }
        outputs {
            /// The variance
            OUT: f32,
        }
        state { mean: f64, squares: f64, count: u64, }
    }
}

impl Behaviour for Variance {
    fn step(&mut self, _: &mut Cpu) {
        if self.RESET {
            (self.OUT, self.mean, self.squares, self.count) = (0.0, 0.0, 0.0, 0);
            return;
        }
        let deviation = f64::from(self.IN) - self.mean;
        self.count = self.count.saturating_add(1);
        self.mean += deviation / self.count as f64;
        self.squares += deviation * (f64::from(self.IN) - self.mean);
        self.OUT = (self.squares / self.count as f64) as f32;
    }

    fn deciding(&self) -> Pins {
        if self.RESET { pins![RESET] } else { Pins::ALL }
    }
}
