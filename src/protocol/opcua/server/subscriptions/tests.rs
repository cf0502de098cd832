//! The numbers are the rows of the state table in OPC 10000-4, 5.14.1.2.

use ::opcua::types::{
    DataChangeNotification, DataChangeTrigger, MonitoringMode, NotificationMessage, StatusChangeNotification,
    StatusCode, TimestampsToReturn, Variant,
};

use super::{Item, Millis, Now, Publisher, Settings, Subscription, Ticket, Timing};
use crate::protocol::opcua::server::wire::{Outcome, Reader, Sample};
use MonitoringMode::{Disabled, Reporting, Sampling};
use Sent::{Data, Ended, KeepAlive, Refused};

const INTERVAL: Millis = 100;
const TIMING: Timing = Timing { interval: INTERVAL, lifetime: 9, keep_alive: 3, most_notifications: 0, priority: 0 };
impl super::Watched for () {
    fn overflow_event(&self, _: i64) -> Vec<u8> {
        vec![0; 4]
    }
}

const SETTINGS: Settings = Settings {
    is_of_events: false,
    handle: 0,
    queue_size: 10,
    discards_oldest: true,
    trigger: DataChangeTrigger::StatusValue,
    deadband: None,
    timestamps: TimestampsToReturn::Both,
};
/// Is added to a value that has the Overflow bit.
const OVERFLOWED: i32 = 1000;

#[derive(Debug, PartialEq)]
enum Sent {
    /// A sequence number, values, and whether there are more.
    Data(u32, Vec<i32>, bool),
    KeepAlive(u32),
    Ended(StatusCode),
    Refused(StatusCode),
}

struct Rig {
    publisher: Publisher<()>,
    now: Now,
    most_bytes: usize,
}

fn sample(value: i32) -> Sample {
    Sample { value: value.into(), status: StatusCode::Good, source_time: 0, server_time: 0 }
}

impl Rig {
    /// Its subscriptions are numbered from 1, and each has an item 1.
    fn new(timings: &[Timing], settings: Settings) -> Self {
        let mut publisher = Publisher::default();
        for (id, timing) in (1..).zip(timings) {
            publisher.subscriptions.push(Subscription::new(id, *timing, true, 0));
            publisher.get(id).unwrap().add(Item::new((), settings, Reporting)).unwrap();
        }
        Self { publisher, now: Now { millis: 0, wall: 0 }, most_bytes: usize::MAX }
    }

    /// Without counting as a sign of its client.
    fn subscription(&mut self, id: u32) -> &mut Subscription<()> {
        self.publisher.subscriptions.iter_mut().find(|each| each.id == id).unwrap()
    }

    fn change(&mut self, values: impl IntoIterator<Item = i32>) -> &mut Self {
        values.into_iter().for_each(|value| self.subscription(1).offer([(1, sample(value))], false));
        self
    }

    fn ask(&mut self, expires: Millis, acknowledgements: &[(u32, u32)]) -> &mut Self {
        let ticket = Ticket { request: 0, handle: 0, expires, acknowledged: Vec::new() };
        self.publisher.request(ticket, acknowledgements).unwrap();
        self
    }

    fn requests(&mut self, count: usize) -> &mut Self {
        (0..count).for_each(|_| _ = self.ask(Millis::MAX, &[]));
        self
    }

    fn sent(&mut self) -> Vec<Sent> {
        let decode = |(_, outcome): (_, Outcome<super::Publication>)| {
            let Ok(publication) = outcome else { return Refused(outcome.unwrap_err()) };
            let message: NotificationMessage = Reader::new(&publication.message).take().unwrap();
            let Some(data) = message.notification_data.unwrap().pop() else {
                return KeepAlive(message.sequence_number);
            };
            let Some(changes) = data.inner_as::<DataChangeNotification>() else {
                return Ended(data.inner_as::<StatusChangeNotification>().unwrap().status);
            };
            let values = changes.monitored_items.iter().flatten().map(|item| {
                match (&item.value.value, item.value.status().bits()) {
                    (Some(Variant::Int32(value)), 0) => *value,
                    (Some(Variant::Int32(value)), 0x480) => value + OVERFLOWED,
                    (_, status) => status as i32,
                }
            });
            Data(message.sequence_number, values.collect(), publication.has_more)
        };
        std::iter::from_fn(|| self.publisher.answer(self.now, self.most_bytes)).map(decode).collect()
    }

    fn cycles(&mut self, count: usize) -> Vec<Sent> {
        let cycle = |_| {
            self.now.millis += INTERVAL;
            self.publisher.tick(self.now);
            self.sent()
        };
        (0..count).flat_map(cycle).collect()
    }
}

