//! Assignments and control flow.

use super::scope::UnitScope;
use crate::compile::check::{Binding, Checker};
use crate::compile::emit::{Destination, Emitter};
use crate::compile::inferred::Inferred;
use crate::compile::schedule::{Label, Op};
use crate::compile::typed::{Place, Typed, TypedKind};
use crate::compile::units::UnitLayout;
use crate::engine::{code, moves};
use crate::source::diagnostic::Span;
use crate::st::ast::{Expression, ExpressionKind, Path};
use crate::st::tree::{CaseArm, ForLoop, Statement, StatementKind};
use crate::value::{NameMap, Scalar, Slot, Type};

impl<'a, 'd> Emitter<'a, 'd> {
    /// The code of `unit`, for the instance `name` whose memory starts at `frame`.
    pub fn body(&mut self, unit: &UnitLayout, frame: Slot, name: &str, bindings: NameMap<Binding>, used: Span) {
        let (catalogue, spent) = (self.catalogue, self.layout.code_size());
        let costs = self.layout.unit_costs.as_ref().and_then(|costs| costs.get(&unit.unit.name.span));
        // The first call of an instance may also build the composites in it.
        if let Some(&[first, second]) = costs.map(Vec::as_slice) {
            self.layout.spend(first.min(second));
            return;
        }
        let Some(_entered) = catalogue
            .enter(&unit.unit.name, used, self.report)
            .filter(|_| self.layout.spend(unit.layout.fields.len() + 1))
        else {
            return;
        };
        unit.is_lowered.set(true);
        let outer = self.move_to(unit.unit.name.span);
        let temps = self.layout.allocate(&unit.temps.initial);
        self.reset(temps, &unit.temps.initial);
        if let Some(eno) = unit.layout.field("ENO") {
            self.reset(frame + eno.offset, &[1]);
        }
        let scope = self.scope(unit, [frame, temps], name, bindings);
        let statements = match &unit.unit.body[..] {
            [before @ .., Statement { kind: StatementKind::Return, .. }] => before,
            all => all,
        };
        let body = self.collect(|this| this.statements(&scope, statements));
        // Without a block round it, straight code can be batched with that of other instances.
        self.ops.extend(if scope.returns.get() { vec![Op::Block { label: scope.end, body }] } else { body });
        self.place = outer;
        let cost = self.layout.code_size() - spent;
        self.layout.unit_costs.iter_mut().for_each(|costs| costs.entry(unit.unit.name.span).or_default().push(cost));
    }

    pub fn reset(&mut self, start: Slot, initial: &[u64]) {
        if !initial.is_empty() {
            let from = self.layout.constant(initial);
            self.push(moves::copy, vec![from, start, initial.len() as u32]);
        }
    }

    /// What is emitted from now on is code, and stands at `span`. Returns what was so before.
    pub fn move_to(&mut self, span: Span) -> Option<u32> {
        let place = self.layout.place(span, self.report);
        self.place.replace(place)
    }

    pub fn collect(&mut self, emit: impl FnOnce(&mut Self)) -> Vec<Op> {
        let before = self.ops.len();
        emit(self);
        self.ops.split_off(before)
    }

