//! `/api/v1/alarm-journal`.

use std::io;

use axum::Extension;
use axum::body::Bytes;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::alarms::one_of;
use super::answers::{Outlet, PIECE_BYTES};
use super::history::instant;
use super::problem::{Problem, off_thread};
use super::variables::timestamp;
use crate::plant::alarms::Change;
use crate::runtime::{Handle, wall_clock};
use crate::source::csv_file;
use crate::store::{Entry, Selection};

const ENTRIES_A_PIECE: u32 = 250;
const HEADINGS: [&str; 13] = [
    "id",
    "timestamp",
    "name",
    "event",
    "state",
    "level",
    "severity",
    "message",
    "value",
    "user",
    "client",
    "comment",
    "shelved_until",
];

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Filter {
    /// An alarm's name, in which `*` stands for any text.
    name: Option<String>,
    /// Such as raised, cleared or acknowledged.
    event: Option<String>,
    user: Option<String>,
    /// At least this.
    severity: Option<u16>,
    /// RFC 3339, or a time ago such as -15m.
    from: Option<String>,
    to: Option<String>,
    /// Only those with a greater id.
    after: Option<i64>,
    /// Only those with a lesser id.
    before: Option<i64>,
    /// Only the last so many; with `after`, the first.
    limit: Option<u32>,
    /// json or csv.
    format: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Journal {
    /// How many later changes are missing, since the disk does not take them.
    unsaved: usize,
    /// The oldest first.
    events: Vec<Event>,
}

/// In the order of [`HEADINGS`].
#[derive(Serialize, ToSchema)]
struct Event {
    id: i64,
    timestamp: String,
    name: String,
    event: String,
    /// After it.
    state: String,
    level: Option<String>,
    severity: u16,
    message: String,
    /// Of the alarm's input; null if that was bad.
    value: serde_json::Value,
    user: Option<String>,
    /// The protocol, the user and the address.
    client: Option<String>,
    comment: Option<String>,
    shelved_until: Option<String>,
}

impl Event {
    fn new(entry: Entry) -> Self {
        let Entry { id, time, name, event, state, level, severity, message, value, remark, shelved_until } = entry;
        let (user, client, comment) = (remark.user, remark.client, remark.comment);
        let (timestamp, shelved_until) = (timestamp(time), shelved_until.map(timestamp));
        Self {
            id,
            timestamp,
            name,
            event,
            state,
            level,
            severity,
            message,
            value,
            user,
            client,
            comment,
            shelved_until,
        }
    }

    fn cells(&self) -> [String; HEADINGS.len()] {
        let mut fields = serde_json::json!(self);
        HEADINGS.map(|heading| match fields[heading].take() {
            serde_json::Value::Null => String::new(),
            serde_json::Value::String(text) => csv_file::inert(text),
            other => other.to_string(),
        })
    }
}

impl Filter {
    fn selection(self) -> Result<Selection, Problem> {
        self.event.iter().try_for_each(|event| one_of(event, &Change::RECORDED))?;
        let time = |text: Option<String>, default| text.map_or(Ok(default), |text| instant(&text, wall_clock()));
        // Clients are given microseconds.
        let (from, to) = (time(self.from, i64::MIN)?, time(self.to, i64::MAX)?.saturating_add(999));
        if from > to {
            return Err(Problem::new(StatusCode::UNPROCESSABLE_ENTITY, "`from` must not be after `to`"));
        }
        Ok(Selection {
            first: self.after.map_or(0, |id| id.saturating_add(1)),
            last: self.before.map_or(i64::MAX, |id| id.saturating_sub(1)),
            from,
            to,
            severity: self.severity.unwrap_or(0),
            name: self.name,
            event: self.event,
            user: self.user,
        })
    }
}

/// Each is read when its reader is ready for it, so that no length of journal takes much memory.
fn pages(handle: Handle, mut selection: Selection) -> impl Iterator<Item = io::Result<Vec<Event>>> {
    std::iter::from_fn(move || {
        let read = || handle.read_journal(|journal| journal.entries(&selection, ENTRIES_A_PIECE));
        match tokio::task::block_in_place(read) {
            Ok(entries) => {
                selection.first = entries.last()?.id + 1;
                Some(Ok(entries.into_iter().map(Event::new).collect()))
            }
            Err(why) => Some(Err(io::Error::other(why))),
        }
    })
}

fn csv_piece(events: &[Event]) -> io::Result<Bytes> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    events.iter().try_for_each(|event| writer.write_record(event.cells()))?;
    Ok(writer.into_inner().map_err(|error| error.into_error())?.into())
}

fn json_piece(events: &[Event], is_first: bool) -> io::Result<Bytes> {
    let mut list = serde_json::to_vec(events)?;
    list.pop();
    list[0] = if is_first { b' ' } else { b',' };
    Ok(list.into())
}

/// The changes of alarms.
#[utoipa::path(get, path = "/api/v1/alarm-journal", params(Filter), responses(
    (status = 200, content((Journal = "application/json"), (String = "text/csv")), description = "The changes, oldest first"),
))]
pub async fn journal(
    State(handle): State<Handle>,
    Extension(outlet): Extension<Outlet>,
    filter: Result<Query<Filter>, QueryRejection>,
) -> Result<Response, Problem> {
    let Query(filter) = filter?;
    filter.format.iter().try_for_each(|format| one_of(format, &["json", "csv"]))?;
    let (is_csv, limit) = (filter.format.as_deref() == Some("csv"), filter.limit.unwrap_or(u32::MAX));
    let (selection, reader) = (filter.selection()?, handle.clone());
    let bound = move || {
        let unsaved = reader.save_alarms().map_or_else(|_| reader.unsaved_alarm_events(), |()| 0);
        let (first, last) = reader.read_journal(|journal| journal.bounds(&selection, limit))?.unwrap_or((1, 0));
        Ok((Selection { first, last, ..selection }, unsaved))
    };
    let (selection, unsaved) =
        off_thread(bound).await?.map_err(|why: String| Problem::new(StatusCode::SERVICE_UNAVAILABLE, why))?;
    let pages = pages(handle, selection);
    if is_csv {
        // Without the mark, spreadsheets misread °C.
        let head = Ok(format!("\u{feff}{}\n", HEADINGS.join(",")).into());
        let body = outlet.body(PIECE_BYTES, [head].into_iter().chain(pages.map(|page| csv_piece(&page?))));
        let name = (header::CONTENT_DISPOSITION, "attachment; filename=\"alarm-journal.csv\"");
        return Ok(([(header::CONTENT_TYPE, "text/csv; charset=utf-8"), name], body).into_response());
    }
    let head = Ok(format!(r#"{{"unsaved":{unsaved},"events":["#).into());
    let pieces = [head].into_iter().chain(pages.enumerate().map(|(index, page)| json_piece(&page?, index == 0)));
    Ok(([(header::CONTENT_TYPE, "application/json")], outlet.body(PIECE_BYTES, pieces.chain([Ok("]}".into())])))
        .into_response())
}
