//! Logs go to standard error, through a queue and a thread of their own, so that a pipe that nobody reads holds nothing up.

use std::io::Write;
use std::sync::{LazyLock, OnceLock};
use std::time::Duration;

use clap::ValueEnum;
use parking_lot::{Condvar, Mutex};
use prometheus::IntCounter;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::limits;

/// At the end, how long standard error may take for each piece of what is left.
const LAST_WORDS: Duration = Duration::from_millis(500);
const PIECE_BYTES: usize = 64 << 10;

static QUEUE: OnceLock<Queue> = OnceLock::new();

pub static DROPPED: LazyLock<IntCounter> =
    LazyLock::new(|| counter("gateway_log_lines_dropped_total", "Log lines dropped because standard error was full."));
pub static PANICS: LazyLock<IntCounter> =
    LazyLock::new(|| counter("gateway_panics_total", "Faults of the gateway itself, each of which has been logged."));

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Format {
    Text,
    Json,
}

/// Bounded in bytes, not lines: one line may hold a whole array, and one request may make 60,000 lines.
#[derive(Default)]
struct Queue {
    state: Mutex<State>,
    filled: Condvar,
    drained: Condvar,
}

#[derive(Default)]
struct State {
    waiting: Vec<u8>,
    /// Those waiting, and those that the thread has taken but not written.
    unwritten: usize,
}

/// Takes one whole line at each write.
struct Lines(&'static Queue);

fn counter(name: &str, help: &str) -> IntCounter {
    IntCounter::new(name, help).expect("the name is valid")
}

impl Queue {
    fn push(&self, line: &[u8]) {
        let mut state = self.state.lock();
        if state.unwritten + line.len() > limits::LOG_BYTES {
            return DROPPED.inc();
        }
        state.waiting.extend_from_slice(line);
        state.unwritten += line.len();
        self.filled.notify_one();
    }

    fn keep_writing(&self) {
        let mut told = 0;
        loop {
            let mut state = self.state.lock();
            self.filled.wait_while(&mut state, |state| state.waiting.is_empty());
            let lines = std::mem::take(&mut state.waiting);
            drop(state);
            for piece in lines.chunks(PIECE_BYTES) {
                _ = std::io::stderr().write_all(piece);
                self.state.lock().unwritten -= piece.len();
                self.drained.notify_all();
            }
            let dropped = DROPPED.get();
            if dropped > told {
                tracing::warn!(lines = dropped - told, "log lines were dropped, since standard error was full");
                told = dropped;
            }
        }
    }
}

impl Write for Lines {
    fn write(&mut self, line: &[u8]) -> std::io::Result<usize> {
        self.0.push(line);
        Ok(line.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

pub fn start(format: Format, level: LevelFilter) -> std::io::Result<()> {
    let queue = QUEUE.get_or_init(Queue::default);
    std::thread::Builder::new().name("log".into()).spawn(|| queue.keep_writing())?;
    // The OPC UA library reports each client's slip as an error, so it is heard only when debugging.
    let libraries = if level >= LevelFilter::DEBUG { LevelFilter::INFO } else { LevelFilter::OFF };
    let filter = Targets::new().with_default(libraries).with_target("gateway", level);
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(|| Lines(queue))
        .with_target(false)
        .with_ansi(format == Format::Text && super::terminal::has_colour(std::io::stderr()))
        .log_internal_errors(false);
    let lines = if format == Format::Json { lines.json().flatten_event(true).boxed() } else { lines.boxed() };
    tracing_subscriber::registry().with(filter).with(lines).init();
    std::panic::set_hook(Box::new(|panic| {
        PANICS.inc();
        let (at, why) = (panic.location().map(ToString::to_string), panic.payload_as_str());
        tracing::error!(at, why, "a part of the gateway has panicked");
    }));
    Ok(())
}

/// Writes to standard error as it is, and unlike `eprint!` does not panic if that is closed.
pub fn tell(text: &str) {
    match QUEUE.get() {
        Some(queue) => queue.push(text.as_bytes()),
        None => _ = std::io::stderr().write_all(text.as_bytes()),
    }
}

/// Waits for what is queued, for as long as it is being taken.
pub fn finish() {
    let Some(queue) = QUEUE.get() else { return };
    let mut state = queue.state.lock();
    while state.unwritten > 0 && !queue.drained.wait_for(&mut state, LAST_WORDS).timed_out() {}
}
