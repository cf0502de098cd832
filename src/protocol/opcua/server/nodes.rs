//! The nodes. None of the plant's is stored: each is worked out from its id when a client asks.

use std::borrow::Cow;

use ::opcua::types::{
    Identifier, NodeClass, NodeId, ObjectId, ObjectTypeId, QualifiedName, ReferenceTypeId, VariableTypeId,
};

use super::events::conditions::{self, Member};
use super::standard::{NAMESPACE, Standard};
use crate::plant::{GroupKind, Plant, Variable, VariableId};
use crate::st::Location;
use crate::value::{NameRef, Type};

/// Between a variable's name and its property's, and an alarm's and its members'. No variable's name contains it.
const PROPERTY_MARK: char = '/';

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    Standard(&'static Standard),
    /// An index into the plant's groups.
    Group(u32),
    /// An object if it is a struct.
    Variable(VariableId),
    Property(VariableId, Property),
    /// Of the alarm with this index, whose own node is a group.
    Member(u32, Member),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Property {
    Units,
    Range,
    EnumValues,
}

impl Property {
    pub const ALL: [Property; 3] = [Property::Units, Property::Range, Property::EnumValues];

    pub fn name(self) -> &'static str {
        match self {
            Property::Units => "EngineeringUnits",
            Property::Range => "EURange",
            Property::EnumValues => "EnumValues",
        }
    }

    pub fn is_on(self, variable: &Variable) -> bool {
        let details = &variable.details;
        variable.is_leaf()
            && match self {
                Property::Units => details.unit.is_some(),
                Property::Range => details.min.or(details.max).is_some(),
                Property::EnumValues => matches!(variable.ty.innermost(), Type::Enum(_)),
            }
    }
}

/// The name of the parent of `name`, if it has one, and the name that it goes by there.
pub fn split(name: &str) -> (Option<&str>, &str) {
    match name.rfind(['.', '[']).filter(|_| !Location::is_one(name)) {
        Some(at) => (Some(&name[..at]), name[at..].trim_start_matches('.')),
        None => (None, name),
    }
}

impl Node {
    pub fn named(plant: &Plant, name: &str) -> Option<Node> {
        let group = || plant.groups.get_index_of(&NameRef(name)).map(|index| Node::Group(index as u32));
        plant.variables.find(name).map(Node::Variable).or_else(group)
    }

    pub fn find(plant: &Plant, id: &NodeId) -> Option<Node> {
        let (NAMESPACE, Identifier::String(name)) = (id.namespace, &id.identifier) else {
            return Standard::find(id).map(Node::Standard);
        };
        let Some((owner, property)) = name.as_ref().split_once(PROPERTY_MARK) else {
            return Node::named(plant, name.as_ref());
        };
        if let Some(alarm) = plant.alarms.find(owner) {
            let member = conditions::find(property.split(PROPERTY_MARK))?;
            return conditions::has(&plant.alarms[alarm], member).then_some(Node::Member(alarm as u32, member));
        }
        let owner = plant.variables.find(owner)?;
        let property =
            Property::ALL.into_iter().find(|known| known.name() == property && known.is_on(&plant.variables[owner]))?;
        Some(Node::Property(owner, property))
    }

    /// The index of the alarm that it is.
    pub fn alarm(self, plant: &Plant) -> Option<usize> {
        let Node::Group(index) = self else { return None };
        plant.alarms.find(&self.name(plant)).filter(|_| plant.groups[index as usize].kind == GroupKind::Alarm)
    }

    /// What an alarm has from its type, or the parts of one such member.
    pub fn members(self, plant: &Plant) -> Vec<Node> {
        let (alarm, owner) = match (self, self.alarm(plant)) {
            (Node::Member(alarm, owner), _) => (alarm as usize, Some(owner)),
            (_, Some(alarm)) => (alarm, None),
            _ => return Vec::new(),
        };
        let members = conditions::members(owner).filter(|member| conditions::has(&plant.alarms[alarm], member));
        members.map(|member| Node::Member(alarm as u32, member)).collect()
    }

