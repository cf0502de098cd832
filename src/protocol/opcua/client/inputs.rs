//! Keeps an upstream server's tags up to date. Each is polled until a subscription has told of it, and again as soon
//! as that subscription is in doubt.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use ::opcua::types::{AttributeId, DataValue, StatusCode};
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::sync::{Mutex, mpsc, oneshot};
use tokio::time::{Instant, sleep_until};

use super::connection::{Connection, Fault};
use super::polls::{Polls, Request};
use super::quarantine::Quarantine;
use super::subscriptions::{Event, Item, Subscriptions, UNKNOWN};
use super::values;
use crate::plant::Device;
use crate::runtime::{Driver, PlannedRequest, wall_clock};
use crate::value::{Reason, Type};

/// The fastest that a node which the server does not have is asked for.
const UNKNOWN_POLL: Duration = Duration::from_secs(1);
/// A node that gets no answer waits this many timeouts, since each try burdens the server.
const TIMEOUTS_TO_WAIT: u32 = 5;
const SUBSCRIBE_PAUSES: std::ops::Range<Duration> = Duration::from_secs(2)..Duration::from_secs(60);
/// Servers forget to tell of some changes, such as a node's deletion, so quiet items are read this often.
const AUDIT: Duration = Duration::from_secs(10);
/// After this long with no trouble, the next is met at once again.
const CALM: Duration = Duration::from_secs(300);

/// A client has written this tag, and waits until it shows what the server has made of that.
pub struct Written {
    pub tag: usize,
    pub shown: oneshot::Sender<()>,
}

type Answer = (Request, Option<Written>, Result<Vec<DataValue>, Fault>);

pub struct Inputs<'a> {
    connection: &'a Connection,
    driver: &'a Mutex<Driver>,
    device: Arc<Device>,
    quarantine: &'a Quarantine,
    /// A read's index is its item's handle.
    reads: Vec<Read>,
    /// How many of them have neither had a value nor failed.
    untried: usize,
    polls: Polls,
    answers: FuturesUnordered<std::pin::Pin<Box<dyn Future<Output = Answer> + Send + Sync + 'a>>>,
    /// Reads whose shared request got no answer, and when each goes bad unless it has had one of its own.
    reprieves: VecDeque<(Instant, usize)>,
    subscriptions: Subscriptions<'a>,
    audit_at: Instant,
    subscribe_at: Option<Instant>,
    subscribe_pause: Duration,
    troubled_at: Option<Instant>,
}

/// A tag, or those that `read_with` keeps together, which are always polled.
#[derive(Default)]
struct Read {
    tags: Vec<usize>,
    period: Duration,
    has_item: bool,
    /// What its item last told. It tells only of changes from that, so the node is polled while reads find another.
    notified: Option<DataValue>,
    /// Its item is believed, and any read of it is only an audit.
    is_told: bool,
    is_tried: bool,
    is_unknown: bool,
    is_reprieved: bool,
    /// Until then a notification may be from before a client's write, and only has it read.
    doubts_until: Option<Instant>,
}

impl Read {
    fn agrees_with(&self, found: &[DataValue]) -> bool {
        self.notified.as_ref().is_some_and(|told| told.value == found[0].value && told.status() == found[0].status())
    }
}

/// The connection has been lost.
struct Lost;

impl<'a> Inputs<'a> {
    pub fn new(
        connection: &'a Arc<Connection>,
        driver: &'a Mutex<Driver>,
        device: Arc<Device>,
        quarantine: &'a Quarantine,
    ) -> Self {
        let mut reads = BTreeMap::<usize, Read>::new();
        for (index, tag) in device.tags.iter().enumerate() {
            let Some(period) = tag.period().map(|period| period.to_duration()) else { continue };
            reads.entry(tag.read_with.unwrap_or(index)).or_insert(Read { period, ..Read::default() }).tags.push(index);
        }
        let reads: Vec<Read> = reads.into_values().collect();
        let interval = reads.iter().map(|read| read.period).min().unwrap_or(UNKNOWN_POLL);
        Self {
            connection,
            driver,
            device,
            quarantine,
            untried: reads.len(),
            polls: Polls::new(reads.iter().map(|read| read.tags.len())),
            reads,
            answers: FuturesUnordered::new(),
            reprieves: VecDeque::new(),
            subscriptions: Subscriptions::new(connection, interval),
            audit_at: Instant::now() + AUDIT,
            subscribe_at: None,
            subscribe_pause: Duration::ZERO,
            troubled_at: None,
        }
    }

    /// Returns when the connection is lost.
    pub async fn run(mut self, written: &mut mpsc::Receiver<Written>) {
        if self.quarantine.take_search() && self.search().await.is_err() {
            return;
        }
        // Before the first reads, so that no change falls between the two.
        self.subscribe().await;
        while self.step(written).await.is_ok() {}
    }

