//! Scans on absolute deadlines, and obeys commands in between.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Instant;

use arc_swap::ArcSwap;
use tokio::sync::{oneshot, watch};

use super::image::{Image, ImagePool};
use super::metrics::{Metrics, TaskMetrics};
use super::{Shared, Write, WriteError, wall_clock};
use crate::engine::{Patch, Start};
use crate::logic::Logic;
use crate::plant::{Plant, RunState};
use crate::value::{MILLISECOND, SECOND, Time};

/// Commands taken between two looks at the clock, so that a flood of writes cannot hold up a scan.
const COMMANDS_AT_ONCE: usize = 64;
/// How long news from a device may wait for a scan to publish it.
const PUBLISH_WITHIN: Time = Time(100 * MILLISECOND);
const HALTED_WAIT: Time = Time(3600 * SECOND);

type Reply = oneshot::Sender<Result<(), WriteError>>;

pub enum Command {
    Write { writes: Vec<Write>, reply: Reply },
    Patch { plant: Arc<Plant>, patch: Patch, reply: Option<Reply> },
    Stop(Reply),
    Start(Option<Start>, Reply),
    ShutDown,
}

pub struct ScanThread {
    shared: Arc<Shared>,
    logic: Logic,
    pool: ImagePool,
    /// When memory that has changed must be published, if no scan comes first.
    publish_by: Option<Time>,
    /// For each task.
    metrics: Vec<TaskMetrics>,
    /// To be sent once the image shows what they asked for.
    acknowledgements: Vec<Reply>,
    is_shutting_down: bool,
}

impl ScanThread {
    pub fn new(plant: Arc<Plant>) -> Self {
        let (logic, metrics) = (Logic::new(plant.clone()), Metrics::new());
        let image = Arc::new(Image::new(&logic));
        let mut thread = Self {
            metrics: plant.program.tasks.iter().map(|task| metrics.task(&task.name)).collect(),
            pool: ImagePool::new(&image),
            acknowledgements: Vec::with_capacity(COMMANDS_AT_ONCE),
            shared: Arc::new(Shared {
                image: ArcSwap::new(image),
                metrics,
                started: Instant::now(),
                devices: Default::default(),
                plants: watch::Sender::new(Some(plant)),
            }),
            logic,
            publish_by: None,
            is_shutting_down: false,
        };
        // A start task may go on for many cycles, which clients then see as stopped.
        for _ in 0..thread.logic.plant.program.tasks.len() {
            if !thread.logic.is_settled() {
                thread.scan(thread.now());
            }
        }
        thread
    }

    pub(super) fn shared(&self) -> Arc<Shared> {
        self.shared.clone()
    }

    fn now(&self) -> Time {
        Time::from_duration(self.shared.started.elapsed())
    }

    pub fn run(mut self, commands: &Receiver<Command>) {
        while !(self.is_shutting_down && self.logic.is_settled()) {
            let wake = self.logic.next_due().into_iter().chain(self.publish_by).min();
            match commands.recv_timeout(wake.map_or(HALTED_WAIT, |wake| wake.since(self.now())).to_duration()) {
                Ok(first) => self.obey(std::iter::once(first).chain(commands.try_iter()).take(COMMANDS_AT_ONCE)),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            let now = self.now();
            if !self.scan(now) && self.publish_by.is_some_and(|by| by <= now) {
                self.publish();
            }
        }
    }

    /// Says whether a task was due.
    fn scan(&mut self, start: Time) -> bool {
        let Some(scan) = self.logic.step(start, wall_clock()) else { return false };
        let (task, lateness) = (scan.task, start.since(scan.due));
        let skipped = self.logic.finish(scan, start, self.now().max(start));
        self.publish();
        let metrics = &self.metrics[task];
        metrics.scans.inc();
        metrics.overruns.inc_by(skipped);
        metrics.lateness.observe(lateness.seconds());
        metrics.duration.observe(self.now().since(start).seconds());
        true
    }

    fn publish(&mut self) {
        self.publish_by = None;
        let due = self.logic.next_due().map(|due| self.shared.started + due.to_duration());
        self.pool.publish(&self.shared.image, |image| image.update(&self.logic, due));
    }

    fn obey(&mut self, commands: impl Iterator<Item = Command>) {
        for command in commands {
            let (result, reply) = match command {
                Command::Write { writes, reply } => (self.apply(&writes), Some(reply)),
                Command::Patch { plant, patch, reply } => {
                    if Arc::ptr_eq(&plant, &self.logic.plant) {
                        patch.apply(self.logic.engine.memory_mut());
                        self.publish_by.get_or_insert(self.now().plus(PUBLISH_WITHIN));
                    }
                    (Ok(()), reply)
                }
                Command::Start(_, reply) if self.is_shutting_down => (Err(WriteError::ShuttingDown), Some(reply)),
                Command::Start(start, reply) => {
                    self.logic.start(start, self.now());
                    (Ok(()), Some(reply))
                }
                Command::Stop(reply) => {
                    self.logic.stop(self.now());
                    (Ok(()), Some(reply))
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
        if !self.acknowledgements.is_empty() || self.logic.state() != RunState::Running {
            self.publish();
        }
        self.acknowledgements.drain(..).for_each(|reply| _ = reply.send(Ok(())));
    }

    fn apply(&mut self, writes: &[Write]) -> Result<(), WriteError> {
        let has_changed = |write: &Write| {
            write
                .expected
                .as_ref()
                .is_some_and(|words| self.logic.memory().slice(write.part.slot, words.len() as u32) != words)
        };
        if writes.iter().any(has_changed) {
            return Err(WriteError::Changed);
        }
        writes.iter().for_each(|write| self.logic.engine.write(write.part.slot, &write.words));
        Ok(())
    }
}

#[cfg(test)]
mod tests;
