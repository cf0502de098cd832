//! A program with its memory.

use std::sync::Arc;

use super::pulses::Pulses;
use super::{Clock, Cpu, Instruction, Memory, Program};
use crate::value::{Quality, Slot, Time};

pub struct Engine {
    program: Arc<Program>,
    cpu: Cpu,
    /// For each task.
    pulses: Vec<Pulses>,
}

impl Engine {
    pub fn new(program: Arc<Program>) -> Self {
        let pulses = program.tasks.iter().map(|_| Pulses::new(program.buttons.len())).collect();
        Self { cpu: Cpu::new(program.clone()), program, pulses }
    }

    pub fn memory(&self) -> &Memory {
        &self.cpu.memory
    }

    pub fn memory_mut(&mut self) -> &mut Memory {
        &mut self.cpu.memory
    }

    /// Applies a client's write, between scans.
    pub fn write(&mut self, start: Slot, words: &[u64]) {
        for (slot, word) in (start..).zip(words) {
            if self.cpu.memory.get::<u64>(slot) != *word
                && let Ok(button) = self.program.buttons.binary_search(&slot)
            {
                self.pulses.iter_mut().for_each(|pulses| pulses.record_change(button, slot));
            }
        }
        self.cpu.memory.set_words(start, words);
        self.cpu.memory.set_quality(start, words.len() as u32, Quality::GOOD);
    }

    /// Runs one task to its end, at the instant `now` (`wall` on the calendar).
    pub fn scan(&mut self, task: usize, now: Time, wall: i64) {
        let (program, cpu) = (&*self.program, &mut self.cpu);
        let code = &program.tasks[task].code;
        cpu.clock = Clock { now, wall, period: program.tasks[task].period };
        self.pulses[task].before_scan(&mut cpu.memory);
        let mut next = 0;
        while let Some(instruction) = code.get(next) {
            next += 1;
            match *instruction {
                Instruction::Run { kernel, start, end } => kernel(cpu, &program.operands[start as usize..end as usize]),
                Instruction::JumpUnless { condition, target } => {
                    if !cpu.memory.get::<bool>(condition) {
                        next = target as usize;
                    }
                }
            }
        }
        self.pulses[task].after_scan(&mut cpu.memory);
    }
}
