//! One device on a link: its reads, its writes, and what their failures mean.

use tokio::time::Instant;

use super::connection::Connection;
use super::error::RequestError;
use super::operations::{self, Attempt, Session};
use super::plan::{self, Read};
use crate::register::Address;
use crate::runtime::{DeviceWrite, Driver, PlannedRequest, WriteError, back_off, wall_clock};
use crate::value::{Quality, Reason};

pub struct Unit {
    pub driver: Driver,
    polls: Vec<Poll>,
    /// In a row.
    failures: u32,
    not_before: Instant,
    /// How many requests it has answered.
    answers: u64,
    /// Of the connection that it last answered on.
    generation: u64,
}

struct Poll {
    read: Read,
    due: Instant,
    /// If its last try failed: the unit's `answers` then.
    failed_at: Option<u64>,
}

impl Unit {
    pub fn new(driver: Driver) -> Self {
        let now = Instant::now();
        let polls =
            plan::plan(driver.device()).into_iter().map(|read| Poll { read, due: now, failed_at: None }).collect();
        let unit = Self { driver, polls, failures: 0, not_before: now, answers: 0, generation: 0 };
        unit.publish_plan();
        unit
    }

    fn publish_plan(&self) {
        let request = |Poll { read, .. }: &Poll| PlannedRequest {
            at: Address { table: read.area.table, index: read.area.range.start as u16, bit: None }.to_string(),
            count: read.area.range.len(),
            poll_ms: read.poll.0 as f64 / 1e6,
            tags: read.tags.iter().map(|tag| self.driver.tag_name(*tag).to_owned()).collect(),
        };
        self.driver.set_plan(self.polls.iter().map(request).collect());
    }

    /// The read that is due first: when, which, and when it will have missed a whole period.
    pub fn next_read(&self) -> Option<(Instant, usize, Instant)> {
        let (index, poll) = self.polls.iter().enumerate().min_by_key(|(_, poll)| poll.due)?;
        let due = poll.due.max(self.not_before);
        Some((due, index, due + poll.read.poll.to_duration()))
    }

    /// After the connection broke, a slow poll must not leave its tags good for long.
    pub fn hurry(&mut self, by: Instant) {
        self.polls.iter_mut().for_each(|poll| poll.due = poll.due.min(by));
    }

    fn retries(&self) -> u8 {
        if self.failures == 0 { self.driver.device().settings.retries } else { 0 }
    }

    fn account(&mut self, attempts: Vec<Attempt>, connection: &mut Connection) {
        connection.rejected.drain(..).for_each(|why| self.driver.count_error("bad_reply", &why));
        for Attempt { latency, error } in attempts {
            self.driver.count_request(latency);
            error.iter().for_each(|error| self.driver.count_error(error.kind(), &error.to_string()));
            if error.is_none_or(|error| error.is_refusal()) {
                (self.failures, self.answers, self.not_before) =
                    (0, self.answers + 1, self.not_before.min(Instant::now()));
                self.driver.came_online();
                if std::mem::replace(&mut self.generation, connection.generation) != connection.generation {
                    self.driver.forget_outputs();
                }
            }
        }
    }

    pub fn fail(&mut self, error: &RequestError, since: Instant) {
        self.failures += 1;
        self.not_before = Instant::now() + back_off(self.failures, since.elapsed());
        self.driver.went_offline(&error.to_string());
        self.hurry(self.not_before);
    }

    /// The error is one that every unit on the link has too.
    pub async fn read(&mut self, index: usize, connection: &mut Connection) -> Result<(), RequestError> {
        let (plant, start) = (self.driver.plant.clone(), Instant::now());
        let (device, read) = (&plant.devices[self.driver.index], &self.polls[index].read);
        let step = read.tags.first().map_or(1, |tag| operations::layout(&device.tags[*tag]).1.element_registers());
        let mut session = Session::new(connection, &device.settings, self.retries());
        let result = session.read(&read.area, if read.tags.len() == 1 { step } else { 1 }).await;
        let attempts = session.attempts;
        self.account(attempts, connection);
        let poll = &mut self.polls[index];
        poll.due = Some(poll.due + poll.read.poll.to_duration())
            .filter(|due| *due > start)
            .unwrap_or(start + poll.read.poll.to_duration());
        let failed_before = std::mem::replace(&mut poll.failed_at, result.is_err().then_some(self.answers));
        match result {
            Ok(values) => self.deliver(index, &values),
            Err(RequestError::Exception(0x02 | 0x03)) if self.split(index) => {}
            // Only this read is at fault if the device refuses it, or has answered others since it last failed.
            Err(error)
                if error.is_refusal()
                    || (!matches!(error, RequestError::Connect(_))
                        && failed_before.is_some_and(|then| then < self.answers)) =>
            {
                let reason = if error.is_refusal() { Reason::Refused } else { Reason::Offline };
                let poll = &mut self.polls[index];
                poll.due = poll.due.max(Instant::now() + start.elapsed() * 5);
                for &tag in &poll.read.tags {
                    self.driver.put_failure(tag, device.tags[tag].quality(reason), &error.to_string());
                }
            }
            Err(error) => {
                self.fail(&error, start);
                // Next time another read goes first, in case this one is what it cannot answer.
                self.polls[index].due = self.not_before + std::time::Duration::from_micros(1);
                if matches!(error, RequestError::Connect(_)) {
                    return Err(error);
                }
            }
        }
        Ok(())
    }

