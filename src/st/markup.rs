//! Finds the comments and the names of values in code, for showing it.

use std::ops::Range;

use super::ast::Literal;
use super::lexer::{self, Flavour, Token};

#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    Comment,
    /// A whole path that may be a variable's, with indexes that are plain numbers.
    Name,
}

/// In the order of the text.
pub fn marks(text: &str, is_openplc: bool) -> Vec<(Mark, Range<usize>)> {
    let Ok(tokens) = lexer::tokenize(text, Flavour { is_openplc, ..Flavour::default() }) else { return Vec::new() };
    let (mut rest, mut marks, mut end, mut depth) = (&tokens.all[..], Vec::new(), 0, 0_usize);
    let mut is_attached = false;
    while let [(token, at), ..] = rest {
        marks.extend((!text[end..at.start].trim().is_empty()).then_some((Mark::Comment, end..at.start)));
        let is_name = matches!(token, Token::Word(_)) && !is_attached;
        let (path, after) = rest.split_at(if is_name { path_length(rest) } else { 1 });
        end = path[path.len() - 1].1.end;
        let is_whole = match after.first() {
            Some((Token::Symbol("." | "[" | "#"), _)) => false,
            // In a call, that is a pin of another block.
            Some((Token::Symbol(":=" | "=>"), _)) => depth == 0,
            _ => true,
        };
        marks.extend((is_name && is_whole).then_some((Mark::Name, at.start..end)));
        depth = depth.saturating_add_signed(
            isize::from(*token == Token::Symbol("(")) - isize::from(*token == Token::Symbol(")")),
        );
        (rest, is_attached) = (after, matches!(token, Token::Symbol("." | "#")));
    }
    marks
}

fn path_length(tokens: &[(Token, Range<usize>)]) -> usize {
    let mut length = 1;
    loop {
        length += match &tokens[length..] {
            [(Token::Symbol("."), _), (Token::Word(_), _), ..] => 2,
            [(Token::Symbol("["), _), (Token::Literal(Literal::Whole(_)), _), (Token::Symbol("]"), _), ..] => 3,
            _ => return length,
        };
    }
}
