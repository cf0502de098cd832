//! Reads numbers, times and dates from text. Nothing here allocates, for STRING_TO_x runs in the scan.

use chrono::{NaiveDate, NaiveTime, Timelike};

use super::{DAY, MILLISECOND, Number, SECOND, Scalar, Time};

/// Longer than any number that a 64-bit type can hold, written in binary with separators.
const MAX_NUMBER_BYTES: usize = 160;

/// A value of type `scalar`, with or without its `TYPE#` prefix.
pub fn scalar(scalar: Scalar, text: &str) -> Option<u64> {
    let text = text.trim();
    let text = match text.split_once('#') {
        Some((prefix, rest)) if prefix_type(prefix) == Some(scalar) => rest,
        _ => text,
    };
    let nanoseconds = match scalar {
        Scalar::Bool => return boolean(text).map(u64::from),
        Scalar::Time => duration(text)?.0,
        Scalar::Date => date(text)?,
        Scalar::Tod => time_of_day(text)?,
        Scalar::Dt => date_and_time(text)?,
        _ => return number(text)?.fit(scalar),
    };
    Some(nanoseconds as u64)
}

/// A duration, with or without `T#`.
pub fn time(text: &str) -> Option<Time> {
    scalar(Scalar::Time, text).map(|word| Time(word as i64))
}

/// The type that `prefix#` announces.
pub fn prefix_type(prefix: &str) -> Option<Scalar> {
    let short = [("T", Scalar::Time), ("LT", Scalar::Time), ("D", Scalar::Date)];
    let short = short.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(prefix));
    short.map(|(_, scalar)| scalar).or_else(|| Scalar::from_name(prefix))
}

/// Why `text` is not a value of type `scalar`, for a person.
pub fn complaint(scalar: Scalar, text: &str) -> String {
    let is_number = number(text.trim()).is_some();
    let hint = match scalar {
        Scalar::Bool => "write true or false".to_owned(),
        Scalar::Time if is_number => format!("give it a unit, as in {0}s or {0}ms", text.trim()),
        Scalar::Time => "write it like 100ms, 90s or T#1m30s".to_owned(),
        Scalar::Date => "write it like 2025-01-31".to_owned(),
        Scalar::Tod => "write it like 06:30:00".to_owned(),
        Scalar::Dt => "write it like 2025-01-31T06:30:00Z or DT#2025-01-31-06:30:00".to_owned(),
        _ if number(&text.trim().replace(',', ".")).is_some() && !is_number => {
            "write a decimal point, not a comma, and no thousands separator".to_owned()
        }
        _ if scalar.is_float() => "it takes a finite number".to_owned(),
        _ => format!("it takes a whole number from {} to {}", scalar.range().start(), scalar.range().end()),
    };
    format!("`{text}` is not a valid {scalar}: {hint}")
}

pub fn boolean(text: &str) -> Option<bool> {
    match text {
        _ if text == "1" || text.eq_ignore_ascii_case("true") => Some(true),
        _ if text == "0" || text.eq_ignore_ascii_case("false") => Some(false),
        _ => None,
    }
}

/// `-12`, `1_000`, `16#FF`, `0xFF`, `2.5`, `1e-3`.
pub fn number(text: &str) -> Option<Number> {
    let (negative, body) = sign(text);
    if !body.starts_with(|c: char| c.is_ascii_digit() || c == '.') || body.len() > MAX_NUMBER_BYTES {
        return None;
    }
    let mut buffer = [0; MAX_NUMBER_BYTES];
    let mut len = 0;
    for byte in body.bytes().filter(|byte| *byte != b'_') {
        buffer[len] = byte.to_ascii_lowercase();
        len += 1;
    }
    let body = std::str::from_utf8(&buffer[..len]).ok()?;
    let prefixes = [("16#", 16), ("0x", 16), ("8#", 8), ("0o", 8), ("2#", 2), ("0b", 2), ("10#", 10)];
    let based = prefixes.into_iter().find_map(|(prefix, radix)| Some((body.strip_prefix(prefix)?, radix)));
    let (digits, radix) = based.unwrap_or((body, 10));
    match i128::from_str_radix(digits, radix) {
        Ok(whole) if !digits.starts_with(['+', '-']) => Some(Number::Whole(if negative { -whole } else { whole })),
        _ if based.is_some() => None,
        _ => {
            let float = body.parse::<f64>().ok().filter(|float| float.is_finite())?;
            Some(Number::Float(if negative { -float } else { float }))
        }
    }
}

fn sign(text: &str) -> (bool, &str) {
    match text.strip_prefix('-') {
        Some(rest) => (true, rest),
        None => (false, text.strip_prefix('+').unwrap_or(text)),
    }
}

pub const TIME_UNITS: [(&str, i64); 7] = [
    ("d", DAY),
    ("h", 3_600 * SECOND),
    ("m", 60 * SECOND),
    ("s", SECOND),
    ("ms", MILLISECOND),
    ("us", 1_000),
    ("ns", 1),
];

/// `1m30s`, `1.5s`, `-250ms`: units from large to small, each at most once.
pub fn duration(text: &str) -> Option<Time> {
    let (negative, mut rest) = sign(text);
    let mut units = TIME_UNITS.iter();
    let mut total: i128 = 0;
    loop {
        let (amount, tail) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit() && c != '.' && c != '_')?);
        let tail = tail.trim_start();
        let (unit, tail) = tail.split_at(tail.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(tail.len()));
        let (_, scale) = units.find(|(name, _)| name.eq_ignore_ascii_case(unit))?;
        total = total.checked_add(match number(amount)? {
            Number::Whole(whole) => whole.checked_mul(i128::from(*scale))?,
            Number::Float(float) => (float * *scale as f64).round() as i128,
        })?;
        rest = tail.trim_start_matches(['_', ' ']);
        if rest.is_empty() {
            return i64::try_from(if negative { -total } else { total }).ok().map(Time);
        }
    }
}

/// Nanoseconds from 1970 to the midnight of `2025-01-31`.
fn date(text: &str) -> Option<i64> {
    let mut parts = text.splitn(3, '-');
    let mut next = || parts.next()?.parse::<u32>().ok();
    let date = NaiveDate::from_ymd_opt(next()?.try_into().ok()?, next()?, next()?)?;
    date.and_time(NaiveTime::MIN).and_utc().timestamp_nanos_opt()
}

fn time_of_day(text: &str) -> Option<i64> {
    let time =
        NaiveTime::parse_from_str(text, "%H:%M:%S%.f").or_else(|_| NaiveTime::parse_from_str(text, "%H:%M")).ok()?;
    let nanoseconds = i64::from(time.num_seconds_from_midnight()) * SECOND + i64::from(time.nanosecond());
    (nanoseconds < DAY).then_some(nanoseconds)
}

/// RFC 3339, or a date and a time of day joined by `-`, `T` or a space.
fn date_and_time(text: &str) -> Option<i64> {
    if let Ok(instant) = chrono::DateTime::parse_from_rfc3339(text) {
        return instant.timestamp_nanos_opt();
    }
    let (day, time) = text.rsplit_once(['-', 'T', ' '])?;
    date(day)?.checked_add(time_of_day(time)?)
}

#[cfg(test)]
mod tests;
