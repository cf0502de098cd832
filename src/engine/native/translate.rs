//! Steps as Cranelift's instructions. Each result is stored at once, so there is nothing to put back at a stop.

use std::collections::{HashMap, HashSet};
use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I64};
use cranelift_codegen::ir::{AbiParam, Block, InstBuilder, MemFlagsData, Value};
use cranelift_frontend::{FunctionBuilder, Switch, Variable};

use super::arithmetic::Arithmetic;
use crate::engine::Program;
use crate::engine::calm::{NEAR_REGISTERS, Near, Register, Step};
use crate::engine::dimension::Dimension;
use crate::engine::primitive::{Primitive, Whole};
use crate::engine::routine::{ABSOLUTE, FIRST_REFERENCE};
use crate::engine::watchdog::{SHORT_TURNS_A_LOOK, TURNS_A_LOOK};

/// A wider copy is left to the interpreter.
const MOST_WORDS: u32 = 8;
const FLAGS: MemFlagsData = MemFlagsData::trusted();
const FIXED_REGISTERS: usize = FIRST_REFERENCE as usize;

struct Translator<'a, 'f> {
    b: FunctionBuilder<'f>,
    program: &'a Program,
    steps: &'a [Step],
    /// For the steps that are jumped to or begun at.
    heads: HashMap<usize, Block>,
    /// It returns its parameter.
    exit: Block,
    /// The step that is being translated, and the block that stops before it.
    at: usize,
    stop: Option<Block>,
    stops: Vec<(Block, usize)>,
    words: Value,
    len: Value,
    registers: Value,
    turns: Variable,
    /// For each register, how many words from its base on are used.
    reach: [u32; NEAR_REGISTERS],
    /// What is known since the last head: bases, the checked addresses that they lead to, and words.
    bases: HashMap<usize, Value>,
    addresses: HashMap<usize, Value>,
    values: HashMap<Near, Value>,
}

/// Those whose words it reads or writes, with how many. `None` if it is left to the interpreter.
fn operands(step: &Step) -> Option<Vec<(Near, u32)>> {
    let single = |all: &[Near]| Some(all.iter().map(|near| (*near, 1)).collect());
    let is_free = |register: u8| usize::from(register) >= FIXED_REGISTERS;
    match *step {
        Step::Copy { from, to } => single(&[from, to]),
        Step::CopyMany { from, to, width } if width <= MOST_WORDS => Some(vec![(from, width), (to, width)]),
        Step::Compute { inputs: [a, b, c], to, .. } => single(&[a, b, c, to]),
        Step::Decide { a, b, to, .. } => single(&[a, b, to]),
        Step::Locate { index, register, .. } if is_free(register) => single(&[index]),
        Step::Branch { condition: near, .. } | Step::Select { selector: near, .. } => single(&[near]),
        Step::Count { counter, end, by, .. } => single(&[counter, end, by]),
        Step::Clear { turn } | Step::Repeat { turn, .. } if is_free(turn) => single(&[]),
        Step::Jump { .. } | Step::Arm { .. } => single(&[]),
        _ => None,
    }
}

fn target(step: &Step) -> Option<usize> {
    match *step {
        Step::Jump { target } | Step::Arm { target, .. } | Step::Repeat { target, .. } => Some(target as usize),
        Step::Branch { otherwise, .. } | Step::Select { otherwise, .. } => Some(otherwise as usize),
        Step::Count { exit, .. } => Some(exit as usize),
        _ => None,
    }
}

/// Where the interpreter usually hands back. Anywhere else it goes on by itself until it comes to one.
fn entries(steps: &[Step]) -> Vec<usize> {
    let after = |(at, step): (usize, &Step)| match step {
        Step::Repeat { target, .. } => Some(*target as usize),
        _ => operands(step).is_none().then_some(at + 1),
    };
    let mut seen = HashSet::new();
    [0].into_iter().chain(steps.iter().enumerate().filter_map(after)).filter(|at| seen.insert(*at)).collect()
}

