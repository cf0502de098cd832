//! Gives every variable and pin its name, and every wire and block its node.

mod blocks;
mod composites;
mod devices;
mod variables;

use std::collections::HashMap;
use std::sync::Arc;

use super::catalogue::Catalogue;
use super::network::{Context, Network};
use super::symbols::{GroupSymbol, Symbol, qualified};
use crate::config::{Config, Graph};
use crate::diagnostic::{Located, Report, Span};
use crate::plant::{Details, Device, Group, GroupKind, Kind, SystemSlots};

pub fn declare<'a>(
    config: &'a Config,
    catalogue: &'a Catalogue<'a>,
    report: &mut Report,
) -> (Network<'a>, SystemSlots, Vec<Device>) {
    let mut declarer =
        Declarer { network: Network::new(catalogue), report, described: HashMap::new(), enclosing: Vec::new() };
    declarer.add_group("system", GroupKind::Folder, None, Span::default());
    declarer.graph(&config.graph, &Context::default());
    let devices = config.devices.iter().filter_map(|device| declarer.device(device)).collect();
    let system = SystemSlots::declare(|name, ty, description| {
        let slot = declarer.network.layout.allocate_type(&ty);
        let details = Details { description: Some(description.to_owned()), ..Details::default() }.into();
        let symbol = Symbol::new(Some(ty), slot, Kind::System, Span::default(), details);
        declarer.network.symbols.add(format!("system.{name}"), symbol);
        slot
    });
    (declarer.network, system, devices)
}

struct Declarer<'a, 'r> {
    network: Network<'a>,
    report: &'r mut Report,
    /// Details that are only a description, shared between the pins that have it.
    described: HashMap<&'static str, Arc<Details>>,
    /// The composites whose insides are being declared, outermost first.
    enclosing: Vec<&'a Located<String>>,
}

impl<'a> Declarer<'a, '_> {
    fn graph(&mut self, graph: &'a Graph, context: &Context) {
        for variable in &graph.variables {
            self.variable(variable, if context.prefix.is_empty() { Kind::Declared } else { Kind::Output }, context);
        }
        for block in &graph.blocks {
            self.block(block, context);
        }
    }

    /// The full name, if it is free.
    fn claim(&mut self, name: &Located<String>, context: &Context) -> Option<String> {
        let name = Located::new(qualified(&context.prefix, &name.value).into_owned(), name.span);
        self.network.symbols.is_free(&name, self.report).then_some(name.value)
    }

    fn add_group(&mut self, name: &str, kind: GroupKind, description: Option<String>, span: Span) -> &mut GroupSymbol {
        let symbol = GroupSymbol { group: Group { kind, description }, span, builtin: None, broken: false };
        self.network.symbols.groups.entry(name.into()).or_insert(symbol)
    }
}
