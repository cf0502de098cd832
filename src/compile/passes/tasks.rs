//! Puts each wired variable in a task.

use super::order::Order;
use super::uses::Read;
use crate::compile::ir::network::{Network, Work};

/// A wire that names no task and reads only what one task computes goes with that task, so that a
/// change crosses the graph in one scan there too.
pub fn follow_sources(network: &mut Network, order: &Order) {
    for &id in &order.sequence {
        let nodes = &network.nodes;
        if !nodes[id].may_move || !matches!(nodes[id].work, Work::Wire(_) | Work::Output(..)) {
            continue;
        }
        let task_of = |read: &Read| {
            network.symbols[read.symbol].producer.filter(|_| read.scans_back == 0).map(|node| nodes[node].task)
        };
        let mut tasks = order.uses[id].reads.iter().filter(|read| !read.is_external).map(task_of);
        if let Some(Some(task)) = tasks.next().filter(|first| tasks.all(|other| other == *first)) {
            network.nodes[id].task = task;
        }
    }
}
