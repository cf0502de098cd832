//! Scans on absolute deadlines, and obeys commands in between.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use tokio::sync::oneshot;

use super::alarms::Batch;
use super::image::{Image, ImagePool};
use super::metrics::{Metrics, TaskMetrics};
use super::outputs::{Outputs, Watcher};
use super::readings::{Reading, Readings};
use super::recorder::Recorder;
use super::{MqttReport, Shared, Write, WriteError, wall_clock};
use crate::engine::Start;
use crate::limits;
use crate::plant::alarms::{Action, Remark};
use crate::plant::{Changes, Drive, Forced, Plant, RunState};
use crate::scheduler::{Logic, Swap};
use crate::store::Sample;
use crate::value::{MILLISECOND, SECOND, Time};

/// Commands taken between two looks at the clock, so that a flood of writes cannot hold up a scan.
const COMMANDS_AT_ONCE: usize = 64;
/// How long news from a device may wait for a scan to publish it.
const PUBLISH_WITHIN: Time = Time(100 * MILLISECOND);
/// How long the first scan waits for the devices to be tried.
const DEVICES_WAIT: Duration = Duration::from_secs(1);
const OUTPUTS_RETRY: Time = Time(MILLISECOND);
/// The calendar may be set while an alarm is shelved.
const SHELF_WAIT: Time = Time(10 * SECOND);
const HALTED_WAIT: Time = Time(3600 * SECOND);

type Reply = oneshot::Sender<Result<(), WriteError>>;

pub enum Command {
    Write {
        writes: Vec<Write>,
        by: Arc<Remark>,
        reply: Reply,
    },
    OnAlarm {
        name: String,
        action: Action,
        by: Arc<Remark>,
        reply: Reply,
    },
    TakeReadings,
    /// Of this plant's readings so far.
    Publish(Arc<Plant>, Reply),
    AwaitFirstScan(Reply),
    Force(Box<Forced>, Reply),
    Release(String, Reply),
    /// The old plant comes back, to be saved and freed elsewhere.
    Swap(Box<Swap>, oneshot::Sender<Result<(Box<Swap>, Changes), WriteError>>),
    Stop(Reply),
    Start(Option<Start>, Reply),
    AllowColdStart(Reply),
    /// The history has lost samples, so every variable is recorded again.
    RecordAll,
    ShutDown,
}

pub struct ScanThread {
    shared: Arc<Shared>,
    logic: Logic,
    readings: Receiver<Reading>,
    pool: ImagePool,
    recorder: Recorder,
    watcher: Watcher,
    /// Of the first scan.
    epoch: Instant,
    /// When memory that has changed must be published, if no scan comes first.
    publish_by: Option<Time>,
    /// When an alarm's shelving may end.
    shelved_until: Option<Time>,
    /// The state and the number of faults that the log has been told of.
    logged: (RunState, u64),
    /// For each task.
    metrics: Vec<TaskMetrics>,
    /// To be sent once the image shows what they asked for.
    acknowledgements: Vec<Reply>,
    is_shutting_down: bool,
}

