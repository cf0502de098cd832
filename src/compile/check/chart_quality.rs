//! What a chart does about bad values: which steps' times stand still, and what it marks.

use std::collections::HashSet;

use super::chart_parts::{Action, Step, is_met, join, load, not, set};
use super::statements::BodyChecker;
use crate::compile::ir::expression::{Expression, ExpressionKind, Operation, Place, Root};
use crate::compile::ir::unit::{self, ChartDoubt, Statement, StatementKind};
use crate::source::diagnostic::Span;
use crate::st::tree::Qualifier;
use crate::value::Type;

pub struct ChartQuality<'c> {
    pub steps: &'c [Step],
    pub actions: &'c [Action],
}

/// TRUE, and as bad as the worst that `action` sets in the plant. A number that the block keeps to itself moves no valve.
fn outputs_of(action: &Action, checker: &BodyChecker) -> Expression {
    let mut targets = Vec::new();
    unit::walk(&action.work, &mut |statement| match &statement.kind {
        StatementKind::Assign(assignment) => targets.push(&assignment.target),
        StatementKind::Call(call) => targets.extend(call.outputs.iter().map(|output| &output.target)),
        _ => {}
    });
    let is_output = |place: &&Place| match place.root {
        Root::Temp => false,
        _ if place.ty == Type::BOOL => true,
        // The other elements of a log are no concern of this step's.
        _ if !place.indexes.is_empty() => false,
        root => root != Root::Own || checker.scope.is_output(place.offset),
    };
    let quality = |place: &Place| {
        let all = || Place::new(place.root, place.offset, Type::words(place.extent().len() as u32));
        let whole = if place.indexes.is_empty() { place.clone() } else { all() };
        Expression::apply(Operation::QualityOf, vec![Expression::load(whole)], Type::BOOL)
    };
    join("AND", targets.into_iter().filter(is_output).map(quality))
}

impl ChartQuality<'_> {
    /// Sets each action's `was_bad`, and `stored_is_bad` if a stored one's is.
    pub fn before(&self, stored_is_bad: &Place, checker: &BodyChecker, span: Span) -> Vec<Statement> {
        let note = |action: &Action| {
            let shown = Expression { ty: Type::BOOL, kind: ExpressionKind::WasShownBad };
            let is_bad = join("OR", [not(is_met(outputs_of(action, checker))), shown]);
            // One that waits for the step's time could not mend what it sets.
            let was_on = not(is_met(not(load(&action.is_on))));
            Statement::assign(action.was_bad.clone(), join("AND", [was_on, is_bad]), action.span)
        };
        let stored = self.actions.iter().filter(|action| action.can_be_stored);
        let any = is_met(join("OR", stored.map(|action| join("AND", [load(&action.stored), load(&action.was_bad)]))));
        self.actions.iter().map(note).chain([Statement::assign(stored_is_bad.clone(), any, span)]).collect()
    }

    /// The steps, and then the actions.
    pub fn parts(&self) -> Vec<Vec<Statement>> {
        let steps = self.steps.iter().map(|step| vec![set(&step.active, true, step.span)]);
        steps.chain(self.actions.iter().map(|action| action.work.clone())).collect()
    }

    /// What would have changed had the transition cleared, unless another has taken one of its steps.
    pub fn of_transition(&self, [from, to]: [&[usize]; 2], verdict: &Place) -> ChartDoubt {
        let actions =
            |steps: &[usize]| Vec::from_iter(steps.iter().flat_map(|step| &self.steps[*step].actions).copied());
        let [ending, beginning] = [from, to].map(actions);
        let plain = |all: &[(usize, Qualifier)]| -> HashSet<usize> {
            all.iter().filter(|(_, qualifier)| *qualifier == Qualifier::Plain).map(|(action, _)| *action).collect()
        };
        let going_on = &plain(&ending) & &plain(&beginning);
        let ending = ending.into_iter().filter(|(_, qualifier)| {
            !matches!(
                qualifier,
                Qualifier::Set | Qualifier::OnEntry | Qualifier::StoredDelayed | Qualifier::StoredLimited
            )
        });
        let beginning = beginning.into_iter().filter(|(_, qualifier)| *qualifier != Qualifier::OnExit);
        let changing = ending
            .chain(beginning)
            .filter(|(action, qualifier)| *qualifier != Qualifier::Plain || !going_on.contains(action));
        let parts = from.iter().chain(to).copied().chain(changing.map(|(action, _)| self.steps.len() + action));
        let is_free = from.iter().map(|step| not(load(&self.steps[*step].left)));
        ChartDoubt { condition: join("AND", is_free.chain([load(verdict)])), parts: parts.collect() }
    }

    /// A valve must not stay open on a time that stands still: while one action stops a step's time, the step's other
    /// actions are bad too, if anything in `body` reads that time. Also returns the statements that these doubts need.
    pub fn of_times(
        &self,
        body: &[Statement],
        checker: &mut BodyChecker,
        span: Span,
    ) -> (Vec<Statement>, Vec<ChartDoubt>) {
        let (mut after, mut soundness, mut stored) = (Vec::new(), Vec::new(), Vec::new());
        for (index, action) in self.actions.iter().enumerate() {
            let is_sound = action.has_body.then(|| checker.temporary(&format!("sound_{index}"), &Type::BOOL));
            if let Some(is_sound) = &is_sound {
                let value = join("OR", [is_met(not(load(&action.is_on))), outputs_of(action, checker)]);
                after.push(Statement::assign(is_sound.clone(), value, action.span));
                stored.extend(action.can_be_stored.then(|| join("OR", [not(load(&action.stored)), load(is_sound)])));
            }
            soundness.push(is_sound);
        }
        let stored = (!stored.is_empty()).then(|| {
            let are_sound = checker.temporary("stored_are_sound", &Type::BOOL);
            after.push(Statement::assign(are_sound.clone(), join("AND", stored), span));
            are_sound
        });
        let read = own_reads(body);
        let doubt = |step: &Step| {
            let causes = Vec::from_iter(step.driven().filter_map(|action| soundness[action].as_ref()).chain(&stored));
            (!causes.is_empty()).then(|| ChartDoubt {
                condition: join("AND", [&step.active].into_iter().chain(causes).map(load)),
                parts: step.driven().map(|action| self.steps.len() + action).collect(),
            })
        };
        (after, self.steps.iter().filter(|step| read.contains(&step.time.offset)).filter_map(doubt).collect())
    }
}

/// Where the unit's own variables that `body` reads start.
fn own_reads(body: &[Statement]) -> HashSet<u32> {
    let mut offsets = HashSet::new();
    unit::walk(body, &mut |statement| {
        for expression in statement.expressions() {
            expression.walk(&mut |part| {
                offsets.extend(part.place().filter(|place| place.root == Root::Own).map(|place| place.offset));
            });
        }
    });
    offsets
}
