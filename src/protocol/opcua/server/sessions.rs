//! Logins, and who a session is.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use ::opcua::crypto::SecurityPolicy;
use ::opcua::server::ServerEndpoint;
use ::opcua::server::authenticator::{AuthManager, Password, UserToken, user_pass_security_policy_id};
use ::opcua::server::node_manager::RequestContext;
use ::opcua::types::{Error, StatusCode, UserTokenPolicy, UserTokenType};
use async_trait::async_trait;
use indexmap::IndexMap;
use parking_lot::Mutex;

use super::doorway::Peers;
use crate::config::Role;
use crate::plant::Plant;
use crate::protocol::opcua::TrustStore;
use crate::runtime::{Caller, Credentials, Handle, Protocol};

pub const MAX_SESSIONS: usize = 2_000;

pub struct Sessions {
    pub handle: Handle,
    pub address: SocketAddr,
    pub peers: Arc<Peers>,
    pub trust: TrustStore,
    /// By session, the most recently used last.
    pub origins: Mutex<IndexMap<u32, SocketAddr>>,
}

/// A client, with the file that makes its certificate trusted.
pub struct Visitor {
    pub caller: Caller,
    certificate: Option<PathBuf>,
}

impl Visitor {
    pub fn is_trusted(&self) -> bool {
        self.certificate.as_ref().is_none_or(|file| file.exists())
    }

    pub fn may_read(&self, plant: &Plant) -> bool {
        self.caller.role(plant) >= Role::Viewer && self.is_trusted()
    }
}

impl Sessions {
    fn stranger(&self) -> Caller {
        Caller::anonymous(Protocol::Opcua, self.address, self.peers.current())
    }

    /// For the connection's own task to call, as it activates a session.
    pub fn note_origin(&self, context: &RequestContext) {
        let (mut origins, Some(peer)) = (self.origins.lock(), self.peers.known()) else { return };
        if origins.len() >= 2 * MAX_SESSIONS {
            origins.drain(..MAX_SESSIONS);
        }
        origins.insert(context.session_id(), peer);
    }

    fn peer_of(&self, context: &RequestContext) -> Option<SocketAddr> {
        let mut origins = self.origins.lock();
        let (index, last) = (origins.get_index_of(&context.session_id())?, origins.len() - 1);
        origins.move_index(index, last);
        Some(origins[last])
    }

    /// Fails for one whose user or certificate has been taken away since it logged in.
    pub fn visitor(&self, context: &RequestContext) -> Result<Visitor, StatusCode> {
        let mut caller = Caller::anonymous(Protocol::Opcua, self.address, self.peer_of(context));
        if let Some((stamp, user)) = context.user_token().0.split_once(':') {
            (caller.user, caller.stamp) = (Some(user.to_owned()), stamp.parse().unwrap_or(0));
        }
        let visitor = Visitor {
            caller,
            certificate: context
                .session()
                .read()
                .client_certificate()
                .map(|certificate| self.trust.file_of(certificate)),
        };
        self.handle
            .require(&visitor.caller, Role::Viewer)
            .ok()
            .filter(|()| visitor.is_trusted())
            .ok_or(StatusCode::BadUserAccessDenied)?;
        Ok(visitor)
    }
}

#[async_trait]
impl AuthManager for Sessions {
    async fn authenticate_anonymous_token(&self, _: &ServerEndpoint) -> Result<(), Error> {
        self.handle
            .require(&self.stranger(), Role::Viewer)
            .map_err(|error| Error::new(StatusCode::BadIdentityTokenRejected, error.to_string()))
    }

    async fn authenticate_username_identity_token(
        &self,
        _: &ServerEndpoint,
        user: &str,
        password: &Password,
    ) -> Result<UserToken, Error> {
        let caller =
            self.handle.log_in(self.stranger(), Credentials::Password { user, password: password.get() }).await;
        caller
            .map(|caller| UserToken(format!("{}:{user}", caller.stamp)))
            .ok_or(Error::new(StatusCode::BadUserAccessDenied, "the user or the password is wrong"))
    }

    fn user_token_policies(&self, endpoint: &ServerEndpoint) -> Vec<UserTokenPolicy> {
        let (plant, stranger) = (self.handle.plant(), self.stranger());
        let policy = endpoint.password_security_policy();
        let login = UserTokenPolicy {
            policy_id: user_pass_security_policy_id(endpoint),
            token_type: UserTokenType::UserName,
            security_policy_uri: policy.to_uri().into(),
            ..Default::default()
        };
        let anonymous = UserTokenPolicy {
            policy_id: "anonymous".into(),
            token_type: UserTokenType::Anonymous,
            ..Default::default()
        };
        let offers = [
            (login, policy != SecurityPolicy::None && !plant.access.users.is_empty()),
            (anonymous, stranger.role(&plant) >= Role::Viewer),
        ];
        offers.into_iter().filter_map(|(offer, applies)| applies.then_some(offer)).collect()
    }
}
