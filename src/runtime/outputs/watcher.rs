//! Notes, on the scan thread, each change of what the logic wants of an output, so that not even a pulse is missed.
//! It never waits for the ledger, and allocates only at a reload.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::entry::Want;
use super::ledger::Ledger;
use crate::engine::Memory;
use crate::plant::{Drive, Plant};
use crate::scheduler::Logic;
use crate::value::{Reason, SECOND, Slot, Time};

/// Room for this many scans in which every output changes. Past it, only the latest values get through.
const SCANS_HELD: usize = 4;
const LEAST_WORDS: usize = 4096;
/// Scans of the slowest task that a first value may take to come through PREVs and other tasks.
const SETTLING_SCANS: i64 = 3;

/// Each is a word with the output's index above a bit for safe, and then the words of a live value.
type Changes = Vec<u64>;

/// From the scan thread to the ledger: changes, with the plant that they are of. The last is the running one.
pub struct Feed {
    pub(super) plants: Mutex<Vec<(Arc<Plant>, Changes)>>,
    pub(super) filled: Notify,
}

pub struct Watcher {
    feed: Arc<Feed>,
    outputs: Vec<Watched>,
    /// The outputs' last live values, end to end.
    words: Vec<u64>,
    unsent: Changes,
    /// Until the ledger is told of a reload: the last changes from before it.
    left_over: Option<Changes>,
    /// An output's change found no room.
    is_behind: bool,
    is_first_look: bool,
}

struct Watched {
    source: Slot,
    len: u32,
    state: State,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// For its feeders to be tried.
    Waiting,
    /// They have been. Until this time, a wire that is still bad for want of a first value is given its chance.
    Settling(Time),
    /// The ledger has yet to hear of it.
    Untold,
    Live,
    Safe,
}

fn room_for(plant: &Plant) -> Changes {
    let words: usize = (0..plant.outputs.len()).map(|index| 1 + plant.output(index).0.part.ty.slots() as usize).sum();
    Vec::with_capacity(if words == 0 { 0 } else { (SCANS_HELD * words).max(LEAST_WORDS) })
}

impl Feed {
    pub fn new(plant: &Arc<Plant>) -> Self {
        Self { plants: vec![(plant.clone(), room_for(plant))].into(), filled: Notify::new() }
    }

    /// Brings the ledger up to date, and returns the retired outputs that it has had to forget.
    pub fn drain(&self, ledger: &mut Ledger, now: Time) -> Vec<Arc<str>> {
        let mut batches = {
            let mut plants = self.plants.lock();
            let last = plants.len() - 1;
            if last == 0 && plants[0].1.is_empty() {
                return Vec::new();
            }
            let mut batches: Vec<_> = plants.drain(..last).collect();
            batches.push(plants[0].clone());
            plants[0].1.clear();
            batches
        };
        let mut forgotten = Vec::new();
        for (plant, changes) in batches.drain(..) {
            if !Arc::ptr_eq(&plant, ledger.plant()) {
                forgotten.extend(ledger.reload(plant.clone(), now));
            }
            let mut rest = &changes[..];
            while let [head, tail @ ..] = rest {
                let (index, is_safe) = ((head >> 1) as usize, head & 1 == 1);
                let (words, next) =
                    tail.split_at(if is_safe { 0 } else { plant.output(index).0.part.ty.slots() as usize });
                ledger.want(index, if is_safe { Want::Safe } else { Want::Live(words) }, now);
                rest = next;
            }
        }
        forgotten
    }
}

impl Watcher {
    pub fn new(feed: Arc<Feed>, logic: &Logic) -> Self {
        let plant = &logic.plant;
        let watched = |index| {
            let (tag, output) = plant.output(index);
            let state = if logic.memory().get(output.has_begun()) { State::Untold } else { State::Waiting };
            Watched { source: output.source, len: tag.part.ty.slots(), state }
        };
        let outputs: Vec<Watched> = (0..plant.outputs.len()).map(watched).collect();
        let words = vec![0; outputs.iter().map(|output| output.len as usize).sum()];
        Self { feed, outputs, words, unsent: room_for(plant), left_over: None, is_behind: false, is_first_look: true }
    }

