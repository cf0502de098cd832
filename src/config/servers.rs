//! `modbus:`, `opcua:` and `http:`.

use std::path::Path;

use super::access;
use super::node::Entry;
use super::registers::{self, Placement};
use super::section::{Key, Section, Shape};
use super::security::{self, KeyPair, Security};
use super::serial::SerialLines;
use crate::engine::hardware::SerialLine;
use crate::register::Order;
use crate::source::diagnostic::{Located, Report};

/// `None` for a server that is turned off.
#[derive(Clone, Debug)]
pub struct Servers {
    pub modbus: Option<ModbusConfig>,
    pub opcua: Option<OpcuaConfig>,
    pub http: Option<HttpConfig>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Listen {
    /// Without brackets. `--bind` decides if there is none.
    pub host: Option<String>,
    pub port: u16,
}

#[derive(Clone, Debug)]
pub struct ModbusConfig {
    pub listen: Listen,
    pub order: Order,
    pub on_bad: OnBad,
    pub map: Vec<MapEntry>,
    pub rtu: Option<RtuServer>,
    pub write_from: Option<Vec<ipnet::IpNet>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct RtuServer {
    pub line: SerialLine,
    pub unit: u8,
    pub read_only: bool,
}

#[derive(Clone, Debug)]
pub struct MapEntry {
    pub name: Located<String>,
    pub placement: Placement,
    pub on_bad: Option<OnBad>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum OnBad {
    Exception,
    Last,
}

#[derive(Clone, Debug, PartialEq)]
pub struct OpcuaConfig {
    pub listen: Listen,
    /// Port 0 stands for the one that it listens on.
    pub advertise: Option<Listen>,
    pub security: Vec<Security>,
    pub keys: Option<KeyPair>,
}

#[derive(Clone, Debug)]
pub struct HttpConfig {
    pub listen: Listen,
    pub tls: Option<KeyPair>,
    pub hosts: Vec<String>,
    /// Names, where `*` matches anything. `None` for the declared variables and the tags.
    pub metric_variables: Option<Vec<Located<String>>>,
}

pub const MODBUS: Key =
    Key("modbus", Shape::Either(&[Shape::Bool, Shape::Section(MODBUS_KEYS)]), "The Modbus server; false turns it off.");
pub const OPCUA: Key =
    Key("opcua", Shape::Either(&[Shape::Bool, Shape::Section(OPCUA_KEYS)]), "The OPC UA server; false turns it off.");
pub const HTTP: Key =
    Key("http", Shape::Either(&[Shape::Bool, Shape::Section(HTTP_KEYS)]), "REST and metrics; false turns them off.");

const LISTEN: Key = Key("listen", Shape::Any, "HOST:PORT, or a port alone to take the host from --bind.");
const ON_BAD: Key = Key(
    "on_bad",
    Shape::Choice(&["exception", "last"]),
    "What a read of a bad value gets: exception 0B, or the last value.",
);

const MODBUS_KEYS: &[Key] = &[
    LISTEN,
    registers::ORDER,
    ON_BAD,
    Key(
        "write_from",
        Shape::List(&Shape::Text),
        "The addresses and networks that may write. Default: anyone on a loopback listener, else nobody.",
    ),
    Key("rtu", Shape::Section(RTU_KEYS), "Serves the same map on a serial line too."),
    Key(
        "map",
        Shape::Named(&Shape::Either(&[Shape::Text, Shape::Number, Shape::Section(MAP_KEYS)])),
        "Fixed addresses, by variable. A device or a block takes one after another, for its tags or outputs.",
    ),
];
const RTU_KEYS: &[Key] = &[
    Key("serial", Shape::Text, "An entry of `serial:`."),
    Key("unit_id", Shape::Whole(1, 247), "The id that it answers to. Default: 1."),
    Key("read_only", Shape::Bool, "Refuses all writes from the line."),
];
const MAP_KEYS: &[Key] = &[
    registers::AT,
    registers::RAW_TYPE,
    registers::ORDER,
    registers::SCALE,
    registers::OFFSET,
    ON_BAD,
    super::expand::FOR,
];
const OPCUA_KEYS: &[Key] = &[
    LISTEN,
    Key("advertise", Shape::Text, "The HOST or HOST:PORT that clients are told, and that the certificate names."),
    Key(
        "security",
        Shape::List(&Shape::Choice(security::MODES)),
        "The modes offered. Default: all, but for none if there are users.",
    ),
    security::CERTIFICATE,
    security::PRIVATE_KEY,
];
const HTTP_KEYS: &[Key] = &[
    LISTEN,
    security::CERTIFICATE,
    security::PRIVATE_KEY,
    Key("hosts", Shape::List(&Shape::Text), "The names, as HOST or HOST:PORT, that browsers know it by."),
    Key(
        "metric_variables",
        Shape::List(&Shape::Text),
        "The variables in /metrics; `*` matches anything. Default: declared variables and tags.",
    ),
];

impl Servers {
    /// The settings that differ in `other` and that a running server cannot change.
    pub fn fixed_differences(&self, other: &Servers) -> Vec<&'static str> {
        let differences = [
            ("`modbus.listen`", self.modbus.as_ref().map(|s| &s.listen) != other.modbus.as_ref().map(|s| &s.listen)),
            (
                "`modbus.rtu`",
                self.modbus.as_ref().and_then(|s| s.rtu.as_ref()) != other.modbus.as_ref().and_then(|s| s.rtu.as_ref()),
            ),
            ("`opcua.listen`", self.opcua.as_ref().map(|s| &s.listen) != other.opcua.as_ref().map(|s| &s.listen)),
            (
                "the security or the advertised host of `opcua` (security follows whether there are `users`)",
                self.opcua.as_ref().zip(other.opcua.as_ref()).is_some_and(|(a, b)| a.listen == b.listen && a != b),
            ),
            (
                "`http.certificate`",
                self.http.as_ref().and_then(|s| s.tls.as_ref()) != other.http.as_ref().and_then(|s| s.tls.as_ref()),
            ),
            ("`http.listen`", self.http.as_ref().map(|s| &s.listen) != other.http.as_ref().map(|s| &s.listen)),
        ];
        differences.into_iter().filter_map(|(name, differs)| differs.then_some(name)).collect()
    }

