//! The TCP client blocks.

use super::commands;
use crate::engine::ports::{Endpoint, Refusal, Status};
use crate::engine::{Clock, Cpu};
use crate::library::Builtin;
use crate::library::block::Behaviour;
use crate::library::blocks::cycle::LastRun;
use crate::library::blocks::edges::rises;
use crate::library::pin::{Pins, Text};
use crate::value::text;

const BAD_ARGUMENT: u8 = 1;
const UNKNOWN_HOST: u8 = 2;
const UNREACHABLE: u8 = 3;
const ENDED: u8 = 4;
const NO_SOCKET: u8 = 5;
const QUEUE_FULL: u8 = 6;
const NONE_FREE: u8 = 7;
const TOO_LONG: u8 = 8;

pub fn members() -> Vec<Builtin> {
    vec![
        Connect::declare("TCP_CONNECT"),
        Send::declare("TCP_SEND"),
        Receive::declare("TCP_RECEIVE"),
        Close::declare("TCP_CLOSE"),
    ]
}

/// DONE, ERROR and ERROR_ID.
fn verdict(result: Result<(), u8>) -> (bool, bool, u8) {
    (result.is_ok(), result.is_err(), result.err().unwrap_or(0))
}

const QUIET: (bool, bool, u8) = (false, false, 0);

block! {
    /// Connects to a TCP server.
    ///
    /// It gives up after 5 s, and notices a peer that has gone silent within about 30 s. DONE and ERROR, here and in the other TCP blocks, last while the trigger is TRUE, and for at least one call.
    ///
    /// ERROR_ID: 1 a bad argument; 2 an unknown host; 3 refused or unreachable; 4 the connection has ended; 5 no such socket; 6 the send queue is full; 7 no socket is free; 8 a line was too long.
    Connect {
        inputs {
            /// Rising connects, after closing this block's last connection
            CONNECT: bool,
            /// An address or a host name
            IP_ADDRESS: Text,
            /// From 1 to 65535
            PORT: i32,
        }
        outputs {
            /// -1 without a connection. An ended one keeps its id until what it received has been read
            SOCKET_ID: i16 = -1,
            /// The connection is up
            CONNECTED: bool,
            /// It is connecting
            BUSY: bool,
            /// It has connected
            DONE: bool,
            /// It could not connect, or the connection has ended
            ERROR: bool,
            /// Why
            ERROR_ID: u8,
        }
        state {
            was_on: bool,
            id: u16,
            /// No restart keeps this, so none revives `id`.
            opened: LastRun,
        }
    }
}

impl Connect {
    fn open(&self, cpu: &mut Cpu) -> Result<u16, u8> {
        let host = std::str::from_utf8(cpu.memory.text(self.IP_ADDRESS.0)).ok().filter(|host| !host.is_empty());
        let (host, port) = host.zip(u16::try_from(self.PORT).ok().filter(|port| *port > 0)).ok_or(BAD_ARGUMENT)?;
        cpu.ports.open_socket(Endpoint::Tcp(host, port), cpu.block).map_err(|refusal| match refusal {
            Refusal::NoneFree => NONE_FREE,
            Refusal::ByTheSystem => UNREACHABLE,
        })
    }
}

impl Behaviour for Connect {
    const NEEDED: &[Pins] = &[pins![CONNECT], pins![IP_ADDRESS], pins![PORT]];
    const ACTS: bool = true;

