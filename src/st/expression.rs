//! The grammar of expressions.

use super::ast::{Accessor, Argument, Call, Expression, ExpressionKind, Literal, Path};
use super::lexer::{Token, is_reserved};
use super::parser::{Parsed, Parser};
use crate::source::diagnostic::Located;

/// Spelling, function and binding strength. All group from the left; unary operators bind tighter still.
const BINARY: [(&str, &str, u8); 16] = [
    ("OR", "OR", 1),
    ("XOR", "XOR", 2),
    ("AND", "AND", 3),
    ("&", "AND", 3),
    ("=", "EQ", 4),
    ("<>", "NE", 4),
    ("<", "LT", 5),
    (">", "GT", 5),
    ("<=", "LE", 5),
    (">=", "GE", 5),
    ("+", "ADD", 6),
    ("-", "SUB", 6),
    ("*", "MUL", 7),
    ("/", "DIV", 7),
    ("MOD", "MOD", 7),
    ("**", "EXPT", 8),
];

impl Parser<'_> {
    pub fn expression(&mut self) -> Parsed<Expression> {
        self.nested(|parser| parser.binary(0))
    }

    fn binary(&mut self, weaker: u8) -> Parsed<Expression> {
        let start = self.span();
        let (first, mut rest) = (self.unary()?, Vec::new());
        while !matches!(self.peek(), Token::End | Token::Symbol("," | ")" | ";"))
            && let Some(&(_, function, strength)) =
                BINARY.iter().find(|(spelling, _, s)| *s > weaker && self.at(spelling))
        {
            self.advance();
            rest.push((function, self.nested(|parser| parser.binary(strength))?));
        }
        if rest.is_empty() {
            return Ok(first);
        }
        rest.shrink_to_fit();
        Ok(Expression { kind: ExpressionKind::Binary(first.into(), rest), span: self.since(start) })
    }

    /// Of an instruction.
    pub fn operand(&mut self) -> Parsed<Expression> {
        self.nested(Self::unary)
    }

    fn unary(&mut self) -> Parsed<Expression> {
        let start = self.span();
        let formal_call = *self.peek_at(1) == Token::Symbol("(") && *self.peek_at(3) == Token::Symbol(":=");
        let kind = if self.take("-") {
            let operand = self.nested(Self::unary)?;
            match operand.kind {
                ExpressionKind::Literal(Literal::Whole(whole)) => ExpressionKind::Literal(Literal::Whole(-whole)),
                ExpressionKind::Literal(Literal::Float(float)) => ExpressionKind::Literal(Literal::Float(-float)),
                _ => ExpressionKind::Unary("NEG", operand.into()),
            }
        } else if self.take("+") {
            self.nested(Self::unary)?.kind
        } else if !formal_call && self.take("NOT") {
            ExpressionKind::Unary("NOT", self.nested(Self::unary)?.into())
        } else if self.take("&") {
            ExpressionKind::Address(self.path()?)
        } else {
            self.primary()?
        };
        Ok(Expression { kind, span: self.since(start) })
    }

    fn primary(&mut self) -> Parsed<ExpressionKind> {
        match (self.peek(), self.peek_at(1)) {
            (Token::Literal(literal), _) => {
                let literal = literal.clone();
                self.advance();
                Ok(ExpressionKind::Literal(literal))
            }
            (Token::Symbol("("), _) => {
                self.advance();
                let inner = self.expression()?;
                self.expect(")")?;
                Ok(inner.kind)
            }
            (Token::Word(_), Token::Symbol("#")) => {
                let enumeration = self.identifier()?;
                self.advance();
                Ok(ExpressionKind::EnumMember(enumeration, self.identifier()?))
            }
            (Token::Word(word), next) if !is_reserved(word) || *next == Token::Symbol("(") => {
                let path = self.path()?;
                if !self.take("(") {
                    return Ok(ExpressionKind::Path(path));
                }
                Ok(ExpressionKind::Call(Box::new(Call { callee: path, arguments: self.arguments()? })))
            }
            _ => Err(self.expected("a value").into()),
        }
    }

    /// Up to the closing bracket. After a `|` come outputs, written `variable := PIN`.
    pub fn arguments(&mut self) -> Parsed<Vec<Argument>> {
        let mut arguments = Vec::new();
        while !self.take(")") {
            let has_comma = arguments.is_empty() || self.take(",");
            if self.take("|") {
                arguments.extend(self.list(")", Self::assigned_output)?);
                break;
            }
            if !has_comma {
                return Err(self.expected("`,` or `)`").into());
            }
            arguments.push(self.argument()?);
        }
        // A large plant has many calls, most with fewer arguments than a vector first makes room for.
        arguments.shrink_to_fit();
        Ok(arguments)
    }

    fn argument(&mut self) -> Parsed<Argument> {
        let (mut name, is_output) = (None, *self.peek_at(1) == Token::Symbol("=>"));
        if is_output || *self.peek_at(1) == Token::Symbol(":=") {
            name = Some(self.identifier()?);
            self.advance();
        }
        let start = self.span();
        if !self.take("[") {
            return Ok(Argument { name, is_output, value: self.expression()? });
        }
        let kind = ExpressionKind::Array(self.list("]", Self::expression)?);
        Ok(Argument { name, is_output, value: Expression { kind, span: self.since(start) } })
    }

    fn assigned_output(&mut self) -> Parsed<Argument> {
        let value = self.expression()?;
        if !self.take(":=") {
            let help = "after `|` come outputs, as in `| done := Q`; a logical or is written OR";
            return Err(self.expected("`:=`").with_help(help).into());
        }
        Ok(Argument { name: Some(self.identifier()?), is_output: true, value })
    }

    pub fn path(&mut self) -> Parsed<Path> {
        let mut name = self.identifier()?;
        let mut accessors = Vec::new();
        loop {
            if self.take("[") {
                accessors.push(Accessor::Index(self.expression()?));
                while self.take(",") {
                    accessors.push(Accessor::Index(self.expression()?));
                }
                self.expect("]")?;
            } else if !self.take(".") {
                return Ok(Path { span: self.since(name.span), name, accessors });
            } else if let Token::Literal(Literal::Whole(bit)) = *self.peek() {
                accessors.push(Accessor::Bit(Located::new(bit.try_into().unwrap_or(u32::MAX), self.span())));
                self.advance();
            } else if accessors.is_empty() {
                let member = self.identifier()?;
                name.value.extend([".", &member.value]);
                name.span = name.span.to(member.span);
            } else {
                accessors.push(Accessor::Member(self.identifier()?));
            }
        }
    }
}
