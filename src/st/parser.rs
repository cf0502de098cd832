//! The cursor over tokens that every part of the grammar uses.

use std::ops::Range;

use super::ast::Identifier;
use super::lexer::{self, Flavour, Token};
use super::location::Location;
use crate::limits;
use crate::source::diagnostic::{Diagnostic, Located, Span};

/// Boxed, since a diagnostic is large and parsing recurses.
pub type Parsed<T> = Result<T, Box<Diagnostic>>;

/// Where the text being parsed stands in its file.
#[derive(Clone, Copy, Debug)]
pub enum Origin {
    /// Byte for byte, from the start of this span.
    Verbatim(Span),
    /// Unescaped, folded or substituted, so that errors can only point at all of it.
    Somewhere(Span),
}

impl Origin {
    fn span(self, at: &Range<usize>) -> Span {
        match self {
            Origin::Verbatim(whole) => {
                Span::new(whole.file, whole.start as usize + at.start, whole.start as usize + at.end)
            }
            Origin::Somewhere(whole) => whole,
        }
    }
}

pub struct Parser<'a> {
    text: &'a str,
    origin: Origin,
    /// Ends with [`Token::End`].
    tokens: Vec<(Token<'a>, Range<usize>)>,
    next: usize,
    depth: usize,
    /// Those that parsing went on after.
    pub errors: Vec<Diagnostic>,
    pub warnings: Vec<Diagnostic>,
    pub flavour: Flavour,
    /// Each time that an address has been named.
    pub locations: Vec<Identifier>,
    /// How many values `3(0)` has stood for.
    pub repeated_values: usize,
    /// The unit so far has an assignment to ENO.
    pub has_set_eno: bool,
    /// The unit's variables whose types are not elementary.
    pub instances: Vec<String>,
}

impl<'a> Parser<'a> {
    pub fn parse_all<T>(
        text: &'a str,
        origin: Origin,
        flavour: Flavour,
        rule: impl FnOnce(&mut Self) -> Parsed<T>,
    ) -> Parsed<T> {
        let tokens =
            lexer::tokenize(text, flavour).map_err(|error| Diagnostic::error(origin.span(&error.at), error.message))?;
        let skipped = |at| {
            let warning = Diagnostic::error(origin.span(at), "this looks like OpenPLC's inline C, and is not run");
            warning.with_help("write it as Structured Text").into_warning()
        };
        let mut parser = Parser {
            text,
            origin,
            warnings: tokens.inline_c.iter().map(skipped).collect(),
            tokens: tokens.all,
            flavour,
            locations: Vec::new(),
            next: 0,
            depth: 0,
            errors: Vec::new(),
            repeated_values: 0,
            has_set_eno: false,
            instances: Vec::new(),
        };
        let parsed = rule(&mut parser)?;
        match (parser.peek(), parser.peek_at(1)) {
            (Token::End, _) => Ok(parsed),
            (Token::Symbol(","), Token::Literal(_)) => Err(parser
                .expected("an operator or the end")
                .with_help("a number takes a decimal point, not a comma")
                .into()),
            _ => Err(parser.expected("an operator or the end").into()),
        }
    }

