//! The Call service: the methods of the Server object and of alarms.

use ::opcua::types::{
    Argument, CallMethodRequest, CallMethodResult, DataTypeId, ExtensionObject, NodeClass, ObjectTypeId, StatusCode,
    Variant,
};

use super::events::{conditions, revision_in};
use super::nodes::Node;
use super::standard::Standard;
use super::state::{Call, Later};
use super::wire::{Outcome, Reader, Writer, status};
use super::{event_delivery, limits, writes};
use crate::config::Role;
use crate::plant::Plant;
use crate::plant::alarms::{Action, LONGEST_SHELVING};
use crate::value::{MILLISECOND, Time};

/// What is left of a call once the session has had its say.
enum Step {
    Done(Vec<Variant>),
    /// With the name of the alarm, and a comment.
    OnAlarm(String, Action, Option<String>),
}

fn inputs(method: &str) -> &'static [(&'static str, DataTypeId)] {
    match method {
        "Acknowledge" | "AddComment" => &[("EventId", DataTypeId::ByteString), ("Comment", DataTypeId::LocalizedText)],
        "TimedShelve" => &[("ShelvingTime", DataTypeId::Duration)],
        "Enable" | "Disable" | "Unshelve" | "OneShotShelve" => &[],
        "ConditionRefresh2" => &[("SubscriptionId", DataTypeId::UInt32), ("MonitoredItemId", DataTypeId::UInt32)],
        _ => &[("SubscriptionId", DataTypeId::UInt32)],
    }
}

/// The value of a method's InputArguments or OutputArguments.
pub fn arguments(property: &Standard) -> Variant {
    let (all, value_rank) = match property.name {
        "InputArguments" => (inputs(Standard::get(property.parent).map_or("", |method| method.name)), -1),
        _ => (&[("ServerHandles", DataTypeId::UInt32), ("ClientHandles", DataTypeId::UInt32)][..], 1),
    };
    let argument = |&(name, ty): &(&str, DataTypeId)| {
        let (name, data_type, array_dimensions) = (name.into(), ty.into(), (value_rank > 0).then(|| vec![0]));
        ExtensionObject::from_message(Argument { name, data_type, value_rank, array_dimensions, ..Argument::default() })
    };
    Vec::from_iter(all.iter().map(argument)).into()
}

/// The role that it takes. `None` if nobody can call it: an alarm that is in the config cannot be disabled.
pub fn role_for(method: &Standard) -> Option<Role> {
    match method.name {
        "Disable" => None,
        _ if method.modelling_rule == 0 => Some(Role::Viewer),
        _ => Some(Role::Operator),
    }
}

fn is_of(value: &Variant, ty: DataTypeId) -> bool {
    matches!(
        (value, ty),
        (Variant::UInt32(_), DataTypeId::UInt32)
            | (Variant::Double(_), DataTypeId::Duration)
            | (Variant::ByteString(_), DataTypeId::ByteString)
            | (Variant::LocalizedText(_) | Variant::Empty, DataTypeId::LocalizedText)
    )
}

pub fn call(call: &mut Call, reader: &mut Reader, mut writer: Writer) -> Outcome<Later> {
    let requests = reader.operations(limits::CALLS, Reader::take::<CallMethodRequest>)?;
    let (server, caller) = (call.server.clone(), call.caller()?.clone());
    let steps = Vec::from_iter(requests.iter().map(|request| {
        let mut mismatches = None;
        (begin(call, request, &mut mismatches), mismatches)
    }));
    let main = server.main.clone();
    let finish = async move {
        let mut results = Vec::new();
        for (step, input_argument_results) in steps {
            let outcome = match step {
                Ok(Step::OnAlarm(name, action, comment)) => {
                    let done = server.handle.act_on_alarm(&caller, &name, action, comment).await;
                    done.map(|()| Vec::new()).map_err(writes::refusal)
                }
                Ok(Step::Done(outputs)) => Ok(outputs),
                Err(status) => Err(status),
            };
            let (status_code, output_arguments) = (status(&outcome), outcome.ok());
            results.push(CallMethodResult {
                status_code,
                input_argument_results,
                output_arguments,
                ..Default::default()
            });
        }
        results
    };
    Ok(Box::pin(async move {
        let results = main.spawn(finish).await.or(Err(StatusCode::BadInternalError))?;
        writer.results(results, |writer, result| _ = writer.put(&result)).map(|()| writer)
    }))
}

