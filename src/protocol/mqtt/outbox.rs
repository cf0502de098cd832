//! What is to go to the broker, and how much of it the broker is known to have.
//!
//! A broker deals with packets in order, so the answer to a ping shows that it has all that went before. That is the
//! only receipt that there is for Sparkplug's QoS 0.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::time::Duration;

use bytes::BytesMut;
use rumqttc::{Packet, PubAck, Publish, QoS, Subscribe, SubscribeFilter, Unsubscribe};
use tokio::time::Instant;

/// A ping follows this much, or half of the window, so that a slow link shows progress.
const PING_BYTES: usize = 16 << 10;
/// How much may be on its way at once. The most also keeps packet ids from being used twice.
const WINDOW_BYTES: RangeInclusive<usize> = 2 << 10..=512 << 10;
/// The window is what the link carries in its round trip and this, since a live value waits behind all of it.
const DELAY: Duration = Duration::from_millis(300);
/// What a link that is still alive carries in a second.
const SLOWEST_BYTES: f64 = 8_000.0;
/// Live values wait no longer than this, nor take more room.
const CONGESTED_AFTER: Duration = Duration::from_secs(1);
const CONGESTED_BYTES: usize = 16 << 20;

/// How many packets had been queued at some moment.
pub type Ticket = u64;

pub struct Outbox {
    queue: VecDeque<(Instant, Packet)>,
    queued_bytes: usize,
    /// For the socket to take from.
    pub wire: BytesMut,
    /// Those that have no receipt yet, and how many of them have been answered.
    pings: VecDeque<(Instant, Ping)>,
    answered: usize,
    /// The next, as it stands.
    unpinged: Ping,
    bytes_on_the_way: usize,
    window: usize,
    /// The shortest so far.
    round_trip: Duration,
    /// The last receipt was late.
    is_slow: bool,
    acknowledged: u64,
    confirmed: Ticket,
    /// When the broker last gave a receipt, or was asked for one after owing none.
    since: Instant,
    keep_alive: Duration,
}

#[derive(Clone, Copy, Default)]
struct Ping {
    ticket: Ticket,
    /// How many packets before it want an acknowledgement of their own.
    acknowledgements: u64,
    /// Since the ping before it.
    bytes: usize,
    /// All that had no receipt when it was sent.
    bytes_ahead: usize,
}

impl Outbox {
    pub fn new(keep_alive: Duration, now: Instant) -> Self {
        let (queue, wire, pings, unpinged) = Default::default();
        Self {
            queue,
            queued_bytes: 0,
            wire,
            pings,
            answered: 0,
            unpinged,
            bytes_on_the_way: 0,
            window: PING_BYTES,
            round_trip: keep_alive,
            is_slow: false,
            acknowledged: 0,
            confirmed: 0,
            since: now,
            keep_alive,
        }
    }

    pub fn push(&mut self, packet: Packet) {
        self.queued_bytes += packet.size();
        self.queue.push_back((Instant::now(), packet));
    }

    pub fn publish(&mut self, topic: String, payload: impl Into<Vec<u8>>, qos: QoS, retain: bool) {
        self.push(Packet::Publish(Publish { retain, ..Publish::new(topic, qos, payload) }));
    }

    pub fn subscribe(&mut self, filter: String, qos: QoS) {
        self.push(Packet::Subscribe(Subscribe { pkid: 0, filters: vec![SubscribeFilter::new(filter, qos)] }));
    }

    pub fn unsubscribe(&mut self, filter: String) {
        self.push(Packet::Unsubscribe(Unsubscribe::new(filter)));
    }

    /// For all that has been queued so far.
    pub fn ticket(&self) -> Ticket {
        self.unpinged.ticket + self.queue.len() as Ticket
    }

    pub fn is_confirmed(&self, ticket: Ticket) -> bool {
        ticket <= self.confirmed
    }

    /// How much the link can take now, without holding up what comes next.
    pub fn room(&self) -> usize {
        self.window.saturating_sub(self.bytes_on_the_way + self.queued_bytes)
    }

