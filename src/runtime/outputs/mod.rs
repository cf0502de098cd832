//! Gets the logic's values, and the safe ones, to the devices.
//!
//! The scan thread's [`Watcher`] feeds each change to one [`Ledger`]. Drivers take its requests and report how they
//! went; they remember nothing of outputs themselves.

mod account;
mod entry;
mod handover;
mod ledger;
mod strays;
mod watcher;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, watch};
use tokio::time::Instant;

pub use account::{AccountId, Due};
pub use entry::Outcome;
pub use ledger::{Delivery, Ledger, OutputWrite, Request, Target};
pub use strays::Stray;
pub use watcher::{Feed, Watcher};

use crate::plant::Plant;
use crate::value::Time;

const LOOK: Duration = Duration::from_millis(2);
/// How long a reload waits before it says which safe values are still owed.
const RELOAD_PATIENCE: Duration = Duration::from_millis(250);
/// How long a shutdown waits for a request that is under way.
const LAST_REQUEST: Duration = Duration::from_millis(500);

/// What the drivers are to be doing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Phase {
    /// It counts the reloads.
    Running(u64),
    /// Only safe values are written.
    ShuttingDown,
    Ended,
}

pub struct Outputs {
    pub(super) feed: Arc<Feed>,
    books: Mutex<Books>,
    phase: watch::Sender<Phase>,
    epoch: Instant,
}

struct Books {
    ledger: Ledger,
    /// What wakes each account's driver.
    bells: HashMap<AccountId, Arc<Notify>>,
}

impl Outputs {
    pub fn new(plant: &Arc<Plant>) -> Self {
        let ledger = Ledger::new(plant.clone());
        Self {
            feed: Feed::new(plant).into(),
            phase: watch::Sender::new(Phase::Running(ledger.reloads)),
            books: Books { ledger, bells: HashMap::new() }.into(),
            epoch: Instant::now(),
        }
    }

    /// Runs `work` on a ledger that has heard of every scan so far.
    pub fn with<T>(&self, work: impl FnOnce(&mut Ledger, Time) -> T) -> T {
        let mut books = self.books.lock();
        let Books { ledger, bells } = &mut *books;
        let (now, reloads) = (Time::from_duration(self.epoch.elapsed()), ledger.reloads);
        let forgotten = self.feed.drain(ledger, now);
        if ledger.reloads != reloads && ledger.deadline().is_none() {
            bells.clear();
            self.phase.send_replace(Phase::Running(ledger.reloads));
        }
        let result = work(ledger, now);
        std::mem::take(&mut ledger.stirred).iter().filter_map(|id| bells.get(id)).for_each(|bell| bell.notify_one());
        let made_safe = std::mem::take(&mut ledger.made_safe);
        drop(books);
        made_safe.iter().for_each(|tag| tracing::info!(%tag, "a removed or moved output has its safe value"));
        forgotten
            .iter()
            .for_each(|tag| tracing::error!(%tag, "too many safe values are owed, and this one is given up"));
        result
    }

    pub fn instant(&self, time: Time) -> Instant {
        self.epoch + time.to_duration()
    }

    pub fn phase(&self) -> watch::Receiver<Phase> {
        self.phase.subscribe()
    }

    /// Resolves when a request that began in `phase` can be waited for no longer. A reload waits for it. A shutdown
    /// does so only briefly, since the safe values have a deadline.
    pub async fn must_give_up(&self, phase: Phase) {
        let mut phases = self.phase();
        if matches!(phase, Phase::Running(_)) {
            _ = phases.wait_for(|phase| !matches!(phase, Phase::Running(_))).await;
            let patience = self.with(|ledger, _| ledger.plant().safe_timeout.to_duration() / 10);
            tokio::time::sleep(patience.min(LAST_REQUEST)).await;
        } else {
            _ = phases.wait_for(|phase| *phase == Phase::Ended).await;
        }
    }

    pub fn ring_for(&self, account: AccountId, bell: &Arc<Notify>) {
        self.books.lock().bells.insert(account, bell.clone());
    }

    pub fn catch_up(&self) {
        self.with(|_, _| ());
    }

    /// Passes the logic's changes on as they come, for ever.
    pub async fn follow(&self) {
        loop {
            self.feed.filled.notified().await;
            self.catch_up();
        }
    }

    async fn wait_until(&self, deadline: Instant, is_done: impl Fn(&Ledger) -> bool) {
        while !self.with(|ledger, _| is_done(ledger)) && Instant::now() < deadline {
            tokio::time::sleep(LOOK).await;
        }
    }

    /// After a reload: the outputs that have left the config, and whose devices do not promptly take their safe values.
    pub async fn still_owed(&self) -> Vec<String> {
        let is_paid = |ledger: &Ledger| ledger.devices().all(|(_, _, index)| index.is_some());
        self.wait_until(Instant::now() + RELOAD_PATIENCE, is_paid).await;
        self.with(|ledger, _| ledger.retired())
    }

    /// Delivers the safe values, for as long as the plant allows, and then ends the drivers. The error names the
    /// outputs that may still have a live value from this process.
    pub async fn shut_down(&self) -> Result<(), String> {
        let (patience, deadline) = self.with(|ledger, now| {
            let patience = ledger.plant().safe_timeout;
            ledger.shut_down(now.plus(patience), now);
            (patience, now.plus(patience))
        });
        self.phase.send_replace(Phase::ShuttingDown);
        self.wait_until(self.instant(deadline), Ledger::is_settled).await;
        let (left_unsafe, unconfirmed) = self.with(|ledger, _| (ledger.left_unsafe(), ledger.unconfirmed()));
        self.phase.send_replace(Phase::Ended);
        if !unconfirmed.is_empty() {
            let tags = unconfirmed.join(", ");
            tracing::warn!(tags, "these have no live value from this process, but did not confirm their safe values");
        }
        if left_unsafe.is_empty() {
            return Ok(());
        }
        Err(format!("the safe value did not reach the device within {patience}: {}", left_unsafe.join(", ")))
    }
}

#[cfg(test)]
mod tests;