/// The method, and the alarm that it is called on. A client may name it by its type's node, and give an alarm for its
/// ShelvingState.
fn resolve(plant: &Plant, request: &CallMethodRequest) -> Outcome<(&'static Standard, Option<usize>)> {
    let object = Node::find(plant, &request.object_id).ok_or(StatusCode::BadNodeIdUnknown)?;
    let (alarm, part) = match object {
        Node::Member(alarm, part) => (Some(alarm as usize), Some(part)),
        _ => (object.alarm(plant), None),
    };
    let method = match Node::find(plant, &request.method_id) {
        Some(Node::Standard(method)) => Some(method),
        Some(Node::Member(owner, method)) if alarm == Some(owner as usize) => Some(method),
        _ => None,
    };
    let method = method.filter(|method| method.class() == NodeClass::Method).ok_or(StatusCode::BadMethodInvalid)?;
    let is_of_shelving =
        method.parent == ObjectTypeId::ShelvedStateMachineType as u32 || conditions::owner(method).is_some();
    match (method.modelling_rule != 0, alarm) {
        (false, _) if Node::standard(method.parent) == Some(object) => Ok((method, None)),
        (true, Some(_)) if part.is_none_or(|part| is_of_shelving && part.name == "ShelvingState") => {
            Ok((method, alarm))
        }
        (true, None) if object.class(plant) == NodeClass::ObjectType => Err(StatusCode::BadNodeIdInvalid),
        _ => Err(StatusCode::BadMethodInvalid),
    }
}

fn begin(call: &mut Call, request: &CallMethodRequest, mismatches: &mut Option<Vec<StatusCode>>) -> Outcome<Step> {
    let (method, alarm) = resolve(&call.plant(), request)?;
    call.server
        .handle
        .require(call.caller()?, role_for(method).ok_or(StatusCode::BadNotExecutable)?)
        .map_err(writes::refusal)?;
    let (given, wanted) = (request.input_arguments.as_deref().unwrap_or_default(), inputs(method.name));
    if given.len() != wanted.len() {
        return Err(if given.len() < wanted.len() {
            StatusCode::BadArgumentsMissing
        } else {
            StatusCode::BadTooManyArguments
        });
    }
    let verdict = |(value, (_, ty)): (&Variant, &(&str, DataTypeId))| {
        if is_of(value, *ty) { StatusCode::Good } else { StatusCode::BadTypeMismatch }
    };
    *mismatches =
        Some(Vec::from_iter(given.iter().zip(wanted).map(verdict))).filter(|all| all.iter().any(StatusCode::is_bad));
    match alarm {
        _ if mismatches.is_some() => Err(StatusCode::BadInvalidArgument),
        Some(alarm) => on_alarm(call, alarm, method.name, given),
        None => on_subscription(call, method.name, given).map(Step::Done),
    }
}

fn on_alarm(call: &Call, index: usize, method: &str, inputs: &[Variant]) -> Outcome<Step> {
    let image = &call.state.changes.image;
    let (alarm, shelf, is_one_shot) =
        (&image.plant.alarms[index], image.alarms[index].shelf, method == "OneShotShelve");
    let action = match (method, inputs) {
        ("Acknowledge" | "AddComment", [Variant::ByteString(id), _]) => {
            let seen = Some(revision_in(id, alarm).ok_or(StatusCode::BadEventIdUnknown)?);
            if method == "Acknowledge" { Action::Acknowledge { seen } } else { Action::Comment { seen } }
        }
        ("TimedShelve" | "OneShotShelve", _) if shelf.is_some_and(|shelf| shelf.is_one_shot == is_one_shot) => {
            return Err(StatusCode::BadConditionAlreadyShelved);
        }
        ("TimedShelve", [Variant::Double(milliseconds)]) => {
            Action::Shelve { length: Time((milliseconds * MILLISECOND as f64) as i64), is_one_shot }
        }
        ("OneShotShelve", _) => Action::Shelve { length: LONGEST_SHELVING, is_one_shot },
        ("Unshelve", _) => Action::Unshelve,
        _ => return Err(StatusCode::BadConditionAlreadyEnabled),
    };
    let comment =
        if let [_, Variant::LocalizedText(comment)] = inputs { Some(comment.text.as_ref().to_owned()) } else { None };
    if method == "AddComment" && comment.as_ref().is_none_or(String::is_empty) {
        return Err(StatusCode::BadInvalidArgument);
    }
    Ok(Step::OnAlarm(alarm.name.clone(), action, comment))
}

fn on_subscription(call: &mut Call, method: &str, inputs: &[Variant]) -> Outcome<Vec<Variant>> {
    let number =
        |index: usize| if let Some(Variant::UInt32(number)) = inputs.get(index) { Some(*number) } else { None };
    let id = number(0).ok_or(StatusCode::BadArgumentsMissing)?;
    let is_anybodys = call.state.sessions.subscriptions().any(|subscription| subscription.id == id);
    let index = call.session_mut().publisher.find(id);
    let index = index.map_err(|status| if is_anybodys { StatusCode::BadUserAccessDenied } else { status })?;
    let subscription = &mut call.session_mut().publisher.subscriptions[index];
    match method {
        "ResendData" => subscription.resend(),
        "GetMonitoredItems" => {
            let (ids, handles): (Vec<u32>, Vec<u32>) =
                subscription.items().map(|(id, item)| (id, item.settings().handle)).unzip();
            return Ok(vec![ids.into(), handles.into()]);
        }
        _ => event_delivery::refresh(call, index, number(1))?,
    }
    Ok(Vec::new())
}
