//! Reads a node's attributes.

use ::opcua::types::{
    AttributeId, DataTypeId, EnumValueType, ExtensionObject, LocalizedText, NodeClass, NodeId, ObjectId, QualifiedName,
    Range, StatusCode, UAString, Variant,
};

use super::changes::Extent;
use super::events::Condition;
use super::index_range::IndexRange;
use super::nodes::{Node, Property};
use super::standard::Standard;
use super::state::{Call, View};
use super::wire::{Outcome, Reader, Sample, Writer};
use super::{limits, methods, server_object, units};
use crate::config::Role;
use crate::plant::{Plant, Variable, VariableId};
use crate::protocol::opcua::variant;
use crate::value::Scalar;
use crate::value::Type;

const READABLE: u8 = 1;
const WRITABLE: u8 = 2;
const HISTORY_READABLE: u8 = 4;
const SCALAR_RANK: i32 = -1;

/// A ReadValueId.
#[derive(Clone)]
pub struct Target {
    pub id: NodeId,
    pub attribute: AttributeId,
    pub range: IndexRange,
}

impl Target {
    /// All events are the Server object's.
    pub fn is_of_events(&self) -> bool {
        self.attribute == AttributeId::EventNotifier && self.id == ObjectId::Server
    }

    /// The inner outcome is that of its own operation.
    pub fn read(reader: &mut Reader) -> Outcome<Outcome<Self>> {
        let (id, attribute, range): (NodeId, u32, UAString) = (reader.take()?, reader.take()?, reader.take()?);
        let encoding: QualifiedName = reader.take()?;
        Ok(AttributeId::from_u32(attribute).or(Err(StatusCode::BadAttributeIdInvalid)).and_then(|attribute| {
            match encoding.name.as_ref() {
                "" => {}
                _ if attribute != AttributeId::Value => return Err(StatusCode::BadDataEncodingInvalid),
                "Default Binary" => {}
                _ => return Err(StatusCode::BadDataEncodingUnsupported),
            }
            Ok(Self { id, attribute, range: IndexRange::parse(range.as_ref())? })
        }))
    }
}

pub fn read(call: &mut Call, reader: &mut Reader, writer: &mut Writer) -> Outcome {
    crate::failpoint::pass("opcua");
    // Every value is the latest.
    if reader.take::<f64>()? < 0.0 {
        return Err(StatusCode::BadMaxAgeInvalid);
    }
    let (timestamps, view) = (reader.timestamps()?, call.view());
    writer.results(reader.operations(limits::OPERATIONS, Target::read)?, |writer, target| {
        let sample = target.and_then(|target| view.sample(&target));
        writer.sample(&sample.unwrap_or_else(|status| Sample::failed(status, view.now.wall)), timestamps);
    })
}

impl View<'_> {
    pub fn sample(&self, target: &Target) -> Outcome<Sample> {
        let (plant, changes) = (self.plant(), &self.state.changes);
        let node = Node::find(plant, &target.id).ok_or(StatusCode::BadNodeIdUnknown)?;
        if self.session.is_denied && !server_object::is_public(node) {
            return Err(StatusCode::BadUserAccessDenied);
        }
        let (value, source_time) = match (target.attribute, node) {
            (AttributeId::Value, Node::Variable(id)) if plant.variables[id].is_leaf() => {
                let sample = self.variable(id, changes.changed_at(Extent::of(&plant.variables[id])));
                return Ok(target.range.apply(Sample { server_time: self.now.wall, ..sample }));
            }
            (AttributeId::Value, Node::Property(id, property)) => {
                (property_value(&plant.variables[id], property), changes.plant_time)
            }
            (AttributeId::Value, Node::Standard(node)) if node.class() == NodeClass::Variable => {
                server_object::value(self, node)
            }
            (AttributeId::Value, Node::Member(_, member)) if member.name == "InputArguments" => {
                (methods::arguments(member), changes.plant_time)
            }
            (AttributeId::Value, Node::Member(alarm, member)) if member.class() == NodeClass::Variable => {
                let condition = Condition::current(&changes.image, alarm as usize, self.now.wall);
                (condition.field(member), condition.state.time.max(changes.plant_time))
            }
            (attribute, _) => (self.attribute(node, attribute)?, Sample::NO_TIME),
        };
        Ok(target.range.apply(Sample { value, status: StatusCode::Good, source_time, server_time: self.now.wall }))
    }

    /// A bad value is null, as the specification requires.
    #[inline]
    pub fn variable(&self, id: VariableId, changed_at: i64) -> Sample {
        let changes = &self.state.changes;
        let reading = changes.image.snapshot().read_variable(id);
        let is_bad = reading.quality.is_bad();
        Sample {
            value: if is_bad { Variant::Empty } else { variant::encode(reading.ty, reading.words) },
            status: variant::status(&reading),
            source_time: changes.source_time(id, changed_at, is_bad),
            server_time: changes.time,
        }
    }

    fn attribute(&self, node: Node, attribute: AttributeId) -> Outcome<Variant> {
        let (plant, class) = (self.plant(), node.class(self.plant()));
        Ok(match (attribute, node) {
            (AttributeId::NodeId, _) => node.id(plant).into(),
            (AttributeId::NodeClass, _) => (class as i32).into(),
            (AttributeId::BrowseName, _) => node.browse_name(plant).into(),
            (AttributeId::DisplayName, _) => LocalizedText::from(node.browse_name(plant).name.as_ref()).into(),
            (AttributeId::Description, _) => {
                description(plant, node).map_or(LocalizedText::null(), LocalizedText::from).into()
            }
            (AttributeId::WriteMask | AttributeId::UserWriteMask, _) => 0_u32.into(),
            (AttributeId::EventNotifier, _) if class == NodeClass::Object => {
                u8::from(node.id(plant) == ObjectId::Server).into()
            }
            (_, Node::Variable(id)) if class == NodeClass::Variable => {
                variable_attribute(plant, id, attribute, self.role() >= Role::Operator)?
            }
            (_, Node::Property(_, Property::Units)) => {
                read_only(DataTypeId::EUInformation as u32, SCALAR_RANK, attribute)?
            }
            (_, Node::Property(_, Property::Range)) => read_only(DataTypeId::Range as u32, SCALAR_RANK, attribute)?,
            (_, Node::Property(_, Property::EnumValues)) => read_only(DataTypeId::EnumValueType as u32, 1, attribute)?,
            (_, Node::Standard(node) | Node::Member(_, node)) => standard_attribute(node, attribute, self.role())?,
            _ => return Err(StatusCode::BadAttributeIdInvalid),
        })
    }
}

