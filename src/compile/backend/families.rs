//! Finds the nodes that do the same to values of the same origins, as a plant's hundred valves do, and lays their
//! memory out side by side. Their rows then lie evenly, and can be run as columns.

use std::hash::{BuildHasher, Hash, Hasher};
use std::mem::discriminant;

use foldhash::fast::FixedState;
use foldhash::{HashMap, HashMapExt};

use super::assembly::Ordered;
use crate::compile::ir::expression::{Expression, ExpressionKind, Operation, Root, SymbolId};
use crate::compile::ir::network::{Network, Node, Work};
use crate::compile::ir::symbols::{NodeId, Symbols};
use crate::compile::layout::Layout;
use crate::engine::batch::FEWEST_ROWS;
use crate::plant::{CellKind, Kind};
use crate::value::Slot;

/// A wrong guess costs only speed.
#[derive(Default)]
pub struct Families {
    /// For each node.
    pub of: Vec<u32>,
    /// For each node: how far apart its words are, if it is a block. Each word of a large family's is a column.
    pub strides: Vec<u32>,
    sizes: Vec<u32>,
    /// By family, and by which of a node's temporaries it is for: the slots that are still free.
    columns: HashMap<(u32, u32), std::ops::Range<Slot>>,
}

impl Families {
    pub fn find(Ordered { network, order, .. }: &Ordered) -> Self {
        let (mut families, mut known) = (
            Self { of: vec![0; network.nodes.len()], strides: vec![1; network.nodes.len()], ..Self::default() },
            HashMap::new(),
        );
        for &id in &order.sequence {
            let mut hasher = FixedState::default().build_hasher();
            hash_work(&network.nodes[id], &network.symbols, &mut hasher);
            order.dependencies.0[id].iter().for_each(|earlier| families.of[*earlier].hash(&mut hasher));
            let next = known.len() as u32;
            families.of[id] = *known.entry(hasher.finish()).or_insert(next);
            families.sizes.resize(known.len(), 0);
            families.sizes[families.of[id] as usize] += 1;
        }
        families
    }

    /// Gives what the layout has reserved its places. Returns where a slot now is.
    pub fn place(&mut self, ordered: &Ordered, layout: &mut Layout) -> impl Fn(Slot) -> Slot + use<> {
        let mut blocks =
            Vec::from_iter(ordered.order.sequence.iter().filter_map(|id| match &ordered.network.nodes[*id] {
                Node { work: Work::Block { ty, own, .. }, enables, .. } if enables.is_empty() && ty.own.slots() > 1 => {
                    Some(((self.of[*id], ty.own.slots()), *id, *own, ty.fast?.spread))
                }
                _ => None,
            }));
        blocks.sort_by_key(|(family, ..)| *family);
        let (mut words, mut spread) = (Vec::new(), HashMap::new());
        for family in blocks.chunk_by(|a, b| a.0 == b.0).filter(|family| family.len() >= FEWEST_ROWS) {
            let ((_, width), stride) = (family[0].0, family.len() as u32);
            words.extend((0..width).flat_map(|word| family.iter().map(move |(_, _, own, _)| own + word)));
            for &(_, id, own, kernel) in family {
                self.strides[id] = stride;
                spread.insert(own, (kernel, stride));
            }
        }
        for cell in &mut layout.cells {
            if let (CellKind::Block(_, row_len), Some(&(kernel, stride))) = (cell.kind, spread.get(&cell.slot)) {
                (cell.kind, cell.stride) = (CellKind::Block(kernel, row_len + 1), stride);
            }
        }
        layout.place(&words, &self.values(ordered))
    }

    /// What the nodes set, and what they read that none sets, in the order for memory.
    fn values(&self, Ordered { network, order, .. }: &Ordered) -> Vec<Slot> {
        let mut all = Vec::new();
        for &id in &order.sequence {
            let own = match &network.nodes[id].work {
                Work::Block { own, .. } => Some(*own),
                Work::Function { output, .. } => Some(network.symbols[*output].slot),
                Work::Wire(wire) => Some(network.symbols[wire.target].slot),
                _ => None,
            };
            let read = order.uses[id].reads.iter().map(|read| &network.symbols[read.symbol]);
            let slots = own.into_iter().chain(read.filter(|symbol| symbol.is_free()).map(|symbol| symbol.slot));
            all.extend((0_u32..).zip(slots).map(|(column, slot)| ((self.of[id], column), slot)));
        }
        all.sort_by_key(|(column, _)| *column);
        all.into_iter().map(|(_, slot)| slot).collect()
    }

    /// A word for the temporary with this number, of `node`.
    pub fn temporary(&mut self, node: NodeId, number: u32, layout: &mut Layout) -> Slot {
        let (family, size) = (self.of[node], self.sizes[self.of[node] as usize]);
        if (size as usize) < FEWEST_ROWS {
            return layout.allocate(&[0]);
        }
        let column = self.columns.entry((family, number)).or_insert_with(|| {
            let start = layout.allocate(&vec![0; size as usize]);
            start..start + size
        });
        column.next().unwrap_or_default()
    }
}

/// Gives the slots that only stood for memory their places.
pub fn settle(Network { symbols, nodes }: &mut Network, placed: impl Fn(Slot) -> Slot) {
    symbols.values.values_mut().for_each(|symbol| symbol.slot = placed(symbol.slot));
    for node in nodes {
        if let Work::Block { own, .. } = &mut node.work {
            *own = placed(*own);
        }
    }
}

fn hash_work(node: &Node, symbols: &Symbols, hasher: &mut impl Hasher) {
    (node.task, node.enables.len(), discriminant(&node.work)).hash(hasher);
    match &node.work {
        Work::Block { ty, .. } => ty.layout.name.hash(hasher),
        Work::Function { operation, .. } => hash_operation(operation, hasher),
        Work::Code(code) => code.unit.hash(hasher),
        Work::Wire(_) | Work::Output(..) | Work::Nothing => {}
    }
    for wire in node.wires() {
        hash_pin(wire.target, symbols, hasher);
        wire.value.walk(&mut |part: &Expression| {
            (discriminant(&part.kind), part.ty.scalar().map(|scalar| scalar as u8)).hash(hasher);
            match &part.kind {
                ExpressionKind::Apply(operation, _) => hash_operation(operation, hasher),
                ExpressionKind::Load(place) => {
                    place.scans_back.hash(hasher);
                    if let Root::Variable(id) = place.root {
                        hash_pin(id, symbols, hasher);
                    }
                }
                _ => {}
            }
        });
    }
}

fn hash_operation(operation: &Operation, hasher: &mut impl Hasher) {
    discriminant(operation).hash(hasher);
    if let Operation::Function { function, .. } = operation {
        function.name.hash(hasher);
    }
}

fn hash_pin(id: SymbolId, symbols: &Symbols, hasher: &mut impl Hasher) {
    if matches!(symbols[id].kind, Kind::Input | Kind::Output) {
        symbols.values.name_parts(id)[1].hash(hasher);
    }
}
