//! Derives from the IR alone what each statement and wire reads and writes, and from that the order, the loops, and what
//! a bad value reaches.

pub mod accesses;
pub mod alarms;
pub mod cycles;
pub mod effects;
mod feedback;
mod feeders;
pub mod idle;
pub mod look_back;
pub mod loops;
pub mod order;
pub mod outputs;
pub mod ranges;
pub mod stamps;
pub mod summary;
pub mod targets;
pub mod tasks;
pub mod uses;
pub mod wiring;
