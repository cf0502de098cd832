//! Stands between clients and the library, whose own accept loop has no limits and tells nobody who connected.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::task;
use tokio::time::timeout;

use crate::protocol::listener::{self, Activity};
use crate::runtime::{ServerMetrics, log_refusal};

/// Longer than any session may be silent.
const IDLE: Duration = Duration::from_secs(120);
const HELLO_PATIENCE: Duration = Duration::from_secs(5);
const HELLO_BYTES: usize = 32;
const LARGEST_CHUNK: usize = 1 << 20;

/// The library serves each connection in a task of its own, which asks for our login policies as it answers
/// the Hello. Hellos go through one at a time, so that tells which task is whose.
#[derive(Default)]
pub struct Peers {
    may_be_plain: bool,
    greeting: tokio::sync::Mutex<()>,
    newcomer: Mutex<Option<SocketAddr>>,
    by_task: Mutex<HashMap<task::Id, SocketAddr>>,
}

impl Peers {
    pub fn new(may_be_plain: bool) -> Self {
        Self { may_be_plain, ..Self::default() }
    }

    pub fn known(&self) -> Option<SocketAddr> {
        self.by_task.lock().get(&task::try_id()?).copied()
    }

    /// The client of the calling task's connection.
    pub fn current(&self) -> Option<SocketAddr> {
        self.known().or_else(|| {
            let (task, peer) = (task::try_id()?, self.newcomer.lock().take()?);
            self.by_task.lock().insert(task, peer);
            Some(peer)
        })
    }
}

struct Visit(Arc<Peers>, SocketAddr);

impl Drop for Visit {
    fn drop(&mut self) {
        self.0.by_task.lock().retain(|_, peer| *peer != self.1);
        self.0.newcomer.lock().take_if(|peer| *peer == self.1);
    }
}

async fn read_chunk(from: &mut (impl AsyncRead + Unpin), chunk: &mut Vec<u8>) -> std::io::Result<()> {
    chunk.resize(8, 0);
    from.read_exact(chunk).await?;
    let len = u32::from_le_bytes([chunk[4], chunk[5], chunk[6], chunk[7]]) as usize;
    let rest = len.checked_sub(8).filter(|_| len <= LARGEST_CHUNK).ok_or(std::io::ErrorKind::InvalidData)?;
    from.take(rest as u64).read_to_end(chunk).await?;
    if chunk.len() == len { Ok(()) } else { Err(std::io::ErrorKind::UnexpectedEof.into()) }
}

/// With security None the library answers ActivateSession with an empty nonce, which open62541 refuses.
fn supply_nonce(chunk: &mut Vec<u8>) {
    const ACTIVATE_SESSION_RESPONSE: [u8; 4] = [1, 0, 0xD6, 1];
    const NONCE_AT: usize = 52;
    const UNSIGNED_LEN: usize = NONCE_AT + 12;
    if chunk.len() == UNSIGNED_LEN && chunk.starts_with(b"MSGF") && chunk[24..28] == ACTIVATE_SESSION_RESPONSE {
        let nonce = ::opcua::crypto::random::byte_string(32);
        chunk.splice(NONCE_AT..NONCE_AT + 4, 32_u32.to_le_bytes().into_iter().chain(nonce.as_ref().iter().copied()));
        chunk[4] += 32;
    }
}

fn opens_plain_channel(chunk: &[u8]) -> bool {
    // The policy's URI follows the channel's id and its own length; an empty one means None too.
    chunk.starts_with(b"OPN")
        && !chunk.get(16..).is_some_and(|uri| {
            uri.starts_with(b"http://opcfoundation.org/UA/SecurityPolicy#") && !uri[43..].starts_with(b"None")
        })
}

/// All that a plain channel is good for where None is not offered. The library would let it use up sessions too.
fn is_discovery(chunk: &[u8]) -> bool {
    const SERVICES: [u16; 3] = [422, 428, 12208];
    !chunk.starts_with(b"MSG")
        || matches!(chunk.get(24..28), Some(&[1, 0, low, high]) if SERVICES.contains(&u16::from_le_bytes([low, high])))
}

async fn relay(mut client: TcpStream, inner: SocketAddr, visit: Visit, activity: Activity) -> std::io::Result<()> {
    let (mut request, mut response) = (Vec::new(), Vec::new());
    timeout(HELLO_PATIENCE, read_chunk(&mut client, &mut request)).await??;
    // Anything less than a whole Hello would keep the library, and so everyone else, waiting.
    if !request.starts_with(b"HELF") || request.len() < HELLO_BYTES {
        return Err(std::io::ErrorKind::InvalidData.into());
    }
    // Those that have left must not keep the descriptors that the one ahead of them needs.
    let mut next = [0];
    let alone = tokio::select! {
        biased;
        alone = visit.0.greeting.lock() => alone,
        Ok(0) | Err(_) = client.peek(&mut next) => return Ok(()),
    };
    let mut server = TcpStream::connect(inner).await?;
    server.set_nodelay(true)?;
    *visit.0.newcomer.lock() = Some(visit.1);
    server.write_all(&request).await?;
    timeout(HELLO_PATIENCE, read_chunk(&mut server, &mut response)).await??;
    drop(alone);
    client.write_all(&response).await?;
    let ((from_client, mut to_client), (from_server, mut to_server)) = (client.split(), server.split());
    let (mut from_client, mut from_server) = (BufReader::new(from_client), BufReader::new(from_server));
    let requests = async {
        let mut is_restricted = false;
        loop {
            read_chunk(&mut from_client, &mut request).await?;
            is_restricted |= !visit.0.may_be_plain && opens_plain_channel(&request);
            if is_restricted && !is_discovery(&request) {
                let why = "OPC UA with no security; `opcua.security: [none, sign, encrypt]` would allow it";
                log_refusal(Some(visit.1), &visit.1, why);
                return Err(std::io::ErrorKind::PermissionDenied.into());
            }
            activity.note();
            to_server.write_all(&request).await?;
        }
    };
    let responses = async {
        loop {
            read_chunk(&mut from_server, &mut response).await?;
            supply_nonce(&mut response);
            to_client.write_all(&response).await?;
            activity.note();
        }
    };
    tokio::select! { ended = requests => ended, ended = responses => ended }
}

/// `inner` is where the library listens, on loopback.
pub async fn serve(listener: &TcpListener, inner: SocketAddr, peers: Arc<Peers>, metrics: ServerMetrics) {
    let connect = |stream, peer, activity| {
        let relay = relay(stream, inner, Visit(peers.clone(), peer), activity);
        async move { _ = relay.await.inspect_err(|error| tracing::debug!(%peer, %error, "OPC UA connection closed")) }
    };
    listener::serve(listener, IDLE, &metrics, connect).await;
}