impl ScanThread {
    pub fn new(mut logic: Logic) -> (Self, Receiver<Sample>) {
        logic.holds_cold_starts = true;
        let (plant, metrics) = (logic.plant.clone(), Metrics::new());
        let (queue, samples) = mpsc::sync_channel(limits::QUEUED_SAMPLES);
        let image = Arc::new(Image::new(&logic));
        let (outputs, samples_waiting) = (Outputs::new(&plant), Arc::<tokio::sync::Notify>::default());
        let (sender, readings) = Readings::new();
        let mut thread = Self {
            readings,
            watcher: Watcher::new(outputs.feed.clone(), &logic),
            epoch: Instant::now(),
            metrics: Vec::new(),
            recorder: Recorder {
                filled: samples_waiting.clone(),
                queued: 0,
                queue,
                dropped: metrics.samples_dropped.clone(),
                series: Vec::new(),
                last: Vec::new(),
                looked_at: None,
            },
            pool: ImagePool::new(&image),
            acknowledgements: Vec::with_capacity(COMMANDS_AT_ONCE),
            shared: Arc::new(Shared {
                image: ArcSwap::new(image),
                feeds: Default::default(),
                readings: sender,
                mqtt: MqttReport { state: "connecting", ..MqttReport::default() }.into(),
                metrics,
                started: Instant::now(),
                devices: Default::default(),
                reloading: Default::default(),
                origin: Default::default(),
                saver: Default::default(),
                archive: Default::default(),
                troubles: Default::default(),
                logins: Default::default(),
                cold_start_asked: Default::default(),
                requests: tokio::sync::Semaphore::new(limits::QUEUED_WRITES).into(),
                outputs,
                alarms: Default::default(),
                state_changed: Default::default(),
                samples_waiting,
            }),
            logic,
            publish_by: None,
            shelved_until: None,
            logged: (RunState::Running, 0),
            is_shutting_down: false,
        };
        thread.follow_plant();
        (thread, samples)
    }

    /// So that the logic starts from what the devices say, and a restart bumps nothing. Returns the other commands.
    fn await_devices(&mut self, commands: &Receiver<Command>) -> Vec<Command> {
        let (deadline, mut others) = (Instant::now() + DEVICES_WAIT, Vec::new());
        loop {
            self.shared.readings.is_awaited.swap(true, SeqCst);
            self.take_readings();
            let is_tried =
                self.logic.plant.devices.iter().all(|device| self.logic.memory().get(device.status.is_tried));
            let left = deadline.checked_duration_since(Instant::now()).filter(|_| !is_tried);
            match left.and_then(|left| commands.recv_timeout(left).ok()) {
                Some(Command::TakeReadings) => {}
                Some(other) => others.push(other),
                None => return others,
            }
        }
    }

    /// Says whether there were any.
    fn take_readings(&mut self) -> bool {
        let mut any = false;
        for (plant, patch) in self.readings.try_iter().take(limits::QUEUED_WRITES) {
            if Arc::ptr_eq(&plant, &self.logic.plant) {
                self.logic.engine.change(|memory| patch.apply(memory));
                any = true;
            }
        }
        if any {
            self.publish_by.get_or_insert(self.now().plus(PUBLISH_WITHIN));
        }
        any
    }

    /// How long it may sleep.
    fn prepare_to_sleep(&mut self) -> Duration {
        let wake = |thread: &Self| {
            let first = thread.logic.next_due().into_iter().chain(thread.publish_by).chain(thread.shelved_until).min();
            first.map_or(HALTED_WAIT, |wake| wake.since(thread.now()))
        };
        let is_running = self.logic.state() == RunState::Running;
        let is_awaited = wake(self) > PUBLISH_WITHIN || !is_running;
        self.shared.readings.is_awaited.swap(is_awaited, SeqCst);
        if is_awaited && self.take_readings() && !is_running {
            self.publish();
        }
        wake(self).to_duration()
    }

    fn begin(&mut self) {
        self.epoch = Instant::now();
        self.logic.read_devices();
        for warning in self.logic.plant.settle_restored(self.logic.engine.memory_mut()) {
            tracing::warn!("{warning}");
        }
        // A start task may go on for many cycles, which clients then see as stopped.
        for _ in 0..self.logic.plant.program.tasks.len() {
            if !self.logic.is_settled() {
                self.scan(self.now());
            }
        }
    }

    fn follow_plant(&mut self) {
        self.metrics = self.logic.plant.program.tasks.iter().map(|task| self.shared.metrics.task(&task.name)).collect();
        self.recorder.watch(&self.logic.plant);
        self.shared.feeds.mqtt.follow(self.logic.plant.mqtt.is_some(), &self.shared.image.load());
    }

    pub(super) fn shared(&self) -> Arc<Shared> {
        self.shared.clone()
    }

