//! Serves the plant's namespace to the OPC UA library.

use std::sync::Arc;

use ::opcua::nodes::DefaultTypeTree;
use ::opcua::server::CreateMonitoredItem;
use ::opcua::server::diagnostics::NamespaceMetadata;
use ::opcua::server::node_manager::{
    BrowseNode, BrowsePathItem, ExternalReferenceRequest, HistoryNode, MonitoredItemRef, MonitoredItemUpdateRef,
    NodeManager, ParsedWriteValue, ReadNode, RequestContext, ServerContext, WriteNode,
};
use ::opcua::types::{
    DataValue, DateTime, MonitoringMode, NodeId, NumericRange, ReadRawModifiedDetails, StatusCode, TimestampsToReturn,
};
use async_trait::async_trait;
use futures_util::StreamExt;
use parking_lot::Mutex;

use super::attributes;
use super::browse::{self, Tree};
use super::index_range;
use super::nodes::{NAMESPACE, Node};
use super::sessions::Sessions;
use super::watches::Watches;
use crate::config::Role;
use crate::plant::Plant;
use crate::runtime::{Caller, Handle, ServerMetrics, WriteError};

/// Of one request's writes, how many are with the scan thread at a time.
const WRITES_AT_ONCE: usize = 64;

pub struct PlantNodes {
    pub handle: Handle,
    pub sessions: Arc<Sessions>,
    pub namespace: String,
    pub watches: Arc<Watches>,
    pub metrics: ServerMetrics,
    pub tree: Mutex<Option<Arc<Tree>>>,
}

fn refusal(error: WriteError) -> StatusCode {
    match error {
        WriteError::Denied(_) => StatusCode::BadUserAccessDenied,
        WriteError::ReadOnly(_) | WriteError::Forced(_) | WriteError::NotForced(_) => StatusCode::BadNotWritable,
        WriteError::WrongType(..) => StatusCode::BadTypeMismatch,
        WriteError::OutOfRange(..) => StatusCode::BadOutOfRange,
        WriteError::Busy
        | WriteError::Unsettled
        | WriteError::NotStopped
        | WriteError::NotStored(_)
        | WriteError::Changed => StatusCode::BadResourceUnavailable,
        WriteError::Unanswered(..) => StatusCode::BadNoCommunication,
        WriteError::Refused { opcua: Some(status), .. } => StatusCode::from(status),
        WriteError::Refused { modbus: 0x01 | 0x02, .. } => StatusCode::BadNotWritable,
        WriteError::Refused { modbus: 0x03, .. } => StatusCode::BadOutOfRange,
        WriteError::Refused { .. } => StatusCode::BadDeviceFailure,
        WriteError::ShuttingDown => StatusCode::BadShutdown,
    }
}

fn tailor(value: DataValue, range: &NumericRange, timestamps: TimestampsToReturn) -> Result<DataValue, StatusCode> {
    let mut value = index_range::apply(value, range)?;
    if !matches!(timestamps, TimestampsToReturn::Both | TimestampsToReturn::Source) {
        value.source_timestamp = None;
    }
    if !matches!(timestamps, TimestampsToReturn::Both | TimestampsToReturn::Server) {
        value.server_timestamp = None;
    }
    Ok(value)
}

impl PlantNodes {
    fn tree(&self) -> Arc<Tree> {
        let (plant, mut tree) = (self.handle.plant(), self.tree.lock());
        tree.take_if(|tree| !Arc::ptr_eq(&tree.plant, &plant));
        tree.get_or_insert_with(|| Tree::new(plant).into()).clone()
    }

    async fn write_one(
        &self,
        caller: &Caller,
        plant: &Arc<Plant>,
        request: &ParsedWriteValue,
    ) -> Result<(), StatusCode> {
        let id = attributes::write_target(plant, request)?;
        self.handle.check_writable(caller, plant, id).map_err(refusal)?;
        let write = attributes::write(plant.variables.whole(id), request)?;
        self.handle.write(caller, plant, vec![write]).await.map_err(refusal)
    }
}

#[async_trait]
impl NodeManager for PlantNodes {
    fn owns_node(&self, id: &NodeId) -> bool {
        id.namespace == NAMESPACE
    }

    fn name(&self) -> &str {
        "plant"
    }

    fn namespaces_for_user(&self, context: &RequestContext) -> Vec<NamespaceMetadata> {
        self.sessions.note_origin(context);
        vec![NamespaceMetadata {
            namespace_uri: self.namespace.clone(),
            namespace_index: NAMESPACE,
            ..Default::default()
        }]
    }

