//! One connection to a broker: live values first, then what the spool has held back.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use futures_util::future::OptionFuture;
use rumqttc::{Packet, SubscribeReasonCode};
use tokio::task::JoinHandle;
use tokio::time::Instant;

use super::change;
use super::collector::{BATCH_BYTES, BATCH_CHANGES, Collector, Cut};
use super::commands::{Commands, Verdict};
use super::connection::Connection;
use super::format::{Format, Request};
use super::outbox::{Outbox, Ticket};
use crate::config::mqtt::MqttLink;
use crate::store::spool::{Amount, Batch, Ids};

/// When a broker comes back, so must its subscribers, and the backlog waits for them for this long.
const REPLAY_PAUSE: Duration = Duration::from_secs(2);
const REBIRTH_GAP: Duration = Duration::from_millis(250);
/// For the broker to confirm the last messages.
const LEAVING: Duration = Duration::from_secs(2);

type Read = (Vec<Batch>, Result<(), String>);

pub struct Session<'a> {
    collector: &'a mut Collector,
    link: &'a MqttLink,
    connection: Connection,
    format: Box<dyn Format>,
    outbox: Outbox,
    commands: Commands,
    started: Instant,
    /// For the subscriptions, which come before all else.
    subscribed: Ticket,
    announced_at: Option<Instant>,
    wants_rebirth: bool,
    /// Batches that have been sent, each with how many changes they have.
    unconfirmed: VecDeque<(Ticket, Ids, usize)>,
    /// Batches that have not.
    backlog: VecDeque<Ids>,
    reading: Option<JoinHandle<Read>>,
    replay_at: Instant,
    /// The points whose present values have been held back.
    owed: BTreeSet<usize>,
    /// So has a birth.
    owes_announcement: bool,
}

/// Why a connection ends.
pub enum Ending {
    Lost(String),
    /// With the reason, unless that is a reload or a shutdown.
    Left(Option<String>),
}

impl<'a> Session<'a> {
    pub fn new(
        collector: &'a mut Collector,
        link: &'a MqttLink,
        connection: Connection,
        format: Box<dyn Format>,
        commands: Commands,
    ) -> Self {
        let now = Instant::now();
        let mut outbox = Outbox::new(link.keep_alive.to_duration(), now);
        format.subscribe(&mut outbox);
        let (unconfirmed, backlog, owed) = Default::default();
        Self {
            collector,
            link,
            connection,
            format,
            subscribed: outbox.ticket(),
            outbox,
            commands,
            started: now,
            announced_at: None,
            wants_rebirth: false,
            unconfirmed,
            backlog,
            reading: None,
            replay_at: now,
            owed,
            owes_announcement: false,
        }
    }

    /// Until the connection is lost, its settings change, or `stop` resolves.
    pub async fn run(mut self, stop: impl Future<Output = ()>) -> Ending {
        let mut stop = std::pin::pin!(stop);
        let why = loop {
            let step = tokio::select! {
                step = self.step() => step,
                () = &mut stop => Err(Ending::Left(None)),
            };
            match step {
                Ok(()) => {}
                Err(Ending::Left(why)) => break why,
                Err(lost) => return lost,
            }
        };
        if self.collector.has_link(self.link) && why.is_none() && self.collect().is_ok() {
            self.send_gathered();
        }
        self.format.leave(self.collector.config().map(|config| &config.link.format), &mut self.outbox);
        _ = tokio::time::timeout(LEAVING, self.leave()).await;
        Ending::Left(why)
    }

    async fn leave(&mut self) -> Result<(), String> {
        while !self.outbox.is_confirmed(self.outbox.ticket()) {
            self.outbox.fill(Instant::now())?;
            self.connection.exchange(&mut self.outbox.wire).await?;
            while let Some(packet) = self.connection.next_packet()? {
                self.outbox.receive(&packet, Instant::now());
            }
            self.release_confirmed();
        }
        self.connection.disconnect(&mut self.outbox.wire).await;
        Ok(())
    }

