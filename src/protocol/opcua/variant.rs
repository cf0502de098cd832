//! Values and qualities in OPC UA's terms, with types as OPC 30000 maps them.

use ::opcua::types::{Array, DateTime, NodeId, StatusCode, Variant, VariantScalarTypeId as Id};

use crate::plant::Reading;
use crate::value::{DAY, Level, MILLISECOND, Number, Reason, Scalar, Type, Word, text};

pub fn element_type(ty: &Type) -> Id {
    let Type::Scalar(scalar) = ty.innermost() else {
        return if matches!(ty.innermost(), Type::Enum(_)) { Id::Int32 } else { Id::String };
    };
    match scalar {
        Scalar::Bool => Id::Boolean,
        Scalar::Sint => Id::SByte,
        Scalar::Int => Id::Int16,
        Scalar::Dint => Id::Int32,
        Scalar::Lint | Scalar::Time => Id::Int64,
        Scalar::Usint | Scalar::Byte => Id::Byte,
        Scalar::Uint | Scalar::Word => Id::UInt16,
        Scalar::Udint | Scalar::Dword | Scalar::Tod => Id::UInt32,
        Scalar::Ulint | Scalar::Lword => Id::UInt64,
        Scalar::Real => Id::Float,
        Scalar::Lreal => Id::Double,
        Scalar::Date | Scalar::Dt => Id::DateTime,
    }
}

pub fn data_type(ty: &Type) -> NodeId {
    // A built-in type's node has its number.
    NodeId::new(0, element_type(ty) as u32)
}

pub fn date_time(nanoseconds: i64) -> DateTime {
    chrono::DateTime::from_timestamp_nanos(nanoseconds).into()
}

/// A word as the number that OPC UA shows: TIME and TOD in milliseconds.
pub fn number(scalar: Scalar, word: u64) -> Number {
    match scalar {
        Scalar::Time | Scalar::Tod => Number::Whole((word as i64 / MILLISECOND).into()),
        _ => Number::of(scalar, word),
    }
}

pub fn encode(ty: &Type, words: &[u64]) -> Variant {
    let word = words[0];
    let shown =
        if matches!(ty, Type::Scalar(Scalar::Time | Scalar::Tod)) { word as i64 / MILLISECOND } else { word as i64 };
    match (ty, element_type(ty)) {
        (Type::Array(_), value_type) => {
            let (element, dimensions) = (ty.innermost(), ty.dimensions());
            let values = words.chunks(element.slots() as usize).map(|words| encode(element, words)).collect();
            Variant::Array(Box::new(Array {
                value_type,
                values,
                dimensions: (dimensions.len() > 1).then_some(dimensions),
            }))
        }
        (Type::String(_), _) => String::from_utf8_lossy(text::get(words)).into_owned().into(),
        (_, Id::Boolean) => (word != 0).into(),
        (_, Id::SByte) => (shown as i8).into(),
        (_, Id::Int16) => (shown as i16).into(),
        (_, Id::Int32) => (shown as i32).into(),
        (_, Id::Int64) => shown.into(),
        (_, Id::Byte) => (shown as u8).into(),
        (_, Id::UInt16) => (shown as u16).into(),
        (_, Id::UInt32) => (shown as u32).into(),
        (_, Id::UInt64) => word.into(),
        (_, Id::Float) => f32::from_word(word).into(),
        (_, Id::Double) => f64::from_word(word).into(),
        (_, Id::DateTime) => date_time(shown).into(),
        _ => Variant::Empty,
    }
}

pub fn as_number(variant: &Variant) -> Option<Number> {
    Some(Number::Whole(match *variant {
        Variant::Boolean(value) => value.into(),
        Variant::SByte(value) => value.into(),
        Variant::Int16(value) => value.into(),
        Variant::Int32(value) => value.into(),
        Variant::Int64(value) => value.into(),
        Variant::Byte(value) => value.into(),
        Variant::UInt16(value) => value.into(),
        Variant::UInt32(value) => value.into(),
        Variant::UInt64(value) => value.into(),
        Variant::Float(value) => return Some(Number::Float(value.into())),
        Variant::Double(value) => return Some(Number::Float(value)),
        _ => return None,
    }))
}

