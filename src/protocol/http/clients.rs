//! `/api/v1/clients`.

use axum::Json;
use axum::extract::State;
use serde::Serialize;
use utoipa::ToSchema;

use super::variables::timestamp;
use crate::runtime::{Handle, Protocol};

#[derive(Serialize, ToSchema)]
pub struct Clients {
    clients: Vec<Client>,
}

#[derive(Serialize, ToSchema)]
struct Client {
    /// modbus, opcua or http.
    server: &'static str,
    address: String,
    since: String,
    /// Since its last request, to the second.
    idle_seconds: u64,
}

/// The open connections of each server, as they were up to a second ago.
#[utoipa::path(get, path = "/api/v1/clients", responses((status = 200, body = Clients, description = "The connections")))]
pub async fn clients(State(handle): State<Handle>) -> Json<Clients> {
    let mut clients = Vec::new();
    for server in [Protocol::Modbus, Protocol::Opcua, Protocol::Http] {
        clients.extend(handle.metrics().server(server).peers.lock().iter().map(|peer| Client {
            server: server.name(),
            address: peer.address.to_string(),
            since: timestamp(peer.since),
            idle_seconds: peer.idle.as_secs(),
        }));
    }
    Json(Clients { clients })
}
