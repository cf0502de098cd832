//! One connection's Hello, secure channel and chunks (OPC 10000-6, 6.7 and 7.1). It touches no socket.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use ::opcua::core::comms::message_chunk::{MessageChunk, MessageChunkType, MessageIsFinalType};
use ::opcua::core::comms::secure_channel::{Role, SecureChannel};
use ::opcua::core::comms::tcp_types::{AcknowledgeMessage, HelloMessage, MIN_CHUNK_SIZE};
use ::opcua::crypto::{CertificateStore, SecurityPolicy};
use ::opcua::types::{
    ByteString, ChannelSecurityToken, DateTime, DecodingOptions, MessageSecurityMode, SecurityTokenRequestType,
    SimpleBinaryDecodable, SimpleBinaryEncodable, StatusCode,
};
use parking_lot::RwLock;

use super::endpoints::Endpoints;
use super::limits;
use super::services::{self, id};
use super::sessions::Peer;
use super::wire::{self, Outcome, Reader, Writer};
use crate::protocol::opcua::chain::{self, CHUNK_HEADER_BYTES, Chain};

/// With the token's id, and then with the sequence number and the request's id.
const TOKEN_END: usize = CHUNK_HEADER_BYTES + 4;
const SEQUENCE_END: usize = TOKEN_END + 8;
/// The most that security adds to a chunk, besides a certificate.
const SEAL_BYTES: usize = 4_096;
/// A sequence number may wrap round once it is this near the end, to one below this.
const WRAP: u32 = 1_024;
const SHORTEST_LIFE: Duration = Duration::from_secs(1);
/// A client may renew again before it has used the last token.
const MOST_TOKENS: usize = 3;

static CHANNELS: AtomicU32 = AtomicU32::new(0);

pub struct Channel {
    address: SocketAddr,
    id: u32,
    /// The longest chunks that come and go.
    pub receive_bytes: usize,
    send_bytes: usize,
    response_bytes: usize,
    /// `None` until the channel is open.
    pub peer: Option<Arc<Peer>>,
    /// Responses go with the first, until the client uses a later one.
    tokens: VecDeque<Token>,
    received: Option<u32>,
    sent: u32,
    /// The id of a request whose last chunk is yet to come, and its body so far.
    partial: Option<(u32, Vec<u8>)>,
}

struct Token {
    secure: SecureChannel,
    expires: Instant,
    /// A quarter of its life later, for what was under way.
    is_taken_until: Instant,
}

fn number(chunk: &[u8], end: usize) -> Outcome<u32> {
    let bytes = chunk.get(..end).and_then(<[u8]>::last_chunk).ok_or(StatusCode::BadDecodingError)?;
    Ok(u32::from_le_bytes(*bytes))
}

impl Channel {
    /// Puts the answer to `hello` in `out`.
    pub fn greet(mut hello: &[u8], address: SocketAddr, out: &mut Vec<u8>) -> Outcome<Self> {
        if !hello.starts_with(b"HELF") {
            return Err(StatusCode::BadTcpMessageTypeInvalid);
        }
        let hello = HelloMessage::decode(&mut hello, &DecodingOptions::default()).map_err(|error| error.status())?;
        let [receive_bytes, send_bytes] =
            [hello.send_buffer_size, hello.receive_buffer_size].map(|size| limits::CHUNK_BYTES.min(size as usize));
        if receive_bytes.min(send_bytes) < MIN_CHUNK_SIZE {
            return Err(StatusCode::BadTcpNotEnoughResources);
        }
        let asked =
            [hello.max_message_size as usize, (hello.max_chunk_count as usize).saturating_mul(send_bytes - 128)];
        let response_bytes = asked.into_iter().filter(|asked| *asked > 0).fold(limits::MESSAGE_BYTES, usize::min);
        let most_chunks = limits::MESSAGE_BYTES.div_ceil(receive_bytes - 128) as u32;
        let answer = AcknowledgeMessage::new(
            0,
            receive_bytes as u32,
            send_bytes as u32,
            limits::MESSAGE_BYTES as u32,
            most_chunks,
        );
        out.extend(SimpleBinaryEncodable::encode_to_vec(&answer));
        let (id, tokens) = (CHANNELS.fetch_add(1, Relaxed) % u32::MAX + 1, VecDeque::new());
        Ok(Self {
            address,
            id,
            receive_bytes,
            send_bytes,
            response_bytes,
            peer: None,
            tokens,
            received: None,
            sent: 0,
            partial: None,
        })
    }

