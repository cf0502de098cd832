//! `/api/v1/status`, `/healthz`, `/livez` and `/readyz`.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Serialize;
use utoipa::ToSchema;

use super::problem::Problem;
use crate::plant::RunState;
use crate::runtime::{Handle, Image, MqttReport, Protocol};

/// A scan this long overdue means that the logic is not scanning.
const OVERDUE: Duration = Duration::from_secs(5);

#[derive(Serialize, ToSchema)]
pub struct Status {
    name: String,
    version: &'static str,
    /// running, stopped or faulted.
    state: &'static str,
    /// While it is faulted: why, with the file and line.
    fault: Option<String>,
    uptime_seconds: f64,
    /// Scans finished, in all tasks.
    scan: u64,
    /// Cycles skipped, in all tasks.
    overruns: u64,
    variables: usize,
    forces: usize,
    alarms_active: i32,
    alarms_unacked: i32,
    /// Those that are active or unacknowledged, and not shelved; and the greatest severity among them.
    alarms_standing: usize,
    alarms_severity: u16,
    alarms_shelved: usize,
    /// Those whose input is bad.
    alarms_blind: usize,
    devices_offline: usize,
    /// Rises with each reload.
    reloads: u64,
    /// Open connections, by server.
    clients: std::collections::BTreeMap<String, i64>,
    /// Why `state`, `history`, `alarm journal` or `spool` cannot be saved; empty if all is well.
    store_errors: std::collections::BTreeMap<String, String>,
    /// Null unless the plant has `mqtt:`.
    mqtt: Option<MqttReport>,
    tasks: Vec<TaskStatus>,
}

#[derive(Serialize, ToSchema)]
struct TaskStatus {
    name: String,
    /// Null for an event task.
    cycle_ms: Option<f64>,
    scans: u64,
    overruns: u64,
    mean_scan_ms: f64,
}

/// The state of the logic and its timing.
#[utoipa::path(get, path = "/api/v1/status", responses((status = 200, body = Status, description = "The status")))]
pub async fn status(State(handle): State<Handle>) -> Json<Status> {
    Json(Status::new(&handle, &handle.image()))
}

impl Status {
    pub fn new(handle: &Handle, image: &Image) -> Self {
        let tasks = image.plant.program.tasks.iter().map(|task| {
            let metrics = handle.metrics().task(&task.name);
            TaskStatus {
                name: task.name.clone(),
                cycle_ms: task.event.is_none().then_some(task.period.0 as f64 / 1e6),
                scans: metrics.scans.get(),
                overruns: metrics.overruns.get(),
                mean_scan_ms: 1e3 * metrics.duration.get_sample_sum()
                    / metrics.duration.get_sample_count().max(1) as f64,
            }
        });
        let standing =
            image.alarms.iter().enumerate().filter(|(_, state)| state.is_standing() && state.shelf.is_none());
        Self {
            name: image.plant.name.clone(),
            version: env!("CARGO_PKG_VERSION"),
            state: image.state.name(),
            fault: image.faults.1.as_ref().filter(|_| image.state == RunState::Faulted).map(ToString::to_string),
            uptime_seconds: handle.started().elapsed().as_secs_f64(),
            scan: image.scans(),
            overruns: image.plant.system.overruns(&image.memory),
            variables: image.plant.variables.count(),
            forces: image.forces.len(),
            alarms_active: image.memory.get(image.plant.alarms.totals.active),
            alarms_unacked: image.memory.get(image.plant.alarms.totals.unacked),
            alarms_standing: standing.clone().count(),
            alarms_severity: standing.map(|(index, _)| image.plant.alarms[index].severity).max().unwrap_or(0),
            alarms_shelved: image.alarms.iter().filter(|state| state.shelf.is_some()).count(),
            alarms_blind: image.alarms.iter().filter(|state| state.has_bad_input).count(),
            devices_offline: image
                .plant
                .devices
                .iter()
                .filter(|device| {
                    image.memory.get::<bool>(device.status.is_known) && !image.memory.get::<bool>(device.status.online)
                })
                .count(),
            clients: [Protocol::Modbus, Protocol::Opcua, Protocol::Http]
                .map(|server| (server.name().to_owned(), handle.metrics().server(server).connections.get()))
                .into(),
            store_errors: handle.store_troubles().into_iter().map(|(part, why)| (part.to_owned(), why)).collect(),
            reloads: handle.metrics().reloads.with_label_values(&["applied"]).get(),
            mqtt: handle.mqtt_report(),
            tasks: tasks.collect(),
        }
    }
}

/// The process is alive.
#[utoipa::path(get, path = "/healthz", responses((status = 200, description = "Alive")))]
pub async fn health() -> &'static str {
    "ok\n"
}

/// No scan is overdue. Logic that is stopped or faulted is alive, since a restart would start it unasked.
#[utoipa::path(get, path = "/livez", responses((status = 200, description = "Alive"), (status = 503, body = Problem, description = "Stuck")))]
pub async fn liveness(State(handle): State<Handle>) -> Result<&'static str, Problem> {
    match handle.image().due {
        Some(due) if due.elapsed() >= OVERDUE => {
            Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, "a scan is overdue"))
        }
        _ => Ok("alive\n"),
    }
}

/// The logic is scanning.
#[utoipa::path(get, path = "/readyz", responses((status = 200, description = "Scanning"), (status = 503, body = Problem, description = "Not scanning")))]
pub async fn readiness(State(handle): State<Handle>) -> Result<&'static str, Problem> {
    let state = handle.image().state;
    match state {
        RunState::Running => liveness(State(handle)).await.and(Ok("ready\n")),
        state => Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, format!("the logic is {}", state.name()))),
    }
}
