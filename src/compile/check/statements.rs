//! Checks assignments, calls and control flow.

use super::catalogue::Catalogue;
use super::expression::Checker;
use super::inferred::Inferred;
use super::scope::Scope;
use super::settle::Destination;
use super::typed::{Typed, Variable};
use super::unit_scope::UnitScope;
use crate::compile::ir::expression::{self as ir, Assignment, Operation, Place, Root};
use crate::compile::ir::unit::{Arm, Branch, ForLoop, Jump, Statement, StatementKind};
use crate::source::diagnostic::{Report, Span};
use crate::st::ast::{Argument, Call, Expression, ExpressionKind, Path};
use crate::st::tree;
use crate::value::{Role, Scalar, StructType, Type};

pub struct BodyChecker<'b, 'a> {
    pub scope: &'b UnitScope<'b, 'a>,
    pub catalogue: &'b Catalogue<'a>,
    pub report: &'b mut Report,
    /// The unit's, and those that the IR adds.
    pub temps: StructType,
    pub loops: usize,
}

impl<'a> BodyChecker<'_, 'a> {
    pub fn checker(&mut self) -> Checker<'_, 'a> {
        Checker::in_code(self.scope, self.catalogue, self.report)
    }

    pub fn temporary(&mut self, name: &str, ty: &Type) -> Place {
        let offset = self.temps.initial.len() as u32;
        self.temps.push(&format!("__{name}"), Role::Hidden, ty.clone(), None);
        Place::new(Root::Temp, offset, ty.clone())
    }

    /// `value`, worked out now so that it can be used twice.
    fn kept(&mut self, value: ir::Expression, span: Span, out: &mut Vec<Statement>) -> ir::Expression {
        if value.words().is_some() {
            return value;
        }
        let temporary = self.temporary(&self.temps.fields.len().to_string(), &value.ty);
        out.push(Statement::assign(temporary.clone(), value, span));
        ir::Expression::load(temporary)
    }

    pub fn statements(&mut self, statements: &[tree::Statement]) -> Vec<Statement> {
        let mut out = Vec::with_capacity(statements.len());
        for statement in statements {
            if !self.report.is_hopeless() {
                self.statement(statement, &mut out);
            }
        }
        out
    }

    fn statement(&mut self, statement: &tree::Statement, out: &mut Vec<Statement>) -> Option<()> {
        let span = statement.span;
        let kind = match &statement.kind {
            tree::StatementKind::Assign(target, Expression { kind: ExpressionKind::Call(call), span: value_span })
                if call.arguments.iter().any(|argument| is_enable(argument) || is_enabled(argument)) =>
            {
                return self.gated(call, span, out, |this, call, out| {
                    let value = Expression { kind: ExpressionKind::Call(call.into()), span: *value_span };
                    this.assignment(target, &value, span, out)
                });
            }
            tree::StatementKind::Assign(target, value) => self.assignment(target, value, span, out)?,
            tree::StatementKind::Call(call)
                if call.arguments.iter().any(|each| is_enable(each) || is_enabled(each)) =>
            {
                return self.gated(call, span, out, |this, call, _| this.call(&call, span));
            }
            tree::StatementKind::Call(call) => self.call(call, span)?,
            tree::StatementKind::If { branches, otherwise } => StatementKind::If {
                branches: branches.iter().map(|(condition, body)| self.branch(condition, body, 0)).collect(),
                otherwise: self.statements(otherwise),
            },
            tree::StatementKind::Case { selector, arms, otherwise } => self.case(selector, arms, otherwise),
            tree::StatementKind::For(counted) => self.counted_loop(counted, span)?,
            tree::StatementKind::While(condition, body) => StatementKind::While(self.branch(condition, body, 1)),
            tree::StatementKind::Repeat(body, condition) => StatementKind::Repeat(self.branch(condition, body, 1)),
            tree::StatementKind::Return => StatementKind::Jump(Jump::Return),
            _ if self.loops == 0 => return self.checker().fail(span, "this is not inside a loop"),
            tree::StatementKind::Exit => StatementKind::Jump(Jump::Exit),
            tree::StatementKind::Continue => StatementKind::Jump(Jump::Continue),
        };
        out.push(Statement { kind, span });
        Some(())
    }

    /// What must come before it goes to `out`.
    fn assignment(
        &mut self,
        target: &Path,
        value: &Expression,
        span: Span,
        out: &mut Vec<Statement>,
    ) -> Option<StatementKind> {
        let target = self.checker().target(target);
        let value = self.checker().wire(value, target.as_ref().map(Variable::ty).as_ref());
        let mut target = target?;
        // Setting a bit names its word twice.
        if target.bit.is_some() {
            for (index, _) in target.place.indexes.iter_mut().filter(|(index, _)| index.invokes()) {
                *index = self.kept(index.clone(), span, out);
            }
        }
        Some(StatementKind::Assign(self.checker().assignment(target, value)))
    }

    fn call(&mut self, call: &Call, span: Span) -> Option<StatementKind> {
        let is_block = |place: &Place| matches!(place.ty.innermost(), Type::Struct(_));
        if self
            .scope
            .lookup(&call.callee.name.value)
            .is_some_and(|(binding, _)| binding.place.as_ref().is_none_or(is_block))
        {
            return Some(StatementKind::Call(self.checker().block_call(call, span)?.into()));
        }
        let typed = self.checker().call(call, span, true)?;
        let value = self.checker().settler().own_value(typed);
        Some(match value.kind {
            ir::ExpressionKind::Invoke(call) => StatementKind::Call(call),
            _ => StatementKind::Evaluate(value),
        })
    }

    /// A call with `EN :=` or `ENO =>`; `check` is given it without its EN.
    fn gated(
        &mut self,
        call: &Call,
        span: Span,
        out: &mut Vec<Statement>,
        check: impl FnOnce(&mut Self, Call, &mut Vec<Statement>) -> Option<StatementKind>,
    ) -> Option<()> {
        let enable =
            call.arguments.iter().find(|argument| is_enable(argument)).map(|enable| self.condition(&enable.value));
        let enabled =
            call.arguments.iter().find(|argument| is_enabled(argument)).and_then(|enabled| match &enabled.value.kind {
                ExpressionKind::Path(path) => self.checker().target(path),
                _ => self.checker().fail(enabled.value.span, "an output goes to a variable"),
            });
        let arguments = call.arguments.iter().filter(|argument| !is_enable(argument)).cloned().collect();
        let mut body = Vec::new();
        let mut kind = check(self, Call { callee: call.callee.clone(), arguments }, &mut body)?;
        let [mut done, mut failed] = [true, false].map(|value| {
            let value = Typed::constant(&[value.into()], Type::BOOL, span);
            let set = enabled.clone().map(|enabled| self.checker().assignment(enabled, value));
            Vec::from_iter(set.map(|set| Statement { kind: StatementKind::Assign(set), span }))
        });
        if sets_own_eno(&kind) {
            done.clear();
        }
        let guard = match &mut kind {
            StatementKind::Assign(Assignment { value, .. }) | StatementKind::Evaluate(value) if enabled.is_some() => {
                self.guard(value, span, &mut body)
            }
            _ => None,
        };
        done.insert(0, Statement { kind, span });
        match guard {
            Some(guard) => body.push(Statement::when(guard, done, failed.clone(), span)),
            None => body.append(&mut done),
        }
        match enable {
            Some(enable) => out.push(Statement::when(enable, body, std::mem::take(&mut failed), span)),
            None => out.append(&mut body),
        }
        Some(())
    }

    /// For a DIV or MUX whose ENO is taken: the condition on which it has a result. Without that, it sets ENO and no fault.
    fn guard(&mut self, value: &mut ir::Expression, span: Span, out: &mut Vec<Statement>) -> Option<ir::Expression> {
        let ir::ExpressionKind::Apply(operation, arguments) = &mut value.kind else { return None };
        if matches!(operation, Operation::Convert { .. } | Operation::SetBit(_)) {
            return self.guard(&mut arguments[0], span, out);
        }
        let name = operation
            .function()
            .map(|function| function.name.clone())
            .filter(|name| ["DIV", "DIVTIME", "DIV_TIME", "MUX"].contains(&name.as_str()))?;
        arguments.iter_mut().for_each(|argument| *argument = self.kept(argument.clone(), span, out));
        if name != "MUX" {
            let operands = vec![arguments[1].clone(), ir::Expression::initial(&arguments[1].ty)];
            return Some(ir::Expression::operator("NE", operands, Type::BOOL));
        }
        let [first, last] =
            [0, arguments.len() as u64 - 2].map(|word| ir::Expression::constant(Scalar::Lint.into(), &[word]));
        Some(ir::Expression::operator("LE", vec![first, arguments[0].clone(), last], Type::BOOL))
    }

    pub fn condition(&mut self, condition: &Expression) -> ir::Expression {
        self.checker().value(condition, Destination::new("a condition", &Type::BOOL))
    }

    fn branch(&mut self, condition: &Expression, body: &[tree::Statement], loops: usize) -> Branch {
        Branch { condition: self.condition(condition), span: condition.span, body: self.body(body, loops) }
    }

    /// Inside this many more `loops`.
    fn body(&mut self, body: &[tree::Statement], loops: usize) -> Vec<Statement> {
        self.loops += loops;
        let body = self.statements(body);
        self.loops -= loops;
        body
    }

    fn case(&mut self, selector: &Expression, arms: &[tree::CaseArm], otherwise: &[tree::Statement]) -> StatementKind {
        let typed = self.checker().expression(selector);
        let mut ty = Some(typed.ty.widest()).filter(|_| typed.ty != Inferred::Unknown);
        if let Some(other) = ty.take_if(|ty| !typed.ty.is_whole() && !matches!(ty, Type::Enum(_))) {
            self.report.error(selector.span, format!("CASE selects by an integer or an enum, not by {other}"));
        }
        let (selector, mut taken, mut checked) = (self.checker().settler().own_value(typed), Vec::new(), Vec::new());
        for arm in arms {
            let mut labels = Vec::new();
            for (first, last) in &arm.labels {
                let [low, high] = [first, last.as_ref().unwrap_or(first)].map(|end| self.label(end, ty.as_ref()?));
                let Some((low, high)) = low.zip(high) else { continue };
                if low > high {
                    self.report.warning(first.span, "this range is empty, since its first value is above its last");
                    continue;
                }
                labels.push((low, high));
                taken.push((low, high, first.span));
            }
            checked.push(Arm { labels, body: self.statements(&arm.body) });
        }
        taken.sort_unstable();
        for &[(_, high, one), (low, _, other)] in taken.array_windows() {
            if low <= high {
                self.report.error(one.max(other), "this value already has a branch").also(one.min(other), "here");
            }
        }
        StatementKind::Case { selector, arms: checked, otherwise: self.statements(otherwise) }
    }

    fn label(&mut self, label: &Expression, selector: &Type) -> Option<i128> {
        let typed = self.checker().expression(label);
        if let (Some(whole), Some(_), Some(_)) = (typed.as_whole(), typed.scalar(), selector.scalar()) {
            return Some(whole);
        }
        let (errors, is_known) = (self.report.errors_so_far(), typed.ty != Inferred::Unknown);
        let value = self.checker().settler().deliver(typed, Destination::new("the selector", selector));
        match value.words() {
            _ if !is_known || self.report.errors_so_far() > errors => None,
            Some(words) => Some(selector.scalar().unwrap_or(Scalar::Dint).whole(words[0])),
            None => self.checker().fail(label.span, "a CASE label must be a constant"),
        }
    }

    fn counted_loop(&mut self, counted: &tree::ForLoop, span: Span) -> Option<StatementKind> {
        let body = self.body(&counted.body, 1);
        let counter = self.checker().target(&counted.counter)?;
        if !counter.ty().scalar().is_some_and(Scalar::is_whole) || !counter.place.indexes.is_empty() {
            return self.checker().fail(counter.place.span, "a FOR loop counts with a plain integer variable");
        }
        let [to, by] = [Some(&counted.to), counted.by.as_ref()].map(|bound| {
            let typed = bound.map_or(Typed::whole(1, span), |bound| self.checker().expression(bound));
            let is_whole = typed.ty.is_whole() && typed.ty != Inferred::Unknown;
            let ty = if is_whole { typed.ty.widest() } else { Scalar::Lint.into() };
            self.checker().settler().deliver(typed, Destination::new("a bound of the loop", &ty))
        });
        let from = self.checker().expression(&counted.from);
        let Assignment { target: counter, value: from } = self.checker().assignment(counter, from);
        Some(StatementKind::For(ForLoop { counter, from, to, by, body }.into()))
    }
}

fn is_named(argument: &Argument, name: &str) -> bool {
    argument.name.as_ref().is_some_and(|given| given.value.eq_ignore_ascii_case(name))
}

fn is_enable(argument: &Argument) -> bool {
    !argument.is_output && is_named(argument, "EN")
}

fn is_enabled(argument: &Argument) -> bool {
    argument.is_output && is_named(argument, "ENO")
}

/// Whether what `kind` calls has an ENO of its own, which is then one of the call's outputs.
fn sets_own_eno(kind: &StatementKind) -> bool {
    let mut value = match kind {
        StatementKind::Call(call) => return call.layout.field("ENO").is_some(),
        StatementKind::Assign(assignment) => &assignment.value,
        _ => return false,
    };
    while let ir::ExpressionKind::Apply(Operation::Convert { .. } | Operation::SetBit(_), arguments) = &value.kind {
        value = &arguments[0];
    }
    matches!(&value.kind, ir::ExpressionKind::Invoke(call) if call.layout.field("ENO").is_some() && !call.outputs.is_empty())
}
