//! `devices:`.

use std::cell::RefCell;
use std::path::Path;
use std::rc::Rc;

use super::graph;
use super::link::{self, Link};
use super::node::{Entry, Node};
use super::registers;
use super::section::{Key, Section, Shape};
use super::security;
use super::serial::SerialLines;
use super::tag_list::{self, Imported, TagLists};
use super::tags::{self, TagConfig};
use crate::limits;
use crate::register::Order;
use crate::source::diagnostic::{Located, Report};
use crate::value::{MILLISECOND, SECOND, Time};

pub struct DeviceConfig {
    pub name: Located<String>,
    pub description: Option<String>,
    /// `None` if it has been reported.
    pub link: Option<Link>,
    pub settings: DeviceSettings,
    pub tags: Vec<TagConfig>,
}

#[derive(Clone, Debug)]
pub struct DeviceSettings {
    pub poll: Time,
    pub timeout: Time,
    pub rewrite: Option<Time>,
    pub retries: u8,
    pub unit: u8,
    pub is_broadcast: bool,
    pub order: Order,
    pub max_gap: u16,
    pub max_read: u16,
    /// `None` writes one value a request.
    pub max_write: Option<u16>,
    pub workarounds: Workarounds,
}

#[derive(Clone, Debug, Default)]
pub struct Workarounds {
    pub connect_delay: Time,
    pub request_delay: Time,
    pub ignore_transaction_id: bool,
    pub ignore_unit_id: bool,
    pub write_function: Option<WriteFunction>,
    pub mask_write: bool,
    pub echo: bool,
    pub padded_reply: bool,
    pub exception_length: bool,
    pub disconnect: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum WriteFunction {
    Single,
    Multiple,
}

pub const DEVICES: Key = Key("devices", Shape::Named(&Shape::Section(KEYS)), "Field devices and upstream servers.");

pub const DEVICE_TYPES: Key =
    Key("device_types", Shape::Named(&Shape::Section(TYPE_KEYS)), "Keys and tags that several devices have in common.");

pub const TYPE_KEYS: &[Key] = KEYS.split_at(1).1;

const KEYS: &[Key] = &[
    super::expand::FOR,
    Key("type", Shape::Text, "An entry of `device_types:`, whose keys it takes unless it has its own."),
    super::groups::GROUP,
    Key("protocol", Shape::Choice(link::PROTOCOLS), "How it is spoken to."),
    graph::DESCRIPTION,
    Key("host", Shape::Text, "For Modbus over TCP or UDP: its name or address."),
    Key("port", Shape::Whole(1, 65_535), "For Modbus over TCP or UDP. Default: 502."),
    Key("serial", Shape::Text, "For modbus_rtu and modbus_ascii: an entry of `serial:`."),
    Key("url", Shape::Text, "For opcua: opc.tcp://HOST:PORT."),
    Key(
        "security",
        Shape::Choice(security::MODES),
        "For opcua. Default: encrypt with a `user` or a `policy`, else none.",
    ),
    Key("policy", Shape::Choice(security::POLICIES), "For opcua. Default: the strongest that the server offers."),
    Key("user", Shape::Text, "For opcua: the login."),
    Key("password", Shape::Text, "For opcua: its password."),
    Key("unit_id", Shape::Whole(0, 255), "For Modbus. Default: 1. In RTU and ASCII, 0 is a broadcast."),
    Key("broadcast", Shape::Bool, "For Modbus: writes go to every unit, as unit 0, and no answer is awaited."),
    Key("poll", Shape::Duration, "How often tags are read or sampled. Default: 1s."),
    Key("timeout", Shape::Duration, "How long to wait for an answer. Default: 1s for Modbus, 5s for OPC UA."),
    Key("retries", Shape::Whole(0, 10), "For Modbus: how often a request with no answer is repeated. Default: 1."),
    tags::REWRITE,
    registers::ORDER,
    Key(
        "max_gap",
        Shape::Whole(0, 125),
        "For Modbus: the most unused registers that a merged read may span. Default: 8.",
    ),
    Key(
        "max_read",
        Shape::Whole(1, 125),
        "For Modbus: the most registers in one read; sixteen coils count as one. Default: 125.",
    ),
    Key(
        "max_write",
        Shape::Whole(1, 1968),
        "For Modbus: adjacent outputs go in one request of up to this many registers or coils. Default: one value a request.",
    ),
    Key("workarounds", Shape::Section(WORKAROUND_KEYS), "For Modbus devices that bend the standard."),
    Key(
        "tags",
        Shape::Named(&Shape::Section(tags::KEYS)),
        "Its values. An entry may also add keys to a tag from `tags_file`.",
    ),
    Key(
        "tags_file",
        Shape::Either(&[Shape::Text, Shape::Section(tag_list::KEYS)]),
        "For Modbus: a list of tags, in CSV or a workbook.",
    ),
];

const WORKAROUND_KEYS: &[Key] = &[
    Key("connect_delay", Shape::Duration, "A pause after each connect."),
    Key("request_delay", Shape::Duration, "A pause between requests."),
    Key("ignore_transaction_id", Shape::Bool, "Accept a reply with another transaction id."),
    Key("ignore_unit_id", Shape::Bool, "Accept a reply with another unit id."),
    Key("write_function", Shape::Text, "6 to write only with functions 5 and 6; 16 for only 15 and 16."),
    Key(
        "mask_write",
        Shape::Bool,
        "Write a bit of a register with function 22, and not by reading and writing it back.",
    ),
    Key("echo", Shape::Bool, "For RTU and ASCII: the converter hands back all that it is sent."),
    Key("padded_reply", Shape::Bool, "Accept a reply with bytes to spare after its data."),
    Key("exception_length", Shape::Bool, "For TCP and UDP: accept an exception whose header gives a wrong length."),
    Key("disconnect", Shape::Bool, "For TCP: close the connection whenever no request is due."),
];

impl DeviceConfig {
    pub fn read_all<'e>(
        entries: impl Iterator<Item = &'e Entry>,
        lines: &mut SerialLines,
        folder: &Path,
        report: &mut Report,
    ) -> Vec<Self> {
        let mut lists = TagLists::new(folder);
        let devices = Vec::from_iter(entries.map(|entry| (entry, imported(&entry.value, &mut lists, report))));
        // Counted first, since one list may be given to thousands of devices.
        if devices.iter().map(|(_, imported)| imported.len()).sum::<usize>() > limits::VARIABLES {
            report.push(super::size::too_many_variables());
            return Vec::new();
        }
        devices.into_iter().filter_map(|(entry, imported)| Self::read(entry, &imported, lines, report)).collect()
    }

