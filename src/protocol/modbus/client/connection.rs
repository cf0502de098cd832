//! One socket or serial line, and one request at a time over it. No reply is ever given to the wrong request.

use std::collections::HashMap;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::time::{Instant, sleep_until, timeout, timeout_at};

use super::error::{RequestError, WRONG_EXCEPTION, check};
use super::late_replies::{Reply, Unanswered};
use super::loose_replies::{self, Progress};
use super::stream::Stream;
use crate::config::{self, Carrier, DeviceSettings, ModbusLink};
use crate::io::serial_port;
use crate::protocol::modbus::rtu::{self, Direction, Framing};
use crate::protocol::modbus::{mbap, pdu};

/// More than this with no reply in it is noise.
const MAX_BUFFERED: usize = 4 * rtu::MAX_FRAME_BYTES;
/// A device with room for one connection may take a moment to be rid of the last.
pub const TURNAROUND: Duration = Duration::from_millis(50);

/// How long the units get to carry out a broadcast.
const BROADCAST_PAUSE: Duration = Duration::from_millis(100);

pub struct Connection {
    link: ModbusLink,
    stream: Option<Stream>,
    /// Goes up each time that a connection ends.
    pub generation: u64,
    opened_at: Instant,
    closed_at: Option<Instant>,
    /// On this connection, or else on the last.
    replies: u32,
    /// The other end closed the last connection after its first reply.
    is_single_use: bool,
    /// It did so at once, which says nothing of a restart.
    has_hung_up_at_once: bool,
    /// A workaround has closed it, as it will again.
    has_hung_up_itself: bool,
    /// How long the slower of the recent replies took.
    pub usual_latency: Duration,
    /// The longest that any device on the link asks for.
    pub connect_delay: Duration,
    buffer: Vec<u8>,
    transaction: u16,
    last_traffic: Instant,
    not_before: Instant,
    /// Requests in a row that no byte followed.
    silences: u32,
    /// For RTU, by unit.
    unanswered: HashMap<u8, Unanswered>,
    has_echoed: bool,
    /// Why frames were rejected, for the caller to count.
    pub rejected: Vec<String>,
}

impl Connection {
    pub fn for_one(link: &ModbusLink, device: &crate::plant::Device) -> Self {
        Self { connect_delay: device.settings.workarounds.connect_delay.to_duration(), ..Self::new(link.clone()) }
    }

    pub fn new(link: ModbusLink) -> Self {
        let now = Instant::now();
        Self {
            has_echoed: matches!(&link.carrier, Carrier::Serial(line) if line.echo),
            link,
            stream: None,
            generation: 0,
            opened_at: now,
            closed_at: None,
            replies: 0,
            is_single_use: false,
            has_hung_up_at_once: false,
            has_hung_up_itself: false,
            usual_latency: Duration::ZERO,
            connect_delay: Duration::ZERO,
            buffer: Vec::new(),
            transaction: 0,
            last_traffic: now,
            not_before: now,
            silences: 0,
            unanswered: HashMap::new(),
            rejected: Vec::new(),
        }
    }

    /// ASCII comes to the same.
    fn is_rtu(&self) -> bool {
        self.link.framing != config::Framing::Mbap
    }

    pub fn close(&mut self) {
        if self.stream.take().is_some() {
            (self.generation, self.closed_at) = (self.generation + 1, Some(Instant::now()));
        }
        self.silences = 0;
        self.buffer.clear();
    }

    /// Whether the connection, or the one that has just ended, has carried a reply.
    pub fn is_used(&self) -> bool {
        self.replies > 0
    }

    /// How long the connection that has just ended was open.
    pub fn age(&self) -> Duration {
        self.opened_at.elapsed()
    }

    /// Before a write, which must not be lost on a connection that the other end is about to close.
    pub fn renew_if_single_use(&mut self) {
        if self.is_single_use && self.is_used() {
            self.close();
        }
    }

    pub fn hangs_up_by_habit(&self) -> bool {
        (self.is_single_use && self.has_hung_up_at_once) || self.has_hung_up_itself
    }

    /// A shutdown has no time to leave the line to a late reply.
    pub fn hurry(&mut self) {
        self.not_before = self.not_before.min(self.opened_at + self.connect_delay);
    }

    /// For when no unit answers any more: the other end may be gone without having closed.
    pub fn replace_if_silent(&mut self) {
        if self.silences >= 2 {
            self.close();
        }
    }

    fn broken(&mut self, why: impl ToString) -> RequestError {
        if matches!(self.link.carrier, Carrier::Tcp { .. }) && self.replies == 1 {
            // It hangs up after each reply, so it has not heard what came after that.
            (self.is_single_use, self.has_hung_up_at_once) = (true, self.last_traffic.elapsed() < 5 * TURNAROUND);
            self.unanswered.clear();
        }
        self.close();
        RequestError::Broken(why.to_string())
    }