    /// After a reload. The ledger hears of it with the next look, so that it never acts on the new plant's outputs
    /// before it knows what is wanted of them.
    pub fn follow(&mut self, logic: &Logic) {
        let left_over = Some(std::mem::take(&mut self.unsent));
        *self = Self { left_over, ..Self::new(self.feed.clone(), logic) };
    }

    /// Whether [`Watcher::look`] must be called again soon, even if no scan runs.
    pub fn is_behind(&self) -> bool {
        self.is_behind || !self.unsent.is_empty()
    }

    /// May bring the tasks' next scans forward.
    pub fn look(&mut self, logic: &mut Logic, now: Time) {
        let (drive, mut has_new_inputs) = (logic.drive(), false);
        if drive != Drive::Unchanged {
            self.is_behind = false;
            let mut at = 0;
            for index in 0..self.outputs.len() {
                if let State::Waiting | State::Settling(_) = self.outputs[index].state {
                    has_new_inputs |= self.wait(index, logic, now);
                }
                self.note(index, at, &logic.plant, Some(logic.memory()).filter(|_| drive == Drive::Live));
                at += self.outputs[index].len as usize;
            }
            self.is_first_look = false;
        }
        if has_new_inputs {
            logic.scan_all_now();
        }
        self.send(&logic.plant);
    }

    /// Says whether its feeders have been tried since the tasks last ran, which must then run before it is written.
    fn wait(&mut self, index: usize, logic: &mut Logic, now: Time) -> bool {
        let (plant, memory, watched) = (&logic.plant, logic.memory(), &mut self.outputs[index]);
        let output = plant.output(index).1;
        let is_live = logic.drive() == Drive::Live;
        if is_live && watched.state == State::Waiting {
            if !output.feeders.iter().all(|device| memory.get(plant.devices[*device].status.is_tried)) {
                return false;
            }
            let slowest = plant.program.tasks.iter().map(|task| task.period).max().unwrap_or_default();
            watched.state = State::Settling(now.plus(Time(slowest.0.saturating_mul(SETTLING_SCANS).max(SECOND))));
            if !self.is_first_look {
                return true;
            }
        }
        let is_pending =
            matches!(memory.worst(watched.source, watched.len).reason(), Some(Reason::NotRead | Reason::NotWritten));
        if !(is_live && is_pending && matches!(watched.state, State::Settling(until) if now < until)) {
            let has_begun = output.has_begun();
            logic.engine.memory_mut().set(has_begun, true);
            watched.state = State::Untold;
        }
        false
    }

    /// `memory` is `None` unless the logic is driving.
    fn note(&mut self, index: usize, at: usize, plant: &Plant, memory: Option<&Memory>) {
        let Watched { source, len, state } = &mut self.outputs[index];
        let last = &mut self.words[at..][..*len as usize];
        let words =
            memory.filter(|memory| !memory.worst(*source, *len).is_bad()).map(|memory| memory.slice(*source, *len));
        if matches!(state, State::Waiting | State::Settling(_)) || (*state == State::Live && words == Some(last)) {
            return;
        }
        let words = words.filter(|words| plant.output(index).0.part.ty.is_finite(words));
        if words.is_none() && *state == State::Safe {
            return;
        }
        if self.unsent.capacity() - self.unsent.len() <= last.len() {
            self.is_behind = true;
            return;
        }
        self.unsent.push((index as u64) << 1 | u64::from(words.is_none()));
        *state = if words.is_some() { State::Live } else { State::Safe };
        if let Some(words) = words {
            last.copy_from_slice(words);
            self.unsent.extend_from_slice(words);
        }
    }

    fn send(&mut self, plant: &Arc<Plant>) {
        if let Some(mut left_over) = self.left_over.take() {
            let first = (plant.clone(), std::mem::replace(&mut self.unsent, room_for(plant)));
            let mut plants = self.feed.plants.lock();
            plants.last_mut().into_iter().for_each(|(_, changes)| changes.append(&mut left_over));
            plants.push(first);
        } else if self.unsent.is_empty() {
            return;
        } else if let Some((_, changes)) = self.feed.plants.try_lock().as_mut().and_then(|plants| plants.last_mut())
            && changes.capacity() - changes.len() >= self.unsent.len()
        {
            changes.append(&mut self.unsent);
        }
        self.feed.filled.notify_one();
    }
}
