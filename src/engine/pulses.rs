//! Lets a task see a BOOL that a client wrote one way and back between two of its scans.

use super::Memory;
use crate::value::Slot;

/// Enough for a release, a press and a release. Replaying more would leave the logic acting on the past.
const MAX_UNSEEN: u8 = 3;

/// The changes that one task has yet to see.
pub struct Pulses {
    /// For each of the program's buttons.
    unseen: Vec<u8>,
    /// The buttons with any unseen change; never outgrows its capacity.
    waiting: Vec<(usize, Slot)>,
    /// What the current scan is shown in place of the true value.
    shown: Vec<(Slot, bool)>,
}

impl Pulses {
    pub fn new(buttons: usize) -> Self {
        Self { unseen: vec![0; buttons], waiting: Vec::with_capacity(buttons), shown: Vec::with_capacity(buttons) }
    }

    pub fn record_change(&mut self, button: usize, slot: Slot) {
        let unseen = &mut self.unseen[button];
        if *unseen == 0 {
            self.waiting.push((button, slot));
        }
        *unseen = if *unseen == MAX_UNSEEN { MAX_UNSEEN - 1 } else { *unseen + 1 };
    }

    /// Each slot, once for every change of it that is unseen.
    pub fn unseen(&self) -> impl Iterator<Item = Slot> {
        self.waiting.iter().flat_map(|&(button, slot)| std::iter::repeat_n(slot, self.unseen[button].into()))
    }

    pub fn clear(&mut self) {
        self.waiting.drain(..).for_each(|(button, _)| self.unseen[button] = 0);
    }

    /// Shows the coming scan the oldest unseen change of each button.
    pub fn before_scan(&mut self, memory: &mut Memory) {
        self.waiting.retain(|&(button, slot)| {
            self.unseen[button] -= 1;
            if self.unseen[button] % 2 == 1 {
                let shown = !memory.get::<bool>(slot);
                memory.set(slot, shown);
                self.shown.push((slot, shown));
            }
            self.unseen[button] > 0
        });
    }

    pub fn after_scan(&mut self, memory: &mut Memory) {
        for (slot, shown) in self.shown.drain(..) {
            // Code that has set the variable itself has the last word.
            if memory.get::<bool>(slot) == shown {
                memory.set(slot, !shown);
            }
        }
    }
}
