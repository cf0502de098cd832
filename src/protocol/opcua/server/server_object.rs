//! The values of namespace 0: the server's status, its capabilities and its diagnostics.

use std::collections::HashSet;

use ::opcua::types::{
    Array, BuildInfo, DateTime, DynEncodable, ExtensionObject, LocalizedText, ObjectId, RedundancySupport,
    ServerDiagnosticsSummaryDataType, ServerState, ServerStatusDataType, ServiceCounterDataType,
    SessionDiagnosticsDataType, SessionSecurityDiagnosticsDataType, TimeZoneDataType, VariableId, Variant,
    VariantScalarTypeId,
};

use super::endpoints::{PRODUCT, PRODUCT_URI, TRANSPORT};
use super::nodes::Node;
use super::services::id;
use super::sessions::Session;
use super::standard::Standard;
use super::state::View;
use super::{history, limits, methods};
use crate::config::Role;
use crate::plant::RunState;
use crate::protocol::opcua::variant::date_time;

const STATUS: u32 = VariableId::Server_ServerStatus as u32;
const SUMMARY: u32 = VariableId::Server_ServerDiagnostics_ServerDiagnosticsSummary as u32;

/// What a client may read even when it is denied, so that it does not take the server for dead.
pub fn is_public(node: Node) -> bool {
    matches!(node, Node::Standard(node) if node.id == STATUS || node.parent == STATUS)
}

fn structs<T: DynEncodable>(all: impl Iterator<Item = T>) -> Variant {
    let values = all.map(|each| ExtensionObject::from_message(each).into()).collect();
    Array { value_type: VariantScalarTypeId::ExtensionObject, values, dimensions: None }.into()
}

fn texts(all: &[&str]) -> Variant {
    Vec::from_iter(all.iter().map(|text| LocalizedText::from(*text))).into()
}

/// With the time of its last change. Names tell the nodes apart, but for a few that the ids do.
pub fn value(view: &View, node: &Standard) -> (Variant, i64) {
    let (changes, started) = (&view.state.changes, view.server.started.1);
    if node.name == "ServiceLevel" {
        // Devices' tags are still served, which makes it degraded rather than without data (OPC 10000-4, ServiceLevel).
        let level: u8 = match changes.image.state {
            RunState::Running => 255,
            RunState::Stopped => 100,
            RunState::Faulted => 50,
        };
        return (level.into(), changes.state_time);
    }
    live(view, node).map_or_else(|| (fixed(view, node).unwrap_or_default(), started), |value| (value, view.now.wall))
}

fn build_info() -> BuildInfo {
    BuildInfo {
        product_uri: PRODUCT_URI.into(),
        manufacturer_name: PRODUCT.into(),
        product_name: PRODUCT.into(),
        software_version: env!("CARGO_PKG_VERSION").into(),
        build_number: env!("CARGO_PKG_VERSION").into(),
        build_date: DateTime::null(),
    }
}

