//! The Modbus server.

mod mbap;
mod pdu;
mod registers;
mod service;
mod tcp_server;

pub use tcp_server::serve;
