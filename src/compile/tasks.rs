//! Puts each wired variable in a task.

use super::network::{Network, Work};
use super::order::Order;

/// A wire that names no task and reads only what one task computes goes with that task, so that a
/// change crosses the graph in one scan there too.
pub fn follow_sources(network: &mut Network, order: &Order) {
    for &id in &order.sequence {
        let nodes = &network.nodes;
        if !nodes[id].may_move || !matches!(nodes[id].work, Work::Wire { .. } | Work::Output { .. }) {
            continue;
        }
        let task_of = |read: &super::order::Read| {
            network.symbols[read.symbol].producer.filter(|_| read.scans_back == 0).map(|node| nodes[node].context.task)
        };
        let mut tasks = order.reads[id].iter().map(task_of);
        if let Some(Some(task)) = tasks.next().filter(|first| tasks.all(|other| other == *first)) {
            network.nodes[id].context.task = task;
        }
    }
}
