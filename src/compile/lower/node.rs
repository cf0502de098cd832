//! Turns one node into operations.

use crate::compile::check::{Binding, Checker};
use crate::compile::code::{self, Source};
use crate::compile::emit::{Destination, Emitter};
use crate::compile::inferred::Inferred;
use crate::compile::network::{Code, Input, Node, NodeId, Work};
use crate::compile::order::Order;
use crate::compile::schedule::Op;
use crate::compile::symbols::{SymbolId, WireScope};
use crate::compile::typed::{Root, Typed, TypedKind};
use crate::config::Wire;
use crate::engine::moves;
use crate::library::BlockType;
use crate::plant::Kind;
use crate::source::diagnostic::Span;
use crate::value::{Field, Role, Scalar, Slot, Time, Type};

pub struct Lowerer<'a, 'd> {
    pub id: NodeId,
    pub node: &'a Node<'d>,
    pub order: &'a Order,
    pub emitter: Emitter<'a, 'd>,
    /// Of its task, unless code decides when it runs.
    pub period: Option<Time>,
    /// Input pins, with the slot that each turned out to be a name for and that slot's type.
    pub pins: Vec<(SymbolId, Slot, Type)>,
}

impl Lowerer<'_, '_> {
    /// The error is the place of a function that has no type, perhaps because of another error.
    pub fn lower(&mut self) -> Result<(), Span> {
        match &self.node.work {
            Work::Wire { target, wire } => {
                let (typed, symbol) = (self.check(wire, *target), &self.emitter.symbols[*target]);
                let len = symbol.ty.as_ref().map_or(0, Type::slots);
                self.when_enabled(symbol.slot, len, len, |this| _ = this.deliver(&typed, *target, Some(symbol.slot)));
            }
            Work::Output { target, wire, output } => {
                let (typed, symbol) = (self.check(wire, *target), &self.emitter.symbols[*target]);
                self.deliver(&typed, *target, Some(output.source));
                let safe = output.safe.as_ref().map_or(output.source, |safe| self.emitter.layout.constant(safe));
                let len = symbol.ty.as_ref().map_or(0, Type::slots);
                self.emitter.push(moves::show_output, vec![output.source, safe, output.delivery, symbol.slot, len]);
            }
            Work::Code(code) => self.code(code),
            Work::Block { ty, inputs, own } => self.block(ty, inputs, *own),
            Work::Function { function, span, inputs, output } => {
                let wires: Vec<_> = inputs.iter().map(|input| input.wire).collect();
                let scope = WireScope { symbols: self.emitter.symbols, context: &self.node.context };
                let typed = Checker::new(&scope, self.emitter.catalogue, self.emitter.report)
                    .wired_call(function, &wires, *span);
                let output = &self.emitter.symbols[*output];
                let (TypedKind::Call(call), Some(result)) = (&typed.kind, &output.ty) else { return Err(*span) };
                let argument = |(input, typed): (&Input, &Typed)| self.input(input, typed);
                let arguments: Vec<Slot> = inputs.iter().zip(&call.arguments).map(argument).collect();
                self.when_enabled(output.slot, result.slots(), result.slots(), |this| {
                    this.emitter.apply(call, &arguments, result, Some(output.slot));
                });
            }
        }
        Ok(())
    }

    fn check(&mut self, wire: &Wire, target: SymbolId) -> Typed {
        let scope = WireScope { symbols: self.emitter.symbols, context: &self.node.context };
        Checker::new(&scope, self.emitter.catalogue, self.emitter.report)
            .wire(wire, self.emitter.symbols[target].ty.as_ref())
    }

    fn deliver(&mut self, typed: &Typed, target: SymbolId, into: Option<Slot>) -> Slot {
        let symbol = &self.emitter.symbols[target];
        let Some(ty) = &symbol.ty else { return 0 };
        let declared = (symbol.kind <= Kind::Tag).then_some(symbol.span);
        self.emitter.deliver(typed, &Destination { name: self.emitter.symbols.name(target), ty, declared }, into)
    }

    /// The slot that a block or function finds this input in.
    fn input(&mut self, input: &Input, typed: &Typed) -> Slot {
        let symbol = &self.emitter.symbols[input.pin];
        if input.separate {
            return symbol.slot;
        }
        let slot = self.deliver(typed, input.pin, None);
        let ty = match (&typed.ty, &symbol.ty) {
            (Inferred::Known(text @ Type::String(_)), _) => Some(text),
            (_, declared) => declared.as_ref(),
        };
        self.pins.extend(ty.map(|ty| (input.pin, slot, ty.clone())));
        slot
    }