    pub fn is_full(&self) -> bool {
        self.queued_bytes > CONGESTED_BYTES
    }

    pub fn is_congested(&self, now: Instant) -> bool {
        self.is_full()
            || (self.is_slow && self.queued_bytes > 2 * self.window)
            || self.queue.front().is_some_and(|(at, _)| now > *at + CONGESTED_AFTER)
    }

    /// Moves what may go now to the wire.
    pub fn fill(&mut self, now: Instant) -> Result<(), String> {
        while self.bytes_on_the_way < self.window
            && let Some((_, mut packet)) = self.queue.pop_front()
        {
            self.queued_bytes -= packet.size();
            if let Packet::Publish(Publish { qos: QoS::AtLeastOnce, pkid, .. })
            | Packet::Subscribe(Subscribe { pkid, .. })
            | Packet::Unsubscribe(Unsubscribe { pkid, .. }) = &mut packet
            {
                *pkid = (self.unpinged.acknowledgements % u64::from(u16::MAX)) as u16 + 1;
                self.unpinged.acknowledgements += 1;
            }
            let bytes =
                packet.write(&mut self.wire, usize::MAX).map_err(|error| format!("cannot send a message: {error}"))?;
            self.bytes_on_the_way += bytes;
            self.unpinged =
                Ping { ticket: self.unpinged.ticket + 1, bytes: self.unpinged.bytes + bytes, ..self.unpinged };
            if self.unpinged.bytes >= PING_BYTES.min(self.window / 2) {
                self.ping(now);
            }
        }
        match (self.pings.is_empty(), now >= self.deadline()) {
            (true, is_due) if is_due || self.unpinged.bytes > 0 => self.ping(now),
            (false, true) => return Err(format!("the broker has not answered for {:.0?}", now - self.since)),
            _ => {}
        }
        Ok(())
    }

    fn ping(&mut self, now: Instant) {
        if self.pings.is_empty() {
            self.since = now;
        }
        _ = Packet::PingReq.write(&mut self.wire, usize::MAX);
        self.pings.push_back((now, Ping { bytes_ahead: self.bytes_on_the_way, ..self.unpinged }));
        self.unpinged.bytes = 0;
    }

    /// When [`Outbox::fill`] has to ping, or to give up.
    pub fn deadline(&self) -> Instant {
        let patience =
            |(_, ping): &(Instant, Ping)| self.keep_alive + Duration::from_secs_f64(ping.bytes as f64 / SLOWEST_BYTES);
        self.since + self.pings.front().map_or(self.keep_alive / 2, patience)
    }

    pub fn receive(&mut self, packet: &Packet, now: Instant) {
        match packet {
            Packet::PingResp => self.answered = (self.answered + 1).min(self.pings.len()),
            Packet::PubAck(_) | Packet::SubAck(_) | Packet::UnsubAck(_) => self.acknowledged += 1,
            Packet::Publish(Publish { qos: QoS::AtLeastOnce, pkid, .. }) => {
                _ = Packet::PubAck(PubAck::new(*pkid)).write(&mut self.wire, usize::MAX);
            }
            _ => {}
        }
        while let Some((sent, ping)) =
            self.pings.pop_front_if(|(_, ping)| self.answered > 0 && ping.acknowledgements <= self.acknowledged)
        {
            (self.answered, self.confirmed, self.since) = (self.answered - 1, ping.ticket, now);
            self.bytes_on_the_way -= ping.bytes;
            self.fit_window(ping.bytes_ahead, now - sent);
        }
    }

    fn fit_window(&mut self, bytes: usize, took: Duration) {
        self.round_trip = self.round_trip.min(took);
        let fitting = (bytes as f64 * (self.round_trip + DELAY).div_duration_f64(took).min(2.0)) as usize;
        self.is_slow = took > self.round_trip + DELAY;
        let window = if self.is_slow { fitting } else { fitting.max(self.window) };
        self.window = window.clamp(*WINDOW_BYTES.start(), *WINDOW_BYTES.end());
    }
}
