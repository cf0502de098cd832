//! A compiled config: the program, and everything that the servers need to show it.

pub mod alarms;
mod carry;
mod cells;
mod charts;
mod device;
mod diagram;
mod forced;
mod listing;
mod map_row;
mod output;
mod register_map;
mod snapshot;
mod system;
mod variable;

use std::sync::{Arc, OnceLock};

use compact_str::CompactString;
use smallvec::SmallVec;

pub use carry::{Carry, Changes, Restored};
pub use cells::{Cell, CellKind, Leaf};
pub use device::{Device, DeviceValue, Encoding, Probed, ScaleFrom, Station, StatusSlots, Tag, rescale};
pub use diagram::{Arrow, Diagram};
pub use forced::Forced;
pub use listing::{ChartStep, ChartTransition, Listing, Listings};
pub use map_row::MapRow;
pub use output::Output;
pub use register_map::{GivenAddress, Mapping, RegisterMap};
pub use snapshot::{Drive, Reading, Snapshot};
pub use system::{RunState, SystemSlots};
pub use variable::{Details, Group, GroupKind, Kind, Part, Variable, VariableId, Variables};

use crate::config::{Access, Fingerprints, Groups, Realtime, Servers, StateConfig};
use crate::engine::Program;
use crate::value::{NameMap, Quality, Slot, Time, Type};

pub struct Plant {
    pub name: String,
    pub program: Arc<Program>,
    pub variables: Variables,
    /// The blocks and folders whose names the variables' names begin with.
    pub groups: NameMap<Group>,
    pub page_groups: Groups,
    pub fingerprints: Fingerprints,
    pub listings: Listings,
    pub system: SystemSlots,
    pub alarms: alarms::Alarms,
    pub devices: Vec<Arc<Device>>,
    /// The tags that the logic drives, by variable.
    pub outputs: Vec<OutputIndex>,
    pub stop_timeout: Time,
    pub safe_timeout: Time,
    pub servers: Servers,
    pub register_map: RegisterMap,
    /// The variables in `/metrics`.
    pub metered: Vec<VariableId>,
    pub mqtt: Option<crate::config::mqtt::MqttConfig>,
    /// The variables that MQTT publishes.
    pub published: Vec<VariableId>,
    /// The variables that are not input pins, by slot.
    pub by_slot: Vec<VariableId>,
    /// By target.
    pub wiring: Vec<WireInfo>,
    /// Blocks of code, each with a variable from outside that it uses, and whether it writes that.
    pub externals: Vec<(Box<str>, VariableId, bool)>,
    pub cells: Vec<Cell>,
    /// Where the retained values begin, in order.
    pub retained_slots: OnceLock<Vec<Slot>>,
    /// The variables that clients or code set and that have a `min` or `max`.
    pub limited: Vec<VariableId>,
    /// By variable.
    pub recorded: Vec<Arc<Recorded>>,
    pub state: StateConfig,
    pub access: Access,
    pub realtime: Realtime,
}

#[derive(Clone, Copy)]
pub struct OutputIndex {
    pub id: VariableId,
    pub device: usize,
    pub tag: usize,
}

pub struct Recorded {
    pub id: VariableId,
    pub name: Arc<str>,
    pub ty: Type,
    pub deadband: f64,
    pub retention: Time,
}

pub struct WireInfo {
    pub target: VariableId,
    /// As written.
    pub text: CompactString,
    /// What it reads, and whether through PREV.
    pub sources: SmallVec<[(VariableId, bool); 2]>,
}

impl Plant {
    pub fn recording_of(&self, id: VariableId) -> Option<&Arc<Recorded>> {
        Some(&self.recorded[self.recorded.binary_search_by_key(&id, |series| series.id).ok()?])
    }

    /// The settings that differ in `other` and that only a restart can change.
    pub fn needs_restart_for(&self, other: &Plant) -> Vec<&'static str> {
        let mut settings = self.servers.fixed_differences(&other.servers);
        settings.extend((self.realtime != other.realtime).then_some("`options.realtime`"));
        settings.extend((self.name != other.name).then_some("`name`"));
        settings.extend((self.state.dir != other.state.dir).then_some("`state.dir`"));
        settings
    }

    /// The `index`th of [`Plant::outputs`].
    pub fn output(&self, index: usize) -> (&Tag, &Output) {
        let OutputIndex { device, tag, .. } = self.outputs[index];
        let tag = &self.devices[device].tags[tag];
        (tag, tag.output.as_ref().expect("only outputs are listed"))
    }

    /// The indexes of the device and the tag that a variable is.
    pub fn tag_of(&self, id: VariableId) -> Option<(usize, usize)> {
        let devices = self.devices.iter().enumerate().filter(|_| self.variables[id].kind == Kind::Tag);
        devices
            .filter_map(|(index, device)| Some((index, device.tags.binary_search_by_key(&id, |tag| tag.part.id).ok()?)))
            .next()
    }

    /// Whether it is a declared variable, a tag or a tuned pin, and not some inside of a block or of the gateway.
    pub fn is_main(&self, id: VariableId) -> bool {
        let variable = &self.variables[id];
        variable.kind <= Kind::Tag || (variable.kind == Kind::Input && variable.details.writable)
    }

    /// The variable where a quality's trouble began, unless that was in the middle of a wire.
    pub fn cause(&self, quality: Quality) -> Option<VariableId> {
        let slot = quality.reason().map(|_| quality.cause())?;
        let id = self.by_slot[self.by_slot.partition_point(|id| self.variables[*id].slot <= slot).checked_sub(1)?];
        (slot < self.variables[id].slot + self.variables[id].ty.slots()).then_some(id)
    }
}
