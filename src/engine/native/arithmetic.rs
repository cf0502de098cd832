//! Each primitive as Cranelift's instructions. It stops where [`Primitive::give_to`] gives nothing.

use std::cmp::Ordering;
use std::collections::HashMap;

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F32, F64, I32, I64};
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Type, Value};
use cranelift_frontend::FunctionBuilder;

use crate::engine::primitive::{Orders, Primitive, Whole};

/// `None` if it holds always or never, which no comparison of the language does.
fn condition(orders: Orders) -> Option<(IntCC, FloatCC)> {
    Some(match [Ordering::Less, Ordering::Equal, Ordering::Greater].map(|order| orders.has(order)) {
        [true, false, false] => (IntCC::SignedLessThan, FloatCC::LessThan),
        [true, true, false] => (IntCC::SignedLessThanOrEqual, FloatCC::LessThanOrEqual),
        [false, true, false] => (IntCC::Equal, FloatCC::Equal),
        [false, true, true] => (IntCC::SignedGreaterThanOrEqual, FloatCC::GreaterThanOrEqual),
        [false, false, true] => (IntCC::SignedGreaterThan, FloatCC::GreaterThan),
        [true, false, true] => (IntCC::NotEqual, FloatCC::NotEqual),
        _ => return None,
    })
}

pub fn float_of_inputs(primitive: Primitive) -> Option<Type> {
    use Primitive::*;
    match primitive {
        AddReal | SubtractReal | MultiplyReal | DivideReal | LimitReal | RealToLreal | CompareReal(_) => Some(F32),
        AddLreal | SubtractLreal | MultiplyLreal | DivideLreal | CompareLreal(_) => Some(F64),
        _ => None,
    }
}

