//! Blocks that reach outside the plant: sockets, serial ports, pulse lines and stored bytes.

pub mod addresses;
pub mod bytes;
pub mod nvdata;
pub mod pulses;
pub mod serial_data;
pub mod serial_setup;
pub mod tcp;
pub mod udp;
