//! What the compiler hands the engine.

use super::Kernel;
use crate::value::{Slot, Time};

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
    pub operands: Vec<u32>,
    pub tasks: Vec<Task>,
    /// The BOOLs that clients may write, in ascending order.
    pub buttons: Vec<Slot>,
}

impl Program {
    pub fn shortest_period(&self) -> Time {
        self.tasks.iter().map(|task| task.period).min().unwrap_or_default()
    }
}
