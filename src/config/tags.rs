//! A device's tags.

use super::graph::{self, VariableConfig};
use super::node::{Entry, Node, Plain};
use super::registers;
use super::section::{Key, Section, Shape};
use crate::register::{Address, Code, Order, Scaling};
use crate::source::diagnostic::{Located, Report};
use crate::st;
use crate::st::tree::{TypeKind, TypeSyntax};
use crate::value::Time;

pub struct TagConfig {
    /// Its type is the one in the device.
    pub variable: VariableConfig,
    /// `None` if it has been reported.
    pub at: Option<Located<At>>,
    pub order: Option<Order>,
    pub scaling: Option<Scaling>,
    /// The enum that it is shown as.
    pub names: Option<TypeSyntax>,
    pub scale_from: Option<(ScaleKind, Located<String>)>,
    pub code: Code,
    /// How many it takes, if not as many as its type.
    pub bits: Option<u32>,
    pub invalid: Vec<Located<String>>,
    pub on_bad: Option<Plain>,
    /// `None` for an output that holds.
    pub safe: Option<Plain>,
    /// `None` takes the device's.
    pub poll: Option<Time>,
    pub is_write_only: bool,
    pub read_with: Option<Located<String>>,
    pub rewrite: Option<Time>,
    pub deadband: Option<Located<f64>>,
    pub min_interval: Option<Time>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ScaleKind {
    PowerOfTen,
    Factor,
    Divisor,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum At {
    Register(Address),
    Node(NodeAddress),
}

/// An OPC UA node id whose namespace may be given by its URI.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct NodeAddress {
    pub namespace_uri: Option<String>,
    pub id: opcua::types::NodeId,
}

pub const REWRITE: Key = Key(
    "rewrite",
    Shape::Duration,
    "Writes outputs again this often even if they have not changed, for a device with a watchdog.",
);

pub const KEYS: &[Key] = &[
    Key(
        "at",
        Shape::Any,
        "A Modbus address such as hr:0, hr:0.3, hr:0.8..15 or 40001, or a node id such as ns=2;s=Speed or nsu=URI;s=Speed.",
    ),
    Key("type", Shape::DataType, "The type in the device. Default for a coil or a bit: BOOL."),
    Key("encoding", Shape::Choice(&Code::NAMES), "For Modbus: how the number is coded, if not in binary."),
    Key(
        "registers",
        Shape::Whole(1, 4),
        "For Modbus: how many an integer takes, if fewer than its type: 3 for 48 bits.",
    ),
    Key(
        "names",
        Shape::Named(&Shape::Text),
        "A name for each code, as in {0: Stopped, 1: Running}. The tag is then an enum.",
    ),
    registers::ORDER,
    registers::SCALE,
    registers::OFFSET,
    Key(
        "scale_from",
        Shape::Either(&[Shape::Text, Shape::Section(SCALE_KEYS)]),
        "For Modbus: the tag, or the address of an INT, that holds the power of ten to multiply by.",
    ),
    Key("root", Shape::Number, "For a square-root scale: value = √(raw − root) × scale + offset."),
    Key("clamp_low", Shape::Number, "A scaled value below this reads as this."),
    Key("clamp_high", Shape::Number, "A scaled value above this reads as this."),
    Key("invalid", Shape::List(&Shape::Any), "For Modbus: raw values that mean there is none, such as 0x8000."),
    Key("on_bad", Shape::Any, "The value to take, as uncertain, in place of going bad."),
    Key(
        "poll",
        Shape::Either(&[Shape::Duration, Shape::Choice(&["never"])]),
        "How often it is read, or `never` for a write-only one. Default: the device's.",
    ),
    Key("read_with", Shape::Text, "Tags that give the same name are read in one request, which is never split."),
    Key("from", Shape::Any, "The wire that makes it an output."),
    Key(
        "safe",
        Shape::Any,
        "For an output: what is written while its wire is bad or the logic is stopped; `hold` for nothing.",
    ),
    REWRITE,
    Key("deadband", Shape::Number, "For an output: a change of no more than this is not written; for a TIME, in ms."),
    Key("min_interval", Shape::Duration, "For an output: a change waits until this long after the last write."),
    Key("writable", Shape::Bool, "Clients may write it, straight through to the device."),
    super::state::HISTORY,
    graph::MIN,
    graph::MAX,
    graph::UNIT,
    graph::DESCRIPTION,
    super::groups::GROUP,
    super::expand::FOR,
];

const SCALE_KEYS: &[Key] = &[
    Key("power_of_ten", Shape::Text, "The tag or address that holds a power of ten to multiply by."),
    Key("factor", Shape::Text, "The one that holds a number to multiply by."),
    Key("divisor", Shape::Text, "The one that holds a number to divide by."),
];

impl std::fmt::Display for At {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            At::Register(address) => address.fmt(f),
            At::Node(NodeAddress { namespace_uri: Some(uri), id }) => write!(f, "nsu={uri};{id}"),
            At::Node(NodeAddress { namespace_uri: None, id }) => id.fmt(f),
        }
    }
}

