//! Reads a user's `.test.yaml`.

use std::path::Path;
use std::sync::Arc;

use super::peers::Peers;
use super::stimulus::{self, Stimulus};
use crate::compile;
use crate::config::section::{Key, Section, Shape};
use crate::config::{self, Config, Entry, Node, yaml};
use crate::plant::{Part, Plant, alarms};
use crate::source::diagnostic::{Diagnostic, Located, Report, Span};
use crate::value::json::{self, Spelling};
use crate::value::{Level, Scalar, Time};

pub struct Suite {
    pub plant: Arc<Plant>,
    pub calendar_start: Option<i64>,
    pub tests: Vec<Test>,
}

pub struct Test {
    pub name: String,
    pub steps: Vec<Located<Vec<Action>>>,
}

pub enum Action {
    Apply(Part, Stimulus),
    RunFor(Time),
    RunScans(u64),
    Expect(Expectation),
    /// Each with the name of a peer.
    Feed(String, Vec<u8>),
    ExpectSent(Located<String>, Vec<u8>),
    SetPresent(String, bool),
    /// With the name of an alarm.
    OnAlarm(String, alarms::Action),
}

pub struct Expectation {
    pub part: Part,
    pub span: Span,
    pub words: Option<Vec<u64>>,
    /// In the value's own unit; nanoseconds for times and dates.
    pub within: f64,
    /// `None` asks only that the value is not bad.
    pub quality: Option<Level>,
}

pub const KEYS: &[Key] = &[
    Key(
        "config",
        Shape::Either(&[Shape::Text, Shape::Section(config::KEYS)]),
        "The config's path, or the config itself. Default: NAME.yaml for NAME.test.yaml.",
    ),
    Key("start", Shape::Text, "The date and time at the first scan. Default: 2025-01-01T00:00:00Z."),
    Key("tests", Shape::Named(&Shape::List(&Shape::Section(STEP_KEYS))), "The steps of each test, by its name."),
];

const NAMES: Shape = Shape::List(&Shape::Text);
const STEP_KEYS: &[Key] = &[
    Key("set", Shape::Named(&Shape::Any), "Gives variables and tags a value, and makes them good."),
    Key("bad", NAMES, "Makes variables and tags bad."),
    Key("uncertain", NAMES, "Makes variables and tags uncertain."),
    Key("good", NAMES, "Makes variables and tags good again."),
    Key(
        "feed",
        Shape::Named(&Shape::Any),
        "Text, or a list of bytes, from a peer: `tcp HOST:PORT`, `udp PORT` or `serial NUMBER`.",
    ),
    Key("sent", Shape::Named(&Shape::Any), "Expects all that a peer has been sent since this was last asked."),
    Key("unplug", NAMES, "Makes peers vanish and refuse."),
    Key("plug", NAMES, "Brings peers back."),
    Key("shelve", Shape::Named(&Shape::Duration), "Shelves alarms, each for a time."),
    Key("unshelve", NAMES, "Ends the shelving of alarms."),
    Key("run", Shape::Duration, "Runs the scans that fall in this much time."),
    Key("scans", Shape::Whole(1, 0xFFFF_FFFF), "Runs this many scans."),
    Key("expect", Shape::Named(&Shape::Any), "By name: a value, or a map of `value`, `within` and `quality`."),
];

const EXPECTATION_KEYS: &[Key] = &[
    Key("value", Shape::Any, "The value."),
    Key("within", Shape::Any, "How far from it the actual value may be."),
    Key("quality", Shape::Choice(&["good", "uncertain", "bad"]), "The quality."),
];

impl Suite {
    /// `None` if `report` has errors.
    pub fn load(path: &Path, report: &mut Report) -> Option<Suite> {
        let root = config::expand::tests(&yaml::load(path, report)?, report)?;
        let section = Section::read(&root, KEYS, report);
        let plant = Arc::new(plant(path, section.get("config"), report)?);
        let calendar_start =
            section.get("start").and_then(|start| start.scalar(Scalar::Dt, report)).map(|start| start as i64);
        let tests: Vec<Test> =
            section.entries("tests", report).iter().map(|test| read_test(test, &plant, report)).collect();
        if tests.is_empty() {
            report.error(root.span, "this file has no `tests:`");
        }
        (!report.has_errors()).then_some(Suite { plant, calendar_start, tests })
    }
}

fn plant(path: &Path, config: Option<&Node>, report: &mut Report) -> Option<Plant> {
    let folder = config::folder_of(path);
    match config {
        Some(inline) if inline.is_map() => compile::compile(Config::read(inline.clone(), folder, report)?, &[], report),
        Some(file) => compile::load(&folder.join(file.text(report)?), report),
        None => {
            let name = path.file_name()?.to_string_lossy();
            if !name.contains(".test.") {
                report.push(Diagnostic::unplaced(format!(
                    "{} needs `config:`, or a name like plant.test.yaml",
                    path.display()
                )));
                return None;
            }
            let config = folder.join(name.replacen(".test.", ".", 1));
            let program = Some(config.with_extension("st")).filter(|program| !config.exists() && program.exists());
            compile::load(&program.unwrap_or(config), report)
        }
    }
}

fn read_test(test: &Entry, plant: &Plant, report: &mut Report) -> Test {
    let steps: Vec<_> =
        test.value.items().iter().map(|step| Located::new(read_step(step, plant, report), step.span)).collect();
    if !report.has_errors()
        && !steps
            .iter()
            .flat_map(|step| &step.value)
            .any(|action| matches!(action, Action::Expect(_) | Action::ExpectSent(..)))
    {
        report.error(test.key.span, "this test expects nothing").help("add a step like `- expect: {alarm: false}`");
    }
    Test { name: test.key.value.to_string(), steps }
}

