//! A Modbus and OPC UA gateway that runs IEC 61131-3 function blocks wired in one YAML file.
//!
//! This crate is the `gateway` program; its interface is the config, the commands and the protocols.

// A module uses only those below it.
mod cli;

mod protocol;

mod runtime;

mod sim;

mod scheduler;
mod store;

mod compile;

mod plant;

mod config;

mod io;
mod library;

mod engine;
mod register;
mod st;

mod source;

mod failpoint;
mod heap;
mod limits;
mod value;

#[cfg(test)]
mod testing;

pub use cli::main;
