//! Polls and writes Modbus devices.

mod bus;
mod connection;
mod error;
mod operations;
mod plan;
mod probe;
mod unit;

pub use bus::drive;
pub use probe::probe;
