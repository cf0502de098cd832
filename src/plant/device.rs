//! Devices and their tags, placed in memory.

use std::net::{IpAddr, Ipv4Addr};
use std::ops::Range;

use super::{Output, Part};
use crate::config::{At, Carrier, DeviceSettings, Link, ModbusLink, ScaleKind};
use crate::engine::Patch;
use crate::register::{Address, Code, Codec, Field, Scaling};
use crate::value::{MILLISECOND, Number, Quality, Reason, Scalar, Slot, Time, Type};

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
    /// TRUE once each of its tags has been read, or has failed to be. It has no name.
    pub is_tried: Slot,
    /// TRUE once `online` is more than a guess. It has no name.
    pub is_known: Slot,
}

pub struct Tag {
    pub part: Part,
    /// Holds the source time of its value.
    pub stamp: Slot,
    pub at: At,
    pub encoding: Encoding,
    /// `None` if it is write-only.
    pub poll: Option<Time>,
    /// The first of the device's tags that it is read in one request with.
    pub read_with: Option<usize>,
    pub on_bad: Option<Vec<u64>>,
    pub output: Option<Output>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Encoding {
    /// With the raw bit patterns that mean there is no value.
    Registers {
        codec: Codec,
        invalid: Vec<u64>,
        scale_from: Option<Box<ScaleFrom>>,
    },
    Variant {
        raw: Type,
        scaling: Option<Scaling>,
    },
}

/// Another register, which holds a tag's scale.
#[derive(Clone, Debug, PartialEq)]
pub struct ScaleFrom {
    pub kind: ScaleKind,
    pub address: Address,
    /// It gives an LREAL.
    pub codec: Codec,
    pub invalid: Vec<u64>,
}

/// A value as a device holds it.
#[derive(Clone, Debug)]
pub struct DeviceValue {
    /// Its registers, or its words before scaling. Whether it has changed is judged on these.
    pub raw: Vec<u64>,
    /// What those mean, in the tag's type.
    pub words: Vec<u64>,
}

/// What tells one device from another, whatever a config calls it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Station {
    pub address: String,
    pub unit: u8,
}

