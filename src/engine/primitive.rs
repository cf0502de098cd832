//! The commonest operations on good words, which code does in place rather than through a kernel.

use std::cmp::Ordering;

use crate::value::{Scalar, Word};

/// Each gives what its kernel does.
#[derive(Clone, Copy, Debug)]
#[repr(u8)]
pub enum Primitive {
    Same,
    Choose,
    Add(Whole),
    Subtract(Whole),
    Multiply(Whole),
    Divide(Whole),
    Remainder(Whole),
    Negate(Whole),
    Narrow(Whole),
    And,
    Or,
    Xor,
    Not(Whole),
    TestBit,
    ShiftLeft(Whole),
    ShiftRight(Whole),
    AddReal,
    SubtractReal,
    MultiplyReal,
    DivideReal,
    AddLreal,
    SubtractLreal,
    MultiplyLreal,
    DivideLreal,
    LimitReal,
    SignedToReal,
    SignedToLreal,
    RealToLreal,
    CompareSigned(Orders),
    CompareUnsigned(Orders),
    CompareReal(Orders),
    CompareLreal(Orders),
}

/// How a BOOL or an integer lies in its word.
#[derive(Clone, Copy, Debug)]
pub struct Whole {
    unused_bits: u8,
    is_signed: bool,
}

/// The orders of two values for which a comparison is TRUE, a bit each.
#[derive(Clone, Copy, Debug)]
pub struct Orders(u8);

impl Whole {
    pub fn of(scalar: Scalar) -> Self {
        Self { unused_bits: (64 - scalar.bits()) as u8, is_signed: scalar.is_signed() }
    }

    pub fn bits(self) -> u8 {
        64 - self.unused_bits
    }

    pub fn is_signed(self) -> bool {
        self.is_signed
    }

    #[inline(always)]
    pub fn wrap(self, word: u64) -> u64 {
        let high = word << self.unused_bits;
        if self.is_signed { (high as i64 >> self.unused_bits) as u64 } else { high >> self.unused_bits }
    }

    /// A count that leaves no bit, or is negative, is left to the kernel.
    #[inline(always)]
    fn shift(self, word: u64, count: u64, shift: impl Fn(u64, u64) -> u64) -> Option<u64> {
        (count < 64).then(|| self.wrap(shift(word & u64::MAX >> self.unused_bits, count)))
    }
}

impl Orders {
    pub fn of(orders: &[Ordering]) -> Self {
        Self(orders.iter().map(|order| 1 << (*order as i8 + 1)).sum())
    }

    pub fn has(self, order: Ordering) -> bool {
        self.0 >> (order as i8 + 1) & 1 == 1
    }

    #[inline(always)]
    pub fn test<T: Word>(self, a: u64, b: u64) -> Option<u64> {
        let order = T::from_word(a).partial_cmp(&T::from_word(b))?;
        Some((self.0 >> (order as i8 + 1) & 1).into())
    }
}

#[inline(always)]
fn float<T: Word>(operation: impl Fn(T, T) -> T) -> impl Fn([u64; 2]) -> Option<u64> {
    move |[a, b]| Some(operation(T::from_word(a), T::from_word(b))).filter(|result| result.is_sound()).map(T::to_word)
}

/// What does something with a primitive's function. It is compiled once for each, so that a loop need choose only once.
pub trait Applier {
    type Output;

    /// `function` gives `None` where the kernel must be asked: it alone knows what a failure leads to.
    fn apply<const N: usize>(self, function: impl Fn([u64; N]) -> Option<u64>) -> Self::Output;
}

struct CountOfInputs;

impl Applier for CountOfInputs {
    type Output = usize;

    fn apply<const N: usize>(self, _: impl Fn([u64; N]) -> Option<u64>) -> usize {
        N
    }
}

impl Primitive {
    pub fn inputs(self) -> usize {
        self.give_to(CountOfInputs)
    }

