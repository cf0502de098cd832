//! What operators and the passing of time do to the alarms, between two scans.

use std::sync::Arc;

use super::annunciator::Look;
use super::{Logic, Phase};
use crate::plant::alarms::{Action, Refusal, Remark};
use crate::plant::{Kind, Part, RunState};

impl Logic {
    /// Applies a client's write. Pressing an alarm's button acknowledges at once.
    pub fn write(&mut self, part: &Part, words: &[u64], by: &Arc<Remark>, wall: i64) {
        let is_button = self.plant.variables[part.id].kind == Kind::Alarm;
        if is_button && words != [0] {
            let name = self.plant.variables.name(part.id);
            let one = name.rsplit_once('.').and_then(|(alarm, _)| self.plant.alarms.find(alarm));
            let look = &mut Look { memory: self.engine.memory_mut(), wall, reads_devices: self.reads_devices };
            for index in one.map_or(0..self.alarms.states.len(), |index| index..index + 1) {
                _ = self.alarms.act(index, Action::Acknowledge { seen: None }, by, look);
            }
        }
        // Only running logic lets a button go again.
        if !is_button || self.state() == RunState::Running {
            self.engine.write(part.slot, words);
        }
    }

    pub fn act_on_alarm(&mut self, name: &str, action: Action, by: &Arc<Remark>, wall: i64) -> Result<(), Refusal> {
        let index = self.plant.alarms.find(name).ok_or(Refusal::Unknown)?;
        let look = &mut Look { memory: self.engine.memory_mut(), wall, reads_devices: self.reads_devices };
        self.alarms.act(index, action, by, look)
    }

    /// Before memory is shown: follows the devices and the fault, and ends shelvings. Returns when the next one ends.
    pub fn check_alarms(&mut self, wall: i64) -> Option<i64> {
        let look = &mut Look { memory: self.engine.memory_mut(), wall, reads_devices: self.reads_devices };
        if !matches!(self.phase, Phase::Running | Phase::FirstRound(_)) {
            self.alarms.stop_watching(look);
        }
        self.alarms.check_others(self.fault.as_ref(), look)
    }
}
