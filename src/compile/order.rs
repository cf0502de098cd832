//! Finds the order in which nodes run, and the loops that PREV closes or should.

use std::collections::{HashMap, HashSet};

use super::catalogue::Found;
use super::digraph::Digraph;
use super::network::{Network, Node, NodeId, Work};
use super::symbols::{Symbol, SymbolId, Symbols};
use crate::library::Builtin;
use crate::plant::Kind;
use crate::source::diagnostic::{Report, Span};
use crate::st::ast::{Argument, ExpressionKind};
use crate::value::{Role, Type};

/// Keeps the graph small where thousands of blocks write one variable. They keep the file's order anyway.
const MAX_WRITERS_FOLLOWED: usize = 64;

pub struct Order {
    /// Each node after all that it reads without PREV.
    pub sequence: Vec<NodeId>,
    pub dependencies: Digraph,
    /// For each node. Nodes with the same number are in one loop, counting reads through PREV.
    pub component: Vec<usize>,
    /// For each component, the most PREVs in loops that a quality can pass before it has reached all of it.
    pub max_turns: Vec<u32>,
    /// How many nodes write shared variables, each of which a quality may pass through too.
    sharers: u32,
    /// For each node.
    pub reads: Vec<Vec<Read>>,
}

pub struct Read {
    pub symbol: SymbolId,
    /// The symbol whose wire it is.
    pub reader: SymbolId,
    pub scans_back: u8,
    /// Through VAR_EXTERNAL or an in-out pin, which asks for an order but cannot make a loop.
    is_external: bool,
    span: Span,
}

impl Order {
    /// For a quality that `reader` takes from `source` as it stood earlier; 0 unless it can come round again.
    pub fn max_turns_for(&self, reader: NodeId, source: &Symbol) -> u32 {
        let is_in_loop = source.producer.map_or(source.is_shared && self.sharers > 0, |producer| {
            self.component[producer] == self.component[reader]
        });
        if is_in_loop { self.max_turns[self.component[reader]] + self.sharers } else { 0 }
    }
}

pub fn order(network: &mut Network, report: &mut Report) -> Order {
    separate_pins_that_are_read(network);
    find_shared_writes(network, report);
    let symbols = &network.symbols;
    let reads: Vec<Vec<Read>> = network.nodes.iter().map(|node| reads_of(node, symbols)).collect();
    let graph = |wanted: fn(&Read) -> bool| {
        let producers =
            |reads: &Vec<Read>| reads.iter().filter(|r| wanted(r)).filter_map(|r| symbols[r.symbol].producer).collect();
        Digraph(reads.iter().map(producers).collect())
    };
    let mut dependencies = graph(|read| read.scans_back == 0 && !read.is_external);
    report_loops(&dependencies, &reads, symbols, report);
    let writers = shared_writers(&network.nodes);
    let mut everything = graph(|_| true);
    for (edges, reads) in everything.0.iter_mut().zip(&reads) {
        edges.extend(
            reads
                .iter()
                .filter_map(|read| writers.get(&read.symbol))
                .flat_map(|writers| writers.iter().take(MAX_WRITERS_FOLLOWED)),
        );
    }
    let component = everything.components();
    let max_turns = max_turns(&component, &reads, symbols);
    let unfulfilled = follow_wishes(&mut dependencies, network, &reads, &writers);
    let acting = || (0..reads.len()).filter(|node| network.nodes[*node].acts);
    let sequence = dependencies.postorder(acting().chain(0..reads.len()));
    let in_order: Vec<NodeId> = sequence.iter().copied().filter(|node| network.nodes[*node].acts).collect();
    in_order.array_windows().for_each(|&[earlier, later]| dependencies.0[later].push(earlier));
    let mut position = vec![0; sequence.len()];
    sequence.iter().enumerate().for_each(|(at, node)| position[*node] = at);
    // Either order will do for these, but batching must not run one in the middle of the other.
    for (a, b) in unfulfilled.into_iter().filter(|(a, b)| a != b) {
        let (earlier, later) = if position[a] < position[b] { (a, b) } else { (b, a) };
        dependencies.0[later].push(earlier);
    }
    Order {
        sequence,
        dependencies,
        component,
        max_turns,
        sharers: network.nodes.iter().filter(|node| !node.shares.is_empty()).count() as u32,
        reads,
    }
}