fn rig() -> Rig {
    Rig::new(&[TIMING], SETTINGS)
}

#[test]
fn rows_4_and_6_a_request_waits_for_the_timer() {
    let rig = &mut rig();
    assert_eq!(rig.change([1, 2]).requests(2).sent(), []);
    assert_eq!(rig.cycles(1), [Data(1, vec![1, 2], false)]);
    assert_eq!(rig.change([3]).cycles(1), [Data(2, vec![3], false)]);
}

#[test]
fn rows_7_9_13_15_and_16_keep_alives_come_first_and_then_by_their_count() {
    let rig = &mut rig();
    assert_eq!(rig.requests(5).cycles(1), [KeepAlive(1)]);
    for _ in 0..2 {
        assert_eq!(rig.cycles(2), []);
        assert_eq!(rig.cycles(1), [KeepAlive(1)]);
    }
}

#[test]
fn row_14_a_change_ends_the_keep_alives_and_their_count_starts_afresh() {
    let rig = &mut rig();
    rig.requests(5).cycles(2);
    assert_eq!(rig.change([1]).cycles(3), [Data(1, vec![1], false)]);
    assert_eq!(rig.cycles(1), [KeepAlive(2)]);
}

#[test]
fn rows_8_10_11_12_and_17_one_that_is_late_answers_the_next_request_at_once() {
    let rig = &mut rig();
    assert_eq!(rig.cycles(2), []);
    assert_eq!(rig.requests(1).sent(), [KeepAlive(1)]);
    assert_eq!(rig.change([1]).cycles(2), []);
    assert_eq!(rig.change([2]).requests(1).sent(), [Data(1, vec![1, 2], false)]);
    assert_eq!(rig.cycles(3), []);
    assert_eq!(rig.requests(2).sent(), [KeepAlive(2)]);
}

#[test]
fn row_5_the_rest_of_a_split_message_follows_without_waiting() {
    let rig = &mut Rig::new(&[Timing { most_notifications: 2, ..TIMING }], SETTINGS);
    assert_eq!(rig.change(1..=5).requests(2).cycles(1), [Data(1, vec![1, 2], true), Data(2, vec![3, 4], true)]);
    assert_eq!(rig.requests(2).sent(), [Data(3, vec![5], false)]);
}

#[test]
fn a_message_is_split_to_fit_its_client_and_a_value_that_cannot_fit_says_so() {
    let rig = &mut Rig { most_bytes: 90, ..rig() };
    assert_eq!(rig.change(1..=3).requests(3).cycles(1), [Data(1, vec![1, 2], true), Data(2, vec![3], false)]);
    rig.subscription(1).offer([(1, Sample { value: "x".repeat(100).into(), ..sample(0) })], false);
    assert_eq!(rig.cycles(1), [Data(3, vec![StatusCode::BadEncodingLimitsExceeded.bits() as i32], false)]);
}

#[test]
fn rows_18_and_19_new_settings_apply_and_nothing_is_lost_while_publishing_is_off() {
    let rig = &mut rig();
    rig.subscription(1).set_enabled(false);
    assert_eq!(rig.change([1]).requests(9).cycles(4), [KeepAlive(1), KeepAlive(1)]);
    rig.subscription(1).modify(Timing { keep_alive: 1, ..TIMING }, 4 * INTERVAL);
    assert_eq!(rig.cycles(2), [KeepAlive(1), KeepAlive(1)]);
    rig.subscription(1).set_enabled(true);
    assert_eq!(rig.cycles(1), [Data(1, vec![1], false)]);
}

#[test]
fn row_18_a_shorter_interval_applies_at_once() {
    let rig = &mut Rig::new(&[Timing { interval: 100 * INTERVAL, ..TIMING }], SETTINGS);
    assert_eq!(rig.change([1]).requests(1).cycles(3), []);
    rig.subscription(1).modify(TIMING, 3 * INTERVAL);
    assert_eq!(rig.cycles(1), [Data(1, vec![1], false)]);
}

#[test]
fn row_19_setting_the_mode_leaves_the_rest_of_a_split_message_to_the_timer() {
    for (is_enabled, next) in [(true, vec![Data(2, vec![2], false)]), (false, vec![])] {
        let rig = &mut Rig::new(&[Timing { most_notifications: 1, ..TIMING }], SETTINGS);
        assert_eq!(rig.change([1, 2]).requests(1).cycles(1), [Data(1, vec![1], true)]);
        rig.subscription(1).set_enabled(is_enabled);
        assert_eq!(rig.requests(1).sent(), []);
        assert_eq!(rig.cycles(1), next);
    }
}

