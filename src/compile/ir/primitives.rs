//! Which operations have a primitive that does the same as their kernel.

use std::cmp::Ordering::{Equal, Greater, Less};

use crate::engine::primitive::{Orders, Primitive, Whole};
use crate::value::{Scalar, Type};

pub fn of_function(name: &str, arguments: &[&Type], result: &Type) -> Option<Primitive> {
    let first = arguments.first()?.scalar()?;
    let is_uniform = arguments.iter().all(|ty| ty.scalar() == Some(first));
    match name {
        "SHL" => Some(Primitive::ShiftLeft(Whole::of(result.scalar()?))),
        "SHR" => Some(Primitive::ShiftRight(Whole::of(result.scalar()?))),
        _ if !is_uniform => None,
        _ => comparison(name, first).or_else(|| arithmetic(name, first).filter(|_| result.scalar() == Some(first))),
    }
}

fn comparison(name: &str, ty: Scalar) -> Option<Primitive> {
    let orders = Orders::of(match name {
        "GT" => &[Greater],
        "GE" => &[Greater, Equal],
        "EQ" => &[Equal],
        "LE" => &[Less, Equal],
        "LT" => &[Less],
        "NE" => &[Less, Greater],
        _ => return None,
    });
    Some(match ty {
        Scalar::Real => Primitive::CompareReal(orders),
        Scalar::Lreal => Primitive::CompareLreal(orders),
        Scalar::Ulint | Scalar::Lword => Primitive::CompareUnsigned(orders),
        _ => Primitive::CompareSigned(orders),
    })
}

fn arithmetic(name: &str, ty: Scalar) -> Option<Primitive> {
    let whole = Whole::of(if ty == Scalar::Time { Scalar::Lint } else { ty });
    Some(match (name, ty) {
        ("ADD", Scalar::Real) => Primitive::AddReal,
        ("SUB", Scalar::Real) => Primitive::SubtractReal,
        ("MUL", Scalar::Real) => Primitive::MultiplyReal,
        ("DIV", Scalar::Real) => Primitive::DivideReal,
        ("LIMIT", Scalar::Real) => Primitive::LimitReal,
        ("ADD", Scalar::Lreal) => Primitive::AddLreal,
        ("SUB", Scalar::Lreal) => Primitive::SubtractLreal,
        ("MUL", Scalar::Lreal) => Primitive::MultiplyLreal,
        ("DIV", Scalar::Lreal) => Primitive::DivideLreal,
        _ if !ty.is_whole() && !matches!(ty, Scalar::Bool | Scalar::Time) => return None,
        ("ADD", _) => Primitive::Add(whole),
        ("SUB", _) => Primitive::Subtract(whole),
        ("MUL", _) => Primitive::Multiply(whole),
        ("DIV", _) => Primitive::Divide(whole),
        ("MOD", _) => Primitive::Remainder(whole),
        ("NEG", _) => Primitive::Negate(whole),
        ("AND", _) => Primitive::And,
        ("OR", _) => Primitive::Or,
        ("XOR", _) => Primitive::Xor,
        ("NOT", _) => Primitive::Not(whole),
        _ => return None,
    })
}

pub fn of_conversion(from: &Type, to: &Type) -> Option<Primitive> {
    match (from.scalar()?, to.scalar()?) {
        (Scalar::Real, Scalar::Lreal) => Some(Primitive::RealToLreal),
        (from, _) if !from.is_whole() => None,
        (_, to) if to.is_whole() => Some(Primitive::Narrow(Whole::of(to))),
        (Scalar::Ulint | Scalar::Lword, _) => None,
        (_, Scalar::Real) => Some(Primitive::SignedToReal),
        (_, Scalar::Lreal) => Some(Primitive::SignedToLreal),
        _ => None,
    }
}
