//! From a config to a [`Plant`]: declare the names, order the work, check the types, lower and schedule.

pub mod catalogue;
mod cells;
mod check;
mod code;
mod constants;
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
mod outputs;
pub mod reference;
mod register_map;
mod schedule;
mod size;
mod stamps;
mod symbols;
mod tasks;
mod typed;
mod types;
mod units;
mod wiring;

use crate::config::Config;
use crate::engine::Program;
use crate::plant::{GivenAddress, Kind, Plant};
use crate::source::diagnostic::{Diagnostic, Report};
use crate::value::Type;

/// Only what is used of it is ever touched.
const STACK_BYTES: usize = 256 << 20;

/// Reads and compiles a config. `None` if `report` has errors.
pub fn load(path: &std::path::Path, report: &mut Report) -> Option<Plant> {
    compile(&crate::config::load(path, report)?, &[], report)
}

/// `None` if `report` has errors, whether from reading the config or from here.
/// `given` are the automatic Modbus addresses from before.
pub fn compile(config: &Config, given: &[GivenAddress], report: &mut Report) -> Option<Plant> {
    crate::heap::trim();
    // Calls are unfolded by recursion, which the limits bound, but not within a default stack.
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new()
            .stack_size(STACK_BYTES)
            .spawn_scoped(scope, || compile_here(config, given, report));
        thread.map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
    .unwrap_or_else(|error| {
        report.push(Diagnostic::unplaced(format!("cannot start the compiler's thread: {error}")));
        None
    })
}

fn compile_here(config: &Config, given: &[GivenAddress], report: &mut Report) -> Option<Plant> {
    let catalogue = catalogue::Catalogue::new(&config.definitions, report);
    if !size::may_fit(config, &catalogue, report) {
        return None;
    }
    let mut network = network::Network::new(&catalogue, Default::default());
    network.layout.rounds_real_to_int = config.options.round_real_to_int;
    let (system, mut devices) = declare::declare(&mut network, config, report);
    lower::lower_code(&mut network, None, report);
    if !network.layout.has_room() {
        network.layout.finish(report);
        return None;
    }
    let order = order::order(&mut network, report);
    tasks::follow_sources(&mut network, &order);
    infer::infer_function_types(&mut network, &order);
    let tasks = lower::lower(&mut network, &order, &config.tasks, report);
    code::check_unused_units(&catalogue, report);
    stamps::assign(&mut network, &order, &devices);
    outputs::report_clashes(&network, &devices, report);
    outputs::find_feeders(&network, &order, &mut devices);

    let cells = cells::collect(&mut network);
    std::mem::take(&mut network.layout.subgraphs.symbols).into_iter().for_each(|inner| network.symbols.adopt(inner));
    crate::heap::trim();
    let (variables, ids, groups) = network.symbols.finish();
    devices.iter_mut().flat_map(|device| &mut device.tags).for_each(|tag| tag.part.id = ids[tag.part.id.0 as usize]);
    let wiring = wiring::collect(&network.nodes, &order, &ids, report);
    let externals = wiring::externals(&network.nodes, &ids);
    drop((order, network.nodes));
    let register_map = register_map::build(config, given, &variables, &catalogue, report);
    let metered = metered::select(config, &variables, report);
    let recorded = cells::recorded(std::mem::take(&mut network.layout.recorded), &variables, report);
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
    let limited = variables
        .leaves()
        .filter(|(_, _, v)| v.settable && v.kind != Kind::Tag && v.details.min.or(v.details.max).is_some());
    Some(Plant {
        limited: limited.map(|(id, ..)| id).collect(),
        cells,
        recorded,
        externals,
        state: config.state.clone(),
        access: config.access.clone(),
        realtime: config.options.realtime,
        retained_slots: Default::default(),
        stop_timeout: config.options.stop_timeout,
        by_slot,
        safe_timeout: config.options.safe_timeout,
        outputs: outputs::list(&devices),
        devices: devices.into_iter().map(Into::into).collect(),
        name: config.name.clone(),
        program: Program {
            tasks,
            watchdog: config.options.watchdog,
            hardware: config.hardware.clone(),
            buttons,
            timezone: config.options.timezone,
            ..program
        }
        .into(),
        variables,
        groups,
        system,
        servers: config.servers.clone(),
        register_map,
        metered,
        wiring,
    })
}

#[cfg(test)]
mod tests;
