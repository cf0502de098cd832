//! From a YAML file to a description of the plant that knows where each part was written.

mod access;
pub mod alarms;
mod block_files;
mod channels;
pub mod composite;
mod definitions;
mod devices;
pub mod expand;
mod fingerprints;
mod graph;
mod groups;
mod link;
pub mod mqtt;
mod node;
pub mod openplc;
mod registers;
pub mod schema;
pub mod section;
mod security;
mod serial;
mod servers;
pub mod size;
mod state;
mod tag_list;
mod tags;
mod tasks;
mod wire;
pub mod yaml;

use std::path::Path;

pub use access::{Access, Role, Secret, User};
pub use composite::Composite;
pub use definitions::{Definition, Definitions};
pub use devices::{DeviceConfig, DeviceSettings, WriteFunction};
pub use fingerprints::Fingerprints;
pub use graph::{BlockConfig, Graph, VariableConfig};
pub use groups::Groups;
pub use link::{Carrier, Framing, Link, ModbusLink, OpcuaLink};
pub use node::{Entry, Node, Plain};
pub use security::{KeyPair, POLICIES, Security};

pub use servers::{Listen, MapEntry, ModbusConfig, OnBad, RtuServer, Servers};
pub use state::{HistoryConfig, StateConfig};
pub use tags::{At, ScaleKind, TagConfig};
pub use tasks::{MAIN, TaskConfig};
pub use wire::Wire;

use crate::engine::hardware::Hardware;
use crate::source::diagnostic::Report;
use crate::value::{SECOND, Time, Zone};
use section::{Key, Section, Shape};

pub struct Config {
    pub name: String,
    pub tasks: Vec<TaskConfig>,
    pub graph: Graph,
    pub alarms: Vec<alarms::AlarmConfig>,
    pub devices: Vec<DeviceConfig>,
    pub definitions: Definitions,
    pub options: Options,
    pub servers: Servers,
    pub mqtt: Option<mqtt::MqttConfig>,
    pub state: StateConfig,
    pub access: Access,
    pub hardware: Hardware,
    pub openplc: Option<openplc::Layout>,
    pub groups: Groups,
    pub fingerprints: Fingerprints,
    /// The config and those that it includes, all of whose entries have fingerprints.
    pub own_files: std::collections::HashSet<String>,
}

#[derive(Clone, Debug, Default)]
pub struct Options {
    pub round_real_to_int: bool,
    /// `code_quality: block`.
    pub code_is_bad_as_a_whole: bool,
    pub timezone: Zone,
    pub watchdog: Time,
    pub stop_timeout: Time,
    pub safe_timeout: Time,
    pub realtime: Realtime,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Realtime {
    pub priority: Option<u8>,
    pub cpu: Option<u16>,
    pub lock_memory: bool,
}

pub const KEYS: &[Key] = &[
    Key("version", Shape::Whole(1, 1), "The version of the config format: 1."),
    Key("name", Shape::Text, "The plant's name, which is part of its OPC UA namespace. Default: plant."),
    Key("cycle", Shape::Duration, "The period of the task `main`, at least 1ms. Default: 10ms."),
    expand::INCLUDE,
    tasks::TASKS,
    graph::VARIABLES,
    graph::BLOCKS,
    alarms::ALARMS,
    openplc::OPENPLC,
    devices::DEVICE_TYPES,
    devices::DEVICES,
    serial::SERIAL,
    channels::CHANNELS,
    Key("library", Shape::List(&Shape::Text), "Further folders or files of blocks, besides `blocks/`."),
    servers::MODBUS,
    servers::OPCUA,
    servers::HTTP,
    mqtt::MQTT,
    state::STATE,
    access::USERS,
    access::ANONYMOUS,
    Key("options", Shape::Section(OPTION_KEYS), "Settings for the whole plant."),
];

const OPTION_KEYS: &[Key] = &[
    Key(
        "real_to_int",
        Shape::Choice(&["truncate", "round"]),
        "What a conversion from REAL to an integer does with a fraction.",
    ),
    Key(
        "code_quality",
        Shape::Choice(&["block", "statement"]),
        "With `statement`, a bad value makes bad only what it reaches in code. Default: `block`, all of that block's outputs.",
    ),
    Key("watchdog", Shape::Duration, "How long the loops of Structured Text may take in one scan. Default: 1s."),
    Key("stop_timeout", Shape::Duration, "How long a stop or error task may go on. Default: 3s."),
    Key("safe_timeout", Shape::Duration, "How long a shutdown tries to deliver safe values. Default: 5s."),
    Key("timezone", Shape::Text, "The zone of DT_CLOCK, such as Europe/Berlin. Default: UTC."),
    Key("realtime", Shape::Section(REALTIME_KEYS), "How the scan thread is scheduled."),
];
const REALTIME_KEYS: &[Key] = &[
    Key("priority", Shape::Whole(1, 99), "Its SCHED_FIFO priority, from 1 to 99."),
    Key("cpu", Shape::Whole(0, 1023), "The CPU that it stays on, from 0."),
    Key("lock_memory", Shape::Bool, "No memory is swapped out."),
];

/// Reads as much as can be read; what cannot is in `report`. `None` if the file is not YAML at all.
pub fn load(path: &Path, report: &mut Report) -> Option<Config> {
    Config::read(parse(path, report)?, folder_of(path), report)
}

fn parse(path: &Path, report: &mut Report) -> Option<Node> {
    if openplc::is_program(path) {
        return Some(openplc::config_of(path, report));
    }
    let text = yaml::read(path, report)?;
    block_files::BlockFiles::check_text(&text, folder_of(path)).map_err(|error| report.push(*error)).ok()?;
    yaml::parse(&path.display().to_string(), &text, report)
}

/// The config as one file with nothing left to expand, and with the rows of its tag lists as tags.
pub fn print_expanded(path: &Path, report: &mut Report) -> Option<String> {
    let root = expand::config(&parse(path, report)?, folder_of(path), report)?;
    Some(expand::print(&devices::with_lists_read(&root, folder_of(path), report)))
}

/// A value as the config would give it, with every scalar as text.
pub fn plain_value(text: &str, report: &mut Report) -> Option<serde_json::Value> {
    Some(yaml::parse("the value", text, report)?.plain()?.value).filter(|_| !report.has_errors())
}

/// What the paths in the file `path` are relative to.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(Path::new(""))
}