    #[inline(always)]
    pub fn give_to<A: Applier>(&self, applier: A) -> A::Output {
        match *self {
            Self::Same => applier.apply(|[a]| Some(a)),
            Self::Choose => applier.apply(|[selector, a, b]| Some(if selector == 0 { a } else { b })),
            Self::Add(whole) => applier.apply(|[a, b]| Some(whole.wrap(a.wrapping_add(b)))),
            Self::Subtract(whole) => applier.apply(|[a, b]| Some(whole.wrap(a.wrapping_sub(b)))),
            Self::Multiply(whole) => applier.apply(|[a, b]| Some(whole.wrap(a.wrapping_mul(b)))),
            Self::Divide(whole) if whole.is_signed => {
                applier.apply(|[a, b]| Some(whole.wrap((a as i64).checked_div(b as i64)? as u64)))
            }
            Self::Divide(_) => applier.apply(|[a, b]| a.checked_div(b)),
            Self::Remainder(whole) if whole.is_signed => {
                applier.apply(|[a, b]| Some((a as i64).checked_rem(b as i64)? as u64))
            }
            Self::Remainder(_) => applier.apply(|[a, b]| a.checked_rem(b)),
            Self::Negate(whole) => applier.apply(|[a]| Some(whole.wrap(a.wrapping_neg()))),
            Self::Narrow(whole) => applier.apply(|[a]| Some(whole.wrap(a))),
            Self::And => applier.apply(|[a, b]| Some(a & b)),
            Self::Or => applier.apply(|[a, b]| Some(a | b)),
            Self::Xor => applier.apply(|[a, b]| Some(a ^ b)),
            Self::Not(whole) => applier.apply(|[a]| Some(whole.wrap(!a))),
            Self::TestBit => applier.apply(|[a, b]| Some((a & b != 0).into())),
            Self::ShiftLeft(whole) => applier.apply(|[a, b]| whole.shift(a, b, |bits, count| bits << count)),
            Self::ShiftRight(whole) => applier.apply(|[a, b]| whole.shift(a, b, |bits, count| bits >> count)),
            Self::AddReal => applier.apply(float::<f32>(|a, b| a + b)),
            Self::SubtractReal => applier.apply(float::<f32>(|a, b| a - b)),
            Self::MultiplyReal => applier.apply(float::<f32>(|a, b| a * b)),
            Self::DivideReal => applier.apply(float::<f32>(|a, b| a / b)),
            Self::AddLreal => applier.apply(float::<f64>(|a, b| a + b)),
            Self::SubtractLreal => applier.apply(float::<f64>(|a, b| a - b)),
            Self::MultiplyLreal => applier.apply(float::<f64>(|a, b| a * b)),
            Self::DivideLreal => applier.apply(float::<f64>(|a, b| a / b)),
            Self::LimitReal => applier.apply(|words: [u64; 3]| {
                let [low, value, high] = words.map(f32::from_word);
                let raised = if low > value { low } else { value };
                Some(if high < raised { high } else { raised }).filter(|result| result.is_sound()).map(f32::to_word)
            }),
            Self::SignedToReal => applier.apply(|[a]| Some((a as i64 as f64 as f32).to_word())),
            Self::SignedToLreal => applier.apply(|[a]| Some((a as i64 as f64).to_word())),
            Self::RealToLreal => {
                applier.apply(|[a]| Some(f64::from(f32::from_word(a))).filter(|x| x.is_finite()).map(f64::to_word))
            }
            Self::CompareSigned(orders) => applier.apply(|[a, b]| orders.test::<i64>(a, b)),
            Self::CompareUnsigned(orders) => applier.apply(|[a, b]| orders.test::<u64>(a, b)),
            Self::CompareReal(orders) => applier.apply(|[a, b]| orders.test::<f32>(a, b)),
            Self::CompareLreal(orders) => applier.apply(|[a, b]| orders.test::<f64>(a, b)),
        }
    }
}
