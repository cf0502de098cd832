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
        let words = self.memory.slice(slot, len);
        let quality = match self.memory.worst(slot, len) {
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
}

impl Reading<'_> {
    pub fn json(&self) -> serde_json::Value {
        json::encode(self.ty, self.words)
    }
}
