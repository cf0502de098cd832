//! HistoryRead (OPC 10000-11).

use std::sync::Arc;

use ::opcua::types::{
    ByteString, DateTime, ExtensionObject, NodeId, ObjectId, QualifiedName, ReadProcessedDetails,
    ReadRawModifiedDetails, StatusCode, TimestampsToReturn, UAString, Variant,
};

use super::aggregates::{Aggregate, Intervals};
use super::continuations::Continuation;
use super::index_range::IndexRange;
use super::limits;
use super::nodes::Node;
use super::state::{Call, Later};
use super::wire::{Outcome, Reader, Sample, Writer};
use crate::plant::Recorded;
use crate::protocol::opcua::variant;
use crate::runtime::{Handle, wall_clock};
use crate::store::{Mark, Point, Query};
use crate::value::SECOND;

/// The most values for one node in one reply, and for all of them.
pub const PAGE: u32 = 10_000;
const REPLY: usize = 200_000;
/// Of a value, its status and its times, besides any text.
const VALUE_BYTES: usize = 40;

/// What is left to read of one node.
#[derive(Clone)]
pub struct Bookmark {
    series: Arc<Recorded>,
    work: Work,
}

#[derive(Clone)]
enum Work {
    Raw(Raw),
    Processed(Aggregate, Intervals),
}

#[derive(Clone, Copy)]
struct Raw {
    start: i64,
    /// The furthest time there is, if none was given.
    end: i64,
    /// 1 forwards in time, -1 backwards.
    step: i64,
    /// The end is part of the range, which it is only if it is also its start.
    has_end: bool,
    page: u32,
    /// Which are still to be sent.
    bounds: [bool; 2],
}

/// OPC UA's own epoch stands for no time at all.
fn given(time: DateTime) -> Option<i64> {
    let beyond = if time.as_chrono().timestamp() < 0 { i64::MIN / 2 } else { i64::MAX - 1 };
    (time.ticks() > 0)
        .then(|| time.as_chrono().timestamp_nanos_opt().unwrap_or(beyond).clamp(i64::MIN / 2, i64::MAX - 1))
}

/// For the node at `index` of the request.
fn work(details: &ExtensionObject, series: &Recorded, index: usize) -> Outcome<Work> {
    if let Some(details) = details.inner_as::<ReadProcessedDetails>() {
        let (start, end) =
            given(details.start_time).zip(given(details.end_time)).ok_or(StatusCode::BadInvalidTimestampArgument)?;
        let aggregate = Aggregate::new(
            &details.aggregate_type.as_deref().unwrap_or_default()[index],
            &details.aggregate_configuration,
            &series.ty,
        )?;
        return Ok(Work::Processed(aggregate, Intervals::new(start, end, details.processing_interval)?));
    }
    let details = details.inner_as::<ReadRawModifiedDetails>().filter(|details| !details.is_read_modified);
    let details = details.ok_or(StatusCode::BadHistoryOperationUnsupported)?;
    let (start, end) = match (given(details.start_time), given(details.end_time), details.num_values_per_node) {
        (Some(start), Some(end), _) => (start, end),
        (Some(start), None, 1..) => (start, i64::MAX),
        (None, Some(end), 1..) => (end, i64::MIN),
        _ => return Err(StatusCode::BadInvalidTimestampArgument),
    };
    let page = Some(details.num_values_per_node).filter(|count| *count > 0).unwrap_or(PAGE);
    let (step, bounds) = (if end < start { -1 } else { 1 }, [details.return_bounds; 2]);
    Ok(Work::Raw(Raw { start, end, step, has_end: start == end, page, bounds }))
}

pub fn read(call: &mut Call, reader: &mut Reader, mut writer: Writer, token: &NodeId) -> Outcome<Later> {
    let (details, timestamps, releases): (ExtensionObject, _, bool) =
        (reader.take()?, reader.timestamps()?, reader.take()?);
    let nodes: Vec<(NodeId, UAString, QualifiedName, ByteString)> = reader
        .operations(limits::HISTORY_READS, |reader| {
            Ok((reader.take()?, reader.take()?, reader.take()?, reader.take()?))
        })?;
    let aggregates =
        details.inner_as::<ReadProcessedDetails>().map(|details| details.aggregate_type.as_ref().map_or(0, Vec::len));
    if timestamps == TimestampsToReturn::Neither {
        return Err(StatusCode::BadTimestampsToReturnInvalid);
    } else if aggregates.is_some_and(|count| count != nodes.len()) && !releases {
        return Err(StatusCode::BadAggregateListMismatch);
    }
    let (plant, room) = (call.plant(), call.session().response_bytes / 2 / nodes.len());
    let share = (REPLY / nodes.len()).min(PAGE as usize);
    let begin = |(index, (id, range, _, point)): (usize, (NodeId, UAString, _, ByteString))| {
        let bookmark = match call.session_mut().continuations.take(&point) {
            Some(Continuation::History(bookmark)) if !releases => bookmark,
            Some(Continuation::History(_)) => return Err(StatusCode::Good),
            _ if !point.is_null_or_empty() => return Err(StatusCode::BadContinuationPointInvalid),
            _ if releases => return Err(StatusCode::Good),
            _ => {
                let id = Node::find(&plant, &id).ok_or(StatusCode::BadNodeIdUnknown)?.leaf(&plant);
                let series =
                    id.and_then(|id| plant.recording_of(id)).ok_or(StatusCode::BadHistoryOperationUnsupported)?;
                Bookmark { series: series.clone(), work: work(&details, series, index)? }
            }
        };
        Ok((bookmark, IndexRange::parse(range.as_ref())?))
    };
    let jobs = Vec::from_iter(nodes.into_iter().enumerate().map(begin));
    let (server, token, handle) = (call.server.clone(), token.clone(), call.server.handle.clone());
    let read = move |(bookmark, range): (Bookmark, IndexRange)| {
        let most = (room / (VALUE_BYTES + 8 * bookmark.series.ty.slots() as usize)).clamp(1, share) as u32;
        let (samples, rest) = Archive { handle: &handle, series: &bookmark.series }.page(&bookmark.work, most)?;
        Ok((
            Vec::from_iter(samples.into_iter().map(|sample| range.apply(sample))),
            rest.map(|work| Bookmark { work, ..bookmark }),
        ))
    };
    Ok(Box::pin(async move {
        let _turn = server.archive_work.acquire().await;
        let pages = server.main.spawn_blocking(move || Vec::from_iter(jobs.into_iter().map(|job| job.and_then(&read))));
        let pages = pages.await.or(Err(StatusCode::BadInternalError))?;
        let mut state = server.state.lock();
        let continuations = &mut state.sessions.all.get_mut(&token).ok_or(StatusCode::BadSessionClosed)?.continuations;
        continuations.begin_request();
        writer.results(pages, |writer, page| {
            let keep =
                |rest: Option<Bookmark>| rest.map(|rest| continuations.keep(Continuation::History(rest))).transpose();
            match page.and_then(|(samples, rest)| Ok((samples, { keep }(rest)?))) {
                Ok((samples, point)) => put_page(writer, &samples, &point.unwrap_or_default(), timestamps),
                Err(status) => _ = writer.put(&status).put(&ByteString::null()).put(&ExtensionObject::null()),
            }
        })?;
        Ok(writer)
    }))
}

