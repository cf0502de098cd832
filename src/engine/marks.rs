//! The marks that undecided statements leave on what they could have assigned.
//!
//! A mark counts from the end of the statement that owns it until that statement next begins.

use super::note::{ANY_BLOCK, Note, NoteKind};
use super::routine::Marking;
use super::{Memory, covers};
use crate::value::{Quality, Slot};

/// One run of a statement, told from others by the calls and the turns of loops that led to it.
#[derive(Clone, Copy)]
pub struct Owner {
    pub own: u64,
    pub outermost: u64,
}

/// Those of the block that is running.
#[derive(Default)]
pub struct Marks {
    pub block: u32,
    /// The marks of its last run, in order: once by their owner, and once by the complement of their outermost.
    expiring: Vec<(u64, Slot)>,
    /// What the open statements must look at when they close, the innermost last.
    open: Vec<(u64, Slot)>,
}

impl Marks {
    pub fn is_idle(&self) -> bool {
        self.expiring.is_empty() && self.open.is_empty()
    }

    /// Takes up a mark from the last run. [`Marks::sort`] must follow.
    pub fn expire(&mut self, memory: &mut Memory, slot: Slot, note: Note) {
        let by = if note.by == ANY_BLOCK { ANY_BLOCK } else { self.block };
        memory.set_note(slot, memory.quality(slot), Note { kind: NoteKind::Expiring, by, ..note });
        self.expiring.extend([(note.owner, slot), (!note.outermost, slot)]);
    }

    pub fn sort(&mut self) {
        self.expiring.sort_unstable();
    }

    /// Takes a mark from the last run away.
    pub fn lift(&self, memory: &mut Memory, slot: Slot) {
        let is_expiring = |note: &Note| note.kind == NoteKind::Expiring && note.is_by(self.block);
        let Some(note @ Note { beneath, .. }) = memory.note(slot).filter(is_expiring) else { return };
        if beneath.is_unusable() {
            memory.set_note(slot, beneath, Note::new(NoteKind::Kept, self.block, beneath));
        } else {
            covers::remove(memory, slot, note);
        }
    }

    /// `permit := TRUE; IF bad THEN permit := FALSE` has left a TRUE that nobody meant, and that stays bad.
    fn lift_unreached(&self, memory: &mut Memory, slot: Slot) {
        match memory.note(slot) {
            Some(note) if note.kind == NoteKind::Expiring && note.is_by(self.block) && note.is_half_done => {
                let shown = memory.quality(slot);
                memory.set_note(slot, shown, Note::new(NoteKind::Kept, self.block, shown));
            }
            _ => self.lift(memory, slot),
        }
    }

    fn expiring_under(&self, key: u64) -> std::ops::Range<usize> {
        let first = self.expiring.partition_point(|(other, _)| *other < key);
        first..first + self.expiring[first..].partition_point(|(other, _)| *other == key)
    }

    pub fn open(&self, memory: &mut Memory, owner: Owner) {
        self.expiring[self.expiring_under(owner.own)].iter().for_each(|(_, slot)| self.lift(memory, *slot));
    }

    /// For what the statement that has just opened both decides by and assigns: it owns any mark made inside it.
    pub fn reserve(&mut self, memory: &mut Memory, slot: Slot, owner: Owner) {
        if memory.note(slot).is_some_and(|note| note.by == ANY_BLOCK) {
            self.lift(memory, slot);
        }
        let quality = memory.quality(slot);
        if memory.note(slot).is_none() && !quality.is_unusable() {
            memory.set_note(slot, quality, self.note(NoteKind::Reserved, quality, owner));
            self.open.push((owner.own, slot));
        }
    }

    fn note(&self, kind: NoteKind, beneath: Quality, owner: Owner) -> Note {
        Note { owner: owner.own, outermost: owner.outermost, ..Note::new(kind, self.block, beneath) }
    }

    pub fn mark(&mut self, memory: &mut Memory, slot: Slot, mark: Quality, owner: Owner, marking: Marking) {
        let (shown, old) = (memory.quality(slot), memory.note(slot));
        let was_half_done = old.is_some_and(|note| note.kind == NoteKind::Expiring && note.is_half_done);
        let mut beneath = if was_half_done { shown } else { memory.stored_quality(slot) };
        if old.is_some_and(|note| !note.is_by(self.block)) {
            beneath = beneath.outside();
        }
        // What keeps its own branch from being decided has gone round a loop.
        if marking.may_be_cause && beneath.is_unusable() && beneath.has_cause_of(mark) {
            beneath = beneath.min(mark);
        }
        let new =
            |kind| Note { mark, lower: covers::lower(memory, slot, self.block), ..self.note(kind, beneath, owner) };
        let (shown, note) = match old.map(|note| (note, note.kind)) {
            Some((note, NoteKind::Reserved | NoteKind::Pending)) => {
                (shown, Note { kind: NoteKind::Pending, mark: mark.max(note.mark), beneath, ..note })
            }
            Some((note, NoteKind::Marked)) if note.by == self.block => (mark.max(shown), new(NoteKind::Marked)),
            _ if shown.is_unusable() => (mark, new(NoteKind::Marked)),
            _ => {
                let pending = new(NoteKind::Pending);
                self.open.push((owner.own, slot));
                (shown, pending)
            }
        };
        let is_half_done = marking.is_half_done || old.is_some_and(|old| old.by == self.block && old.is_half_done);
        memory.set_note(slot, shown, Note { is_half_done, ..note });
    }

    pub fn close(&mut self, memory: &mut Memory, owner: Owner) {
        while let Some((_, slot)) = self.open.pop_if(|(other, _)| *other == owner.own) {
            match memory.note(slot).filter(|note| note.by == self.block) {
                // Its own state, which was assigned and then marked.
                Some(note) if note.kind == NoteKind::Marked => {
                    memory.set_note(
                        slot,
                        memory.quality(slot),
                        Note { owner: owner.own, outermost: owner.outermost, ..note },
                    );
                }
                Some(note) if note.owner == owner.own => settle(memory, slot, note),
                _ => {}
            }
        }
        // Those of the statements inside it that were not reached.
        for index in self.expiring_under(!owner.own) {
            self.lift_unreached(memory, self.expiring[index].1);
        }
    }

    /// After a run, which a fault may have ended inside statements.
    pub fn finish(&mut self, memory: &mut Memory) {
        for (_, slot) in self.open.drain(..) {
            memory.note(slot).into_iter().for_each(|note| settle(memory, slot, note));
        }
        for index in 0..self.expiring.len() {
            self.lift_unreached(memory, self.expiring[index].1);
        }
        self.expiring.clear();
    }
}

fn settle(memory: &mut Memory, slot: Slot, note: Note) {
    match note.kind {
        NoteKind::Pending => memory.set_note(slot, note.mark, Note { kind: NoteKind::Marked, ..note }),
        NoteKind::Reserved => memory.set_quality(slot, 1, note.beneath),
        _ => {}
    }
}
