//! Our types as Sparkplug's, and its values as ours.

use serde_json::Value as Json;

use super::payload::{Metric, Properties, Property, Value};
use crate::protocol::mqtt::change::{Change, nested};
use crate::value::format::Rfc3339;
use crate::value::{Level, MILLISECOND, Scalar, Type, Word};

pub const INT32: u32 = 3;
pub const INT64: u32 = 4;
pub const BOOLEAN: u32 = 11;
const UINT32: u32 = 7;
const UINT64: u32 = 8;
const FLOAT: u32 = 9;
const DOUBLE: u32 = 10;
const STRING: u32 = 12;
const DATE_TIME: u32 = 13;
/// The array of each of the types from 1 to 13 has its number and this.
const ARRAY: u32 = 21;
const NAMES: [&str; 13] = [
    "Int8", "Int16", "Int32", "Int64", "UInt8", "UInt16", "UInt32", "UInt64", "Float", "Double", "Boolean", "String",
    "DateTime",
];

fn element_type(scalar: Option<Scalar>) -> u32 {
    match scalar {
        None => STRING,
        Some(Scalar::Bool) => BOOLEAN,
        Some(Scalar::Real) => FLOAT,
        Some(Scalar::Lreal) => DOUBLE,
        Some(Scalar::Time) => INT64,
        Some(Scalar::Tod) => UINT32,
        Some(Scalar::Date | Scalar::Dt) => DATE_TIME,
        Some(whole) => (whole.bits() / 8).ilog2() + if whole.is_signed() { 1 } else { 5 },
    }
}

pub fn datatype(change: &Change) -> u32 {
    element_type(change.scalar()) + if change.dimensions.is_empty() { 0 } else { ARRAY }
}

pub fn type_name(change: &Change) -> String {
    format!(
        "{}{}",
        NAMES[element_type(change.scalar()) as usize - 1],
        if change.dimensions.is_empty() { "" } else { "Array" }
    )
}

/// Of a number or a time.
fn bytes_of(datatype: u32) -> usize {
    match datatype {
        1..=UINT64 => 1 << ((datatype - 1) % 4),
        FLOAT => 4,
        _ => 8,
    }
}

/// A signed number is sign-extended, and a time is in milliseconds.
fn bits_of(scalar: Scalar, word: u64) -> u64 {
    match scalar {
        Scalar::Real => f32::from_word(word).to_bits().into(),
        Scalar::Time => (word as i64 / MILLISECOND) as u64,
        _ if scalar.is_temporal() => (word as i64).div_euclid(MILLISECOND) as u64,
        _ => word,
    }
}

/// A matrix is flat, row after row.
fn value_of(change: &Change) -> Value {
    let Some(scalar) = change.scalar() else {
        return match &change.texts[..] {
            [text] if change.dimensions.is_empty() => Value::String(text.clone()),
            // Each ends at its first NUL, or it would count as two.
            texts => Value::Bytes(
                texts.iter().flat_map(|text| text.bytes().take_while(|byte| *byte != 0).chain([0])).collect(),
            ),
        };
    };
    let (element, bits) = (element_type(Some(scalar)), bits_of(scalar, change.words[0]));
    match datatype(change) {
        BOOLEAN => Value::Boolean(bits != 0),
        FLOAT => Value::Float(f32::from_bits(bits as u32)),
        DOUBLE => Value::Double(f64::from_bits(bits)),
        INT64 | UINT64 | DATE_TIME => Value::Long(bits),
        ..=ARRAY => Value::Int(bits as u32),
        _ if element == BOOLEAN => {
            let byte =
                |flags: &[u64]| (0..8).zip(flags).map(|(bit, flag)| u8::from(*flag != 0) << (7 - bit)).sum::<u8>();
            Value::Bytes(
                (change.words.len() as u32).to_le_bytes().into_iter().chain(change.words.chunks(8).map(byte)).collect(),
            )
        }
        _ => {
            let bytes = |word: &u64| bits_of(scalar, *word).to_le_bytes().into_iter().take(bytes_of(element));
            Value::Bytes(change.words.iter().flat_map(bytes).collect())
        }
    }
}

/// Without a name. A bad value is null.
pub fn metric(change: &Change, alias: u64, unit: Option<&str>) -> Metric {
    let (is_null, quality) = match change.level() {
        Level::Good => (false, 192),
        Level::Uncertain => (false, 500),
        Level::Bad => (true, 0),
    };
    let quality = ("Quality".to_owned(), Property { datatype: INT32, int: Some(quality), string: None });
    let unit = unit
        .map(|unit| ("engUnit".to_owned(), Property { datatype: STRING, int: None, string: Some(unit.to_owned()) }));
    let (keys, values) = [quality].into_iter().chain(unit).unzip();
    Metric {
        alias: Some(alias),
        timestamp: Some((change.time / MILLISECOND).max(0) as u64),
        datatype: Some(datatype(change)),
        is_null,
        properties: Some(Properties { keys, values }),
        value: (!is_null).then(|| value_of(change)),
        ..Metric::default()
    }
}