/// Each element of `words` through `convert`, from one element type to the other.
pub fn rescale(words: &[u64], from: &Type, to: &Type, convert: impl Fn(f64) -> f64) -> Option<Vec<u64>> {
    let (from, to) = (from.innermost().scalar()?, to.innermost().scalar()?);
    words.iter().map(|word| Number::Float(convert(Number::of(from, *word).to_f64())).fit_rounded(to)).collect()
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
        (&self.at, &self.encoding, &self.part.ty, &self.on_bad, self.output.is_some(), self.period().is_some())
            == (
                &other.at,
                &other.encoding,
                &other.part.ty,
                &other.on_bad,
                other.output.is_some(),
                other.period().is_some(),
            )
    }

    /// The quality for trouble that begins at this tag.
    pub fn quality(&self, reason: Reason) -> Quality {
        Quality::new(reason, self.part.slot)
    }

    /// How often it is read; `None` for an output or a write-only tag.
    pub fn period(&self) -> Option<Time> {
        self.poll.filter(|_| self.output.is_none())
    }

    /// A Modbus tag's address, and the registers or coils that it covers.
    pub fn registers(&self) -> Option<(Address, Range<u32>)> {
        let (At::Register(address), Encoding::Registers { codec, .. }) = (&self.at, &self.encoding) else {
            return None;
        };
        Some((*address, address.index.into()..u32::from(address.index) + codec.registers()))
    }

    /// What a read of it must cover, with the register that holds its scale.
    pub fn registers_read(&self) -> Option<(Address, Range<u32>)> {
        let (address, own) = self.registers()?;
        let Encoding::Registers { scale_from: Some(scale), .. } = &self.encoding else { return Some((address, own)) };
        let start = u32::from(scale.address.index);
        Some((address, own.start.min(start)..own.end.max(start + scale.codec.registers())))
    }

    /// For a bit or a field of a register.
    pub fn field(&self) -> Option<Field> {
        let (At::Register(address), Encoding::Registers { codec, .. }) = (&self.at, &self.encoding) else {
            return None;
        };
        codec.field(*address)
    }

    /// Where it is, for people.
    pub fn place(&self) -> String {
        let last = self.field().filter(|field| field.width > 1).map(|field| field.first + field.width - 1);
        last.map_or(self.at.to_string(), |last| format!("{}..{last}", self.at))
    }

    /// Whether the two would share a bit or a node, if they were in one device.
    pub fn overlaps(&self, other: &Tag) -> bool {
        if self.registers().and(other.registers()).is_none() {
            return self.at == other.at;
        }
        self.shares_a_register(other) && self.field().zip(other.field()).is_none_or(|(a, b)| a.mask() & b.mask() != 0)
    }

    pub fn shares_a_register(&self, other: &Tag) -> bool {
        let both = self.registers().zip(other.registers());
        both.is_some_and(|((ours, a), (theirs, b))| ours.table == theirs.table && a.start < b.end && b.start < a.end)
    }

    /// `None` if it does not fit.
    pub fn device_value(&self, words: &[u64]) -> Option<DeviceValue> {
        let raw = match &self.encoding {
            Encoding::Registers { codec, .. } => codec.encode(words)?.into_iter().map(u64::from).collect(),
            Encoding::Variant { raw, scaling: Some(scaling) } => {
                rescale(words, &self.part.ty, raw, |value| scaling.raw(value))?
            }
            // OPC UA carries whole milliseconds.
            Encoding::Variant { raw, .. } if matches!(raw.innermost().scalar(), Some(Scalar::Time | Scalar::Tod)) => {
                words.iter().map(|word| (*word as i64 / MILLISECOND * MILLISECOND) as u64).collect()
            }
            Encoding::Variant { .. } => words.to_vec(),
        };
        self.value_of_raw(raw)
    }

    pub fn value_of_raw(&self, raw: Vec<u64>) -> Option<DeviceValue> {
        let words = match &self.encoding {
            Encoding::Registers { codec, .. } => {
                let mut words = Vec::new();
                codec.decode(&raw.iter().map(|register| *register as u16).collect::<Vec<_>>(), &mut words)?;
                words
            }
            Encoding::Variant { raw: ty, scaling: Some(scaling) } => {
                rescale(&raw, ty, &self.part.ty, |raw| scaling.value(raw))?
            }
            Encoding::Variant { .. } => raw.clone(),
        };
        Some(DeviceValue { raw, words })
    }

    /// Whether the device may end up with a rounded form of what it is sent.
    pub fn may_round(&self) -> bool {
        let scalar = self.part.ty.innermost().scalar();
        scalar.is_some_and(Scalar::is_temporal)
            || match &self.encoding {
                Encoding::Registers { codec, .. } => {
                    codec.scaling.is_some() || codec.packing.is_some_and(|packing| packing.code == Code::Float16)
                }
                // The node may be of a narrower type.
                Encoding::Variant { .. } => scalar.is_some_and(Scalar::is_float),
            }
    }
}

impl Device {
    /// Otherwise only a client's write shows whether it is there.
    pub fn is_asked(&self) -> bool {
        self.tags.iter().any(|tag| tag.poll.is_some() || tag.output.is_some())
    }

    /// The same for all spellings of one address.
    pub fn station(&self) -> Station {
        let address = match &self.link {
            Link::Modbus(ModbusLink { carrier: Carrier::Tcp { host, port } | Carrier::Udp { host, port }, .. }) => {
                let ip = if host == "localhost" { Ok(Ipv4Addr::LOCALHOST.into()) } else { host.parse::<IpAddr>() };
                format!("{} {port}", ip.map_or(host.clone(), |ip| ip.to_canonical().to_string()))
            }
            link => link.address().trim_end_matches('/').replace("//localhost:", "//127.0.0.1:"),
        };
        Station { address, unit: self.settings.unit }
    }

    /// Whether it is `other`, from before or after a reload.
    pub fn is_same(&self, other: &Device) -> bool {
        self.name.eq_ignore_ascii_case(&other.name)
            && self.link == other.link
            && self.settings.unit == other.settings.unit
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
    pub fn write_only() -> Self {
        Self { raw: String::new(), value: Ok("write-only".into()), other_orders: Vec::new() }
    }

    pub fn failed(why: String) -> Self {
        Self { raw: String::new(), value: Err(why), other_orders: Vec::new() }
    }
}
