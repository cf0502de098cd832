//! The OPC UA server. It has a thread of its own, so that no client's request holds up a device or another server.

mod aggregates;
mod attributes;
mod browse;
mod changes;
mod channel;
mod clock;
mod connection;
mod continuations;
mod endpoints;
mod event_delivery;
mod events;
mod history;
mod index_range;
mod items;
mod limits;
mod login;
mod methods;
mod nodes;
mod publishing;
mod sampling;
mod server_object;
mod services;
mod sessions;
mod standard;
mod state;
mod subscriptions;
mod units;
mod wire;
mod writes;

use std::net::SocketAddr;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use tokio::net::TcpListener;
use tokio::sync::{Notify, Semaphore, oneshot};

use super::chain::Keys;
use super::{Identity, TrustStore};
use crate::config::KeyPair;
use crate::protocol::listener;
use crate::runtime::{Handle, Protocol, wall_clock};
use changes::Changes;
use endpoints::Endpoints;
use state::{Server, State};

const RESTART_PAUSE: Duration = Duration::from_millis(100);

/// Starts the server. What it returns ends only if the server fails, and stops it when dropped.
pub fn serve(
    listener: TcpListener,
    address: SocketAddr,
    identity: Arc<Identity>,
    files: Option<KeyPair>,
    handle: Handle,
) -> Result<impl Future<Output = ()>, String> {
    let cannot = |error: std::io::Error| format!("cannot start the OPC UA server: {error}");
    let mut endpoints =
        Endpoints::new(&handle.plant(), &identity, files.as_ref().map(Keys::read).transpose()?, address.port());
    if endpoints.offered().next().is_none() {
        tracing::error!("with no certificate, OPC UA is not served");
    }
    let (main, own) = (
        tokio::runtime::Handle::current(),
        tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(cannot)?,
    );
    let listener = {
        let (unregistered, _context) = (listener.into_std(), own.enter());
        unregistered.and_then(TcpListener::from_std).map_err(cannot)?
    };
    let (mut alive, ended) = oneshot::channel::<()>();
    // It starts again, and its clients must connect again, with a new certificate or when work that they share has panicked.
    let for_ever = async move {
        loop {
            let server = Server::new(handle.clone(), main.clone(), address, endpoints.clone(), identity.trust.clone());
            tokio::select! {
                _ = AssertUnwindSafe(run(&listener, server.into())).catch_unwind() => tokio::time::sleep(RESTART_PAUSE).await,
                () = identity.renewed() => {
                    let keys = files.as_ref().and_then(|files| Keys::read(files).ok());
                    endpoints.keys = keys.map(Arc::new).or(endpoints.keys);
                }
                () = alive.closed() => return handle.feeds().opcua.follow(false, &handle.image()),
            }
            tracing::warn!("the OPC UA server starts again");
        }
    };
    std::thread::Builder::new().name("opcua".into()).spawn(move || own.block_on(for_ever)).map_err(cannot)?;
    Ok(ended.map(drop))
}

async fn run(socket: &TcpListener, server: Arc<Server>) {
    let connect = |stream, address, activity| connection::serve(server.clone(), stream, address, activity);
    // A channel's own token runs out before this.
    tokio::join!(listener::serve(socket, 2 * limits::LONGEST_LIFE, &server.metrics, connect), clock::run(&server));
}

impl Server {
    fn new(
        handle: Handle,
        main: tokio::runtime::Handle,
        address: SocketAddr,
        endpoints: Endpoints,
        trust: TrustStore,
    ) -> Self {
        Self {
            metrics: handle.metrics().server(Protocol::Opcua),
            state: State::new(Changes::new(handle.image().clone())).into(),
            alarms: handle.tap_alarms(),
            handle,
            main,
            address,
            endpoints,
            trust,
            started: (Instant::now(), wall_clock()),
            stirred: Notify::new(),
            key_work: Semaphore::new(1),
            archive_work: Semaphore::new(2),
        }
    }
}
