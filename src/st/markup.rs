//! Finds the comments and the names of values in code, for showing it.

use std::ops::Range;

use super::ast::Literal;
use super::lexer::{self, Flavour, Token};

#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    Comment,
    /// A whole path that may be a variable's, with indexes and a bit that are plain numbers.
    Name,
}

/// In the order of the text.
pub fn marks(text: &str, is_openplc: bool) -> Vec<(Mark, Range<usize>)> {
    let Ok(tokens) = lexer::tokenize(text, Flavour { is_openplc, ..Flavour::default() }) else { return Vec::new() };
    let (mut rest, mut marks, mut end, mut depth) = (&tokens.all[..], Vec::new(), 0, 0_usize);
    let (mut is_attached, mut place) = (false, Place::Statement);
    while let [(token, at), ..] = rest {
        marks.extend((!text[end..at.start].trim().is_empty()).then_some((Mark::Comment, end..at.start)));
        // STEP is a usual name for a variable too.
        let is_step = matches!(rest, [(Token::Word(word), _), (Token::Word(_), _), (Token::Symbol(":"), _), ..]
            if ["STEP", "INITIAL_STEP"].iter().any(|keyword| keyword.eq_ignore_ascii_case(word)));
        place = if is_step { Place::Step } else { place.after(token) };
        let is_name = matches!(token, Token::Word(_)) && !is_attached;
        let (path, after) = rest.split_at(if is_name { path_length(rest) } else { 1 });
        end = path[path.len() - 1].1.end;
        let is_value = match after.first().map(|(next, _)| next) {
            _ if is_step || matches!(place, Place::Type | Place::Qualifier) => false,
            Some(Token::Symbol("." | "[" | "#")) => false,
            // In a call, that is a pin of another block.
            Some(Token::Symbol(":=" | "=>")) => depth == 0,
            _ => true,
        };
        marks.extend((is_name && is_value).then_some((Mark::Name, at.start..end)));
        depth = match token {
            Token::Symbol("(") => depth + 1,
            Token::Symbol(")") => depth.saturating_sub(1),
            _ => depth,
        };
        (rest, is_attached) = (after, matches!(token, Token::Symbol("." | "#")));
    }
    marks
}

/// A word may be spelt like a variable and be none.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    Statement,
    Declaration,
    /// With its initial value.
    Type,
    Step,
    Qualifier,
}

impl Place {
    fn after(self, token: &Token) -> Self {
        let word = if let Token::Word(word) = token { word.to_ascii_uppercase() } else { String::new() };
        match (self, token, word.as_str()) {
            (_, _, "END_VAR" | "END_STEP") => Self::Statement,
            (Self::Statement, _, "VAR" | "VAR_INPUT" | "VAR_OUTPUT" | "VAR_IN_OUT" | "VAR_EXTERNAL" | "VAR_TEMP") => {
                Self::Declaration
            }
            (Self::Declaration, Token::Symbol(":"), _) => Self::Type,
            (Self::Type, Token::Symbol(";"), _) => Self::Declaration,
            (Self::Step, Token::Symbol("("), _) => Self::Qualifier,
            (Self::Qualifier, Token::Symbol("," | ")"), _) => Self::Step,
            _ => self,
        }
    }
}

fn path_length(tokens: &[(Token, Range<usize>)]) -> usize {
    let mut length = 1;
    loop {
        length += match &tokens[length..] {
            [(Token::Symbol("."), _), (Token::Word(_) | Token::Literal(Literal::Whole(_)), _), ..] => 2,
            [(Token::Symbol("["), _), (Token::Literal(Literal::Whole(_)), _), (Token::Symbol("]"), _), ..] => 3,
            _ => return length,
        };
    }
}
