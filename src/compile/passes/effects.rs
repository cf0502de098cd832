//! Sums each unit up for its callers.

use super::accesses::Accesses;
use super::summary::{Access, Summaries, Summary, TargetKind, Use};
use super::{cycles, feedback, ranges, targets};
use crate::compile::ir::expression::{Call, Callee, Expression, ExpressionKind, Place, Root};
use crate::compile::ir::unit::{self, Statement, StatementKind, Unit, Units};
use crate::source::diagnostic::Report;
use crate::value::{Role, Type};

/// Adds those that have been checked since the last time.
pub fn summarise(units: &Units, summaries: &mut Summaries, report: &mut Report) {
    for &id in &units.order[summaries.0.len()..] {
        let summary = units.get(id).map(|unit| summary(unit, summaries, report));
        summaries.0.insert(id, summary.unwrap_or_default());
    }
}

fn summary(unit: &Unit, summaries: &Summaries, report: &mut Report) -> Summary {
    let mut summary =
        Summary { feedback: feedback::find(unit, summaries), size: unit.layout.fields.len() + 1, ..Summary::default() };
    let inputs = unit.layout.fields.iter().filter(|field| field.role == Role::Input);
    let inputs = ranges::merged(inputs.map(|field| field.offset..field.offset + field.ty.slots()));
    let visit = &mut |access: Access, _| {
        let is_plain =
            !matches!(access.usage, Use::CallComposite | Use::Looped) && ranges::find(&inputs, &access.range).is_none();
        if access.root != Root::Temp && !(access.root == Root::Own && is_plain) {
            summary.accesses.insert(access);
        }
    };
    let mut accesses = Accesses { summaries, visit };
    unit::walk(&unit.body, &mut |statement| accesses.statement(statement));
    summary.accesses.extend(summary.feedback.looped.iter().cloned());
    for outermost in &unit.body {
        unit::walk(std::slice::from_ref(outermost), &mut |statement| {
            add_statement(statement, std::ptr::eq(statement, outermost), summaries, &mut summary, report);
        });
    }
    summary.assigns = targets::assigned_by(&unit.body, summaries);
    summary.assigns.retain(|target| {
        let is_call = matches!(target.kind, TargetKind::Instance(_));
        is_call || !(target.root == Root::Temp || (target.root == Root::Own && unit.is_function))
    });
    summary.assigns.iter_mut().flat_map(|target| &mut target.indexes).for_each(|(_, index)| *index = None);
    summary
}

fn add_statement(
    statement: &Statement,
    is_outermost: bool,
    summaries: &Summaries,
    summary: &mut Summary,
    report: &mut Report,
) {
    let operations: usize =
        statement.expressions().into_iter().map(|each| size(each, summaries)).fold(0, usize::saturating_add);
    let is_jump = matches!(statement.kind, StatementKind::Jump(_));
    summary.size = summary.size.saturating_add(operations.max(1)).saturating_add(usize::from(!is_jump));
    summary.decides |= !statement.bodies().is_empty();
    if let StatementKind::Call(call) = &statement.kind {
        summary.size = summary.size.saturating_add(summaries.of(call).map_or(0, |callee| callee.size));
    }
    for expression in statement.expressions() {
        summary.acts |= acts(expression, summaries);
    }
    for call in statement.calls() {
        check_in_outs(call, summaries, report);
        if let Callee::Block(block) = &call.callee {
            (summary.acts, summary.needs_nvdata) =
                (summary.acts | block.acts, summary.needs_nvdata | block.needs_nvdata);
            let given = |(field, value): &(usize, Expression)| {
                cycles::given(&call.layout.fields[*field], value, call.span, is_outermost)
            };
            summary.cycles.extend(call.arguments.iter().filter_map(given));
        }
        if let Some(callee) = summaries.of(call) {
            summary.acts |= callee.acts;
            summary.needs_nvdata |= callee.needs_nvdata;
            summary.decides |= callee.decides;
            summary.cycles.extend(callee.cycles.iter().filter(|cycle| is_outermost || cycle.pin == "CYCLE"));
        }
    }
}

/// Its operations, with every call unfolded.
pub fn size(expression: &Expression, summaries: &Summaries) -> usize {
    let mut size = 0_usize;
    expression.walk(&mut |part| {
        size = size.saturating_add(match &part.kind {
            ExpressionKind::Apply(..) => 1,
            ExpressionKind::Invoke(call) => {
                summaries.of(call).map_or(0, |callee| callee.size).saturating_add(call.layout.fields.len())
            }
            _ => 0,
        });
    });
    size
}

/// Whether it has side effects that no access shows.
pub fn acts(expression: &Expression, summaries: &Summaries) -> bool {
    let mut acts = false;
    expression.walk(&mut |part| acts |= matches!(&part.kind, ExpressionKind::Invoke(call) if summaries.of(call).is_some_and(|callee| callee.acts)));
    acts
}

fn check_in_outs(call: &Call, summaries: &Summaries, report: &mut Report) {
    for (number, (field, variable)) in call.references().into_iter().enumerate() {
        let field = &call.layout.fields[field];
        let is_written = match summaries.of(call) {
            Some(callee) => writes_reference(callee, number),
            None => matches!((&call.callee, &field.ty), (Callee::Block(_), Type::String(_))),
        };
        variable
            .filter(|_| is_written)
            .into_iter()
            .for_each(|variable| check_writable(variable, &call.layout.name, &field.name, report));
    }
}

pub fn writes_reference(summary: &Summary, number: usize) -> bool {
    summary.accesses.iter().any(|access| access.root == Root::Reference(number as u32) && access.usage == Use::Write)
}

/// For the variable of an in-out `pin` that `unit` writes.
pub fn check_writable(variable: &Place, unit: &str, pin: &str, report: &mut Report) {
    if !variable.is_writable {
        let message = format!("`{}` cannot be written: {}", report.text(variable.span), variable.why_read_only());
        report.error(variable.span, message).help(format!("{unit} writes its in-out `{pin}`"));
    }
}
