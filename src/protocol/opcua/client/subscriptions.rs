//! A session's subscriptions, and whether each can still be believed.

use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use ::opcua::core::ResponseMessage;
use ::opcua::types::{
    CreateMonitoredItemsRequest, CreateSubscriptionRequest, DataChangeFilter, DataChangeNotification,
    DataChangeTrigger, DataValue, DeleteSubscriptionsRequest, ExtensionObject, MonitoredItemCreateRequest,
    MonitoringMode, MonitoringParameters, NodeId, PublishRequest, PublishResponse, StatusChangeNotification,
    StatusCode, SubscriptionAcknowledgement, TimestampsToReturn,
};
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::connection::{Connection, Fault, UNEXPECTED, one_each};

/// With two, one is at the server while the other's answer is on its way.
const PUBLISH_REQUESTS: usize = 2;
/// Between two that a server times out at once.
const PUBLISH_PAUSE: Duration = Duration::from_millis(250);
const KEEP_ALIVE: Duration = Duration::from_secs(2);
const LEAST_LIFETIME: Duration = Duration::from_secs(60);
pub const UNKNOWN: [StatusCode; 2] = [StatusCode::BadNodeIdUnknown, StatusCode::BadNodeIdInvalid];
const TOO_MANY: [StatusCode; 4] = [
    StatusCode::BadTooManyMonitoredItems,
    StatusCode::BadTooManyOperations,
    StatusCode::BadRequestTooLarge,
    StatusCode::BadOutOfMemory,
];

type Publish<'a> = Pin<Box<dyn Future<Output = Result<ResponseMessage, Fault>> + Send + Sync + 'a>>;

pub struct Subscriptions<'a> {
    connection: &'a Arc<Connection>,
    interval: Duration,
    pub open: Vec<Subscription>,
    publishes: FuturesUnordered<Publish<'a>>,
    most_publishes: usize,
    acknowledgements: Vec<SubscriptionAcknowledgement>,
}

pub struct Subscription {
    id: u32,
    /// The handles of its items.
    pub items: Vec<usize>,
    is_full: bool,
    /// `None` before the first message.
    next_sequence: Option<u32>,
    /// The longest that the server may leave between two messages.
    keep_alive: Duration,
    expected_by: Instant,
    /// It is overdue, and has been given until `expected_by` in case we were the slow ones.
    is_overdue: bool,
}

#[derive(Clone)]
pub struct Item {
    pub handle: usize,
    pub node: NodeId,
    pub period: Duration,
}

pub enum Event {
    /// New values by handle.
    Values(Vec<(usize, DataValue)>),
    /// These items are no longer watched. If it `is_stale`, they may not have been for some time.
    Ended { items: Vec<usize>, why: String, is_stale: bool },
}

impl<'a> Subscriptions<'a> {
    pub fn new(connection: &'a Arc<Connection>, interval: Duration) -> Self {
        Self {
            connection,
            interval,
            open: Vec::new(),
            publishes: FuturesUnordered::new(),
            most_publishes: PUBLISH_REQUESTS,
            acknowledgements: Vec::new(),
        }
    }

    /// Deletes those that the server has and that are no longer open here.
    pub async fn tidy(&mut self) {
        let is_open = |id: &u32| self.open.iter().any(|subscription| subscription.id == *id);
        let stale: Vec<u32> = self.connection.subscriptions.lock().iter().copied().filter(|id| !is_open(id)).collect();
        if !stale.is_empty() {
            delete(self.connection, stale.clone()).await;
            self.connection.subscriptions.lock().retain(|id| !stale.contains(id));
        }
        if self.open.is_empty() {
            self.publishes.clear();
            self.acknowledgements.clear();
        }
    }

    async fn create(&mut self) -> Result<(), Fault> {
        let cycles = |time: Duration| time.div_duration_f64(self.interval).clamp(1.0, 1e6) as u32;
        let keep_alive = cycles(KEEP_ALIVE.min(self.connection.patience() / 2));
        let (interval, lifetime) = (self.interval, cycles(LEAST_LIFETIME).max(30 * keep_alive));
        let request = move |request_header| CreateSubscriptionRequest {
            request_header,
            requested_publishing_interval: interval.as_secs_f64() * 1e3,
            requested_lifetime_count: lifetime,
            requested_max_keep_alive_count: keep_alive,
            max_notifications_per_publish: 0,
            publishing_enabled: true,
            priority: 0,
        };
        let (connection, (maker, made)) = (self.connection.clone(), oneshot::channel());
        // Apart from this, so that one which is made after a reload or a timeout is not left behind.
        tokio::spawn(async move {
            let answer = connection.ask(connection.patience().max(LEAST_LIFETIME), request).await;
            if let Err(Ok(ResponseMessage::CreateSubscription(unwanted))) = maker.send(answer) {
                delete(&connection, vec![unwanted.subscription_id]).await;
            }
        });
        let answer = tokio::time::timeout(self.connection.patience(), made).await.or(Err(Fault::Timeout))?;
        let ResponseMessage::CreateSubscription(made) = answer.or(Err(Fault::Lost))?? else { return Err(UNEXPECTED) };
        self.connection.subscriptions.lock().push(made.subscription_id);
        // Some servers count one cycle more than they say.
        let millis = made.revised_publishing_interval * (f64::from(made.revised_max_keep_alive_count) + 1.0);
        let keep_alive = Duration::try_from_secs_f64((millis / 1e3).min(1e8)).unwrap_or(KEEP_ALIVE);
        self.open.push(Subscription {
            id: made.subscription_id,
            items: Vec::new(),
            is_full: false,
            next_sequence: None,
            keep_alive,
            expected_by: Instant::now() + keep_alive + self.connection.patience() / 2,
            is_overdue: false,
        });
        Ok(())
    }

