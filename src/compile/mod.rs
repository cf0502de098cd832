//! From a config to a [`Plant`]: `check` gives the IR, `passes` work on that, and `backend` emits it.

mod analysis;
mod backend;
mod check;
mod ir;
mod layout;
mod listings;
mod map_members;
mod openplc_map;
mod passes;
pub mod reference;
mod register_map;
mod selection;
mod unused_files;

use std::collections::HashMap;

pub use check::catalogue::{Catalogue, Realm};

use crate::config::{Config, Graph, size};
use crate::engine::Program;
use crate::limits;
use crate::plant::alarms::{Alarms, Source};
use crate::plant::{Device, GivenAddress, Kind, Plant, SystemSlots};
use crate::source::diagnostic::{Diagnostic, Report};
use crate::value::Type;
use analysis::Analysis;
use backend::assembly::{Assembly, Ordered};
use backend::families::{self, Families};
use backend::{cells, graphs, routines};
use check::declare;
use ir::print::Printer;
use ir::unit::Dialect;
use layout::Layout;
use passes::{outputs, stamps, wiring};
use unused_files::UnusedFiles;

/// Only what is used of it is ever touched.
const STACK_BYTES: usize = 256 << 20;

/// Reads and compiles a config. `None` if `report` has errors.
pub fn load(path: &std::path::Path, report: &mut Report) -> Option<Plant> {
    compile(crate::config::load(path, report)?, &[], report)
}

/// `None` if `report` has errors, whether from reading the config or from here.
/// `given` are the automatic Modbus addresses from before.
pub fn compile(config: Config, given: &[GivenAddress], report: &mut Report) -> Option<Plant> {
    crate::heap::trim();
    with_stack(report, |report| compile_here(config, given, report))
}

/// The IR of a config, as text.
pub fn print(config: Config, report: &mut Report) -> Option<String> {
    with_stack(report, |report| {
        let (config, graph) = split(config, report)?;
        let catalogue = catalogue(&config, report);
        let Checked { analysis, ordered, .. } =
            check(&config, graph, &catalogue, &mut Layout::default(), report).filter(|_| !report.has_errors())?;
        let (mut text, units) = (String::new(), &analysis.units);
        let printer = |symbols| Printer { symbols, units, unit: None };
        units
            .order
            .iter()
            .filter_map(|id| units.get(*id))
            .for_each(|unit| printer(&ordered.network.symbols).unit(unit, &mut text));
        let called = analysis.called.iter().map(|called| (format!("composite {}", called.name), &called.ordered, 0));
        let tasks =
            config.tasks.iter().enumerate().map(|(index, task)| (format!("task {}", task.name), &ordered, index));
        for (heading, Ordered { network, order, .. }, task) in called.chain(tasks) {
            text += &format!("{heading}\n");
            let nodes = order.sequence.iter().map(|id| &network.nodes[*id]).filter(|node| node.task == task);
            nodes.for_each(|node| printer(&network.symbols).node(node, &mut text));
        }
        Some(text)
    })
}

/// Expressions are walked by recursion, which the limits bound, but not within a default stack.
fn with_stack<T: Send>(report: &mut Report, work: impl FnOnce(&mut Report) -> Option<T> + Send) -> Option<T> {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, || work(report));
        thread.map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
    .unwrap_or_else(|error| {
        report.push(Diagnostic::unplaced(format!("cannot start the compiler's thread: {error}")));
        None
    })
}

/// The config with all of its code parsed, and its graph apart, to be freed as soon as it is declared.
fn split(mut config: Config, report: &mut Report) -> Option<(Config, Graph)> {
    let graph = std::mem::take(&mut config.graph);
    if config.definitions.are_abridged() {
        // Parsing much code takes seconds, and most limits show without it.
        report.only_limits(|report| {
            let catalogue = catalogue(&config, report);
            let checked = check(&config, graph.clone(), &catalogue, &mut Layout::default(), report);
            checked.into_iter().for_each(|mut checked| checked.analysis.unused(report));
        });
        if report.is_past_a_limit() {
            return None;
        }
        config.definitions = config.definitions.in_full(report);
    }
    Some((config, graph))
}