    fn step(&mut self, cpu: &mut Cpu) {
        // A connection that a hot start has opened again is not opened a third time.
        let is_open = cpu
            .ports
            .socket(self.id, false)
            .is_some_and(|pipe| matches!(pipe.lock().status, Status::Opening | Status::Open));
        let starts =
            if is_open { rises(self.CONNECT, &mut self.was_on) } else { commands(cpu, self.CONNECT, &mut self.was_on) };
        if self.opened == LastRun::NEVER {
            self.id = 0;
        }
        if starts || !self.CONNECT {
            (self.DONE, self.ERROR, self.ERROR_ID) = QUIET;
        }
        if starts {
            cpu.ports.close_socket(self.id, false);
            let opened = self.open(cpu);
            self.opened.lap(&cpu.clock);
            (self.id, self.BUSY, self.CONNECTED, self.SOCKET_ID) = (opened.unwrap_or(0), opened.is_ok(), false, -1);
            (_, self.ERROR, self.ERROR_ID) = verdict(opened.map(drop));
            return;
        }
        let socket = cpu
            .ports
            .socket(self.id, false)
            .map(|pipe| pipe.lock())
            .map(|queues| (queues.status, !queues.received.is_empty()));
        let (status, has_unread) = socket.unwrap_or((Status::Ended, false));
        let news = match status {
            Status::Opening => None,
            Status::Open => self.BUSY.then_some(Ok(())),
            Status::UnknownHost => Some(Err(UNKNOWN_HOST)),
            Status::Unreachable => Some(Err(UNREACHABLE)),
            Status::Ended => (self.BUSY || self.CONNECTED).then_some(Err(ENDED)),
        };
        (self.DONE, self.ERROR, self.ERROR_ID) = news.map_or((self.DONE, self.ERROR, self.ERROR_ID), verdict);
        (self.BUSY, self.CONNECTED) = (status == Status::Opening, status == Status::Open);
        // A hot start connects again under the same id, which the other blocks go on waiting on.
        let is_resuming = self.BUSY && self.SOCKET_ID == self.id as i16;
        self.SOCKET_ID = if self.CONNECTED || has_unread || is_resuming { self.id as i16 } else { -1 };
        if !(self.BUSY || self.CONNECTED || has_unread) {
            cpu.ports.close_socket(std::mem::take(&mut self.id), false);
        }
    }

    fn resume(&mut self, were_bad: Pins, _: &Clock) {
        self.was_on |= were_bad.meets(pins![CONNECT]);
    }
}

block! {
    /// Sends text over a connection.
    ///
    /// A message is queued whole, or not at all. DONE says that it is queued, not that the peer has it.
    Send {
        inputs {
            /// Rising sends
            SEND: bool,
            /// From TCP_CONNECT
            SOCKET_ID: i16 = -1,
            /// Any bytes
            MSG: Text,
        }
        outputs {
            /// The length of the last message, or 0 if it was refused
            BYTES_SENT: i16,
            /// Bytes are still waiting for the peer
            BUSY: bool,
            /// The message is queued
            DONE: bool,
            /// The message is refused
            ERROR: bool,
            /// Why: see TCP_CONNECT
            ERROR_ID: u8,
        }
        state {
            was_on: bool,
        }
    }
}

impl Behaviour for Send {
    const NEEDED: &[Pins] = &[pins![SEND], pins![SOCKET_ID]];
    const ACTS: bool = true;

    fn step(&mut self, cpu: &mut Cpu) {
        let is_asked = commands(cpu, self.SEND, &mut self.was_on);
        let mut queues = cpu.ports.socket(self.SOCKET_ID as u16, false).map(|pipe| pipe.lock());
        self.BUSY = queues.as_ref().is_some_and(|queues| queues.status == Status::Open && !queues.to_send.is_empty());
        if is_asked {
            let message = cpu.memory.text(self.MSG.0);
            let result = match &mut queues {
                Some(queues) if matches!(queues.status, Status::Opening | Status::Open) => {
                    queues.send(message).then_some(()).ok_or(QUEUE_FULL)
                }
                Some(_) => Err(ENDED),
                None => Err(NO_SOCKET),
            };
            if result == Err(QUEUE_FULL) {
                cpu.ports.world.count_overflow("tcp");
            }
            self.BYTES_SENT = result.map_or(0, |()| message.len() as i16);
            (self.DONE, self.ERROR, self.ERROR_ID) = verdict(result);
        } else if !self.SEND {
            (self.DONE, self.ERROR, self.ERROR_ID) = QUIET;
        }
    }

    fn resume(&mut self, were_bad: Pins, _: &Clock) {
        self.was_on |= were_bad.meets(pins![SEND]);
    }
}

block! {
    /// Receives text from a connection.
    ///
    /// After a rising RECEIVE it is BUSY, and MSG is empty, until there is something. What does not fit MSG waits for the next time.
    Receive {
        inputs {
            /// Rising asks for a message
            RECEIVE: bool,
            /// From TCP_CONNECT
            SOCKET_ID: i16 = -1,
            /// From 0 to 255: waits for a whole line that ends in this byte, which is left out. A line that does not fit is dropped, with ERROR_ID 8
            EOTCHR: i16 = -1,
        }
        outputs {
            /// The length of MSG
            BYTES_RECEIVED: i16,
            /// The message
            MSG: Text,
            /// More bytes are waiting
            MORE: bool,
            /// It is waiting
            BUSY: bool,
            /// MSG is new
            DONE: bool,
            /// Nothing will come
            ERROR: bool,
            /// Why: see TCP_CONNECT
            ERROR_ID: u8,
        }
        state {
            was_on: bool,
            /// The socket, while the rest of a line that is too long has yet to be dropped.
            skipping: i16,
        }
    }
}

