//! Why a slot has its quality, where that is not simply the quality of what was last stored in it.

use crate::value::Quality;

/// The block of a note that a reload has carried over. Whichever block writes the slot now takes it for its own.
pub const ANY_BLOCK: u32 = u32::MAX;

/// Storing a value or a quality ends it.
#[derive(Clone, Copy, Debug, bytemuck::Zeroable)]
pub struct Note {
    pub kind: NoteKind,
    /// The block of code that made it, or the gate.
    pub by: u32,
    /// The quality without it.
    pub beneath: Quality,
    /// What a pending mark will show.
    pub mark: Quality,
    /// The run of a statement that owns a mark, and that of the outermost statement round it.
    pub owner: u64,
    pub outermost: u64,
    pub lower: Cover,
    /// As in [`super::routine::Marking`].
    pub is_half_done: bool,
}

/// Another block's cover, which shows again when the one above it goes. There is none while `shown` is good.
#[derive(Clone, Copy, Debug, bytemuck::Zeroable)]
pub struct Cover {
    pub shown: Quality,
    pub kind: NoteKind,
    pub by: u32,
    pub owner: u64,
    pub outermost: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, bytemuck::Zeroable)]
#[repr(u8)]
pub enum NoteKind {
    /// The block's last run stored it bad.
    Stored = 0,
    /// It was stored bad, and the block has run since without computing it again.
    Kept,
    /// Others see it worse than the block itself does.
    Shown,
    /// The running block sees it better than others do.
    Borrowed,
    /// Its EN is not good.
    Gated,
    /// The running statement decides by it, and so will own a mark on it.
    Reserved,
    /// A mark whose owner is still running, and which does not count yet.
    Pending,
    /// An undecided branch could have assigned it.
    Marked,
    /// A mark from the block's last run, which this run has yet to renew.
    Expiring,
}

impl Note {
    pub fn new(kind: NoteKind, by: u32, beneath: Quality) -> Self {
        Self { kind, by, beneath, ..bytemuck::Zeroable::zeroed() }
    }

    pub fn is_by(&self, block: u32) -> bool {
        self.by == block || self.by == ANY_BLOCK
    }
}
