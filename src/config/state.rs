//! `state:`, and `history:` on a variable or tag.

use std::path::{Path, PathBuf};

use super::section::{Key, Section, Shape};
use crate::source::diagnostic::{Report, Span};
use crate::value::{DAY, SECOND, Time, literal};

#[derive(Clone, Debug, PartialEq)]
pub struct StateConfig {
    pub dir: Option<PathBuf>,
    pub flush: Time,
    pub history_bytes: u64,
    pub alarm_events: u32,
}

#[derive(Clone, Copy, Debug)]
pub struct HistoryConfig {
    pub span: Span,
    pub deadband: f64,
    pub retention: Time,
}

pub const STATE: Key =
    Key("state", Shape::Section(STATE_KEYS), "Where and how retained values, history and alarms are kept.");
const STATE_KEYS: &[Key] = &[
    Key("dir", Shape::Text, "The state directory. Default: NAME.state beside NAME.yaml."),
    Key("flush", Shape::Duration, "How soon what the logic changes is saved. Default: 1s."),
    Key(
        "history_mb",
        Shape::Whole(1, 1 << 20),
        "The most that the history may take, in MiB; the oldest goes first. Default: 256.",
    ),
    Key(
        "alarm_events",
        Shape::Whole(1, 10_000_000),
        "How many events the alarm journal keeps; the oldest goes first. Default: 100000.",
    ),
];

pub const HISTORY: Key =
    Key("history", Shape::Either(&[Shape::Bool, Shape::Section(HISTORY_KEYS)]), "Records its changes.");
const HISTORY_KEYS: &[Key] = &[
    Key("deadband", Shape::Number, "A change of no more than this is not recorded; for a TIME, in ms. Default: 0."),
    Key("retention", Shape::Duration, "How long changes are kept. Default: 7d."),
];

impl StateConfig {
    pub fn read(root: &Section, folder: &Path, report: &mut Report) -> Self {
        let section = root.section("state", STATE_KEYS, report);
        Self {
            dir: section.text("dir", report).map(|dir| folder.join(dir)),
            flush: section.duration("flush", report).unwrap_or(Time(SECOND)),
            history_bytes: section.whole::<u64>("history_mb", report).unwrap_or(256) << 20,
            alarm_events: section.whole("alarm_events", report).unwrap_or(100_000),
        }
    }

    /// For the config at `path`, unless the command line has `given` one.
    pub fn directory(&self, path: &Path, given: Option<&Path>) -> PathBuf {
        given.or(self.dir.as_deref()).map_or_else(|| path.with_extension("state"), Path::to_owned)
    }
}

impl HistoryConfig {
    pub fn read(owner: &Section, report: &mut Report) -> Option<Self> {
        let span = owner.entry("history")?.key.span;
        let section = owner.switched("history", HISTORY_KEYS, report)?;
        let deadband = section.get("deadband").and_then(|node| node.number(report));
        if deadband.is_some_and(|deadband| deadband < 0.0) {
            report.error(section.span, "a deadband cannot be negative");
        }
        let is_long = |time: &Time| *time >= Time(SECOND);
        let retention = section.get("retention").and_then(|node| {
            node.parse("a time of at least 1s, such as 30d", report, |text| literal::time(text).filter(is_long))
        });
        Some(Self { span, deadband: deadband.unwrap_or(0.0), retention: retention.unwrap_or(Time(7 * DAY)) })
    }
}
