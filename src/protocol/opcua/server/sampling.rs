//! Samples what monitored items watch: after every scan, or at their intervals.

use std::cell::Cell;
use std::sync::Arc;

use ::opcua::types::{AttributeId, DataChangeTrigger, ObjectTypeId};

use super::attributes::{self, Target};
use super::changes::Extent;
use super::events::{Filter, Notice};
use super::limits;
use super::nodes::Node;
use super::state::{Server, State, View};
use super::subscriptions::{Item, Millis, Now, Subscription, Watched};
use super::wire::Sample;
use crate::config::Role;
use crate::plant::{Plant, VariableId};
use crate::runtime::Image;

/// For what is not a variable's value, and so has to be read to be compared.
const SHORTEST_POLL: Millis = 100;
/// The memory of an item with a short queue.
const ITEM_BYTES: usize = 256;
const LOG_GAP: Millis = 60_000;

#[derive(Clone)]
pub struct Watch {
    /// `None` for anything but a variable's value, and for one that a reload has removed.
    variable: Option<(VariableId, Extent)>,
    /// When the variable had last changed, at the last sample.
    seen: Cell<i64>,
    due: Cell<Millis>,
    interval: Millis,
    follows_scans: bool,
    /// Of one sample.
    pub bytes: u32,
    /// Its deadband, if that is in per cent of its range.
    pub percent: Option<f64>,
    pub target: Target,
    pub events: Option<Arc<Filter>>,
}

/// Why items are looked at.
#[derive(Clone, Copy, PartialEq)]
enum Cause {
    Scan,
    Timer,
    /// What they watch, or who may see it, has changed.
    Upheaval,
}

fn cycle(plant: &Plant) -> f64 {
    plant.program.shortest_period().0 as f64 / 1e6
}

impl Watch {
    pub fn new(target: Target, plant: &Plant, bytes: usize) -> Self {
        let (seen, due) = (i64::MIN.into(), 0.into());
        let mut watch = Self {
            variable: None,
            seen,
            due,
            interval: 0,
            follows_scans: false,
            bytes: 0,
            percent: None,
            target,
            events: None,
        };
        watch.resolve(plant);
        // A value that is bad or short just now may yet take all its room.
        let room = watch.variable.map_or(0, |(id, _)| match &plant.variables[id].ty {
            crate::value::Type::String(capacity) => *capacity as usize,
            ty => ty.slots() as usize * size_of::<Sample>(),
        });
        Self { bytes: bytes.max(room).try_into().unwrap_or(u32::MAX), ..watch }
    }

    fn resolve(&mut self, plant: &Plant) {
        let id = Node::find(plant, &self.target.id).and_then(|node| node.leaf(plant));
        let id = id.filter(|_| self.target.attribute == AttributeId::Value);
        self.variable = id.map(|id| (id, Extent::of(&plant.variables[id])));
        self.follows_scans = self.variable.is_some() && self.interval <= cycle(plant).ceil() as Millis;
    }

    /// How many items it counts as.
    pub fn cost(&self) -> usize {
        if self.target.is_of_events() { limits::EVENT_ITEM_COST } else { 1 + self.bytes as usize / ITEM_BYTES }
    }

    pub fn set_interval(&mut self, milliseconds: f64, plant: &Plant) {
        let shortest = if self.variable.is_some() { 0 } else { SHORTEST_POLL };
        self.interval = (milliseconds.ceil() as Millis).clamp(shortest, limits::LONGEST_LIFE.as_millis() as Millis);
        self.resolve(plant);
        // A new filter may pass what the old one did not.
        self.seen.set(i64::MIN);
    }

    /// As its client is told.
    pub fn interval(&self, plant: &Plant) -> f64 {
        match self.follows_scans {
            _ if self.events.is_some() => 0.0,
            true => cycle(plant).max(self.interval as f64),
            false => self.interval as f64,
        }
    }

    /// `None` if its variable has no range.
    pub fn deadband(&self, plant: &Plant) -> Option<f64> {
        let range = attributes::range(&plant.variables[self.variable?.0])?;
        Some(self.percent? / 100.0 * range.high - self.percent? / 100.0 * range.low)
    }

