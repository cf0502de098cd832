//! Carries the ledger's writes, and clients', to an upstream server.

use std::sync::Arc;
use std::time::Duration;

use ::opcua::core::ResponseMessage;
use ::opcua::types::{
    AttributeId, DataValue, NodeId, RequestHeader, StatusCode, Variant, VariantScalarTypeId, WriteRequest, WriteValue,
};
use futures_util::future::BoxFuture;
use tokio::sync::{Mutex, mpsc, oneshot};
use tokio::time::{Instant, timeout};

use super::connection::{Connection, Fault, UNEXPECTED, one_each};
use super::inputs::Written;
use super::values;
use crate::plant::DeviceValue;
use crate::runtime::{DeviceWrite, Driver, Handle, Outcome, OutputWrite, Stray, Target, WriteError, wall_clock};
use crate::value::Quality;

const DOES_NOT_FIT: &str = "the value does not fit the node's type";

/// How long the answer to an output's write is listened for, after its timeout.
const LATE_ANSWER: Duration = Duration::from_secs(60);

#[derive(Clone, Copy)]
pub struct Writer<'a> {
    connection: &'a Arc<Connection>,
}

/// A write that has been sent. If it is dropped before its answer has come, the ledger goes on minding it.
struct Awaited {
    answer: Option<BoxFuture<'static, Result<Vec<StatusCode>, Fault>>>,
    outputs: Vec<(Target, DeviceValue)>,
    handle: Handle,
    patience: Duration,
}

impl Drop for Awaited {
    fn drop(&mut self) {
        if let Some((answer, runtime)) = self.answer.take().zip(tokio::runtime::Handle::try_current().ok())
            && !self.outputs.is_empty()
        {
            let stray = Stray::new(self.handle.clone(), std::mem::take(&mut self.outputs));
            let has_landed = async {
                let answer = answer.await;
                if is_open_ended(&answer) {
                    tokio::time::sleep(LATE_ANSWER).await;
                }
                answer.is_ok() && !is_open_ended(&answer)
            };
            runtime.spawn(stray.follow(has_landed, self.patience));
        }
    }
}

impl<'a> Writer<'a> {
    pub fn new(connection: &'a Arc<Connection>) -> Self {
        Self { connection }
    }

    fn type_of(&self, node: &NodeId) -> Option<VariantScalarTypeId> {
        self.connection.types.lock().get(node).copied().flatten()
    }

    /// It may have been replaced by one of another type.
    fn forget_type(&self, node: &NodeId) {
        self.connection.types.lock().remove(node);
    }

    /// A node that does not tell is written in its tag's type.
    async fn learn_types(&self, nodes: &[NodeId], patience: Duration) {
        let declared = |value: Variant| match value {
            Variant::NodeId(id) => {
                VariantScalarTypeId::try_from(&*id).ok().filter(|ty| *ty as u32 <= VariantScalarTypeId::DateTime as u32)
            }
            _ => None,
        };
        // A subtype, such as an enum, shows what it is made of only in its value.
        for attribute in [AttributeId::DataType, AttributeId::Value] {
            let unknown: Vec<NodeId> =
                nodes.iter().filter(|node| !self.connection.types.lock().contains_key(node)).cloned().collect();
            let values = match self.connection.read(&unknown, attribute, patience).await {
                Ok(values) => values,
                Err(Fault::Timeout) => {
                    return self.connection.types.lock().extend(unknown.into_iter().map(|node| (node, None)));
                }
                Err(_) => return,
            };
            for (node, value) in unknown.into_iter().zip(values).filter_map(|(node, found)| Some((node, found.value?)))
            {
                let ty = if attribute == AttributeId::DataType { declared(value) } else { value.scalar_type_id() };
                self.connection.types.lock().extend(ty.map(|ty| (node, Some(ty))));
            }
        }
    }

