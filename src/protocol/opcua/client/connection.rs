//! One session with an upstream server. It never reconnects: the library's way of doing so leaves
//! subscriptions silent, so the driver opens a new one.

use std::sync::Arc;
use std::time::Duration;

use ::opcua::client::{ClientBuilder, IdentityToken, Session, SessionActivity, SessionPollResult};
use ::opcua::types::{
    AttributeId, DataValue, EndpointDescription, MessageSecurityMode, NodeId, ReadValueId, ServerState, StatusCode,
    TimestampsToReturn, VariableId, Variant, WriteValue,
};
use futures_util::StreamExt;
use tokio::sync::watch;
use tokio::task::AbortHandle;
use tokio::time::timeout;

use crate::config::{At, OpcuaLink, POLICIES, Security};
use crate::plant::Tag;
use crate::protocol::opcua::{Identity, message_mode, variant};

/// Nodes in one request, unless the server allows fewer.
const BATCH: usize = 1_000;

pub struct Connection {
    pub session: Arc<Session>,
    /// Why the session ended, once it has.
    lost: watch::Receiver<Option<String>>,
    _events: AbortOnDrop,
    namespaces: Vec<String>,
    read_batch: usize,
    pub monitor_batch: usize,
    patience: Duration,
}

struct AbortOnDrop(AbortHandle);

impl Drop for AbortOnDrop {
    fn drop(&mut self) {
        self.0.abort();
    }
}

fn choose_endpoint(link: &OpcuaLink, endpoints: Vec<EndpointDescription>) -> Result<EndpointDescription, String> {
    let (mode, wanted) = (message_mode(link.upstream.security), link.upstream.policy);
    let strength = |endpoint: &EndpointDescription| {
        let policy = endpoint.security_policy_uri.as_ref().rsplit('#').next()?;
        let known = POLICIES.iter().position(|known| *known == policy && wanted.is_none_or(|wanted| wanted == policy));
        known.or((mode == MessageSecurityMode::None).then_some(0)).filter(|_| endpoint.security_mode == mode)
    };
    let best = endpoints.into_iter().filter(|endpoint| strength(endpoint).is_some()).max_by_key(strength);
    best.ok_or(format!(
        "the server has no endpoint with the mode {mode}{}: see `security`",
        wanted.map(|policy| format!(" and {policy}")).unwrap_or_default()
    ))
}

impl Connection {
    pub async fn open(link: &OpcuaLink, identity: &Arc<Identity>, patience: Duration) -> Result<Connection, String> {
        let mut builder = ClientBuilder::new().application_uri(&identity.uri).pki_dir("/dev/null/pki");
        if link.upstream.security != Security::None {
            let own = identity.clone();
            let keys = tokio::task::spawn_blocking(move || own.keys()).await.map_err(|error| error.to_string())??;
            // The certificate itself must be trusted; the address that we were given may be a forwarder's.
            builder = builder
                .pki_dir(identity.trust.folder())
                .certificate_path(keys.certificate)
                .private_key_path(keys.private_key)
                .verify_server_certs(false);
        }
        let opened = timeout(patience * 2, Self::start_session(link, builder, patience))
            .await
            .unwrap_or(Err("no answer".into()));
        let mut connection = opened.map_err(|why| format!("cannot connect to {}: {why}", link.url))?;
        let limits = [
            VariableId::Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
            VariableId::Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall,
        ];
        let limits = connection.read(&limits.map(NodeId::from), AttributeId::Value).await?;
        [connection.read_batch, connection.monitor_batch] = [0, 1].map(|index| {
            let limit =
                limits[index].value.as_ref().and_then(variant::as_number).map_or(0, |limit| limit.to_f64() as usize);
            if limit == 0 { BATCH } else { limit.min(BATCH) }
        });
        connection.refresh_namespaces().await?;
        Ok(connection)
    }

