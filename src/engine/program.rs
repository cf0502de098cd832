//! What the compiler hands the engine.

use std::sync::Arc;

use super::{Event, Kernel, Memory, Patch};
use crate::value::{Slot, Time, Type, text};

/// The word that DT_CLOCK adds to the wall clock.
pub const CLOCK_OFFSET: Slot = 0;
/// How many slots at the start of memory have a fixed meaning.
pub const RESERVED_SLOTS: usize = 1;

pub const NVDATA_BYTES: u32 = 65_535;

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
    /// Runs `kernel` over `Task::operands[start..end]`.
    Run {
        kernel: Kernel,
        start: u32,
        end: u32,
        in_code: bool,
    },
    JumpUnless {
        condition: Slot,
        target: u32,
    },
    Jump {
        target: u32,
    },
    /// Goes back, under the eye of the watchdog.
    Repeat {
        target: u32,
        place: u32,
    },
}

#[derive(Debug, Default)]
pub struct Task {
    pub name: String,
    pub period: Time,
    /// `None` for a cyclic task.
    pub event: Option<Event>,
    pub code: Vec<Instruction>,
    pub operands: Vec<u32>,
    /// For each row of Structured Text, in order: where it starts in `operands`, and its place.
    pub rows: Vec<(u32, u32)>,
}

impl Task {
    /// The place of the row, in this batch of operands, that has `slot`.
    pub fn place_of(&self, batch: std::ops::Range<u32>, slot: Slot) -> usize {
        let at = batch.clone().find(|at| self.operands[*at as usize] == slot).unwrap_or(batch.start);
        self.rows[self.rows.partition_point(|(start, _)| *start <= at).saturating_sub(1)].1 as usize
    }
}

#[derive(Debug, Default)]
pub struct Program {
    /// Memory before the first scan.
    pub initial: Vec<u64>,
    /// For what does not start out good.
    pub qualities: Patch,
    /// In the order in which they run when due together.
    pub tasks: Vec<Task>,
    /// Places in Structured Text, as `file:line`.
    pub places: Vec<Arc<str>>,
    /// How long the loops of one scan may take.
    pub watchdog: Time,
    /// The BOOLs that clients may write, in ascending order.
    pub buttons: Vec<Slot>,
    pub pointees: Vec<Pointee>,
    /// The string that holds the bytes of the NVDATA blocks, if there are any.
    pub nvdata: Slot,
    pub hardware: crate::engine::hardware::Hardware,
    pub timezone: chrono_tz::Tz,
}

impl Pointee {
    pub fn new(name: &str, ty: Type, writable: bool) -> Self {
        let mut words = Type::Pointer.shown().initial();
        text::set(&mut words, name.as_bytes());
        Self { name: words, ty, writable }
    }
}

impl Program {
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
        memory
    }

    pub fn shortest_period(&self) -> Time {
        self.tasks.iter().map(|task| task.period).min().unwrap_or_default()
    }
}
