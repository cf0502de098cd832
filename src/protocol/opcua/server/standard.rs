//! The part of namespace 0 that clients need in order to browse the server and resolve its types (OPC 10000-5).

use std::sync::LazyLock;

use ::opcua::types::{
    EnumDefinition, EnumField, ExtensionObject, Identifier, NodeClass, NodeId, ReferenceTypeId, StructureDefinition,
    StructureField,
};

/// The plant's, which follows this one and the server's own.
pub const NAMESPACE: u16 = 2;

/// Its fields that are ids are 0 where it has none.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Standard {
    pub id: u32,
    class: &'static str,
    pub name: &'static str,
    pub parent: u32,
    /// From its parent.
    pub reference: u32,
    pub definition: u32,
    pub modelling_rule: u32,
    pub data_type: u32,
    pub rank: i32,
    pub is_abstract: bool,
    pub inverse_name: &'static str,
}

/// In the order of their ids.
pub static NODES: LazyLock<Vec<Standard>> =
    LazyLock::new(|| include_str!("standard.csv").lines().skip(1).map(Standard::parse).collect());

impl Standard {
    fn parse(line: &'static str) -> Self {
        let field = |index| line.split(',').nth(index).unwrap_or_default();
        let id = |index| field(index).parse().unwrap_or(0);
        Self {
            id: id(0),
            class: field(1),
            name: field(2),
            parent: id(3),
            reference: id(4),
            definition: id(5),
            modelling_rule: id(6),
            data_type: id(7),
            rank: field(8).parse().unwrap_or(-1),
            is_abstract: !field(9).is_empty(),
            inverse_name: field(10),
        }
    }

    pub fn get(id: u32) -> Option<&'static Self> {
        NODES.binary_search_by_key(&id, |node| node.id).ok().map(|index| &NODES[index])
    }

    pub fn find(id: &NodeId) -> Option<&'static Self> {
        if let (0, Identifier::Numeric(number)) = (id.namespace, &id.identifier) { Self::get(*number) } else { None }
    }

    pub fn class(&self) -> NodeClass {
        match self.class {
            "Object" => NodeClass::Object,
            "Variable" => NodeClass::Variable,
            "Method" => NodeClass::Method,
            "ObjectType" => NodeClass::ObjectType,
            "VariableType" => NodeClass::VariableType,
            "ReferenceType" => NodeClass::ReferenceType,
            _ => NodeClass::DataType,
        }
    }

    /// The DataTypeDefinition of a structure or an enumeration.
    pub fn fields(&self) -> Option<ExtensionObject> {
        let mut rows = include_str!("definitions.csv").lines().map(|line| line.split(','));
        let mut row = rows.find_map(|mut row| (row.next()?.parse() == Ok(self.id)).then_some(row))?;
        let (encoding, fields) = (row.next()?.parse::<u32>(), row.next()?.split(' ').map(|field| field.split(':')));
        let number = |text: Option<&str>| text.and_then(|text| text.parse::<i32>().ok()).unwrap_or(0);
        let fields =
            fields.map(|mut parts| (parts.next().unwrap_or_default(), number(parts.next()), number(parts.next())));
        let Ok(encoding) = encoding else {
            let member = |(name, value, _): (&str, i32, _)| EnumField {
                value: value.into(),
                display_name: name.into(),
                name: name.into(),
                ..Default::default()
            };
            return Some(ExtensionObject::from_message(EnumDefinition { fields: Some(fields.map(member).collect()) }));
        };
        let field = |(name, ty, value_rank): (&str, i32, i32)| StructureField {
            name: name.into(),
            data_type: NodeId::new(0, ty as u32),
            value_rank,
            ..Default::default()
        };
        Some(ExtensionObject::from_message(StructureDefinition {
            default_encoding_id: NodeId::new(0, encoding),
            base_data_type: NodeId::new(0, self.parent),
            fields: Some(fields.map(field).collect()),
            ..Default::default()
        }))
    }

    /// Whether the type `id` is `ancestor`, or derives from it.
    pub fn is_a(id: u32, ancestor: u32) -> bool {
        let subtype = || Self::get(id).filter(|node| node.reference == ReferenceTypeId::HasSubtype as u32);
        id == ancestor || subtype().is_some_and(|node| Self::is_a(node.parent, ancestor))
    }
}
