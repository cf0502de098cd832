//! A plant's alarms: what each watches, and the states that it goes through.

mod detector;
mod state;

use std::sync::Arc;

pub use detector::{Detector, Reading, Rule};
pub use state::{Action, Change, LONGEST_SHELVING, Level, Refusal, Remark, Shelf, State, Value};

use super::VariableId;
use crate::value::{NameMap, NameRef, Slot};

pub struct Alarm {
    pub name: String,
    pub message: String,
    pub severity: u16,
    pub source: Source,
    pub slots: AlarmSlots,
}

pub enum Source {
    Wires(Wires),
    /// A device is offline.
    Device,
    Fault,
}

/// Where an alarm's wires end.
pub struct Wires {
    pub task: usize,
    /// A BOOL; with limits, an LREAL.
    pub input: Slot,
    /// In the order of [`Level::LIMITS`].
    pub limits: [Option<Slot>; 4],
    pub suppress: Option<Slot>,
    pub ack: Option<Slot>,
    pub rule: Rule,
    /// The first variable that the input reads.
    pub watched: Option<VariableId>,
    /// The devices that its wires depend on.
    pub feeders: Vec<usize>,
}

/// Its variables.
#[derive(Clone, Copy)]
pub struct AlarmSlots {
    pub active: Slot,
    pub unacked: Slot,
    pub shelved: Slot,
    pub blind: Slot,
}

/// One change of one alarm.
pub struct Event {
    pub alarm: Arc<Alarm>,
    pub change: Change,
    /// After it.
    pub state: State,
    /// If an operator made it.
    pub remark: Option<Arc<Remark>>,
}

pub struct Alarms {
    all: NameMap<Arc<Alarm>>,
    /// For each task, those that it checks.
    by_task: Vec<Vec<usize>>,
    /// Those of the devices, in their order, and that of the fault.
    pub built_in: Vec<usize>,
    pub totals: Totals,
}

/// The variables `system.alarms_…`.
#[derive(Clone, Copy)]
pub struct Totals {
    pub active: Slot,
    pub unacked: Slot,
}

impl Alarm {
    pub fn wires(&self) -> Option<&Wires> {
        if let Source::Wires(wires) = &self.source { Some(wires) } else { None }
    }

    pub fn has_limits(&self) -> bool {
        self.wires().is_some_and(|wires| wires.rule.has_limits)
    }
}

impl Alarms {
    pub fn new(all: Vec<Alarm>, totals: Totals, tasks: usize) -> Self {
        let (mut by_task, mut built_in) = (vec![Vec::new(); tasks], Vec::new());
        for (index, alarm) in all.iter().enumerate() {
            alarm.wires().map_or(&mut built_in, |wires| &mut by_task[wires.task]).push(index);
        }
        let all = all.into_iter().map(|alarm| (alarm.name.as_str().into(), Arc::new(alarm))).collect();
        Self { all, by_task, built_in, totals }
    }

    pub fn find(&self, name: &str) -> Option<usize> {
        self.all.get_index_of(&NameRef(name))
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Arc<Alarm>> {
        self.all.values()
    }

    pub fn of_task(&self, task: usize) -> &[usize] {
        &self.by_task[task]
    }
}

impl std::ops::Index<usize> for Alarms {
    type Output = Arc<Alarm>;

    #[inline]
    fn index(&self, index: usize) -> &Arc<Alarm> {
        &self.all[index]
    }
}

#[cfg(test)]
mod tests;
