//! Keeps one upstream server's tags subscribed and its outputs written.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use ::opcua::client::{MonitoredItem, OnSubscriptionNotification};
use ::opcua::types::{
    AttributeId, DataChangeFilter, DataChangeTrigger, DataValue, ExtensionObject, MonitoredItemCreateRequest,
    MonitoringMode, MonitoringParameters, StatusChangeNotification, StatusCode, TimestampsToReturn, Variant,
    VariantScalarTypeId,
};
use parking_lot::Mutex;
use tokio::sync::{Notify, mpsc};
use tokio::time::{Instant, sleep_until};

use super::connection::Connection;
use super::values;
use crate::config::{Link, OpcuaLink};
use crate::limits;
use crate::protocol::opcua::Identity;
use crate::runtime::{DeviceWrite, Driver, Handle, PlannedRequest, Plants, WriteError, back_off, wall_clock};
use crate::value::{Quality, Reason};

/// How often nodes that the server does not have are asked for again.
const RETRY_UNKNOWN: Duration = Duration::from_secs(2);

/// The latest notification for each tag, so it is no larger than the device.
#[derive(Default)]
struct Inbox {
    values: Mutex<HashMap<usize, DataValue>>,
    ended: Mutex<Option<StatusCode>>,
    filled: Notify,
}

struct Subscriber(Arc<Inbox>);

impl OnSubscriptionNotification for Subscriber {
    fn on_data_value(&mut self, value: DataValue, item: &MonitoredItem) {
        self.0.values.lock().insert(item.client_handle() as usize - 1, value);
        self.0.filled.notify_one();
    }

    fn on_subscription_status_change(&mut self, notification: StatusChangeNotification) {
        *self.0.ended.lock() = Some(notification.status);
        self.0.filled.notify_one();
    }
}

struct Upstream<'a> {
    driver: &'a mut Driver,
    connection: &'a mut Connection,
    /// By tag: the type that its node takes.
    node_types: HashMap<usize, Option<VariantScalarTypeId>>,
}

/// Runs the device behind `link` for as long as the plant has it.
pub async fn drive(link: OpcuaLink, identity: Arc<Identity>, handle: Handle) {
    let (sender, mut writes) = mpsc::channel(limits::QUEUED_WRITES);
    let (mut plants, mut connection, own) = (handle.plants(), None, Link::Opcua(link.clone()));
    loop {
        let Some(plant) = plants.borrow_and_update().clone() else { break };
        let Some(index) = plant.devices.iter().position(|device| device.link == own) else { break };
        let mut driver = Driver::new(&handle, &plant, index, &sender);
        let mut subscription = None;
        tokio::select! {
            () = stay_connected(&link, &identity, &mut driver, &mut connection, &mut subscription, &mut writes) => {}
            () = changed(&plants) => {}
        }
        let successor = plants.borrow().clone();
        let abandoned = driver.abandoned_outputs(successor.as_deref());
        let Some(connection) = &mut connection else {
            abandoned.iter().for_each(|(tag, _)| {
                tracing::warn!(tag = driver.tag_name(*tag), "the safe value did not reach the device")
            });
            continue;
        };
        let mut upstream = Upstream { driver: &mut driver, connection, node_types: HashMap::new() };
        for (tag, words) in abandoned {
            if !matches!(upstream.write(tag, &words).await, Ok(Ok(()))) {
                tracing::warn!(tag = upstream.driver.tag_name(tag), "the safe value did not reach the device");
            }
        }
        if let Some(id) = subscription {
            _ = connection.unless_lost(connection.session.delete_subscription(id)).await;
        }
    }
    if let Some(connection) = connection {
        connection.close().await;
    }
}

async fn changed(plants: &Plants) {
    _ = plants.clone().changed().await;
}

/// Refuses writes until `future` is done.
async fn refusing<T>(future: impl Future<Output = T>, driver: &Driver, writes: &mut mpsc::Receiver<DeviceWrite>) -> T {
    let mut future = std::pin::pin!(future);
    loop {
        tokio::select! {
            result = &mut future => return result,
            Some(request) = writes.recv() => drop(request.reply.send(Err(driver.unanswered("it is not connected")))),
        }
    }
}

