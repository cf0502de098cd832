//! A tag's value to and from its node's.

use ::opcua::types::{Array, DataValue, Variant, VariantScalarTypeId as Id};

use crate::plant::{Encoding, Tag, rescale};
use crate::protocol::opcua::variant;
use crate::register::Scaling;
use crate::value::{Quality, Reason, Scalar, Type};

fn encoding(tag: &Tag) -> (&Type, Option<Scaling>) {
    match &tag.encoding {
        Encoding::Variant { raw, scaling } => (raw, *scaling),
        Encoding::Registers { .. } => unreachable!("an OPC UA device has only OPC UA tags"),
    }
}

/// The words and their quality; or the bad quality, and why.
pub fn decode(tag: &Tag, value: &DataValue) -> Result<(Vec<u64>, Quality), (Quality, String)> {
    let (status, (raw, scaling)) = (value.status(), encoding(tag));
    let upstream = |reason| tag.quality(reason).with_code((status.bits() >> 16) as u16);
    if status.is_bad() {
        return Err((upstream(Reason::UpstreamBad), format!("the server says {status}")));
    }
    let variant = value.value.as_ref().unwrap_or(&Variant::Empty);
    let words = variant::decode(raw, variant).ok().and_then(|words| match (scaling, raw.innermost()) {
        (Some(scaling), _) => rescale(&words, raw, &tag.part.ty, |raw| scaling.value(raw)),
        (_, Type::Enum(members)) if words.iter().any(|word| members.name_of(*word).is_none()) => None,
        _ => Some(words),
    });
    let why = || {
        if let (Variant::String(text), Type::String(_)) = (variant, raw) {
            return format!("the server's text, of {} bytes, does not fit {raw}", text.as_ref().len());
        }
        format!(
            "the server's value, of type {}, does not fit {raw}",
            variant.scalar_type_id().map_or("null".into(), |id| format!("{id:?}"))
        )
    };
    let words = words.ok_or_else(|| (tag.quality(Reason::NoValue), why()))?;
    Ok((words, if status.is_uncertain() { upstream(Reason::UpstreamUncertain) } else { Quality::GOOD }))
}

/// A raw value in the node's own type, where that is known; `None` if it does not fit.
pub fn encode(tag: &Tag, raw: &[u64], node_type: Option<Id>) -> Option<Variant> {
    let variant = variant::encode(encoding(tag).0, raw);
    let is_plain = |scalar: &Scalar| scalar.is_numeric() || *scalar == Scalar::Bool;
    let Some(wanted) = Scalar::ALL
        .into_iter()
        .filter(is_plain)
        .find(|scalar| Some(variant::element_type(&(*scalar).into())) == node_type)
    else {
        return Some(variant);
    };
    let convert =
        |element: &Variant| Some(variant::encode(&wanted.into(), &[variant::as_number(element)?.fit_rounded(wanted)?]));
    match variant {
        Variant::Array(array) => {
            let values = array.values.iter().map(convert).collect::<Option<_>>()?;
            Some(Variant::Array(Box::new(Array { value_type: node_type?, values, dimensions: array.dimensions })))
        }
        scalar => convert(&scalar),
    }
}
