//! What statements could assign, which is what is marked bad when they are undecided.

use std::collections::HashMap;

use indexmap::IndexMap;

use super::accesses::Accesses;
use super::ranges::{self, Ranges};
use super::summary::{Access, Summaries, Target, TargetIndex, TargetKind, Use};
use crate::compile::ir::expression::{Assignment, Call, Callee, Expression, ExpressionKind, Place, Root};
use crate::compile::ir::unit::{self, Statement, StatementKind};
use crate::engine::moves;
use crate::value::{Role, Type};

/// Where a target is, and what it is.
type Key = (Root, u32, Vec<TargetIndex>, [usize; 2]);

pub struct Targets<'s> {
    summaries: &'s Summaries,
    /// An index that depends on none of this is known before the statements run.
    written: HashMap<Root, Ranges>,
    /// Each with the last position in the file from which it can still be reached.
    found: IndexMap<Key, (Target, u32)>,
    position: u32,
}

/// For the statements of one region.
pub fn assigned_by(statements: &[Statement], summaries: &Summaries) -> Vec<Target> {
    by_position(statements, summaries).into_iter().map(|(target, _)| target).collect()
}

/// With the last position from which each can be reached, the latest first: so what the rest of `statements` could assign,
/// from any of them on, is the start of this.
pub fn by_position(statements: &[Statement], summaries: &Summaries) -> Vec<(Target, u32)> {
    let mut targets = Targets::within(statements, summaries);
    targets.statements(statements, None);
    let mut found: Vec<_> = targets.found.into_values().collect();
    found.sort_by_key(|(_, position)| std::cmp::Reverse(*position));
    found
}

/// What `conditions` read and `statement` assigns.
pub fn own_state(statement: &Statement, conditions: &[&Expression], summaries: &Summaries) -> Vec<Target> {
    let mut targets = Targets::within(std::slice::from_ref(statement), summaries);
    let mut read = Vec::new();
    let visit = &mut |access: Access, place: Option<&Place>| {
        // What a function reads for it, as plain words.
        let words = || Place::new(access.root, access.range.start, Type::words(access.range.len() as u32));
        let is_sized = !matches!(access.root, Root::Reference(_));
        read.extend(place.cloned().or_else(|| is_sized.then(words)).filter(|_| access.usage == Use::Read));
    };
    let mut accesses = Accesses { summaries, visit };
    conditions.iter().for_each(|condition| accesses.expression(condition, Use::Read));
    for place in &read {
        if targets.is_written(place) {
            targets.value(place, false);
        }
    }
    targets.finish()
}

impl<'s> Targets<'s> {
    /// For what is judged with its indexes as they are now.
    pub fn new(summaries: &'s Summaries) -> Self {
        Self { summaries, written: HashMap::new(), found: IndexMap::new(), position: 0 }
    }

    fn within(statements: &[Statement], summaries: &'s Summaries) -> Self {
        let mut written: HashMap<Root, Ranges> = HashMap::new();
        let visit = &mut |access: Access, _| {
            if access.usage.writes() {
                written.entry(access.root).or_default().push(access.range);
            }
        };
        let mut accesses = Accesses { summaries, visit };
        unit::walk(statements, &mut |statement| accesses.statement(statement));
        written.values_mut().for_each(|all| *all = ranges::merged(std::mem::take(all)));
        Self { written, ..Self::new(summaries) }
    }

    pub fn finish(self) -> Vec<Target> {
        self.found.into_values().map(|(target, _)| target).collect()
    }

    fn is_written(&self, place: &Place) -> bool {
        self.written.get(&place.root).is_some_and(|written| ranges::find(written, &place.extent()).is_some())
    }

    /// `inner` is relative to `place`.
    fn add(&mut self, place: &Place, mut inner: Target) {
        let known = |index: &Expression| {
            let (variable, more) = index.as_variable_plus()?;
            (!self.is_written(variable) && variable.root != Root::Constant).then_some((
                variable.root,
                variable.offset,
                more,
            ))
        };
        let outer = place.indexes.iter().map(|(index, dimension)| (*dimension, known(index)));
        let indexes: Vec<TargetIndex> = outer.chain(inner.indexes.drain(..)).collect();
        let target = Target { root: place.root, offset: place.offset + inner.offset, indexes, kind: inner.kind };
        let (kind, size) = match target.kind {
            TargetKind::Value { width, .. } => (0, width as usize),
            TargetKind::Instance(unit) => (1, unit),
            TargetKind::Block(_) => (2, 0),
            TargetKind::Composite => (3, 0),
        };
        let key = (target.root, target.offset, target.indexes.clone(), [kind, size]);
        let (kept, position) = self.found.entry(key).or_insert((target.clone(), 0));
        *position = self.position.max(*position);
        if let TargetKind::Value { may_be_cause: true, .. } = target.kind {
            kept.kind = target.kind;
        }
    }