#[test]
fn rows_8_11_and_13_being_late_ends_with_one_answer() {
    let rig = &mut rig();
    rig.change([1]).requests(1).cycles(1);
    assert_eq!(rig.change([2]).cycles(1), []);
    rig.subscription(1).set_enabled(false);
    assert_eq!(rig.requests(1).sent(), [KeepAlive(2)]);
    assert_eq!(rig.requests(1).sent(), []);
    assert_eq!(rig.cycles(3), [KeepAlive(2)]);
}

#[test]
fn rows_25_and_26_deleting_the_last_one_clears_the_requests() {
    let rig = &mut Rig::new(&[TIMING, TIMING], SETTINGS);
    rig.requests(1).publisher.remove(0, None, Now { millis: 0, wall: 0 });
    assert_eq!((rig.sent(), rig.publisher.find(1)), (vec![], Err(StatusCode::BadSubscriptionIdInvalid)));
    rig.publisher.remove(0, None, rig.now);
    assert_eq!(rig.sent(), [Refused(StatusCode::BadNoSubscription)]);
}

#[test]
fn rows_20_and_21_a_message_can_be_had_again_until_it_is_acknowledged() {
    let rig = &mut rig();
    rig.change([1]).requests(1).cycles(1);
    let again: NotificationMessage = Reader::new(rig.subscription(1).republish(1).unwrap()).take().unwrap();
    assert_eq!((again.sequence_number, rig.subscription(1).available()), (1, vec![1]));
    rig.ask(0, &[(1, 1), (1, 1), (2, 1)]);
    let unknown = [StatusCode::BadSequenceNumberUnknown, StatusCode::BadSubscriptionIdInvalid].map(Err);
    assert_eq!(rig.publisher.answer(rig.now, usize::MAX).unwrap().0.acknowledged, [Ok(()), unknown[0], unknown[1]]);
    assert_eq!(rig.subscription(1).republish(1), Err(StatusCode::BadMessageNotAvailable));
}

#[test]
fn row_23_a_transfer_takes_its_queues_along_and_the_old_session_is_told() {
    let (old, new) = (&mut rig(), &mut Rig::new(&[], SETTINGS));
    old.change([1]).requests(3).cycles(1);
    let moved = old.publisher.remove(0, Some(StatusCode::GoodSubscriptionTransferred), old.now);
    assert_eq!(old.sent(), [Ended(StatusCode::GoodSubscriptionTransferred), Refused(StatusCode::BadNoSubscription)]);
    new.publisher.subscriptions.push(moved);
    new.subscription(1).resend();
    assert_eq!(new.requests(1).cycles(2), [Data(2, vec![1], false)]);
    assert_eq!(new.subscription(1).available(), [1, 2]);
}

#[test]
fn row_27_only_cycles_in_a_row_with_no_request_end_its_life() {
    let rig = &mut rig();
    for _ in 0..5 {
        rig.cycles(8);
        assert_eq!(rig.requests(1).sent(), [KeepAlive(1)]);
    }
    rig.cycles(8);
    rig.publisher.find(1).unwrap();
    rig.cycles(8);
    assert_eq!(rig.publisher.subscriptions.len(), 1);
    rig.cycles(1);
    assert_eq!(rig.requests(2).sent(), [Ended(StatusCode::BadTimeout), Refused(StatusCode::BadNoSubscription)]);
}

#[test]
fn a_pause_of_the_server_is_not_held_against_the_client() {
    let rig = &mut rig();
    rig.now.millis += 1000 * INTERVAL;
    rig.cycles(1);
    assert_eq!(rig.requests(1).sent(), [KeepAlive(1)]);
}

#[test]
fn the_highest_priority_goes_first_and_equals_take_turns() {
    let split = Timing { most_notifications: 1, ..TIMING };
    let rig = &mut Rig::new(&[split, split, Timing { priority: 9, ..split }], SETTINGS);
    (1..=3).for_each(|id| rig.subscription(id).offer([0, 1].map(|n| (1, sample(10 * id as i32 + n))), false));
    let values =
        rig.requests(6).cycles(1).into_iter().map(|sent| if let Data(_, values, _) = sent { values[0] } else { 0 });
    assert_eq!(Vec::from_iter(values), [30, 31, 10, 20, 11, 21]);
}

#[test]
fn no_value_goes_to_a_request_that_its_client_has_given_up() {
    let rig = &mut rig();
    let sent = rig.change([1]).ask(INTERVAL / 2, &[]).requests(1).cycles(1);
    assert_eq!(sent, [Refused(StatusCode::BadTimeout), Data(1, vec![1], false)]);
    assert_eq!(rig.requests(201).sent(), [Refused(StatusCode::BadTooManyPublishRequests)]);
}

