//! Accepts TCP connections for a server, and keeps stalled ones from crowding out the rest.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::Instant;

use crate::limits;
use crate::runtime::{Peer, ServerMetrics, wall_clock};

const SWEEP: Duration = Duration::from_secs(1);
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

/// A connection's sign of life: bytes alone do not count, only whole requests.
#[derive(Clone, Default)]
pub struct Activity(Arc<Signs>);

#[derive(Default)]
struct Signs {
    is_active: AtomicBool,
    is_given_up: AtomicBool,
}

impl Activity {
    pub fn note(&self) {
        self.0.is_active.store(true, Ordering::Relaxed);
    }

    /// Has the connection closed, though it may be stuck in a write.
    pub fn give_up(&self) {
        self.0.is_given_up.store(true, Ordering::Relaxed);
    }
}

struct Connection {
    task: AbortHandle,
    address: SocketAddr,
    since: i64,
    activity: Activity,
    has_been_served: bool,
    last_active: Instant,
}

impl Connection {
    fn peer(&self, now: Instant) -> Peer {
        Peer { address: self.address, since: self.since, idle: now.duration_since(self.last_active) }
    }

    fn refresh(&mut self, now: Instant) {
        if self.activity.0.is_active.swap(false, Ordering::Relaxed) {
            (self.has_been_served, self.last_active) = (true, now);
        }
    }
}

#[derive(Debug, thiserror::Error)]
#[error("the {server} server cannot listen on {host} port {port}: {cause}")]
pub struct BindError {
    server: &'static str,
    host: String,
    port: u16,
    cause: std::io::Error,
}

/// Binds with the options that accepted sockets inherit.
pub async fn bind(server: &'static str, host: &str, port: u16) -> Result<TcpListener, BindError> {
    let cannot = |cause| BindError { server, host: host.to_owned(), port, cause };
    let listener = TcpListener::bind((host, port)).await.map_err(cannot)?;
    let socket = socket2::SockRef::from(&listener);
    socket.set_tcp_nodelay(true).map_err(cannot)?;
    socket.set_tcp_keepalive(&socket2::TcpKeepalive::new().with_time(Duration::from_secs(60))).map_err(cannot)?;
    Ok(listener)
}

/// Runs `handle` for each connection, for ever. One that makes no request for `idle` is closed. At the
/// limit, a newcomer replaces one that has never made a request, or else the one that has been quiet longest.
pub async fn serve<F>(
    listener: &TcpListener,
    idle: Duration,
    metrics: &ServerMetrics,
    handle: impl Fn(TcpStream, SocketAddr, Activity) -> F,
) where
    F: Future<Output = ()> + Send + 'static,
{
    let (mut tasks, mut connections) = (JoinSet::new(), Vec::<Connection>::new());
    let mut sweep = tokio::time::interval(SWEEP);
    let mut failing = false;
    loop {
        tokio::select! {
            biased;
            Some(_) = tasks.join_next() => connections.retain(|connection| !connection.task.is_finished()),
            now = sweep.tick() => {
                connections.iter_mut().for_each(|connection| connection.refresh(now));
                let is_over = |c: &&Connection| now.duration_since(c.last_active) > idle || c.activity.0.is_given_up.load(Ordering::Relaxed);
                connections.iter().filter(is_over).for_each(|c| c.task.abort());
                *metrics.peers.lock() = connections.iter().map(|connection| connection.peer(now)).collect();
            }
            accepted = listener.accept() => match accepted {
                Ok((stream, peer)) => {
                    failing = false;
                    if connections.len() >= limits::CONNECTIONS {
                        evict(&mut connections);
                    }
                    let activity = Activity::default();
                    let task = tasks.spawn(handle(stream, peer, activity.clone()));
                    connections.push(Connection { task, address: peer, since: wall_clock(), activity, has_been_served: false, last_active: Instant::now() });
                }
                // Most likely out of descriptors, which closing a connection mends.
                Err(error) => {
                    if !std::mem::replace(&mut failing, true) {
                        tracing::warn!(%error, "cannot accept a connection");
                    }
                    evict(&mut connections);
                    tokio::time::sleep(ACCEPT_RETRY).await;
                }
            },
        }
        metrics.connections.set(connections.len() as i64);
    }
}

fn evict(connections: &mut Vec<Connection>) {
    let now = Instant::now();
    connections.iter_mut().for_each(|connection| connection.refresh(now));
    let victim = (0..connections.len()).min_by_key(|i| (connections[*i].has_been_served, connections[*i].last_active));
    if let Some(index) = victim {
        connections.swap_remove(index).task.abort();
    }
}
