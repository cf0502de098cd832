//! What each operation means: the kernels that carry it out. Constants are worked out by the very same.

use super::expression::Operation;
use super::primitives;
use crate::engine::primitive::Primitive;
use crate::engine::routine::Operand;
use crate::engine::{Kernel, moves};
use crate::library::{self, Lowering, conversion};
use crate::value::{Scalar, Type};

/// What is given the kernels.
pub trait Sink {
    fn temporary(&mut self, ty: &Type) -> Operand;
    fn constant(&mut self, words: &[u64]) -> Operand;
    fn run(&mut self, kernel: Kernel, row: &[Operand]);

    /// `primitive` does the same as `kernel`.
    fn run_either(&mut self, kernel: Kernel, _primitive: Option<Primitive>, row: &[Operand]) {
        self.run(kernel, row);
    }

    fn copy(&mut self, from: Operand, to: Operand, ty: &Type) {
        match moves::width(ty) {
            1 => self.run_either(moves::copy_word, Some(Primitive::Same), &[from, to]),
            width => self.run(moves::copy, &[from, to, Operand::absolute(width)]),
        }
    }

    /// `from`, or `into` once it has been copied there.
    fn deliver(&mut self, from: Operand, ty: &Type, into: Option<Operand>) -> Operand {
        into.inspect(|to| self.copy(from, *to, ty)).unwrap_or(from)
    }
}

/// The operands are where the values of `arguments` are. Returns where the result will be: `into`, if that is given.
pub fn apply(
    sink: &mut dyn Sink,
    (operation, result): (&Operation, &Type),
    arguments: &[(Operand, &Type)],
    into: Option<Operand>,
) -> Operand {
    let inputs: Vec<Operand> = arguments.iter().map(|(operand, _)| *operand).collect();
    let width = |ty| Operand::absolute(moves::width(ty));
    let (function, form, generic) = match operation {
        Operation::Function { function, form, generic } => (function, *form, generic),
        Operation::Convert { rounds } => return convert(sink, arguments[0], result, *rounds, into),
        Operation::Seconds => return compute(sink, conversion::seconds, &inputs, result, into),
        Operation::Bit(bit) => {
            let mask = sink.constant(&[1 << bit]);
            return either(sink, (moves::test_bit, Some(Primitive::TestBit)), &[inputs[0], mask], result, into);
        }
        Operation::SetBit(bit) => {
            let is_sign = result.scalar().is_some_and(|scalar| scalar.is_signed() && *bit == scalar.bits() - 1);
            let mask = sink.constant(&[if is_sign { u64::MAX << bit } else { 1 << bit }]);
            return compute(sink, moves::set_bit, &[inputs[0], inputs[1], mask], result, into);
        }
        Operation::QualityOf => {
            return compute(sink, moves::quality_of, &[inputs[0], width(arguments[0].1)], result, into);
        }
        Operation::IsMet => return either(sink, (moves::is_met, Some(Primitive::Same)), &inputs, result, into),
    };
    let form = &function.forms[form];
    let types = Vec::from_iter(arguments.iter().map(|(_, ty)| *ty));
    let primitive = primitives::of_function(&function.name, &types, result);
    match form.lowering {
        Lowering::Call(kernel) => either(sink, (kernel(generic), primitive), &inputs, result, into),
        Lowering::Live(kernel) => compute(sink, kernel, &inputs, result, into),
        Lowering::Fold(kernel) => fold(sink, (kernel(generic), primitive), &inputs, result, into),
        Lowering::Chain(kernel) if inputs.len() == 2 => {
            either(sink, (kernel(generic), primitive), &inputs, result, into)
        }
        Lowering::Chain(kernel) => {
            let pairs: Vec<Operand> =
                inputs.windows(2).map(|pair| compute(sink, kernel(generic), pair, result, None)).collect();
            fold(sink, (library::and_bool, Some(Primitive::And)), &pairs, result, into)
        }
        Lowering::Choice if !form.is_extensible() && moves::width(result) == 1 => {
            either(sink, (moves::select_word, Some(Primitive::Choose)), &inputs, result, into)
        }
        Lowering::Choice => {
            let output = into.unwrap_or_else(|| sink.temporary(result));
            let head = [inputs[0], output, width(result), Operand::absolute(inputs.len() as u32 - 1)];
            sink.run(moves::choose, &[&head, &inputs[1..]].concat());
            output
        }
        Lowering::Convert => convert(sink, arguments[0], result, false, into),
        Lowering::ValidIf => {
            let output = into.unwrap_or_else(|| sink.temporary(result));
            sink.run(moves::copy_if_valid, &[inputs[0], inputs[1], output, width(result)]);
            output
        }
        Lowering::Lists(kernel) => {
            let operands = arguments.iter().flat_map(|(operand, ty)| {
                let element = Scalar::ALL.iter().position(|scalar| Some(*scalar) == ty.innermost().scalar());
                let more = [ty.slots(), element.unwrap_or(0) as u32].map(Operand::absolute);
                [*operand].into_iter().chain(more.into_iter().filter(|_| matches!(ty, Type::Array(_))))
            });
            compute(sink, kernel(generic), &Vec::from_iter(operands), result, into)
        }
        Lowering::IsGood => compute(sink, moves::is_good, &[inputs[0], width(generic)], result, into),
    }
}

/// For a kernel whose row is its inputs and then its output.
fn compute(sink: &mut dyn Sink, kernel: Kernel, inputs: &[Operand], ty: &Type, into: Option<Operand>) -> Operand {
    either(sink, (kernel, None), inputs, ty, into)
}

type Ways = (Kernel, Option<Primitive>);

fn either(sink: &mut dyn Sink, ways: Ways, inputs: &[Operand], ty: &Type, into: Option<Operand>) -> Operand {
    let output = into.unwrap_or_else(|| sink.temporary(ty));
    sink.run_either(ways.0, ways.1, &[inputs, &[output]].concat());
    output
}

fn fold(sink: &mut dyn Sink, ways: Ways, inputs: &[Operand], ty: &Type, into: Option<Operand>) -> Operand {
    let last = inputs.len() - 1;
    (1..=last).fold(inputs[0], |so_far, i| either(sink, ways, &[so_far, inputs[i]], ty, into.filter(|_| i == last)))
}

fn convert(
    sink: &mut dyn Sink,
    (mut value, from): (Operand, &Type),
    to: &Type,
    rounds: bool,
    into: Option<Operand>,
) -> Operand {
    let Some(kernel) = conversion::kernel(from, to) else {
        let into = into.or_else(|| (from.slots() != to.slots()).then(|| sink.temporary(to)));
        return sink.deliver(value, to, into);
    };
    if let (Some(float), Some(whole)) = (from.scalar(), to.scalar())
        && rounds
        && float.is_float()
        && whole.is_whole()
    {
        value = compute(sink, conversion::rounding(float), &[value], from, None);
    }
    either(sink, (kernel, primitives::of_conversion(from, to)), &[value], to, into)
}
