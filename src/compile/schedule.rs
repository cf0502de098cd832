//! Lays operations out as code, running independent ones of one kind as a batch.

use std::collections::HashMap;

use super::network::NodeId;
use crate::engine::{Instruction, Kernel, Task};
use crate::value::Slot;

/// Operations are batched within a window of about this many, so that the memory that a batch
/// touches is still in the cache for the next.
const WINDOW: usize = 1024;

pub type Label = u32;

#[derive(Clone)]
pub enum Op {
    /// `place` says where it is, if it is Structured Text.
    Run {
        kernel: Kernel,
        row: Vec<u32>,
        place: Option<u32>,
    },
    If {
        condition: Slot,
        then: Vec<Op>,
        otherwise: Vec<Op>,
    },
    /// Until something in it breaks out.
    Loop {
        body: Vec<Op>,
        place: u32,
    },
    Block {
        label: Label,
        body: Vec<Op>,
    },
    /// Goes on after the block with this label.
    Break(Label),
}

pub struct Scheduler {
    task: Task,
    /// Each operation with its level: it may run once all of lower levels have.
    window: Vec<(usize, Op)>,
    /// The lowest level of the current window.
    floor: usize,
    /// For each node in the window, the level after its last operation.
    done_at: HashMap<NodeId, usize>,
    /// The jumps that wait for the end of a block.
    breaks: HashMap<Label, Vec<usize>>,
}

impl Scheduler {
    /// `task` has no code yet.
    pub fn new(mut task: Task) -> Self {
        // The first instruction is kept for what starts the scan, which is known last.
        task.code.push(Instruction::Jump { target: 1 });
        Self { task, window: Vec::new(), floor: 0, done_at: HashMap::new(), breaks: HashMap::new() }
    }

    /// Adds a node's operations, to run in their order and after those of its `dependencies`.
    pub fn add(&mut self, node: NodeId, ops: Vec<Op>, dependencies: &[NodeId]) {
        let start = dependencies.iter().filter_map(|node| self.done_at.get(node).copied()).fold(self.floor, usize::max);
        self.done_at.insert(node, start + ops.len());
        self.window.extend((start..).zip(ops));
        if self.window.len() >= WINDOW {
            self.close_window();
        }
    }

    fn close_window(&mut self) {
        let kind = |op: &Op| match op {
            Op::Run { kernel, place, .. } => Some((*kernel as usize, place.is_some())),
            _ => None,
        };
        let mut window = std::mem::take(&mut self.window);
        window.sort_by_key(|(level, op)| (*level, kind(op)));
        self.floor = window.last().map_or(self.floor, |(level, _)| level + 1);
        self.done_at.clear();
        let mut batch = None;
        for (level, op) in window {
            let joins = kind(&op).is_some() && batch == Some((level, kind(&op)));
            batch = Some((level, kind(&op)));
            self.append(op);
            if let (true, [.., Instruction::Run { end, .. }, _]) = (joins, &mut self.task.code[..]) {
                *end = self.task.operands.len() as u32;
                self.task.code.pop();
            }
        }
    }

    fn here(&self) -> u32 {
        self.task.code.len() as u32
    }

    /// Makes room for a jump whose target is not yet known.
    fn reserve(&mut self) -> usize {
        self.task.code.push(Instruction::Jump { target: 0 });
        self.task.code.len() - 1
    }

    fn append_all(&mut self, ops: Vec<Op>) {
        ops.into_iter().for_each(|op| self.append(op));
    }

    fn append(&mut self, op: Op) {
        match op {
            Op::Run { kernel, row, place } => {
                let start = self.task.operands.len() as u32;
                self.task.operands.extend(row);
                self.task.rows.extend(place.map(|place| (start, place)));
                self.task.code.push(Instruction::Run {
                    kernel,
                    start,
                    end: self.task.operands.len() as u32,
                    in_code: place.is_some(),
                });
            }
            Op::If { condition, then, otherwise } => {
                let test = self.reserve();
                self.append_all(then);
                let skip = (!otherwise.is_empty()).then(|| self.reserve());
                self.task.code[test] = Instruction::JumpUnless { condition, target: self.here() };
                self.append_all(otherwise);
                skip.into_iter().for_each(|skip| self.task.code[skip] = Instruction::Jump { target: self.here() });
            }
            Op::Loop { body, place } => {
                let target = self.here();
                self.append_all(body);
                self.task.code.push(Instruction::Repeat { target, place });
            }
            Op::Block { label, body } => {
                self.append_all(body);
                for jump in self.breaks.remove(&label).unwrap_or_default() {
                    self.task.code[jump] = Instruction::Jump { target: self.here() };
                }
            }
            Op::Break(label) => {
                let jump = self.reserve();
                self.breaks.entry(label).or_default().push(jump);
            }
        }
    }

    /// `first` and `last` must be single runs.
    pub fn finish(mut self, first: Option<Op>, last: Option<Op>) -> Task {
        self.close_window();
        self.append_all(last.into_iter().collect());
        if let Some(op) = first {
            self.append(op);
            self.task.code.swap_remove(0);
        }
        self.task
    }
}
