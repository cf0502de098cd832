//! Keeps an upstream server's tags up to date. Each is polled until a subscription has told of it, and again as soon
//! as that subscription is in doubt.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use ::opcua::types::{AttributeId, DataValue};
use tokio::sync::{Mutex, mpsc, oneshot};
use tokio::time::{Instant, sleep_until};

use super::connection::{Connection, Fault};
use super::quarantine::Quarantine;
use super::subscriptions::{Event, Item, Subscriptions, UNKNOWN};
use super::values;
use crate::plant::Device;
use crate::runtime::{Driver, PlannedRequest, wall_clock};
use crate::value::{Reason, Type};

/// The fastest that a node which the server does not have is asked for.
const UNKNOWN_POLL: Duration = Duration::from_secs(1);
/// A node that gets no answer waits this many timeouts, since its read holds up the others.
const TIMEOUTS_TO_WAIT: u32 = 5;
const SUBSCRIBE_PAUSES: std::ops::Range<Duration> = Duration::from_secs(2)..Duration::from_secs(60);
/// After this long with no trouble, the next is met at once again.
const CALM: Duration = Duration::from_secs(300);

/// A client has written this tag, and waits until it shows what the server has made of that.
pub struct Written {
    pub tag: usize,
    pub shown: oneshot::Sender<()>,
}

pub struct Inputs<'a> {
    connection: &'a Connection,
    driver: &'a Mutex<Driver>,
    device: Arc<Device>,
    quarantine: &'a Quarantine,
    /// A read's index is its item's handle.
    reads: Vec<Read>,
    subscriptions: Subscriptions<'a>,
    /// No read is due before this.
    poll_at: Option<Instant>,
    subscribe_at: Option<Instant>,
    subscribe_pause: Duration,
    troubled_at: Option<Instant>,
}

/// A tag, or those that `read_with` keeps together, which are always polled.
struct Read {
    tags: Vec<usize>,
    period: Duration,
    /// `None` while a subscription tells of it.
    due: Option<Instant>,
    has_item: bool,
    is_unknown: bool,
    /// It was in a request that got no answer.
    goes_alone: bool,
    /// Until then a notification may be from before a client's write, and only has it read.
    doubts_until: Option<Instant>,
}

/// The connection has been lost.
struct Lost;

impl<'a> Inputs<'a> {
    pub fn new(
        connection: &'a Connection,
        driver: &'a Mutex<Driver>,
        device: Arc<Device>,
        quarantine: &'a Quarantine,
    ) -> Self {
        let (now, mut reads) = (Instant::now(), BTreeMap::<usize, Read>::new());
        for (index, tag) in device.tags.iter().enumerate() {
            let Some(period) = tag.period().map(|period| period.to_duration()) else { continue };
            let empty = Read {
                tags: Vec::new(),
                period,
                due: Some(now),
                has_item: false,
                is_unknown: false,
                goes_alone: false,
                doubts_until: None,
            };
            reads.entry(tag.read_with.unwrap_or(index)).or_insert(empty).tags.push(index);
        }
        let reads: Vec<Read> = reads.into_values().collect();
        let interval = reads.iter().map(|read| read.period).min().unwrap_or(UNKNOWN_POLL);
        Self {
            connection,
            driver,
            device,
            quarantine,
            reads,
            subscriptions: Subscriptions::new(connection, interval),
            poll_at: Some(now),
            subscribe_at: Some(now),
            subscribe_pause: Duration::ZERO,
            troubled_at: None,
        }
    }

    /// Returns when the connection is lost.
    pub async fn run(mut self, written: &mut mpsc::Receiver<Written>) {
        if self.quarantine.take_search() && self.search().await.is_err() {
            return;
        }
        // In this order, so that no change falls between the two.
        self.subscribe().await;
        (0..self.reads.len()).for_each(|read| self.poll_by(read, Instant::now()));
        if self.poll().await.is_err() {
            return;
        }
        (0..self.reads.len()).for_each(|read| self.await_notification(read));
        self.driver.lock().await.set_tried();
        while self.step(written).await.is_ok() {}
    }