    fn read(entry: &Entry, imported: &[Imported], lines: &mut SerialLines, report: &mut Report) -> Option<Self> {
        let section = Section::read(&entry.value, KEYS, report);
        section.require("protocol", entry.key.span, report);
        let protocol = section.choice("protocol", report);
        let is_opcua = protocol.map_or(section.get("url").is_some(), |protocol| protocol == "opcua");
        let settings = settings(&section, protocol.unwrap_or_default(), report);
        let entries = tag_list::merge(imported, section.entries("tags", report), report);
        Some(Self {
            description: section.text("description", report),
            link: protocol.and_then(|protocol| Link::read(&section, protocol, entry, lines, report)),
            tags: entries
                .iter()
                .filter_map(|tag| TagConfig::read(tag, is_opcua, settings.is_broadcast, report))
                .collect(),
            settings,
            name: entry.name(report)?,
        })
    }
}

fn imported(device: &Node, lists: &mut TagLists, report: &mut Report) -> Rc<[Imported]> {
    let unit = device.get("unit_id").and_then(|unit| unit.whole(0..=255, &mut Report::silent())).unwrap_or(1);
    let file = device.get("tags_file").filter(|_| device.get("url").is_none());
    file.map(|file| lists.import(file, unit, report)).unwrap_or_default()
}

/// `root` with the rows of each device's list among its tags.
pub fn with_lists_read(root: &Node, folder: &Path, report: &mut Report) -> Node {
    let state = RefCell::new((TagLists::new(folder), report, 0));
    super::expand::rewritten(root, "devices.*", &|Entry { value: device, .. }| {
        let (lists, report, count) = &mut *state.borrow_mut();
        let imported = imported(device, lists, report);
        *count += imported.len();
        if imported.is_empty() || *count > limits::VARIABLES {
            return device.clone();
        }
        let tags = tag_list::merge(&imported, device.get("tags").map_or(&[], Node::as_entries), report);
        let others = device.as_entries().iter().filter(|entry| !["tags", "tags_file"].contains(&&*entry.key.value));
        device.with_entries(others.cloned().chain([Entry::new("tags", device.with_entries(tags))]))
    })
}

fn settings(section: &Section, protocol: &str, report: &mut Report) -> DeviceSettings {
    let quirks = section.section("workarounds", WORKAROUND_KEYS, report);
    let function = quirks.get("write_function").and_then(|function| function.choice(&["6", "16"], report));
    if function == Some("6") {
        section.forbid(&["max_write"], "a device with `write_function: 6`, which takes one register at a time", report);
    }
    let is_of_line = protocol.contains("rtu") || protocol.contains("ascii");
    if is_of_line {
        quirks.forbid(&["exception_length"], &format!("`protocol: {protocol}`, which has no such header"), report);
    }
    if !protocol.ends_with("tcp") {
        quirks.forbid(&["disconnect"], &format!("`protocol: {protocol}`, which has no connection"), report);
    }
    let broadcast = section.flag("broadcast", report);
    let unit = section
        .get("unit_id")
        .and_then(|unit| unit.whole(0..=if broadcast.is_some() { 0 } else { 255 }, report))
        .unwrap_or(broadcast.is_none().into());
    DeviceSettings {
        poll: section.duration("poll", report).unwrap_or(Time(SECOND)),
        timeout: section
            .duration("timeout", report)
            .unwrap_or(Time(if protocol == "opcua" { 5_000 } else { 1_000 } * MILLISECOND)),
        rewrite: section.duration("rewrite", report),
        retries: section.whole("retries", report).unwrap_or(1),
        unit,
        is_broadcast: broadcast.is_some() || (is_of_line && unit == 0),
        order: registers::order(section, report).unwrap_or_default(),
        max_gap: section.whole("max_gap", report).unwrap_or(8),
        max_read: section.whole("max_read", report).unwrap_or(125),
        max_write: section.whole("max_write", report),
        workarounds: Workarounds {
            connect_delay: quirks.duration("connect_delay", report).unwrap_or_default(),
            request_delay: quirks.duration("request_delay", report).unwrap_or_default(),
            ignore_transaction_id: quirks.flag("ignore_transaction_id", report).is_some(),
            ignore_unit_id: quirks.flag("ignore_unit_id", report).is_some(),
            write_function: function
                .map(|function| if function == "6" { WriteFunction::Single } else { WriteFunction::Multiple }),
            mask_write: quirks.flag("mask_write", report).is_some(),
            echo: quirks.flag("echo", report).is_some(),
            padded_reply: quirks.flag("padded_reply", report).is_some(),
            exception_length: quirks.flag("exception_length", report).is_some(),
            disconnect: quirks.flag("disconnect", report).is_some(),
        },
    }
}
