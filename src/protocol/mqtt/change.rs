//! One change of one variable. It says all about itself, since it may wait in the spool through reloads and restarts.
//! `docs/architecture.md` describes its stored form.

use prost::Message;

use crate::plant::Reading;
use crate::value::format::timestamp;
use crate::value::{Level, Scalar, Type, json, text};

#[derive(Clone, PartialEq, Message)]
pub struct Change {
    #[prost(string, tag = "1")]
    pub name: String,
    /// For a tag: how much of the name is its device's.
    #[prost(uint32, tag = "2")]
    device_bytes: u32,
    /// Nanoseconds since 1970.
    #[prost(sfixed64, tag = "3")]
    pub time: i64,
    #[prost(uint32, tag = "4")]
    quality: u32,
    /// The name of an elementary type, or nothing for text.
    #[prost(string, tag = "5")]
    element: String,
    #[prost(uint32, repeated, tag = "6")]
    pub dimensions: Vec<u32>,
    #[prost(uint64, repeated, tag = "7")]
    pub words: Vec<u64>,
    /// In place of `words`, for strings and for the members of enums.
    #[prost(string, repeated, tag = "8")]
    pub texts: Vec<String>,
}

/// What [`append`] builds up.
#[derive(Clone, PartialEq, Message)]
struct Changes {
    #[prost(message, repeated, tag = "1")]
    all: Vec<Change>,
}

pub fn append(batch: &mut Vec<u8>, change: &Change) {
    prost::encoding::message::encode(1, change, batch);
}

/// `None` if it is damaged.
pub fn read(batch: &[u8]) -> Option<Vec<Change>> {
    Some(Changes::decode(batch).ok()?.all).filter(|all| all.iter().all(Change::is_whole))
}

/// The elements of an array, row after row, as lists within lists.
pub fn nested(mut values: Vec<serde_json::Value>, dimensions: &[u32]) -> serde_json::Value {
    for len in dimensions.iter().rev() {
        values = values.chunks(*len as usize).map(Into::into).collect();
    }
    values.pop().into()
}

impl Change {
    pub fn new(name: &str, device: Option<&str>, reading: &Reading, time: i64) -> Self {
        let element = reading.ty.innermost();
        let text = |words: &[u64]| match element {
            Type::Enum(members) => {
                members.name_of(words[0]).map_or_else(|| (words[0] as i64).to_string(), str::to_owned)
            }
            _ => String::from_utf8_lossy(text::get(words)).into_owned(),
        };
        let (words, texts) = match element.scalar() {
            Some(_) => (reading.words.to_vec(), Vec::new()),
            None => (Vec::new(), reading.words.chunks(element.slots() as usize).map(text).collect()),
        };
        Self {
            name: name.to_owned(),
            device_bytes: device.map_or(0, str::len) as u32,
            time,
            quality: reading.quality.level() as u32,
            element: element.scalar().map_or("", Scalar::name).to_owned(),
            dimensions: reading.ty.dimensions(),
            words,
            texts,
        }
    }

    fn is_whole(&self) -> bool {
        let count = self.dimensions.iter().try_fold(1_usize, |count, len| count.checked_mul(*len as usize));
        let has_device = self.device_bytes == 0 || self.name.as_bytes().get(self.device_bytes as usize) == Some(&b'.');
        let len = if self.scalar().is_some() { self.words.len() } else { self.texts.len() };
        has_device && len > 0 && count == Some(len) && self.dimensions.len() <= crate::limits::EXPRESSION_DEPTH
    }

    /// Its device, and its name there.
    pub fn place(&self) -> (Option<&str>, &str) {
        match self.device_bytes as usize {
            0 => (None, &self.name),
            len => (Some(&self.name[..len]), &self.name[len + 1..]),
        }
    }

    /// `None` for text.
    pub fn scalar(&self) -> Option<Scalar> {
        Scalar::from_name(&self.element)
    }

    pub fn level(&self) -> Level {
        Level::ALL.get(self.quality as usize).copied().unwrap_or(Level::Bad)
    }

    pub fn into_bad(self) -> Self {
        Self { quality: Level::Bad as u32, ..self }
    }

    /// As in REST.
    pub fn json(&self) -> serde_json::Map<String, serde_json::Value> {
        let values: Vec<serde_json::Value> = match self.scalar() {
            Some(scalar) => self.words.iter().map(|word| json::encode(&scalar.into(), &[*word])).collect(),
            None => self.texts.iter().map(|text| text.as_str().into()).collect(),
        };
        let fields = [
            ("value", nested(values, &self.dimensions)),
            ("quality", self.level().name().into()),
            ("timestamp", timestamp(self.time).into()),
        ];
        fields.into_iter().map(|(key, value)| (key.to_owned(), value)).collect()
    }
}
