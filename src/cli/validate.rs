//! `gateway validate`.

use std::io::Write;

use super::{ConfigFile, Outcome};
use crate::plant::{GroupKind, Kind};

pub fn run(file: &ConfigFile) -> Outcome {
    let plant = file.compile()?;
    let variables = plant.variables.leaves().filter(|(_, variable)| variable.kind == Kind::Declared).count();
    let blocks = plant
        .groups
        .iter()
        .filter(|(name, group)| !name.contains('.') && matches!(group.kind, GroupKind::Block(_)))
        .count();
    let [variables, blocks] = [(variables, "variable"), (blocks, "block")]
        .map(|(count, what)| format!("{count} {what}{}", if count == 1 { "" } else { "s" }));
    Ok(writeln!(std::io::stdout(), "{} is valid: {variables}, {blocks}", file.config.display())?)
}