fn shared_writers(nodes: &[Node]) -> HashMap<SymbolId, Vec<NodeId>> {
    let mut writers: HashMap<SymbolId, Vec<NodeId>> = HashMap::new();
    for (id, node) in nodes.iter().enumerate().rev() {
        node.shares.iter().for_each(|symbol| writers.entry(*symbol).or_default().push(id));
    }
    writers
}

/// Puts a wire after the code that writes what it reads, and code after the wires of its externals,
/// unless that would make a loop. Returns the pairs for which it would.
fn follow_wishes(
    dependencies: &mut Digraph,
    network: &Network,
    reads: &[Vec<Read>],
    writers: &HashMap<SymbolId, Vec<NodeId>>,
) -> Vec<(NodeId, NodeId)> {
    let Network { nodes, symbols, .. } = network;
    if !nodes.iter().any(|node| node.acts) {
        return Vec::new();
    }
    let wishes = |node: NodeId| {
        let now = move || reads[node].iter().filter(|read| read.scans_back == 0);
        let shared = now()
            .filter(move |read| !read.is_external && !nodes[node].shares.contains(&read.symbol))
            .filter_map(|read| writers.get(&read.symbol));
        let wired = now().filter(|read| read.is_external).filter_map(|read| symbols[read.symbol].producer);
        shared.flat_map(|writers| writers.iter().take(MAX_WRITERS_FOLLOWED).copied()).chain(wired)
    };
    let component = Digraph(
        (0..nodes.len()).map(|node| dependencies.0[node].iter().copied().chain(wishes(node)).collect()).collect(),
    )
    .components();
    for (node, edges) in dependencies.0.iter_mut().enumerate() {
        edges.extend(wishes(node).filter(|writer| component[*writer] != component[node]));
    }
    let pairs = (0..nodes.len()).flat_map(|node| wishes(node).map(move |writer| (node, writer)));
    pairs.filter(|(node, writer)| component[*writer] == component[*node]).collect()
}

/// Notes the variables that functions write through pointers.
fn find_shared_writes(network: &mut Network, report: &mut Report) {
    for node in &mut network.nodes {
        let mut targets = Vec::new();
        for (_, wire) in node.wires() {
            wire.each_call(&mut |call| {
                let Some(Found::Builtin(Builtin::Function(function))) =
                    network.catalogue.find(&call.callee.name.value, node.context.realm)
                else {
                    return;
                };
                let is_target = |(position, argument): &(usize, &Argument)| {
                    function.writes_through.is_some()
                        && function.writes_through
                            == argument.name.as_ref().map_or(Some(*position), |name| function.input_index(&name.value))
                };
                targets.extend(call.arguments.iter().enumerate().find(is_target).map(|(_, argument)| &argument.value));
            });
        }
        if let Work::Function { function, inputs, .. } = &node.work {
            targets.extend(function.writes_through.and_then(|index| inputs[index].wire));
        }
        let mut optional = None;
        if let Work::Block { ty, inputs, .. } = &node.work {
            let wired = || ty.inputs().zip(inputs).filter_map(|(field, input)| Some((field, input.wire?)));
            targets.extend(
                wired()
                    .filter(|(field, _)| field.role == Role::InOut && field.ty == Type::STRING)
                    .map(|(_, wire)| wire),
            );
            // In some modes the block only reads it.
            optional = wired().find(|(field, _)| Some(field.name.as_str()) == ty.fills).map(|(_, wire)| wire);
        }
        for (target, must_be_free) in
            targets.into_iter().map(|target| (target, true)).chain(optional.map(|target| (target, false)))
        {
            node.acts = true;
            let (ExpressionKind::Path(path) | ExpressionKind::Address(path)) = &target.kind else { continue };
            let Some((id, _)) = network.symbols.resolve(&node.context.prefix, &path.name.value) else { continue };
            let symbol = &mut network.symbols[id];
            if symbol.is_free() {
                symbol.is_shared = true;
                node.shares.push(id);
            } else if must_be_free && symbol.ty != Some(Type::Pointer) {
                report
                    .error(target.span, format!("`{}` would have two writers", path.name.value))
                    .help("write to a variable that has no `from:`");
            }
        }
    }
}

