//! Sets up and runs the OPC UA server.

mod attributes;
mod browse;
mod capabilities;
mod doorway;
mod history;
mod index_range;
mod node_manager;
mod nodes;
mod sessions;
mod units;
mod watches;

use std::net::{Ipv4Addr, SocketAddr};
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use ::opcua::crypto::SecurityPolicy;
use ::opcua::server::diagnostics::DiagnosticsNodeManagerBuilder;
use ::opcua::server::node_manager::memory::{CoreNodeManagerBuilder, InMemoryNodeManagerBuilder};
use ::opcua::server::{Limits, Server, ServerBuilder, ServerEndpoint, ServerHandle};
use ::opcua::types::BuildInfo;
use futures_util::FutureExt;
use tokio::net::TcpListener;

use super::{Identity, message_mode};
use crate::config::{KeyPair, POLICIES, Security};
use crate::runtime::{Handle, Protocol};
use node_manager::PlantNodes;
use sessions::Sessions;
use watches::Watches;

const RESTART_PAUSE: std::time::Duration = std::time::Duration::from_millis(100);
const PRODUCT: &str = "gateway";
const PRODUCT_URI: &str = "urn:gateway";
/// How often subscriptions are looked at, and so the shortest publishing interval.
const PUBLISH_TICK_MS: u64 = 10;
/// Short, since the session of a client that has vanished counts until then.
const SESSION_TIMEOUT_MS: u64 = 60_000;
const NODES_A_REQUEST: usize = 100_000;

/// The library's own are too low for SCADA.
fn raise(limits: &mut Limits, sampling_ms: u64) {
    limits.max_array_length = crate::limits::VALUE_SLOTS as usize;
    limits.max_byte_string_length = crate::limits::VALUE_SLOTS as usize;
    limits.max_message_size = 16 << 20;
    limits.max_chunk_count = 2048;
    limits.max_sessions = sessions::MAX_SESSIONS;
    let subscriptions = &mut limits.subscriptions;
    subscriptions.max_subscriptions_per_session = 100;
    subscriptions.max_pending_publish_requests = 200;
    subscriptions.max_publish_requests_per_subscription = 20;
    subscriptions.max_monitored_items_per_sub = NODES_A_REQUEST;
    subscriptions.max_monitored_item_queue_size = 1000;
    subscriptions.min_sampling_interval_ms = sampling_ms as f64;
    subscriptions.min_publishing_interval_ms = PUBLISH_TICK_MS.max(sampling_ms) as f64;
    let operations = &mut limits.operational;
    operations.max_nodes_per_read = NODES_A_REQUEST;
    operations.max_nodes_per_write = NODES_A_REQUEST;
    operations.max_monitored_items_per_call = NODES_A_REQUEST;
    operations.max_nodes_per_register_nodes = NODES_A_REQUEST;
    operations.max_nodes_per_translate_browse_paths_to_node_ids = NODES_A_REQUEST;
    operations.max_nodes_per_browse = 10_000;
    operations.max_subscriptions_per_call = 100;
}

/// Without a certificate there is no security, and no way to take a password.
fn endpoints(modes: &[Security], has_keys: bool) -> Vec<ServerEndpoint> {
    let secure = POLICIES
        .iter()
        .map(|name| SecurityPolicy::from_uri(&format!("http://opcfoundation.org/UA/SecurityPolicy#{name}")));
    let mut all = Vec::new();
    for &mode in modes {
        if mode == Security::None {
            let password_security_policy = has_keys.then(|| SecurityPolicy::Basic256Sha256.to_string());
            all.push(ServerEndpoint { password_security_policy, ..ServerEndpoint::new_none("/", &[]) });
        } else if has_keys {
            all.extend(secure.clone().map(|policy| ServerEndpoint::new("/", policy, message_mode(mode), &[])));
        }
    }
    all
}

