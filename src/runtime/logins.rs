//! Checks passwords and tokens.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Arc, Weak};
use std::time::Duration;

use argon2::Argon2;
use argon2::password_hash::PasswordVerifier;
use argon2::password_hash::phc::PasswordHash;
use parking_lot::Mutex;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use tokio::sync::Mutex as Turn;

use super::{Caller, Handle, audit};
use crate::config::{Secret, User};

/// A failure takes this long whatever failed, and holds up the next try at that user from that address.
const PENALTY: Duration = Duration::from_secs(1);

pub enum Credentials<'a> {
    Password { user: &'a str, password: &'a str },
    Token(&'a str),
}

type Guesser = (Option<IpAddr>, Option<String>);

#[derive(Default)]
pub struct Logins {
    turns: Mutex<HashMap<Guesser, Weak<Turn<()>>>>,
    /// Hashing takes 19 MB, so one at a time.
    hashing: Turn<()>,
    /// By user, the digest of a hash and the password that matched it: HTTP sends that with every request.
    verified: Mutex<HashMap<String, [u8; 32]>>,
}

fn digest(parts: &[&str]) -> [u8; 32] {
    parts.iter().fold(Sha256::new(), |hasher, part| hasher.chain_update(part).chain_update([0])).finalize().into()
}

/// Takes the same time wherever they differ, and whatever the secret's length.
fn is_same(secret: Option<&Secret>, offered: &str) -> bool {
    secret.is_some_and(|secret| digest(&[&secret.0]).ct_eq(&digest(&[offered])).into())
}

impl Logins {
    fn turn_of(&self, guesser: Guesser) -> Arc<Turn<()>> {
        let mut turns = self.turns.lock();
        turns.retain(|_, turn| turn.strong_count() > 0);
        let turn = turns.get(&guesser).and_then(Weak::upgrade).unwrap_or_default();
        turns.insert(guesser, Arc::downgrade(&turn));
        turn
    }

    async fn has_password(&self, user: &User, password: &str) -> bool {
        let Some(Secret(hash)) = &user.password_hash else { return is_same(user.password.as_ref(), password) };
        let pair = digest(&[hash, password]);
        if self.verified.lock().get(&user.name).is_some_and(|known| known.ct_eq(&pair).into()) {
            return true;
        }
        let _alone = self.hashing.lock().await;
        let matches = tokio::task::block_in_place(|| {
            PasswordHash::new(hash)
                .is_ok_and(|hash| Argon2::default().verify_password(password.as_bytes(), &hash).is_ok())
        });
        self.verified.lock().extend(matches.then(|| (user.name.clone(), pair)));
        matches
    }
}

impl Handle {
    /// `caller` as the user whose credentials these are.
    pub async fn log_in(&self, caller: Caller, credentials: Credentials<'_>) -> Option<Caller> {
        let (plant, logins) = (self.plant(), &self.shared.logins);
        let users = &plant.access.users;
        let named = match credentials {
            Credentials::Password { user, .. } => users.iter().find(|known| known.name == user),
            Credentials::Token(_) => None,
        };
        let name = matches!(credentials, Credentials::Password { .. })
            .then(|| named.map(|user| user.name.clone()).unwrap_or_default());
        let turn = logins.turn_of((caller.peer.map(|peer| peer.ip()), name)).lock_owned().await;
        let penalty = tokio::time::sleep(PENALTY);
        let user = match (credentials, named) {
            (Credentials::Password { password, .. }, Some(user)) => {
                logins.has_password(user, password).await.then_some(user)
            }
            (Credentials::Password { .. }, None) => None,
            (Credentials::Token(token), _) => {
                users.iter().fold(None, |found, user| is_same(user.token.as_ref(), token).then_some(user).or(found))
            }
        };
        if let Some(user) = user {
            let mut caller = caller;
            (caller.user, caller.stamp) = (Some(user.name.clone()), user.stamp);
            return Some(caller);
        }
        // A name that is no user's may be a password in the wrong box.
        let user = named.map(|user| user.name.as_str());
        if let Some(left_out) = audit::allow(caller.peer, &format!("login {}", user.unwrap_or_default())) {
            tracing::warn!(client = %caller, user, left_out, "a login is refused: it matches nobody in `users:`");
        }
        // A task of its own, so that hanging up does not cut it short.
        _ = tokio::spawn(async move { (penalty.await, drop(turn)) }).await;
        None
    }
}
