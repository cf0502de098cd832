//! One connection of a TCP_CONNECT.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use tokio::net::TcpStream;
use tokio::sync::Semaphore;

use super::{Held, stream};
use crate::engine::ports::{Pipe, Status};

const PATIENCE: Duration = Duration::from_secs(5);
const SILENCE: Duration = Duration::from_secs(30);
/// Look-ups block a thread, and the rest of the gateway needs those too.
pub static RESOLVER: Semaphore = Semaphore::const_new(2);

async fn resolve(host: String, port: u16) -> Option<Vec<SocketAddr>> {
    if let Ok(address) = host.parse::<IpAddr>() {
        return Some(vec![(address, port).into()]);
    }
    let turn = RESOLVER.acquire().await.ok()?;
    let found = tokio::task::spawn_blocking(move || (std::net::ToSocketAddrs::to_socket_addrs(&(host, port)), turn).0);
    Some(found.await.ok()?.ok()?.collect())
}

async fn connect(host: String, port: u16) -> Result<TcpStream, Status> {
    let addresses = resolve(host, port).await.ok_or(Status::UnknownHost)?;
    let stream = TcpStream::connect(&addresses[..]).await.map_err(|_| Status::Unreachable)?;
    let socket = socket2::SockRef::from(&stream);
    _ = socket.set_tcp_nodelay(true);
    _ = socket.set_tcp_keepalive(&socket2::TcpKeepalive::new().with_time(SILENCE / 3).with_interval(SILENCE / 6));
    _ = socket.set_tcp_user_timeout(Some(SILENCE));
    // Or megabytes of old messages would wait here for a slow peer, unseen by the logic.
    _ = socket.set_send_buffer_size(crate::limits::PORT_QUEUE_BYTES);
    Ok(stream)
}

pub async fn run(host: String, port: u16, pipe: Pipe) {
    let closed = std::future::poll_fn(|context| {
        let mut queues = pipe.lock();
        queues.waker = Some(context.waker().clone());
        if queues.is_closed { std::task::Poll::Ready(()) } else { std::task::Poll::Pending }
    });
    let connected = tokio::select! {
        biased;
        () = closed => return,
        connected = tokio::time::timeout(PATIENCE, connect(host, port)) => connected.unwrap_or(Err(Status::Unreachable)),
    };
    pipe.lock().status = *connected.as_ref().err().unwrap_or(&Status::Open);
    stream::pump(&Held::new(connected.ok().into()), &pipe, None, |_, _| {}).await;
}
