//! Pushes the changes of monitored variables to their subscriptions, away from the scan thread.

use std::sync::Arc;
use std::time::{Duration, Instant};

use ::opcua::server::{MonitoredItemHandle, SubscriptionCache};
use ::opcua::types::{AttributeId, DataValue, DateTime, NodeId, StatusCode};
use indexmap::IndexMap;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::nodes::Node;
use super::{attributes, variant};
use crate::plant::VariableId;
use crate::runtime::{Handle, Image};

const FASTEST_LOOK: Duration = Duration::from_millis(1);
const SLOWEST_LOOK: Duration = Duration::from_millis(20);

/// One monitored node, and what its subscribers were last told.
struct Watch {
    variable: Option<VariableId>,
    items: Vec<(MonitoredItemHandle, Duration)>,
    /// Items that may have missed a change: they are new, or were disabled.
    behind: Vec<MonitoredItemHandle>,
    words: Vec<u64>,
    status: StatusCode,
    source_time: Option<DateTime>,
    /// No item samples sooner than this.
    not_before: Instant,
}

#[derive(Default)]
pub struct Watches {
    by_node: Mutex<IndexMap<NodeId, Watch>>,
    first_added: Notify,
}

impl Watches {
    /// `sampling_ms` is negative for an item that samples as its subscription publishes.
    pub fn add(&self, image: &Image, node: &NodeId, item: MonitoredItemHandle, sampling_ms: f64) {
        let Some(Node::Variable(id)) = Node::find(&image.plant, node) else { return };
        let mut by_node = self.by_node.lock();
        let reading = image.snapshot().read_variable(id);
        let watch = by_node.entry(node.clone()).or_insert_with(|| Watch {
            variable: Some(id),
            items: Vec::with_capacity(1),
            behind: Vec::new(),
            words: reading.words.to_vec(),
            status: variant::status(reading.quality),
            source_time: None,
            not_before: Instant::now(),
        });
        watch.items.retain(|(known, _)| *known != item);
        watch.items.push((item, Duration::try_from_secs_f64(sampling_ms.min(3.6e6) / 1e3).unwrap_or_default()));
        watch.catch_up(item);
        self.first_added.notify_one();
    }

    pub fn catch_up(&self, node: &NodeId, item: MonitoredItemHandle) {
        self.by_node.lock().get_mut(node).into_iter().for_each(|watch| watch.catch_up(item));
    }

    pub fn remove(&self, node: &NodeId, item: MonitoredItemHandle) {
        let mut by_node = self.by_node.lock();
        let Some(watch) = by_node.get_mut(node) else { return };
        watch.items.retain(|(known, _)| *known != item);
        watch.behind.retain(|known| *known != item);
        if watch.items.is_empty() {
            by_node.swap_remove(node);
        }
    }

    pub async fn run(&self, handle: Handle, subscriptions: Arc<SubscriptionCache>) {
        loop {
            let is_idle = self.by_node.lock().is_empty();
            if is_idle {
                self.first_added.notified().await;
            }
            let period = {
                let image = handle.image();
                self.push_changes(&image, &subscriptions);
                image.plant.program.shortest_period().to_duration()
            };
            tokio::time::sleep((period / 2).clamp(FASTEST_LOOK, SLOWEST_LOOK)).await;
        }
    }

    fn push_changes(&self, image: &Image, subscriptions: &SubscriptionCache) {
        let (now, server_time) = (Instant::now(), DateTime::now());
        let mut by_node = self.by_node.lock();
        let mut notifier = subscriptions.data_notifier();
        by_node.retain(|node, watch| {
            let Some((interlude, value)) = watch.change(image, now, server_time) else { return true };
            // A subscription that timed out takes its items with it, and nobody tells us.
            let Some(mut items) = notifier.notify_for(node, AttributeId::Value) else {
                return !watch.behind.is_empty();
            };
            if !watch.behind.is_empty() {
                watch.behind.retain(|waiting| !items.entries().any(|(item, _)| item == waiting));
                watch.behind.shrink_to_fit();
            }
            interlude.into_iter().chain([value]).for_each(|value| items.data_value(value));
            true
        });
    }
}

impl Watch {
    fn catch_up(&mut self, item: MonitoredItemHandle) {
        if !self.behind.contains(&item) {
            self.behind.push(item);
        }
        self.not_before = Instant::now();
    }

    /// What to tell the subscribers, if anything.
    fn change(&mut self, image: &Image, now: Instant, server_time: DateTime) -> Option<(Option<DataValue>, DataValue)> {
        let id = self.variable.filter(|_| now >= self.not_before)?;
        let reading = image.snapshot().read_variable(id);
        let (status, same_words) = (variant::status(reading.quality), reading.words == self.words);
        if status == self.status && (same_words || status.is_bad()) && self.behind.is_empty() {
            return None;
        }
        let mut value = attributes::value(image, id, server_time);
        // The library drops a change of status alone, unless the client set a filter. A null before
        // it makes it a change of value; with no source time, neither waits for the sampling interval.
        let needs_interlude = same_words && status != self.status && !status.is_bad() && !self.status.is_bad();
        let interlude = needs_interlude.then(|| DataValue {
            status: Some(StatusCode::Uncertain),
            server_timestamp: Some(server_time),
            ..DataValue::null()
        });
        // It also holds a value back until its source time has passed the last one's, which after the
        // clock is set back could take hours.
        if value.source_timestamp < self.source_time {
            value.source_timestamp = None;
        }
        self.words.clear();
        self.words.extend(reading.words);
        (self.status, self.source_time) = (status, value.source_timestamp);
        self.not_before = now + self.items.iter().map(|(_, interval)| *interval / 2).min().unwrap_or_default();
        Some((interlude, value))
    }
}
