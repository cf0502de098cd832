//! Blocks that compute, a file a family.

pub mod clock;
pub mod control;
pub mod counters;
pub mod cycle;
pub mod edges;
pub mod generators;
pub mod pid1;
pub mod pid_control;
pub mod run_control;
pub mod schedule;
pub mod shaping;
pub mod statistics;
pub mod timers;
pub mod util_control;
