//! Values that stay put, whatever the logic and the devices make of them.

use super::note::Note;
use super::{Instruction, Kernel, Memory, Program};
use crate::value::{Quality, Slot};

pub struct Force {
    pub slot: Slot,
    words: Vec<u64>,
    /// The true value, unless the logic computes it afresh.
    beneath: Option<Vec<(u64, Quality, Option<Note>)>>,
    /// The graphs and instructions that see and set the true value: so a forced counter goes on counting, and a
    /// result that EN holds is its own again after the force.
    owners: Vec<(usize, usize)>,
}

impl Force {
    pub fn new(slot: Slot, words: Vec<u64>, keeps_true_value: bool) -> Self {
        Self {
            slot,
            beneath: keeps_true_value.then(|| vec![Default::default(); words.len()]),
            words,
            owners: Vec::new(),
        }
    }

    /// For an output of the block whose row, of `row_len` operands, ends in `own`.
    pub fn of_block(mut self, program: &Program, block: Kernel, row_len: usize, own: Slot) -> Self {
        for index in 0..program.tasks.len() + program.called_graphs.len() {
            let graph = program.graph(index);
            let runs_it = |instruction: &Instruction| {
                matches!(*instruction, Instruction::Run { kernel, start, end, .. } if std::ptr::fn_addr_eq(kernel, block)
                    && graph.operands[start as usize..end as usize].chunks(row_len).any(|row| row.last() == Some(&own)))
            };
            self.owners.extend((0..graph.code.len()).filter(|at| runs_it(&graph.code[*at])).map(|at| (index, at)));
        }
        self.behind_gate(program)
    }

    /// For the result of a wire or block, which EN may hold.
    pub fn behind_gate(mut self, program: &Program) -> Self {
        for index in 0..program.tasks.len() + program.called_graphs.len() {
            for (at, instruction) in program.graph(index).code.iter().enumerate() {
                if let Instruction::Gate { gate, skip } = *instruction
                    && program.gates[gate as usize].results.iter().any(|range| range.contains(&self.slot))
                {
                    self.beneath.get_or_insert_with(|| vec![Default::default(); self.words.len()]);
                    self.owners.extend((at..skip as usize).map(|at| (index, at)));
                }
            }
        }
        self
    }

    pub(super) fn is_owned_by(&self, graph: usize, instruction: usize) -> bool {
        self.owners.contains(&(graph, instruction))
    }

    pub(super) fn beneath(&self) -> impl Iterator<Item = (Slot, u64)> {
        (self.slot..).zip(self.beneath.iter().flatten().map(|(word, ..)| *word))
    }

    /// Shows the true value again.
    pub(super) fn lift(&self, memory: &mut Memory) {
        for (slot, (word, quality, note)) in (self.slot..).zip(self.beneath.iter().flatten()) {
            memory.set(slot, *word);
            match note {
                Some(note) => memory.set_note(slot, *quality, *note),
                None => memory.set_quality(slot, 1, *quality),
            }
        }
    }

    /// Takes what memory has as the true value, and covers it.
    pub(super) fn lay(&mut self, memory: &mut Memory) {
        for (slot, beneath) in (self.slot..).zip(self.beneath.iter_mut().flatten()) {
            *beneath = (memory.get(slot), memory.quality(slot), memory.note(slot));
        }
        self.hold(memory);
    }

    pub(super) fn hold(&self, memory: &mut Memory) {
        memory.set_words(self.slot, &self.words);
        memory.set_quality(self.slot, self.words.len() as u32, Quality::GOOD);
    }
}
