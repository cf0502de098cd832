//! Works out operations on constants while compiling.

use crate::compile::ir::expression::{Expression, ExpressionKind, Operation};
use crate::compile::ir::kernels::{self, Sink};
use crate::engine::routine::Operand;
use crate::engine::{Cpu, Kernel, Memory};
use crate::value::Type;

pub struct Folder(Cpu);

impl Default for Folder {
    fn default() -> Self {
        Self(Cpu::new(Default::default()))
    }
}

impl Folder {
    /// A constant, if all of `arguments` are and nothing goes wrong.
    pub fn apply(&mut self, operation: Operation, arguments: Vec<Expression>, ty: Type) -> Expression {
        let is_pure = operation.function().is_none_or(|function| !function.is_impure());
        if is_pure && arguments.iter().all(|argument| argument.words().is_some()) {
            self.0.memory = Memory::default();
            let operands: Vec<_> =
                arguments.iter().map(|each| (self.constant(each.words().unwrap_or_default()), &each.ty)).collect();
            let result = kernels::apply(self, (&operation, &ty), &operands, None).offset;
            let memory = &self.0.memory;
            if memory.is_clean() {
                // Text that is passed on keeps its own size.
                let ty = match ty {
                    Type::String(_) => Type::String(crate::value::text::capacity(memory.slice(result, 1))),
                    ty => ty,
                };
                return Expression { kind: ExpressionKind::Constant(memory.slice(result, ty.slots()).into()), ty };
            }
        }
        Expression::apply(operation, arguments, ty)
    }
}

impl Sink for Folder {
    fn temporary(&mut self, ty: &Type) -> Operand {
        self.constant(&ty.initial())
    }

    fn constant(&mut self, words: &[u64]) -> Operand {
        Operand::absolute(self.0.memory.grow(words))
    }

    fn run(&mut self, kernel: Kernel, row: &[Operand]) {
        kernel(&mut self.0, &row.iter().map(|operand| operand.offset).collect::<Vec<_>>());
    }
}
