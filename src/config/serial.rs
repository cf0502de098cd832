//! `serial:`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::node::{Entry, Node};
use super::section::{Key, Section, Shape};
use crate::engine::hardware::{Handshake, Parity, SerialLine};
use crate::source::diagnostic::{Located, Report};
use crate::value::{NameMap, NameRef};

/// The lines by name, and who has taken each.
#[derive(Default)]
pub struct SerialLines(NameMap<(Option<SerialLine>, Option<Located<&'static str>>)>);

pub const SERIAL: Key = Key(
    "serial",
    Shape::Named(&Shape::Section(KEYS)),
    "Serial lines: by name for Modbus, and by PORT number for the SIO blocks.",
);

const KEYS: &[Key] = &[
    Key(
        "path",
        Shape::Text,
        "The device file. One under /dev/serial/by-id stays the same when an adapter is plugged in again.",
    ),
    Key("baud", Shape::Whole(50, 12_000_000), "Default: 9600."),
    Key("data_bits", Shape::Whole(5, 8), "From 5 to 8. Default: 8."),
    Key("parity", Shape::Choice(&["none", "even", "odd"]), "Default: none."),
    Key("stop_bits", Shape::Whole(1, 2), "1 or 2. Default: 1."),
    Key("echo", Shape::Bool, "The adapter hands back all that it sends."),
];

impl SerialLines {
    /// `more` are entries from another file.
    pub fn read(root: &Section, more: &[Entry], folder: &Path, report: &mut Report) -> Self {
        let mut lines = Self::default();
        for entry in root.entries("serial", report).iter().chain(more) {
            let section = Section::read(&entry.value, KEYS, report);
            let path = section
                .require("path", entry.key.span, report)
                .and_then(|path| path.text(report))
                .map(|path| folder.join(path));
            let line = SerialLine {
                path: PathBuf::new(),
                baud: section.whole("baud", report).unwrap_or(9600),
                data_bits: section.whole("data_bits", report).unwrap_or(8),
                parity: match section.choice("parity", report) {
                    Some("even") => Parity::Even,
                    Some("odd") => Parity::Odd,
                    _ => Parity::None,
                },
                stop_bits: section.whole("stop_bits", report).unwrap_or(1),
                handshake: Handshake::None,
                echo: section.flag("echo", report).is_some(),
            };
            if let Some((other, _)) = lines
                .0
                .iter()
                .find(|(_, (other, _))| other.as_ref().is_some_and(|other| Some(&other.path) == path.as_ref()))
            {
                report
                    .error(entry.key.span, format!("this is the same port as `{other}`"))
                    .help("several devices can name one line");
            }
            let taken = entry.key.value.parse::<u8>().is_ok().then(|| Located::new("the SIO blocks", entry.key.span));
            if taken.is_some() {
                section.forbid(&["echo"], "a port of the SIO blocks", report);
            }
            if lines
                .0
                .insert((*entry.key.value).into(), (path.map(|path| SerialLine { path, ..line }), taken))
                .is_some()
            {
                report.error(entry.key.span, format!("`{}` is given twice", entry.key.value));
            }
        }
        lines
    }

    pub fn numbered(&self) -> BTreeMap<u8, SerialLine> {
        self.0.iter().filter_map(|(name, (line, _))| Some((name.parse().ok()?, line.clone()?))).collect()
    }

    /// The line that `name` names, for `user`, who cannot share it with a user of another kind.
    pub fn take(&mut self, name: &Node, user: &'static str, report: &mut Report) -> Option<SerialLine> {
        let text = name.text(report)?;
        let Some((line, taken)) = self.0.get_mut(&NameRef(text)) else {
            let names: Vec<&str> = self.0.keys().map(|name| &**name).collect();
            report.unknown_among(name.span, "entry of `serial:`", text, &names);
            return None;
        };
        let first = taken.get_or_insert(Located::new(user, name.span));
        if first.value != user {
            report
                .error(name.span, format!("a serial line cannot belong to both {user} and {}", first.value))
                .also(first.span, "taken here");
        }
        line.clone()
    }
}
