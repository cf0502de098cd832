//! Keeps what a diagram needs of the wires.

use super::network::{Node, Work};
use super::order::Order;
use crate::plant::{VariableId, WireInfo};
use crate::source::diagnostic::Report;

/// `ids` has each symbol's variable.
pub fn collect(nodes: &[Node], order: &Order, ids: &[VariableId], report: &Report) -> Vec<WireInfo> {
    let mut wiring = Vec::new();
    for (node, reads) in nodes.iter().zip(&order.reads) {
        for (target, wire) in node.wires() {
            let mut sources: Vec<_> = reads
                .iter()
                .filter(|read| read.reader == target)
                .map(|read| (ids[read.symbol], read.scans_back > 0))
                .collect();
            sources.sort_unstable();
            sources.dedup();
            wiring.push(WireInfo { target: ids[target], text: report.text(wire.span).into(), sources: sources.into() });
        }
    }
    wiring.sort_by_key(|wire| wire.target);
    wiring
}

pub fn externals(nodes: &[Node], ids: &[VariableId]) -> Vec<(Box<str>, VariableId, bool)> {
    let mut all = Vec::new();
    for node in nodes {
        let Work::Code(code) = &node.work else { continue };
        let outside =
            code.usage.reads.union(&code.usage.writes).filter(|id| !code.pins.iter().any(|(pin, _)| pin == *id));
        all.extend(outside.map(|id| (code.name.as_str().into(), ids[*id], code.usage.writes.contains(id))));
    }
    all
}
