//! The grammar of sequential function charts.

use super::ast::Literal;
use super::lexer::Token;
use super::parser::{Parsed, Parser};
use super::tree::{Association, Chart, Qualifier, Step, Transition};
use crate::source::diagnostic::{Diagnostic, Located};

/// Each with whether it takes a time.
const QUALIFIERS: [(&str, Qualifier, bool); 11] = [
    ("N", Qualifier::Plain, false),
    ("S", Qualifier::Set, false),
    ("R", Qualifier::Reset, false),
    ("P", Qualifier::OnEntry, false),
    ("P1", Qualifier::OnEntry, false),
    ("P0", Qualifier::OnExit, false),
    ("L", Qualifier::Limited, true),
    ("D", Qualifier::Delayed, true),
    ("SD", Qualifier::StoredDelayed, true),
    ("DS", Qualifier::DelayedStored, true),
    ("SL", Qualifier::StoredLimited, true),
];

impl Qualifier {
    pub fn name(self) -> &'static str {
        QUALIFIERS.into_iter().find(|(_, known, _)| *known == self).map_or("", |(name, ..)| name)
    }
}

impl Parser<'_> {
    pub fn at_chart(&self) -> bool {
        ["INITIAL_STEP", "STEP", "TRANSITION", "ACTION"].iter().any(|word| self.at(word))
            && matches!(self.peek_at(1), Token::Word(_))
            || (self.at("TRANSITION") && *self.peek_at(3) == Token::Symbol(":="))
    }

    pub fn chart(&mut self) -> Parsed<Chart> {
        let mut chart = Chart::default();
        while self.at_chart() {
            if self.take("TRANSITION") {
                chart.transitions.push(self.transition()?);
            } else if self.take("ACTION") {
                let name = self.identifier()?;
                self.expect(":")?;
                chart.actions.push((name, self.body()?));
                self.expect("END_ACTION")?;
            } else {
                chart.steps.push(self.step()?);
            }
            self.take(";");
        }
        chart.transitions.sort_by_key(|transition| transition.priority.unwrap_or(i128::MAX));
        Ok(chart)
    }

    fn step(&mut self) -> Parsed<Step> {
        let is_initial = self.at("INITIAL_STEP");
        self.advance();
        let mut step = Step { is_initial, name: self.identifier()?, associations: Vec::new() };
        self.expect(":")?;
        while !self.take("END_STEP") {
            let action = self.identifier()?;
            self.expect("(")?;
            let written = if self.at(")") { Located::new("N".to_owned(), action.span) } else { self.identifier()? };
            let known = QUALIFIERS.into_iter().find(|(spelling, ..)| written.value.eq_ignore_ascii_case(spelling));
            let (_, qualifier, is_timed) = known.ok_or_else(|| {
                Diagnostic::error(written.span, "the qualifiers are N, S, R, P, L and D, and P0, P1, SD, DS and SL")
            })?;
            let time = is_timed.then(|| self.expect(",").and_then(|()| self.expression())).transpose()?;
            self.expect(")")?;
            self.expect_semicolon()?;
            step.associations.push(Association { action, qualifier, time });
        }
        Ok(step)
    }

    fn transition(&mut self) -> Parsed<Transition> {
        if !self.at("FROM") && !self.at("(") {
            self.identifier()?;
        }
        let mut priority = None;
        if self.take("(") {
            self.expect("PRIORITY")?;
            self.expect(":=")?;
            let Token::Literal(Literal::Whole(number)) = *self.peek() else {
                return Err(self.expected("a number").into());
            };
            priority = Some(number);
            self.advance();
            self.expect(")")?;
        }
        let mut steps = |word| {
            self.expect(word)?;
            let steps = if self.take("(") { self.list(")", Self::identifier)? } else { Vec::new() };
            if steps.is_empty() { self.identifier().map(|step| vec![step]) } else { Ok(steps) }
        };
        let (from, to) = (steps("FROM")?, steps("TO")?);
        let condition = if self.take(":") {
            self.instructions_for_value(None, "END_TRANSITION")?
        } else {
            self.expect(":=")?;
            let condition = self.expression()?;
            self.expect_semicolon()?;
            condition
        };
        self.expect("END_TRANSITION")?;
        Ok(Transition { from, to, priority, condition })
    }
}
