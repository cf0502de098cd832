//! The serial port of an SIO_INIT.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use prometheus::IntCounter;
use tokio::sync::{OwnedMutexGuard, oneshot};
use tokio_serial::{ClearBuffer, SerialPort, SerialStream};

use super::{Held, RealWorld, serial_port, stream};
use crate::engine::hardware::SerialLine;
use crate::engine::ports::{Pipe, Status};

const MODEM_LOOK: Duration = Duration::from_millis(50);
/// The longest that a scan waits for a port to open.
const SCAN_WAIT: Duration = Duration::from_millis(2);
/// After this, a reader may have taken the silence for the gap between two messages.
const SLOW_OPEN: Duration = Duration::from_millis(100);
const OPEN_TIMEOUT: Duration = Duration::from_secs(2);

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

/// One numbered port, which only one thread at a time may open.
#[derive(Clone, Default)]
pub struct Line {
    open: Arc<tokio::sync::Mutex<Held<SerialStream>>>,
    /// Counts the times that it has been asked for. Only the last one is wanted.
    asked: Arc<AtomicU64>,
    has_failed: Arc<AtomicBool>,
}

type Opened = (Held<SerialStream>, Option<[bool; 4]>);

/// A driver may take any time over this, so it has a thread that nothing waits for.
async fn open(mut turn: OwnedMutexGuard<Held<SerialStream>>, line: SerialLine) -> Result<Opened, String> {
    let ((answer, answered), runtime) = (oneshot::channel(), tokio::runtime::Handle::current());
    let work = move || {
        let _context = runtime.enter();
        close_at_once(&turn);
        crate::failpoint::hold("serial-open");
        let opened = serial_port::open(&line).map(|mut port| {
            let modem = read_modem(&mut port);
            *turn = Held::new(Some(port).into());
            (turn.clone(), modem)
        });
        if answer.send(opened).is_err() {
            close_at_once(&turn);
        }
    };
    std::thread::Builder::new().spawn(work).map_err(|error| error.to_string())?;
    answered.await.map_err(|error| error.to_string())?
}

async fn serve(held: &Held<SerialStream>, pipe: &Pipe, overflows: &IntCounter) {
    tokio::select! {
        () = stream::pump(held, pipe, Some(overflows), set_signals) => {}
        () = watch_modem(held, pipe) => {}
    }
    let drained = async {
        while held.lock().as_ref().is_some_and(|port| port.bytes_to_write().is_ok_and(|bytes| bytes > 0)) {
            tokio::time::sleep(MODEM_LOOK).await;
        }
    };
    match tokio::time::timeout(super::LINGER, drained).await {
        Ok(()) => *held.lock() = None,
        Err(_) => close_at_once(held),
    }
}

impl RealWorld {
    /// Says whether it is open, or may yet be.
    pub(super) fn open_serial(&mut self, number: u8, line: &SerialLine, pipe: Pipe) -> bool {
        let Line { open: turn, asked, has_failed } = self.serial.entry(number).or_default().clone();
        let (own, overflows) = (asked.fetch_add(1, Relaxed) + 1, self.overflows.with_label_values(&["serial"]));
        let (line, is_there, shared) = (line.clone(), line.path.exists(), pipe.clone());
        let (done, is_done) = mpsc::sync_channel::<()>(1);
        let began = Instant::now();
        self.spawn(async move {
            let opening = async {
                let turn = turn.lock_owned().await;
                if asked.load(Relaxed) != own {
                    return None;
                }
                Some(open(turn, line.clone()).await)
            };
            let late = || Some(Err(format!("cannot open {}: its driver does not answer", line.path.display())));
            match tokio::time::timeout(OPEN_TIMEOUT, opening).await.unwrap_or_else(|_| late()) {
                Some(Ok((held, modem))) => {
                    has_failed.store(false, Relaxed);
                    {
                        let mut queues = shared.lock();
                        (queues.modem, queues.status) = (modem, Status::Open);
                        queues.lost = (began.elapsed() > SLOW_OPEN).into();
                    }
                    drop(done);
                    serve(&held, &shared, &overflows).await;
                }
                failed => {
                    shared.lock().status = Status::Ended;
                    if let Some(Err(why)) = failed.filter(|_| !has_failed.swap(true, Relaxed)) {
                        tracing::warn!(why, "a block cannot open its port");
                    }
                }
            }
        });
        // Most ports open in time for the call to tell. Several slow ones must not add up.
        if is_there && self.waited_in_vain.is_none_or(|at| at.elapsed() > 50 * SCAN_WAIT) {
            let timed_out = is_done.recv_timeout(SCAN_WAIT) == Err(mpsc::RecvTimeoutError::Timeout);
            self.waited_in_vain = timed_out.then(Instant::now);
        }
        is_there && pipe.lock().status != Status::Ended
    }
}
