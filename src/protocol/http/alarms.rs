//! `/api/v1/alarms`.

use std::cmp::Reverse;

use axum::body::Bytes;
use axum::extract::rejection::{BytesRejection, PathRejection, QueryRejection};
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::problem::{Problem, off_thread};
use super::variables::{NAMES_SEARCHED, parse_body, timestamp};
use crate::plant::Plant;
use crate::plant::alarms::{self, Action, Refusal};
use crate::runtime::{Caller, Handle, Image, WriteError};
use crate::source::diagnostic::nearest;
use crate::value::literal;

#[derive(Serialize, ToSchema)]
pub struct Alarms {
    /// The most urgent first: by state, then by severity, then the newest.
    alarms: Vec<Alarm>,
}

#[derive(Serialize, ToSchema)]
pub struct Alarm {
    name: String,
    /// unacknowledged, returned (but unacknowledged), acknowledged, shelved, suppressed or normal.
    state: &'static str,
    active: bool,
    acked: bool,
    shelved: bool,
    suppressed: bool,
    /// Its input is bad, or the logic is not running.
    blind: bool,
    /// While one with limits is active: low_low, low, high, high_high or bad.
    level: Option<&'static str>,
    severity: u16,
    message: String,
    /// When it last became active or inactive, or went to another level. Null if it never has.
    since: Option<String>,
    /// When it was last raised.
    raised: Option<String>,
    shelved_until: Option<String>,
    /// Of its input, at the last change.
    value: serde_json::Value,
    /// Who has dealt with it since it was raised, and what they said.
    user: Option<String>,
    comment: Option<String>,
    group: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Filter {
    /// Only those in these states, with commas between them.
    state: Option<String>,
    /// Only those in this group, or in one below it.
    group: Option<String>,
    /// At most this many.
    limit: Option<usize>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Comment {
    comment: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Shelving {
    /// Such as 1h, and at most 30d.
    r#for: String,
    comment: Option<String>,
}

type Name = Result<Path<String>, PathRejection>;
type Body = Result<Bytes, BytesRejection>;

impl Alarm {
    fn new(image: &Image, index: usize) -> Self {
        let (alarm, state) = (&image.plant.alarms[index], &image.alarms[index]);
        let time = |time: i64| (time != 0).then(|| timestamp(time));
        Self {
            name: alarm.name.clone(),
            state: state.name(),
            active: state.is_active(),
            acked: !state.is_unacked,
            shelved: state.shelf.is_some(),
            suppressed: state.is_suppressed,
            blind: state.is_blind(),
            level: state.limit_name(),
            severity: alarm.severity,
            message: alarm.message.clone(),
            since: time(state.since),
            raised: time(state.raised),
            shelved_until: state.shelf.map(|shelf| timestamp(shelf.until)),
            value: state.value.json(),
            user: state.remark.as_ref().and_then(|remark| remark.user.clone()),
            comment: state.comment().map(str::to_owned),
            group: image.plant.page_groups.of(&alarm.name).map(str::to_owned),
        }
    }
}

pub fn one_of(given: &str, known: &[&str]) -> Result<(), Problem> {
    let why = || format!("`{given}` is none of {}", known.join(", "));
    known.contains(&given).then_some(()).ok_or_else(|| Problem::new(StatusCode::UNPROCESSABLE_ENTITY, why()))
}

fn find(plant: &Plant, name: &str) -> Result<usize, Problem> {
    plant.alarms.find(name).ok_or_else(|| {
        let near = nearest(name, plant.alarms.iter().take(NAMES_SEARCHED).map(|alarm| &alarm.name));
        let suggestion = near.map_or(String::new(), |near| format!("; did you mean `{near}`?"));
        Problem::new(StatusCode::NOT_FOUND, format!("there is no alarm `{name}`{suggestion}"))
    })
}

/// The alarms.
#[utoipa::path(get, path = "/api/v1/alarms", params(Filter), responses((status = 200, body = Alarms, description = "The alarms")))]
pub async fn list_alarms(
    State(handle): State<Handle>,
    filter: Result<Query<Filter>, QueryRejection>,
) -> Result<Response, Problem> {
    let Query(Filter { state, group, limit }) = filter?;
    state.iter().flat_map(|names| names.split(',')).try_for_each(|name| one_of(name, &alarms::State::NAMES))?;
    let list = move || {
        let (image, names) = (handle.image().clone(), state.as_ref().map(|names| Vec::from_iter(names.split(','))));
        let (plant, states) = (&image.plant, &image.alarms);
        let mut wanted = Vec::from_iter((0..states.len()).filter(|index| {
            names.as_ref().is_none_or(|names| names.contains(&states[*index].name()))
                && group.as_ref().is_none_or(|group| plant.page_groups.has(group, &plant.alarms[*index].name))
        }));
        wanted.sort_by_key(|index| {
            let state = &states[*index];
            let is_unseen = state.has_bad_input && !state.is_standing();
            (state.rank(), Reverse((is_unseen, plant.alarms[*index].severity, state.since)))
        });
        let alarms = wanted.into_iter().take(limit.unwrap_or(usize::MAX)).map(|index| Alarm::new(&image, index));
        Json(Alarms { alarms: alarms.collect() }).into_response()
    };
    off_thread(list).await
}

/// One alarm.
#[utoipa::path(get, path = "/api/v1/alarms/{name}", params(("name" = String, Path)), responses(
    (status = 200, body = Alarm, description = "The alarm"),
    (status = 404, body = Problem, description = "No such alarm"),
))]
pub async fn read_alarm(State(handle): State<Handle>, name: Name) -> Result<Json<Alarm>, Problem> {
    let image = handle.image();
    Ok(Json(Alarm::new(&image, find(&image.plant, &name?)?)))
}

