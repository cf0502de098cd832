//! Lays the steps of nodes out as instructions, running independent ones of one kind as a batch.

use std::collections::HashMap;

use crate::compile::ir::symbols::NodeId;
use crate::engine::routine::Way;
use crate::engine::{Graph, Instruction, Kernel, previous};

/// Steps are batched within a window of about this many, so that the memory that a batch
/// touches is still in the cache for the next.
const WINDOW: usize = 1024;
/// What a block of code counts for in a window.
const CODE_WEIGHT: usize = 8;
/// The instructions that start a scan, which are known last.
const RESERVED: usize = 3;

pub enum Step {
    Run { kernel: Kernel, row: Vec<u32> },
    Code { routine: u32, block: u32, way: Way },
    Gated { gate: u32, steps: Vec<Step> },
}

pub struct Scheduler {
    graph: Graph,
    /// Each step with its level: it may run once all of lower levels have.
    window: Vec<(usize, Step)>,
    weight: usize,
    /// The lowest level of the current window.
    floor: usize,
    /// For each node in the window, the level after its last step.
    done_at: HashMap<NodeId, usize>,
}

impl Default for Scheduler {
    fn default() -> Self {
        let code = vec![Instruction::Run { kernel: previous::latch, start: 0, end: 0 }; RESERVED];
        Self {
            graph: Graph { code, operands: Vec::new() },
            window: Vec::new(),
            weight: 0,
            floor: 0,
            done_at: HashMap::new(),
        }
    }
}

impl Scheduler {
    /// Adds a node's steps, to run in their order and after those of its `dependencies`.
    pub fn add(&mut self, node: NodeId, steps: Vec<Step>, dependencies: &[NodeId]) {
        let start = dependencies.iter().filter_map(|node| self.done_at.get(node).copied()).fold(self.floor, usize::max);
        self.done_at.insert(node, start + steps.len());
        self.weight +=
            steps.iter().map(|step| if let Step::Code { .. } = step { CODE_WEIGHT } else { 1 }).sum::<usize>();
        self.window.extend((start..).zip(steps));
        if self.weight >= WINDOW {
            self.close_window();
        }
    }

    /// Adds steps that come after all before them, and before all after them.
    pub fn add_alone(&mut self, steps: impl IntoIterator<Item = Step>) {
        self.close_window();
        steps.into_iter().for_each(|step| self.append(step));
    }

    fn close_window(&mut self) {
        let kind = |step: &Step| match step {
            Step::Run { kernel, .. } => Some((None, *kernel as usize)),
            Step::Code { way: Way::SideBySide, routine, .. } => Some((Some(Way::SideBySide), *routine as usize)),
            Step::Code { way, .. } => Some((Some(*way), 0)),
            Step::Gated { .. } => None,
        };
        let mut window = std::mem::take(&mut self.window);
        // Code runs in the order in which it is stored.
        let routine = |step: &Step| if let Step::Code { routine, .. } = step { *routine } else { 0 };
        window.sort_by_key(|(level, step)| (*level, kind(step), routine(step)));
        (self.floor, self.weight) = (window.last().map_or(self.floor, |(level, _)| level + 1), 0);
        self.done_at.clear();
        let mut batch = None;
        for (level, step) in window {
            let joins = kind(&step).is_some() && batch == Some((level, kind(&step)));
            batch = Some((level, kind(&step)));
            self.append(step);
            if let (true, [.., Instruction::Run { end, .. } | Instruction::Code { end, .. }, _]) =
                (joins, &mut self.graph.code[..])
            {
                *end = self.graph.operands.len() as u32;
                self.graph.code.pop();
            }
        }
    }

    fn append(&mut self, step: Step) {
        let Graph { code, operands } = &mut self.graph;
        let start = operands.len() as u32;
        match step {
            Step::Run { kernel, row } => {
                operands.extend(row);
                code.push(Instruction::Run { kernel, start, end: operands.len() as u32 });
            }
            Step::Code { block, .. } => {
                operands.push(block);
                code.push(Instruction::Code { start, end: start + 1 });
            }
            Step::Gated { gate, steps } => {
                let at = code.len();
                code.push(Instruction::EndGate { gate });
                steps.into_iter().for_each(|step| self.append(step));
                self.graph.code[at] = Instruction::Gate { gate, skip: self.graph.code.len() as u32 };
                self.graph.code.push(Instruction::EndGate { gate });
            }
        }
    }

    /// Each of `first` must be one run.
    pub fn finish(mut self, first: [Step; RESERVED]) -> Graph {
        self.close_window();
        for (at, step) in first.into_iter().enumerate() {
            self.append(step);
            self.graph.code.swap_remove(at);
        }
        self.graph
    }
}
