//! Tests of the real binary that need no network.

mod blocks;
mod calls;
mod charts;
mod code;
mod code_quality;
mod commands;
mod composites;
mod devices;
mod duty;
mod errors;
mod files;
mod harness;
mod library;
mod library_faults;
mod loops_config;
mod manual;
mod pid_control;
mod plant_functions;
mod quality;
mod schedule;
mod tasks;
mod tools;
mod types;
mod wires;
