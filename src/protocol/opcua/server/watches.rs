//! Samples monitored variables and pushes their changes to subscriptions, away from the scan thread.
//!
//! The sampling is ours because the library's loses values: one that comes sooner than an item's
//! interval after the last, by source time, is put aside, and never sent if nothing follows it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use ::opcua::server::{CreateMonitoredItem, MonitoredItemHandle, SubscriptionCache};
use ::opcua::types::{AttributeId, DataValue, DateTime, MonitoringMode, NodeId, NumericRange, StatusCode};
use indexmap::IndexMap;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::index_range;
use super::nodes::Node;
use super::sessions::Visitor;
use crate::plant::{Plant, VariableId};
use crate::protocol::opcua::variant;
use crate::runtime::{Handle, Image};

const ACCESS_LOOK: Duration = Duration::from_secs(1);

/// The library registers an item soon after we accept it, and may drop it without telling us.
const REGISTRATION_TIME: Duration = Duration::from_secs(30);
/// More than OPC UA's timestamps round away.
const MARGIN_NS: i64 = 1_000;

/// One monitored item, and what it was last told.
struct Watch {
    node: NodeId,
    range: NumericRange,
    /// In `plant`; `None` if a reload has removed it.
    variable: Option<VariableId>,
    /// Only ever compared, and weak so that the address is not used again.
    plant: Weak<Plant>,
    visitor: Arc<Visitor>,
    is_denied: bool,
    /// `None` for an item that samples as its subscription publishes.
    interval: Option<Duration>,
    enabled: bool,
    words: Box<[u64]>,
    /// `None` if it has been told nothing.
    status: Option<StatusCode>,
    source_time: Option<i64>,
    not_before: Instant,
}

#[derive(Default)]
pub struct Watches {
    items: Mutex<IndexMap<MonitoredItemHandle, Watch>>,
    added: Notify,
    /// An item needs a look, even if no value has changed.
    is_stirred: AtomicBool,
}

fn interval(milliseconds: f64) -> Option<Duration> {
    Duration::try_from_secs_f64(milliseconds.min(1e12) / 1e3).ok()
}

impl Watches {
    /// Starts to watch `item` if it is a variable's value, and gives it its first.
    pub fn add(
        &self,
        image: &Image,
        item: &mut CreateMonitoredItem,
        range: NumericRange,
        visitor: &Arc<Visitor>,
        server_time: DateTime,
    ) {
        let node = item.item_to_monitor().node_id.clone();
        let (Some(Node::Variable(variable)), AttributeId::Value) = (
            Node::find(&image.plant, &node)
                .filter(|node| node.class(&image.plant) == ::opcua::types::NodeClass::Variable),
            item.item_to_monitor().attribute_id,
        ) else {
            return;
        };
        let (interval, enabled) =
            (interval(item.sampling_interval()), item.monitoring_mode() != MonitoringMode::Disabled);
        let mut watch = Watch {
            node,
            range,
            variable: Some(variable),
            plant: Arc::downgrade(&image.plant),
            visitor: visitor.clone(),
            is_denied: false,
            interval,
            enabled,
            words: Box::default(),
            status: None,
            source_time: None,
            not_before: Instant::now(),
        };
        item.set_initial_value(watch.sample(image, Instant::now(), Duration::ZERO, server_time));
        self.items.lock().insert(item.handle(), watch);
        self.added.notify_one();
    }

    pub fn set_interval(&self, item: MonitoredItemHandle, milliseconds: f64) {
        if let Some(watch) = self.items.lock().get_mut(&item) {
            (watch.interval, watch.not_before) = (interval(milliseconds), Instant::now());
        }
    }

    pub fn set_mode(&self, item: MonitoredItemHandle, mode: MonitoringMode) {
        if let Some(watch) = self.items.lock().get_mut(&item) {
            (watch.enabled, watch.status, watch.not_before) = (mode != MonitoringMode::Disabled, None, Instant::now());
            self.is_stirred.store(true, Ordering::Relaxed);
        }
    }

    pub fn remove(&self, item: MonitoredItemHandle) {
        self.items.lock().swap_remove(&item);
    }

    pub async fn run(&self, handle: Handle, subscriptions: Arc<SubscriptionCache>) {
        let (mut checked_at, mut settled_at) = (Instant::now(), None);
        loop {
            if checked_at.elapsed() > ACCESS_LOOK {
                checked_at = Instant::now();
                self.check_access(&handle.plant());
                settled_at = None;
            }
            let is_idle = self.items.lock().is_empty();
            if is_idle {
                self.added.notified().await;
            }
            let pause = handle.image().plant.look_interval();
            let published = Some(handle.image().timestamp);
            if settled_at != published || self.is_stirred.swap(false, Ordering::Relaxed) {
                let is_settled = self.push_changes(&handle, &subscriptions, 2 * pause);
                settled_at = published.filter(|_| is_settled);
            }
            tokio::time::sleep(pause).await;
        }
    }

