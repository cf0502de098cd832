//! CreateSession, ActivateSession and CloseSession, with the checks that make a client who it says it is.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use ::opcua::crypto::{create_signature_data, random, verify_signature_data};
use ::opcua::types::{
    AnonymousIdentityToken, ApplicationDescription, ByteString, ExtensionObject, MessageSecurityMode, NodeId,
    SignatureData, SignedSoftwareCertificate, StatusCode, UAString, UserNameIdentityToken,
};
use subtle::ConstantTimeEq;

use super::endpoints::{ANONYMOUS, password_policy};
use super::limits;
use super::sessions::{Peer, Session};
use super::state::Server;
use super::subscriptions::Millis;
use super::wire::{Outcome, Reader, Writer};
use crate::config::Role;
use crate::protocol::opcua::authorities::Claim;
use crate::protocol::opcua::chain::{Chain, Keys};
use crate::protocol::opcua::trust::Trusted;
use crate::runtime::{Caller, Credentials, log_refusal};

const NONCE_BYTES: usize = 32;
const SHORTEST_TIMEOUT: Millis = 1_000;
const DEFAULT_TIMEOUT: Millis = 60_000;
/// Of each name that a client gives itself, which are kept for the diagnostics.
const NAME_CHARACTERS: usize = 256;

fn shortened(text: &UAString) -> String {
    text.as_ref().chars().take(NAME_CHARACTERS).collect()
}

fn refuse(peer: &Peer, status: StatusCode, why: &str) -> StatusCode {
    log_refusal(Some(peer.address), &peer.address, why);
    status
}

pub async fn create(server: &Arc<Server>, peer: &Arc<Peer>, reader: &mut Reader<'_>, writer: &mut Writer) -> Outcome {
    let (client, _server_uri): (ApplicationDescription, UAString) = (reader.take()?, reader.take()?);
    let (url, name, nonce, certificate): (UAString, UAString, ByteString, ByteString) =
        (reader.take()?, reader.take()?, reader.take()?, reader.take()?);
    let (timeout, asked_response_bytes): (f64, u32) = (reader.take()?, reader.take()?);
    if !server.endpoints.offers(peer.policy, peer.mode) {
        let why = "OPC UA with no security; `opcua.security: [none, sign, encrypt]` would allow it";
        return Err(refuse(peer, StatusCode::BadSecurityPolicyRejected, why));
    }
    let (own, other, uri) = (server.clone(), peer.clone(), client.application_uri.clone());
    let (trusted, signature) = match peer.chain {
        Some(_) => server.with_keys(move || check_application(&own, &other, &certificate, &uri, &nonce)).await??,
        None => (None, SignatureData::null()),
    };
    let timeout = if timeout > 0.0 { timeout as Millis } else { DEFAULT_TIMEOUT };
    let (now, token) = (server.now(), NodeId::new(0, random::byte_string(NONCE_BYTES)));
    let mut state = server.state.lock();
    let has_ended_one = state.sessions.make_room(peer.address.ip());
    state.counts.session_abort_count +=
        u32::from(has_ended_one.map_err(|status| refuse(peer, status, "too many OPC UA sessions"))?);
    state.counts.cumulated_session_count = state.counts.cumulated_session_count.wrapping_add(1);
    let mut session = Session {
        id: NodeId::new(1, state.counts.cumulated_session_count),
        name: shortened(&name),
        client: ApplicationDescription {
            application_uri: shortened(&client.application_uri).into(),
            product_uri: shortened(&client.product_uri).into(),
            application_name: shortened(&client.application_name.text).into(),
            application_type: client.application_type,
            ..ApplicationDescription::default()
        },
        url: shortened(&url),
        created: now.wall,
        peer: peer.clone(),
        caller: None,
        trusted,
        is_denied: false,
        has_ended: false,
        nonce: random::byte_string(NONCE_BYTES),
        timeout: timeout.clamp(SHORTEST_TIMEOUT, limits::LONGEST_LIFE.as_millis() as Millis),
        used_at: now.millis,
        asked_response_bytes,
        response_bytes: 0,
        publisher: Default::default(),
        continuations: Default::default(),
        writing: Default::default(),
        requests: Default::default(),
        denials: 0,
    };
    session.bind(peer);
    writer.put(&session.id).put(&token).put(&(session.timeout as f64)).put(&session.nonce);
    writer.put(&server.endpoints.certificate()).put(&Some(server.describe_endpoints(peer)));
    writer.put(&0_u32).put(&signature).put(&(limits::MESSAGE_BYTES as u32));
    state.sessions.all.insert(token, session);
    server.follow_images(true);
    Ok(())
}

