//! Polls and writes Modbus devices.

mod bus;
mod connection;
mod error;
mod late_replies;
mod operations;
mod probe;
mod read_back;
mod reads;
mod unit;
mod writes;

pub use bus::drive;
pub use probe::probe;
