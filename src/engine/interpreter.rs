//! Runs a routine for one instance.

use std::ops::Range;

use super::calm::{self, Pause, Register};
use super::machine::{Frame, Machine, near};
use super::routine::{Call, Count, FIRST_REFERENCE, FRAME, Op, Operand, Routine, SCRATCH};
use super::watchdog::{TURNS_A_LOOK, Watchdog};
use super::{Fault, Kernel, Program, moves, native, tight};
use crate::value::{Quality, Reason, Scalar, Slot};

fn whole(word: u64, is_unsigned: bool) -> i128 {
    if is_unsigned { word.into() } else { (word as i64).into() }
}

impl Machine<'_> {
    /// Its frame and its references are in its registers. `path` and `turns_before` are as in [`Frame`].
    #[inline(always)]
    pub fn routine(&mut self, routine: &Routine, path: u64, turns_before: u32) -> Result<(), Fault> {
        let frame = &Frame { routine, path, turns_before };
        self.register(frame, SCRATCH).base = routine.scratch.start;
        self.cpu.in_code = true;
        if !self.space.run.is_calm(&self.cpu.memory) {
            return self.in_trouble(frame, 0);
        }
        if self.space.was_troubled {
            self.cpu.memory.set_quality(routine.scratch.start, routine.scratch.len() as u32, Quality::GOOD);
        }
        match self.calmly(routine, 0) {
            Pause::Ended => Ok(()),
            pause => self.go_on(frame, pause),
        }
    }

    #[inline(never)]
    fn in_trouble(&mut self, frame: &Frame, mut next: usize) -> Result<(), Fault> {
        let routine = frame.routine;
        self.space.was_troubled = true;
        while next < routine.code.len() {
            let at = next;
            next = self.op(frame, at)?.map_or(at + 1, |target| target as usize);
            self.check_trap(routine, at)?;
            self.hold_forces();
        }
        Ok(())
    }

    #[inline(always)]
    fn calmly(&mut self, routine: &Routine, first: usize) -> Pause {
        if !self.forces.is_empty() {
            return self.under_forces(routine, first);
        }
        let registers = near(&mut self.space.registers, routine);
        let steps = self.program.steps_of(routine);
        match routine.native.get() {
            Some(function) => native::run(function, steps, first, self.cpu, registers, &mut self.turns),
            None => calm::run(steps, first, self.cpu, registers, &mut self.turns),
        }
    }

    #[inline(never)]
    fn under_forces(&mut self, routine: &Routine, mut next: usize) -> Pause {
        let (steps, registers) = (self.program.steps_of(routine), near(&mut self.space.registers, routine));
        while let Some(after) = calm::step(steps, next, self.cpu.memory.words_mut(), registers, &mut self.turns) {
            self.forces.iter().for_each(|force| force.hold(&mut self.cpu.memory));
            next = after;
        }
        if next < steps.len() { Pause::Before(next) } else { Pause::Ended }
    }

    /// Takes over from calm code before the op `next`. That code has no use for flags, and so has not lowered them.
    pub fn take_over(&mut self, frame: &Frame, next: usize) -> Result<(), Fault> {
        for statement in frame.routine.statements.iter().filter(|statement| statement.ops.contains(&(next as u32))) {
            let flags = statement.registers.clone().skip(statement.is_loop.into());
            flags.for_each(|flag| self.register(frame, flag).base = 0);
        }
        self.in_trouble(frame, next)
    }

    /// Runs the ops that the calm code cannot, and all the rest once a value is not good.
    #[inline(never)]
    fn go_on(&mut self, frame: &Frame, mut pause: Pause) -> Result<(), Fault> {
        let routine = frame.routine;
        while let Pause::Before(step) | Pause::After(step) = pause {
            let at = routine.calm.origins[step] as usize;
            let after = match &routine.code[at] {
                _ if matches!(pause, Pause::After(_)) => at + 1,
                Op::Run { kernel, row, .. } => {
                    self.run(frame, *kernel, row);
                    at + 1
                }
                Op::Call(call) => self.call(frame, call, at).map(|()| at + 1)?,
                _ => self.op(frame, at)?.map_or(at + 1, |target| target as usize),
            };
            self.check_trap(routine, at)?;
            self.hold_forces();
            if !self.space.run.is_calm(&self.cpu.memory) {
                return self.take_over(frame, after);
            }
            let mut next = routine.calm.entries[after] as usize;
            // A loop has gone on until the watchdog's turn, and so is likely to go on.
            if matches!(routine.code[at], Op::Repeat { .. }) && self.forces.is_empty() && routine.native.get().is_none()
            {
                let (words, registers) = (self.cpu.memory.words_mut(), near(&mut self.space.registers, routine));
                next = tight::run(&routine.calm.tight, next, words, registers, &mut self.turns);
            }
            pause = self.calmly(routine, next);
        }
        Ok(())
    }

    #[inline(always)]
    pub fn check_trap(&mut self, routine: &Routine, at: usize) -> Result<(), Fault> {
        if self.cpu.trap.is_some() { Err(self.fault(self.cpu.trap, routine, at)) } else { Ok(()) }
    }

    #[cold]
    fn fault(&mut self, reason: Option<Reason>, routine: &Routine, at: usize) -> Fault {
        self.cpu.trap = None;
        Fault { reason, place: self.program.places[routine.places[at] as usize].clone() }
    }

    /// Returns where it jumps to.
    fn op(&mut self, frame: &Frame, at: usize) -> Result<Option<u32>, Fault> {
        match &frame.routine.code[at] {
            Op::Copy { from, to, width } => self.copy(frame, *from, *to, *width),
            Op::Recall { from, to, width, .. } if self.space.run.is_calm(&self.cpu.memory) => {
                self.copy(frame, *from, *to, *width);
            }
            Op::Recall { from, to, width, how } => self.recall(frame, [*from, *to], *width, how),
            Op::Run { kernel, row, .. } => self.run(frame, *kernel, row),
            Op::Locate { array, index, dimension, register } => {
                let (outer, index) = (*self.register(frame, array.register), self.slot(frame, *index));
                let mut quality = outer.quality.max(self.cpu.memory.quality(index));
                let offset = dimension.offset(self.cpu.memory.get(index)).filter(|_| !quality.is_unusable());
                if offset.is_none() {
                    self.cpu.trap = (!quality.is_bad()).then_some(Reason::OutOfRange);
                    quality = quality.unusable();
                }
                let base = outer.base + array.offset + offset.unwrap_or(0);
                *self.register(frame, *register) = Register { base, quality, ..outer };
            }
            Op::Address { of, pointee, to } => {
                let Register { base, is_read_only, quality } = *self.register(frame, of.register);
                let pointer = Program::pointer(base + of.offset, *pointee as usize + usize::from(is_read_only));
                let to = self.slot(frame, *to);
                self.cpu.put(to, pointer, quality);
            }
            Op::WasShownBad { to } => {
                let to = self.slot(frame, *to);
                self.cpu.put(to, self.space.run.was_shown_bad.into(), Quality::GOOD);
            }
            Op::Call(call) => self.call(frame, call, at)?,
            Op::Composite { instance } => {
                let instance = self.slot(frame, *instance);
                self.composite(instance)?;
            }
            Op::Open { statement } => self.open(frame, *statement),
            Op::Close { statement } => self.close(frame, *statement),
            Op::Jump { target } => return Ok(Some(*target)),
            Op::Branch { condition, otherwise, undecided, doubt } => {
                let condition = self.slot(frame, *condition);
                if self.is_undecided(frame, self.cpu.memory.quality(condition), *doubt) {
                    return Ok(Some(*undecided));
                }
                return Ok((!self.cpu.memory.get::<bool>(condition)).then_some(*otherwise));
            }
            Op::Select(select) => {
                let selector = self.slot(frame, select.selector);
                if self.is_undecided(frame, self.cpu.memory.quality(selector), select.doubt) {
                    return Ok(Some(select.undecided));
                }
                let value = whole(self.cpu.memory.get(selector), select.is_unsigned);
                let arm = select.arms.get(select.arms.partition_point(|(_, last, _)| *last < value));
                return Ok(Some(arm.filter(|(first, ..)| *first <= value).map_or(select.otherwise, |arm| arm.2)));
            }
            Op::Guard { register, undecided, doubt } => {
                let quality = self.register(frame, *register).quality;
                return Ok(self.is_undecided(frame, quality, *doubt).then_some(*undecided));
            }
            Op::GuardLoop { undecided, doubt } => {
                let quality = self.pending_mark(frame, *doubt);
                return Ok(self.is_undecided(frame, quality, *doubt).then_some(*undecided));
            }
            Op::JumpIfRaised { flag, target } => return Ok((self.register(frame, *flag).base != 0).then_some(*target)),
            Op::Count(count) => return Ok((!self.count(frame, count)).then_some(count.exit)),
            Op::Repeat { target, turn } => {
                let turn = self.register(frame, *turn);
                turn.base = turn.base.wrapping_add(1);
                self.turns = self.turns.wrapping_add(1);
                let limit = self.program.watchdog.to_duration();
                if self.turns.is_multiple_of(TURNS_A_LOOK)
                    && self.watchdog.get_or_insert_with(Watchdog::start).has_run_for(limit)
                {
                    return Err(self.fault(None, frame.routine, at));
                }
                return Ok(Some(*target));
            }
        }
        Ok(None)
    }

    #[inline(always)]
    fn run(&mut self, frame: &Frame, kernel: Kernel, row: &Range<u32>) {
        let registers = &self.space.registers[frame.routine.first_register as usize..];
        let slot = |operand: &Operand| registers[operand.register as usize].base + operand.offset;
        match &frame.routine.operands[row.start as usize..row.end as usize] {
            [a] => kernel(self.cpu, &[slot(a)]),
            [a, b] => kernel(self.cpu, &[slot(a), slot(b)]),
            [a, b, c] => kernel(self.cpu, &[slot(a), slot(b), slot(c)]),
            [a, b, c, d] => kernel(self.cpu, &[slot(a), slot(b), slot(c), slot(d)]),
            operands => {
                self.space.rows.clear();
                self.space.rows.extend(operands.iter().map(slot));
                kernel(self.cpu, &self.space.rows);
            }
        }
    }

    #[inline(always)]
    fn copy(&mut self, frame: &Frame, from: Operand, to: Operand, width: u32) {
        let registers = [*self.register(frame, from.register), *self.register(frame, to.register)];
        let (from, to, memory) = (registers[0].base + from.offset, registers[1].base + to.offset, &mut self.cpu.memory);
        let at_best = registers[0].quality.max(registers[1].quality);
        if width == 1 && (memory.is_clean() || (at_best.is_good() && memory.all_good(&[from, to]))) {
            memory.set(to, memory.get::<u64>(from));
        } else {
            moves::transfer(self.cpu, from, to, width, at_best);
        }
    }

    fn call(&mut self, frame: &Frame, call: &Call, at: usize) -> Result<(), Fault> {
        let routine = &self.program.routines[call.routine as usize];
        let first = routine.first_register as usize;
        self.space.registers[first + FRAME as usize].base = self.slot(frame, call.frame);
        for (index, (operand, is_read_only)) in (first + FIRST_REFERENCE as usize..).zip(&call.references) {
            let is_read_only = *is_read_only || self.register(frame, operand.register).is_read_only;
            self.space.registers[index] =
                Register { base: self.slot(frame, *operand), is_read_only, quality: Quality::GOOD };
        }
        let path = self.identity(frame, !(at as u64), &call.loops);
        self.routine(routine, path, frame.turns_before.saturating_add(call.turns_before))
    }

    fn composite(&mut self, instance: Slot) -> Result<(), Fault> {
        let Some(composite) = self.program.composites.get(&instance) else { return Ok(()) };
        // It may have blocks of code inside it.
        let outer = std::mem::take(&mut self.space.run);
        let result = self.graph(composite.graph);
        (self.space.run, self.cpu.in_code) = (outer, true);
        result
    }

    /// Says whether the loop has another turn.
    fn count(&mut self, frame: &Frame, count: &Count) -> bool {
        let slots = count.values.map(|(operand, _)| self.slot(frame, operand));
        let quality = slots.map(|slot| self.cpu.memory.quality(slot)).into_iter().max().unwrap_or_default();
        if self.is_undecided(frame, quality, count.doubt) {
            return false;
        }
        let [value, end, step] = std::array::from_fn(|i| {
            whole(self.cpu.memory.get(slots[i]), matches!(count.values[i].1, Scalar::Ulint | Scalar::Lword))
        });
        let next = if count.advances { value + step } else { value };
        let fits = count.values[0].1.range().contains(&next);
        if fits {
            self.cpu.memory.set(slots[0], next as u64);
        }
        fits && if step < 0 { next >= end } else { next <= end }
    }
}
