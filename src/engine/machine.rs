//! Runs the instructions of a task: batches of kernels, gates, and blocks of code.

use super::batch::Buffers;
use super::boundary::Run;
use super::calm::{NEAR_REGISTERS, Register, Registers};
use super::gate::Held;
use super::native::Function;
use super::routine::{CodeBlock, FEWEST_LANES, FIRST_REFERENCE, FRAME, LANES, Routine, SCRATCH, Way};
use super::watchdog::Watchdog;
use super::{Cpu, Fault, Force, Instruction, Program};
use crate::value::{Quality, Slot};

/// What running code needs besides memory, kept so that a scan need not allocate it.
#[derive(Default)]
pub struct Workspace {
    pub registers: Vec<Register>,
    pub rows: Vec<u32>,
    pub buffers: Buffers,
    /// For each step of a routine that runs side by side, the lanes that have yet to take it.
    pub waiting: Vec<u64>,
    /// Of the block of code that is running.
    pub run: Run,
    /// Some block has met a value that is not good, so temporaries may be left so.
    pub was_troubled: bool,
}

/// One call of a routine.
pub struct Frame<'r> {
    pub routine: &'r Routine,
    /// Tells this call from the others in its block's run.
    pub path: u64,
    /// How many turns of loops a quality may have made before it gets here.
    pub turns_before: u32,
}

/// One scan.
pub struct Machine<'a> {
    pub program: &'a Program,
    pub cpu: &'a mut Cpu,
    pub forces: &'a mut [Force],
    pub space: &'a mut Workspace,
    pub turns: u32,
    pub watchdog: Option<Watchdog>,
}

#[inline(always)]
pub fn near<'r>(registers: &'r mut [Register], routine: &Routine) -> &'r mut Registers {
    registers[routine.first_register as usize..].first_chunk_mut().expect("spare registers follow the last routine's")
}

impl<'a> Machine<'a> {
    pub fn scan(&mut self, task: usize) -> Result<(), Fault> {
        self.space.registers.resize(self.program.registers as usize + NEAR_REGISTERS, Register::default());
        let result = self.graph(task);
        if std::mem::take(&mut self.space.was_troubled) {
            for range in &self.program.scratch {
                self.cpu.memory.set_quality(range.start, range.len() as u32, Quality::GOOD);
            }
        }
        result
    }

    /// `index` is as for [`Program::graph`].
    pub fn graph(&mut self, index: usize) -> Result<(), Fault> {
        let (graph, mut next) = (self.program.graph(index), 0);
        while let Some(instruction) = graph.code.get(next) {
            let at = next;
            next += 1;
            for force in self.forces.iter().filter(|force| force.is_owned_by(index, at)) {
                force.lift(&mut self.cpu.memory);
            }
            self.cpu.vouch(false);
            match *instruction {
                Instruction::Run { kernel, start, end, batch } => {
                    self.cpu.in_code = false;
                    let rows = &graph.operands[start as usize..end as usize];
                    match batch {
                        Some(batch) => {
                            graph.batches[batch as usize].run(kernel, rows, self.cpu, &mut self.space.buffers)
                        }
                        None => kernel(self.cpu, rows),
                    }
                }
                Instruction::Code { start, end, batch } => {
                    let batch = batch.map(|batch| &graph.code_batches[batch as usize]);
                    self.cpu.vouch(batch.is_some_and(|batch| self.cpu.memory.is_plain_in(&batch.footprint)));
                    let frames = batch.map_or(&[][..], |batch| &batch.frames);
                    self.blocks(&graph.operands[start as usize..end as usize], frames)?;
                }
                Instruction::Woven { start, end } => {
                    self.program.weaves[start as usize..end as usize].iter().try_for_each(|weave| self.woven(weave))?;
                }
                Instruction::Gate { gate, skip } => {
                    if !self.gate(gate) {
                        next = skip as usize;
                    }
                }
                Instruction::EndGate { gate: index } => {
                    let (gate, memory) = (&self.program.gates[index as usize], &mut self.cpu.memory);
                    if !memory.is_clean() {
                        gate.cover(memory, index, gate.verdict(memory).1);
                    }
                }
            }
            for force in self.forces.iter_mut() {
                if force.is_owned_by(index, at) {
                    force.lay(&mut self.cpu.memory);
                } else {
                    force.hold(&mut self.cpu.memory);
                }
            }
        }
        self.cpu.vouch(false);
        Ok(())
    }

    /// Says whether what is behind it runs.
    fn gate(&mut self, index: u32) -> bool {
        let gate = &self.program.gates[index as usize];
        let (runs, quality) = gate.verdict(&self.cpu.memory);
        gate.uncover(&mut self.cpu.memory, index, runs);
        if let Some(held) = gate.held.filter(|_| quality.is_bad()) {
            self.hold(held);
        }
        runs
    }

    pub fn hold(&mut self, held: Held) {
        match held {
            Held::Block(kernel, own) => kernel(self.cpu, &[own]),
            Held::Code(index) => {
                let block = &self.program.blocks[index as usize];
                self.hold_instance(block.routine, block.frame);
            }
        }
    }

