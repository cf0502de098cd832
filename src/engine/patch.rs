//! Changes from outside, made between two scans.

use super::Memory;
use crate::value::{Quality, Slot};

#[derive(Debug, Default)]
pub struct Patch {
    words: Vec<(Slot, u64)>,
    qualities: Vec<(Slot, u32, Quality)>,
}

impl Patch {
    pub fn set(&mut self, start: Slot, words: &[u64]) {
        self.words.extend((start..).zip(words.iter().copied()));
    }

    pub fn set_quality(&mut self, start: Slot, len: u32, quality: Quality) {
        match self.qualities.last_mut() {
            Some((first, so_far, same)) if *same == quality && *first + *so_far == start => *so_far += len,
            _ => self.qualities.push((start, len, quality)),
        }
    }

    /// Leaves room for another like it.
    pub fn take(&mut self) -> Self {
        let (words, qualities) = (Vec::with_capacity(self.words.len()), Vec::with_capacity(self.qualities.len()));
        std::mem::replace(self, Self { words, qualities })
    }

    pub fn is_empty(&self) -> bool {
        self.words.is_empty() && self.qualities.is_empty()
    }

    pub fn apply(&self, memory: &mut Memory) {
        self.words.iter().for_each(|(slot, word)| memory.set(*slot, *word));
        self.qualities.iter().for_each(|(start, len, quality)| memory.set_quality(*start, *len, *quality));
    }
}
