//! Turns one node into steps.

use super::assembly::{Assembly, Ordered};
use super::code_blocks;
use super::families::Families;
use super::latches::{Latches, LoopTable};
use super::schedule::Step;
use super::values::Emitter;
use crate::compile::ir::expression::{Call, Callee, Place, Root, SymbolId};
use crate::compile::ir::kernels::{self, Sink};
use crate::compile::ir::network::{Code, Input, Network, Node, Work};
use crate::compile::ir::symbols::NodeId;
use crate::compile::passes::ranges::{self, Ranges};
use crate::engine::batch::{Operation, Shape, Words};
use crate::engine::primitive::Primitive;
use crate::engine::routine::{CodeBlock, Operand};
use crate::engine::{Gate, Held, Kernel, Program, moves};
use crate::value::{Slot, Type};

pub struct NodeEmitter<'e, 'a> {
    pub id: NodeId,
    pub ordered: &'e Ordered,
    pub assembly: &'e mut Assembly<'a>,
    pub latches: &'e mut Latches,
    pub loops: &'e mut LoopTable,
    pub families: &'e mut Families,
    /// How many of one word it has taken.
    pub temporaries: u32,
    pub steps: Vec<Step>,
    /// Input pins, with the slot that each turned out to be a name for and that slot's type.
    pub pins: &'e mut Vec<(SymbolId, Slot, Type)>,
}

/// What `node` computes. `stride` is as in [`Families::strides`].
pub fn results(node: &Node, stride: u32, network: &Network, assembly: &Assembly) -> Ranges {
    let symbols = &network.symbols;
    match &node.work {
        Work::Wire(wire) => vec![symbols[wire.target].slots()],
        Work::Output(wire, output) => {
            let tag = symbols[wire.target].slots();
            vec![output.source..output.source + tag.len() as u32, tag]
        }
        Work::Block { ty, own, .. } => {
            let words = (0..ty.outputs().map(|field| field.ty.slots()).sum()).map(|index: u32| own + index * stride);
            ranges::merged(words.map(|slot| slot..slot + 1))
        }
        Work::Function { output, .. } => vec![symbols[*output].slots()],
        Work::Code(code) => {
            assembly.units.get(code.unit).map(|unit| code_blocks::results(&unit.layout, code.frame)).unwrap_or_default()
        }
        Work::Nothing => Vec::new(),
    }
}

impl NodeEmitter<'_, '_> {
    /// Returns what holds while the node cannot run.
    pub fn emit(&mut self) -> Option<Held> {
        let network = &self.ordered.network;
        let (node, symbols) = (&network.nodes[self.id], &network.symbols);
        let inputs: Vec<Operand> = node.inputs().iter().map(|input| self.input(input)).collect();
        self.gate(0, node.outer_enables(), Gate::default());
        let (first, mut gate) = (self.steps.len(), Gate::default());
        if !node.enables.is_empty() {
            gate.results = results(node, self.families.strides[self.id], network, self.assembly);
        }
        match &node.work {
            Work::Wire(wire) => _ = self.value(&wire.value, Some(Operand::absolute(symbols[wire.target].slot))),
            Work::Output(wire, output) => {
                self.value(&wire.value, Some(Operand::absolute(output.source)));
                let (safe, tag) = (
                    output.safe.as_ref().map_or(output.source, |safe| self.constant(safe).offset),
                    symbols[wire.target].slots(),
                );
                let row = vec![output.source, safe, output.delivery, tag.start, tag.len() as u32];
                self.steps.push(Step::run(moves::show_output, row));
            }
            Work::Block { ty, own, .. } => {
                let (stride, words) = (self.families.strides[self.id], ty.own.slots());
                let (kernel, result, own_part) = match ty.fast.filter(|_| stride > 1) {
                    Some(fast) => (fast.spread, Words::Spread(words), &[stride, *own][..]),
                    None => (ty.kernel, Words::Together(words), &[*own][..]),
                };
                let row = Vec::from_iter(inputs.iter().map(|operand| operand.offset).chain(own_part.iter().copied()));
                let (row_len, inputs) = (row.len(), inputs.len());
                let shape =
                    ty.fast.map(|fast| Shape { row_len, inputs, result, operation: Operation::Block(fast.columns) });
                self.steps.push(Step::Run { kernel, row, shape });
                gate.held = Some(Held::Block(ty.hold, *own));
            }
            Work::Function { operation, inputs: pins, output } => {
                let ty = |pin: SymbolId| symbols[pin].ty.as_ref().unwrap_or(&Type::BOOL);
                let arguments = Vec::from_iter(inputs.into_iter().zip(pins.iter().map(|input| ty(input.pin))));
                kernels::apply(
                    self,
                    (operation, ty(*output)),
                    &arguments,
                    Some(Operand::absolute(symbols[*output].slot)),
                );
            }
            Work::Code(code) => self.code(code, &mut gate),
            Work::Nothing => {}
        }
        let held = gate.held;
        self.gate(first, &node.enables, gate);
        held
    }

