//! The UDP blocks.

use std::net::SocketAddrV4;

use super::addresses;
use super::bytes::{Buffer, Pointer, limited};
use crate::engine::Cpu;
use crate::engine::ports::{Endpoint, Pipe, Refusal, pop_datagram, push_datagram};
use crate::library::Builtin;
use crate::library::block::Behaviour;
use crate::library::blocks::cycle::LastRun;
use crate::library::pin::{Pins, Text};
use crate::limits;
use crate::value::{DWord, HalfWord};

/// ERROR and ERRORINFO.
type Failure = (u16, u32);

const NOTHING: Failure = (0, 0);
const NO_NETWORK: Failure = (1, 0);
const BAD_ARGUMENT: Failure = (2, 0);
const SYSTEM: Failure = (4, 0);
const NONE_FREE: Failure = (5, 0);
const BAD_ID: Failure = (6, 0);
const NOT_OPEN: Failure = (7, 0);
const NO_ROOM_TO_SEND: Failure = (8, 0);
/// It has been sent all the same.
const SHORTENED: Failure = (8, LARGEST as u32);
const TOO_LONG: u16 = 9;
const POINTER_TYPE: Failure = (11, 0);
const LARGEST: usize = 65_507;

pub fn members() -> Vec<Builtin> {
    vec![
        HostConfig::declare("LAN_GET_HOST_CONFIG"),
        Create::declare("LAN_UDP_CREATE_SOCKET"),
        Close::declare("LAN_UDP_CLOSE_SOCKET"),
        ReceiveText::declare("LAN_UDP_RECVFROM_STR"),
        ReceiveBytes::declare("LAN_UDP_RECVFROM_BIN"),
        SendText::declare("LAN_UDP_SENDTO_STR"),
        SendBytes::declare("LAN_UDP_SENDTO_BIN"),
    ]
}

/// CONFIRM, ERROR and ERRORINFO.
fn attempt(enable: bool, network: u8, act: impl FnOnce() -> Result<u32, Failure>) -> (bool, HalfWord, DWord) {
    let result = match (enable, network) {
        (false, _) => Err(NOTHING),
        (true, 0) => act(),
        _ => Err(NO_NETWORK),
    };
    let (error, info) = result.map_or_else(|failure| failure, |info| (0, info));
    (result.is_ok() || result == Err(SHORTENED), HalfWord(error), DWord(info))
}

fn socket(cpu: &Cpu, id: u16) -> Result<&Pipe, Failure> {
    cpu.ports.socket(id, true).ok_or(if (1..=0x7FFF).contains(&id) { NOT_OPEN } else { BAD_ID })
}

/// The sender, and how many have been lost.
fn receive(cpu: &Cpu, id: u16, room: usize, bytes: &mut Vec<u8>) -> Result<(SocketAddrV4, u32), Failure> {
    let mut queues = socket(cpu, id)?.lock();
    let peer = pop_datagram(&mut queues.received, bytes).ok_or(NOTHING)?;
    if bytes.len() > room.min(i16::MAX as usize) {
        cpu.ports.world.count_overflow("udp");
        return Err((TOO_LONG, bytes.len() as u32));
    }
    Ok((peer, std::mem::take(&mut queues.lost)))
}

fn send(cpu: &Cpu, id: u16, peer: SocketAddrV4, bytes: &[u8], length: i16) -> Result<u32, Failure> {
    let (mut queues, bytes) = (socket(cpu, id)?.lock(), &bytes[..limited(length, bytes.len())]);
    if peer.ip().is_unspecified() || peer.port() == 0 {
        return Err(BAD_ARGUMENT);
    }
    if !push_datagram(&mut queues.to_send, peer, &bytes[..bytes.len().min(LARGEST)]) {
        cpu.ports.world.count_overflow("udp");
        return Err(NO_ROOM_TO_SEND);
    }
    queues.wake();
    if bytes.len() > LARGEST {
        cpu.ports.world.count_overflow("udp");
        return Err(SHORTENED);
    }
    Ok(0)
}

