//! Modbus addresses, and how values lie in registers.

mod address;
mod codec;

pub use address::{Address, Table};
pub use codec::{Codec, Order, Scaling};
