//! Where servers and device drivers meet: what each device reports, and the writes waiting for it.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use serde::Serialize;
use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;
use utoipa::ToSchema;

use super::audit::Change;
use super::{Caller, Handle, Write, WriteError};
use crate::plant::Plant;
use crate::value::{NameMap, NameRef};

const DRIVER_START: Duration = Duration::from_millis(2);

#[derive(Default)]
pub struct Devices(Mutex<NameMap<Arc<DeviceState>>>);

pub struct DeviceState {
    pub report: Mutex<DeviceReport>,
    plant: Weak<Plant>,
    pub(super) writes: mpsc::Sender<DeviceWrite>,
}

#[derive(Clone, Default)]
pub struct DeviceReport {
    /// `None` until it has first been tried.
    pub online: Option<bool>,
    pub requests: u64,
    pub errors: u64,
    /// In plain words, with its time in nanoseconds since 1970.
    pub last_error: Option<(String, i64)>,
    /// What is wrong with single tags, by their index.
    pub troubles: BTreeMap<usize, String>,
    pub plan: Vec<PlannedRequest>,
}

#[derive(Clone, Serialize, ToSchema)]
pub struct PlannedRequest {
    /// The first address; for OPC UA, `subscription` or `read`.
    pub at: String,
    /// Registers, coils or nodes.
    pub count: usize,
    pub poll_ms: f64,
    pub tags: Vec<String>,
}

/// A client's write to a tag.
pub struct DeviceWrite {
    pub plant: Arc<Plant>,
    pub device: usize,
    pub tag: usize,
    pub write: Write,
    /// After this it must not be sent: whoever asked may have given up and moved on.
    pub deadline: Instant,
    reply: Option<oneshot::Sender<Result<(), WriteError>>>,
    /// For the log, which is told here since the client may not wait.
    caller: Caller,
    change: Option<Change>,
    is_sent: bool,
}

impl DeviceWrite {
    pub fn is_abandoned(&self) -> bool {
        self.reply.as_ref().is_none_or(oneshot::Sender::is_closed)
    }

    /// From here on the device may have it, whatever becomes of the driver.
    pub fn note_sent(&mut self) {
        self.is_sent = true;
    }

    pub fn finish(mut self, verdict: Result<(), WriteError>) {
        match verdict {
            Ok(()) => self.change.take().iter().for_each(|change| change.log(&self.caller)),
            Err(WriteError::Unanswered(..)) => {}
            Err(_) => self.is_sent = false,
        }
        self.reply.take().into_iter().for_each(|reply| _ = reply.send(verdict.clone()));
    }
}

impl Drop for DeviceWrite {
    fn drop(&mut self) {
        self.change.iter().filter(|_| self.is_sent).for_each(|change| change.log_unconfirmed(&self.caller));
    }
}

impl DeviceState {
    /// For a device that is not in the plant.
    pub(super) fn unlisted(writes: mpsc::Sender<DeviceWrite>) -> Self {
        Self { report: Mutex::default(), plant: Weak::new(), writes }
    }
}

impl Devices {
    pub fn get(&self, name: &str) -> Option<Arc<DeviceState>> {
        self.0.lock().get(&NameRef(name)).cloned()
    }

    /// What a device of this name has reported so far is kept.
    pub(super) fn register(
        &self,
        plant: &Arc<Plant>,
        name: &str,
        writes: mpsc::Sender<DeviceWrite>,
    ) -> Arc<DeviceState> {
        let earlier = self.get(name).map(|state| state.report.lock().clone()).unwrap_or_default();
        let state = Arc::new(DeviceState {
            report: DeviceReport { troubles: BTreeMap::new(), ..earlier }.into(),
            plant: Arc::downgrade(plant),
            writes,
        });
        self.0.lock().insert(name.into(), state.clone());
        state
    }
}

impl Handle {
    pub fn devices(&self) -> &Devices {
        &self.shared.devices
    }

    /// Hands a write to its device's driver, and returns the device's verdict. `Busy` means that it was not sent.
    pub(super) async fn write_through(
        &self,
        plant: &Arc<Plant>,
        (device, tag): (usize, usize),
        write: Write,
        (caller, change): (Caller, Option<Change>),
        deadline: Instant,
    ) -> Result<(), WriteError> {
        let (reply, verdict) = oneshot::channel();
        let state = loop {
            let state = self.devices().get(&plant.devices[device].name);
            match state.filter(|state| state.plant.as_ptr() == Arc::as_ptr(plant)) {
                Some(state) => break state,
                // Its driver is only just starting.
                None if Instant::now() < deadline && Arc::ptr_eq(plant, &self.plant()) => {
                    tokio::time::sleep(DRIVER_START).await
                }
                None => return Err(WriteError::Busy),
            }
        };
        state
            .writes
            .try_send(DeviceWrite {
                plant: plant.clone(),
                device,
                tag,
                write,
                deadline,
                reply: Some(reply),
                caller,
                change,
                is_sent: false,
            })
            .map_err(|_| WriteError::Busy)?;
        verdict.await.unwrap_or(Err(WriteError::ShuttingDown))
    }
}