block! {
    /// Tells this host's name and address, and how many sockets are open.
    HostConfig {
        inputs {
            /// Where the name is put
            HOST_NAME: Buffer,
            /// It acts on every call while this is TRUE
            ENABLE: bool,
            /// 0
            NETNUMBER: u8,
        }
        outputs {
            /// The `--bind` address
            INET_ADDR: u32,
            /// How many sockets, TCP and UDP, the logic may have
            NUM_OF_SOCKETS: u16,
            /// How many it has
            SOCKETS_IN_USE: u16,
            /// The outputs are up to date
            CONFIRM: bool,
            /// See LAN_UDP_CREATE_SOCKET
            ERROR: HalfWord,
            /// Always 0
            ERRORINFO: DWord,
        }
    }
}

impl Behaviour for HostConfig {
    const NEEDED: &[Pins] = &[pins![ENABLE]];
    const ACTS: bool = true;

    fn step(&mut self, cpu: &mut Cpu) {
        (self.CONFIRM, self.ERROR, self.ERRORINFO) = attempt(self.ENABLE, self.NETNUMBER, || {
            let (name, address) = cpu.ports.world.host();
            (self.INET_ADDR, self.NUM_OF_SOCKETS, self.SOCKETS_IN_USE) =
                (address.to_bits(), limits::SOCKETS as u16, cpu.ports.sockets_in_use() as u16);
            if name.len() > self.HOST_NAME.capacity(&cpu.memory) {
                return Err((TOO_LONG, name.len() as u32));
            }
            self.HOST_NAME.set(&mut cpu.memory, name.as_bytes());
            Ok(0)
        });
    }
}

block! {
    /// Opens a UDP socket.
    ///
    /// Called again for the same port it keeps its socket, or opens it again if that has been closed. Wired, it closes its socket when PORT or HOST changes.
    ///
    /// ERROR, in all LAN blocks: 1 no such network; 2 a bad argument; 4 the system refuses, as for a port in use; 5 no socket is free; 6 not a socket id; 7 the socket is not open; 8 the send queue is full, or with CONFIRM, the datagram was cut to 65,507 bytes; 9 too big to receive; 11 the pointer is not to plain data.
    Create {
        inputs {
            /// The port to listen on; 0 for any
            PORT: u16,
            /// The IPv4 address to bind to; empty for the `--bind` host
            HOST: Text,
            /// It acts on every call while this is TRUE
            ENABLE: bool,
            /// 0
            NETNUMBER: u8,
        }
        outputs {
            /// The socket; 0 for none
            SOCKET_ID: u16,
            /// The socket is open
            CONFIRM: bool,
            /// Why not
            ERROR: HalfWord,
            /// Always 0
            ERRORINFO: DWord,
        }
        state {
            /// The address and port that it was opened for.
            bound: u64,
            /// No restart keeps this, so none revives the id.
            opened: LastRun,
        }
    }
}

impl Behaviour for Create {
    const NEEDED: &[Pins] = &[pins![ENABLE]];
    const ACTS: bool = true;

    fn step(&mut self, cpu: &mut Cpu) {
        if self.opened == LastRun::NEVER || socket(cpu, self.SOCKET_ID).is_err() {
            self.SOCKET_ID = 0;
        }
        (self.CONFIRM, self.ERROR, self.ERRORINFO) = attempt(self.ENABLE, self.NETNUMBER, || {
            let host = Some(cpu.memory.text(self.HOST.0)).filter(|host| !host.is_empty());
            let host = host.map(|host| addresses::address(host).ok_or(BAD_ARGUMENT)).transpose()?;
            let wanted = host.map_or(1 << 32, |host| u64::from(host.to_bits())) << 16 | u64::from(self.PORT);
            if std::mem::replace(&mut self.bound, wanted) != wanted || self.SOCKET_ID == 0 {
                let old = std::mem::take(&mut self.SOCKET_ID);
                // Code may open several sockets with one instance.
                if !cpu.in_code {
                    cpu.ports.close_socket(old, true);
                }
                self.SOCKET_ID = cpu.ports.open_socket(Endpoint::Udp(host, self.PORT), cpu.block).map_err(
                    |refusal| match refusal {
                        Refusal::NoneFree => NONE_FREE,
                        Refusal::ByTheSystem => SYSTEM,
                    },
                )?;
                self.opened.lap(&cpu.clock);
            }
            Ok(0)
        });
    }
}

