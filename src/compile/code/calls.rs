//! Calls of blocks and of the user's functions.

use std::sync::Arc;

use super::quality::{self, Source};
use super::scope::UnitScope;
use crate::compile::catalogue::Found;
use crate::compile::check::{Binding, Scope};
use crate::compile::emit::{Destination, Emitter};
use crate::compile::inferred::Inferred;
use crate::compile::schedule::Op;
use crate::compile::typed::{Place, Root, Typed, TypedKind};
use crate::engine::{code, moves};
use crate::library::{BlockType, Builtin};
use crate::source::diagnostic::Span;
use crate::st::ast::{Argument, Call, ExpressionKind};
use crate::value::{Field, NameMap, Role, Slot, StructType, Type};

/// A call's arguments, each with the index of its field in `layout`.
pub struct Invocation {
    pub layout: Arc<StructType>,
    pub inputs: Vec<(usize, Typed)>,
    /// With the type of the variable that each goes to, and where that is written.
    pub outputs: Vec<(usize, Place, Type, Span)>,
    pub span: Span,
}

/// A value in a fixed slot, to be assigned somewhere.
fn held_in(slot: Slot, ty: &Type, span: Span) -> Typed {
    Typed::new(TypedKind::Load(Place::new(Binding::local(ty.clone(), slot), 0)), Inferred::Known(ty.clone()), span)
}

