//! The variables under `system.`.

use crate::engine::{Fault, Memory};
use crate::value::{Scalar, Slot, Time, Type};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RunState {
    Running,
    Stopped,
    Faulted,
}

impl RunState {
    pub const ALL: [RunState; 3] = [RunState::Running, RunState::Stopped, RunState::Faulted];

    pub fn name(self) -> &'static str {
        match self {
            RunState::Running => "running",
            RunState::Stopped => "stopped",
            RunState::Faulted => "faulted",
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct SystemSlots {
    state: Slot,
    running: Slot,
    faulted: Slot,
    fault: Slot,
    scans: Slot,
    scan_time: Slot,
    overruns: Slot,
    pub first_scan: Slot,
}

impl SystemSlots {
    /// `declare` is given each variable's name, type and description.
    pub fn declare(mut declare: impl FnMut(&str, Type, &str) -> Slot) -> Self {
        Self {
            state: declare("state", Type::String(8), "running, stopped or faulted"),
            running: declare("running", Type::BOOL, "The logic is running"),
            faulted: declare("faulted", Type::BOOL, "The logic has been stopped by a fault"),
            scans: declare("scans", Scalar::Ulint.into(), "Scans finished since the process started"),
            scan_time: declare("scan_time", Scalar::Time.into(), "How long the last scan took"),
            overruns: declare("overruns", Scalar::Ulint.into(), "Cycles skipped because a scan ended too late"),
            fault: declare("fault", Type::STRING, "The fault, with its file and line"),
            first_scan: declare("first_scan", Type::BOOL, "This is the task's first scan since the logic started"),
        }
    }

    pub fn set_state(&self, memory: &mut Memory, state: RunState, fault: Option<&Fault>) {
        memory.set(self.faulted, state == RunState::Faulted);
        memory.set_text(self.fault, fault.map(Fault::to_string).unwrap_or_default().as_bytes());
        memory.set_text(self.state, state.name().as_bytes());
        memory.set(self.running, state == RunState::Running);
    }

    pub fn count_scan(&self, memory: &mut Memory, took: Time, skipped: u64) {
        memory.set(self.scans, self.scans(memory) + 1);
        memory.set(self.scan_time, took);
        memory.set(self.overruns, self.overruns(memory) + skipped);
    }

    pub fn scans(&self, memory: &Memory) -> u64 {
        memory.get(self.scans)
    }

    pub fn overruns(&self, memory: &Memory) -> u64 {
        memory.get(self.overruns)
    }
}
