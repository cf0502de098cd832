//! `/api/v1/stream`.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::body::Body;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use serde_json::json;
use tokio::sync::mpsc;
use tokio::time::Instant;
use utoipa::IntoParams;

use super::problem::Problem;
use super::status::Status;
use super::variables::{Variable, has_prefix, timestamp};
use crate::config::Role;
use crate::limits;
use crate::plant::{Part, Plant};
use crate::protocol::listener::Activity;
use crate::runtime::{Caller, Handle, Image};
use crate::value::Quality;

const STATUS_GAP: Duration = Duration::from_millis(500);
/// Batches of events that may wait for a reader. One that is further behind would be shown the past.
const WAITING: usize = 8;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Selection {
    /// Variables, separated by commas. One that does not exist is left out until it does.
    names: Option<String>,
    /// Without `names`: the variables that begin with this.
    prefix: Option<String>,
    /// Milliseconds between two looks, from 20 to 500. Default: 100.
    interval: Option<u64>,
}

/// What the reader was last told of a variable: its words, its quality and whether it is forced.
type Told = Option<(Vec<u64>, Quality, bool)>;

struct Feed {
    handle: Handle,
    caller: Caller,
    activity: Activity,
    selection: Selection,
    plant: Arc<Plant>,
    parts: Vec<(Part, Told)>,

    status_due: Instant,
}

impl Selection {
    fn parts(&self, plant: &Plant) -> Option<Vec<(Part, Told)>> {
        let variables = &plant.variables;
        let parts: Vec<_> = match &self.names {
            Some(names) => names.split(',').filter_map(|name| Some((variables.part(name)?, None))).collect(),
            None => {
                let wanted =
                    variables.leaves().filter(|(id, _)| has_prefix(&variables.name(*id), self.prefix.as_deref()));
                wanted.take(limits::STREAMED + 1).map(|(id, ..)| (variables.whole(id), None)).collect()
            }
        };
        let words: usize = parts.iter().map(|(part, _)| part.ty.slots() as usize).sum();
        (parts.len() <= limits::STREAMED && words <= limits::VALUE_SLOTS as usize).then_some(parts)
    }
}

impl Feed {
    /// Ends when the reader goes, loses its role or falls behind.
    async fn run(mut self, reader: mpsc::Sender<String>) {
        let interval = Duration::from_millis(self.selection.interval.unwrap_or(100).clamp(20, 500));
        while !reader.is_closed() {
            let image = self.handle.image().clone();
            let Some(events) = self.events(&image).filter(|_| self.caller.role(&image.plant) >= Role::Viewer) else {
                return;
            };
            drop(image);
            if !events.is_empty()
                && let Err(mpsc::error::TrySendError::Full(_)) = reader.try_send(events)
            {
                self.activity.give_up();
                return tracing::warn!(client = %self.caller, "a stream's reader has fallen behind, and is dropped");
            }
            self.activity.note();
            tokio::time::sleep(interval).await;
        }
    }

    fn events(&mut self, image: &Image) -> Option<String> {
        let (mut events, mut changed, mut has_status) = (String::new(), Vec::new(), Instant::now() >= self.status_due);
        if !Arc::ptr_eq(&self.plant, &image.plant) {
            (self.parts, self.plant, has_status) = (self.selection.parts(&image.plant)?, image.plant.clone(), true);
        }
        for (part, told) in &mut self.parts {
            let now = image.snapshot().read(part);
            if told.as_ref().is_none_or(|(words, quality, is_forced)| {
                (&words[..], *quality, *is_forced) != (now.words, now.quality, now.is_forced)
            }) {
                *told = Some((now.words.to_vec(), now.quality, now.is_forced));
                changed.push(Variable::new(image, part));
            }
        }
        if has_status {
            self.status_due = Instant::now() + STATUS_GAP;
            events += &format!("event: status\ndata: {}\n\n", json!(Status::new(&self.handle, image)));
        }
        if has_status || !changed.is_empty() {
            let values = json!({"scan": image.scans(), "timestamp": timestamp(crate::runtime::wall_clock()), "variables": changed});
            events += &format!("event: values\ndata: {values}\n\n");
        }
        Some(events)
    }
}

/// Server-sent events: `values` with every chosen variable and then those that change, and `status` twice a second.
#[utoipa::path(get, path = "/api/v1/stream", params(Selection), responses(
    (status = 200, body = String, content_type = "text/event-stream", description = "The events. It ends if the reader falls behind"),
    (status = 422, body = Problem, description = "Too many variables"),
))]
pub async fn stream(
    State(handle): State<Handle>,
    Extension(caller): Extension<Caller>,
    Extension(activity): Extension<Activity>,
    selection: Result<Query<Selection>, QueryRejection>,
) -> Result<Response, Problem> {
    let (Query(selection), plant, now) = (selection?, handle.plant(), Instant::now());
    let too_many = || {
        Problem::new(
            StatusCode::UNPROCESSABLE_ENTITY,
            format!("a stream carries at most {} variables and 8 MiB: give `names` or `prefix`", limits::STREAMED),
        )
    };
    let feed = Feed {
        parts: selection.parts(&plant).ok_or_else(too_many)?,
        handle,
        caller,
        activity,
        selection,
        plant,
        status_due: now,
    };
    let (sender, mut receiver) = mpsc::channel(WAITING);
    tokio::spawn(feed.run(sender));
    let events = futures_util::stream::poll_fn(move |context| {
        receiver.poll_recv(context).map(|events| events.map(Ok::<_, Infallible>))
    });
    let headers = [
        (header::CONTENT_TYPE, "text/event-stream"),
        (header::CACHE_CONTROL, "no-store"),
        (header::HeaderName::from_static("x-accel-buffering"), "no"),
    ];
    Ok((headers, Body::from_stream(events)).into_response())
}