    fn now(&self) -> Time {
        Time::from_duration(self.epoch.elapsed())
    }

    pub fn run(mut self, commands: &Receiver<Command>) {
        let early = self.await_devices(commands);
        self.begin();
        self.obey(early.into_iter());
        while !(self.is_shutting_down && self.logic.is_settled()) {
            match commands.recv_timeout(self.prepare_to_sleep()) {
                Ok(first) => self.obey(std::iter::once(first).chain(commands.try_iter()).take(COMMANDS_AT_ONCE)),
                Err(RecvTimeoutError::Timeout) => _ = self.take_readings(),
                Err(RecvTimeoutError::Disconnected) => return,
            }
            let now = self.now();
            if !self.scan(now) && self.publish_by.into_iter().chain(self.shelved_until).any(|by| by <= now) {
                self.publish();
            }
            self.catch_up();
        }
    }

    /// Says whether a task was due.
    fn scan(&mut self, start: Time) -> bool {
        crate::failpoint::pass("scan");
        let Some(scan) = self.logic.step(start, wall_clock()) else { return false };
        let (task, lateness) = (scan.task, start.since(scan.due));
        let end = self.now().max(start);
        let was_asked = self.logic.awaits_cold_start();
        let skipped = self.logic.finish(scan, start, end);
        self.publish();
        if self.logic.awaits_cold_start() && !was_asked {
            self.shared.cold_start_asked.notify_one();
        }
        let published = self.now();
        self.shared.metrics.publishing.observe(published.since(end).seconds());
        let metrics = &self.metrics[task];
        metrics.scans.inc();
        metrics.overruns.inc_by(skipped);
        metrics.lateness.observe(lateness.seconds());
        metrics.duration.observe(published.since(start).seconds());
        true
    }

    fn publish(&mut self) {
        if self.logic.is_hurried() {
            return;
        }
        self.publish_by = None;
        let has_events = self.check_alarms();
        let due = self.logic.next_due().map(|due| self.epoch + due.to_duration());
        self.pool.publish(&self.shared.image, &self.shared.feeds, |image| {
            image.update(&self.logic, due);
            self.recorder.sample(image);
        });
        self.watch_outputs();
        if has_events {
            self.shared.alarms.taps.wake();
        }
        let state = (self.logic.state(), self.logic.faults.0);
        if std::mem::replace(&mut self.logged, state) != state {
            self.shared.state_changed.notify_one();
        }
    }

    /// Says whether any has changed since the last image.
    fn check_alarms(&mut self) -> bool {
        let wall = wall_clock();
        let left = self.logic.check_alarms(wall).map(|until| Time(until.saturating_sub(wall)).min(SHELF_WAIT));
        self.shelved_until = left.map(|left| self.now().plus(left));
        if self.logic.alarms.events.is_empty() {
            return false;
        }
        let events = Arc::new(std::mem::take(&mut self.logic.alarms.events));
        self.shared.alarms.taps.offer(&Batch { image: self.pool.next_number(), events });
        true
    }

    fn watch_outputs(&mut self) {
        let now = self.now();
        self.watcher.look(&mut self.logic, now);
        if self.watcher.is_behind() {
            self.publish_by = Some(now.plus(OUTPUTS_RETRY));
        }
    }

