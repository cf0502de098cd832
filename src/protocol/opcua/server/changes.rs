//! Follows the plant from image to image, and remembers when each value last changed.

use std::sync::Arc;

use crate::plant::{Reading, Variable, VariableId};
use crate::protocol::opcua::variant;
use crate::runtime::Image;
use crate::value::Slot;

/// Times are nanoseconds since 1970.
pub struct Changes {
    pub image: Arc<Image>,
    /// Of `image`, and later than that of any before it.
    pub time: i64,
    /// When the logic last started or stopped, and when the plant was loaded.
    pub state_time: i64,
    pub plant_time: i64,
    /// For each slot.
    times: Vec<i64>,
}

/// Where a variable is, which is all that it takes to tell whether it has changed.
#[derive(Clone, Copy)]
pub struct Extent {
    slot: Slot,
    len: u32,
    is_computed: bool,
}

impl Extent {
    pub fn of(variable: &Variable) -> Self {
        Self { slot: variable.slot, len: variable.ty.slots(), is_computed: variable.computed }
    }

    fn slots(self) -> std::ops::Range<usize> {
        self.slot as usize..(self.slot + self.len) as usize
    }
}

fn looks_the_same(old: &Reading, new: &Reading) -> bool {
    variant::status(old) == variant::status(new) && old.ty == new.ty && (new.quality.is_bad() || old.words == new.words)
}

impl Changes {
    pub fn new(image: Arc<Image>) -> Self {
        let (time, slots) = (image.timestamp, image.memory.words().len());
        Self { image, time, state_time: time, plant_time: time, times: vec![time; slots] }
    }

    #[inline]
    pub fn changed_at(&self, extent: Extent) -> i64 {
        let least = if extent.is_computed { self.state_time } else { i64::MIN + 1 };
        self.times[extent.slots()].iter().copied().fold(least, i64::max)
    }

    /// The device's time if the variable follows from tags alone, and otherwise that of its last change.
    #[inline]
    pub fn source_time(&self, id: VariableId, changed_at: i64, is_bad: bool) -> i64 {
        self.image.time_of_tags(id).filter(|_| !is_bad).unwrap_or(changed_at)
    }

    /// Returns the image before.
    pub fn advance(&mut self, image: Arc<Image>) -> Arc<Image> {
        if image.timestamp < self.time - 1_000 {
            // The clock has been set back, and nothing may seem to have changed in the future.
            let times = self.times.iter_mut().chain([&mut self.time, &mut self.state_time, &mut self.plant_time]);
            times.for_each(|time| *time = (*time).min(image.timestamp - 1));
        }
        let (old, time) = (std::mem::replace(&mut self.image, image.clone()), image.timestamp.max(self.time + 1));
        self.time = time;
        if old.state != image.state {
            self.state_time = time;
        }
        if !Arc::ptr_eq(&old.plant, &image.plant) {
            self.carry_over(&old);
            return old;
        }
        for ((changed_at, old), new) in self.times.iter_mut().zip(old.memory.words()).zip(image.memory.words()) {
            if old != new {
                *changed_at = time;
            }
        }
        image.memory.qualities_unlike(&old.memory).for_each(|slot| self.times[slot] = time);
        if !Arc::ptr_eq(&old.forces, &image.forces) {
            for (these, others) in [(&old.forces, &image.forces), (&image.forces, &old.forces)] {
                for force in these.iter().filter(|force| others.iter().all(|other| other.name != force.name)) {
                    self.times[force.part.slot as usize..][..force.words.len()].fill(time);
                }
            }
        }
        // What an output shows also depends on what its device has confirmed.
        for id in image.plant.outputs.iter().map(|output| output.id) {
            if !looks_the_same(&old.snapshot().read_variable(id), &image.snapshot().read_variable(id)) {
                self.times[Extent::of(&image.plant.variables[id]).slots()].fill(time);
            }
        }
        old
    }

    /// A value that a reload leaves as it is keeps its time.
    fn carry_over(&mut self, old: &Image) {
        let (image, mut times) = (&*self.image, vec![self.time; self.image.memory.words().len()]);
        for (id, variable) in image.plant.variables.leaves() {
            if let Some(before) = old.plant.variables.find(&image.plant.variables.name(id))
                && looks_the_same(&old.snapshot().read_variable(before), &image.snapshot().read_variable(id))
            {
                let extent = Extent { is_computed: false, ..Extent::of(&old.plant.variables[before]) };
                times[Extent::of(variable).slots()].fill(self.changed_at(extent));
            }
        }
        (self.times, self.plant_time) = (times, self.time);
    }
}
