//! Finds the service that a request is for, and checks that its client may use it.

use std::sync::Arc;

use ::opcua::types::{Identifier, NodeId, ObjectId, RequestHeader, StatusCode};

use super::sessions::Peer;
use super::state::{Call, Later, Server};
use super::wire::{Outcome, Reader, Writer};
use super::{attributes, browse, endpoints, history, items, login, methods, publishing, writes};

macro_rules! service_ids {
    ($($name:ident = $id:ident,)*) => {
        /// The ids of the requests' encodings.
        pub mod id {
            $(pub const $name: u32 = super::ObjectId::$id as u32;)*
        }
    };
}

service_ids! {
    FIND_SERVERS = FindServersRequest_Encoding_DefaultBinary,
    GET_ENDPOINTS = GetEndpointsRequest_Encoding_DefaultBinary,
    OPEN_CHANNEL = OpenSecureChannelRequest_Encoding_DefaultBinary,
    CREATE_SESSION = CreateSessionRequest_Encoding_DefaultBinary,
    ACTIVATE_SESSION = ActivateSessionRequest_Encoding_DefaultBinary,
    CLOSE_SESSION = CloseSessionRequest_Encoding_DefaultBinary,
    CANCEL = CancelRequest_Encoding_DefaultBinary,
    BROWSE = BrowseRequest_Encoding_DefaultBinary,
    BROWSE_NEXT = BrowseNextRequest_Encoding_DefaultBinary,
    TRANSLATE = TranslateBrowsePathsToNodeIdsRequest_Encoding_DefaultBinary,
    REGISTER_NODES = RegisterNodesRequest_Encoding_DefaultBinary,
    UNREGISTER_NODES = UnregisterNodesRequest_Encoding_DefaultBinary,
    READ = ReadRequest_Encoding_DefaultBinary,
    HISTORY_READ = HistoryReadRequest_Encoding_DefaultBinary,
    WRITE = WriteRequest_Encoding_DefaultBinary,
    CALL = CallRequest_Encoding_DefaultBinary,
    CREATE_ITEMS = CreateMonitoredItemsRequest_Encoding_DefaultBinary,
    MODIFY_ITEMS = ModifyMonitoredItemsRequest_Encoding_DefaultBinary,
    SET_MONITORING_MODE = SetMonitoringModeRequest_Encoding_DefaultBinary,
    SET_TRIGGERING = SetTriggeringRequest_Encoding_DefaultBinary,
    DELETE_ITEMS = DeleteMonitoredItemsRequest_Encoding_DefaultBinary,
    CREATE_SUBSCRIPTION = CreateSubscriptionRequest_Encoding_DefaultBinary,
    MODIFY_SUBSCRIPTION = ModifySubscriptionRequest_Encoding_DefaultBinary,
    SET_PUBLISHING_MODE = SetPublishingModeRequest_Encoding_DefaultBinary,
    PUBLISH = PublishRequest_Encoding_DefaultBinary,
    REPUBLISH = RepublishRequest_Encoding_DefaultBinary,
    TRANSFER_SUBSCRIPTIONS = TransferSubscriptionsRequest_Encoding_DefaultBinary,
    DELETE_SUBSCRIPTIONS = DeleteSubscriptionsRequest_Encoding_DefaultBinary,
}

const FOR_SECURITY: [StatusCode; 14] = [
    StatusCode::BadSessionIdInvalid,
    StatusCode::BadSessionNotActivated,
    StatusCode::BadSecureChannelIdInvalid,
    StatusCode::BadSecurityPolicyRejected,
    StatusCode::BadSecurityChecksFailed,
    StatusCode::BadNonceInvalid,
    StatusCode::BadApplicationSignatureInvalid,
    StatusCode::BadIdentityTokenInvalid,
    StatusCode::BadIdentityTokenRejected,
    StatusCode::BadUserAccessDenied,
    StatusCode::BadCertificateUntrusted,
    StatusCode::BadCertificateTimeInvalid,
    StatusCode::BadCertificateUriInvalid,
    StatusCode::BadCertificateRevoked,
];

enum Progress {
    Done(Writer),
    Later(Later),
    /// A Publish request, whose response its connection will fetch.
    Parked,
}

/// The service and the header that a request begins with.
pub fn read_header(reader: &mut Reader) -> Outcome<(u32, RequestHeader)> {
    match reader.take()? {
        NodeId { namespace: 0, identifier: Identifier::Numeric(service @ ..=0xFFFF) } => Ok((service, reader.take()?)),
        _ => Err(StatusCode::BadServiceUnsupported),
    }
}

