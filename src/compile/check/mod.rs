//! Turns each wire, composite, unit and chart, once, into the IR, and tells the user of their mistakes.

mod advice;
pub mod catalogue;
mod chart;
mod chart_layout;
mod constants;
pub mod declare;
mod expression;
mod fold;
mod infer;
mod inferred;
mod invocation;
pub mod network;
mod pins;
mod scope;
mod settle;
pub mod size;
mod statements;
mod typed;
mod types;
mod unit_layout;
mod unit_scope;
pub mod units;
mod wire_scope;
pub mod wires;
