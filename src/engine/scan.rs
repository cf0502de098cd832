//! A program with its memory.

use std::sync::Arc;

use super::machine::{Machine, Workspace};
use super::native::{self, Backend};
use super::ports::Ports;
use super::pulses::Pulses;
use super::{Clock, Control, Cpu, Fault, Force, Memory, Program};
use crate::value::{Quality, Slot, Time};

pub struct Engine {
    program: Arc<Program>,
    cpu: Cpu,
    /// For each task.
    pulses: Vec<Pulses>,
    /// For each momentary variable, and in that for each task: it has been seen TRUE.
    seen: Vec<bool>,
    forces: Vec<Force>,
    space: Workspace,
}

impl Engine {
    pub fn new(program: Arc<Program>) -> Self {
        native::provide(&program, Backend::from_environment().unwrap_or_default());
        let pulses = program.tasks.iter().map(|_| Pulses::new(program.buttons.len())).collect();
        let seen = vec![false; program.momentary.len() * program.tasks.len()];
        Self { cpu: Cpu::new(program.clone()), program, pulses, seen, forces: Vec::new(), space: Workspace::default() }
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
        self.cpu.clock = old.cpu.clock;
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

    pub fn count_restart(&mut self) {
        self.cpu.clock.restarts += 1;
    }

    /// A button pressed while the logic stood still must not act when it starts.
    pub fn forget_pulses(&mut self) {
        self.pulses.iter_mut().for_each(Pulses::clear);
        self.let_go();
    }

    /// Makes every momentary variable FALSE, whether or not it has been seen.
    pub fn let_go(&mut self) {
        let program = self.program.clone();
        self.change(|memory| program.momentary.iter().for_each(|slot| memory.set(*slot, false)));
        self.seen.fill(false);
    }

    /// Makes FALSE the momentary variables that every cyclic task has seen TRUE.
    fn fall_back(&mut self) {
        let tasks = self.program.tasks.len();
        for index in 0..self.program.momentary.len() {
            let (slot, seen) = (self.program.momentary[index], &mut self.seen[index * tasks..][..tasks]);
            let is_pressed = self.cpu.memory.get::<bool>(slot);
            if is_pressed && self.program.tasks.iter().zip(&*seen).any(|(task, seen)| task.event.is_none() && !seen) {
                continue;
            }
            seen.fill(false);
            if self.forces.iter().any(|force| force.slot == slot) {
                self.change(|memory| memory.set(slot, false));
            } else if is_pressed {
                self.write(slot, &[0]);
            }
        }
    }

    /// Runs one task to its end or to a fault, at the instant `now` (`wall` on the calendar).
    pub fn scan(&mut self, task: usize, now: Time, wall: i64) -> Result<(), Fault> {
        let (program, cpu) = (&*self.program, &mut self.cpu);
        if now.since(cpu.clock.now) > Clock::stall(program.shortest_period()) {
            cpu.clock.stalled_until = now;
        }
        cpu.clock = Clock { now, wall, period: program.tasks[task].period, ..cpu.clock };
        cpu.ports.advance(now);
        self.pulses[task].before_scan(&mut cpu.memory);
        for (index, slot) in program.momentary.iter().enumerate() {
            self.seen[index * program.tasks.len() + task] |= cpu.memory.get::<bool>(*slot);
        }
        let (forces, space) = (&mut self.forces, &mut self.space);
        let result = Machine { program, cpu, forces, space, turns: 0, watchdog: None }.scan(task);
        self.pulses[task].after_scan(&mut cpu.memory);
        self.fall_back();
        result
    }
}
