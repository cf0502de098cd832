//! Picks one unit's requests out of all that is heard on a serial line: other units' frames, noise, and its own replies.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use crate::protocol::modbus::rtu::{self, Direction, Framing};

/// Replies whose echoes may be outstanding.
const MOST_SENT: usize = 8;
/// After this many frames have been taken for echoes with nothing to prove it, the line is put to the test.
const MOST_GUESSES: u32 = 3;
/// Or after this many that were answered, but may have been echoes. It grows with each test that hears none.
const MOST_REPEATS: u32 = 5;
/// How much later than is usual an echo may come. A USB adapter can be set to hold bytes back for 255 ms.
pub const LATE_ECHO: Duration = Duration::from_millis(200);

/// How long nothing has been heard.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Silence {
    None,
    /// As between two frames, though a USB adapter leaves such gaps inside one too.
    Short,
    Long,
}

#[derive(Clone, Copy, PartialEq)]
enum Echo {
    Configured,
    Heard,
    Unknown,
    Absent,
}

struct Sent {
    frame: Vec<u8>,
    /// If it is the same as its request, and so as a master's repeating that: when its echo would have come.
    ambiguous_until: Option<Instant>,
}

pub struct Line {
    unit: u8,
    bytes: Vec<u8>,
    /// The other unit, and the function, whose reply should come next.
    awaited: Option<[u8; 2]>,
    echo: Echo,
    sent: VecDeque<Sent>,
    /// How many of `bytes` came before the first of `sent` went out.
    earlier: usize,
    guesses: u32,
    repeats: u32,
    most_repeats: u32,
    /// Bytes have been thrown away since the first of `sent` went out, and may have been its echo.
    has_lost_bytes: bool,
}

impl Line {
    pub fn new(unit: u8, echoes: bool) -> Self {
        let echo = if echoes { Echo::Configured } else { Echo::Unknown };
        Self {
            unit,
            bytes: Vec::new(),
            awaited: None,
            echo,
            sent: VecDeque::new(),
            earlier: 0,
            guesses: 0,
            repeats: 0,
            most_repeats: MOST_REPEATS,
            has_lost_bytes: false,
        }
    }

    pub fn hear(&mut self, bytes: &[u8]) {
        self.bytes.extend(bytes);
    }

    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    pub fn abandon(&mut self) {
        self.discard(self.bytes.len());
    }

    pub fn sent(&mut self, request: &[u8], frame: Vec<u8>, echo_due: Instant) {
        if self.sent.is_empty() {
            (self.earlier, self.has_lost_bytes) = (self.bytes.len(), false);
        } else if self.sent.len() == MOST_SENT {
            self.sent.pop_front();
        }
        self.sent.push_back(Sent { ambiguous_until: (frame == request).then_some(echo_due), frame });
    }

    /// A master that only ever repeats one write, and at once, looks just like an echo.
    pub fn needs_echo_test(&self) -> bool {
        (self.echo == Echo::Unknown && self.guesses >= MOST_GUESSES) || self.repeats >= self.most_repeats
    }

    pub fn may_echo_late(&self) -> bool {
        self.repeats > 0
    }

    pub fn tested(&mut self, echoes: bool) {
        (self.echo, self.guesses, self.repeats) = (if echoes { Echo::Heard } else { Echo::Absent }, 0, 0);
        self.most_repeats = if echoes { MOST_REPEATS } else { self.most_repeats.saturating_mul(100) };
    }

    fn discard(&mut self, len: usize) {
        self.has_lost_bytes |= len > self.earlier;
        self.take(len);
    }

    fn take(&mut self, len: usize) -> Vec<u8> {
        self.earlier = self.earlier.saturating_sub(len);
        self.bytes.drain(..len).collect()
    }

