//! What a routine does about bad values: it marks what it cannot decide, and lets go of what has only come round a loop.

use std::ops::Range;

use super::calm::Register;
use super::machine::{Frame, Machine};
use super::marks::Owner;
use super::moves;
use super::note::NoteKind;
use super::routine::{ABSOLUTE, Dimension, FRAME, Operand, Recall, Routine, Target, TargetKind};
use crate::value::{Quality, Slot};

/// What is done to a target besides holding its blocks.
type Mark = Option<(Quality, Owner)>;

fn targets<'r>(routine: &'r Routine, range: &Range<u32>) -> &'r [Target] {
    &routine.targets[range.start as usize..range.end as usize]
}

impl Machine<'_> {
    #[inline(always)]
    pub fn register(&mut self, frame: &Frame, register: u32) -> &mut Register {
        &mut self.space.registers[(frame.routine.first_register + register) as usize]
    }

    #[inline(always)]
    pub fn slot(&self, frame: &Frame, operand: Operand) -> Slot {
        self.space.registers[(frame.routine.first_register + operand.register) as usize].base + operand.offset
    }

    /// The same in each scan for the same turn of the same `loops`.
    pub fn identity(&self, frame: &Frame, point: u64, loops: &[u32]) -> u64 {
        let turns = loops.iter().map(|&register| self.slot(frame, Operand { register, offset: 0 }).into());
        let mix =
            |hash: u64, part: u64| (hash ^ part).wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(29);
        turns.fold(mix(frame.path, point), mix)
    }

    fn owner(&self, frame: &Frame, index: u32) -> Owner {
        let statement = &frame.routine.statements[index as usize];
        Owner {
            own: self.identity(frame, index.into(), &statement.loops),
            outermost: self.identity(frame, statement.outermost.into(), &[]),
        }
    }

    #[inline(always)]
    pub fn open(&mut self, frame: &Frame, index: u32) {
        let statement = &frame.routine.statements[index as usize];
        statement.registers.clone().for_each(|register| self.register(frame, register).base = 0);
        if !self.space.run.is_calm(&self.cpu.memory) {
            self.open_in_trouble(frame, index);
        }
    }

    #[cold]
    fn open_in_trouble(&mut self, frame: &Frame, index: u32) {
        let owner = self.owner(frame, index);
        self.space.run.marks.open(&mut self.cpu.memory, owner);
        let statement = &frame.routine.statements[index as usize];
        for target in targets(frame.routine, &statement.own_state).iter().filter(|_| !statement.is_loop) {
            self.each_slot(frame, target, &mut |machine, slot| {
                machine.space.run.marks.reserve(&mut machine.cpu.memory, slot, owner);
            });
        }
    }

    #[inline(always)]
    pub fn close(&mut self, frame: &Frame, index: u32) {
        if !self.space.run.marks.is_idle() {
            let owner = self.owner(frame, index);
            self.space.run.marks.close(&mut self.cpu.memory, owner);
        }
    }

    /// The worst pending mark on the own state of the statement that `doubt` belongs to.
    pub fn pending_mark(&mut self, frame: &Frame, doubt: u32) -> Quality {
        let mut worst = Quality::GOOD;
        if self.space.run.is_calm(&self.cpu.memory) {
            return worst;
        }
        let statement = &frame.routine.statements[frame.routine.doubts[doubt as usize].statement as usize];
        for target in targets(frame.routine, &statement.own_state) {
            self.each_slot(frame, target, &mut |machine, slot| {
                let note = machine.cpu.memory.note(slot).filter(|note| note.kind == NoteKind::Pending);
                worst = note.map_or(worst, |note| note.mark.max(worst));
            });
        }
        worst
    }

    /// If `quality` allows no decision, does what follows from that.
    #[inline(always)]
    pub fn is_undecided(&mut self, frame: &Frame, quality: Quality, doubt: u32) -> bool {
        if quality.is_unusable() {
            self.doubt(frame, quality, doubt);
        }
        quality.is_unusable()
    }

    #[cold]
    fn doubt(&mut self, frame: &Frame, quality: Quality, index: u32) {
        let doubt = &frame.routine.doubts[index as usize];
        let mark = Some((quality, self.owner(frame, doubt.statement)));
        for target in doubt.marks.iter().flat_map(|range| targets(frame.routine, range)) {
            let start = self.slot(frame, target.start);
            self.each_place(Some(frame), start, &target.indexes, &mut |machine, slot| {
                machine.pass_over(target.kind, slot, mark)
            });
        }
        doubt.raises.iter().for_each(|flag| self.register(frame, *flag).base = 1);
        if let Some((result, width)) = doubt.result {
            let result = self.slot(frame, result);
            self.cpu.memory.set_quality(result, moves::slots(self.cpu, result, width), quality);
        }
    }

    /// Holds the built-in blocks that the instance at `frame` would have called.
    pub fn hold_instance(&mut self, routine: u32, frame: Slot) {
        self.pass_over(TargetKind::Instance { routine }, frame, None);
    }

    fn pass_over(&mut self, kind: TargetKind, start: Slot, mark: Mark) {
        let program = self.program;
        match kind {
            TargetKind::Value { width, marking } => {
                let Some((quality, owner)) = mark else { return };
                for slot in start..start + moves::slots(self.cpu, start, width) {
                    self.space.run.marks.mark(&mut self.cpu.memory, slot, quality, owner, marking);
                }
            }
            TargetKind::Block(hold) => hold(self.cpu, &[start]),
            TargetKind::Instance { routine } => {
                let routine = &program.routines[routine as usize];
                for target in targets(routine, &routine.assigns) {
                    debug_assert!([ABSOLUTE, FRAME].contains(&target.start.register));
                    let first = target.start.offset + if target.start.register == FRAME { start } else { 0 };
                    self.each_place(None, first, &target.indexes, &mut |machine, slot| {
                        machine.pass_over(target.kind, slot, mark)
                    });
                }
            }
            TargetKind::Composite => {
                program
                    .composites
                    .get(&start)
                    .iter()
                    .flat_map(|composite| &composite.held)
                    .for_each(|held| self.hold(*held));
            }
        }
    }

    /// Each place that `indexes` could pick. Without a `frame`, none of them is known.
    fn each_place(
        &mut self,
        frame: Option<&Frame>,
        start: Slot,
        indexes: &[(Dimension, Option<(Operand, i64)>)],
        visit: &mut dyn FnMut(&mut Self, Slot),
    ) {
        let [(dimension, index), inner @ ..] = indexes else { return visit(self, start) };
        let index = frame.zip(*index).map(|(frame, (variable, more))| (self.slot(frame, variable), more));
        let memory = &self.cpu.memory;
        let known = index.filter(|(slot, _)| !memory.quality(*slot).is_unusable());
        match known.and_then(|(slot, more)| dimension.offset(memory.get::<i64>(slot).checked_add(more)?)) {
            Some(offset) => self.each_place(frame, start + offset, inner, visit),
            None => (0..dimension.len).for_each(|i| self.each_place(frame, start + i * dimension.stride, inner, visit)),
        }
    }

    fn each_slot(&mut self, frame: &Frame, target: &Target, visit: &mut dyn FnMut(&mut Self, Slot)) {
        let TargetKind::Value { width, .. } = target.kind else { return };
        self.each_place(Some(frame), self.slot(frame, target.start), &target.indexes, &mut |machine, start| {
            (start..start + moves::slots(machine.cpu, start, width)).for_each(|slot| visit(machine, slot));
        });
    }

    #[cold]
    pub fn recall(&mut self, frame: &Frame, [from, to]: [Operand; 2], width: u32, how: &Recall) {
        let at_best = self.register(frame, from.register).quality;
        let (from, to) = (self.slot(frame, from), self.slot(frame, to));
        if width == moves::TEXT {
            let quality = self.recalled(frame, from, how).max(at_best);
            return self.cpu.put_text(to, quality, |memory, out| out.extend_from_slice(memory.text(from)));
        }
        for offset in 0..width {
            let quality = self.recalled(frame, from + offset, how).max(at_best);
            self.cpu.put(to + offset, self.cpu.memory.get(from + offset), quality);
        }
    }

    fn recalled(&mut self, frame: &Frame, slot: Slot, how: &Recall) -> Quality {
        let (memory, block) = (&self.cpu.memory, self.space.run.marks.block);
        let quality = memory.quality(slot);
        let is_nan = match how.floats {
            Some(Some(float)) => !float.is_finite(memory.get(slot)),
            Some(None) => quality.may_be_infinite(),
            None => false,
        };
        if quality.is_good() || quality.is_excused() || is_nan {
            return quality;
        }
        let is_from_earlier = memory.note(slot).is_some_and(|note| {
            note.is_by(block) && matches!(note.kind, NoteKind::Stored | NoteKind::Kept | NoteKind::Expiring)
        });
        let has_recovered = |quality: Quality| quality.is_good() || !memory.quality(quality.cause()).is_bad();
        if how.is_own_update && is_from_earlier && has_recovered(quality) && has_recovered(memory.stored_quality(slot))
        {
            return Quality::GOOD;
        }
        quality.turned(frame.turns_before.saturating_add(how.max_turns), || {
            let mut is_fed = how.waits_for_cause && self.cpu.memory.is_still_caused(quality);
            for feeder in targets(frame.routine, &how.feeders) {
                self.each_slot(frame, feeder, &mut |machine, slot| {
                    is_fed |= machine.cpu.memory.quality(slot).has_cause_of(quality);
                });
            }
            is_fed
        })
    }
}
