//! PREV of a function that reads the plant's variables. Its arguments alone cannot look back for it, so it gets a hidden
//! wire of its own, and PREV is taken of that.

use super::summary::Summaries;
use crate::compile::ir::expression::{Expression, ExpressionKind, Place, Root};
use crate::compile::ir::network::{Network, Node, Wire, Work};
use crate::compile::ir::symbols::Symbol;
use crate::compile::layout::Layout;
use crate::plant::Kind;

pub fn separate_calls(network: &mut Network, summaries: &Summaries, layout: &mut Layout) {
    let Network { symbols, nodes } = network;
    let mut next = 0;
    while next < nodes.len() {
        let (mut added, first) = (Vec::new(), nodes.len());
        let (task, enables) = (nodes[next].task, nodes[next].outer_enables().to_vec());
        for wire in nodes[next].wires_mut() {
            separate(&mut wire.value, summaries, &mut |value| {
                let name = format!("#{}#{}", symbols.name(wire.target), added.len());
                let symbol = Symbol::new(
                    Some(value.ty.clone()),
                    layout.allocate_type(&value.ty),
                    Kind::Output,
                    wire.span,
                    Default::default(),
                );
                let target =
                    symbols.add(&name, Symbol { producer: Some(first + added.len()), is_hidden: true, ..symbol });
                let place = Place::new(Root::Variable(target), 0, value.ty.clone());
                added.push(Work::Wire(Wire { target, value, span: wire.span }));
                place
            });
        }
        nodes.extend(added.into_iter().map(|work| Node {
            task,
            enables: enables[..].into(),
            has_own_enable: false,
            may_move: false,
            work,
        }));
        next += 1;
    }
}

fn separate(expression: &mut Expression, summaries: &Summaries, add: &mut dyn FnMut(Expression) -> Place) {
    let reads_plant = |call| {
        summaries
            .of(call)
            .is_some_and(|callee| callee.accesses.iter().any(|access| matches!(access.root, Root::Variable(_))))
    };
    match &expression.kind {
        ExpressionKind::Invoke(call) if call.scans_back > 0 && reads_plant(call) => {
            let (scans_back, span, mut now) = (call.scans_back, call.span, expression.clone());
            bring_forward(&mut now, scans_back);
            *expression = Expression::load(Place { scans_back, span, ..add(now) });
        }
        _ => expression.parts_mut().into_iter().for_each(|part| separate(part, summaries, add)),
    }
}

fn bring_forward(expression: &mut Expression, scans: u8) {
    match &mut expression.kind {
        ExpressionKind::Load(place) | ExpressionKind::Address(place) => place.scans_back -= scans,
        ExpressionKind::Invoke(call) => call.scans_back -= scans,
        _ => {}
    }
    expression.parts_mut().into_iter().for_each(|part| bring_forward(part, scans));
}
