//! Keeps what a diagram needs of the wires.

use std::collections::BTreeMap;

use super::order::Order;
use crate::compile::ir::expression::SymbolId;
use crate::compile::ir::network::{Node, Work};
use crate::plant::{VariableId, WireInfo};
use crate::source::diagnostic::Report;

/// A block of code, a variable outside it that it uses, and whether it writes that.
type External<Id> = (Box<str>, Id, bool);

/// It lets the network go before the variables are built.
#[derive(Default)]
pub struct Wiring {
    /// Until they are shown, the ids in these are those of symbols.
    wires: Vec<WireInfo>,
    externals: Vec<External<SymbolId>>,
}

impl Wiring {
    pub fn collect(nodes: &[Node], order: &Order, report: &Report) -> Self {
        let mut wiring = Self::default();
        for (node, uses) in nodes.iter().zip(&order.uses) {
            for wire in node.wires() {
                let reads = uses.reads.iter().filter(|read| read.reader == wire.target);
                let mut sources =
                    Vec::from_iter(reads.map(|read| (VariableId(read.symbol as u32), read.scans_back > 0)));
                sources.sort_unstable_by_key(|(id, looks_back)| (id.0, *looks_back));
                sources.dedup();
                let text = report.text(wire.span).into();
                wiring.wires.push(WireInfo {
                    target: VariableId(wire.target as u32),
                    text,
                    sources: sources[..].into(),
                });
            }
            let Work::Code(code) = &node.work else { continue };
            let read = uses.reads.iter().filter(|read| read.is_external).map(|read| (read.symbol, false));
            let outside: BTreeMap<_, _> = read.chain(uses.shares.iter().map(|id| (*id, true))).collect();
            let external = |(id, is_written)| (code.name.as_str().into(), id, is_written);
            wiring.externals.extend(outside.into_iter().map(external));
        }
        wiring.wires.sort_by_cached_key(|wire| wire.target.0);
        wiring
    }

    /// `ids` has each symbol's variable, if it is shown. They are in the same order.
    pub fn shown(self, ids: &[Option<VariableId>]) -> (Vec<WireInfo>, Vec<External<VariableId>>) {
        let wire = |WireInfo { target, text, sources }| {
            let sources = sources.iter().filter_map(|(id, looks_back)| Some((ids[id.0 as usize]?, *looks_back)));
            Some(WireInfo { target: ids[target.0 as usize]?, text, sources: sources.collect() })
        };
        let external = |(block, id, is_written): External<SymbolId>| Some((block, ids[id]?, is_written));
        (self.wires.into_iter().filter_map(wire).collect(), self.externals.into_iter().filter_map(external).collect())
    }
}