fn reads_of(node: &Node, symbols: &Symbols) -> Vec<Read> {
    let mut reads = Vec::new();
    for (reader, wire) in node.wires() {
        wire.each_path(&mut |path, scans_back| {
            if let Some((symbol, _)) = symbols.resolve(&node.context.prefix, &path.name.value) {
                reads.push(Read { symbol, reader, scans_back, is_external: false, span: path.span });
            }
        });
    }
    let (own_pins, externals): (Vec<SymbolId>, Vec<SymbolId>) = match &node.work {
        Work::Code(code) => {
            let pins: Vec<SymbolId> = code.pins.iter().map(|(pin, _)| *pin).collect();
            let externals = code.usage.reads.iter().filter(|id| !pins.contains(id)).copied().collect();
            (pins, externals)
        }
        _ => (node.inputs().iter().filter(|input| input.separate).map(|input| input.pin).collect(), Vec::new()),
    };
    let unwired = |is_external| {
        move |symbol: SymbolId| Read { symbol, reader: symbol, scans_back: 0, is_external, span: symbols[symbol].span }
    };
    reads.extend(own_pins.into_iter().chain(node.context.enables.iter().copied()).map(unwired(false)));
    reads.extend(externals.into_iter().map(unwired(true)));
    reads.shrink_to_fit();
    reads
}

fn separate_pins_that_are_read(network: &mut Network) {
    let reads = network.nodes.iter().flat_map(|node| reads_of(node, &network.symbols));
    let read_pins: HashSet<SymbolId> =
        reads.map(|read| read.symbol).filter(|id| network.symbols[*id].kind == Kind::Input).collect();
    for index in 0..network.nodes.len() {
        let mut separated = Vec::new();
        for input in network.nodes[index].inputs_mut().iter_mut().filter(|input| read_pins.contains(&input.pin)) {
            input.separate = true;
            separated.extend(input.wire.map(|wire| (input.pin, wire)));
        }
        for (pin, wire) in separated {
            // A pin follows its wire whether or not its block is enabled.
            let context =
                super::network::Context { enables: Default::default(), ..network.nodes[index].context.clone() };
            network.add_wire(context, pin, wire);
            if let Some(ty) = &network.symbols[pin].ty {
                network.symbols[pin].slot = network.layout.allocate_type(ty);
            }
        }
    }
}

fn report_loops(dependencies: &Digraph, reads: &[Vec<Read>], symbols: &Symbols, report: &mut Report) {
    let component = dependencies.components();
    let mut searched = vec![false; reads.len()];
    for start in 0..reads.len() {
        if std::mem::replace(&mut searched[component[start]], true)
            || dependencies.0[start].iter().all(|next| component[*next] != component[start])
        {
            continue;
        }
        let Some(cycle) = dependencies.shortest_cycle(start, |node| component[node] == component[start]) else {
            continue;
        };
        let link = |(node, source): (&NodeId, &NodeId)| {
            reads[*node].iter().find(|read| {
                read.scans_back == 0 && !read.is_external && symbols[read.symbol].producer == Some(*source)
            })
        };
        let links: Vec<&Read> = cycle.iter().zip(cycle.iter().cycle().skip(1)).filter_map(link).collect();
        let mut chain: Vec<&str> =
            links.iter().rev().flat_map(|read| [read.symbol, read.reader]).map(|id| symbols.name(id)).collect();
        chain.push(chain[0]);
        chain.dedup();
        if chain.len() == 1 {
            chain.push(chain[0]);
        }
        let mut wired = links.iter().filter(|read| read.span != symbols[read.symbol].span);
        let Some(first) = wired.next() else { continue };
        let help = format!(
            "write `PREV({})` here, or do the like anywhere in the chain, to use the value from the scan before",
            report.text(first.span)
        );
        let error = report.error(first.span, format!("a loop without PREV: {}", chain.join(" → "))).help(help);
        wired.take(10).for_each(|read| _ = error.also(read.span, "part of the loop"));
    }
}

fn max_turns(component: &[usize], reads: &[Vec<Read>], symbols: &Symbols) -> Vec<u32> {
    let mut nodes: Vec<NodeId> = (0..reads.len()).collect();
    nodes.sort_by_key(|node| component[*node]);
    let mut turns = vec![0; reads.len()];
    for members in nodes.chunk_by(|a, b| component[*a] == component[*b]) {
        let own = component[members[0]];
        let (mut upstream, mut looped) = (0, HashSet::new());
        for read in members.iter().flat_map(|node| &reads[*node]) {
            match symbols[read.symbol].producer.map(|producer| component[producer]) {
                Some(source) if source == own => looped.extend((0..read.scans_back).map(|back| (read.symbol, back))),
                Some(source) => upstream = upstream.max(turns[source]),
                None => {}
            }
        }
        turns[own] = upstream + looped.len() as u32;
    }
    turns
}
