//! What one expression, call or statement reads and writes. Every other pass goes by this.

use super::summary::{Access, Summaries, Use};
use crate::compile::ir::expression::{Assignment, Call, Callee, Expression, ExpressionKind, Operation, Place, Root};
use crate::compile::ir::unit::{Statement, StatementKind};
use crate::value::Type;

/// Is given each access, with its place if that stands in the code itself and not in what the code calls.
pub struct Accesses<'a, 'e> {
    pub summaries: &'a Summaries,
    pub visit: &'a mut dyn FnMut(Access, Option<&'e Place>),
}

/// `access` of a callee as its caller sees it, when its root is `actual` there.
pub fn through(actual: &Place, access: &Access) -> Access {
    // A string is reached as a whole, whatever its size.
    let part = if matches!(actual.ty, Type::String(_)) { 0..actual.ty.slots() } else { access.range.clone() };
    Access {
        root: actual.root,
        range: actual.offset + part.start..actual.offset + actual.reach() + part.end,
        usage: access.usage,
    }
}

impl<'e> Accesses<'_, 'e> {
    fn place(&mut self, place: &'e Place, usage: Use) {
        self.note(Access { root: place.root, range: place.extent(), usage }, Some(place));
    }

    fn note(&mut self, access: Access, place: Option<&'e Place>) {
        if !matches!(access.root, Root::Constant | Root::Callee) && !access.range.is_empty() {
            (self.visit)(access, place);
        }
    }

    fn indexes(&mut self, place: &'e Place, usage: Use) {
        place.index_values().for_each(|index| self.expression(index, usage));
    }

    /// `usage` is Read or Test.
    pub fn expression(&mut self, expression: &'e Expression, usage: Use) {
        match &expression.kind {
            ExpressionKind::Constant(_) | ExpressionKind::WasShownBad => {}
            // Neither its number nor its quality goes any further.
            ExpressionKind::Apply(Operation::QualityOf | Operation::IsMet, _) => {}
            ExpressionKind::Load(place) => {
                self.indexes(place, usage);
                self.place(place, usage);
            }
            ExpressionKind::Address(place) => {
                self.indexes(place, usage);
                self.place(place, usage);
                if place.is_writable {
                    self.place(place, Use::Point);
                }
            }
            ExpressionKind::Aggregate(parts) => parts.iter().for_each(|(_, _, part)| self.expression(part, usage)),
            ExpressionKind::Apply(operation, arguments) => {
                let usage = if operation.is_test() { Use::Test } else { usage };
                arguments.iter().for_each(|argument| self.expression(argument, usage));
            }
            ExpressionKind::Invoke(call) => self.call(call, usage),
        }
    }

    pub fn assignment(&mut self, assignment: &'e Assignment) {
        self.expression(&assignment.value, Use::Read);
        self.indexes(&assignment.target, Use::Read);
        self.place(&assignment.target, Use::Write);
    }

    pub fn call(&mut self, call: &'e Call, usage: Use) {
        call.instance.iter().for_each(|instance| self.indexes(instance, usage));
        for (field, argument) in &call.arguments {
            let Some(variable) = argument.place().filter(|_| call.is_in_out(*field)) else {
                self.expression(argument, usage);
                continue;
            };
            self.indexes(variable, usage);
            if let Callee::Block(_) = call.callee {
                let usages = [Some(Use::Read), variable.is_writable.then_some(Use::Point)];
                for usage in usages.into_iter().flatten() {
                    self.note(Access { root: variable.root, range: variable.extent(), usage }, None);
                }
            }
        }
        if let Some(summary) = self.summaries.of(call) {
            let references = call.references();
            for access in &summary.accesses {
                let actual = match access.root {
                    Root::Variable(_) => {
                        self.note(access.clone(), None);
                        continue;
                    }
                    Root::Reference(number) => references[number as usize].1,
                    _ => call.instance.as_ref().filter(|_| matches!(access.usage, Use::CallComposite | Use::Looped)),
                };
                if let Some(actual) = actual.filter(|actual| actual.is_writable || !access.usage.writes()) {
                    self.note(through(actual, access), None);
                }
            }
        }
        if let Some(instance) = &call.instance {
            self.place(instance, Use::Write);
            if let Callee::Composite = call.callee {
                self.place(instance, Use::CallComposite);
            }
        }
        call.outputs.iter().for_each(|output| self.assignment(output));
    }

    /// Without its bodies.
    pub fn statement(&mut self, statement: &'e Statement) {
        match &statement.kind {
            StatementKind::Assign(assignment) => self.assignment(assignment),
            StatementKind::Call(call) => self.call(call, Use::Read),
            _ => statement.expressions().into_iter().for_each(|each| self.expression(each, Use::Read)),
        }
        if let StatementKind::For(each) = &statement.kind {
            self.place(&each.counter, Use::Write);
        }
    }
}
