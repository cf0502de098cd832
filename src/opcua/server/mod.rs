//! Sets up and runs the OPC UA server.

mod attributes;
mod browse;
mod history;
mod node_manager;
mod nodes;
mod units;
mod watches;

use std::net::SocketAddr;
use std::sync::Arc;

use ::opcua::server::{Limits, Server, ServerBuilder, ServerHandle};
use ::opcua::types::BuildInfo;
use tokio::net::TcpListener;

use crate::runtime::{Handle, Protocol};
use node_manager::PlantNodes;
use watches::Watches;

const PRODUCT: &str = "gateway";
const PRODUCT_URI: &str = "urn:gateway";
/// How often subscriptions are looked at, and so the shortest publishing interval.
const PUBLISH_TICK_MS: u64 = 10;
const NODES_A_REQUEST: usize = 100_000;

/// The library's own are too low for SCADA.
fn raise(limits: &mut Limits) {
    limits.max_array_length = crate::limits::VALUE_SLOTS as usize;
    limits.max_byte_string_length = crate::limits::VALUE_SLOTS as usize;
    limits.max_message_size = 16 << 20;
    limits.max_chunk_count = 2048;
    limits.max_sessions = 100;
    let subscriptions = &mut limits.subscriptions;
    subscriptions.max_subscriptions_per_session = 100;
    subscriptions.max_pending_publish_requests = 200;
    subscriptions.max_publish_requests_per_subscription = 20;
    subscriptions.max_monitored_items_per_sub = NODES_A_REQUEST;
    subscriptions.max_monitored_item_queue_size = 1000;
    subscriptions.min_sampling_interval_ms = 1.0;
    subscriptions.min_publishing_interval_ms = PUBLISH_TICK_MS as f64;
    let operations = &mut limits.operational;
    operations.max_nodes_per_read = NODES_A_REQUEST;
    operations.max_nodes_per_write = NODES_A_REQUEST;
    operations.max_monitored_items_per_call = NODES_A_REQUEST;
    operations.max_nodes_per_register_nodes = NODES_A_REQUEST;
    operations.max_nodes_per_translate_browse_paths_to_node_ids = NODES_A_REQUEST;
    operations.max_nodes_per_browse = 10_000;
    operations.max_subscriptions_per_call = 100;
}

/// The host that clients are told to connect to.
fn advertised_host(address: SocketAddr) -> String {
    match address {
        _ if address.ip().is_unspecified() => {
            ::opcua::crypto::X509Data::computer_hostnames().into_iter().next().unwrap_or_else(|| "localhost".into())
        }
        SocketAddr::V4(address) => address.ip().to_string(),
        SocketAddr::V6(address) => format!("[{}]", address.ip()),
    }
}

fn build(address: SocketAddr, handle: &Handle, watches: &Arc<Watches>) -> Result<(Server, ServerHandle), String> {
    let (name, host) = (handle.plant().name.clone(), advertised_host(address));
    let nodes = PlantNodes {
        metrics: handle.metrics().server(Protocol::Opcua),
        handle: handle.clone(),
        address,
        namespace: format!("urn:gateway:{name}"),
        watches: watches.clone(),
        tree: Default::default(),
    };
    let build_info = BuildInfo {
        product_uri: PRODUCT_URI.into(),
        manufacturer_name: PRODUCT.into(),
        product_name: PRODUCT.into(),
        software_version: env!("CARGO_PKG_VERSION").into(),
        ..BuildInfo::default()
    };
    let mut builder = ServerBuilder::new_anonymous(format!("{PRODUCT} {name}"))
        .application_uri(format!("urn:gateway:{name}:server"))
        .product_uri(PRODUCT_URI)
        .build_info(build_info)
        .discovery_urls(vec![format!("opc.tcp://{host}:{}/", address.port())])
        .host(host)
        .port(address.port())
        // Without certificates there is nothing to keep, and this folder cannot be made.
        .pki_dir("/dev/null/pki")
        .subscription_poll_interval_ms(PUBLISH_TICK_MS)
        .max_session_timeout_ms(3_600_000)
        .with_node_manager(move |_| nodes);
    raise(builder.limits_mut());
    builder.build()
}

/// Ends only if the server fails.
pub async fn serve(listener: TcpListener, address: SocketAddr, handle: Handle) -> String {
    let watches = Arc::new(Watches::default());
    let server = match build(address, &handle, &watches) {
        Ok((server, _)) => server,
        Err(why) => return why,
    };
    let subscriptions = server.subscriptions();
    tokio::select! {
        result = server.run_with(listener) => result.err().unwrap_or_else(|| "it ended".into()),
        () = watches.run(handle, subscriptions) => "its subscriptions ended".into(),
    }
}
