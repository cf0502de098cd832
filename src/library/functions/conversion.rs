//! `X_TO_Y` and `TO_Y`, between all elementary types.

use std::io::Write;

use crate::engine::{Cpu, Kernel, Outcome, Rule, finite};
use crate::library::function::{Class, Function, Lowering, Operand};
use crate::value::format::Literal;
use crate::value::{DAY, Date, Dt, MILLISECOND, Number, Reason, SECOND, Scalar, Time, Tod, Type, Word, literal};

pub const DOC: &str = "Converts between any two elementary types, STRING too. `TO_Y` takes any of them.

- REAL to an integer drops the fraction and saturates. `options: {real_to_int: round}` rounds instead, as most PLCs do.
- An integer to a narrower one wraps. Anything but zero is TRUE.
- As a number, a TIME or TOD is milliseconds, and a DATE or DT is seconds since 1970.
- To STRING gives the literal (`T#1m30s`), or an enum member's number. From STRING takes any literal form; text that is no such value makes the result bad.";

/// The conversion that `name` spells, if it does.
pub fn named(name: &str) -> Option<Function> {
    let name = name.to_ascii_uppercase();
    let elementary =
        |name: &str| if name == "STRING" { Some(Type::STRING) } else { Scalar::from_name(name).map(Type::from) };
    let (operand, to) = match name.strip_prefix("TO_") {
        Some(to) => (Operand::Generic, to),
        None => name.split_once("_TO_").and_then(|(from, to)| Some((Operand::Is(elementary(from)?), to)))?,
    };
    let result = Operand::Is(elementary(to)?);
    Some(Function::new(&name, &["IN"], DOC).form(Class::Ordered, &[operand], result, Lowering::Convert))
}

/// `$kernel::<T, …>` for the Rust type that holds `$scalar`.
macro_rules! for_scalar {
    ($scalar:expr, $kernel:ident $(, $more:ty)*) => {
        match $scalar {
            Scalar::Bool => $kernel::<bool $(, $more)*> as Kernel,
            Scalar::Time => $kernel::<Time $(, $more)*>,
            Scalar::Date => $kernel::<Date $(, $more)*>,
            Scalar::Tod => $kernel::<Tod $(, $more)*>,
            Scalar::Dt => $kernel::<Dt $(, $more)*>,
            number => for_number!(Type::Scalar(number), $kernel $(, $more)*),
        }
    };
}

/// The kernel from one type to another; `None` where the words need no change.
pub fn kernel(from: &Type, to: &Type) -> Option<Kernel> {
    let source = match from {
        Type::Enum(_) if from != to => Some(Scalar::Dint),
        _ => from.scalar(),
    };
    match (source, to) {
        (Some(from), Type::Scalar(to)) if from == *to || (from.widens_to(*to) && to.is_whole()) => None,
        (Some(from), Type::Scalar(to)) => Some(match from {
            Scalar::Real => for_scalar!(*to, convert, f32),
            Scalar::Lreal => for_scalar!(*to, convert, f64),
            Scalar::Ulint | Scalar::Lword => for_scalar!(*to, convert, u64),
            Scalar::Time | Scalar::Tod => for_scalar!(*to, convert, Time),
            Scalar::Date | Scalar::Dt => for_scalar!(*to, convert, Dt),
            _ => for_scalar!(*to, convert, i64),
        }),
        (Some(from), Type::String(_)) => Some(for_scalar!(from, print)),
        (None, Type::Scalar(to)) => Some(for_scalar!(*to, parse)),
        _ => None,
    }
}

/// Rounds a float to a whole one, for `real_to_int: round`.
pub fn rounding(float: Scalar) -> Kernel {
    match float {
        Scalar::Real => |cpu, rows| cpu.map1(rows, |x: f32| finite(x.round(), Reason::NotFinite)),
        _ => |cpu, rows| cpu.map1(rows, |x: f64| finite(x.round(), Reason::NotFinite)),
    }
}

/// A TIME as a REAL number of seconds.
pub fn seconds(cpu: &mut Cpu, rows: &[u32]) {
    cpu.map1(rows, |time: Time| Ok(time.seconds() as f32));
}

fn convert<To: Word, From: Word>(cpu: &mut Cpu, rows: &[u32]) {
    cpu.map1(rows, cast::<To, From>);
}

/// Nanoseconds in the unit that a time or date has as a number.
const fn unit(temporal: Scalar) -> i64 {
    if matches!(temporal, Scalar::Time | Scalar::Tod) { MILLISECOND } else { SECOND }
}

/// Every test of a type here is settled when the kernel is instantiated.
#[inline(always)]
fn cast<To: Word, From: Word>(value: From) -> Outcome<To> {
    let (from, to, word) = (From::SCALAR, To::SCALAR, value.to_word());
    let signed = word as i64;
    let float = || match from {
        Scalar::Real => f32::from_word(word).into(),
        Scalar::Lreal => f64::from_word(word),
        Scalar::Ulint => word as f64,
        _ if from.is_temporal() => signed as f64 / unit(from) as f64,
        _ => signed as f64,
    };
    let word = match to {
        Scalar::Bool => u64::from(float() != 0.0),
        Scalar::Real => (float() as f32).to_word(),
        Scalar::Lreal => float().to_word(),
        _ if to.is_temporal() => {
            let nanoseconds = match from {
                _ if from.is_temporal() => signed,
                Scalar::Lint => signed.saturating_mul(unit(to)),
                Scalar::Ulint => i64::try_from(word).unwrap_or(i64::MAX).saturating_mul(unit(to)),
                _ => (float() * unit(to) as f64).round() as i64,
            };
            (match to {
                Scalar::Tod => nanoseconds.rem_euclid(DAY),
                Scalar::Date => nanoseconds.div_euclid(DAY).max(i64::MIN / DAY) * DAY,
                _ => nanoseconds,
            }) as u64
        }
        Scalar::Ulint if from.is_float() => float() as u64,
        _ if from.is_float() => (float() as i64).clamp(*to.range().start() as i64, *to.range().end() as i64) as u64,
        _ if from.is_temporal() => (signed / unit(from)) as u64,
        _ => word,
    };
    finite(To::from_word(word), Reason::NotFinite)
}

fn print<T: Word>(cpu: &mut Cpu, rows: &[u32]) {
    // Writing to a Vec cannot fail.
    cpu.compute_text(rows, |memory, [value], out| _ = write!(out, "{}", Literal(T::SCALAR, memory.get(value))));
}

fn parse<T: Word>(cpu: &mut Cpu, rows: &[u32]) {
    cpu.compute(rows, Rule::AllInputs, |memory, [text]| {
        let text = std::str::from_utf8(memory.text(text)).unwrap_or_default();
        let without_fraction = || match literal::number(text.trim())? {
            Number::Float(float) if T::SCALAR.is_whole() => Number::Float(float.trunc()).fit(T::SCALAR),
            _ => None,
        };
        literal::scalar(T::SCALAR, text).or_else(without_fraction).map(T::from_word).ok_or(Reason::Unparsable.into())
    });
}
