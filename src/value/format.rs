//! Writes values as text that [`super::literal`] reads back. Nothing here allocates.

use std::fmt;

use chrono::{DateTime, Datelike};

use super::literal::TIME_UNITS;
use super::{DAY, Number, SECOND, Scalar, Time, Word};

/// An elementary value as an ST literal: `TRUE`, `2.5`, `T#1m30s`, `DT#2025-01-31-06:30:00`.
pub struct Literal(pub Scalar, pub u64);

/// A DATE, TOD or DT as in RFC 3339.
pub struct Rfc3339(pub Scalar, pub i64);

impl fmt::Display for Literal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Literal(scalar, word) = *self;
        let nanoseconds = word as i64;
        match (scalar, Number::of(scalar, word)) {
            (Scalar::Bool, _) => f.write_str(if word == 0 { "FALSE" } else { "TRUE" }),
            (Scalar::Real, _) => write!(f, "{:?}", f32::from_word(word)),
            (Scalar::Time, _) => write!(f, "T#{}", Time(nanoseconds)),
            (Scalar::Date, _) => write!(f, "D#{}", Rfc3339(scalar, nanoseconds)),
            (Scalar::Tod, _) => write!(f, "TOD#{}", Rfc3339(scalar, nanoseconds)),
            (Scalar::Dt, _) => {
                write!(f, "DT#{}-{}", Rfc3339(Scalar::Date, nanoseconds), Rfc3339(Scalar::Tod, nanoseconds))
            }
            (_, Number::Whole(whole)) => write!(f, "{whole}"),
            (_, Number::Float(float)) => write!(f, "{float:?}"),
        }
    }
}

impl fmt::Display for Rfc3339 {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Rfc3339(scalar, nanoseconds) = *self;
        match scalar {
            Scalar::Date => {
                let date = DateTime::from_timestamp_nanos(nanoseconds);
                write!(f, "{:04}-{:02}-{:02}", date.year(), date.month(), date.day())
            }
            Scalar::Tod => {
                let of_day = nanoseconds.rem_euclid(DAY);
                let (seconds, fraction) = (of_day / SECOND, of_day % SECOND);
                write!(f, "{:02}:{:02}:{:02}", seconds / 3_600, seconds / 60 % 60, seconds % 60)?;
                match fraction {
                    0 => Ok(()),
                    _ if fraction % 1_000_000 == 0 => write!(f, ".{:03}", fraction / 1_000_000),
                    _ if fraction % 1_000 == 0 => write!(f, ".{:06}", fraction / 1_000),
                    _ => write!(f, ".{fraction:09}"),
                }
            }
            _ => write!(f, "{}T{}Z", Rfc3339(Scalar::Date, nanoseconds), Rfc3339(Scalar::Tod, nanoseconds)),
        }
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            0 => return f.write_str("0s"),
            ..0 => f.write_str("-")?,
            _ => {}
        }
        let mut rest = self.0.unsigned_abs();
        for (unit, scale) in TIME_UNITS {
            let amount = rest / scale as u64;
            rest %= scale as u64;
            if amount > 0 {
                write!(f, "{amount}{unit}")?;
            }
        }
        Ok(())
    }
}

/// As clients are given the time of a value: RFC 3339, to the microsecond.
pub fn timestamp(nanoseconds: i64) -> String {
    Rfc3339(Scalar::Dt, nanoseconds - nanoseconds.rem_euclid(1_000)).to_string()
}

#[cfg(test)]
mod tests;
