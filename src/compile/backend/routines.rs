//! Emits each unit once.

use std::collections::HashMap;

use super::assembly::{Assembly, Emitted};
use super::builder::Builder;
use crate::compile::ir::expression::{Assignment, Call, Callee, Expression, ExpressionKind, Place, Root, UnitId};
use crate::compile::ir::network::{Node, Work};
use crate::compile::ir::symbols::Symbols;
use crate::compile::ir::unit::Unit;
use crate::compile::passes::summary::Feedback;
use crate::engine::routine::{Operand, SCRATCH};
use crate::value::{Field, Role};

/// `symbols` are the plant's, and `instances` says how many of each unit it runs by itself.
pub fn emit(assembly: &mut Assembly, symbols: &Symbols, instances: &HashMap<UnitId, usize>) {
    let (units, summaries) = (assembly.units, assembly.summaries);
    for (id, unit) in units.order.iter().filter_map(|id| Some((*id, units.get(*id)?))) {
        let summary = &summaries.0[&id];
        let mut builder = Builder::new(assembly, symbols, unit, &summary.feedback);
        builder.reset(Operand { register: SCRATCH, offset: 0 }, &unit.temps.initial);
        builder.body(&unit.body);
        let own = summary.assigns.iter().filter(|target| !matches!(target.root, Root::Reference(_)));
        builder.routine.assigns = builder.targets(own.cloned());
        let instances = instances.get(&id).copied().unwrap_or(0);
        let routine = builder.finish(if unit.is_function { 0 } else { instances });
        assembly.emitted.insert(id, Emitted { routine, with_pins: None });
        if unit.is_function {
            let with_pins = Some(with_pins(assembly, symbols, id, unit, instances));
            assembly.emitted.insert(id, Emitted { routine, with_pins });
        }
        if summary.needs_nvdata {
            assembly.layout.provide_nvdata();
        }
    }
}

/// Calls a function with the pins of an instance, whose outputs so hold while they are bad.
fn with_pins(assembly: &mut Assembly, symbols: &Symbols, id: UnitId, unit: &Unit, instances: usize) -> u32 {
    let (fields, feedback) = (&unit.layout.fields, Feedback::default());
    let at = |root, field: &Field| Place::new(root, field.offset, field.ty.clone());
    let mut references = 0..;
    let argument = |(index, field): (usize, &Field)| match field.role {
        Role::Input => Some((index, Expression::load(at(Root::Own, field)))),
        Role::InOut => {
            Some((index, Expression::load(Place::new(Root::Reference(references.next()?), 0, field.ty.clone()))))
        }
        _ => None,
    };
    let output =
        |field: &Field| Assignment { target: at(Root::Own, field), value: Expression::load(at(Root::Callee, field)) };
    let call = Call {
        callee: Callee::Unit(id),
        layout: unit.layout.clone(),
        instance: None,
        arguments: fields.iter().enumerate().filter_map(argument).collect(),
        outputs: fields.iter().filter(|field| field.role == Role::Output).map(output).collect(),
        scans_back: 0,
        span: unit.span,
    };
    let pins = Unit { layout: unit.layout.clone(), temps: Default::default(), body: Vec::new(), ..*unit };
    let mut builder = Builder::new(assembly, symbols, &pins, &feedback);
    builder.call(&call, None);
    builder.finish(instances)
}

/// How many instances of each unit `nodes` run.
pub fn count_instances<'n>(nodes: impl Iterator<Item = &'n Node>) -> HashMap<UnitId, usize> {
    let mut instances = HashMap::new();
    for node in nodes {
        if let Work::Code(code) = &node.work {
            *instances.entry(code.unit).or_default() += 1;
        }
        for wire in node.wires() {
            wire.value.walk(&mut |part| {
                if let ExpressionKind::Invoke(call) = &part.kind
                    && let Callee::Unit(id) = call.callee
                {
                    *instances.entry(id).or_default() += 1;
                }
            });
        }
    }
    instances
}
