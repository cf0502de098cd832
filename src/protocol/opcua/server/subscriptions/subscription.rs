//! One subscription: its timer, its counters and its messages (OPC 10000-4, 5.14.1).

use std::collections::VecDeque;

use ::opcua::types::{MonitoringMode, NodeId, ObjectId, StatusCode, SubscriptionDiagnosticsDataType};
use indexmap::IndexMap;

use super::item::{Item, Settings, Watched, weight};
use super::{Millis, Now};
use crate::protocol::opcua::server::limits;
use crate::protocol::opcua::server::wire::{Outcome, Sample, Writer};

pub const SHORTEST_INTERVAL: Millis = 10;
const LONGEST_LIFE: Millis = limits::LONGEST_LIFE.as_millis() as Millis;
/// Of the messages that have not been acknowledged: twice the Publish requests that may wait.
const KEPT_MESSAGES: usize = 2 * super::publisher::WAITING_REQUESTS;
/// A longer message is split, so that others need not wait for it.
const MESSAGE_BYTES: usize = 1 << 20;
/// What a message with one kind of notification has before the first.
const HEAD_BYTES: usize = 29;
const KEPT_BYTES: usize = 8 << 20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Timing {
    pub interval: Millis,
    pub lifetime: u32,
    pub keep_alive: u32,
    /// In one message; 0 for any number.
    pub most_notifications: u32,
    pub priority: u8,
}

/// What the diagnostics count.
#[derive(Default)]
pub struct Counts {
    pub modified: u32,
    enabled: u32,
    disabled: u32,
    pub transfers_to_same: u32,
    pub transfers_to_other: u32,
    republishes_asked: u32,
    republished: u32,
    published: u32,
    data_changes: u32,
    events: u32,
    late: u32,
    discarded: u32,
    overflows: u32,
    event_overflows: u32,
}

pub struct Subscription<W> {
    pub id: u32,
    is_enabled: bool,
    pub counts: Counts,
    /// For whoever samples its items: when that is next due, and whether some follow every scan.
    pub samples_at: Millis,
    pub follows_scans: bool,
    /// It has had one, at least.
    pub has_event_items: bool,
    pub(super) timing: Timing,
    /// When the publishing timer expires.
    pub(super) publishes_at: Millis,
    /// It has something to send, and waits for a Publish request: the state LATE.
    is_late: bool,
    /// Its last message was only a part: MoreNotifications.
    has_more: bool,
    /// Cycles until a keep-alive is due. It starts at one, so that the first cycle sends something.
    until_keep_alive: u32,
    /// Cycles in a row with no Publish request.
    unattended: u32,
    items: IndexMap<u32, Item<W>, foldhash::fast::RandomState>,
    last_item: u32,
    links: usize,
    /// The items with something to report, in the order in which they came to have it.
    ready: VecDeque<u32>,
    sequence: u32,
    kept: VecDeque<(u32, Vec<u8>)>,
}

/// How many notifications there are of one kind, and their encoding.
type List = (u32, Writer);

fn put_list(writer: &mut Writer, encoding: ObjectId, (count, list): List, tail: &[u8]) {
    if count > 0 {
        let len = size_of::<u32>() + list.bytes.len() + tail.len();
        writer.put(&NodeId::from(encoding)).put(&1_u8).put(&(len as u32)).put(&count);
        writer.bytes.extend_from_slice(&list.bytes);
        writer.bytes.extend_from_slice(tail);
    }
}

impl Timing {
    /// What the server makes of a client's wishes.
    pub fn revised(interval: f64, lifetime: u32, keep_alive: u32, most_notifications: u32, priority: u8) -> Self {
        let interval = (interval.ceil() as Millis).clamp(SHORTEST_INTERVAL, LONGEST_LIFE);
        let cycles = (LONGEST_LIFE / interval) as u32;
        let keep_alive = keep_alive.clamp(1, (cycles / 3).max(1));
        Self { interval, lifetime: lifetime.min(cycles).max(3 * keep_alive), keep_alive, most_notifications, priority }
    }
}

impl<W: Watched> Subscription<W> {
    pub fn new(id: u32, timing: Timing, is_enabled: bool, now: Millis) -> Self {
        Self {
            id,
            is_enabled,
            counts: Counts::default(),
            samples_at: Millis::MAX,
            follows_scans: false,
            has_event_items: false,
            timing,
            publishes_at: now + timing.interval,
            is_late: false,
            has_more: false,
            until_keep_alive: 1,
            unattended: 0,
            items: IndexMap::default(),
            last_item: 0,
            links: 0,
            ready: VecDeque::new(),
            sequence: 1,
            kept: VecDeque::new(),
        }
    }

