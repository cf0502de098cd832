//! A number apart from its type, for range checks and codecs outside the scan.

use std::cmp::Ordering;

use super::{Scalar, Word};

#[derive(Clone, Copy, Debug)]
pub enum Number {
    Whole(i128),
    Float(f64),
}

impl Number {
    /// Times and dates are their nanoseconds.
    #[inline]
    pub fn of(scalar: Scalar, word: u64) -> Number {
        match scalar {
            Scalar::Real => Number::Float(f32::from_word(word).into()),
            Scalar::Lreal => Number::Float(f64::from_word(word)),
            _ if scalar.is_signed() || scalar.is_temporal() => Number::Whole((word as i64).into()),
            _ => Number::Whole(word.into()),
        }
    }

    #[inline]
    pub fn to_f64(self) -> f64 {
        match self {
            Number::Whole(whole) => whole as f64,
            Number::Float(float) => float,
        }
    }

    /// The word of type `scalar`; `None` if the number is out of range, or has a fraction where none fits.
    pub fn fit(self, scalar: Scalar) -> Option<u64> {
        let word = match (scalar, self) {
            (Scalar::Real, _) => (self.to_f64() as f32).to_word(),
            (Scalar::Lreal, _) => self.to_f64().to_word(),
            (_, Number::Whole(whole)) => scalar.range().contains(&whole).then_some(whole as u64)?,
            (_, Number::Float(float)) if float.fract() == 0.0 => return Number::Whole(float as i128).fit(scalar),
            _ => return None,
        };
        scalar.is_finite(word).then_some(word)
    }

    /// Like [`Number::fit`], rounding a fraction to nearest.
    pub fn fit_rounded(self, scalar: Scalar) -> Option<u64> {
        match self {
            Number::Float(float) if !scalar.is_float() => Number::Float(float.round()).fit(scalar),
            _ => self.fit(scalar),
        }
    }
}

impl PartialEq for Number {
    fn eq(&self, other: &Self) -> bool {
        self.partial_cmp(other) == Some(Ordering::Equal)
    }
}

impl PartialOrd for Number {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        match (self, other) {
            (Number::Whole(a), Number::Whole(b)) => a.partial_cmp(b),
            _ => self.to_f64().partial_cmp(&other.to_f64()),
        }
    }
}
