//! Finds the types of the pins of wired functions, which take them from their wires.

use std::collections::BTreeSet;

use foldhash::{HashMap, HashMapExt};

use super::expression::Checker;
use super::inferred::Inferred;
use super::network::{Network, Work};
use super::typed::TypedKind;
use super::wire_scope::WireScope;
use crate::compile::ir::digraph::{Digraph, Edges};
use crate::compile::ir::expression::SymbolId;
use crate::compile::ir::symbols::NodeId;
use crate::source::diagnostic::Report;
use crate::value::{Scalar, Type, text};

/// In a loop types only widen, and there are few to widen through.
const MAX_CHANGES: u8 = 16;

pub fn infer_function_types(network: &mut Network) {
    let mut owners: HashMap<SymbolId, usize> = HashMap::new();
    let mut functions: Vec<NodeId> = Vec::new();
    for (id, node) in network.nodes.iter().enumerate() {
        let Work::Function { inputs, output, .. } = &node.work else { continue };
        let read = inputs.iter().filter(|input| input.separate).map(|input| input.pin);
        owners.extend(read.chain([*output]).map(|pin| (pin, functions.len())));
        functions.push(id);
    }
    let (mut sources, mut readers) = (vec![Edges::new(); functions.len()], vec![Edges::new(); functions.len()]);
    for (index, node) in functions.iter().enumerate() {
        network.nodes[*node].each_name(&network.symbols, &mut |id| sources[index].extend(owners.get(&id).copied()));
        sources[index].iter().for_each(|source: &usize| readers[*source].push(index));
    }
    let component = Digraph(sources).components();
    let (mut order, mut changes) = (Vec::from_iter(0..functions.len()), vec![0; functions.len()]);
    order.sort_by_key(|index| component[*index]);
    for members in order.chunk_by(|a, b| component[*a] == component[*b]) {
        let in_loop = |index: &usize| {
            readers[*index].iter().copied().filter(|reader| component[*reader] == component[members[0]])
        };
        // Variables have their say before literals do. In each round all see the types of the round before, so the
        // order of the file has none.
        for heeds_literals in [false, true].into_iter().skip(usize::from(in_loop(&members[0]).next().is_none())) {
            let mut due = BTreeSet::from_iter(members.iter().copied());
            while !due.is_empty() {
                let inferred = |index| Some((index, infer(network, functions[index], heeds_literals)?));
                for (index, types) in Vec::from_iter(std::mem::take(&mut due).into_iter().filter_map(inferred)) {
                    let is_new = types.iter().any(|(pin, ty)| network.symbols[*pin].ty.as_ref() != Some(ty));
                    types.into_iter().for_each(|(pin, ty)| network.symbols[pin].ty = Some(ty));
                    if is_new && changes[index] < MAX_CHANGES {
                        changes[index] += 1;
                        due.extend(in_loop(&index));
                    }
                }
            }
        }
    }
    functions.into_iter().for_each(|node| allocate(network, node));
}

/// The type of each pin, if the wires give one. Errors are reported when the wires are checked.
fn infer(network: &Network, node: NodeId, heeds_literals: bool) -> Option<Vec<(SymbolId, Type)>> {
    let Network { symbols, nodes, catalogue, .. } = network;
    let Work::Function { function, span, inputs, output } = &nodes[node].work else { return None };
    let scope = WireScope { symbols, context: &nodes[node].context };
    let typed = Checker::new(&scope, catalogue, &mut Report::silent()).wired_call(function, inputs, *span);
    let TypedKind::Call(call) = &typed.kind else { return None };
    if !heeds_literals && !matches!(typed.ty, Inferred::Known(_)) {
        return None;
    }
    let result = match typed.ty.narrowest(if call.only_selects() { Scalar::Int } else { Scalar::Dint }) {
        // Not the room that an expression gets, which would grow each time round a loop.
        Some(Type::String(_)) => {
            Type::String(call.arguments.iter().fold(text::DEFAULT_CAPACITY, |most, argument| match argument.ty {
                Inferred::Known(Type::String(capacity)) => most.max(capacity),
                _ => most,
            }))
        }
        Some(ty) => ty,
        None => return None,
    };
    let generic = call.generic(&result);
    let pins = inputs.iter().enumerate().map(|(index, input)| (input.pin, call.operand_type(index, &generic)));
    Some(pins.chain([(*output, result)]).collect())
}

fn allocate(network: &mut Network, node: NodeId) {
    let Network { symbols, nodes, layout, .. } = network;
    let Work::Function { inputs, output, .. } = &nodes[node].work else { return };
    for pin in inputs.iter().filter(|input| input.separate).map(|input| input.pin).chain([*output]) {
        if let Some(ty) = &symbols[pin].ty {
            symbols[pin].slot =
                if pin == *output && ty.scalar().is_some() { layout.reserve(&[0]) } else { layout.allocate_type(ty) };
        }
    }
}
