//! The servers that clients talk to, and the drivers that talk to devices.

pub mod drivers;
pub mod http;
pub mod listener;
pub mod modbus;
pub mod mqtt;
pub mod opcua;
pub mod tls;