    async fn start_session(link: &OpcuaLink, builder: ClientBuilder, patience: Duration) -> Result<Connection, String> {
        let client = builder
            .application_name("gateway")
            .session_retry_limit(0)
            .request_timeout(patience)
            .keep_alive_interval(patience / 2)
            .session_timeout(60_000.max(4 * patience.as_millis().min(600_000) as u32))
            .min_publish_interval(Duration::from_millis(10))
            .max_array_length(crate::limits::VALUE_SLOTS as usize)
            .max_message_size(16 << 20)
            .max_chunk_count(2048)
            .client()
            .map_err(|errors| errors.join(", "))?;
        let endpoints =
            client.get_server_endpoints_from_url(link.url.as_str()).await.map_err(|error| error.to_string())?;
        // The address that the server advertises may be one that only it can reach.
        let endpoint =
            EndpointDescription { endpoint_url: link.url.as_str().into(), ..choose_endpoint(link, endpoints)? };
        let login = link.upstream.login.as_ref().map_or(IdentityToken::Anonymous, |(user, password)| {
            IdentityToken::new_user_name(user, password.0.as_str())
        });
        let builder = client
            .session_builder()
            .user_identity_token(login)
            .connect_to_endpoint_directly(endpoint)
            .map_err(|error| error.to_string())?;
        let (session, events) = builder.build(client.certificate_store().clone()).map_err(|error| error.to_string())?;
        session.disable_reconnects();
        let (loss, lost) = watch::channel(None);
        let task = tokio::spawn(async move {
            let mut events = std::pin::pin!(events.enter());
            let why = loop {
                match events.next().await {
                    Some(Ok(SessionPollResult::SessionActivity(SessionActivity::KeepAliveFailed(status)))) => {
                        break format!("the server stopped answering: {status}");
                    }
                    Some(Ok(SessionPollResult::ConnectionLost(_))) | None => break "the connection closed".to_owned(),
                    Some(Err(status)) => break status.to_string(),
                    Some(Ok(_)) => {}
                }
            };
            _ = loss.send(Some(why));
        });
        let connection = Connection {
            session,
            lost,
            _events: AbortOnDrop(task.abort_handle()),
            namespaces: Vec::new(),
            read_batch: 1,
            monitor_batch: 1,
            patience,
        };
        connection.unless_lost(async { Ok::<_, String>(connection.session.wait_for_connection().await) }).await?;
        Ok(connection)
    }

    /// Resolves, with the reason, when the session has ended.
    pub async fn lost(&self) -> String {
        let mut lost = self.lost.clone();
        lost.wait_for(Option::is_some)
            .await
            .ok()
            .and_then(|why| why.clone())
            .unwrap_or_else(|| "the connection closed".into())
    }

    pub async fn unless_lost<T, E: ToString>(&self, request: impl Future<Output = Result<T, E>>) -> Result<T, String> {
        tokio::select! {
            biased;
            result = timeout(self.patience * 2, request) => result.map_err(|_| "no answer".to_owned())?.map_err(|error| error.to_string()),
            why = self.lost() => Err(why),
        }
    }

    pub async fn close(self) {
        _ = timeout(Duration::from_millis(500), self.session.disconnect()).await;
    }

    /// Also fails if the server is up but not running, when its values mean nothing.
    pub async fn refresh_namespaces(&mut self) -> Result<(), String> {
        let nodes = [VariableId::Server_NamespaceArray, VariableId::Server_ServerStatus_State].map(NodeId::from);
        let values = self.read(&nodes, AttributeId::Value).await?;
        if let Some(Variant::Array(uris)) = &values[0].value {
            self.namespaces = uris
                .values
                .iter()
                .map(|uri| if let Variant::String(uri) = uri { uri.as_ref().to_owned() } else { String::new() })
                .collect();
        }
        match values[1].value {
            Some(Variant::Int32(state)) if state != ServerState::Running as i32 => {
                Err("the server is not in the state Running".into())
            }
            _ => Ok(()),
        }
    }

    /// `None` while the server does not have the tag's namespace.
    pub fn node(&self, tag: &Tag) -> Option<NodeId> {
        let At::Node(address) = &tag.at else { return None };
        let Some(uri) = &address.namespace_uri else { return Some(address.id.clone()) };
        Some(NodeId { namespace: self.namespaces.iter().position(|known| known == uri)? as u16, ..address.id.clone() })
    }

    /// A result for each node.
    pub async fn read(&self, nodes: &[NodeId], attribute: AttributeId) -> Result<Vec<DataValue>, String> {
        let mut values = Vec::with_capacity(nodes.len());
        for batch in nodes.chunks(self.read_batch) {
            let request: Vec<_> = batch.iter().map(|node| ReadValueId::new(node.clone(), attribute)).collect();
            values.extend(self.unless_lost(self.session.read(&request, TimestampsToReturn::Both, 0.0)).await?);
        }
        if values.len() == nodes.len() {
            Ok(values)
        } else {
            Err("the server answered for another number of nodes than it was asked".into())
        }
    }

    /// The value alone: many servers refuse a write that has a timestamp or a status.
    pub async fn write(&self, node: NodeId, value: Variant) -> Result<StatusCode, String> {
        let value = DataValue { value: Some(value), ..DataValue::null() };
        let request = [WriteValue {
            node_id: node,
            attribute_id: AttributeId::Value as u32,
            index_range: Default::default(),
            value,
        }];
        self.unless_lost(self.session.write(&request))
            .await?
            .first()
            .copied()
            .ok_or("the server's answer is empty".into())
    }
}