    fn whole(&mut self, place: &Place, kind: TargetKind) {
        if place.ty.slots() > 0 || !matches!(kind, TargetKind::Value { .. }) {
            self.add(place, Target { root: place.root, offset: 0, indexes: Vec::new(), kind });
        }
    }

    fn value(&mut self, place: &Place, may_be_cause: bool) {
        self.whole(place, TargetKind::Value { width: moves::width(&place.ty), may_be_cause });
    }

    pub fn assignment(&mut self, assignment: &Assignment) {
        self.value(&assignment.target, assignment.value.words().is_none());
    }

    /// Without the calls in its arguments.
    pub fn call(&mut self, call: &Call) {
        let fields = &call.layout.fields;
        if let Some(instance) = &call.instance {
            let outputs =
                fields.iter().filter(|field| field.role == Role::Output && !matches!(call.callee, Callee::Unit(_)));
            let given =
                call.arguments.iter().map(|(field, _)| &fields[*field]).filter(|field| field.role == Role::Input);
            given.chain(outputs).for_each(|field| self.value(&instance.part(field.offset, &field.ty), true));
        }
        let anywhere = Place::new(Root::Own, 0, Type::BOOL);
        let instance = call.instance.as_ref().unwrap_or(&anywhere);
        match &call.callee {
            Callee::Block(block) => {
                self.whole(&instance.part(block.own_offset(), &block.own), TargetKind::Block(block.clone()));
                let filled = call.references().into_iter().filter_map(|(_, variable)| variable);
                filled
                    .filter(|variable| matches!(variable.ty, Type::String(_)))
                    .for_each(|text| self.value(text, false));
            }
            Callee::Composite => self.whole(instance, TargetKind::Composite),
            Callee::Unit(id) => {
                self.whole(instance, TargetKind::Instance(*id));
                let references = call.references();
                for target in self.summaries.of(call).iter().flat_map(|summary| &summary.assigns) {
                    if let Root::Reference(number) = target.root
                        && let Some(actual) = references[number as usize].1.filter(|actual| actual.is_writable)
                    {
                        self.add(actual, target.clone());
                    }
                }
            }
        }
        call.outputs.iter().for_each(|output| self.assignment(output));
    }

    /// `end_of_loop` is that of the outermost loop round them, which can come back to each.
    fn statements(&mut self, statements: &[Statement], end_of_loop: Option<u32>) {
        for statement in statements {
            let end_of_loop = end_of_loop.or(statement.is_loop().then_some(statement.span.end));
            self.position = end_of_loop.unwrap_or(statement.span.start);
            statement.calls().into_iter().for_each(|call| self.call(call));
            for expression in statement.expressions() {
                expression.walk(&mut |part| match &part.kind {
                    ExpressionKind::Address(place) if place.is_writable && is_filled(statement, part) => {
                        self.value(place, false)
                    }
                    _ => {}
                });
            }
            match &statement.kind {
                StatementKind::Assign(assignment) => self.assignment(assignment),
                StatementKind::For(each) => self.value(&each.counter, false),
                _ => {}
            }
            statement.bodies().into_iter().for_each(|body| self.statements(body, end_of_loop));
        }
    }
}

/// Whether `pointer`, which is in `statement`, may be written through. A block that only sends what it points at does not.
fn is_filled(statement: &Statement, pointer: &Expression) -> bool {
    let StatementKind::Call(call) = &statement.kind else { return true };
    let Callee::Block(block) = &call.callee else { return true };
    let pin = call.arguments.iter().find(|(_, argument)| std::ptr::eq(argument, pointer));
    pin.is_none_or(|(field, _)| block.fills == Some(call.layout.fields[*field].name.as_str()))
}
