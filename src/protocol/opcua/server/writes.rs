//! The Write service: turns a client's write into ours.

use std::sync::Arc;

use ::opcua::types::{AttributeId, DataValue, NodeId, StatusCode, UAString, Variant};
use futures_util::StreamExt;

use super::index_range::IndexRange;
use super::limits;
use super::nodes::Node;
use super::state::{Call, Later};
use super::wire::{Outcome, Reader, Writer};
use crate::plant::alarms::Refusal;
use crate::plant::{Part, Plant};
use crate::protocol::opcua::variant;
use crate::runtime::{Caller, Handle, Write, WriteError};
use crate::value::Type;

/// Of one request's writes, how many are with the scan thread at a time.
const WRITES_AT_ONCE: usize = 64;

pub fn refusal(error: WriteError) -> StatusCode {
    match error {
        WriteError::Denied(_) => StatusCode::BadUserAccessDenied,
        WriteError::ReadOnly(_) | WriteError::Forced(_) | WriteError::NotForced(_) => StatusCode::BadNotWritable,
        WriteError::NotRunning(_) => StatusCode::BadInvalidState,
        WriteError::WrongType(..) => StatusCode::BadTypeMismatch,
        WriteError::OutOfRange(..) => StatusCode::BadOutOfRange,
        WriteError::Busy
        | WriteError::Unsettled
        | WriteError::NotStopped
        | WriteError::NotStored(_)
        | WriteError::AlarmNotStored(_)
        | WriteError::Changed => StatusCode::BadResourceUnavailable,
        WriteError::Unanswered(..) => StatusCode::BadNoCommunication,
        WriteError::Refused { opcua: Some(status), .. } => StatusCode::from(status),
        WriteError::Refused { modbus: 0x01 | 0x02, .. } => StatusCode::BadNotWritable,
        WriteError::Refused { modbus: 0x03, .. } => StatusCode::BadOutOfRange,
        WriteError::Refused { .. } => StatusCode::BadDeviceFailure,
        WriteError::Alarm(_, Refusal::Unknown) => StatusCode::BadNodeIdUnknown,
        WriteError::Alarm(_, Refusal::AlreadyAcknowledged) => StatusCode::BadConditionBranchAlreadyAcked,
        WriteError::Alarm(_, Refusal::Outdated) => StatusCode::BadEventIdUnknown,
        WriteError::Alarm(_, Refusal::NotShelved) => StatusCode::BadConditionNotShelved,
        WriteError::Alarm(_, Refusal::ShelvingTime) => StatusCode::BadShelvingTimeOutOfRange,
        WriteError::ShuttingDown => StatusCode::BadShutdown,
    }
}

pub fn write(call: &mut Call, reader: &mut Reader, mut writer: Writer) -> Outcome<Later> {
    let (server, plant, caller) = (call.server.clone(), call.plant(), call.caller()?.clone());
    let writes = reader.operations(limits::OPERATIONS, |reader| {
        let fields = (reader.take()?, reader.take()?, reader.take()?, reader.take()?);
        Ok(prepare(&server.handle, &caller, &plant, fields))
    })?;
    // A session's writes to variables keep their order. One to a device may take long, and must not hold them up.
    let is_local = writes.iter().flatten().all(|write| plant.tag_of(write.part.id).is_none());
    let turn = is_local.then(|| call.session().writing.clone());
    let mut seen = std::collections::HashSet::new();
    let has_repeats = !writes.iter().flatten().all(|write| seen.insert(write.part.id));
    let (main, errors) = (server.main.clone(), server.metrics.errors.clone());
    let apply = move |write: Outcome<Write>| {
        let (handle, caller, plant) = (server.handle.clone(), caller.clone(), plant.clone());
        async move { handle.write(&caller, &plant, vec![write?]).await.map_err(refusal) }
    };
    let all = futures_util::stream::iter(writes).map(apply).buffered(if has_repeats { 1 } else { WRITES_AT_ONCE });
    Ok(Box::pin(async move {
        let _turn = futures_util::future::OptionFuture::from(turn.map(|turn| turn.lock_owned())).await;
        let outcomes: Vec<Outcome> = main.spawn(all.collect()).await.or(Err(StatusCode::BadInternalError))?;
        errors.inc_by(outcomes.iter().any(Result::is_err).into());
        writer.statuses(outcomes).map(|()| writer)
    }))
}

/// Timestamps are ignored. A status that is not good is refused, or a doubtful value would be shown as good.
fn prepare(
    handle: &Handle,
    caller: &Caller,
    plant: &Arc<Plant>,
    (node, attribute, range, value): (NodeId, u32, UAString, DataValue),
) -> Outcome<Write> {
    let node = Node::find(plant, &node).ok_or(StatusCode::BadNodeIdUnknown)?;
    let attribute = AttributeId::from_u32(attribute).or(Err(StatusCode::BadAttributeIdInvalid))?;
    let id = node.leaf(plant).filter(|_| attribute == AttributeId::Value).ok_or(StatusCode::BadNotWritable)?;
    handle.check_writable(caller, plant, id).map_err(refusal)?;
    if !value.status().is_good() {
        return Err(StatusCode::BadWriteNotSupported);
    }
    let whole = plant.variables.whole(id);
    let part = match (&*IndexRange::parse(range.as_ref())?.0, &whole.ty) {
        ([], _) => whole,
        ([part], Type::Array(array)) if part.end <= array.len as usize && whole.ty.dimensions().len() == 1 => Part {
            id,
            slot: whole.slot + part.start as u32 * array.element.slots(),
            ty: Type::array(array.lower + part.start as i32, part.len() as u32, array.element.clone()),
        },
        ([_], _) => return Err(StatusCode::BadIndexRangeNoData),
        _ => return Err(StatusCode::BadWriteNotSupported),
    };
    let words = variant::decode_exact(&part.ty, value.value.as_ref().unwrap_or(&Variant::Empty))?;
    Ok(Write::new(part, words))
}
