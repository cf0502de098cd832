//! What every protocol's driver does alike: report tags and status, and carry the ledger's requests.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Notify, mpsc};
use tokio::time::Instant;

use super::devices::{DeviceState, DeviceWrite, PlannedRequest};
use super::metrics::DeviceMetrics;
use super::outputs::{AccountId, Delivery, Due, Ledger, Outcome, OutputWrite, Request, Target};
use super::{Handle, WriteError, wall_clock};
use crate::config::Link;
use crate::engine::Patch;
use crate::plant::{Device, Plant, Tag};
use crate::register::Address;
use crate::value::{Quality, Reason, Time, Word};

/// During a shutdown no request is given less time than this, however many are waiting.
const LEAST_PATIENCE: Duration = Duration::from_millis(500);

/// One device of one plant; or a station's retired outputs, as a device with no tags that nobody sees.
pub struct Driver {
    handle: Handle,
    plant: Arc<Plant>,
    pub device: Arc<Device>,
    /// In the plant.
    index: Option<usize>,
    account: AccountId,
    has_outputs: bool,
    state: Arc<DeviceState>,
    metrics: DeviceMetrics,
    patch: Patch,
    online: Option<bool>,
    is_tried: bool,
    /// For each tag, whether its report has a trouble.
    troubled: Vec<bool>,
}

/// Writes that are in flight. They are settled, with the outcomes that they have been given, when this is dropped.
pub struct Writes {
    handle: Handle,
    request: Option<Request>,
}

/// The wait before a device that has failed `failures` times in a row is tried again. It keeps the
/// `cost` of trying to a small share of a line that others use too.
pub fn back_off(failures: u32, cost: Duration) -> Duration {
    (Duration::from_millis(125) * (1 << failures.min(12)))
        .clamp(cost, (cost * 10).max(Duration::from_secs(2)))
        .min(Duration::from_secs(30))
}

impl Writes {
    pub fn each(&mut self) -> &mut [OutputWrite] {
        self.request.as_mut().map_or(&mut [], |request| &mut request.writes)
    }

    pub fn settle_all(mut self, outcome: &Outcome) {
        self.each().iter_mut().for_each(|write| write.outcome = outcome.clone());
    }
}

impl Drop for Writes {
    fn drop(&mut self) {
        if let Some(request) = self.request.take() {
            self.handle.outputs().with(|ledger, now| ledger.settle(request, now));
        }
    }
}

impl Handle {
    /// The links that need a task.
    pub fn links(&self) -> Vec<Link> {
        self.outputs().with(|ledger, _| ledger.devices().map(|(_, device, _)| device.link.clone()).collect())
    }

    /// A driver for each device on `link`. Clients' writes come to `writes`, and `bell` rings when an output has news.
    pub fn drivers(&self, link: &Link, writes: &mpsc::Sender<DeviceWrite>, bell: &Arc<Notify>) -> Vec<Driver> {
        let (plant, devices) = self.outputs().with(|ledger, _| {
            let ours = ledger.devices().filter(|(_, device, _)| device.link == *link);
            (ledger.plant().clone(), ours.map(|(id, device, index)| (id, device.clone(), index)).collect::<Vec<_>>())
        });
        let driver = |(account, device, index): (AccountId, Arc<Device>, Option<usize>)| {
            self.outputs().ring_for(account, bell);
            Driver {
                state: match index {
                    Some(_) => self.devices().register(&plant, &device.name, writes.clone()),
                    None => DeviceState::unlisted(writes.clone()).into(),
                },
                metrics: self.metrics().device(&device.name),
                troubled: vec![false; device.tags.len()],
                has_outputs: index.is_none() || device.tags.iter().any(|tag| tag.output.is_some()),
                handle: self.clone(),
                plant: plant.clone(),
                device,
                index,
                account,
                patch: Patch::default(),
                online: None,
                is_tried: false,
            }
        };
        devices.into_iter().map(driver).collect()
    }
}

impl Driver {
    pub fn tag(&self, tag: usize) -> &Tag {
        &self.device.tags[tag]
    }

    pub fn tag_name(&self, tag: usize) -> String {
        self.plant.variables.name(self.tag(tag).part.id).into_owned()
    }

