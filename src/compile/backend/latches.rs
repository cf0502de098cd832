//! The copies behind PREV for one task, and the tables of the loops and origins that they go by.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use foldhash::{HashMap, HashMapExt};

use super::assembly::{Assembly, Ordered};
use super::schedule::Step;
use crate::compile::ir::expression::SymbolId;
use crate::compile::ir::symbols::NodeId;
use crate::compile::passes::ranges;
use crate::compile::passes::uses::Read;
use crate::engine::batch::Shape;
use crate::engine::previous::{self, NO_LOOP};
use crate::engine::primitive::Primitive;
use crate::engine::{Feedback, Origin, Slots, moves};
use crate::plant::{Cell, CellKind, Kind};
use crate::value::{Quality, Reason, Slot, Type};

#[derive(Default)]
pub struct Latches {
    task: String,
    /// It is for a composite that code may never call, where nothing is left bad for want of a first run.
    is_called: bool,
    /// The rows that copy its inputs in, which first values go by.
    inputs: Vec<u32>,
    /// By the slot copied and the loop.
    copies: HashMap<(Slot, u32), Slot>,
    /// Each with how many scans back it looks, less one.
    at_start: Vec<(u8, [u32; 4])>,
    at_end: Vec<[u32; 4]>,
    /// Each copy that wires read, with the symbol that it follows unless it is in a loop.
    first_values: Vec<(Slots, Option<SymbolId>)>,
}

/// The loops of one network that have been added to the program, by their component.
#[derive(Default)]
pub struct LoopTable(HashMap<usize, u32>);

fn slots_read(ordered: &Ordered, read: &Read) -> Slots {
    let start = ordered.network.symbols[read.symbol].slot;
    start + read.range.start..start + read.range.end
}

impl LoopTable {
    /// The index of the loop that `node` is in.
    pub fn of(&mut self, node: NodeId, ordered: &Ordered, assembly: &mut Assembly) -> u32 {
        let Ordered { network, order, loops } = ordered;
        let component = loops.component[node];
        *self.0.entry(component).or_insert_with(|| {
            let members = loops.members(component);
            let reads = members.iter().flat_map(|member| &order.uses[*member].reads);
            let outside =
                reads.filter(|read| !read.is_tested && !loops.comes_round(node, read.symbol, order, &network.symbols));
            let decides = members.iter().any(|member| order.uses[*member].decides);
            let feeders =
                if decides { ranges::merged(outside.map(|read| slots_read(ordered, read))) } else { Vec::new() };
            let waits_for_cause = members.iter().any(|member| {
                network.nodes[*member].task != network.nodes[node].task || !order.uses[*member].shares.is_empty()
            });
            assembly.program.loops.push(Feedback { max_turns: loops.max_turns[component], feeders, waits_for_cause });
            assembly.program.loops.len() as u32 - 1
        })
    }
}

impl Latches {
    pub fn new(task: &str) -> Self {
        Self { task: task.to_owned(), ..Self::default() }
    }

    pub fn called(inputs: Vec<u32>) -> Self {
        Self { is_called: true, inputs, ..Self::default() }
    }

