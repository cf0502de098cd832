//! Errors as RFC 9457 problem documents.

use axum::extract::rejection::{BytesRejection, PathRejection, QueryRejection};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use crate::plant::alarms::Refusal;
use crate::runtime::{ReloadError, WriteError};

#[derive(Debug, Serialize, ToSchema)]
pub struct Problem {
    r#type: &'static str,
    title: &'static str,
    status: u16,
    /// What went wrong, for a person.
    detail: String,
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        Self {
            r#type: "about:blank",
            title: status.canonical_reason().unwrap_or(""),
            status: status.as_u16(),
            detail: detail.into(),
        }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        (status, [(header::CONTENT_TYPE, "application/problem+json")], axum::Json(self)).into_response()
    }
}

impl From<WriteError> for Problem {
    fn from(error: WriteError) -> Self {
        let status = match error {
            WriteError::Denied(_) | WriteError::ReadOnly(_) => StatusCode::FORBIDDEN,
            WriteError::WrongType(..) | WriteError::OutOfRange(..) | WriteError::Alarm(_, Refusal::ShelvingTime) => {
                StatusCode::UNPROCESSABLE_ENTITY
            }
            WriteError::Refused { .. } => StatusCode::BAD_GATEWAY,
            WriteError::Unanswered(..) => StatusCode::GATEWAY_TIMEOUT,
            WriteError::NotForced(_) | WriteError::Alarm(_, Refusal::Unknown) => StatusCode::NOT_FOUND,
            WriteError::NotStored(_) | WriteError::AlarmNotStored(_) => StatusCode::INSUFFICIENT_STORAGE,
            WriteError::Alarm(..)
            | WriteError::Changed
            | WriteError::Forced(_)
            | WriteError::NotRunning(_)
            | WriteError::NotStopped => StatusCode::CONFLICT,
            WriteError::Busy | WriteError::Unsettled | WriteError::ShuttingDown => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self::new(status, error.to_string())
    }
}

impl From<ReloadError> for Problem {
    fn from(error: ReloadError) -> Self {
        match error {
            ReloadError::Refused(error) => error.into(),
            _ => Self::new(StatusCode::UNPROCESSABLE_ENTITY, error.to_string()),
        }
    }
}

macro_rules! from_rejections {
    ($($rejection:ty),*) => {$(
        impl From<$rejection> for Problem {
            fn from(rejection: $rejection) -> Self {
                Self::new(rejection.status(), rejection.body_text())
            }
        }
    )*};
}

from_rejections!(BytesRejection, PathRejection, QueryRejection);

/// Runs `work`, which may be long on a large plant, away from the threads that serve clients.
pub async fn off_thread<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T, Problem> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))
}
