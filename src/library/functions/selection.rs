//! Functions that give one of their inputs, and those that deal with quality.

use crate::engine::{Cpu, Kernel, Rule};
use crate::library::Builtin;
use crate::library::function::Lowering::{Call, Choice, Fold, IsGood, ValidIf};
use crate::library::function::{Class, Function, Operand};
use crate::value::{Scalar, Type, Word};

#[inline]
fn lesser<T: PartialOrd>(a: T, b: T) -> T {
    if b < a { b } else { a }
}

#[inline]
fn greater<T: PartialOrd>(a: T, b: T) -> T {
    if b > a { b } else { a }
}

fn min<T: Word>(cpu: &mut Cpu, rows: &[u32]) {
    cpu.map2(rows, |a: T, b: T| Ok(lesser(a, b)));
}

fn max<T: Word>(cpu: &mut Cpu, rows: &[u32]) {
    cpu.map2(rows, |a: T, b: T| Ok(greater(a, b)));
}

fn limit<T: Word>(cpu: &mut Cpu, rows: &[u32]) {
    cpu.compute(rows, Rule::AllInputs, |memory, [low, value, high]| {
        Ok(lesser(greater(memory.get::<T>(value), memory.get(low)), memory.get(high)))
    });
}

const MIN_TEXT: Kernel = |cpu, rows| cpu.compute_text(rows, |m, [a, b], out| out.extend(lesser(m.text(a), m.text(b))));
const MAX_TEXT: Kernel = |cpu, rows| cpu.compute_text(rows, |m, [a, b], out| out.extend(greater(m.text(a), m.text(b))));
const LIMIT_TEXT: Kernel = |cpu, rows| {
    cpu.compute_text(rows, |m, [low, value, high], out| {
        out.extend(lesser(greater(m.text(value), m.text(low)), m.text(high)))
    });
};

fn text_or(ty: &Type, text: Kernel, words: Kernel) -> Kernel {
    if matches!(ty, Type::String(_)) { text } else { words }
}

const TWO: &[&str] = &["IN1", "IN2"];
const LIMITS: &[&str] = &["MN", "IN", "MX"];

/// MIN, MAX and LIMIT for one type, as `MIN_INT` and so on.
fn typed<T: Word>() -> [Function; 3] {
    let function = |name: &str, inputs: &'static [&'static str], doc, kernel| {
        let operands = vec![Operand::of(T::SCALAR); inputs.len()];
        Function::new(&format!("{name}_{}", T::SCALAR), inputs, doc).fixed(&operands, Operand::of(T::SCALAR), kernel)
    };
    [
        function("MIN", TWO, "MIN for one type.", |_| min::<T>),
        function("MAX", TWO, "MAX for one type.", |_| max::<T>),
        function("LIMIT", LIMITS, "LIMIT for one type.", |_| limit::<T>),
    ]
}

pub fn members() -> Vec<Builtin> {
    use Operand::{Count, Generic};
    const BOOL: Operand = Operand::of(Scalar::Bool);
    let generic = [
        Function::new("SEL", &["G", "IN0", "IN1"], "IN1 if G is TRUE, else IN0. The input not chosen may be bad.")
            .form(Class::Any, &[BOOL, Generic, Generic], Generic, Choice),
        Function::new("MUX", &["K", "IN0", "IN1"], "The input numbered K, from 0. The others may be bad. With K out of range the result holds and is bad.")
            .form(Class::Any, &[Count, Generic, Generic], Generic, Choice),
        Function::new("MIN", TWO, "The least input.").uniform(Class::Ordered, Fold(|ty| text_or(ty, MIN_TEXT, for_ordered!(ty, min)))),
        Function::new("MAX", TWO, "The greatest input.").uniform(Class::Ordered, Fold(|ty| text_or(ty, MAX_TEXT, for_ordered!(ty, max)))),
        Function::new("LIMIT", LIMITS, "IN, kept from MN to MX. If MN is above MX, the result is MX.")
            .uniform(Class::Ordered, Call(|ty| text_or(ty, LIMIT_TEXT, for_ordered!(ty, limit)))),
        Function::new("IS_GOOD", &["IN"], "FALSE while IN is bad; uncertain counts as good. The result is always good, so `SEL(IS_GOOD(a), b, a)` falls back on b.")
            .form(Class::Any, &[Generic], BOOL, IsGood),
        Function::new("VALID_IF", &["OK", "IN"], "IN while OK is TRUE. Otherwise the result holds and is bad, as for a sensor out of range.")
            .form(Class::Any, &[BOOL, Generic], Generic, ValidIf),
    ];
    generic.into_iter().chain(typed::<i16>()).chain(typed::<f32>()).map(Builtin::from).collect()
}