block! {
    /// Closes a UDP socket.
    Close {
        inputs {
            /// From LAN_UDP_CREATE_SOCKET
            SOCKET_ID: u16,
            /// It acts on every call while this is TRUE
            ENABLE: bool,
            /// 0
            NETNUMBER: u8,
        }
        outputs {
            /// It has been closed in this call
            CONFIRM: bool,
            /// See LAN_UDP_CREATE_SOCKET
            ERROR: HalfWord,
            /// Always 0
            ERRORINFO: DWord,
        }
    }
}

impl Behaviour for Close {
    const NEEDED: &[Pins] = &[pins![ENABLE], pins![SOCKET_ID]];
    const ACTS: bool = true;

    fn step(&mut self, cpu: &mut Cpu) {
        (self.CONFIRM, self.ERROR, self.ERRORINFO) = attempt(self.ENABLE, self.NETNUMBER, || {
            socket(cpu, self.SOCKET_ID)?;
            cpu.ports.close_socket(self.SOCKET_ID, true);
            Ok(0)
        });
    }
}

block! {
    /// Takes one datagram, as text.
    ///
    /// One that does not fit is dropped, with ERROR 9.
    ReceiveText {
        inputs {
            /// From LAN_UDP_CREATE_SOCKET
            SOCKET_ID: u16,
            /// Where it is put
            RXDATA: Buffer,
            /// The most bytes; 0 for all that fit
            MAXLENGTH: i16,
            /// It acts on every call while this is TRUE
            ENABLE: bool,
            /// 0
            NETNUMBER: u8,
        }
        outputs {
            /// Who sent it
            PEER_ADDR: u32,
            /// From which port
            PEER_PORT: u16,
            /// Its length
            RXLENGTH: i16,
            /// One has come in this call
            CONFIRM: bool,
            /// See LAN_UDP_CREATE_SOCKET
            ERROR: HalfWord,
            /// With ERROR 9, its length; otherwise how many a full queue has lost since the last
            ERRORINFO: DWord,
        }
    }
}

impl Behaviour for ReceiveText {
    const NEEDED: &[Pins] = &[pins![ENABLE], pins![SOCKET_ID]];
    const ACTS: bool = true;

    fn step(&mut self, cpu: &mut Cpu) {
        (self.CONFIRM, self.ERROR, self.ERRORINFO) = attempt(self.ENABLE, self.NETNUMBER, || {
            cpu.with_scratch(|cpu, bytes| {
                let (peer, lost) =
                    receive(cpu, self.SOCKET_ID, limited(self.MAXLENGTH, self.RXDATA.capacity(&cpu.memory)), bytes)?;
                self.RXDATA.set(&mut cpu.memory, bytes);
                (self.PEER_ADDR, self.PEER_PORT, self.RXLENGTH) =
                    (peer.ip().to_bits(), peer.port(), bytes.len() as i16);
                Ok(lost)
            })
        });
    }
}

block! {
    /// Takes one datagram, as the bytes of a variable.
    ///
    /// One that does not fit is dropped, with ERROR 9.
    ReceiveBytes {
        inputs {
            /// From LAN_UDP_CREATE_SOCKET
            SOCKET_ID: u16,
            /// Where it is put
            PTR_RXDATA: Pointer,
            /// The most bytes; 0 for all that fit
            MAXLENGTH: i16,
            /// It acts on every call while this is TRUE
            ENABLE: bool,
            /// 0
            NETNUMBER: u8,
        }
        outputs {
            /// Who sent it
            PEER_ADDR: u32,
            /// From which port
            PEER_PORT: u16,
            /// Its length
            RXLENGTH: i16,
            /// One has come in this call
            CONFIRM: bool,
            /// See LAN_UDP_CREATE_SOCKET
            ERROR: HalfWord,
            /// With ERROR 9, its length; otherwise how many a full queue has lost since the last
            ERRORINFO: DWord,
        }
    }
}