    /// Takes a whole frame that is no echo, which shows that any that were due have not come.
    fn take_frame(&mut self, len: usize) -> Vec<u8> {
        self.awaited = None;
        if self.earlier == 0 && !std::mem::take(&mut self.sent).is_empty() {
            self.repeats = 0;
            self.echo = match self.echo {
                Echo::Configured => Echo::Configured,
                echo if self.has_lost_bytes => echo,
                // One may have been garbled.
                Echo::Heard => Echo::Unknown,
                Echo::Unknown | Echo::Absent => Echo::Absent,
            };
        }
        self.take(len)
    }

    /// Says whether the bytes began with an echo, which has been taken; `None` if they may yet turn out to.
    fn skip_echo(&mut self, silence: Silence, now: Instant) -> Option<bool> {
        let Some(sent) = self.sent.front().filter(|_| self.earlier == 0) else { return Some(false) };
        if !self.bytes.starts_with(&sent.frame) {
            return (silence == Silence::Long || !sent.frame.starts_with(&self.bytes)).then_some(false);
        }
        let Sent { frame, ambiguous_until } = self.sent.pop_front()?;
        match (self.echo, ambiguous_until) {
            (Echo::Configured | Echo::Heard, _) => {}
            (_, None) => self.echo = Echo::Heard,
            (Echo::Unknown, Some(until)) if now < until => self.guesses = self.guesses.saturating_add(1),
            (_, Some(until)) => {
                self.repeats = if now < until + LATE_ECHO { self.repeats.saturating_add(1) } else { 0 };
                return Some(false);
            }
        }
        self.take(frame.len());
        Some(true)
    }

    fn is_ours(&self, frame: &[u8]) -> bool {
        [self.unit, rtu::BROADCAST].contains(&frame[0])
    }

    /// Takes the next request, with all that stands before it. Other units' frames are skipped whole, so that nothing
    /// inside one is mistaken for a request.
    pub fn next_request(&mut self, silence: Silence, now: Instant) -> Option<Vec<u8>> {
        while !self.bytes.is_empty() {
            if self.skip_echo(silence, now)? {
                continue;
            }
            let bytes = &self.bytes;
            let [request, reply] = [Direction::Request, Direction::Reply].map(|direction| rtu::parse(bytes, direction));
            let head = [bytes[0], bytes.get(1).map_or(0, |function| function & 0x7F)];
            let is_awaited = self.awaited == Some(head);
            // A frame and a zero after it also make a valid frame, so one byte more is not yet enough to choose.
            let is_decided =
                |other: Framing, len| other != Framing::NeedMore || bytes.len() > len + 1 || silence > Silence::None;
            let (len, awaited) = match (request, reply) {
                (Framing::Whole(len), _) if self.is_ours(bytes) => return Some(self.take_frame(len)),
                (_, Framing::Whole(len)) if is_awaited => (len, None),
                (Framing::Whole(len), _) if !is_awaited || is_decided(reply, len) => (len, Some(head)),
                (_, Framing::Whole(len)) if !self.is_ours(bytes) && is_decided(request, len) => (len, None),
                (_, Framing::Whole(len)) if request == Framing::Invalid || silence == Silence::Long => (len, None),
                // A function that we do not know has no length, so it ends where the line falls silent.
                _ if silence == Silence::Long
                    && bytes[0] == self.unit
                    && rtu::has_valid_crc(bytes)
                    && bytes[1] < 0x80 =>
                {
                    return Some(self.take_frame(bytes.len()));
                }
                (Framing::Invalid, Framing::Invalid) if bytes[0] != self.unit || bytes.len() > rtu::MAX_FRAME_BYTES => {
                    self.discard(1);
                    continue;
                }
                _ if silence == Silence::Long || (silence == Silence::Short && !is_awaited) => {
                    let is_request =
                        |start: &usize| self.is_ours(&bytes[*start..]) && rtu::has_valid_crc(&bytes[*start..]);
                    self.discard((1..bytes.len()).find(is_request)?);
                    continue;
                }
                _ => return None,
            };
            self.take_frame(len);
            self.awaited = awaited;
        }
        None
    }
}

#[cfg(test)]
mod tests;
