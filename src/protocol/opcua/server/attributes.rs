//! Reads a node's attributes from an image, and turns a client's write into ours.

use ::opcua::server::node_manager::{ParsedReadValueId, ParsedWriteValue};
use ::opcua::types::{
    AttributeId, DataTypeId, DataValue, DateTime, EnumValueType, ExtensionObject, LocalizedText, NodeClass, NodeId,
    NumericRange, Range, StatusCode, Variant,
};

use super::nodes::{Node, Property};
use super::units;
use crate::plant::{Part, Plant, Variable, VariableId};
use crate::protocol::opcua::variant;
use crate::runtime::{Image, Write};
use crate::value::{Scalar, Type};

const READABLE: u8 = 1;
const WRITABLE: u8 = 2;
const HISTORY_READABLE: u8 = 4;
const SCALAR_RANK: i32 = -1;

/// Without regard to the index range.
pub fn read(
    image: &Image,
    request: &ParsedReadValueId,
    may_write: bool,
    now: DateTime,
) -> Result<DataValue, StatusCode> {
    let plant = &*image.plant;
    let node = Node::find(plant, &request.node_id).ok_or(StatusCode::BadNodeIdUnknown)?;
    let is_variable = node.class(plant) == NodeClass::Variable;
    let value: Variant = match (request.attribute_id, node) {
        (AttributeId::Value, Node::Variable(id)) if is_variable => {
            return Ok(variant::data_value(&image.snapshot().read_variable(id), Some(image.time_of(id)), now));
        }
        (AttributeId::NodeId, _) => node.id(plant).into(),
        (AttributeId::NodeClass, _) => (node.class(plant) as i32).into(),
        (AttributeId::BrowseName, _) => node.browse_name(plant).into(),
        (AttributeId::DisplayName, _) => node.metadata(plant).display_name.into(),
        (AttributeId::Description, _) => {
            description(plant, node).map_or(LocalizedText::null(), LocalizedText::from).into()
        }
        (AttributeId::WriteMask | AttributeId::UserWriteMask, _) => 0_u32.into(),
        (AttributeId::EventNotifier, _) if !is_variable => 0_u8.into(),
        (attribute, Node::Variable(id)) if is_variable => variable_attribute(plant, id, attribute, may_write)?,
        (attribute, Node::Property(id, property)) => property_attribute(&plant.variables[id], property, attribute)?,
        _ => return Err(StatusCode::BadAttributeIdInvalid),
    };
    Ok(DataValue {
        value: Some(value),
        status: Some(StatusCode::Good),
        server_timestamp: Some(now),
        ..DataValue::null()
    })
}

fn description(plant: &Plant, node: Node) -> Option<&str> {
    match node {
        Node::Group(index) => plant.groups[index as usize].description.as_deref(),
        Node::Variable(id) => plant.variables[id].details.description.as_deref(),
        Node::Property(..) => None,
    }
}

fn variable_attribute(
    plant: &Plant,
    id: VariableId,
    attribute: AttributeId,
    may_write: bool,
) -> Result<Variant, StatusCode> {
    let (variable, is_recorded) = (&plant.variables[id], plant.recording_of(id).is_some());
    let access = |writable: bool| {
        (READABLE | if is_recorded { HISTORY_READABLE } else { 0 } | if writable { WRITABLE } else { 0 }).into()
    };
    let dimensions = variable.ty.dimensions();
    Ok(match attribute {
        AttributeId::DataType => variant::data_type(&variable.ty).into(),
        AttributeId::ValueRank if dimensions.is_empty() => SCALAR_RANK.into(),
        AttributeId::ValueRank => (dimensions.len() as i32).into(),
        AttributeId::ArrayDimensions if dimensions.is_empty() => Variant::Empty,
        AttributeId::ArrayDimensions => dimensions.into(),
        AttributeId::AccessLevel => access(variable.details.writable),
        AttributeId::UserAccessLevel => access(variable.details.writable && may_write),
        AttributeId::MinimumSamplingInterval => (plant.program.shortest_period().0 as f64 / 1e6).into(),
        AttributeId::Historizing => is_recorded.into(),
        _ => return Err(StatusCode::BadAttributeIdInvalid),
    })
}

