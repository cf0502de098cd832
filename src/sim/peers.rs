//! What the I/O blocks talk to in a simulation: peers that accept everything, and that a test speaks for.

use std::collections::{HashMap, VecDeque};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::sync::Arc;

use parking_lot::Mutex;

use crate::engine::ports::{Endpoint, Pipe, Status, World, pop_datagram, push_datagram};
use crate::limits::PORT_QUEUE_BYTES;

/// Where a test's datagrams come from.
const SENDER: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::LOCALHOST, 50_000);
const REMEMBERED_BYTES: usize = 1 << 20;
const REMEMBERED_PEERS: usize = 1024;

/// By name: `tcp HOST:PORT`, `udp PORT` or `serial NUMBER`.
#[derive(Clone, Default)]
pub struct Peers(Arc<Mutex<HashMap<String, Peer>>>);

#[derive(Default)]
struct Peer {
    pipes: Vec<Pipe>,
    is_gone: bool,
    to_deliver: VecDeque<Vec<u8>>,
    heard: Vec<u8>,
}

impl Peers {
    /// The name as it is kept, if it is one.
    pub fn name(written: &str) -> Option<String> {
        let (kind, place) = written.split_once(' ')?;
        let is_valid = match kind {
            "tcp" => place.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok()),
            "udp" | "serial" => place.parse::<u16>().is_ok(),
            _ => false,
        };
        is_valid.then(|| written.to_ascii_lowercase())
    }

    /// The bytes wait until the logic has the port open.
    pub fn feed(&self, name: &str, bytes: &[u8]) {
        self.0.lock().entry(name.to_owned()).or_default().to_deliver.push_back(bytes.to_vec());
    }

    /// What has been sent to it since this was last asked.
    pub fn take_heard(&self, name: &str) -> Vec<u8> {
        self.exchange();
        self.0.lock().get_mut(name).map(|peer| std::mem::take(&mut peer.heard)).unwrap_or_default()
    }

    pub fn set_present(&self, name: &str, is_present: bool) {
        self.exchange();
        let mut peers = self.0.lock();
        let peer = peers.entry(name.to_owned()).or_default();
        peer.is_gone = !is_present;
        if peer.is_gone {
            peer.pipes.drain(..).for_each(|pipe| pipe.lock().status = Status::Ended);
        }
    }

    pub fn exchange(&self) {
        for (name, Peer { pipes, to_deliver, heard, .. }) in self.0.lock().iter_mut() {
            let is_udp = name.starts_with("udp");
            pipes.retain(|pipe| {
                let queues = &mut *pipe.lock();
                while is_udp && pop_datagram(&mut queues.to_send, heard).is_some() {}
                heard.extend(queues.to_send.drain(..));
                while let Some(bytes) = to_deliver.front_mut().filter(|_| !queues.is_closed) {
                    if is_udp {
                        queues.lost += u32::from(!push_datagram(&mut queues.received, SENDER, bytes));
                    } else {
                        queues
                            .received
                            .extend(bytes.drain(..bytes.len().min(PORT_QUEUE_BYTES - queues.received.len())));
                        if !bytes.is_empty() {
                            break;
                        }
                    }
                    to_deliver.pop_front();
                }
                !queues.is_closed
            });
            heard.truncate(REMEMBERED_BYTES);
        }
    }
}

impl World for Peers {
    fn open(&mut self, endpoint: Endpoint, pipe: &Pipe) -> bool {
        let mut queues = pipe.lock();
        queues.status = Status::Open;
        let name = match endpoint {
            Endpoint::Tcp(host, port) => format!("tcp {}:{port}", host.to_ascii_lowercase()),
            Endpoint::Udp(_, port) => format!("udp {port}"),
            Endpoint::Serial(number, _) => format!("serial {number}"),
            Endpoint::Name(name) => {
                queues
                    .received
                    .extend(Ipv4Addr::LOCALHOST.octets().iter().filter(|_| name.eq_ignore_ascii_case("localhost")));
                return true;
            }
            Endpoint::Address(address) => {
                queues.received.extend(b"localhost".iter().filter(|_| address.is_loopback()));
                return true;
            }
        };
        let (is_tcp, mut peers) = (name.starts_with("tcp"), self.0.lock());
        let has_room = peers.len() < REMEMBERED_PEERS || peers.contains_key(&name);
        match has_room.then(|| peers.entry(name).or_default()).filter(|peer| !peer.is_gone) {
            Some(peer) => peer.pipes.push(pipe.clone()),
            None => queues.status = Status::Unreachable,
        }
        is_tcp || queues.status == Status::Open
    }
}
