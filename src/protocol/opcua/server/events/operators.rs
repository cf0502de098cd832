//! The basic operators of a content filter (OPC 10000-4, 7.7.3). Null is neither TRUE nor FALSE.

use std::cmp::Ordering;

use ::opcua::types::{FilterOperator, NodeId, NumericRange, Variant};

use crate::protocol::opcua::server::standard::Standard;
use crate::value::Number;

/// Whether it is a single value of a plain type, and of no more than `bytes`.
pub fn is_small(value: &Variant, bytes: usize) -> bool {
    match value {
        Variant::Array(_) | Variant::ExtensionObject(_) | Variant::Variant(_) | Variant::DataValue(_) => false,
        Variant::XmlElement(_) | Variant::DiagnosticInfo(_) => false,
        _ => format!("{value:?}").len() <= 4 * bytes && text(value).is_none_or(|text| text.len() <= bytes),
    }
}

pub fn part_of(value: Variant, range: &NumericRange) -> Variant {
    let (first, last) = match *range {
        NumericRange::None => return value,
        NumericRange::Index(index) => (index as usize, index as usize),
        NumericRange::Range(first, last) => (first as usize, last as usize),
        _ => return Variant::Empty,
    };
    let count = last.saturating_sub(first) + 1;
    match value {
        Variant::String(text) if first < text.as_ref().chars().count() => {
            String::from_iter(text.as_ref().chars().skip(first).take(count)).into()
        }
        Variant::ByteString(bytes) if first < bytes.as_ref().len() => {
            Variant::ByteString(Vec::from_iter(bytes.as_ref().iter().copied().skip(first).take(count)).into())
        }
        _ => Variant::Empty,
    }
}

fn text(value: &Variant) -> Option<&str> {
    match value {
        Variant::String(text) => Some(text.as_ref()),
        Variant::LocalizedText(text) => Some(text.text.as_ref()),
        Variant::QualifiedName(name) => Some(name.name.as_ref()),
        _ => None,
    }
}

fn number(value: &Variant) -> Option<Number> {
    Some(match *value {
        Variant::Boolean(flag) => Number::Whole(flag.into()),
        Variant::Int64(whole) => Number::Whole(whole.into()),
        Variant::UInt64(whole) => Number::Whole(whole.into()),
        Variant::StatusCode(status) => Number::Whole(status.bits().into()),
        Variant::Float(_) | Variant::Double(_) => Number::Float(value.as_f64()?),
        Variant::String(ref text) => crate::value::literal::number(text.as_ref())?,
        _ => Number::Whole(value.as_f64()? as i128),
    })
}

fn node(value: &Variant) -> Option<NodeId> {
    match value {
        Variant::NodeId(id) => Some((**id).clone()),
        Variant::ExpandedNodeId(id) => Some(id.node_id.clone()),
        _ => None,
    }
}

pub fn truth(value: &Variant) -> Option<bool> {
    match value {
        Variant::Boolean(flag) => Some(*flag),
        _ => crate::value::literal::boolean(text(value)?),
    }
}

/// `None` if the two have no type in common, or it has no order and they differ.
fn compare(a: &Variant, b: &Variant) -> Option<Ordering> {
    let named =
        |id: NodeId, other: &Variant| node(other).map_or(text(other) == Some(&id.to_string()), |other| other == id);
    match (a, b) {
        (Variant::DateTime(a), Variant::DateTime(b)) => Some(a.cmp(b)),
        _ if text(a).is_some() && text(b).is_some() => Some(text(a).cmp(&text(b))),
        _ if truth(a).is_some() && truth(b).is_some() => Some(truth(a).cmp(&truth(b))),
        _ => match (number(a), number(b)) {
            (Some(Number::Whole(a)), Some(Number::Whole(b))) => Some(a.cmp(&b)),
            (Some(a), Some(b)) => a.to_f64().partial_cmp(&b.to_f64()),
            _ => (a == b || node(a).is_some_and(|id| named(id, b)) || node(b).is_some_and(|id| named(id, a)))
                .then_some(Ordering::Equal),
        },
    }
}

