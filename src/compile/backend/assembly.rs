//! The program while it is being put together.

use std::collections::{HashMap, HashSet};

use crate::compile::ir::expression::{Place, UnitId};
use crate::compile::ir::network::Network;
use crate::compile::ir::unit::Units;
use crate::compile::layout::Layout;
use crate::compile::passes::loops::Loops;
use crate::compile::passes::order::Order;
use crate::compile::passes::ranges;
use crate::compile::passes::summary::Summaries;
use crate::engine::{Pointee, Program};
use crate::source::diagnostic::{Report, Span};

/// A network that has been through the passes.
pub struct Ordered {
    pub network: Network,
    pub order: Order,
    pub loops: Loops,
}

#[derive(Clone, Copy)]
pub struct Emitted {
    pub routine: u32,
    /// For a function, the routine that calls it with the pins of an instance.
    pub with_pins: Option<u32>,
}

pub struct Assembly<'a> {
    pub program: Program,
    pub layout: &'a mut Layout,
    pub units: &'a Units,
    pub summaries: &'a Summaries,
    /// As in the catalogue.
    pub read_in_outs: &'a HashSet<(String, u32)>,
    pub report: &'a Report,
    pub emitted: HashMap<UnitId, Emitted>,
}

impl Assembly<'_> {
    pub fn place(&mut self, span: Span) -> u32 {
        let (places, place) = (&mut self.program.places, self.report.place(span));
        if places.last().is_none_or(|last| **last != place) {
            places.push(place.into());
        }
        places.len() as u32 - 1
    }

    /// The number of what `&place` points at. The next is the same, but cannot be written.
    pub fn pointee(&mut self, place: &Place) -> usize {
        let name = self.report.text(place.span);
        let pointees = [place.is_writable && place.scans_back == 0, false]
            .map(|writable| Pointee::new(name, place.ty.clone(), writable));
        self.program.pointees.extend(pointees);
        self.program.pointees.len() - 2
    }

    pub fn finish(mut self) -> Program {
        self.program.scratch = ranges::merged(self.program.scratch);
        self.program.written_by_code =
            ranges::merged(self.program.blocks.iter().flat_map(|block| block.writes.iter().cloned()));
        super::weaves::weave(&mut self.program);
        let Program { tasks, called_graphs, blocks, .. } = &mut self.program;
        for graph in tasks.iter_mut().map(|task| &mut task.graph).chain(called_graphs) {
            super::batches::add_those_of_code(graph, blocks);
        }
        self.program
    }
}