    fn obey(&mut self, commands: impl Iterator<Item = Command>) {
        for command in commands {
            self.take_readings();
            let (result, reply) = match command {
                Command::Write { writes, by, reply } => (self.apply(&writes, &by), Some(reply)),
                Command::OnAlarm { name, action, by, reply } => {
                    let verdict = self.logic.act_on_alarm(&name, action, &by, wall_clock());
                    // It may be refused for what has just happened, which its caller must then find in the image.
                    if verdict.is_err() {
                        self.publish();
                    }
                    (verdict.map_err(|why| WriteError::Alarm(name, why)), Some(reply))
                }
                Command::TakeReadings => (Ok(()), None),
                Command::Publish(plant, reply) => {
                    (Arc::ptr_eq(&plant, &self.logic.plant).then_some(()).ok_or(WriteError::Changed), Some(reply))
                }
                Command::AwaitFirstScan(reply) => (Ok(()), Some(reply)),
                Command::Force(forced, reply) => {
                    let name = forced.name.clone();
                    (self.logic.force(*forced).map_err(|why| WriteError::WrongType(name, why)), Some(reply))
                }
                Command::Release(name, reply) => {
                    (self.logic.release(&name).then_some(()).ok_or(WriteError::NotForced(name)), Some(reply))
                }
                Command::Swap(swap, reply) => {
                    _ = reply.send(self.swap(swap));
                    (Ok(()), None)
                }
                Command::Start(_, reply) | Command::AllowColdStart(reply) if self.is_shutting_down => {
                    (Err(WriteError::ShuttingDown), Some(reply))
                }
                Command::Start(Some(Start::Step), reply) if !self.logic.is_halted() => {
                    (Err(WriteError::NotStopped), Some(reply))
                }
                Command::Start(start, reply) => {
                    self.logic.start(start, self.now());
                    (Ok(()), Some(reply))
                }
                Command::AllowColdStart(reply) => {
                    self.logic.allow_cold_start();
                    (Ok(()), Some(reply))
                }
                Command::Stop(reply) => {
                    self.logic.stop(self.now());
                    // The very next command may be a start.
                    if self.logic.drive() == Drive::Safe {
                        self.watch_outputs();
                    }
                    (Ok(()), Some(reply))
                }
                Command::RecordAll => {
                    self.recorder.forget_last_samples();
                    self.publish_by.get_or_insert(self.now().plus(PUBLISH_WITHIN));
                    (Ok(()), None)
                }
                Command::ShutDown => {
                    self.is_shutting_down = true;
                    self.logic.stop(self.now());
                    (Ok(()), None)
                }
            };
            match (result, reply) {
                (Err(error), Some(reply)) => _ = reply.send(Err(error)),
                (_, reply) => self.acknowledgements.extend(reply),
            }
        }
        self.catch_up();
        if !self.acknowledgements.is_empty() || self.logic.state() != RunState::Running {
            self.publish();
            self.catch_up();
        }
        self.acknowledgements.drain(..).for_each(|reply| _ = reply.send(Ok(())));
    }

    fn catch_up(&mut self) {
        while self.logic.is_hurried() {
            self.scan(self.now());
        }
    }

    fn swap(&mut self, mut swap: Box<Swap>) -> Result<(Box<Swap>, Changes), WriteError> {
        if self.is_shutting_down || !self.logic.is_settled() {
            return Err(if self.is_shutting_down { WriteError::ShuttingDown } else { WriteError::Unsettled });
        }
        let changes = self.logic.swap(&mut swap, self.now(), wall_clock());
        self.pool.shrink();
        self.follow_plant();
        self.watcher.follow(&self.logic);
        self.catch_up();
        self.publish();
        // The journal has new alarms to take in.
        self.shared.alarms.taps.wake();
        self.shared.feeds.mqtt.wake();
        Ok((swap, changes))
    }

    fn apply(&mut self, writes: &[Write], by: &Arc<Remark>) -> Result<(), WriteError> {
        let has_changed = |write: &Write| {
            write
                .expected
                .as_ref()
                .is_some_and(|words| self.logic.memory().slice(write.part.slot, words.len() as u32) != words)
        };
        writes.iter().try_for_each(|write| write.check_unforced(&self.logic.forces))?;
        writes.iter().try_for_each(|write| write.check_seen(&self.logic.plant, self.logic.state()))?;
        if writes.iter().any(has_changed) {
            return Err(WriteError::Changed);
        }
        writes.iter().for_each(|write| self.logic.write(&write.part, &write.words, by, wall_clock()));
        Ok(())
    }
}

#[cfg(test)]
mod tests;
