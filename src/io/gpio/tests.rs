use super::*;
use crate::engine::ports::Record;

/// The levels that `drive` sets for three pulses, and its error. `pause` is the time that each takes to set.
fn levels(period: i32, pause: Duration) -> (Vec<bool>, Option<PulseError>) {
    let (lines, mut levels) = (SharedLines::default(), Vec::new());
    lines.lock().generator.switch_on(Time(1_000_000));
    lines.lock().generator.append(Record { period, delta: 0, pulses: 3 }).unwrap();
    let weak = Arc::downgrade(&lines);
    let error = std::thread::scope(|scope| {
        scope.spawn(|| {
            drive(&weak, |level| {
                levels.push(level);
                std::thread::sleep(pause);
                Ok(())
            })
        });
        while lines.lock().generator.is_busy() {
            std::thread::yield_now();
        }
        let error = lines.lock().generator.error;
        drop(lines);
        error
    });
    (levels, error)
}

#[test]
fn the_timing_thread_gives_each_pulse_and_ends_off() {
    assert_eq!(levels(1_000, Duration::ZERO), (vec![true, false, true, false, true, false, false], None));
}

#[test]
fn a_line_too_slow_for_its_pulses_stops_with_an_error() {
    assert_eq!(levels(2, Duration::from_millis(20)), (vec![true, false, false], Some(PulseError::Hardware)));
}
