//! Keeps the store up to date with the image. The scan thread knows nothing of this.

use std::collections::BTreeMap;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::task::block_in_place;

use super::{Handle, Image, Write};
use crate::plant::Leaf;
use crate::store::Keeper;

const HISTORY_LOOK: Duration = Duration::from_millis(100);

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
        writes
            .iter()
            .for_each(|write| saver.keeper.note_write(write.part.slot..write.part.slot + write.words.len() as u32));
        let value_of = |leaf: &Leaf| {
            let written = writes.iter().rev().find_map(|write| {
                write.words.get(leaf.slot.checked_sub(write.part.slot)? as usize..)?.get(..leaf.ty.slots() as usize)
            });
            written.or(Some(image.true_words(leaf.slot, leaf.ty.slots())))
        };
        let result = block_in_place(|| saver.keeper.save(value_of));
        self.shared.troubles.set("state", saver.keeper.trouble.clone());
        result
    }

    pub async fn save_retained(&self) {
        if let Some(saver) = &mut *self.shared.saver.lock().await {
            _ = self.save_image(saver, &self.image().clone(), &[]);
        }
    }

    pub async fn save_all(&self) {
        self.save_retained().await;
        block_in_place(|| self.save_history(true));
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
            let is_recording = !self.plant().recorded.is_empty();
            tokio::time::sleep(if is_recording { HISTORY_LOOK } else { 10 * HISTORY_LOOK }).await;
            self.save_history(false);
        }
    }

    /// By the part of the store: `state` or `history`.
    pub fn store_troubles(&self) -> BTreeMap<&'static str, String> {
        self.shared.troubles.all()
    }
}