    /// Has the steps from `first` on run only while all of `enables` are TRUE.
    fn gate(&mut self, first: usize, enables: &[SymbolId], gate: Gate) {
        if !enables.is_empty() && first < self.steps.len() {
            let (gates, steps) = (&mut self.assembly.program.gates, self.steps.split_off(first));
            gates.push(Gate {
                enables: enables.iter().map(|pin| self.ordered.network.symbols[*pin].slot).collect(),
                ..gate
            });
            self.steps.push(Step::Gated { gate: gates.len() as u32 - 1, steps });
        }
    }

    /// Where a block or function finds this input.
    fn input(&mut self, input: &Input) -> Operand {
        let symbol = &self.ordered.network.symbols[input.pin];
        let Some(wire) = &input.wire else {
            return input.variable.as_ref().map_or(Operand::absolute(symbol.slot), |variable| self.start(variable));
        };
        let operand = self.value(&wire.value, None);
        self.pins.push((input.pin, operand.offset, wire.value.ty.clone()));
        operand
    }

    fn code(&mut self, code: &Code, gate: &mut Gate) {
        let Ordered { network, order, loops } = self.ordered;
        let Some(mut block) =
            code_blocks::block(self.assembly, &network.symbols, code.unit, code.frame, &code.references)
        else {
            return;
        };
        let slots = |wanted: &dyn Fn(SymbolId) -> bool| {
            let reads = order.uses[self.id].reads.iter().filter(|read| wanted(read.symbol));
            ranges::merged(reads.map(|read| {
                network.symbols[read.symbol].slot + read.range.start..network.symbols[read.symbol].slot + read.range.end
            }))
        };
        let is_other = |source: NodeId| source != self.id && loops.component[source] == loops.component[self.id];
        let in_loop = slots(&|symbol| order.sources(symbol, &network.symbols).any(is_other));
        let shared = slots(&|symbol| {
            !network.nodes[self.id].enables.contains(&symbol)
                && loops.comes_round_directly(self.id, symbol, order, &network.symbols)
        });
        block.renewed = ranges::without(&block.renewed, &in_loop);
        block.looped = ranges::merged(block.looped.into_iter().chain(shared));
        if !in_loop.is_empty() {
            block.turns_before = loops.max_turns[loops.component[self.id]];
        }
        gate.results = block.writes.clone();
        gate.eno =
            self.assembly.units.get(code.unit).and_then(|unit| Some(code.frame + unit.layout.field("ENO")?.offset));
        gate.held = Some(Held::Code(self.run_block(block)));
    }

    fn run_block(&mut self, mut block: CodeBlock) -> u32 {
        if !block.looped.is_empty() {
            block.feedback = self.loops.of(self.id, self.ordered, self.assembly);
        }
        let way = self.assembly.program.routines[block.routine as usize].way;
        let blocks = &mut self.assembly.program.blocks;
        self.steps.push(Step::Code { routine: block.routine, block: blocks.len() as u32, way });
        blocks.push(block);
        blocks.len() as u32 - 1
    }

