//! Linux GPIO lines: kernel edge events for a counter, and a timing thread for pulses.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use gpiocdev::Request;
use gpiocdev::line::{EdgeDetection, EdgeKind, Value};
use parking_lot::Mutex;
use prometheus::IntCounter;

use crate::engine::hardware::GpioLines;
use crate::engine::ports::{Lines, PulseError, SharedLines, Side};
use crate::value::Time;

/// How soon a thread notices that its channel has gone.
const LOOK: Duration = Duration::from_millis(100);
const RETRY: Duration = Duration::from_secs(1);

pub fn start(config: &GpioLines, lines: &SharedLines, overflows: IntCounter) {
    if let Some(input) = config.input {
        let config = config.clone();
        keep_running(lines, Side::Input, move |lines| count(&config, input, lines, &overflows));
    }
    if let Some(output) = config.output {
        let chip = config.chip.clone();
        keep_running(lines, Side::Output, move |lines| {
            let request = Request::builder()
                .on_chip(&chip)
                .with_consumer("gateway")
                .with_line(output)
                .as_output(Value::Inactive)
                .request()?;
            drive(lines, |level| request.set_value(output, level.into()))
        });
    }
}

fn keep_running(
    lines: &SharedLines,
    side: Side,
    work: impl Fn(&Weak<Mutex<Lines>>) -> gpiocdev::Result<()> + Send + 'static,
) {
    let weak = Arc::downgrade(lines);
    let thread = std::thread::Builder::new().name("gpio".into()).spawn(move || {
        let mut has_told = false;
        while let (Err(error), Some(lines)) = (work(&weak), weak.upgrade()) {
            if !std::mem::replace(&mut has_told, true) {
                tracing::warn!(%error, "a GPIO line cannot be used");
            }
            lines.lock().note_failure(side);
            drop(lines);
            std::thread::sleep(RETRY);
        }
    });
    if thread.is_err() {
        lines.lock().note_failure(side);
    }
}

fn count(config: &GpioLines, input: u32, lines: &Weak<Mutex<Lines>>, overflows: &IntCounter) -> gpiocdev::Result<()> {
    let offsets: Vec<u32> = [input].into_iter().chain(config.direction).collect();
    let request = Request::builder()
        .on_chip(&config.chip)
        .with_consumer("gateway")
        .with_kernel_event_buffer_size(1024)
        .with_lines(&offsets)
        .as_input()
        .with_edge_detection(EdgeDetection::BothEdges)
        .request()?;
    let mut direction = config.direction.map(|line| request.value(line)).transpose()? == Some(Value::Active);
    let (mut events, mut expected) = (request.new_edge_event_buffer(64), 1);
    lines.upgrade().inspect(|lines| lines.lock().has_failed[Side::Input as usize] = false);
    while lines.strong_count() > 0 {
        if events.is_empty() && !request.wait_edge_event(LOOK)? {
            continue;
        }
        let (event, Some(lines)) = (events.read_event()?, lines.upgrade()) else { break };
        let (has_risen, mut lines) = (event.kind == EdgeKind::Rising, lines.lock());
        if std::mem::replace(&mut expected, event.seqno.wrapping_add(1)) != event.seqno {
            lines.has_lost_edges = true;
            overflows.inc();
        }
        if event.offset == input {
            lines.note_edge(direction, has_risen);
        } else {
            direction = has_risen;
        }
    }
    Ok(())
}

fn drive(lines: &Weak<Mutex<Lines>>, mut set: impl FnMut(bool) -> gpiocdev::Result<()>) -> gpiocdev::Result<()> {
    let (start, mut level) = (Instant::now(), false);
    if let Some(lines) = lines.upgrade() {
        lines.lock().has_failed[Side::Output as usize] = false;
        lines.lock().timer = Some(std::thread::current());
    }
    while let Some(shared) = lines.upgrade() {
        let (now, mut lines) = (Time::from_duration(start.elapsed()), shared.lock());
        let generator = &mut lines.generator;
        if let Some(at) = generator.next_change(now).filter(|at| *at <= now) {
            generator.step(at);
            // Catching up would give pulses too short for anything to follow.
            if at > Time::ZERO && generator.is_on() && generator.next_change(now).is_some_and(|next| next < now) {
                generator.fail(PulseError::Hardware);
                generator.step(now);
            }
        }
        let (wanted, wait) =
            (generator.level, generator.next_change(now).map_or(LOOK, |at| at.since(now).to_duration().min(LOOK)));
        drop(lines);
        drop(shared);
        if std::mem::replace(&mut level, wanted) != wanted {
            set(wanted)?;
        }
        std::thread::park_timeout(wait);
    }
    set(false)
}

#[cfg(test)]
mod tests;