    /// The values alone: many servers refuse a write that has a timestamp or a status.
    async fn send(
        &self,
        values: &[(NodeId, Variant)],
        outputs: Vec<(Target, DeviceValue)>,
        driver: &Mutex<Driver>,
        patience: Duration,
    ) -> Result<Vec<StatusCode>, Fault> {
        let write = |(node, value): &(NodeId, Variant)| WriteValue {
            node_id: node.clone(),
            attribute_id: AttributeId::Value as u32,
            index_range: Default::default(),
            value: DataValue { value: Some(value.clone()), ..DataValue::null() },
        };
        let (nodes_to_write, start) = (Some(values.iter().map(write).collect()), Instant::now());
        let timeout_hint = patience.as_millis().min(u32::MAX.into()) as u32;
        let (connection, count) = (self.connection.clone(), values.len());
        let answer = async move {
            let request =
                |header| WriteRequest { request_header: RequestHeader { timeout_hint, ..header }, nodes_to_write };
            match connection.ask(patience + LATE_ANSWER, request).await? {
                ResponseMessage::Write(response) => one_each(response.results, count),
                _ => Err(UNEXPECTED),
            }
        };
        let handle = driver.lock().await.handle().clone();
        let mut awaited = Awaited { answer: None, outputs, handle, patience };
        let result = timeout(patience, awaited.answer.insert(Box::pin(answer))).await;
        if let Ok(answer) = &result {
            awaited.answer =
                is_open_ended(answer).then(|| Box::pin(std::future::ready(answer.clone())) as BoxFuture<_>);
            let mut statuses = answer.iter().flatten();
            awaited.outputs.retain(|_| statuses.next().is_none_or(|status| !status.is_good()));
        }
        drop(awaited);
        let result = result.unwrap_or(Err(Fault::Timeout));
        let mut driver = driver.lock().await;
        driver.count_request(result.is_ok().then(|| start.elapsed()));
        match &result {
            Err(Fault::Lost) => {}
            Err(fault) => {
                let kind = if *fault == Fault::Timeout { "timeout" } else { "exception" };
                driver.count_error(kind, &format!("a write: {}", self.connection.describe(*fault)));
            }
            Ok(statuses) => {
                for ((node, _), status) in values.iter().zip(statuses).filter(|(_, status)| !status.is_good()) {
                    driver.count_error("exception", &format!("a write to {node}: the server says {status}"));
                    self.forget_type(node);
                }
            }
        }
        result
    }

    /// Sends the next request that the ledger has for `driver`.
    pub async fn write_outputs(&self, driver: &Mutex<Driver>) {
        let (writes, patience) = {
            let driver = driver.lock().await;
            // In a shutdown, half of the time is left for writing them one by one.
            (driver.take_writes(self.connection.limits.write), driver.patience(2, self.connection.usual_latency()))
        };
        let Some(mut writes) = writes else { return };
        let nodes: Vec<NodeId> = writes.each().iter().map(|write| self.connection.node(write.target.tag())).collect();
        let (known, start) = (self.connection.types.lock().len(), Instant::now());
        self.learn_types(&nodes, patience).await;
        // Other values may be wanted by now.
        let is_late = start.elapsed() >= patience && self.connection.types.lock().len() > known;
        if is_late || self.connection.loss().is_some() {
            return writes.settle_all(&Outcome::Unsent);
        }
        let (mut sent, mut values) = (Vec::<&mut OutputWrite>::new(), Vec::new());
        for (write, node) in writes.each().iter_mut().zip(nodes) {
            let encode = |raw: &[u64]| values::encode(write.target.tag(), raw, self.type_of(&node));
            match encode(&write.value.raw) {
                None => {
                    self.forget_type(&node);
                    write.outcome = Outcome::DoesNotFit(DOES_NOT_FIT.into());
                }
                value if write.replaces.as_ref().is_some_and(|held| encode(&held.raw) == value) => {
                    write.outcome = Outcome::Needless
                }
                Some(value) => {
                    let as_held = values::decode(write.target.tag(), &DataValue::value_only(value.clone()));
                    write.taken_as = as_held.ok().map(|(words, _)| words);
                    values.push((node, value));
                    sent.push(write);
                }
            }
        }
        if sent.is_empty() {
            return;
        }
        let outputs = sent.iter().map(|write| (write.target.clone(), write.value.clone())).collect();
        let result = self.send(&values, outputs, driver, patience).await;
        for (index, write) in sent.into_iter().enumerate() {
            write.outcome = match result.as_ref().map(|statuses| statuses[index]) {
                Ok(StatusCode::GoodClamped) => self.find_clamped(write, &values[index].0, patience).await,
                Ok(status) if status.is_good() => Outcome::Confirmed,
                Ok(status) | Err(&Fault::Status(status)) if !may_have_happened(status) => {
                    Outcome::Refused(format!("the server says {status}"))
                }
                Ok(status) => Outcome::Unanswered(format!("the server says {status}")),
                Err(Fault::Lost) => Outcome::Interrupted,
                Err(fault) => Outcome::Unanswered(self.connection.describe(*fault)),
            };
        }
    }

