//! Writes that are no longer waited for, on a session that goes on. A server may still carry one out after a later
//! one, so its outputs are written again until it is known to be over.

use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until};

use super::{Phase, Target};
use crate::plant::DeviceValue;
use crate::runtime::Handle;

/// Its outputs stay owed until this is dropped.
pub struct Stray {
    handle: Handle,
    writes: Vec<(Target, DeviceValue)>,
}

impl Stray {
    pub fn new(handle: Handle, writes: Vec<(Target, DeviceValue)>) -> Self {
        handle.outputs().with(|ledger, _| {
            writes.iter().for_each(|(target, value)| ledger.change(target, |entry| entry.begin_stray(value.clone())))
        });
        Self { handle, writes }
    }

    /// `has_landed` resolves when the request has ended, in whatever way. It may also land with no word, so the
    /// outputs are written again after `pause`, and then ever more rarely.
    pub async fn follow(self, has_landed: impl Future<Output = bool>, mut pause: Duration) {
        let rewrite = async {
            loop {
                sleep(pause).await;
                self.mind(false);
                pause *= 2;
            }
        };
        // Half of a shutdown's time is left for the last write.
        let time_is_up = async {
            _ = self.handle.outputs().phase().wait_for(|phase| !matches!(phase, Phase::Running(_))).await;
            let end =
                self.handle.outputs().with(|ledger, _| ledger.deadline()).map(|end| self.handle.outputs().instant(end));
            sleep_until(Instant::now() + end.map_or(Duration::ZERO, |end| end - Instant::now()) / 2).await;
        };
        let has_landed = tokio::select! {
            has_landed = has_landed => has_landed,
            () = time_is_up => {
                let tags: Vec<&str> = self.writes.iter().map(|(target, _)| &*target.name).collect();
                tracing::warn!(tags = tags.join(", "), "an earlier write is still unanswered; closing the session should call it off");
                false
            }
            never = rewrite => never,
        };
        self.mind(has_landed);
    }

    fn mind(&self, has_landed: bool) {
        self.handle.outputs().with(|ledger, now| {
            for (target, value) in &self.writes {
                ledger.change(target, |entry| entry.mind_stray(value, has_landed, now));
            }
        });
    }
}

impl Drop for Stray {
    fn drop(&mut self) {
        self.handle.outputs().with(|ledger, _| {
            self.writes.iter().for_each(|(target, value)| ledger.change(target, |entry| entry.end_stray(value)))
        });
    }
}