    async fn init(&self, types: &mut DefaultTypeTree, _: ServerContext) {
        types.namespaces_mut().add_namespace(&self.namespace);
    }

    async fn resolve_external_references(&self, _: &RequestContext, items: &mut [&mut ExternalReferenceRequest]) {
        let plant = self.handle.plant();
        for item in items {
            Node::find(&plant, item.node_id()).into_iter().for_each(|node| item.set(node.metadata(&plant)));
        }
    }

    async fn read(
        &self,
        context: &RequestContext,
        _max_age: f64,
        timestamps: TimestampsToReturn,
        nodes: &mut [&mut ReadNode],
    ) -> Result<(), StatusCode> {
        self.metrics.requests.inc();
        crate::failpoint::pass("opcua");
        let (image, visitor, now) = (self.handle.image(), Arc::new(self.sessions.visitor(context)?), DateTime::now());
        let may_write = visitor.caller.role(&image.plant) >= Role::Operator;
        for node in nodes {
            match attributes::read(&image, node.node(), may_write, now)
                .and_then(|value| tailor(value, &node.node().index_range, timestamps))
            {
                Ok(value) => node.set_result(value),
                Err(status) => node.set_error(status),
            }
        }
        Ok(())
    }

    async fn write(&self, context: &RequestContext, nodes: &mut [&mut WriteNode]) -> Result<(), StatusCode> {
        self.metrics.requests.inc();
        let (caller, plant) = (self.sessions.visitor(context)?.caller, self.handle.plant());
        let writes: Vec<_> = nodes.iter().map(|node| self.write_one(&caller, &plant, node.value())).collect();
        let results: Vec<_> = futures_util::stream::iter(writes).buffered(WRITES_AT_ONCE).collect().await;
        self.metrics.errors.inc_by(results.iter().any(Result::is_err).into());
        for (node, result) in nodes.iter_mut().zip(results) {
            node.set_status(result.err().unwrap_or(StatusCode::Good));
        }
        Ok(())
    }

    async fn history_read_raw_modified(
        &self,
        context: &RequestContext,
        details: &ReadRawModifiedDetails,
        nodes: &mut [&mut HistoryNode],
        timestamps: TimestampsToReturn,
    ) -> Result<(), StatusCode> {
        self.metrics.requests.inc();
        self.sessions.visitor(context)?;
        tokio::task::block_in_place(|| super::history::read(&self.handle, details, nodes, timestamps));
        Ok(())
    }

    async fn browse(&self, context: &RequestContext, nodes: &mut [BrowseNode]) -> Result<(), StatusCode> {
        self.metrics.requests.inc();
        self.sessions.visitor(context)?;
        for node in nodes.iter_mut().filter(|node| browse::concerns_us(node.node_id())) {
            self.tree().browse(node, &*context.type_tree.read());
        }
        Ok(())
    }

    async fn translate_browse_paths_to_node_ids(
        &self,
        context: &RequestContext,
        items: &mut [&mut BrowsePathItem],
    ) -> Result<(), StatusCode> {
        let (plant, types) = (self.handle.plant(), context.type_tree.read());
        items.iter_mut().for_each(|item| browse::translate(&plant, item, &*types));
        Ok(())
    }

    async fn create_monitored_items(
        &self,
        context: &RequestContext,
        items: &mut [&mut CreateMonitoredItem],
    ) -> Result<(), StatusCode> {
        let (image, visitor, now) = (self.handle.image(), Arc::new(self.sessions.visitor(context)?), DateTime::now());
        let may_write = visitor.caller.role(&image.plant) >= Role::Operator;
        for item in items {
            match attributes::read(&image, item.item_to_monitor(), may_write, now) {
                Ok(value) => {
                    let range = index_range::take(item);
                    item.set_initial_value(index_range::apply_or_tell(value, &range));
                    self.watches.add(&image, item, range, &visitor, now);
                    item.set_status(StatusCode::Good);
                }
                Err(status) => item.set_status(status),
            }
        }
        Ok(())
    }

    async fn modify_monitored_items(&self, _: &RequestContext, items: &[&MonitoredItemUpdateRef]) {
        items.iter().for_each(|item| self.watches.set_interval(item.handle(), item.update().revised_sampling_interval));
    }

    async fn set_monitoring_mode(&self, _: &RequestContext, mode: MonitoringMode, items: &[&MonitoredItemRef]) {
        items.iter().for_each(|item| self.watches.set_mode(item.handle(), mode));
    }

    async fn delete_monitored_items(&self, _: &RequestContext, items: &[&MonitoredItemRef]) {
        items.iter().for_each(|item| self.watches.remove(item.handle()));
    }
}
