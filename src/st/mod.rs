//! Structured Text, from text to a syntax tree.

pub mod ast;
mod expression;
mod lexer;
mod parser;
mod type_syntax;

pub use lexer::is_reserved;
pub use parser::Origin;

use crate::diagnostic::Diagnostic;

/// Boxed, since a diagnostic is large and parsing recurses.
pub type Parsed<T> = Result<T, Box<Diagnostic>>;

/// Parses all of `text` as one expression.
pub fn expression(text: &str, origin: Origin) -> Parsed<ast::Expression> {
    parser::Parser::parse_all(text, origin, parser::Parser::expression)
}

/// Parses all of `text` as a type, such as `ARRAY[1..4] OF REAL`.
pub fn type_syntax(text: &str, origin: Origin) -> Parsed<ast::TypeSyntax> {
    parser::Parser::parse_all(text, origin, parser::Parser::type_syntax)
}
