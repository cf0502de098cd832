//! The sessions, and the channels that they are on.

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use ::opcua::crypto::SecurityPolicy;
use ::opcua::types::{
    ApplicationDescription, ByteString, MessageSecurityMode, NodeId, ServiceCounterDataType, StatusCode,
};
use indexmap::{IndexMap, IndexSet};
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::continuations::Continuations;
use super::limits;
use super::sampling::Watch;
use super::subscriptions::{Millis, Publisher, Subscription};
use super::wire::Outcome;
use crate::protocol::opcua::chain::Chain;
use crate::protocol::opcua::trust::Trusted;
use crate::runtime::Caller;

/// The other end of a secure channel.
pub struct Peer {
    pub address: SocketAddr,
    pub policy: SecurityPolicy,
    pub mode: MessageSecurityMode,
    /// It has shown that it has the key of the first. `None` with no security.
    pub chain: Option<Chain>,
    pub response_bytes: usize,
    pub is_open: AtomicBool,
    /// A session has been activated on it.
    pub is_known: AtomicBool,
    /// The tokens of the sessions that have a Publish response for it.
    pub ready: Mutex<IndexSet<NodeId>>,
    pub wake: Notify,
}

pub struct Session {
    pub id: NodeId,
    pub name: String,
    pub client: ApplicationDescription,
    pub url: String,
    /// Nanoseconds since 1970.
    pub created: i64,
    pub peer: Arc<Peer>,
    /// `None` until it has been activated.
    pub caller: Option<Caller>,
    pub trusted: Option<Trusted>,
    /// Its user or its certificate has been taken away since it logged in.
    pub is_denied: bool,
    /// It is kept only for its subscriptions, which another session may yet take over.
    pub has_ended: bool,
    /// What the next ActivateSession must sign.
    pub nonce: ByteString,
    pub timeout: Millis,
    pub used_at: Millis,
    /// As its client asked for, and as its channel allows too.
    pub asked_response_bytes: u32,
    pub response_bytes: usize,
    pub publisher: Publisher<Watch>,
    pub continuations: Continuations,
    pub writing: Arc<tokio::sync::Mutex<()>>,
    /// By service.
    pub requests: BTreeMap<u32, ServiceCounterDataType>,
    pub denials: u32,
}

#[derive(Default)]
pub struct Sessions {
    /// By their secret tokens.
    pub all: IndexMap<NodeId, Session>,
}

impl Peer {
    pub fn has_security_of(&self, other: &Peer) -> bool {
        let leaf = |peer: &Peer| peer.chain.as_ref().map(|chain| chain.leaf.thumbprint());
        (self.policy, self.mode, leaf(self)) == (other.policy, other.mode, leaf(other))
    }
}

impl Session {
    pub fn bind(&mut self, peer: &Arc<Peer>) {
        if !Arc::ptr_eq(&self.peer, peer) {
            self.publisher.forget_requests();
        }
        let asked = Some(self.asked_response_bytes as usize).filter(|asked| *asked > 0).unwrap_or(usize::MAX);
        (self.peer, self.response_bytes) = (peer.clone(), peer.response_bytes.min(asked));
    }

    pub fn is_connected(&self) -> bool {
        self.peer.is_open.load(Relaxed)
    }

    /// One that waits for a Publish response is not silent by its own choice.
    pub fn has_timed_out(&self, now: Millis) -> bool {
        let patience = if self.caller.is_some() { Millis::MAX } else { limits::STRANGERS_TIME.as_millis() as Millis };
        !self.has_ended && self.publisher.waiting() == 0 && now > self.used_at + self.timeout.min(patience)
    }

    /// When one of its subscriptions next has to publish or to sample.
    pub fn next_due(&self) -> Millis {
        self.publisher.subscriptions.iter().map(|each| each.samples_at).fold(self.publisher.next_tick(), Millis::min)
    }

    pub fn end(&mut self) {
        (self.has_ended, self.continuations) = (true, Continuations::default());
        self.publisher.refuse_requests(StatusCode::BadSessionClosed);
    }

    /// Has its connection fetch the Publish responses that are due.
    pub fn announce(&mut self, token: &NodeId) {
        if !self.is_connected() {
            self.publisher.forget_requests();
        } else if self.publisher.has_answer() {
            self.peer.ready.lock().insert(token.clone());
            self.peer.wake.notify_one();
        }
    }

    /// Whether it may take over the subscriptions of `other` (OPC 10000-4, TransferSubscriptions).
    pub fn is_heir_of(&self, other: &Session) -> bool {
        match (self.user(), other.user()) {
            (None, None) => {
                [self, other].iter().all(|session| session.peer.mode != MessageSecurityMode::None)
                    && self.client.application_uri == other.client.application_uri
            }
            (own, others) => own == others,
        }
    }

    pub fn user(&self) -> Option<&str> {
        self.caller.as_ref()?.user.as_deref()
    }
}

impl Sessions {
    pub fn live(&self) -> impl Iterator<Item = &Session> {
        self.all.values().filter(|session| !session.has_ended)
    }

    pub fn subscriptions(&self) -> impl Iterator<Item = &Subscription<Watch>> {
        self.all.values().flat_map(|session| &session.publisher.subscriptions)
    }

    /// Fails for one that has ended.
    pub fn find(&self, token: &NodeId, now: Millis) -> Outcome<usize> {
        let found = self.all.get_full(token).filter(|(.., session)| !session.has_ended && !session.has_timed_out(now));
        found.map(|(index, ..)| index).ok_or(StatusCode::BadSessionIdInvalid)
    }

    /// For one more from `address`. At a limit it ends one that was never activated or has lost its connection: one
    /// of its own, or of an address that has more. Says whether it has had to.
    pub fn make_room(&mut self, address: IpAddr) -> Outcome<bool> {
        let mut counts = HashMap::<IpAddr, usize>::new();
        self.live().for_each(|session| *counts.entry(session.peer.address.ip()).or_default() += 1);
        let own = counts.get(&address).copied().unwrap_or(0);
        if own < limits::SESSIONS_OF_AN_ADDRESS && counts.values().sum::<usize>() < limits::SESSIONS {
            return Ok(false);
        }
        let may_go = |session: &&mut Session| {
            let theirs = session.peer.address.ip();
            let is_unused = session.caller.is_none() || !session.is_connected();
            !session.has_ended && is_unused && (theirs == address || counts[&theirs] > own)
        };
        let oldest = self.all.values_mut().filter(may_go).min_by_key(|each| (each.caller.is_some(), each.used_at));
        oldest.ok_or(StatusCode::BadTooManySessions)?.end();
        self.sweep();
        Ok(true)
    }

    /// Forgets those that have ended and have nothing left.
    pub fn sweep(&mut self) {
        self.all.retain(|_, session| {
            let is_owed = session.publisher.waiting() > 0 && session.is_connected();
            !session.has_ended || is_owed || !session.publisher.subscriptions.is_empty()
        });
    }
}