    /// `None` until it has answered or failed to.
    pub fn online(&self) -> Option<bool> {
        self.online
    }

    pub fn is_online(&self) -> bool {
        self.online == Some(true)
    }

    pub fn has_outputs(&self) -> bool {
        self.has_outputs
    }

    pub fn is_retired(&self) -> bool {
        self.index.is_none()
    }

    /// Whether it drives what `other` did before a reload.
    pub fn is_same(&self, other: &Driver) -> bool {
        self.device.is_same(&other.device) && self.is_retired() == other.is_retired()
    }

    /// It was there for retired outputs alone, and they have their safe values.
    pub fn is_finished(&self) -> bool {
        self.is_retired() && self.owed() == 0
    }

    pub fn set_plan(&self, plan: Vec<PlannedRequest>) {
        self.state.report.lock().plan = plan;
    }

    pub fn put_value(&mut self, tag: usize, words: &[u64], quality: Quality, time: i64) {
        self.device.tags[tag].put_value(&mut self.patch, words, quality, time);
        self.clear_trouble(tag);
    }

    fn clear_trouble(&mut self, tag: usize) {
        if std::mem::take(&mut self.troubled[tag]) {
            self.state.report.lock().troubles.remove(&tag);
            tracing::info!(tag = self.tag_name(tag), "the tag works again");
        }
    }

    /// For trouble with this tag alone. Only its beginning is logged.
    pub fn put_failure(&mut self, tag: usize, quality: Quality, why: &str) {
        self.put_quality(tag, quality);
        let message = format!("{} at {}: {why}", self.tag_name(tag), self.tag(tag).at);
        if !std::mem::replace(&mut self.troubled[tag], true) {
            tracing::warn!(tag = self.tag_name(tag), at = %self.tag(tag).at, why, "the tag is bad");
        }
        let mut report = self.state.report.lock();
        report.troubles.insert(tag, why.to_owned());
        report.last_error = Some((message, wall_clock()));
    }

    /// For trouble that is told once for many tags.
    pub fn put_quality(&mut self, tag: usize, quality: Quality) {
        self.device.tags[tag].put_failure(&mut self.patch, quality, wall_clock());
    }

    pub fn count_request(&mut self, latency: Option<Duration>) {
        let (status, mut report) = (self.device.status, self.state.report.lock());
        report.requests += 1;
        self.metrics.requests.inc();
        self.patch.set(status.requests, &[(report.requests as u32).to_word()]);
        if let Some(latency) = latency {
            self.metrics.latency.observe(latency.as_secs_f64());
            self.patch.set(status.latency, &[Time::from_duration(latency).to_word()]);
        }
    }

    pub fn count_error(&mut self, kind: &str, why: &str) {
        let (status, mut report) = (self.device.status, self.state.report.lock());
        report.errors += 1;
        report.last_error = Some((why.to_owned(), wall_clock()));
        self.metrics.count_error(kind);
        self.patch.set(status.errors, &[(report.errors as u32).to_word()]);
    }

    /// Says whether that is news to this driver.
    fn set_online(&mut self, online: bool, why: &str) -> bool {
        if self.online.replace(online) == Some(online) {
            return false;
        }
        self.handle.outputs().with(|ledger, now| ledger.set_online(self.account, online, now));
        self.patch.set(self.device.status.online, &[online.into()]);
        self.patch.set(self.device.status.is_known, &[true.into()]);
        let (device, address) = (&self.device.name, self.device.link.address());
        match (self.state.report.lock().online.replace(online) == Some(online) || self.is_retired(), online) {
            (true, _) => {}
            (false, true) => tracing::info!(device, address, "the device is online"),
            (false, false) => tracing::warn!(device, address, why, "the device is offline"),
        }
        true
    }

    pub fn came_online(&mut self) {
        let was_offline = self.online == Some(false);
        if self.set_online(true, "") && was_offline {
            self.put_all(|tag| tag.output.is_none() && tag.poll.is_none(), Reason::WriteOnly);
        }
    }

    pub fn went_offline(&mut self, why: &str) {
        if self.set_online(false, why) {
            self.put_all(|tag| tag.output.is_none(), Reason::Offline);
            self.set_tried();
        }
    }