    /// A user or a certificate that has been taken away gets no more values.
    fn check_access(&self, plant: &Plant) {
        let mut verdicts = std::collections::HashMap::new();
        for watch in self.items.lock().values_mut() {
            watch.is_denied =
                !*verdicts.entry(Arc::as_ptr(&watch.visitor)).or_insert_with(|| watch.visitor.may_read(plant));
        }
    }

    /// Says whether every item has been told all that this image holds for it.
    fn push_changes(&self, handle: &Handle, subscriptions: &SubscriptionCache, slack: Duration) -> bool {
        let mut is_settled = true;
        let mut items = self.items.lock();
        // Taken under the lock, so that it is never older than an item's first value.
        let (image, now, server_time) = (handle.image(), Instant::now(), DateTime::now());
        let mut notifier = subscriptions.data_notifier();
        items.retain(|item, watch| {
            if !watch.enabled || now < watch.not_before {
                is_settled &= !watch.enabled;
                return true;
            }
            watch.follow(&image.plant);
            let reading = watch.source().map(|variable| image.snapshot().read_variable(variable));
            let (status, same_words) = reading.map_or_else(
                |status| (status, false),
                |reading| (variant::status(&reading), *reading.words == *watch.words),
            );
            if watch.status == Some(status) && (same_words || status.is_bad()) {
                return true;
            }
            let batch = notifier.notify_for(&watch.node, AttributeId::Value);
            let Some(mut batch) = batch.filter(|batch| batch.entries().any(|(known, _)| known == item)) else {
                is_settled = false;
                return now < watch.not_before + REGISTRATION_TIME;
            };
            // The library drops a change of status alone, unless the client set a filter. A null before
            // it makes it a change of value.
            if same_words && !status.is_bad() && watch.status.is_some_and(|told| told != status && !told.is_bad()) {
                let null = DataValue {
                    status: Some(StatusCode::Uncertain),
                    server_timestamp: Some(server_time),
                    ..DataValue::null()
                };
                batch.data_value_to_item(null, item);
                watch.source_time = None;
            }
            crate::failpoint::pass("opcua-sampling");
            batch.data_value_to_item(watch.sample(&image, now, slack, server_time), item);
            true
        });
        is_settled
    }
}

impl Watch {
    fn source(&self) -> Result<VariableId, StatusCode> {
        if self.is_denied {
            Err(StatusCode::BadUserAccessDenied)
        } else {
            self.variable.ok_or(StatusCode::BadNodeIdUnknown)
        }
    }

    fn follow(&mut self, plant: &Arc<Plant>) {
        if self.plant.as_ptr() != Arc::as_ptr(plant) {
            self.plant = Arc::downgrade(plant);
            self.variable = match Node::find(plant, &self.node) {
                Some(Node::Variable(id)) if plant.variables[id].is_leaf() => Some(id),
                _ => None,
            };
        }
    }

    /// The variable's value, with a source time that the library will let through. A sample may be
    /// taken up to `slack` early, so that jitter does not make it miss a scan.
    fn sample(&mut self, image: &Image, now: Instant, slack: Duration, server_time: DateTime) -> DataValue {
        let Ok(variable) = self.source() else {
            (self.status, self.source_time) = (self.source().err(), None);
            return DataValue { status: self.status, server_timestamp: Some(server_time), ..DataValue::null() };
        };
        let (reading, stamp) = (image.snapshot().read_variable(variable), image.time_of(variable));
        self.source_time = self.interval.and_then(|interval| {
            let early = slack.min(interval / 2);
            let earliest =
                self.source_time.map_or(stamp, |last| last.saturating_add(interval.as_nanos() as i64 + MARGIN_NS));
            self.not_before = (self.not_before + interval).max(now + interval - early);
            // Better none than one that is far from true, as after the clock has been set back.
            (earliest - stamp <= 2 * slack.as_nanos() as i64).then_some(earliest.max(stamp))
        });
        if self.words.len() == reading.words.len() {
            self.words.copy_from_slice(reading.words);
        } else {
            self.words = reading.words.into();
        }
        self.status = Some(variant::status(&reading));
        index_range::apply_or_tell(variant::data_value(&reading, self.source_time, server_time), &self.range)
    }
}
