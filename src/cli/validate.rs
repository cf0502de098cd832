//! `gateway validate`.

use std::io::Write;

use super::{ConfigFile, Outcome};
use crate::plant::{GroupKind, Kind};

pub fn run(file: &ConfigFile) -> Outcome {
    let plant = file.compile()?;
    let variables = plant.variables.leaves().filter(|(_, _, variable)| variable.kind == Kind::Declared).count();
    let blocks = plant.groups.values().filter(|group| matches!(group.kind, GroupKind::Block(_))).count();
    Ok(writeln!(std::io::stdout(), "{} is valid: {variables} variables, {blocks} blocks", file.config.display())?)
}
