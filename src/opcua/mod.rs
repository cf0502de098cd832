//! OPC UA, as a server and as a client.

mod client;
mod server;
mod variant;

pub use client::{drive, probe};
pub use server::serve;
