//! Tests of the real binary that need no network.

mod blocks;
mod commands;
mod composites;
mod devices;
mod errors;
mod harness;
mod library;
mod loops_config;
mod quality;
mod tools;
mod wires;
