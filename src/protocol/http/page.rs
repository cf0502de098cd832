//! The live page, and what it needs besides the plant's own routes.

use axum::extract::{Path, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use include_dir::{Dir, include_dir};
use serde::Serialize;
use utoipa::ToSchema;

use super::problem::{Problem, off_thread};
use crate::plant::MapRow;
use crate::runtime::{Caller, Handle};

static FILES: Dir = include_dir!("$CARGO_MANIFEST_DIR/web");
const POLICY: &str = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

pub async fn index() -> Result<Response, Problem> {
    file(Path("index.html".into())).await
}

pub async fn file(Path(path): Path<String>) -> Result<Response, Problem> {
    let file = FILES.get_file(&path).ok_or_else(|| Problem::new(StatusCode::NOT_FOUND, "no such file"))?;
    let kind = match path.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/plain; charset=utf-8",
    };
    let headers = [
        (header::CONTENT_TYPE, kind),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::CACHE_CONTROL, "no-cache"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    Ok((headers, file.contents()).into_response())
}

#[derive(Serialize, ToSchema)]
pub struct Session {
    user: Option<String>,
    /// viewer, operator or engineer.
    role: &'static str,
    has_users: bool,
}

/// Who the client is.
#[utoipa::path(get, path = "/api/v1/session", responses((status = 200, body = Session, description = "The client"), (status = 401, body = Problem, description = "It must log in")))]
pub async fn session(State(handle): State<Handle>, Extension(caller): Extension<Caller>) -> Json<Session> {
    let plant = handle.plant();
    Json(Session { role: caller.role(&plant).name(), user: caller.user, has_users: !plant.access.users.is_empty() })
}

/// The Modbus map, safe to open in a spreadsheet.
#[utoipa::path(get, path = "/api/v1/map.csv", responses((status = 200, body = String, content_type = "text/csv", description = "The map")))]
pub async fn map(State(handle): State<Handle>) -> Result<Response, Problem> {
    let write = move || {
        // Without the mark, spreadsheets misread °C.
        let mut text = Vec::from("\u{feff}");
        MapRow::write_csv(&MapRow::all(&handle.plant()), &mut text).map(|()| text)
    };
    let text =
        off_thread(write).await?.map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?;
    Ok(([(header::CONTENT_TYPE, "text/csv; charset=utf-8")], text).into_response())
}
