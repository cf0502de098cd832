//! Completes the alarms with what their wires turn out to read.

use super::order::Order;
use crate::compile::ir::expression::{Expression, ExpressionKind, Operation};
use crate::compile::ir::network::Network;
use crate::compile::ir::symbols::NodeId;
use crate::config::TaskConfig;
use crate::plant::VariableId;
use crate::plant::alarms::Wires;
use crate::value::{Scalar, Type};

/// Puts all of an alarm's wires in the fastest task that computes something for them, so that no scan's result is
/// missed. Until the symbols become variables, `watched` is the index of a symbol.
pub fn settle(
    wires: &mut Wires,
    nodes: std::ops::Range<NodeId>,
    (network, order): (&mut Network, &Order),
    tasks: &[TaskConfig],
) {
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
    network.nodes[nodes].iter_mut().for_each(|node| node.task = wires.task);
}

fn is_from_real(value: &Expression) -> bool {
    let ExpressionKind::Apply(Operation::Convert { .. }, operands) = &value.kind else { return false };
    operands.first().is_some_and(|operand| operand.ty == Type::Scalar(Scalar::Real))
}