/// A step's keys act in the order in which they are written.
fn read_step(step: &Node, plant: &Plant, report: &mut Report) -> Vec<Action> {
    Section::read(step, STEP_KEYS, report);
    let mut actions = Vec::new();
    for Entry { key, value } in step.entries(report) {
        match &*key.value {
            "set" => actions.extend(value.entries(report).iter().filter_map(|entry| read_set(entry, plant, report))),
            "run" => actions.extend(value.duration(report).map(Action::RunFor)),
            "scans" => actions.extend(value.whole(1..=u64::from(u32::MAX), report).map(Action::RunScans)),
            "expect" => actions.extend(
                value.entries(report).iter().filter_map(|e| read_expectation(e, plant, report).map(Action::Expect)),
            ),
            "feed" | "sent" => {
                for entry in value.entries(report) {
                    let Some((name, bytes)) = peer(entry.located_key(), report).zip(read_bytes(&entry.value, report))
                    else {
                        continue;
                    };
                    actions.push(if &*key.value == "feed" {
                        Action::Feed(name.value, bytes)
                    } else {
                        Action::ExpectSent(name, bytes)
                    });
                }
            }
            "plug" | "unplug" => {
                let names = value.texts(report).into_iter().filter_map(|name| peer(name, report));
                actions.extend(names.map(|name| Action::SetPresent(name.value, &*key.value == "plug")));
            }
            "shelve" => actions.extend(value.entries(report).iter().filter_map(|e| read_shelving(e, plant, report))),
            "unshelve" => {
                let names = value.texts(report).into_iter().filter_map(|name| alarm(name, plant, report));
                actions.extend(names.map(|name| Action::OnAlarm(name, alarms::Action::Unshelve)));
            }
            quality if Stimulus::quality(quality).is_some() => {
                let parts = value
                    .texts(report)
                    .into_iter()
                    .filter_map(|name| stimulus::settable(plant, &name.value, name.span, report));
                actions.extend(parts.filter_map(|part| Some(Action::Apply(part, Stimulus::quality(quality)?))));
            }
            _ => {}
        }
    }
    actions
}

fn peer(written: Located<String>, report: &mut Report) -> Option<Located<String>> {
    let name = Peers::name(&written.value);
    if name.is_none() {
        report.error(written.span, "a peer is `tcp HOST:PORT`, `udp PORT` or `serial NUMBER`");
    }
    Some(Located::new(name?, written.span))
}

fn alarm(name: Located<String>, plant: &Plant, report: &mut Report) -> Option<String> {
    if plant.alarms.find(&name.value).is_none() {
        report.unknown(name.span, "alarm", &name.value, plant.alarms.iter().map(|alarm| alarm.name.as_str()));
        return None;
    }
    Some(name.value)
}

fn read_shelving(entry: &Entry, plant: &Plant, report: &mut Report) -> Option<Action> {
    let length = entry.value.duration(report)?;
    if length > alarms::LONGEST_SHELVING {
        report.error(entry.value.span, alarms::Refusal::ShelvingTime.to_string());
    }
    let action = alarms::Action::Shelve { length, is_one_shot: false };
    Some(Action::OnAlarm(alarm(entry.located_key(), plant, report)?, action))
}

fn read_bytes(node: &Node, report: &mut Report) -> Option<Vec<u8>> {
    node.as_text().map(Vec::from).or_else(|| node.items().iter().map(|byte| byte.whole(0..=u8::MAX, report)).collect())
}

fn read_set(entry: &Entry, plant: &Plant, report: &mut Report) -> Option<Action> {
    let part = stimulus::settable(plant, &entry.key.value, entry.key.span, report)?;
    let stimulus = Stimulus::value(plant, &part, &entry.value.plain()?.value)
        .map_err(|why| report.error(entry.value.span, why))
        .ok()?;
    Some(Action::Apply(part, stimulus))
}

fn read_expectation(entry: &Entry, plant: &Plant, report: &mut Report) -> Option<Expectation> {
    let part = stimulus::find(plant, &entry.key.value, entry.key.span, report)?;
    let is_struct_value = matches!(&part.ty, crate::value::Type::Struct(layout) if entry.value.is_map()
        && entry.value.entries(report).iter().all(|member| layout.field(&member.key.value).is_some()));
    let (mut value, mut within, mut quality) = (Some(&entry.value), 0.0, None);
    if entry.value.is_map() && !is_struct_value {
        let section = Section::read(&entry.value, EXPECTATION_KEYS, report);
        quality = section
            .choice("quality", report)
            .and_then(|name| Level::ALL.into_iter().find(|level| level.name() == name));
        value = if quality.is_some() && section.get("within").is_none() {
            section.get("value")
        } else {
            section.require("value", entry.key.span, report)
        };
        match (section.get("within"), part.ty.innermost().scalar()) {
            (Some(tolerance), Some(scalar)) if scalar.is_temporal() => {
                within = tolerance.scalar(Scalar::Time, report)? as i64 as f64
            }
            (Some(tolerance), Some(scalar)) if scalar.is_numeric() => within = tolerance.number(report)?,
            (Some(tolerance), _) => _ = report.error(tolerance.span, format!("{} has no tolerance", part.ty)),
            (None, _) => {}
        }
    }
    let words = match value {
        Some(node) => Some(
            json::decode(part.ty.shown(), &node.plain()?.value, Spelling::Typed)
                .map_err(|why| report.error(node.span, why))
                .ok()?,
        ),
        None => None,
    };
    Some(Expectation { part, span: entry.key.span, words, within, quality })
}