fn catalogue<'a>(config: &'a Config, report: &mut Report) -> Catalogue<'a> {
    let options = &config.options;
    let dialect = Dialect {
        rounds_real_to_int: options.round_real_to_int,
        is_bad_as_a_whole: options.code_is_bad_as_a_whole,
        is_openplc: false,
    };
    Catalogue::in_dialect(&config.definitions, dialect, report)
}

struct Checked<'c, 'a> {
    analysis: Analysis<'c, 'a>,
    ordered: Ordered,
    system: SystemSlots,
    devices: Vec<Device>,
    alarms: declare::alarms::Declared,
    unused: UnusedFiles,
}

/// `None` if the plant is too large. Other errors leave an IR that is fit only for finding more.
fn check<'c, 'a>(
    config: &'a Config,
    graph: Graph,
    catalogue: &'c Catalogue<'a>,
    layout: &mut Layout,
    report: &mut Report,
) -> Option<Checked<'c, 'a>> {
    if config.definitions.are_too_large {
        return None;
    }
    let mut unused = UnusedFiles::new(catalogue, report);
    let mut declared = check::network::Network::new(catalogue, layout);
    let (system, devices, mut alarms) = declare::declare(&mut declared, config, graph, report);
    let network = declared.layout.has_room().then(|| check::wires::check(declared, report));
    let (mut analysis, periods) =
        (Analysis::new(catalogue, &config.hardware), Vec::from_iter(config.tasks.iter().map(|task| task.period)));
    let Some(mut ordered) =
        network.map(|network| analysis.plant(network, &periods, layout, report)).filter(|_| layout.has_room())
    else {
        std::mem::take(layout).finish(Program::default(), report);
        return None;
    };
    if ordered.order.uses.iter().map(|uses| uses.size).fold(0, usize::saturating_add) > limits::CODE_SIZE {
        report.push(size::too_many_operations());
        return None;
    }
    passes::alarms::settle(&mut alarms.all, &mut ordered.network, &ordered.order, &config.tasks, &devices);
    // The Modbus map is built later, and may name a type too.
    let raw_types = config.servers.modbus.iter().flat_map(|modbus| &modbus.map).flat_map(|entry| &entry.placement.raw);
    raw_types.for_each(|raw| _ = catalogue.data_type(raw, Realm::User, report));
    unused.report_used(catalogue, report);
    Some(Checked { analysis, ordered, system, devices, alarms, unused })
}

fn emit(
    analysis: &mut Analysis,
    (ordered, families): (&mut Ordered, Families),
    config: &Config,
    layout: &mut Layout,
    report: &Report,
) -> Program {
    let Analysis { catalogue, units, summaries, called, .. } = analysis;
    let read_in_outs = &catalogue.read_in_outs.borrow();
    let mut assembly = Assembly {
        program: Program::default(),
        layout,
        units,
        summaries,
        read_in_outs,
        report,
        emitted: HashMap::new(),
    };
    let networks = called.iter().map(|called| &called.ordered).chain([&*ordered]);
    let instances = routines::count_instances(networks.flat_map(|ordered| &ordered.network.nodes));
    routines::emit(&mut assembly, &ordered.network.symbols, &instances);
    graphs::tasks(ordered, families, &config.tasks, &mut assembly);
    for called in called {
        graphs::composite(&mut called.ordered, (&called.name, called.frame, &called.pins), &mut assembly);
    }
    assembly.finish()
}