fn fixed(view: &View, node: &Standard) -> Option<Variant> {
    let (endpoints, count) = (&view.server.endpoints, |count: usize| Variant::from(count as u32));
    let uri = endpoints.application.application_uri.as_ref();
    let strings = |all: &[&str]| Vec::from_iter(all.iter().map(|text| (*text).to_owned())).into();
    Some(match node.name {
        "InputArguments" | "OutputArguments" => methods::arguments(node),
        _ if node.modelling_rule != 0 => return None,
        "ServerArray" => strings(&[uri]),
        "NamespaceArray" => strings(&["http://opcfoundation.org/UA/", uri, &endpoints.namespace]),
        "StartTime" => date_time(view.server.started.1).into(),
        "State" => (ServerState::Running as i32).into(),
        "BuildInfo" => ExtensionObject::from_message(build_info()).into(),
        "ProductUri" => PRODUCT_URI.into(),
        "ProductName" | "ManufacturerName" => PRODUCT.into(),
        "SoftwareVersion" | "BuildNumber" => env!("CARGO_PKG_VERSION").into(),
        "BuildDate" => DateTime::null().into(),
        "ShutdownReason" => LocalizedText::null().into(),
        "RedundancySupport" => (RedundancySupport::None as i32).into(),
        "ServerProfileArray" => strings(&[TRANSPORT]),
        "LocaleIdArray" => strings(&["en"]),
        "SoftwareCertificates" => structs(std::iter::empty::<BuildInfo>()),
        "MaxBrowseContinuationPoints" | "MaxHistoryContinuationPoints" => (limits::CONTINUATIONS as u16).into(),
        "MaxQueryContinuationPoints" => 0_u16.into(),
        "MaxArrayLength" => crate::limits::VALUE_SLOTS.into(),
        "MaxStringLength" => crate::limits::STRING_BYTES.into(),
        "MaxByteStringLength" => crate::limits::VALUE_SLOTS.into(),
        "MaxSessions" => count(limits::SESSIONS),
        "MaxSubscriptions" => count(limits::SUBSCRIPTIONS),
        "MaxSubscriptionsPerSession" => count(limits::SUBSCRIPTIONS_OF_A_SESSION),
        "MaxMonitoredItems" => count(limits::ITEMS),
        "MaxMonitoredItemsPerSubscription" => count(limits::ITEMS_OF_A_SUBSCRIPTION),
        "MaxMonitoredItemsQueueSize" => count(limits::QUEUE_SIZE),
        "MaxNodesPerBrowse" => count(limits::BROWSES),
        "MaxNodesPerMethodCall" => count(limits::CALLS),
        "MaxNodesPerHistoryReadData" => count(limits::HISTORY_READS),
        _ if node.parent == ObjectId::Server_ServerCapabilities_OperationLimits as u32 => count(limits::OPERATIONS),
        "MaxReturnDataValues" => history::PAGE.into(),
        "SecondsTillShutdown" | "MaxReturnEventValues" => 0_u32.into(),
        "EnabledFlag" | "AccessHistoryDataCapability" | "ServerTimestampSupported" => true.into(),
        name if name == "Auditing" || name.ends_with("Capability") => false.into(),
        _ if node.id == VariableId::RedundancySupport_EnumStrings as u32 => {
            texts(&["None", "Cold", "Warm", "Hot", "Transparent", "HotAndMirrored"])
        }
        _ if node.id == VariableId::ServerState_EnumStrings as u32 => texts(&[
            "Running",
            "Failed",
            "NoConfiguration",
            "Suspended",
            "Shutdown",
            "Test",
            "CommunicationFault",
            "Unknown",
        ]),
        _ => return None,
    })
}

fn live(view: &View, node: &Standard) -> Option<Variant> {
    let (sessions, now) = (&view.state.sessions, date_time(view.now.wall));
    Some(match node.name {
        "CurrentTime" => now.into(),
        "ServerStatus" => ExtensionObject::from_message(ServerStatusDataType {
            start_time: date_time(view.server.started.1),
            current_time: now,
            state: ServerState::Running,
            build_info: build_info(),
            ..Default::default()
        })
        .into(),
        "LocalTime" => {
            let (zone, time) = (&view.plant().program.timezone, now.as_chrono().timestamp());
            let (minutes, is_summer) = (zone.offset(time) / 60, zone.is_summer(time));
            ExtensionObject::from_message(TimeZoneDataType {
                offset: minutes as i16,
                daylight_saving_in_offset: is_summer,
            })
            .into()
        }
        "MinSupportedSampleRate" => (view.plant().program.shortest_period().0 as f64 / 1e6).into(),
        "ServerDiagnosticsSummary" => ExtensionObject::from_message(summary(view)).into(),
        name if node.parent == SUMMARY => count(&summary(view), name).into(),
        "SubscriptionDiagnosticsArray" => structs((sessions.all.values()).flat_map(|session| {
            session.publisher.subscriptions.iter().map(|each| each.diagnostics(session.id.clone()))
        })),
        "SessionDiagnosticsArray" => structs(sessions.live().map(|session| session_diagnostics(view, session))),
        // Who else is logged in is for an engineer to know.
        "SessionSecurityDiagnosticsArray" => structs(
            (sessions.live().filter(|session| session.id == view.session.id || view.role() >= Role::Engineer))
                .map(security_diagnostics),
        ),
        _ => return None,
    })
}

fn summary(view: &View) -> ServerDiagnosticsSummaryDataType {
    let sessions = &view.state.sessions;
    ServerDiagnosticsSummaryDataType {
        current_session_count: sessions.live().count() as u32,
        current_subscription_count: sessions.subscriptions().count() as u32,
        publishing_interval_count: HashSet::<_>::from_iter(sessions.subscriptions().map(|each| each.interval())).len()
            as u32,
        ..view.state.counts.clone()
    }
}

