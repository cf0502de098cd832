//! `/api/v1/stop`, `/start` and `/reload`.

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::{Extension, Json};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::problem::Problem;
use super::status::{self, Status};
use crate::engine::Start;
use crate::plant::Changes;
use crate::runtime::{Caller, Handle, Reload};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct StartOptions {
    /// Default: hot after a stop, warm after a fault. Giving one restarts logic that is running, except `step`, which
    /// runs one scan of logic that is stopped.
    #[param(inline)]
    mode: Option<Mode>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum Mode {
    Cold,
    Warm,
    Hot,
    Step,
}

/// Stops the logic. Outputs go to their safe values; the servers and polling stay up.
#[utoipa::path(post, path = "/api/v1/stop", responses((status = 200, body = Status, description = "Stopped"), (status = 403, body = Problem, description = "Not an engineer")))]
pub async fn stop(State(handle): State<Handle>, Extension(caller): Extension<Caller>) -> Result<Json<Status>, Problem> {
    handle.stop(&caller).await?;
    Ok(status::status(State(handle)).await)
}

/// Starts the logic.
#[utoipa::path(post, path = "/api/v1/start", params(StartOptions), responses((status = 200, body = Status, description = "The state that it reached"), (status = 403, body = Problem, description = "Not an engineer"), (status = 409, body = Problem, description = "A step, but the logic is not stopped")))]
pub async fn start(
    State(handle): State<Handle>,
    Extension(caller): Extension<Caller>,
    options: Result<Query<StartOptions>, QueryRejection>,
) -> Result<Json<Status>, Problem> {
    let start = options?.0.mode.map(|mode| match mode {
        Mode::Cold => Start::Cold,
        Mode::Warm => Start::Warm,
        Mode::Hot => Start::Hot,
        Mode::Step => Start::Step,
    });
    handle.start_logic(&caller, start).await?;
    Ok(status::status(State(handle)).await)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct ReloadOptions {
    /// Only tells what would change.
    dry_run: Option<bool>,
}

/// Reads the config again, and swaps it in between two scans.
#[utoipa::path(post, path = "/api/v1/reload", params(ReloadOptions), responses(
    (status = 200, body = Changes, description = "What changed"),
    (status = 403, body = Problem, description = "Not an engineer"),
    (status = 422, body = Problem, description = "The config is bad, or needs a restart; nothing changed"),
))]
pub async fn reload(
    State(handle): State<Handle>,
    Extension(caller): Extension<Caller>,
    options: Result<Query<ReloadOptions>, QueryRejection>,
) -> Result<Json<Changes>, Problem> {
    let kind = if options?.0.dry_run == Some(true) { Reload::DryRun } else { Reload::Asked };
    Ok(Json(handle.reload(&caller, kind).await?))
}
