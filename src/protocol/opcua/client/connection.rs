//! One session with an upstream server, on the library's secure channel. The library's own sessions are not used: they
//! leave a refused one open, and do not notice a subscription that has fallen silent.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use ::opcua::client::transport::TransportPollResult;
use ::opcua::client::{AsyncSecureChannel, Client, ClientBuilder};
use ::opcua::core::{RequestMessage, ResponseMessage};
use ::opcua::crypto::{SecurityPolicy, random};
use ::opcua::types::{
    ActivateSessionRequest, ApplicationDescription, ApplicationType, AttributeId, CloseSessionRequest,
    CreateSessionRequest, DataValue, DateTime, EndpointDescription, MessageSecurityMode, NodeId, ReadRequest,
    ReadValueId, RequestHeader, ServerState, StatusCode, TimestampsToReturn, VariableId, Variant, VariantScalarTypeId,
};
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::task::AbortHandle;
use tokio::time::{Instant, sleep, timeout};

use super::handshake::{self, Secured};
use crate::config::{At, OpcuaLink, POLICIES, Security};
use crate::plant::Tag;
use crate::protocol::opcua::authorities::Claim;
use crate::protocol::opcua::chain::{Chain, Keys};
use crate::protocol::opcua::trust::Trusted;
use crate::protocol::opcua::{Identity, TrustStore, message_mode, variant};

/// Nodes in one request, unless the server allows fewer.
const BATCH: usize = 1_000;
const NONCE_BYTES: usize = 32;
const MESSAGE_BYTES: usize = 16 << 20;
const LONGEST_CHECK: Duration = Duration::from_secs(2);
const CLOSING: Duration = Duration::from_millis(500);
/// The library fails a closing channel's requests a moment before it says that it has closed.
const LOSS_NOTICE: Duration = Duration::from_millis(200);
const SESSION_ENDED: [StatusCode; 5] = [
    StatusCode::BadSessionIdInvalid,
    StatusCode::BadSessionClosed,
    StatusCode::BadSessionNotActivated,
    StatusCode::BadSecureChannelIdInvalid,
    StatusCode::BadSecureChannelClosed,
];

pub struct Connection {
    channel: AsyncSecureChannel,
    /// For a server with security.
    trust: Option<(TrustStore, Mutex<Trusted>)>,
    token: NodeId,
    loss: Arc<watch::Sender<Option<Loss>>>,
    transport: AbortHandle,
    namespaces: Mutex<Vec<String>>,
    pub limits: Limits,
    patience: Mutex<Duration>,
    /// How long the slower of the recent reads and writes took.
    usual_latency: Mutex<Duration>,
    /// Tells how long each check took.
    pub checked: watch::Sender<Duration>,
    /// The type that each node takes; `None` if asking for it got no answer.
    pub types: Mutex<HashMap<NodeId, Option<VariantScalarTypeId>>>,
    /// Those that the server has of ours.
    pub subscriptions: Mutex<Vec<u32>>,
}

/// Nodes in one request.
#[derive(Clone, Copy)]
pub struct Limits {
    pub read: usize,
    pub write: usize,
    pub monitor: usize,
}

/// Why a session ended.
#[derive(Clone)]
pub struct Loss {
    pub why: String,
    /// We closed it, since the server sent something that cannot be decoded.
    pub is_garbled: bool,
}

/// Why there is no session.
pub struct Refusal {
    pub why: String,
    pub is_of_login: bool,
}

/// Why a request failed as a whole.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    Lost,
    Timeout,
    Status(StatusCode),
}

