//! EN, of wired blocks and of all that is inside composites.

use super::covers;
use super::note::{Note, NoteKind};
use super::{Kernel, Memory, Slots};
use crate::value::{Quality, Slot};

/// Keeps the numbers of gates in notes apart from those of blocks of code.
const FIRST_GATE: u32 = 1 << 31;

#[derive(Debug, Default)]
pub struct Gate {
    /// The outermost first.
    pub enables: Vec<Slot>,
    /// What is no better than its EN.
    pub results: Vec<Slots>,
    /// What holds while EN is bad.
    pub held: Option<Held>,
    /// An ENO that code sets while it runs.
    pub eno: Option<Slot>,
}

#[derive(Clone, Copy, Debug)]
pub enum Held {
    /// A built-in block's holding kernel, and its memory.
    Block(Kernel, Slot),
    Code(u32),
}

impl Gate {
    /// Whether what is behind it runs, and the quality of that verdict.
    pub(super) fn verdict(&self, memory: &Memory) -> (bool, Quality) {
        let mut quality = Quality::GOOD;
        for enable in &self.enables {
            quality = quality.max(memory.quality(*enable));
            if quality.is_bad() || !memory.get::<bool>(*enable) {
                return (false, quality);
            }
        }
        (true, quality)
    }

    /// Results that are held keep their own quality. Those that were never computed stand at their initial values.
    pub(super) fn uncover(&self, memory: &mut Memory, index: u32, runs: bool) {
        for slot in if memory.is_clean() { &[] } else { &self.results[..] }.iter().cloned().flatten() {
            covers::withdraw_lower(memory, slot, FIRST_GATE + index);
            let is_own = |note: &Note| note.kind == NoteKind::Gated && note.is_by(FIRST_GATE + index);
            memory.note(slot).filter(is_own).into_iter().for_each(|note| covers::remove(memory, slot, note));
            if !runs && memory.is_untouched(slot) {
                memory.set_quality(slot, 1, Quality::GOOD);
            }
        }
        if let Some(eno) = self.eno.filter(|_| !runs) {
            memory.set(eno, false);
            memory.set_quality(eno, 1, Quality::GOOD);
        }
    }

    pub(super) fn cover(&self, memory: &mut Memory, index: u32, quality: Quality) {
        for slot in self.results.iter().cloned().flatten().take_while(|_| !quality.is_good()) {
            covers::add(memory, slot, quality, NoteKind::Gated, FIRST_GATE + index);
        }
    }
}
