//! Warnings about integer arithmetic that may not do what it seems to.

use std::collections::HashMap;

use super::inferred::Inferred;
use super::typed::{Typed, Wrap};
use crate::compile::ir::expression::{Expression, ExpressionKind, Operation, Place, Root, SymbolId};
use crate::compile::ir::network::{Node, Work};
use crate::library::{Function, Lowering};
use crate::limits;
use crate::source::diagnostic::{Report, Span};
use crate::value::{Scalar, Type};

type Interval = (i128, i128);

/// What `typed` can be, if it is an integer.
fn interval(typed: &Typed) -> Option<Interval> {
    match typed.scalar() {
        Some(Scalar::Bool) => Some((0, 1)),
        scalar => {
            typed.range.or_else(|| scalar.filter(|scalar| scalar.is_whole()).map(|scalar| scalar.range().into_inner()))
        }
    }
}

/// What the function `name` would make of `arguments` if nothing wrapped.
fn exact_interval(name: &str, arguments: &[Typed]) -> Option<Interval> {
    if matches!(name, "LEN" | "FIND") {
        return Some((0, capacity(arguments.first()?).into()));
    }
    let all: Vec<Interval> =
        arguments.iter().skip(usize::from(matches!(name, "SEL" | "MUX"))).map(interval).collect::<Option<_>>()?;
    let combine = |(a, b): Interval, (c, d): Interval| match name {
        "ADD" => Some((a.saturating_add(c), b.saturating_add(d))),
        "SUB" => Some((a.saturating_sub(d), b.saturating_sub(c))),
        "MUL" => {
            let products = [(a, c), (a, d), (b, c), (b, d)].map(|(x, y)| x.saturating_mul(y));
            products.into_iter().min().zip(products.into_iter().max())
        }
        "DIV" if c > 0 => Some((a.min(0) / c, b.max(0) / c)),
        "MOD" if c > 0 => Some((a.min(0).max(1 - d), b.max(0).min(d - 1))),
        "AND" if c >= 0 => Some((0, d)),
        "SHL" if a >= 0 && c == d && (0..63).contains(&c) => Some((a << c, b << c)),
        "SHR" if a >= 0 && (0..63).contains(&c) => Some((0, b >> c)),
        "MIN" => Some((a.min(c), b.min(d))),
        "MAX" => Some((a.max(c), b.max(d))),
        "SEL" | "MUX" => Some((a.min(c), b.max(d))),
        _ => None,
    };
    match (name, &all[..]) {
        ("NEG", [(min, max)]) => Some((max.saturating_neg(), min.saturating_neg())),
        ("LIMIT", [(min, _), _, (low, max)]) => Some((*min.min(low), *max)),
        (_, [first, rest @ ..]) if !rest.is_empty() => rest.iter().copied().try_fold(*first, combine),
        _ => None,
    }
}

fn capacity(text: &Typed) -> u32 {
    if let Inferred::Known(Type::String(capacity)) = text.ty { capacity } else { limits::STRING_BYTES }
}

fn fits(interval: &Interval, scalar: Scalar) -> bool {
    scalar.range().contains(&interval.0) && scalar.range().contains(&interval.1)
}

