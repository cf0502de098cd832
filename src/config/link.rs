//! What a device is reached through. Devices with equal links share one connection.

use super::node::Entry;
use super::section::Section;
use super::security::Upstream;
use super::serial::SerialLines;
use crate::engine::hardware::SerialLine;
use crate::source::diagnostic::Report;

pub const PROTOCOLS: &[&str] = &[
    "modbus_tcp",
    "modbus_udp",
    "modbus_rtu",
    "modbus_rtu_over_tcp",
    "modbus_ascii",
    "modbus_ascii_over_tcp",
    "opcua",
];

const MODBUS_ONLY: [&str; 9] =
    ["unit_id", "broadcast", "retries", "order", "max_gap", "max_read", "max_write", "workarounds", "tags_file"];

#[derive(Clone, Debug, PartialEq)]
pub enum Link {
    Modbus(ModbusLink),
    Opcua(OpcuaLink),
}

#[derive(Clone, Debug, PartialEq)]
pub struct ModbusLink {
    pub carrier: Carrier,
    pub framing: Framing,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Carrier {
    Tcp { host: String, port: u16 },
    Udp { host: String, port: u16 },
    Serial(SerialLine),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Framing {
    /// The header of Modbus TCP.
    Mbap,
    Rtu,
    Ascii,
}

#[derive(Clone, Debug, PartialEq)]
pub struct OpcuaLink {
    /// Each has a session of its own.
    pub device: String,
    pub url: String,
    pub upstream: Upstream,
}

impl Link {
    pub fn protocol(&self) -> &'static str {
        let Link::Modbus(ModbusLink { carrier, framing }) = self else { return "opcua" };
        match (carrier, framing) {
            (Carrier::Udp { .. }, _) => "modbus_udp",
            (Carrier::Serial(_), Framing::Ascii) => "modbus_ascii",
            (Carrier::Serial(_), _) => "modbus_rtu",
            (_, Framing::Mbap) => "modbus_tcp",
            (_, Framing::Rtu) => "modbus_rtu_over_tcp",
            (_, Framing::Ascii) => "modbus_ascii_over_tcp",
        }
    }

    pub fn address(&self) -> String {
        match self {
            Link::Modbus(link) => link.address(),
            Link::Opcua(link) => link.url.clone(),
        }
    }

    pub fn read(
        section: &Section,
        protocol: &str,
        device: &Entry,
        lines: &mut SerialLines,
        report: &mut Report,
    ) -> Option<Link> {
        let (owner, is_serial) = (device.key.span, matches!(protocol, "modbus_rtu" | "modbus_ascii"));
        let foreign: &[&str] = match protocol {
            "opcua" => &[&MODBUS_ONLY[..], &["host", "port", "serial"]].concat(),
            _ if is_serial => &["host", "port", "url", "security", "policy", "user", "password"],
            _ => &["serial", "url", "security", "policy", "user", "password"],
        };
        section.forbid(foreign, &format!("a device with `protocol: {protocol}`"), report);
        if protocol == "opcua" {
            let is_url = |url: &&str| {
                url.strip_prefix("opc.tcp://").is_some_and(|rest| !rest.is_empty() && !rest.contains([' ', '@']))
            };
            let url = section
                .require("url", owner, report)?
                .parse("opc.tcp://HOST:PORT", report, |url| Some(url).filter(is_url))?;
            let (device, upstream) = (device.key.value.to_string(), Upstream::read(section, report));
            return Some(Link::Opcua(OpcuaLink { device, url: url.to_owned(), upstream }));
        }
        let framing = match protocol {
            "modbus_tcp" | "modbus_udp" => Framing::Mbap,
            "modbus_rtu" | "modbus_rtu_over_tcp" => Framing::Rtu,
            _ => Framing::Ascii,
        };
        let carrier = if is_serial {
            let user = if framing == Framing::Ascii { "Modbus ASCII devices" } else { "Modbus devices" };
            Carrier::Serial(lines.take(section.require("serial", owner, report)?, user, report)?)
        } else {
            let is_host = |host: &&str| {
                host.parse::<std::net::IpAddr>().is_ok() || (!host.is_empty() && !host.contains([':', '/', ' ']))
            };
            let host = section
                .require("host", owner, report)?
                .parse("a host, without its port", report, |host| Some(host).filter(is_host))?;
            let (host, port) = (host.to_ascii_lowercase(), section.whole("port", report).unwrap_or(502));
            if protocol == "modbus_udp" { Carrier::Udp { host, port } } else { Carrier::Tcp { host, port } }
        };
        Some(Link::Modbus(ModbusLink { carrier, framing }))
    }
}

impl ModbusLink {
    pub fn address(&self) -> String {
        match &self.carrier {
            Carrier::Tcp { host, port } | Carrier::Udp { host, port } if host.contains(':') => {
                format!("[{host}]:{port}")
            }
            Carrier::Tcp { host, port } | Carrier::Udp { host, port } => format!("{host}:{port}"),
            Carrier::Serial(line) => line.path.display().to_string(),
        }
    }
}
