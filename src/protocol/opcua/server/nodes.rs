//! The plant's nodes. None is stored: each is worked out from its id when a client asks.

use std::borrow::Cow;

use ::opcua::server::node_manager::NodeMetadata;
use ::opcua::types::{Identifier, NodeClass, NodeId, ObjectTypeId, QualifiedName, VariableTypeId};

use crate::plant::{GroupKind, Plant, Variable, VariableId};
use crate::value::{NameRef, Type};

pub const NAMESPACE: u16 = 2;
/// Between a variable's name and its property's. No variable's name contains it.
const PROPERTY_MARK: char = '/';

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    /// An index into the plant's groups.
    Group(u32),
    /// An object if it is a struct.
    Variable(VariableId),
    Property(VariableId, Property),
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
    match name.rfind(['.', '[']) {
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
        let (NAMESPACE, Identifier::String(name)) = (id.namespace, &id.identifier) else { return None };
        let Some((owner, property)) = name.as_ref().split_once(PROPERTY_MARK) else {
            return Node::named(plant, name.as_ref());
        };
        let owner = plant.variables.find(owner)?;
        let property =
            Property::ALL.into_iter().find(|known| known.name() == property && known.is_on(&plant.variables[owner]))?;
        Some(Node::Property(owner, property))
    }

    /// For a property, its variable's.
    pub fn name(self, plant: &Plant) -> Cow<'_, str> {
        match self {
            Node::Group(index) => plant.groups.get_index(index as usize).map_or("", |(name, _)| name).into(),
            Node::Variable(id) | Node::Property(id, _) => plant.variables.name(id),
        }
    }

    pub fn id(self, plant: &Plant) -> NodeId {
        match self {
            Node::Property(_, property) => {
                NodeId::new(NAMESPACE, format!("{}{PROPERTY_MARK}{}", self.name(plant), property.name()))
            }
            _ => NodeId::new(NAMESPACE, self.name(plant).into_owned()),
        }
    }

    /// `None` for one that stands directly under Objects.
    pub fn parent(self, plant: &Plant) -> Option<Node> {
        match self {
            Node::Property(owner, _) => Some(Node::Variable(owner)),
            _ => Node::named(plant, split(&self.name(plant)).0?),
        }
    }

    pub fn is_folder(self, plant: &Plant) -> bool {
        matches!(self, Node::Group(index) if !matches!(plant.groups[index as usize].kind, GroupKind::Block(_)))
    }

    pub fn class(self, plant: &Plant) -> NodeClass {
        match self {
            Node::Variable(id) if plant.variables[id].is_leaf() => NodeClass::Variable,
            Node::Property(..) => NodeClass::Variable,
            _ => NodeClass::Object,
        }
    }

    pub fn browse_name(self, plant: &Plant) -> QualifiedName {
        match self {
            Node::Property(_, property) => QualifiedName::new(0, property.name()),
            _ => QualifiedName::new(NAMESPACE, split(&self.name(plant)).1),
        }
    }

    /// The id and the browse name of its type definition.
    pub fn definition(self, plant: &Plant) -> (NodeId, &'static str) {
        match self {
            Node::Property(..) => (VariableTypeId::PropertyType.into(), "PropertyType"),
            Node::Variable(id) if plant.variables[id].is_leaf() => {
                let variable = &plant.variables[id];
                let is_number = variable.ty.innermost().scalar().is_some_and(|scalar| scalar.is_numeric());
                match (Property::Range.is_on(variable), Property::Units.is_on(variable)) {
                    (true, _) if is_number => (VariableTypeId::AnalogItemType.into(), "AnalogItemType"),
                    (_, true) if is_number => (VariableTypeId::AnalogUnitType.into(), "AnalogUnitType"),
                    _ => (VariableTypeId::BaseDataVariableType.into(), "BaseDataVariableType"),
                }
            }
            _ if self.is_folder(plant) => (ObjectTypeId::FolderType.into(), "FolderType"),
            _ => (ObjectTypeId::BaseObjectType.into(), "BaseObjectType"),
        }
    }

    pub fn metadata(self, plant: &Plant) -> NodeMetadata {
        let browse_name = self.browse_name(plant);
        NodeMetadata {
            node_id: self.id(plant).into(),
            type_definition: self.definition(plant).0.into(),
            display_name: browse_name.name.as_ref().into(),
            browse_name,
            node_class: self.class(plant),
        }
    }
}
