//! Structured Text, from text to a syntax tree.

pub mod ast;
pub mod census;
mod chart;
mod declaration;
mod expression;
mod lexer;
mod parser;
mod statement;
pub mod tree;
mod type_syntax;

pub use lexer::is_reserved;
pub use parser::{Origin, Parsed};

use crate::source::diagnostic::{Report, Span};

/// Parses all of `text` as one expression.
pub fn expression(text: &str, origin: Origin) -> Parsed<ast::Expression> {
    parser::Parser::parse_all(text, origin, parser::Parser::expression)
}

/// Parses all of `text` as a type, such as `ARRAY[1..4] OF REAL`.
pub fn type_syntax(text: &str, origin: Origin) -> Parsed<tree::TypeSyntax> {
    parser::Parser::parse_all(text, origin, parser::Parser::type_syntax)
}

/// Parses a `.st` file as far as it can, and reports the rest.
pub fn file(path: &str, text: &str, report: &mut Report) -> tree::File {
    let origin = Origin::Verbatim(Span::new(report.add_source(path, text), 0, text.len()));
    let parsed =
        parser::Parser::parse_all(text, origin, |parser| Ok((parser.file(), std::mem::take(&mut parser.errors))));
    let (file, errors) = parsed.unwrap_or_else(|error| (tree::File::default(), vec![*error]));
    errors.into_iter().for_each(|error| _ = report.push(error));
    file
}
