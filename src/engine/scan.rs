//! A program with its memory.

use std::sync::Arc;

use super::ports::Ports;
use super::pulses::Pulses;
use super::watchdog::Watchdog;
use super::{Clock, Control, Cpu, Fault, Force, Instruction, Memory, Program};
use crate::value::{Quality, Slot, Time};

/// Turns of a loop between two looks at the watchdog's clock.
const TURNS_A_LOOK: u32 = 64;

pub struct Engine {
    program: Arc<Program>,
    cpu: Cpu,
    /// For each task.
    pulses: Vec<Pulses>,
    forces: Vec<Force>,
}

impl Engine {
    pub fn new(program: Arc<Program>) -> Self {
        let pulses = program.tasks.iter().map(|_| Pulses::new(program.buttons.len())).collect();
        Self { cpu: Cpu::new(program.clone()), program, pulses, forces: Vec::new() }
    }

    pub fn memory(&self) -> &Memory {
        &self.cpu.memory
    }

    pub fn memory_mut(&mut self) -> &mut Memory {
        &mut self.cpu.memory
    }

    pub fn ports(&mut self) -> &mut Ports {
        &mut self.cpu.ports
    }

    pub fn control(&mut self) -> &mut Control {
        &mut self.cpu.control
    }

    /// Changes the true values, beneath any forces.
    pub fn change(&mut self, change: impl FnOnce(&mut Memory)) {
        self.forces.iter().for_each(|force| force.lift(&mut self.cpu.memory));
        change(&mut self.cpu.memory);
        self.forces.iter_mut().for_each(|force| force.lay(&mut self.cpu.memory));
    }

    pub fn force(&mut self, mut force: Force) {
        force.lay(&mut self.cpu.memory);
        self.forces.push(force);
    }

    /// The true words beneath the forces that keep them.
    pub fn beneath_forces(&self) -> impl Iterator<Item = (Slot, u64)> {
        self.forces.iter().flat_map(Force::beneath)
    }

    /// `index` counts the forces in the order in which they came.
    pub fn release(&mut self, index: usize) {
        self.forces.remove(index).lift(&mut self.cpu.memory);
    }

    /// Takes what is under way, and not in memory, from the engine that this one replaces.
    pub fn take_over(&mut self, old: &mut Engine, translate: impl Fn(Slot) -> Option<Slot>) {
        std::mem::swap(&mut self.cpu.ports, &mut old.cpu.ports);
        self.cpu.ports.follow([&old.program.hardware, &self.program.hardware], &translate);
        for (pulses, task) in self.pulses.iter_mut().zip(&self.program.tasks) {
            let same = old.program.tasks.iter().position(|old| old.name == task.name);
            for slot in same.iter().flat_map(|same| old.pulses[*same].unseen()).filter_map(&translate) {
                self.program
                    .buttons
                    .binary_search(&slot)
                    .into_iter()
                    .for_each(|button| pulses.record_change(button, slot));
            }
        }
    }

    /// Applies a client's write, between scans.
    pub fn write(&mut self, start: Slot, words: &[u64]) {
        for (slot, word) in (start..).zip(words) {
            if self.cpu.memory.get::<u64>(slot) != *word
                && let Ok(button) = self.program.buttons.binary_search(&slot)
            {
                let cyclic = self.pulses.iter_mut().zip(&self.program.tasks).filter(|(_, task)| task.event.is_none());
                cyclic.for_each(|(pulses, _)| pulses.record_change(button, slot));
            }
        }
        self.cpu.memory.set_words(start, words);
        self.cpu.memory.set_quality(start, words.len() as u32, Quality::GOOD);
    }

    /// A button pressed while the logic stood still must not act when it starts.
    pub fn forget_pulses(&mut self) {
        self.pulses.iter_mut().for_each(Pulses::clear);
    }

    /// Runs one task to its end or to a fault, at the instant `now` (`wall` on the calendar).
    pub fn scan(&mut self, task: usize, now: Time, wall: i64) -> Result<(), Fault> {
        let (program, cpu) = (&*self.program, &mut self.cpu);
        cpu.clock = Clock { now, wall, period: program.tasks[task].period };
        cpu.ports.advance(now);
        self.pulses[task].before_scan(&mut cpu.memory);
        let result = run(program, task, cpu, &mut self.forces);
        self.pulses[task].after_scan(&mut cpu.memory);
        result
    }
}

fn run(program: &Program, index: usize, cpu: &mut Cpu, forces: &mut [Force]) -> Result<(), Fault> {
    let task = &program.tasks[index];
    let (mut next, mut turns, mut watchdog) = (0, 0_u32, None);
    while let Some(instruction) = task.code.get(next) {
        next += 1;
        match *instruction {
            Instruction::Run { kernel, start, end, in_code } => {
                cpu.in_code = in_code;
                forces
                    .iter()
                    .filter(|force| force.is_owned_by(index, next - 1))
                    .for_each(|force| force.lift(&mut cpu.memory));
                kernel(cpu, &task.operands[start as usize..end as usize]);
                for force in forces.iter_mut() {
                    if force.is_owned_by(index, next - 1) {
                        force.lay(&mut cpu.memory)
                    } else {
                        force.hold(&mut cpu.memory)
                    }
                }
                if let Some((reason, slot)) = cpu.trap {
                    cpu.trap = None;
                    return Err(Fault {
                        reason: Some(reason),
                        place: program.places[task.place_of(start..end, slot)].clone(),
                    });
                }
            }
            Instruction::JumpUnless { condition, target } => {
                if !cpu.memory.get::<bool>(condition) {
                    next = target as usize;
                }
            }
            Instruction::Jump { target } => next = target as usize,
            Instruction::Repeat { target, place } => {
                (next, turns) = (target as usize, turns.wrapping_add(1));
                if turns % TURNS_A_LOOK == 0
                    && watchdog.get_or_insert_with(Watchdog::start).has_run_for(program.watchdog.to_duration())
                {
                    return Err(Fault { reason: None, place: program.places[place as usize].clone() });
                }
            }
        }
    }
    Ok(())
}