    /// Where `reader` will find the symbol `id` as it stood `scans_back` scans ago.
    pub fn earlier(
        &mut self,
        (id, scans_back): (SymbolId, u8),
        reader: NodeId,
        ordered: &Ordered,
        table: &mut LoopTable,
        assembly: &mut Assembly,
    ) -> Slot {
        let Ordered { network, order, loops } = ordered;
        let (symbol, name) = (&network.symbols[id], network.symbols.name(id));
        let (ty, len) = (symbol.ty.as_ref().unwrap_or(&Type::BOOL), symbol.slots().len() as u32);
        let is_in_loop = loops.comes_round(reader, id, order, &network.symbols);
        let feedback = if is_in_loop { table.of(reader, ordered, assembly) } else { NO_LOOP };
        // An element may only be on its way through, as in a shift register.
        let ends_with_cause = u32::from(!matches!(ty, Type::Array(_) | Type::Struct(_)));
        // Only this task sets it, so when a scan starts it still stands as the last one left it.
        let mut is_settled =
            symbol.producer.is_some_and(|producer| network.nodes[producer].task == network.nodes[reader].task);
        let (layout, mut source) = (&mut *assembly.layout, symbol.slot);
        let is_input = symbol.kind == Kind::Tag && symbol.producer.is_none();
        let first = if is_input || self.is_called {
            layout.start_quality(source)
        } else {
            Quality::new(Reason::NotComputed, source)
        };
        for depth in 0..scans_back {
            source = *self.copies.entry((source, feedback)).or_insert_with(|| {
                let mut copy = |when: &str| {
                    let slot = layout.duplicate(source..source + len);
                    let name = format!("#{}#{when}{depth}#{name}", self.task);
                    layout.cells.push(Cell::new(&name, ty.clone(), slot, CellKind::Latch(source), None));
                    layout.start_as(slot, len, first);
                    slot
                };
                let rows = |from: Slot, to: Slot, feedback| {
                    (0..len).map(move |i| [from + i, to + i, feedback, ends_with_cause])
                };
                // The copy that wires read is made when the scan starts, so that between scans the pins
                // that show it have the value that was used.
                let from = if is_settled { source } else { copy("end") };
                self.at_end.extend(rows(source, from, NO_LOOP).filter(|_| !is_settled));
                let to = copy("start");
                self.at_start.extend(rows(from, to, feedback).map(|row| (depth, row)));
                self.first_values.push((to..to + len, (!is_in_loop).then_some(id)));
                to
            });
            is_settled = true;
        }
        source
    }

    /// What starts a scan, and what ends it.
    pub fn finish(mut self, ordered: &Ordered, assembly: &mut Assembly) -> ([Step; 3], Step) {
        let origins = add_origins(self.first_values.iter().filter_map(|(_, symbol)| *symbol), ordered, assembly);
        let mut row = vec![assembly.layout.allocate(&[0]), self.is_called.into()];
        for (slots, symbol) in &self.first_values {
            row.extend([slots.start, slots.len() as u32, symbol.map_or(u32::MAX, |symbol| origins[&symbol])]);
        }
        // A copy of a copy must be made before it.
        self.at_start.sort_by_key(|(depth, [from, ..])| (Reverse(*depth), *from));
        self.at_end.sort_unstable();
        let shape = Some(Shape { row_len: 4, ..Shape::of(Primitive::Same) });
        let [start, end] = [self.at_start.into_iter().map(|(_, row)| row).collect(), self.at_end]
            .map(|rows: Vec<_>| Step::Run { kernel: previous::latch, row: rows.into_flattened(), shape });
        ([Step::run(moves::copy, self.inputs), start, Step::run(previous::begin, row)], end)
    }
}

/// Adds what each of `wanted` follows from to the program, and returns the index of its origin.
fn add_origins(
    wanted: impl Iterator<Item = SymbolId>,
    ordered: &Ordered,
    assembly: &mut Assembly,
) -> HashMap<SymbolId, u32> {
    let Ordered { network, order, loops } = ordered;
    let (symbols, wanted) = (&network.symbols, BTreeSet::from_iter(wanted));
    let component_of = |id: SymbolId| symbols[id].producer.map(|producer| loops.component[producer]);
    let reads = |component| {
        loops.members(component).iter().flat_map(|node| &order.uses[*node].reads).filter(|read| !read.is_tested)
    };
    let (mut needed, mut waiting) = (BTreeSet::new(), Vec::from_iter(wanted.iter().copied().filter_map(component_of)));
    while let Some(component) = waiting.pop() {
        if needed.insert(component) {
            waiting.extend(reads(component).filter_map(|read| component_of(read.symbol)));
        }
    }
    let (origins, mut indexes) = (&mut assembly.program.origins, HashMap::new());
    for component in needed {
        let mut origin = Origin::default();
        for read in reads(component) {
            match component_of(read.symbol) {
                Some(source) => origin.upstream.extend(indexes.get(&source)),
                None if symbols[read.symbol].kind == Kind::Tag => {
                    origin.tags = origin.tags.max(assembly.layout.start_quality(symbols[read.symbol].slot));
                }
                None => origin.variables.push(slots_read(ordered, read)),
            }
        }
        indexes.insert(component, origins.len() as u32);
        origins.push(origin);
    }
    let index = |id: SymbolId| {
        let own = || {
            origins.push(Origin { variables: vec![symbols[id].slots()], ..Origin::default() });
            origins.len() as u32 - 1
        };
        (id, component_of(id).map(|component| indexes[&component]).unwrap_or_else(own))
    };
    wanted.into_iter().map(index).collect()
}
