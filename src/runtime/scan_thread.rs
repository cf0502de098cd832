//! Scans on absolute deadlines, and applies writes in between.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use tokio::sync::oneshot;

use super::image::{Image, ImagePool};
use super::metrics::{Metrics, TaskMetrics};
use super::{Shared, Write, WriteError, wall_clock};
use crate::engine::{Engine, Patch};
use crate::plant::{Plant, RunState};
use crate::value::Time;

/// Commands taken between two looks at the clock, so that a flood of writes cannot hold up a scan.
const COMMANDS_AT_ONCE: usize = 64;

/// How long news from a device may wait for a scan to publish it.
const PUBLISH_WITHIN: Duration = Duration::from_millis(100);

type Reply = oneshot::Sender<Result<(), WriteError>>;

pub enum Command {
    Write { writes: Vec<Write>, reply: Reply },
    Patch { plant: Arc<Plant>, patch: Patch, reply: Option<Reply> },
    ShutDown,
}

pub struct ScanThread {
    shared: Arc<Shared>,
    plant: Arc<Plant>,
    engine: Engine,
    state: RunState,
    pool: ImagePool,
    due: Instant,
    /// When memory that has changed must be published, if no scan comes first.
    publish_by: Option<Instant>,
    metrics: TaskMetrics,
    /// To be sent once the image shows their writes.
    acknowledgements: Vec<Reply>,
}

impl ScanThread {
    pub fn new(plant: Arc<Plant>) -> Self {
        let (mut engine, state, now) = (Engine::new(plant.program.clone()), RunState::Running, Instant::now());
        plant.system.set_state(engine.memory_mut(), state);
        let image = Arc::new(Image {
            plant: plant.clone(),
            memory: engine.memory().clone(),
            state,
            timestamp: wall_clock(),
            due: now,
        });
        let (pool, metrics) = (ImagePool::new(&image), Metrics::new());
        let mut thread = Self {
            metrics: metrics.task(&plant.program.tasks[0].name),
            shared: Arc::new(Shared {
                image: ArcSwap::new(image),
                metrics,
                started: now,
                devices: Default::default(),
                plants: tokio::sync::watch::Sender::new(Some(plant.clone())),
            }),
            acknowledgements: Vec::with_capacity(COMMANDS_AT_ONCE),
            due: Instant::now(),
            publish_by: None,
            plant,
            engine,
            state,
            pool,
        };
        thread.scan();
        thread
    }

    pub(super) fn shared(&self) -> Arc<Shared> {
        self.shared.clone()
    }

    pub fn run(mut self, commands: &Receiver<Command>) {
        while self.state == RunState::Running {
            match commands.recv_timeout(
                self.publish_by.map_or(self.due, |by| by.min(self.due)).saturating_duration_since(Instant::now()),
            ) {
                Ok(first) => self.obey(std::iter::once(first).chain(commands.try_iter()).take(COMMANDS_AT_ONCE)),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            if self.state == RunState::Running && Instant::now() >= self.due {
                self.scan();
            } else if self.publish_by.is_some_and(|by| by <= Instant::now()) {
                self.publish();
            }
        }
    }

    pub(super) fn scan(&mut self) {
        let (start, period) = (Instant::now(), self.plant.program.tasks[0].period.to_duration());
        let lateness = start.saturating_duration_since(self.due);
        self.engine.scan(0, Time::from_duration(start - self.shared.started), wall_clock());
        let end = Instant::now();
        let skipped = (end.saturating_duration_since(self.due).as_nanos() / period.as_nanos()) as u64;
        self.due += Duration::from_nanos((skipped + 1) * period.as_nanos() as u64);
        self.plant.system.count_scan(self.engine.memory_mut(), Time::from_duration(end - start), skipped);
        self.publish();
        self.metrics.scans.inc();
        self.metrics.overruns.inc_by(skipped);
        self.metrics.lateness.observe(lateness.as_secs_f64());
        self.metrics.duration.observe(start.elapsed().as_secs_f64());
    }

    fn publish(&mut self) {
        self.publish_by = None;
        self.pool.publish(&self.shared.image, |image| {
            image.memory.copy_from(self.engine.memory());
            (image.state, image.timestamp, image.due) = (self.state, wall_clock(), self.due);
        });
    }

    fn obey(&mut self, commands: impl Iterator<Item = Command>) {
        for command in commands {
            match command {
                Command::Write { writes, reply } => match self.apply(&writes) {
                    Ok(()) => self.acknowledgements.push(reply),
                    Err(error) => _ = reply.send(Err(error)),
                },
                Command::Patch { plant, patch, reply } => {
                    if Arc::ptr_eq(&plant, &self.plant) {
                        patch.apply(self.engine.memory_mut());
                        self.publish_by.get_or_insert_with(|| Instant::now() + PUBLISH_WITHIN);
                    }
                    self.acknowledgements.extend(reply);
                }
                Command::ShutDown => {
                    self.state = RunState::Stopped;
                    self.plant.system.set_state(self.engine.memory_mut(), self.state);
                }
            }
        }
        if !self.acknowledgements.is_empty() || self.state != RunState::Running {
            self.publish();
        }
        self.acknowledgements.drain(..).for_each(|reply| _ = reply.send(Ok(())));
    }

    fn apply(&mut self, writes: &[Write]) -> Result<(), WriteError> {
        let has_changed = |write: &Write| {
            write
                .expected
                .as_ref()
                .is_some_and(|words| self.engine.memory().slice(write.part.slot, words.len() as u32) != words)
        };
        if writes.iter().any(has_changed) {
            return Err(WriteError::Changed);
        }
        writes.iter().for_each(|write| self.engine.write(write.part.slot, &write.words));
        Ok(())
    }
}

#[cfg(test)]
mod tests;
