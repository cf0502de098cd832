//! Lays operations out as code, running independent ones of one kind as a batch.

use super::network::NodeId;
use crate::engine::{Instruction, Kernel};
use crate::value::Slot;

/// Operations are batched within a window of about this many, so that the memory that a batch
/// touches is still in the cache for the next.
const WINDOW: usize = 1024;

#[derive(Clone)]
pub enum Op {
    Run { kernel: Kernel, row: Vec<u32> },
    If { condition: Slot, then: Vec<Op> },
}

pub struct Scheduler<'a> {
    operands: &'a mut Vec<u32>,
    code: Vec<Instruction>,
    /// Each operation with its level: it may run once all of lower levels have.
    window: Vec<(usize, Op)>,
    /// The lowest level of the current window.
    floor: usize,
    /// For each node added, the level after its last operation.
    done_at: Vec<usize>,
}

impl<'a> Scheduler<'a> {
    pub fn new(operands: &'a mut Vec<u32>, nodes: usize) -> Self {
        // The first instruction is kept for what starts the scan, which is known last.
        let code = vec![Instruction::Run { kernel: |_, _| (), start: 0, end: 0 }];
        Self { operands, code, window: Vec::new(), floor: 0, done_at: vec![0; nodes] }
    }

    /// Adds a node's operations, to run in their order and after those of its `dependencies`.
    pub fn add(&mut self, node: NodeId, ops: Vec<Op>, dependencies: &[NodeId]) {
        let start = dependencies.iter().map(|node| self.done_at[*node]).fold(self.floor, usize::max);
        self.done_at[node] = start + ops.len();
        self.window.extend((start..).zip(ops));
        if self.window.len() >= WINDOW {
            self.close_window();
        }
    }

    fn close_window(&mut self) {
        let kind = |op: &Op| match op {
            Op::Run { kernel, .. } => Some(*kernel as usize),
            _ => None,
        };
        let mut window = std::mem::take(&mut self.window);
        window.sort_by_key(|(level, op)| (*level, kind(op)));
        self.floor = window.last().map_or(self.floor, |(level, _)| level + 1);
        let mut batch = None;
        for (level, op) in window {
            let joins = kind(&op).is_some() && batch == Some((level, kind(&op)));
            batch = Some((level, kind(&op)));
            match (op, self.code.last_mut()) {
                (Op::Run { row, .. }, Some(Instruction::Run { end, .. })) if joins => {
                    self.operands.extend(row);
                    *end = self.operands.len() as u32;
                }
                (op, _) => self.append(op),
            }
        }
    }

    fn append(&mut self, op: Op) {
        match op {
            Op::Run { kernel, row } => {
                let start = self.operands.len() as u32;
                self.operands.extend(row);
                self.code.push(Instruction::Run { kernel, start, end: self.operands.len() as u32 });
            }
            Op::If { condition, then } => {
                let jump = self.code.len();
                self.code.push(Instruction::JumpUnless { condition, target: 0 });
                then.into_iter().for_each(|op| self.append(op));
                self.code[jump] = Instruction::JumpUnless { condition, target: self.code.len() as u32 };
            }
        }
    }

    /// `first` and `last` must be single runs.
    pub fn finish(mut self, first: Option<Op>, last: Option<Op>) -> Vec<Instruction> {
        self.close_window();
        last.into_iter().for_each(|op| self.append(op));
        if let Some(op) = first {
            self.append(op);
            self.code.swap_remove(0);
        }
        self.code
    }
}
