//! One socket or serial line, and one request at a time over it. No reply is ever given to the wrong request.

use std::collections::HashMap;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until, timeout, timeout_at};

use super::error::RequestError;
use crate::config::{DeviceSettings, ModbusLink};
use crate::io::serial_port;
use crate::protocol::modbus::rtu::{self, Direction, Framing};
use crate::protocol::modbus::{mbap, pdu};

/// More than this with no reply in it is noise.
const MAX_BUFFERED: usize = 4 * rtu::MAX_FRAME_BYTES;

trait Stream: AsyncRead + AsyncWrite + Send + Sync + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Sync + Unpin> Stream for T {}

pub struct Connection {
    link: ModbusLink,
    stream: Option<Box<dyn Stream>>,
    /// Goes up with each connect.
    pub generation: u64,
    /// The longest that any device on the link asks for.
    pub connect_delay: Duration,
    buffer: Vec<u8>,
    transaction: u16,
    last_traffic: Instant,
    not_before: Instant,
    /// Requests in a row that no byte followed.
    silences: u32,
    /// RTU has no transaction ids, so these are remembered: by unit, the request that it has not
    /// answered, or `None` if there are different ones.
    unanswered: HashMap<u8, Option<Vec<u8>>>,
    has_echoed: bool,
    /// Why frames were rejected, for the caller to count.
    pub rejected: Vec<String>,
}