/// The response to the request whose id is `request`, unless that is to come with a subscription's next message.
pub async fn answer(server: &Arc<Server>, peer: &Arc<Peer>, request: u32, body: &[u8]) -> Option<Vec<u8>> {
    let reader = &mut Reader::new(body);
    let (service, header) = match read_header(reader) {
        Ok(start) => start,
        Err(status) => return Some(Writer::fault(0, status)),
    };
    let (token, mut writer) =
        (&header.authentication_token, Writer::response(service, header.request_handle, peer.response_bytes));
    let outcome = match service {
        id::FIND_SERVERS => endpoints::find_servers(server, reader, &mut writer).map(|()| writer),
        id::GET_ENDPOINTS => endpoints::get_endpoints(server, peer, reader, &mut writer).map(|()| writer),
        id::CREATE_SESSION => login::create(server, peer, reader, &mut writer).await.map(|()| writer),
        id::ACTIVATE_SESSION => login::activate(server, peer, token, reader, &mut writer).await.map(|()| writer),
        id::CLOSE_SESSION => login::close(server, peer, token, reader).map(|()| writer),
        _ => match in_session(server, peer, (service, request, &header), reader) {
            Ok(Progress::Parked) => return None,
            Ok(Progress::Later(rest)) => rest.await,
            Ok(Progress::Done(writer)) => Ok(writer),
            Err(status) => Err(status),
        },
    };
    server.metrics.requests.inc();
    Some(outcome.and_then(|writer| writer.check().map(|()| writer.bytes)).unwrap_or_else(|status| {
        count_refusal(server, service, status);
        Writer::fault(header.request_handle, status)
    }))
}

fn count_refusal(server: &Server, service: u32, status: StatusCode) {
    let (counts, is_of_session) =
        (&mut server.state.lock().counts, matches!(service, id::CREATE_SESSION | id::ACTIVATE_SESSION));
    let is_for_security = FOR_SECURITY.contains(&status);
    for (count, applies) in [
        (&mut counts.rejected_requests_count, true),
        (&mut counts.security_rejected_requests_count, is_for_security),
        (&mut counts.rejected_session_count, is_of_session),
        (&mut counts.security_rejected_session_count, is_of_session && is_for_security),
    ] {
        *count = count.wrapping_add(applies.into());
    }
    server.metrics.errors.inc();
}

fn in_session(
    server: &Arc<Server>,
    peer: &Arc<Peer>,
    (service, request, header): (u32, u32, &RequestHeader),
    reader: &mut Reader,
) -> Outcome<Progress> {
    let (state, now) = (&mut *server.state.lock(), server.now());
    let index = state.sessions.find(&header.authentication_token, now.millis)?;
    let session = &mut state.sessions.all[index];
    if !Arc::ptr_eq(&session.peer, peer) {
        return Err(StatusCode::BadSecureChannelIdInvalid);
    } else if session.caller.is_none() {
        session.end();
        return Err(StatusCode::BadSessionNotActivated);
    }
    session.used_at = now.millis;
    state.catch_up(server, now);
    if service != id::PUBLISH {
        state.check_access(server, index, now);
    }
    let progress = run(&mut Call { server, state, session: index, now }, (service, request, header), reader);
    let session = &mut state.sessions.all[index];
    if !matches!(progress, Err(StatusCode::BadServiceUnsupported)) {
        let counter = session.requests.entry(service).or_default();
        counter.total_count = counter.total_count.wrapping_add(1);
        counter.error_count = counter.error_count.wrapping_add(progress.is_err().into());
    }
    session.denials = session.denials.wrapping_add(matches!(progress, Err(StatusCode::BadUserAccessDenied)).into());
    session.announce(&header.authentication_token);
    if session.next_due() < state.wakes_at {
        server.stirred.notify_one();
    }
    progress
}

fn run(
    call: &mut Call,
    (service, request, header): (u32, u32, &RequestHeader),
    reader: &mut Reader,
) -> Outcome<Progress> {
    let mut writer = Writer::response(service, header.request_handle, call.session().response_bytes);
    let run = match service {
        // With these, one that is denied learns so, and can tidy up.
        id::PUBLISH => return publishing::publish(call, reader, request, header).map(|()| Progress::Parked),
        id::READ => attributes::read,
        id::CANCEL => publishing::cancel,
        id::DELETE_ITEMS => items::delete,
        id::DELETE_SUBSCRIPTIONS => publishing::delete,
        _ if call.session().is_denied => {
            _ = call.server.handle.require(call.caller()?, crate::config::Role::Viewer);
            return Err(StatusCode::BadUserAccessDenied);
        }
        id::WRITE => return writes::write(call, reader, writer).map(Progress::Later),
        id::CALL => return methods::call(call, reader, writer).map(Progress::Later),
        id::HISTORY_READ => {
            return history::read(call, reader, writer, &header.authentication_token).map(Progress::Later);
        }
        id::BROWSE => browse::browse,
        id::BROWSE_NEXT => browse::browse_next,
        id::TRANSLATE => browse::translate,
        id::REGISTER_NODES => browse::register,
        id::UNREGISTER_NODES => browse::unregister,
        id::CREATE_ITEMS => items::create,
        id::MODIFY_ITEMS => items::modify,
        id::SET_MONITORING_MODE => items::set_mode,
        id::SET_TRIGGERING => items::set_triggering,
        id::CREATE_SUBSCRIPTION => publishing::create,
        id::MODIFY_SUBSCRIPTION => publishing::modify,
        id::SET_PUBLISHING_MODE => publishing::set_mode,
        id::REPUBLISH => publishing::republish,
        id::TRANSFER_SUBSCRIPTIONS => publishing::transfer,
        _ => return Err(StatusCode::BadServiceUnsupported),
    };
    run(call, reader, &mut writer).map(|()| Progress::Done(writer))
}
