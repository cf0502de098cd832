//! What every protocol's driver does alike: report tags and status, and keep outputs up to date.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::Instant;

use super::devices::{DeviceState, DeviceWrite, PlannedRequest};
use super::metrics::DeviceMetrics;
use super::{Handle, WriteError, wall_clock};
use crate::engine::Patch;
use crate::plant::{Device, Plant, Tag};
use crate::value::{Quality, Reason, Time, Word};

/// How soon an output that the device refused is offered again.
const REFUSED_RETRY: Duration = Duration::from_secs(2);

/// One device of one plant.
pub struct Driver {
    handle: Handle,
    pub plant: Arc<Plant>,
    pub index: usize,
    state: Arc<DeviceState>,
    metrics: DeviceMetrics,
    patch: Patch,
    online: Option<bool>,
    /// For each tag, whether its report has a trouble.
    troubled: Vec<bool>,
    outputs: Vec<OutputState>,
    next_output: usize,
}

struct OutputState {
    tag: usize,
    /// What was last sent, and when to send it again.
    sent: Option<(Vec<u64>, Option<Instant>)>,
}

/// The wait before a device that has failed `failures` times in a row is tried again. It keeps the
/// `cost` of trying to a small share of a line that others use too.
pub fn back_off(failures: u32, cost: Duration) -> Duration {
    (Duration::from_millis(125) * (1 << failures.min(12)))
        .clamp(cost, (cost * 10).max(Duration::from_secs(2)))
        .min(Duration::from_secs(30))
}

impl Driver {
    pub fn new(handle: &Handle, plant: &Arc<Plant>, index: usize, writes: &mpsc::Sender<DeviceWrite>) -> Self {
        let device = &plant.devices[index];
        let outputs = device.tags.iter().enumerate().filter(|(_, tag)| tag.output.is_some());
        Self {
            state: handle.devices().register(plant, &device.name, writes.clone()),
            metrics: handle.metrics().device(&device.name),
            troubled: vec![false; device.tags.len()],
            outputs: outputs.map(|(tag, _)| OutputState { tag, sent: None }).collect(),
            handle: handle.clone(),
            plant: plant.clone(),
            index,
            patch: Patch::default(),
            online: None,
            next_output: 0,
        }
    }

    pub fn device(&self) -> &Device {
        &self.plant.devices[self.index]
    }

    pub fn tag(&self, tag: usize) -> &Tag {
        &self.device().tags[tag]
    }

    pub fn tag_name(&self, tag: usize) -> &str {
        self.plant.variables.name(self.tag(tag).part.id)
    }

    pub fn is_online(&self) -> bool {
        self.online == Some(true)
    }

    pub fn set_plan(&self, plan: Vec<PlannedRequest>) {
        self.state.report.lock().plan = plan;
    }

    pub fn put_value(&mut self, tag: usize, words: &[u64], quality: Quality, time: i64) {
        self.plant.devices[self.index].tags[tag].put_value(&mut self.patch, words, quality, time);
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
        self.plant.devices[self.index].tags[tag].put_failure(&mut self.patch, quality, wall_clock());
        let message = format!("{} at {}: {why}", self.tag_name(tag), self.tag(tag).at);
        if !std::mem::replace(&mut self.troubled[tag], true) {
            tracing::warn!(tag = self.tag_name(tag), at = %self.tag(tag).at, why, "the tag is bad");
        }
        let mut report = self.state.report.lock();
        report.troubles.insert(tag, why.to_owned());
        report.last_error = Some((message, wall_clock()));
    }

    pub fn count_request(&mut self, latency: Option<Duration>) {
        let (status, mut report) = (self.device().status, self.state.report.lock());
        report.requests += 1;
        self.metrics.requests.inc();
        self.patch.set(status.requests, &[(report.requests as u32).to_word()]);
        if let Some(latency) = latency {
            self.metrics.latency.observe(latency.as_secs_f64());
            self.patch.set(status.latency, &[Time::from_duration(latency).to_word()]);
        }
    }

    pub fn count_error(&mut self, kind: &str, why: &str) {
        let (status, mut report) = (self.device().status, self.state.report.lock());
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
        self.patch.set(self.plant.devices[self.index].status.online, &[online.into()]);
        let (device, address) = (&self.device().name, self.device().link.address());
        match (self.state.report.lock().online.replace(online) == Some(online), online) {
            (true, _) => {}
            (false, true) => tracing::info!(device, address, "the device is online"),
            (false, false) => tracing::warn!(device, address, why, "the device is offline"),
        }
        true
    }