    /// None depends on another. If the first can run side by side, all have its routine, and these `frames`.
    fn blocks(&mut self, indexes: &[u32], frames: &[Slot]) -> Result<(), Fault> {
        let program = self.program;
        let routine = &program.routines[program.blocks[indexes[0] as usize].routine as usize];
        if routine.way != Way::SideBySide || indexes.len() < FEWEST_LANES {
            return self.in_turn(indexes);
        }
        for (group, frames) in indexes.chunks(LANES).zip(frames.chunks(LANES)) {
            match routine.native.get().filter(|_| self.forces.is_empty()) {
                _ if !self.cpu.is_all_good() => self.those_that_are_calm(routine, group)?,
                Some(function) => self.natively(routine, function, group, frames)?,
                None => self.side_by_side(routine, group, |_| 0)?,
            }
        }
        Ok(())
    }

    /// Where native code stops, all go on side by side, so that faults are the same with it and without.
    fn natively(
        &mut self,
        routine: &Routine,
        function: &Function,
        group: &[u32],
        frames: &[Slot],
    ) -> Result<(), Fault> {
        let (registers, mut rest, len) =
            (near(&mut self.space.registers, routine), &frames[1..], routine.calm.steps.len());
        (registers[FRAME as usize].base, registers[SCRATCH as usize].base) = (frames[0], routine.scratch.start);
        let at = function.call(self.cpu, registers, &mut self.turns, &mut rest, 0);
        if at == len {
            return Ok(());
        }
        // The one that has stopped has used the first lane's temporaries.
        let (phase, mut order) = (function.phase(at, len), [0; LANES]);
        let order = &mut order[..group.len()];
        order.copy_from_slice(group);
        order.rotate_right(rest.len() + 1);
        self.side_by_side(routine, order, |lane| match lane {
            0 => at,
            _ if lane <= rest.len() => phase.start,
            _ => phase.end,
        })
    }

    /// Runs them side by side, and the others alone.
    fn those_that_are_calm(&mut self, routine: &Routine, indexes: &[u32]) -> Result<(), Fault> {
        let (mut calm, mut count) = ([0; LANES], 0);
        for &index in indexes {
            if Run::would_be_calm(self.cpu, &self.program.blocks[index as usize]) {
                calm[count] = index;
                count += 1;
            } else {
                self.in_turn(&[index])?;
            }
        }
        if count > 0 { self.side_by_side(routine, &calm[..count], |_| 0) } else { Ok(()) }
    }

    /// Whether all that a block can reach is good, with the temporaries of `lane`.
    pub fn is_calm_in(&self, index: u32, lane: usize) -> bool {
        let block = &self.program.blocks[index as usize];
        let scratch = self.program.routines[block.routine as usize].scratch_of(lane);
        self.cpu.memory.is_plain(scratch.start, scratch.len() as u32) && Run::would_be_calm(self.cpu, block)
    }

    /// For a block that has run the op before `next` in a batch, which has made a value that is not good.
    pub fn finish_alone(&mut self, index: u32, lane: usize, next: usize, has_faulted: bool) -> Result<(), Fault> {
        // A fault ends the run that it is in. The others must not be left half done.
        if has_faulted && !self.is_calm_in(index, lane) {
            self.leave(index);
            return Ok(());
        }
        self.resume(index, lane, next)
    }

    /// Finishes, from the op `next`, a run that has been calm so far in `lane`.
    pub fn resume(&mut self, index: u32, lane: usize, next: usize) -> Result<(), Fault> {
        let block = &self.program.blocks[index as usize];
        let routine = self.aim_at(block);
        self.space.registers[(routine.first_register + SCRATCH) as usize].base = routine.scratch_of(lane).start;
        self.space.run.resume(index);
        let result = self.take_over(&Frame { routine, path: 0, turns_before: block.turns_before }, next);
        self.leave(index);
        result
    }

    #[inline(never)]
    pub fn in_turn(&mut self, indexes: &[u32]) -> Result<(), Fault> {
        for index in indexes {
            self.block(*index)?;
        }
        Ok(())
    }

    #[inline(always)]
    fn block(&mut self, index: u32) -> Result<(), Fault> {
        let block = &self.program.blocks[index as usize];
        let routine = self.aim_at(block);
        self.space.run.enter(self.program, self.cpu, index);
        let outer = self.cpu.was_shown_bad;
        self.cpu.was_shown_bad |= self.space.run.was_shown_bad;
        let result = self.routine(routine, 0, block.turns_before);
        self.cpu.was_shown_bad = outer;
        if !self.space.run.is_calm(&self.cpu.memory) {
            self.leave(index);
        }
        result
    }

    /// Points the registers of a block's routine at its frame and its references.
    #[inline(always)]
    fn aim_at(&mut self, block: &CodeBlock) -> &'a Routine {
        let routine = &self.program.routines[block.routine as usize];
        let registers = &mut self.space.registers[routine.first_register as usize..];
        registers[FRAME as usize].base = block.frame;
        for (index, &(base, is_read_only)) in (FIRST_REFERENCE as usize..).zip(&block.references) {
            registers[index] = Register { base, is_read_only, quality: Quality::GOOD };
        }
        routine
    }

    pub fn leave(&mut self, index: u32) {
        self.space.was_troubled = true;
        self.space.run.leave(self.program, &mut self.cpu.memory, index);
    }

    #[inline]
    pub fn hold_forces(&mut self) {
        self.forces.iter().for_each(|force| force.hold(&mut self.cpu.memory));
    }
}