    pub(super) fn checker<'c>(&'c mut self, scope: &'c UnitScope) -> Checker<'c, 'd> {
        Checker::in_code(scope, self.catalogue, self.report)
    }

    fn statements(&mut self, scope: &UnitScope, statements: &[Statement]) {
        for statement in statements {
            if self.layout.spend(1) {
                self.statement(scope, statement);
            }
        }
    }

    fn statement(&mut self, scope: &UnitScope, statement: &Statement) {
        self.move_to(statement.span);
        match &statement.kind {
            StatementKind::Assign(target, Expression { kind: ExpressionKind::Call(call), span }) => {
                self.gated(scope, call, |this, call| {
                    this.assignment(
                        scope,
                        target,
                        &Expression { kind: ExpressionKind::Call(call.clone().into()), span: *span },
                    )
                });
            }
            StatementKind::Assign(target, value) => self.assignment(scope, target, value),
            StatementKind::Call(call) => {
                self.gated(scope, call, |this, call| this.call_statement(scope, call, statement.span))
            }
            StatementKind::If { branches, otherwise } => {
                self.first_of(
                    scope,
                    branches.iter().map(|(condition, body)| (condition, &body[..])),
                    otherwise,
                    |this, condition| this.condition(scope, condition),
                );
            }
            StatementKind::Case { selector, arms, otherwise } => self.case(scope, selector, arms, otherwise),
            StatementKind::For(counted) => self.counted_loop(scope, counted, statement.span),
            StatementKind::While(condition, body) => {
                let test = |this: &mut Self, exit| {
                    let condition = this.condition(scope, condition);
                    this.ops.push(Op::If { condition, then: Vec::new(), otherwise: vec![Op::Break(exit)] });
                };
                self.repeat(scope, body, statement.span, test, |_, _| {});
            }
            StatementKind::Repeat(body, condition) => {
                let test = |this: &mut Self, exit| {
                    let condition = this.condition(scope, condition);
                    this.ops.push(Op::If { condition, then: vec![Op::Break(exit)], otherwise: Vec::new() });
                };
                self.repeat(scope, body, statement.span, |_, _| {}, test);
            }
            StatementKind::Return => {
                scope.returns.set(true);
                self.ops.push(Op::Break(scope.end));
            }
            jump @ (StatementKind::Exit | StatementKind::Continue) => match scope.innermost_loop.get() {
                Some((exit, next)) => {
                    self.ops.push(Op::Break(if matches!(jump, StatementKind::Exit) { exit } else { next }))
                }
                None => _ = self.report.error(statement.span, "this is not inside a loop"),
            },
        }
    }

    fn assignment(&mut self, scope: &UnitScope, target: &Path, value: &Expression) {
        let target = self.checker(scope).target(target);
        let value = self.checker(scope).wire(value, target.as_ref().map(|(_, ty, _)| ty));
        if let Some((place, ty, span)) = target {
            self.assign(&place, &ty, span, &value);
        }
    }

    /// Stores `value` in `place`, which has the type `ty` and is written at `span`.
    pub(super) fn assign(&mut self, place: &Place, ty: &Type, span: Span, value: &Typed) {
        self.usage.writes.extend(place.symbol);
        let (name, start) = (self.report.text(span).to_owned(), self.start(place));
        let destination = Destination {
            name: &name,
            ty,
            declared: Some(place.declared).filter(|declared| *declared != Span::default()),
        };
        if place.indexes.is_empty() && place.bit.is_none() {
            self.deliver(value, &destination, Some(start));
            return;
        }
        let mut slot = self.deliver(value, &destination, None);
        let offset = self.element_offset(place);
        if let Some((bit, scalar)) = place.bit {
            let word = offset.map_or(start, |offset| self.load_element(start, offset, &scalar.into()));
            let mask = self.layout.constant(&[if scalar.is_signed() && bit == scalar.bits() - 1 {
                u64::MAX << bit
            } else {
                1 << bit
            }]);
            self.push(code::set_bit, vec![word, mask, slot, word]);
            slot = word;
        }
        if let Some(offset) = offset {
            self.push(code::store_element, vec![slot, start, offset, moves::width(ty)]);
        }
    }

    pub(super) fn condition(&mut self, scope: &UnitScope, condition: &Expression) -> Slot {
        self.move_to(condition.span);
        let typed = self.checker(scope).expression(condition);
        self.deliver(&typed, &Destination { name: "a condition", ty: &Type::BOOL, declared: None }, None)
    }

    /// Runs the first of `branches` whose test is TRUE.
    fn first_of<'b, T>(
        &mut self,
        scope: &UnitScope,
        branches: impl ExactSizeIterator<Item = (T, &'b [Statement])>,
        otherwise: &[Statement],
        mut test: impl FnMut(&mut Self, T) -> Slot,
    ) {
        let (label, count) = (self.layout.label(), branches.len());
        let body = self.collect(|this| {
            for (index, (subject, statements)) in branches.enumerate() {
                let condition = test(this, subject);
                let mut then = this.collect(|this| this.statements(scope, statements));
                then.extend((index + 1 < count || !otherwise.is_empty()).then_some(Op::Break(label)));
                this.ops.push(Op::If { condition, then, otherwise: Vec::new() });
            }
            this.statements(scope, otherwise);
        });
        self.ops.push(Op::Block { label, body });
    }

    fn case(&mut self, scope: &UnitScope, selector: &Expression, arms: &[CaseArm], otherwise: &[Statement]) {
        let typed = self.checker(scope).expression(selector);
        let mut ty = Some(typed.ty.widest()).filter(|_| typed.ty != Inferred::Unknown);
        if let Some(other) = ty.take_if(|ty| !typed.ty.is_whole() && !matches!(ty, Type::Enum(_))) {
            self.report.error(selector.span, format!("CASE selects by an integer or an enum, not by {other}"));
        }
        let value = ty.as_ref().map_or(0, |ty| self.value(&typed, ty, None));
        let mut taken: Vec<(std::ops::RangeInclusive<i64>, Span)> = Vec::new();
        self.first_of(scope, arms.iter().map(|arm| (&arm.labels, &arm.body[..])), otherwise, |this, labels| {
            let mut row = vec![value, this.layout.allocate(&[0]), labels.len() as u32];
            for (first, last) in labels {
                let [low, high] =
                    [first, last.as_ref().unwrap_or(first)].map(|end| this.label_value(scope, end, ty.as_ref()?));
                if let Some((low, high)) = low.zip(high) {
                    if let Some((_, earlier)) =
                        taken.iter().find(|(range, _)| low <= *range.end() && *range.start() <= high)
                    {
                        this.report.error(first.span, "this value already has a branch").also(*earlier, "here");
                    }
                    taken.push((low..=high, first.span));
                }
                row.extend([low, high].map(|end| this.layout.constant(&[end.unwrap_or(0) as u64])));
            }
            let found = row[1];
            this.push(code::is_among, row);
            found
        });
    }

    fn label_value(&mut self, scope: &UnitScope, label: &Expression, selector: &Type) -> Option<i64> {
        let typed = self.checker(scope).expression(label);
        let is_typed_integer =
            selector.scalar().is_some() && matches!(typed.kind, TypedKind::Constant(_)) && typed.ty.is_whole();
        let ty = if is_typed_integer { &typed.ty.widest() } else { selector };
        let errors = self.report.errors_so_far();
        let slot = self.deliver(&typed, &Destination { name: "the selector", ty, declared: None }, None);
        if typed.ty == Inferred::Unknown || self.report.errors_so_far() > errors {
            return None;
        }
        self.layout.constant_words(slot, ty).map(|words| words[0] as i64).or_else(|| {
            self.report.error(label.span, "a CASE label must be a constant");
            None
        })
    }

    /// `before` and `after` are emitted round each turn, and given the label that leaves the loop.
    fn repeat(
        &mut self,
        scope: &UnitScope,
        body: &[Statement],
        span: Span,
        before: impl FnOnce(&mut Self, Label),
        after: impl FnOnce(&mut Self, Label),
    ) {
        let (exit, next) = (self.layout.label(), self.layout.label());
        let outer = scope.innermost_loop.replace(Some((exit, next)));
        let turn = self.collect(|this| {
            before(this, exit);
            let body = this.collect(|this| this.statements(scope, body));
            this.ops.push(Op::Block { label: next, body });
            after(this, exit);
        });
        scope.innermost_loop.set(outer);
        let place = self.layout.place(span, self.report);
        self.ops.push(Op::Block { label: exit, body: vec![Op::Loop { body: turn, place }] });
    }

    /// The end and the step are worked out once, before the first turn.
    fn counted_loop(&mut self, scope: &UnitScope, counted: &ForLoop, span: Span) {
        let Some((place, ty, name)) = self.checker(scope).target(&counted.counter) else { return };
        let Some(scalar) = ty.scalar().filter(|scalar| scalar.is_whole() && place.indexes.is_empty()) else {
            self.report.error(name, "a FOR loop counts with a plain integer variable");
            return;
        };
        let [end, step] = [Some(&counted.to), counted.by.as_ref()].map(|expression| {
            let typed =
                expression.map_or(Typed::whole(1, span), |expression| self.checker(scope).expression(expression));
            let ty = if typed.ty.is_whole() && typed.ty != Inferred::Unknown {
                typed.ty.widest()
            } else {
                Scalar::Lint.into()
            };
            let slot = self.layout.allocate(&[0]);
            self.deliver(&typed, &Destination { name: "a bound of the loop", ty: &ty, declared: None }, Some(slot))
        });
        let from = self.checker(scope).expression(&counted.from);
        self.assign(&place, &ty, name, &from);
        let (counter, goes_on) = (self.start(&place), self.layout.allocate(&[0]));
        let row = |steps| vec![counter, end, step, steps, scalar as u32, goes_on];
        self.push(code::count, row(0));
        let test = |this: &mut Self, exit| {
            this.ops.push(Op::If { condition: goes_on, then: Vec::new(), otherwise: vec![Op::Break(exit)] })
        };
        self.repeat(scope, &counted.body, span, test, |this, _| this.push(code::count, row(1)));
    }
}
