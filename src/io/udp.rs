//! The socket of a LAN_UDP_CREATE_SOCKET.

use std::net::{SocketAddr, SocketAddrV4};
use std::task::{Context, Poll};

use prometheus::IntCounter;
use tokio::io::ReadBuf;
use tokio::net::UdpSocket;

use super::{Held, RealWorld};
use crate::engine::ports::{Pipe, Status, pop_datagram, push_datagram};

/// A datagram that the system will not take is lost, as it may be anywhere on its way.
fn flush(socket: &UdpSocket, pipe: &Pipe, overflows: &IntCounter) {
    let mut bytes = Vec::new();
    loop {
        bytes.clear();
        let Some(peer) = pop_datagram(&mut pipe.lock().to_send, &mut bytes) else { return };
        if socket2::SockRef::from(socket).send_to(&bytes, &peer.into()).is_err() {
            overflows.inc();
        }
    }
}

fn turn(
    held: &Held<UdpSocket>,
    pipe: &Pipe,
    buffer: &mut [u8],
    overflows: &IntCounter,
    context: &mut Context,
) -> Poll<()> {
    let mut held = held.lock();
    let Some(socket) = held.as_ref() else { return Poll::Ready(()) };
    pipe.lock().waker = Some(context.waker().clone());
    let is_closed = pipe.lock().is_closed;
    flush(socket, pipe, overflows);
    if is_closed {
        *held = None;
        return Poll::Ready(());
    }
    let mut read = ReadBuf::new(buffer);
    if let Poll::Ready(result) = socket.poll_recv_from(context, &mut read) {
        let mut queues = pipe.lock();
        if matches!(result, Ok(SocketAddr::V4(peer)) if !push_datagram(&mut queues.received, peer, read.filled())) {
            queues.lost = queues.lost.saturating_add(1);
            overflows.inc();
        }
        context.waker().wake_by_ref();
    }
    Poll::Pending
}

impl RealWorld {
    pub(super) fn open_udp(&mut self, address: SocketAddrV4, pipe: Pipe) -> std::io::Result<()> {
        let overflows = self.overflows.with_label_values(&["udp"]);
        // One that the logic has just closed may still hold the port.
        for (closed, held) in self.udp.extract_if(.., |(pipe, _)| pipe.lock().is_closed) {
            held.lock().take().inspect(|socket| flush(socket, &closed, &overflows));
        }
        let socket = std::net::UdpSocket::bind(address)?;
        socket.set_nonblocking(true)?;
        socket.set_broadcast(true)?;
        pipe.lock().local_port = Some(socket.local_addr()?.port());
        let held = Held::new(Some(UdpSocket::from_std(socket)?).into());
        pipe.lock().status = Status::Open;
        self.udp.push((pipe.clone(), held.clone()));
        self.spawn(async move {
            let mut buffer = vec![0; 1 << 16];
            std::future::poll_fn(|context| turn(&held, &pipe, &mut buffer, &overflows, context)).await;
        });
        Ok(())
    }
}
