//! Finds the values that follow from tags alone, and so carry their timestamps.

use std::sync::Arc;

use super::order::Order;
use crate::compile::ir::expression::{ExpressionKind, SymbolId};
use crate::compile::ir::network::{Network, Work};
use crate::plant::{Device, Kind};
use crate::value::Slot;

/// A value that follows from more tags than this has the time of its scan.
const MAX_SOURCES: usize = 8;

pub fn assign(network: &mut Network, order: &Order, devices: &[Device]) {
    let Network { symbols, nodes } = network;
    if devices.is_empty() {
        return;
    }
    for symbol in symbols.values.values_mut().filter(|symbol| symbol.kind == Kind::Declared) {
        let is_constant = symbol.is_free() && !symbol.is_shared && !symbol.details.writable;
        symbol.stamps = is_constant.then(Arc::default);
    }
    for tag in devices.iter().flat_map(|device| &device.tags).filter(|tag| tag.output.is_none()) {
        symbols[tag.part.id.0 as usize].stamps = Some([tag.stamp].into());
    }
    for &id in order.sequence.iter().filter(|id| nodes[**id].enables.is_empty()) {
        let mut has_own_clock = false;
        for wire in nodes[id].wires() {
            wire.value.walk(&mut |part| {
                has_own_clock |= matches!(part.kind, ExpressionKind::Apply(..) | ExpressionKind::Invoke(_))
                    && part.parts().is_empty();
            });
        }
        let result = match nodes[id].work {
            Work::Function { output, .. } if !nodes[id].inputs().is_empty() => Some(output),
            _ => None,
        };
        let is_output = matches!(nodes[id].work, Work::Output(..));
        for target in nodes[id].wires().map(|wire| wire.target).chain(result).filter(|_| !has_own_clock && !is_output) {
            let reads = order.uses[id].reads.iter().filter(|read| read.reader == target || Some(target) == result);
            let sources = reads.map(|read| (read.scans_back == 0).then_some(read.symbol));
            symbols[target].stamps = union(sources, |source| symbols[source].stamps.as_deref());
        }
    }
}

fn union<'a>(
    sources: impl Iterator<Item = Option<SymbolId>>,
    stamps_of: impl Fn(SymbolId) -> Option<&'a [Slot]>,
) -> Option<Arc<[Slot]>> {
    let mut all = sources.map(|source| stamps_of(source?)).collect::<Option<Vec<_>>>()?.concat();
    all.sort_unstable();
    all.dedup();
    (all.len() <= MAX_SOURCES).then(|| all.into())
}