    pub fn interval(&self) -> Millis {
        self.timing.interval
    }

    /// The first time after `now` for a sample at this interval, such that samples fall just before messages.
    pub fn next_sample(&self, interval: Millis, now: Millis) -> Millis {
        now + interval - (now + interval - self.publishes_at % interval) % interval
    }

    pub fn modify(&mut self, timing: Timing, now: Millis) {
        (self.timing, self.publishes_at) = (timing, self.publishes_at.min(now + timing.interval));
        self.until_keep_alive = self.until_keep_alive.min(timing.keep_alive);
        self.counts.modified = self.counts.modified.wrapping_add(1);
    }

    pub fn set_enabled(&mut self, is_enabled: bool) {
        (self.is_enabled, self.has_more) = (is_enabled, false);
        let count = if is_enabled { &mut self.counts.enabled } else { &mut self.counts.disabled };
        *count = count.wrapping_add(1);
    }

    /// Whether it answers a Publish request at once.
    pub(super) fn is_due(&self) -> bool {
        self.is_late || self.has_more
    }

    /// Its client has shown that it is there.
    pub(super) fn attend(&mut self) {
        self.unattended = 0;
    }

    /// Lets the timer expire if it is time, and says whether the subscription lives on.
    pub(super) fn tick(&mut self, now: Millis, has_request: bool) -> bool {
        let Some(overdue) = now.checked_sub(self.publishes_at) else { return true };
        // Cycles that the server has missed are not held against the client.
        self.publishes_at = now + self.timing.interval - overdue % self.timing.interval;
        self.until_keep_alive = self.until_keep_alive.saturating_sub(1);
        let was_late = self.is_late;
        self.is_late |= self.has_notifications() || self.until_keep_alive == 0;
        self.counts.late += u32::from(self.is_late && !was_late && !has_request);
        self.unattended = if has_request { 0 } else { self.unattended + 1 };
        self.unattended < self.timing.lifetime
    }

    fn has_notifications(&self) -> bool {
        self.is_enabled && !self.ready.is_empty()
    }

    /// Its next NotificationMessage, of about `most_bytes` at most, and whether there is more.
    pub(super) fn message(&mut self, now: Now, most_bytes: usize) -> (Vec<u8>, bool) {
        let mut writer = Writer::new(usize::MAX);
        writer.put(&self.sequence).time(now.wall);
        let lists = self.has_notifications().then(|| self.notifications(now, most_bytes));
        writer.put(&(lists.iter().flatten().filter(|(count, _)| *count > 0).count() as u32));
        if let Some([data, events]) = lists {
            // A DataChangeNotification ends in its diagnostics.
            put_list(&mut writer, ObjectId::DataChangeNotification_Encoding_DefaultBinary, data, &[0; 4]);
            put_list(&mut writer, ObjectId::EventNotificationList_Encoding_DefaultBinary, events, &[]);
            self.kept.push_back((self.sequence, writer.bytes.clone()));
            self.forget_messages(KEPT_BYTES);
            self.sequence = self.sequence.checked_add(1).unwrap_or(1);
        }
        (self.is_late, self.has_more) = (false, self.has_notifications());
        (self.until_keep_alive, self.unattended) = (self.timing.keep_alive, 0);
        self.counts.published = self.counts.published.wrapping_add(1);
        (writer.bytes, self.has_more)
    }

    /// The changes of data, and the events.
    fn notifications(&mut self, now: Now, most_bytes: usize) -> [List; 2] {
        let (mut lists, mut count, mut bytes) = ([(); 2].map(|()| (0, Writer::new(usize::MAX))), 0, HEAD_BYTES);
        while let Some(item) = self.ready.front().and_then(|id| self.items.get_mut(id)) {
            let (listed, writer) = &mut lists[usize::from(item.settings.is_of_events)];
            let before = writer.bytes.len();
            let mut written = item.put(writer, false, now.wall);
            if bytes + writer.bytes.len() - before > most_bytes {
                writer.bytes.truncate(before);
                if count > 0 {
                    break;
                }
                written = item.put(writer, true, now.wall);
            }
            (*listed, bytes) = (*listed + written, bytes + writer.bytes.len() - before);
            item.pop();
            item.is_listed = item.is_ready();
            if !item.is_listed {
                self.ready.pop_front();
            }
            count += 1;
            if count == self.timing.most_notifications || bytes > MESSAGE_BYTES {
                // One that changes faster than messages go must not keep the others waiting.
                self.ready.rotate_left(item.is_listed.into());
                break;
            }
        }
        self.counts.data_changes = self.counts.data_changes.wrapping_add(lists[0].0);
        self.counts.events = self.counts.events.wrapping_add(lists[1].0);
        lists
    }