#[test]
fn only_a_queue_of_more_than_one_overflows_and_the_bit_is_next_to_the_gap() {
    for (queue_size, discards_oldest, kept) in [
        (1, true, vec![5]),
        (1, false, vec![5]),
        (3, true, vec![OVERFLOWED + 3, 4, 5]),
        (3, false, vec![1, 2, OVERFLOWED + 5]),
        (5, true, vec![1, 2, 3, 4, 5]),
    ] {
        let settings = Settings { queue_size, discards_oldest, ..SETTINGS };
        assert_eq!(Rig::new(&[TIMING], settings).change(1..=5).requests(1).cycles(1), [Data(1, kept.clone(), false)]);
        let shrunk = &mut rig();
        shrunk.change(1..=5).subscription(1).resettle(1, settings).unwrap();
        assert_eq!(shrunk.requests(1).cycles(1), [Data(1, kept, false)]);
    }
}

#[test]
fn a_deadband_is_measured_from_the_last_value_that_passed_and_hides_no_status() {
    let rig = &mut Rig::new(&[TIMING], Settings { deadband: Some(5.0), ..SETTINGS });
    rig.change([0, 3, 5, 6, 10, 12])
        .subscription(1)
        .offer([(1, Sample { status: StatusCode::Uncertain, ..sample(12) })], false);
    assert_eq!(rig.requests(1).cycles(1), [Data(1, vec![0, 6, 12, StatusCode::Uncertain.bits() as i32], false)]);
}

#[test]
fn sampling_queues_without_reporting_and_disabling_forgets() {
    let rig = &mut rig();
    rig.subscription(1).set_modes(&[1], Sampling);
    assert_eq!(rig.change([1, 2]).requests(3).cycles(1), [KeepAlive(1)]);
    rig.subscription(1).set_modes(&[1], Reporting);
    assert_eq!(rig.cycles(1), [Data(1, vec![1, 2], false)]);
    rig.change([3]).subscription(1).set_modes(&[1], Disabled);
    rig.change([4]).subscription(1).set_modes(&[1], Reporting);
    assert_eq!(rig.change([3]).cycles(1), [Data(2, vec![3], false)]);
}

#[test]
fn a_trigger_lets_go_of_what_its_links_have_queued_by_then() {
    let rig = &mut rig();
    let subscription = rig.subscription(1);
    let link = subscription.add(Item::new((), SETTINGS, Sampling)).unwrap();
    subscription.set_link(1, link, true).unwrap();
    subscription.offer([(link, sample(20))], false);
    subscription.offer([(1, sample(1)), (link, sample(21))], false);
    subscription.offer([(link, sample(22))], false);
    assert_eq!(rig.requests(2).cycles(2), [Data(1, vec![1, 20, 21], false)]);
    rig.subscription(1).set_link(1, link, false).unwrap();
    assert_eq!(rig.change([2]).cycles(1), [Data(2, vec![2], false)]);
    assert_eq!(rig.subscription(1).set_link(1, link, false), Err(StatusCode::BadMonitoredItemIdInvalid));
}

#[test]
fn wishes_are_revised_to_what_can_work() {
    for interval in [f64::NAN, -1.0, 0.0, 250.0, f64::INFINITY] {
        for count in [0, 5, u32::MAX] {
            let timing = Timing::revised(interval, count, count, 0, 0);
            assert!(timing.interval >= 10 && timing.keep_alive >= 1 && timing.lifetime >= 3 * timing.keep_alive);
        }
    }
}

#[test]
fn a_queue_of_events_that_overflows_says_so_with_an_event() {
    use ::opcua::types::{EventNotificationList, NotificationMessage, StatusCode, Variant};

    use crate::protocol::opcua::server::wire::{Reader, Sample};

    let mut subscription = Subscription::new(1, TIMING, true, 0);
    let id =
        subscription.add(Item::new((), Settings { queue_size: 2, is_of_events: true, ..SETTINGS }, Reporting)).unwrap();
    // One field, which is a Byte.
    let event = |byte| Sample {
        value: Variant::ByteString(vec![1, 0, 0, 0, 3, byte].into()),
        ..Sample::failed(StatusCode::Good, 0)
    };
    subscription.offer([1, 2, 2].map(|byte| (id, event(byte))), false);
    let (bytes, _) = subscription.message(Now { millis: 0, wall: 0 }, usize::MAX);
    let lists = Reader::new(&bytes).take::<NotificationMessage>().unwrap().notification_data.unwrap();
    let events = lists[0].inner_as::<EventNotificationList>().unwrap().events.iter().flatten();
    let fields = Vec::from_iter(events.map(|event| event.event_fields.clone().unwrap()));
    assert_eq!(fields, [vec![], vec![Variant::Byte(2)], vec![Variant::Byte(2)]]);
}
