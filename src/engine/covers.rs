//! Covers make a slot look worse than what was stored in it, for as long as their reason lasts. Where blocks share a
//! variable, one's cover may lie on another's, and each must outlast the other.

use super::Memory;
use super::note::{Cover, Note, NoteKind};
use crate::value::{Quality, Slot};

/// What a cover `by` a block would lie on.
pub fn lower(memory: &Memory, slot: Slot, by: u32) -> Cover {
    match memory.note(slot) {
        Some(note) if !note.is_by(by) && matches!(note.kind, NoteKind::Marked | NoteKind::Shown | NoteKind::Gated) => {
            Cover {
                shown: memory.quality(slot),
                kind: note.kind,
                by: note.by,
                owner: note.owner,
                outermost: note.outermost,
            }
        }
        Some(note) => note.lower,
        None => bytemuck::Zeroable::zeroed(),
    }
}

/// Has the slot look no better than `shown`.
pub fn add(memory: &mut Memory, slot: Slot, shown: Quality, kind: NoteKind, by: u32) {
    let (quality, new) = (memory.quality(slot), Note::new(kind, by, memory.stored_quality(slot)));
    if quality.level() < shown.level() {
        memory.set_note(slot, shown, Note { lower: lower(memory, slot, by), ..new });
    } else if let Some(top) = memory.note(slot).filter(|top| top.by != by && top.lower.shown.level() < shown.level()) {
        memory.set_note(slot, quality, Note { lower: Cover { shown, kind, by, owner: 0, outermost: 0 }, ..top });
    }
}

/// `top` is the slot's note.
pub fn remove(memory: &mut Memory, slot: Slot, top: Note) {
    let Cover { shown, kind, by, owner, outermost } = top.lower;
    if shown.level() > top.beneath.level() {
        memory.set_note(slot, shown, Note { owner, outermost, ..Note::new(kind, by, top.beneath) });
    } else {
        memory.set_quality(slot, 1, top.beneath);
    }
}

/// For a block that is about to run, and will cover the slot again if it still has reason to.
pub fn withdraw_lower(memory: &mut Memory, slot: Slot, by: u32) {
    if let Some(top) = memory.note(slot).filter(|top| top.lower.by == by && !top.lower.shown.is_good()) {
        memory.set_note(slot, memory.quality(slot), Note { lower: bytemuck::Zeroable::zeroed(), ..top });
    }
}
