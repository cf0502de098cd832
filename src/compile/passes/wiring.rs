//! Keeps what a diagram needs of the wires.

use std::collections::BTreeMap;

use super::order::Order;
use crate::compile::ir::network::{Node, Work};
use crate::plant::{VariableId, WireInfo};
use crate::source::diagnostic::Report;

/// `ids` has each symbol's variable, if it is shown.
pub fn collect(nodes: &[Node], order: &Order, ids: &[Option<VariableId>], report: &Report) -> Vec<WireInfo> {
    let mut wiring = Vec::new();
    for (node, uses) in nodes.iter().zip(&order.uses) {
        for (wire, target) in node.wires().filter_map(|wire| Some((wire, ids[wire.target]?))) {
            let reads = uses.reads.iter().filter(|read| read.reader == wire.target);
            let mut sources: Vec<_> = reads.filter_map(|read| Some((ids[read.symbol]?, read.scans_back > 0))).collect();
            sources.sort_unstable();
            sources.dedup();
            wiring.push(WireInfo { target, text: report.text(wire.span).into(), sources: sources.into() });
        }
    }
    wiring.sort_by_key(|wire| wire.target);
    wiring
}

pub fn externals(nodes: &[Node], order: &Order, ids: &[Option<VariableId>]) -> Vec<(Box<str>, VariableId, bool)> {
    let mut all = Vec::new();
    for (node, uses) in nodes.iter().zip(&order.uses) {
        let Work::Code(code) = &node.work else { continue };
        let read = uses.reads.iter().filter(|read| read.is_external).map(|read| (read.symbol, false));
        let outside: BTreeMap<_, _> = read.chain(uses.shares.iter().map(|id| (*id, true))).collect();
        all.extend(
            outside.into_iter().filter_map(|(id, is_written)| Some((code.name.as_str().into(), ids[id]?, is_written))),
        );
    }
    all
}
