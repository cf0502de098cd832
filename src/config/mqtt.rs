//! `mqtt:`.

use std::path::{Path, PathBuf};

use super::access::Secret;
use super::node::Node;
use super::section::{Key, Section, Shape};
use super::security::{self, KeyPair};
use crate::source::diagnostic::{Located, Report};
use crate::value::{MILLISECOND, SECOND, Time};

/// Of a topic, an id, a user or a password.
const TEXT_BYTES: usize = 8_192;

#[derive(Clone, Debug)]
pub struct MqttConfig {
    pub link: MqttLink,
    /// Names, where `*` matches anything. `None` for the declared variables, the tags and the alarms.
    pub publish: Option<Vec<Located<String>>>,
    pub interval: Time,
    pub commands: bool,
    pub spool_bytes: u64,
    /// Changes a second.
    pub replay_rate: u32,
}

/// The settings that take a new connection.
#[derive(Clone, Debug, PartialEq)]
pub struct MqttLink {
    pub brokers: Vec<Broker>,
    pub ca: Option<PathBuf>,
    pub keys: Option<KeyPair>,
    pub user: Option<String>,
    pub password: Option<Secret>,
    pub client_id: String,
    pub keep_alive: Time,
    pub format: MqttFormat,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Broker {
    /// Without brackets.
    pub host: String,
    pub port: u16,
    pub has_tls: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum MqttFormat {
    Json { topic: String, home_assistant: bool },
    Sparkplug { group: String, node: String, primary_host: Option<String> },
}

pub const MQTT: Key = Key("mqtt", Shape::Section(KEYS), "Reports changes to an MQTT broker.");

const KEYS: &[Key] = &[
    Key("url", Shape::List(&Shape::Text), "mqtt://HOST:1883, or mqtts://HOST:8883 for TLS. A list is tried in turn."),
    Key("ca", Shape::Text, "A .pem file of those who may vouch for the broker. Default: the system's."),
    security::CERTIFICATE,
    security::PRIVATE_KEY,
    Key("user", Shape::Text, "The login at the broker."),
    Key("password", Shape::Text, "Its password."),
    Key("client_id", Shape::Text, "Default: made from the topic, or from the group and the node."),
    Key("keep_alive", Shape::Duration, "How long the broker may be silent, in whole seconds. Default: 10s."),
    Key("format", Shape::Choice(&["json", "sparkplug"]), "Default: json."),
    Key("topic", Shape::Text, "For json: what every topic begins with. Default: gateway/NAME."),
    Key("home_assistant", Shape::Bool, "For json: Home Assistant finds the published variables by itself."),
    Key("group", Shape::Text, "For sparkplug: the group id."),
    Key("node", Shape::Text, "For sparkplug: the edge node id. Default: the plant's name."),
    Key("primary_host", Shape::Text, "For sparkplug: the id of the host without which nothing is sent."),
    Key(
        "publish",
        Shape::List(&Shape::Text),
        "The variables to publish; `*` matches anything. Default: declared variables, tags and alarms.",
    ),
    Key("interval", Shape::Duration, "How long changes are gathered before they are sent. Default: 100ms."),
    Key("commands", Shape::Bool, "The broker's clients may write, as an operator."),
    Key(
        "spool_mb",
        Shape::Whole(1, 1 << 20),
        "The most that an outage may hold back, in MiB; the oldest goes first. Default: 256.",
    ),
    Key(
        "replay_rate",
        Shape::Whole(1, 10_000_000),
        "How many changes a second are sent of what an outage held back. Default: 10000.",
    ),
];

impl MqttConfig {
    pub fn read(root: &Section, plant: &str, folder: &Path, report: &mut Report) -> Option<Self> {
        let owner = root.entry("mqtt")?.key.span;
        let is_off = |node: &Node| node.as_text().and_then(crate::value::literal::boolean) == Some(false);
        let section = Section::read(root.get("mqtt").filter(|node| !is_off(node))?, KEYS, report);
        let urls = section.require("url", owner, report);
        if let Some(urls) = urls.filter(|urls| urls.items().is_empty()) {
            report.error(urls.span, "give the broker's address, such as mqtt://127.0.0.1:1883");
        }
        let brokers =
            Vec::from_iter(urls.iter().flat_map(|urls| urls.items()).filter_map(|url| Broker::read(url, report)));
        if !brokers.is_empty() && !brokers.iter().any(|broker| broker.has_tls) {
            section.forbid(&["ca", "certificate", "private_key"], "a broker without TLS: use mqtts://", report);
        }
        if let Some(password) = section.entry("password") {
            section.require("user", password.key.span, report);
        }
        for key in ["user", "password", "client_id"] {
            let is_unfit = |text: &str| text.is_empty() || text.len() > TEXT_BYTES || text.contains(char::is_control);
            if let Some(entry) = section.entry(key).filter(|entry| entry.value.as_text().is_some_and(is_unfit)) {
                report.error(entry.key.span, format!("`{key}` is one line of 1 to {TEXT_BYTES} bytes"));
            }
        }
        let keep_alive = section.duration("keep_alive", report).unwrap_or(Time(10 * SECOND));
        if let Some(node) =
            section.get("keep_alive").filter(|_| keep_alive.0 % SECOND != 0 || keep_alive.0 > 3600 * SECOND)
        {
            report.error(node.span, "this must be whole seconds, from 1s to 1h");
        }
        let format = MqttFormat::read(&section, Located::new(plant, owner), report)?;
        let link = MqttLink {
            brokers,
            ca: section.text("ca", report).map(|path| folder.join(path)),
            keys: KeyPair::read(&section, folder, report),
            user: section.text("user", report),
            password: Secret::read(&section, "password", report),
            client_id: section.text("client_id", report).unwrap_or_else(|| format.client_id()),
            keep_alive,
            format,
        };
        Some(Self {
            link,
            publish: section.get("publish").map(|patterns| patterns.texts(report)),
            interval: section.duration("interval", report).unwrap_or(Time(100 * MILLISECOND)),
            commands: section.flag("commands", report).is_some(),
            spool_bytes: section.whole::<u64>("spool_mb", report).unwrap_or(256) << 20,
            replay_rate: section.whole("replay_rate", report).unwrap_or(10_000),
        })
    }
}

impl MqttFormat {
    fn read(section: &Section, plant: Located<&str>, report: &mut Report) -> Option<Self> {
        if section.choice("format", report) == Some("sparkplug") {
            section.forbid(&["topic"], "`format: sparkplug`", report);
            if let Some(span) = section.flag("home_assistant", report) {
                report.error(span, "Home Assistant needs `format: json`");
            }
            section.require("group", plant.span, report);
            let mut id = |key, default| topic_part(section, key, default, report);
            let (group, primary_host) = (id("group", None), id("primary_host", None));
            let node = id("node", Some(Located::new(plant.value.to_owned(), plant.span)));
            return Some(Self::Sparkplug { group: group?, node: node?, primary_host });
        }
        section.forbid(&["group", "node", "primary_host"], "`format: json`", report);
        let home_assistant = section.flag("home_assistant", report).is_some();
        let default = Located::new(format!("gateway/{}", plant.value), plant.span);
        Some(Self::Json { topic: topic_part(section, "topic", Some(default), report)?, home_assistant })
    }

    /// Two that differ give different ids, since a broker takes only one client with each.
    fn client_id(&self) -> String {
        match self {
            Self::Json { topic, .. } => escaped(topic),
            Self::Sparkplug { group, node, .. } => escaped(&format!("spB/{group}/{node}")),
        }
    }
}

/// With letters, digits, `-` and `_` alone. A slash becomes `_`, and anything else but a letter, a digit or `-` becomes `__` and its code.
pub fn escaped(text: &str) -> String {
    let part = |byte: u8| match byte {
        b'/' => "_".to_owned(),
        _ if byte.is_ascii_alphanumeric() || byte == b'-' => char::from(byte).to_string(),
        _ => format!("__{byte:02x}"),
    };
    text.bytes().map(part).collect()
}

/// Only `topic` may have several levels.
fn topic_part(section: &Section, key: &str, default: Option<Located<String>>, report: &mut Report) -> Option<String> {
    let Located { value, span } = if section.get(key).is_some() { section.located_text(key, report) } else { default }?;
    let why = match &value {
        text if text.len() > TEXT_BYTES => "it is too long",
        text if text.contains(['+', '#']) || text.contains(char::is_control) => {
            "it has `+`, `#` or a control character"
        }
        text if key != "topic" && text.contains('/') => "it has a slash",
        text if text.split('/').any(str::is_empty) => "it is empty, or a part of it between slashes is",
        text if text.starts_with('$') => "topics that begin with `$` are the broker's own",
        _ => return Some(value),
    };
    let error = report.error(span, format!("`{value}` cannot be the `{key}`: {why}"));
    section.get(key).is_none().then(|| error.help(format!("it comes from the plant's name; add `{key}:`")));
    None
}

impl Broker {
    fn read(node: &Node, report: &mut Report) -> Option<Self> {
        let text = node.text(report)?;
        let broker = Self::parse(text);
        if text.contains('@') {
            report.error(node.span, "a login goes in `user` and `password`, and not in the URL");
        } else if broker.is_none() {
            node.expected("an address such as mqtt://127.0.0.1:1883 or mqtts://broker:8883", report);
        }
        broker
    }

    fn parse(text: &str) -> Option<Self> {
        let (scheme, address) = text.strip_suffix('/').unwrap_or(text).split_once("://")?;
        let has_tls = ["mqtt", "mqtts"].iter().position(|known| known.eq_ignore_ascii_case(scheme))? == 1;
        let (host, port) = match address.rsplit_once(':').filter(|(_, port)| !port.ends_with(']')) {
            Some((host, port)) => (host, port.parse().ok().filter(|port| *port != 0)?),
            None => (address, if has_tls { 8883 } else { 1883 }),
        };
        let is_name =
            !host.is_empty() && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
        let bracketed = host.strip_prefix('[').and_then(|host| host.strip_suffix(']'));
        let host = bracketed.filter(|host| host.parse::<std::net::Ipv6Addr>().is_ok()).or(is_name.then_some(host))?;
        Some(Self { host: host.to_owned(), port, has_tls })
    }
}

impl std::fmt::Display for Broker {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (scheme, Self { host, port, .. }) = (if self.has_tls { "mqtts" } else { "mqtt" }, self);
        if host.contains(':') { write!(f, "{scheme}://[{host}]:{port}") } else { write!(f, "{scheme}://{host}:{port}") }
    }
}
