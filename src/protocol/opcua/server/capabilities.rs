//! Says that there is history. The library has no setting for that, so this answers ahead of it.

use ::opcua::nodes::DefaultTypeTree;
use ::opcua::server::CreateMonitoredItem;
use ::opcua::server::diagnostics::NamespaceMetadata;
use ::opcua::server::node_manager::{BrowseNode, BrowsePathItem, NodeManager, ReadNode, RequestContext, ServerContext};
use ::opcua::types::{AttributeId, DataValue, NodeId, StatusCode, TimestampsToReturn, VariableId};
use async_trait::async_trait;

/// Whatever it leaves unanswered goes on to the library's own node.
pub struct HistoryCapability;

#[async_trait]
impl NodeManager for HistoryCapability {
    fn owns_node(&self, id: &NodeId) -> bool {
        *id == VariableId::HistoryServerCapabilities_AccessHistoryDataCapability
    }

    fn name(&self) -> &str {
        "history capability"
    }

    fn namespaces_for_user(&self, _: &RequestContext) -> Vec<NamespaceMetadata> {
        Vec::new()
    }

    async fn init(&self, _: &mut DefaultTypeTree, _: ServerContext) {}

    async fn read(
        &self,
        _: &RequestContext,
        _: f64,
        _: TimestampsToReturn,
        nodes: &mut [&mut ReadNode],
    ) -> Result<(), StatusCode> {
        let values = nodes.iter_mut().filter(|node| node.node().attribute_id == AttributeId::Value);
        values.for_each(|node| node.set_result(DataValue::new_now(true)));
        Ok(())
    }

    async fn browse(&self, _: &RequestContext, _: &mut [BrowseNode]) -> Result<(), StatusCode> {
        Ok(())
    }

    async fn translate_browse_paths_to_node_ids(
        &self,
        _: &RequestContext,
        _: &mut [&mut BrowsePathItem],
    ) -> Result<(), StatusCode> {
        Ok(())
    }

    async fn create_monitored_items(
        &self,
        _: &RequestContext,
        _: &mut [&mut CreateMonitoredItem],
    ) -> Result<(), StatusCode> {
        Ok(())
    }
}