fn standard_attribute(node: &Standard, attribute: AttributeId, role: Role) -> Outcome<Variant> {
    use NodeClass::{DataType, Method, ObjectType, ReferenceType, Variable, VariableType};
    Ok(match (attribute, node.class()) {
        (_, Variable)
        | (AttributeId::DataType | AttributeId::ValueRank | AttributeId::ArrayDimensions, VariableType) => {
            read_only(node.data_type, node.rank, attribute)?
        }
        (AttributeId::IsAbstract, ObjectType | VariableType | ReferenceType | DataType) => node.is_abstract.into(),
        (AttributeId::DataTypeDefinition, DataType) => node.fields().ok_or(StatusCode::BadAttributeIdInvalid)?.into(),
        (AttributeId::Symmetric, ReferenceType) => node.inverse_name.is_empty().into(),
        (AttributeId::InverseName, ReferenceType) => LocalizedText::from(node.inverse_name).into(),
        (AttributeId::Executable, Method) => methods::role_for(node).is_some().into(),
        (AttributeId::UserExecutable, Method) => methods::role_for(node).is_some_and(|needed| role >= needed).into(),
        _ => return Err(StatusCode::BadAttributeIdInvalid),
    })
}

fn read_only(data_type: u32, rank: i32, attribute: AttributeId) -> Outcome<Variant> {
    Ok(match attribute {
        AttributeId::DataType => NodeId::new(0, data_type).into(),
        AttributeId::ValueRank => rank.into(),
        AttributeId::ArrayDimensions if rank > 0 => vec![0_u32; rank as usize].into(),
        AttributeId::ArrayDimensions => Variant::Empty,
        AttributeId::AccessLevel | AttributeId::UserAccessLevel => READABLE.into(),
        AttributeId::MinimumSamplingInterval => 0.0_f64.into(),
        AttributeId::Historizing => false.into(),
        _ => return Err(StatusCode::BadAttributeIdInvalid),
    })
}

fn description(plant: &Plant, node: Node) -> Option<&str> {
    match node {
        Node::Group(index) => plant.groups[index as usize].description.as_deref(),
        Node::Variable(id) => plant.variables[id].details.description.as_deref(),
        Node::Standard(_) | Node::Property(..) | Node::Member(..) => None,
    }
}

fn variable_attribute(plant: &Plant, id: VariableId, attribute: AttributeId, may_write: bool) -> Outcome<Variant> {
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

fn property_value(variable: &Variable, property: Property) -> Variant {
    let details = &variable.details;
    match (property, variable.ty.innermost()) {
        (Property::Range, _) => range(variable).map(ExtensionObject::from_message).into(),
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

/// Its EURange, if it has one. An end that the config leaves open is the type's own.
pub fn range(variable: &Variable) -> Option<Range> {
    let scalar = variable.ty.innermost().scalar().filter(|_| Property::Range.is_on(variable))?;
    let (least, most) = match scalar {
        Scalar::Real => (f32::MIN.into(), f32::MAX.into()),
        Scalar::Lreal => (f64::MIN, f64::MAX),
        _ => [scalar.range().start(), scalar.range().end()]
            .map(|end| variant::number(scalar, *end as u64).to_f64())
            .into(),
    };
    let limit = |word: Option<u64>, open| word.map_or(open, |word| variant::number(scalar, word).to_f64());
    Some(Range { low: limit(variable.details.min, least), high: limit(variable.details.max, most) })
}