    /// Nothing is lost if it is cancelled.
    async fn step(&mut self) -> Result<(), Ending> {
        self.collect()?;
        let now = Instant::now();
        let wakes_at = self.announce_if_due(now)?.into_iter().chain(self.replay_if_due(now)).min();
        self.outbox.fill(now).map_err(Ending::Lost)?;
        let wakes_at = wakes_at.into_iter().fold(self.outbox.deadline(), Instant::min);
        tokio::select! {
            exchanged = self.connection.exchange(&mut self.outbox.wire) => {
                exchanged.map_err(Ending::Lost)?;
                while let Some(packet) = self.connection.next_packet().map_err(Ending::Lost)? {
                    self.receive(&packet)?;
                }
                self.release_confirmed();
            }
            Some(read) = OptionFuture::from(self.reading.as_mut()) => {
                self.reading = None;
                self.replay(read.map_err(|error| Ending::Lost(error.to_string()))?);
            }
            Some(verdict) = self.commands.verdicts.recv() => self.answer(verdict),
            () = self.collector.due() => {}
            () = tokio::time::sleep_until(wakes_at) => {}
        }
        Ok(())
    }

    fn collect(&mut self) -> Result<(), Ending> {
        let until = self.collector.handle.image().number;
        while let Some(cut) = self.collector.next(until).or_else(|| self.collector.cut_if_due()) {
            if !self.collector.has_link(self.link) {
                return Err(Ending::Left(None));
            }
            self.send(cut);
            if self.collector.points.image.number >= until {
                break;
            }
        }
        Ok(())
    }

    fn send_gathered(&mut self) {
        let cut = self.collector.cut();
        self.send(cut);
    }

    /// What a congested link cannot take goes to the backlog, and its points are sent as they are once it has room.
    fn send(&mut self, Cut { changes, ids, has_new_points }: Cut) {
        if self.announced_at.is_none() {
            return;
        }
        let (points, is_congested) = (&self.collector.points, self.outbox.is_congested(Instant::now()));
        let is_held_back = is_congested || self.owes_announcement;
        self.owes_announcement |= has_new_points;
        if is_held_back {
            self.owed.extend(changes.iter().filter_map(|change| points.find(&change.name)));
            // The first stays as it is while it is being read.
            let may_grow = self.backlog.len() > 1;
            match self.backlog.back_mut().filter(|_| may_grow) {
                _ if ids.is_empty() => {}
                Some(last) if last.end() + 1 == *ids.start() => *last = *last.start()..=*ids.end(),
                _ => self.backlog.push_back(ids.clone()),
            }
        }
        if is_congested {
            return;
        } else if self.owes_announcement {
            self.announce();
        } else {
            self.format.send_live(points, &changes, &mut self.outbox);
            if !self.owed.is_empty() {
                changes
                    .iter()
                    .filter_map(|change| points.find(&change.name))
                    .for_each(|index| _ = self.owed.remove(&index));
                let owed = std::mem::take(&mut self.owed).into_iter().map(|index| points.current(&points.all[index]));
                self.format.send_live(points, &Vec::from_iter(owed), &mut self.outbox);
            }
        }
        if !is_held_back && !ids.is_empty() {
            self.unconfirmed.push_back((self.outbox.ticket(), ids, changes.len()));
        }
    }

    fn announce(&mut self) {
        self.format.announce(&self.collector.points, &mut self.outbox);
        (self.announced_at, self.wants_rebirth, self.owes_announcement) = (Some(Instant::now()), false, false);
        self.owed.clear();
    }

    /// Returns when it is to be asked again.
    fn announce_if_due(&mut self, now: Instant) -> Result<Option<Instant>, Ending> {
        if let Some(at) = self.announced_at {
            let due = Some(at + REBIRTH_GAP).filter(|_| self.wants_rebirth && !self.outbox.is_congested(now));
            if due.is_some_and(|due| due <= now) {
                self.send_gathered();
                self.announce();
            }
            return Ok(due.filter(|due| *due > now));
        }
        if !self.outbox.is_confirmed(self.subscribed) {
            return Ok(None);
        }
        if let Some(host) = self.format.awaited() {
            self.collector.handle.report_mqtt(|report| report.state = "waiting");
            // It may be at another broker.
            return match Some(self.started + self.link.keep_alive.to_duration() / 2)
                .filter(|_| self.link.brokers.len() > 1)
            {
                Some(end) if end <= now => Err(Ending::Left(Some(format!("the primary host `{host}` is not online")))),
                end => Ok(end),
            };
        }
        self.backlog.push_back(0..=*self.collector.cut().ids.end());
        self.replay_at = now + REPLAY_PAUSE;
        self.announce();
        self.collector.handle.report_mqtt(|report| report.state = "online");
        Ok(None)
    }