    fn put_all(&mut self, is_chosen: impl Fn(&Tag) -> bool, reason: Reason) {
        let now = wall_clock();
        for tag in self.device.tags.iter().filter(|tag| is_chosen(tag)) {
            tag.put_failure(&mut self.patch, tag.quality(reason), now);
        }
    }

    /// Each of its tags has been read, or has failed to be, so the outputs that they feed need wait no longer.
    pub fn set_tried(&mut self) {
        if !std::mem::replace(&mut self.is_tried, true) {
            self.patch.set(self.device.status.is_tried, &[true.into()]);
        }
    }

    fn put_deliveries(&mut self) {
        let mut troubles = Vec::new();
        let (device, patch, troubled) = (&self.device, &mut self.patch, &self.troubled);
        let put = |Delivery { tag: index, confirmed, fault }: Delivery| {
            let tag = &device.tags[index];
            let quality = fault.map_or(Quality::GOOD, |(reason, _)| tag.quality(reason));
            tag.output.iter().for_each(|output| output.put_delivery(patch, confirmed, quality));
            let why = fault.and_then(|(_, why)| why);
            if why.is_some() || (fault.is_none() && troubled[index]) {
                troubles.push((index, why.map(|why| (quality, why.to_owned()))));
            }
        };
        self.handle.outputs().with(|ledger, _| ledger.take_news(self.account, put));
        for (tag, trouble) in troubles {
            match trouble {
                Some((quality, why)) => self.put_failure(tag, quality, &why),
                None => self.clear_trouble(tag),
            }
        }
    }

    /// Hands the scan thread all that has been put. With `publish`, clients see it once this returns.
    pub async fn flush(&mut self, publish: bool) {
        if self.has_outputs {
            self.put_deliveries();
        }
        let patch = self.patch.take();
        if !patch.is_empty() && !self.is_retired() {
            self.handle.patch(&self.plant, patch, publish).await;
        }
    }

    /// Shows clients what a tag has after one of them wrote it, even if a reload has come in between.
    pub async fn publish_written(&mut self, tag: usize, words: &[u64], quality: Quality, time: i64) {
        self.put_value(tag, words, quality, time);
        self.flush(false).await;
        loop {
            let plant = self.handle.plant();
            let place = plant.variables.find(&self.tag_name(tag)).and_then(|id| plant.tag_of(id));
            let Some((device, index)) = place.map(|(device, index)| (&plant.devices[device], index)) else { return };
            let same = &device.tags[index];
            if !device.is_same(&self.device) || !same.reads_as(self.tag(tag)) {
                return;
            }
            let mut patch = Patch::default();
            same.put_value(&mut patch, words, quality.caused_by(same.part.slot), time);
            if self.handle.patch(&plant, patch, true).await {
                return;
            }
        }
    }

    /// After a client's write with an unknown result, which no read will clear up. A bit is spared, since its
    /// neighbours' writes keep only the bits that are good.
    pub async fn doubt_if_unread(&mut self, tag: usize) {
        if self.tag(tag).poll.is_none() && self.tag(tag).field().is_none() {
            self.put_quality(tag, self.tag(tag).quality(Reason::Offline));
            self.flush(true).await;
        }
    }

