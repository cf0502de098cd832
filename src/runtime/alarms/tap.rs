//! Hands the changes of alarms to those who follow them, without holding up the scan.

use std::collections::VecDeque;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::limits;
use crate::plant::alarms::Event;

/// The events that first show in the image with this number.
#[derive(Clone)]
pub struct Batch {
    pub image: u64,
    pub events: Arc<Vec<Event>>,
}

/// One follower's queue.
#[derive(Default)]
pub struct Tap {
    queue: Mutex<Queue>,
    filled: Notify,
}

#[derive(Default)]
struct Queue {
    batches: VecDeque<Batch>,
    events: usize,
    lost: usize,
}

#[derive(Default)]
pub struct Taps(Mutex<Vec<Weak<Tap>>>);

impl Queue {
    fn pop_if(&mut self, applies: impl FnOnce(&Batch) -> bool) -> Option<Batch> {
        self.batches.pop_front_if(|batch| applies(batch)).inspect(|batch| self.events -= batch.events.len())
    }
}

impl Taps {
    pub fn open(&self) -> Arc<Tap> {
        let (tap, mut all) = (Arc::<Tap>::default(), self.0.lock());
        all.retain(|tap| tap.strong_count() > 0);
        all.push(Arc::downgrade(&tap));
        tap
    }

    /// Before the image is published, so that whoever sees a change there finds its event here.
    pub fn offer(&self, batch: &Batch) {
        for tap in self.0.lock().iter().filter_map(Weak::upgrade) {
            let queue = &mut *tap.queue.lock();
            while queue.events > limits::QUEUED_ALARM_EVENTS {
                queue.lost += queue.pop_if(|_| true).map_or(0, |oldest| oldest.events.len());
            }
            queue.events += batch.events.len();
            queue.batches.push_back(batch.clone());
        }
    }

    /// After it.
    pub fn wake(&self) {
        self.0.lock().iter().filter_map(Weak::upgrade).for_each(|tap| tap.filled.notify_one());
    }
}

impl Tap {
    pub async fn filled(&self) {
        self.filled.notified().await;
    }

    /// The oldest, unless it is from after this image.
    pub fn next(&self, image: u64) -> Option<Batch> {
        self.queue.lock().pop_if(|batch| batch.image <= image)
    }

    /// Those up to this image, which stay in the queue.
    pub fn waiting(&self, image: u64) -> Vec<Batch> {
        self.queue.lock().batches.iter().take_while(|batch| batch.image <= image).cloned().collect()
    }

    pub fn len(&self) -> usize {
        self.queue.lock().events
    }

    /// How many events the queue has had no room for since this was last asked.
    pub fn take_lost(&self) -> usize {
        std::mem::take(&mut self.queue.lock().lost)
    }
}
