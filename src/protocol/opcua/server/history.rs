//! HistoryRead of raw values.

use ::opcua::server::ContinuationPoint;
use ::opcua::server::node_manager::HistoryNode;
use ::opcua::types::{DataValue, DateTime, HistoryData, ReadRawModifiedDetails, StatusCode, TimestampsToReturn};

use super::nodes::Node;
use crate::protocol::opcua::variant;
use crate::runtime::Handle;
use crate::store::{Mark, Point, Query};

/// The most values for one node in one reply, and for all of them.
const PAGE: u32 = 10_000;
const REPLY: usize = 200_000;

/// OPC UA's own epoch stands for no time at all.
fn given(time: DateTime) -> Option<i64> {
    let beyond = if time.as_chrono().timestamp() < 0 { i64::MIN + 1 } else { i64::MAX - 1 };
    (time.ticks() > 0).then(|| time.as_chrono().timestamp_nanos_opt().unwrap_or(beyond))
}

/// The end of a range is not part of it, unless it is also its start.
fn range(details: &ReadRawModifiedDetails) -> Result<(i64, i64), StatusCode> {
    match (given(details.start_time), given(details.end_time), details.num_values_per_node) {
        _ if details.is_read_modified => Err(StatusCode::BadHistoryOperationUnsupported),
        (Some(start), Some(end), _) => Ok((start, end + start.cmp(&end) as i64)),
        (Some(start), None, 1..) => Ok((start, i64::MAX)),
        (None, Some(end), 1..) => Ok((end, i64::MIN)),
        _ => Err(StatusCode::BadInvalidTimestampArgument),
    }
}

/// Blocks.
pub fn read(
    handle: &Handle,
    details: &ReadRawModifiedDetails,
    nodes: &mut [&mut HistoryNode],
    timestamps: TimestampsToReturn,
) {
    let share = (REPLY / nodes.len().max(1)).clamp(1, PAGE as usize) as u32;
    let page = Some(details.num_values_per_node).filter(|count| *count > 0).map_or(share, |count| count.min(share));
    for node in nodes {
        let status = read_node(handle, details, page, node, timestamps);
        node.set_status(status.unwrap_or_else(|status| status));
    }
}

fn read_node(
    handle: &Handle,
    details: &ReadRawModifiedDetails,
    page: u32,
    node: &mut HistoryNode,
    timestamps: TimestampsToReturn,
) -> Result<StatusCode, StatusCode> {
    let plant = handle.plant();
    let series = match Node::find(&plant, node.node_id()).ok_or(StatusCode::BadNodeIdUnknown)? {
        Node::Variable(id) => plant.recording_of(id),
        _ => None,
    };
    let series = series.ok_or(StatusCode::BadHistoryOperationUnsupported)?;
    let resumed = node.continuation_point().and_then(ContinuationPoint::get::<(i64, i64)>).copied();
    let (from, to) = resumed.map_or_else(|| range(details), Ok)?;
    let select = |from, to, limit| {
        let mut points = Vec::new();
        handle
            .read_history(series, Query { from, to, limit }, |point| points.push(point))
            .map_err(|_| StatusCode::BadDataUnavailable)?;
        Ok::<_, StatusCode>(points)
    };
    let (behind, ahead) = if to < from { (i64::MAX, i64::MIN) } else { (i64::MIN, i64::MAX) };
    let (mut first, mut last) = (from, to);
    if details.return_bounds && resumed.is_none() {
        // The range grows to take in the values on either side of it.
        first = select(from, behind, 1)?.first().map_or(from, |bound| bound.time);
        last = if to == ahead {
            to
        } else {
            select(to + ahead.signum(), ahead, 1)?.first().map_or(to, |bound| bound.time)
        };
    }
    let mut points = select(first, last, page + 1)?;
    let next = points.get(page as usize).map(|next| ContinuationPoint::new(Box::new((next.time, last))));
    node.set_next_continuation_point(next);
    points.truncate(page as usize);
    let status = if points.is_empty() { StatusCode::GoodNoData } else { StatusCode::Good };
    let value = |point: Point| DataValue {
        value: point.words.map(|words| variant::encode(&series.ty, &words)),
        status: Some(match point.mark {
            Mark::Good => StatusCode::Good,
            Mark::Forced => StatusCode::GoodLocalOverride,
            Mark::Uncertain => StatusCode::Uncertain,
            Mark::Bad => StatusCode::Bad,
        }),
        source_timestamp: (timestamps != TimestampsToReturn::Server).then(|| variant::date_time(point.time)),
        server_timestamp: (timestamps != TimestampsToReturn::Source).then(|| variant::date_time(point.time)),
        ..DataValue::null()
    };
    node.set_result(HistoryData { data_values: Some(points.into_iter().map(value).collect()) });
    Ok(status)
}
