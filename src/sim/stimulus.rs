//! What a simulation can do to a variable from outside.

use serde_json::Value as Json;

use crate::plant::{Part, Plant};
use crate::source::diagnostic::{Report, Span};
use crate::value::json::{self, Spelling};
use crate::value::{Reason, Type};

pub enum Stimulus {
    /// Also makes it good.
    Value(Vec<u64>),
    /// Keeps the value; `None` is good.
    Quality(Option<Reason>),
}

pub fn find(plant: &Plant, name: &str, span: Span, report: &mut Report) -> Option<Part> {
    let part = plant.variables.part(name);
    if part.is_none() {
        report.unknown(span, "name", name, plant.variables.names());
    }
    part
}

/// The variable, if nothing in the plant would set it again at once.
pub fn settable(plant: &Plant, name: &str, span: Span, report: &mut Report) -> Option<Part> {
    let part = find(plant, name, span, report)?;
    if !plant.variables[part.id].settable {
        report
            .error(span, format!("`{name}` cannot be set: the plant computes it"))
            .help("set a variable that has no `from:`; in Structured Text, declare it in VAR_INPUT or VAR_EXTERNAL");
        return None;
    }
    Some(part)
}

impl Stimulus {
    pub fn quality(word: &str) -> Option<Stimulus> {
        let words = [("good", None), ("uncertain", Some(Reason::Doubted)), ("bad", Some(Reason::Injected))];
        words
            .into_iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(word))
            .map(|(_, reason)| Stimulus::Quality(reason))
    }

    /// As from a device, NaN and infinity make a REAL bad.
    pub fn value(plant: &Plant, part: &Part, typed: &Json) -> Result<Stimulus, String> {
        let is_float = matches!(part.ty, Type::Scalar(scalar) if scalar.is_float());
        let as_float =
            typed.as_str().and_then(|text| text.parse::<f64>().or_else(|_| text.replace('.', "").parse()).ok());
        if is_float && as_float.is_some_and(|float| !float.is_finite()) {
            return Ok(Stimulus::Quality(Some(Reason::NotFinite)));
        }
        let words = json::decode(&part.ty, typed, Spelling::Typed)?;
        // A device keeps to no limits of ours.
        if plant.tag_of(part.id).is_none() {
            plant.variables[part.id].details.check_range(&part.ty, &words)?;
        }
        Ok(Stimulus::Value(words))
    }
}
