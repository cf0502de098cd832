//! Splits text into tokens.

use std::ops::Range;

use super::ast::Literal;
use crate::value::{Number, Scalar, literal};

#[derive(Clone, Debug, PartialEq)]
pub enum Token<'a> {
    /// A name or a keyword.
    Word(&'a str),
    Literal(Literal),
    Symbol(&'static str),
    End,
}

/// How one file is to be read.
#[derive(Clone, Copy, Default)]
pub struct Flavour {
    pub is_openplc: bool,
    /// Its editor stored each letter in one byte.
    pub is_windows_1252: bool,
}

pub struct Tokens<'a> {
    pub all: Vec<(Token<'a>, Range<usize>)>,
    /// Braces that are skipped, though what is in them looks like C.
    pub inline_c: Vec<Range<usize>>,
}

pub struct LexError {
    pub at: Range<usize>,
    pub message: String,
}

/// Longest first.
const SYMBOLS: [&str; 25] = [
    ":=", "=>", "<=", ">=", "<>", "**", "..", "+", "-", "*", "/", "(", ")", "[", "]", ",", ";", ":", ".", "=", "<",
    ">", "&", "#", "|",
];

/// Whether a wire could not use `word` as a name.
pub fn is_reserved(word: &str) -> bool {
    ["AND", "OR", "XOR", "NOT", "MOD", "TRUE", "FALSE"].iter().any(|reserved| reserved.eq_ignore_ascii_case(word))
}

pub fn tokenize(text: &str, flavour: Flavour) -> Result<Tokens<'_>, LexError> {
    let mut lexer = Lexer { text, start: 0, next: 0, is_openplc: flavour.is_openplc, inline_c: Vec::new() };
    let mut tokens: Vec<(Token, Range<usize>)> = Vec::new();
    loop {
        lexer.skip_blanks()?;
        let after_dot = tokens.last().is_some_and(|(token, _)| *token == Token::Symbol("."));
        let token = lexer.token(after_dot)?;
        let ended = token == Token::End;
        tokens.push((token, lexer.start..lexer.next));
        if ended {
            return Ok(Tokens { all: tokens, inline_c: lexer.inline_c });
        }
    }
}

struct Lexer<'a> {
    text: &'a str,
    start: usize,
    next: usize,
    is_openplc: bool,
    inline_c: Vec<Range<usize>>,
}

fn is_word_char(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_'
}