fn node_address(text: &str) -> Option<NodeAddress> {
    let (uri, id) = match text.strip_prefix("nsu=") {
        Some(rest) => {
            rest.split_once(';').filter(|(_, id)| !id.starts_with("ns=")).map(|(uri, id)| (Some(uri.to_owned()), id))?
        }
        None => (None, text),
    };
    Some(NodeAddress { namespace_uri: uri, id: id.parse().ok()? })
}

/// Also the width of a field.
fn at(node: &Node, is_opcua: bool, report: &mut Report) -> Option<(Located<At>, Option<u32>)> {
    let located = |at| Located::new(at, node.span);
    if is_opcua {
        let id = node.parse("a node id such as ns=2;s=Speed or nsu=urn:line;i=7", report, node_address)?;
        return Some((located(At::Node(id)), None));
    }
    let Some((first, last)) = node.text(report)?.split_once("..") else {
        return Some((located(At::Register(registers::address(node, report)?.value)), None));
    };
    let address = registers::address(&Node::of(first, node.span), report)?.value;
    let width = node.parse("the bits of a field from the lowest to the highest, as in hr:0.8..15", report, |_| {
        last.trim().parse::<u8>().ok().filter(|last| *last < 16)?.checked_sub(address.bit?)
    })?;
    Some((located(At::Register(address)), Some(u32::from(width) + 1)))
}

fn scale_from(node: &Node, report: &mut Report) -> Option<(ScaleKind, Located<String>)> {
    let (kind, source) = match (node.is_map(), node.as_entries()) {
        (false, _) => (ScaleKind::PowerOfTen, node),
        (true, [only]) if &*only.key.value == "power_of_ten" => (ScaleKind::PowerOfTen, &only.value),
        (true, [only]) if &*only.key.value == "factor" => (ScaleKind::Factor, &only.value),
        (true, [only]) if &*only.key.value == "divisor" => (ScaleKind::Divisor, &only.value),
        _ => {
            report.error(node.span, "give one of `power_of_ten`, `factor` and `divisor`");
            return None;
        }
    };
    Some((kind, Located::new(source.text(report)?.to_owned(), source.span)))
}

/// The enum that `names` come to.
fn named_codes(names: &Node, report: &mut Report) -> TypeSyntax {
    let mut member = |Entry { key, value }: &Entry| {
        let code = Node::of(key.value.clone(), key.span);
        code.whole(i32::MIN..=i32::MAX, report)?;
        let name =
            value.parse("a name", report, |text| Some(super::tag_list::name(text)).filter(|name| !name.is_empty()))?;
        Some((Located::new(name, value.span), Some(code.structured_text("a code", report, st::expression)?)))
    };
    let members = Vec::from_iter(names.as_entries().iter().filter_map(&mut member));
    if names.as_entries().is_empty() {
        names.expected("a name for each code, as in {0: Stopped, 1: Running}", report);
    }
    TypeSyntax { kind: TypeKind::Enum(members, None), span: names.span }
}

fn scaling(section: &Section, report: &mut Report) -> Option<Scaling> {
    let linear = registers::scaling(section, report);
    let [root, low, high] =
        ["root", "clamp_low", "clamp_high"].map(|key| section.get(key).and_then(|node| node.number(report)));
    let is_scaled = root.or(low).or(high).is_some() || section.get("scale_from").is_some();
    linear.or(is_scaled.then(|| Scaling::linear(1.0, 0.0))).map(|linear| Scaling { root, low, high, ..linear })
}

