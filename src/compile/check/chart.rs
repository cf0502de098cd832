//! Turns a sequential function chart into the IR.
//!
//! In each scan the steps' times advance; then every transition is judged on the steps as the scan found them; then the
//! steps change; then the actions run. So a step is active for at least one run of its actions.

use super::chart_layout::{STARTED, delay_names, stored_name, timer_name, uses};
use super::settle::Destination;
use super::statements::BodyChecker;
use super::typed::Typed;
use crate::compile::ir::expression::{Call, Callee, Expression, ExpressionKind, Operation, Place, Root};
use crate::compile::ir::unit::{self, Branch, Statement, StatementKind};
use crate::library::types::timer;
use crate::source::diagnostic::Span;
use crate::st::ast::{Identifier, Path};
use crate::st::tree::{self, Association, Qualifier};
use crate::value::{DAY, NameMap, NameRef, Scalar, Type};

const TIME: Type = Type::Scalar(Scalar::Time);
/// The preset of a step's timer.
const FOR_EVER: u64 = 100_000 * DAY as u64;

struct Step {
    active: Place,
    time: Place,
    timer: Place,
    /// In this scan.
    entered: Place,
    left: Place,
    /// The indexes of its actions, each with its qualifier.
    actions: Vec<(usize, Qualifier)>,
    span: Span,
}

struct Action {
    is_on: Place,
    stored: Place,
    /// Something that it sets has been bad since the last scan.
    was_bad: Place,
    /// Sets its BOOL, or is its body.
    work: Vec<Statement>,
    has_body: bool,
    can_be_stored: bool,
    span: Span,
}

struct Builder<'c, 'b, 'a> {
    checker: &'c mut BodyChecker<'b, 'a>,
    chart: &'c tree::Chart,
    steps: Vec<Step>,
    step_indexes: NameMap<usize>,
    actions: Vec<Action>,
    body: Vec<Statement>,
}

fn load(place: &Place) -> Expression {
    Expression::load(place.clone())
}

fn set(place: &Place, value: bool, span: Span) -> Statement {
    Statement::assign(place.clone(), Expression::boolean(value), span)
}

fn when(condition: Expression, body: Vec<Statement>, span: Span) -> Statement {
    Statement::when(condition, body, Vec::new(), span)
}

fn not(value: Expression) -> Expression {
    Expression::operator("NOT", vec![value], Type::BOOL)
}

/// `name` is AND or OR.
fn join(name: &str, values: impl IntoIterator<Item = Expression>) -> Expression {
    let mut values: Vec<Expression> = values.into_iter().collect();
    match values.len() {
        0 | 1 => values.pop().unwrap_or(Expression::boolean(name == "AND")),
        _ => Expression::operator(name, values, Type::BOOL),
    }
}

/// A pin, or a piece of the state, of a TON.
fn timer_part(instance: &Place, name: &str) -> Place {
    let timer = timer();
    let field = timer.layout.fields.iter().find(|field| field.name == name).expect("TON has these");
    instance.part(field.offset, &field.ty)
}

fn call_timer(instance: &Place, input: Expression, preset: Expression, span: Span) -> Statement {
    let (timer, instance, arguments) = (timer(), Some(instance.clone()), vec![(0, input), (1, preset)]);
    let call = Call {
        layout: timer.layout.clone(),
        callee: Callee::Block(timer),
        instance,
        arguments,
        outputs: Vec::new(),
        scans_back: 0,
        span,
    };
    Statement { kind: StatementKind::Call(call.into()), span }
}

/// The time since the timer last ran does not count.
fn pause(instance: &Place, span: Span) -> Statement {
    Statement::assign(timer_part(instance, "last"), Expression::initial(&TIME), span)
}

impl Step {
    fn run_timer(&self, input: bool) -> Vec<Statement> {
        let call =
            call_timer(&self.timer, Expression::boolean(input), Expression::constant(TIME, &[FOR_EVER]), self.span);
        vec![call, Statement::assign(self.time.clone(), load(&timer_part(&self.timer, "ET")), self.span)]
    }
}

