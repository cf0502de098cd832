//! `/api/v1/history/{name}`.

use axum::Json;
use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::problem::{Problem, off_thread};
use super::variables::{find, timestamp};
use crate::limits;
use crate::runtime::{Handle, wall_clock};
use crate::store::{self, Mark, Thinner};
use crate::value::{SECOND, json, literal};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Range {
    /// RFC 3339, or a time ago such as -15m. Default: an hour before `to`.
    from: Option<String>,
    /// Default: now.
    to: Option<String>,
    /// The most points to return, from 4 to 100,000. Default: 1,000.
    points: Option<usize>,
}

#[derive(Serialize, ToSchema)]
pub struct History {
    name: String,
    r#type: String,
    /// Points were left out. The least and the greatest of each slice of time are not.
    thinned: bool,
    /// The last change before the range, which says what the value was as it began.
    before: Option<Point>,
    points: Vec<Point>,
}

#[derive(Serialize, ToSchema)]
struct Point {
    timestamp: String,
    /// Null if it is bad.
    value: serde_json::Value,
    quality: &'static str,
    forced: bool,
}

pub fn instant(text: &str, now: i64) -> Result<i64, Problem> {
    let ago = || Some(now.saturating_sub(literal::duration(text.strip_prefix('-')?)?.0));
    // A query string turns the `+` of a zone into a space.
    let given = chrono::DateTime::parse_from_rfc3339(&text.replace(' ', "+")).ok();
    let given =
        given.map(|time| time.timestamp_nanos_opt().unwrap_or(if time.timestamp() < 0 { i64::MIN } else { i64::MAX }));
    given.or_else(ago).ok_or_else(|| {
        Problem::new(
            StatusCode::UNPROCESSABLE_ENTITY,
            format!("`{text}` is not a time like 2025-01-31T12:00:00Z or -15m"),
        )
    })
}

/// The recorded changes of a variable.
#[utoipa::path(get, path = "/api/v1/history/{name}", params(("name" = String, Path), Range), responses(
    (status = 200, body = History, description = "The changes, oldest first"),
    (status = 404, body = Problem, description = "No such variable, or it has no history"),
))]
pub async fn history(
    State(handle): State<Handle>,
    name: Result<Path<String>, PathRejection>,
    range: Result<Query<Range>, QueryRejection>,
) -> Result<Json<History>, Problem> {
    let (Path(name), Query(range), plant, now) = (name?, range?, handle.plant(), wall_clock());
    let unrecorded =
        || Problem::new(StatusCode::NOT_FOUND, format!("`{name}` is not recorded: give it `history: true`"));
    let series = plant.recording_of(find(&plant, &name)?.id).ok_or_else(unrecorded)?.clone();
    let to = range.to.map(|to| instant(&to, now)).transpose()?;
    let from =
        range.from.map_or(Ok(to.unwrap_or(now).saturating_sub(3600 * SECOND)), |from| instant(&from, now))?.max(0);
    let points = range.points.unwrap_or(1_000);
    if to.is_some_and(|to| from > to) || !(4..=limits::HISTORY_POINTS).contains(&points) {
        let why = format!("`from` must not be after `to`, and `points` must be from 4 to {}", limits::HISTORY_POINTS);
        return Err(Problem::new(StatusCode::UNPROCESSABLE_ENTITY, why));
    }
    let read = move || {
        let describe = |point: store::Point| Point {
            timestamp: timestamp(point.time),
            value: point.words.map(|words| json::encode(&series.ty, &words)).unwrap_or_default(),
            quality: point.mark.level().name(),
            forced: point.mark == Mark::Forced,
        };
        let to = to.unwrap_or_else(|| wall_clock().max(from));
        let (mut thinner, mut before) = (Thinner::new(series.ty.clone(), points), None);
        handle.read_history(&series, store::Query { from, to, limit: u32::MAX }, |point| thinner.push(point))?;
        handle.read_history(&series, store::Query { from: from - 1, to: i64::MIN, limit: 1 }, |point| {
            before = Some(describe(point))
        })?;
        let points = thinner.finish().into_iter().map(describe).collect();
        Ok(History {
            name: series.name.to_string(),
            r#type: series.ty.to_string(),
            thinned: thinner.is_thinned,
            before,
            points,
        })
    };
    off_thread(read).await?.map(Json).map_err(|why: String| Problem::new(StatusCode::SERVICE_UNAVAILABLE, why))
}