    async fn step(&mut self, written: &mut mpsc::Receiver<Written>) -> Result<(), Lost> {
        let now = Instant::now();
        if self.audit_at <= now {
            self.audit_at = now + AUDIT;
            for read in (0..self.reads.len()).filter(|read| self.reads[*read].is_told) {
                self.polls.set(read, Some(now));
            }
        }
        if let Some(reads) = self.polls.take_due(self.connection.limits.read) {
            self.poll(reads).await;
        }
        while let Some((_, read)) = self.reprieves.pop_front_if(|(until, _)| *until <= now) {
            if self.reads[read].is_reprieved {
                self.fail(read, Reason::Offline, &self.connection.describe(Fault::Timeout)).await;
            }
        }
        let mut driver = self.driver.lock().await;
        if self.untried == 0 {
            driver.set_tried();
        }
        driver.flush(false).await;
        drop(driver);
        // Nothing else is heard while it subscribes, so the reads that are under way come first, unless they hang.
        let subscribe_at = self.subscribe_at.map(|at| self.polls.free_at().min(at + self.connection.stall()).max(at));
        if subscribe_at.is_some_and(|at| at <= now) {
            self.subscribe().await;
            return Ok(());
        }
        let times = [self.polls.next_due(), subscribe_at, self.reprieves.front().map(|(until, _)| *until)];
        tokio::select! {
            () = self.connection.lost() => return Err(Lost),
            event = self.subscriptions.next() => self.receive(event).await,
            Some(answer) = self.answers.next() => self.take_answer(answer).await?,
            Some(written) = written.recv() => self.read_back(written),
            () = sleep_until(times.into_iter().flatten().fold(self.audit_at, Instant::min)) => {}
        }
        if let Some(event) = self.subscriptions.find_silent() {
            self.receive(event).await;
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
            if self.connection.read(&node, AttributeId::Value, self.connection.patience()).await == Err(Fault::Lost) {
                return Err(Lost);
            }
        }
        self.quarantine.suspect(None);
        Ok(())
    }

    fn is_quarantined(&self, read: &Read) -> bool {
        read.tags.iter().any(|tag| self.quarantine.holds(&self.device.tags[*tag].at))
    }

    async fn poll(&mut self, mut reads: Vec<usize>) {
        let now = Instant::now();
        for &read in &reads {
            let period = self.reads[read].period;
            let next = self.polls.due(read).map(|due| due + period).filter(|due| *due > now);
            self.polls.set(read, next.or(Some(now + period)));
        }
        for read in reads.extract_if(.., |read| self.is_quarantined(&self.reads[*read])).collect::<Vec<_>>() {
            self.fail(read, Reason::NoValue, "the server's value cannot be decoded; text must be UTF-8").await;
        }
        if !reads.is_empty() {
            self.ask(reads, None);
        }
    }

    fn ask(&mut self, reads: Vec<usize>, written: Option<Written>) {
        let (connection, tags) = (self.connection, reads.iter().flat_map(|read| &self.reads[*read].tags));
        let nodes: Vec<_> = tags.map(|tag| connection.node(&self.device.tags[*tag])).collect();
        let request = self.polls.ask(reads, connection.stall());
        self.answers.push(Box::pin(async move {
            (request, written, connection.read_at_once(&nodes, AttributeId::Value, connection.patience()).await)
        }));
    }

    /// Read, not assumed: a server that clamps the value to what it had sends no notification.
    fn read_back(&mut self, written: Written) {
        let found = self.reads.iter().position(|read| read.tags.contains(&written.tag));
        if let Some(index) = found.filter(|index| !self.is_quarantined(&self.reads[*index])) {
            self.reads[index].doubts_until = Some(Instant::now() + CALM);
            self.reads[index].is_told = false;
            self.polls.set(index, None);
            self.ask(vec![index], Some(written));
        }
    }

    fn note_tried(&mut self, read: usize) {
        let read = &mut self.reads[read];
        self.untried -= usize::from(!read.is_tried);
        (read.is_tried, read.is_reprieved) = (true, false);
    }

    async fn fail(&mut self, read: usize, reason: Reason, why: &str) {
        self.note_tried(read);
        let mut driver = self.driver.lock().await;
        self.reads[read]
            .tags
            .iter()
            .for_each(|tag| driver.put_failure(*tag, self.device.tags[*tag].quality(reason), why));
    }

