//! The running plant: one scan thread, one image out, one door in.

mod access;
mod alarms;
mod audit;
mod control;
mod devices;
mod driver;
mod feed;
mod forces;
mod image;
mod logins;
mod metrics;
mod mqtt_report;
mod outputs;
mod readings;
mod realtime;
mod recorder;
mod reload;
mod saving;
mod scan_thread;
mod writes;

use std::sync::Arc;
use std::sync::mpsc::{self, SyncSender, TrySendError};
use std::time::Instant;

use arc_swap::{ArcSwap, Guard};
use tokio::sync::oneshot;

pub use access::{Caller, Protocol};
pub use alarms::Tap;
pub use audit::log_refusal;
pub use devices::{DeviceWrite, PlannedRequest};
pub use driver::{Driver, back_off};
pub use image::Image;
pub use logins::Credentials;
pub use metrics::{Metrics, Peer, ServerMetrics};
pub use mqtt_report::MqttReport;
pub use outputs::{Outcome, OutputWrite, Outputs, Phase, Stray, Target};
pub use reload::{Origin, Reload, ReloadError};
pub use writes::{Write, WriteError};

use crate::engine::ports::World;
use crate::limits;
use crate::plant::Plant;
use crate::scheduler::Logic;
use crate::store::Store;
use scan_thread::{Command, ScanThread};

/// What the servers hold of the runtime.
#[derive(Clone)]
pub struct Handle {
    shared: Arc<Shared>,
    commands: SyncSender<Command>,
}

struct Shared {
    image: ArcSwap<Image>,
    feeds: feed::Feeds,
    readings: readings::Readings,
    mqtt: parking_lot::Mutex<MqttReport>,
    metrics: Metrics,
    started: Instant,
    devices: devices::Devices,
    outputs: Outputs,
    alarms: alarms::Alarms,
    /// Writes and forces read it, and a swap writes it, so that their slots are the running plant's. Taken after `saver`.
    reloading: tokio::sync::RwLock<()>,
    origin: Arc<tokio::sync::Mutex<Origin>>,
    saver: tokio::sync::Mutex<Option<saving::Saver>>,
    archive: parking_lot::Mutex<Option<recorder::Archive>>,
    troubles: saving::Troubles,
    logins: logins::Logins,
    /// The logic has started, stopped or faulted.
    state_changed: tokio::sync::Notify,
    /// Enough samples wait that they should not wait for the next flush.
    samples_waiting: Arc<tokio::sync::Notify>,
    /// By the logic itself.
    cold_start_asked: tokio::sync::Notify,
    /// For requests that go on without their clients.
    requests: Arc<tokio::sync::Semaphore>,
}

/// Nanoseconds since 1970.
pub fn wall_clock() -> i64 {
    chrono::Utc::now().timestamp_nanos_opt().unwrap_or(i64::MAX)
}

/// Resolves when the scan thread has ended: with an error, if it panicked.
pub type Ended = oneshot::Receiver<()>;

impl Handle {
    /// Starts the scan thread, which takes what the drivers report until the devices have been tried, and then begins.
    /// No client may be served before [`Handle::begun`].
    pub async fn start(
        plant: Arc<Plant>,
        origin: Origin,
        Store { mut keeper, history, mut journal, alarms }: Store,
        world: Box<dyn World>,
    ) -> Result<(Handle, Ended), String> {
        let (stored, kept) = keeper.restore(&plant)?;
        keeper.adopt(&plant, kept);
        let mut logic = Logic::new(plant.clone(), world);
        let memory = logic.engine.memory_mut();
        [stored.converted, stored.exact].iter().for_each(|values| values.apply(memory));
        stored.warnings.iter().chain(&plant.clamp(memory)).for_each(|warning| tracing::warn!("{warning}"));
        logic.alarms.restore(alarms, memory);
        let (commands, receiver) = mpsc::sync_channel(limits::QUEUED_WRITES);
        let (thread, queue) = ScanThread::new(logic);
        let shared = thread.shared();
        *shared.origin.lock().await = origin;
        *shared.saver.lock().await = Some(saving::Saver { keeper, cold_starts: 0 });
        *shared.archive.lock() = Some(recorder::Archive { history, queue, waiting: Vec::new(), written_at: 0 });
        if !plant.devices.is_empty() {
            journal.prepare();
        }
        *shared.alarms.journal.lock() = Some((journal, Default::default()));
        let ((end, ended), wanted) = (oneshot::channel(), plant.realtime);
        std::thread::Builder::new()
            .name("scan".into())
            .spawn(move || {
                realtime::apply(wanted);
                thread.run(&receiver);
                _ = end.send(());
            })
            .map_err(|error| format!("cannot start the scan thread: {error}"))?;
        Ok((Handle { shared, commands }, ended))
    }

    /// Waits for the first scan.
    pub async fn begun(&self) {
        if self.ask(Command::AwaitFirstScan).await.is_ok() {
            self.save_retained().await;
        }
    }

    /// The latest image. Do not hold it across an `await`: the scan thread reuses its memory.
    pub fn image(&self) -> Guard<Arc<Image>> {
        self.shared.image.load()
    }

    pub fn plant(&self) -> Arc<Plant> {
        self.image().plant.clone()
    }

    pub fn feeds(&self) -> &feed::Feeds {
        &self.shared.feeds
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

    /// Runs `work` as a task of its own, so that a client who hangs up cannot leave it half done, or done and not logged.
    async fn to_the_end<F>(&self, caller: &Caller, work: impl FnOnce(Handle, Caller) -> F) -> Result<(), WriteError>
    where
        F: Future<Output = Result<(), WriteError>> + Send + 'static,
    {
        let place = self.shared.requests.clone().try_acquire_owned().or(Err(WriteError::Busy))?;
        let work = work(self.clone(), caller.clone());
        let task = tokio::spawn(async move {
            let _place = place;
            work.await
        });
        task.await.unwrap_or(Err(WriteError::ShuttingDown))
    }

    /// For commands that must not be lost: waits for room in the queue.
    async fn send(&self, mut command: Command) {
        while let Err(TrySendError::Full(refused)) = self.commands.try_send(command) {
            command = refused;
            tokio::time::sleep(std::time::Duration::from_millis(1)).await;
        }
    }

    pub fn outputs(&self) -> &Outputs {
        &self.shared.outputs
    }

    /// Stops the logic after the scan under way, and ends the thread.
    pub async fn shut_down(&self) {
        self.send(Command::ShutDown).await;
    }
}
