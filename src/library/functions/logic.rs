//! Boolean and bitwise logic, and shifts.

use crate::engine::{Cpu, Kernel, Rule};
use crate::library::Builtin;
use crate::library::function::Lowering::{Call, Fold};
use crate::library::function::{Class, Function, Operand};
use crate::value::{Type, Word};

pub fn and_bool(cpu: &mut Cpu, rows: &[u32]) {
    cpu.compute(rows, Rule::Dominant(false), |memory, [a, b]| Ok(memory.get::<u64>(a) & memory.get::<u64>(b)));
}

fn or_bool(cpu: &mut Cpu, rows: &[u32]) {
    cpu.compute(rows, Rule::Dominant(true), |memory, [a, b]| Ok(memory.get::<u64>(a) | memory.get::<u64>(b)));
}

const AND: Kernel = |cpu, rows| cpu.map2(rows, |a: u64, b: u64| Ok(a & b));
const OR: Kernel = |cpu, rows| cpu.map2(rows, |a: u64, b: u64| Ok(a | b));
const XOR: Kernel = |cpu, rows| cpu.map2(rows, |a: u64, b: u64| Ok(a ^ b));
const NOT_BOOL: Kernel = |cpu, rows| cpu.map1(rows, |a: bool| Ok(!a));

fn not<T: Word>(cpu: &mut Cpu, rows: &[u32]) {
    cpu.map1(rows, |word: u64| Ok(T::from_word(!word)));
}

/// Runs `shift(bits, count, width)` on a value's own bits, whatever its sign.
#[inline]
fn shifting<T: Word>(cpu: &mut Cpu, rows: &[u32], shift: impl Fn(u128, i64, i64) -> u128) {
    let width = T::SCALAR.bits();
    cpu.map2(rows, |word: u64, count: i64| {
        Ok(T::from_word(shift((word & u64::MAX >> (64 - width)).into(), count, width.into()) as u64))
    });
}

fn rotated(bits: u128, left: i64, width: i64) -> u128 {
    bits << left | bits >> (width - left)
}

fn shl<T: Word>(cpu: &mut Cpu, rows: &[u32]) {
    shifting::<T>(cpu, rows, |bits, count, width| bits << count.clamp(0, width));
}

fn shr<T: Word>(cpu: &mut Cpu, rows: &[u32]) {
    shifting::<T>(cpu, rows, |bits, count, width| bits >> count.clamp(0, width));
}

fn rol<T: Word>(cpu: &mut Cpu, rows: &[u32]) {
    shifting::<T>(cpu, rows, |bits, count, width| rotated(bits, count.rem_euclid(width), width));
}

fn ror<T: Word>(cpu: &mut Cpu, rows: &[u32]) {
    shifting::<T>(cpu, rows, |bits, count, width| rotated(bits, width - count.rem_euclid(width), width));
}

pub fn members() -> Vec<Builtin> {
    const TWO: &[&str] = &["IN1", "IN2"];
    let shift = |name, doc, kernel| {
        let operands = [Operand::Generic, Operand::Count];
        Function::new(name, &["IN", "N"], doc).form(Class::Whole, &operands, Operand::Generic, Call(kernel))
    };
    let members = [
        Function::new(
            "AND",
            TWO,
            "TRUE if every input is; bitwise for integers. A good FALSE gives a good FALSE, whatever else is bad.",
        )
        .uniform(Class::Bits, Fold(|ty| if *ty == Type::BOOL { and_bool } else { AND })),
        Function::new(
            "OR",
            TWO,
            "TRUE if any input is; bitwise for integers. A good TRUE gives a good TRUE, whatever else is bad.",
        )
        .uniform(Class::Bits, Fold(|ty| if *ty == Type::BOOL { or_bool } else { OR })),
        Function::new("XOR", TWO, "TRUE if an odd number of inputs is; bitwise for integers.")
            .uniform(Class::Bits, Fold(|_| XOR)),
        Function::new("NOT", &["IN"], "The opposite; bitwise for integers.")
            .uniform(Class::Bits, Call(|ty| if *ty == Type::BOOL { NOT_BOOL } else { for_whole!(ty, not) })),
        shift("SHL", "Shifts left by N bits, filling with zeros. A negative N does nothing.", |ty| for_whole!(ty, shl)),
        shift("SHR", "Shifts right by N bits, filling with zeros. A negative N does nothing.", |ty| {
            for_whole!(ty, shr)
        }),
        shift("ROL", "Rotates left by N bits.", |ty| for_whole!(ty, rol)),
        shift("ROR", "Rotates right by N bits.", |ty| for_whole!(ty, ror)),
    ];
    members.map(Builtin::from).into()
}