    /// The NotificationMessage that tells a session that it has this subscription no longer.
    pub(super) fn farewell(&self, status: StatusCode, now: Now) -> Vec<u8> {
        let mut writer = Writer::new(usize::MAX);
        writer.put(&self.sequence).time(now.wall).put(&1_u32);
        writer.put(&NodeId::from(ObjectId::StatusChangeNotification_Encoding_DefaultBinary)).put(&1_u8);
        writer.put(&5_u32).put(&status).put(&0_u8);
        writer.bytes
    }

    /// Drops the oldest that have not been acknowledged, but never the newest, until the rest are within `most_bytes`.
    pub fn forget_messages(&mut self, most_bytes: usize) {
        let mut bytes: usize = self.kept.iter().map(|(_, message)| message.len()).sum();
        while self.kept.len() > KEPT_MESSAGES || (bytes > most_bytes && self.kept.len() > 1) {
            bytes -= self.kept.pop_front().map_or(0, |(_, message)| message.len());
            self.counts.discarded = self.counts.discarded.wrapping_add(1);
        }
    }

    pub fn available(&self) -> Vec<u32> {
        self.kept.iter().map(|(sequence, _)| *sequence).collect()
    }

    pub(super) fn acknowledge(&mut self, sequence: u32) -> Outcome {
        let at = self.kept.iter().position(|(kept, _)| *kept == sequence);
        at.and_then(|at| self.kept.remove(at)).map(drop).ok_or(StatusCode::BadSequenceNumberUnknown)
    }

    pub fn republish(&mut self, sequence: u32) -> Outcome<&[u8]> {
        let found = self.kept.iter().find(|(kept, _)| *kept == sequence);
        self.counts.republishes_asked += 1;
        self.counts.republished += u32::from(found.is_some());
        found.map(|(_, message)| &message[..]).ok_or(StatusCode::BadMessageNotAvailable)
    }

    pub fn items(&self) -> impl ExactSizeIterator<Item = (u32, &Item<W>)> {
        self.items.iter().map(|(id, item)| (*id, item))
    }

    pub fn items_mut(&mut self) -> impl Iterator<Item = &mut Item<W>> {
        self.items.values_mut()
    }

    pub fn item(&self, id: u32) -> Outcome<&Item<W>> {
        self.items.get(&id).ok_or(StatusCode::BadMonitoredItemIdInvalid)
    }

    pub fn add(&mut self, item: Item<W>) -> Outcome<u32> {
        let has_room = self.items.len() < limits::ITEMS_OF_A_SUBSCRIPTION;
        self.last_item =
            self.last_item.checked_add(1).filter(|_| has_room).ok_or(StatusCode::BadTooManyMonitoredItems)?;
        self.items.insert(self.last_item, item);
        Ok(self.last_item)
    }

    pub fn resettle(&mut self, id: u32, settings: Settings) -> Outcome<&mut W> {
        let item = self.items.get_mut(&id).ok_or(StatusCode::BadMonitoredItemIdInvalid)?;
        item.settings = settings;
        item.trim(usize::MAX);
        Ok(&mut item.watch)
    }

    pub fn set_modes(&mut self, ids: &[u32], mode: MonitoringMode) -> Vec<Outcome> {
        let set = |id: &u32| {
            self.items.get_mut(id).ok_or(StatusCode::BadMonitoredItemIdInvalid)?.set_mode(mode);
            self.list(*id);
            Ok(())
        };
        let outcomes = ids.iter().map(set).collect();
        self.tidy();
        outcomes
    }

    pub fn delete(&mut self, ids: &[u32]) -> Vec<Outcome> {
        let delete = |id| self.items.swap_remove(id).map(drop).ok_or(StatusCode::BadMonitoredItemIdInvalid);
        let outcomes = ids.iter().map(delete).collect();
        if self.links > 0 {
            for index in 0..self.items.len() {
                let mut links = std::mem::take(&mut self.items[index].links);
                links.retain(|link| self.items.contains_key(link));
                self.items[index].links = links;
            }
            self.links = self.items.values().map(|item| item.links.len()).sum();
        }
        self.tidy();
        if self.items.capacity() > 4 * self.items.len() {
            self.items.shrink_to_fit();
        }
        outcomes
    }

