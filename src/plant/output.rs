//! A tag that the logic drives.

use std::ops::Range;

use crate::engine::{Memory, Patch};
use crate::value::{Quality, Slot, Time};

#[derive(Clone)]
pub struct Output {
    /// Where its wire ends.
    pub source: Slot,
    /// A slot whose quality is that of the last write. [`Output::RECORD_SLOTS`] begin here, and then the value that
    /// the device last confirmed.
    pub delivery: Slot,
    /// `None` holds.
    pub safe: Option<Vec<u64>>,
    pub rewrite: Option<Time>,
    pub deadband: f64,
    pub min_interval: Time,
    /// The devices that its wire follows from, however indirectly.
    pub feeders: Vec<usize>,
}

impl Output {
    pub const RECORD_SLOTS: u32 = 3;

    /// All that is known of its delivery, for a value of `len` slots.
    pub fn record(&self, len: u32) -> Range<Slot> {
        self.delivery..self.delivery + Self::RECORD_SLOTS + len
    }

    /// TRUE once it no longer waits for its feeders to be tried.
    pub fn has_begun(&self) -> Slot {
        self.delivery + 2
    }

    /// Whether a change may go unwritten, or be written late.
    pub fn is_throttled(&self) -> bool {
        self.deadband > 0.0 || self.min_interval > Time::ZERO
    }

    pub fn put_delivery(&self, patch: &mut Patch, confirmed: Option<&[u64]>, quality: Quality) {
        patch.set_quality(self.delivery, 1, quality);
        patch.set(self.delivery + 1, &[confirmed.is_some().into()]);
        patch.set(self.delivery + Self::RECORD_SLOTS, confirmed.unwrap_or_default());
    }

    pub fn confirmed<'m>(&self, memory: &'m Memory, len: u32) -> Option<&'m [u64]> {
        memory.get::<bool>(self.delivery + 1).then(|| memory.slice(self.delivery + Self::RECORD_SLOTS, len))
    }
}