impl Config {
    /// `written` is yet to be expanded. `None` if that is past a limit.
    pub fn read(written: Node, folder: &Path, report: &mut Report) -> Option<Config> {
        let root = expand::config(&written, folder, report)?;
        drop(written);
        Some(Self::from_expanded(&root, folder, report))
    }

    fn from_expanded(root: &Node, folder: &Path, report: &mut Report) -> Config {
        let own_files = report.sources().map(|(path, _)| path.to_owned()).collect();
        let section = Section::read(root, KEYS, report);
        if let Some(version) = section.get("version")
            && version.text(report).is_some_and(|text| text != "1")
        {
            report.error(version.span, "this gateway reads version 1 of the config format");
        }
        let options = section.section("options", OPTION_KEYS, report);
        let realtime = options.section("realtime", REALTIME_KEYS, report);
        let library = section.get("library").map(|paths| paths.texts(report)).unwrap_or_default();
        let mut tasks = tasks::read(&section, report);
        let program = openplc::read(&section, folder, &mut tasks, report);
        let has_program = program.is_some();
        let openplc::Program { path, code, blocks, devices, lines, layout } = program.unwrap_or_default();
        let mut lines = serial::SerialLines::read(&section, &lines, folder, report);
        let devices = section.entries("devices", report).iter().chain(&devices);
        let name = section.get("name").and_then(|name| plant_name(name, report)).unwrap_or("plant").to_owned();
        let files = block_files::BlockFiles::read(folder, &library, &path, report);
        let (mut graph, mut definitions) = match files.measured_graph(&section, report) {
            Ok(graph) => (graph, Definitions::parse(files, report)),
            Err(error) => {
                report.push(*error);
                (Graph::default(), Definitions::too_large())
            }
        };
        graph.blocks.extend(blocks);
        definitions.add_openplc(code, report);
        Config {
            openplc: has_program.then_some(layout),
            groups: Groups::read(root, report),
            fingerprints: Fingerprints::read(root),
            own_files,
            mqtt: mqtt::MqttConfig::read(&section, &name, folder, report),
            name,
            tasks,
            devices: DeviceConfig::read_all(devices, &mut lines, folder, report),
            definitions,
            graph,
            alarms: alarms::AlarmConfig::read_all(&section, report),
            options: Options {
                realtime: Realtime {
                    priority: realtime.whole("priority", report),
                    cpu: realtime.whole("cpu", report),
                    lock_memory: realtime.flag("lock_memory", report).is_some(),
                },
                watchdog: options.duration("watchdog", report).unwrap_or(Time(SECOND)),
                stop_timeout: options.duration("stop_timeout", report).unwrap_or(Time(3 * SECOND)),
                // With the above, within the ten seconds that Docker allows a container to stop in.
                safe_timeout: options.duration("safe_timeout", report).unwrap_or(Time(5 * SECOND)),
                round_real_to_int: options.choice("real_to_int", report) == Some("round"),
                code_is_bad_as_a_whole: options.choice("code_quality", report) != Some("statement"),
                timezone: options.get("timezone").and_then(|zone| timezone(zone, report)).unwrap_or_default(),
            },
            hardware: Hardware { serial: lines.numbered(), channels: channels::read(&section, report) },
            state: StateConfig::read(&section, folder, report),
            servers: Servers::read(&section, &mut lines, folder, report),
            access: Access::read(&section, report),
        }
    }
}

fn plant_name<'a>(node: &'a Node, report: &mut Report) -> Option<&'a str> {
    let name = node.text(report)?;
    if name.is_empty() || name.len() > crate::limits::NAME_BYTES || name.contains(char::is_control) {
        report.error(node.span, format!("a plant's name is one line of 1 to {} bytes", crate::limits::NAME_BYTES));
        return None;
    }
    Some(name)
}

fn timezone(node: &Node, report: &mut Report) -> Option<Zone> {
    let name = node.text(report)?;
    let zone = Zone::named(name);
    if zone.is_none() {
        report.unknown(node.span, "time zone", name, Zone::names());
    }
    zone
}

#[cfg(test)]
mod tests;