    pub fn came_online(&mut self) {
        if self.set_online(true, "") {
            self.forget_outputs();
        }
    }

    pub fn went_offline(&mut self, why: &str) {
        if self.set_online(false, why) {
            let now = wall_clock();
            self.plant.devices[self.index]
                .tags
                .iter()
                .for_each(|tag| tag.put_failure(&mut self.patch, tag.quality(Reason::Offline), now));
        }
    }

    /// Hands the scan thread all that has been put. With `publish`, clients see it once this returns.
    pub async fn flush(&mut self, publish: bool) {
        if !self.patch.is_empty() {
            self.handle.patch(&self.plant, std::mem::take(&mut self.patch), publish).await;
        }
    }

    /// The device may have forgotten its outputs.
    pub fn forget_outputs(&mut self) {
        self.outputs.iter_mut().for_each(|output| output.sent = None);
    }

    /// How long it may be until [`Driver::due_output`] is asked again.
    pub fn output_interval(&self) -> Option<Duration> {
        (!self.outputs.is_empty() && self.is_online()).then(|| self.plant.look_interval())
    }

    /// An output to write, and its value. They take turns, so one that always changes hides no other.
    pub fn due_output(&mut self) -> Option<(usize, Vec<u64>)> {
        if self.outputs.is_empty() || !self.is_online() {
            return None;
        }
        let (image, now, count) = (self.handle.image(), Instant::now(), self.outputs.len());
        if !Arc::ptr_eq(&image.plant, &self.plant) {
            return None;
        }
        for _ in 0..count {
            let output = &mut self.outputs[self.next_output];
            self.next_output = (self.next_output + 1) % count;
            match (self.plant.devices[self.index].tags[output.tag].wanted(image.snapshot()), &output.sent) {
                (None, _) => output.sent = None,
                (Some(words), Some((sent, again))) if words == sent && again.is_none_or(|again| now < again) => {}
                (Some(words), _) => return Some((output.tag, words.to_vec())),
            }
        }
        None
    }

    /// Notes how the write of an output went. The error is why the device does not have the value.
    pub fn output_sent(&mut self, tag: usize, words: Vec<u64>, result: Result<(), (Reason, String)>) {
        let Some(output) = self.plant.devices[self.index].tags[tag].output.clone() else { return };
        let again = if result.is_ok() { output.rewrite.map(Time::to_duration) } else { Some(REFUSED_RETRY) };
        if let Ok(position) = self.outputs.binary_search_by_key(&tag, |output| output.tag) {
            self.outputs[position].sent = Some((words, again.map(|again| Instant::now() + again)));
        }
        match result {
            Ok(()) => {
                self.patch.set_quality(output.delivery, 1, Quality::GOOD);
                self.clear_trouble(tag);
            }
            Err((reason, why)) => self.put_failure(tag, self.tag(tag).quality(reason), &why),
        }
    }

    /// The safe values of the outputs that `successor` no longer drives.
    pub fn abandoned_outputs(&self, successor: Option<&Plant>) -> Vec<(usize, Vec<u64>)> {
        let goes_on = |tag: &Tag| {
            successor.is_some_and(|plant| plant.devices.iter().any(|device| device.has_alike(self.device(), tag)))
        };
        let safe = |output: &OutputState| {
            let tag = self.tag(output.tag);
            Some((output.tag, tag.output.as_ref()?.safe.clone().filter(|_| !goes_on(tag))?))
        };
        self.outputs.iter().filter_map(safe).collect()
    }

    /// The tag's whole value with a client's write in it, if the write may still be sent.
    pub fn admit(&self, request: &DeviceWrite) -> Result<Vec<u64>, WriteError> {
        let (image, write) = (self.handle.image(), &request.write);
        if !Arc::ptr_eq(&request.plant, &self.plant) || !Arc::ptr_eq(&image.plant, &self.plant) {
            return Err(WriteError::Busy);
        }
        if Instant::now() > request.deadline || request.reply.is_closed() {
            return Err(self.unanswered("it was busy for too long, so the write was not sent"));
        }
        if write.expected.as_ref().is_some_and(|expected| image.snapshot().read(&write.part).words != expected) {
            return Err(WriteError::Changed);
        }
        let current = image.snapshot().read(&self.tag(request.tag).part);
        if current.is_forced {
            return Err(WriteError::Forced(self.tag_name(request.tag).to_owned()));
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
        WriteError::Unanswered(self.device().name.clone(), why.to_owned())
    }
}