/// The range of a call's result, and where it may have wrapped.
pub fn judge(
    function: &Function,
    form: usize,
    arguments: &[Typed],
    result: &Inferred,
    span: Span,
    report: &mut Report,
) -> (Option<Interval>, Option<Wrap>) {
    let (name, is_conversion) = (function.name.as_str(), matches!(function.forms[form].lowering, Lowering::Convert));
    let exact = if is_conversion { arguments.first().and_then(interval) } else { exact_interval(name, arguments) };
    let Inferred::Known(Type::Scalar(scalar)) = *result else { return (exact.filter(|_| result.is_whole()), None) };
    if scalar == Scalar::Time {
        arguments.iter().for_each(|argument| warn(argument, report));
    }
    if !scalar.is_whole() {
        return (None, None);
    }
    let (range, earlier) =
        (exact.filter(|exact| fits(exact, scalar)), arguments.iter().find_map(|argument| argument.wraps));
    match name {
        "ADD" | "SUB" | "MUL" | "DIV" | "MOD" => {}
        "ABS" | "NEG" | "SEL" | "MUX" | "MIN" | "MAX" | "LIMIT" | "OR" => return (range, earlier),
        // Shifting some bits out is the usual way to lose them, but not all.
        "SHL" => {
            return (
                range,
                arguments[1]
                    .as_whole()
                    .filter(|count| *count >= scalar.bits().into())
                    .map(|_| Wrap { span, is_likely: true }),
            );
        }
        _ => return (range, None),
    }
    let scalars = || arguments.iter().filter_map(Typed::scalar);
    let is_promoted = scalars().all(|own| own != scalar);
    if let Some((signed, unsigned)) = scalars().find(|own| own.is_signed()).zip(scalars().find(|own| !own.is_signed()))
        && is_promoted
    {
        report
            .warning(span, format!("this mixes {signed} and {unsigned}, and is worked out as {scalar}"))
            .help(format!("to say that you mean that, convert one side with `TO_{scalar}(…)`"));
    }
    if name == "DIV" && arguments[0].wraps.is_some() {
        if arguments[0].wraps.is_some_and(|wrap| wrap.is_likely) {
            warn(&arguments[0], report);
        }
        return (range, None);
    }
    // Few counts come near the end of a DINT, and `i + 1` hardly ever wraps.
    let is_narrow = scalar.bits() <= 16 || is_promoted;
    let is_small = |step: i128| step.unsigned_abs() < 1 << (scalar.bits() - 2);
    let is_step = name != "MUL" && arguments.iter().any(|argument| argument.as_whole().is_some_and(is_small));
    let wraps = exact.is_some() && range.is_none() && !is_step && (is_narrow || (name == "MUL" && scalar.bits() == 32));
    (range, earlier.filter(|_| name != "MOD").or(wraps.then_some(Wrap { span, is_likely: is_narrow })))
}

/// For a value that is about to be widened or divided.
pub fn warn(typed: &Typed, report: &mut Report) {
    if let (Some(Wrap { span, .. }), Some(scalar)) = (typed.wraps, typed.scalar()) {
        warn_at(span, scalar, report);
    }
}

/// For the `products` of wired blocks, where another block or a wire divides or widens one.
pub fn warn_of_products(nodes: &[Node], mut products: HashMap<SymbolId, (Wrap, Scalar)>, report: &mut Report) {
    let mut look = |operation: &Operation, first: Option<&Expression>, result: Option<Scalar>| {
        let Some(Place { root: Root::Variable(id), ty, .. }) = first.and_then(Expression::place) else { return };
        let widens = ty.scalar().zip(result).is_some_and(|(from, to)| from != to && from.widens_to(to));
        if (widens || operation.function().is_some_and(|function| function.name == "DIV"))
            && let Some((Wrap { span, is_likely }, scalar)) = products.remove(id)
            && (widens || is_likely)
        {
            warn_at(span, scalar, report);
        }
    };
    for node in nodes {
        if let Work::Function { operation, inputs, .. } = &node.work {
            look(operation, inputs.first().and_then(|input| Some(&input.wire.as_ref()?.value)), None);
        }
        for wire in node.wires() {
            wire.value.walk(&mut |part| {
                if let ExpressionKind::Apply(operation, arguments) = &part.kind {
                    look(operation, arguments.first(), part.ty.scalar());
                }
            });
        }
    }
}

fn warn_at(span: Span, scalar: Scalar, report: &mut Report) {
    let wider = if scalar.bits() <= 16 { "DINT" } else { "LINT" };
    report
        .warning(span, format!("this is worked out as {scalar}, and wraps if it does not fit"))
        .help(format!("widen an operand first, with `TO_{wider}(…)` or `TO_REAL(…)`"));
}