fn put_page(writer: &mut Writer, samples: &[Sample], point: &ByteString, timestamps: TimestampsToReturn) {
    writer.put(&if samples.is_empty() { StatusCode::GoodNoData } else { StatusCode::Good }).put(point);
    let start = writer.put(&NodeId::from(ObjectId::HistoryData_Encoding_DefaultBinary)).put(&1_u8).bytes.len();
    writer.put(&0_u32).put(&(samples.len() as u32));
    samples.iter().for_each(|sample| writer.sample(sample, timestamps));
    writer.patch(start, writer.bytes.len() - start - 4);
}

/// The samples of one variable. It blocks.
struct Archive<'a> {
    handle: &'a Handle,
    series: &'a Arc<Recorded>,
}

impl Archive<'_> {
    fn visit(&self, from: i64, to: i64, limit: u32, take: impl FnMut(Point)) -> Outcome {
        self.handle.read_history(self.series, Query { from, to, limit }, take).or(Err(StatusCode::BadDataUnavailable))
    }

    fn select(&self, from: i64, to: i64, limit: u32) -> Outcome<Vec<Sample>> {
        let mut samples = Vec::new();
        self.visit(from, to, limit, |Point { time, mark, words }| {
            let value = words.map_or(Variant::Empty, |words| variant::encode(&self.series.ty, &words));
            let status = match mark {
                Mark::Good => StatusCode::Good,
                Mark::Forced => StatusCode::GoodLocalOverride,
                Mark::Uncertain => StatusCode::Uncertain,
                Mark::Bad => StatusCode::Bad,
            };
            samples.push(Sample { value, status, source_time: time, server_time: time });
        })?;
        Ok(samples)
    }

    /// At most `most` samples, and what is left after them.
    fn page(&self, work: &Work, most: u32) -> Outcome<(Vec<Sample>, Option<Work>)> {
        match *work {
            Work::Raw(raw) => self.raw(raw, raw.page.min(most)).map(|(samples, rest)| (samples, rest.map(Work::Raw))),
            Work::Processed(aggregate, intervals) => {
                let (now, rest) = intervals.split(most);
                let samples = aggregate.compute(now, &self.series.ty, wall_clock(), |from, to, limit, take| {
                    self.visit(from, to, limit, take)
                })?;
                Ok((samples, rest.map(|rest| Work::Processed(aggregate, rest))))
            }
        }
    }

    /// A bound is the sample at an end of the range or the next beyond it, or else says that there is none.
    fn raw(&self, raw: Raw, page: u32) -> Outcome<(Vec<Sample>, Option<Raw>)> {
        let Raw { start, end, step, has_end, bounds, .. } = raw;
        let (furthest, mut samples) = (|step: i64| if step > 0 { i64::MAX } else { i64::MIN }, Vec::new());
        let missing = |time| Sample { source_time: time, ..Sample::failed(StatusCode::BadBoundNotFound, time) };
        if bounds[0] {
            samples.push(self.select(start, furthest(-step), 1)?.pop().unwrap_or(missing(start)));
        }
        let (first, last) =
            (start.saturating_add(step * i64::from(bounds[0])), end.saturating_sub(step * i64::from(!has_end)));
        if first == last || (first < last) == (step > 0) {
            samples.extend(self.select(first, last, page + 1 - samples.len() as u32)?);
        }
        if samples.len() > page as usize {
            let rest = Raw { start: samples[page as usize].source_time, bounds: [false, bounds[1]], ..raw };
            samples.truncate(page as usize);
            return Ok((samples, Some(rest)));
        } else if bounds[1] && samples.len() == page as usize {
            return Ok((samples, Some(Raw { start: last.saturating_add(step), bounds: [false, true], ..raw })));
        }
        if bounds[1] && end == furthest(step) {
            let latest = samples.last().map_or(start.clamp(0, wall_clock()), |sample| sample.source_time);
            samples.push(missing(latest.saturating_add(step * SECOND)));
        } else if bounds[1] {
            samples.push(self.select(last.saturating_add(step), furthest(step), 1)?.pop().unwrap_or(missing(end)));
        }
        Ok((samples, None))
    }
}