fn compile_here(config: Config, given: &[GivenAddress], report: &mut Report) -> Option<Plant> {
    let (config, graph) = split(config, report)?;
    let config = &config;
    let (catalogue, mut layout) = (catalogue(config, report), Layout::default());
    let Checked { mut analysis, mut ordered, system, mut devices, mut alarms, unused } =
        check(config, graph, &catalogue, &mut layout, report)?;
    let mut families = Families::find(&ordered);
    let placed = families.place(&ordered, &mut layout);
    for ordered in analysis.called.iter_mut().map(|called| &mut called.ordered).chain([&mut ordered]) {
        families::settle(&mut ordered.network, &placed);
    }
    stamps::assign(&mut ordered.network, &ordered.order, &devices);
    crate::heap::trim();
    let program = if report.has_errors() {
        Program::default()
    } else {
        emit(&mut analysis, (&mut ordered, families), config, &mut layout, report)
    };
    analysis.unused(report);
    unused.warn(report);
    let Ordered { mut network, order, .. } = ordered;
    outputs::report_clashes(&network, &devices, report);
    outputs::find_feeders(&network, &order, &mut devices);

    let cells = cells::collect(
        &network,
        &mut layout,
        &analysis.called.iter().map(|called| called.name.as_str().into()).collect(),
    );
    analysis.called.into_iter().for_each(|called| network.symbols.adopt(called.ordered.network.symbols));
    let wiring = wiring::Wiring::collect(&network.nodes, &order, report);
    drop((order, network.nodes));
    crate::heap::trim();
    let (variables, ids, groups) = network.symbols.finish();
    for tag in devices.iter_mut().flat_map(|device| &mut device.tags) {
        tag.part.id = ids[tag.part.id.0 as usize]?;
    }
    for (alarm, _) in &mut alarms.all {
        if let Source::Wires(wires) = &mut alarm.source {
            wires.watched = wires.watched.and_then(|symbol| ids[symbol.0 as usize]);
        }
    }
    let (wiring, externals) = wiring.shown(&ids);
    let register_map = register_map::build(config, given, (&variables, &groups), &catalogue, report);
    let metered = selection::metered(config, &variables, report);
    let published = selection::published(config, &variables, report);
    let recorded = cells::recorded(std::mem::take(&mut layout.recorded), &variables, report);
    let program = layout.finish(program, report);
    if report.has_errors() {
        return None;
    }
    let (listings, mut fingerprints) = (listings::collect(&catalogue, report), config.fingerprints.clone());
    report
        .sources()
        .filter(|(path, _)| !config.own_files.contains(*path))
        .for_each(|(path, text)| fingerprints.add_text(path, text));
    let buttons = variables.iter().filter(|(_, v)| v.details.writable && *v.ty.innermost() == Type::BOOL);
    let mut buttons: Vec<_> = buttons.flat_map(|(_, v)| v.slot..v.slot + v.ty.slots()).collect();
    buttons.sort_unstable();
    let mut by_slot: Vec<_> =
        variables.leaves().filter(|(_, variable)| variable.kind != Kind::Input).map(|(id, ..)| id).collect();
    by_slot.sort_by_cached_key(|id| variables[*id].slot);
    let limited = variables
        .leaves()
        .filter(|(_, v)| v.settable && v.kind != Kind::Tag && v.details.min.or(v.details.max).is_some());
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
            watchdog: config.options.watchdog,
            hardware: config.hardware.clone(),
            buttons,
            momentary: variables.iter().filter(|(_, v)| v.details.momentary).map(|(_, v)| v.slot).collect(),
            timezone: config.options.timezone.clone(),
            ..program
        }
        .into(),
        variables,
        groups,
        system,
        alarms: Alarms::new(
            alarms.all.into_iter().map(|(alarm, _)| alarm).collect(),
            alarms.totals,
            config.tasks.len(),
        ),
        servers: config.servers.clone(),
        register_map,
        metered,
        published,
        mqtt: config.mqtt.clone(),
        wiring,
        page_groups: config.groups.clone(),
        fingerprints,
        listings,
    })
}

#[cfg(test)]
mod tests;
