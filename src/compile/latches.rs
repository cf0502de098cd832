//! The copies behind PREV, for one task.

use std::collections::HashMap;

use super::layout::Layout;
use super::schedule::Op;
use crate::engine::moves;
use crate::plant::{Cell, CellKind};
use crate::value::{Slot, Type};

/// What a PREV reads.
#[derive(Clone, Copy)]
pub struct Source {
    pub slot: Slot,
    pub len: u32,
    /// Only this task sets it, so when a scan starts it still stands as the last one left it.
    pub settled: bool,
    /// 0 unless the PREV closes a loop; see [`moves::latch`].
    pub max_turns: u32,
}

#[derive(Default)]
pub struct Latches {
    task: String,
    /// By the slot copied and the most turns.
    copies: HashMap<(Slot, u32), Slot>,
    at_start: Vec<[u32; 3]>,
    at_end: Vec<[u32; 3]>,
}

impl Latches {
    pub fn new(task: &str) -> Self {
        Self { task: task.to_owned(), ..Self::default() }
    }

    /// Where `source` will be found as it stood `scans_back` scans ago.
    pub fn earlier(
        &mut self,
        (name, ty): (&str, &Type),
        mut source: Source,
        scans_back: u8,
        layout: &mut Layout,
    ) -> Slot {
        for depth in 0..scans_back {
            if let Some(copy) = self.copies.get(&(source.slot, source.max_turns)) {
                source = Source { slot: *copy, settled: true, ..source };
                continue;
            }
            let rows = |from: Slot, to: Slot, max_turns| (0..source.len).map(move |i| [from + i, to + i, max_turns]);
            // The copy that wires read is made when the scan starts, so that between scans the pins
            // that show it have the value that was used.
            let mut from = source.slot;
            let cell = |when: &str, slot| {
                Cell::new(
                    &format!("#{}#{when}{depth}#{name}", self.task),
                    ty.clone(),
                    slot,
                    CellKind::Latch(source.slot),
                    None,
                )
            };
            if !source.settled {
                from = layout.duplicate(source.slot, source.len);
                layout.cells.push(cell("end", from));
                self.at_end.extend(rows(source.slot, from, 0));
            }
            let copy = layout.duplicate(source.slot, source.len);
            layout.cells.push(cell("start", copy));
            self.at_start.extend(rows(from, copy, source.max_turns));
            self.copies.insert((source.slot, source.max_turns), copy);
            source = Source { slot: copy, settled: true, ..source };
        }
        source.slot
    }

    /// What starts a scan and what ends it.
    pub fn finish(mut self) -> [Option<Op>; 2] {
        // A copy of a copy was added after it, and must be made before it.
        self.at_start.reverse();
        [self.at_start, self.at_end].map(|rows| {
            (!rows.is_empty()).then(|| Op::Run { kernel: moves::latch, row: rows.into_flattened(), place: None })
        })
    }
}