impl<'d> Emitter<'_, 'd> {
    /// Emits a call that may have `EN :=` and `ENO =>`; `emit` is given it without them.
    pub(super) fn gated(&mut self, scope: &UnitScope, call: &Call, emit: impl FnOnce(&mut Self, &Call)) {
        let named = |argument: &Argument, name: &str| {
            argument.name.as_ref().is_some_and(|given| given.value.eq_ignore_ascii_case(name))
        };
        let enable = call.arguments.iter().find(|argument| named(argument, "EN") && !argument.is_output);
        let enabled = call.arguments.iter().find(|argument| named(argument, "ENO") && argument.is_output);
        if enable.is_none() && enabled.is_none() {
            return emit(self, call);
        }
        let condition = match enable {
            Some(enable) => self.condition(scope, &enable.value),
            None => self.layout.constant(&[1]),
        };
        if let Some(ExpressionKind::Path(path)) = enabled.map(|enabled| &enabled.value.kind)
            && let Some((place, ty, span)) = self.checker(scope).target(path)
        {
            // Copied first, in case EN and ENO are one variable. A block that has its own ENO sets it again.
            self.assign(&place, &ty, span, &held_in(condition, &Type::BOOL, span));
        }
        let plain = Call {
            callee: call.callee.clone(),
            arguments: call.arguments.iter().filter(|argument| !named(argument, "EN")).cloned().collect(),
        };
        let then = self.collect(|this| emit(this, &plain));
        self.ops.push(Op::If { condition, then, otherwise: Vec::new() });
    }

    pub(super) fn call_statement(&mut self, scope: &UnitScope, call: &Call, span: Span) {
        let is_block =
            |binding: &Binding| binding.ty.as_ref().is_none_or(|ty| matches!(ty.innermost(), Type::Struct(_)));
        if !scope.lookup(&call.callee.name.value).is_some_and(|(binding, _)| is_block(&binding)) {
            let typed = self.checker(scope).call(call, span, true);
            typed.into_iter().for_each(|typed| _ = self.value(&typed, &typed.ty.widest(), None));
            return;
        }
        let Some((place, ty, name)) = self.checker(scope).target(&call.callee) else { return };
        let Some((layout, block)) =
            (if let Type::Struct(layout) = &ty { Some(layout).zip(self.catalogue.block_of(layout)) } else { None })
        else {
            self.report.error(name, format!("`{}` is {ty}, which cannot be called", self.report.text(name)));
            return;
        };
        let Some(invocation) = self.checker(scope).invocation(layout, call, span) else { return };
        self.usage.writes.extend(place.symbol);
        let start = self.start(&place);
        // An instance that an index picks is copied out, run, and copied back.
        let offset = self.element_offset(&place);
        let frame = offset.map_or(start, |offset| self.load_element(start, offset, &ty));
        let instance = place.symbol.map_or(scope.prefix.as_str(), |_| "").to_owned()
            + &self.report.text(name).replace(char::is_whitespace, "");
        let outer = self.is_in_copy;
        self.is_in_copy |= offset.is_some();
        self.invoke(&block, &invocation, frame, &instance, false);
        self.is_in_copy = outer;
        if let Some(offset) = offset {
            self.push(code::store_element, vec![frame, start, offset, moves::width(&ty)]);
        }
    }

    /// The slot of the result of a FUNCTION. In a wire, it has the quality rules of a block of code.
    pub fn invoke_function(&mut self, invocation: &Invocation) -> Slot {
        let (layout, in_wire) = (&invocation.layout, self.place.is_none());
        let frame = self.layout.allocate(&layout.initial);
        let Some(function) = self.catalogue.block_of(layout) else { return frame };
        let given = |index: &usize| invocation.inputs.iter().any(|(given, _)| given == index);
        let outer = self.move_to(invocation.span);
        (0..layout.fields.len())
            .filter(|index| !given(index))
            .map(|index| &layout.fields[index])
            .for_each(|f| self.reset(frame + f.offset, f.of(&layout.initial)));
        self.place = outer;
        self.invoke(&function, invocation, frame, &layout.name, in_wire);
        frame + layout.fields.last().map_or(0, |result| result.offset)
    }

    fn invoke(&mut self, block: &Found<'d>, invocation: &Invocation, frame: Slot, instance: &str, in_wire: bool) {
        let fields = &invocation.layout.fields;
        let (mut elsewhere, mut copied_back) = (NameMap::default(), Vec::new());
        for (index, value) in &invocation.inputs {
            let field = &fields[*index];
            match self.pass(field, value, frame) {
                Passed::InPlace => {}
                Passed::At(binding) => _ = elsewhere.insert(field.name.as_str().into(), binding),
                Passed::ByCopy(place) => copied_back.push((field, place, value.span)),
            }
        }
        match block {
            Found::Builtin(Builtin::Block(block)) => self.builtin(block, frame, &elsewhere),
            Found::Composite(composite, realm) => self.subgraph(composite, *realm, invocation, frame, instance),
            Found::Unit(..) if in_wire => self.function_in_wire(block, invocation, frame),
            Found::Unit(..) => self.unit_body(
                block,
                frame,
                instance,
                elsewhere.into_iter().filter(|(name, _)| is_in_out(fields, name)).collect(),
                invocation.span,
            ),
            Found::Builtin(Builtin::Function(_)) => {}
        }
        let outputs = invocation.outputs.iter().map(|(index, place, ty, span)| (&fields[*index], place, ty, *span));
        for (field, place, ty, span) in
            copied_back.into_iter().map(|(field, place, span)| (field, place, &field.ty, span)).chain(outputs)
        {
            self.assign(place, ty, span, &held_in(frame + field.offset, &field.ty, span));
        }
    }

    fn unit_body(&mut self, block: &Found<'d>, frame: Slot, instance: &str, bindings: NameMap<Binding>, span: Span) {
        let Found::Unit(unit, realm) = block else { return };
        if let Some(unit) = self.catalogue.unit(unit, *realm, span, self.report) {
            self.body(&unit, frame, instance, bindings, span);
        }
    }

    /// Its inputs are told apart by symbols that are no real ones, to find which it tests.
    fn function_in_wire(&mut self, function: &Found<'d>, invocation: &Invocation, frame: Slot) {
        let (layout, first) = (&invocation.layout, self.symbols.values.len());
        let inputs = || layout.fields.iter().enumerate().filter(|(_, field)| field.role == Role::Input);
        let binding = |(index, field): (usize, &Field)| {
            (
                field.name.as_str().into(),
                Binding { symbol: Some(first + index), ..Binding::local(field.ty.clone(), frame + field.offset) },
            )
        };
        let outer = std::mem::take(&mut self.usage);
        let body = self.collect(|this| {
            this.unit_body(function, frame, &layout.name, inputs().map(binding).collect(), invocation.span)
        });
        let usage = std::mem::replace(&mut self.usage, outer);
        if let Some(written) = usage.writes.range(..first).next() {
            let message =
                format!("{} writes `{}`, so it cannot be called in a wire", layout.name, self.symbols.name(*written));
            self.report.error(invocation.span, message).help("give it a name under `blocks:`");
        }
        self.usage.reads.extend(usage.reads.range(..first));
        let source = |id: &usize| {
            let (slot, ty) = match id.checked_sub(first) {
                Some(index) => (frame + layout.fields[index].offset, Some(&layout.fields[index].ty)),
                None => (self.symbols[*id].slot, self.symbols[*id].ty.as_ref()),
            };
            Source { slot, len: ty.map_or(0, Type::slots), max_turns: 0, is_tested: usage.tests.contains(id) }
        };
        let sources: Vec<Source> = usage.reads.iter().map(source).collect();
        let mut own = Vec::new();
        layout
            .fields
            .iter()
            .filter(|field| field.role == Role::Output)
            .for_each(|field| quality::own_runs(&field.ty, frame + field.offset, &mut own));
        let ops = quality::bracket(body, &sources, &own, self.layout);
        self.ops.extend(ops);
    }

    fn pass<'v>(&mut self, field: &Field, value: &'v Typed, frame: Slot) -> Passed<'v> {
        let (own, destination) =
            (frame + field.offset, Destination { name: &field.name, ty: &field.ty, declared: None });
        match (&value.kind, &value.ty, field.role) {
            (TypedKind::Load(place), Inferred::Known(ty), Role::InOut) if place.indexes.is_empty() => {
                self.usage.reads.extend(place.symbol);
                let root = Root::Slot(self.start(place));
                Passed::At(Binding {
                    ty: Some(ty.clone()),
                    root,
                    symbol: place.symbol,
                    declared: place.declared,
                    writable: place.writable,
                })
            }
            (TypedKind::Load(place), _, Role::InOut) => {
                self.deliver(value, &destination, Some(own));
                Passed::ByCopy(place)
            }
            // A built-in reads text where it is, however long.
            (_, Inferred::Known(ty @ Type::String(_)), _) if value.ty.suits(&field.ty) => {
                let slot = self.value(value, ty, None);
                self.push(moves::copy, vec![slot, own, moves::width(ty)]);
                Passed::At(Binding { writable: false, ..Binding::local(ty.clone(), slot) })
            }
            _ => {
                self.deliver(value, &destination, Some(own));
                Passed::InPlace
            }
        }
    }

    fn builtin(&mut self, block: &BlockType, frame: Slot, elsewhere: &NameMap<Binding>) {
        let mut row = Vec::new();
        for field in block.inputs() {
            let binding = elsewhere.get(&crate::value::NameRef(&field.name));
            self.usage.writes.extend(binding.filter(|_| field.role == Role::InOut).and_then(|binding| binding.symbol));
            row.push(if let Some(Binding { root: Root::Slot(slot), .. }) = binding {
                *slot
            } else {
                frame + field.offset
            });
        }
        row.push(frame + block.own_offset());
        self.acts |= block.acts;
        if block.needs_nvdata {
            self.layout.provide_nvdata();
        }
        self.push(block.kernel, row);
    }
}

/// Where a callee finds an argument.
enum Passed<'v> {
    InPlace,
    At(Binding),
    /// In its own field, to be copied back.
    ByCopy(&'v Place),
}

fn is_in_out(fields: &[Field], name: &str) -> bool {
    fields.iter().any(|field| field.role == Role::InOut && field.name == name)
}
