//! The MQTT client. It has a thread of its own, so that no broker holds up a device or a server.

mod change;
mod client;
mod collector;
mod commands;
mod connection;
mod format;
mod home_assistant;
mod json;
mod outbox;
mod points;
mod session;
mod sparkplug;

pub use client::run;

#[cfg(test)]
mod tests;
