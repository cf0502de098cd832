//! Emits expressions, for wires and for code alike.

use crate::compile::ir::expression::{Call, Expression, ExpressionKind, Place};
use crate::compile::ir::kernels::{self, Sink};
use crate::engine::routine::Operand;
use crate::value::Type;

/// Where a method takes `into`, it returns where the value will be: there, if that is given.
pub trait Emitter: Sink + Sized {
    /// Memory that nothing else uses.
    fn storage(&mut self, initial: &[u64]) -> Operand;
    fn load(&mut self, place: &Place, into: Option<Operand>) -> Operand;
    fn address(&mut self, place: &Place) -> Operand;
    fn invoke(&mut self, call: &Call, result: &Type, into: Option<Operand>) -> Operand;
    fn was_shown_bad(&mut self) -> Operand;

    fn value(&mut self, expression: &Expression, into: Option<Operand>) -> Operand {
        let ty = &expression.ty;
        let value = match &expression.kind {
            ExpressionKind::Load(place) => return self.load(place, into),
            ExpressionKind::Invoke(call) => return self.invoke(call, ty, into),
            ExpressionKind::Apply(operation, arguments) => {
                let operands: Vec<_> =
                    self.values(arguments).into_iter().zip(arguments.iter().map(|each| &each.ty)).collect();
                return kernels::apply(self, (operation, ty), &operands, into);
            }
            ExpressionKind::Constant(words) => self.constant(words),
            ExpressionKind::Address(place) => self.address(place),
            ExpressionKind::Aggregate(parts) => self.aggregate(parts, ty),
            ExpressionKind::WasShownBad => self.was_shown_bad(),
        };
        self.deliver(value, ty, into)
    }

    /// From the left: each as it was before any call in a later one.
    fn values(&mut self, expressions: &[Expression]) -> Vec<Operand> {
        let last_call = expressions.iter().skip(1).rposition(Expression::invokes).map_or(0, |at| at + 1);
        expressions
            .iter()
            .enumerate()
            .map(|(at, each)| if at < last_call { self.kept(each) } else { self.value(each, None) })
            .collect()
    }

    /// Somewhere that no assignment changes.
    fn kept(&mut self, expression: &Expression) -> Operand {
        let into = expression.words().is_none().then(|| self.temporary(&expression.ty));
        self.value(expression, into)
    }

    /// Parts that are constant are in place before the first scan.
    fn aggregate(&mut self, parts: &[(u32, Type, Expression)], ty: &Type) -> Operand {
        let mut words = ty.initial();
        for (offset, ty, part) in parts {
            part.words().into_iter().for_each(|value| ty.put(&mut words[*offset as usize..], value));
        }
        let start = self.storage(&words);
        for (offset, _, part) in parts.iter().filter(|(_, _, part)| part.words().is_none()) {
            self.value(part, Some(start.plus(*offset)));
        }
        start
    }
}