fn count(summary: &ServerDiagnosticsSummaryDataType, name: &str) -> u32 {
    match name {
        "CurrentSessionCount" => summary.current_session_count,
        "CumulatedSessionCount" => summary.cumulated_session_count,
        "SecurityRejectedSessionCount" => summary.security_rejected_session_count,
        "RejectedSessionCount" => summary.rejected_session_count,
        "SessionTimeoutCount" => summary.session_timeout_count,
        "SessionAbortCount" => summary.session_abort_count,
        "CurrentSubscriptionCount" => summary.current_subscription_count,
        "CumulatedSubscriptionCount" => summary.cumulated_subscription_count,
        "PublishingIntervalCount" => summary.publishing_interval_count,
        "SecurityRejectedRequestsCount" => summary.security_rejected_requests_count,
        "RejectedRequestsCount" => summary.rejected_requests_count,
        _ => summary.server_view_count,
    }
}

fn session_diagnostics(view: &View, session: &Session) -> SessionDiagnosticsDataType {
    let (of, subscriptions) =
        (|service| session.requests.get(&service).cloned().unwrap_or_default(), &session.publisher.subscriptions);
    let sum = |part: fn(&ServiceCounterDataType) -> u32| session.requests.values().map(part).fold(0, u32::wrapping_add);
    SessionDiagnosticsDataType {
        session_id: session.id.clone(),
        session_name: session.name.as_str().into(),
        client_description: session.client.clone(),
        endpoint_url: session.url.as_str().into(),
        actual_session_timeout: session.timeout as f64,
        max_response_message_size: session.asked_response_bytes,
        client_connection_time: date_time(session.created),
        client_last_contact_time: date_time(
            view.now.wall - view.now.millis.saturating_sub(session.used_at) as i64 * 1_000_000,
        ),
        current_subscriptions_count: subscriptions.len() as u32,
        current_monitored_items_count: subscriptions.iter().map(|each| each.items().len() as u32).sum(),
        current_publish_requests_in_queue: session.publisher.waiting() as u32,
        total_request_count: ServiceCounterDataType {
            total_count: sum(|each| each.total_count),
            error_count: sum(|each| each.error_count),
        },
        unauthorized_request_count: session.denials,
        read_count: of(id::READ),
        history_read_count: of(id::HISTORY_READ),
        write_count: of(id::WRITE),
        call_count: of(id::CALL),
        create_monitored_items_count: of(id::CREATE_ITEMS),
        modify_monitored_items_count: of(id::MODIFY_ITEMS),
        set_monitoring_mode_count: of(id::SET_MONITORING_MODE),
        set_triggering_count: of(id::SET_TRIGGERING),
        delete_monitored_items_count: of(id::DELETE_ITEMS),
        create_subscription_count: of(id::CREATE_SUBSCRIPTION),
        modify_subscription_count: of(id::MODIFY_SUBSCRIPTION),
        set_publishing_mode_count: of(id::SET_PUBLISHING_MODE),
        publish_count: of(id::PUBLISH),
        republish_count: of(id::REPUBLISH),
        transfer_subscriptions_count: of(id::TRANSFER_SUBSCRIPTIONS),
        delete_subscriptions_count: of(id::DELETE_SUBSCRIPTIONS),
        browse_count: of(id::BROWSE),
        browse_next_count: of(id::BROWSE_NEXT),
        translate_browse_paths_to_node_ids_count: of(id::TRANSLATE),
        register_nodes_count: of(id::REGISTER_NODES),
        unregister_nodes_count: of(id::UNREGISTER_NODES),
        ..Default::default()
    }
}

fn security_diagnostics(session: &Session) -> SessionSecurityDiagnosticsDataType {
    SessionSecurityDiagnosticsDataType {
        session_id: session.id.clone(),
        client_user_id_of_session: session.user().unwrap_or_default().into(),
        client_user_id_history: Some(session.user().into_iter().map(Into::into).collect()),
        authentication_mechanism: if session.user().is_some() { "UserName" } else { "Anonymous" }.into(),
        encoding: "UA Binary".into(),
        transport_protocol: "opc.tcp".into(),
        security_mode: session.peer.mode,
        security_policy_uri: session.peer.policy.to_uri().into(),
        client_certificate: session.peer.chain.as_ref().map(|chain| chain.leaf.as_byte_string()).unwrap_or_default(),
    }
}
