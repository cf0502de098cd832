//! Subscribes to, and writes to, upstream OPC UA servers.

mod connection;
mod driver;
mod values;

pub use driver::drive;

use crate::config::OpcuaLink;
use crate::plant::{Device, Probed};
use crate::value::json;
use connection::Connection;

/// Reads each of the device's tags once.
pub async fn probe(link: &OpcuaLink, identity: &std::sync::Arc<super::Identity>, device: &Device) -> Vec<Probed> {
    let read = async {
        let connection = Connection::open(link, identity, device.settings.timeout.to_duration()).await?;
        let nodes: Vec<_> = device.tags.iter().map(|tag| connection.node(tag).unwrap_or_default()).collect();
        let values = connection.read(&nodes, ::opcua::types::AttributeId::Value).await;
        connection.close().await;
        values
    };
    let values = match read.await {
        Ok(values) => values,
        Err(why) => return vec![Probed::failed(why); device.tags.len()],
    };
    let describe = |(tag, value): (&crate::plant::Tag, ::opcua::types::DataValue)| Probed {
        raw: value.value.as_ref().map_or(String::new(), |variant| format!("{variant:?}")),
        value: values::decode(tag, &value).map(|(words, _)| json::encode(&tag.part.ty, &words)).map_err(|(_, why)| why),
        other_orders: Vec::new(),
    };
    device.tags.iter().zip(values).map(describe).collect()
}