    async fn step(&mut self, written: &mut mpsc::Receiver<Written>) -> Result<(), Lost> {
        self.driver.lock().await.flush(false).await;
        let wake = self.poll_at.into_iter().chain(self.subscribe_at).min().unwrap_or(Instant::now() + CALM);
        let event = tokio::select! {
            biased;
            () = self.connection.lost() => return Err(Lost),
            event = self.subscriptions.next() => Some(event),
            Some(written) = written.recv() => self.read_back(written).await.map(|()| None)?,
            () = sleep_until(wake) => None,
        };
        for event in event.into_iter().chain(self.subscriptions.find_silent()).collect::<Vec<_>>() {
            self.receive(event).await;
        }
        if let Ok(written) = written.try_recv() {
            self.read_back(written).await?;
        }
        if self.poll_at.is_some_and(|at| at <= Instant::now()) {
            self.poll().await?;
        }
        if self.subscribe_at.is_some_and(|at| at <= Instant::now()) {
            self.driver.lock().await.flush(false).await;
            self.subscribe().await;
        }
        Ok(())
    }

    /// Text is likeliest to be what cannot be decoded.
    async fn search(&mut self) -> Result<(), Lost> {
        let mut tags: Vec<_> =
            self.device.tags.iter().filter(|tag| tag.period().is_some() && !self.quarantine.holds(&tag.at)).collect();
        tags.sort_by_key(|tag| !matches!(tag.part.ty.innermost(), Type::String(_)));
        for tag in tags {
            self.quarantine.suspect(Some(&tag.at));
            let node = [self.connection.node(tag)];
            if self.connection.read(&node, AttributeId::Value, self.connection.patience).await == Err(Fault::Lost) {
                return Err(Lost);
            }
        }
        self.quarantine.suspect(None);
        Ok(())
    }

    fn is_quarantined(&self, read: &Read) -> bool {
        read.tags.iter().any(|tag| self.quarantine.holds(&self.device.tags[*tag].at))
    }

    fn poll_by(&mut self, read: usize, time: Instant) {
        self.reads[read].due = Some(self.reads[read].due.map_or(time, |due| due.min(time)));
        self.poll_at = Some(self.poll_at.map_or(time, |at| at.min(time)));
    }

    async fn poll(&mut self) -> Result<(), Lost> {
        let (now, mut batches, mut shared) = (Instant::now(), Vec::new(), (Vec::new(), 0));
        for index in 0..self.reads.len() {
            let read = &mut self.reads[index];
            let Some(due) = read.due.filter(|due| *due <= now) else { continue };
            read.due = Some(Some(due + read.period).filter(|due| *due > now).unwrap_or(now + read.period));
            let read = &self.reads[index];
            if self.is_quarantined(read) {
                self.fail(&[index], Reason::NoValue, "the server's value cannot be decoded; text must be UTF-8").await;
            } else if read.goes_alone {
                batches.push(vec![index]);
            } else {
                if shared.1 > 0 && shared.1 + read.tags.len() > self.connection.limits.read {
                    batches.push(std::mem::take(&mut shared).0);
                }
                shared.0.push(index);
                shared.1 += read.tags.len();
            }
        }
        batches.extend(Some(shared.0).filter(|batch| !batch.is_empty()));
        while let Some(mut batch) = batches.pop() {
            match self.read(&batch).await {
                Ok(()) => {}
                Err(Fault::Lost) => return Err(Lost),
                Err(Fault::Status(_)) if batch.len() > 1 => batches.extend([batch.split_off(batch.len() / 2), batch]),
                Err(fault) => self.note_failure(&batch, fault).await,
            }
        }
        self.poll_at = self.reads.iter().filter_map(|read| read.due).min();
        Ok(())
    }

    async fn note_failure(&mut self, batch: &[usize], fault: Fault) {
        let (why, is_timeout) = (self.connection.describe(fault), fault == Fault::Timeout);
        self.driver.lock().await.count_error(if is_timeout { "timeout" } else { "exception" }, &why);
        self.fail(batch, if is_timeout { Reason::Offline } else { Reason::Refused }, &why).await;
        for &index in batch {
            let read = &mut self.reads[index];
            let pause = if is_timeout && batch.len() == 1 {
                self.connection.patience * TIMEOUTS_TO_WAIT
            } else {
                Duration::ZERO
            };
            let due = Instant::now() + pause.max(read.period);
            (read.goes_alone, read.due) = (true, None);
            self.poll_by(index, due);
        }
    }

