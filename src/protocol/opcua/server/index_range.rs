//! Parts of arrays and of text (OPC 10000-4, NumericRange). Text is cut by characters.

use std::ops::Range;

use ::opcua::types::{Array, StatusCode, Variant};

use super::wire::{Outcome, Sample};

const MOST_DIMENSIONS: usize = 16;

/// A part of each dimension, and then perhaps of each text. With none, it is the whole.
#[derive(Clone, Debug, Default)]
pub struct IndexRange(pub Box<[Range<usize>]>);

impl IndexRange {
    pub fn parse(text: &str) -> Outcome<Self> {
        let number = |text: &str| text.parse::<u32>().ok().filter(|_| !text.starts_with('+')).map(|n| n as usize);
        let part = |text: &str| match text.split_once(':') {
            Some((first, last)) => Some(number(first)?..number(last)?.saturating_add(1)).filter(|part| part.len() > 1),
            None => Some(number(text)?..number(text)?.saturating_add(1)),
        };
        let parts: Option<Box<[_]>> =
            text.split(',').filter(|_| !text.is_empty()).take(MOST_DIMENSIONS + 1).map(part).collect();
        parts.filter(|parts| parts.len() <= MOST_DIMENSIONS).map(Self).ok_or(StatusCode::BadIndexRangeInvalid)
    }

    /// A sample that is bad stays as it is.
    #[inline]
    pub fn apply(&self, sample: Sample) -> Sample {
        if self.0.is_empty() || sample.status.is_bad() {
            return sample;
        }
        match cut(&sample.value, &self.0) {
            Some(value) => Sample { value, ..sample },
            None => Sample { value: Variant::Empty, status: StatusCode::BadIndexRangeNoData, ..sample },
        }
    }
}

/// A part that begins within the value is cut short at its end.
fn cut(whole: &Variant, parts: &[Range<usize>]) -> Option<Variant> {
    match (whole, parts) {
        (_, []) => Some(whole.clone()),
        (Variant::String(text), [part]) => {
            let text: String = text.as_ref().chars().take(part.end).skip(part.start).collect();
            (!text.is_empty()).then(|| text.into())
        }
        (Variant::Array(array), _) => {
            let lengths = array.dimensions.clone().unwrap_or(vec![array.values.len() as u32]);
            let (outer, inner) = parts.split_at_checked(lengths.len())?;
            let (mut positions, mut dimensions) = (vec![0], Vec::new());
            for (part, len) in outer.iter().zip(lengths.iter().map(|len| *len as usize)) {
                let part = Some(part.start..part.end.min(len)).filter(|part| !part.is_empty())?;
                positions = positions.iter().flat_map(|at| part.clone().map(move |index| at * len + index)).collect();
                dimensions.push(part.len() as u32);
            }
            let element = |at: &usize| {
                let element = array.values.get(*at)?;
                cut(element, inner).or_else(|| matches!((element, inner), (Variant::String(_), [_])).then(|| "".into()))
            };
            let values = positions.iter().map(element).collect::<Option<_>>()?;
            let dimensions = (dimensions.len() > 1).then_some(dimensions);
            Some(Variant::Array(Array { value_type: array.value_type, values, dimensions }.into()))
        }
        _ => None,
    }
}
