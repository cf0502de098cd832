//! Lays the steps of nodes out as instructions, running independent ones of one kind as a batch.

use foldhash::{HashMap, HashMapExt};

use super::batches;
use crate::compile::ir::symbols::NodeId;
use crate::engine::batch::Shape;
use crate::engine::routine::Way;
use crate::engine::{Graph, Instruction, Kernel, previous};

/// Steps are batched within a window of about this many, so that the memory that a batch
/// touches is still in the cache for the next. It may grow to twice that to keep together what belongs together.
const WINDOW: usize = 4096;
/// What a block of code counts for in a window.
const CODE_WEIGHT: usize = 8;
/// The instructions that start a scan, which are known last.
const RESERVED: usize = 3;

pub enum Step {
    Run { kernel: Kernel, row: Vec<u32>, shape: Option<Shape> },
    Code { routine: u32, block: u32, way: Way },
    Gated { gate: u32, steps: Vec<Step> },
}

impl Step {
    pub fn run(kernel: Kernel, row: Vec<u32>) -> Self {
        Self::Run { kernel, row, shape: None }
    }
}

pub struct Scheduler {
    graph: Graph,
    /// Each step with its level and its node's family. It may run once all of lower levels have.
    window: Vec<(usize, u32, Step)>,
    weight: usize,
    /// The lowest level of the current window.
    floor: usize,
    /// For each node in the window, the level after its last step.
    done_at: HashMap<NodeId, usize>,
}

impl Default for Scheduler {
    fn default() -> Self {
        let code = vec![Instruction::Run { kernel: previous::latch, start: 0, end: 0, batch: None }; RESERVED];
        Self {
            graph: Graph { code, ..Graph::default() },
            window: Vec::new(),
            weight: 0,
            floor: 0,
            done_at: HashMap::new(),
        }
    }
}

impl Scheduler {
    /// Adds a node's steps, to run in their order and after those of its `dependencies`.
    pub fn add(&mut self, (node, family): (NodeId, u32), steps: Vec<Step>, dependencies: &[NodeId]) {
        let is_unrelated = || dependencies.iter().all(|node| !self.done_at.contains_key(node));
        if self.weight >= 2 * WINDOW || (self.weight >= WINDOW && is_unrelated()) {
            self.close_window();
        }
        let start = dependencies.iter().filter_map(|node| self.done_at.get(node).copied()).fold(self.floor, usize::max);
        self.done_at.insert(node, start + steps.len());
        self.weight +=
            steps.iter().map(|step| if let Step::Code { .. } = step { CODE_WEIGHT } else { 1 }).sum::<usize>();
        self.window.extend((start..).zip(steps).map(|(level, step)| (level, family, step)));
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
        window.sort_by_cached_key(|(level, family, step)| (*level, kind(step), routine(step), *family));
        (self.floor, self.weight) = (window.last().map_or(self.floor, |(level, ..)| level + 1), 0);
        self.done_at.clear();
        let mut steps = window.into_iter().peekable();
        while let Some((level, _, mut step)) = steps.next() {
            let (own, mut more) = (kind(&step), Vec::new());
            while let Some((.., other)) = steps.next_if(|next| own.is_some() && (next.0, kind(&next.2)) == (level, own))
            {
                match (&mut step, other) {
                    (Step::Run { row, shape, .. }, Step::Run { row: other, shape: other_shape, .. }) => {
                        row.extend(other);
                        *shape = other_shape.and(*shape);
                    }
                    (_, Step::Code { block, .. }) => more.push(block),
                    _ => unreachable!("they are of one kind"),
                }
            }
            self.append(step);
            if let Some(Instruction::Code { end, .. }) = self.graph.code.last_mut() {
                *end += more.len() as u32;
                self.graph.operands.extend(more);
            }
        }
    }

    fn append(&mut self, step: Step) {
        let Graph { code, operands, batches, .. } = &mut self.graph;
        let start = operands.len() as u32;
        match step {
            Step::Run { kernel, row, shape } => {
                let batch = shape.and_then(|shape| batches::of_rows(&row, shape)).map(|batch| {
                    batches.push(batch);
                    batches.len() as u32 - 1
                });
                operands.extend(row);
                code.push(Instruction::Run { kernel, start, end: operands.len() as u32, batch });
            }
            Step::Code { block, .. } => {
                operands.push(block);
                code.push(Instruction::Code { start, end: start + 1, batch: None });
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
