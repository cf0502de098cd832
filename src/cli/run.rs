//! `gateway --config plant.yaml`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::SystemTime;

use clap::Args;
use tokio::net::TcpListener;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::JoinSet;
use tracing::level_filters::LevelFilter;

use super::{ConfigFile, Failure, Outcome, Remembered, StateDir, logging, reloads};
use crate::config::Listen;
use crate::io::{Pumps, RealWorld};
use crate::protocol::drivers;
use crate::protocol::http;
use crate::protocol::listener;
use crate::protocol::modbus;
use crate::protocol::mqtt;
use crate::protocol::opcua;
use crate::runtime::{Handle, Origin, Protocol};
use crate::store::{Spool, Store};

/// Bounds the memory that requests for a whole large plant can take at once.
const BLOCKING_THREADS: usize = 8;

/// How long drivers have to close their sessions, once the safe values are out.
const CLOSING: std::time::Duration = std::time::Duration::from_secs(1);
const SCAN_DIED: &str = "the scan thread died";

#[derive(Args)]
pub struct Arguments {
    /// The plant's YAML file, to run it
    #[arg(short, long, env = "GATEWAY_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// The host of the listeners that name none
    #[arg(long, env = "GATEWAY_BIND", value_name = "HOST", default_value = "127.0.0.1")]
    bind: String,
    #[command(flatten)]
    state: StateDir,
    /// Reload whenever the config or one of its files changes
    #[arg(long, env = "GATEWAY_WATCH")]
    watch: bool,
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
    crate::heap::prepare();
    // The usual soft limit of 1,024 descriptors is less than the servers allow together.
    _ = rlimit::increase_nofile_limit(65_536);
    let runtime =
        tokio::runtime::Builder::new_multi_thread().max_blocking_threads(BLOCKING_THREADS).enable_all().build()?;
    // Before the config is compiled, which may take seconds. One that comes meanwhile is a reload once it runs.
    let hang_up = runtime.block_on(async { signal(SignalKind::hangup()) })?;
    logging::start(arguments.log_format, arguments.log_level)?;
    let (loaded_at, file) = (SystemTime::now(), ConfigFile { config: Some(config) });
    let loaded = file.compile_with(&arguments.state)?;
    crate::heap::trim();
    crate::heap::release_code();
    let outcome = runtime.block_on(serve(loaded, file.path(), loaded_at, hang_up, &arguments));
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
    server: &'static str,
    listen: Option<&Listen>,
    default_host: &str,
) -> Result<Option<(TcpListener, SocketAddr)>, Failure> {
    let Some(listen) = listen else { return Ok(None) };
    let host = listen.host.as_deref().unwrap_or(default_host.trim_matches(['[', ']']));
    let listener = listener::bind(server, host, listen.port).await.map_err(|error| error.to_string())?;
    let address = listener.local_addr()?;
    Ok(Some((listener, address)))
}

/// Says what has ended, if it ever does.
async fn for_ever(what: &'static str, work: impl Future<Output = ()>) -> String {
    work.await;
    format!("{what} ended")
}

