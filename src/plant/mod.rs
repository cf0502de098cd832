//! A compiled config: the program, and everything that the servers need to show it.

mod map_row;
mod register_map;
mod snapshot;
mod system;
mod variable;

use std::sync::Arc;

pub use map_row::MapRow;
pub use register_map::{Mapping, RegisterMap};
pub use snapshot::{Reading, Snapshot};
pub use system::{RunState, SystemSlots};
pub use variable::{Details, Group, GroupKind, Kind, Part, Variable, VariableId, Variables};

use crate::config::Servers;
use crate::engine::Program;
use crate::value::NameMap;

pub struct Plant {
    pub name: String,
    pub program: Arc<Program>,
    pub variables: Variables,
    /// The blocks and folders whose names the variables' names begin with.
    pub groups: NameMap<Group>,
    pub system: SystemSlots,
    pub servers: Servers,
    pub register_map: RegisterMap,
    /// The variables in `/metrics`.
    pub metered: Vec<VariableId>,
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