    async fn create_items(&self, id: u32, items: &[Item], has_filter: bool) -> Result<Vec<StatusCode>, Fault> {
        let item = |item: &Item| {
            // The default, spelt out, since some servers otherwise miss a change of status alone.
            let filter =
                DataChangeFilter { trigger: DataChangeTrigger::StatusValue, deadband_type: 0, deadband_value: 0.0 };
            let parameters = MonitoringParameters {
                client_handle: item.handle as u32 + 1,
                sampling_interval: item.period.as_secs_f64() * 1e3,
                filter: if has_filter { ExtensionObject::from_message(filter) } else { ExtensionObject::null() },
                queue_size: 1,
                discard_oldest: true,
            };
            MonitoredItemCreateRequest::new(item.node.clone().into(), MonitoringMode::Reporting, parameters)
        };
        let request = |request_header| CreateMonitoredItemsRequest {
            request_header,
            subscription_id: id,
            timestamps_to_return: TimestampsToReturn::Both,
            items_to_create: Some(items.iter().map(item).collect()),
        };
        match self.connection.ask(self.connection.patience(), request).await? {
            ResponseMessage::CreateMonitoredItems(made) => {
                Ok(one_each(made.results, items.len())?.iter().map(|result| result.status_code).collect())
            }
            _ => Err(UNEXPECTED),
        }
    }

    /// Has the server watch as many of `items` as it will, in as many subscriptions as that takes. Returns the handles
    /// of those, and why any others are not.
    pub async fn monitor(&mut self, items: &[Item]) -> (Vec<usize>, Option<Fault>) {
        let (mut taken, mut trouble) = (Vec::new(), None);
        let mut batches: VecDeque<_> =
            items.chunks(self.connection.limits.monitor).map(|batch| (batch.to_vec(), true)).collect();
        while let Some((mut batch, has_filter)) = batches.pop_front() {
            if self.open.last().is_none_or(|last| last.is_full)
                && let Err(fault) = self.create().await
            {
                trouble = Some(fault);
                break;
            }
            let last = self.open.len() - 1;
            let statuses = match self.create_items(self.open[last].id, &batch, has_filter).await {
                Ok(statuses) => statuses,
                Err(Fault::Status(status)) if TOO_MANY.contains(&status) && batch.len() > 1 => {
                    batches.push_front((batch.split_off(batch.len() / 2), has_filter));
                    batches.push_front((batch, has_filter));
                    continue;
                }
                Err(Fault::Status(status)) => vec![status; batch.len()],
                Err(fault) => {
                    trouble = Some(fault);
                    break;
                }
            };
            let (subscription, mut without_room, mut refused) = (&mut self.open[last], Vec::new(), Vec::new());
            for (item, status) in batch.into_iter().zip(statuses) {
                if !status.is_bad() {
                    subscription.items.push(item.handle);
                    taken.push(item.handle);
                } else if TOO_MANY.contains(&status) {
                    without_room.push(item);
                } else if UNKNOWN.contains(&status) {
                    // Reading it tells when it is there.
                } else if has_filter {
                    refused.push(item);
                } else {
                    trouble = Some(Fault::Status(status));
                }
            }
            subscription.is_full = !without_room.is_empty();
            if subscription.is_full && subscription.items.is_empty() {
                trouble = Some(Fault::Status(StatusCode::BadTooManyMonitoredItems));
                break;
            }
            for again in [(without_room, has_filter), (refused, false)] {
                batches.extend(Some(again).filter(|(items, _)| !items.is_empty()));
            }
        }
        self.open.retain(|subscription| !subscription.items.is_empty());
        self.tidy().await;
        (taken, trouble)
    }

