//! The grammar of types.

use super::ast::Expression;
use super::parser::{Parsed, Parser};
use super::tree::{Section, TypeKind, TypeSyntax};
use crate::source::diagnostic::Diagnostic;

impl Parser<'_> {
    pub fn type_syntax(&mut self) -> Parsed<TypeSyntax> {
        let start = self.span();
        let kind = if self.take("ARRAY") {
            self.expect("[")?;
            self.nested(Self::dimensions)?.kind
        } else if self.take("STRING") {
            TypeKind::String(self.string_size()?.map(Box::new))
        } else if self.take("(") {
            let member = |parser: &mut Self| {
                Ok((parser.identifier()?, parser.take(":=").then(|| parser.expression()).transpose()?))
            };
            TypeKind::Enum(if self.at(")") {
                return Err(self.expected("a member").into());
            } else {
                self.list(")", member)?
            })
        } else if self.take("STRUCT") {
            let mut members = Vec::new();
            self.nested(|parser| parser.declarations(Section::Local, "END_STRUCT", &mut members))?;
            TypeKind::Struct(members)
        } else {
            let mut name = self.identifier()?.value;
            while self.take(".") {
                name.extend([".", &self.identifier()?.value]);
            }
            if self.at("TO") || self.at("(") {
                let message = if self.at("TO") {
                    "a POINTER knows its type from `&x`: leave out `TO …`"
                } else {
                    "subranges are not supported"
                };
                return Err(Diagnostic::error(self.span(), message).into());
            }
            TypeKind::Named(name)
        };
        Ok(TypeSyntax { kind, span: self.since(start) })
    }

    fn string_size(&mut self) -> Parsed<Option<Expression>> {
        let Some((_, close)) = [("[", "]"), ("(", ")")].into_iter().find(|(open, _)| self.take(open)) else {
            return Ok(None);
        };
        let size = self.expression()?;
        self.expect(close)?;
        Ok(Some(size))
    }

    /// From the next pair of bounds to the end of the element type.
    fn dimensions(&mut self) -> Parsed<TypeSyntax> {
        let start = self.span();
        let lower = self.expression()?;
        self.expect("..")?;
        let upper = self.expression()?;
        let element = if self.take(",") {
            self.nested(Self::dimensions)?
        } else {
            self.expect("]")?;
            self.expect("OF")?;
            self.type_syntax()?
        };
        Ok(TypeSyntax { kind: TypeKind::Array(Box::new([lower, upper]), Box::new(element)), span: self.since(start) })
    }
}
