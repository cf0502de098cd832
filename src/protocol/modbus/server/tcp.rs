//! The Modbus server's connections.

use std::net::SocketAddr;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use super::service::Service;
use crate::protocol::listener::{self, Activity};
use crate::protocol::modbus::mbap;
use crate::runtime::{Caller, Handle, Protocol};

/// Long, since some masters poll only now and then and do not expect to reconnect.
const IDLE: Duration = Duration::from_secs(3600);
/// Also bounds the replies that one connection can have waiting.
const READ_BUFFER_BYTES: usize = 1024;

pub async fn serve(listener: TcpListener, address: SocketAddr, handle: Handle) {
    let metrics = handle.metrics().server(Protocol::Modbus);
    let connect = |stream, peer, activity| {
        let caller = Caller::anonymous(Protocol::Modbus, address, Some(peer));
        let service = Service { handle: handle.clone(), caller, metrics: metrics.clone() };
        async move {
            if let Err(error) = converse(stream, &service, &activity).await {
                tracing::debug!(%peer, %error, "Modbus connection closed");
            }
        }
    };
    listener::serve(&listener, IDLE, &metrics, connect).await;
}

async fn converse(mut stream: TcpStream, service: &Service, activity: &Activity) -> std::io::Result<()> {
    let (mut buffer, mut filled, mut replies) = ([0; READ_BUFFER_BYTES], 0, Vec::new());
    loop {
        match stream.read(&mut buffer[filled..]).await? {
            0 => return Ok(()),
            count => filled += count,
        }
        let mut used = 0;
        let framing = loop {
            match mbap::parse(&buffer[used..filled]) {
                Ok(Some(frame)) => {
                    let start = mbap::begin(frame.header, &mut replies);
                    service.answer(frame.pdu, &mut replies).await;
                    mbap::finish(start, &mut replies);
                    used += frame.wire_len();
                    activity.note();
                }
                other => break other.map(drop),
            }
        };
        stream.write_all(&replies).await?;
        replies.clear();
        framing.inspect_err(|_| service.metrics.errors.inc()).map_err(std::io::Error::other)?;
        buffer.copy_within(used..filled, 0);
        filled -= used;
    }
}
