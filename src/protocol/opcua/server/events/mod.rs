//! Alarms as conditions, and their changes as events of the Server object (OPC 10000-9).

pub mod conditions;
mod content_filter;
mod fields;
mod filter;
mod operators;

pub use fields::{Condition, Notice, revision_in};
pub use filter::Filter;

#[cfg(test)]
mod tests;
