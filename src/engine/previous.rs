//! The copies behind PREV.

use super::note::NoteKind;
use super::{Cpu, Memory, Program, Slots};
use crate::value::{Quality, Reason, Slot};

/// How a quality is kept from going round one loop of the plant for ever.
#[derive(Debug, Default)]
pub struct Feedback {
    pub max_turns: u32,
    /// Where code decides in the loop: what the loop reads from outside. While the cause is still there, trying the
    /// undecided branches again would let their outputs flicker.
    pub feeders: Vec<Slots>,
    /// A cause may reach it in some turns only, so a quality that grows old does not show that it no longer does.
    pub waits_for_cause: bool,
}

/// What one part of the plant follows from, for the first value of a PREV.
#[derive(Debug, Default)]
pub struct Origin {
    /// The worst with which any tag that it reads starts.
    pub tags: Quality,
    pub variables: Vec<Slots>,
    /// Earlier entries of [`Program::origins`].
    pub upstream: Vec<u32>,
}

/// In a row of [`latch`], for a PREV that is in no loop.
pub const NO_LOOP: u32 = u32::MAX;

impl Feedback {
    pub(super) fn turn(&self, memory: &Memory, quality: Quality) -> Quality {
        let is_fed = || self.feeders.iter().cloned().flatten().any(|slot| memory.quality(slot).has_cause_of(quality));
        quality.turned(self.max_turns, || (self.waits_for_cause && memory.is_still_caused(quality)) || is_fed())
    }
}

/// Rows of `[from, to, loop, ends with its cause]`, a word at a time: the step from one scan to the next.
pub fn latch(cpu: &mut Cpu, rows: &[u32]) {
    let is_all_good = cpu.is_all_good();
    let Cpu { memory, program, .. } = cpu;
    if is_all_good {
        return rows.as_chunks().0.iter().for_each(|&[from, to, _, _]| memory.set(to, memory.get::<u64>(from)));
    }
    for &[from, to, feedback, ends_with_cause] in rows.as_chunks().0 {
        let quality = memory.quality(from);
        // A loop goes on from its last finite number.
        if !quality.may_be_infinite() {
            memory.set(to, memory.get::<u64>(from));
        }
        let quality = match program.loops.get(feedback as usize).filter(|_| !quality.is_good()) {
            None => quality,
            Some(_) if memory.note(from).is_some_and(|note| note.kind == NoteKind::Kept) => quality,
            Some(_) if ends_with_cause == 1 && memory.quality(quality.cause()).is_good() => Quality::GOOD,
            Some(feedback) => feedback.turn(memory, quality).rested(),
        };
        memory.set_quality(to, 1, quality);
    }
}

/// Rows of `[has run, is called, (first slot, slots, origin)…]`, one alone. In a task's first scan there is nothing to look back at, so
/// each copy is as bad as its origin; one without is good. Those of a composite that code calls start out good.
pub fn begin(cpu: &mut Cpu, rows: &[u32]) {
    let Cpu { memory, program, .. } = cpu;
    let [has_run, is_called, copies @ ..] = rows else { return };
    if memory.get(*has_run) {
        return;
    }
    memory.set(*has_run, true);
    let origins = qualities_of_origins(program, memory);
    for &[start, len, origin] in copies.as_chunks().0 {
        for slot in start..start + len {
            let (own, first) = (memory.quality(slot), origins.get(origin as usize).copied().unwrap_or_default());
            if own.reason() == Some(Reason::NotComputed) || (*is_called == 1 && own.is_good()) {
                memory.set_quality(slot, 1, first);
            }
        }
    }
}

fn qualities_of_origins(program: &Program, memory: &Memory) -> Vec<Quality> {
    let mut qualities: Vec<Quality> = Vec::with_capacity(program.origins.len());
    for origin in &program.origins {
        let variables = origin.variables.iter().cloned().flatten().map(|slot: Slot| memory.quality(slot));
        let upstream = origin.upstream.iter().map(|index| qualities[*index as usize]);
        qualities.push(variables.chain(upstream).fold(origin.tags, Quality::max));
    }
    qualities
}
