//! The running plant: one scan thread, one image out, one door in.

mod access;
mod control;
mod devices;
mod driver;
mod image;
mod metrics;
mod scan_thread;
mod writes;

use std::sync::Arc;
use std::sync::mpsc::{self, SyncSender, TrySendError};
use std::time::Instant;

use arc_swap::{ArcSwap, Guard};
use tokio::sync::{oneshot, watch};

pub use access::{Caller, Protocol};
pub use devices::{DeviceWrite, PlannedRequest};
pub use driver::{Driver, back_off};
pub use image::Image;
pub use metrics::{Metrics, ServerMetrics};
pub use writes::{Write, WriteError};

use crate::engine::Patch;
use crate::limits;
use crate::plant::Plant;
use scan_thread::{Command, ScanThread};

/// What the servers hold of the runtime.
#[derive(Clone)]
pub struct Handle {
    shared: Arc<Shared>,
    commands: SyncSender<Command>,
}

struct Shared {
    image: ArcSwap<Image>,
    metrics: Metrics,
    started: Instant,
    devices: devices::Devices,
    plants: watch::Sender<Option<Arc<Plant>>>,
}

/// The plant as it changes; `None` once the gateway is shutting down.
pub type Plants = watch::Receiver<Option<Arc<Plant>>>;

/// Nanoseconds since 1970.
pub fn wall_clock() -> i64 {
    chrono::Utc::now().timestamp_nanos_opt().unwrap_or(i64::MAX)
}

/// Resolves when the scan thread has ended: with an error, if it panicked.
pub type Ended = oneshot::Receiver<()>;

impl Handle {
    /// Runs the first scan, so that no client sees a value from before it, and then starts the thread.
    pub fn start(plant: Arc<Plant>) -> std::io::Result<(Handle, Ended)> {
        let (commands, receiver) = mpsc::sync_channel(limits::QUEUED_WRITES);
        let thread = ScanThread::new(plant);
        let shared = thread.shared();
        let (end, ended) = oneshot::channel();
        std::thread::Builder::new().name("scan".into()).spawn(move || {
            thread.run(&receiver);
            _ = end.send(());
        })?;
        Ok((Handle { shared, commands }, ended))
    }

    /// The latest image. Do not hold it across an `await`: the scan thread reuses its memory.
    pub fn image(&self) -> Guard<Arc<Image>> {
        self.shared.image.load()
    }

    pub fn plant(&self) -> Arc<Plant> {
        self.image().plant.clone()
    }

    pub fn metrics(&self) -> &Metrics {
        &self.shared.metrics
    }

    pub fn started(&self) -> Instant {
        self.shared.started
    }

    /// Sends the scan thread a command and waits for its reply.
    async fn ask<T>(&self, command: impl FnOnce(oneshot::Sender<T>) -> Command) -> Result<T, WriteError> {
        let (reply, answer) = oneshot::channel();
        match self.commands.try_send(command(reply)) {
            Ok(()) => answer.await.map_err(|_| WriteError::ShuttingDown),
            Err(TrySendError::Full(_)) => Err(WriteError::Busy),
            Err(TrySendError::Disconnected(_)) => Err(WriteError::ShuttingDown),
        }
    }

    /// For commands that must not be lost: waits for room in the queue.
    async fn send(&self, mut command: Command) {
        while let Err(TrySendError::Full(refused)) = self.commands.try_send(command) {
            command = refused;
            tokio::time::sleep(std::time::Duration::from_millis(1)).await;
        }
    }

    /// Applies what a device's driver has learnt. With `publish`, clients see it once this returns.
    async fn patch(&self, plant: &Arc<Plant>, patch: Patch, publish: bool) {
        let (reply, published) = publish.then(oneshot::channel).unzip();
        self.send(Command::Patch { plant: plant.clone(), patch, reply }).await;
        if let Some(published) = published {
            _ = published.await;
        }
    }

    pub fn plants(&self) -> Plants {
        self.shared.plants.subscribe()
    }

    /// Stops the logic after the scan under way, and ends the thread.
    pub async fn shut_down(&self) {
        self.send(Command::ShutDown).await;
    }

    /// Tells the drivers to write their safe values and end.
    pub fn release_devices(&self) {
        self.shared.plants.send_replace(None);
    }
}