    /// For a device that must not be left connected.
    pub fn hang_up(&mut self) {
        self.has_hung_up_itself |= self.stream.is_some();
        self.close();
    }

    /// How long `bytes` of RTU take on the line.
    fn transmission_time(&self, bytes: usize) -> Duration {
        let Carrier::Serial(line) = &self.link.carrier else { return Duration::ZERO };
        serial_port::transmission_time(
            line,
            if self.link.framing == config::Framing::Ascii { 2 * bytes + 2 } else { bytes },
        )
    }

    /// Waits for bytes. Safe to cancel.
    async fn receive(&mut self) -> Result<(), RequestError> {
        let Some(stream) = &mut self.stream else { return std::future::pending().await };
        self.buffer.drain(..self.buffer.len().saturating_sub(MAX_BUFFERED));
        stream.receive(&mut self.buffer).await.map_err(|error| self.broken(error))?;
        (self.last_traffic, self.silences) = (Instant::now(), 0);
        Ok(())
    }

    /// Between requests: resolves when the connection breaks, having closed it.
    pub async fn broke(&mut self) {
        while self.receive().await.is_ok() {
            // A line that never stops talking must not keep a core busy.
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
    }

    /// Throws away what arrives until the line has been silent for `silence`, or it is clear that it never will be.
    async fn drain(&mut self, silence: Duration) -> Result<(), RequestError> {
        let give_up = Instant::now() + (silence * 4).max(Duration::from_millis(500));
        while let Ok(received) =
            timeout_at((self.last_traffic + silence).max(self.not_before).min(give_up), self.receive()).await
        {
            received?;
            if Instant::now() > give_up {
                break;
            }
        }
        let mut rest = &self.buffer[..];
        while let Framing::Whole(len) = rtu::parse(rest, Direction::Reply) {
            self.unanswered.entry(rest[0]).and_modify(|unanswered| unanswered.heard_late(rtu::pdu(&rest[..len])));
            rest = &rest[len..];
        }
        self.buffer.clear();
        self.stream.as_mut().map(Stream::drop_unfinished);
        Ok(())
    }

    pub async fn open(&mut self, patience: Duration) -> Result<(), RequestError> {
        if self.stream.is_some() {
            return Ok(());
        }
        let just_closed = self.closed_at.take().filter(|at| at.elapsed() < TURNAROUND);
        let mut stream = Stream::open(&self.link, patience).await;
        if let Some(closed_at) = just_closed.filter(|at| stream.is_err() && at.elapsed() < TURNAROUND) {
            sleep_until(closed_at + TURNAROUND).await;
            stream = Stream::open(&self.link, patience).await;
        }
        self.stream = Some(stream.map_err(RequestError::Connect)?);
        (self.opened_at, self.replies) = (Instant::now(), 0);
        self.not_before = self.not_before.max(self.opened_at + self.connect_delay);
        Ok(())
    }

    /// Connects, and waits until a request may be sent.
    pub async fn prepare(&mut self, settings: &DeviceSettings) -> Result<(), RequestError> {
        match self.wait_for_turn(settings).await {
            Err(RequestError::Broken(_)) if self.is_used() => self.wait_for_turn(settings).await,
            result => result,
        }
    }

    async fn wait_for_turn(&mut self, settings: &DeviceSettings) -> Result<(), RequestError> {
        self.open(settings.timeout.to_duration()).await?;
        let earliest = self.not_before.max(self.last_traffic + settings.workarounds.request_delay.to_duration());
        if earliest > Instant::now() {
            sleep_until(earliest).await;
        }
        match &self.link.carrier {
            Carrier::Serial(line) => self.drain(serial_port::frame_gap(line)).await,
            _ if self.is_rtu() => self.drain(Duration::ZERO).await,
            // It may have been closed meanwhile.
            _ => self.receive().now_or_never().unwrap_or(Ok(())),
        }
    }

    /// Sends `request` and returns its reply, which has the right function and length. Call [`Connection::prepare`]
    /// first. If it `may_repeat` the request, it does so rather than take a reply that may be another's.
    pub async fn exchange(
        &mut self,
        settings: &DeviceSettings,
        request: &[u8],
        may_repeat: bool,
    ) -> Result<Vec<u8>, RequestError> {
        let start = Instant::now();
        let reply = match self.is_rtu() {
            _ if settings.is_broadcast => return self.broadcast(settings, request).await.map(|()| Vec::new()),
            true => self.exchange_rtu(settings, request, may_repeat).await,
            false => self.exchange_tcp(settings, request).await,
        };
        self.stream.iter_mut().for_each(Stream::log_heard);
        let reply = reply?;
        self.replies = self.replies.saturating_add(1);
        self.usual_latency = (self.usual_latency * 7 / 8).max(self.last_traffic.saturating_duration_since(start));
        self.is_single_use &= self.replies == 1;
        check(request, &reply).map(|()| reply)
    }

    /// Nobody answers it, but a converter might.
    async fn broadcast(&mut self, settings: &DeviceSettings, request: &[u8]) -> Result<(), RequestError> {
        let frame =
            if self.is_rtu() { rtu::frame(rtu::BROADCAST, request) } else { self.mbap_frame(settings, request) };
        self.send(&frame, settings).await?;
        self.silences -= 1;
        let end = Instant::now() + self.transmission_time(frame.len()) + BROADCAST_PAUSE;
        while Instant::now() < end {
            timeout_at(end, self.receive()).await.unwrap_or(Ok(()))?;
        }
        while let Some(frame) = mbap::parse(&self.buffer).ok().flatten().filter(|_| !self.is_rtu()) {
            let (verdict, len) = (
                check(request, frame.pdu).err().filter(|_| frame.header.transaction == self.transaction),
                frame.wire_len(),
            );
            self.buffer.drain(..len);
            // To a converter, the silence may look like a unit that does not answer.
            verdict.filter(|error| *error != RequestError::Exception(0x0B)).map_or(Ok(()), Err)?;
        }
        Ok(())
    }

    fn mbap_frame(&mut self, settings: &DeviceSettings, request: &[u8]) -> Vec<u8> {
        self.transaction = self.transaction.wrapping_add(1);
        let mut frame = Vec::with_capacity(mbap::HEADER_BYTES + request.len());
        mbap::begin(mbap::Header { transaction: self.transaction, unit: settings.unit }, &mut frame);
        frame.extend(request);
        mbap::finish(0, &mut frame);
        frame
    }

    fn unanswered(&mut self, settings: &DeviceSettings) -> &mut Unanswered {
        self.unanswered.entry(settings.unit).or_default()
    }

    async fn exchange_rtu(
        &mut self,
        settings: &DeviceSettings,
        request: &[u8],
        may_repeat: bool,
    ) -> Result<Vec<u8>, RequestError> {
        loop {
            let (reply, verdict) = self.ask_rtu(settings, request).await?;
            if let Some(silence) = self.unanswered(settings).settling_time(settings.timeout.to_duration()) {
                // A connection that has closed carries no late reply either.
                _ = self.drain(silence).await;
                self.unanswered(settings).settled();
            }
            match verdict {
                Reply::Certain => return Ok(reply),
                _ if !may_repeat => {
                    return Err(RequestError::BadReply("the reply may be a late one to an earlier write".into()));
                }
                _ => {}
            }
            self.prepare(settings).await?;
        }
    }

    /// Returns when the reply is due.
    async fn send(&mut self, frame: &[u8], settings: &DeviceSettings) -> Result<Instant, RequestError> {
        let stream = self.stream.as_mut().ok_or(RequestError::Broken("it is closed".into()))?;
        match timeout(settings.timeout.to_duration(), stream.send(frame)).await {
            Ok(Ok(())) => {}
            Ok(Err(error)) => return Err(self.broken(error)),
            Err(_) => return Err(self.broken("the other end takes no more")),
        }
        (self.last_traffic, self.silences) = (Instant::now(), self.silences + 1);
        Ok(self.last_traffic + settings.timeout.to_duration())
    }

    async fn exchange_tcp(&mut self, settings: &DeviceSettings, request: &[u8]) -> Result<Vec<u8>, RequestError> {
        let (quirks, sent) = (&settings.workarounds, self.mbap_frame(settings, request));
        if quirks.ignore_transaction_id || quirks.padded_reply || quirks.exception_length {
            self.buffer.clear();
        }
        let deadline = self.send(&sent, settings).await?;
        let mut stray = None;
        loop {
            let is_awaited = loose_replies::mend_mbap(&mut self.buffer, &sent, settings) == Progress::NeedMore;
            match if is_awaited { Ok(None) } else { mbap::parse(&self.buffer) } {
                Ok(Some(frame)) => {
                    let (header, mut reply) = (frame.header, frame.pdu.to_vec());
                    self.buffer.drain(..frame.wire_len());
                    if header.transaction != self.transaction && !quirks.ignore_transaction_id {
                        let why =
                            format!("a reply had the transaction id {}, not {}", header.transaction, self.transaction);
                        self.rejected.extend(stray.replace(why.clone()).is_none().then_some(why));
                    } else if header.unit != settings.unit && !quirks.ignore_unit_id {
                        return Err(wrong_unit(header.unit, settings.unit));
                    } else {
                        if quirks.padded_reply {
                            loose_replies::unpad(&mut reply, request);
                            self.buffer.clear();
                        }
                        return Ok(reply);
                    }
                }
                Ok(None) if Instant::now() < deadline => {
                    timeout_at(deadline, self.receive()).await.unwrap_or(Ok(()))?
                }
                Ok(None) => break,
                Err(error) => {
                    self.close();
                    return Err(RequestError::BadReply(format!(
                        "the reply is not Modbus TCP: {error}; if the device pads its replies, see `padded_reply`"
                    )));
                }
            }
        }
        // With half a frame in hand, or no ids to go by, only a new socket is sure to have nothing old in it.
        let is_torn = !self.buffer.is_empty();
        let is_exception = self.buffer.get(mbap::HEADER_BYTES).is_some_and(|function| function & 0x80 != 0);
        if is_torn || quirks.ignore_transaction_id {
            self.close();
        }
        Err(match stray {
            _ if is_exception => RequestError::BadReply(WRONG_EXCEPTION.into()),
            _ if is_torn => RequestError::BadReply("the reply stopped short".into()),
            Some(why) => {
                RequestError::BadReply(format!("{why}; if the device always does that, see `ignore_transaction_id`"))
            }
            None => RequestError::Timeout(settings.timeout),
        })
    }

    async fn ask_rtu(&mut self, settings: &DeviceSettings, request: &[u8]) -> Result<(Vec<u8>, Reply), RequestError> {
        let (frame, start) = (rtu::frame(settings.unit, request), Instant::now());
        self.unanswered(settings).sent(request);
        let deadline =
            self.send(&frame, settings).await? + self.transmission_time(frame.len() + 3 + pdu::reply_len(request));
        let mut awaits_echo = self.has_echoed || settings.workarounds.echo;
        while Instant::now() < deadline {
            timeout_at(deadline, self.receive()).await.unwrap_or(Ok(()))?;
            // A reply to a register read is never its own request, so this tells of an echo that nobody configured.
            let could_be_reply = pdu::is_write(request[0]) || pdu::reply_len(request) == request.len();
            if let Some(start) = memchr::memmem::find(&self.buffer, &frame).filter(|_| awaits_echo || !could_be_reply) {
                self.buffer.drain(..start + frame.len());
                (self.has_echoed, awaits_echo) = (true, false);
            }
            while !awaits_echo && let Some(reply) = self.take_reply(settings, request) {
                match self.unanswered(settings).heard(&reply, start.elapsed()) {
                    Reply::Late => {}
                    verdict => return Ok((reply, verdict)),
                }
            }
        }
        self.not_before = Instant::now() + self.unanswered(settings).timed_out(settings.timeout.to_duration());
        Err(match rtu::parse(&self.buffer, Direction::Reply) {
            _ if self.buffer.is_empty() && !self.stream.as_mut().is_some_and(Stream::drop_unfinished) => {
                RequestError::Timeout(settings.timeout)
            }
            _ if awaits_echo => {
                RequestError::BadReply("the request was not echoed, though `echo` says that it would be".into())
            }
            Framing::Whole(_) if self.buffer[0] != settings.unit => wrong_unit(self.buffer[0], settings.unit),
            _ => RequestError::BadReply("the reply is garbled: check the baud rate, the parity and the wiring".into()),
        })
    }

    /// Skips stray bytes one by one, and other units' frames whole.
    fn take_reply(&mut self, settings: &DeviceSettings, request: &[u8]) -> Option<Vec<u8>> {
        let mut rest = self.buffer.as_slice();
        while let [unit, code, ..] = *rest {
            let is_ours = (unit == settings.unit || settings.workarounds.ignore_unit_id) && code & 0x7F == request[0];
            let is_padded = is_ours && settings.workarounds.padded_reply;
            let padded = is_padded.then(|| loose_replies::padded_rtu_len(rest, request)).flatten();
            rest = match padded.map_or_else(|| rtu::parse(rest, Direction::Reply), Framing::Whole) {
                Framing::Whole(len) if is_ours => {
                    let (mut reply, end) = (rtu::pdu(&rest[..len]).to_vec(), self.buffer.len() - rest.len() + len);
                    self.buffer.drain(..end);
                    if is_padded {
                        loose_replies::unpad(&mut reply, request);
                    }
                    return Some(reply);
                }
                Framing::Whole(len) => &rest[len..],
                _ => &rest[1..],
            };
        }
        None
    }
}

fn wrong_unit(actual: u8, wanted: u8) -> RequestError {
    RequestError::BadReply(format!(
        "the reply came from unit {actual}, not {wanted}; if the device always does that, see `ignore_unit_id`"
    ))
}
