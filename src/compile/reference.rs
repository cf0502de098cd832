//! What the library says about itself: the source of `gateway blocks` and of the reference in the docs.

use serde::Serialize;

use super::check::catalogue::{Catalogue, Found, Realm};
use crate::config::{Composite, VariableConfig};
use crate::library::{self, BlockType, Builtin, Function, bcd, conversion};
use crate::source::diagnostic::Report;
use crate::st::tree::{Declaration, Section, Unit};
use crate::value::format::Literal;
use crate::value::{Role, Type};

#[derive(Clone, Serialize)]
pub struct Entry {
    pub name: String,
    /// Markdown; the first paragraph sums it up.
    pub doc: String,
    pub pins: Vec<PinEntry>,
    /// For a function, each way to call it.
    pub signatures: Vec<String>,
}

#[derive(Clone, Default, Serialize)]
pub struct PinEntry {
    pub name: String,
    pub aliases: Vec<String>,
    pub direction: &'static str,
    pub r#type: String,
    /// Empty for the zero of its type.
    pub default: String,
    pub doc: String,
}

impl Entry {
    pub fn summary(&self) -> String {
        let paragraph = self.doc.split("\n\n").next().unwrap_or_default().replace('\n', " ");
        paragraph.split_inclusive(". ").next().unwrap_or_default().trim().to_owned()
    }
}

/// Each family's name and members.
pub fn families(catalogue: &Catalogue, report: &Report) -> Vec<(&'static str, Vec<Entry>)> {
    let builtin = |member: &Builtin| describe(&Found::Builtin(member.clone()), report);
    let mut families: Vec<_> =
        library::FAMILIES.iter().map(|family| (family.name, family.members.iter().map(builtin).collect())).collect();
    let conversions = Entry {
        name: "X_TO_Y".into(),
        doc: conversion::DOC.into(),
        pins: Vec::new(),
        signatures: vec!["X_TO_Y(IN: X): Y".into(), "TO_Y(IN: ANY_ELEMENTARY): Y".into()],
    };
    let signatures = bcd::SIGNATURES.map(String::from).into();
    let bcd = Entry { name: "BCD_TO_Y".into(), doc: bcd::DOC.into(), pins: Vec::new(), signatures };
    families.push(("Conversions", vec![conversions, bcd]));
    let definitions = catalogue.definitions;
    for (family, defined, realm) in
        [("Plant", &definitions.standard, Realm::Standard), ("Your own", &definitions.user, Realm::User)]
    {
        families.push((
            family,
            defined.keys().filter_map(|name| Some(describe(&catalogue.find(name, realm)?, report))).collect(),
        ));
    }
    families.retain(|(_, members): &(_, Vec<Entry>)| !members.is_empty());
    families
}

pub fn describe(found: &Found, report: &Report) -> Entry {
    match found {
        Found::Builtin(Builtin::Block(block)) => builtin_block(block),
        Found::Builtin(Builtin::Function(function)) => builtin_function(function),
        Found::Unit(unit, _) => code_block(unit, report),
        Found::Composite(composite, _) => composite_block(composite, report),
    }
}

fn direction(role: Role) -> &'static str {
    match role {
        Role::Input => "in",
        Role::InOut => "in-out",
        _ => "out",
    }
}

fn builtin_block(block: &BlockType) -> Entry {
    let pins = block.layout.fields.iter().zip(&block.pins).map(|(field, notes)| PinEntry {
        name: field.name.clone(),
        aliases: notes.aliases.iter().map(|alias| (*alias).to_owned()).collect(),
        direction: direction(field.role),
        r#type: field.ty.to_string(),
        default: match (&field.ty, field.of(&block.layout.initial)) {
            (Type::Scalar(scalar), &[word @ 1..=u64::MAX]) if field.role == Role::Input => {
                Literal(*scalar, word).to_string()
            }
            _ => String::new(),
        },
        doc: notes.doc.trim().to_owned(),
    });
    let doc = block.doc.lines().map(|line| line.strip_prefix(' ').unwrap_or(line)).collect::<Vec<_>>().join("\n");
    Entry { name: block.layout.name.clone(), doc, pins: pins.collect(), signatures: Vec::new() }
}

fn builtin_function(function: &Function) -> Entry {
    let signatures = function.forms.iter().map(|form| {
        let inputs = function.inputs.iter().zip(form.operand_names()).map(|(name, ty)| format!("{name}: {ty}"));
        let inputs: Vec<String> = inputs.chain(form.is_extensible().then(|| "…".to_owned())).collect();
        format!("{}({}): {}", function.name, inputs.join(", "), form.type_name(&form.result))
    });
    let alias = function
        .output_alias
        .map_or(String::new(), |alias| format!("\n\nWired as a block, its OUT is also called {alias}."));
    Entry {
        name: function.name.clone(),
        doc: format!("{}{alias}", function.doc),
        pins: Vec::new(),
        signatures: signatures.collect(),
    }
}

fn composite_block(composite: &Composite, report: &Report) -> Entry {
    let pin = |pin: &VariableConfig, role| PinEntry {
        name: pin.name.value.clone(),
        direction: direction(role),
        r#type: pin.ty.as_ref().map_or("", |ty| report.text(ty.span)).to_owned(),
        default: pin.init.as_ref().filter(|_| role == Role::Input).map_or("", |init| report.text(init.span)).to_owned(),
        doc: pin.description.clone().unwrap_or_default(),
        ..PinEntry::default()
    };
    let pins = composite
        .inputs
        .iter()
        .map(|input| pin(input, Role::Input))
        .chain(composite.outputs.iter().map(|output| pin(output, Role::Output)));
    let doc = composite.description.as_deref().unwrap_or_default().trim().to_owned();
    Entry { name: composite.name.value.clone(), doc, pins: pins.collect(), signatures: Vec::new() }
}

fn code_block(unit: &Unit, report: &Report) -> Entry {
    let pin = |variable: &Declaration| {
        let roles = [(Section::Input, Role::Input), (Section::InOut, Role::InOut), (Section::Output, Role::Output)];
        Some(PinEntry {
            name: variable.name.value.clone(),
            direction: direction(roles.into_iter().find(|(section, _)| *section == variable.section)?.1),
            r#type: report.text(variable.ty.span).to_owned(),
            default: variable.init.as_ref().map_or("", |init| report.text(init.span)).to_owned(),
            doc: variable.doc.clone(),
            ..PinEntry::default()
        })
    };
    let result = unit.result.as_ref().map(|ty| PinEntry {
        name: "OUT".into(),
        direction: "out",
        r#type: report.text(ty.span).to_owned(),
        ..PinEntry::default()
    });
    Entry {
        name: unit.name.value.clone(),
        doc: unit.doc.clone(),
        pins: unit.variables.iter().filter_map(pin).chain(result).collect(),
        signatures: Vec::new(),
    }
}
