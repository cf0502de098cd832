//! The services on monitored items.

use ::opcua::types::{
    AttributeId, DataChangeFilter, DataChangeTrigger, DeadbandType, EventFilter, ExtensionObject, MonitoringMode,
    MonitoringParameters, NodeClass, StatusCode, TimestampsToReturn,
};

use super::attributes::Target;
use super::nodes::Node;
use super::sampling::Watch;
use super::state::{Call, View};
use super::subscriptions::{Item, Millis, Settings, weight};
use super::wire::{Outcome, Reader, Sample, Writer, status};
use super::{events, limits};

/// Of one item's queue. One of large values is so shorter.
const QUEUE_BYTES: usize = 4 << 20;

fn mode(reader: &mut Reader) -> Outcome<Outcome<MonitoringMode>> {
    Ok(MonitoringMode::try_from(reader.take::<i32>()?).or(Err(StatusCode::BadMonitoringModeInvalid)))
}

fn ids(reader: &mut Reader) -> Outcome<Vec<u32>> {
    reader.operations(limits::OPERATIONS, Reader::take)
}

/// The trigger, and the deadband with whether it is in per cent.
fn filter(view: &View, watch: &Watch, filter: &ExtensionObject) -> Outcome<(DataChangeTrigger, Option<(f64, bool)>)> {
    let is_number = || match Node::find(view.plant(), &watch.target.id) {
        Some(Node::Variable(id)) => {
            crate::protocol::opcua::variant::element_type(&view.plant().variables[id].ty).is_numeric()
        }
        _ => view.sample(&watch.target).is_ok_and(|sample| sample.value.is_numeric()),
    };
    let Some(&DataChangeFilter { trigger, deadband_type, deadband_value }) = filter.inner_as() else {
        return match filter.is_null() {
            true => Ok((DataChangeTrigger::StatusValue, None)),
            false if filter.inner_is::<EventFilter>() => Err(StatusCode::BadFilterNotAllowed),
            false => Err(StatusCode::BadMonitoredItemFilterUnsupported),
        };
    };
    match DeadbandType::try_from(deadband_type as i32).or(Err(StatusCode::BadDeadbandFilterInvalid))? {
        _ if watch.target.attribute != AttributeId::Value => Err(StatusCode::BadFilterNotAllowed),
        DeadbandType::None => Ok((trigger, None)),
        _ if !is_number() => Err(StatusCode::BadFilterNotAllowed),
        DeadbandType::Absolute if deadband_value >= 0.0 => Ok((trigger, Some((deadband_value, false)))),
        DeadbandType::Percent if (0.0..=100.0).contains(&deadband_value) => Ok((trigger, Some((deadband_value, true)))),
        _ => Err(StatusCode::BadDeadbandFilterInvalid),
    }
}

/// Makes `watch` as near to what is `wanted` as it can be. `publishing` is its subscription's interval, and `result` is
/// set to what is wrong with an event filter.
fn settle(
    view: &View,
    watch: &mut Watch,
    (wanted, timestamps): (&MonitoringParameters, TimestampsToReturn),
    publishing: Millis,
    result: &mut ExtensionObject,
) -> Outcome<Settings> {
    let (handle, discards_oldest) = (wanted.client_handle, wanted.discard_oldest);
    if watch.target.is_of_events() {
        let filter;
        (filter, *result) = events::Filter::new(&wanted.filter);
        watch.events = Some(filter?.into());
        let (queue_size, trigger) = (limits::EVENT_QUEUE_SIZE as u32, DataChangeTrigger::Status);
        return Ok(Settings {
            handle,
            queue_size,
            discards_oldest,
            trigger,
            deadband: None,
            timestamps,
            is_of_events: true,
        });
    }
    let (trigger, deadband) = filter(view, watch, &wanted.filter)?;
    watch.percent = deadband.filter(|(_, is_percent)| *is_percent).map(|(percent, _)| percent);
    let deadband = match watch.percent {
        Some(_) => Some(watch.deadband(view.plant()).ok_or(StatusCode::BadDeadbandFilterInvalid)?),
        None => deadband.map(|(deadband, _)| deadband),
    };
    watch.set_interval(
        if wanted.sampling_interval < 0.0 { publishing as f64 } else { wanted.sampling_interval },
        view.plant(),
    );
    let longest = (QUEUE_BYTES / watch.bytes as usize).clamp(1, limits::QUEUE_SIZE) as u32;
    Ok(Settings {
        handle,
        queue_size: wanted.queue_size.clamp(1, longest),
        discards_oldest,
        trigger,
        deadband,
        timestamps,
        is_of_events: false,
    })
}

fn put_revised(writer: &mut Writer, revised: Option<(f64, u32)>, result: &ExtensionObject) {
    let (interval, queue_size) = revised.unwrap_or_default();
    writer.put(&interval).put(&queue_size).put(result);
}

/// The watch of `target`, and its first sample.
fn begin(view: &View, target: Target) -> Outcome<(Watch, Sample)> {
    let node = Node::find(view.plant(), &target.id).ok_or(StatusCode::BadNodeIdUnknown)?;
    if target.attribute == AttributeId::EventNotifier
        && node.class(view.plant()) == NodeClass::Object
        && !target.is_of_events()
    {
        return Err(StatusCode::BadNotReadable);
    }
    let sample = view.sample(&target)?;
    Ok((Watch::new(target, view.plant(), weight(&sample.value)), sample))
}

