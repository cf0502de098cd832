//! A monitored item's filter and queue (OPC 10000-4, 5.13.1).

use std::collections::VecDeque;

use ::opcua::types::{DataChangeTrigger, MonitoringMode, StatusCode, TimestampsToReturn, Variant};

use crate::protocol::opcua::server::wire::{Sample, Writer};

/// The Overflow bit, and the InfoType that gives it its meaning.
const OVERFLOW: u32 = 0x480;
const SEMANTICS_CHANGED: u32 = 0x4000;

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub handle: u32,
    pub queue_size: u32,
    pub discards_oldest: bool,
    pub trigger: DataChangeTrigger,
    /// In the value's own units.
    pub deadband: Option<f64>,
    pub timestamps: TimestampsToReturn,
    /// Each of its samples is then a ByteString with an event's encoded fields.
    pub is_of_events: bool,
}

pub trait Watched {
    /// For an item of events: the encoded fields of the event that says that some have been lost.
    fn overflow_event(&self, now: i64) -> Vec<u8>;
}

/// `watch` is what it samples.
pub struct Item<W> {
    pub watch: W,
    pub(super) settings: Settings,
    pub(super) mode: MonitoringMode,
    /// The newest that has passed the filter.
    pub(super) last: Option<Sample>,
    pub(super) queue: VecDeque<Sample>,
    /// The items that it triggers.
    pub(super) links: Vec<u32>,
    /// How many of its queue a trigger has let go.
    pub(super) triggered: u32,
    /// It is among its subscription's ready items.
    pub(super) is_listed: bool,
    has_new_meaning: bool,
}

fn flag(sample: &mut Sample, bits: u32) {
    sample.status = StatusCode::from(sample.status.bits() | bits);
}

/// About how much memory a sample of this value takes.
pub fn weight(value: &Variant) -> usize {
    size_of::<Sample>()
        + match value {
            Variant::String(text) => text.as_ref().len(),
            Variant::ByteString(bytes) => bytes.as_ref().len(),
            Variant::Array(array) => array.values.iter().map(weight).sum(),
            Variant::ExtensionObject(_) => 512,
            _ => 0,
        }
}

fn differs(old: &Variant, new: &Variant, deadband: f64) -> bool {
    match (old, new) {
        (Variant::Array(old), Variant::Array(new)) if old.values.len() == new.values.len() => {
            old.values.iter().zip(&new.values).any(|(old, new)| differs(old, new, deadband))
        }
        (Variant::Int64(old), Variant::Int64(new)) => old.abs_diff(*new) as f64 > deadband,
        (Variant::UInt64(old), Variant::UInt64(new)) => old.abs_diff(*new) as f64 > deadband,
        _ => old.as_f64().zip(new.as_f64()).map_or(old != new, |(old, new)| (new - old).abs() > deadband),
    }
}

impl<W> Item<W> {
    pub fn new(watch: W, settings: Settings, mode: MonitoringMode) -> Self {
        let (queue, links) = Default::default();
        Self { watch, settings, mode, last: None, queue, links, triggered: 0, is_listed: false, has_new_meaning: false }
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn queued(&self) -> usize {
        self.queue.len()
    }

    pub fn is_enabled(&self) -> bool {
        self.mode != MonitoringMode::Disabled
    }

    /// Its unit or range has changed, which the next sample says whatever its value.
    pub fn change_meaning(&mut self, deadband: Option<f64>) {
        (self.has_new_meaning, self.settings.deadband) = (true, deadband);
    }

    pub(super) fn is_ready(&self) -> bool {
        !self.queue.is_empty() && (self.mode == MonitoringMode::Reporting || self.triggered > 0)
    }

    fn is_news(&self, sample: &Sample) -> bool {
        let Some(last) = self.last.as_ref().filter(|last| last.status == sample.status) else { return true };
        match (self.settings.trigger, self.settings.deadband) {
            (DataChangeTrigger::Status, _) => false,
            (_, Some(deadband)) => differs(&last.value, &sample.value, deadband),
            (DataChangeTrigger::StatusValue, _) => last.value != sample.value,
            (DataChangeTrigger::StatusValueTimestamp, _) => {
                last.value != sample.value || last.source_time != sample.source_time
            }
        }
    }

    /// `None` if it is filtered out; otherwise whether the queue has overflowed. While memory `is_tight`, a queue that
    /// has anything in it is full.
    pub(super) fn offer(&mut self, mut sample: Sample, is_tight: bool) -> Option<bool> {
        if !self.is_enabled() || !(self.has_new_meaning || self.is_news(&sample)) {
            return None;
        }
        self.last = (!self.settings.is_of_events).then(|| sample.clone());
        if std::mem::take(&mut self.has_new_meaning) {
            flag(&mut sample, SEMANTICS_CHANGED);
        }
        let size = if is_tight { self.queue.len().max(1) } else { usize::MAX };
        if self.queue.capacity() < 2 {
            self.queue.reserve_exact(1);
        }
        self.queue.push_back(sample);
        Some(self.trim(size))
    }

    /// Says whether it has dropped anything from a queue of more than one.
    pub(super) fn trim(&mut self, size: usize) -> bool {
        let size = size.min(self.settings.queue_size as usize);
        if self.queue.len() <= size {
            return false;
        }
        // The newest always stays.
        let first = if self.settings.discards_oldest { 0 } else { size - 1 };
        let dropped = self.queue.drain(first..first + self.queue.len() - size);
        let kept = dropped.fold(0, |bits, sample| bits | sample.status.bits() & SEMANTICS_CHANGED);
        let is_queue = self.settings.queue_size > 1;
        flag(&mut self.queue[first], kept | if is_queue { OVERFLOW } else { 0 });
        self.triggered = self.triggered.min(size as u32);
        is_queue
    }

    /// Writes the oldest of its queue as a notification, or what stands for that if it `is_too_large`. Returns how many
    /// it has written.
    pub(super) fn put(&self, writer: &mut Writer, is_too_large: bool, now: i64) -> u32
    where
        W: Watched,
    {
        let (Settings { handle, timestamps, .. }, sample) = (self.settings, &self.queue[0]);
        let Some(Variant::ByteString(fields)) = Some(&sample.value).filter(|_| self.settings.is_of_events) else {
            let too_large = Sample { value: Variant::Empty, status: StatusCode::BadEncodingLimitsExceeded, ..*sample };
            writer.put(&handle).sample(if is_too_large { &too_large } else { sample }, timestamps);
            return 1;
        };
        let overflow = (is_too_large || sample.status.bits() & OVERFLOW != 0).then(|| self.watch.overflow_event(now));
        let events = overflow.as_deref().into_iter().chain(Some(fields.as_ref()).filter(|_| !is_too_large));
        events.map(|fields| writer.put(&handle).bytes.extend_from_slice(fields)).count() as u32
    }

    pub(super) fn pop(&mut self) {
        self.queue.pop_front();
        self.triggered = self.triggered.saturating_sub(1);
        if self.queue.is_empty() && self.queue.capacity() > 16 {
            self.queue = VecDeque::new();
        }
    }

    pub(super) fn set_mode(&mut self, mode: MonitoringMode) {
        self.mode = mode;
        if mode == MonitoringMode::Disabled {
            (self.last, self.queue, self.triggered) = (None, VecDeque::new(), 0);
        }
    }
}
