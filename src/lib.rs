//! A Modbus and OPC UA gateway that runs IEC 61131-3 function blocks wired in one YAML file.
//!
//! This crate is the `gateway` program; its interface is the config, the commands and the protocols.

// A module uses only those below it.
mod cli;

mod field;

mod http;
mod modbus;
mod opcua;
mod ports;

mod listener;
mod serial_port;
mod sim;

mod runtime;

mod logic;
mod store;

mod compile;

mod plant;

mod config;

mod library;
mod register;
mod st;

mod engine;

mod csv_file;
mod diagnostic;
mod hardware;
mod heap;
mod limits;
mod secrets;
mod text_file;
mod value;

pub use cli::main;
