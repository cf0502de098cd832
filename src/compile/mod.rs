//! From a config to a [`Plant`]: declare the names, order the work, check the types, lower and schedule.

pub mod catalogue;
mod check;
mod declare;
mod digraph;
mod emit;
mod infer;
mod inferred;
mod latches;
mod layout;
mod lower;
mod metered;
mod network;
mod order;
pub mod reference;
mod register_map;
mod schedule;
mod stamps;
mod symbols;
mod typed;
mod types;
mod wiring;

use crate::config::Config;
use crate::diagnostic::Report;
use crate::engine::Program;
use crate::plant::{Kind, Plant};
use crate::value::Type;

/// Reads and compiles a config. `None` if `report` has errors.
pub fn load(path: &std::path::Path, report: &mut Report) -> Option<Plant> {
    compile(&crate::config::load(path, report)?, report)
}

/// `None` if `report` has errors, whether from reading the config or from here.
pub fn compile(config: &Config, report: &mut Report) -> Option<Plant> {
    let catalogue = catalogue::Catalogue::new(&config.definitions);
    let (mut network, system, mut devices) = declare::declare(config, &catalogue, report);
    let order = order::order(&mut network, report);
    infer::infer_function_types(&mut network, &order);
    let mut operands = Vec::new();
    let tasks = lower::lower(&mut network, &order, config, &mut operands, report);

    stamps::assign(&mut network, &order, &devices);

    let (variables, ids, groups) = network.symbols.finish();
    devices.iter_mut().flat_map(|device| &mut device.tags).for_each(|tag| tag.part.id = ids[tag.part.id.0 as usize]);
    let wiring = wiring::collect(&network.nodes, &order, &ids, report);
    let register_map = register_map::build(config, &variables, &catalogue.types, report);
    let metered = metered::select(config, &variables, report);
    let program = network.layout.finish(report);
    if report.has_errors() {
        return None;
    }
    let buttons = variables.iter().filter(|(_, _, v)| v.details.writable && *v.ty.innermost() == Type::BOOL);
    let mut buttons: Vec<_> = buttons.flat_map(|(_, _, v)| v.slot..v.slot + v.ty.slots()).collect();
    buttons.sort_unstable();
    let mut by_slot: Vec<_> =
        variables.leaves().filter(|(_, _, variable)| variable.kind != Kind::Input).map(|(id, ..)| id).collect();
    by_slot.sort_by_key(|id| variables[*id].slot);
    Some(Plant {
        by_slot,
        devices,
        name: config.name.clone(),
        program: Program { operands, tasks, buttons, timezone: config.options.timezone, ..program }.into(),
        variables,
        groups,
        system,
        servers: config.servers.clone(),
        register_map,
        metered,
        wiring,
    })
}
