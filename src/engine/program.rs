//! What the compiler hands the engine.

use std::collections::HashMap;
use std::sync::Arc;

use super::batch::{Batch, CodeBatch};
use super::calm::{Near, Step};
use super::gate::{Gate, Held};
use super::previous::{Feedback, Origin};
use super::routine::{ABSOLUTE, CodeBlock, Routine};
use super::weave::Weave;
use super::{Event, Kernel, Memory, Patch};
use crate::value::{Quality, Reason, Slot, Time, Type, text};

/// The word that DT_CLOCK adds to the wall clock.
pub const CLOCK_OFFSET: Slot = 0;
/// How many slots at the start of memory have a fixed meaning.
pub const RESERVED_SLOTS: usize = 1;

pub const NVDATA_BYTES: u32 = 65_535;

pub type Slots = std::ops::Range<Slot>;

/// What a POINTER can point at.
#[derive(Debug)]
pub struct Pointee {
    /// As a STRING, which is how clients see a pointer.
    pub name: Vec<u64>,
    pub ty: Type,
    pub writable: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Instruction {
    /// Runs `kernel` over `Graph::operands[start..end]`.
    Run {
        kernel: Kernel,
        start: u32,
        end: u32,
        /// Of [`Graph::batches`], if there are many rows.
        batch: Option<u32>,
    },
    /// Runs the blocks of code that those operands number.
    Code {
        start: u32,
        end: u32,
        /// Of [`Graph::code_batches`], if there are many.
        batch: Option<u32>,
    },
    /// Runs those of [`Program::weaves`].
    Woven {
        start: u32,
        end: u32,
    },
    /// While it is shut, goes on at `skip`, which is its end.
    Gate {
        gate: u32,
        skip: u32,
    },
    EndGate {
        gate: u32,
    },
}

/// Wires and blocks, in their order.
#[derive(Debug, Default)]
pub struct Graph {
    pub code: Vec<Instruction>,
    pub operands: Vec<u32>,
    pub batches: Vec<Batch>,
    pub code_batches: Vec<CodeBatch>,
}

#[derive(Debug, Default)]
pub struct Task {
    pub name: String,
    pub period: Time,
    /// `None` for a cyclic task.
    pub event: Option<Event>,
    pub graph: Graph,
}

/// An instance of a composite that code calls.
#[derive(Debug)]
pub struct CalledComposite {
    /// As for [`Program::graph`].
    pub graph: usize,
    pub held: Vec<Held>,
}

#[derive(Debug, Default)]
pub struct Program {
    /// Memory before the first scan.
    pub initial: Vec<u64>,
    /// For what does not start out good.
    pub qualities: Patch,
    /// What starts out as not yet computed. Each slot is its own cause until it is first set.
    pub results: Vec<Slots>,
    /// In the order in which they run when due together.
    pub tasks: Vec<Task>,
    /// Those of `composites`.
    pub called_graphs: Vec<Graph>,
    /// By where their pins are.
    pub composites: HashMap<Slot, CalledComposite>,
    pub routines: Vec<Routine>,
    /// Their calm code, end to end, so that a scan reads it in one sweep.
    pub steps: Vec<Step>,
    /// Set once the making of native code has begun.
    pub translation: std::sync::OnceLock<()>,
    /// The words that never change, in order.
    pub constants: Vec<Slot>,
    pub registers: u32,
    /// The routines' temporaries, in order.
    pub scratch: Vec<Slots>,
    pub blocks: Vec<CodeBlock>,
    pub weaves: Vec<Weave>,
    /// All that the blocks write, in order.
    pub written_by_code: Vec<Slots>,
    pub gates: Vec<Gate>,
    pub loops: Vec<Feedback>,
    pub origins: Vec<Origin>,
    /// Places in Structured Text, as `file:line`.
    pub places: Vec<Arc<str>>,
    /// How long the loops of one scan may take.
    pub watchdog: Time,
    /// The BOOLs that clients may write, in ascending order.
    pub buttons: Vec<Slot>,
    /// Those of them that fall back to FALSE.
    pub momentary: Vec<Slot>,
    pub pointees: Vec<Pointee>,
    /// The string that holds the bytes of the NVDATA blocks, if there are any.
    pub nvdata: Slot,
    pub hardware: crate::engine::hardware::Hardware,
    pub timezone: crate::value::Zone,
}

impl Pointee {
    pub fn new(name: &str, ty: Type, writable: bool) -> Self {
        let mut words = Type::Pointer.shown().initial();
        text::set(&mut words, name.as_bytes());
        Self { name: words, ty, writable }
    }
}

fn is_among(ranges: &[Slots], slot: Slot) -> bool {
    ranges.get(ranges.partition_point(|range| range.end <= slot)).is_some_and(|range| range.contains(&slot))
}

impl Program {
    /// The tasks' graphs are numbered first, and then the called ones.
    pub fn graph(&self, index: usize) -> &Graph {
        self.tasks.get(index).map_or_else(|| &self.called_graphs[index - self.tasks.len()], |task| &task.graph)
    }

    #[inline]
    pub fn steps_of(&self, routine: &Routine) -> &[Step] {
        &self.steps[routine.calm.steps.start as usize..routine.calm.steps.end as usize]
    }

    /// The word there, if it never changes.
    pub fn constant(&self, near: Near) -> Option<u64> {
        let is_constant = near.register() == ABSOLUTE as usize && self.constants.binary_search(&near.offset()).is_ok();
        is_constant.then(|| self.initial[near.offset() as usize])
    }

    pub fn is_scratch(&self, slot: Slot) -> bool {
        is_among(&self.scratch, slot)
    }

    pub fn is_written_by_code(&self, slot: Slot) -> bool {
        is_among(&self.written_by_code, slot)
    }

    /// A POINTER is a slot in its low half, and in its high half which pointee is there; 0 is null.
    pub fn pointer(slot: Slot, pointee: usize) -> u64 {
        (pointee as u64 + 1) << 32 | u64::from(slot)
    }

    pub fn pointee(&self, pointer: u64) -> Option<(Slot, &Pointee)> {
        Some((pointer as Slot, self.pointees.get(((pointer >> 32) as usize).checked_sub(1)?)?))
    }

    pub fn fresh_memory(&self) -> Memory {
        let mut memory = Memory::new(self.initial.clone());
        self.qualities.apply(&mut memory);
        for slot in self.results.iter().cloned().flatten() {
            memory.set_quality(slot, 1, Quality::new(Reason::NotComputed, slot));
        }
        memory
    }

    pub fn shortest_period(&self) -> Time {
        self.tasks.iter().map(|task| task.period).min().unwrap_or_default()
    }
}
