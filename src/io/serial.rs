//! The serial port of an SIO_INIT.

use std::time::Duration;

use tokio_serial::{ClearBuffer, SerialPort, SerialStream};

use super::{Held, RealWorld, stream};
use crate::engine::hardware::SerialLine;
use crate::engine::ports::{Pipe, Status};

const MODEM_LOOK: Duration = Duration::from_millis(50);

fn read_modem(port: &mut SerialStream) -> Option<[bool; 4]> {
    Some([
        port.read_clear_to_send().ok()?,
        port.read_data_set_ready().ok()?,
        port.read_carrier_detect().ok()?,
        port.read_ring_indicator().ok()?,
    ])
}

fn set_signals(port: &mut SerialStream, pipe: &Pipe) {
    let [rts, dtr] = std::mem::take(&mut pipe.lock().signals);
    rts.into_iter().for_each(|level| _ = port.write_request_to_send(level));
    dtr.into_iter().for_each(|level| _ = port.write_data_terminal_ready(level));
}

/// Closing would wait for what the line has not yet sent.
fn close_at_once(held: &Held<SerialStream>) {
    held.lock().take().inspect(|port| _ = port.clear(ClearBuffer::Output));
}

async fn watch_modem(held: &Held<SerialStream>, pipe: &Pipe) {
    while pipe.lock().modem.is_some() {
        tokio::time::sleep(MODEM_LOOK).await;
        let signals = held.lock().as_mut().and_then(read_modem);
        pipe.lock().modem = signals;
    }
    std::future::pending().await
}

impl RealWorld {
    pub(super) fn open_serial(&mut self, number: u8, line: &SerialLine, pipe: Pipe) -> Result<(), String> {
        self.serial.remove(&number).iter().for_each(close_at_once);
        let mut port = crate::io::serial_port::open(line)?;
        let modem = read_modem(&mut port);
        let (held, overflows) = (Held::new(Some(port).into()), self.overflows.with_label_values(&["serial"]));
        self.serial.insert(number, held.clone());
        pipe.lock().modem = modem;
        pipe.lock().status = Status::Open;
        self.spawn(async move {
            tokio::select! {
                () = stream::pump(&held, &pipe, Some(&overflows), set_signals) => {}
                () = watch_modem(&held, &pipe) => {}
            }
            let drained = async {
                while held.lock().as_ref().is_some_and(|port| port.bytes_to_write().is_ok_and(|bytes| bytes > 0)) {
                    tokio::time::sleep(MODEM_LOOK).await;
                }
            };
            match tokio::time::timeout(super::LINGER, drained).await {
                Ok(()) => *held.lock() = None,
                Err(_) => close_at_once(&held),
            }
        });
        Ok(())
    }
}
