//! Alarms away from the scan thread: what operators do to them, their journal, and the log.

mod tap;

use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tokio::task::block_in_place;
use tokio::time::Instant;

pub use tap::{Batch, Tap};

use super::scan_thread::Command;
use super::{Caller, Handle, WriteError};
use crate::config::Role;
use crate::limits;
use crate::plant::Plant;
use crate::plant::alarms::{Action, Change, Event, Remark, Source};
use crate::store::Journal;
use tap::Taps;

/// After a quiet time, this many changes in a row are each saved at once. More are gathered, to spare the disk.
const PROMPT_SAVES: u32 = 20;

pub struct Alarms {
    pub taps: Taps,
    for_log: Arc<Tap>,
    for_journal: Arc<Tap>,
    /// With the plant whose states it has.
    pub journal: Mutex<Option<(Journal, Weak<Plant>)>>,
}

impl Default for Alarms {
    fn default() -> Self {
        let taps = Taps::default();
        Self { for_log: taps.open(), for_journal: taps.open(), taps, journal: Mutex::default() }
    }
}

impl Caller {
    pub(super) fn remark(&self, comment: Option<String>) -> Arc<Remark> {
        Remark { user: self.user.clone(), client: Some(self.to_string()), comment }.into()
    }
}

impl Handle {
    /// Every change of an alarm from now on waits in it.
    pub fn tap_alarms(&self) -> Arc<Tap> {
        self.shared.alarms.taps.open()
    }

    /// Returns once it is on disk. It takes effect even if the disk fails, so that a horn can always be silenced.
    pub async fn act_on_alarm(
        &self,
        caller: &Caller,
        name: &str,
        action: Action,
        comment: Option<String>,
    ) -> Result<(), WriteError> {
        self.require(caller, Role::Operator)?;
        let name = name.to_owned();
        if comment.as_ref().is_some_and(|comment| comment.len() > limits::ALARM_TEXT_BYTES) {
            return Err(WriteError::OutOfRange(name, format!("a comment may have {} bytes", limits::ALARM_TEXT_BYTES)));
        }
        let by = caller.remark(comment.filter(|comment| !comment.is_empty()));
        let act = |handle: Handle, _| async move {
            let verdict = handle.ask(|reply| Command::OnAlarm { name, action, by, reply }).await?;
            // Also if it had been done already: that may not be on disk yet.
            handle.confirm_alarms().await.and(verdict)
        };
        self.to_the_end(caller, act).await
    }

    pub(super) async fn confirm_alarms(&self) -> Result<(), WriteError> {
        let handle = self.clone();
        let saved = tokio::task::spawn_blocking(move || handle.save_alarms()).await;
        saved.or(Err(WriteError::ShuttingDown))?.map_err(WriteError::AlarmNotStored)
    }

    /// Blocks until every change so far is on disk.
    pub fn save_alarms(&self) -> Result<(), String> {
        let (tap, mut journal) = (&self.shared.alarms.for_journal, self.shared.alarms.journal.lock());
        let (journal, saved_plant) = journal.as_mut().ok_or("the gateway is shutting down")?;
        let image = self.image().clone();
        let batches = tap.waiting(image.number);
        let lost = tap.take_lost();
        if lost > 0 {
            self.metrics().alarm_events_dropped.inc_by(lost as u64);
            tracing::error!(lost, "the alarm journal has lost events, since the disk was behind");
        }
        let plant = Arc::downgrade(&image.plant);
        journal.lacks_states |= lost > 0 || !std::mem::replace(saved_plant, plant.clone()).ptr_eq(&plant);
        if batches.is_empty() && !journal.needs_care() {
            return Ok(());
        }
        let events = batches.iter().flat_map(|batch| batch.events.iter());
        let states = (&image.plant.alarms, &image.alarms[..]);
        let saved = journal.append(events, states, image.plant.state.alarm_events, super::wall_clock());
        self.shared.troubles.set("alarm journal", saved.clone().err());
        while saved.is_ok() && tap.next(image.number).is_some() {}
        saved
    }

    /// How many changes the journal does not have yet.
    pub fn unsaved_alarm_events(&self) -> usize {
        self.shared.alarms.for_journal.len()
    }

    /// Blocks.
    pub fn read_journal<T>(&self, read: impl FnOnce(&Journal) -> Result<T, String>) -> Result<T, String> {
        read(&self.shared.alarms.journal.lock().as_ref().ok_or("the gateway is shutting down")?.0)
    }

    pub async fn keep_saving_alarms(self) {
        let mut allowed_at = Instant::now();
        loop {
            // Half of the time allowed is left for the disk.
            let gap = self.plant().state.flush.to_duration() / 2;
            tokio::time::sleep_until(allowed_at.checked_sub(gap * PROMPT_SAVES).unwrap_or(allowed_at)).await;
            let has_failed = self.confirm_alarms().await.is_err();
            allowed_at = allowed_at.max(Instant::now()) + gap;
            if has_failed {
                tokio::time::sleep(gap).await;
            } else {
                self.shared.alarms.for_journal.filled().await;
            }
        }
    }

    /// Apart from the journal, which may have to wait for the disk.
    pub async fn keep_logging_alarms(self) {
        Change::RECORDED.iter().for_each(|change| _ = self.metrics().alarm_events.with_label_values(&[change]));
        loop {
            self.shared.alarms.for_log.filled().await;
            block_in_place(|| self.log_alarms());
        }
    }

    pub(super) fn log_alarms(&self) {
        let tap = &self.shared.alarms.for_log;
        while let Some(batch) = tap.next(u64::MAX) {
            for event in batch.events.iter().filter(|event| event.change.is_recorded()) {
                self.metrics().alarm_events.with_label_values(&[event.change.name()]).inc();
                log(event);
            }
        }
        if let lost @ 1.. = tap.take_lost() {
            tracing::warn!(lost, "the log has fallen behind the changes of alarms");
        }
    }
}

fn log(Event { alarm, change, state, remark }: &Event) {
    // Its driver has said so already, with the reason.
    if matches!((&alarm.source, change), (Source::Device, Change::Raised | Change::Cleared)) {
        return;
    }
    let (name, event, severity, limit) = (&alarm.name, change.name(), alarm.severity, state.limit_name());
    // JSON keeps a user's text from passing for anything else.
    let [value, text] = [state.value.json(), alarm.message.as_str().into()];
    if *change == Change::Raised {
        tracing::warn!(name, event, severity, limit, %value, %text, "alarm");
    } else {
        let client = remark.as_ref().and_then(|remark| remark.client.as_ref()).map(tracing::field::display);
        let comment = remark.as_ref().and_then(|remark| remark.comment.as_deref());
        let comment = comment.map(|comment| tracing::field::display(serde_json::Value::from(comment)));
        tracing::info!(name, event, severity, limit, %value, client, comment, "alarm");
    }
}