fn build(
    identity: &Identity,
    keys: Option<KeyPair>,
    port: u16,
    endpoints: Vec<ServerEndpoint>,
    nodes: PlantNodes,
) -> Result<(Server, ServerHandle), String> {
    let host = if identity.host.contains(':') { format!("[{}]", identity.host) } else { identity.host.clone() };
    let build_info = BuildInfo {
        product_uri: PRODUCT_URI.into(),
        manufacturer_name: PRODUCT.into(),
        product_name: PRODUCT.into(),
        software_version: env!("CARGO_PKG_VERSION").into(),
        ..BuildInfo::default()
    };
    // The library wakes this often whether or not it has clients, and nothing changes faster than the cycle.
    let sampling_ms = (nodes.handle.plant().program.shortest_period().to_duration().as_millis() as u64).clamp(1, 20);
    let mut builder = ServerBuilder::new()
        .application_name(format!("{PRODUCT} {}", nodes.handle.plant().name))
        .application_uri(&identity.uri)
        .product_uri(PRODUCT_URI)
        .build_info(build_info)
        .discovery_urls(vec![format!("opc.tcp://{host}:{port}/")])
        .host(host)
        .port(port)
        .pki_dir(identity.trust.folder())
        .check_cert_time(true)
        .subscription_poll_interval_ms(PUBLISH_TICK_MS.max(sampling_ms))
        .max_session_timeout_ms(SESSION_TIMEOUT_MS)
        .with_authenticator(nodes.sessions.clone())
        .without_node_managers()
        .with_node_manager(|_| capabilities::HistoryCapability)
        .with_node_manager(InMemoryNodeManagerBuilder::new(CoreNodeManagerBuilder))
        .with_node_manager(DiagnosticsNodeManagerBuilder)
        .with_node_manager(move |_| nodes);
    if let Some(keys) = keys {
        builder = builder.certificate_path(keys.certificate).private_key_path(keys.private_key);
    }
    for (index, endpoint) in endpoints.into_iter().enumerate() {
        builder = builder.add_endpoint(index.to_string(), endpoint);
    }
    raise(builder.limits_mut(), sampling_ms);
    builder.build()
}

/// Ends only if the server fails. It starts again, and its clients must connect again, when it has a new certificate
/// or when work that they share has panicked.
pub async fn serve(
    listener: TcpListener,
    address: SocketAddr,
    identity: Arc<Identity>,
    keys: Option<KeyPair>,
    handle: Handle,
) -> Result<(), String> {
    loop {
        let server = AssertUnwindSafe(serve_once(&listener, address, &identity, keys.clone(), handle.clone()));
        tokio::select! {
            ended = server.catch_unwind() => match ended {
                Ok(result) => return result,
                Err(_) => tokio::time::sleep(RESTART_PAUSE).await,
            },
            () = identity.renewed() => {}
        }
        tracing::warn!("the OPC UA server starts again");
    }
}

async fn serve_once(
    listener: &TcpListener,
    address: SocketAddr,
    identity: &Identity,
    keys: Option<KeyPair>,
    handle: Handle,
) -> Result<(), String> {
    let (name, Some(config)) = (handle.plant().name.clone(), handle.plant().servers.opcua.clone()) else {
        return Ok(());
    };
    let endpoints = endpoints(&config.security, keys.is_some());
    if endpoints.is_empty() {
        tracing::error!("with no certificate, OPC UA is not served");
        loop {
            if listener.accept().await.is_err() {
                tokio::time::sleep(RESTART_PAUSE).await;
            }
        }
    }
    let (watches, peers, metrics) = (
        Arc::new(Watches::default()),
        Arc::new(doorway::Peers::new(config.security.contains(&Security::None))),
        handle.metrics().server(Protocol::Opcua),
    );
    let sessions = Sessions {
        handle: handle.clone(),
        address,
        peers: peers.clone(),
        trust: identity.trust.clone(),
        origins: Default::default(),
    };
    let nodes = PlantNodes {
        metrics: metrics.clone(),
        handle: handle.clone(),
        sessions: sessions.into(),
        namespace: format!("urn:gateway:{name}"),
        watches: watches.clone(),
        tree: Default::default(),
    };
    let port = config.advertise.map(|advertised| advertised.port).filter(|port| *port != 0).unwrap_or(address.port());
    // Clients of the other servers may have taken every descriptor by now, which must not end the process.
    let inner = loop {
        match crate::protocol::listener::bind("OPC UA", &Ipv4Addr::LOCALHOST.to_string(), 0).await {
            Err(why) if why.is_out_of_descriptors() => tracing::warn!(%why, "it is tried again"),
            bound => break bound.map_err(|error| error.to_string())?,
        }
        tokio::time::sleep(std::time::Duration::from_secs(1)).await;
    };
    // Only now, since it needs a descriptor to read its certificate.
    let (server, control) = build(identity, keys, port, endpoints, nodes)?;
    let (inner_address, subscriptions) =
        (inner.local_addr().map_err(|error| error.to_string())?, server.subscriptions());
    let doorway = async {
        crate::heap::trim();
        // The library advertises the port that it finds itself on.
        while control.info().port.compare_exchange(inner_address.port(), port, Relaxed, Relaxed).is_err() {
            tokio::time::sleep(std::time::Duration::from_millis(1)).await;
        }
        doorway::serve(listener, inner_address, peers, metrics).await;
    };
    tokio::select! {
        result = server.run_with(inner) => result,
        () = doorway => Ok(()),
        () = watches.run(handle, subscriptions) => Ok(()),
    }
}
