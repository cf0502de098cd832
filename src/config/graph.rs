//! `variables:` and `blocks:`.

use super::expand::FOR;
use super::groups::GROUP;
use super::node::{Entry, Node, Plain};
use super::section::{Key, Section, Shape};
use super::state::{HISTORY, HistoryConfig};
use super::wire::Wire;
use crate::source::diagnostic::{Located, Report, Span};
use crate::st::tree::{TypeKind, TypeSyntax};

#[derive(Clone, Default)]
pub struct Graph {
    pub variables: Vec<VariableConfig>,
    pub blocks: Vec<BlockConfig>,
}

#[derive(Clone)]
pub struct VariableConfig {
    pub name: Located<String>,
    pub ty: Option<TypeSyntax>,
    pub init: Option<Box<Plain>>,
    pub from: Option<Wire>,
    pub writable: Option<Span>,
    pub momentary: Option<Span>,
    pub min: Option<Box<Plain>>,
    pub max: Option<Box<Plain>>,
    pub history: Option<HistoryConfig>,
    pub unit: Option<String>,
    pub description: Option<String>,
    pub task: Option<Located<String>>,
    pub retain: bool,
}

#[derive(Clone)]
pub struct BlockConfig {
    pub name: Located<String>,
    pub ty: Option<Located<String>>,
    pub inputs: Vec<(Located<String>, Wire)>,
    /// Inputs that are given a map with `init`. Only the pin's type says whether that is a struct.
    pub tunable: Vec<Entry>,
    pub description: Option<String>,
    pub task: Option<Located<String>>,
    pub retain: bool,
}

pub const VARIABLES: Key = Key("variables", Shape::Named(&Shape::Section(VARIABLE_KEYS)), "Named values.");
pub const BLOCKS: Key = Key("blocks", Shape::Named(&Shape::Block(BLOCK_KEYS)), "Instances of blocks and functions.");

pub const TYPE: Key = Key("type", Shape::DataType, "Such as BOOL, REAL, STRING[20] or ARRAY[1..4] OF INT.");
pub const INIT: Key = Key("init", Shape::Any, "The value at the start: a plain value, or a list or map.");
pub const FROM: Key = Key("from", Shape::Any, "The wire that sets it in every scan.");
pub const WRITABLE: Key = Key("writable", Shape::Bool, "Clients may write it.");
pub const MIN: Key = Key("min", Shape::Any, "The least that a client may write; the low end of its OPC UA EURange.");
pub const MAX: Key = Key("max", Shape::Any, "The most that a client may write; the high end of its OPC UA EURange.");
pub const UNIT: Key = Key("unit", Shape::Text, "The engineering unit, such as °C.");
const TASK: Key = Key(
    "task",
    Shape::Text,
    "The task that it runs in. Default: main; for a wire that reads only from one task, that one.",
);
pub const DESCRIPTION: Key = Key("description", Shape::Text, "Shown to clients.");

const RETAIN: Key = Key("retain", Shape::Bool, "Its value, or a block's whole state, survives a restart.");

const MOMENTARY: Key =
    Key("momentary", Shape::Bool, "A push button: a BOOL that is FALSE again once every task has seen it TRUE.");

const VARIABLE_KEYS: &[Key] =
    &[TYPE, INIT, FROM, WRITABLE, MOMENTARY, RETAIN, HISTORY, MIN, MAX, UNIT, DESCRIPTION, TASK, GROUP, FOR];
const TUNABLE_KEYS: &[Key] = &[INIT, WRITABLE, MOMENTARY, RETAIN, HISTORY, MIN, MAX, UNIT, DESCRIPTION, TYPE];

const BLOCK_KEYS: &[Key] = &[
    Key("type", Shape::BlockType, "A block or function from the library."),
    Key(
        "inputs",
        Shape::Named(&Shape::Any),
        "A wire for each pin that is not to have its default, or a map with `init` for one that clients tune.",
    ),
    RETAIN,
    DESCRIPTION,
    TASK,
    GROUP,
    FOR,
];

impl Graph {
    pub fn read(section: &Section, report: &mut Report) -> Graph {
        Graph {
            variables: section
                .entries("variables", report)
                .iter()
                .filter_map(|e| VariableConfig::read(e, VARIABLE_KEYS, report))
                .collect(),
            blocks: section.entries("blocks", report).iter().filter_map(|e| BlockConfig::read(e, report)).collect(),
        }
    }
}

impl VariableConfig {
    /// `keys` says which of a variable's keys are allowed here.
    pub fn read(entry: &Entry, keys: &'static [Key], report: &mut Report) -> Option<Self> {
        Self::from_section(entry, &Section::read(&entry.value, keys, report), None, report)
    }

    /// The setting behind a tunable pin. Its type is the pin's, unless it is a function's.
    pub fn of_pin(entry: &Entry, report: &mut Report) -> Option<Self> {
        let section = Section::read(&entry.value, TUNABLE_KEYS, report);
        section.require("init", entry.key.span, report)?;
        // A pin may have the name of a keyword.
        let nameless = Entry { key: Located::new("pin".into(), entry.key.span), value: entry.value.clone() };
        let setting = Self::from_section(&nameless, &section, Some(""), report)?;
        Some(Self { name: entry.located_key(), ty: section.get("type").and(setting.ty), ..setting })
    }

    pub fn from_section(
        entry: &Entry,
        section: &Section,
        default_type: Option<&str>,
        report: &mut Report,
    ) -> Option<Self> {
        Some(Self {
            ty: match default_type.filter(|_| section.get("type").is_none()) {
                Some(name) => Some(TypeSyntax { kind: TypeKind::Named(name.to_owned()), span: entry.key.span }),
                None => section.require("type", entry.key.span, report).and_then(|ty| ty.type_syntax(report)),
            },
            init: section.plain("init").map(Box::new),
            from: section.get("from").map(|wire| Wire::read(wire, report)),
            writable: section.flag("writable", report),
            momentary: section.flag("momentary", report),
            min: section.plain("min").map(Box::new),
            max: section.plain("max").map(Box::new),
            history: HistoryConfig::read(section, report),
            unit: section.text("unit", report),
            description: section.text("description", report),
            task: section.located_text("task", report),
            retain: section.flag("retain", report).is_some(),
            name: entry.name(report)?,
        })
    }
}

impl BlockConfig {
    fn read(entry: &Entry, report: &mut Report) -> Option<Self> {
        let section = Section::read(&entry.value, BLOCK_KEYS, report);
        let ty = section.require("type", entry.key.span, report);
        let is_tunable = |wire: &Node| wire.get("init").or(wire.get("writable")).is_some();
        let (tunable, inputs): (Vec<_>, Vec<_>) =
            section.entries("inputs", report).iter().partition(|input| is_tunable(&input.value));
        Some(Self {
            ty: ty.and_then(|ty| Some(Located::new(ty.text(report)?.to_owned(), ty.span))),
            inputs: inputs.iter().map(|input| (input.located_key(), Wire::read(&input.value, report))).collect(),
            tunable: tunable.into_iter().cloned().collect(),
            description: section.text("description", report),
            task: section.located_text("task", report),
            retain: section.flag("retain", report).is_some(),
            name: entry.name(report)?,
        })
    }
}
