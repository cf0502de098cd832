//! Completes the alarms with what their wires turn out to read.

use std::collections::HashMap;
use std::ops::Range;

use super::feeders;
use super::order::Order;
use crate::compile::ir::expression::{Expression, ExpressionKind, Operation};
use crate::compile::ir::network::Network;
use crate::compile::ir::symbols::NodeId;
use crate::config::TaskConfig;
use crate::plant::alarms::{Alarm, AlarmSlots, Source, Wires};
use crate::plant::{Device, VariableId};
use crate::value::{Scalar, Type};

/// With the nodes of its wires, the input first.
type Wired = (Alarm, Range<NodeId>);

/// Puts all of an alarm's wires in the fastest task that computes something for them, so that no scan's result is
/// missed. Until the symbols become variables, `watched` is the index of a symbol.
pub fn settle(alarms: &mut [Wired], network: &mut Network, order: &Order, tasks: &[TaskConfig], devices: &[Device]) {
    let nodes = Vec::from_iter(alarms.iter().map(|(_, nodes)| nodes.clone()));
    for ((alarm, nodes), feeders) in alarms.iter_mut().zip(feeders::of(&nodes, network, order, devices)) {
        if let Source::Wires(wires) = &mut alarm.source {
            wires.feeders = feeders;
            settle_one(wires, nodes.clone(), network, order, tasks);
        }
    }
    follow_other_alarms(alarms, network, order, tasks);
    for (wires, nodes) in alarms.iter().filter_map(|(alarm, nodes)| Some((alarm.wires()?, nodes.clone()))) {
        network.nodes[nodes].iter_mut().for_each(|node| node.task = wires.task);
    }
}

fn settle_one(wires: &mut Wires, nodes: Range<NodeId>, network: &Network, order: &Order, tasks: &[TaskConfig]) {
    let mut feeding = Vec::new();
    for read in order.uses[nodes.clone()].iter().flat_map(|uses| &uses.reads) {
        let writers = order.writers(read.symbol).iter().copied().chain(network.symbols[read.symbol].producer);
        let before = feeding.len();
        feeding.extend(writers.map(|node| network.nodes[node].task).filter(|task| tasks[*task].event.is_none()));
        // What devices and clients set is for `main` to see.
        feeding.extend((feeding.len() == before).then_some(wires.task));
    }
    let input = &network.nodes[nodes.start];
    wires.rule.is_real = input.wires().any(|wire| is_from_real(&wire.value));
    wires.watched = order.uses[nodes.start].reads.first().map(|read| VariableId(read.symbol as u32));
    if input.may_move {
        wires.task = feeding.into_iter().min_by_key(|task| (tasks[*task].period, !*task)).unwrap_or(wires.task);
    }
}

/// An alarm's variables are computed by its task.
fn follow_other_alarms(alarms: &mut [Wired], network: &Network, order: &Order, tasks: &[TaskConfig]) {
    let mut owners = HashMap::new();
    for (index, (alarm, _)) in alarms.iter().enumerate() {
        let AlarmSlots { active, unacked, shelved, blind } = alarm.slots;
        owners.extend([active, unacked, shelved, blind].map(|slot| (slot, index)));
    }
    let mut followers = vec![Vec::new(); alarms.len()];
    for (index, (_, nodes)) in alarms.iter().enumerate() {
        let reads = order.uses[nodes.clone()].iter().flat_map(|uses| &uses.reads);
        for owner in reads.filter_map(|read| owners.get(&network.symbols[read.symbol].slot)) {
            followers[*owner].extend(network.nodes[nodes.start].may_move.then_some(index));
        }
    }
    let mut moved = Vec::from_iter(0..alarms.len());
    while let Some(leader) = moved.pop() {
        let Some(task) = alarms[leader].0.wires().map(|wires| wires.task) else { continue };
        for &follower in &followers[leader] {
            if let Source::Wires(wires) = &mut alarms[follower].0.source
                && tasks[task].period < tasks[wires.task].period
            {
                wires.task = task;
                moved.push(follower);
            }
        }
    }
}

fn is_from_real(value: &Expression) -> bool {
    let ExpressionKind::Apply(Operation::Convert { .. }, operands) = &value.kind else { return false };
    operands.first().is_some_and(|operand| operand.ty == Type::Scalar(Scalar::Real))
}
