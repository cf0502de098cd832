//! Keeps a task running for each link to the field.

use std::collections::HashMap;

use tokio::task::JoinSet;

use crate::config::Link;
use crate::protocol::modbus;
use crate::protocol::opcua;
use crate::runtime::Handle;

/// Ends once the gateway shuts down and the safe values are out. A task that dies is told to `deaths`, and the
/// others go on, so that their devices still get safe values.
pub async fn run(handle: Handle, identity: std::sync::Arc<opcua::Identity>, deaths: tokio::sync::mpsc::Sender<String>) {
    let mut plants = handle.plants();
    let (mut tasks, mut running) = (JoinSet::new(), HashMap::new());
    loop {
        let plant = plants.borrow_and_update().clone();
        if plant.is_none() && tasks.is_empty() {
            return;
        }
        for device in plant.iter().flat_map(|plant| &plant.devices) {
            if !running.values().any(|link| *link == device.link) {
                let task = match device.link.clone() {
                    Link::Modbus(link) => tasks.spawn(modbus::drive(link, handle.clone())),
                    Link::Opcua(link) => tasks.spawn(opcua::drive(link, identity.clone(), handle.clone())),
                };
                running.insert(task.id(), device.link.clone());
            }
        }
        drop(plant);
        tokio::select! {
            _ = plants.changed() => {}
            Some(ended) = tasks.join_next_with_id() => {
                let ended = ended.inspect_err(|error| _ = deaths.try_send(format!("a device's driver died: {error}")));
                running.remove(&ended.map_or_else(|error| error.id(), |(id, ())| id));
            }
        }
    }
}
