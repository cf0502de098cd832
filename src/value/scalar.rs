//! The elementary types that fit one word.

use std::fmt;
use std::ops::RangeInclusive;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Scalar {
    Bool,
    Sint,
    Int,
    Dint,
    Lint,
    Usint,
    Uint,
    Udint,
    Ulint,
    Byte,
    Word,
    Dword,
    Lword,
    Real,
    Lreal,
    Time,
    Date,
    Tod,
    Dt,
}

use Scalar::*;

impl Scalar {
    pub const ALL: [Scalar; 19] = [
        Bool, Sint, Int, Dint, Lint, Usint, Uint, Udint, Ulint, Byte, Word, Dword, Lword, Real, Lreal, Time, Date, Tod,
        Dt,
    ];

    pub fn name(self) -> &'static str {
        const NAMES: [&str; 19] = [
            "BOOL", "SINT", "INT", "DINT", "LINT", "USINT", "UINT", "UDINT", "ULINT", "BYTE", "WORD", "DWORD", "LWORD",
            "REAL", "LREAL", "TIME", "DATE", "TOD", "DT",
        ];
        NAMES[self as usize]
    }

    pub fn from_name(name: &str) -> Option<Self> {
        let long_names = [("TIME_OF_DAY", Tod), ("DATE_AND_TIME", Dt), ("LTIME", Time)];
        let mut all = Self::ALL.into_iter().map(|scalar| (scalar.name(), scalar)).chain(long_names);
        all.find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, scalar)| scalar)
    }

    pub fn bits(self) -> u32 {
        match self {
            Bool => 1,
            Sint | Usint | Byte => 8,
            Int | Uint | Word => 16,
            Dint | Udint | Dword | Real => 32,
            Lint | Ulint | Lword | Lreal | Time | Date | Tod | Dt => 64,
        }
    }

    /// The integer that `word` is, in this type.
    pub fn whole(self, word: u64) -> i128 {
        if matches!(self, Ulint | Lword) { word.into() } else { (word as i64).into() }
    }

    pub fn is_signed(self) -> bool {
        matches!(self, Sint | Int | Dint | Lint)
    }

    pub fn is_unsigned(self) -> bool {
        matches!(self, Usint | Uint | Udint | Ulint)
    }

    pub fn is_bit_string(self) -> bool {
        matches!(self, Byte | Word | Dword | Lword)
    }

    /// An integer or a bit string.
    pub fn is_whole(self) -> bool {
        self.is_signed() || self.is_unsigned() || self.is_bit_string()
    }

    pub fn is_float(self) -> bool {
        matches!(self, Real | Lreal)
    }

    pub fn is_numeric(self) -> bool {
        self.is_whole() || self.is_float()
    }

    pub fn is_temporal(self) -> bool {
        matches!(self, Time | Date | Tod | Dt)
    }

    /// What the word may hold, for every type but the floats.
    pub fn range(self) -> RangeInclusive<i128> {
        match self {
            Tod => 0..=i128::from(super::DAY) - 1,
            _ if self.is_signed() || self.is_temporal() => -(1 << (self.bits() - 1))..=(1 << (self.bits() - 1)) - 1,
            _ => 0..=(1 << self.bits()) - 1,
        }
    }

    /// Whether a wire may carry `self` to `wanted` with no `TO_` function.
    pub fn widens_to(self, wanted: Scalar) -> bool {
        match wanted {
            _ if self == wanted => true,
            Lreal => self.is_numeric(),
            Real => self.is_whole() && self.bits() <= 32,
            _ if self.is_whole() && wanted.is_whole() => {
                wanted.range().contains(self.range().start()) && wanted.range().contains(self.range().end())
            }
            _ => false,
        }
    }

    /// Whether `word` is a usable value: anything but NaN and infinity.
    pub fn is_finite(self, word: u64) -> bool {
        match self {
            Real => f32::from_bits(word as u32).is_finite(),
            Lreal => f64::from_bits(word).is_finite(),
            _ => true,
        }
    }
}

impl fmt::Display for Scalar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

#[cfg(test)]
mod tests;