    /// Makes `trigger` report `link` too, or no longer.
    pub fn set_link(&mut self, trigger: u32, link: u32, is_wanted: bool) -> Outcome {
        let Some(index) = self.items.get_index_of(&trigger).filter(|_| self.items.contains_key(&link)) else {
            return Err(StatusCode::BadMonitoredItemIdInvalid);
        };
        let links = &mut self.items[index].links;
        match (links.binary_search(&link), is_wanted) {
            (Ok(_), true) => {}
            (Err(_), false) => return Err(StatusCode::BadMonitoredItemIdInvalid),
            (Err(_), true) if self.links >= limits::ITEMS_OF_A_SUBSCRIPTION => {
                return Err(StatusCode::BadTooManyOperations);
            }
            (Ok(at), false) => {
                links.remove(at);
                self.links -= 1;
            }
            (Err(at), true) => {
                links.insert(at, link);
                self.links += 1;
            }
        }
        Ok(())
    }

    /// Gives items samples that were taken together, so that a trigger lets go of what has changed with it.
    pub fn offer(&mut self, samples: impl IntoIterator<Item = (u32, Sample)>, is_tight: bool) {
        let mut triggered = Vec::new();
        for (id, sample) in samples {
            let Some(item) = self.items.get_mut(&id) else { continue };
            let Some(has_overflowed) = item.offer(sample, is_tight) else { continue };
            let overflows =
                if item.settings.is_of_events { &mut self.counts.event_overflows } else { &mut self.counts.overflows };
            *overflows = overflows.wrapping_add(has_overflowed.into());
            triggered.extend_from_slice(&item.links);
            if item.is_ready() && !std::mem::replace(&mut item.is_listed, true) {
                self.ready.push_back(id);
            }
        }
        for id in triggered {
            self.items.entry(id).and_modify(|item| item.triggered = item.queue.len() as u32);
            self.list(id);
        }
    }

    /// Has each item that reports, and has nothing queued, send its last value again.
    pub fn resend(&mut self) {
        for (id, item) in self.items.iter_mut().filter(|(_, item)| item.mode == MonitoringMode::Reporting) {
            if let Some(last) = item.last.as_ref().filter(|_| item.queue.is_empty()) {
                item.queue.push_back(last.clone());
                item.is_listed = true;
                self.ready.push_back(*id);
            }
        }
    }

    fn list(&mut self, id: u32) {
        if let Some(item) = self.items.get_mut(&id).filter(|item| item.is_ready() && !item.is_listed) {
            item.is_listed = true;
            self.ready.push_back(id);
        }
    }

    fn tidy(&mut self) {
        self.ready.retain(|id| {
            self.items.get_mut(id).is_some_and(|item| {
                item.is_listed = item.is_ready();
                item.is_listed
            })
        });
    }

    /// About how much memory its queues take.
    pub fn queued_bytes(&self) -> usize {
        let queues = self.items.values().flat_map(|item| &item.queue).map(|sample| weight(&sample.value));
        queues.chain(self.kept.iter().map(|(_, message)| message.len())).sum()
    }

    pub fn diagnostics(&self, session_id: NodeId) -> SubscriptionDiagnosticsDataType {
        let (Timing { interval, lifetime, keep_alive, most_notifications, priority }, counts) =
            (self.timing, &self.counts);
        SubscriptionDiagnosticsDataType {
            session_id,
            subscription_id: self.id,
            priority,
            publishing_interval: interval as f64,
            max_keep_alive_count: keep_alive,
            max_lifetime_count: lifetime,
            max_notifications_per_publish: most_notifications,
            publishing_enabled: self.is_enabled,
            modify_count: counts.modified,
            enable_count: counts.enabled,
            disable_count: counts.disabled,
            republish_request_count: counts.republishes_asked,
            republish_message_request_count: counts.republishes_asked,
            republish_message_count: counts.republished,
            transfer_request_count: counts.transfers_to_same + counts.transfers_to_other,
            transferred_to_alt_client_count: counts.transfers_to_other,
            transferred_to_same_client_count: counts.transfers_to_same,
            publish_request_count: counts.published,
            data_change_notifications_count: counts.data_changes,
            event_notifications_count: counts.events,
            notifications_count: counts.data_changes.wrapping_add(counts.events),
            late_publish_request_count: counts.late,
            current_keep_alive_count: keep_alive - self.until_keep_alive,
            current_lifetime_count: self.unattended,
            unacknowledged_message_count: self.kept.len() as u32,
            discarded_message_count: counts.discarded,
            monitored_item_count: self.items.len() as u32,
            disabled_monitored_item_count: self.items.values().filter(|item| !item.is_enabled()).count() as u32,
            monitoring_queue_overflow_count: counts.overflows,
            next_sequence_number: self.sequence,
            event_queue_overflow_count: counts.event_overflows,
        }
    }
}
