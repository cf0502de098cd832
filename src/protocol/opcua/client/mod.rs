//! Subscribes to, and writes to, upstream OPC UA servers.

mod connection;
mod driver;
mod handshake;
mod inputs;
mod polls;
mod quarantine;
mod subscriptions;
mod values;
mod writes;

pub use driver::drive;

use ::opcua::types::AttributeId;

use crate::config::OpcuaLink;
use crate::plant::{Device, Probed, Tag};
use crate::value::json;
use connection::{Connection, Fault};

/// Reads each of the device's tags once.
pub async fn probe(link: &OpcuaLink, identity: &std::sync::Arc<super::Identity>, device: &Device) -> Vec<Probed> {
    let connection = match Connection::open(link, identity, device.settings.timeout.to_duration()).await {
        Ok(connection) => connection,
        Err(refusal) => return vec![Probed::failed(refusal.why); device.tags.len()],
    };
    let mut results = Vec::new();
    for tags in device.tags.chunks(connection.limits.read) {
        match read(&connection, tags).await {
            Ok(found) => results.extend(found),
            // Each on its own, so that each has its own error.
            Err(_) => {
                for tag in tags.chunks(1) {
                    let found = read(&connection, tag).await;
                    results.extend(found.unwrap_or_else(|fault| vec![Probed::failed(connection.describe(fault))]));
                }
            }
        }
    }
    connection.close().await;
    results
}

async fn read(connection: &Connection, tags: &[Tag]) -> Result<Vec<Probed>, Fault> {
    let nodes: Vec<_> = tags.iter().filter(|tag| tag.poll.is_some()).map(|tag| connection.node(tag)).collect();
    let mut values = connection.read(&nodes, AttributeId::Value, connection.patience()).await?.into_iter();
    let describe = |tag: &Tag| match tag.poll.and_then(|_| values.next()) {
        None => Probed::write_only(),
        Some(value) => Probed {
            raw: value.value.as_ref().map_or(String::new(), |variant| format!("{variant:?}")),
            value: values::decode(tag, &value)
                .map(|(words, _)| json::encode(&tag.part.ty, &words))
                .map_err(|(_, why)| why),
            other_orders: Vec::new(),
        },
    };
    Ok(tags.iter().map(describe).collect())
}