async fn serve(
    loaded: Remembered,
    config: PathBuf,
    loaded_at: SystemTime,
    hang_up: Signal,
    arguments: &Arguments,
) -> Outcome {
    let plant = Arc::new(loaded.plant);
    // A file that outgrows a limit is a full disk, and no reason to die.
    let _ignored = signal(SignalKind::from_raw(libc::SIGXFSZ))?;
    let store = Store::open(&loaded.directory)?;
    let spool = Spool::open(&loaded.directory)?;
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    // Every port is ours before the logic makes its first move.
    let modbus = bind("Modbus", plant.servers.modbus.as_ref().map(|server| &server.listen), &arguments.bind).await?;
    let opcua = bind("OPC UA", plant.servers.opcua.as_ref().map(|server| &server.listen), &arguments.bind).await?;
    let http = bind("HTTP", plant.servers.http.as_ref().map(|server| &server.listen), &arguments.bind).await?;
    let tls = plant
        .servers
        .http
        .as_ref()
        .and_then(|http| http.tls.as_ref())
        .map(crate::protocol::tls::acceptor)
        .transpose()?;
    let identity =
        Arc::new(opcua::Identity::new(&plant, &loaded.directory, opcua.as_ref().map(|(_, address)| address.ip())));
    let keys = match opcua.as_ref().map(|_| identity.keys()).transpose() {
        Err(why) if !identity.is_supplied() => {
            tracing::error!(why, "there is no OPC UA certificate, so there are no secure endpoints");
            None
        }
        keys => keys?,
    };
    let listeners = [(Protocol::Modbus, &modbus), (Protocol::Opcua, &opcua), (Protocol::Http, &http)];
    let listeners = listeners.iter().filter_map(|(protocol, bound)| Some((*protocol, bound.as_ref()?.1))).collect();
    let pumps = Pumps::default();
    let world = RealWorld::new(arguments.bind.trim_matches(['[', ']']), pumps.clone()).await;
    let (origin, overflows) = (Origin { config, files: loaded.files, listeners }, world.overflows.clone());
    let (handle, mut scan_thread) = Handle::start(plant.clone(), origin, store, Box::new(world)).await?;
    _ = handle.metrics().registry.register(Box::new(overflows));
    for counter in [&logging::DROPPED, &logging::PANICS] {
        _ = handle.metrics().registry.register(Box::new((*counter).clone()));
    }
    let (deaths, mut death) = tokio::sync::mpsc::channel(1);
    let drivers = tokio::spawn(drivers::run(handle.clone(), identity.clone(), deaths));
    let outputs = handle.clone();
    let mut outputs = tokio::spawn(async move { outputs.outputs().follow().await });
    let (stop_mqtt, is_stopping) = tokio::sync::watch::channel(false);
    let mut mqtt = tokio::spawn(mqtt::run(handle.clone(), spool, is_stopping));
    handle.begun().await;
    let mut servers = JoinSet::new();
    servers.spawn(for_ever("saving the state", handle.clone().keep_saving_retained()));
    servers.spawn(for_ever("saving the history", handle.clone().keep_saving_history()));
    servers.spawn(for_ever("saving the alarms", handle.clone().keep_saving_alarms()));
    servers.spawn(for_ever("logging the alarms", handle.clone().keep_logging_alarms()));
    servers.spawn(for_ever("waiting for SIGHUP", reloads::on_signal(handle.clone(), hang_up)));
    servers.spawn(for_ever("watching the certificates", identity.trust.clone().watch()));
    let own = identity.clone();
    servers.spawn(for_ever("keeping the certificate", async move { own.keep().await }));
    if arguments.watch {
        servers.spawn(for_ever("watching the files", reloads::on_change(handle.clone(), loaded_at)));
    }
    if let Some((listener, address)) = modbus {
        tracing::info!(server = "modbus", %address, "Modbus TCP is listening");
        servers.spawn(for_ever("the Modbus server", modbus::serve_tcp(listener, address, handle.clone())));
    }
    if let Some(config) = plant.servers.modbus.as_ref().and_then(|modbus| modbus.rtu.clone()) {
        servers.spawn(for_ever("the Modbus RTU server", modbus::serve_serial(config, handle.clone())));
    }
    if let Some((listener, address)) = opcua {
        tracing::info!(server = "opcua", %address, "OPC UA is listening");
        let server = opcua::serve(listener, address, identity.clone(), keys, handle.clone());
        servers.spawn(async {
            match server {
                Ok(server) => for_ever("the OPC UA server", server).await,
                Err(why) => why,
            }
        });
    }
    if let Some((listener, address)) = http {
        tracing::info!(server = "http", %address, "HTTP is listening");
        servers.spawn(for_ever("the HTTP server", http::serve(listener, address, tls, handle.clone())));
    }
    tracing::info!(plant = plant.name, variables = plant.variables.count(), "running");

    drop(plant);
    tokio::spawn(handle.clone().log_states());
    tokio::spawn(handle.clone().allow_cold_starts());
    let mut failure = tokio::select! {
        _ = terminate.recv() => None,
        _ = interrupt.recv() => None,
        Some(ended) = servers.join_next() => Some(ended.unwrap_or_else(|error| format!("a server died: {error}"))),
        why = death.recv() => Some(why.unwrap_or("the devices' drivers ended".into())),
        _ = &mut mqtt => Some("the MQTT client died".to_owned()),
        _ = &mut outputs => Some("passing on the outputs ended".to_owned()),
        _ = &mut scan_thread => Some(SCAN_DIED.to_owned()),
    };
    servers.abort_all();
    handle.shut_down().await;
    if !scan_thread.is_terminated() && scan_thread.await.is_err() {
        failure = Some(SCAN_DIED.to_owned());
    }
    stop_mqtt.send_replace(true);
    // A task of its own, so that a slow disk does not hold up the safe values.
    let saver = handle.clone();
    let saving = tokio::spawn(async move { saver.close_store().await });
    let (delivered, ()) = tokio::join!(handle.outputs().shut_down(), pumps.finish());
    _ = tokio::join!(tokio::time::timeout(CLOSING, drivers), saving, stop_mqtt.closed());
    tracing::info!("stopped");
    let failures: Vec<String> = failure.into_iter().chain(delivered.err()).collect();
    if failures.is_empty() { Ok(()) } else { Err(failures.join("; ").into()) }
}