    pub fn schedule(&self, subscription: &mut Subscription<Watch>, now: Millis) {
        subscription.follows_scans |= self.follows_scans;
        subscription.has_event_items |= self.events.is_some();
        if !self.follows_scans && self.events.is_none() {
            subscription.samples_at = subscription.samples_at.min(self.postpone(subscription, now));
        }
    }

    fn postpone(&self, subscription: &Subscription<Watch>, now: Millis) -> Millis {
        let interval = if self.variable.is_some() { self.interval.max(1) } else { self.interval.max(SHORTEST_POLL) };
        self.due.set(subscription.next_sample(interval, now));
        self.due.get()
    }

    /// `None` if it watches for events.
    pub fn sample(&self, view: &View) -> Option<Sample> {
        let sample = (!self.target.is_of_events()).then(|| view.sample(&self.target))?;
        Some(sample.unwrap_or_else(|status| Sample::failed(status, view.now.wall)))
    }
}

impl Watched for Watch {
    fn overflow_event(&self, now: i64) -> Vec<u8> {
        let notice = Notice::Server(ObjectTypeId::EventQueueOverflowEventType, now);
        self.events.as_ref().map(|filter| filter.fields(&notice)).unwrap_or_default()
    }
}

/// `None` if it is sure to be as it was.
#[inline]
fn fresh_sample(item: &Item<Watch>, view: &View, cause: Cause) -> Option<Sample> {
    let watch = &item.watch;
    let Some((id, extent)) = watch.variable.filter(|_| !view.session.is_denied) else {
        return watch.sample(view);
    };
    let changed_at = view.state.changes.changed_at(extent);
    // A device's time moves on though the value does not.
    let is_told_anyway = cause == Cause::Upheaval || item.settings().trigger == DataChangeTrigger::StatusValueTimestamp;
    (watch.seen.replace(changed_at) != changed_at || is_told_anyway)
        .then(|| watch.target.range.apply(view.variable(id, changed_at)))
}

impl State {
    /// Takes in every image that has been published so far.
    pub fn catch_up(&mut self, server: &Server, now: Now) {
        // Taken first, so that none before it is still on its way.
        let latest = Arc::clone(&server.handle.image());
        while let Some(image) = server.handle.feeds().opcua.next() {
            // A scan that is faster than this must not keep it here for ever.
            let is_last = image.number >= latest.number;
            self.take_in(server, image, now);
            if is_last {
                return;
            }
        }
        self.take_in(server, latest, now);
    }

    fn take_in(&mut self, server: &Server, image: Arc<Image>, now: Now) {
        let Some(missed) = image.number.checked_sub(self.changes.image.number + 1) else { return };
        if missed > 0
            && self.sessions.subscriptions().any(|subscription| subscription.follows_scans)
            && self.missed_at.is_none_or(|at| now.millis > at + LOG_GAP)
        {
            self.missed_at = Some(now.millis);
            tracing::warn!(missed, "the OPC UA server has fallen behind, so its subscribers have not seen every scan");
        }
        let old = self.changes.advance(image);
        let is_reloaded = !Arc::ptr_eq(&old.plant, &self.changes.image.plant);
        if is_reloaded {
            self.follow_reload(&old.plant);
        }
        for session in 0..self.sessions.all.len() {
            if is_reloaded {
                self.sessions.all[session].is_denied = self.is_denied(server, session);
            }
            for index in 0..self.sessions.all[session].publisher.subscriptions.len() {
                if is_reloaded || self.sessions.all[session].publisher.subscriptions[index].follows_scans {
                    self.sample(server, (session, index), now, if is_reloaded { Cause::Upheaval } else { Cause::Scan });
                }
            }
        }
        self.deliver_alarms(server, now);
    }

