//! One device's outputs, and whose turn it is.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use super::entry::{Entry, Urgency};
use crate::plant::{Device, Station, Tag};
use crate::register::Address;
use crate::value::Time;

/// Neither kind of id is ever used again, so one from before a reload is harmless.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EntryId(pub(super) u64);
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AccountId(pub(super) u64);

/// When the first safe value is due, and the first of the other writes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Due<T> {
    pub safe: Option<T>,
    pub live: Option<T>,
    pub read_back: Option<T>,
}

pub struct Row {
    pub id: EntryId,
    pub entry: Entry,
    /// The reload that put it here.
    pub since_reload: u64,
    /// Of a retired one: the outputs that its safe value may be written over.
    pub successors: Vec<EntryId>,
    queued: Option<(Urgency, Time)>,
}

pub struct Account {
    /// For the retired outputs of a station, a device with no tags.
    pub device: Arc<Device>,
    /// Its index in the plant; `None` for retired outputs.
    pub index: Option<usize>,
    pub station: Station,
    /// By address.
    pub rows: Vec<Row>,
    positions: HashMap<EntryId, usize>,
    queue: BTreeSet<(Urgency, Time, EntryId)>,
    /// The rows whose tags have yet to hear of a change.
    pub news: BTreeSet<usize>,
    pub owed: usize,
    pub is_offline: bool,
    /// Outputs that get no answer take only a share of the line.
    pub failing_not_before: Time,
    pub needs_read_back: bool,
    pub read_back_at: Option<Time>,
}

impl Row {
    pub fn new(id: EntryId, entry: Entry, since_reload: u64) -> Self {
        Self { id, entry, since_reload, successors: Vec::new(), queued: None }
    }

    pub fn address(&self) -> Option<Address> {
        self.entry.tag().registers().map(|(address, _)| address)
    }
}

impl Account {
    pub fn new(device: Arc<Device>, index: Option<usize>, mut rows: Vec<Row>) -> Self {
        rows.sort_by_key(Row::address);
        rows.iter_mut().for_each(|row| row.queued = row.entry.due());
        Self {
            station: device.station(),
            device,
            index,
            positions: rows.iter().enumerate().map(|(position, row)| (row.id, position)).collect(),
            queue: rows.iter().filter_map(|row| row.queued.map(|(urgency, due)| (urgency, due, row.id))).collect(),
            news: (0..rows.len()).collect(),
            owed: rows.iter().filter(|row| row.entry.is_owed()).count(),
            rows,
            is_offline: false,
            failing_not_before: Time::ZERO,
            needs_read_back: false,
            read_back_at: None,
        }
    }

    pub fn position(&self, id: EntryId) -> Option<usize> {
        self.positions.get(&id).copied()
    }

    /// Every change of an entry goes through here, so that the queue follows.
    pub fn change<T>(&mut self, position: usize, change: impl FnOnce(&mut Entry) -> T) -> T {
        let row = &mut self.rows[position];
        let was_owed = row.entry.is_owed();
        let result = change(&mut row.entry);
        self.owed = self.owed + usize::from(row.entry.is_owed()) - usize::from(was_owed);
        let due = row.entry.due();
        if due != row.queued {
            if let Some((urgency, time)) = std::mem::replace(&mut row.queued, due) {
                self.queue.remove(&(urgency, time, row.id));
            }
            self.queue.extend(due.map(|(urgency, time)| (urgency, time, row.id)));
        }
        result
    }

    pub fn change_all(&mut self, mut change: impl FnMut(&mut Entry)) {
        (0..self.rows.len()).for_each(|position| self.change(position, &mut change));
    }

    fn gated(&self, urgency: Urgency, due: Time) -> Time {
        let is_failing = matches!(urgency, Urgency::FailingSafe | Urgency::FailingLive);
        if is_failing { due.max(self.failing_not_before) } else { due }
    }

    fn queued(&self, urgency: Urgency) -> impl Iterator<Item = (Time, EntryId)> {
        let range = (urgency, Time(i64::MIN), EntryId(0))..=(urgency, Time(i64::MAX), EntryId(u64::MAX));
        self.queue.range(range).map(move |(_, due, id)| (self.gated(urgency, *due), *id))
    }

