use std::time::Duration;

use proptest::prelude::*;
use rumqttc::{Packet, PubAck, QoS};
use tokio::time::Instant;

use super::change;
use super::outbox::Outbox;

const KEEP_ALIVE: Duration = Duration::from_secs(10);

#[test]
fn only_a_later_round_trip_confirms_a_message() {
    let now = Instant::now();
    let mut outbox = Outbox::new(KEEP_ALIVE, now);
    let mut send = |qos| {
        outbox.publish("t".into(), "x", qos, false);
        outbox.fill(now).unwrap();
        outbox.ticket()
    };
    let (first, second) = (send(QoS::AtMostOnce), send(QoS::AtLeastOnce));
    let mut confirmed_after = |packet| {
        outbox.receive(&packet, now);
        outbox.fill(now).unwrap();
        [first, second].map(|ticket| outbox.is_confirmed(ticket))
    };
    assert_eq!(confirmed_after(Packet::PingResp), [true, false]);
    assert_eq!(confirmed_after(Packet::PingResp), [true, false]);
    assert_eq!(confirmed_after(Packet::PubAck(PubAck::new(1))), [true, true]);
}

#[test]
fn a_silent_broker_is_given_up_even_with_nothing_to_send() {
    let mut outbox = Outbox::new(KEEP_ALIVE, Instant::now());
    assert_eq!(outbox.fill(outbox.deadline()), Ok(()));
    assert!(!outbox.wire.is_empty());
    assert!(outbox.fill(outbox.deadline()).is_err());
}

#[test]
fn a_stored_batch_is_read_and_a_damaged_one_is_refused_or_whole() {
    let stored = b"\x0a\x1c\x0a\x03d.t\x10\x01\x19\x00\xca\x9a\x3b\0\0\0\0\x2a\x03INT\x32\x01\x02\x3a\x02\x07\x08";
    let changes = change::read(stored).unwrap();
    assert_eq!(changes[0].place(), (Some("d"), "t"));
    let wanted = serde_json::json!({"value": [7, 8], "quality": "good", "timestamp": "1970-01-01T00:00:01Z"});
    assert_eq!(serde_json::Value::from(changes[0].json()), wanted);
    let check = |(at, byte): (usize, u8)| {
        let mut damaged = *stored;
        damaged[at] = byte;
        for change in change::read(&damaged).unwrap_or_default() {
            prop_assert!(change.name.ends_with(change.place().1) && change.json().len() == 3);
        }
        Ok(())
    };
    crate::testing::runner(2_000).run(&(0..stored.len(), any::<u8>()), check).unwrap();
}
