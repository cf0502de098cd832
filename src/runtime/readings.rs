//! What the drivers have learnt, on its way to the scan thread. That is woken for it only if it is not about to wake anyway.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{self, Receiver, SyncSender, TrySendError};
use std::time::Duration;

use tokio::sync::oneshot;

use super::Handle;
use super::scan_thread::Command;
use crate::engine::Patch;
use crate::limits;
use crate::plant::Plant;

pub type Reading = (Arc<Plant>, Patch);

pub struct Readings {
    sender: SyncSender<Reading>,
    /// The scan thread wants to be told of the next.
    pub is_awaited: AtomicBool,
}

impl Readings {
    pub fn new() -> (Self, Receiver<Reading>) {
        let (sender, receiver) = mpsc::sync_channel(limits::QUEUED_WRITES);
        (Self { sender, is_awaited: false.into() }, receiver)
    }
}

impl Handle {
    /// Applies what a device's driver has learnt. With `publish`, clients see it once this returns, unless it says that
    /// a reload came first.
    pub(super) async fn patch(&self, plant: &Arc<Plant>, patch: Patch, publish: bool) -> bool {
        let (readings, mut reading) = (&self.shared.readings, (plant.clone(), patch));
        while let Err(TrySendError::Full(refused)) = readings.sender.try_send(reading) {
            reading = refused;
            _ = self.commands.try_send(Command::TakeReadings);
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        // If the queue is full, the scan thread is awake.
        if readings.is_awaited.swap(false, SeqCst) {
            _ = self.commands.try_send(Command::TakeReadings);
        }
        if !publish {
            return true;
        }
        let (reply, published) = oneshot::channel();
        self.send(Command::Publish(plant.clone(), reply)).await;
        !matches!(published.await, Ok(Err(_)))
    }
}