/// For a secure channel. Returns the server's proof that it has its key.
fn check_application(
    server: &Server,
    peer: &Peer,
    certificate: &ByteString,
    uri: &UAString,
    nonce: &ByteString,
) -> Outcome<(Option<Trusted>, SignatureData)> {
    let (chain, keys) = peer.chain.as_ref().zip(server.endpoints.keys.as_ref()).ok_or(StatusCode::BadInternalError)?;
    let Some(given) =
        Chain::parse(certificate.as_ref()).filter(|given| given.leaf.thumbprint() == chain.leaf.thumbprint())
    else {
        return Err(refuse(
            peer,
            StatusCode::BadSecurityChecksFailed,
            "its OPC UA session and channel have different certificates",
        ));
    };
    if nonce.as_ref().len() < NONCE_BYTES {
        return Err(refuse(peer, StatusCode::BadNonceInvalid, "its OPC UA nonce is too short"));
    }
    // Some clients send the issuers in only one of the two places.
    let longer = if given.issuers.len() > chain.issuers.len() { &given } else { chain };
    let trusted = server.trust.check(longer, Claim { uri: uri.as_ref().into(), host: None });
    let trusted = trusted.map_err(|(status, why)| refuse(peer, status, &why))?;
    let signature = create_signature_data(&keys.private, peer.policy, &chain.leaf.as_byte_string(), nonce);
    Ok((Some(trusted), signature.map_err(|error| error.status())?))
}

pub async fn activate(
    server: &Arc<Server>,
    peer: &Arc<Peer>,
    token: &NodeId,
    reader: &mut Reader<'_>,
    writer: &mut Writer,
) -> Outcome {
    let signature: SignatureData = reader.take()?;
    reader.list(limits::CALLS, Reader::take::<SignedSoftwareCertificate>)?;
    reader.list(limits::CALLS, Reader::take::<UAString>)?;
    let identity: ExtensionObject = reader.take()?;
    let nonce = {
        let mut state = server.state.lock();
        let index = state.sessions.find(token, server.now().millis)?;
        let session = &mut state.sessions.all[index];
        if !Arc::ptr_eq(&session.peer, peer) && (session.caller.is_none() || !session.peer.has_security_of(peer)) {
            return Err(refuse(
                peer,
                StatusCode::BadSecureChannelIdInvalid,
                "its OPC UA session is of another channel",
            ));
        } else if session.trusted.as_mut().is_some_and(|trusted| !server.trust.still_trusts(trusted)) {
            return Err(refuse(
                peer,
                StatusCode::BadCertificateUntrusted,
                "its OPC UA certificate is no longer trusted",
            ));
        }
        session.nonce.clone()
    };
    if let (Some(chain), Some(keys)) = (&peer.chain, &server.endpoints.keys) {
        verify_signature_data(&signature, peer.policy, &chain.leaf, &keys.certificate, nonce.as_ref())
            .map_err(|_| refuse(peer, StatusCode::BadApplicationSignatureInvalid, "its OPC UA signature is wrong"))?;
    }
    let caller = identify(server, peer, identity, &nonce).await?;
    let (mut state, now) = (server.state.lock(), server.now());
    let index = state.sessions.find(token, now.millis)?;
    let session = &mut state.sessions.all[index];
    if session.nonce != nonce {
        return Err(StatusCode::BadNonceInvalid);
    } else if !Arc::ptr_eq(&session.peer, peer) && session.user() != caller.user.as_deref() {
        return Err(refuse(peer, StatusCode::BadIdentityTokenRejected, "its OPC UA session is another user's"));
    }
    session.bind(peer);
    (session.caller, session.nonce, session.used_at) = (Some(caller), random::byte_string(NONCE_BYTES), now.millis);
    peer.is_known.store(true, Relaxed);
    writer.put(&session.nonce).statuses([])?;
    state.check_access(server, index, now);
    Ok(())
}

