//! How Rust values lie in a word of memory.

use super::Scalar;

pub const MILLISECOND: i64 = 1_000_000;
pub const SECOND: i64 = 1_000 * MILLISECOND;
pub const DAY: i64 = 86_400 * SECOND;

pub trait Word: Copy + Default + PartialOrd {
    const SCALAR: Scalar;

    fn from_word(word: u64) -> Self;
    fn to_word(self) -> u64;

    #[inline]
    fn is_sound(self) -> bool {
        true
    }
}

/// A TIME, in nanoseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(pub i64);

/// A DATE: nanoseconds from 1970 to its midnight.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Date(pub i64);

/// A TOD: nanoseconds since midnight.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Tod(pub i64);

/// A DT: nanoseconds since 1970.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Dt(pub i64);

impl Time {
    pub const ZERO: Time = Time(0);

    #[inline]
    pub fn seconds(self) -> f64 {
        self.0 as f64 * 1e-9
    }

    #[inline]
    pub fn plus(self, other: Time) -> Time {
        Time(self.0.saturating_add(other.0))
    }

    #[inline]
    pub fn since(self, earlier: Time) -> Time {
        Time(self.0.saturating_sub(earlier.0).max(0))
    }

    pub fn from_duration(duration: std::time::Duration) -> Time {
        Time(i64::try_from(duration.as_nanos()).unwrap_or(i64::MAX))
    }

    /// Zero for a negative time.
    pub fn to_duration(self) -> std::time::Duration {
        std::time::Duration::from_nanos(self.0.max(0) as u64)
    }
}

/// BYTE, WORD and DWORD.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Byte(pub u8);
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct HalfWord(pub u16);
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct DWord(pub u32);

macro_rules! words {
    ($($rust:ty: $scalar:ident, |$word:ident| $from:expr, |$value:ident| $to:expr $(, $sound:path)?;)*) => {$(
        impl Word for $rust {
            const SCALAR: Scalar = Scalar::$scalar;

            #[inline]
            fn from_word($word: u64) -> Self {
                $from
            }

            #[inline]
            fn to_word(self) -> u64 {
                let $value = self;
                $to
            }

            $(#[inline]
            fn is_sound(self) -> bool {
                $sound(self)
            })?
        }
    )*};
}

words! {
    bool: Bool, |w| w != 0, |v| v.into();
    i8: Sint, |w| w as i8, |v| v as u64;
    i16: Int, |w| w as i16, |v| v as u64;
    i32: Dint, |w| w as i32, |v| v as u64;
    i64: Lint, |w| w as i64, |v| v as u64;
    u8: Usint, |w| w as u8, |v| v.into();
    u16: Uint, |w| w as u16, |v| v.into();
    u32: Udint, |w| w as u32, |v| v.into();
    u64: Ulint, |w| w, |v| v;
    Byte: Byte, |w| Byte(w as u8), |v| v.0.into();
    HalfWord: Word, |w| HalfWord(w as u16), |v| v.0.into();
    DWord: Dword, |w| DWord(w as u32), |v| v.0.into();
    f32: Real, |w| f32::from_bits(w as u32), |v| v.to_bits().into(), f32::is_finite;
    f64: Lreal, |w| f64::from_bits(w), |v| v.to_bits(), f64::is_finite;
    Time: Time, |w| Time(w as i64), |v| v.0 as u64;
    Date: Date, |w| Date(w as i64), |v| v.0 as u64;
    Tod: Tod, |w| Tod(w as i64), |v| v.0 as u64;
    Dt: Dt, |w| Dt(w as i64), |v| v.0 as u64;
}
