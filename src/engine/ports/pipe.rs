//! Two bounded queues between a block and whatever moves its bytes.

use std::collections::VecDeque;
use std::net::SocketAddrV4;
use std::sync::Arc;
use std::task::Waker;

use parking_lot::{Mutex, MutexGuard};

use crate::limits::PORT_QUEUE_BYTES;

/// A datagram in a queue is its peer's address and port and its length, then its bytes.
const HEADER: usize = 8;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Status {
    #[default]
    Opening,
    Open,
    UnknownHost,
    Unreachable,
    /// By the peer, or by unplugging.
    Ended,
}

#[derive(Default)]
pub struct Queues {
    pub status: Status,
    pub received: VecDeque<u8>,
    pub to_send: VecDeque<u8>,
    /// Overflows on receiving that no block has told of yet.
    pub lost: u32,
    /// How much of `received` has been echoed.
    pub echoed: usize,
    /// The logic is done with it.
    pub is_closed: bool,
    /// CTS, DSR, DCD and RI, where the line has them.
    pub modem: Option<[bool; 4]>,
    /// RTS and DTR, to be set.
    pub signals: [Option<bool>; 2],
    /// The port that a UDP socket has been given.
    pub local_port: Option<u16>,
    pub waker: Option<Waker>,
}

/// Neither side holds the lock across anything that waits.
#[derive(Clone, Default)]
pub struct Pipe(Arc<Mutex<Queues>>);

/// The logic's end, which closes when it is dropped.
pub struct End(pub Pipe);

impl Pipe {
    pub fn lock(&self) -> MutexGuard<'_, Queues> {
        self.0.lock()
    }
}

impl End {
    pub fn new(bytes: usize) -> Self {
        let [received, to_send] = [(); 2].map(|()| VecDeque::with_capacity(bytes));
        End(Pipe(Arc::new(Queues { received, to_send, ..Queues::default() }.into())))
    }

    /// One that leads nowhere.
    pub fn ended() -> Self {
        End(Pipe(Arc::new(Queues { status: Status::Ended, ..Queues::default() }.into())))
    }
}

impl Drop for End {
    fn drop(&mut self) {
        let mut queues = self.0.lock();
        queues.is_closed = true;
        queues.wake();
    }
}

impl Queues {
    pub fn wake(&mut self) {
        self.waker.take().into_iter().for_each(Waker::wake);
    }

    /// Queues all of `bytes`, or none. Says which.
    pub fn send(&mut self, bytes: &[u8]) -> bool {
        let fits = self.to_send.len() + bytes.len() <= PORT_QUEUE_BYTES;
        if fits {
            self.to_send.extend(bytes);
            self.wake();
        }
        fits
    }

    /// Drops bytes that have been read.
    pub fn consume(&mut self, count: usize) {
        if self.received.len() == PORT_QUEUE_BYTES {
            self.wake();
        }
        self.received.drain(..count);
        self.echoed = self.echoed.saturating_sub(count);
    }
}

/// Says whether there was room.
pub fn push_datagram(queue: &mut VecDeque<u8>, peer: SocketAddrV4, bytes: &[u8]) -> bool {
    let fits = queue.len() + HEADER + bytes.len() <= PORT_QUEUE_BYTES;
    if fits {
        queue.extend(
            peer.ip()
                .octets()
                .iter()
                .chain(&peer.port().to_be_bytes())
                .chain(&(bytes.len() as u16).to_be_bytes())
                .chain(bytes),
        );
    }
    fits
}

/// Appends the first datagram to `bytes`, and returns its peer.
pub fn pop_datagram(queue: &mut VecDeque<u8>, bytes: &mut Vec<u8>) -> Option<SocketAddrV4> {
    queue.front()?;
    let [a, b, c, d, port @ .., high, low]: [u8; HEADER] = std::array::from_fn(|_| queue.pop_front().unwrap_or(0));
    bytes.extend(queue.drain(..usize::from(u16::from_be_bytes([high, low]))));
    Some(SocketAddrV4::new([a, b, c, d].into(), u16::from_be_bytes(port)))
}