    pub fn read(root: &Section, lines: &mut SerialLines, folder: &Path, report: &mut Report) -> Servers {
        Servers {
            modbus: root.switched("modbus", MODBUS_KEYS, report).map(|section| ModbusConfig {
                listen: Listen::read(&section, 5020, report),
                rtu: rtu_server(&section, lines, report),
                write_from: section.get("write_from").map(|list| access::networks(list, report)),
                order: registers::order(&section, report).unwrap_or_default(),
                on_bad: on_bad(&section, report).unwrap_or(OnBad::Exception),
                map: section.entries("map", report).iter().filter_map(|entry| MapEntry::read(entry, report)).collect(),
            }),
            opcua: root.switched("opcua", OPCUA_KEYS, report).map(|section| OpcuaConfig {
                listen: Listen::read(&section, 4840, report),
                advertise: section.get("advertise").and_then(|node| {
                    node.parse("a HOST or HOST:PORT that clients can reach", report, Listen::advertised)
                }),
                security: modes(&section, !root.entries("users", report).is_empty(), report),
                keys: KeyPair::read(&section, folder, report),
            }),
            http: root.switched("http", HTTP_KEYS, report).map(|section| HttpConfig {
                listen: Listen::read(&section, 8080, report),
                tls: KeyPair::read(&section, folder, report),
                hosts: section
                    .get("hosts")
                    .iter()
                    .flat_map(|hosts| hosts.texts(report))
                    .map(|host| host.value)
                    .collect(),
                metric_variables: section.get("metric_variables").map(|patterns| patterns.texts(report)),
            }),
        }
    }
}

fn modes(opcua: &Section, has_users: bool, report: &mut Report) -> Vec<Security> {
    let Some(list) = opcua.get("security") else {
        return [Security::None, Security::Sign, Security::Encrypt][usize::from(has_users)..].to_vec();
    };
    if list.items().is_empty() {
        report.error(list.span, "give at least one of none, sign and encrypt");
    }
    list.items().iter().filter_map(|mode| mode.choice(security::MODES, report)).map(Security::named).collect()
}

fn rtu_server(modbus: &Section, lines: &mut SerialLines, report: &mut Report) -> Option<RtuServer> {
    let entry = modbus.entry("rtu")?;
    let section = Section::read(&entry.value, RTU_KEYS, report);
    Some(RtuServer {
        unit: section.whole("unit_id", report).unwrap_or(1),
        read_only: section.flag("read_only", report).is_some(),
        line: lines.take(section.require("serial", entry.key.span, report)?, "the Modbus server", report)?,
    })
}

fn on_bad(section: &Section, report: &mut Report) -> Option<OnBad> {
    section.choice("on_bad", report).map(|choice| if choice == "last" { OnBad::Last } else { OnBad::Exception })
}

impl MapEntry {
    fn read(entry: &Entry, report: &mut Report) -> Option<Self> {
        let name = entry.located_key();
        if !entry.value.is_map() {
            return Some(Self { name, placement: Placement::at(&entry.value, report)?, on_bad: None });
        }
        let section = Section::read(&entry.value, MAP_KEYS, report);
        Some(Self {
            name,
            on_bad: on_bad(&section, report),
            placement: Placement::read(&section, entry.key.span, report)?,
        })
    }
}

impl Listen {
    fn read(section: &Section, default_port: u16, report: &mut Report) -> Listen {
        let given = section
            .get("listen")
            .and_then(|node| node.parse("HOST:PORT or a port from 0 to 65535", report, Self::parse));
        given.unwrap_or(Listen { host: None, port: default_port })
    }

    fn advertised(text: &str) -> Option<Listen> {
        let is_reachable =
            |host: &String| !host.parse::<std::net::IpAddr>().is_ok_and(|address| address.is_unspecified());
        Self::parse(text)
            .or_else(|| Self::parse(&format!("{text}:0")))
            .filter(|listen| listen.host.as_ref().is_some_and(is_reachable))
    }

    fn parse(text: &str) -> Option<Listen> {
        let (host, port) = text.rsplit_once(':').unwrap_or(("", text));
        let bracketed = host.strip_prefix('[').and_then(|host| host.strip_suffix(']'));
        let is_valid = match bracketed {
            Some(address) => address.parse::<std::net::Ipv6Addr>().is_ok(),
            None => host.bytes().all(|b| b.is_ascii_alphanumeric() || b"-._".contains(&b)),
        };
        let host = Some(bracketed.unwrap_or(host).to_owned()).filter(|host| !host.is_empty());
        is_valid.then_some(Listen { host, port: port.parse().ok()? })
    }
}
