//! Carries one client's chunks to and from its socket.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use ::opcua::core::comms::tcp_types::{ErrorMessage, MIN_CHUNK_SIZE};
use ::opcua::types::{SimpleBinaryEncodable, StatusCode};
use futures_util::StreamExt;
use futures_util::future::{BoxFuture, OptionFuture};
use futures_util::stream::FuturesUnordered;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{sleep_until, timeout};

use super::channel::Channel;
use super::state::Server;
use super::wire::Outcome;
use super::{limits, publishing, services};
use crate::protocol::listener::Activity;
use crate::runtime::log_refusal;

const HELLO_PATIENCE: Duration = Duration::from_secs(5);
/// For a client to take anything of what is waiting for it.
const READ_PATIENCE: Duration = Duration::from_secs(120);
const ERROR_PATIENCE: Duration = Duration::from_secs(1);
/// While more than this waits for the client, no more is made for it.
const WAITING_BYTES: usize = 256 << 10;
/// The type of a chunk and its length.
const FRAME_BYTES: usize = 8;

struct Connection {
    server: Arc<Server>,
    address: SocketAddr,
    activity: Activity,
    channel: Option<Channel>,
    incoming: Vec<u8>,
    outgoing: Vec<u8>,
    /// How much of `outgoing` has gone, and when the last of that did.
    written: (usize, Instant),
    /// Each gives its request's id, and perhaps a response.
    requests: FuturesUnordered<BoxFuture<'static, (u32, Option<Vec<u8>>)>>,
    accepted: Instant,
}

pub async fn serve(server: Arc<Server>, mut stream: TcpStream, address: SocketAddr, activity: Activity) {
    let (accepted, (incoming, outgoing, requests)) = (Instant::now(), Default::default());
    let mut connection = Connection {
        server,
        address,
        activity,
        channel: None,
        incoming,
        outgoing,
        written: (0, accepted),
        requests,
        accepted,
    };
    let Err(status) = connection.run(&mut stream).await else { return };
    if status == StatusCode::BadTimeout {
        tracing::debug!(%address, "an OPC UA connection has timed out");
    } else {
        log_refusal(Some(address), &address, &format!("its OPC UA connection is closed with {status}"));
    }
    connection.outgoing.extend(ErrorMessage::from_status_code(status).encode_to_vec());
    _ = timeout(ERROR_PATIENCE, stream.write_all(&connection.outgoing[connection.written.0..])).await;
}

impl Connection {
    /// Fails with what the client is to be told before it is cut off.
    async fn run(&mut self, stream: &mut TcpStream) -> Outcome {
        let (mut reader, mut writer) = stream.split();
        loop {
            let peer = self.channel.as_ref().and_then(|channel| channel.peer.clone());
            while self.has_room()
                && let Some((request, body)) =
                    peer.as_ref().and_then(|peer| publishing::next_response(&self.server, peer))
            {
                self.send(request, &body)?;
            }
            let may_take = self.has_room() && self.requests.len() < limits::REQUESTS_AT_ONCE;
            if may_take && let Some(chunk) = self.next_chunk()? {
                if !self.take(chunk).await? {
                    return Ok(());
                }
                // Most are answered at once, and none may keep the thread from the other clients.
                tokio::task::coop::consume_budget().await;
                if let Some(Some(answer)) = futures_util::FutureExt::now_or_never(self.requests.next()) {
                    self.finish(answer)?;
                }
                continue;
            }
            self.incoming.reserve(MIN_CHUNK_SIZE);
            let (deadline, has_room) = (self.deadline(), self.has_room());
            // A client may be sending a long request, and read nothing until it has.
            let may_read = may_take || self.incoming.len() < self.most_unread();
            tokio::select! {
                biased;
                count = writer.write(&self.outgoing[self.written.0..]), if !self.outgoing.is_empty() => match count {
                    Ok(count @ 1..) => self.note_written(count),
                    _ => return Ok(()),
                },
                Some(answer) = self.requests.next(), if has_room => self.finish(answer)?,
                Some(()) = OptionFuture::from(peer.as_ref().map(|peer| peer.wake.notified())) => {}
                count = reader.read_buf(&mut self.incoming), if may_read => if !matches!(count, Ok(1..)) {
                    return Ok(());
                },
                () = sleep_until(deadline.into()) => return Err(StatusCode::BadTimeout),
            }
        }
    }