    async fn fail(&self, batch: &[usize], reason: Reason, why: &str) {
        let mut driver = self.driver.lock().await;
        for &tag in batch.iter().flat_map(|read| &self.reads[*read].tags) {
            driver.put_failure(tag, self.device.tags[tag].quality(reason), why);
        }
        driver.flush(false).await;
    }

    async fn fetch(&self, batch: &[usize]) -> Result<Vec<DataValue>, Fault> {
        let tags = batch.iter().flat_map(|read| &self.reads[*read].tags);
        let nodes: Vec<_> = tags.map(|tag| self.connection.node(&self.device.tags[*tag])).collect();
        let start = Instant::now();
        let values = self.connection.read_at_once(&nodes, AttributeId::Value, self.connection.patience).await;
        self.driver.lock().await.count_request(values.is_ok().then(|| start.elapsed()));
        values
    }

    async fn read(&mut self, batch: &[usize]) -> Result<(), Fault> {
        let values = self.fetch(batch).await?;
        let (mut driver, mut rest, now) = (self.driver.lock().await, &values[..], Instant::now());
        for &index in batch {
            let read = &mut self.reads[index];
            let own = rest.split_off(..read.tags.len()).unwrap_or_default();
            read.tags.iter().zip(own).for_each(|(tag, value)| put(&mut driver, *tag, value));
            let is_unknown = own.iter().all(|value| UNKNOWN.contains(&value.status()));
            if is_unknown {
                read.due = read.due.map(|due| due.max(now + UNKNOWN_POLL));
            } else if read.is_unknown {
                self.subscribe_at = Some(now);
            }
            (read.is_unknown, read.goes_alone) = (is_unknown, false);
        }
        driver.flush(false).await;
        Ok(())
    }

    /// Read, not assumed: a server that clamps the value to what it had sends no notification.
    async fn read_back(&mut self, Written { tag, shown }: Written) -> Result<(), Lost> {
        let found = self.reads.iter().position(|read| read.tags.contains(&tag));
        let Some(index) = found.filter(|index| !self.is_quarantined(&self.reads[*index])) else { return Ok(()) };
        let values = match self.fetch(&[index]).await {
            Ok(values) => values,
            Err(Fault::Lost) => return Err(Lost),
            Err(_) => return Ok(()),
        };
        let (mut driver, read) = (self.driver.lock().await, &mut self.reads[index]);
        read.doubts_until = Some(Instant::now() + read.period * 2 + UNKNOWN_POLL);
        read.tags.iter().zip(&values).for_each(|(tag, value)| put(&mut driver, *tag, value));
        match read
            .tags
            .iter()
            .position(|other| *other == tag)
            .map(|at| (values::decode(&self.device.tags[tag], &values[at]), at))
        {
            Some((Ok((words, quality)), at)) => {
                driver.publish_written(tag, &words, quality, time_of(&values[at])).await
            }
            _ => driver.flush(true).await,
        }
        _ = shown.send(());
        Ok(())
    }

    async fn receive(&mut self, event: Event) {
        let now = Instant::now();
        match event {
            Event::Values { values, missed } => {
                let mut again = missed;
                let mut driver = self.driver.lock().await;
                for (handle, value) in values {
                    let Some(read) = self.reads.get_mut(handle).filter(|read| read.has_item) else { continue };
                    match read.doubts_until {
                        Some(until) if now < until => again.push(handle),
                        _ => put(&mut driver, read.tags[0], &value),
                    }
                    read.due = None;
                }
                drop(driver);
                again.sort_unstable();
                again.dedup();
                self.read_once(&again).await;
            }
            Event::Ended { items, why } => {
                tracing::warn!(
                    device = self.device.name,
                    tags = items.len(),
                    why,
                    "a subscription is lost, so its tags are read again"
                );
                let mut driver = self.driver.lock().await;
                driver.count_error("connection", &format!("a subscription is lost: {why}"));
                for &index in &items {
                    let read = &mut self.reads[index];
                    read.has_item = false;
                    // One that was still being polled is not stale.
                    if read.due.is_none() {
                        driver.put_quality(read.tags[0], self.device.tags[read.tags[0]].quality(Reason::Offline));
                    }
                }
                driver.flush(true).await;
                drop(driver);
                items.into_iter().for_each(|index| self.poll_by(index, now));
                self.subscribe_later();
                self.show_plan().await;
            }
        }
    }

