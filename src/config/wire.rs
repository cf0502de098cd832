//! What feeds a pin or a variable.

use std::borrow::Cow;
use std::sync::Arc;

use super::node::{Kind, Node};
use crate::source::diagnostic::{Report, Span};
use crate::st::ast::{Argument, Call, Expression, ExpressionKind, Literal, Path};
use crate::st::{self, Origin};

/// One of up to this many bytes is kept parsed.
const SHORT_FORMULA: usize = 24;

/// A YAML list or map in a wire is an array or a struct of wires.
#[derive(Clone)]
pub struct Wire {
    pub span: Span,
    form: Form,
}

#[derive(Clone)]
enum Form {
    Parsed(Arc<Expression>),
    /// It parses. The tree of a formula takes twenty times the room of its text, and a plant may have 100,000.
    Formula(Arc<(Box<str>, Origin)>),
}

impl Wire {
    pub fn read(node: &Node, report: &mut Report) -> Self {
        let expression = read_expression(node, report);
        let is_formula = matches!(expression.kind, ExpressionKind::Binary(..) | ExpressionKind::Call(_));
        match node.as_text().filter(|text| is_formula && text.len() > SHORT_FORMULA) {
            Some(text) => Self { span: expression.span, form: Form::Formula((text.into(), node.origin()).into()) },
            None => expression.into(),
        }
    }

    /// A wire that hands this one to a function.
    pub fn given_to(&self, function: &str) -> Self {
        let arguments = vec![Argument { name: None, is_output: false, value: self.expression().into_owned() }];
        let kind = ExpressionKind::Call(Call { callee: Path::named(function, self.span), arguments }.into());
        Expression { kind, span: self.span }.into()
    }

    pub fn expression(&self) -> Cow<'_, Expression> {
        match &self.form {
            Form::Parsed(expression) => Cow::Borrowed(expression),
            Form::Formula(formula) => {
                Cow::Owned(st::expression(&formula.0, formula.1).unwrap_or_else(|_| invalid(self.span)))
            }
        }
    }
}

impl From<Expression> for Wire {
    fn from(expression: Expression) -> Self {
        Self { span: expression.span, form: Form::Parsed(expression.into()) }
    }
}

fn invalid(span: Span) -> Expression {
    Expression { kind: ExpressionKind::Invalid, span }
}

fn read_expression(node: &Node, report: &mut Report) -> Expression {
    let kind = match &node.kind {
        Kind::Map(entries) if entries.len() == 1 && &*entries[0].key.value == "text" => {
            entries[0].value.text(report).map(|text| ExpressionKind::Literal(Literal::Text(text.into())))
        }
        Kind::Map(entries) => Some(ExpressionKind::Struct(
            entries.iter().map(|e| (e.located_key(), read_expression(&e.value, report))).collect(),
        )),
        Kind::List(items) => {
            Some(ExpressionKind::Array(items.iter().map(|item| read_expression(item, report)).collect()))
        }
        _ => return node.structured_text("a wire", report, st::expression).unwrap_or(invalid(node.span)),
    };
    kind.map_or(invalid(node.span), |kind| Expression { kind, span: node.span })
}