fn deadband(node: &Node, report: &mut Report) -> Option<Located<f64>> {
    let deadband = node.number(report)?;
    if deadband < 0.0 {
        report.error(node.span, "a deadband cannot be negative");
    }
    Some(Located::new(deadband, node.span))
}

impl TagConfig {
    pub fn read(entry: &Entry, is_opcua: bool, is_broadcast: bool, report: &mut Report) -> Option<Self> {
        let (section, owner) = (Section::read(&entry.value, KEYS, report), entry.key.span);
        let (at, width) = section.require("at", owner, report).and_then(|node| at(node, is_opcua, report)).unzip();
        let (width, code) = (width.flatten(), section.choice("encoding", report).and_then(Code::from_name));
        let is_bit = matches!(&at, Some(Located { value: At::Register(address), .. }) if address.table.holds_bits() || address.bit.is_some());
        if is_opcua {
            section.forbid(
                &["order", "invalid", "encoding", "registers", "scale_from", "names"],
                "an OPC UA tag",
                report,
            );
        } else if is_bit {
            section.forbid(&["registers"], "a part of a register", report);
        }
        if section.get("names").is_some() {
            section.forbid(
                &["scale", "offset", "scale_from", "root", "clamp_low", "clamp_high"],
                "a tag with `names`",
                report,
            );
        }
        let poll = section.get("poll");
        let is_never = poll.and_then(Node::as_text).is_some_and(|word| word.eq_ignore_ascii_case("never"));
        let is_write_only = is_never || is_broadcast;
        let default_type = match code {
            Some(Code::Float16) => Some("REAL"),
            _ if width.is_some() || (section.get("names").is_some() && !is_bit) => Some("UINT"),
            _ => is_bit.then_some("BOOL"),
        };
        let variable = VariableConfig::from_section(entry, &section, default_type, report);
        if variable.as_ref().is_some_and(|variable| variable.from.is_some() || variable.writable.is_some()) {
            section.forbid(
                &["scale_from"],
                "a tag that is written, since the scale could change before the write",
                report,
            );
        }
        if is_broadcast && !is_never {
            section.forbid(&["poll"], "a broadcast, which nobody answers", report);
        }
        if section.get("from").is_none() {
            section.forbid(&["safe", "rewrite", "deadband", "min_interval"], "a tag with no `from:`", report);
            if is_write_only {
                section.forbid(&["read_with", "invalid"], "a tag that is never read", report);
                if variable.as_ref().is_some_and(|variable| variable.writable.is_none()) {
                    let why = if is_broadcast {
                        "nobody answers a broadcast, so a tag that is not written"
                    } else {
                        "a tag that is neither read nor written"
                    };
                    report
                        .error(poll.map_or(owner, |poll| poll.span), format!("{why} would never have a value"))
                        .help("give it `from:` or `writable: true`");
                }
            }
        } else {
            section.forbid(&["on_bad", "invalid", "read_with"], "an output", report);
            if !is_write_only {
                section.forbid(&["poll"], "an output, except as `poll: never`", report);
            }
            if section.get("safe").is_none() {
                let error = report.error(owner, format!("the output `{}` needs `safe:`", entry.key.value));
                error.help("give the value to write when its wire is bad or the logic stops, or `safe: hold` to leave the device alone");
            }
        }
        let holds = |safe: &Plain| safe.value.as_str().is_some_and(|word| word.eq_ignore_ascii_case("hold"));
        Some(Self {
            order: registers::order(&section, report),
            scaling: scaling(&section, report),
            names: section.get("names").map(|names| named_codes(names, report)),
            scale_from: section.get("scale_from").and_then(|node| scale_from(node, report)),
            code: code.unwrap_or(Code::Binary),
            bits: width.or(section.whole::<u32>("registers", report).map(|count| count * 16)),
            invalid: section.get("invalid").map(|patterns| patterns.texts(report)).unwrap_or_default(),
            on_bad: section.plain("on_bad"),
            safe: section.plain("safe").filter(|safe| !holds(safe)),
            poll: poll.filter(|_| !is_write_only).and_then(|poll| poll.duration(report)),
            is_write_only,
            read_with: section.located_text("read_with", report),
            rewrite: section.duration("rewrite", report),
            deadband: section.get("deadband").and_then(|node| deadband(node, report)),
            min_interval: section.duration("min_interval", report),
            variable: variable?,
            at,
        })
    }
}
