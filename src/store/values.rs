//! How values are spelt in the SQLite files.

use rusqlite::types::{Value, ValueRef};

use crate::value::{Portable, Scalar, Type};

/// Strings of all sizes are one type here, and so are all enums.
pub fn type_name(ty: &Type) -> &'static str {
    match ty {
        Type::Scalar(scalar) => scalar.name(),
        Type::String(_) => "STRING",
        _ => "ENUM",
    }
}

pub fn encode(ty: &Type, words: &[u64]) -> Value {
    match Portable::of(ty, words) {
        Some(Portable::Scalar(_, word)) => Value::Integer(word as i64),
        Some(Portable::Text(bytes)) => Value::Blob(bytes),
        Some(Portable::Member(name)) => Value::Text(name),
        None => Value::Null,
    }
}

pub fn decode(type_name: &str, value: ValueRef) -> Option<Portable> {
    match value {
        ValueRef::Integer(word) => {
            let scalar = Scalar::from_name(type_name)?;
            let is_in_range = scalar.is_float() || crate::value::Number::of(scalar, word as u64).fit(scalar).is_some();
            is_in_range.then_some(Portable::Scalar(scalar, word as u64))
        }
        ValueRef::Blob(bytes) => Some(Portable::Text(bytes.to_vec())),
        ValueRef::Text(name) => Some(Portable::Member(String::from_utf8_lossy(name).into_owned())),
        _ => None,
    }
}