    /// For reads that a subscription goes on telling of. Those that fail are polled until it next does.
    async fn read_once(&mut self, reads: &[usize]) {
        for batch in reads.chunks(self.connection.limits.read) {
            match self.read(batch).await {
                Ok(()) => batch.iter().for_each(|index| self.reads[*index].due = None),
                Err(_) => batch.iter().for_each(|index| self.poll_by(*index, Instant::now())),
            }
        }
    }

    /// Gives an item's first notification time to come before it is polled.
    fn await_notification(&mut self, index: usize) {
        let read = &mut self.reads[index];
        if read.has_item && !read.goes_alone {
            let due = Instant::now() + read.period + UNKNOWN_POLL;
            read.due = None;
            self.poll_by(index, due);
        }
    }

    fn subscribe_later(&mut self) {
        let now = Instant::now();
        if self.troubled_at.replace(now).is_none_or(|last| now - last > CALM) {
            self.subscribe_pause = Duration::ZERO;
        }
        self.subscribe_at = Some(now + self.subscribe_pause);
        self.subscribe_pause = (self.subscribe_pause * 2).clamp(SUBSCRIBE_PAUSES.start, SUBSCRIBE_PAUSES.end);
    }

    async fn subscribe(&mut self) {
        self.subscriptions.tidy().await;
        let mut is_any_left = false;
        let mut items = Vec::new();
        for (handle, read) in self.reads.iter().enumerate().filter(|(_, read)| !read.has_item && !read.is_unknown) {
            let tag = &self.device.tags[read.tags[0]];
            if self.is_quarantined(read) {
                is_any_left = true;
            } else if read.tags.len() == 1 {
                items.push(Item { handle, node: self.connection.node(tag), period: read.period });
            }
        }
        let (taken, trouble) = self.subscriptions.monitor(&items).await;
        for &index in &taken {
            self.reads[index].has_item = true;
            self.await_notification(index);
        }
        if let Some(fault) = trouble.filter(|fault| *fault != Fault::Lost && self.troubled_at.is_none()) {
            let (tags, why) = (items.len() - taken.len(), self.connection.describe(fault));
            tracing::warn!(device = self.device.name, tags, why, "these cannot be subscribed to, so they are polled");
        }
        self.subscribe_at = None;
        if is_any_left || trouble.is_some() {
            self.subscribe_later();
        }
        self.show_plan().await;
    }

    async fn show_plan(&self) {
        let mut driver = self.driver.lock().await;
        let request = |at: &str, reads: &[usize]| {
            let tags: Vec<String> = reads
                .iter()
                .flat_map(|read| &self.reads[*read].tags)
                .map(|tag| driver.tag_name(*tag).to_owned())
                .collect();
            let period = reads.iter().map(|read| self.reads[*read].period).min()?;
            Some(PlannedRequest { at: at.into(), count: tags.len(), poll_ms: period.as_secs_f64() * 1e3, tags })
        };
        let polled: Vec<usize> = (0..self.reads.len()).filter(|read| !self.reads[*read].has_item).collect();
        let subscribed = self.subscriptions.open.iter().filter_map(|open| request("subscription", &open.items));
        driver.set_plan(subscribed.chain(request("read", &polled)).collect());
        driver.flush(false).await;
    }
}

fn time_of(value: &DataValue) -> i64 {
    let time = value.source_timestamp.or(value.server_timestamp);
    time.and_then(|time| time.as_chrono().timestamp_nanos_opt()).unwrap_or_else(wall_clock)
}

fn put(driver: &mut Driver, tag: usize, value: &DataValue) {
    match values::decode(driver.tag(tag), value) {
        Ok((words, quality)) => driver.put_value(tag, &words, quality, time_of(value)),
        Err((quality, why)) => driver.put_failure(tag, quality, &why),
    }
}
