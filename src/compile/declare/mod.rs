//! Gives every variable and pin its name, and every wire and block its node.

mod blocks;
mod composites;
mod devices;
mod read_with;
mod units;
mod variables;

use std::collections::HashMap;
use std::sync::Arc;

pub use variables::decode;

use super::catalogue::Realm;
use super::network::{Context, Network};
use super::symbols::{GroupSymbol, Symbol, qualified};
use crate::config::{Composite, Config, Graph, MAIN, TaskConfig};
use crate::plant::{Cell, CellKind, Details, Device, Group, GroupKind, Kind, SystemSlots};
use crate::source::diagnostic::{Located, Report, Span};
use crate::value::{Slot, Type};

pub fn declare<'a>(
    network: &mut Network<'_, 'a>,
    config: &'a Config,
    report: &mut Report,
) -> (SystemSlots, Vec<Device>) {
    // A guess, which spares a large plant most of the regrowing.
    network.symbols.values.reserve(config.graph.variables.len() + 6 * config.graph.blocks.len());
    network.symbols.groups.reserve(config.graph.blocks.len() + 1);
    let mut declarer = Declarer { network, report, described: HashMap::new(), tasks: &config.tasks };
    declarer.add_group("system", GroupKind::Folder, None, Span::default());
    let context =
        Context { task: config.tasks.iter().position(|task| task.name == MAIN).unwrap_or(0), ..Context::default() };
    declarer.graph(&config.graph, &context);
    config.definitions.globals.values().for_each(|global| declarer.global(global));
    let devices = config.devices.iter().filter_map(|device| declarer.device(device, &context)).collect();
    let system = SystemSlots::declare(|name, ty, description| {
        let slot = declarer.network.layout.allocate_type(&ty);
        let details = Details { description: Some(description.to_owned()), ..Details::default() }.into();
        let symbol = Symbol::new(Some(ty), slot, Kind::System, Span::default(), details);
        declarer.network.symbols.add(format!("system.{name}"), symbol);
        slot
    });
    (system, devices)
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

struct Declarer<'a, 'c, 'n> {
    network: &'n mut Network<'c, 'a>,
    report: &'n mut Report,
    /// Details that are only a description, shared between the pins that have it.
    described: HashMap<&'a str, Arc<Details>>,
    tasks: &'a [TaskConfig],
}

impl<'a> Declarer<'a, '_, '_> {
    fn graph(&mut self, graph: &'a Graph, context: &Context) {
        for variable in &graph.variables {
            self.variable(variable, if context.prefix.is_empty() { Kind::Declared } else { Kind::Output }, context);
        }
        for block in &graph.blocks {
            self.block(block, context);
        }
    }

    /// `context`, in the task that `task` names.
    fn in_task(&mut self, task: Option<&Located<String>>, context: &Context) -> Context {
        let Some(task) = task else { return context.clone() };
        let found = self.tasks.iter().position(|known| known.name.eq_ignore_ascii_case(&task.value));
        if !context.prefix.is_empty() {
            self.report.error(task.span, "all of a composite runs in the task of its instance");
        } else if found.is_none() {
            self.report.unknown_among(
                task.span,
                "task",
                &task.value,
                &self.tasks.iter().map(|task| task.name.as_str()).collect::<Vec<_>>(),
            );
        }
        Context { task: found.unwrap_or(context.task), ..context.clone() }
    }

    /// The full name, if it is free.
    fn claim(&mut self, name: &Located<String>, context: &Context) -> Option<String> {
        let name = Located::new(qualified(&context.prefix, &name.value).into_owned(), name.span);
        self.network.symbols.is_free(&name, self.report).then_some(name.value)
    }

    fn add_cell(&mut self, name: &str, ty: &Type, slot: Slot, kind: CellKind, task: Option<usize>) {
        self.network.layout.cells.push(Cell::new(name, ty.clone(), slot, kind, task));
    }

    fn add_group(&mut self, name: &str, kind: GroupKind, description: Option<String>, span: Span) -> &mut GroupSymbol {
        let symbol = GroupSymbol { group: Group { kind, description }, span, builtin: None, broken: false };
        self.network.symbols.groups.entry(name.into()).or_insert(symbol)
    }
}
