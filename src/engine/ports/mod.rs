//! What the I/O blocks have open, and the small trait through which it reaches the world.

mod channels;
mod generator;
mod pipe;

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

pub use channels::{Channels, Lines, SharedLines, Side};
pub use generator::{Generator, PulseError, Record};
pub use pipe::{End, Pipe, Queues, Status, pop_datagram, push_datagram};

use crate::engine::hardware::{GpioLines, Hardware, SerialLine};
use crate::limits;
use crate::value::{SECOND, Slot, Time};

pub enum Endpoint<'a> {
    Tcp(&'a str, u16),
    /// With no address, on the gateway's own.
    Udp(Option<Ipv4Addr>, u16),
    Serial(u8, &'a SerialLine),
    /// Look-ups, whose answer is what they receive: four bytes for a name, and text for an address.
    Name(&'a str),
    Address(Ipv4Addr),
}

/// No method waits for a peer.
pub trait World: Send {
    /// Begins to move the pipe's bytes, or says at once that it cannot.
    fn open(&mut self, endpoint: Endpoint, pipe: &Pipe) -> bool;

    /// Runs the channel for as long as anyone else holds `lines`. `false` leaves it to be simulated.
    fn run_channel(&mut self, _gpio: &GpioLines, _lines: &SharedLines) -> bool {
        false
    }

    fn host(&self) -> (&str, Ipv4Addr) {
        ("localhost", Ipv4Addr::LOCALHOST)
    }

    /// `kind` is tcp, udp, serial or channel.
    fn count_overflow(&self, _kind: &'static str) {}
}

/// Where nothing can be opened.
pub struct Nowhere;

impl World for Nowhere {
    fn open(&mut self, _: Endpoint, _: &Pipe) -> bool {
        false
    }
}

struct Socket {
    id: u16,
    is_udp: bool,
    /// The block that opened it.
    owner: Slot,
    end: End,
    address: SocketAddress,
    /// A stop closed it while it was working.
    is_suspended: bool,
    /// What the system chose for UDP port 0, and peers may know.
    chosen_port: Option<u16>,
}

enum SocketAddress {
    Tcp(String, u16),
    Udp(Option<Ipv4Addr>, u16),
}

pub struct SerialPort {
    pub line: SerialLine,
    pub owner: Slot,
    pub end: End,
    /// Set once it has been seen to have failed.
    pub retry_at: Option<Time>,
    /// It had failed before it was opened this time.
    pub is_in_doubt: bool,
}

impl SerialPort {
    /// One that is still being opened queues what it is sent, since programs ask only once whether it has opened.
    pub fn works(&self) -> bool {
        let status = self.end.0.lock().status;
        status == Status::Open || (status == Status::Opening && !self.is_in_doubt)
    }
}

struct Lookup {
    question: Vec<u8>,
    answer: Vec<u8>,
    pending: Option<End>,
    renew_at: Time,
}

pub struct Ports {
    pub world: Box<dyn World>,
    sockets: Vec<Socket>,
    last_id: u16,
    pub serial: BTreeMap<u8, SerialPort>,
    pub channels: Channels,
    lookups: Vec<Lookup>,
    /// The blocks that have run since a start, stop or error began.
    met_in_event: Vec<Slot>,
    /// When to open the sockets that a stop closed.
    reopen_at: Option<Time>,
}

/// Why a socket could not be opened.
pub enum Refusal {
    NoneFree,
    ByTheSystem,
}

impl Default for Ports {
    fn default() -> Self {
        Self {
            world: Box::new(Nowhere),
            sockets: Vec::new(),
            last_id: 0,
            serial: BTreeMap::new(),
            channels: Channels::default(),
            lookups: Vec::new(),
            met_in_event: Vec::new(),
            reopen_at: None,
        }
    }
}

impl Ports {
    pub fn new(mut world: Box<dyn World>, hardware: &Hardware) -> Self {
        let mut channels = Channels::default();
        channels.follow(&hardware.channels, &mut *world);
        Self { world, channels, ..Self::default() }
    }

    /// Ids go round, from 1 to the greatest INT, so that a stale one does not soon name another socket.
    pub fn open_socket(&mut self, endpoint: Endpoint, owner: Slot) -> Result<u16, Refusal> {
        if self.sockets.len() >= limits::SOCKETS {
            return Err(Refusal::NoneFree);
        }
        let (is_udp, end) = (matches!(endpoint, Endpoint::Udp(..)), End::new(limits::PORT_QUEUE_BYTES));
        let address = match endpoint {
            Endpoint::Tcp(host, port) => SocketAddress::Tcp(host.to_owned(), port),
            Endpoint::Udp(host, port) => SocketAddress::Udp(host, port),
            _ => return Err(Refusal::ByTheSystem),
        };
        if !self.world.open(endpoint, &end.0) {
            return Err(Refusal::ByTheSystem);
        }
        let mut ids = (self.last_id + 1..=0x7FFF).chain(1..);
        self.last_id = ids.find(|id| self.sockets.iter().all(|socket| socket.id != *id)).unwrap_or(1);
        self.sockets.push(Socket {
            id: self.last_id,
            is_udp,
            owner,
            end,
            address,
            is_suspended: false,
            chosen_port: None,
        });
        Ok(self.last_id)
    }

    pub fn socket(&self, id: u16, is_udp: bool) -> Option<&Pipe> {
        self.sockets.iter().find(|socket| (socket.id, socket.is_udp) == (id, is_udp)).map(|socket| &socket.end.0)
    }

    /// Says whether it was open. What is queued is still sent.
    pub fn close_socket(&mut self, id: u16, is_udp: bool) -> bool {
        self.sockets.extract_if(.., |socket| (socket.id, socket.is_udp) == (id, is_udp)).count() > 0
    }

    pub fn sockets_in_use(&self) -> usize {
        self.sockets.len()
    }

    /// The latest answer, which is empty until one is in. It is asked for again once it is old.
    pub fn look_up(&mut self, question: &[u8], endpoint: Endpoint, now: Time) -> &[u8] {
        let known = self.lookups.iter().position(|lookup| lookup.question == question);
        let spare = || {
            self.lookups.iter().position(|lookup| {
                lookup.renew_at <= now
                    && lookup.pending.as_ref().is_none_or(|end| end.0.lock().status != Status::Opening)
            })
        };
        let index =
            known.or_else(|| if self.lookups.len() < limits::LOOKUPS { Some(self.lookups.len()) } else { spare() });
        let Some(index) = index else { return &[] };
        if known.is_none() {
            let lookup = Lookup { question: question.to_vec(), answer: Vec::new(), pending: None, renew_at: now };
            self.lookups.splice(index..self.lookups.len().min(index + 1), [lookup]);
        }
        let lookup = &mut self.lookups[index];
        if let Some(end) = lookup.pending.take_if(|end| end.0.lock().status != Status::Opening) {
            lookup.answer = end.0.lock().received.drain(..).collect();
            lookup.renew_at = now.plus(Time(if lookup.answer.is_empty() { 5 } else { 60 } * SECOND));
        } else if lookup.pending.is_none() && lookup.renew_at <= now {
            lookup.pending = Some(End::new(0)).filter(|end| self.world.open(endpoint, &end.0));
        }
        &lookup.answer
    }

    /// Closes everything while the logic stands still, but remembers what a hot start must open again.
    pub fn suspend(&mut self) {
        for socket in &mut self.sockets {
            socket.is_suspended |= matches!(socket.end.0.lock().status, Status::Opening | Status::Open);
            if matches!(socket.address, SocketAddress::Udp(_, 0)) {
                socket.chosen_port = socket.end.0.lock().local_port.or(socket.chosen_port);
            }
            socket.end = End::ended();
        }
        self.serial.values_mut().for_each(|port| port.end = End::ended());
        self.channels.suspend();
    }

    /// Sockets keep their ids. What cannot be opened is to its blocks as if it had failed, until it can be.
    pub fn resume(&mut self, hardware: &Hardware) {
        self.sockets.retain(|socket| socket.is_suspended);
        self.reopen_at = Some(Time::ZERO);
        let mut open = |endpoint: Endpoint| {
            Some(End::new(limits::PORT_QUEUE_BYTES)).filter(|end| self.world.open(endpoint, &end.0))
        };
        for (number, port) in &mut self.serial {
            let Some(given) = hardware.serial.get(number) else { continue };
            let line = SerialLine { path: given.path.clone(), ..port.line.clone() };
            port.is_in_doubt = port.retry_at.is_some();
            (port.end, port.retry_at) = (open(Endpoint::Serial(*number, &line)).unwrap_or_else(End::ended), None);
        }
        self.channels.resume();
    }

    /// Before each scan.
    pub fn advance(&mut self, now: Time) {
        self.channels.advance(now);
        if self.reopen_at.take_if(|at| *at <= now).is_none() {
            return;
        }
        for socket in self.sockets.iter_mut().filter(|socket| socket.is_suspended) {
            let end = End::new(limits::PORT_QUEUE_BYTES);
            let is_open = match &socket.address {
                SocketAddress::Tcp(host, port) => self.world.open(Endpoint::Tcp(host, *port), &end.0),
                SocketAddress::Udp(host, port) => {
                    let mut ports = socket.chosen_port.into_iter().chain([*port]);
                    ports.any(|port| self.world.open(Endpoint::Udp(*host, port), &end.0))
                }
            };
            if is_open {
                (socket.end, socket.is_suspended) = (end, false);
            } else {
                self.reopen_at = Some(now.plus(Time(crate::value::SECOND)));
            }
        }
    }

    pub fn close_all(&mut self) {
        self.sockets.clear();
        self.serial.clear();
        self.channels.keep_outputs(|_| None);
    }

    pub fn begin_event(&mut self) {
        self.met_in_event.clear();
    }

    /// Whether this is the first time that `block` asks, in this start, stop or error.
    pub fn is_new_to_event(&mut self, block: Slot) -> bool {
        let position = self.met_in_event.binary_search(&block);
        position.inspect_err(|position| self.met_in_event.insert(*position, block)).is_err()
    }

    /// After a reload: closes what `successor` finds no block for, and what the config has changed.
    pub fn follow(&mut self, [old, new]: [&Hardware; 2], successor: impl Fn(Slot) -> Option<Slot>) {
        let is_kept = |owner: &mut Slot| successor(*owner).map(|slot| *owner = slot).is_some();
        self.sockets.retain_mut(|socket| is_kept(&mut socket.owner));
        self.serial.retain(|number, port| old.serial.get(number) == new.serial.get(number) && is_kept(&mut port.owner));
        self.channels.keep_outputs(&successor);
        self.channels.follow(&new.channels, &mut *self.world);
    }
}