    pub fn due(&self) -> Due<Time> {
        let first = |kinds: [Urgency; 2]| kinds.into_iter().filter_map(|kind| Some(self.queued(kind).next()?.0)).min();
        let read_back = self.read_back_at.map_or(Time::ZERO, |last| last.plus(self.device.settings.poll));
        Due {
            safe: first([Urgency::Safe, Urgency::FailingSafe]),
            live: first([Urgency::Live, Urgency::FailingLive]),
            read_back: (self.needs_read_back && !self.is_offline).then_some(read_back),
        }
    }

    /// The rows that are due, in the order of their turns. Among the live ones, one that fails keeps its place, or a
    /// neighbour that always changes would never let it recover.
    fn due_now(&self, now: Time) -> impl Iterator<Item = usize> {
        let due = move |urgency| self.queued(urgency).take_while(move |(due, _)| *due <= now);
        let first_failing = due(Urgency::FailingLive).next();
        let overdue = first_failing.filter(|failing| due(Urgency::Live).next().is_none_or(|live| *failing < live));
        let in_order = due(Urgency::Safe).chain(due(Urgency::FailingSafe)).chain(overdue).chain(due(Urgency::Live));
        in_order.map(|(_, id)| self.positions[&id])
    }

    fn may_join(&self, position: usize, now: Time) -> bool {
        let row = &self.rows[position];
        row.queued.is_some_and(|(_, due)| due <= now) && !row.entry.goes_alone && !row.entry.is_failing()
    }

    /// The rows for the next request: up to `most_nodes` of an OPC UA server, or neighbours in a Modbus device.
    pub fn next_request(&self, most_nodes: usize, now: Time) -> Vec<usize> {
        let mut due = self.due_now(now);
        let Some(first) = due.next() else { return Vec::new() };
        if !self.may_join(first, now) {
            return vec![first];
        }
        let Some(address) = self.rows[first].address() else {
            return [first]
                .into_iter()
                .chain(due.filter(|other| self.may_join(*other, now)))
                .take(most_nodes)
                .collect();
        };
        if address.bit.is_some() {
            return self.bits_of(address).filter(|other| self.may_join(*other, now)).collect();
        }
        let most = self.device.settings.max_write.map_or(0, |most| most.min(address.table.most_in_a_write()));
        let range_of = |position: usize| {
            let (other, range) = self.rows.get(position)?.entry.tag().registers()?;
            (other.table == address.table && other.bit.is_none() && self.may_join(position, now)).then_some(range)
        };
        let (mut rows, mut covered) = (first..first + 1, range_of(first).unwrap_or_default());
        let fits = |start: u32, end: u32| end - start <= most.into();
        while let Some(next) =
            range_of(rows.end).filter(|next| next.start == covered.end && fits(covered.start, next.end))
        {
            (rows.end, covered.end) = (rows.end + 1, next.end);
        }
        while let Some(next) = rows.start.checked_sub(1).and_then(range_of)
            && next.end == covered.start
            && fits(next.start, covered.end)
        {
            (rows.start, covered.start) = (rows.start - 1, next.start);
        }
        rows.collect()
    }

    /// Whether one of its outputs has any of the registers or coils of `tag`.
    pub fn overlaps(&self, tag: &Tag) -> bool {
        let Some((address, range)) = tag.registers() else { return false };
        let place = |row: &Row| row.entry.tag().registers().map(|(address, range)| (address.table, range));
        let first = self.rows.partition_point(|row| {
            place(row).is_none_or(|(table, own)| (table, own.end) <= (address.table, range.start))
        });
        self.rows.get(first).and_then(place).is_some_and(|(table, own)| table == address.table && own.start < range.end)
    }

    /// The rows that are bits of the register at `address`.
    pub fn bits_of(&self, address: Address) -> std::ops::Range<usize> {
        let before = |bit| self.rows.partition_point(|row| row.address() < Some(Address { bit: Some(bit), ..address }));
        before(0)..before(16)
    }
}
