//! The OPC UA server.

mod attributes;
mod browse;
mod node_manager;
mod nodes;
mod server;
mod units;
mod variant;
mod watches;

pub use server::serve;
