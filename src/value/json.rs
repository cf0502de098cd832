//! Values to and from JSON. Plain values in YAML and CSV come this way too, as strings.

use serde_json::Value as Json;

use super::format::{Literal, Rfc3339};
use super::{ArrayType, EnumType, MILLISECOND, Number, Scalar, StructType, Type, literal, text};

/// How numbers and booleans are spelt in the JSON being read.
#[derive(Clone, Copy, PartialEq)]
pub enum Spelling {
    /// As JSON numbers and booleans: a client sent it.
    Native,
    /// Perhaps as strings: a person typed it into a file. An array may then be given in part.
    Typed,
}

pub fn encode(ty: &Type, words: &[u64]) -> Json {
    match ty {
        Type::Scalar(scalar) => encode_scalar(*scalar, words[0]),
        Type::String(_) => String::from_utf8_lossy(text::get(words)).into(),
        Type::Enum(members) => members.name_of(words[0]).map_or_else(|| (words[0] as i64).into(), Json::from),
        Type::Array(array) => array.elements(words).map(|element| encode(&array.element, element)).collect(),
        Type::Struct(layout) => layout.visible().map(|f| (f.name.clone(), encode(&f.ty, f.of(words)))).collect(),
        Type::Pointer => Json::Null,
    }
}

fn encode_scalar(scalar: Scalar, word: u64) -> Json {
    let signed = word as i64;
    match scalar {
        Scalar::Bool => (word != 0).into(),
        // By way of text, so that 0.1 is not widened to 0.10000000149011612.
        Scalar::Real => Literal(scalar, word).to_string().parse::<f64>().map_or(Json::Null, Json::from),
        Scalar::Lreal => f64::from_bits(word).into(),
        Scalar::Time if signed % MILLISECOND == 0 => (signed / MILLISECOND).into(),
        Scalar::Time => (signed as f64 / MILLISECOND as f64).into(),
        Scalar::Date | Scalar::Tod | Scalar::Dt => Rfc3339(scalar, signed).to_string().into(),
        _ if scalar.is_signed() => signed.into(),
        _ => word.into(),
    }
}

/// The value as a number for plotting: TIME in milliseconds, as in JSON. `None` if it is no number.
pub fn magnitude(ty: &Type, word: u64) -> Option<f64> {
    match ty {
        Type::Scalar(Scalar::Bool) | Type::Enum(_) => Some(word as i64 as f64),
        Type::Scalar(scalar) => encode_scalar(*scalar, word).as_f64(),
        _ => None,
    }
}

/// The words of `json` as a `ty`, or why it is none.
pub fn decode(ty: &Type, json: &Json, spelling: Spelling) -> Result<Vec<u64>, String> {
    match (ty, json) {
        (Type::Scalar(scalar), _) => decode_scalar(*scalar, json, spelling).map(|word| vec![word]),
        (Type::String(capacity), Json::String(string)) => text::new(*capacity, string.as_bytes())
            .ok_or_else(|| format!("the text has {} bytes, but {ty} holds {capacity}", string.len())),
        (Type::Enum(members), Json::String(_) | Json::Number(_)) => decode_enum(members, json).map(|word| vec![word]),
        (Type::Array(array), Json::Array(items)) => decode_array(array, items, spelling),
        (Type::Struct(layout), Json::Object(members)) => decode_struct(layout, members, spelling),
        _ => Err(wrong_kind(ty, json)),
    }
}

fn wrong_kind(ty: &Type, json: &Json) -> String {
    let found = match json {
        Json::Null => "nothing",
        Json::Bool(_) => "a boolean",
        Json::Number(_) => "a number",
        Json::String(_) => "text",
        Json::Array(_) => "a list",
        Json::Object(_) => "a map",
    };
    format!("expected a value of type {ty}, found {found}")
}

fn decode_scalar(scalar: Scalar, json: &Json, spelling: Spelling) -> Result<u64, String> {
    match json {
        Json::Bool(value) if scalar == Scalar::Bool => Ok(u64::from(*value)),
        Json::String(string) if spelling == Spelling::Typed || scalar.is_temporal() => {
            literal::scalar(scalar, string).ok_or_else(|| literal::complaint(scalar, string))
        }
        Json::Number(number) if scalar.is_numeric() || scalar == Scalar::Time => {
            let value = number.as_i128().map_or(Number::Float(number.as_f64().unwrap_or(f64::NAN)), Number::Whole);
            let word = match value {
                Number::Whole(ms) if scalar == Scalar::Time => Number::Whole(ms * i128::from(MILLISECOND)).fit(scalar),
                Number::Float(ms) if scalar == Scalar::Time => {
                    Number::Float(ms * MILLISECOND as f64).fit_rounded(scalar)
                }
                _ => value.fit(scalar),
            };
            word.ok_or_else(|| match scalar {
                Scalar::Time => format!("{number} ms is more than a TIME holds"),
                _ => literal::complaint(scalar, &number.to_string()),
            })
        }
        _ => Err(wrong_kind(&scalar.into(), json)),
    }
}

fn decode_enum(members: &EnumType, json: &Json) -> Result<u64, String> {
    let given = json.as_str().map_or_else(|| json.to_string(), str::to_owned);
    let name = match given.split_once(['#', '.']) {
        Some((prefix, name)) if prefix.eq_ignore_ascii_case(&members.name) => name,
        _ => &given,
    };
    let by_number = || literal::scalar(Scalar::Dint, name).filter(|word| members.name_of(*word).is_some());
    members.value_of(name).map(|value| value as u64).or_else(by_number).ok_or_else(|| {
        let names: Vec<&str> = members.members.iter().map(|(name, _)| name.as_str()).collect();
        format!("`{given}` is not a {}: expected one of {}", members.name, names.join(", "))
    })
}

fn decode_array(array: &ArrayType, items: &[Json], spelling: Spelling) -> Result<Vec<u64>, String> {
    let len = array.len as usize;
    if items.len() > len || (items.len() < len && spelling == Spelling::Native) {
        return Err(format!("the array has {len} elements, but {} are given", items.len()));
    }
    let mut words = Vec::new();
    for (index, item) in (i64::from(array.lower)..).zip(items) {
        words.extend(decode(&array.element, item, spelling).map_err(|why| format!("element {index}: {why}"))?);
    }
    words.extend(array.element.initial().repeat(len - items.len()));
    Ok(words)
}

fn decode_struct(
    layout: &StructType,
    members: &serde_json::Map<String, Json>,
    spelling: Spelling,
) -> Result<Vec<u64>, String> {
    let mut words = layout.initial.clone();
    for (name, member) in members {
        let field = layout.field(name).ok_or_else(|| format!("{} has no member `{name}`", layout.name))?;
        let value = decode(&field.ty, member, spelling).map_err(|why| format!("member {name}: {why}"))?;
        words[field.range()].copy_from_slice(&value);
    }
    let given = |name: &str| members.keys().any(|key| key.eq_ignore_ascii_case(name));
    match layout.visible().find(|field| spelling == Spelling::Native && !given(&field.name)) {
        Some(missing) => Err(format!("member `{}` of {} is missing", missing.name, layout.name)),
        None => Ok(words),
    }
}

#[cfg(test)]
mod tests;
