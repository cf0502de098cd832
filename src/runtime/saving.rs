//! Keeps the store up to date with the image. The scan thread knows nothing of this.

use std::collections::BTreeMap;
use std::time::Duration;

use foldhash::{HashMap, HashMapExt};
use parking_lot::Mutex;
use tokio::task::block_in_place;

use super::{Handle, Image, Write};
use crate::plant::Leaf;
use crate::store::Keeper;

const SHORTEST_HISTORY_LOOK: Duration = Duration::from_millis(100);
const LONGEST_HISTORY_LOOK: Duration = Duration::from_secs(1);

pub struct Saver {
    pub keeper: Keeper,
    pub cold_starts: u32,
}

/// Why each part of the store cannot be written just now.
#[derive(Default)]
pub struct Troubles(Mutex<BTreeMap<&'static str, String>>);

impl Troubles {
    pub fn set(&self, part: &'static str, trouble: Option<String>) {
        let mut troubles = self.0.lock();
        match trouble {
            Some(why) if troubles.insert(part, why.clone()).is_none() => {
                tracing::error!(why, "the {part} cannot be saved")
            }
            None if troubles.remove(part).is_some() => tracing::info!("the {part} is being saved again"),
            _ => {}
        }
    }

    pub fn all(&self) -> BTreeMap<&'static str, String> {
        self.0.lock().clone()
    }
}

impl Handle {
    /// Saves `image` as it will be once `writes` are in it.
    pub(super) fn save_image(&self, saver: &mut Saver, image: &Image, writes: &[Write]) -> Result<(), String> {
        if std::mem::replace(&mut saver.cold_starts, image.cold_starts) != image.cold_starts {
            saver.keeper.note_cold_start();
        }
        // Each written slot, with the words from there on. Of two writes the later counts.
        let mut written = HashMap::new();
        for write in writes {
            written.extend((write.part.slot..).zip((0..write.words.len()).map(|at| &write.words[at..])));
        }
        if !written.is_empty() {
            saver.keeper.note_writes(|slot| written.contains_key(&slot));
        }
        let value_of = |leaf: &Leaf| {
            let words = written.get(&leaf.slot).and_then(|words| words.get(..leaf.ty.slots() as usize));
            words.or(Some(image.true_words(leaf.slot, leaf.ty.slots())))
        };
        let result = block_in_place(|| saver.keeper.save(value_of));
        self.shared.troubles.set("state", saver.keeper.trouble.clone());
        result
    }

    pub async fn save_retained(&self) {
        if let Some(saver) = &mut *self.shared.saver.lock().await {
            _ = self.save_image(saver, &self.image().clone(), &[]);
            block_in_place(|| saver.keeper.fold_log());
        }
    }

    /// Before a cold start, which is refused if this fails.
    pub(super) async fn back_up(&self) -> Result<(), String> {
        let mut saver = self.shared.saver.lock().await;
        let Some(saver) = saver.as_mut().filter(|saver| saver.keeper.has_values()) else { return Ok(()) };
        let saved = self.save_image(saver, &self.image().clone(), &[]);
        saved
            .and_then(|()| block_in_place(|| saver.keeper.back_up()))
            .map_err(|why| format!("a cold start needs a backup: {why}"))
    }

    /// Saves for the last time, and leaves each file whole by itself.
    pub async fn close_store(&self) {
        self.save_retained().await;
        let saver = self.shared.saver.lock().await.take();
        block_in_place(|| {
            drop(saver);
            self.log_alarms();
            _ = self.save_alarms();
            drop(self.shared.alarms.journal.lock().take());
            self.save_history(true);
            drop(self.shared.archive.lock().take());
        });
    }

    pub async fn keep_saving_retained(self) {
        loop {
            // Half of the time allowed is left for the disk.
            tokio::time::sleep(self.plant().state.flush.to_duration() / 2).await;
            self.save_retained().await;
        }
    }

    pub async fn keep_saving_history(self) {
        loop {
            let look = (self.plant().state.flush.to_duration() / 2).clamp(SHORTEST_HISTORY_LOOK, LONGEST_HISTORY_LOOK);
            _ = tokio::time::timeout(look, self.shared.samples_waiting.notified()).await;
            self.save_history(false);
        }
    }

    /// By the part of the store: `state`, `history`, `alarm journal` or `spool`.
    pub fn store_troubles(&self) -> BTreeMap<&'static str, String> {
        self.shared.troubles.all()
    }
}