async fn stay_connected(
    link: &OpcuaLink,
    identity: &Arc<Identity>,
    driver: &mut Driver,
    kept: &mut Option<Connection>,
    subscription: &mut Option<u32>,
    writes: &mut mpsc::Receiver<DeviceWrite>,
) {
    let mut failures = 0;
    loop {
        let opened = match kept.take() {
            Some(connection) => Ok(connection),
            None => {
                refusing(
                    Connection::open(link, identity, driver.device().settings.timeout.to_duration()),
                    driver,
                    writes,
                )
                .await
            }
        };
        let why = match opened {
            Ok(connection) => {
                let mut upstream = Upstream { driver, connection: kept.insert(connection), node_types: HashMap::new() };
                let Err(why) = upstream.run(subscription, writes).await;
                why
            }
            Err(why) => why,
        };
        failures = if driver.is_online() { 1 } else { failures + 1 };
        driver.count_error("connection", &why);
        driver.went_offline(&why);
        driver.flush(false).await;
        *subscription = None;
        if let Some(connection) = kept.take() {
            connection.close().await;
        }
        refusing(tokio::time::sleep(back_off(failures, Duration::ZERO)), driver, writes).await;
    }
}

impl Upstream<'_> {
    async fn run(
        &mut self,
        subscription: &mut Option<u32>,
        writes: &mut mpsc::Receiver<DeviceWrite>,
    ) -> Result<std::convert::Infallible, String> {
        let device = self.driver.device();
        let mut waiting: Vec<usize> = (0..device.tags.len()).filter(|tag| device.tags[*tag].output.is_none()).collect();
        let interval =
            waiting.iter().map(|tag| device.tags[*tag].poll).min().unwrap_or(device.settings.poll).to_duration();
        let tags = waiting.iter().map(|tag| self.driver.tag_name(*tag).to_owned()).collect();
        self.driver.set_plan(vec![PlannedRequest {
            at: "subscription".into(),
            count: waiting.len(),
            poll_ms: interval.as_secs_f64() * 1e3,
            tags,
        }]);
        let (inbox, keep_alive) = (Arc::new(Inbox::default()), (2_000 / interval.as_millis().max(1) as u32).max(1));
        let create = self.connection.session.create_subscription(
            interval,
            keep_alive * 30,
            keep_alive,
            0,
            0,
            true,
            Subscriber(inbox.clone()),
        );
        let id = *subscription.insert(self.connection.unless_lost(create).await?);
        self.driver.came_online();
        let mut retry_at = Instant::now();
        loop {
            if Instant::now() >= retry_at {
                let start = Instant::now();
                self.connection.refresh_namespaces().await?;
                self.driver.count_request(Some(start.elapsed()));
                waiting = self.monitor(id, &waiting).await?;
                retry_at = Instant::now() + RETRY_UNKNOWN;
            }
            let output = self.driver.due_output();
            let pause = if output.is_some() { Some(Duration::ZERO) } else { self.driver.output_interval() };
            if let Some((tag, words)) = output {
                let result = self.write(tag, &words).await?;
                let reason = |error: &WriteError| {
                    if matches!(error, WriteError::OutOfRange(..)) { Reason::DoesNotFit } else { Reason::Refused }
                };
                self.driver.output_sent(tag, words, result.map_err(|error| (reason(&error), error.to_string())));
            }
            self.deliver(&inbox)?;
            self.driver.flush(false).await;
            tokio::select! {
                () = inbox.filled.notified() => {}
                () = sleep_until(pause.map_or(retry_at, |pause| Instant::now() + pause)) => {}
                Some(request) = writes.recv() => self.write_through(request, &inbox).await?,
                why = self.connection.lost() => return Err(why),
            }
        }
    }

    /// Returns the tags that the server does not have yet.
    async fn monitor(&mut self, subscription: u32, tags: &[usize]) -> Result<Vec<usize>, String> {
        let mut unknown = Vec::new();
        for batch in tags.chunks(self.connection.monitor_batch) {
            let request = |tag: &usize| {
                // Spelt out, since some servers otherwise miss a change of status alone.
                let filter =
                    DataChangeFilter { trigger: DataChangeTrigger::StatusValue, deadband_type: 0, deadband_value: 0.0 };
                let parameters = MonitoringParameters {
                    client_handle: *tag as u32 + 1,
                    sampling_interval: self.driver.tag(*tag).poll.0 as f64 / 1e6,
                    filter: ExtensionObject::from_message(filter),
                    queue_size: 1,
                    discard_oldest: true,
                };
                let node = self.connection.node(self.driver.tag(*tag)).unwrap_or_default();
                MonitoredItemCreateRequest::new(node.into(), MonitoringMode::Reporting, parameters)
            };
            let create = self.connection.session.create_monitored_items(
                subscription,
                TimestampsToReturn::Both,
                batch.iter().map(request).collect(),
            );
            let results = self.connection.unless_lost(create).await?;
            self.driver.count_request(None);
            for (&tag, status) in batch
                .iter()
                .zip(results.iter().map(|item| item.result.status_code))
                .filter(|(_, status)| status.is_bad())
            {
                let quality = self.driver.tag(tag).quality(Reason::UpstreamBad).with_code((status.bits() >> 16) as u16);
                self.driver.put_failure(tag, quality, &format!("the server says {status}"));
                unknown.push(tag);
            }
        }
        Ok(unknown)
    }

    fn deliver(&mut self, inbox: &Inbox) -> Result<(), String> {
        if let Some(status) = *inbox.ended.lock() {
            return Err(format!("the server ended the subscription: {status}"));
        }
        let values = std::mem::take(&mut *inbox.values.lock());
        values.into_iter().for_each(|(tag, value)| self.put(tag, &value));
        Ok(())
    }

    fn put(&mut self, tag: usize, value: &DataValue) {
        let time =
            value.source_timestamp.or(value.server_timestamp).and_then(|time| time.as_chrono().timestamp_nanos_opt());
        match values::decode(self.driver.tag(tag), value) {
            Ok((words, quality)) => self.driver.put_value(tag, &words, quality, time.unwrap_or_else(wall_clock)),
            Err((quality, why)) => self.driver.put_failure(tag, quality, &why),
        }
    }

    /// The outer error is the connection's, and the inner the server's verdict.
    async fn write(&mut self, tag: usize, words: &[u64]) -> Result<Result<(), WriteError>, String> {
        let (node, name) =
            (self.connection.node(self.driver.tag(tag)).unwrap_or_default(), self.driver.tag_name(tag).to_owned());
        if self.node_types.get(&tag).copied().flatten().is_none() {
            let nodes = std::slice::from_ref(&node);
            let declared = match self.connection.read(nodes, AttributeId::DataType).await?.remove(0).value {
                Some(Variant::NodeId(id)) => VariantScalarTypeId::try_from(&*id)
                    .ok()
                    .filter(|ty| *ty as u32 <= VariantScalarTypeId::DateTime as u32),
                _ => None,
            };
            // A subtype, such as an enum, shows what it is made of only in its value.
            let found = match declared {
                None => self
                    .connection
                    .read(nodes, AttributeId::Value)
                    .await?
                    .remove(0)
                    .value
                    .and_then(|value| value.scalar_type_id()),
                declared => declared,
            };
            self.node_types.insert(tag, found);
        }
        let Some(value) = values::encode(self.driver.tag(tag), words, self.node_types[&tag]) else {
            return Ok(Err(WriteError::OutOfRange(name, "the value does not fit the node's type".into())));
        };
        let start = Instant::now();
        let status = self.connection.write(node, value).await?;
        self.driver.count_request(Some(start.elapsed()));
        if status.is_good() {
            return Ok(Ok(()));
        }
        self.driver.count_error("exception", &format!("a write to {name}: the server says {status}"));
        let is_about_the_node =
            [StatusCode::BadNotWritable, StatusCode::BadNodeIdUnknown, StatusCode::BadUserAccessDenied]
                .contains(&status);
        Ok(Err(WriteError::Refused {
            name,
            why: status.to_string(),
            modbus: if is_about_the_node { 0x02 } else { 0x04 },
            opcua: Some(status.bits()),
        }))
    }

    async fn write_through(&mut self, request: DeviceWrite, inbox: &Inbox) -> Result<(), String> {
        let words = match self.driver.admit(&request) {
            Ok(words) => words,
            Err(refusal) => {
                _ = request.reply.send(Err(refusal));
                return Ok(());
            }
        };
        let verdict = match self.write(request.tag, &words).await {
            Ok(verdict) => verdict,
            Err(why) => {
                _ = request.reply.send(Err(self.driver.unanswered(&why)));
                return Err(why);
            }
        };
        if verdict.is_ok() {
            // Read back, not assumed: a server that clamps the value to what it had sends no notification.
            let node = self.connection.node(self.driver.tag(request.tag)).unwrap_or_default();
            inbox.values.lock().remove(&request.tag);
            match self.connection.read(&[node], AttributeId::Value).await {
                Ok(values) => self.put(request.tag, &values[0]),
                Err(_) => self.driver.put_value(request.tag, &words, Quality::GOOD, wall_clock()),
            }
            self.driver.flush(true).await;
        }
        _ = request.reply.send(verdict);
        Ok(())
    }
}
