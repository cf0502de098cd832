//! Notices the changes of recorded variables on the scan thread, and writes them away from it.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender};
use std::time::Instant;

use prometheus::IntCounter;

use super::scan_thread::Command;
use super::{Handle, Image, wall_clock};
use crate::limits;
use crate::plant::{Plant, Recorded};
use crate::store::{CLOCK_STEP, History, Mark, Point, Query, Sample};
use crate::value::{MILLISECOND, Number, SECOND, Scalar};

/// How often a history with no changes notes that it is still watching.
const QUIET_GAP: i64 = 60 * SECOND;
const SAMPLES_A_LOOK: usize = limits::QUEUED_SAMPLES / 16;

pub struct Recorder {
    /// Told each time that `queued` reaches [`SAMPLES_A_LOOK`].
    pub(super) filled: Arc<tokio::sync::Notify>,
    pub(super) queued: usize,
    pub(super) queue: SyncSender<Sample>,
    pub(super) dropped: IntCounter,
    pub(super) series: Vec<Arc<Recorded>>,
    /// For each of the plant's recorded variables.
    pub(super) last: Vec<LastSample>,
    /// Both clocks, at the last look.
    pub(super) looked_at: Option<(i64, Instant)>,
}

pub struct LastSample {
    words: Vec<u64>,
    mark: Option<Mark>,
    time: i64,
    /// When a change first found the queue full. The history must not show the old value as lasting past that.
    lost_at: Option<i64>,
}

pub struct Archive {
    pub(super) history: History,
    pub(super) queue: Receiver<Sample>,
    /// Taken from the queue, and not yet on disk.
    pub(super) waiting: Vec<Sample>,
    pub(super) written_at: i64,
}

impl Recorder {
    pub fn watch(&mut self, plant: &Plant) {
        let old = std::mem::replace(&mut self.series, plant.recorded.clone());
        let goes_on = |series: &Recorded| {
            plant
                .variables
                .find(&series.name)
                .and_then(|id| plant.recording_of(id))
                .is_some_and(|new| new.ty == series.ty)
        };
        for series in old.iter().filter(|series| !goes_on(series)) {
            _ = self.queue.try_send(Sample {
                series: series.clone(),
                time: wall_clock() / 1_000 * 1_000,
                mark: Mark::Bad,
                word: 0,
                text: None,
            });
        }
        let mut old: HashMap<_, _> =
            old.iter().zip(self.last.drain(..)).map(|(series, last)| (&series.name, (&series.ty, last))).collect();
        let last = |series: &Arc<Recorded>| {
            old.remove(&series.name)
                .filter(|(ty, _)| **ty == series.ty)
                .map_or(LastSample { words: series.ty.initial(), mark: None, time: 0, lost_at: None }, |(_, last)| last)
        };
        self.last = plant.recorded.iter().map(last).collect();
    }

    /// After the clock has been set, the last samples may lie anywhere in time, so all are taken afresh.
    fn mind_clock(&mut self, now: i64) {
        let Some((then, at)) = self.looked_at.replace((now, Instant::now())) else { return };
        if (now - then).abs_diff(at.elapsed().as_nanos() as i64) > CLOCK_STEP as u64 {
            self.last.iter_mut().for_each(|last| (last.mark, last.time) = (None, 0));
        }
    }

    /// The next look records every variable, changed or not.
    pub fn forget_last_samples(&mut self) {
        self.last.iter_mut().for_each(|last| last.mark = None);
    }

    pub fn sample(&mut self, image: &Image) {
        if !self.last.is_empty() {
            self.mind_clock(image.timestamp);
        }
        for (series, last) in image.plant.recorded.iter().zip(&mut self.last) {
            let LastSample { words, mark: told, time: told_at, lost_at } = last;
            if let Some(time) = *lost_at
                && self
                    .queue
                    .try_send(Sample { series: series.clone(), time, mark: Mark::Bad, word: 0, text: None })
                    .is_ok()
            {
                (*lost_at, *told, *told_at) = (None, Some(Mark::Bad), time);
            }
            let reading = image.snapshot().read_variable(series.id);
            let mark = Mark::new(reading.quality.level(), reading.is_forced);
            let size = |scalar, word| {
                Number::of(scalar, word).to_f64() / if scalar == Scalar::Time { MILLISECOND as f64 } else { 1.0 }
            };
            let sizes = reading.ty.scalar().map(|scalar| (size(scalar, reading.words[0]), size(scalar, words[0])));
            let is_near =
                series.deadband > 0.0 && sizes.is_some_and(|(now, then)| (now - then).abs() <= series.deadband);
            if *told == Some(mark) && (mark == Mark::Bad || is_near || reading.words == words) {
                continue;
            }
            let source_time = Some(image.time_of(series.id))
                .filter(|time| told.is_some() && (*told_at + 1_000..=image.timestamp).contains(time));
            // Clients see microseconds, and must be able to ask for the times that they are given.
            // They stay in order when the clock is set back a little.
            let time = (source_time.unwrap_or(image.timestamp) / 1_000 * 1_000).max(*told_at + 1_000);
            let text = (words.len() > 1).then(|| reading.words.into());
            match self.queue.try_send(Sample { series: series.clone(), time, mark, word: reading.words[0], text }) {
                Ok(()) => {
                    self.queued += 1;
                    words.copy_from_slice(reading.words);
                    (*lost_at, *told, *told_at) = (None, Some(mark), time);
                }
                Err(_) => {
                    lost_at.get_or_insert(time);
                    self.dropped.inc();
                }
            }
        }
        if self.queued >= SAMPLES_A_LOOK {
            self.queued = 0;
            self.filled.notify_one();
        }
    }
}

impl Handle {
    /// Unless `at_once`, samples gather until `state.flush` has passed.
    pub(super) fn save_history(&self, at_once: bool) {
        let archive = if at_once { Some(self.shared.archive.lock()) } else { self.shared.archive.try_lock() };
        let (plant, Some(mut archive)) = (self.plant(), archive) else { return };
        let Some(Archive { history, queue, waiting, written_at }) = &mut *archive else { return };
        let room = limits::WAITING_SAMPLES - waiting.len();
        waiting.extend(queue.try_iter().take(room));
        // After the samples, so that none is from after a leap of the clock that `now` is from before.
        let now = wall_clock();
        let gap = if waiting.is_empty() { QUIET_GAP } else { plant.state.flush.0 };
        let is_due = at_once || (now - *written_at).abs() >= gap || waiting.len() >= limits::WAITING_SAMPLES / 2;
        let is_idle = waiting.is_empty() && plant.recorded.is_empty();
        if (is_due && !is_idle) || history.needs_care(plant.state.history_bytes) {
            let result = tokio::task::block_in_place(|| history.append(waiting, now, plant.state.history_bytes));
            *written_at = now;
            self.shared.troubles.set("history", result.err());
        }
        if history.has_lost_samples {
            history.has_lost_samples = self.commands.try_send(Command::RecordAll).is_err();
        }
    }

    /// Blocks, and sees all that has been recorded so far.
    pub fn read_history(&self, series: &Arc<Recorded>, query: Query, take: impl FnMut(Point)) -> Result<(), String> {
        self.save_history(true);
        let path = self.shared.archive.lock().as_ref().map(|archive| archive.history.path());
        path.map_or(Ok(()), |path| History::read(&path, series, query, take))
    }
}