    fn follow_reload(&mut self, old: &Plant) {
        let plant = &*self.changes.image.plant;
        let meaning = |plant: &Plant, watch: &Watch| {
            let details = &plant.variables[watch.variable?.0].details;
            Some((details.min, details.max, details.unit.clone()))
        };
        let subscriptions = self.sessions.all.values_mut().flat_map(|session| &mut session.publisher.subscriptions);
        for item in subscriptions.flat_map(Subscription::items_mut) {
            let before = meaning(old, &item.watch);
            item.watch.resolve(plant);
            if before.zip(meaning(plant, &item.watch)).is_some_and(|(before, after)| before != after) {
                item.change_meaning(
                    item.watch.percent.map_or(item.settings().deadband, |_| item.watch.deadband(plant)),
                );
            }
        }
        self.tree = None;
    }

    fn is_denied(&mut self, server: &Server, session: usize) -> bool {
        let session = &mut self.sessions.all[session];
        session.caller.as_ref().is_some_and(|caller| caller.role(&self.changes.image.plant) < Role::Viewer)
            || session.trusted.as_mut().is_some_and(|trusted| !server.trust.still_trusts(trusted))
    }

    /// A user or a certificate that has been taken away gets no more values.
    pub fn check_access(&mut self, server: &Server, session: usize, now: Now) {
        let is_denied = self.is_denied(server, session);
        if std::mem::replace(&mut self.sessions.all[session].is_denied, is_denied) != is_denied {
            (0..self.sessions.all[session].publisher.subscriptions.len())
                .for_each(|index| self.resample(server, (session, index), now));
        }
    }

    /// `at` is a session, and one of its subscriptions.
    pub fn resample(&mut self, server: &Server, at: (usize, usize), now: Now) {
        self.sample(server, at, now, Cause::Upheaval);
    }

    pub fn sample_due(&mut self, server: &Server, session: usize, now: Now) {
        for index in 0..self.sessions.all[session].publisher.subscriptions.len() {
            if self.sessions.all[session].publisher.subscriptions[index].samples_at <= now.millis {
                self.sample(server, (session, index), now, Cause::Timer);
            }
        }
    }

    fn sample(&mut self, server: &Server, (session, index): (usize, usize), now: Now, cause: Cause) {
        let view = self.view(server, session, now);
        let subscription = &view.session.publisher.subscriptions[index];
        let (mut samples, mut bytes, mut samples_at, mut follows_scans) = (Vec::new(), 0, Millis::MAX, false);
        for (id, item) in subscription.items().filter(|(_, item)| item.watch.events.is_none()) {
            let watch = &item.watch;
            let is_due = match cause {
                Cause::Scan => watch.follows_scans,
                Cause::Timer => !watch.follows_scans && watch.due.get() <= now.millis,
                Cause::Upheaval => true,
            };
            if is_due && let Some(sample) = item.is_enabled().then(|| fresh_sample(item, &view, cause)).flatten() {
                samples.push((id, sample));
                bytes += watch.bytes as usize;
            }
            follows_scans |= watch.follows_scans;
            if !watch.follows_scans {
                samples_at =
                    samples_at.min(if is_due { watch.postpone(subscription, now.millis) } else { watch.due.get() });
            }
        }
        if !samples.is_empty() {
            crate::failpoint::pass("opcua-sampling");
        }
        let subscription = &mut self.sessions.all[session].publisher.subscriptions[index];
        (subscription.samples_at, subscription.follows_scans) = (samples_at, follows_scans);
        subscription.offer(samples, self.is_tight);
        self.queued_bytes += bytes;
        self.mind_queues();
    }

    pub fn mind_queues(&mut self) {
        if self.queued_bytes > limits::QUEUED_BYTES && !self.is_tight {
            self.count_queues();
        }
    }

    pub fn count_items(&mut self) {
        self.item_cost =
            self.sessions.subscriptions().flat_map(Subscription::items).map(|(_, item)| item.watch.cost()).sum();
    }

    pub fn count_queues(&mut self) {
        self.queued_bytes = self.sessions.subscriptions().map(Subscription::queued_bytes).sum();
        // With some way to go before it is counted again.
        self.is_tight = self.queued_bytes > limits::QUEUED_BYTES / 4 * 3;
        let subscriptions = self.sessions.all.values_mut().flat_map(|session| &mut session.publisher.subscriptions);
        subscriptions.filter(|_| self.is_tight).for_each(|subscription| subscription.forget_messages(0));
    }
}
