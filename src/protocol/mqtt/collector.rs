//! Follows every scan, gathers the changes, and puts them in the spool in batches.

use std::sync::Arc;

use tokio::time::Instant;

use super::change::{self, Change};
use super::points::Points;
use crate::config::mqtt::{MqttConfig, MqttLink};
use crate::runtime::{Handle, Image};
use crate::store::Spool;
use crate::store::spool::Ids;
use crate::value::{Level, SECOND, Time};

/// Past either, a batch is full.
pub const BATCH_CHANGES: usize = 1_000;
pub const BATCH_BYTES: usize = 32 << 10;

pub struct Collector {
    pub handle: Handle,
    pub spool: Arc<Spool>,
    /// They have every change that has been gathered.
    pub points: Points,
    gathered: Vec<Change>,
    /// How many of those are in the spool, and the id of their first batch.
    pushed: usize,
    next_id: i64,
    next_push: Instant,
    next_cut: Instant,
    /// The first image of a new plant, while what was gathered from the old one goes ahead.
    reloaded: Option<Arc<Image>>,
    /// The batches of the values that the first scan found.
    first: Ids,
    has_told_of_misses: bool,
}

/// Changes, and the batches that they are in.
pub struct Cut {
    pub changes: Vec<Change>,
    pub ids: Ids,
    /// A reload has changed what is published.
    pub has_new_points: bool,
}

impl Collector {
    pub fn new(handle: Handle, spool: Arc<Spool>, image: Arc<Image>) -> Self {
        let points = Points::new(image);
        let values = points.all.iter().map(|point| points.current(point));
        let gathered = values.filter(|change| change.level() != Level::Bad).collect();
        let (now, next_id) = (Instant::now(), spool.last_id() + 1);
        let mut collector = Self {
            handle,
            spool,
            points,
            gathered,
            pushed: 0,
            next_id,
            next_push: now,
            next_cut: now,
            reloaded: None,
            first: 0..=0,
            has_told_of_misses: false,
        };
        collector.first = collector.cut().ids;
        collector
    }

    /// `None` once a reload has removed it.
    pub fn config(&self) -> Option<&MqttConfig> {
        self.points.image.plant.mqtt.as_ref()
    }

    pub fn has_link(&self, link: &MqttLink) -> bool {
        self.config().is_some_and(|config| config.link == *link)
    }

    /// Resolves when [`Collector::next`] may have something to do.
    pub async fn due(&self) {
        _ = tokio::time::timeout_at(self.next_cut.min(self.next_push), self.handle.feeds().mqtt.filled()).await;
    }

    fn next_image(&mut self) -> Option<Arc<Image>> {
        // Taken first, so that the feed has all that came before it.
        let (latest, last) = (self.handle.image().clone(), self.points.image.number);
        let waiting = std::iter::from_fn(|| self.handle.feeds().mqtt.next());
        self.reloaded.take().into_iter().chain(waiting).chain([latest]).find(|image| image.number > last)
    }

    /// Takes in images until changes are to be sent, or up to the one with the number `until`.
    pub fn next(&mut self, until: u64) -> Option<Cut> {
        while self.points.image.number < until
            && let Some(image) = self.next_image()
        {
            if Arc::ptr_eq(&image.plant, &self.points.image.plant) {
                self.count_misses(image.number - self.points.image.number - 1);
                if self.points.advance(image, &mut self.gathered) || self.gathered.len() >= 10 * BATCH_CHANGES {
                    return Some(self.cut());
                }
            } else if self.gathered.is_empty() {
                let has_new_points = self.points.reload(image, &mut self.gathered);
                return Some(Cut { has_new_points, ..self.cut() });
            } else {
                self.reloaded = Some(image);
                return Some(self.cut());
            }
        }
        None
    }

    /// What has been gathered, if its time has come. With a long interval it goes into the spool before that.
    pub fn cut_if_due(&mut self) -> Option<Cut> {
        let now = Instant::now();
        if now >= self.next_push && now < self.next_cut {
            self.push_gathered();
        }
        (now >= self.next_cut).then(|| self.cut())
    }

    pub fn cut(&mut self) -> Cut {
        self.push_gathered();
        self.next_cut = Instant::now() + self.config().map_or(Time(SECOND), |config| config.interval).to_duration();
        let ids = std::mem::replace(&mut self.next_id, self.spool.last_id() + 1)..=self.spool.last_id();
        self.pushed = 0;
        Cut { ids, changes: std::mem::take(&mut self.gathered), has_new_points: false }
    }

    /// Whether it is a value that the first scan found and that is still there. That is no history, once it has been
    /// announced.
    pub fn is_first_value(&self, batch: i64, change: &Change) -> bool {
        self.first.contains(&batch)
            && self
                .points
                .find(&change.name)
                .is_some_and(|index| self.points.current(&self.points.all[index]) == *change)
    }

    fn push_gathered(&mut self) {
        self.next_push = Instant::now() + self.points.image.plant.state.flush.to_duration() / 4;
        let changes = &self.gathered[std::mem::replace(&mut self.pushed, self.gathered.len())..];
        let (mut data, mut count) = (Vec::new(), 0);
        for (index, change) in changes.iter().enumerate() {
            change::append(&mut data, change);
            count += 1;
            if count == BATCH_CHANGES || data.len() >= BATCH_BYTES || index + 1 == changes.len() {
                self.spool.push(std::mem::take(&mut count) as u32, data[..].into());
                data.clear();
            }
        }
    }

    fn count_misses(&mut self, missed: u64) {
        if missed > 0 {
            self.handle.report_mqtt(|report| report.missed_scans += missed);
            if !std::mem::replace(&mut self.has_told_of_misses, true) {
                tracing::warn!(missed, "the MQTT client has fallen behind, and has not seen every scan");
            }
        }
    }
}
