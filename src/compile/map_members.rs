//! A device, a block or an alarm in `modbus.map`, which stands for its tags, its outputs or its state.

use super::check::catalogue::{Catalogue, Found, Realm};
use crate::config::Config;
use crate::library::Builtin;
use crate::plant::{Group, GroupKind, Part, Variables};
use crate::source::diagnostic::Report;
use crate::value::{Role, StructType};

/// The variables that take its addresses, in order. `None` for a folder.
pub fn of(
    name: &str,
    group: &Group,
    config: &Config,
    variables: &Variables,
    catalogue: &Catalogue,
) -> Option<Vec<Part>> {
    let own: Vec<String> = match &group.kind {
        GroupKind::Folder => return None,
        GroupKind::Alarm => ["active", "unacked", "shelved", "blind"].map(String::from).into(),
        GroupKind::Device => {
            let device = config.devices.iter().find(|device| device.name.value.eq_ignore_ascii_case(name))?;
            device.tags.iter().map(|tag| tag.variable.name.value.clone()).collect()
        }
        GroupKind::Block(ty) => outputs(ty, catalogue).unwrap_or_default(),
    };
    let mut parts = Vec::new();
    for id in own.iter().filter_map(|own| variables.find(&format!("{name}.{own}"))) {
        // A struct is followed by its members.
        let whole = variables.name(id);
        let is_within =
            |name: &str| name.strip_prefix(&*whole).is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']));
        let within = variables.from(id).take_while(|(id, _)| is_within(&variables.name(*id)));
        parts.extend(within.filter(|(_, variable)| variable.is_leaf()).map(|(id, _)| variables.whole(id)));
    }
    Some(parts)
}

fn outputs(ty: &str, catalogue: &Catalogue) -> Option<Vec<String>> {
    let declared = |layout: &StructType| {
        let outputs = layout.fields.iter().filter(|field| field.role == Role::Output && field.name != "ENO");
        Vec::from_iter(outputs.map(|field| field.name.clone()))
    };
    Some(match catalogue.find(ty, Realm::User)? {
        Found::Builtin(Builtin::Function(_)) => vec!["OUT".into()],
        Found::Builtin(Builtin::Block(block)) => declared(&block.layout),
        Found::Composite(composite, _) => composite.outputs.iter().map(|output| output.name.value.clone()).collect(),
        Found::Unit(unit, realm) => {
            let unit = catalogue.unit(unit, realm, unit.name.span, &mut Report::silent())?;
            unit.result().map(|_| "OUT".to_owned()).into_iter().chain(declared(&unit.layout)).collect()
        }
    })
}
