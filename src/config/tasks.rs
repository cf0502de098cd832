//! `cycle:` and `tasks:`.

use super::section::{Key, Section, Shape};
use crate::engine::Event;
use crate::source::diagnostic::Report;
use crate::value::{MILLISECOND, Time};

const DEFAULT_PRIORITY: u8 = 10;
pub const MAIN: &str = "main";

#[derive(Clone)]
pub struct TaskConfig {
    pub name: String,
    /// For an event task, `main`'s: the pace of any further cycles that it asks for.
    pub period: Time,
    pub priority: u8,
    pub event: Option<Event>,
}

pub const TASKS: Key =
    Key("tasks", Shape::Named(&Shape::Section(KEYS)), "Further tasks, which blocks name with `task:`.");

const KEYS: &[Key] = &[
    Key("cycle", Shape::Duration, "Its period."),
    Key("priority", Shape::Whole(0, 255), "Of tasks that are due together, 0 runs first. Default: 10."),
    Key("on", Shape::Choice(&["start", "stop", "error"]), "Runs it on this event, and not in cycles."),
];

/// In the order in which they run when due together.
pub fn read(root: &Section, report: &mut Report) -> Vec<TaskConfig> {
    let period = root.duration("cycle", report).unwrap_or(Time(10 * MILLISECOND));
    let mut tasks = vec![TaskConfig { name: MAIN.into(), period, priority: DEFAULT_PRIORITY, event: None }];
    for entry in root.entries("tasks", report) {
        let (section, Some(name)) = (Section::read(&entry.value, KEYS, report), entry.name(report)) else { continue };
        let priority = section.whole("priority", report).unwrap_or(DEFAULT_PRIORITY);
        let cycle = section.duration("cycle", report);
        if name.value.eq_ignore_ascii_case(MAIN) {
            section.forbid(
                if root.get("cycle").is_some() { &["on", "cycle"] } else { &["on"] },
                "`main`, whose period the top-level `cycle` gives",
                report,
            );
            (tasks[0].priority, tasks[0].period) = (priority, cycle.unwrap_or(period));
            continue;
        }
        if section.get("on").is_some() {
            section.forbid(&["cycle"], "an event task", report);
        } else {
            section.require("cycle", name.span, report);
        }
        if tasks.iter().any(|task| task.name.eq_ignore_ascii_case(&name.value)) {
            report.error(name.span, format!("`{}` is given twice", name.value));
        }
        let event = section.choice("on", report).map(|on| match on {
            "start" => Event::Start,
            "stop" => Event::Stop,
            _ => Event::Error,
        });
        tasks.push(TaskConfig { name: name.value, period: cycle.unwrap_or(period), priority, event });
    }
    let main_period = tasks[0].period;
    tasks.iter_mut().filter(|task| task.event.is_some()).for_each(|task| task.period = main_period);
    tasks.sort_by_key(|task| (task.priority, task.period));
    tasks
}

/// Whether the config gives the period of `main`.
pub fn has_cycle(root: &Section, report: &mut Report) -> bool {
    let main = root.entries("tasks", report).iter().find(|task| task.key.value.eq_ignore_ascii_case(MAIN));
    root.get("cycle").is_some()
        || main.is_some_and(|main| Section::read(&main.value, KEYS, report).get("cycle").is_some())
}