    fn is_known(&self) -> bool {
        self.channel.as_ref().and_then(|channel| channel.peer.as_ref()).is_some_and(|peer| peer.is_known.load(Relaxed))
    }

    fn most_unread(&self) -> usize {
        if self.is_known() { limits::MESSAGE_BYTES } else { limits::CHUNK_BYTES }
    }

    fn has_room(&self) -> bool {
        self.outgoing.len() < WAITING_BYTES
    }

    fn deadline(&self) -> Instant {
        let token = self.channel.as_ref().and_then(Channel::deadline).unwrap_or(self.accepted + HELLO_PATIENCE);
        let stranger = (!self.is_known()).then(|| self.accepted + limits::STRANGERS_TIME);
        let reading = (!self.outgoing.is_empty()).then(|| self.written.1 + READ_PATIENCE);
        stranger.into_iter().chain(reading).fold(token, Instant::min)
    }

    fn note_written(&mut self, count: usize) {
        self.written = (self.written.0 + count, Instant::now());
        self.activity.note();
        if self.written.0 == self.outgoing.len() {
            self.written.0 = 0;
            self.outgoing.clear();
            self.outgoing.shrink_to(limits::CHUNK_BYTES);
        }
    }

    fn next_chunk(&mut self) -> Outcome<Option<Vec<u8>>> {
        let Some([_, _, _, _, len @ ..]) = self.incoming.first_chunk::<FRAME_BYTES>() else { return Ok(None) };
        let most = self.channel.as_ref().map_or(MIN_CHUNK_SIZE, |channel| channel.receive_bytes);
        match u32::from_le_bytes(*len) as usize {
            len if !(FRAME_BYTES..=most).contains(&len) => Err(StatusCode::BadTcpMessageTooLarge),
            len if len > self.incoming.len() => Ok(None),
            len => {
                let chunk = self.incoming.drain(..len).collect();
                self.incoming.shrink_to(2 * limits::CHUNK_BYTES);
                Ok(Some(chunk))
            }
        }
    }

    /// Says whether the connection goes on.
    async fn take(&mut self, chunk: Vec<u8>) -> Outcome<bool> {
        if self.outgoing.is_empty() {
            self.written.1 = Instant::now();
        }
        let Some(channel) = &mut self.channel else {
            self.channel = Some(Channel::greet(&chunk, self.address, &mut self.outgoing)?);
            return Ok(true);
        };
        match &chunk[..4] {
            b"MSGF" | b"MSGC" | b"MSGA" => {
                if let Some(((request, body), peer)) = channel.receive(chunk)?.zip(channel.peer.clone()) {
                    let server = self.server.clone();
                    self.requests.push(Box::pin(async move {
                        (request, services::answer(&server, &peer, request, &body).await)
                    }));
                    self.activity.note();
                }
            }
            b"OPNF" => {
                let (server, mut channel) = (self.server.clone(), self.channel.take());
                let open = move || (channel.as_mut().map(|channel| channel.open(&chunk, &server.endpoints)), channel);
                let response;
                (response, self.channel) = self.server.with_keys(open).await?;
                self.outgoing.extend(response.transpose()?.unwrap_or_default());
            }
            b"CLOF" => return Ok(false),
            _ => return Err(StatusCode::BadTcpMessageTypeInvalid),
        }
        Ok(true)
    }

    fn finish(&mut self, (request, response): (u32, Option<Vec<u8>>)) -> Outcome {
        response.map_or(Ok(()), |body| self.send(request, &body))
    }

    fn send(&mut self, request: u32, body: &[u8]) -> Outcome {
        if self.outgoing.is_empty() {
            self.written.1 = Instant::now();
        }
        self.channel.as_mut().map_or(Ok(()), |channel| channel.send(request, body, &mut self.outgoing))
    }
}