fn comment_in(body: Body) -> Result<Option<String>, Problem> {
    if body.as_ref().is_ok_and(|body| body.trim_ascii().is_empty()) {
        return Ok(None);
    }
    Ok(parse_body::<Comment>(body, r#"{"comment": "valve closed"}"#)?.comment.filter(|comment| !comment.is_empty()))
}

/// Asking for what is so already is no error, and its comment is kept all the same.
async fn act(
    handle: Handle,
    caller: &Caller,
    name: Name,
    action: Action,
    comment: Option<String>,
) -> Result<Json<Alarm>, Problem> {
    let name = name?;
    find(&handle.plant(), &name)?;
    match handle.act_on_alarm(caller, &name, action, comment.clone()).await {
        Err(WriteError::Alarm(_, Refusal::AlreadyAcknowledged | Refusal::NotShelved)) if comment.is_none() => {}
        Err(WriteError::Alarm(_, Refusal::AlreadyAcknowledged | Refusal::NotShelved)) => {
            handle.act_on_alarm(caller, &name, Action::Comment { seen: None }, comment).await?;
        }
        verdict => verdict?,
    }
    read_alarm(State(handle), Ok(name)).await
}

/// Acknowledges an alarm.
#[utoipa::path(post, path = "/api/v1/alarms/{name}/ack", params(("name" = String, Path)), request_body = Option<Comment>, responses(
    (status = 200, body = Alarm, description = "Acknowledged, and on disk"),
    (status = 403, body = Problem, description = "Not an operator"),
    (status = 404, body = Problem, description = "No such alarm"),
    (status = 507, body = Problem, description = "Acknowledged, but not on disk"),
))]
pub async fn acknowledge(
    State(handle): State<Handle>,
    Extension(caller): Extension<Caller>,
    name: Name,
    body: Body,
) -> Result<Json<Alarm>, Problem> {
    act(handle, &caller, name, Action::Acknowledge { seen: None }, comment_in(body)?).await
}

/// Silences an alarm for a time, from now.
#[utoipa::path(post, path = "/api/v1/alarms/{name}/shelve", params(("name" = String, Path)), request_body = Shelving, responses(
    (status = 200, body = Alarm, description = "Shelved"),
    (status = 422, body = Problem, description = "Not for this time"),
))]
pub async fn shelve(
    State(handle): State<Handle>,
    Extension(caller): Extension<Caller>,
    name: Name,
    body: Body,
) -> Result<Json<Alarm>, Problem> {
    let Shelving { r#for, comment } = parse_body(body, r#"{"for": "1h"}"#)?;
    let length = literal::time(&r#for)
        .ok_or_else(|| Problem::new(StatusCode::UNPROCESSABLE_ENTITY, format!("`{}` is not a time like 1h", r#for)))?;
    act(handle, &caller, name, Action::Shelve { length, is_one_shot: false }, comment).await
}

/// Ends a shelving early.
#[utoipa::path(post, path = "/api/v1/alarms/{name}/unshelve", params(("name" = String, Path)), request_body = Option<Comment>, responses(
    (status = 200, body = Alarm, description = "No longer shelved"),
))]
pub async fn unshelve(
    State(handle): State<Handle>,
    Extension(caller): Extension<Caller>,
    name: Name,
    body: Body,
) -> Result<Json<Alarm>, Problem> {
    act(handle, &caller, name, Action::Unshelve, comment_in(body)?).await
}

/// Adds a comment to an alarm.
#[utoipa::path(post, path = "/api/v1/alarms/{name}/comment", params(("name" = String, Path)), request_body = Comment, responses(
    (status = 200, body = Alarm, description = "In the journal"),
))]
pub async fn comment(
    State(handle): State<Handle>,
    Extension(caller): Extension<Caller>,
    name: Name,
    body: Body,
) -> Result<Json<Alarm>, Problem> {
    let text = comment_in(body)?.ok_or(Problem::new(StatusCode::UNPROCESSABLE_ENTITY, "give a `comment`"))?;
    act(handle, &caller, name, Action::Comment { seen: None }, Some(text)).await
}
