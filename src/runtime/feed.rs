//! Hands every image to a follower, who so sees each scan without holding up the next.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Receiver, SyncSender};

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::Image;

/// How far the follower may fall behind.
const MOST_IMAGES: usize = 256;
const MOST_BYTES: usize = 64 << 20;
/// It is woken once this much is waiting.
const BATCH_IMAGES: usize = 16;
const BATCH_BYTES: usize = 512 << 10;

pub struct Feed {
    sender: SyncSender<Arc<Image>>,
    receiver: Mutex<Receiver<Arc<Image>>>,
    waiting: AtomicUsize,
    /// 0 while nobody follows.
    room: AtomicUsize,
    filled: Notify,
}

impl Default for Feed {
    fn default() -> Self {
        let (sender, receiver) = mpsc::sync_channel(MOST_IMAGES);
        Self { sender, receiver: receiver.into(), waiting: 0.into(), room: 0.into(), filled: Notify::new() }
    }
}

impl Feed {
    pub fn room(&self) -> usize {
        self.room.load(Relaxed)
    }

    pub fn offer(&self, image: &Arc<Image>) {
        if self.waiting.load(Relaxed) < self.room() {
            let waiting = self.waiting.fetch_add(1, Relaxed) + 1;
            _ = self.sender.try_send(image.clone()).map_err(|_| self.waiting.fetch_sub(1, Relaxed));
            if waiting >= BATCH_IMAGES || waiting * image.bytes() >= BATCH_BYTES {
                self.filled.notify_one();
            }
        }
    }

    /// Whether images like `image` are to wait for [`Feed::next`].
    pub fn follow(&self, is_wanted: bool, image: &Image) {
        self.room.store(if is_wanted { (MOST_BYTES / image.bytes()).clamp(2, MOST_IMAGES) } else { 0 }, Relaxed);
    }

    /// The oldest that is waiting. Their numbers show if any have been left out.
    pub fn next(&self) -> Option<Arc<Image>> {
        self.receiver.lock().try_recv().ok().inspect(|_| _ = self.waiting.fetch_sub(1, Relaxed))
    }

    /// Resolves when enough are waiting to be worth a look.
    pub async fn filled(&self) {
        self.filled.notified().await;
    }

    pub fn wake(&self) {
        self.filled.notify_one();
    }
}

#[derive(Default)]
pub struct Feeds {
    pub opcua: Feed,
    /// It is followed whenever the plant has `mqtt:`, so from the first scan.
    pub mqtt: Feed,
}
