//! The socket to a broker, and the packets that come over it.

use bytes::{Buf, BytesMut};
use rumqttc::{Connect, ConnectReturnCode, LastWill, Packet};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadHalf, WriteHalf};
use tokio::net::TcpStream;
use tokio_rustls::rustls::pki_types::ServerName;

use crate::config::mqtt::{Broker, MqttLink};
use crate::limits;
use crate::protocol::tls;
use crate::value::SECOND;

const READ_BYTES: usize = 16 << 10;

trait Stream: AsyncRead + AsyncWrite + Unpin {}

impl<S: AsyncRead + AsyncWrite + Unpin> Stream for S {}

pub struct Connection {
    reader: ReadHalf<Box<dyn Stream>>,
    writer: WriteHalf<Box<dyn Stream>>,
    received: BytesMut,
    /// What is yet to come of a packet that is too long.
    skipping: usize,
    /// TLS may be holding some of what has been written.
    is_unflushed: bool,
}

impl Connection {
    pub async fn dial(broker: &Broker, link: &MqttLink) -> Result<Self, String> {
        // The files are read each time, so a renewed certificate needs no reload.
        let connector = broker.has_tls.then(|| tls::connector(link.ca.as_deref(), link.keys.as_ref())).transpose()?;
        let socket =
            TcpStream::connect((broker.host.as_str(), broker.port)).await.map_err(|error| error.to_string())?;
        _ = socket.set_nodelay(true);
        let stream: Box<dyn Stream> = match connector {
            None => Box::new(socket),
            Some(connector) => {
                let name = ServerName::try_from(broker.host.clone()).map_err(|error| error.to_string())?;
                Box::new(connector.connect(name, socket).await.map_err(|error| format!("TLS: {error}"))?)
            }
        };
        let (reader, writer) = tokio::io::split(stream);
        Ok(Self { reader, writer, received: BytesMut::new(), skipping: 0, is_unflushed: false })
    }

    /// The session is clean, so that no command waits out an outage.
    pub async fn log_in(&mut self, link: &MqttLink, will: LastWill) -> Result<(), String> {
        let keep_alive = (link.keep_alive.0 / SECOND) as u16;
        let mut connect =
            Connect { keep_alive, clean_session: true, last_will: Some(will), ..Connect::new(&link.client_id) };
        match (&link.user, &link.password) {
            (Some(user), Some(password)) => _ = connect.set_credentials(user, password.0.clone()),
            (Some(user), None) => _ = connect.set_username(user),
            (None, _) => {}
        }
        let mut wire = BytesMut::new();
        Packet::Connect(connect).write(&mut wire, usize::MAX).map_err(|error| error.to_string())?;
        let why = loop {
            match self.next_packet()? {
                None => self.exchange(&mut wire).await?,
                Some(Packet::ConnAck(answer)) => match answer.code {
                    ConnectReturnCode::Success => return Ok(()),
                    ConnectReturnCode::RefusedProtocolVersion => break "it does not speak MQTT 3.1.1",
                    ConnectReturnCode::BadClientId => break "it does not take this `client_id`",
                    ConnectReturnCode::ServiceUnavailable => break "it is not available",
                    ConnectReturnCode::BadUserNamePassword => break "the user or password is wrong",
                    ConnectReturnCode::NotAuthorized => break "not authorized; check `user` and `password`",
                },
                Some(_) => break "its answer is no CONNACK",
            }
        };
        Err(format!("the broker refuses the connection: {why}"))
    }

    /// Reads something, or writes something of `wire`. Nothing is lost if it is cancelled.
    pub async fn exchange(&mut self, wire: &mut BytesMut) -> Result<(), String> {
        self.received.reserve(READ_BYTES);
        let write = async {
            match (wire.is_empty(), self.is_unflushed) {
                (false, _) => self.writer.write_buf(wire).await.map(|_| self.is_unflushed = true),
                (true, true) => self.writer.flush().await.map(|()| self.is_unflushed = false),
                (true, false) => std::future::pending().await,
            }
        };
        let closed = || "the broker has closed the connection".to_owned();
        let explain = |error: std::io::Error| {
            if error.kind() == std::io::ErrorKind::UnexpectedEof { closed() } else { error.to_string() }
        };
        tokio::select! {
            read = self.reader.read_buf(&mut self.received) => (read.map_err(explain)? > 0).then_some(()).ok_or_else(closed),
            written = write => written.map_err(explain),
        }
    }

    pub fn next_packet(&mut self) -> Result<Option<Packet>, String> {
        loop {
            let skipped = self.skipping.min(self.received.len());
            self.received.advance(skipped);
            self.skipping -= skipped;
            match Packet::read(&mut self.received, limits::MQTT_MESSAGE_BYTES) {
                Ok(packet) => return Ok(Some(packet)),
                Err(rumqttc::Error::InsufficientBytes(_)) => return Ok(None),
                // Hanging up would not do: a retained one would come again each time.
                Err(rumqttc::Error::PayloadSizeLimitExceeded(len)) => {
                    crate::runtime::log_refusal(None, &"mqtt", "a message is longer than 1 MiB");
                    self.skipping = len + 2 + self.received[1..].iter().take_while(|byte| **byte >= 0x80).count();
                }
                Err(error) => return Err(format!("the broker's answer is no MQTT: {error}")),
            }
        }
    }

    /// Without the will. The broker hangs up once it has read all.
    pub async fn disconnect(&mut self, wire: &mut BytesMut) {
        _ = Packet::Disconnect.write(wire, usize::MAX);
        while self.exchange(wire).await.is_ok() {
            self.received.clear();
        }
    }
}
