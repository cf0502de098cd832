//! Turns written types into types.

use std::sync::Arc;

use crate::diagnostic::{Report, Span};
use crate::limits;
use crate::st::ast::{Expression, ExpressionKind, Literal, TypeKind, TypeSyntax};
use crate::value::{EnumType, NameMap, NameRef, Scalar, Type};

/// The types that have a name of their own, besides the elementary ones.
pub struct Types {
    named: NameMap<Type>,
}

impl Default for Types {
    fn default() -> Self {
        Self { named: crate::library::types::all().into_iter().map(|(name, ty)| (name.into(), ty)).collect() }
    }
}

impl Types {
    pub fn find(&self, name: &str) -> Option<Type> {
        Scalar::from_name(name).map(Type::from).or_else(|| self.named.get(&NameRef(name)).cloned())
    }

    pub fn enums(&self) -> impl Iterator<Item = &Arc<EnumType>> {
        self.named.values().filter_map(|ty| match ty {
            Type::Enum(members) => Some(members),
            _ => None,
        })
    }

    pub fn resolve(&self, syntax: &TypeSyntax, report: &mut Report) -> Option<Type> {
        match &syntax.kind {
            TypeKind::Named(name) => self.find(name).or_else(|| {
                self.report_unknown(name, syntax.span, report);
                None
            }),
            TypeKind::String(None) => Some(Type::STRING),
            TypeKind::String(Some(size)) => sized_string(whole(size, report)?, size.span, report),
            TypeKind::Array(bounds, element) => {
                let (lower, upper) = (whole(&bounds[0], report)?, whole(&bounds[1], report)?);
                array(lower, upper, self.resolve(element, report)?, syntax.span, report)
            }
        }
    }

    fn report_unknown(&self, name: &str, span: Span, report: &mut Report) {
        let elementary = Scalar::ALL.iter().map(|scalar| scalar.name()).chain(["STRING"]);
        let error = report.unknown(span, "type", name, elementary.chain(self.named.keys().map(|name| &**name)));
        let foreign =
            [("float", "REAL"), ("double", "LREAL"), ("boolean", "BOOL"), ("integer", "INT"), ("text", "STRING")];
        if let Some((_, ours)) = foreign.iter().find(|(theirs, _)| theirs.eq_ignore_ascii_case(name)) {
            error.help(format!("did you mean `{ours}`?"));
        }
    }
}

fn whole(expression: &Expression, report: &mut Report) -> Option<i128> {
    if let ExpressionKind::Literal(Literal::Whole(whole)) = expression.kind {
        return Some(whole);
    }
    report.error(expression.span, "expected a whole number");
    None
}

fn sized_string(size: i128, span: Span, report: &mut Report) -> Option<Type> {
    let capacity = u32::try_from(size).ok().filter(|size| (1..=limits::STRING_BYTES).contains(size));
    if capacity.is_none() {
        report.error(span, format!("a STRING holds from 1 to {} bytes", limits::STRING_BYTES));
    }
    capacity.map(Type::String)
}

fn array(lower: i128, upper: i128, element: Type, span: Span, report: &mut Report) -> Option<Type> {
    let complaint = match (i32::try_from(lower), i32::try_from(upper)) {
        (Ok(_), Ok(_)) if lower > upper => "the lower bound is above the upper".to_owned(),
        (Ok(first), Ok(_)) if (upper - lower + 1) * i128::from(element.slots()) <= limits::VALUE_SLOTS.into() => {
            return Some(Type::array(first, (upper - lower + 1) as u32, element));
        }
        _ => format!("this array is too large: the limit is {} numbers, or as much text", limits::VALUE_SLOTS),
    };
    report.error(span, complaint);
    None
}
