//! Declares the pins of blocks.

use std::sync::Arc;

use super::declarer::{Declarer, Instance};
use crate::compile::check::network::{Context, Input, Node, Work};
use crate::compile::ir::expression::SymbolId;
use crate::compile::ir::symbols::Symbol;
use crate::config::Wire;
use crate::library::{BlockType, Function};
use crate::plant::{CellKind, Details, Kind};
use crate::source::diagnostic::{Located, Report};
use crate::value::{Role, Slot, Type};

impl<'a> Declarer<'a, '_, '_> {
    /// For wires that lead to no pin: their own mistakes are still worth reporting.
    pub(super) fn check_wires_only<'w>(&mut self, instance: &Instance, wires: impl Iterator<Item = &'w Wire>) {
        for wire in wires {
            let unwritable_name = format!("#{}", self.network.symbols.count());
            let target = self.pin(instance, &unwritable_name, Kind::Input, None, 0, "");
            self.network.add_wire(instance.context.clone(), target, wire);
        }
    }

    fn pin(
        &mut self,
        instance: &Instance,
        name: &str,
        kind: Kind,
        ty: Option<Type>,
        slot: Slot,
        doc: &'static str,
    ) -> SymbolId {
        let description = || Some(doc.trim().to_owned()).filter(|doc| !doc.is_empty());
        let details = self
            .described
            .entry(doc)
            .or_insert_with(|| Details { description: description(), ..Details::default() }.into());
        let producer = (kind == Kind::Output).then_some(self.network.nodes.len());
        let symbol = Symbol {
            producer,
            is_alias: true,
            ..Symbol::new(ty, slot, kind, instance.config.name.span, details.clone())
        };
        self.add_pin(instance, name, symbol)
    }

    /// The wires by the position that `position` gives their pin, and EN's apart.
    pub(super) fn sort_wires<'w>(
        &mut self,
        instance: &Instance<'w>,
        position: impl Fn(&str) -> Option<usize>,
        explain: impl Fn(&Located<String>, &mut Report),
    ) -> (Vec<Option<&'w Wire>>, Option<&'w Wire>) {
        let mut wired: Vec<Option<&(Located<String>, Wire)>> = vec![None];
        for input @ (pin, wire) in &instance.config.inputs {
            let Some(index) =
                position(&pin.value).map(|index| index + 1).or(pin.value.eq_ignore_ascii_case("EN").then_some(0))
            else {
                explain(pin, self.report);
                self.check_wires_only(instance, [wire].into_iter());
                continue;
            };
            wired.resize(wired.len().max(index + 1), None);
            if let Some((first, _)) = wired[index].replace(input) {
                self.report
                    .error(pin.span, format!("the pin `{}` is wired twice", pin.value))
                    .also(first.span, "first here");
            }
        }
        let mut wires: Vec<_> = wired.into_iter().map(|input| input.map(|(_, wire)| wire)).collect();
        let enable = wires.remove(0);
        (wires, enable)
    }

    /// Declares EN and ENO, and returns the context of what runs only while EN is TRUE.
    pub(super) fn enable(&mut self, instance: &Instance, wire: Option<&Wire>) -> Context {
        let layout = &mut self.network.layout;
        let slot = if wire.is_some() { layout.allocate(&[1]) } else { layout.constant(&[1]) };
        let input = self.pin(instance, "EN", Kind::Input, Some(Type::BOOL), slot, "The block runs while this is TRUE");
        let output = self.pin(instance, "ENO", Kind::Output, Some(Type::BOOL), slot, "Follows EN");
        let Some(wire) = wire else {
            self.network.symbols[output].producer = None;
            return instance.context.clone();
        };
        self.network.add_wire(instance.context.clone(), input, wire);
        let enables = instance.context.enables.iter().copied().chain([input]).collect();
        Context { enables, ..instance.context.clone() }
    }

    /// Adds the node that the outputs just declared wait for.
    fn add_node(&mut self, instance: &Instance, work: Work<'a>, enable: Option<&Wire>) {
        let node = self.network.nodes.len();
        self.network.nodes.push(Node::new(instance.context.clone(), work));
        self.network.nodes[node].context = self.enable(instance, enable);
        self.network.nodes[node].has_own_enable = enable.is_some();
    }

    pub(super) fn builtin_block(&mut self, instance: &Instance, ty: Arc<BlockType>) {
        let input_count = ty.inputs().count();
        let explain = |pin: &Located<String>, report: &mut Report| {
            let names: Vec<&str> = ty.inputs().map(|field| field.name.as_str()).chain(["EN"]).collect();
            let error = report.unknown_among(pin.span, &format!("{} input pin", ty.layout.name), &pin.value, &names);
            if ty.layout.name == "PID"
                && ["ACTUAL", "SET_POINT"].iter().any(|name| name.eq_ignore_ascii_case(&pin.value))
            {
                error.help("that pin belongs to the PID of CODESYS, which is `UTIL.PID` here");
            } else if ty.pin(&pin.value).is_some() {
                error.help(format!(
                    "that is an output: other wires read it as `{}.{}`",
                    instance.config.name.value, pin.value
                ));
            }
        };
        let (wires, enable) =
            self.sort_wires(instance, |name| ty.pin(name).filter(|index| *index < input_count), explain);
        let own = self.network.layout.reserve(&ty.layout.initial[ty.own_offset() as usize..]);
        let mut inputs = Vec::with_capacity(input_count);
        for (index, (field, notes)) in ty.layout.fields.iter().zip(&ty.pins).enumerate() {
            if field.role == Role::InOut && wires.get(index).copied().flatten().is_none() {
                let slot = self.network.layout.allocate_type(&field.ty);
                self.add_cell(&format!("{}.{}", instance.name, field.name), &field.ty, slot, CellKind::Variable, None);
                let pin = self.pin(instance, &field.name, Kind::Output, Some(field.ty.clone()), slot, notes.doc);
                inputs.push(Input { pin, wire: None, separate: false });
            } else if index < input_count {
                let default = self.network.layout.constant(field.of(&ty.layout.initial));
                let pin = self.pin(instance, &field.name, Kind::Input, Some(field.ty.clone()), default, notes.doc);
                self.network.symbols[pin].is_in_seconds = ty.seconds.has(index);
                inputs.push(Input { pin, wire: wires.get(index).copied().flatten().cloned(), separate: false });
            } else {
                self.pin(
                    instance,
                    &field.name,
                    Kind::Output,
                    Some(field.ty.clone()),
                    own + field.offset - ty.own_offset(),
                    notes.doc,
                );
            }
        }
        self.add_cell(
            &instance.name,
            &ty.own,
            own,
            CellKind::Block(ty.kernel, input_count as u32 + 1),
            Some(instance.context.task),
        );
        if ty.needs_nvdata {
            self.network.layout.provide_nvdata();
        }
        if ty.needs_en && enable.is_none() {
            let error = self.report.error(
                instance.config.name.span,
                format!("{} acts on every call, so its EN must be wired", ty.layout.name),
            );
            error.help("wire `EN` to the condition on which it is to act");
        }
        self.add_node(instance, Work::Block { ty, inputs, own }, enable);
    }

    pub(super) fn function(&mut self, instance: &Instance, function: Arc<Function>) {
        let explain = |pin: &Located<String>, report: &mut Report| {
            let names = [function.inputs, &["EN"]].concat();
            report.unknown_among(pin.span, &format!("{} input pin", function.name), &pin.value, &names);
        };
        let (mut wires, enable) = self.sort_wires(instance, |name| function.input_index(name), explain);
        wires.resize(wires.len().max(function.inputs.len()), None);
        let span = instance.config.ty.as_ref().map_or(instance.config.name.span, |ty| ty.span);
        if let Some(gap) = wires.iter().skip(function.inputs.len()).position(Option::is_none) {
            let missing = function.input_name(function.inputs.len() + gap);
            self.report.error(span, format!("`{missing}` is not wired, though a later input is"));
            wires.truncate(function.inputs.len() + gap);
        }
        let pin = |(index, wire): (usize, Option<&Wire>)| Input {
            pin: self.pin(instance, &function.input_name(index), Kind::Input, None, 0, ""),
            wire: wire.cloned(),
            separate: false,
        };
        let inputs = wires.into_iter().enumerate().map(pin).collect();
        let output = self.pin(instance, "OUT", Kind::Output, None, 0, "");
        self.add_node(instance, Work::Function { function, span, inputs, output }, enable);
    }
}