impl<'a> Lexer<'a> {
    fn rest(&self) -> &'a str {
        &self.text[self.next..]
    }

    fn taken(&self) -> &'a str {
        &self.text[self.start..self.next]
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) {
        self.next += self.rest().find(|c| !wanted(c)).unwrap_or(self.rest().len());
    }

    #[inline]
    fn take(&mut self, prefix: &str) -> bool {
        let found = self.rest().starts_with(prefix);
        self.next += if found { prefix.len() } else { 0 };
        found
    }

    /// Takes one of `marks` if a digit follows it.
    fn take_before_digit(&mut self, marks: &[u8]) -> bool {
        let found = matches!(self.rest().as_bytes(), [mark, b'0'..=b'9', ..] if marks.contains(mark));
        self.next += usize::from(found);
        found
    }

    fn error(&self, message: impl Into<String>) -> LexError {
        LexError { at: self.start..self.next, message: message.into() }
    }

    fn skip_blanks(&mut self) -> Result<(), LexError> {
        loop {
            self.take_while(char::is_whitespace);
            self.start = self.next;
            if self.take("//") || self.at_editors_line() {
                self.take_while(|c| c != '\n');
            } else if self.take("(*") {
                self.skip_comment("(*", "*)")?;
            } else if self.take("/*") {
                self.skip_comment("/*", "*/")?;
            } else if self.take("{") {
                self.skip_pragma()?;
            } else {
                return Ok(());
            }
        }
    }

    /// OpenPLC's editor appends these, with C in them, and its runtime drops them whole.
    fn at_editors_line(&self) -> bool {
        self.is_openplc
            && ["(*DBG:", "(*FILE:"].iter().any(|mark| self.rest().starts_with(mark))
            && (self.next == 0 || self.text[..self.next].ends_with('\n'))
            && self.rest().lines().next().is_some_and(|line| line.trim_end().ends_with("*)"))
    }

    /// One is for another tool, but OpenPLC runs it as C.
    fn skip_pragma(&mut self) -> Result<(), LexError> {
        self.skip_comment("{", "}")?;
        if self.is_openplc && !self.taken().trim_matches(['{', '}']).trim().is_empty() {
            return Err(self.error("this is inline C, which the gateway cannot run: write it as Structured Text"));
        }
        if ["__SET_", "__GET_", "data__", "#include"].iter().any(|mark| self.taken().contains(mark)) {
            self.inline_c.push(self.start..self.next);
        }
        Ok(())
    }

    /// Comments nest, but not in OpenPLC.
    fn skip_comment(&mut self, open: &str, close: &str) -> Result<(), LexError> {
        let mut depth = 1_usize;
        while depth > 0 {
            if self.take(close) {
                depth -= 1;
            } else if (!self.is_openplc || open == "{") && self.take(open) {
                depth += 1;
            } else if let Some(c) = self.rest().chars().next() {
                self.next += c.len_utf8();
            } else {
                self.next = self.start + open.len();
                return Err(self.error(format!("this comment has no closing `{close}`")));
            }
        }
        Ok(())
    }

    fn token(&mut self, after_dot: bool) -> Result<Token<'a>, LexError> {
        let Some(first) = self.rest().chars().next() else { return Ok(Token::End) };
        match first {
            '0'..='9' => self.number(after_dot).map(Token::Literal),
            '\'' | '"' => self.string(first).map(Token::Literal),
            _ if is_word_char(first) => self.word(),
            '%' if matches!(self.rest().as_bytes(), [_, b'I' | b'Q' | b'M' | b'i' | b'q' | b'm', ..]) => {
                self.next += 1;
                self.take_while(|c| c.is_ascii_alphabetic());
                self.take("*");
                self.take_while(is_word_char);
                while self.take_before_digit(b".") {
                    self.take_while(is_word_char);
                }
                Ok(Token::Word(self.taken()))
            }
            _ => {
                let foreign =
                    [("==", "="), ("!=", "<>"), ("&&", "AND"), ("||", "OR"), ("!", "NOT"), ("%", "MOD"), ("^", "**")];
                if let Some((found, ours)) =
                    foreign.iter().copied().find(|(found, _)| found.starts_with(first) && self.take(found))
                {
                    let aside = if found == "^" {
                        "; a POINTER cannot be followed in code, only handed to a built-in"
                    } else {
                        ""
                    };
                    return Err(self.error(format!("Structured Text writes `{found}` as `{ours}`{aside}")));
                }
                if let Some(symbol) =
                    SYMBOLS.iter().find(|symbol| char::from(symbol.as_bytes()[0]) == first && self.take(symbol))
                {
                    return Ok(Token::Symbol(symbol));
                }
                self.next += first.len_utf8();
                Err(self.error(match first {
                    '‘' | '’' | '“' | '”' | '„' => {
                        format!("`{first}` is a curly quote: write text in straight quotes, as in 'hello'")
                    }
                    '–' | '−' | '—' => format!("`{first}` is a dash: write a minus sign as `-`"),
                    _ if first.is_alphabetic() => {
                        format!("a name cannot contain `{first}`: use A to Z, digits and `_`")
                    }
                    _ => format!("unexpected `{}`", first.escape_debug()),
                }))
            }
        }
    }

    fn word(&mut self) -> Result<Token<'a>, LexError> {
        self.take_while(is_word_char);
        let word = self.taken();
        if self.rest().starts_with('#')
            && let Some(scalar) = literal::prefix_type(word)
            && self.take("#")
        {
            if self.is_openplc {
                self.take_while(|c| c == ' ');
            }
            let body = self.next;
            self.typed_body(scalar);
            let value = literal::scalar(scalar, &self.taken().replace(' ', ""));
            let value = value.ok_or_else(|| self.error(literal::complaint(scalar, &self.text[body..self.next])))?;
            return Ok(Token::Literal(Literal::Typed(scalar, value)));
        }
        Ok(match literal::boolean(word) {
            Some(value) => Token::Literal(Literal::Typed(Scalar::Bool, value.into())),
            None => Token::Word(word),
        })
    }

    fn typed_body(&mut self, scalar: Scalar) {
        let digit_groups = match scalar {
            Scalar::Date => 3,
            Scalar::Tod => 4,
            Scalar::Dt => 7,
            _ => {
                let _ = self.take("-") || self.take("+");
                return self.number_body();
            }
        };
        for group in 1..=digit_groups {
            self.take_while(|c| c.is_ascii_digit());
            let marks: &[u8] = if scalar != Scalar::Tod && group <= 3 { b"-" } else { b":." };
            if group == digit_groups || !self.take_before_digit(marks) {
                break;
            }
        }
    }

    /// Digits, with any base, fraction, exponent and units of time.
    fn number_body(&mut self) {
        let start = self.next;
        loop {
            self.take_while(|c| is_word_char(c) || c == '#');
            let so_far = &self.text[start..self.next];
            let before_exponent = so_far.ends_with(['e', 'E']) && !so_far.contains(['#', 'x', 'X']);
            if !self.take_before_digit(if before_exponent { b"+-" } else { b"." }) {
                return;
            }
        }
    }

    fn number(&mut self, is_bit_number: bool) -> Result<Literal, LexError> {
        if is_bit_number {
            self.take_while(|c| c.is_ascii_digit());
        } else {
            self.number_body();
        }
        let text = self.taken();
        match (literal::number(text), literal::duration(text)) {
            (Some(Number::Whole(whole)), _) => Ok(Literal::Whole(whole)),
            (Some(Number::Float(float)), _) => Ok(Literal::Float(float)),
            (None, Some(time)) => Ok(Literal::Typed(Scalar::Time, time.0 as u64)),
            (None, None) => {
                Err(self.error(format!("`{text}` is neither a number nor a duration such as 100ms or 1m30s")))
            }
        }
    }

    fn string(&mut self, quote: char) -> Result<Literal, LexError> {
        self.next += 1;
        let mut bytes = Vec::new();
        loop {
            let plain = self.next;
            self.take_while(|c| c != quote && c != '$' && c != '\n');
            bytes.extend(self.text[plain..self.next].bytes());
            if self.take("$") {
                bytes.push(self.escape()?);
            } else if self.rest().starts_with(quote) {
                self.next += 1;
                return Ok(Literal::Text(bytes));
            } else {
                return Err(self.error(format!("this text has no closing {quote}")));
            }
        }
    }

    fn escape(&mut self) -> Result<u8, LexError> {
        let hex = self.rest().get(..2).filter(|pair| pair.bytes().all(|b| b.is_ascii_hexdigit()));
        if let Some(byte) = hex.and_then(|pair| u8::from_str_radix(pair, 16).ok()) {
            self.next += 2;
            return Ok(byte);
        }
        let byte = match self.rest().bytes().next().map(|b| b.to_ascii_uppercase()) {
            Some(same @ (b'$' | b'\'' | b'"')) => same,
            Some(b'L' | b'N') => b'\n',
            Some(b'P') => 0x0C,
            Some(b'R') => b'\r',
            Some(b'T') => b'\t',
            _ => return Err(self.error("`$` starts an escape: $$, $', $L, $N, $P, $R, $T, or two hex digits")),
        };
        self.next += 1;
        Ok(byte)
    }
}
