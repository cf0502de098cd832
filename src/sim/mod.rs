//! Runs a plant in virtual time, with no sockets and no state.

mod input;
mod peers;
pub mod runner;
mod stimulus;
pub mod suite;

use std::sync::Arc;

pub use input::Input;
pub use stimulus::Stimulus;

use crate::config::MAIN;
use crate::engine::Patch;
use crate::plant::{Part, Plant, Snapshot, alarms};
use crate::scheduler::Logic;
use crate::value::{Quality, SECOND, Time};

/// 2025-01-01T00:00:00Z.
const CALENDAR_START: i64 = 1_735_689_600 * SECOND;

pub struct Simulation {
    plant: Arc<Plant>,
    pub logic: Logic,
    pub peers: peers::Peers,
    /// Of the next scan.
    now: Time,
    /// Of `main`.
    cycle: Time,
    /// What the calendar says at the first scan, in nanoseconds since 1970.
    pub calendar_start: i64,
    operator: Arc<alarms::Remark>,
}

fn cycle(plant: &Plant) -> Time {
    plant.program.tasks.iter().find(|task| task.name == MAIN).map_or(Time(SECOND), |main| main.period)
}

impl Simulation {
    pub fn new(plant: Arc<Plant>) -> Self {
        let peers = peers::Peers::default();
        let mut logic = Logic::new(plant.clone(), Box::new(peers.clone()));
        // Simulated devices are there, and take what they are sent.
        let memory = logic.engine.memory_mut();
        for device in &plant.devices {
            memory.set(device.status.online, true);
            device
                .tags
                .iter()
                .filter_map(|tag| tag.output.as_ref())
                .for_each(|output| memory.set_quality(output.delivery, 1, Quality::GOOD));
        }
        let cycle = cycle(&plant);
        Self { plant, logic, peers, now: Time::ZERO, cycle, calendar_start: CALENDAR_START, operator: Arc::default() }
    }

    /// Scan k, from 0, is at k × cycle. Other tasks run when they fall due, up to that instant.
    pub fn scan(&mut self) {
        while let Some(due) = self.logic.next_due().filter(|due| *due <= self.now) {
            self.peers.exchange();
            if let Some(scan) = self.logic.step(due, self.calendar_start.saturating_add(due.0)) {
                self.logic.finish(scan, due, due);
                self.logic.check_alarms(self.calendar_start.saturating_add(due.0));
            }
        }
        self.logic.check_alarms(self.wall());
        self.logic.alarms.events.clear();
        self.now = self.now.plus(self.cycle);
    }

    pub fn now(&self) -> Time {
        self.now
    }

    fn wall(&self) -> i64 {
        self.calendar_start.saturating_add(self.now.0)
    }

    /// What an operator could not do just now does nothing.
    pub fn act_on_alarm(&mut self, name: &str, action: alarms::Action) {
        _ = self.logic.act_on_alarm(name, action, &self.operator, self.wall());
    }

    pub fn apply(&mut self, part: &Part, stimulus: &Stimulus) {
        match stimulus {
            Stimulus::Value(words) => self.logic.write(part, words, &self.operator, self.wall()),
            Stimulus::Quality(reason) => {
                let quality = reason.map_or(Quality::GOOD, |reason| Quality::new(reason, part.slot));
                let mut patch = Patch::default();
                match self.plant.tag_of(part.id).filter(|_| quality.is_bad()) {
                    Some((device, tag)) => self.plant.devices[device].tags[tag].put_failure(&mut patch, quality, 0),
                    None => patch.set_quality(part.slot, part.ty.slots(), quality),
                }
                patch.apply(self.logic.engine.memory_mut());
            }
        }
    }

    pub fn snapshot(&self) -> Snapshot<'_> {
        self.logic.snapshot()
    }
}
