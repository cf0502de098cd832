//! Runs a user's tests.

use super::Simulation;
use super::suite::{Action, Expectation, Suite, Test};
use crate::plant::{Kind, Plant, Reading};
use crate::source::diagnostic::Report;
use crate::value::format::Literal;
use crate::value::{Number, Type, json};

/// Runs `test` on a fresh plant. The error tells of the first step that fails. A fault fails it,
/// unless it expects something of `system.*`.
pub fn run(suite: &Suite, test: &Test, report: &Report, mut after_scan: impl FnMut()) -> Result<(), String> {
    let mut simulation = Simulation::new(suite.plant.clone());
    simulation.calendar_start = suite.calendar_start.unwrap_or(simulation.calendar_start);
    let is_system = |id| {
        suite.plant.variables[id].kind == Kind::System
            || suite.plant.variables.name(id).starts_with("system.logic_fault.")
    };
    let is_about_state = |action: &Action| matches!(action, Action::Expect(e) if is_system(e.part.id));
    let may_fault = test.steps.iter().flat_map(|step| &step.value).any(is_about_state);
    for (number, step) in (1..).zip(&test.steps) {
        let mut failures = Vec::new();
        for action in &step.value {
            match action {
                Action::Apply(part, stimulus) => simulation.apply(part, stimulus),
                Action::OnAlarm(name, action) => simulation.act_on_alarm(name, *action),
                Action::RunFor(_) | Action::RunScans(_) => (0..scans_of(action, &suite.plant)).for_each(|_| {
                    simulation.scan();
                    after_scan();
                }),
                Action::Feed(peer, bytes) => simulation.peers.feed(peer, bytes),
                Action::SetPresent(peer, is_present) => simulation.peers.set_present(peer, *is_present),
                Action::ExpectSent(peer, bytes) => {
                    let (heard, place, now) =
                        (simulation.peers.take_heard(&peer.value), report.place(peer.span), simulation.now());
                    let (expected, actual) = (bytes.escape_ascii(), heard.escape_ascii());
                    failures.extend((heard != *bytes).then(|| {
                        format!(
                            "{place}: step {number}, after {now}: {}: expected \"{expected}\", actual \"{actual}\"",
                            peer.value
                        )
                    }));
                }
                Action::Expect(expectation) => {
                    let reading = simulation.snapshot().read(&expectation.part);
                    if !is_met(expectation, &reading) {
                        let (place, name) = (report.place(expectation.span), report.text(expectation.span));
                        let (expected, actual) = (expected(expectation, reading.ty), actual(&reading));
                        failures.push(format!(
                            "{place}: step {number}, after {}: {name}: expected {expected}, actual {actual}",
                            simulation.now()
                        ));
                    }
                }
            }
        }
        if let Some(fault) = simulation.logic.faults.1.as_ref().filter(|_| !may_fault) {
            failures.insert(
                0,
                format!(
                    "{}: step {number}, by {}: the logic has faulted: {fault}",
                    report.place(step.span),
                    simulation.now()
                ),
            );
        }
        if !failures.is_empty() {
            return Err(failures.join("\n"));
        }
    }
    Ok(())
}

fn is_met(expectation: &Expectation, reading: &Reading) -> bool {
    let same = |expected: &Vec<u64>| match reading.ty.innermost() {
        Type::Scalar(scalar) => {
            expected.iter().zip(reading.words).all(|(a, b)| match (Number::of(*scalar, *a), Number::of(*scalar, *b)) {
                (Number::Whole(a), Number::Whole(b)) => (a - b).abs() as f64 <= expectation.within,
                (a, b) => (a.to_f64() - b.to_f64()).abs() <= expectation.within,
            })
        }
        _ => json::encode(reading.ty, expected) == reading.json(),
    };
    expectation.quality.map_or(!reading.quality.is_bad(), |level| level == reading.quality.level())
        && expectation.words.as_ref().is_none_or(same)
}

fn show(ty: &Type, words: &[u64]) -> String {
    ty.scalar().map_or_else(|| json::encode(ty, words).to_string(), |scalar| Literal(scalar, words[0]).to_string())
}

fn expected(expectation: &Expectation, ty: &Type) -> String {
    let within = match ty.innermost().scalar() {
        _ if expectation.within == 0.0 => None,
        Some(scalar) if scalar.is_temporal() => Some(format!("± {}", crate::value::Time(expectation.within as i64))),
        _ => Some(format!("± {}", expectation.within)),
    };
    let parts = [
        expectation.words.as_ref().map(|words| show(ty, words)),
        within,
        expectation.quality.map(|level| format!("({})", level.name())),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(" ")
}

fn actual(reading: &Reading) -> String {
    let reason = reading.quality.reason().map_or(String::new(), |reason| format!(": {}", reason.text()));
    format!("{} ({}{reason})", show(reading.ty, reading.words), reading.quality.level().name())
}

fn scans_of(action: &Action, plant: &Plant) -> u64 {
    match action {
        Action::RunFor(duration) => (duration.0 as u64).div_ceil(super::cycle(plant).0 as u64),
        Action::RunScans(count) => *count,
        _ => 0,
    }
}

/// How many it runs, unless it fails.
pub fn scans(suite: &Suite, test: &Test) -> u64 {
    test.steps.iter().flat_map(|step| &step.value).map(|action| scans_of(action, &suite.plant)).sum()
}
