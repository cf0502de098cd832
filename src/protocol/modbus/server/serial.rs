//! The Modbus server on a serial line, which it may share with other units.

use std::io::ErrorKind;
use std::panic::AssertUnwindSafe;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, sleep, timeout};
use tokio_serial::SerialStream;

use super::line::{LATE_ECHO, Line, Silence};
use super::service::Service;
use crate::config::RtuServer;
use crate::io::serial_port;
use crate::protocol::modbus::pdu;
use crate::protocol::modbus::rtu;
use crate::runtime::{Caller, Handle, Protocol, back_off};

/// After this much silence, bytes that hold up a whole request behind them are given up.
const SETTLE: Duration = Duration::from_millis(50);
/// After this much, the start of a frame is.
const ABANDON: Duration = Duration::from_secs(1);
/// The longest that an adapter takes to hand back what it has sent.
const ECHO_DELAY: Duration = Duration::from_millis(80);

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
                match AssertUnwindSafe(converse(port, &config, &service)).catch_unwind().await {
                    Ok(ended) => ended.err().map_or(String::new(), |error| error.to_string()),
                    Err(_) => "a request could not be handled".to_owned(),
                }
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

async fn converse(mut port: SerialStream, config: &RtuServer, service: &Service) -> std::io::Result<()> {
    let (mut line, mut silence) = (Line::new(config.unit, config.line.echo), Silence::None);
    let gap = serial_port::frame_gap(&config.line);
    loop {
        let patience = match silence {
            _ if line.is_empty() => Duration::from_secs(3600),
            Silence::None => gap,
            Silence::Short => SETTLE,
            Silence::Long => ABANDON,
        };
        silence = match (listen(&mut port, &mut line, patience).await?, silence) {
            (true, _) => Silence::None,
            (false, Silence::None) => Silence::Short,
            (false, Silence::Short) => Silence::Long,
            (false, Silence::Long) => {
                line.abandon();
                Silence::Long
            }
        };
        while let Some(request) = line.next_request(silence, Instant::now()) {
            let (is_broadcast, mut reply) = (request[0] == rtu::BROADCAST, Vec::new());
            if !is_broadcast || pdu::is_write(request[1]) {
                service.answer(rtu::pdu(&request), &mut reply).await;
            }
            if is_broadcast {
                continue;
            }
            let frame = rtu::frame(config.unit, &reply);
            sleep(gap).await;
            let echo_time = serial_port::transmission_time(&config.line, frame.len()) + ECHO_DELAY;
            line.sent(&request, frame.clone(), Instant::now() + echo_time);
            // No master speaks in the middle of a reply, so what comes back then is an echo.
            let (first, rest) = frame.split_at(usize::from(line.needs_echo_test()));
            if !first.is_empty() {
                port.write_all(first).await?;
                let patience = if line.may_echo_late() { echo_time + LATE_ECHO } else { echo_time };
                let echoes = listen(&mut port, &mut line, patience).await?;
                line.tested(echoes);
                silence = Silence::None;
            }
            port.write_all(rest).await?;
        }
    }
}

/// Says whether anything came within `patience`.
async fn listen(port: &mut SerialStream, line: &mut Line, patience: Duration) -> std::io::Result<bool> {
    let mut piece = [0; rtu::MAX_FRAME_BYTES];
    match timeout(patience, port.read(&mut piece)).await {
        Ok(Ok(0)) => Err(ErrorKind::UnexpectedEof.into()),
        Ok(count) => {
            line.hear(&piece[..count?]);
            Ok(true)
        }
        Err(_) => Ok(false),
    }
}
