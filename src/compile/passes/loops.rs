//! The loops that a quality can go round between nodes: through PREV, and through the variables that code shares.

use foldhash::{HashSet, HashSetExt};

use super::order::Order;
use super::uses::{Read, Uses};
use crate::compile::ir::digraph::Digraph;
use crate::compile::ir::expression::SymbolId;
use crate::compile::ir::network::{Network, Work};
use crate::compile::ir::symbols::{NodeId, Symbols};
use crate::value::Type;

pub struct Loops {
    /// For each node. Nodes with the same number are in one loop, which is above the numbers of all that it follows from.
    pub component: Vec<usize>,
    /// The same, not counting reads through PREV.
    direct: Vec<usize>,
    /// The nodes, by their component.
    by_component: Vec<NodeId>,
    /// For each component, the most turns that a quality can have made in it while its cause lasts.
    pub max_turns: Vec<u32>,
}

impl Loops {
    pub fn find(network: &Network, order: &Order) -> Self {
        let symbols = &network.symbols;
        let graph = |wanted: fn(&&Read) -> bool| {
            let sources = |uses: &Uses| {
                uses.reads.iter().filter(wanted).flat_map(|read| order.sources(read.symbol, symbols)).collect()
            };
            Digraph(order.uses.iter().map(sources).collect())
        };
        let (mut all, has_code) =
            (graph(|_| true), network.nodes.iter().any(|node| matches!(node.work, Work::Code(_))));
        let component = all.components();
        let direct = if has_code { graph(|read| read.scans_back == 0).components() } else { Vec::new() };
        let mut by_component = Vec::from_iter(0..component.len());
        by_component.sort_by_key(|node| component[*node]);
        let mut loops = Self { component, direct, by_component, max_turns: Vec::new() };
        let (mut weights, mut counted) = (vec![0_u32; all.0.len()], HashSet::new());
        for (id, (node, uses)) in network.nodes.iter().zip(&order.uses).enumerate() {
            let (own, is_code) = (loops.component[id], matches!(node.work, Work::Code(_)));
            let mut weight = uses.turns;
            for read in &uses.reads {
                let is_shared = is_code && loops.comes_round_directly(id, read.symbol, order, symbols);
                let hops = if loops.comes_round(id, read.symbol, order, symbols) {
                    read.scans_back.max(is_shared.into())
                } else {
                    0
                };
                let is_array = matches!(symbols[read.symbol].ty, Some(Type::Array(_)));
                for hop in 0..hops {
                    if counted.insert((read.symbol, read.range.start, hop, is_shared.then_some(id))) {
                        weight = weight.saturating_add(if is_array { read.range.len() as u32 } else { 1 });
                    }
                }
            }
            weights[own] = weights[own].saturating_add(weight);
            // Code renews what reaches it from outside its loop.
            if is_code {
                all.0[id].retain(|source| loops.component[*source] == own);
            }
        }
        loops.max_turns = all.longest_paths(&loops.component, &weights);
        loops
    }

    /// Whether what `reader` computes can come back to it in `symbol`.
    pub fn comes_round(&self, reader: NodeId, symbol: SymbolId, order: &Order, symbols: &Symbols) -> bool {
        order.sources(symbol, symbols).any(|source| self.component[source] == self.component[reader])
    }

    /// For code: whether it can come back through other nodes, and no PREV.
    pub fn comes_round_directly(&self, reader: NodeId, symbol: SymbolId, order: &Order, symbols: &Symbols) -> bool {
        order.sources(symbol, symbols).any(|source| source != reader && self.direct[source] == self.direct[reader])
    }

    pub fn members(&self, component: usize) -> &[NodeId] {
        let first = self.by_component.partition_point(|node| self.component[*node] < component);
        let rest = &self.by_component[first..];
        &rest[..rest.partition_point(|node| self.component[*node] == component)]
    }
}