impl Receive {
    fn take(&mut self, cpu: &mut Cpu) -> Option<Result<(), u8>> {
        const ROOM: usize = text::DEFAULT_CAPACITY as usize;
        let Some(mut queues) = cpu.ports.socket(self.SOCKET_ID as u16, false).map(|pipe| pipe.lock()) else {
            return Some(Err(NO_SOCKET));
        };
        let (is_open, waiting) = (matches!(queues.status, Status::Opening | Status::Open), queues.received.len());
        let (len, taken) =
            match u8::try_from(self.EOTCHR).map(|end| memchr::memchr(end, queues.received.make_contiguous())) {
                Err(_) if waiting > 0 => (waiting.min(ROOM), waiting.min(ROOM)),
                Ok(Some(len)) => (len, len + 1),
                Ok(None) if waiting > ROOM || !is_open => {
                    queues.consume(waiting);
                    self.skipping = self.SOCKET_ID;
                    return (!is_open).then_some(Err(ENDED));
                }
                _ => return (!is_open).then_some(Err(ENDED)),
            };
        let fits = std::mem::take(&mut self.skipping) != self.SOCKET_ID && len <= ROOM;
        if fits {
            cpu.memory.set_text(self.MSG.0, &queues.received.make_contiguous()[..len]);
            self.BYTES_RECEIVED = len as i16;
        } else {
            cpu.ports.world.count_overflow("tcp");
        }
        queues.consume(taken);
        Some(fits.then_some(()).ok_or(TOO_LONG))
    }
}

impl Behaviour for Receive {
    const NEEDED: &[Pins] = &[pins![RECEIVE], pins![SOCKET_ID]];
    const ACTS: bool = true;

    fn step(&mut self, cpu: &mut Cpu) {
        if rises(self.RECEIVE, &mut self.was_on) {
            (self.BUSY, self.BYTES_RECEIVED) = (true, 0);
            cpu.memory.set_text(self.MSG.0, b"");
        }
        if self.BUSY || !self.RECEIVE {
            (self.DONE, self.ERROR, self.ERROR_ID) = QUIET;
        }
        if let Some(result) = self.BUSY.then(|| self.take(cpu)).flatten() {
            (self.BUSY, (self.DONE, self.ERROR, self.ERROR_ID)) = (false, verdict(result));
        }
        self.MORE = cpu.ports.socket(self.SOCKET_ID as u16, false).is_some_and(|pipe| !pipe.lock().received.is_empty());
    }

    fn resume(&mut self, were_bad: Pins, _: &Clock) {
        self.was_on |= were_bad.meets(pins![RECEIVE]);
    }
}

block! {
    /// Closes a connection. What is queued is still sent, for up to 2 s.
    Close {
        inputs {
            /// Rising closes
            CLOSE: bool,
            /// From TCP_CONNECT
            SOCKET_ID: i16 = -1,
        }
        outputs {
            /// 0 if the last close worked, and -1 if there was no such socket
            SUCCESS: i16,
            /// Always FALSE: closing takes one call
            BUSY: bool,
            /// It is closed
            DONE: bool,
            /// There was no such socket
            ERROR: bool,
            /// Why: see TCP_CONNECT
            ERROR_ID: u8,
        }
        state {
            was_on: bool,
        }
    }
}

impl Behaviour for Close {
    const NEEDED: &[Pins] = &[pins![CLOSE], pins![SOCKET_ID]];
    const ACTS: bool = true;

    fn step(&mut self, cpu: &mut Cpu) {
        if commands(cpu, self.CLOSE, &mut self.was_on) {
            let was_open = cpu.ports.close_socket(self.SOCKET_ID as u16, false);
            (self.SUCCESS, (self.DONE, self.ERROR, self.ERROR_ID)) =
                (-i16::from(!was_open), verdict(was_open.then_some(()).ok_or(NO_SOCKET)));
        } else if !self.CLOSE {
            (self.DONE, self.ERROR, self.ERROR_ID) = QUIET;
        }
    }

    fn resume(&mut self, were_bad: Pins, _: &Clock) {
        self.was_on |= were_bad.meets(pins![CLOSE]);
    }
}
