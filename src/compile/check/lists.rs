//! Gives lists their type and their value.

use super::inferred::Inferred;
use super::settle::Settler;
use super::typed::{Typed, TypedKind};
use crate::compile::ir::expression::{Expression, ExpressionKind};
use crate::library::{Function, lists};
use crate::source::diagnostic::{Report, Span};
use crate::value::{Scalar, Type};

/// Each part with its offset and its type.
pub fn of_parts(parts: Vec<(u32, Type, Expression)>, ty: Type, span: Span) -> Typed {
    if parts.iter().any(|(_, _, part)| part.words().is_none()) {
        return Typed::settled(Expression { ty, kind: ExpressionKind::Aggregate(parts) }, span);
    }
    let mut words = ty.initial();
    for (offset, ty, part) in &parts {
        ty.put(&mut words[*offset as usize..], part.words().unwrap_or_default());
    }
    Typed::constant(&words, ty, span)
}

/// An array of the type that all of `items` can have.
pub fn of_items(items: Vec<Typed>, span: Span, settler: &mut Settler) -> Typed {
    let common = items.iter().try_fold(Inferred::Unknown, |common, item| common.unify(&item.ty));
    if common == Some(Inferred::Unknown) && !items.is_empty() {
        return Typed::invalid(span);
    }
    let Some(element) = common.and_then(|common| common.narrowest(Scalar::Dint)).filter(|ty| ty.scalar().is_some())
    else {
        let error = settler.report.error(span, "this list needs numbers or times, all of one kind");
        items.iter().take(8).for_each(|item| _ = error.also(item.span, item.ty.to_string()));
        return Typed::invalid(span);
    };
    let ty = Type::array(0, items.len() as u32, element.clone());
    let parts = (0..).zip(items).map(|(offset, item)| (offset, element.clone(), settler.value(item, &element)));
    of_parts(parts.collect(), ty, span)
}

/// The two columns of a table must fit together.
pub fn check_table(function: &Function, arguments: &[Typed], report: &mut Report) {
    let ([_, x, y], true) = (arguments, function.takes_list(1)) else { return };
    let [xs, ys] = [x, y].map(|column| column.ty.widest());
    if [x, y].iter().any(|column| matches!(column.kind, TypedKind::Default)) {
        report.error(x.span.max(y.span), format!("{} needs both X and Y", function.name));
    } else if x.ty != Inferred::Unknown && y.ty != Inferred::Unknown && xs.slots() != ys.slots() {
        report.error(y.span, format!("Y has {} values, but X has {}", ys.slots(), xs.slots())).also(x.span, "X");
    } else if let TypedKind::Settled(column) = &x.kind
        && let Some((words, scalar)) = column.words().zip(xs.innermost().scalar())
        && !lists::is_in_order(words, scalar)
    {
        report.error(x.span, "the values of X must all rise, or all fall");
    }
}
