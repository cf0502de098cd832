//! Turns each node into operations, and the nodes of each task into its code.

use super::catalogue::Catalogue;
use super::check::Checker;
use super::emit::{Destination, Emitter};
use super::inferred::Inferred;
use super::latches::{Latches, Source};
use super::layout::Layout;
use super::network::{Input, Network, Node, Work};
use super::order::Order;
use super::schedule::{Op, Scheduler};
use super::symbols::{SymbolId, Symbols, WireScope};
use super::typed::{Place, Typed, TypedKind};
use crate::config::{Config, Wire};
use crate::diagnostic::{Report, Span};
use crate::engine::{Task, moves};
use crate::library::BlockType;
use crate::plant::Kind;
use crate::value::{Field, Scalar, Slot, Time, Type};

pub fn lower(
    network: &mut Network,
    order: &Order,
    config: &Config,
    operands: &mut Vec<u32>,
    report: &mut Report,
) -> Vec<Task> {
    let Network { symbols, nodes, layout, catalogue } = network;
    let (mut latches, mut scheduler) = (Latches::default(), Scheduler::new(operands, nodes.len()));
    let mut untyped = None;
    for &id in &order.sequence {
        let node = &nodes[id];
        let mut history = |place: &Place, layout: &mut Layout| {
            let symbol = &symbols[place.symbol];
            let in_loop = symbol.producer.is_some_and(|producer| order.component[producer] == order.component[id]);
            let source = Source {
                slot: symbol.slot,
                len: symbol.ty.as_ref().map_or(0, Type::slots),
                settled: symbol.producer.is_some_and(|producer| nodes[producer].context.task == node.context.task),
                max_turns: if in_loop { order.max_turns[order.component[id]] } else { 0 },
            };
            latches.earlier(source, place.scans_back, layout)
        };
        let emitter = Emitter { layout, options: &config.options, report, history: &mut history, ops: Vec::new() };
        let mut lowerer = Lowerer { node, symbols, catalogue, emitter, period: config.cycle, pins: Vec::new() };
        untyped = untyped.or(lowerer.lower().err());
        let (ops, pins) = (lowerer.emitter.ops, lowerer.pins);
        for (pin, slot, ty) in pins {
            (symbols[pin].slot, symbols[pin].ty) = (slot, Some(ty));
        }
        scheduler.add(id, ops, &order.dependencies.0[id]);
    }
    if let Some(span) = untyped.filter(|_| !report.has_errors()) {
        report.error(span, "nothing gives this function a type").help("wire an input to something whose type is known");
    }
    let [first, last] = latches.finish();
    vec![Task { name: "main".into(), period: config.cycle, code: scheduler.finish(first, last) }]
}

struct Lowerer<'a> {
    node: &'a Node<'a>,
    symbols: &'a Symbols,
    catalogue: &'a Catalogue<'a>,
    emitter: Emitter<'a>,
    period: Time,
    /// Input pins, with the slot that each turned out to be a name for and that slot's type.
    pins: Vec<(SymbolId, Slot, Type)>,
}

impl Lowerer<'_> {
    /// The error is the place of a function that has no type, perhaps because of another error.
    fn lower(&mut self) -> Result<(), Span> {
        match &self.node.work {
            Work::Wire { target, wire } => {
                let (typed, symbol) = (self.check(wire, *target), &self.symbols[*target]);
                let len = symbol.ty.as_ref().map_or(0, Type::slots);
                self.when_enabled(symbol.slot, len, len, |this| _ = this.deliver(&typed, *target, Some(symbol.slot)));
            }
            Work::Output { target, wire, output } => {
                let (typed, symbol) = (self.check(wire, *target), &self.symbols[*target]);
                self.deliver(&typed, *target, Some(output.source));
                let safe = output.safe.as_ref().map_or(output.source, |safe| self.emitter.layout.constant(safe));
                let len = symbol.ty.as_ref().map_or(0, Type::slots);
                self.emitter.push(moves::show_output, vec![output.source, safe, output.delivery, symbol.slot, len]);
            }
            Work::Block { ty, inputs, own } => self.block(ty, inputs, *own),
            Work::Function { function, span, inputs, output } => {
                let wires: Vec<_> = inputs.iter().map(|input| input.wire).collect();
                let scope = WireScope { symbols: self.symbols, context: &self.node.context };
                let typed =
                    Checker::new(&scope, self.catalogue, self.emitter.report).wired_call(function, &wires, *span);
                let output = &self.symbols[*output];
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
        let scope = WireScope { symbols: self.symbols, context: &self.node.context };
        Checker::new(&scope, self.catalogue, self.emitter.report).wire(wire, self.symbols[target].ty.as_ref())
    }

    fn deliver(&mut self, typed: &Typed, target: SymbolId, into: Option<Slot>) -> Slot {
        let symbol = &self.symbols[target];
        let Some(ty) = &symbol.ty else { return 0 };
        let declared = (symbol.kind <= Kind::Tag).then_some(symbol.span);
        self.emitter.deliver(typed, &Destination { name: self.symbols.name(target), ty, declared }, into)
    }

    /// The slot that a block or function finds this input in.
    fn input(&mut self, input: &Input, typed: &Typed) -> Slot {
        let symbol = &self.symbols[input.pin];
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
            let Some(wire) = input.wire.filter(|_| !input.separate) else {
                row.push(self.symbols[input.pin].slot);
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

    fn check_cycle(&mut self, slot: Slot, pin: &Field, span: Span) {
        let layout = &self.emitter.layout;
        let Some(&[word]) = layout.initial(slot, 1).filter(|_| layout.is_constant(slot)) else { return };
        let seconds = if pin.ty == Scalar::Time.into() {
            Time(word as i64).seconds()
        } else {
            f32::from_bits(word as u32).into()
        };
        if seconds > 0.0 && (seconds / self.period.seconds() - 1.0).abs() > 1e-4 {
            let warning = self
                .emitter
                .report
                .warning(span, format!("{} differs from the task's period, which is {}", pin.name, self.period));
            warning.help("the block will run too fast or too slowly; an unwired CYCLE is measured");
        }
    }

    /// Emits `body` so that it runs only while every EN around the node is TRUE. The node owns `all`
    /// slots from `start`, of which the first are its `outputs`.
    fn when_enabled(&mut self, start: Slot, outputs: u32, all: u32, body: impl FnOnce(&mut Self)) {
        let outside = self.emitter.ops.len();
        body(self);
        for enable in self.node.context.enables.iter().rev().map(|id| self.symbols[*id].slot) {
            self.emitter.push(moves::degrade, vec![enable, start, outputs]);
            let then = self.emitter.ops.split_off(outside);
            let condition = self.emitter.layout.allocate(&[0]);
            self.emitter.push(moves::gate, vec![enable, start, outputs, all, condition]);
            self.emitter.ops.push(Op::If { condition, then });
        }
    }
}
