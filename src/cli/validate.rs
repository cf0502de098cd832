//! `gateway validate`.

use std::io::Write;

use clap::{Args, ValueEnum};
use serde_json::{Value, json};

use super::config_file::BareConfigFile;
use super::{Failure, Outcome, reporting};
use crate::plant::{GroupKind, Kind, Plant};
use crate::source::diagnostic::Report;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    file: BareConfigFile,
    /// Fail on warnings too
    #[arg(long)]
    strict: bool,
    /// Print the config with its includes, device types, repetitions and tag lists written out
    #[arg(long)]
    expand: bool,
    /// json gives each message with its file, line and column, for editors
    #[arg(long, default_value = "text")]
    format: Format,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    Text,
    Json,
}

pub fn run(Arguments { file, strict, expand, format }: &Arguments) -> Outcome {
    let path = file.file().path();
    let load = |report: &mut Report| crate::compile::load(&path, report).filter(|_| !strict || report.is_empty());
    if *format == Format::Json {
        if *expand {
            return Err(Failure::Usage("--expand prints YAML, and cannot go with --format json".into()));
        }
        let mut report = Report::default();
        let summary = load(&mut report).map(|plant| counts(&plant).map(|(what, count)| (format!("{what}s"), count)));
        let answer = json!({"valid": summary.is_some(), "summary": summary.clone().map(Value::from_iter), "diagnostics": report.json()});
        // A closed stdout must not turn a failure into a success.
        _ = writeln!(std::io::stdout(), "{answer:#}");
        return summary.map(drop).ok_or(Failure::Reported);
    }
    // Its errors are reported below, and it may help to find them.
    if let Some(text) = expand.then(|| crate::config::print_expanded(&path, &mut Report::silent())).flatten() {
        write!(std::io::stdout(), "{text}")?;
    }
    let summary =
        counts(&reporting(load)?).map(|(what, count)| format!("{count} {what}{}", if count == 1 { "" } else { "s" }));
    let comment = if *expand { "# " } else { "" };
    Ok(writeln!(std::io::stdout(), "{comment}{} is valid: {}", path.display(), summary.join(", "))?)
}

fn counts(plant: &Plant) -> [(&'static str, usize); 5] {
    let blocks = plant.groups.iter().filter(|(_, group)| matches!(group.kind, GroupKind::Block(_)));
    [
        ("variable", plant.variables.leaves().filter(|(_, variable)| variable.kind == Kind::Declared).count()),
        ("block", blocks.filter(|(name, _)| !name.contains('.')).count()),
        ("device", plant.devices.len()),
        ("tag", plant.devices.iter().map(|device| device.tags.len()).sum()),
        ("alarm", plant.alarms.iter().filter(|alarm| alarm.wires().is_some()).count()),
    ]
}
