//! Binary-coded decimal: a digit in each four bits.

use crate::engine::{Cpu, Outcome};
use crate::library::function::Lowering::Call;
use crate::library::function::{Class, Function, Operand};
use crate::value::{Reason, Scalar, Type, Word};

pub const DOC: &str = "Converts between an integer and binary-coded decimal, which has a digit in each four bits.

X and Y are integer types or bit strings. `INT_TO_BCD(1234)` is the WORD `16#1234`: without Y, the result is as wide as X.
A digit above 9, a negative number or one that does not fit makes the result bad, in code too.

```yaml
variables:
  thumbwheel: {type: WORD, init: 0x0250, writable: true}
  batch_size: {type: INT, from: BCD_TO_INT(thumbwheel)}
```";

pub const SIGNATURES: [&str; 5] = [
    "BCD_TO_Y(IN: ANY_INT): Y",
    "X_BCD_TO_Y(IN: X): Y",
    "X_TO_BCD(IN: X): ANY_BIT",
    "TO_BCD_Y(IN: ANY_INT): Y",
    "X_TO_BCD_Y(IN: X): Y",
];

fn fit<T: Word>(value: Option<u64>) -> Outcome<T> {
    value.filter(|value| T::SCALAR.range().contains(&(*value).into())).map(T::from_word).ok_or(Reason::Rejected.into())
}

/// A register that is read as an INT has its digits in its own bits, whatever its sign.
fn decode<From: Word, To: Word>(cpu: &mut Cpu, rows: &[u32]) {
    cpu.map1(rows, |word: u64| {
        let mut digits = (0..From::SCALAR.bits() / 4).rev().map(|place| word >> (4 * place) & 0xF);
        fit::<To>(digits.try_fold(0, |value, digit| (digit < 10).then_some(value * 10 + digit)))
    });
}

fn encode<To: Word>(cpu: &mut Cpu, rows: &[u32]) {
    cpu.map1(rows, |value: u64| {
        let places = To::SCALAR.bits() / 4;
        let digits = (0..places).map(|place| (value / 10_u64.pow(place) % 10) << (4 * place));
        (value < 10_u64.pow(places)).then(|| To::from_word(digits.sum())).ok_or(Reason::Rejected.into())
    });
}

/// `$make!(T)` for the Rust type of a whole `$scalar`.
macro_rules! by_result {
    ($scalar:expr, $make:ident) => {
        match $scalar {
            Scalar::Sint => $make!(i8),
            Scalar::Int => $make!(i16),
            Scalar::Dint => $make!(i32),
            Scalar::Usint | Scalar::Byte => $make!(u8),
            Scalar::Uint | Scalar::Word => $make!(u16),
            Scalar::Udint | Scalar::Dword => $make!(u32),
            Scalar::Ulint | Scalar::Lword => $make!(u64),
            _ => $make!(i64),
        }
    };
}

macro_rules! decoder {
    ($to:ty) => {
        Call(|from| for_whole!(from, decode, $to))
    };
}

macro_rules! encoder {
    ($to:ty) => {
        Call(|_| encode::<$to>)
    };
}

/// The conversion that `name` spells, if it does.
pub fn named(name: &str) -> Option<Function> {
    let name = name.to_ascii_uppercase();
    let whole = |name: &str| Scalar::from_name(name).filter(|scalar| scalar.is_whole());
    let source = |prefix: &str| match prefix {
        "" => Some(Operand::Generic),
        _ => Some(Operand::of(whole(prefix.strip_suffix('_')?)?)),
    };
    let (from, to, lowering) = if let Some((prefix, to)) = name.split_once("BCD_TO_") {
        let is_signed = |from: &Operand| from.fixed_type().and_then(Type::scalar).is_some_and(Scalar::is_signed);
        (source(prefix).filter(|from| !is_signed(from))?, whole(to)?, by_result!(whole(to)?, decoder))
    } else {
        let (prefix, suffix) = name.split_once("TO_BCD")?;
        let from = source(prefix)?;
        let to = match suffix {
            "" => {
                let bits = from.fixed_type().and_then(Type::scalar)?.bits();
                Scalar::ALL.into_iter().find(|scalar| scalar.is_bit_string() && scalar.bits() == bits)?
            }
            _ => whole(suffix.strip_prefix('_')?)?,
        };
        (from, to, by_result!(to, encoder))
    };
    Some(Function::new(&name, &["IN"], DOC).form(Class::Whole, &[from], Operand::of(to), lowering))
}
