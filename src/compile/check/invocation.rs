//! Checks the arguments of a call to a block or to one of the user's functions, and what code assigns to.

use std::sync::Arc;

use super::Checker;
use crate::compile::catalogue::Realm;
use crate::compile::code::Invocation;
use crate::compile::inferred::Inferred;
use crate::compile::typed::{Place, Root, Typed, TypedKind};
use crate::source::diagnostic::Span;
use crate::st::ast::{Call, Expression, ExpressionKind, Path};
use crate::st::tree::Unit;
use crate::value::{Field, Role, StructType, Type};

impl<'a> Checker<'_, 'a> {
    /// The place that `path` names, if it may be assigned to; with its type and its span.
    pub fn target(&mut self, path: &Path) -> Option<(Place, Type, Span)> {
        let Typed { kind: TypedKind::Load(place), ty: Inferred::Known(ty), .. } = self.path(path)? else {
            return self.fail(path.span, format!("`{}` is a constant", self.report.text(path.span)));
        };
        if place.writable {
            return Some((place, ty, path.span));
        }
        let why = match (&place.root, place.symbol) {
            (Root::Constant(_), _) => "it is a constant",
            (_, Some(_)) => "it is declared CONSTANT, or something else is its one writer: a wire, a block or a device",
            (_, None) => "only the block itself sets that",
        };
        let message = format!("`{}` cannot be written: {why}", self.report.text(path.span));
        let error = self.report.error(path.span, message);
        if place.declared != Span::default() {
            error.also(place.declared, "declared here");
        }
        None
    }

    /// The variable that an in-out pin is given. `is_written` asks that it can be written even if the callee's code is not seen.
    pub fn in_out(&mut self, value: &Expression, pin: &Field, is_written: bool) -> Option<Typed> {
        let ExpressionKind::Path(path) = &value.kind else {
            return self.fail(value.span, format!("`{}` is an in-out pin, so it takes a variable", pin.name));
        };
        let typed = if is_written {
            self.target(path).map(|(place, ty, span)| Typed::new(TypedKind::Load(place), Inferred::Known(ty), span))?
        } else {
            self.path(path)?
        };
        match (&typed.kind, &typed.ty, &pin.ty) {
            (TypedKind::Load(Place { bit: None, .. }), Inferred::Known(Type::String(_)), Type::String(_)) => {
                Some(typed)
            }
            (TypedKind::Load(Place { bit: None, .. }), Inferred::Known(ty), wanted) if ty == wanted => Some(typed),
            _ => self.fail(
                value.span,
                format!(
                    "type mismatch: the in-out pin `{}` takes a variable of type {}, not {}",
                    pin.name, pin.ty, typed.ty
                ),
            ),
        }
    }

    pub(super) fn user_function(
        &mut self,
        unit: &'a Unit,
        realm: Realm,
        call: &Call,
        span: Span,
        is_statement: bool,
    ) -> Option<Typed> {
        let unit = self.catalogue.unit(unit, realm, span, self.report)?;
        let invocation = self.invocation(&unit.layout, call, span)?;
        let in_outs = unit.layout.fields.iter().enumerate().filter(|(_, field)| field.role == Role::InOut);
        if !self.in_code && (in_outs.clone().next().is_some() || !invocation.outputs.is_empty()) {
            return self
                .fail(span, "a call in a wire cannot write to variables: give the function a name under `blocks:`");
        }
        let ty = match unit.result() {
            Some(result) => result.ty.clone(),
            None if is_statement => Type::BOOL,
            None => return self.fail(span, format!("{} has no result", unit.layout.name)),
        };
        Some(Typed::new(TypedKind::Invoke(invocation.into()), Inferred::Known(ty), span))
    }

    pub fn invocation(&mut self, layout: &Arc<StructType>, call: &Call, span: Span) -> Option<Invocation> {
        let mut invocation = Invocation { layout: layout.clone(), inputs: Vec::new(), outputs: Vec::new(), span };
        let with_role = |output: bool| {
            (0..layout.fields.len()).filter(move |i| {
                if output { layout.fields[*i].role == Role::Output } else { layout.fields[*i].is_input() }
            })
        };
        let errors = self.report.errors_so_far();
        for (position, argument) in call.arguments.iter().enumerate() {
            let index = match &argument.name {
                Some(name) => self.field_index(layout, &name.value),
                None => with_role(false).nth(position),
            };
            let Some(index) = index.filter(|index| with_role(argument.is_output).any(|pin| pin == *index)) else {
                let names: Vec<&str> =
                    with_role(argument.is_output).map(|index| layout.fields[index].name.as_str()).collect();
                match &argument.name {
                    Some(name) if argument.is_output && name.value.eq_ignore_ascii_case("ENO") => {}
                    Some(name) => {
                        let is_reversed = matches!(&argument.value.kind, ExpressionKind::Path(pin) if with_role(true).any(|i| layout.fields[i].name.eq_ignore_ascii_case(&pin.name.value)));
                        let what = format!("{} {}", layout.name, if argument.is_output { "output" } else { "input" });
                        let error = self.report.unknown_among(name.span, &what, &name.value, &names);
                        if !argument.is_output && (is_reversed || index.is_some()) {
                            error.help("an output is taken with `PIN => variable`");
                        }
                    }
                    None => {
                        _ = self
                            .report
                            .error(argument.value.span, format!("{} has only {} inputs", layout.name, names.len()))
                    }
                }
                continue;
            };
            let field = &layout.fields[index];
            match (&argument.value.kind, argument.is_output) {
                (ExpressionKind::Path(path), true) => {
                    invocation.outputs.extend(self.target(path).map(|(place, ty, span)| (index, place, ty, span)))
                }
                (_, true) => _ = self.report.error(argument.value.span, "an output goes to a variable"),
                _ if invocation.inputs.iter().any(|(given, _)| *given == index) => {
                    _ = self.report.error(argument.value.span, format!("{} is given twice", field.name))
                }
                _ if field.role == Role::InOut => {
                    invocation.inputs.extend(self.in_out(&argument.value, field, false).map(|typed| (index, typed)))
                }
                _ => invocation.inputs.push((index, self.wire(&argument.value, Some(&field.ty)))),
            }
        }
        (self.report.errors_so_far() == errors).then_some(invocation)
    }
}