impl<T: ToString> From<T> for Refusal {
    fn from(why: T) -> Self {
        Self { why: why.to_string(), is_of_login: false }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.transport.abort();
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

/// With our keys, if there is to be security.
async fn client(
    link: &OpcuaLink,
    identity: &Arc<Identity>,
    patience: Duration,
) -> Result<(Client, Option<Keys>), Refusal> {
    let mut own_keys = None;
    let mut builder = ClientBuilder::new().application_uri(&identity.uri).pki_dir("/dev/null/pki");
    if link.upstream.security != Security::None {
        let own = identity.clone();
        let keys = tokio::task::spawn_blocking(move || own.keys()).await??;
        own_keys = Some(Keys::read(&keys)?);
        builder = builder
            .pki_dir(identity.trust.folder())
            .certificate_path(keys.certificate)
            .private_key_path(keys.private_key);
    }
    // Whatever fits a message is decoded, since a value that is not takes the whole channel down.
    let builder = builder
        .application_name("gateway")
        .session_retry_limit(0)
        .request_timeout(patience)
        .max_array_length(crate::limits::VALUE_SLOTS as usize)
        .max_string_length(MESSAGE_BYTES)
        .max_byte_string_length(MESSAGE_BYTES)
        .max_message_size(MESSAGE_BYTES)
        .max_chunk_count(2048);
    Ok((builder.client().map_err(|errors| errors.join(", "))?, own_keys))
}

impl Connection {
    pub async fn open(link: &OpcuaLink, identity: &Arc<Identity>, patience: Duration) -> Result<Connection, Refusal> {
        let cannot =
            |refusal: Refusal| Refusal { why: format!("cannot connect to {}: {}", link.url, refusal.why), ..refusal };
        let (client, keys) = client(link, identity, patience).await?;
        let opened = timeout(patience * 2, Self::open_channel(link, identity, (&client, keys), patience)).await;
        let (mut connection, secured) = opened.unwrap_or(Err("no answer".into())).map_err(cannot)?;
        match connection.begin_session(link, identity, secured).await {
            Ok(()) => Ok(connection),
            Err(refusal) => {
                connection.close().await;
                Err(cannot(refusal))
            }
        }
    }

    async fn open_channel(
        link: &OpcuaLink,
        identity: &Identity,
        (client, keys): (&Client, Option<Keys>),
        patience: Duration,
    ) -> Result<(Connection, Option<Secured>), Refusal> {
        let mut endpoint = choose_endpoint(link, client.get_server_endpoints_from_url(link.url.as_str()).await?)?;
        // Before the server has made a session, which we could not close without trusting it.
        let mut trusted = None;
        let secure = |keys: Keys| {
            let server =
                Chain::parse(endpoint.server_certificate.as_ref()).ok_or("its OPC UA certificate cannot be read")?;
            let claim = Claim {
                uri: endpoint.server.application_uri.as_ref().into(),
                host: Some(handshake::host_and_port(&link.url)?.0),
            };
            trusted = Some(identity.trust.check(&server, claim).map_err(|(status, why)| format!("{status}: {why}"))?);
            let policy = SecurityPolicy::from_uri(endpoint.security_policy_uri.as_ref());
            Ok::<_, Refusal>(Secured { policy, keys: keys.into(), server })
        };
        let secured = keys.map(secure).transpose()?;
        // The address that the server advertises may be one that only it can reach.
        endpoint.endpoint_url = link.url.as_str().into();
        endpoint.server_certificate =
            secured.as_ref().map(|secured| secured.server.leaf.as_byte_string()).unwrap_or_default();
        let builder = client.session_builder().connect_to_endpoint_directly(endpoint)?;
        let channel = builder.build_channel(client.certificate_store().clone())?;
        let mut transport = channel.connect_no_retry(&handshake::connector(&link.url, secured.clone())).await?;
        let loss = Arc::new(watch::Sender::new(None));
        let notice = loss.clone();
        let transport = tokio::spawn(async move {
            let status = loop {
                if let TransportPollResult::Closed(status) = transport.poll().await {
                    break status;
                }
            };
            let is_garbled = [StatusCode::BadDecodingError, StatusCode::BadEncodingLimitsExceeded].contains(&status);
            let why =
                if is_garbled { "the server sent something that cannot be decoded" } else { "the connection closed" };
            note(&notice, Loss { why: why.into(), is_garbled });
        });
        let connection = Connection {
            channel,
            trust: trusted.map(|trusted| (identity.trust.clone(), trusted.into())),
            token: NodeId::null(),
            loss,
            transport: transport.abort_handle(),
            namespaces: Mutex::default(),
            limits: Limits { read: 1, write: 1, monitor: 1 },
            patience: patience.into(),
            usual_latency: Mutex::default(),
            checked: watch::Sender::default(),
            types: Mutex::default(),
            subscriptions: Mutex::default(),
        };
        Ok((connection, secured))
    }

    async fn log_in(&mut self, link: &OpcuaLink, identity: &Identity, secured: Option<Secured>) -> Result<(), Refusal> {
        let (nonce, patience) = (random::byte_string(NONCE_BYTES), self.patience());
        let create = CreateSessionRequest {
            request_header: self.header(patience),
            client_description: ApplicationDescription {
                application_uri: identity.uri.as_str().into(),
                application_name: "gateway".into(),
                application_type: ApplicationType::Client,
                ..ApplicationDescription::default()
            },
            endpoint_url: link.url.as_str().into(),
            session_name: "gateway".into(),
            client_nonce: nonce.clone(),
            client_certificate: secured
                .as_ref()
                .map(|secured| secured.keys.certificate.as_byte_string())
                .unwrap_or_default(),
            requested_session_timeout: (4 * patience.as_millis()).clamp(60_000, 2_400_000) as f64,
            ..CreateSessionRequest::default()
        };
        let session = match self.channel.send(create, patience).await? {
            ResponseMessage::CreateSession(session) if session.response_header.service_result.is_good() => session,
            other => {
                return Err(format!("the server refuses a session: {}", other.response_header().service_result).into());
            }
        };
        self.token = session.authentication_token.clone();
        let refused = |status| Refusal { why: format!("the server refuses the login: {status}"), is_of_login: true };
        let signatures =
            secured.map_or(Ok(vec![Default::default()]), |secured| secured.countersign(&session, &nonce))?;
        let token =
            handshake::identity_token(link, &self.channel.endpoint_info().endpoint, &session).map_err(refused)?;
        let mut status = StatusCode::Bad;
        for client_signature in signatures {
            let (request_header, user_identity_token) = (self.header(patience), token.clone());
            let activate =
                ActivateSessionRequest { request_header, client_signature, user_identity_token, ..Default::default() };
            status = self.channel.send(activate, patience).await?.response_header().service_result;
            if status.is_good()
                || [StatusCode::BadUserAccessDenied, StatusCode::BadIdentityTokenRejected].contains(&status)
            {
                break;
            }
        }
        match status {
            status if status.is_good() => Ok(()),
            status @ (StatusCode::BadTimeout | StatusCode::BadConnectionClosed | StatusCode::BadCommunicationError) => {
                Err(status.into())
            }
            status => Err(refused(status)),
        }
    }

    async fn begin_session(
        &mut self,
        link: &OpcuaLink,
        identity: &Identity,
        secured: Option<Secured>,
    ) -> Result<(), Refusal> {
        self.log_in(link, identity, secured).await?;
        self.check().await?;
        let limits = [
            VariableId::Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
            VariableId::Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
            VariableId::Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall,
        ];
        let limits =
            self.read(&limits.map(NodeId::from), AttributeId::Value, self.patience()).await.unwrap_or_default();
        let [read, write, monitor] = [0, 1, 2].map(|index| {
            let limit = limits.get(index).and_then(|limit| variant::as_number(limit.value.as_ref()?));
            limit
                .map(|limit| limit.to_f64() as usize)
                .filter(|limit| *limit > 0)
                .map_or(BATCH, |limit| limit.min(BATCH))
        });
        self.limits = Limits { read, write, monitor };
        Ok(())
    }

    pub fn patience(&self) -> Duration {
        *self.patience.lock()
    }

    pub fn set_patience(&self, patience: Duration) {
        *self.patience.lock() = patience;
    }

    pub fn usual_latency(&self) -> Duration {
        *self.usual_latency.lock()
    }

    /// Requests of a kind go one at a time, so that a slow server is not swamped. One that has taken this long may
    /// be hanging, and holds up the next no longer.
    pub fn stall(&self) -> Duration {
        (self.usual_latency() * 2).max(self.patience() / 10)
    }

    /// Returns when the session has ended, which it does if the server stops answering.
    pub async fn keep_checking(self: Arc<Self>) {
        let mut has_failed = false;
        while timeout((self.patience() / 2).min(LONGEST_CHECK), self.lost()).await.is_err() {
            if self.trust.as_ref().is_some_and(|(store, trusted)| !store.still_trusts(&mut trusted.lock())) {
                return self.lose("the server's certificate is no longer trusted".into());
            }
            let start = Instant::now();
            match self.check().await {
                Ok(()) => {
                    has_failed = false;
                    self.checked.send_replace(start.elapsed());
                }
                // A server that refuses at once may only be busy.
                Err(_) if !has_failed && start.elapsed() < self.patience() / 2 => has_failed = true,
                Err(why) => self.lose(why),
            }
        }
    }

    pub fn lose(&self, why: String) {
        note(&self.loss, Loss { why, is_garbled: false });
    }

    pub fn loss(&self) -> Option<Loss> {
        self.loss.borrow().clone()
    }

    /// Resolves when the session has ended.
    pub async fn lost(&self) {
        _ = self.loss.subscribe().wait_for(Option::is_some).await;
    }

    pub fn describe(&self, fault: Fault) -> String {
        match fault {
            Fault::Lost => self.loss().map(|loss| loss.why).unwrap_or_default(),
            Fault::Timeout => "no answer".into(),
            Fault::Status(status) => format!("the server says {status}"),
        }
    }

    fn header(&self, patience: Duration) -> RequestHeader {
        RequestHeader {
            authentication_token: self.token.clone(),
            timestamp: DateTime::now(),
            request_handle: self.channel.request_handle(),
            timeout_hint: patience.as_millis().min(u32::MAX.into()) as u32,
            ..RequestHeader::default()
        }
    }

    /// Sends the request that `build` puts behind a header.
    pub async fn ask<R: Into<RequestMessage>>(
        &self,
        patience: Duration,
        build: impl FnOnce(RequestHeader) -> R,
    ) -> Result<ResponseMessage, Fault> {
        let request: RequestMessage = build(self.header(patience)).into();
        let (is_timed, start) = (matches!(request, RequestMessage::Read(_) | RequestMessage::Write(_)), Instant::now());
        let result = tokio::select! {
            biased;
            () = self.lost() => return Err(Fault::Lost),
            result = timeout(patience, self.channel.send(request, patience)) => result.or(Err(Fault::Timeout))?,
        };
        let response = match result {
            Ok(response) => response,
            Err(error) if error.status() == StatusCode::BadTimeout => return Err(Fault::Timeout),
            Err(error) => {
                return Err(timeout(LOSS_NOTICE, self.lost())
                    .await
                    .map_or(Fault::Status(error.status()), |()| Fault::Lost));
            }
        };
        if is_timed && start.elapsed() < self.patience() {
            let mut usual = self.usual_latency.lock();
            *usual = (*usual * 3 / 4).max(start.elapsed());
        }
        match response.response_header().service_result {
            status if SESSION_ENDED.contains(&status) => {
                self.lose(format!("the server has ended the session: {status}"));
                Err(Fault::Lost)
            }
            status if status.is_bad() => Err(Fault::Status(status)),
            _ => Ok(response),
        }
    }

    pub async fn close(&self) {
        let closing = async {
            if !self.token.is_null() {
                let request = CloseSessionRequest { request_header: self.header(CLOSING), delete_subscriptions: true };
                _ = self.channel.send(request, CLOSING).await;
            }
            self.channel.close_channel().await;
            while !self.transport.is_finished() {
                sleep(Duration::from_millis(1)).await;
            }
        };
        _ = timeout(CLOSING, closing).await;
        self.lose("the session has been closed".into());
    }

    /// Reads the namespaces. It also fails if the server is up but not running, when its values mean nothing.
    async fn check(&self) -> Result<(), String> {
        let nodes = [VariableId::Server_NamespaceArray, VariableId::Server_ServerStatus_State].map(NodeId::from);
        let values = self.read(&nodes, AttributeId::Value, self.patience()).await;
        let values = values.map_err(|fault| format!("the server stopped answering: {}", self.describe(fault)))?;
        if let Some(Variant::Array(uris)) = &values[0].value {
            let text =
                |uri: &Variant| if let Variant::String(uri) = uri { uri.as_ref().to_owned() } else { String::new() };
            *self.namespaces.lock() = uris.values.iter().map(text).collect();
        }
        match values[1].value {
            Some(Variant::Int32(state)) if state != ServerState::Running as i32 => {
                Err("the server is not in the state Running".into())
            }
            _ => Ok(()),
        }
    }

    /// Null, which no server has, while this one does not have the tag's namespace.
    pub fn node(&self, tag: &Tag) -> NodeId {
        let At::Node(address) = &tag.at else { return NodeId::null() };
        let Some(uri) = &address.namespace_uri else { return address.id.clone() };
        let namespace = self.namespaces.lock().iter().position(|known| known == uri);
        namespace.map_or(NodeId::null(), |namespace| NodeId { namespace: namespace as u16, ..address.id.clone() })
    }

    /// A result for each node, from one request.
    pub async fn read_at_once(
        &self,
        nodes: &[NodeId],
        attribute: AttributeId,
        patience: Duration,
    ) -> Result<Vec<DataValue>, Fault> {
        let request = |request_header| ReadRequest {
            request_header,
            max_age: 0.0,
            timestamps_to_return: TimestampsToReturn::Both,
            nodes_to_read: Some(nodes.iter().map(|node| ReadValueId::new(node.clone(), attribute)).collect()),
        };
        match self.ask(patience, request).await? {
            ResponseMessage::Read(response) => one_each(response.results, nodes.len()),
            _ => Err(UNEXPECTED),
        }
    }

    /// A result for each node, from as many requests as it takes.
    pub async fn read(
        &self,
        nodes: &[NodeId],
        attribute: AttributeId,
        patience: Duration,
    ) -> Result<Vec<DataValue>, Fault> {
        let mut values = Vec::with_capacity(nodes.len());
        for batch in nodes.chunks(self.limits.read) {
            values.extend(self.read_at_once(batch, attribute, patience).await?);
        }
        Ok(values)
    }
}

/// The server has answered something else than it was asked.
pub const UNEXPECTED: Fault = Fault::Status(StatusCode::BadUnknownResponse);

pub fn one_each<T>(results: Option<Vec<T>>, asked: usize) -> Result<Vec<T>, Fault> {
    results.filter(|results| results.len() == asked).ok_or(UNEXPECTED)
}

/// The first reason stands.
fn note(notice: &watch::Sender<Option<Loss>>, loss: Loss) {
    notice.send_modify(|first| _ = first.get_or_insert(loss));
}