    /// With each index at its lower bound.
    fn start(&mut self, place: &Place) -> Operand {
        let start = match place.root {
            Root::Variable(id) if place.scans_back > 0 => {
                self.latches.earlier((id, place.scans_back), self.id, self.ordered, self.loops, self.assembly)
            }
            Root::Variable(id) => self.ordered.network.symbols[id].slot,
            _ => self.constant(place.constant.as_deref().unwrap_or_default()).offset,
        };
        Operand::absolute(start + place.offset)
    }

    /// The slot that will say how far the indexes move `place`.
    fn element_offset(&mut self, place: &Place) -> Option<Operand> {
        let mut outer = None;
        for (index, dimension) in &place.indexes {
            let (index, from) = (self.value(index, None), outer.unwrap_or_else(|| self.constant(&[0])));
            let offset = *outer.insert(self.storage(&[0]));
            let [lower, len, stride] = [dimension.lower as u32, dimension.len, dimension.stride].map(Operand::absolute);
            self.run(moves::locate, &[index, from, lower, len, stride, offset]);
        }
        outer
    }
}

/// In a wire every operand is absolute, and each temporary is its own, so that it can hold its last value.
impl Sink for NodeEmitter<'_, '_> {
    fn temporary(&mut self, ty: &Type) -> Operand {
        if ty.scalar().is_none() {
            return Operand::absolute(self.assembly.layout.allocate_type(ty));
        }
        self.temporaries += 1;
        Operand::absolute(self.families.temporary(self.id, self.temporaries, self.assembly.layout))
    }

    fn constant(&mut self, words: &[u64]) -> Operand {
        Operand::absolute(self.assembly.layout.constant(words))
    }

    fn run(&mut self, kernel: Kernel, row: &[Operand]) {
        self.run_either(kernel, None, row);
    }

    fn run_either(&mut self, kernel: Kernel, primitive: Option<Primitive>, row: &[Operand]) {
        let row = row.iter().map(|operand| operand.offset).collect();
        self.steps.push(Step::Run { kernel, row, shape: primitive.map(Shape::of) });
    }
}

impl Emitter for NodeEmitter<'_, '_> {
    fn storage(&mut self, initial: &[u64]) -> Operand {
        Operand::absolute(self.assembly.layout.allocate(initial))
    }

    fn load(&mut self, place: &Place, into: Option<Operand>) -> Operand {
        let start = self.start(place);
        let Some(offset) = self.element_offset(place) else { return self.deliver(start, &place.ty, into) };
        let element = into.unwrap_or_else(|| self.temporary(&place.ty));
        self.run(moves::load_element, &[start, offset, element, Operand::absolute(moves::width(&place.ty))]);
        element
    }

    /// Never a constant, since what it points at is not.
    fn address(&mut self, place: &Place) -> Operand {
        let pointer = Program::pointer(self.start(place).offset, self.assembly.pointee(place));
        let base = self.storage(&[pointer]);
        let Some(offset) = self.element_offset(place) else { return base };
        let moved = self.temporary(&Type::Pointer);
        self.run(moves::offset_pointer, &[base, offset, moved]);
        moved
    }

    /// It has pins of its own, and the quality rules of a block of code.
    fn invoke(&mut self, call: &Call, result: &Type, into: Option<Operand>) -> Operand {
        let (frame, fields) = (self.storage(&call.layout.initial), &call.layout.fields);
        for (field, argument) in &call.arguments {
            self.value(argument, Some(frame.plus(fields[*field].offset)));
        }
        if let Callee::Unit(id) = call.callee
            && let Some(block) = code_blocks::block(self.assembly, &self.ordered.network.symbols, id, frame.offset, &[])
        {
            self.run_block(block);
        }
        self.deliver(frame.plus(fields.last().map_or(0, |field| field.offset)), result, into)
    }

    fn was_shown_bad(&mut self) -> Operand {
        self.constant(&[0])
    }
}
