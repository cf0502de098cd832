//! Chooses the variables that `/metrics` shows, and those that MQTT publishes.

use crate::config::Config;
use crate::config::mqtt::MqttFormat;
use crate::plant::{Kind, VariableId, Variables};
use crate::source::diagnostic::{Diagnostic, Located, Report};

pub fn metered(config: &Config, variables: &Variables, report: &mut Report) -> Vec<VariableId> {
    let patterns = config.servers.http.as_ref().and_then(|http| http.metric_variables.as_deref());
    select(patterns, &[Kind::Declared, Kind::Tag], variables, report)
}

pub fn published(config: &Config, variables: &Variables, report: &mut Report) -> Vec<VariableId> {
    let kinds = [Kind::Declared, Kind::Tag, Kind::Alarm];
    let Some(mqtt) = &config.mqtt else { return Vec::new() };
    let chosen = select(mqtt.publish.as_deref(), &kinds, variables, report);
    if matches!(mqtt.link.format, MqttFormat::Sparkplug { .. })
        && variables.find("bdSeq").is_some_and(|id| chosen.contains(&id))
    {
        report
            .push(Diagnostic::unplaced("Sparkplug has its own `bdSeq`"))
            .help("rename the variable, or leave it out of `publish`");
    }
    chosen
}

/// With no patterns, those of the `usual` kinds.
fn select(
    patterns: Option<&[Located<String>]>,
    usual: &[Kind],
    variables: &Variables,
    report: &mut Report,
) -> Vec<VariableId> {
    let Some(patterns) = patterns else {
        return variables.leaves().filter(|(_, variable)| usual.contains(&variable.kind)).map(|(id, ..)| id).collect();
    };
    let mut chosen = Vec::new();
    for pattern in patterns {
        let before = chosen.len();
        let lower = pattern.value.to_ascii_lowercase();
        // A block, a device, a struct or an alarm stands for all of its variables.
        for lower in [lower.clone(), format!("{lower}.*")] {
            let ids = variables.leaves().map(|(id, _)| id).take(if chosen.len() == before { usize::MAX } else { 0 });
            chosen.extend(ids.filter(|id| matches(&lower, &variables.name(*id).to_ascii_lowercase())));
        }
        if chosen.len() == before {
            report.unknown(pattern.span, "name", &pattern.value, variables.names());
        }
    }
    chosen.sort_unstable();
    chosen.dedup();
    chosen
}

/// `*` in `pattern` stands for any text.
fn matches(pattern: &str, name: &str) -> bool {
    let Some((first, tail)) = pattern.split_once('*') else { return pattern == name };
    let (middle, last) = tail.rsplit_once('*').unwrap_or(("", tail));
    let between = name.strip_prefix(first).and_then(|rest| rest.strip_suffix(last));
    between.and_then(|rest| middle.split('*').try_fold(rest, |rest, piece| Some(rest.split_once(piece)?.1))).is_some()
}