/// `span` is that of the unit's name.
pub fn check(checker: &mut BodyChecker, chart: &tree::Chart, span: Span) -> Option<Vec<Statement>> {
    let (steps, step_indexes, actions, body) = (Vec::new(), NameMap::default(), Vec::new(), Vec::new());
    let mut builder = Builder { checker, chart, steps, step_indexes, actions, body };
    builder.find_steps()?;
    let idle = builder.find_actions()?;
    let mut before = builder.actions.iter().map(note_badness).collect::<Vec<_>>();
    builder.advance_times(span)?;
    let conditions = builder.judge_transitions();
    builder.change_steps();
    let mut own_state: Vec<Expression> = builder.steps.iter().map(|step| load(&step.active)).collect();
    own_state.extend(conditions.iter().map(|(_, condition)| condition.clone()));
    builder.run_actions()?;
    builder.body.extend(idle);
    let doubts =
        chart.transitions.iter().zip(conditions).map(|(each, (verdict, _))| builder.doubt(each, &verdict)).collect();
    before.push(Statement { kind: StatementKind::Chart { body: builder.body, doubts, own_state }, span });
    Some(before)
}

/// It comes before the chart, whose own marks count only outside it.
fn note_badness(action: &Action) -> Statement {
    let mut outputs = Vec::new();
    unit::walk(&action.work, &mut |statement| match &statement.kind {
        StatementKind::Assign(assignment) => outputs.push(&assignment.target),
        StatementKind::Call(call) => outputs.extend(call.outputs.iter().map(|output| &output.target)),
        _ => {}
    });
    let whole = |place: &Place| {
        let ty = Type::words(place.extent().len() as u32);
        if place.indexes.is_empty() { place.clone() } else { Place::new(place.root, place.offset, ty) }
    };
    let lasting = outputs.into_iter().filter(|place| place.root != Root::Temp);
    let bad = lasting.map(|place| not(Expression::apply(Operation::IsUsable, vec![load(&whole(place))], Type::BOOL)));
    let shown = Expression { ty: Type::BOOL, kind: ExpressionKind::WasShownBad };
    Statement::assign(action.was_bad.clone(), join("OR", bad.chain([shown])), action.span)
}