    fn block(&mut self, ty: &BlockType, inputs: &[Input], own: Slot) {
        let mut row = Vec::with_capacity(inputs.len() + 1);
        for (input, field) in inputs.iter().zip(ty.inputs()) {
            if let (Role::InOut, Some(wire)) = (field.role, input.wire) {
                row.push(self.in_out(input, wire, field).unwrap_or(0));
                continue;
            }
            let Some(wire) = input.wire.filter(|_| !input.separate) else {
                row.push(self.emitter.symbols[input.pin].slot);
                continue;
            };
            let typed = self.check(wire, input.pin);
            row.push(self.input(input, &typed));
            if field.name == "CYCLE" || (field.name == "T0" && self.node.context.enables.is_empty()) {
                self.check_cycle(row[row.len() - 1], field, wire.span);
            }
        }
        row.push(own);
        let outputs = ty.outputs().map(|field| field.ty.slots()).sum();
        let all = ty.layout.initial.len() as u32 - ty.own_offset();
        self.when_enabled(own, outputs, all, |this| this.emitter.push(ty.kernel, row));
    }

    fn in_out(&mut self, input: &Input, wire: &Wire, field: &Field) -> Option<Slot> {
        let scope = WireScope { symbols: self.emitter.symbols, context: &self.node.context };
        let typed = Checker::new(&scope, self.emitter.catalogue, self.emitter.report).in_out(wire, field, false)?;
        let Binding { root: Root::Slot(slot), ty, .. } = self.emitter.fixed_place(&typed)? else { return None };
        self.pins.extend(ty.filter(|_| !input.separate).map(|ty| (input.pin, slot, ty)));
        Some(slot)
    }

    fn code(&mut self, code: &Code) {
        let (symbols, usage) = (self.emitter.symbols, &code.usage);
        let source = |id: &SymbolId| {
            let symbol = &symbols[*id];
            // An input that nothing but the code sets would keep whatever quality the code last gave it.
            let is_own = usage.writes.contains(id) && symbol.producer.is_none();
            let max_turns = self.order.max_turns_for(self.id, symbol).max(is_own.into());
            Source {
                slot: symbol.slot,
                len: symbol.ty.as_ref().map_or(0, Type::slots),
                max_turns,
                is_tested: usage.tests.contains(id),
            }
        };
        let sources: Vec<Source> = usage.reads.iter().map(source).collect();
        let mut own = Vec::new();
        code.unit
            .layout
            .fields
            .iter()
            .filter(|field| !field.is_input())
            .for_each(|field| code::own_runs(&field.ty, code.frame + field.offset, &mut own));
        let outputs = own.len();
        for symbol in usage.writes.iter().map(|id| &symbols[*id]).filter(|symbol| symbol.producer.is_none()) {
            symbol.ty.iter().for_each(|ty| code::own_runs(ty, symbol.slot, &mut own));
        }
        let ops = code::bracket(code.ops.clone(), &sources, &own, self.emitter.layout);
        let runs: Vec<[u32; 3]> = own[..outputs].iter().map(|&[start, len, _]| [start, len, len]).collect();
        let eno = code.unit.layout.field("ENO").map(|eno| code.frame + eno.offset);
        if let Some(eno) = eno {
            self.emitter.reset(eno, &[0]);
        }
        self.when_all_enabled(&runs, |this| this.emitter.ops.extend(ops));
    }

    fn check_cycle(&mut self, slot: Slot, pin: &Field, span: Span) {
        let layout = &self.emitter.layout;
        let (Some(&[word]), Some(period)) = (layout.constant_words(slot, &pin.ty), self.period) else { return };
        let seconds = if pin.ty == Scalar::Time.into() {
            Time(word as i64).seconds()
        } else {
            f32::from_bits(word as u32).into()
        };
        if seconds > 0.0 && (seconds / period.seconds() - 1.0).abs() > 1e-4 {
            let warning = self
                .emitter
                .report
                .warning(span, format!("{} differs from the task's period, which is {}", pin.name, period));
            warning.help("the block will run too fast or too slowly; an unwired CYCLE is measured");
        }
    }

    /// Emits `body` so that it runs only while every EN around the node is TRUE. The node owns `all`
    /// slots from `start`, of which the first are its `outputs`.
    fn when_enabled(&mut self, start: Slot, outputs: u32, all: u32, body: impl FnOnce(&mut Self)) {
        self.when_all_enabled(&[[start, outputs, all]], body);
    }

    fn when_all_enabled(&mut self, runs: &[[u32; 3]], body: impl FnOnce(&mut Self)) {
        let outside = self.emitter.ops.len();
        body(self);
        for enable in self.node.context.enables.iter().rev().map(|id| self.emitter.symbols[*id].slot) {
            runs.iter()
                .for_each(|&[start, outputs, _]| self.emitter.push(moves::degrade, vec![enable, start, outputs]));
            let then = self.emitter.ops.split_off(outside);
            let condition = self.emitter.layout.allocate(&[0]);
            for &[start, outputs, all] in if runs.is_empty() { &[[0; 3]] } else { runs } {
                self.emitter.push(moves::gate, vec![enable, start, outputs, all, condition]);
            }
            self.emitter.ops.push(Op::If { condition, then, otherwise: Vec::new() });
        }
    }
}
