//! A plant's values at one instant, as clients and tests see them.

use super::{Forced, Part, Plant, RunState, VariableId};
use crate::engine::Memory;
use crate::value::{Quality, Reason, Slot, Type, json};

/// The name of what a null pointer points at.
static NOWHERE: std::sync::LazyLock<Vec<u64>> = std::sync::LazyLock::new(|| Type::Pointer.shown().initial());

#[derive(Clone, Copy)]
pub struct Snapshot<'a> {
    pub plant: &'a Plant,
    pub memory: &'a Memory,
    pub state: RunState,
    pub drive: Drive,
    pub forces: &'a [Forced],
}

/// What the devices' outputs are to have.
#[derive(Clone, Copy, PartialEq)]
pub enum Drive {
    Live,
    /// The logic is on its way to running or to a halt.
    Unchanged,
    Safe,
}

#[derive(Clone, Copy)]
pub struct Reading<'a> {
    pub ty: &'a Type,
    pub words: &'a [u64],
    pub quality: Quality,
    pub is_forced: bool,
}

impl<'a> Snapshot<'a> {
    #[inline]
    pub fn read(&self, part: &'a Part) -> Reading<'a> {
        self.read_at(part.id, part.slot, &part.ty)
    }

    #[inline]
    pub fn read_variable(&self, id: VariableId) -> Reading<'a> {
        let variable = &self.plant.variables[id];
        self.read_at(id, variable.slot, &variable.ty)
    }

    #[inline]
    fn read_at(&self, id: VariableId, slot: Slot, ty: &'a Type) -> Reading<'a> {
        let len = ty.slots();
        let (words, quality) = match self.plant.outputs.binary_search_by_key(&id, |output| output.id) {
            Ok(output) => self.read_output(output, slot, len),
            Err(_) => (self.memory.slice(slot, len), self.memory.worst(slot, len)),
        };
        let quality = match quality {
            _ if self.state != RunState::Running && self.plant.variables[id].computed => {
                Quality::new(Reason::Stopped, slot)
            }
            quality if !quality.is_bad() && !ty.is_finite(words) => Quality::new(Reason::NotFinite, slot),
            quality => quality,
        };
        let is_forced = self.forces.iter().any(|forced| forced.overlaps(slot, len));
        if matches!(ty, Type::Pointer) {
            let name = self.plant.program.pointee(words[0]).map_or(&NOWHERE[..], |(_, pointee)| &pointee.name);
            return Reading { ty: ty.shown(), words: name, quality, is_forced };
        }
        Reading { ty, words, quality, is_forced }
    }

    /// The logic sees in an output's tag what it commands. Clients see what the device has, unless that is about to
    /// be the same.
    fn read_output(&self, index: usize, slot: Slot, len: u32) -> (&'a [u64], Quality) {
        let (tag, output) = self.plant.output(index);
        let (whole, memory) = (tag.part.ty.slots(), self.memory);
        // Not the tag's own quality, which is only as new as its task's last scan.
        let mut wire = memory.worst(output.source, whole);
        if !wire.is_bad() && !tag.part.ty.is_finite(memory.slice(output.source, whole)) {
            wire = tag.quality(Reason::NotFinite);
        }
        let quality = if wire.is_bad() { wire } else { wire.max(memory.quality(output.delivery)) };
        let is_on_its_way =
            self.drive == Drive::Live && !quality.is_bad() && !tag.may_round() && !output.is_throttled();
        let held = match output.confirmed(memory, whole) {
            // A simulated device confirms nothing, and takes all that it is sent.
            None => output.safe.as_deref().filter(|_| self.drive == Drive::Safe),
            confirmed => confirmed.filter(|_| !is_on_its_way),
        };
        let words = held.unwrap_or(memory.slice(tag.part.slot, whole));
        (&words[(slot - tag.part.slot) as usize..][..len as usize], quality)
    }
}

impl Reading<'_> {
    pub fn json(&self) -> serde_json::Value {
        json::encode(self.ty, self.words)
    }
}