    fn split(&mut self, index: usize) -> bool {
        let Some(halves) = self.polls[index].read.split(&self.driver.device().tags) else { return false };
        self.polls.splice(index..=index, halves.map(|read| Poll { read, due: Instant::now(), failed_at: None }));
        self.publish_plan();
        true
    }

    fn deliver(&mut self, index: usize, values: &[u16]) {
        let (read, now, mut words) = (&self.polls[index].read, wall_clock(), Vec::new());
        for &tag in &read.tags {
            let range = operations::area(self.driver.tag(tag)).range;
            words.clear();
            match operations::decode(
                self.driver.tag(tag),
                &values[(range.start - read.area.range.start) as usize..][..range.len()],
                &mut words,
            ) {
                Ok(()) => self.driver.put_value(tag, &words, Quality::GOOD, now),
                Err(why) => self.driver.put_failure(tag, self.driver.tag(tag).quality(Reason::NoValue), why),
            }
        }
    }

    async fn send(
        &mut self,
        tag: usize,
        skipped: u32,
        registers: &[u16],
        retries: u8,
        connection: &mut Connection,
    ) -> Result<(), RequestError> {
        let plant = self.driver.plant.clone();
        let device = &plant.devices[self.driver.index];
        let mut session = Session::new(connection, &device.settings, retries);
        let result = session.write(&device.tags[tag], skipped, registers).await;
        let attempts = session.attempts;
        self.account(attempts, connection);
        result
    }

    /// Says whether the device has the value.
    pub async fn write_output(&mut self, tag: usize, words: Vec<u64>, connection: &mut Connection) -> bool {
        let (start, codec) = (Instant::now(), operations::layout(self.driver.tag(tag)).1);
        let result = match codec.encode(&words) {
            None => Err((Reason::DoesNotFit, format!("the value does not fit the device's {}", codec.raw_type()))),
            Some(registers) => match self.send(tag, 0, &registers, self.retries(), connection).await {
                Err(error) if !error.is_refusal() => {
                    self.fail(&error, start);
                    return false;
                }
                result => result.map_err(|error| (Reason::Refused, error.to_string())),
            },
        };
        let is_written = result.is_ok();
        self.driver.output_sent(tag, words, result);
        is_written
    }

    /// A client's write is sent once: whether to try again is for the client to say.
    pub async fn write_through(
        &mut self,
        request: &DeviceWrite,
        connection: &mut Connection,
    ) -> Result<(), WriteError> {
        self.driver.admit(request)?;
        let plant = self.driver.plant.clone();
        let device = &plant.devices[self.driver.index];
        let (tag, name) = (&device.tags[request.tag], self.driver.tag_name(request.tag).to_owned());
        let codec = operations::layout(tag).1;
        let too_large = || {
            WriteError::OutOfRange(name.clone(), format!("the value does not fit the device's {}", codec.raw_type()))
        };
        let written = codec.encode(&request.write.words).ok_or_else(too_large)?;
        let skipped = (request.write.part.slot - tag.part.slot) / codec.element_slots() * codec.element_registers();
        connection.prepare(&device.settings).await.map_err(|error| self.driver.unanswered(&error.to_string()))?;
        let mut words = self.driver.admit(request)?;
        match self.send(request.tag, skipped, &written, 0, connection).await {
            Ok(()) => {}
            Err(error @ RequestError::Exception(code)) if error.is_refusal() => {
                return Err(WriteError::Refused { name, why: error.to_string(), modbus: code, opcua: None });
            }
            Err(error) => {
                self.hurry(Instant::now());
                return Err(self.driver.unanswered(&error.to_string()));
            }
        }
        // What the device has is the value as rounded to its registers.
        if let Some(registers) = codec.encode(&words).filter(|_| codec.scaling.is_some()) {
            words.clear();
            operations::decode(tag, &registers, &mut words).map_err(|_| too_large())?;
        }
        self.driver.put_value(request.tag, &words, Quality::GOOD, wall_clock());
        Ok(())
    }
}
