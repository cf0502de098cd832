//! Warns of a constant CYCLE that is not the period of its task.

use super::summary::GivenCycle;
use crate::compile::ir::expression::Expression;
use crate::source::diagnostic::{Report, Span};
use crate::value::{Field, Scalar, Time};

/// `is_always_called` unless a condition may call the block at a pace of its own, as T0 allows for.
pub fn given(pin: &Field, value: &Expression, span: Span, is_always_called: bool) -> Option<GivenCycle> {
    let name = ["CYCLE", "T0"]
        .into_iter()
        .find(|name| *name == pin.name)
        .filter(|name| is_always_called || *name == "CYCLE")?;
    let word = *value.words()?.first()?;
    let nanoseconds =
        if pin.ty == Scalar::Time.into() { word as i64 } else { (f64::from(f32::from_bits(word as u32)) * 1e9) as i64 };
    (nanoseconds > 0).then_some(GivenCycle { pin: name, nanoseconds, span })
}

pub fn check(cycle: GivenCycle, period: Time, report: &mut Report) {
    if (cycle.time().seconds() / period.seconds() - 1.0).abs() > 1e-4 {
        report
            .warning(cycle.span, format!("{} differs from the task's period, which is {period}", cycle.pin))
            .help("the block will run too fast or too slowly; an unwired CYCLE is measured");
    }
}
