//! Queues events for the monitored items that want them.

use std::sync::Arc;

use ::opcua::types::{ObjectTypeId, StatusCode};

use super::events::{Condition, Filter, Notice};
use super::limits;
use super::sampling::Watch;
use super::state::{Call, Server, State};
use super::subscriptions::{Now, Subscription, weight};
use super::wire::Outcome;
use crate::plant::alarms::Change;

/// A session, one of its subscriptions, and the id and filter of an item in that.
type Listener = (usize, usize, u32, Arc<Filter>);

fn listeners(session: usize, index: usize, subscription: &Subscription<Watch>) -> impl Iterator<Item = Listener> {
    let items = subscription.items().take_while(|_| subscription.has_event_items).filter(|(_, item)| item.is_enabled());
    items.filter_map(move |(id, item)| Some((session, index, id, item.watch.events.clone()?)))
}

impl State {
    /// The changes of alarms up to the present image.
    pub fn deliver_alarms(&mut self, server: &Server, now: Now) {
        let image = self.changes.image.clone();
        while let Some(batch) = server.alarms.next(image.number) {
            let mut notices = Vec::new();
            if server.alarms.take_lost() > 0 {
                notices.push(Notice::Server(ObjectTypeId::RefreshRequiredEventType, now.wall));
            }
            notices.extend(batch.events.iter().map(|event| {
                // An event from before a reload has the slots of the plant from before.
                let alarm = image.plant.alarms.find(&event.alarm.name).map(|index| &image.plant.alarms[index]);
                let alarm = alarm.filter(|_| event.change != Change::Removed);
                let (image, alarm) = (alarm.map(|_| &*image), alarm.unwrap_or(&event.alarm));
                Notice::Condition(Condition { alarm, state: &event.state, image, now: now.wall })
            }));
            let sessions = self.sessions.all.values().enumerate().filter(|(_, session)| !session.is_denied);
            let all = Vec::from_iter(sessions.flat_map(|(at, session)| {
                let subscriptions = session.publisher.subscriptions.iter().enumerate();
                subscriptions.flat_map(move |(index, subscription)| listeners(at, index, subscription))
            }));
            self.deliver(all, &notices);
        }
    }

    fn deliver(&mut self, listeners: Vec<Listener>, notices: &[Notice]) {
        for (session, index, id, filter) in listeners {
            let samples = notices.iter().filter_map(|notice| filter.sample(notice));
            let samples = samples.inspect(|sample| self.queued_bytes += weight(&sample.value));
            let subscription = &mut self.sessions.all[session].publisher.subscriptions[index];
            subscription.offer(samples.map(|sample| (id, sample)), self.is_tight);
            self.mind_queues();
        }
    }
}

/// ConditionRefresh, for one of the session's subscriptions; or for one `item` of it.
pub fn refresh(call: &mut Call, index: usize, item: Option<u32>) -> Outcome {
    let (subscription, now) = (&call.session().publisher.subscriptions[index], call.now.wall);
    item.map(|id| subscription.item(id)).transpose()?;
    let wanted =
        listeners(call.session, index, subscription).filter(|(_, _, id, _)| item.is_none_or(|item| item == *id));
    let wanted = Vec::from_iter(wanted);
    if wanted.is_empty() {
        return Err(if item.is_some() { StatusCode::BadMonitoredItemIdInvalid } else { StatusCode::BadNothingToDo });
    }
    let is_behind = |(_, _, id, _): &Listener| {
        subscription.item(*id).is_ok_and(|item| item.queued() > limits::EVENT_QUEUE_SIZE / 2)
    };
    if wanted.iter().any(is_behind) {
        return Err(StatusCode::BadRefreshInProgress);
    }
    // Several in one request would have the same ids.
    call.state.refreshed_at = now.max(call.state.refreshed_at + 1);
    let (image, time) = (call.state.changes.image.clone(), call.state.refreshed_at);
    let standing = (0..image.alarms.len()).filter(|index| image.alarms[*index].is_standing());
    let mut notices = vec![Notice::Server(ObjectTypeId::RefreshStartEventType, time)];
    notices.extend(standing.map(|index| Notice::Condition(Condition::current(&image, index, now))));
    notices.push(Notice::Server(ObjectTypeId::RefreshEndEventType, time));
    call.state.deliver(wanted, &notices);
    Ok(())
}
