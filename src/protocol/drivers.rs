//! Keeps a task running for each link to the field.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use tokio::runtime::{self, Runtime};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::{modbus, opcua};
use crate::config::Link;
use crate::runtime::{Handle, Phase};

/// Polls wait for no client's request there, and wake no second thread to share work that is over in microseconds.
fn modbus_thread() -> runtime::Handle {
    static OWN: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| {
        runtime::Builder::new_multi_thread().worker_threads(1).thread_name("modbus").enable_all().build()
    });
    OWN.as_ref().map_or_else(|_| runtime::Handle::current(), |own| own.handle().clone())
}

/// Ends once a shutdown has. A task that dies is told to `deaths` and started again, so that its devices still get
/// their safe values.
pub async fn run(handle: Handle, identity: Arc<opcua::Identity>, deaths: mpsc::Sender<String>) {
    let mut phase = handle.outputs().phase();
    let (mut tasks, mut running) = (JoinSet::new(), HashMap::new());
    while *phase.borrow_and_update() != Phase::Ended {
        for link in handle.links() {
            if !running.values().any(|known| *known == link) {
                let task = match link.clone() {
                    Link::Modbus(link) => tasks.spawn_on(modbus::drive(link, handle.clone()), &modbus_thread()),
                    Link::Opcua(link) => tasks.spawn(opcua::drive(link, identity.clone(), handle.clone())),
                };
                running.insert(task.id(), link);
            }
        }
        tokio::select! {
            _ = phase.changed() => {}
            Some(ended) = tasks.join_next_with_id() => {
                let ended = ended.inspect_err(|error| _ = deaths.try_send(format!("a device's driver died: {error}")));
                running.remove(&ended.map_or_else(|error| error.id(), |(id, ())| id));
            }
        }
    }
    while tasks.join_next().await.is_some() {}
}
