//! What becomes of qualities as a block of code begins and ends its run.

use super::covers;
use super::marks::Marks;
use super::note::{ANY_BLOCK, Note, NoteKind};
use super::routine::CodeBlock;
use super::{Cpu, Memory, Program, Slots};
use crate::value::{Quality, Reason, Slot};

/// One run of a block.
#[derive(Default)]
pub struct Run {
    pub marks: Marks,
    /// [`Memory::troubles`] while all that the block can reach is known to be good.
    calm_at: Option<u64>,
    pub was_shown_bad: bool,
    /// What the slots that it sees differently are to others.
    borrowed: Vec<(Slot, Quality, Option<Note>)>,
}

fn slots(ranges: &[Slots]) -> impl Iterator<Item = Slot> {
    ranges.iter().cloned().flatten()
}

impl Run {
    #[inline]
    pub fn is_calm(&self, memory: &Memory) -> bool {
        self.calm_at == Some(memory.troubles())
    }

    /// Whether all that `block` can reach is good.
    #[inline]
    pub fn would_be_calm(cpu: &Cpu, block: &CodeBlock) -> bool {
        cpu.is_all_good() || block.reach().all(|range| cpu.memory.is_plain(range.start, range.len() as u32))
    }

    #[inline]
    pub fn enter(&mut self, program: &Program, cpu: &mut Cpu, index: u32) {
        let block = &program.blocks[index as usize];
        (self.marks.block, self.was_shown_bad) = (index, false);
        self.calm_at = Self::would_be_calm(cpu, block).then(|| cpu.memory.troubles());
        if self.calm_at.is_none() {
            self.enter_in_trouble(program, &mut cpu.memory, index);
        }
    }

    /// For a block that was calm when it began, and may be so no longer.
    pub fn resume(&mut self, index: u32) {
        (self.marks.block, self.was_shown_bad, self.calm_at) = (index, false, None);
    }

    fn enter_in_trouble(&mut self, program: &Program, memory: &mut Memory, index: u32) {
        let block = &program.blocks[index as usize];
        for slot in slots(&block.writes) {
            covers::withdraw_lower(memory, slot, index);
            match memory.note(slot).filter(|note| note.is_by(index)) {
                Some(note) if note.kind == NoteKind::Marked => self.marks.expire(memory, slot, note),
                Some(note)
                    if note.kind == NoteKind::Shown || (note.kind == NoteKind::Gated && note.by == ANY_BLOCK) =>
                {
                    self.was_shown_bad |= memory.quality(slot).is_bad() && !note.beneath.is_by_ieee();
                    covers::remove(memory, slot, note);
                }
                _ => {}
            }
            if memory.is_untouched(slot) {
                memory.set_quality(slot, 1, Quality::GOOD);
            }
        }
        self.marks.sort();
        for slot in slots(&block.excused) {
            self.borrow(memory, slot, memory.quality(slot).excused());
        }
        for slot in slots(&block.renewed) {
            if memory.note(slot).is_none_or(|note| note.by != index) {
                self.borrow(memory, slot, memory.quality(slot).renewed());
            }
        }
        for slot in slots(&block.looped) {
            let quality = memory.quality(slot);
            let turned = program.loops[block.feedback as usize].turn(memory, quality);
            match memory.note(slot).map(|note| (note, note.kind)) {
                // As with PREV, a loop starts from its initial values.
                _ if memory.is_untouched(slot) => self.borrow(memory, slot, Quality::GOOD),
                Some((_, NoteKind::Shown)) if quality.may_be_infinite() => {}
                Some((_, NoteKind::Expiring)) if turned.is_good() => self.marks.lift(memory, slot),
                Some((note, NoteKind::Expiring)) => memory.set_note(slot, turned, note),
                _ => self.borrow(memory, slot, turned),
            }
        }
    }

    fn borrow(&mut self, memory: &mut Memory, slot: Slot, seen: Quality) {
        let (quality, note) = (memory.quality(slot), memory.note(slot));
        let is_free = note.is_none_or(|note| !matches!(note.kind, NoteKind::Expiring | NoteKind::Borrowed));
        if seen != quality && is_free && !quality.is_by_ieee() {
            self.borrowed.push((slot, quality, note));
            memory.set_note(slot, seen, Note::new(NoteKind::Borrowed, self.marks.block, memory.stored_quality(slot)));
        }
    }

    pub fn leave(&mut self, program: &Program, memory: &mut Memory, index: u32) {
        let block = &program.blocks[index as usize];
        self.marks.block = index;
        self.marks.finish(memory);
        let mut previous = (Quality::GOOD, 0);
        for slot in slots(&block.writes) {
            if memory.quality(slot) != previous.0 {
                previous = (memory.quality(slot), slot);
            }
            if !memory.is_plain(slot, 1) {
                publish(program, memory, slot, index, previous.1);
            }
        }
        let read = slots(&block.reads).map(|slot| memory.quality(slot)).filter(|quality| !quality.is_excused());
        let worst = read.max().filter(|_| block.is_bad_as_a_whole).unwrap_or_default().rested();
        for (slot, quality, note) in self.borrowed.drain(..) {
            match note {
                _ if memory.note(slot).is_none_or(|note| note.kind != NoteKind::Borrowed) => {}
                Some(note) => memory.set_note(slot, quality, note),
                None => memory.set_quality(slot, 1, quality),
            }
        }
        for slot in slots(&block.writes).take_while(|_| !worst.is_good()) {
            covers::add(memory, slot, worst, NoteKind::Shown, index);
        }
    }
}

/// Makes the quality of a slot that `block` may have written fit for others. `value` is where its value begins.
fn publish(program: &Program, memory: &mut Memory, slot: Slot, block: u32, value: Slot) {
    let lasting = |quality: Quality| match quality {
        _ if quality.is_excused() => Quality::GOOD,
        // Temporaries are shared, and say nothing later on.
        _ if program.is_scratch(quality.cause()) => quality.rested().caused_by(value),
        _ => quality.rested(),
    };
    let shown = lasting(memory.quality(slot));
    match memory.note(slot) {
        Some(note) if note.is_by(block) && note.kind == NoteKind::Stored => {
            memory.set_note(slot, shown, Note { kind: NoteKind::Kept, ..note });
        }
        Some(note) if note.is_by(block) && note.kind == NoteKind::Marked => {
            memory.set_note(slot, shown, Note { beneath: lasting(note.beneath), ..note });
        }
        Some(_) => {}
        None if shown.is_by_ieee() => memory.set_note(slot, shown.outside(), Note::new(NoteKind::Shown, block, shown)),
        None if shown.is_bad() => memory.set_note(slot, shown, Note::new(NoteKind::Stored, block, shown)),
        None => memory.set_quality(slot, 1, shown),
    }
}

/// For NaN or infinity that was retained: as if the code that writes it had just made it.
pub fn restore_not_finite(memory: &mut Memory, slot: Slot) {
    let quality = Quality::new(Reason::NotFinite, slot);
    memory.set_note(slot, quality, Note::new(NoteKind::Shown, ANY_BLOCK, quality.by_ieee()));
}
