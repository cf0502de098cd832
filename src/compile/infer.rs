//! Finds the types of the pins of wired functions, which take them from their wires.

use super::check::Checker;
use super::inferred::Inferred;
use super::network::{Network, NodeId, Work};
use super::order::Order;
use super::symbols::WireScope;
use super::typed::TypedKind;
use crate::source::diagnostic::Report;
use crate::value::{Scalar, Type, text};

/// In a loop types only widen, and there are few to widen through.
const MAX_PASSES: usize = 8;

pub fn infer_function_types(network: &mut Network, order: &Order) {
    let is_function = |node: &NodeId| matches!(network.nodes[*node].work, Work::Function { .. });
    let mut functions: Vec<NodeId> = order.sequence.iter().copied().filter(is_function).collect();
    functions.sort_by_key(|node| order.component[*node]);
    for members in functions.chunk_by(|a, b| order.component[*a] == order.component[*b]) {
        let passes = if order.max_turns[order.component[members[0]]] == 0 { 1 } else { MAX_PASSES };
        for _ in 0..passes {
            if members.iter().filter(|node| infer(network, **node)).count() == 0 {
                break;
            }
        }
    }
    functions.sort_unstable();
    functions.into_iter().for_each(|node| allocate(network, node));
}

/// Says whether the output's type changed. Errors are left for lowering to report.
fn infer(network: &mut Network, node: NodeId) -> bool {
    let Network { symbols, nodes, catalogue, .. } = network;
    let Work::Function { function, span, inputs, output } = &nodes[node].work else { return false };
    let wires: Vec<_> = inputs.iter().map(|input| input.wire).collect();
    let scope = WireScope { symbols, context: &nodes[node].context };
    let typed = Checker::new(&scope, catalogue, &mut Report::silent()).wired_call(function, &wires, *span);
    let TypedKind::Call(call) = &typed.kind else { return false };
    let result = match typed.ty.narrowest(if call.only_selects() { Scalar::Int } else { Scalar::Dint }) {
        // Not the room that an expression gets, which would grow each time round a loop.
        Some(Type::String(_)) => {
            Type::String(call.arguments.iter().fold(text::DEFAULT_CAPACITY, |most, argument| match argument.ty {
                Inferred::Known(Type::String(capacity)) => most.max(capacity),
                _ => most,
            }))
        }
        Some(ty) => ty,
        None => return false,
    };
    let generic = call.generic(&result);
    for (index, input) in inputs.iter().enumerate() {
        symbols[input.pin].ty = Some(call.operand_type(index, &generic));
    }
    symbols[*output].ty.replace(result.clone()) != Some(result)
}

fn allocate(network: &mut Network, node: NodeId) {
    let Network { symbols, nodes, layout, .. } = network;
    let Work::Function { inputs, output, .. } = &nodes[node].work else { return };
    for pin in inputs.iter().filter(|input| input.separate).map(|input| input.pin).chain([*output]) {
        if let Some(ty) = &symbols[pin].ty {
            symbols[pin].slot = layout.allocate_type(ty);
        }
    }
}
