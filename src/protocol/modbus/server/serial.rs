//! The Modbus server on a serial line, which it may share with other units.

use std::io::ErrorKind;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{sleep, timeout};
use tokio_serial::SerialStream;

use super::service::Service;
use crate::config::RtuServer;
use crate::io::serial_port;
use crate::protocol::modbus::pdu;
use crate::protocol::modbus::rtu::{self, Direction, Framing};
use crate::runtime::{Caller, Handle, Protocol, back_off};

/// After this much silence, bytes that hold up a whole request behind them are given up.
const SETTLE: Duration = Duration::from_millis(50);
/// After this much, the start of a frame is.
const ABANDON: Duration = Duration::from_secs(1);

pub async fn serve(config: RtuServer, handle: Handle) {
    let service = Service {
        metrics: handle.metrics().server(Protocol::ModbusRtu),
        caller: Caller::serial(config.read_only),
        handle,
    };
    let mut failures = 0;
    loop {
        let why = match serial_port::open(&config.line) {
            Ok(port) => {
                tracing::info!(path = %config.line.path.display(), unit = config.unit, "Modbus RTU is on the line");
                failures = 0;
                converse(port, &config, &service).await.err().map_or(String::new(), |error| error.to_string())
            }
            Err(why) => why,
        };
        if failures == 0 {
            tracing::warn!(path = %config.line.path.display(), why, "Modbus RTU has no line; it keeps trying");
        }
        failures += 1;
        sleep(back_off(failures, Duration::ZERO)).await;
    }
}

/// Takes the next request for `unit` out of `bytes`, with all that stands before it. Other units'
/// frames are skipped whole, so that nothing inside one is mistaken for a request.
fn next_request(bytes: &mut Vec<u8>, unit: u8, line_is_silent: bool) -> Option<Vec<u8>> {
    let is_ours = |frame: &[u8]| [unit, rtu::BROADCAST].contains(&frame[0]);
    while !bytes.is_empty() {
        let len = match [Direction::Request, Direction::Reply].map(|direction| rtu::parse(bytes, direction)) {
            [Framing::Whole(len), _] if is_ours(bytes) => return Some(bytes.drain(..len).collect()),
            [Framing::Whole(len), Framing::Invalid] | [Framing::Invalid, Framing::Whole(len)] => len,
            [Framing::Whole(request), Framing::Whole(reply)] => request.max(reply),
            [Framing::Whole(len), _] | [_, Framing::Whole(len)] if line_is_silent && bytes[0] != unit => len,
            // A function that we do not know has no length, so it ends where the line falls silent.
            _ if line_is_silent
                && bytes[0] == unit
                && bytes.len() > 1
                && bytes[1] < 0x80
                && rtu::has_valid_crc(bytes) =>
            {
                return Some(std::mem::take(bytes));
            }
            [Framing::Invalid, Framing::Invalid] if bytes[0] != unit || bytes.len() > rtu::MAX_FRAME_BYTES => 1,
            _ if line_is_silent => {
                (1..bytes.len()).find(|start| is_ours(&bytes[*start..]) && rtu::has_valid_crc(&bytes[*start..]))?
            }
            _ => return None,
        };
        bytes.drain(..len);
    }
    None
}

async fn converse(mut port: SerialStream, config: &RtuServer, service: &Service) -> std::io::Result<()> {
    let (mut bytes, mut echo, mut silences) = (Vec::new(), Vec::new(), 0);
    loop {
        let mut piece = [0; rtu::MAX_FRAME_BYTES];
        let patience = if bytes.is_empty() {
            Duration::from_secs(3600)
        } else if silences == 0 {
            SETTLE
        } else {
            ABANDON
        };
        match timeout(patience, port.read(&mut piece)).await {
            Ok(Ok(0)) => return Err(ErrorKind::UnexpectedEof.into()),
            Ok(count) => {
                let piece = &piece[..count?];
                let echoed = piece.iter().zip(&echo).take_while(|(heard, sent)| heard == sent).count();
                echo.drain(..if echoed == piece.len() { echoed } else { echo.len() });
                bytes.extend(&piece[echoed..]);
                silences = 0;
            }
            Err(_) if silences > 0 => bytes.clear(),
            Err(_) => silences += 1,
        }
        while let Some(request) = next_request(&mut bytes, config.unit, silences > 0) {
            let (is_broadcast, mut reply) = (request[0] == rtu::BROADCAST, Vec::new());
            if !is_broadcast || pdu::is_write(request[1]) {
                service.answer(rtu::pdu(&request), &mut reply).await;
            }
            if !is_broadcast {
                let frame = rtu::frame(config.unit, &reply);
                sleep(serial_port::frame_gap(&config.line)).await;
                port.write_all(&frame).await?;
                echo = if config.line.echo { frame } else { Vec::new() };
            }
        }
    }
}