    fn publish(&mut self) {
        let Some(longest) = self.open.iter().map(|subscription| subscription.keep_alive).max() else { return };
        let (connection, patience) = (self.connection, (longest * 4 + self.connection.patience()).max(LEAST_LIFETIME));
        while self.publishes.len() < self.most_publishes {
            let subscription_acknowledgements = Some(std::mem::take(&mut self.acknowledgements));
            let request = move |request_header| PublishRequest { request_header, subscription_acknowledgements };
            self.publishes.push(Box::pin(async move {
                let again_at = Instant::now() + PUBLISH_PAUSE;
                let answer = connection.ask(patience, request).await;
                if matches!(answer, Err(Fault::Timeout | Fault::Status(StatusCode::BadTimeout))) {
                    tokio::time::sleep_until(again_at).await;
                }
                answer
            }));
        }
    }

    fn end(&mut self, has_ended: impl Fn(&Subscription) -> bool, why: String, is_stale: bool) -> Event {
        Event::Ended {
            items: self.open.extract_if(.., |open| has_ended(open)).flat_map(|ended| ended.items).collect(),
            why,
            is_stale,
        }
    }

    /// Safe to cancel. Call [`Subscriptions::tidy`] after [`Event::Ended`].
    pub async fn next(&mut self) -> Event {
        loop {
            self.publish();
            let Some(deadline) = self.open.iter().map(|subscription| subscription.expected_by).min() else {
                return std::future::pending().await;
            };
            let event = match tokio::time::timeout_at(deadline, self.publishes.next()).await {
                Ok(Some(Ok(ResponseMessage::Publish(response)))) => self.receive(*response),
                Ok(Some(Err(Fault::Lost))) => std::future::pending().await,
                Ok(None | Some(Err(Fault::Timeout | Fault::Status(StatusCode::BadTimeout)))) => None,
                Ok(Some(Err(Fault::Status(StatusCode::BadTooManyPublishRequests)))) if !self.publishes.is_empty() => {
                    self.most_publishes = 1;
                    None
                }
                Ok(Some(other)) => {
                    let why = self.connection.describe(other.err().unwrap_or(UNEXPECTED));
                    Some(self.end(|_| true, why, true))
                }
                Err(_) => None,
            };
            if let Some(event) = event.or_else(|| self.find_silent()) {
                return event;
            }
        }
    }

    /// For when [`Subscriptions::next`] always has something else to tell.
    pub fn find_silent(&mut self) -> Option<Event> {
        let now = Instant::now();
        for subscription in self.open.iter_mut().filter(|open| open.expected_by <= now && !open.is_overdue) {
            (subscription.is_overdue, subscription.expected_by) = (true, now + self.connection.patience() / 2);
        }
        let is_silent = |subscription: &Subscription| subscription.expected_by <= now;
        self.open.iter().any(is_silent).then(|| self.end(is_silent, "its keep-alives have stopped".into(), true))
    }

    fn receive(&mut self, response: PublishResponse) -> Option<Event> {
        let (id, message) = (response.subscription_id, response.notification_message);
        let (sequence_number, data) = (message.sequence_number, message.notification_data.unwrap_or_default());
        if !data.is_empty() {
            self.acknowledgements.push(SubscriptionAcknowledgement { subscription_id: id, sequence_number });
        }
        let subscription = self.open.iter_mut().find(|subscription| subscription.id == id)?;
        subscription.expected_by = Instant::now() + subscription.keep_alive + self.connection.patience() / 2;
        subscription.is_overdue = false;
        // A keep-alive has the number of the next message. Some servers give the last one's, or 0.
        let is_in_turn = subscription.next_sequence.is_none_or(|next| match data.is_empty() {
            true => sequence_number <= next,
            false => sequence_number == next,
        });
        if !is_in_turn {
            return Some(self.end(|open| open.id == id, "a message was missed, or came out of turn".into(), false));
        }
        if !data.is_empty() {
            subscription.next_sequence = Some(sequence_number.wrapping_add(1).max(1));
        }
        let mut values = Vec::new();
        for notification in data {
            if let Some(change) = notification.inner_as::<StatusChangeNotification>() {
                return Some(self.end(
                    |open| open.id == id,
                    format!("the server has ended it: {}", change.status),
                    true,
                ));
            }
            let changes =
                notification.into_inner_as::<DataChangeNotification>().and_then(|changes| changes.monitored_items);
            let changes = changes.into_iter().flatten();
            values.extend(changes.filter_map(|item| Some((item.client_handle.checked_sub(1)? as usize, item.value))));
        }
        Some(Event::Values(values))
    }
}

async fn delete(connection: &Connection, ids: Vec<u32>) {
    let request = |request_header| DeleteSubscriptionsRequest { request_header, subscription_ids: Some(ids) };
    _ = connection.ask(connection.patience(), request).await;
}