pub fn create(call: &mut Call, reader: &mut Reader, writer: &mut Writer) -> Outcome {
    let (index, timestamps) = (call.session_mut().publisher.find(reader.take()?)?, reader.timestamps()?);
    let wanted = reader.operations(limits::OPERATIONS, |reader| {
        Ok((Target::read(reader)?, mode(reader)?, reader.take::<MonitoringParameters>()?))
    })?;
    let mut is_counted = false;
    writer.results(wanted, |writer, (target, mode, parameters)| {
        let mut result = ExtensionObject::null();
        let made = target.and_then(|target| {
            let (view, mode) = (call.view(), mode?);
            let (mut watch, sample) = begin(&view, target)?;
            let settings = settle(
                &view,
                &mut watch,
                (&parameters, timestamps),
                view.session.publisher.subscriptions[index].interval(),
                &mut result,
            )?;
            if call.state.item_cost + watch.cost() > limits::ITEMS && !std::mem::replace(&mut is_counted, true) {
                call.state.count_items();
            }
            let cost = call.state.item_cost + watch.cost();
            call.state.item_cost =
                Some(cost).filter(|cost| *cost <= limits::ITEMS).ok_or(StatusCode::BadTooManyMonitoredItems)?;
            let (now, revised) = (call.now.millis, (watch.interval(&call.plant()), settings.queue_size));
            let subscription = &mut call.session_mut().publisher.subscriptions[index];
            watch.schedule(subscription, now);
            let sample = Some(sample).filter(|_| !watch.target.is_of_events());
            let id = subscription.add(Item::new(watch, settings, mode))?;
            subscription.offer(sample.map(|sample| (id, sample)), false);
            Ok((id, revised))
        });
        writer.put(&status(&made)).put(&made.map_or(0, |(id, _)| id));
        put_revised(writer, made.ok().map(|(_, revised)| revised), &result);
    })
}

pub fn modify(call: &mut Call, reader: &mut Reader, writer: &mut Writer) -> Outcome {
    let (index, timestamps) = (call.session_mut().publisher.find(reader.take()?)?, reader.timestamps()?);
    let wanted =
        reader.operations(limits::OPERATIONS, |reader| Ok((reader.take()?, reader.take::<MonitoringParameters>()?)))?;
    let mut modify = |id: u32, parameters: &MonitoringParameters, result: &mut ExtensionObject| {
        let view = call.view();
        let subscription = &view.session.publisher.subscriptions[index];
        let mut watch = subscription.item(id)?.watch.clone();
        let settings = settle(&view, &mut watch, (parameters, timestamps), subscription.interval(), result)?;
        let (now, interval) = (call.now.millis, watch.interval(view.plant()));
        let subscription = &mut call.session_mut().publisher.subscriptions[index];
        watch.schedule(subscription, now);
        *subscription.resettle(id, settings)? = watch;
        Ok((interval, settings.queue_size))
    };
    writer.results(wanted, |writer, (id, parameters)| {
        let mut result = ExtensionObject::null();
        let revised = modify(id, &parameters, &mut result);
        put_revised(writer.put(&status(&revised)), revised.ok(), &result);
    })
}

pub fn set_mode(call: &mut Call, reader: &mut Reader, writer: &mut Writer) -> Outcome {
    let index = call.session_mut().publisher.find(reader.take()?)?;
    let (mode, ids) = (mode(reader)??, ids(reader)?);
    let view = call.view();
    let subscription = &view.session.publisher.subscriptions[index];
    // One that is enabled again starts with its present value.
    let first =
        |id: &u32| Some((*id, subscription.item(*id).ok().filter(|item| !item.is_enabled())?.watch.sample(&view)?));
    let samples = Vec::from_iter(ids.iter().filter(|_| mode != MonitoringMode::Disabled).filter_map(first));
    let subscription = &mut call.session_mut().publisher.subscriptions[index];
    let outcomes = subscription.set_modes(&ids, mode);
    subscription.offer(samples, false);
    writer.statuses(outcomes)
}

pub fn set_triggering(call: &mut Call, reader: &mut Reader, writer: &mut Writer) -> Outcome {
    let (subscription, trigger) = (call.session_mut().publisher.get(reader.take()?)?, reader.take()?);
    let mut links = || reader.list(limits::OPERATIONS, Reader::take::<u32>);
    let (added, removed) = (links()?, links()?);
    subscription.item(trigger)?;
    if added.is_empty() && removed.is_empty() {
        return Err(StatusCode::BadNothingToDo);
    }
    let removed = Vec::from_iter(removed.into_iter().map(|link| subscription.set_link(trigger, link, false)));
    writer.statuses(added.into_iter().map(|link| subscription.set_link(trigger, link, true)))?;
    writer.statuses(removed)
}

pub fn delete(call: &mut Call, reader: &mut Reader, writer: &mut Writer) -> Outcome {
    let subscription = call.session_mut().publisher.get(reader.take()?)?;
    writer.statuses(subscription.delete(&ids(reader)?))
}
