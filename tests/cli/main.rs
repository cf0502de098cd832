//! Tests of the real binary that need no network.

mod blocks;
mod commands;
mod errors;
mod harness;
mod loops_config;
mod quality;
mod wires;
