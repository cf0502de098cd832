//! The typed form of all logic: wires, composites, code and charts. It has no names to look up and no mistakes.

pub mod digraph;
pub mod expression;
pub mod kernels;
pub mod network;
pub mod primitives;
pub mod print;
pub mod symbols;
pub mod unit;