async fn identify(
    server: &Arc<Server>,
    peer: &Arc<Peer>,
    identity: ExtensionObject,
    nonce: &ByteString,
) -> Outcome<Caller> {
    let stranger = server.stranger(peer);
    let is_anonymous = |token: &AnonymousIdentityToken| matches!(token.policy_id.as_ref(), "" | ANONYMOUS);
    if identity.is_null() || identity.inner_as().is_some_and(is_anonymous) {
        return server
            .handle
            .require(&stranger, Role::Viewer)
            .map(|()| stranger)
            .or(Err(StatusCode::BadIdentityTokenRejected));
    }
    let login = identity.into_inner_as::<UserNameIdentityToken>();
    let login = login.filter(|login| login.policy_id.as_ref() == password_policy(peer.policy).1);
    let Some((login, keys)) = login.zip(server.endpoints.keys.clone()) else {
        return Err(refuse(
            peer,
            StatusCode::BadIdentityTokenInvalid,
            "its OPC UA login is of a kind that is not offered",
        ));
    };
    let (user, nonce, channel) = (login.user_name.as_ref().to_owned(), nonce.clone(), peer.clone());
    let password = server.with_keys(move || password(&login, &channel, &keys, &nonce)).await?;
    let why = "its OPC UA password is not encrypted as the endpoint asks, with the session's latest nonce";
    let password = password.ok_or_else(|| refuse(peer, StatusCode::BadIdentityTokenInvalid, why))?;
    let handle = server.handle.clone();
    let log_in =
        async move { handle.log_in(stranger, Credentials::Password { user: &user, password: &password }).await };
    server.main.spawn(log_in).await.ok().flatten().ok_or(StatusCode::BadUserAccessDenied)
}

/// Encrypted, it is a length, the password and the nonce (OPC 10000-4, legacy encrypted token secret).
fn password(login: &UserNameIdentityToken, peer: &Peer, keys: &Keys, nonce: &ByteString) -> Option<String> {
    let (policy, algorithm) = (password_policy(peer.policy).0, login.encryption_algorithm.as_ref());
    if algorithm.is_empty() && peer.mode == MessageSecurityMode::SignAndEncrypt {
        return String::from_utf8(login.password.as_ref().to_vec()).ok();
    }
    policy.asymmetric_encryption_algorithm().filter(|wanted| *wanted == algorithm)?;
    let plain = keys.decrypt(policy, login.password.as_ref())?;
    let (len, rest) = plain.split_first_chunk()?;
    let (secret, padding) = rest.split_at_checked(u32::from_le_bytes(*len) as usize)?;
    let (password, given) = secret.split_at(secret.len().checked_sub(nonce.as_ref().len())?);
    let is_sound = bool::from(given.ct_eq(nonce.as_ref())) && padding.iter().all(|byte| *byte == 0);
    String::from_utf8(password.to_vec()).ok().filter(|_| is_sound)
}

pub fn close(server: &Server, peer: &Arc<Peer>, token: &NodeId, reader: &mut Reader) -> Outcome {
    let (deletes_subscriptions, mut state): (bool, _) = (reader.take()?, server.state.lock());
    let index = state.sessions.find(token, server.now().millis)?;
    let session = &mut state.sessions.all[index];
    if !Arc::ptr_eq(&session.peer, peer) {
        return Err(StatusCode::BadSecureChannelIdInvalid);
    } else if deletes_subscriptions {
        session.publisher.subscriptions = Vec::new();
    }
    session.end();
    session.announce(token);
    state.sessions.sweep();
    Ok(())
}