/// Only as far as a comparison can tell: all numbers compare with each other, and so do all texts.
fn cast(value: &Variant, ty: &Variant) -> Option<Variant> {
    let name = Standard::find(&node(ty)?)?.name;
    let whole = |least: i128, most: i128| {
        let whole = match number(value)? {
            Number::Whole(whole) => whole,
            Number::Float(float) => Some((float + 0.5).floor()).filter(|float| float.is_finite())? as i128,
        };
        (least..=most).contains(&whole).then(|| i64::try_from(whole).map_or((whole as u64).into(), Variant::from))
    };
    match name {
        "Boolean" => truth(value).or_else(|| Some(number(value)?.to_f64() != 0.0)).map(Variant::from),
        "SByte" => whole(i8::MIN.into(), i8::MAX.into()),
        "Byte" => whole(0, u8::MAX.into()),
        "Int16" => whole(i16::MIN.into(), i16::MAX.into()),
        "UInt16" => whole(0, u16::MAX.into()),
        "Int32" => whole(i32::MIN.into(), i32::MAX.into()),
        "UInt32" | "StatusCode" => whole(0, u32::MAX.into()),
        "Int64" => whole(i64::MIN.into(), i64::MAX.into()),
        "UInt64" => whole(0, u64::MAX.into()),
        "Float" => Some((number(value)?.to_f64() as f32).into()),
        "Double" => Some(number(value)?.to_f64().into()),
        "String" | "LocalizedText" | "QualifiedName" => {
            let written = || {
                Some(if let Number::Whole(whole) = number(value)? {
                    whole.to_string()
                } else {
                    value.as_f64()?.to_string()
                })
            };
            text(value)
                .map(str::to_owned)
                .or_else(|| Some(node(value)?.to_string()))
                .or_else(written)
                .map(Variant::from)
        }
        "NodeId" | "ExpandedNodeId" => node(value).or_else(|| text(value)?.parse().ok()).map(Variant::from),
        "DateTime" => match value {
            Variant::DateTime(_) => Some(value.clone()),
            _ => Some(
                ::opcua::types::DateTime::from(chrono::DateTime::parse_from_rfc3339(text(value)?).ok()?.to_utc())
                    .into(),
            ),
        },
        "ByteString" => Some(value.clone()).filter(|value| matches!(value, Variant::ByteString(_))),
        _ => None,
    }
}

/// Whether `letter` fits the start of `pattern`, which is no `%`; and the rest of the pattern.
fn fits(letter: char, pattern: &[char]) -> Option<&[char]> {
    match pattern {
        ['_', rest @ ..] => Some(rest),
        ['[', list @ ..] if list.contains(&']') => {
            let (list, rest) = list.split_at(list.iter().position(|end| *end == ']')?);
            let (is_negated, list) = if let ['^', list @ ..] = list { (true, list) } else { (false, list) };
            let in_range = |range: &[char]| range[1] == '-' && (range[0]..=range[2]).contains(&letter);
            let is_named =
                |(at, own): (usize, &char)| *own == letter && (letter != '-' || at == 0 || at + 1 == list.len());
            ((list.iter().enumerate().any(is_named) || list.windows(3).any(in_range)) != is_negated).then(|| &rest[1..])
        }
        ['\\', own, rest @ ..] | [own, rest @ ..] => (*own == letter).then_some(rest),
        [] => None,
    }
}

pub(super) fn is_like(text: &str, pattern: &str) -> bool {
    let (text, pattern) = (Vec::from_iter(text.chars()), Vec::from_iter(pattern.chars()));
    let (mut text, mut pattern) = (&text[..], &pattern[..]);
    // Where to go on if the last `%` has to take one more letter.
    let mut retry = None;
    loop {
        if let ['%', rest @ ..] = pattern {
            (pattern, retry) = (rest, Some((text, rest)));
            continue;
        }
        let [letter, after @ ..] = text else { return pattern.is_empty() };
        (text, pattern) = match (fits(*letter, pattern), retry) {
            (Some(rest), _) => (after, rest),
            (None, Some(([_, later @ ..], rest))) => *retry.insert((later, rest)),
            _ => return false,
        };
    }
}

pub fn apply(operator: FilterOperator, operands: &[Variant]) -> Variant {
    use FilterOperator::*;
    let is = |a, b, test: fn(Ordering) -> bool| compare(a, b).is_some_and(test);
    let bits = |value| if let Some(Number::Whole(whole)) = number(value) { Some(whole as i64) } else { None };
    match (operator, operands) {
        (IsNull, [a]) => a.is_empty().into(),
        (And | Or, [a, b]) => {
            let (deciding, both) = (operator == Or, [truth(a), truth(b)]);
            if both.contains(&Some(deciding)) { deciding.into() } else { both[0].and(both[1]).into() }
        }
        _ if operands.iter().any(Variant::is_empty) => Variant::Empty,
        (Not, [a]) => truth(a).map(|a| !a).into(),
        (Equals, [a, b]) => is(a, b, Ordering::is_eq).into(),
        (GreaterThan, [a, b]) => is(a, b, Ordering::is_gt).into(),
        (LessThan, [a, b]) => is(a, b, Ordering::is_lt).into(),
        (GreaterThanOrEqual, [a, b]) => is(a, b, Ordering::is_ge).into(),
        (LessThanOrEqual, [a, b]) => is(a, b, Ordering::is_le).into(),
        (Between, [a, low, high]) => (is(a, low, Ordering::is_ge) && is(a, high, Ordering::is_le)).into(),
        (InList, [a, list @ ..]) => list.iter().any(|b| is(a, b, Ordering::is_eq)).into(),
        (Like, [a, b]) => text(a).zip(text(b)).is_some_and(|(text, pattern)| is_like(text, pattern)).into(),
        (Cast, [a, ty]) => cast(a, ty).unwrap_or_default(),
        (BitwiseAnd, [a, b]) => bits(a).zip(bits(b)).map(|(a, b)| a & b).into(),
        (BitwiseOr, [a, b]) => bits(a).zip(bits(b)).map(|(a, b)| a | b).into(),
        _ => Variant::Empty,
    }
}