    /// Resolves when a safe value is due on its link, under whichever plant runs by then.
    pub fn safe_value_is_due(&self) -> impl Future<Output = ()> + use<> {
        let (handle, link) = (self.handle.clone(), self.device.link.clone());
        async move {
            let is_due = |ledger: &mut Ledger, now| {
                let mut ours = ledger.devices().filter(|(_, device, _)| device.link == link);
                ours.any(|(id, ..)| ledger.due(id).safe.is_some_and(|due| due <= now))
            };
            while !handle.outputs().with(is_due) {
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
        }
    }

    pub fn due(&self) -> Due<Instant> {
        let outputs = self.handle.outputs();
        let due = if self.has_outputs { outputs.with(|ledger, _| ledger.due(self.account)) } else { Due::default() };
        let instant = |time: Option<Time>| time.map(|time| outputs.instant(time));
        Due { safe: instant(due.safe), live: instant(due.live), read_back: instant(due.read_back) }
    }

    /// How many of its outputs have yet to get their values.
    pub fn owed(&self) -> usize {
        self.handle.outputs().with(|ledger, _| ledger.owed(self.account))
    }

    /// How long a request may take. In a shutdown the time that is left is shared among the `owed` outputs of the
    /// link, so that one that gets no answer does not take it all; but not so thinly that the `usual` answer is missed.
    pub fn patience(&self, owed: usize, usual: Duration) -> Duration {
        let timeout = self.device.settings.timeout.to_duration();
        let left = self.handle.outputs().with(|ledger, now| Some(ledger.deadline()?.since(now).to_duration()));
        left.map_or(timeout, |left| (left / owed.max(1) as u32).max(LEAST_PATIENCE).max(usual * 2).min(timeout))
    }

    /// The next request's writes, of which an OPC UA server takes `most_nodes`.
    pub fn take_writes(&self, most_nodes: usize) -> Option<Writes> {
        let request = self.handle.outputs().with(|ledger, now| ledger.take(self.account, most_nodes, now))?;
        Some(Writes { handle: self.handle.clone(), request: Some(request) })
    }

    pub fn handle(&self) -> &Handle {
        &self.handle
    }

    pub fn hung_up(&self) {
        self.handle.outputs().with(|ledger, _| ledger.hung_up(self.account));
    }

    /// The outputs to read back, by address.
    pub fn take_read_back(&self) -> Vec<Target> {
        self.handle.outputs().with(|ledger, now| ledger.take_read_back(self.account, now))
    }

    pub fn read_back(&self, target: &Target, raw: Option<&[u64]>) {
        self.handle.outputs().with(|ledger, now| ledger.read_back(target, raw, now));
    }

    /// The mask and the values of the bits of one register that are known without reading it: outputs, and
    /// write-only tags that clients have set.
    pub fn bits_to_keep(&self, address: Address, can_be_read: bool) -> (u16, u16) {
        let station = self.device.station();
        let (mut mask, mut values) =
            self.handle.outputs().with(|ledger, _| ledger.bits_to_keep(&station, address, can_be_read));
        let image = self.handle.image();
        let devices = image.plant.devices.iter().filter(|device| !can_be_read && device.station() == station);
        for tag in devices.flat_map(|device| &device.tags).filter(|tag| tag.output.is_none()) {
            if let Some(((Address { table, index, .. }, _), field)) = tag.registers().zip(tag.field())
                && (table, index) == (address.table, address.index)
                && image.memory.quality(tag.part.slot).is_good()
                && let Some(value) = tag.device_value(image.true_words(tag.part.slot, 1))
            {
                mask |= field.mask();
                values = values & !field.mask() | field.with(value.raw[0] as u16);
            }
        }
        (mask, values)
    }

    pub fn is_for(&self, request: &DeviceWrite) -> bool {
        self.index == Some(request.device) && Arc::ptr_eq(&request.plant, &self.plant)
    }

    /// The tag's whole value with a client's write in it, if the write may still be sent.
    pub fn admit(&self, request: &DeviceWrite) -> Result<Vec<u64>, WriteError> {
        let (image, write) = (self.handle.image(), &request.write);
        if !self.is_for(request) || !Arc::ptr_eq(&image.plant, &self.plant) {
            return Err(WriteError::Busy);
        }
        if Instant::now() > request.deadline || request.is_abandoned() {
            return Err(self.unanswered("it was busy for too long, so the write was not sent"));
        }
        if write.expected.as_ref().is_some_and(|expected| image.snapshot().read(&write.part).words != expected) {
            return Err(WriteError::Changed);
        }
        let current = image.snapshot().read(&self.tag(request.tag).part);
        if current.is_forced {
            return Err(WriteError::Forced(self.tag_name(request.tag)));
        }
        if current.words.len() != write.words.len() && !current.quality.is_good() {
            return Err(self.unanswered("the rest of the array is not known"));
        }
        let mut words = current.words.to_vec();
        words[(write.part.slot - self.tag(request.tag).part.slot) as usize..][..write.words.len()]
            .copy_from_slice(&write.words);
        Ok(words)
    }

    pub fn unanswered(&self, why: &str) -> WriteError {
        WriteError::Unanswered(self.device.name.clone(), why.to_owned())
    }
}
