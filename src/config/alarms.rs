//! `alarms:`.

use super::expand::FOR;
use super::groups::GROUP;
use super::node::{Entry, Node};
use super::section::{Key, Section, Shape};
use super::wire::Wire;
use crate::limits;
use crate::source::diagnostic::{Located, Report};
use crate::value::{DAY, Time, literal};

pub struct AlarmConfig {
    pub name: Located<String>,
    /// `value` if it has limits, and else `when`.
    pub input: Wire,
    /// In the order of [`LIMITS`].
    pub limits: [Option<Wire>; 4],
    pub deadband: f64,
    pub delay: Time,
    pub suppress: Option<Wire>,
    pub ack: Option<Wire>,
    pub raises_on_bad: bool,
    pub severity: u16,
    pub message: Option<String>,
    pub task: Option<Located<String>>,
}

/// From the lowest up.
pub const LIMITS: [&str; 4] = ["low_low", "low", "high", "high_high"];

pub const ALARMS: Key =
    Key("alarms", Shape::Named(&Shape::Section(KEYS)), "What an operator must be told of, and acknowledge.");

const KEYS: &[Key] = &[
    Key("when", Shape::Any, "A wire that is TRUE while something is wrong."),
    Key("value", Shape::Any, "In place of `when`: a wire whose number must stay within the limits."),
    Key("low_low", Shape::Any, "A number or a wire. A value below it is much too low."),
    Key("low", Shape::Any, "A number or a wire. A value below it is too low."),
    Key("high", Shape::Any, "A number or a wire. A value above it is too high."),
    Key("high_high", Shape::Any, "A number or a wire. A value above it is much too high."),
    Key("deadband", Shape::Number, "How far the value must come back inside a limit. Default: 0."),
    Key("delay", Shape::Duration, "How long the trouble must last. Default: 0s."),
    Key("severity", Shape::Whole(1, 1000), "From 1 to 1000, the most urgent. Default: 500."),
    Key("message", Shape::Text, "What the operator reads. Default: the alarm's name."),
    Key("suppress", Shape::Any, "A wire that is TRUE while the alarm would mean nothing."),
    Key("ack", Shape::Any, "A wire whose rise acknowledges, such as a button on a panel."),
    Key("on_bad", Shape::Choice(&["hold", "alarm"]), "What a bad input does besides making it blind. Default: hold."),
    Key("task", Shape::Text, "The task that checks it. Default: the fastest that computes what it reads."),
    GROUP,
    FOR,
];

impl AlarmConfig {
    pub fn read_all(root: &Section, report: &mut Report) -> Vec<Self> {
        root.entries("alarms", report).iter().filter_map(|entry| Self::read(entry, report)).collect()
    }

    fn read(entry: &Entry, report: &mut Report) -> Option<Self> {
        let section = Section::read(&entry.value, KEYS, report);
        let deadband = section.get("deadband").and_then(|node| {
            let is_fit = |number: &f64| *number >= 0.0 && number.is_finite();
            node.parse("a number of at least 0", report, |text| Some(literal::number(text)?.to_f64()).filter(is_fit))
        });
        let delay = section.get("delay").and_then(|node| {
            let is_fit = |time: &Time| (0..=366 * DAY).contains(&time.0);
            node.parse("a time from 0s to 366d, such as 5s", report, |text| literal::time(text).filter(is_fit))
        });
        let message = section.get("message").and_then(|node| {
            let what = format!("a message of 1 to {} bytes", limits::ALARM_TEXT_BYTES);
            node.parse(&what, report, |text| (1..=limits::ALARM_TEXT_BYTES).contains(&text.len()).then_some(text))
        });
        let input = input(&section, entry, deadband.unwrap_or(0.0), report);
        let mut wire = |key: &str| section.get(key).map(|node| Wire::read(node, report));
        Some(Self {
            limits: LIMITS.map(&mut wire),
            suppress: wire("suppress"),
            ack: wire("ack"),
            deadband: deadband.unwrap_or(0.0),
            delay: delay.unwrap_or(Time::ZERO),
            raises_on_bad: section.choice("on_bad", report) == Some("alarm"),
            severity: section.whole("severity", report).unwrap_or(500),
            message: message.map(str::to_owned),
            task: section.located_text("task", report),
            input: Wire::read(input?, report),
            name: entry.name(report)?,
        })
    }
}

fn input<'a>(section: &Section<'a>, entry: &Entry, deadband: f64, report: &mut Report) -> Option<&'a Node> {
    let has_limits = LIMITS.iter().any(|key| section.get(key).is_some());
    if section.get("when").is_some() || (!has_limits && section.get("value").is_none()) {
        section.forbid(&[&LIMITS[..], &["value", "deadband"]].concat(), "an alarm with `when`", report);
        return section.require("when", entry.key.span, report).filter(|_| !has_limits);
    }
    let value = section.require("value", entry.key.span, report)?;
    if !has_limits {
        report.error(entry.key.span, "`value` needs a limit").help("add `high`, `low`, `high_high` or `low_low`");
        return None;
    }
    check_order(section, deadband, report);
    Some(value)
}

/// Of the limits that are numbers.
fn check_order(section: &Section, deadband: f64, report: &mut Report) {
    let number = |key| Some((key, section.get(key)?.span, literal::number(section.get(key)?.as_text()?)?.to_f64()));
    for pair in Vec::from_iter(LIMITS.into_iter().filter_map(number)).windows(2) {
        let [(lower, lower_span, low), (upper, span, high)] = [pair[0], pair[1]];
        if high <= low {
            report.error(span, format!("`{upper}` must be above `{lower}`")).also(lower_span, format!("`{lower}`"));
        } else if lower.starts_with("low") && upper.starts_with("high") && deadband >= high - low {
            report.error(
                span,
                format!("the deadband reaches from `{upper}` to `{lower}`, so the alarm could never clear"),
            );
        }
    }
}
