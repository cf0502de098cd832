//! Runs a plant in virtual time, with no sockets and no state.

mod input;
pub mod runner;
mod stimulus;
pub mod suite;

use std::sync::Arc;

pub use input::Input;
pub use stimulus::Stimulus;

use crate::engine::{Engine, Patch};
use crate::plant::{Part, Plant, RunState, Snapshot};
use crate::value::{Quality, SECOND, Time};

/// 2025-01-01T00:00:00Z.
const CALENDAR_START: i64 = 1_735_689_600 * SECOND;

pub struct Simulation {
    plant: Arc<Plant>,
    engine: Engine,
    /// Of the next scan.
    now: Time,
    /// What the calendar says at the first scan, in nanoseconds since 1970.
    pub calendar_start: i64,
}

impl Simulation {
    pub fn new(plant: Arc<Plant>) -> Self {
        let mut engine = Engine::new(plant.program.clone());
        plant.system.set_state(engine.memory_mut(), RunState::Running);
        // Simulated devices are there, and take what they are sent.
        for device in &plant.devices {
            engine.memory_mut().set(device.status.online, true);
            device
                .tags
                .iter()
                .filter_map(|tag| tag.output.as_ref())
                .for_each(|output| engine.memory_mut().set_quality(output.delivery, 1, Quality::GOOD));
        }
        Self { plant, engine, now: Time::ZERO, calendar_start: CALENDAR_START }
    }

    /// Scan k, from 0, is at k × cycle.
    pub fn scan(&mut self) {
        self.engine.scan(0, self.now, self.calendar_start.saturating_add(self.now.0));
        self.plant.system.count_scan(self.engine.memory_mut(), Time::ZERO, 0);
        self.now = self.now.plus(self.plant.program.tasks[0].period);
    }

    /// Runs the scans that fall in the next `duration`.
    pub fn run_for(&mut self, duration: Time) {
        let end = self.now.plus(duration);
        while self.now < end {
            self.scan();
        }
    }

    pub fn now(&self) -> Time {
        self.now
    }

    pub fn apply(&mut self, part: &Part, stimulus: &Stimulus) {
        match stimulus {
            Stimulus::Value(words) => self.engine.write(part.slot, words),
            Stimulus::Quality(reason) => {
                let quality = reason.map_or(Quality::GOOD, |reason| Quality::new(reason, part.slot));
                let mut patch = Patch::default();
                match self.plant.tag_of(part.id).filter(|_| quality.is_bad()) {
                    Some((device, tag)) => self.plant.devices[device].tags[tag].put_failure(&mut patch, quality, 0),
                    None => patch.set_quality(part.slot, part.ty.slots(), quality),
                }
                patch.apply(self.engine.memory_mut());
            }
        }
    }

    pub fn snapshot(&self) -> Snapshot<'_> {
        Snapshot { plant: &self.plant, memory: self.engine.memory(), state: RunState::Running }
    }
}

#[cfg(test)]
mod properties;
