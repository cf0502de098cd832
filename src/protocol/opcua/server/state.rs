//! What all connections share, and what a service has of it.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use ::opcua::types::{ServerDiagnosticsSummaryDataType, StatusCode};
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore};

use super::browse::Tree;
use super::changes::Changes;
use super::endpoints::Endpoints;
use super::sessions::{Session, Sessions};
use super::subscriptions::{Millis, Now};
use super::wire::{Outcome, Writer};
use crate::config::Role;
use crate::plant::Plant;
use crate::protocol::opcua::TrustStore;
use crate::runtime::{Caller, Handle, ServerMetrics, Tap, wall_clock};

pub struct Server {
    pub handle: Handle,
    /// The runtime of the other servers, for what waits on the disk or on a device.
    pub main: tokio::runtime::Handle,
    pub metrics: ServerMetrics,
    pub alarms: Arc<Tap>,
    pub address: SocketAddr,
    pub endpoints: Endpoints,
    pub trust: TrustStore,
    /// On both clocks.
    pub started: (Instant, i64),
    /// Only the server's own thread takes it.
    pub state: Mutex<State>,
    /// Something may be due sooner than the clock knows.
    pub stirred: Notify,
    /// Work with private keys takes turns, so that a crowd of newcomers costs one core at most.
    pub key_work: Semaphore,
    /// So does reading the history, which has few threads to share with the other servers.
    pub archive_work: Semaphore,
}

pub struct State {
    pub sessions: Sessions,
    pub changes: Changes,
    pub tree: Option<Tree>,
    /// Those of the diagnostics that cannot be worked out when asked for.
    pub counts: ServerDiagnosticsSummaryDataType,
    pub last_subscription: u32,
    /// These two are at least what there is, and are counted afresh when they reach their limits.
    pub item_cost: usize,
    pub queued_bytes: usize,
    pub is_tight: bool,
    /// When the clock next wakes by itself.
    pub wakes_at: Millis,
    /// When scans were last missed, and that was logged.
    pub missed_at: Option<Millis>,
    /// The time in the events of the last ConditionRefresh.
    pub refreshed_at: i64,
}

/// A request of an active session, which is an index of [`Sessions::all`].
pub struct Call<'a> {
    pub server: &'a Arc<Server>,
    pub state: &'a mut State,
    pub session: usize,
    pub now: Now,
}

/// What a session can see.
pub struct View<'a> {
    pub server: &'a Server,
    pub state: &'a State,
    pub session: &'a Session,
    pub now: Now,
}

/// The rest of a service that has to wait.
pub type Later = BoxFuture<'static, Outcome<Writer>>;

impl Server {
    pub fn now(&self) -> Now {
        Now { millis: self.started.0.elapsed().as_millis() as Millis, wall: wall_clock() }
    }

    pub fn follow_images(&self, is_wanted: bool) {
        self.handle.feeds().opcua.follow(is_wanted, &self.handle.image());
    }

    /// Away from the thread that keeps the subscriptions on time.
    pub async fn with_keys<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Outcome<T> {
        let _turn = self.key_work.acquire().await;
        self.main.spawn_blocking(work).await.or(Err(StatusCode::BadInternalError))
    }
}

impl State {
    pub fn new(changes: Changes) -> Self {
        let mut random = [0; 4];
        ::opcua::crypto::random::bytes(&mut random);
        Self {
            sessions: Sessions::default(),
            changes,
            tree: None,
            counts: Default::default(),
            // So that an id from before a restart is not taken for another client's.
            last_subscription: u32::from_le_bytes(random) >> 2,
            item_cost: 0,
            queued_bytes: 0,
            is_tight: false,
            wakes_at: 0,
            missed_at: None,
            refreshed_at: 0,
        }
    }

    pub fn view<'a>(&'a self, server: &'a Server, session: usize, now: Now) -> View<'a> {
        View { server, state: self, session: &self.sessions.all[session], now }
    }
}

impl Call<'_> {
    pub fn plant(&self) -> Arc<Plant> {
        self.state.changes.image.plant.clone()
    }

    pub fn session(&self) -> &Session {
        &self.state.sessions.all[self.session]
    }

    pub fn session_mut(&mut self) -> &mut Session {
        &mut self.state.sessions.all[self.session]
    }

    pub fn caller(&self) -> Outcome<&Caller> {
        self.session().caller.as_ref().ok_or(StatusCode::BadSessionNotActivated)
    }

    pub fn view(&self) -> View<'_> {
        self.state.view(self.server, self.session, self.now)
    }
}

impl<'a> View<'a> {
    pub fn plant(&self) -> &'a Plant {
        &self.state.changes.image.plant
    }

    pub fn role(&self) -> Role {
        let caller = self.session.caller.as_ref().filter(|_| !self.session.is_denied);
        caller.map_or(Role::Nobody, |caller| caller.role(self.plant()))
    }
}
