//! Emits each unit once.

use std::collections::HashMap;

use super::assembly::{Assembly, Emitted};
use super::builder::Builder;
use crate::compile::ir::expression::{Assignment, Call, Callee, Expression, Place, Root, UnitId};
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
        let routine = builder.finish(instances.get(&id).copied().unwrap_or(0));
        let frame = if unit.is_function { assembly.layout.allocate(&unit.layout.initial) } else { 0 };
        assembly.emitted.insert(id, Emitted { routine, frame, with_pins: None });
        if unit.is_function {
            assembly.program.scratch.push(frame..frame + unit.layout.initial.len() as u32);
            let with_pins = Some(with_pins(assembly, symbols, id, unit));
            assembly.emitted.insert(id, Emitted { routine, frame, with_pins });
        }
        if summary.needs_nvdata {
            assembly.layout.provide_nvdata();
        }
    }
}

/// Calls a function with the pins of an instance, whose outputs so hold while they are bad.
fn with_pins(assembly: &mut Assembly, symbols: &Symbols, id: UnitId, unit: &Unit) -> u32 {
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
    builder.finish(0)
}