/// The signature is that of `executable::Entry`.
pub fn routine<'f>(mut b: FunctionBuilder<'f>, program: &Program, steps: &[Step]) -> FunctionBuilder<'f> {
    b.func.signature.params.extend([AbiParam::new(I64); 5]);
    b.func.signature.returns.push(AbiParam::new(I64));
    let (start, exit, entries) = (b.create_block(), b.create_block(), entries(steps));
    b.append_block_params_for_function_params(start);
    b.switch_to_block(start);
    let [words, len, registers, turns_at, first] = std::array::from_fn(|index| b.block_params(start)[index]);
    let (stopped_at, turns, so_far) =
        (b.append_block_param(exit, I64), b.declare_var(I64), b.ins().uload32(FLAGS, turns_at, 0));
    b.def_var(turns, so_far);
    let mut heads = HashMap::new();
    for at in entries.iter().copied().chain(steps.iter().filter_map(target)).chain([steps.len()]) {
        heads.entry(at).or_insert_with(|| b.create_block());
    }
    let mut reach = [0; NEAR_REGISTERS];
    for (near, width) in steps.iter().filter_map(operands).flatten() {
        reach[near.register()] = reach[near.register()].max(near.offset() + width);
    }
    let (refusal, (stops, bases, addresses, values)) = (b.create_block(), Default::default());
    let mut translator = Translator {
        b,
        program,
        steps,
        heads,
        exit,
        at: 0,
        stop: Some(refusal),
        stops,
        words,
        len,
        registers,
        turns,
        reach,
        bases,
        addresses,
        values,
    };
    (0..FIXED_REGISTERS).for_each(|register| _ = translator.address(register));
    let mut switch = Switch::new();
    entries.iter().for_each(|at| switch.set_entry(*at as u128, translator.heads[at]));
    switch.emit(&mut translator.b, first, refusal);
    let mut b = translator.body();
    b.switch_to_block(refusal);
    b.ins().return_(&[first]);
    b.switch_to_block(exit);
    let turns = b.use_var(turns);
    b.ins().istore32(FLAGS, turns, turns_at, 0);
    b.ins().return_(&[stopped_at]);
    b.seal_all_blocks();
    b
}

impl<'f> Arithmetic<'f> for Translator<'_, 'f> {
    fn builder(&mut self) -> &mut FunctionBuilder<'f> {
        &mut self.b
    }

    fn require(&mut self, condition: Value) {
        let stop = *self.stop.get_or_insert_with(|| self.stops.push_mut((self.b.create_block(), self.at)).0);
        self.b.set_cold_block(stop);
        self.go_on_if(condition, stop);
    }
}

