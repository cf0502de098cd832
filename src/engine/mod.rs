//! Runs a compiled program over flat memory. The engine is pure: it is handed the time and its inputs.

pub mod batch;
mod boundary;
pub mod calm;
pub mod columns;
mod control;
mod covers;
mod cpu;
mod dimension;
mod forces;
mod gate;
pub mod hardware;
mod interpreter;
mod lanes;
mod machine;
mod marks;
mod memory;
pub mod moves;
pub mod native;
mod note;
mod patch;
pub mod ports;
pub mod previous;
pub mod primitive;
mod program;
mod pulses;
pub mod routine;
mod scan;
pub mod tight;
mod undecided;
mod watchdog;
pub mod weave;

pub use boundary::restore_not_finite;
pub use control::{Control, Event, Fault, Request, Start};
pub use cpu::{Clock, Cpu, Kernel, Outcome, Rule, finite};
pub use forces::Force;
pub use gate::{Gate, Held};
pub use memory::{Footprint, Memory};
pub use patch::Patch;
pub use previous::{Feedback, Origin};
pub use program::{
    CLOCK_OFFSET, CalledComposite, Graph, Instruction, NVDATA_BYTES, Pointee, Program, RESERVED_SLOTS, Slots, Task,
};
pub use scan::Engine;
