//! Lays out memory and emits what the engine runs: one routine for each unit, and batches of kernels for the wires.
//! All that it needs is the IR and what the passes found, so another backend can stand beside it.

pub mod assembly;
mod batches;
mod builder;
mod calls;
mod calm;
pub mod cells;
mod code_blocks;
mod doubts;
pub mod families;
pub mod graphs;
mod inline;
mod latches;
mod nodes;
pub mod routines;
mod schedule;
mod statements;
mod tight;
mod values;
mod weaves;