    /// When it closes, unless it is renewed.
    pub fn deadline(&self) -> Option<Instant> {
        self.tokens.back().map(|token| token.is_taken_until)
    }

    fn check_sequence(&mut self, sequence: u32) -> Outcome {
        let follows = |last: u32| sequence == last.wrapping_add(1) || (last >= u32::MAX - WRAP && sequence < WRAP);
        self.received.replace(sequence).is_none_or(follows).then_some(()).ok_or(StatusCode::BadSequenceNumberInvalid)
    }

    /// Issues or renews a token, and returns the response. With security this takes milliseconds.
    pub fn open(&mut self, chunk: &[u8], endpoints: &Endpoints) -> Outcome<Vec<u8>> {
        // A channel with no security is always good for discovery.
        let is_offered = |policy| policy == SecurityPolicy::None || endpoints.offered().any(|offer| offer.0 == policy);
        let chain::Unsealed { policy, chain, plain } = chain::unseal(chunk, endpoints.keys.as_deref(), is_offered)?;
        let reader = &mut Reader::new(&plain);
        self.check_sequence(reader.take()?)?;
        let (request, (service, header)) = (reader.take()?, services::read_header(reader)?);
        let (_version, kind, mode): (u32, SecurityTokenRequestType, MessageSecurityMode) =
            (reader.take()?, reader.take()?, reader.take()?);
        let (nonce, life): (ByteString, u32) = (reader.take()?, reader.take()?);
        let peer = self.peer(policy, mode, chain);
        let is_renewal = self
            .peer
            .as_ref()
            .is_some_and(|known| known.has_security_of(&peer) && number(chunk, CHUNK_HEADER_BYTES) == Ok(self.id));
        let is_used = self.tokens.iter().any(|token| token.secure.remote_nonce() == nonce.as_ref());
        match kind {
            _ if service != id::OPEN_CHANNEL => return Err(StatusCode::BadServiceUnsupported),
            SecurityTokenRequestType::Issue if self.peer.is_some() => return Err(StatusCode::BadRequestTypeInvalid),
            SecurityTokenRequestType::Renew if !is_renewal => return Err(StatusCode::BadSecurityChecksFailed),
            _ if (policy, mode) == (SecurityPolicy::None, MessageSecurityMode::None) => {}
            _ if !endpoints.offers(policy, mode) => return Err(StatusCode::BadSecurityModeRejected),
            _ if is_used || nonce.as_ref().len() != policy.secure_channel_nonce_length() => {
                return Err(StatusCode::BadNonceInvalid);
            }
            _ => {}
        }
        let life = Some(Duration::from_millis(life.into())).filter(|life| !life.is_zero()).unwrap_or(Duration::MAX);
        let life = life.clamp(SHORTEST_LIFE, limits::LONGEST_LIFE);
        let token = ChannelSecurityToken {
            channel_id: self.id,
            token_id: self.tokens.back().map_or(0, |last| last.secure.token_id()) % u32::MAX + 1,
            created_at: DateTime::now(),
            revised_lifetime: life.as_millis() as u32,
        };
        let (secure, mut writer) = (
            secure_channel(&peer, endpoints, token.clone(), &nonce),
            Writer::response(service, header.request_handle, usize::MAX),
        );
        writer.put(&0_u32).put(&token).put(&secure.local_nonce_as_byte_string());
        let mut out = Vec::new();
        seal(
            &secure,
            &mut self.sent,
            (MessageChunkType::OpenSecureChannel, MessageIsFinalType::Final),
            request,
            &writer.bytes,
            &mut out,
        )?;
        self.tokens.drain(..(self.tokens.len() + 1).saturating_sub(MOST_TOKENS));
        self.tokens.push_back(Token {
            secure,
            expires: Instant::now() + life,
            is_taken_until: Instant::now() + life * 5 / 4,
        });
        self.peer.get_or_insert(peer.into());
        Ok(out)
    }

    fn peer(&self, policy: SecurityPolicy, mode: MessageSecurityMode, chain: Option<Chain>) -> Peer {
        let (address, response_bytes, (is_known, ready, wake)) =
            (self.address, self.response_bytes, Default::default());
        Peer { address, policy, mode, chain, response_bytes, is_open: true.into(), is_known, ready, wake }
    }

