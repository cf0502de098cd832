//! `gateway --config plant.yaml`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;
use tracing::level_filters::LevelFilter;

use super::{ConfigFile, Failure, Outcome, logging};
use crate::config::Listen;
use crate::plant::Plant;
use crate::runtime::Handle;
use crate::{field, http, listener, modbus, opcua};

/// Bounds the memory that requests for a whole large plant can take at once.
const BLOCKING_THREADS: usize = 8;

/// Well within the ten seconds that Docker allows a container to stop in.
const SAFE_DEADLINE: std::time::Duration = std::time::Duration::from_secs(5);
const SCAN_DIED: &str = "the scan thread died";

#[derive(Args)]
pub struct Arguments {
    /// The plant's YAML file, to run it
    #[arg(short, long, env = "GATEWAY_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// The host of the listeners that name none
    #[arg(long, env = "GATEWAY_BIND", value_name = "HOST", default_value = "127.0.0.1")]
    bind: String,
    /// How log lines are written
    #[arg(long, env = "GATEWAY_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    log_format: logging::Format,
    /// error, warn, info or debug
    #[arg(long, env = "GATEWAY_LOG_LEVEL", value_name = "LEVEL", default_value = "info")]
    log_level: LevelFilter,
}

pub fn run(arguments: Arguments) -> Outcome {
    let config = arguments
        .config
        .clone()
        .ok_or(Failure::Usage("give a plant to run with --config FILE, or a command".into()))?;
    let plant = ConfigFile { config }.compile()?;
    logging::start(arguments.log_format, arguments.log_level);
    let runtime =
        tokio::runtime::Builder::new_multi_thread().max_blocking_threads(BLOCKING_THREADS).enable_all().build()?;
    let outcome = runtime.block_on(serve(plant.into(), &arguments));
    runtime.shutdown_background();
    outcome.map_err(|failure| match failure {
        Failure::Message(message) => {
            tracing::error!("{message}");
            Failure::Reported
        }
        other => other,
    })
}

async fn bind(
    server: &str,
    listen: Option<&Listen>,
    default_host: &str,
) -> Result<Option<(TcpListener, SocketAddr)>, Failure> {
    let Some(listen) = listen else { return Ok(None) };
    let host = listen.host.as_deref().unwrap_or(default_host.trim_matches(['[', ']']));
    let listener = listener::bind(server, host, listen.port).await?;
    let address = listener.local_addr()?;
    Ok(Some((listener, address)))
}

async fn serve(plant: Arc<Plant>, arguments: &Arguments) -> Outcome {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    // Every port is ours before the logic makes its first move.
    let modbus = bind("Modbus", plant.servers.modbus.as_ref().map(|server| &server.listen), &arguments.bind).await?;
    let opcua = bind("OPC UA", plant.servers.opcua.as_ref().map(|server| &server.listen), &arguments.bind).await?;
    let http = bind("HTTP", plant.servers.http.as_ref().map(|server| &server.listen), &arguments.bind).await?;
    let (handle, mut scan_thread) = Handle::start(plant.clone())?;

    let mut servers = JoinSet::new();
    if let Some((listener, address)) = modbus {
        tracing::info!(server = "modbus", %address, "Modbus TCP is listening");
        let server = modbus::serve_tcp(listener, address, handle.clone());
        servers.spawn(async { (server.await, "the Modbus server ended".to_owned()).1 });
    }
    if let Some(config) = plant.servers.modbus.as_ref().and_then(|modbus| modbus.rtu.clone()) {
        let server = modbus::serve_serial(config, handle.clone());
        servers.spawn(async { (server.await, "the Modbus RTU server ended".to_owned()).1 });
    }
    if let Some((listener, address)) = opcua {
        tracing::info!(server = "opcua", %address, "OPC UA is listening");
        let server = opcua::serve(listener, address, handle.clone());
        servers.spawn(async { format!("the OPC UA server failed: {}", server.await) });
    }
    if let Some((listener, address)) = http {
        tracing::info!(server = "http", %address, "HTTP is listening");
        let server = http::serve(listener, address, handle.clone());
        servers.spawn(async { (server.await, "the HTTP server ended".to_owned()).1 });
    }
    tracing::info!(plant = plant.name, variables = plant.variables.count(), "running");

    tokio::spawn(handle.clone().log_states());
    let mut field = tokio::spawn(field::run(handle.clone()));
    let mut failure = tokio::select! {
        _ = terminate.recv() => None,
        _ = interrupt.recv() => None,
        Some(ended) = servers.join_next() => Some(ended.unwrap_or_else(|error| format!("a server died: {error}"))),
        ended = &mut field => return Err(ended.ok().and_then(Result::err).unwrap_or("the devices' drivers ended".into()).into()),
        _ = &mut scan_thread => Some(SCAN_DIED.to_owned()),
    };
    servers.abort_all();
    handle.shut_down().await;
    if !scan_thread.is_terminated() && scan_thread.await.is_err() {
        failure = Some(SCAN_DIED.to_owned());
    }
    handle.release_devices();
    if tokio::time::timeout(SAFE_DEADLINE, field).await.is_err() {
        tracing::warn!("not every safe value had reached its device after {SAFE_DEADLINE:?}");
    }
    tracing::info!("stopped");
    failure.map_or(Ok(()), |message| Err(message.into()))
}
