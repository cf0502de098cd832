//! How to mend a type that does not fit.

use super::typed::{Typed, TypedKind};
use crate::source::diagnostic::Report;
use crate::value::{Scalar, Type};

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
    let factor = if matches!(typed.kind, TypedKind::Load(_)) { source.to_owned() } else { format!("({source})") };
    Some(match (&typed.kind, wanted) {
        (_, Type::Scalar(Scalar::Time))
            if is_number && source.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') =>
        {
            format!("give it a unit, as in `T#{source}s` or `T#{source}ms`")
        }
        (TypedKind::Whole(_) | TypedKind::Float(_), Type::String(_)) => format!("for text, write \"'{source}'\""),
        (_, Type::Scalar(Scalar::Time)) if is_number => {
            format!("for seconds, write `T#1s * {factor}`; in `TO_TIME({source})` the number is milliseconds")
        }
        (_, Type::Scalar(Scalar::Bool)) if is_number => {
            format!("compare it, as in `{factor} <> 0`, or convert it: `TO_BOOL({source})`")
        }
        _ if is_elementary(wanted) && (is_elementary(&own) || matches!(own, Type::Enum(_))) => {
            let name = wanted.scalar().map_or("STRING", Scalar::name);
            format!("convert it: `TO_{name}({source})`{}", unit_note(&own, wanted))
        }
        _ => return None,
    })
}

/// The end of the help for a function that cannot take its `arguments`. `fixed` is one that has a type of its own to be.
pub fn for_operands(function: &str, fixed: Option<(&Typed, Type)>, arguments: &[&Typed], report: &Report) -> String {
    let is_text = |argument: &&Typed| matches!(argument.ty.widest(), Type::String(_));
    let is_number = |argument: &&Typed| argument.ty.widest().scalar().is_some_and(Scalar::is_numeric);
    let has_time =
        arguments.iter().any(|argument| argument.scalar().is_some_and(|own| !own.is_numeric() && own != Scalar::Bool));
    let number = arguments.iter().copied().find(is_number);
    let (argument, wanted) = match (function, number) {
        ("ADD", _) if arguments.iter().any(is_text) => return "; text is joined with CONCAT".into(),
        ("CONCAT", _) => (arguments.iter().copied().find(|argument| !is_text(argument)), Type::String(1)),
        ("ADD" | "SUB" | "GT" | "GE" | "LT" | "LE" | "EQ" | "NE" | "MIN" | "MAX" | "LIMIT", Some(_)) if has_time => {
            (number, Scalar::Time.into())
        }
        ("AND" | "OR" | "XOR", Some(_)) if arguments.iter().any(|argument| argument.scalar() == Some(Scalar::Bool)) => {
            let source = number.map_or("", |number| report.text(number.span));
            return format!(
                "; `{source}` is a number: compare it, and mind that a comparison binds tighter than {function}"
            );
        }
        _ => match fixed {
            Some((argument, wanted)) => (Some(argument), wanted),
            // Between two numbers, a conversion picked blindly could drop a fraction or a sign.
            None => (arguments.iter().copied().find(|argument| !is_number(argument)), Scalar::Dint.into()),
        },
    };
    match argument.and_then(|argument| conversion(argument, report.text(argument.span), &wanted)) {
        Some(help) => format!("; {help}"),
        None => "; a conversion such as `TO_DINT(…)` changes a type".into(),
    }
}