pub trait Arithmetic<'f> {
    fn builder(&mut self) -> &mut FunctionBuilder<'f>;

    /// The floats that words have been made from.
    fn floats(&mut self) -> &mut HashMap<(Value, Type), Value>;

    /// Stops before this step unless `condition` holds.
    fn require(&mut self, condition: Value);

    /// Whether a later step finds out if this one's result is not finite.
    fn is_checked_later(&mut self) -> bool;

    fn number(&mut self, number: i64) -> Value {
        self.builder().ins().iconst(I64, number)
    }

    fn require_that(&mut self, word: Value, order: IntCC, number: i64) {
        let number = self.number(number);
        let holds = self.builder().ins().icmp(order, word, number);
        self.require(holds);
    }

    fn wrap(&mut self, whole: Whole, word: Value) -> Value {
        self.extend(whole.bits(), whole.is_signed(), word)
    }

    fn extend(&mut self, bits: u8, is_signed: bool, word: Value) -> Value {
        let b = self.builder();
        match Type::int(bits.into()) {
            Some(I64) => word,
            Some(narrow) if is_signed => {
                let low = b.ins().ireduce(narrow, word);
                b.ins().sextend(I64, low)
            }
            _ => {
                let mask = b.ins().iconst(I64, (u64::MAX >> (64 - bits)) as i64);
                b.ins().band(word, mask)
            }
        }
    }

    fn float(&mut self, ty: Type, word: Value) -> Value {
        if let Some(float) = self.floats().get(&(word, ty)) {
            return *float;
        }
        let b = self.builder();
        let bits = if ty == F32 { b.ins().ireduce(I32, word) } else { word };
        b.ins().bitcast(ty, MemFlagsData::new(), bits)
    }

    fn word_of(&mut self, float: Value) -> Value {
        let b = self.builder();
        let ty = b.func.dfg.value_type(float);
        let bits = b.ins().bitcast(if ty == F32 { I32 } else { I64 }, MemFlagsData::new(), float);
        let word = if ty == F32 { b.ins().uextend(I64, bits) } else { bits };
        self.floats().insert((word, ty), float);
        word
    }

    /// The word of a float, which must be finite.
    fn finite(&mut self, value: Value) -> Value {
        if self.is_checked_later() {
            return self.word_of(value);
        }
        // Infinity less itself is NaN.
        let nothing = self.builder().ins().fsub(value, value);
        let is_finite = self.builder().ins().fcmp(FloatCC::Ordered, nothing, nothing);
        self.require(is_finite);
        self.word_of(value)
    }

    /// The processor would trap. Dividing by -1 is rare enough to be left to the interpreter as a whole.
    fn require_divisor(&mut self, whole: Whole, divisor: Value, known: Option<i64>) {
        for trapping in [0, -1].into_iter().take(1 + usize::from(whole.is_signed())) {
            if known.is_none_or(|known| known == trapping) {
                self.require_that(divisor, IntCC::NotEqual, trapping);
            }
        }
    }

    fn compare(&mut self, orders: Orders, ty: Option<Type>, is_signed: bool, [a, b]: [Value; 2]) -> Value {
        let Some((whole, float)) = condition(orders) else { return self.number(orders.has(Ordering::Equal).into()) };
        let holds = match ty {
            None => self.builder().ins().icmp(if is_signed { whole } else { whole.unsigned() }, a, b),
            Some(ty) => {
                let (a, b) = (self.float(ty, a), self.float(ty, b));
                let are_numbers = self.builder().ins().fcmp(FloatCC::Ordered, a, b);
                self.require(are_numbers);
                self.builder().ins().fcmp(float, a, b)
            }
        };
        self.builder().ins().uextend(I64, holds)
    }

    /// `second` is the second of `words`, if that is a constant.
    fn apply(&mut self, primitive: Primitive, words: &[Value], second: Option<i64>) -> Value {
        use Primitive::*;
        let [a, b, c] = std::array::from_fn(|index| words[index.min(words.len() - 1)]);
        let (whole, word) = match primitive {
            Same => return a,
            Choose => return self.builder().ins().select(a, c, b),
            And => return self.builder().ins().band(a, b),
            Or => return self.builder().ins().bor(a, b),
            Xor => return self.builder().ins().bxor(a, b),
            TestBit => {
                let (bit, zero) = (self.builder().ins().band(a, b), self.number(0));
                return self.compare(Orders::of(&[Ordering::Less, Ordering::Greater]), None, true, [bit, zero]);
            }
            Add(whole) => (whole, self.builder().ins().iadd(a, b)),
            Subtract(whole) => (whole, self.builder().ins().isub(a, b)),
            Multiply(whole) => (whole, self.builder().ins().imul(a, b)),
            Negate(whole) => (whole, self.builder().ins().ineg(a)),
            Not(whole) => (whole, self.builder().ins().bnot(a)),
            Narrow(whole) => (whole, a),
            Divide(whole) | Remainder(whole) => {
                self.require_divisor(whole, b, second);
                match (matches!(primitive, Divide(_)), whole.is_signed()) {
                    (true, true) => (whole, self.builder().ins().sdiv(a, b)),
                    (true, false) => return self.builder().ins().udiv(a, b),
                    (false, true) => return self.builder().ins().srem(a, b),
                    (false, false) => return self.builder().ins().urem(a, b),
                }
            }
            ShiftLeft(whole) | ShiftRight(whole) => {
                if second.is_none_or(|count| !(0..64).contains(&count)) {
                    self.require_that(b, IntCC::UnsignedLessThan, 64);
                }
                let (bits, is_left) = (self.extend(whole.bits(), false, a), matches!(primitive, ShiftLeft(_)));
                match is_left {
                    true => (whole, self.builder().ins().ishl(bits, b)),
                    false if whole.is_signed() => (whole, self.builder().ins().ushr(bits, b)),
                    false => return self.builder().ins().ushr(bits, b),
                }
            }
            CompareSigned(orders) => return self.compare(orders, None, true, [a, b]),
            CompareUnsigned(orders) => return self.compare(orders, None, false, [a, b]),
            CompareReal(orders) => return self.compare(orders, Some(F32), true, [a, b]),
            CompareLreal(orders) => return self.compare(orders, Some(F64), true, [a, b]),
            AddReal | SubtractReal | MultiplyReal | DivideReal | LimitReal | RealToLreal | SignedToReal => {
                return self.apply_float(primitive, F32, [a, b, c]);
            }
            AddLreal | SubtractLreal | MultiplyLreal | DivideLreal | SignedToLreal => {
                return self.apply_float(primitive, F64, [a, b, c]);
            }
        };
        self.wrap(whole, word)
    }

    fn apply_float(&mut self, primitive: Primitive, ty: Type, words: [Value; 3]) -> Value {
        use Primitive::*;
        let [x, y, z] = words.map(|word| self.float(ty, word));
        let b = self.builder();
        let result = match primitive {
            AddReal | AddLreal => b.ins().fadd(x, y),
            SubtractReal | SubtractLreal => b.ins().fsub(x, y),
            MultiplyReal | MultiplyLreal => b.ins().fmul(x, y),
            DivideReal | DivideLreal => b.ins().fdiv(x, y),
            RealToLreal => b.ins().fpromote(F64, x),
            LimitReal => {
                let is_low = b.ins().fcmp(FloatCC::GreaterThan, x, y);
                let raised = b.ins().select(is_low, x, y);
                let is_high = b.ins().fcmp(FloatCC::LessThan, z, raised);
                b.ins().select(is_high, z, raised)
            }
            // A REAL is rounded twice, as the kernel does it.
            _ => {
                let wide = b.ins().fcvt_from_sint(F64, words[0]);
                if ty == F32 { b.ins().fdemote(F32, wide) } else { wide }
            }
        };
        self.finite(result)
    }
}