    pub fn peek(&self) -> &Token<'a> {
        self.peek_at(0)
    }

    pub fn peek_at(&self, ahead: usize) -> &Token<'a> {
        &self.tokens[(self.next + ahead).min(self.tokens.len() - 1)].0
    }

    /// Of the next token.
    pub fn span(&self) -> Span {
        self.origin.span(&self.tokens[self.next].1)
    }

    /// From `start` to the end of the last token taken.
    pub fn since(&self, start: Span) -> Span {
        start.to(self.origin.span(&self.tokens[self.next.saturating_sub(1)].1))
    }

    pub fn advance(&mut self) {
        self.next = (self.next + 1).min(self.tokens.len() - 1);
    }

    /// Whether the next token is this symbol or keyword.
    #[inline]
    pub fn at(&self, wanted: &str) -> bool {
        matches!(self.peek(), Token::Word(found) | Token::Symbol(found) if found.eq_ignore_ascii_case(wanted))
    }

    pub fn take(&mut self, wanted: &str) -> bool {
        let found = self.at(wanted);
        if found {
            self.advance();
        }
        found
    }

    pub fn expect(&mut self, wanted: &str) -> Parsed<()> {
        if self.take(wanted) { Ok(()) } else { Err(self.expected(&format!("`{wanted}`")).into()) }
    }

    /// A missing one is shown where it belongs, not at whatever follows.
    pub fn expect_semicolon(&mut self) -> Parsed<()> {
        let end = self.tokens[self.next.saturating_sub(1)].1.end;
        match self.take(";") {
            true => Ok(()),
            false if self.is_on_a_new_line() => {
                Err(Diagnostic::error(self.origin.span(&(end..end)), "expected `;` here").into())
            }
            false => Err(self.expected("`;`").into()),
        }
    }

    pub fn skip_to(&mut self, is_there: impl Fn(&Self) -> bool) {
        while *self.peek() != Token::End && !is_there(self) {
            self.advance();
        }
    }

    /// The blanks and comments before the next token.
    fn gap(&self) -> &'a str {
        &self.text[self.next.checked_sub(1).map_or(0, |last| self.tokens[last].1.end)..self.tokens[self.next].1.start]
    }

    pub fn is_on_a_new_line(&self) -> bool {
        self.gap().contains('\n')
    }

    /// Whether nothing parts the next token from the last.
    pub fn is_joined(&self) -> bool {
        self.gap().is_empty()
    }

    pub fn has_word(&self, word: &str) -> bool {
        self.tokens.iter().any(|(token, _)| matches!(token, Token::Word(found) if found.eq_ignore_ascii_case(word)))
    }

    /// The comment that ends right above the next token.
    pub fn comment_before(&self) -> String {
        let gap = self.gap().trim_end();
        let start = if gap.ends_with("*)") {
            gap.rfind("(*")
        } else if gap.ends_with("*/") {
            gap.rfind("/*")
        } else {
            gap.rfind("\n\n")
        };
        uncommented(&gap[start.unwrap_or(0)..])
    }

    /// The comment on the line of the last token.
    pub fn comment_after(&self) -> String {
        uncommented(self.gap().lines().next().unwrap_or_default())
    }

    pub fn expected(&self, what: &str) -> Diagnostic {
        let found = match &self.tokens[self.next] {
            (Token::End, _) => "the end".to_owned(),
            (_, at) => format!("`{}`", &self.text[at.clone()]),
        };
        let error = Diagnostic::error(self.span(), format!("expected {what}, found {found}"));
        if self.at("|") { error.with_help("a logical or is written OR") } else { error }
    }

    pub fn identifier(&mut self) -> Parsed<Identifier> {
        let Token::Word(word) = *self.peek() else { return Err(self.expected("a name").into()) };
        let mut identifier = Located::new(word.to_owned(), self.span());
        if let Some(location) = Location::parse(word) {
            identifier.value = location.to_string();
            self.locations.push(identifier.clone());
        }
        self.advance();
        Ok(identifier)
    }

    /// `item`s with commas between, up to and including `close`.
    pub fn list<T>(&mut self, close: &str, mut item: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = Vec::new();
        while !self.take(close) {
            if !items.is_empty() && !self.take(",") {
                return Err(self.expected(&format!("`,` or `{close}`")).into());
            }
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// Runs `rule` one level deeper; whatever it deepens further is undone afterwards.
    pub fn nested<T>(&mut self, rule: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        let depth = self.depth;
        let parsed = self.deepen().and_then(|()| rule(self));
        self.depth = depth;
        parsed
    }

    /// Bounds the tree's depth, and with it the stack of all that walks it.
    pub fn deepen(&mut self) -> Parsed<()> {
        self.depth += 1;
        if self.depth > limits::EXPRESSION_DEPTH {
            let message = format!("this is nested more than {} deep", limits::EXPRESSION_DEPTH);
            return Err(Diagnostic::error(self.span(), message)
                .about_a_limit()
                .with_help("split it up, with a variable for each part")
                .into());
        }
        Ok(())
    }
}

fn uncommented(comment: &str) -> String {
    let mut is_example = false;
    let lines = comment.lines().map(|line| {
        is_example ^= line.trim_start().starts_with("```");
        if is_example && !line.trim_start().starts_with("//") {
            return line.trim_end();
        }
        let line = line.trim();
        let line = ["(*", "/*", "//"].iter().find_map(|mark| line.strip_prefix(mark)).unwrap_or(line);
        ["*)", "*/"].iter().find_map(|mark| line.strip_suffix(mark)).unwrap_or(line).trim()
    });
    lines.collect::<Vec<_>>().join("\n").trim().to_owned()
}