impl Connection {
    pub fn new(link: ModbusLink) -> Self {
        let now = Instant::now();
        Self {
            has_echoed: matches!(&link, ModbusLink::Serial(line) if line.echo),
            link,
            stream: None,
            generation: 0,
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

    fn is_rtu(&self) -> bool {
        !matches!(self.link, ModbusLink::Tcp { rtu: false, .. })
    }

    pub fn close(&mut self) {
        (self.stream, self.silences) = (None, 0);
        self.buffer.clear();
    }

    /// For when no unit answers any more: the other end may be gone without having closed.
    pub fn replace_if_silent(&mut self) {
        if self.silences >= 2 {
            self.close();
        }
    }

    fn broken(&mut self, why: impl ToString) -> RequestError {
        self.close();
        RequestError::Broken(why.to_string())
    }

    async fn connect(&mut self, patience: Duration) -> Result<Box<dyn Stream>, String> {
        let cannot = |why: &dyn std::fmt::Display| format!("cannot connect to {}: {why}", self.link.address());
        match &self.link {
            ModbusLink::Serial(line) => Ok(Box::new(serial_port::open(line)?)),
            ModbusLink::Tcp { host, port, .. } => {
                let stream = timeout(patience, TcpStream::connect((host.as_str(), *port)))
                    .await
                    .map_err(|_| cannot(&"no answer"))?;
                Ok(Box::new(
                    stream
                        .and_then(|stream| stream.set_nodelay(true).map(|()| stream))
                        .map_err(|error| cannot(&error))?,
                ))
            }
        }
    }

    /// Waits for bytes. Safe to cancel.
    async fn receive(&mut self) -> Result<(), RequestError> {
        let Some(stream) = &mut self.stream else { return std::future::pending().await };
        let mut piece = [0; 512];
        match stream.read(&mut piece).await {
            Ok(0) => Err(self.broken("the other end closed it")),
            Ok(count) => {
                self.buffer.drain(..self.buffer.len().saturating_sub(MAX_BUFFERED));
                self.buffer.extend(&piece[..count]);
                (self.last_traffic, self.silences) = (Instant::now(), 0);
                Ok(())
            }
            Err(error) => Err(self.broken(error)),
        }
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
        self.buffer.clear();
        Ok(())
    }

    /// Connects, and waits until a request may be sent.
    pub async fn prepare(&mut self, settings: &DeviceSettings) -> Result<(), RequestError> {
        if self.stream.is_none() {
            self.stream = Some(self.connect(settings.timeout.to_duration()).await.map_err(RequestError::Connect)?);
            self.generation += 1;
            self.not_before = self.not_before.max(Instant::now() + self.connect_delay);
        }
        let earliest = self.not_before.max(self.last_traffic + settings.workarounds.request_delay.to_duration());
        if earliest > Instant::now() {
            sleep_until(earliest).await;
        }
        match &self.link {
            ModbusLink::Serial(line) => self.drain(serial_port::frame_gap(line)).await,
            ModbusLink::Tcp { rtu: true, .. } => self.drain(Duration::ZERO).await,
            ModbusLink::Tcp { .. } => Ok(()),
        }
    }

    /// Sends `request` and returns its reply, which has the right function and length. Call [`Connection::prepare`] first.
    pub async fn exchange(&mut self, settings: &DeviceSettings, request: &[u8]) -> Result<Vec<u8>, RequestError> {
        if !self.is_rtu() {
            return check(request, self.exchange_tcp(settings, request).await?);
        }
        let earlier = self.unanswered.get(&settings.unit).cloned();
        let mut reply = self.exchange_rtu(settings, request).await?;
        if let Some(earlier) = earlier {
            // That may have been the late reply, with the true one still to come.
            self.drain(settings.timeout.to_duration() * 2).await?;
            if earlier.as_deref() != Some(request) && !pdu::is_write(request[0]) {
                reply = self.exchange_rtu(settings, request).await?;
            }
        }
        check(request, reply)
    }

    /// Returns when the reply is due.
    async fn send(&mut self, frame: &[u8], settings: &DeviceSettings) -> Result<Instant, RequestError> {
        let stream = self.stream.as_mut().ok_or(RequestError::Broken("it is closed".into()))?;
        match timeout(settings.timeout.to_duration(), stream.write_all(frame)).await {
            Ok(Ok(())) => {}
            Ok(Err(error)) => return Err(self.broken(error)),
            Err(_) => return Err(self.broken("the other end takes no more")),
        }
        (self.last_traffic, self.silences) = (Instant::now(), self.silences + 1);
        Ok(self.last_traffic + settings.timeout.to_duration())
    }

    async fn exchange_tcp(&mut self, settings: &DeviceSettings, request: &[u8]) -> Result<Vec<u8>, RequestError> {
        self.transaction = self.transaction.wrapping_add(1);
        let (quirks, mut frame) = (&settings.workarounds, Vec::with_capacity(mbap::HEADER_BYTES + request.len()));
        mbap::begin(mbap::Header { transaction: self.transaction, unit: settings.unit }, &mut frame);
        frame.extend(request);
        mbap::finish(0, &mut frame);
        if quirks.ignore_transaction_id {
            self.buffer.clear();
        }
        let deadline = self.send(&frame, settings).await?;
        let mut stray = None;
        loop {
            match mbap::parse(&self.buffer) {
                Ok(Some(frame)) => {
                    let (header, reply) = (frame.header, frame.pdu.to_vec());
                    self.buffer.drain(..frame.wire_len());
                    if header.transaction != self.transaction && !quirks.ignore_transaction_id {
                        let why =
                            format!("a reply had the transaction id {}, not {}", header.transaction, self.transaction);
                        self.rejected.extend(stray.replace(why.clone()).is_none().then_some(why));
                    } else if header.unit != settings.unit && !quirks.ignore_unit_id {
                        return Err(wrong_unit(header.unit, settings.unit));
                    } else {
                        return Ok(reply);
                    }
                }
                Ok(None) if Instant::now() < deadline => {
                    timeout_at(deadline, self.receive()).await.unwrap_or(Ok(()))?
                }
                Ok(None) => break,
                Err(error) => {
                    self.close();
                    return Err(RequestError::BadReply(format!("the reply is not Modbus TCP: {error}")));
                }
            }
        }
        // With half a frame in hand, or no ids to go by, only a new socket is sure to have nothing old in it.
        let is_torn = !self.buffer.is_empty();
        if is_torn || quirks.ignore_transaction_id {
            self.close();
        }
        Err(match stray {
            _ if is_torn => RequestError::BadReply("the reply stopped short".into()),
            Some(why) => {
                RequestError::BadReply(format!("{why}; if the device always does that, see `ignore_transaction_id`"))
            }
            None => RequestError::Timeout(settings.timeout),
        })
    }

    async fn exchange_rtu(&mut self, settings: &DeviceSettings, request: &[u8]) -> Result<Vec<u8>, RequestError> {
        let frame = rtu::frame(settings.unit, request);
        let same = |earlier: &mut Option<Vec<u8>>| _ = earlier.take_if(|earlier| earlier != request);
        self.unanswered.entry(settings.unit).and_modify(same).or_insert_with(|| Some(request.to_vec()));
        let mut deadline = self.send(&frame, settings).await?;
        if let ModbusLink::Serial(line) = &self.link {
            deadline += serial_port::transmission_time(line, frame.len() + 3 + pdu::reply_len(request));
        }
        let mut awaits_echo = self.has_echoed || settings.workarounds.echo;
        while Instant::now() < deadline {
            timeout_at(deadline, self.receive()).await.unwrap_or(Ok(()))?;
            // A reply to a register read is never its own request, so this tells of an echo that nobody configured.
            let could_be_reply = pdu::is_write(request[0]) || pdu::reply_len(request) == request.len();
            if let Some(start) = memchr::memmem::find(&self.buffer, &frame).filter(|_| awaits_echo || !could_be_reply) {
                self.buffer.drain(..start + frame.len());
                (self.has_echoed, awaits_echo) = (true, false);
            }
            if let Some(reply) = self.find_reply(settings, request[0]).filter(|_| !awaits_echo) {
                self.unanswered.remove(&settings.unit);
                return Ok(reply);
            }
        }
        self.not_before = Instant::now() + settings.timeout.to_duration();
        Err(match rtu::parse(&self.buffer, Direction::Reply) {
            _ if self.buffer.is_empty() => RequestError::Timeout(settings.timeout),
            _ if awaits_echo => {
                RequestError::BadReply("the request was not echoed, though `echo` says that it would be".into())
            }
            Framing::Whole(_) if self.buffer[0] != settings.unit => wrong_unit(self.buffer[0], settings.unit),
            _ => RequestError::BadReply("the reply is garbled: check the baud rate, the parity and the wiring".into()),
        })
    }

    /// Skips stray bytes one by one, and other units' frames whole.
    fn find_reply(&self, settings: &DeviceSettings, function: u8) -> Option<Vec<u8>> {
        let mut rest = self.buffer.as_slice();
        while let [unit, code, ..] = *rest {
            let is_ours = (unit == settings.unit || settings.workarounds.ignore_unit_id) && code & 0x7F == function;
            rest = match rtu::parse(rest, Direction::Reply) {
                Framing::Whole(len) if is_ours => return Some(rtu::pdu(&rest[..len]).to_vec()),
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

fn check(request: &[u8], reply: Vec<u8>) -> Result<Vec<u8>, RequestError> {
    let wanted = pdu::reply_len(request);
    let why = match reply[..] {
        [function, code] if function == request[0] | 0x80 => return Err(RequestError::Exception(code)),
        [function, ..] if function != request[0] => format!("the reply is to function {function}, not {}", request[0]),
        _ if reply.len() != wanted => format!("the reply has {} bytes, not {wanted}", reply.len()),
        _ if pdu::is_write(request[0]) && reply != request[..wanted] => {
            "the reply does not repeat what was written".to_owned()
        }
        _ if !pdu::is_write(request[0]) && usize::from(reply[1]) != wanted - 2 => {
            "the reply has a wrong byte count".to_owned()
        }
        _ => return Ok(reply),
    };
    Err(RequestError::BadReply(why))
}
