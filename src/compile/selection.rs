//! Chooses the variables that `/metrics` shows, and those that MQTT publishes.

use crate::config::Config;
use crate::plant::{Kind, VariableId, Variables};
use crate::source::diagnostic::{Located, Report};

pub fn metered(config: &Config, variables: &Variables, report: &mut Report) -> Vec<VariableId> {
    let patterns = config.servers.http.as_ref().and_then(|http| http.metric_variables.as_deref());
    select(patterns, &[Kind::Declared, Kind::Tag], variables, report)
}

pub fn published(config: &Config, variables: &Variables, report: &mut Report) -> Vec<VariableId> {
    let kinds = [Kind::Declared, Kind::Tag, Kind::Alarm];
    config.mqtt.as_ref().map_or(Vec::new(), |mqtt| select(mqtt.publish.as_deref(), &kinds, variables, report))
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
        chosen.extend(
            variables
                .leaves()
                .filter(|(id, _)| matches(&lower, &variables.name(*id).to_ascii_lowercase()))
                .map(|(id, ..)| id),
        );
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