    /// Takes a chunk of a request. With its last, returns its id and its body.
    pub fn receive(&mut self, chunk: Vec<u8>) -> Outcome<Option<(u32, Vec<u8>)>> {
        let peer = self.peer.as_ref().filter(|_| number(&chunk, CHUNK_HEADER_BYTES) == Ok(self.id));
        let peer = peer.ok_or(StatusCode::BadTcpSecureChannelUnknown)?;
        let most = if peer.is_known.load(Relaxed) { limits::MESSAGE_BYTES } else { limits::STRANGERS_MESSAGE_BYTES };
        let (token, now) = (number(&chunk, TOKEN_END)?, Instant::now());
        let index =
            self.tokens.iter().position(|known| known.secure.token_id() == token && now <= known.is_taken_until);
        let index = index.ok_or(StatusCode::BadSecureChannelTokenUnknown)?;
        let plain = match peer.policy {
            SecurityPolicy::None => chunk.into(),
            // The library would reach outside a chunk that is too short for its signature.
            policy if chunk.len() < SEQUENCE_END + policy.symmetric_signature_size() => {
                return Err(StatusCode::BadSecurityChecksFailed);
            }
            _ => {
                self.tokens[index]
                    .secure
                    .verify_and_remove_security(chunk.into())
                    .or(Err(StatusCode::BadSecurityChecksFailed))?
                    .data
            }
        };
        self.tokens.drain(..index);
        self.check_sequence(number(&plain, TOKEN_END + 4)?)?;
        let request = number(&plain, SEQUENCE_END)?;
        let (begun, mut body) = self.partial.take().unwrap_or((request, Vec::new()));
        body.extend_from_slice(&plain[SEQUENCE_END..]);
        match plain[3] {
            _ if begun != request => return Err(StatusCode::BadSequenceNumberInvalid),
            b'A' => {}
            _ if body.len() > most => return Err(StatusCode::BadRequestTooLarge),
            b'C' => self.partial = Some((request, body)),
            _ => return Ok(Some((request, body))),
        }
        Ok(None)
    }

    pub fn send(&mut self, request: u32, body: &[u8], out: &mut Vec<u8>) -> Outcome {
        let now = Instant::now();
        let token = self.tokens.iter().find(|token| now < token.expires).or(self.tokens.back());
        let secure = &token.ok_or(StatusCode::BadTcpSecureChannelUnknown)?.secure;
        let size = MessageChunk::body_size_from_message_size(MessageChunkType::Message, secure, self.send_bytes);
        let mut pieces = body.chunks(size.map_err(|error| error.status())?).peekable();
        while let Some(piece) = pieces.next() {
            let end =
                if pieces.peek().is_some() { MessageIsFinalType::Intermediate } else { MessageIsFinalType::Final };
            seal(secure, &mut self.sent, (MessageChunkType::Message, end), request, piece, out)?;
        }
        Ok(())
    }
}

impl Drop for Channel {
    fn drop(&mut self) {
        self.peer.iter().for_each(|peer| peer.is_open.store(false, Relaxed));
    }
}

/// The library's, with the keys of one token.
fn secure_channel(
    peer: &Peer,
    endpoints: &Endpoints,
    token: ChannelSecurityToken,
    nonce: &ByteString,
) -> SecureChannel {
    let no_files = Arc::new(RwLock::new(CertificateStore::new("/dev/null/pki".as_ref())));
    let mut secure = SecureChannel::new(no_files, Role::Server, Arc::new(RwLock::new(wire::context())));
    secure.set_security_policy(peer.policy);
    secure.set_security_mode(peer.mode);
    secure.set_security_token(token);
    if let (Some(chain), Some(keys)) = (&peer.chain, &endpoints.keys) {
        secure.set_cert(Some(keys.certificate.clone()));
        secure.set_private_key(Some(keys.private.clone()));
        secure.set_remote_cert(Some(chain.leaf.clone()));
        secure.set_remote_nonce(nonce.as_ref());
        secure.create_random_nonce();
        secure.derive_keys();
    }
    secure
}

/// Adds one chunk to `out`. `sent` is the last sequence number.
fn seal(
    secure: &SecureChannel,
    sent: &mut u32,
    (kind, end): (MessageChunkType, MessageIsFinalType),
    request: u32,
    body: &[u8],
    out: &mut Vec<u8>,
) -> Outcome {
    *sent = if *sent > u32::MAX - WRAP { 1 } else { *sent + 1 };
    let (chunk, start) =
        (MessageChunk::new(*sent, request, kind, end, secure, body).map_err(|error| error.status())?, out.len());
    out.resize(start + chunk.data.len() + SEAL_BYTES, 0);
    let len = secure.apply_security(&chunk, &mut out[start..]);
    out.truncate(start + len.unwrap_or(0));
    len.map(drop)
}
