//! The variables that are published, as one image has them, and their changes from image to image.

use std::sync::Arc;

use foldhash::{HashMap, HashMapExt};

use super::change::Change;
use crate::plant::{Details, Reading, VariableId};
use crate::runtime::Image;
use crate::value::Slot;

pub struct Points {
    pub image: Arc<Image>,
    /// In the order of their ids.
    pub all: Vec<Point>,
}

pub struct Point {
    pub id: VariableId,
    pub name: Box<str>,
    /// If it is a tag.
    pub device: Option<usize>,
    /// Of its last change, in nanoseconds since 1970.
    time: i64,
    slot: Slot,
    len: u32,
    /// What it shows also depends on what its device has confirmed.
    is_output: bool,
}

/// The number behind a bad value means nothing.
fn is_news(old: &Reading, new: &Reading) -> bool {
    old.quality.level() != new.quality.level() || (!new.quality.is_bad() && old.words != new.words)
}

impl Point {
    /// Its device's time if that is a new one, and else the scan's.
    fn stamp(&mut self, image: &Image) {
        let is_bad = image.snapshot().read_variable(self.id).quality.is_bad();
        self.time = image.time_of_tags(self.id).filter(|time| !is_bad && *time > self.time).unwrap_or(image.timestamp);
    }

    fn current(&self, image: &Image) -> Change {
        let device = self.device.map(|device| image.plant.devices[device].name.as_str());
        Change::new(&self.name, device, &image.snapshot().read_variable(self.id), self.time)
    }
}

impl Points {
    pub fn new(image: Arc<Image>) -> Self {
        let (plant, mut devices) = (&image.plant, HashMap::new());
        for (index, device) in plant.devices.iter().enumerate() {
            devices.extend(device.tags.iter().map(|tag| (tag.part.id, (index, tag.output.is_some()))));
        }
        let point = |&id: &VariableId| {
            let (variable, tag) = (&plant.variables[id], devices.get(&id));
            let (device, is_output) = (tag.map(|tag| tag.0), tag.is_some_and(|tag| tag.1));
            let name = plant.variables.name(id).into();
            let mut point =
                Point { id, name, device, time: 0, slot: variable.slot, len: variable.ty.slots(), is_output };
            point.stamp(&image);
            point
        };
        Self { all: plant.published.iter().map(point).collect(), image }
    }

    pub fn current(&self, point: &Point) -> Change {
        point.current(&self.image)
    }

    pub fn details(&self, point: &Point) -> &Details {
        &self.image.plant.variables[point.id].details
    }

    /// An index of [`Points::all`].
    pub fn find(&self, name: &str) -> Option<usize> {
        let id = self.image.plant.variables.find(name)?;
        self.all.binary_search_by_key(&id, |point| point.id).ok()
    }

    /// One that is never asked must be there for a host to write to.
    pub fn is_alive(&self, device: usize) -> bool {
        let device = &self.image.plant.devices[device];
        self.image.memory.get(device.status.online) || !device.is_asked()
    }

    /// `image` is of the same plant. Says whether a device has come or gone.
    pub fn advance(&mut self, image: Arc<Image>, changes: &mut Vec<Change>) -> bool {
        let (old, image) = (std::mem::replace(&mut self.image, image), &*self.image);
        let (before, after) = (&old.memory, &image.memory);
        for point in &mut self.all {
            let (slot, len) = (point.slot, point.len);
            let is_untouched = old.state == image.state
                && !point.is_output
                && before.slice(slot, len).iter().eq(after.slice(slot, len))
                && before.worst(slot, len) == after.worst(slot, len);
            if !is_untouched
                && is_news(&old.snapshot().read_variable(point.id), &image.snapshot().read_variable(point.id))
            {
                point.stamp(image);
                changes.push(point.current(image));
            }
        }
        image
            .plant
            .devices
            .iter()
            .any(|device| before.get::<bool>(device.status.online) != after.get::<bool>(device.status.online))
    }

    /// `image` is of another plant. Says whether anything but values has changed that a birth or a discovery tells of.
    pub fn reload(&mut self, image: Arc<Image>, changes: &mut Vec<Change>) -> bool {
        let old = std::mem::replace(self, Points::new(image));
        let outline = |points: &Points| {
            let plant = &points.image.plant;
            (
                points.all.len(),
                Vec::from_iter(plant.devices.iter().map(|device| device.name.clone())),
                plant.mqtt.as_ref().map(|mqtt| mqtt.commands),
            )
        };
        let mut differs = outline(&old) != outline(self);
        for point in &mut self.all {
            let reading = self.image.snapshot().read_variable(point.id);
            let same = old.find(&point.name).map(|index| &old.all[index]).filter(|same| {
                (&same.name, same.device, old.image.snapshot().read_variable(same.id).ty)
                    == (&point.name, point.device, reading.ty)
            });
            differs |= same.is_none_or(|same| *old.details(same) != *self.image.plant.variables[point.id].details);
            match same.filter(|same| !is_news(&old.image.snapshot().read_variable(same.id), &reading)) {
                Some(same) => point.time = same.time,
                None => changes.push(point.current(&self.image)),
            }
        }
        differs
    }
}