/// `bits` may be sign-extended to 32 or 64 bits, or not at all. A number that its type does not have stays as it is, for
/// the variable to judge.
fn whole(datatype: u32, bits: u64, width: u32) -> Json {
    let signed = |width: u32| (bits << (64 - width)) as i64 >> (64 - width);
    let own = 8 * bytes_of(datatype) as u32;
    match datatype {
        1..=INT64 if own < 64 && bits >> own == 0 => signed(own).into(),
        1..=INT64 | DATE_TIME => signed(width).into(),
        _ => bits.into(),
    }
}

fn float(number: f64) -> Result<Json, String> {
    number.is_finite().then(|| number.into()).ok_or("NaN and infinity cannot be written".to_owned())
}

fn elements(element: u32, bytes: &[u8]) -> Result<Vec<Json>, String> {
    let broken = || "the array's bytes are not whole".to_owned();
    match element {
        STRING => {
            let texts = str::from_utf8(bytes).ok().and_then(|texts| texts.strip_suffix('\0')).ok_or_else(broken)?;
            Ok(texts.split('\0').map(Json::from).collect())
        }
        BOOLEAN => {
            let (count, flags) = bytes.split_first_chunk().ok_or_else(broken)?;
            let count = Some(u32::from_le_bytes(*count) as usize).filter(|count| count.div_ceil(8) == flags.len());
            let count = count.filter(|count| *count <= crate::limits::VALUE_SLOTS as usize).ok_or_else(broken)?;
            Ok((0..count).map(|index| (flags[index / 8] << (index % 8) >= 0x80).into()).collect())
        }
        _ if !bytes.len().is_multiple_of(bytes_of(element)) => Err(broken()),
        _ => (bytes.chunks(bytes_of(element)))
            .map(|bytes| bytes.iter().rev().fold(0, |bits, byte| bits << 8 | u64::from(*byte)))
            .map(|bits| match element {
                FLOAT => float(f32::from_bits(bits as u32).into()),
                DOUBLE => float(f64::from_bits(bits)),
                _ => Ok(whole(element, bits, 64)),
            })
            .collect(),
    }
}

/// The value of a command, as REST would be given it for a variable of type `ty`.
pub fn decode(metric: &Metric, ty: &Type) -> Result<Json, String> {
    let (scalar, dimensions) = (ty.innermost().scalar(), ty.dimensions());
    let own = element_type(scalar) + if dimensions.is_empty() { 0 } else { ARRAY };
    let given = metric.datatype.filter(|given| *given != 0).unwrap_or(own);
    let mut values = match metric.value.as_ref().filter(|_| !metric.is_null && !metric.is_historical) {
        None => return Err("it has no present value of a type that can be written".to_owned()),
        Some(Value::Int(bits)) => vec![whole(given, (*bits).into(), 32)],
        Some(Value::Long(bits)) => vec![whole(given, *bits, 64)],
        Some(Value::Float(number)) => vec![float((*number).into())?],
        Some(Value::Double(number)) => vec![float(*number)?],
        Some(Value::Boolean(flag)) => vec![(*flag).into()],
        Some(Value::String(text)) => vec![text.as_str().into()],
        Some(Value::Bytes(bytes)) if (ARRAY + 1..=ARRAY + DATE_TIME).contains(&given) => {
            elements(given - ARRAY, bytes)?
        }
        Some(Value::Bytes(_)) => return Err(format!("expected a value of type {ty}, found bytes")),
    };
    if let Some(scalar @ (Scalar::Date | Scalar::Tod | Scalar::Dt)) = scalar {
        for value in values.iter_mut().filter(|value| value.is_number()) {
            let time = value.as_i64().and_then(|milliseconds| milliseconds.checked_mul(MILLISECOND));
            let time = time.filter(|time| scalar != Scalar::Tod || (0..crate::value::DAY).contains(time));
            *value = Rfc3339(scalar, time.ok_or(format!("{value} ms is no {}", scalar.name()))?).to_string().into();
        }
    }
    let count: usize = dimensions.iter().map(|len| *len as usize).product();
    if values.len() != count {
        return Err(format!("{ty} takes {count} values, not {}", values.len()));
    }
    Ok(nested(values, &dimensions))
}
