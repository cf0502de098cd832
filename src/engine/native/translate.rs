//! Steps as Cranelift's instructions.

use std::collections::HashMap;
use std::mem::offset_of;
use std::ops::Range;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I64};
use cranelift_codegen::ir::{AbiParam, Block, InstBuilder, Signature, Value};
use cranelift_frontend::{FunctionBuilder, Switch, Variable};
use indexmap::{IndexMap, IndexSet};

use super::arithmetic::{self, Arithmetic};
use super::calls::{Context, InPlace};
use super::flow::{self, Flow};
use super::places::{FLAGS, Places};
use crate::engine::Program;
use crate::engine::calm::{Near, Step};
use crate::engine::primitive::{Primitive, Whole};
use crate::engine::routine::{FRAME, Routine, Way};
use crate::engine::watchdog::{SHORT_TURNS_A_LOOK, TURNS_A_LOOK};
use crate::value::Slot;

struct Translator<'a, 'f> {
    p: Places<'a, 'f>,
    routine: &'a Routine,
    /// For the steps that are jumped to or begun at.
    heads: HashMap<usize, Block>,
    /// It begins an instance's turn in the current phase, and takes its frame and the first step.
    instance: Block,
    /// Of the first instance.
    frame: Value,
    /// It returns its parameter.
    exit: Block,
    context: Value,
    /// Only if there are loops.
    turns: Option<Variable>,
}

/// The signature is that of `executable::Entry`.
pub fn routine<'f>(
    mut b: FunctionBuilder<'f>,
    program: &Program,
    routine: &Routine,
    flow: &Flow,
) -> FunctionBuilder<'f> {
    b.func.signature.params.extend([AbiParam::new(I64); 5]);
    b.func.signature.returns.push(AbiParam::new(I64));
    let [start, instance, exit] = [(); 3].map(|()| b.create_block());
    b.append_block_params_for_function_params(start);
    b.switch_to_block(start);
    let [words, len, registers, context, first] = std::array::from_fn(|index| b.block_params(start)[index]);
    let turns = flow.steps.iter().any(|step| matches!(step, Step::Repeat { .. })).then(|| {
        let (turns, so_far) = (b.declare_var(I64), b.ins().uload32(FLAGS, context, offset_of!(Context, turns) as i32));
        b.def_var(turns, so_far);
        turns
    });
    let mut heads = HashMap::new();
    for at in flow.entries().into_iter().chain(flow.steps.iter().filter_map(flow::target)).chain([flow.steps.len()]) {
        heads.entry(at).or_insert_with(|| b.create_block());
    }
    let kept = flow.kept().into_iter().map(|near| (near, b.declare_var(I64))).collect();
    let (stops, fixed, known) = Default::default();
    let p = Places { b, program, flow, memory: [words, len, registers], at: 0, stop: None, stops, fixed, kept, known };
    let mut translator = Translator { p, routine, heads, instance, frame: first, exit, context, turns };
    translator.begin(first);
    translator.body();
    translator.end()
}