impl Builder<'_, '_, '_> {
    fn own(&self, name: &str) -> Option<Place> {
        self.checker.scope.own(name)
    }

    fn step(&self, name: &Identifier) -> &Step {
        &self.steps[self.step_indexes[&NameRef(&name.value)]]
    }

    fn find_steps(&mut self) -> Option<()> {
        for (index, step) in self.chart.steps.iter().enumerate() {
            let (name, place) = (&step.name.value, self.own(&step.name.value)?);
            self.step_indexes.insert(name.as_str().into(), index);
            self.steps.push(Step {
                active: place.part(0, &Type::BOOL),
                time: place.part(1, &TIME),
                timer: self.checker.scope.own(&timer_name(step))?,
                entered: self.checker.temporary(&format!("entered_{name}"), &Type::BOOL),
                left: self.checker.temporary(&format!("left_{name}"), &Type::BOOL),
                actions: Vec::new(),
                span: step.name.span,
            });
        }
        Some(())
    }

    /// Returns the actions that no step names: they never run, but what they would write is still the chart's.
    fn find_actions(&mut self) -> Option<Vec<Statement>> {
        let checked = |(name, body): &(Identifier, Vec<tree::Statement>)| {
            (name.value.as_str().into(), self.checker.statements(body))
        };
        let mut bodies: NameMap<Vec<Statement>> = self.chart.actions.iter().map(checked).collect();
        for (name, uses) in &uses(self.chart) {
            let action = &uses[0].1.action;
            let (is_on, span) = (self.checker.temporary(&format!("on_{name}"), &Type::BOOL), action.span);
            let body = bodies.swap_remove(name);
            let has_body = body.is_some();
            let work = body.or_else(|| {
                let target =
                    self.checker.checker().target(&Path { name: action.clone(), accessors: Vec::new(), span })?;
                let assignment = self.checker.checker().assignment(target, Typed::settled(load(&is_on), span));
                Some(vec![Statement { kind: StatementKind::Assign(assignment), span }])
            });
            uses.iter().for_each(|(step, association)| {
                self.steps[*step].actions.push((self.actions.len(), association.qualifier))
            });
            let was_bad = self.checker.temporary(&format!("bad_{name}"), &Type::BOOL);
            let can_be_stored = uses.iter().any(|(_, association)| {
                matches!(association.qualifier, Qualifier::Set | Qualifier::DelayedStored | Qualifier::StoredDelayed)
            });
            self.actions.push(Action {
                can_be_stored,
                is_on,
                stored: self.own(&stored_name(name))?,
                was_bad,
                work: work.unwrap_or_default(),
                has_body,
                span,
            });
        }
        Some(bodies.into_values().map(|body| when(Expression::boolean(false), body, Span::default())).collect())
    }

    /// A step's time stands still while something that it, or a stored action, sets is bad.
    fn advance_times(&mut self, span: Span) -> Option<()> {
        let stored_is_bad = self.checker.temporary("stored_is_bad", &Type::BOOL);
        let stored = self.actions.iter().filter(|action| action.can_be_stored);
        let each = stored.map(|action| join("AND", [load(&action.stored), load(&action.was_bad)]));
        let any = Expression::apply(Operation::IsMet, vec![join("OR", each)], Type::BOOL);
        self.body.push(Statement::assign(stored_is_bad.clone(), any, span));
        for step in &self.steps {
            let driven = step.actions.iter().filter(|(_, qualifier)| {
                !matches!(qualifier, Qualifier::Reset | Qualifier::OnExit | Qualifier::OnEntry)
            });
            let is_bad = join(
                "OR",
                driven.map(|(action, _)| load(&self.actions[*action].was_bad)).chain([load(&stored_is_bad)]),
            );
            let body =
                [vec![when(is_bad, vec![pause(&step.timer, step.span)], step.span)], step.run_timer(true)].concat();
            self.body.push(when(load(&step.active), body, step.span));
        }
        let started = self.own(STARTED)?;
        let mut start = vec![set(&started, true, span)];
        for (step, _) in self.steps.iter().zip(&self.chart.steps).filter(|(_, step)| step.is_initial) {
            // One with no actions has nothing to wait for, and can be left in the first scan.
            if step.actions.is_empty() {
                start.push(set(&step.active, true, span));
                start.extend(step.run_timer(true));
            } else {
                start.push(set(&step.entered, true, span));
            }
        }
        self.body.push(when(not(load(&started)), start, span));
        Some(())
    }

    /// Of two that share a step, the first has it. Returns where each one's verdict is kept, and its condition.
    fn judge_transitions(&mut self) -> Vec<(Place, Expression)> {
        let mut conditions = Vec::new();
        for (index, transition) in self.chart.transitions.iter().enumerate() {
            let (span, condition) = (transition.condition.span, self.checker.condition(&transition.condition));
            let verdict = self.checker.temporary(&format!("transition_{index}"), &Type::BOOL);
            let from = || transition.from.iter().map(|name| self.step(name));
            let is_enabled = join("AND", from().flat_map(|step| [load(&step.active), not(load(&step.left))]));
            let entries = transition.to.iter().map(|name| set(&self.step(name).entered, true, span));
            let clearing = from().map(|step| set(&step.left, true, span)).chain(entries).collect();
            let is_met = Expression::apply(Operation::IsMet, vec![load(&verdict)], Type::BOOL);
            let judging =
                vec![Statement::assign(verdict.clone(), condition.clone(), span), when(is_met, clearing, span)];
            self.body.push(when(is_enabled, judging, span));
            conditions.push((verdict, condition));
        }
        conditions
    }

    fn change_steps(&mut self) {
        for step in &self.steps {
            let entering =
                [vec![set(&step.active, true, step.span)], step.run_timer(false), step.run_timer(true)].concat();
            let leaving = when(load(&step.left), vec![set(&step.active, false, step.span)], step.span);
            self.body.push(Statement::when(load(&step.entered), entering, vec![leaving], step.span));
        }
    }

    /// BOOLs are set before the actions with a body run, in the order in which those are written.
    fn run_actions(&mut self) -> Option<()> {
        let uses = uses(self.chart);
        for (index, uses) in uses.values().enumerate() {
            let resets = uses.iter().filter(|(_, association)| association.qualifier == Qualifier::Reset);
            let is_reset = join("OR", resets.map(|(step, _)| load(&self.steps[*step].active)));
            let mut on = vec![load(&self.actions[index].stored)];
            for (step, association) in uses {
                on.extend(self.association(index, *step, association, &is_reset)?);
            }
            let Action { is_on, stored, work, has_body, span, .. } = &self.actions[index];
            if is_reset.words().is_none() {
                self.body.push(when(is_reset.clone(), vec![set(stored, false, *span)], *span));
            }
            self.body.push(Statement::assign(is_on.clone(), join("AND", [join("OR", on), not(is_reset)]), *span));
            self.body.extend(work.iter().filter(|_| !has_body).cloned());
        }
        for (name, _) in &self.chart.actions {
            let action = uses.get_index_of(&NameRef(&name.value)).map(|index| &self.actions[index]);
            self.body.extend(action.map(|action| when(load(&action.is_on), action.work.clone(), name.span)));
        }
        Some(())
    }

    /// Adds what keeps the association's state. Returns the condition on which it has its action on, if it has one.
    fn association(
        &mut self,
        action: usize,
        step: usize,
        association: &Association,
        is_reset: &Expression,
    ) -> Option<Option<Expression>> {
        let time = association
            .time
            .as_ref()
            .map(|time| self.checker.checker().value(time, Destination::new("the time", &TIME)));
        let (written, step, action) = (&self.chart.steps[step], &self.steps[step], &self.actions[action]);
        let (span, time) = (association.action.span, time.unwrap_or(Expression::initial(&TIME)));
        let timed = |name| {
            join(
                "AND",
                [load(&step.active), Expression::operator(name, vec![load(&step.time), time.clone()], Type::BOOL)],
            )
        };
        let stores = match (association.qualifier, delay_names(written, association)) {
            (Qualifier::Plain, _) => return Some(Some(load(&step.active))),
            (Qualifier::OnEntry, _) => return Some(Some(load(&step.entered))),
            (Qualifier::OnExit, _) => return Some(Some(load(&step.left))),
            (Qualifier::Limited, _) => return Some(Some(timed("LT"))),
            (Qualifier::Delayed, _) => return Some(Some(timed("GE"))),
            (Qualifier::Set, _) => load(&step.active),
            (Qualifier::DelayedStored, _) => timed("GE"),
            (qualifier, Some(names)) => {
                let [begun, delay] = [self.own(&names[0])?, self.own(&names[1])?];
                let has_begun = join("AND", [join("OR", [load(&begun), load(&step.active)]), not(is_reset.clone())]);
                self.body.push(Statement::assign(begun.clone(), has_begun, span));
                if qualifier == Qualifier::StoredLimited {
                    self.body.push(when(load(&action.was_bad), vec![pause(&delay, span)], span));
                }
                self.body.push(call_timer(&delay, load(&begun), time, span));
                let is_over = load(&timer_part(&delay, "Q"));
                if qualifier == Qualifier::StoredLimited {
                    return Some(Some(join("AND", [load(&begun), not(is_over)])));
                }
                is_over
            }
            _ => return Some(None),
        };
        self.body.push(when(stores, vec![set(&action.stored, true, span)], span));
        Some(None)
    }

    /// What would have changed had the transition cleared, unless another has taken one of its steps.
    fn doubt(&self, transition: &tree::Transition, verdict: &Place) -> Branch {
        let span = transition.condition.span;
        let [from, to] =
            [&transition.from, &transition.to].map(|names| Vec::from_iter(names.iter().map(|name| self.step(name))));
        let has = |steps: &[&Step], action: usize| {
            steps.iter().any(|step| step.actions.contains(&(action, Qualifier::Plain)))
        };
        let ending = from.iter().flat_map(|step| &step.actions).filter(|(_, qualifier)| {
            !matches!(
                qualifier,
                Qualifier::Set | Qualifier::OnEntry | Qualifier::StoredDelayed | Qualifier::StoredLimited
            )
        });
        let beginning =
            to.iter().flat_map(|step| &step.actions).filter(|(_, qualifier)| *qualifier != Qualifier::OnExit);
        let changing = ending.chain(beginning).filter(|(action, qualifier)| {
            *qualifier != Qualifier::Plain || !(has(&from, *action) && has(&to, *action))
        });
        let mut body: Vec<Statement> = from.iter().chain(&to).map(|step| set(&step.active, true, span)).collect();
        for (action, _) in changing {
            body.extend(self.actions[*action].work.iter().cloned());
        }
        let condition = join("AND", from.iter().map(|step| not(load(&step.left))).chain([load(verdict)]));
        Branch { condition, span, body }
    }
}
