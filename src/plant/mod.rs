//! A compiled config: the program, and everything that the servers need to show it.

mod device;
mod map_row;
mod register_map;
mod snapshot;
mod system;
mod variable;

use std::sync::Arc;

pub use device::{Device, Encoding, Output, Probed, StatusSlots, Tag};
pub use map_row::MapRow;
pub use register_map::{Mapping, RegisterMap};
pub use snapshot::{Drive, Reading, Snapshot};
pub use system::{RunState, SystemSlots};
pub use variable::{Details, Group, GroupKind, Kind, Part, Variable, VariableId, Variables};

use crate::config::Servers;
use crate::engine::{Memory, Program, Start};
use crate::value::{NameMap, Quality, Time};

pub struct Plant {
    pub name: String,
    pub program: Arc<Program>,
    pub variables: Variables,
    /// The blocks and folders whose names the variables' names begin with.
    pub groups: NameMap<Group>,
    pub system: SystemSlots,
    pub devices: Vec<Device>,
    pub stop_timeout: Time,
    pub servers: Servers,
    pub register_map: RegisterMap,
    /// The variables in `/metrics`.
    pub metered: Vec<VariableId>,
    /// The variables that are not input pins, by slot.
    pub by_slot: Vec<VariableId>,
    /// By target.
    pub wiring: Vec<WireInfo>,
}

pub struct WireInfo {
    pub target: VariableId,
    /// As written.
    pub text: Box<str>,
    /// What it reads, and whether through PREV.
    pub sources: Box<[(VariableId, bool)]>,
}

impl Plant {
    /// Puts memory back to its start, but for what the devices and the system say.
    pub fn reset(&self, memory: &mut Memory, _start: Start) {
        let old = std::mem::replace(memory, self.program.fresh_memory());
        let outside = self
            .variables
            .leaves()
            .filter(|(_, _, variable)| matches!(variable.kind, Kind::Tag | Kind::Status | Kind::System));
        let tags = self.devices.iter().flat_map(|device| &device.tags);
        let unnamed = tags
            .flat_map(|tag| [Some(tag.stamp), tag.output.as_ref().map(|output| output.delivery)])
            .flatten()
            .map(|slot| (slot, 1));
        for (slot, len) in outside.map(|(_, _, variable)| (variable.slot, variable.ty.slots())).chain(unnamed) {
            memory.take_from(&old, slot, slot, len);
        }
    }

    /// The indexes of the device and the tag that a variable is.
    pub fn tag_of(&self, id: VariableId) -> Option<(usize, usize)> {
        let devices = self.devices.iter().enumerate().filter(|_| self.variables[id].kind == Kind::Tag);
        devices
            .filter_map(|(index, device)| Some((index, device.tags.binary_search_by_key(&id, |tag| tag.part.id).ok()?)))
            .next()
    }

    /// The variable where a quality's trouble began, unless that was in the middle of a wire.
    pub fn cause(&self, quality: Quality) -> Option<VariableId> {
        let slot = quality.reason().map(|_| quality.cause())?;
        let id = self.by_slot[self.by_slot.partition_point(|id| self.variables[*id].slot <= slot).checked_sub(1)?];
        (slot < self.variables[id].slot + self.variables[id].ty.slots()).then_some(id)
    }
}
