//! Warns of a built-in block that cannot work with the inputs that it is given.

use std::collections::HashSet;

use indexmap::IndexMap;

use super::accesses::Accesses;
use super::ranges;
use super::summary::{Access, Summaries, Use};
use crate::compile::ir::expression::{Call, Callee, Expression, Place, Root};
use crate::compile::ir::network::{Network, Wire, Work};
use crate::compile::ir::unit::{self, Unit};
use crate::library::BlockType;
use crate::source::diagnostic::{Report, Span};
use crate::value::{Role, Type};

fn check_needed(block: &BlockType, is_given: impl Fn(usize) -> bool, span: Span, report: &mut Report) {
    // One that is given no signal at all is a spare.
    if !block.inputs().enumerate().any(|(index, pin)| pin.name != "CYCLE" && is_given(index)) {
        return;
    }
    for set in block.needed {
        let pins = Vec::from_iter(block.inputs().enumerate().filter(|(index, _)| set.has(*index)));
        if !pins.iter().any(|(index, _)| is_given(*index)) {
            let names = Vec::from_iter(pins.iter().map(|(_, pin)| pin.name.as_str())).join(" or ");
            report
                .warning(span, format!("this {} cannot work without {names}", block.layout.name))
                .help(format!("`gateway blocks {}` says what it takes", block.layout.name));
        }
    }
}

fn check_constant(block: &BlockType, input: usize, value: &Expression, span: Span, report: &mut Report) {
    if let Some(why) = value.words().and_then(|words| (block.complaint)(input, words)) {
        report.warning(span, format!("this {} cannot work: {why}", block.layout.name));
    }
}

pub fn check_wired(network: &Network, report: &mut Report) {
    for node in &network.nodes {
        let Work::Block { ty, inputs, .. } = &node.work else { continue };
        let Some(first) = inputs.first() else { continue };
        let is_given = |index: usize| {
            let input = &inputs[index];
            let is_off = |wire: &Wire| {
                let pin = &ty.layout.fields[index];
                wire.value.words() == Some(&[0]) && (pin.ty == Type::BOOL || pin.name == "KP")
            };
            input.wire.as_ref().is_some_and(|wire| !is_off(wire))
                || input.variable.is_some()
                || network.symbols[input.pin].producer.is_some()
        };
        check_needed(ty, is_given, network.symbols[first.pin].span, report);
        for (index, wire) in inputs.iter().enumerate().filter_map(|(index, input)| Some((index, input.wire.as_ref()?)))
        {
            check_constant(ty, index, &wire.value, wire.span, report);
        }
    }
}

/// A pin may be given in any call, assigned, or have an initial value.
pub fn check_called(unit: &Unit, summaries: &Summaries, report: &mut Report) {
    let (mut calls, mut given, mut written) = (IndexMap::<u32, &Call>::new(), HashSet::new(), Vec::new());
    let locals = unit.layout.fields.iter().filter(|field| field.role == Role::Local && field.ty.is_block());
    let locals = HashSet::<u32>::from_iter(locals.map(|field| field.offset));
    let visit = &mut |access: Access, place: Option<&Place>| {
        let is_call = place.is_some_and(|place| place.ty.is_block()) && access.usage == Use::Write;
        if access.root == Root::Own && access.usage.writes() && !is_call {
            written.push(access.range);
        }
    };
    let mut accesses = Accesses { summaries, visit };
    unit::walk(&unit.body, &mut |statement| {
        accesses.statement(statement);
        for call in statement.calls() {
            let (Callee::Block(block), Some(instance)) = (&call.callee, &call.instance) else { continue };
            call.arguments.iter().for_each(|(index, value)| check_constant(block, *index, value, call.span, report));
            if instance.root == Root::Own && locals.contains(&instance.offset) {
                calls.entry(instance.offset).or_insert(call);
                given.extend(call.arguments.iter().map(|(index, _)| (instance.offset, *index)));
            }
        }
    });
    let written = ranges::merged(written);
    for (start, call) in calls {
        let Callee::Block(block) = &call.callee else { continue };
        let is_given = |index: usize| {
            let pin = &block.layout.fields[index];
            let slots = start + pin.offset..start + pin.offset + pin.ty.slots();
            given.contains(&(start, index))
                || ranges::find(&written, &slots).is_some()
                || pin.of(&unit.layout.initial[start as usize..]) != pin.of(&block.layout.initial)
        };
        check_needed(block, is_given, call.span, report);
    }
}
