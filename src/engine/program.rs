//! What the compiler hands the engine.

use super::{Kernel, Patch};
use crate::value::{Slot, Time, Type, text};

/// The word that DT_CLOCK adds to the wall clock.
pub const CLOCK_OFFSET: Slot = 0;
/// How many slots at the start of memory have a fixed meaning.
pub const RESERVED_SLOTS: usize = 1;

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
    /// Runs `kernel` over `Program::operands[start..end]`.
    Run {
        kernel: Kernel,
        start: u32,
        end: u32,
    },
    JumpUnless {
        condition: Slot,
        target: u32,
    },
}

#[derive(Debug)]
pub struct Task {
    pub name: String,
    pub period: Time,
    pub code: Vec<Instruction>,
}

#[derive(Debug, Default)]
pub struct Program {
    /// Memory before the first scan.
    pub initial: Vec<u64>,
    /// For what does not start out good.
    pub qualities: Patch,
    pub operands: Vec<u32>,
    pub tasks: Vec<Task>,
    /// The BOOLs that clients may write, in ascending order.
    pub buttons: Vec<Slot>,
    pub pointees: Vec<Pointee>,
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

    pub fn shortest_period(&self) -> Time {
        self.tasks.iter().map(|task| task.period).min().unwrap_or_default()
    }
}
