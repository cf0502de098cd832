//! Runs a compiled program over flat memory. The engine is pure: it is handed the time and its inputs.

pub mod code;
mod control;
mod cpu;
mod forces;
pub mod hardware;
mod memory;
pub mod moves;
mod patch;
pub mod ports;
mod program;
mod pulses;
mod scan;
mod watchdog;

pub use control::{Control, Event, Fault, Request, Start};
pub use cpu::{Clock, Cpu, Kernel, Outcome, Rule, finite};
pub use forces::Force;
pub use memory::Memory;
pub use patch::Patch;
pub use program::{CLOCK_OFFSET, Instruction, NVDATA_BYTES, Pointee, Program, RESERVED_SLOTS, Task};
pub use scan::Engine;
