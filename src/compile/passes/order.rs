//! Finds the order in which nodes run.

use std::collections::HashMap;

use super::uses::{Read, Uses};
use crate::compile::ir::digraph::Digraph;
use crate::compile::ir::expression::SymbolId;
use crate::compile::ir::network::{Network, Work};
use crate::compile::ir::symbols::{NodeId, Symbols};
use crate::source::diagnostic::{Report, Span};

/// Keeps the graph small where thousands of blocks write one variable. They keep the file's order anyway.
const MAX_WRITERS_FOLLOWED: usize = 64;

pub struct Order {
    /// Each node after all that it reads without PREV.
    pub sequence: Vec<NodeId>,
    pub dependencies: Digraph,
    /// For each node.
    pub uses: Vec<Uses>,
    /// Of each shared variable, in the order of the file.
    writers: HashMap<SymbolId, Vec<NodeId>>,
}

impl Order {
    /// The nodes that write a variable besides, or instead of, its wire.
    pub fn writers(&self, symbol: SymbolId) -> &[NodeId] {
        let all = self.writers.get(&symbol).map_or(&[][..], Vec::as_slice);
        &all[all.len().saturating_sub(MAX_WRITERS_FOLLOWED)..]
    }

    /// The nodes that a symbol may have its value from.
    pub fn sources(&self, symbol: SymbolId, symbols: &Symbols) -> impl Iterator<Item = NodeId> {
        symbols[symbol].producer.into_iter().chain(self.writers(symbol).iter().copied())
    }

    /// Adds those of `wishes` that make no loop with `others` and the dependencies so far, and returns the rest. Each is a
    /// node, and one that it is to follow.
    fn grant(&mut self, mut wishes: Vec<(NodeId, NodeId)>, others: &[(NodeId, NodeId)]) -> Vec<(NodeId, NodeId)> {
        if wishes.is_empty() {
            return wishes;
        }
        let mut all = Digraph(self.dependencies.0.clone());
        wishes.iter().chain(others).for_each(|(later, earlier)| all.0[*later].push(*earlier));
        let component = all.components();
        for (later, earlier) in wishes.extract_if(.., |(later, earlier)| component[*later] != component[*earlier]) {
            self.dependencies.0[later].push(earlier);
        }
        wishes
    }
}

pub fn order(network: &Network, uses: Vec<Uses>, report: &mut Report) -> Order {
    let (symbols, count) = (&network.symbols, uses.len());
    let wired = |uses: &Uses| {
        let now = uses.reads.iter().filter(|read| read.scans_back == 0 && !read.is_external);
        now.filter_map(|read| symbols[read.symbol].producer).collect()
    };
    let dependencies = Digraph(uses.iter().map(wired).collect());
    report_loops(&dependencies, &uses, symbols, report);
    let mut writers: HashMap<SymbolId, Vec<NodeId>> = HashMap::new();
    for (id, uses) in uses.iter().enumerate() {
        uses.shares.iter().chain(&uses.written_pins).for_each(|symbol| writers.entry(*symbol).or_default().push(id));
    }
    let mut order = Order { sequence: Vec::new(), dependencies, uses, writers };
    let (first, second) = wishes(network, &order);
    let mut unfulfilled = order.grant(first, &[]);
    let acting = Vec::from_iter((0..count).filter(|node| order.uses[*node].acts));
    unfulfilled
        .extend(order.grant(second, &Vec::from_iter(acting.array_windows().map(|&[earlier, later]| (later, earlier)))));

    let keeps_place = |node: &NodeId| {
        let (uses, is_code) = (&order.uses[*node], matches!(network.nodes[*node].work, Work::Code(_)));
        uses.acts || !uses.shares.is_empty() || (is_code && uses.reads.iter().any(|read| read.is_external))
    };
    let sequence = order.dependencies.postorder((0..count).filter(keeps_place).chain(0..count));
    let in_order = Vec::from_iter(sequence.iter().copied().filter(keeps_place));
    in_order.array_windows().for_each(|&[earlier, later]| order.dependencies.0[later].push(earlier));
    let mut position = vec![0; count];
    sequence.iter().enumerate().for_each(|(at, node)| position[*node] = at);
    // Either order will do for these, but batching must not run one in the middle of the other.
    for (a, b) in unfulfilled {
        let (earlier, later) = if position[a] < position[b] { (a, b) } else { (b, a) };
        order.dependencies.0[later].push(earlier);
    }
    Order { sequence, ..order }
}

type Wishes = Vec<(NodeId, NodeId)>;

/// Who should follow whom, unless that would make a loop. First: a wire follows the code that writes what it reads, and code
/// the wires of its externals. Second, where side effects allow: code that only reads a shared variable follows its
/// writers, which keep the file's order.
fn wishes(network: &Network, order: &Order) -> (Wishes, Wishes) {
    let (mut first, mut second) = (Vec::new(), Vec::new());
    for (id, (node, uses)) in network.nodes.iter().zip(&order.uses).enumerate() {
        for read in uses.reads.iter().filter(|read| read.scans_back == 0) {
            let wired = network.symbols[read.symbol].producer.filter(|_| read.is_external);
            first.extend(wired.map(|producer| (id, producer)));
            if uses.shares.binary_search(&read.symbol).is_err() {
                let wishes =
                    if read.is_external && matches!(node.work, Work::Code(_)) { &mut second } else { &mut first };
                wishes.extend(order.writers(read.symbol).iter().map(|writer| (id, *writer)));
            }
        }
    }
    let mut shared = Vec::from_iter(order.writers.values());
    shared.sort_unstable();
    second.extend(
        shared.into_iter().flat_map(|writers| writers.array_windows()).map(|&[earlier, later]| (later, earlier)),
    );
    [&mut first, &mut second].into_iter().for_each(|wishes| wishes.retain(|(later, earlier)| later != earlier));
    (first, second)
}

fn report_loops(dependencies: &Digraph, uses: &[Uses], symbols: &Symbols, report: &mut Report) {
    let component = dependencies.components();
    let mut searched = vec![false; uses.len()];
    for start in 0..uses.len() {
        if std::mem::replace(&mut searched[component[start]], true)
            || dependencies.0[start].iter().all(|next| component[*next] != component[start])
        {
            continue;
        }
        let Some(cycle) = dependencies.shortest_cycle(start, |node| component[node] == component[start]) else {
            continue;
        };
        let link = |(node, source): (&NodeId, &NodeId)| {
            uses[*node].reads.iter().find(|read| {
                read.scans_back == 0 && !read.is_external && symbols[read.symbol].producer == Some(*source)
            })
        };
        let links: Vec<&Read> = cycle.iter().zip(cycle.iter().cycle().skip(1)).filter_map(link).collect();
        let mut chain: Vec<_> =
            links.iter().rev().flat_map(|read| [read.symbol, read.reader]).map(|id| symbols.name(id)).collect();
        chain.extend_from_within(..1);
        chain.dedup();
        if chain.len() == 1 {
            chain.extend_from_within(..1);
        }
        let mut wired = links.iter().filter(|read| read.span != Span::default());
        let Some(first) = wired.next() else { continue };
        let help = format!(
            "write `PREV({})` here, or do the like anywhere in the chain, to use the value from the scan before",
            report.text(first.span)
        );
        let error = report.error(first.span, format!("a loop without PREV: {}", chain.join(" → "))).help(help);
        wired.take(10).for_each(|read| _ = error.also(read.span, "part of the loop"));
    }
}