    async fn take_answer(&mut self, (request, written, answer): Answer) -> Result<(), Lost> {
        let wanted = self.polls.end(&request);
        self.driver.lock().await.count_request(answer.is_ok().then(|| request.sent_at.elapsed()));
        match &answer {
            Err(Fault::Lost) => return Err(Lost),
            Err(fault) => self.note_failure(&request.reads, &wanted, *fault).await,
            Ok(values) => {
                let (mut driver, mut rest) = (self.driver.lock().await, &values[..]);
                for (&read, is_wanted) in request.reads.iter().zip(wanted) {
                    let own = rest.split_off(..self.reads[read].tags.len()).unwrap_or_default();
                    if is_wanted {
                        if !(self.reads[read].is_told && self.reads[read].agrees_with(own)) {
                            self.reads[read]
                                .tags
                                .iter()
                                .zip(own)
                                .for_each(|(tag, value)| put(&mut driver, *tag, value));
                        }
                        self.plan_next(read, own);
                    }
                }
            }
        }
        let Some(Written { tag, shown }) = written else { return Ok(()) };
        let (mut driver, read) = (self.driver.lock().await, &mut self.reads[request.reads[0]]);
        read.doubts_until = Some(Instant::now() + read.period * 2 + UNKNOWN_POLL);
        let found = answer.iter().flatten().zip(&read.tags).find(|(_, other)| **other == tag);
        match found.map(|(value, _)| (values::decode(&self.device.tags[tag], value), time_of(value))) {
            Some((Ok((words, quality)), time)) => driver.publish_written(tag, &words, quality, time).await,
            _ => driver.flush(true).await,
        }
        _ = shown.send(());
        Ok(())
    }

    fn plan_next(&mut self, index: usize, found: &[DataValue]) {
        let (read, now) = (&mut self.reads[index], Instant::now());
        let is_unknown = found.iter().all(|value| UNKNOWN.contains(&value.status()));
        if std::mem::replace(&mut read.is_unknown, is_unknown) && !is_unknown {
            self.subscribe_at = Some(now);
        }
        read.notified.take_if(|_| is_unknown);
        read.is_told = read.agrees_with(found);
        let due = self.polls.due(index).unwrap_or(now + read.period);
        let due = match read.is_told {
            _ if is_unknown => Some(due.max(now + UNKNOWN_POLL)),
            true => None,
            false if read.has_item && !read.is_tried => Some(due + UNKNOWN_POLL),
            false => Some(due),
        };
        self.polls.set(index, due);
        self.polls.set_alone(index, false);
        self.note_tried(index);
    }

    async fn note_failure(&mut self, reads: &[usize], wanted: &[bool], fault: Fault) {
        let (why, is_timeout, now) = (self.connection.describe(fault), fault == Fault::Timeout, Instant::now());
        if is_timeout || reads.len() == 1 {
            self.driver.lock().await.count_error(if is_timeout { "timeout" } else { "exception" }, &why);
        }
        for (&read, _) in reads.iter().zip(wanted).filter(|(_, is_wanted)| **is_wanted) {
            self.polls.set_alone(read, true);
            if self.reads[read].is_told {
                self.polls.set(read, None);
                continue;
            }
            if reads.len() > 1 {
                // Any one of them may be to blame.
                self.polls.set(read, Some(now));
                self.reads[read].is_reprieved = true;
                self.reprieves.push_back((now + self.connection.patience() / 2, read));
                continue;
            }
            let pause = if is_timeout { self.connection.patience() * TIMEOUTS_TO_WAIT } else { Duration::ZERO };
            self.polls.set(read, Some(now + pause.max(self.reads[read].period)));
            self.fail(read, if is_timeout { Reason::Offline } else { Reason::Refused }, &why).await;
        }
    }

    async fn receive(&mut self, event: Event) {
        let (mut driver, now) = (self.driver.lock().await, Instant::now());
        match event {
            Event::Values(values) => {
                for (handle, value) in values {
                    let Some(read) = self.reads.get_mut(handle).filter(|read| read.has_item) else { continue };
                    if read.notified.is_none() && value.status() == StatusCode::BadWaitingForInitialData {
                        continue;
                    }
                    let is_in_doubt = read.doubts_until.is_some_and(|until| now < until);
                    read.is_told = !is_in_doubt && !UNKNOWN.contains(&value.status());
                    if is_in_doubt {
                        self.polls.set(handle, Some(now));
                    } else {
                        put(&mut driver, read.tags[0], &value);
                        // A node that is made again may be another to the server.
                        self.polls.restart(handle, UNKNOWN.contains(&value.status()).then(|| now + UNKNOWN_POLL));
                        self.note_tried(handle);
                    }
                    self.reads[handle].notified = Some(value);
                }
            }
            Event::Ended { items, why, is_stale } => {
                let (device, tags) = (&self.device.name, items.len());
                tracing::warn!(device, tags, why, "a subscription is lost, so its tags are read again");
                driver.count_error("connection", &format!("a subscription is lost: {why}"));
                for index in items {
                    let read = &mut self.reads[index];
                    (read.has_item, read.notified) = (false, None);
                    // One that was still being polled is not stale.
                    if std::mem::take(&mut read.is_told) && is_stale {
                        driver.put_quality(read.tags[0], self.device.tags[read.tags[0]].quality(Reason::Offline));
                    }
                    self.polls.set(index, Some(now));
                }
                driver.flush(true).await;
                drop(driver);
                self.subscribe_later();
                self.show_plan().await;
            }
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
            let tags: Vec<String> =
                reads.iter().flat_map(|read| &self.reads[*read].tags).map(|tag| driver.tag_name(*tag)).collect();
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
