//! Opens a serial line.

use std::time::Duration;

use tokio_serial::{DataBits, FlowControl, SerialPortBuilderExt, SerialStream, StopBits};

use crate::engine::hardware::{Handshake, Parity, SerialLine};

/// The error names the path.
pub fn open(line: &SerialLine) -> Result<SerialStream, String> {
    let parity = match line.parity {
        Parity::None => tokio_serial::Parity::None,
        Parity::Even => tokio_serial::Parity::Even,
        Parity::Odd => tokio_serial::Parity::Odd,
    };
    tokio_serial::new(line.path.to_string_lossy(), line.baud)
        .data_bits(DataBits::try_from(line.data_bits).unwrap_or(DataBits::Eight))
        .stop_bits(if line.stop_bits == 2 { StopBits::Two } else { StopBits::One })
        .parity(parity)
        .flow_control(match line.handshake {
            Handshake::None => FlowControl::None,
            Handshake::XonXoff => FlowControl::Software,
            Handshake::RtsCts => FlowControl::Hardware,
        })
        .open_native_async()
        .map_err(|error| format!("cannot open {}: {error}", line.path.display()))
}

/// How long `bytes` take on the line, at eleven bits each.
pub fn transmission_time(line: &SerialLine, bytes: usize) -> Duration {
    Duration::from_secs_f64(11.0 * bytes as f64 / f64::from(line.baud))
}

/// The silence that must come before a Modbus frame.
pub fn frame_gap(line: &SerialLine) -> Duration {
    transmission_time(line, 4).max(Duration::from_micros(1750))
}