    /// Likewise.
    fn replay_if_due(&mut self, now: Instant) -> Option<Instant> {
        let ids = self
            .backlog
            .front()
            .filter(|_| self.reading.is_none() && self.outbox.room() > 0 && !self.owes_announcement)?
            .clone();
        if now < self.replay_at {
            return Some(self.replay_at);
        }
        let changes = u64::from(self.collector.config()?.replay_rate).div_ceil(10).min(BATCH_CHANGES as u64);
        let (spool, enough) =
            (self.collector.spool.clone(), Amount { changes, bytes: BATCH_BYTES.min(self.outbox.room()) as u64 / 2 });
        self.reading = Some(tokio::task::spawn_blocking(move || spool.read(&ids, enough)));
        self.replay_at = now;
        None
    }

    fn replay(&mut self, (batches, read): Read) {
        if let Err(why) = read {
            tracing::error!(why, "what the spool's file holds is left for the next connection");
        }
        // It may bring about a birth, which must not overtake older changes.
        self.send_gathered();
        let Some(wanted) = self.backlog.pop_front_if(|_| !self.owes_announcement) else { return };
        let Some(ids) = batches.first().zip(batches.last()).map(|(first, last)| first.id..=last.id) else {
            return self.end_history_if_sent();
        };
        let mut changes = Vec::new();
        for Batch { id, data, .. } in &batches {
            let Some(read) = change::read(data) else {
                tracing::error!(id, "a batch in the spool is damaged, and is dropped");
                continue;
            };
            changes.extend(read.into_iter().filter(|change| !self.collector.is_first_value(*id, change)));
        }
        let rate = self.collector.config().map_or(1, |config| config.replay_rate);
        self.replay_at += Duration::from_secs(changes.len() as u64) / rate;
        if !changes.is_empty() {
            self.format.send_history(&self.collector.points, changes, &mut self.outbox);
        }
        if ids.end() < wanted.end() {
            self.backlog.push_front(ids.end() + 1..=*wanted.end());
        }
        self.unconfirmed.push_back((
            self.outbox.ticket(),
            ids,
            batches.iter().map(|batch| batch.changes as usize).sum(),
        ));
        self.release_confirmed();
        self.end_history_if_sent();
    }

    fn end_history_if_sent(&mut self) {
        if self.backlog.is_empty() {
            self.format.end_history(&self.collector.points, &mut self.outbox);
        }
    }

    fn receive(&mut self, packet: &Packet) -> Result<(), Ending> {
        self.outbox.receive(packet, Instant::now());
        if matches!(packet, Packet::SubAck(answer) if answer.return_codes.contains(&SubscribeReasonCode::Failure)) {
            self.collector.handle.report_mqtt_error("the broker refuses a subscription, so commands may not arrive");
        }
        let Packet::Publish(message) = packet else { return Ok(()) };
        let mut writes = Vec::new();
        for request in self.format.receive(&self.collector.points, message, &mut self.outbox) {
            match request {
                Request::Write(command) => writes.push(command),
                Request::Announce => self.wants_rebirth = true,
                Request::Leave(why) => return Err(Ending::Left(Some(why))),
            }
        }
        self.commands.push(writes, message.payload.len()).into_iter().for_each(|refusal| self.answer(refusal));
        Ok(())
    }

    fn answer(&mut self, (name, verdict): Verdict) {
        if !self.outbox.is_full() && self.format.answer(&name, &verdict, &mut self.outbox) {
            self.owed.extend(self.collector.points.find(&name));
        }
    }

    fn release_confirmed(&mut self) {
        while let Some((_, ids, count)) =
            self.unconfirmed.pop_front_if(|(ticket, ..)| self.outbox.is_confirmed(*ticket))
        {
            self.collector.spool.remove(ids);
            self.collector.handle.report_mqtt(|report| report.delivered += count as u64);
        }
    }
}