impl<'f> Translator<'_, 'f> {
    fn body(mut self) -> FunctionBuilder<'f> {
        let mut is_reached = false;
        for at in 0..=self.steps.len() {
            (self.at, self.stop) = (at, None);
            if let Some(&head) = self.heads.get(&at) {
                is_reached.then(|| self.b.ins().jump(head, &[]));
                self.b.switch_to_block(head);
                self.values.clear();
                [&mut self.bases, &mut self.addresses]
                    .into_iter()
                    .for_each(|known| known.retain(|register, _| *register < FIXED_REGISTERS));
            } else if !is_reached {
                continue;
            }
            is_reached = match self.steps.get(at).filter(|step| operands(step).is_some()) {
                Some(step) => self.step(step),
                None => self.leave(at),
            };
        }
        for (block, at) in std::mem::take(&mut self.stops) {
            self.b.switch_to_block(block);
            self.leave(at);
        }
        self.b
    }

    /// These three say whether the next step is reached.
    fn leave(&mut self, at: usize) -> bool {
        let at = self.number(at as i64);
        self.b.ins().jump(self.exit, &[at.into()]);
        false
    }

    fn jump(&mut self, target: u32) -> bool {
        self.b.ins().jump(self.heads[&(target as usize)], &[]);
        false
    }

    fn go_on_if(&mut self, condition: Value, otherwise: Block) -> bool {
        let next = self.b.create_block();
        self.b.ins().brif(condition, next, &[], otherwise, &[]);
        self.b.switch_to_block(next);
        true
    }

    fn field(register: usize, offset: usize) -> i32 {
        (register * size_of::<Register>() + offset) as i32
    }

    fn base(&mut self, register: usize) -> Value {
        *self.bases.entry(register).or_insert_with(|| match register as u32 {
            ABSOLUTE => self.b.ins().iconst(I64, 0),
            _ => self.b.ins().uload32(FLAGS, self.registers, Self::field(register, offset_of!(Register, base))),
        })
    }

    fn set_base(&mut self, register: u8, base: Value) {
        let register = usize::from(register);
        self.b.ins().istore32(FLAGS, base, self.registers, Self::field(register, offset_of!(Register, base)));
        self.bases.remove(&register);
        self.addresses.remove(&register);
        self.values.retain(|near, _| near.register() != register);
    }

    /// Of a register's base. All that the routine uses from there is within memory.
    fn address(&mut self, register: usize) -> Value {
        if let Some(address) = self.addresses.get(&register) {
            return *address;
        }
        let (base, reach, shift) = (self.base(register), self.number(self.reach[register].into()), self.number(3));
        let end = self.b.ins().iadd(base, reach);
        let fits = self.b.ins().icmp(IntCC::UnsignedLessThanOrEqual, end, self.len);
        self.require(fits);
        let bytes = self.b.ins().ishl(base, shift);
        *self.addresses.entry(register).or_insert(self.b.ins().iadd(self.words, bytes))
    }

    fn constant(&self, near: Near) -> Option<i64> {
        let is_constant =
            near.register() == ABSOLUTE as usize && self.program.constants.binary_search(&near.offset()).is_ok();
        is_constant.then(|| self.program.initial[near.offset() as usize] as i64)
    }

    fn load(&mut self, near: Near, index: u32) -> Value {
        let address = self.address(near.register());
        self.b.ins().load(I64, FLAGS, address, 8 * (near.offset() + index) as i32)
    }

    fn get(&mut self, near: Near) -> Value {
        let known = self.constant(near).map(|word| self.number(word)).or(self.values.get(&near).copied());
        let value = known.unwrap_or_else(|| self.load(near, 0));
        *self.values.entry(near).or_insert(value)
    }

    /// It may stop first, so nothing must have been changed before it.
    fn set(&mut self, near: Near, values: &[Value]) {
        let address = self.address(near.register());
        for (offset, value) in (near.offset()..).zip(values) {
            self.b.ins().store(FLAGS, *value, address, 8 * offset as i32);
        }
        // Another register may lead to the same word.
        self.values.retain(|other, _| other.register() == near.register() && values.len() == 1);
        self.values.extend(values.first().map(|value| (near, *value)));
    }

    fn compute(&mut self, primitive: Primitive, inputs: [Near; 3], to: Near) -> bool {
        let words = Vec::from_iter(inputs[..primitive.inputs()].iter().map(|near| self.get(*near)));
        let result = self.apply(primitive, &words, self.constant(inputs[1]));
        self.set(to, &[result]);
        true
    }

    fn step(&mut self, step: &Step) -> bool {
        match *step {
            Step::Copy { from, to } => return self.compute(Primitive::Same, [from; 3], to),
            Step::Compute { primitive, inputs, to } => return self.compute(primitive, inputs, to),
            // Its branch is also the next step.
            Step::Decide { orders, a, b, to, .. } => {
                return self.compute(Primitive::CompareSigned(orders), [a, b, b], to);
            }
            Step::CopyMany { from, to, width } => {
                let words = Vec::from_iter((0..width).map(|index| self.load(from, index)));
                self.set(to, &words);
            }
            Step::Locate { register, array, index, dimension } => self.locate(register, array, index, dimension),
            Step::Clear { turn } => {
                let zero = self.number(0);
                self.set_base(turn, zero);
            }
            Step::Jump { target } => return self.jump(target),
            Step::Branch { condition, otherwise } => {
                let condition = self.get(condition);
                return self.go_on_if(condition, self.heads[&(otherwise as usize)]);
            }
            Step::Select { selector, arms, otherwise } => {
                let (selector, steps) = (self.get(selector), self.steps);
                return self.select(selector, &steps[self.at + 1..][..arms as usize], otherwise);
            }
            Step::Count { whole, advances, counter, end, by, exit } => {
                let goes_on = self.count(whole, advances, [counter, end, by]);
                return self.go_on_if(goes_on, self.heads[&(exit as usize)]);
            }
            Step::Repeat { target, turn } => return self.repeat(target, turn),
            Step::Run { .. } | Step::Arm { .. } | Step::Op => return self.leave(self.at),
        }
        true
    }

    fn locate(&mut self, register: u8, array: Near, index: Near, Dimension { lower, len, stride }: Dimension) {
        let (index, outer) = (self.get(index), self.base(array.register()));
        let [lower, len, stride, offset, good] =
            [lower.into(), len.into(), stride.into(), array.offset().into(), 0].map(|number| self.number(number));
        let position = self.b.ins().isub(index, lower);
        let is_inside = self.b.ins().icmp(IntCC::UnsignedLessThan, position, len);
        self.require(is_inside);
        let (first, distance) = (self.b.ins().iadd(outer, offset), self.b.ins().imul(position, stride));
        let base = self.b.ins().iadd(first, distance);
        let [from, to] =
            [array.register(), register.into()].map(|each| Self::field(each, offset_of!(Register, is_read_only)));
        let is_read_only = self.b.ins().load(I8, FLAGS, self.registers, from);
        self.b.ins().store(FLAGS, is_read_only, self.registers, to);
        self.b.ins().store(FLAGS, good, self.registers, Self::field(register.into(), offset_of!(Register, quality)));
        self.set_base(register, base);
        self.bases.insert(register.into(), base);
    }

    /// By halves, since the arms are in order.
    fn select(&mut self, selector: Value, arms: &[Step], otherwise: u32) -> bool {
        let (below, rest) = arms.split_at(arms.len() / 2);
        let [Step::Arm { target, first, last }, ref above @ ..] = *rest else { return self.jump(otherwise) };
        let halves = [(IntCC::SignedGreaterThanOrEqual, first, below), (IntCC::SignedLessThanOrEqual, last, above)]
            .map(|(order, bound, arms)| {
                let (bound, block) = (self.number(bound), self.b.create_block());
                let is_within = self.b.ins().icmp(order, selector, bound);
                self.go_on_if(is_within, block);
                (block, arms)
            });
        self.jump(target);
        for (block, arms) in halves {
            self.b.switch_to_block(block);
            self.select(selector, arms, otherwise);
        }
        false
    }

    /// Returns whether the loop has another turn.
    fn count(&mut self, whole: Whole, advances: bool, operands: [Near; 3]) -> Value {
        let ([counter, end, by], zero) = (operands.map(|near| self.get(near)), self.number(0));
        let (value, has_overflowed) = self.b.ins().sadd_overflow(counter, if advances { by } else { zero });
        let (wrapped, no) = (self.wrap(whole, value), self.b.ins().iconst(I8, 0));
        for fits in
            [self.b.ins().icmp(IntCC::Equal, has_overflowed, no), self.b.ins().icmp(IntCC::Equal, wrapped, value)]
        {
            self.require(fits);
        }
        self.set(operands[0], &[value]);
        let is_down = self.b.ins().icmp(IntCC::SignedLessThan, by, zero);
        let [down, up] = [IntCC::SignedGreaterThanOrEqual, IntCC::SignedLessThanOrEqual]
            .map(|order| self.b.ins().icmp(order, value, end));
        self.b.ins().select(is_down, down, up)
    }

    fn repeat(&mut self, target: u32, turn: u8) -> bool {
        let is_short = self
            .steps
            .get(target as usize..self.at)
            .is_some_and(|body| body.iter().all(|step| operands(step).is_some()));
        let (one, mask) =
            (self.number(1), self.number(i64::from(if is_short { SHORT_TURNS_A_LOOK } else { TURNS_A_LOOK }) - 1));
        let turns = self.b.use_var(self.turns);
        let turns = self.b.ins().iadd(turns, one);
        let until_a_look = self.b.ins().band(turns, mask);
        self.require(until_a_look);
        self.b.def_var(self.turns, turns);
        let own = self.base(turn.into());
        let own = self.b.ins().iadd(own, one);
        self.set_base(turn, own);
        self.jump(target)
    }
}
