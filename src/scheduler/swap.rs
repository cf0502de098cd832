//! Puts another plant in the place of the running one, between two scans.

use std::sync::Arc;

use super::annunciator::{Annunciator, Look};
use super::{Logic, Phase};
use crate::engine::Engine;
use crate::plant::{Carry, Changes, Forced, Plant, Restored};
use crate::value::Time;

/// All that can be made ready away from the scan thread. After the swap it holds the old plant and engine.
pub struct Swap {
    pub plant: Arc<Plant>,
    pub engine: Engine,
    pub carry: Carry,
    pub stored: Restored,
    alarms: Annunciator,
    /// Where each old alarm goes.
    places: Vec<Option<usize>>,
}

impl Swap {
    pub fn new(old: &Plant, new: Plant) -> Self {
        let (engine, carry, plant) = (Engine::new(new.program.clone()), Carry::plan(old, &new), Arc::new(new));
        let alarms = Annunciator::new(plant.clone());
        Self { places: alarms.places_of(old), alarms, plant, engine, carry, stored: Restored::default() }
    }
}

impl Forced {
    /// The same force in another plant.
    pub fn moved_to(&self, plant: &Plant) -> Result<Forced, String> {
        let part = plant.variables.part(&self.name).filter(|part| part.ty == self.part.ty);
        let part = part.filter(|part| plant.force(part, self.words.clone()).is_ok());
        let gone = || format!("the force on `{}` is released: it has gone or changed its type", self.name);
        Ok(Forced { part: part.ok_or_else(gone)?, ..self.clone() })
    }
}

impl Logic {
    /// The logic must be settled.
    pub fn swap(&mut self, swap: &mut Swap, now: Time, wall: i64) -> Changes {
        let forces = self.release_all();
        let mut changes = swap.carry.apply(
            (&self.plant, self.engine.memory()),
            (&swap.plant, swap.engine.memory_mut()),
            &swap.stored,
        );
        swap.engine.take_over(&mut self.engine, |slot| swap.carry.translate(slot));
        std::mem::swap(&mut self.plant, &mut swap.plant);
        std::mem::swap(&mut self.engine, &mut swap.engine);
        std::mem::swap(&mut self.alarms, &mut swap.alarms);
        let look = &mut Look { memory: self.engine.memory_mut(), wall, reads_devices: self.reads_devices };
        self.alarms.take_over(&mut swap.alarms, &swap.places, look);
        let (old_tasks, old_due) = (&swap.plant.program.tasks, std::mem::take(&mut self.due));
        let had_run = std::mem::take(&mut self.has_run);
        self.hurried.clear();
        self.passed_over = vec![0; self.plant.program.tasks.len()];
        for task in &self.plant.program.tasks {
            let same = old_tasks.iter().position(|old| old.name.eq_ignore_ascii_case(&task.name));
            self.has_run.push(same.is_some_and(|same| had_run[same]));
            let due = same.and_then(|same| old_due[same]).map_or(now, |due| due.min(now.plus(task.period)));
            self.due.push((self.phase == Phase::Running && task.event.is_none()).then_some(due));
        }
        for task in (0..self.due.len()).filter(|task| swap.carry.has_news[*task]) {
            self.hurry(Some(task));
        }
        for forced in forces {
            changes.warnings.extend(forced.moved_to(&self.plant).and_then(|forced| self.force(forced)).err());
        }
        changes
    }
}
