//! The running plant: one scan thread, one image out, one door in.

mod access;
mod image;
mod metrics;
mod scan_thread;
mod writes;

use std::sync::Arc;
use std::sync::mpsc::{self, SyncSender, TrySendError};
use std::time::Instant;

use arc_swap::{ArcSwap, Guard};
use tokio::sync::oneshot;

pub use access::{Caller, Protocol};
pub use image::Image;
pub use metrics::{Metrics, ServerMetrics};
pub use writes::{Write, WriteError};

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

    /// Stops the logic after the scan under way, and ends the thread.
    pub async fn shut_down(&self) {
        let commands = self.commands.clone();
        _ = tokio::task::spawn_blocking(move || commands.send(Command::ShutDown).is_ok()).await;
    }
}
