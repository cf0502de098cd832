//! Devices and their tags, placed in memory.

use super::{Drive, Part, Snapshot};
use crate::config::{At, DeviceSettings, Link};
use crate::engine::Patch;
use crate::register::{Codec, Scaling};
use crate::value::{Quality, Reason, Slot, Time, Type};

pub struct Device {
    pub name: String,
    pub link: Link,
    pub settings: DeviceSettings,
    pub tags: Vec<Tag>,
    pub status: StatusSlots,
}

#[derive(Clone, Copy)]
pub struct StatusSlots {
    pub online: Slot,
    pub requests: Slot,
    pub errors: Slot,
    pub latency: Slot,
}

pub struct Tag {
    pub part: Part,
    /// Holds the source time of its value.
    pub stamp: Slot,
    pub at: At,
    pub encoding: Encoding,
    pub poll: Time,
    pub on_bad: Option<Vec<u64>>,
    pub output: Option<Output>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Encoding {
    /// With the raw bit patterns that mean there is no value.
    Registers {
        codec: Codec,
        invalid: Vec<u64>,
    },
    Variant {
        raw: Type,
        scaling: Option<Scaling>,
    },
}

#[derive(Clone)]
pub struct Output {
    /// Where its wire ends. The tag itself also shows the safe value, and whether writing works.
    pub source: Slot,
    /// A slot whose quality is that of the last write.
    pub delivery: Slot,
    /// `None` holds.
    pub safe: Option<Vec<u64>>,
    pub rewrite: Option<Time>,
}

impl Tag {
    pub fn put_value(&self, patch: &mut Patch, words: &[u64], quality: Quality, time: i64) {
        patch.set(self.part.slot, words);
        patch.set_quality(self.part.slot, words.len() as u32, quality);
        patch.set(self.stamp, &[time as u64]);
    }

    /// The tag keeps its last good value, or takes its `on_bad`.
    pub fn put_failure(&self, patch: &mut Patch, quality: Quality, time: i64) {
        match (&self.output, &self.on_bad) {
            (Some(output), _) => patch.set_quality(output.delivery, 1, quality),
            (_, Some(substitute)) => self.put_value(patch, substitute, self.quality(Reason::Substituted), time),
            _ => {
                patch.set_quality(self.part.slot, self.part.ty.slots(), quality);
                patch.set(self.stamp, &[time as u64]);
            }
        }
    }

    /// Whether it gives the same value as `other`, from the same device.
    pub fn reads_as(&self, other: &Tag) -> bool {
        (&self.at, &self.encoding, &self.part.ty, &self.on_bad, self.output.is_some())
            == (&other.at, &other.encoding, &other.part.ty, &other.on_bad, other.output.is_some())
    }

    /// The quality for trouble that begins at this tag.
    pub fn quality(&self, reason: Reason) -> Quality {
        Quality::new(reason, self.part.slot)
    }

    /// What the device should have in this output; `None` to leave it alone.
    pub fn wanted<'a>(&'a self, snapshot: Snapshot<'a>) -> Option<&'a [u64]> {
        let (output, len) = (self.output.as_ref()?, self.part.ty.slots());
        let words = snapshot.memory.slice(output.source, len);
        let is_usable = !snapshot.memory.worst(output.source, len).is_bad() && self.part.ty.is_finite(words);
        match snapshot.drive {
            Drive::Live if is_usable => Some(words),
            Drive::Unchanged => None,
            _ => output.safe.as_deref(),
        }
    }
}

impl Device {
    /// Whether this device has an output, or a tag that is read, at the place where `other` has `tag`.
    pub fn has_alike(&self, other: &Device, tag: &Tag) -> bool {
        let is_alike = |own: &Tag| own.at == tag.at && own.output.is_some() == tag.output.is_some();
        self.link.address() == other.link.address()
            && self.settings.unit == other.settings.unit
            && self.tags.iter().any(is_alike)
    }
}

/// What one read of a tag gave.
#[derive(Clone)]
pub struct Probed {
    pub raw: String,
    pub value: Result<serde_json::Value, String>,
    pub other_orders: Vec<(&'static str, serde_json::Value)>,
}

impl Probed {
    pub fn failed(why: String) -> Self {
        Self { raw: String::new(), value: Err(why), other_orders: Vec::new() }
    }
}
