//! The copy of memory that servers read, and the pool that spares the scan from allocating one.

use std::sync::Arc;
use std::time::Instant;

use arc_swap::ArcSwap;

use super::feed::Feeds;
use super::wall_clock;
use crate::engine::{Fault, Memory};
use crate::plant::{Drive, Forced, Plant, RunState, Snapshot, VariableId, alarms};
use crate::scheduler::Logic;
use crate::value::{Quality, Slot};

/// The one being read, the one before it (a reader may not be done with it), and one to fill.
const POOL_SIZE: usize = 3;

/// The plant between two scans. Never changes while anyone else holds it.
#[derive(Clone)]
pub struct Image {
    /// How many were published before it.
    pub number: u64,
    pub plant: Arc<Plant>,
    pub memory: Memory,
    pub state: RunState,
    drive: Drive,
    /// Running or halted, and not on its way between the two.
    pub is_settled: bool,
    /// How many there have been, and the latest.
    pub faults: (u64, Option<Fault>),
    /// Nanoseconds since 1970.
    pub timestamp: i64,
    /// When the next scan is due.
    pub due: Option<Instant>,
    pub forces: Arc<Vec<Forced>>,
    pub cold_starts: u32,
    /// In the order of the plant's.
    pub alarms: Vec<alarms::State>,
    alarms_version: u64,
    /// The slots that are forced, and their true words.
    beneath: (Vec<Slot>, Vec<u64>),
}

impl Image {
    pub(super) fn new(logic: &Logic) -> Self {
        let (plant, memory) = (logic.plant.clone(), logic.memory().clone());
        Self {
            number: 0,
            plant,
            memory,
            state: logic.state(),
            drive: logic.drive(),
            is_settled: false,
            faults: (0, None),
            timestamp: wall_clock(),
            due: None,
            forces: Arc::default(),
            cold_starts: 0,
            alarms: logic.alarms.states.clone(),
            alarms_version: logic.alarms.version,
            beneath: Default::default(),
        }
    }

    pub(super) fn update(&mut self, logic: &Logic, due: Option<Instant>) {
        self.memory.copy_from(logic.memory());
        if std::mem::replace(&mut self.alarms_version, logic.alarms.version) != logic.alarms.version {
            self.alarms.clone_from(&logic.alarms.states);
        }
        self.beneath.0.clear();
        self.beneath.1.clear();
        self.beneath.extend(logic.engine.beneath_forces());
        (self.plant, self.forces, self.cold_starts) = (logic.plant.clone(), logic.forces.clone(), logic.cold_starts);
        (self.state, self.drive, self.is_settled) =
            (logic.state(), logic.drive(), logic.is_settled() && !logic.is_about_to_start());
        (self.faults, self.timestamp, self.due) = (logic.faults.clone(), wall_clock(), due);
    }

    #[inline]
    pub fn snapshot(&self) -> Snapshot<'_> {
        Snapshot {
            plant: &self.plant,
            memory: &self.memory,
            state: self.state,
            drive: self.drive,
            forces: &self.forces,
        }
    }

    /// When a variable's value arose: at the newest of the tags that it follows from, or else in this scan.
    pub fn time_of(&self, id: VariableId) -> i64 {
        self.time_of_tags(id).unwrap_or(self.timestamp)
    }

    #[inline]
    pub fn time_of_tags(&self, id: VariableId) -> Option<i64> {
        let newest = self.plant.variables[id].stamps.as_ref()?.iter().map(|slot| self.memory.get::<i64>(*slot)).max();
        newest.filter(|time| *time != 0 && self.forces.is_empty() && self.state == RunState::Running)
    }

    /// Of its words and their qualities.
    pub fn bytes(&self) -> usize {
        self.memory.words().len() * (size_of::<u64>() + size_of::<Quality>())
    }

    /// What is there, or beneath the force that is there.
    pub fn true_words(&self, slot: Slot, len: u32) -> &[u64] {
        let beneath = self
            .beneath
            .0
            .iter()
            .position(|forced| *forced == slot)
            .and_then(|at| self.beneath.1[at..].get(..len as usize));
        beneath.unwrap_or(self.memory.slice(slot, len))
    }

    pub fn scans(&self) -> u64 {
        self.plant.system.scans(&self.memory)
    }
}

pub struct ImagePool {
    images: Vec<Arc<Image>>,
    published: u64,
}

impl ImagePool {
    pub fn new(first: &Arc<Image>) -> Self {
        let images = (1..POOL_SIZE).map(|_| Arc::new(Image::clone(first))).chain([first.clone()]).collect();
        Self { images, published: 0 }
    }

    pub fn next_number(&self) -> u64 {
        self.published + 1
    }

    pub fn publish(&mut self, to: &ArcSwap<Image>, feeds: &Feeds, fill: impl FnOnce(&mut Image)) {
        let free = self.images.iter_mut().position(|image| Arc::get_mut(image).is_some()).unwrap_or_else(|| {
            // If slow readers hold every image, they keep one and `make_mut` allocates its successor.
            if self.images.len() < POOL_SIZE + feeds.opcua.room().max(feeds.mqtt.room()) {
                self.images.push(self.images[0].clone());
            }
            self.images.len() - 1
        });
        let image = Arc::make_mut(&mut self.images[free]);
        self.published += 1;
        image.number = self.published;
        fill(image);
        feeds.mqtt.offer(&self.images[free]);
        to.store(self.images[free].clone());
        feeds.opcua.offer(&self.images[free]);
    }

    /// Those that are seldom used would keep the plant from before a reload.
    pub fn shrink(&mut self) {
        self.images.truncate(POOL_SIZE);
    }
}