fn property_attribute(variable: &Variable, property: Property, attribute: AttributeId) -> Result<Variant, StatusCode> {
    let (data_type, rank) = match property {
        Property::Units => (DataTypeId::EUInformation, SCALAR_RANK),
        Property::Range => (DataTypeId::Range, SCALAR_RANK),
        Property::EnumValues => (DataTypeId::EnumValueType, 1),
    };
    Ok(match attribute {
        AttributeId::Value => property_value(variable, property),
        AttributeId::DataType => NodeId::from(data_type).into(),
        AttributeId::ValueRank => rank.into(),
        AttributeId::ArrayDimensions => Variant::Empty,
        AttributeId::AccessLevel | AttributeId::UserAccessLevel => READABLE.into(),
        AttributeId::MinimumSamplingInterval => 0.0_f64.into(),
        AttributeId::Historizing => false.into(),
        _ => return Err(StatusCode::BadAttributeIdInvalid),
    })
}

fn property_value(variable: &Variable, property: Property) -> Variant {
    let details = &variable.details;
    match (property, variable.ty.innermost()) {
        (Property::Range, &Type::Scalar(scalar)) => {
            // An end that the config leaves open is the type's own.
            let (least, most) = match scalar {
                Scalar::Real => (f32::MIN.into(), f32::MAX.into()),
                Scalar::Lreal => (f64::MIN, f64::MAX),
                _ => [scalar.range().start(), scalar.range().end()]
                    .map(|end| variant::number(scalar, *end as u64).to_f64())
                    .into(),
            };
            let limit = |word: Option<u64>, open| word.map_or(open, |word| variant::number(scalar, word).to_f64());
            ExtensionObject::from_message(Range { low: limit(details.min, least), high: limit(details.max, most) })
                .into()
        }
        (Property::EnumValues, Type::Enum(members)) => {
            let member = |(name, value): &(String, i32)| {
                let member = EnumValueType {
                    value: (*value).into(),
                    display_name: name.as_str().into(),
                    description: LocalizedText::null(),
                };
                ExtensionObject::from_message(member)
            };
            members.members.iter().map(member).collect::<Vec<_>>().into()
        }
        _ => ExtensionObject::from_message(units::information(details.unit.as_deref().unwrap_or_default())).into(),
    }
}

/// The variable that `request` is for, if it is one that a write could be for.
pub fn write_target(plant: &Plant, request: &ParsedWriteValue) -> Result<VariableId, StatusCode> {
    match Node::find(plant, &request.node_id).ok_or(StatusCode::BadNodeIdUnknown)? {
        Node::Variable(id) if request.attribute_id == AttributeId::Value && plant.variables[id].is_leaf() => Ok(id),
        _ => Err(StatusCode::BadNotWritable),
    }
}

/// Timestamps are ignored. A status that is not good is refused, or a doubtful value would be shown as good.
pub fn write(whole: Part, request: &ParsedWriteValue) -> Result<Write, StatusCode> {
    if !request.value.status().is_good() {
        return Err(StatusCode::BadWriteNotSupported);
    }
    let (first, last) = match request.index_range {
        NumericRange::None => (0, None),
        NumericRange::Index(index) => (index, Some(index)),
        NumericRange::Range(first, last) => (first, Some(last)),
        NumericRange::MultipleRanges(_) => return Err(StatusCode::BadWriteNotSupported),
    };
    let part = match (last, &whole.ty) {
        (None, _) => whole,
        (Some(last), Type::Array(array)) if first <= last && last < array.len && whole.ty.dimensions().len() == 1 => {
            Part {
                id: whole.id,
                slot: whole.slot + first * array.element.slots(),
                ty: Type::array(array.lower + first as i32, last - first + 1, array.element.clone()),
            }
        }
        _ => return Err(StatusCode::BadIndexRangeNoData),
    };
    let words = variant::decode_exact(&part.ty, request.value.value.as_ref().unwrap_or(&Variant::Empty))?;
    Ok(Write::new(part, words))
}
