//! Structured Text, from text to a syntax tree.

pub mod ast;
pub mod census;
mod chart;
mod configuration;
mod declaration;
mod expression;
mod instructions;
mod jumps;
mod legacy_text;
mod lexer;
mod location;
pub mod markup;
mod parser;
mod statement;
pub mod tree;
mod type_syntax;

pub use lexer::{Flavour, is_reserved};
pub use location::Location;
pub use parser::{Origin, Parsed};

use crate::source::diagnostic::{Report, Span};

/// Parses all of `text` as one expression.
pub fn expression(text: &str, origin: Origin) -> Parsed<ast::Expression> {
    parser::Parser::parse_all(text, origin, Flavour::default(), parser::Parser::expression)
}

/// Parses all of `text` as a type, such as `ARRAY[1..4] OF REAL`.
pub fn type_syntax(text: &str, origin: Origin) -> Parsed<tree::TypeSyntax> {
    parser::Parser::parse_all(text, origin, Flavour::default(), parser::Parser::type_syntax)
}

/// Parses a `.st` file as far as it can, and reports the rest.
pub fn file(path: &str, text: &str, flavour: Flavour, report: &mut Report) -> tree::File {
    let id = report.add_source(path, text);
    let origin = Origin::Verbatim(Span::new(id, 0, text.len()));
    let parsed = parser::Parser::parse_all(text, origin, flavour, |parser| {
        let file = parser.file();
        Ok((file, parser.errors.drain(..).chain(parser.warnings.drain(..)).collect()))
    });
    let (file, errors) = parsed.unwrap_or_else(|error| (tree::File::default(), vec![*error]));
    errors.into_iter().for_each(|error| _ = report.push(error));
    tree::File { id, ..file }
}