/// The words of `variant`, which must have the very type that `ty` is served as.
pub fn decode_exact(ty: &Type, variant: &Variant) -> Result<Vec<u64>, StatusCode> {
    let is_bytes = matches!((variant, ty, element_type(ty)), (Variant::ByteString(_), Type::Array(_), Id::Byte));
    let rank = if let Variant::Array(array) = variant { shape(array).map_or(1, <[u32]>::len) } else { is_bytes.into() };
    if (variant.scalar_type_id() != Some(element_type(ty)) && !is_bytes) || rank != ty.dimensions().len() {
        return Err(StatusCode::BadTypeMismatch);
    }
    decode(ty, variant)
}

/// The words of `variant` as a `ty`; any number will do for any other that it fits.
pub fn decode(ty: &Type, variant: &Variant) -> Result<Vec<u64>, StatusCode> {
    let word = match (ty, variant) {
        (Type::Array(_), Variant::Array(array))
            if ty.dimensions().len() > 1 && shape(array).is_some_and(|shape| shape != ty.dimensions()) =>
        {
            return Err(StatusCode::BadTypeMismatch);
        }
        (Type::Array(_), Variant::Array(array)) => return decode_elements(ty, &array.values),
        (Type::Array(_), Variant::ByteString(bytes)) => {
            return decode_elements(ty, &bytes.as_ref().iter().map(|byte| Variant::Byte(*byte)).collect::<Vec<_>>());
        }
        (Type::String(capacity), Variant::String(string)) => {
            return text::new(*capacity, string.as_ref().as_bytes()).ok_or(StatusCode::BadOutOfRange);
        }
        (Type::Scalar(scalar @ (Scalar::Date | Scalar::Dt)), Variant::DateTime(instant)) => {
            let nanoseconds = instant.as_chrono().timestamp_nanos_opt();
            nanoseconds.filter(|ns| *scalar == Scalar::Dt || ns % DAY == 0).map(|ns| ns as u64)
        }
        (Type::Scalar(Scalar::Date | Scalar::Dt), _) => return Err(StatusCode::BadTypeMismatch),
        (Type::Scalar(_) | Type::Enum(_), _) => {
            let (scalar, number) =
                (ty.scalar().unwrap_or(Scalar::Dint), as_number(variant).ok_or(StatusCode::BadTypeMismatch)?);
            match number {
                Number::Whole(ms) if scalar.is_temporal() => Number::Whole(ms * i128::from(MILLISECOND)).fit(scalar),
                Number::Float(ms) if scalar.is_temporal() => Number::Float(ms * MILLISECOND as f64).fit_rounded(scalar),
                _ => number.fit(scalar),
            }
        }
        _ => return Err(StatusCode::BadTypeMismatch),
    };
    word.map(|word| vec![word]).ok_or(StatusCode::BadOutOfRange)
}

/// The dimensions of a matrix.
fn shape(array: &Array) -> Option<&[u32]> {
    array.dimensions.as_deref().filter(|dimensions| dimensions.len() > 1)
}

fn decode_elements(ty: &Type, elements: &[Variant]) -> Result<Vec<u64>, StatusCode> {
    if elements.len() != ty.dimensions().iter().product::<u32>() as usize {
        return Err(StatusCode::BadTypeMismatch);
    }
    Ok(elements.iter().map(|element| decode(ty.innermost(), element)).collect::<Result<Vec<_>, _>>()?.concat())
}

pub fn status(&Reading { quality, is_forced, .. }: &Reading) -> StatusCode {
    if let Some(code) = quality.code() {
        return StatusCode::from(u32::from(code) << 16);
    }
    match (quality.level(), quality.reason()) {
        (Level::Good, _) if is_forced => StatusCode::GoodLocalOverride,
        (Level::Good, _) => StatusCode::Good,
        (_, Some(Reason::Substituted)) => StatusCode::UncertainSubstituteValue,
        (_, Some(Reason::NotRead | Reason::NotWritten | Reason::WriteOnly | Reason::NotComputed)) => {
            StatusCode::BadWaitingForInitialData
        }
        (_, Some(Reason::Offline)) => StatusCode::BadNoCommunication,
        (_, Some(Reason::Refused)) => StatusCode::BadDeviceFailure,
        (_, Some(Reason::NoValue | Reason::Rejected)) => StatusCode::BadSensorFailure,
        (Level::Uncertain, _) => StatusCode::Uncertain,
        (_, Some(Reason::Stopped)) => StatusCode::BadOutOfService,
        (
            _,
            Some(Reason::DivisionByZero | Reason::Domain | Reason::NotFinite | Reason::OutOfRange | Reason::DoesNotFit),
        ) => StatusCode::BadOutOfRange,
        _ => StatusCode::Bad,
    }
}