impl Behaviour for ReceiveBytes {
    const NEEDED: &[Pins] = &[pins![ENABLE], pins![SOCKET_ID], pins![PTR_RXDATA]];
    const ACTS: bool = true;
    const FILLS: Option<&str> = Some("PTR_RXDATA");

    fn step(&mut self, cpu: &mut Cpu) {
        (self.CONFIRM, self.ERROR, self.ERRORINFO) = attempt(self.ENABLE, self.NETNUMBER, || {
            cpu.with_scratch(|cpu, bytes| {
                let (peer, lost) = receive(
                    cpu,
                    self.SOCKET_ID,
                    limited(self.MAXLENGTH, self.PTR_RXDATA.room(cpu).ok_or(POINTER_TYPE)?),
                    bytes,
                )?;
                self.PTR_RXDATA.write(cpu, bytes);
                (self.PEER_ADDR, self.PEER_PORT, self.RXLENGTH) =
                    (peer.ip().to_bits(), peer.port(), bytes.len() as i16);
                Ok(lost)
            })
        });
    }
}

block! {
    /// Sends text as one datagram.
    SendText {
        inputs {
            /// From LAN_UDP_CREATE_SOCKET
            SOCKET_ID: u16,
            /// To whom
            PEER_ADDR: u32,
            /// To which port
            PEER_PORT: u16,
            /// What to send
            TXDATA: Text,
            /// The most bytes; 0 for all
            TXLENGTH: i16,
            /// It acts on every call while this is TRUE
            ENABLE: bool,
            /// 0
            NETNUMBER: u8,
        }
        outputs {
            /// It is queued
            CONFIRM: bool,
            /// See LAN_UDP_CREATE_SOCKET
            ERROR: HalfWord,
            /// Always 0
            ERRORINFO: DWord,
        }
    }
}

impl Behaviour for SendText {
    const NEEDED: &[Pins] = &[pins![ENABLE], pins![SOCKET_ID], pins![PEER_ADDR], pins![PEER_PORT]];
    const ACTS: bool = true;

    fn step(&mut self, cpu: &mut Cpu) {
        let peer = SocketAddrV4::new(self.PEER_ADDR.into(), self.PEER_PORT);
        (self.CONFIRM, self.ERROR, self.ERRORINFO) = attempt(self.ENABLE, self.NETNUMBER, || {
            send(cpu, self.SOCKET_ID, peer, cpu.memory.text(self.TXDATA.0), self.TXLENGTH)
        });
    }
}

block! {
    /// Sends the bytes of a variable as one datagram.
    SendBytes {
        inputs {
            /// From LAN_UDP_CREATE_SOCKET
            SOCKET_ID: u16,
            /// To whom
            PEER_ADDR: u32,
            /// To which port
            PEER_PORT: u16,
            /// What to send
            PTR_TXDATA: Pointer,
            /// The most bytes; 0 for all
            TXLENGTH: i16,
            /// It acts on every call while this is TRUE
            ENABLE: bool,
            /// 0
            NETNUMBER: u8,
        }
        outputs {
            /// It is queued
            CONFIRM: bool,
            /// See LAN_UDP_CREATE_SOCKET
            ERROR: HalfWord,
            /// How many bytes were sent, if it was cut
            ERRORINFO: DWord,
        }
    }
}

impl Behaviour for SendBytes {
    const NEEDED: &[Pins] = &[pins![ENABLE], pins![SOCKET_ID], pins![PEER_ADDR], pins![PEER_PORT], pins![PTR_TXDATA]];
    const ACTS: bool = true;

    fn step(&mut self, cpu: &mut Cpu) {
        let peer = SocketAddrV4::new(self.PEER_ADDR.into(), self.PEER_PORT);
        (self.CONFIRM, self.ERROR, self.ERRORINFO) = attempt(self.ENABLE, self.NETNUMBER, || {
            cpu.with_scratch(|cpu, bytes| {
                self.PTR_TXDATA.read(cpu, bytes).ok_or(POINTER_TYPE)?;
                send(cpu, self.SOCKET_ID, peer, bytes, self.TXLENGTH)
            })
        });
    }
}