    /// For a property, its variable's; for a member, its alarm's.
    pub fn name(self, plant: &Plant) -> Cow<'_, str> {
        match self {
            Node::Standard(node) => node.name.into(),
            Node::Group(index) => plant.groups.get_index(index as usize).map_or("", |(name, _)| name).into(),
            Node::Member(alarm, _) => plant.alarms[alarm as usize].name.as_str().into(),
            Node::Variable(id) | Node::Property(id, _) => plant.variables.name(id),
        }
    }

    pub fn id(self, plant: &Plant) -> NodeId {
        match self {
            Node::Standard(node) => NodeId::new(0, node.id),
            Node::Property(_, property) => {
                NodeId::new(NAMESPACE, format!("{}{PROPERTY_MARK}{}", self.name(plant), property.name()))
            }
            Node::Member(_, member) => {
                NodeId::new(NAMESPACE, format!("{}{}", self.name(plant), conditions::path(member)))
            }
            _ => NodeId::new(NAMESPACE, self.name(plant).into_owned()),
        }
    }

    pub fn standard(id: u32) -> Option<Node> {
        Standard::get(id).map(Node::Standard)
    }

    /// With the type of the reference from there.
    pub fn parent(self, plant: &Plant) -> Option<(Node, u32)> {
        let (parent, reference) = match self {
            Node::Standard(node) => return Some((Node::standard(node.parent)?, node.reference)),
            Node::Member(alarm, member) => {
                let owner = conditions::owner(member).map(|owner| Node::Member(alarm, owner));
                return Some((owner.or_else(|| Node::named(plant, &self.name(plant)))?, member.reference));
            }
            Node::Property(owner, _) => (Node::Variable(owner), ReferenceTypeId::HasProperty),
            _ => match split(&self.name(plant)).0.and_then(|name| Node::named(plant, name)) {
                Some(parent) if parent.is_folder(plant) => (parent, ReferenceTypeId::Organizes),
                Some(parent) => (parent, ReferenceTypeId::HasComponent),
                None => (Node::standard(ObjectId::ObjectsFolder as u32)?, ReferenceTypeId::Organizes),
            },
        };
        Some((parent, reference as u32))
    }

    /// The variable, if this is one that has a value.
    pub fn leaf(self, plant: &Plant) -> Option<VariableId> {
        if let Node::Variable(id) = self { Some(id).filter(|id| plant.variables[*id].is_leaf()) } else { None }
    }

    pub fn is_folder(self, plant: &Plant) -> bool {
        matches!(self, Node::Group(index) if !matches!(plant.groups[index as usize].kind, GroupKind::Block(_) | GroupKind::Alarm))
    }

    pub fn class(self, plant: &Plant) -> NodeClass {
        match self {
            Node::Standard(node) | Node::Member(_, node) => node.class(),
            Node::Variable(id) if plant.variables[id].is_leaf() => NodeClass::Variable,
            Node::Property(..) => NodeClass::Variable,
            _ => NodeClass::Object,
        }
    }

    pub fn browse_name(self, plant: &Plant) -> QualifiedName {
        match self {
            Node::Standard(node) | Node::Member(_, node) => QualifiedName::new(0, node.name),
            Node::Property(_, property) => QualifiedName::new(0, property.name()),
            _ => QualifiedName::new(NAMESPACE, split(&self.name(plant)).1),
        }
    }

    /// The id of its type definition; 0 if it has none.
    pub fn definition(self, plant: &Plant) -> u32 {
        match self {
            Node::Standard(node) | Node::Member(_, node) => node.definition,
            Node::Property(..) => VariableTypeId::PropertyType as u32,
            Node::Variable(id) if plant.variables[id].is_leaf() => {
                let variable = &plant.variables[id];
                let is_number = variable.ty.innermost().scalar().is_some_and(|scalar| scalar.is_numeric());
                match (Property::Range.is_on(variable), Property::Units.is_on(variable)) {
                    (true, _) if is_number => VariableTypeId::AnalogItemType as u32,
                    (_, true) if is_number => VariableTypeId::AnalogUnitType as u32,
                    _ => VariableTypeId::BaseDataVariableType as u32,
                }
            }
            _ if self.is_folder(plant) => ObjectTypeId::FolderType as u32,
            _ => self
                .alarm(plant)
                .map_or(ObjectTypeId::BaseObjectType as u32, |alarm| conditions::type_of(&plant.alarms[alarm])),
        }
    }
}
