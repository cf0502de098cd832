//! Gives every variable and pin its name, and every wire and block its node.

mod addresses;
pub mod alarms;
mod blocks;
mod declarer;
mod devices;
mod graphs;
mod read_with;
mod scale_from;
mod tunable;
mod units;
mod variables;

use foldhash::{HashMap, HashMapExt};

use super::catalogue::Realm;
use super::network::{Context, Network};
use crate::compile::ir::symbols::Symbol;
use crate::config::{Composite, Config, Graph, MAIN};
use crate::plant::{Details, Device, GroupKind, Kind, SystemSlots};
use crate::source::diagnostic::{Report, Span};
use crate::st::Location;
use declarer::Declarer;

pub fn declare<'a>(
    network: &mut Network<'_, 'a>,
    config: &'a Config,
    graph: Graph,
    report: &mut Report,
) -> (SystemSlots, Vec<Device>, alarms::Declared) {
    // A guess, which spares a large plant most of the regrowing.
    network.symbols.values.reserve(graph.variables.len() + 6 * graph.blocks.len() + 16);
    network.nodes.reserve(graph.variables.len() + graph.blocks.len());
    network.symbols.groups.reserve(graph.blocks.len() + 1);
    let mut declarer = Declarer { network, report, described: HashMap::new(), tasks: &config.tasks };
    declarer.add_group("system", GroupKind::Folder, None, Span::default());
    let context =
        Context { task: config.tasks.iter().position(|task| task.name == MAIN).unwrap_or(0), ..Context::default() };
    config.openplc.iter().for_each(|layout| declarer.addresses(layout));
    declarer.graph(&graph, &context);
    drop(graph);
    crate::heap::trim();
    config
        .definitions
        .globals
        .values()
        .filter(|global| !Location::is_one(&global.name.value))
        .for_each(|global| declarer.global(global));
    let devices: Vec<_> = config.devices.iter().filter_map(|device| declarer.device(device, &context)).collect();
    let system = SystemSlots::declare(|name, ty, description| {
        let slot = declarer.network.layout.allocate_type(&ty);
        let details = Details { description: Some(description.to_owned()), ..Details::default() }.into();
        let symbol = Symbol::new(Some(ty), slot, Kind::System, Span::default(), details);
        declarer.network.symbols.add_pin("system", name, symbol);
        slot
    });
    let alarms = declarer.alarms(&config.alarms, &devices, &context);
    (system, devices, alarms)
}

/// Declares one instance of a composite, with nothing around it.
pub fn declare_composite<'a>(
    network: &mut Network<'_, 'a>,
    composite: &'a Composite,
    realm: Realm,
    name: &str,
    span: Span,
    report: &mut Report,
) {
    let mut declarer = Declarer { network, report, described: HashMap::new(), tasks: &[] };
    declarer.add_group(name, GroupKind::Folder, None, span);
    declarer.unfold(composite, &Context { prefix: format!("{name}.").into(), realm, ..Context::default() }, span);
}
