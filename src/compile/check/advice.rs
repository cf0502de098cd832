//! Warnings about arithmetic that may not do what it seems to, and how to mend a type that does not fit.

use super::inferred::Inferred;
use super::typed::{Typed, TypedKind};
use crate::source::diagnostic::{Report, Span};
use crate::value::{Scalar, Type};

type Interval = (i128, i128);

/// What `typed` can be, if it is an integer.
fn interval(typed: &Typed) -> Option<Interval> {
    typed.range.or_else(|| typed.scalar().filter(|scalar| scalar.is_whole()).map(|scalar| scalar.range().into_inner()))
}

/// What the function `name` would make of `arguments` if nothing wrapped.
fn exact_interval(name: &str, arguments: &[Typed]) -> Option<Interval> {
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
        "SEL" | "MUX" | "MIN" | "MAX" => Some((a.min(c), b.max(d))),
        _ => None,
    };
    match (name, &all[..]) {
        ("NEG", [(min, max)]) => Some((max.saturating_neg(), min.saturating_neg())),
        ("LIMIT", [(min, _), _, (low, max)]) => Some((*min.min(low), *max)),
        (_, [first, rest @ ..]) if !rest.is_empty() => rest.iter().copied().try_fold(*first, combine),
        _ => None,
    }
}

/// The range of a call's result, and where it may have wrapped.
pub fn arithmetic(
    name: &str,
    arguments: &[Typed],
    result: &Inferred,
    span: Span,
    report: &mut Report,
) -> (Option<Interval>, Option<Span>) {
    let exact = exact_interval(name, arguments);
    let Inferred::Known(Type::Scalar(scalar)) = *result else { return (exact.filter(|_| result.is_whole()), None) };
    if !scalar.is_whole() {
        return (None, None);
    }
    let fits = exact.filter(|(min, max)| scalar.range().contains(min) && scalar.range().contains(max));
    if !matches!(name, "ADD" | "SUB" | "MUL" | "DIV" | "MOD") {
        return (fits, None);
    }
    let scalars = || arguments.iter().filter_map(Typed::scalar);
    let is_promoted = scalars().all(|own| own != scalar);
    if let Some((signed, unsigned)) = scalars().find(|own| own.is_signed()).zip(scalars().find(|own| !own.is_signed()))
        && is_promoted
    {
        report.warning(span, format!("this mixes {signed} and {unsigned}, and is worked out as {scalar}")).help(
            format!("convert one side to say what you mean: `TO_{signed}(…)`, `TO_{unsigned}(…)` or `TO_{scalar}(…)`"),
        );
    }
    let earlier = arguments.iter().find_map(|argument| argument.wraps);
    if name == "DIV"
        && arguments[0].wraps.is_some()
        && matches!(&arguments[0].kind, TypedKind::Call(call) if call.function.name == "MUL")
    {
        warn_of_wrapping(&arguments[0], report);
        return (fits, None);
    }
    // Few counts come near the end of a DINT, and `i + 1` hardly ever wraps.
    let is_narrow = scalar.bits() <= 16 || is_promoted;
    let is_step = name != "MUL" && arguments.iter().any(|argument| argument.as_whole().is_some());
    let wraps = exact.is_some() && fits.is_none() && is_narrow && !is_step;
    (fits, earlier.filter(|_| name != "MOD").or(wraps.then_some(span)))
}

/// For a value that is about to be widened or divided.
pub fn warn_of_wrapping(typed: &Typed, report: &mut Report) {
    let (Some(span), Some(scalar)) = (typed.wraps, typed.scalar()) else { return };
    let wider = if scalar.bits() <= 16 { "DINT" } else { "LINT" };
    report
        .warning(span, format!("this is worked out as {scalar}, and wraps if it does not fit"))
        .help(format!("widen an operand first, with `TO_{wider}(…)` or `TO_REAL(…)`"));
}

/// What a conversion between a time and a number takes the number for.
fn unit_note(from: &Type, to: &Type) -> &'static str {
    let (Some(from), Some(to)) = (from.scalar(), to.scalar()) else { return "" };
    match if from.is_numeric() { to } else { from } {
        _ if !from.is_numeric() && !to.is_numeric() => "",
        Scalar::Time | Scalar::Tod => ", where the number is milliseconds",
        Scalar::Date | Scalar::Dt => ", where the number is seconds since 1970",
        _ => "",
    }
}

/// How to make `typed`, which is written `source`, a `wanted`.
pub fn conversion(typed: &Typed, source: &str, wanted: &Type) -> Option<String> {
    let is_elementary = |ty: &Type| matches!(ty, Type::Scalar(_) | Type::String(_));
    let own = typed.ty.widest();
    let is_number = own.scalar().is_some_and(Scalar::is_numeric);
    Some(match (&typed.kind, wanted) {
        (TypedKind::Whole(_) | TypedKind::Float(_), Type::Scalar(Scalar::Time)) => {
            format!("give it a unit, as in `T#{source}s` or `T#{source}ms`")
        }
        (TypedKind::Whole(_) | TypedKind::Float(_), Type::String(_)) => format!("for text, write \"'{source}'\""),
        (_, Type::Scalar(Scalar::Time)) if is_number => {
            let is_name = matches!(typed.kind, TypedKind::Load(_));
            let factor = if is_name { source.to_owned() } else { format!("({source})") };
            format!("for seconds, write `T#1s * {factor}`; in `TO_TIME({source})` the number is milliseconds")
        }
        (_, Type::Scalar(Scalar::Bool)) if is_number => {
            format!("compare it, as in `{source} <> 0`, or convert it: `TO_BOOL({source})`")
        }
        _ if is_elementary(wanted) && (is_elementary(&own) || matches!(own, Type::Enum(_))) => {
            let name = wanted.scalar().map_or("STRING", Scalar::name);
            format!("convert it: `TO_{name}({source})`{}", unit_note(&own, wanted))
        }
        _ => return None,
    })
}

/// The end of the help for a function that cannot take `argument`.
pub fn operand_conversion(argument: &Typed, source: &str, wanted: &Type) -> String {
    format!("; a conversion such as `TO_{wanted}({source})` changes a type{}", unit_note(&argument.ty.widest(), wanted))
}