impl<'f> Translator<'_, 'f> {
    /// Checks the registers that stay the same, and goes to the step `first`.
    fn begin(&mut self, first: Value) {
        let (refusals, p) = ([(); 2].map(|()| self.p.b.create_block()), &mut self.p);
        let reaches = p.flow.reaches();
        p.stop = Some(refusals[0]);
        for (register, reach) in reaches.into_iter().enumerate() {
            if reach > 0 && register != FRAME as usize {
                let slot = p.stored_base(register);
                let base = p.checked(slot, reach);
                p.fixed.insert(register, base);
            }
        }
        let frame = p.stored_base(FRAME as usize);
        p.b.ins().jump(self.instance, &[frame.into(), first.into()]);
        self.frame = frame;
        let [frame, step] = [(); 2].map(|()| p.b.append_block_param(self.instance, I64));
        p.b.switch_to_block(self.instance);
        p.stop = Some(refusals[1]);
        let base = p.checked(frame, reaches[FRAME as usize]);
        p.fixed.insert(FRAME as usize, base);
        p.load_kept(&None);
        p.go_on_if(step, self.heads[&0]);
        let mut switch = Switch::new();
        p.flow.entries().iter().skip(1).for_each(|at| switch.set_entry(*at as u128, self.heads[at]));
        switch.emit(&mut p.b, step, refusals[1]);
        for (refusal, step) in refusals.into_iter().zip([first, step]) {
            p.b.switch_to_block(refusal);
            p.b.ins().jump(self.exit, &[step.into()]);
        }
    }

    fn body(&mut self) {
        let (flow, phases, mut is_reached, mut done) = (self.p.flow, self.p.flow.phases(), false, 0);
        for at in 0..=flow.steps.len() {
            self.p.at = at;
            self.p.stop.take_if(|_| at == 0 || !flow.passes_on_infinity(at - 1));
            if at < done {
                continue;
            } else if phases.contains(&at) {
                self.next_phase();
            }
            if let Some(&head) = self.heads.get(&at) {
                is_reached.then(|| self.jump(at as u32));
                self.p.b.switch_to_block(head);
                self.p.known = Default::default();
            } else if !is_reached {
                continue;
            }
            if let (Some(arms), Some(&Step::Branch { condition, .. })) = (flow.choice(at), flow.steps.get(at)) {
                (is_reached, done) = (true, arms[1].end);
                self.choose(condition, arms);
                continue;
            }
            is_reached = match flow.steps.get(at) {
                Some(step) if flow.is_native(at) => self.step(step),
                None if self.routine.way == Way::SideBySide => {
                    self.next_instance();
                    self.leave(at)
                }
                _ => self.leave(at),
            };
        }
    }

    fn end(mut self) -> FunctionBuilder<'f> {
        for (block, at, owed) in std::mem::take(&mut self.p.stops) {
            self.p.b.switch_to_block(block);
            self.p.known = Default::default();
            owed.into_iter().for_each(|owed| self.p.pay(owed));
            self.leave(at);
        }
        let mut b = self.p.b;
        let stopped_at = b.append_block_param(self.exit, I64);
        b.switch_to_block(self.exit);
        if let Some(turns) = self.turns.map(|turns| b.use_var(turns)) {
            b.ins().istore32(FLAGS, turns, self.context, offset_of!(Context, turns) as i32);
        }
        b.ins().return_(&[stopped_at]);
        b.seal_all_blocks();
        b
    }

    /// This and those that follow say whether the next step is reached.
    fn leave(&mut self, at: usize) -> bool {
        self.p.settle(at);
        let at = self.p.number(at as i64);
        self.p.b.ins().jump(self.exit, &[at.into()]);
        false
    }

    /// It goes on if there is none.
    fn next_instance(&mut self) {
        let offsets = [offset_of!(Context, next_frame), offset_of!(Context, end_of_frames)].map(|offset| offset as i32);
        let (first, size) = (self.p.number(0), self.p.number(size_of::<Slot>() as i64));
        let (none, [next, end]) =
            (self.p.b.create_block(), offsets.map(|offset| self.p.b.ins().load(I64, FLAGS, self.context, offset)));
        let has_more = self.p.b.ins().icmp(IntCC::UnsignedLessThan, next, end);
        self.p.go_on_if(has_more, none);
        let b = &mut self.p.b;
        let (frame, after) = (b.ins().uload32(FLAGS, next, 0), b.ins().iadd(next, size));
        b.ins().store(FLAGS, after, self.context, offsets[0]);
        b.ins().jump(self.instance, &[frame.into(), first.into()]);
        b.switch_to_block(none);
    }

    /// Goes on with the first instance, once all have come this far.
    fn next_phase(&mut self) {
        self.next_instance();
        let (p, unused) = (&mut self.p, self.frame);
        let second = p.b.ins().load(I64, FLAGS, self.context, offset_of!(Context, second_frame) as i32);
        p.b.ins().store(FLAGS, second, self.context, offset_of!(Context, next_frame) as i32);
        self.instance = p.b.create_block();
        p.b.ins().jump(self.instance, &[self.frame.into(), unused.into()]);
        let [frame, _] = [(); 2].map(|()| p.b.append_block_param(self.instance, I64));
        p.b.switch_to_block(self.instance);
        p.known = Default::default();
        let base = p.checked(frame, p.flow.reaches()[FRAME as usize]);
        p.fixed.insert(FRAME as usize, base);
    }

    /// See [`Flow::choice`].
    fn choose(&mut self, condition: Near, arms: [Range<usize>; 2]) {
        let (p, end) = (&mut self.p, arms[1].end);
        let condition = p.get(condition, None);
        let results = arms.map(|arm| {
            let mut results: IndexMap<Near, Value> = IndexMap::new();
            for step in &p.flow.steps[arm] {
                let (primitive, inputs, to) = match *step {
                    Step::Compute { primitive, inputs, to } => (primitive, inputs, to),
                    Step::Copy { from, to } => (Primitive::Same, [from; 3], to),
                    _ => unreachable!("any other step can fail"),
                };
                let word = |near: &Near| results.get(near).copied().unwrap_or_else(|| p.get(*near, None));
                let words = Vec::from_iter(inputs[..primitive.inputs()].iter().map(word));
                results.insert(to, p.apply(primitive, &words, p.constant(inputs[1])));
            }
            results
        });
        for near in IndexSet::<Near>::from_iter(results.iter().flat_map(IndexMap::keys).copied()) {
            if p.flow.of_word(near) & !p.flow.live[end] == 0 {
                let [yes, no] = [0, 1].map(|arm| results[arm].get(&near).copied().unwrap_or_else(|| p.get(near, None)));
                let chosen = p.b.ins().select(condition, yes, no);
                p.set(near, &[chosen]);
            }
        }
    }

    fn jump(&mut self, target: u32) -> bool {
        self.p.settle(target as usize);
        self.p.b.ins().jump(self.heads[&(target as usize)], &[]);
        false
    }

    fn go_on_if(&mut self, condition: Value, otherwise: u32) -> bool {
        self.p.settle(otherwise as usize);
        self.p.go_on_if(condition, self.heads[&(otherwise as usize)]);
        true
    }

    fn compute(&mut self, primitive: Primitive, inputs: [Near; 3], to: Near) -> bool {
        let float = arithmetic::float_of_inputs(primitive);
        let words = Vec::from_iter(inputs[..primitive.inputs()].iter().map(|near| self.p.get(*near, float)));
        let result = self.p.apply(primitive, &words, self.p.constant(inputs[1]));
        self.p.set(to, &[result]);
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
                let words = Vec::from_iter((0..width).map(|index| self.p.load(I64, from, index)));
                self.p.set(to, &words);
            }
            Step::Locate { register, array, index, dimension } => {
                self.p.locate(register.into(), array, index, dimension);
            }
            Step::Clear { turn } => {
                let zero = self.p.number(0);
                self.p.set_count(turn.into(), zero);
            }
            Step::Jump { target } => return self.jump(target),
            Step::Branch { condition, otherwise } => {
                let condition = self.p.get(condition, None);
                return self.go_on_if(condition, otherwise);
            }
            Step::Select { selector, arms, otherwise } => {
                let (selector, at) = (self.p.get(selector, None), self.p.at);
                // An arm counts what any later one wants as wanted, too.
                [at + 1, otherwise as usize].into_iter().for_each(|next| self.p.settle(next));
                return self.select(selector, &self.p.flow.steps[at + 1..][..arms as usize], otherwise);
            }
            Step::Count { whole, advances, counter, end, by, exit } => {
                let goes_on = self.count(whole, advances, [counter, end, by]);
                return self.go_on_if(goes_on, exit);
            }
            Step::Repeat { target, turn } => return self.repeat(target, turn),
            Step::Run { row: [pins, ..], .. } => match flow::in_place(self.routine, self.p.at) {
                Some(block) => self.call(block, pins),
                None => return self.leave(self.p.at),
            },
            Step::Arm { .. } | Step::Op => return self.leave(self.p.at),
        }
        true
    }

    fn call(&mut self, block: InPlace, pins: Near) {
        let (words, callee) = (self.p.address(pins, block.words), self.p.number(block.address() as i64));
        let b = &mut self.p.b;
        let mut signature = Signature::new(b.func.signature.call_conv);
        (signature.params, signature.returns) = (vec![AbiParam::new(I64); 2], vec![AbiParam::new(I8)]);
        let signature = b.import_signature(signature);
        let call = b.ins().call_indirect(signature, callee, &[words, self.context]);
        let is_done = b.inst_results(call)[0];
        self.p.require(is_done);
        self.p.changed(pins, block.words);
    }

    /// By halves, since the arms are in order.
    fn select(&mut self, selector: Value, arms: &[Step], otherwise: u32) -> bool {
        let (below, rest) = arms.split_at(arms.len() / 2);
        let [Step::Arm { target, first, last }, ref above @ ..] = *rest else { return self.jump(otherwise) };
        let halves = [(IntCC::SignedGreaterThanOrEqual, first, below), (IntCC::SignedLessThanOrEqual, last, above)]
            .map(|(order, bound, arms)| {
                let (bound, block) = (self.p.number(bound), self.p.b.create_block());
                let is_within = self.p.b.ins().icmp(order, selector, bound);
                self.p.go_on_if(is_within, block);
                (block, arms)
            });
        self.jump(target);
        for (block, arms) in halves {
            self.p.b.switch_to_block(block);
            self.select(selector, arms, otherwise);
        }
        false
    }

    /// Returns whether the loop has another turn.
    fn count(&mut self, whole: Whole, advances: bool, operands: [Near; 3]) -> Value {
        let p = &mut self.p;
        let ([mut value, end, by], zero) = (operands.map(|near| p.get(near, None)), p.number(0));
        let known_step = p.constant(operands[2]);
        if advances {
            let (sum, most) =
                (p.b.ins().iadd(value, by), (u64::MAX >> (64 - whole.bits()) >> u8::from(whole.is_signed())) as i64);
            match known_step {
                Some(by @ 0..) => p.require_that(value, IntCC::SignedLessThanOrEqual, most - by),
                _ => {
                    let ((_, has_overflowed), no) = (p.b.ins().sadd_overflow(value, by), p.b.ins().iconst(I8, 0));
                    let wrapped = p.wrap(whole, sum);
                    for fits in
                        [p.b.ins().icmp(IntCC::Equal, has_overflowed, no), p.b.ins().icmp(IntCC::Equal, wrapped, sum)]
                    {
                        p.require(fits);
                    }
                }
            }
            p.set(operands[0], &[sum]);
            value = sum;
        }
        let [down, up] = [IntCC::SignedGreaterThanOrEqual, IntCC::SignedLessThanOrEqual]
            .map(|order| p.b.ins().icmp(order, value, end));
        match known_step {
            Some(..0) => down,
            Some(_) => up,
            None => {
                let is_down = p.b.ins().icmp(IntCC::SignedLessThan, by, zero);
                p.b.ins().select(is_down, down, up)
            }
        }
    }

    fn repeat(&mut self, target: u32, turn: u8) -> bool {
        let (p, Some(variable)) = (&mut self.p, self.turns) else { return self.leave(self.p.at) };
        let is_short = (target as usize..p.at).all(|at| p.flow.is_native(at));
        let (one, mask) =
            (p.number(1), p.number(i64::from(if is_short { SHORT_TURNS_A_LOOK } else { TURNS_A_LOOK }) - 1));
        let turns = p.b.use_var(variable);
        let turns = p.b.ins().iadd(turns, one);
        let until_a_look = p.b.ins().band(turns, mask);
        p.require(until_a_look);
        p.b.def_var(variable, turns);
        let own = p.stored_base(turn.into());
        let own = p.b.ins().iadd(own, one);
        p.set_count(turn.into(), own);
        self.jump(target)
    }
}
