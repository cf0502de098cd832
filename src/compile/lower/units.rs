//! Lowers the instances of Structured Text units. That comes before ordering, which needs to know what they touch.

use crate::compile::check::{Binding, Checker};
use crate::compile::emit::Emitter;
use crate::compile::network::{Code, Context, Network, Work};
use crate::compile::symbols::{Symbols, WireScope};
use crate::compile::typed::Root;
use crate::source::diagnostic::Report;
use crate::st::tree::UnitKind;
use crate::value::{NameMap, Role};

/// `plant` has the variables that externals bind to, if `network` is only a part of it.
pub fn lower_code(network: &mut Network, plant: Option<&Symbols>, report: &mut Report) {
    let Network { symbols, nodes, layout, catalogue } = network;
    for node in nodes.iter_mut() {
        let Work::Code(code) = &mut node.work else { continue };
        if let Some((external, _)) = code.unit.externals.first().filter(|_| plant.is_some()) {
            report
                .error(
                    external.name.span,
                    "this block is inside a YAML block that code calls, where externals are out of reach",
                )
                .help("pass it through a pin");
            continue;
        }
        let mut emitter = Emitter::new(catalogue, symbols, layout, report);
        let (bindings, aliases) = bind_pins(code, &node.context, &mut emitter);
        if code.unit.unit.kind == UnitKind::Function {
            let layout = &code.unit.layout;
            emitter.move_to(code.span);
            layout
                .fields
                .iter()
                .filter(|field| field.role == Role::Output)
                .for_each(|field| emitter.reset(code.frame + field.offset, field.of(&layout.initial)));
        }
        emitter.body(&code.unit, code.frame, &code.name, bindings, code.span);
        let Emitter { ops, usage, acts, .. } = emitter;
        let is_outside = |id: &&usize| !code.pins.iter().any(|(pin, _)| pin == *id);
        node.shares = usage.writes.iter().filter(is_outside).copied().collect();
        node.acts = acts || usage.reads.iter().chain(&usage.writes).any(|id| is_outside(&id));
        (code.ops, code.usage) = (ops, usage);
        node.shares.iter().for_each(|id| symbols[*id].is_shared = true);
        for (pin, Binding { ty, root, .. }) in aliases {
            let Root::Slot(slot) = root else { continue };
            (symbols[pin].slot, symbols[pin].ty, symbols[pin].is_alias) = (slot, ty, true);
        }
    }
}

/// The bindings of the pins, and the in-outs that are another name for a variable.
fn bind_pins(code: &Code, context: &Context, emitter: &mut Emitter) -> (NameMap<Binding>, Vec<(usize, Binding)>) {
    let (fields, symbols) = (&code.unit.layout.fields, emitter.symbols);
    let own = |&(id, index): &(usize, usize)| {
        (fields[index].name.as_str().into(), Binding { writable: true, ..Binding::symbol(symbols, id) })
    };
    let (mut bindings, mut aliases): (NameMap<Binding>, _) = (code.pins.iter().map(own).collect(), Vec::new());
    for &(pin, index, wire) in &code.in_outs {
        let scope = WireScope { symbols, context };
        let variable = Checker::new(&scope, emitter.catalogue, emitter.report).in_out(wire, &fields[index], false);
        if let Some(binding) = variable.and_then(|typed| emitter.fixed_place(&typed)) {
            bindings.insert(fields[index].name.as_str().into(), binding.clone());
            aliases.push((pin, binding));
        }
    }
    (bindings, aliases)
}