    async fn find_clamped(&self, write: &mut OutputWrite, node: &NodeId, patience: Duration) -> Outcome {
        let found = self.connection.read(std::slice::from_ref(node), AttributeId::Value, patience).await;
        write.taken_as = found.ok().and_then(|found| Some(values::decode(write.target.tag(), &found[0]).ok()?.0));
        match write.taken_as {
            Some(_) => Outcome::Confirmed,
            None => Outcome::Unanswered("the server has clamped the value, and does not say to what".into()),
        }
    }

    pub async fn write_through(
        &self,
        request: &mut DeviceWrite,
        driver: &Mutex<Driver>,
        inputs: &mpsc::Sender<Written>,
    ) -> Result<(), WriteError> {
        let (device, name) = {
            let driver = driver.lock().await;
            driver.admit(request)?;
            (driver.device.clone(), driver.tag_name(request.tag))
        };
        let (tag, patience) = (&device.tags[request.tag], self.connection.patience());
        let node = self.connection.node(tag);
        self.learn_types(std::slice::from_ref(&node), patience).await;
        let value = tag.device_value(&driver.lock().await.admit(request)?);
        let encoded =
            value.and_then(|value| Some((values::encode(tag, &value.raw, self.type_of(&node))?, value.words)));
        let Some((variant, words)) = encoded else {
            self.forget_type(&node);
            return Err(WriteError::OutOfRange(name, DOES_NOT_FIT.into()));
        };
        let as_held = values::decode(tag, &DataValue::value_only(variant.clone()));
        let words = as_held.map_or(words, |(words, _)| words);
        request.note_sent();
        let doubt = async || driver.lock().await.doubt_if_unread(request.tag).await;
        let status = match self.send(&[(node, variant)], Vec::new(), driver, patience).await {
            Ok(statuses) => statuses[0],
            Err(Fault::Status(status)) => status,
            Err(fault) => {
                doubt().await;
                return Err(WriteError::Unanswered(device.name.clone(), self.connection.describe(fault)));
            }
        };
        if !status.is_good() {
            if may_have_happened(status) {
                doubt().await;
            }
            let of_the_node =
                [StatusCode::BadNotWritable, StatusCode::BadNodeIdUnknown, StatusCode::BadUserAccessDenied];
            let modbus = if of_the_node.contains(&status) { 0x02 } else { 0x04 };
            return Err(WriteError::Refused { name, why: status.to_string(), modbus, opcua: Some(status.bits()) });
        }
        let (shown, showing) = oneshot::channel();
        _ = inputs.try_send(Written { tag: request.tag, shown });
        let is_read_back = tokio::select! {
            shown = showing => shown.is_ok(),
            () = self.connection.lost() => false,
        };
        if !is_read_back && status == StatusCode::GoodClamped {
            doubt().await;
        } else if !is_read_back {
            driver.lock().await.publish_written(request.tag, &words, Quality::GOOD, wall_clock()).await;
        }
        Ok(())
    }
}

/// The server may have passed the write on before it failed.
fn may_have_happened(status: StatusCode) -> bool {
    !status.is_bad()
        || [StatusCode::BadTimeout, StatusCode::BadCommunicationError, StatusCode::BadUnknownResponse].contains(&status)
}

/// Whether the write may be carried out even after this answer.
fn is_open_ended(answer: &Result<Vec<StatusCode>, Fault>) -> bool {
    match answer {
        Ok(statuses) => statuses.iter().any(|status| !status.is_good() && may_have_happened(*status)),
        Err(Fault::Status(status)) => may_have_happened(*status),
        Err(Fault::Lost | Fault::Timeout) => true,
    }
}
