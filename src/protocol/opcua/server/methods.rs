//! The Call service, and the Server object's methods.

use ::opcua::types::{
    Argument, CallMethodRequest, CallMethodResult, DataTypeId, ExtensionObject, MethodId, NodeClass, StatusCode,
    Variant,
};

use super::limits;
use super::nodes::Node;
use super::standard::Standard;
use super::state::Call;
use super::wire::{Outcome, Reader, Writer, status};

/// For a method's InputArguments or OutputArguments. All are UInt32, of this rank.
pub fn arguments(names: &[&str], value_rank: i32) -> Variant {
    let argument = |name: &&str| {
        let array_dimensions = (value_rank > 0).then(|| vec![0]);
        let (name, data_type) = ((*name).into(), DataTypeId::UInt32.into());
        ExtensionObject::from_message(Argument { name, data_type, value_rank, array_dimensions, ..Argument::default() })
    };
    Vec::from_iter(names.iter().map(argument)).into()
}

pub fn call(call: &mut Call, reader: &mut Reader, writer: &mut Writer) -> Outcome {
    writer.results(reader.operations(limits::CALLS, Reader::take::<CallMethodRequest>)?, |writer, request| {
        let outcome = run(call, &request);
        let status_code = status(&outcome);
        let input_argument_results =
            (status_code == StatusCode::BadInvalidArgument).then(|| vec![StatusCode::BadTypeMismatch]);
        writer.put(&CallMethodResult {
            status_code,
            input_argument_results,
            output_arguments: outcome.ok(),
            ..Default::default()
        });
    })
}

fn run(call: &mut Call, request: &CallMethodRequest) -> Outcome<Vec<Variant>> {
    let object = Node::find(&call.plant(), &request.object_id).ok_or(StatusCode::BadNodeIdUnknown)?;
    let is_objects =
        |method: &&Standard| method.class() == NodeClass::Method && Node::standard(method.parent) == Some(object);
    let method = Standard::find(&request.method_id).filter(is_objects).ok_or(StatusCode::BadMethodInvalid)?;
    let id = match request.input_arguments.as_deref().unwrap_or_default() {
        [] => return Err(StatusCode::BadArgumentsMissing),
        [Variant::UInt32(id)] => *id,
        [_] => return Err(StatusCode::BadInvalidArgument),
        _ => return Err(StatusCode::BadTooManyArguments),
    };
    let is_anybodys = call.state.sessions.subscriptions().any(|subscription| subscription.id == id);
    let subscription = call.session_mut().publisher.get(id);
    let subscription =
        subscription.map_err(|status| if is_anybodys { StatusCode::BadUserAccessDenied } else { status })?;
    if method.id == MethodId::Server_ResendData as u32 {
        subscription.resend();
        return Ok(Vec::new());
    }
    let (ids, handles): (Vec<u32>, Vec<u32>) =
        subscription.items().map(|(id, item)| (id, item.settings().handle)).unzip();
    Ok(vec![ids.into(), handles.into()])
}
