//! Sequential function charts, which become plain variables and statements.
//!
//! In each scan the steps' times advance, then the transitions fire that were enabled when the scan
//! began, then the actions run. So a step is active for at least one run of its actions.

use std::fmt::Write;

use super::ast::{Expression, Identifier, Literal};
use super::lexer::Token;
use super::parser::{Origin, Parsed, Parser};
use super::tree::{Declaration, Section, Statement, StatementKind, TypeKind, TypeSyntax, Unit, UnitKind};
use crate::source::diagnostic::{Diagnostic, Located, Span, nearest};
use crate::value::{NameMap, NameRef};

struct Step {
    name: Identifier,
    initial: bool,
    associations: Vec<Association>,
}

struct Association {
    action: Identifier,
    qualifier: char,
    time: Option<Expression>,
}

struct Transition {
    from: Vec<Identifier>,
    to: Vec<Identifier>,
    priority: i128,
    condition: Expression,
}

#[derive(Default)]
struct Chart {
    steps: Vec<Step>,
    transitions: Vec<Transition>,
    actions: NameMap<(Identifier, Vec<Statement>)>,
}

impl Parser<'_> {
    pub fn at_chart(&self) -> bool {
        ["INITIAL_STEP", "STEP", "TRANSITION", "ACTION"].iter().any(|word| self.at(word))
            && matches!(self.peek_at(1), Token::Word(_))
            || (self.at("TRANSITION") && *self.peek_at(3) == Token::Symbol(":="))
    }

    /// Adds the chart's variables to `unit`, and returns its statements.
    pub fn chart(&mut self, unit: &mut Unit) -> Parsed<Vec<Statement>> {
        let mut chart = Chart::default();
        while self.at_chart() {
            if self.take("TRANSITION") {
                chart.transitions.push(self.transition()?);
            } else if self.take("ACTION") {
                let name = self.identifier()?;
                self.expect(":")?;
                if chart.actions.insert(name.value.as_str().into(), (name.clone(), self.statements()?)).is_some() {
                    self.errors
                        .push(Diagnostic::error(name.span, format!("the action `{}` is defined twice", name.value)));
                }
                self.expect("END_ACTION")?;
            } else {
                chart.steps.push(self.step()?);
            }
            self.take(";");
        }
        self.errors.extend(chart.check(unit));
        chart.transitions.sort_by_key(|transition| transition.priority);
        let mut writer = Writer { unit, statements: Vec::new() };
        writer.steps(&chart)?;
        writer.actions(chart)?;
        Ok(writer.statements)
    }

    fn step(&mut self) -> Parsed<Step> {
        let initial = self.at("INITIAL_STEP");
        self.advance();
        let mut step = Step { initial, name: self.identifier()?, associations: Vec::new() };
        self.expect(":")?;
        while !self.take("END_STEP") {
            let action = self.identifier()?;
            self.expect("(")?;
            let written = if self.at(")") { Located::new("N".to_owned(), action.span) } else { self.identifier()? };
            let qualifier = "NSRPLD".chars().find(|known| written.value.eq_ignore_ascii_case(&known.to_string()));
            let qualifier =
                qualifier.ok_or_else(|| Diagnostic::error(written.span, "the qualifiers are N, S, R, P, L and D"))?;
            let time = matches!(qualifier, 'L' | 'D')
                .then(|| self.expect(",").and_then(|()| self.expression()))
                .transpose()?;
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
        let mut priority = i128::MAX;
        if self.take("(") {
            self.expect("PRIORITY")?;
            self.expect(":=")?;
            let Token::Literal(Literal::Whole(number)) = *self.peek() else {
                return Err(self.expected("a number").into());
            };
            priority = number;
            self.advance();
            self.expect(")")?;
        }
        let mut steps = |word| {
            self.expect(word)?;
            let steps = if self.take("(") { self.list(")", Self::identifier)? } else { Vec::new() };
            if steps.is_empty() { self.identifier().map(|step| vec![step]) } else { Ok(steps) }
        };
        let (from, to) = (steps("FROM")?, steps("TO")?);
        self.expect(":=")?;
        let condition = self.expression()?;
        self.expect_semicolon()?;
        self.expect("END_TRANSITION")?;
        Ok(Transition { from, to, priority, condition })
    }
}

impl Chart {
    fn check(&self, unit: &Unit) -> Vec<Diagnostic> {
        let unknown = |what: &str, name: &Identifier, known: Vec<&str>| {
            let mut error = Diagnostic::error(name.span, format!("unknown {what} `{}`", name.value));
            nearest(&name.value, known.iter().copied()).map(|near| error.help(format!("did you mean `{near}`?")));
            (!known.iter().any(|known| known.eq_ignore_ascii_case(&name.value))).then_some(error)
        };
        let steps = || self.steps.iter().map(|step| step.name.value.as_str()).collect();
        let actions = || {
            self.actions
                .keys()
                .map(|name| &**name)
                .chain(unit.variables.iter().map(|variable| variable.name.value.as_str()))
                .collect()
        };
        let mut errors: Vec<_> = self
            .transitions
            .iter()
            .flat_map(|t| t.from.iter().chain(&t.to))
            .filter_map(|step| unknown("step", step, steps()))
            .collect();
        errors.extend(
            self.steps
                .iter()
                .flat_map(|step| &step.associations)
                .filter_map(|a| unknown("action or BOOL variable", &a.action, actions())),
        );
        if !self.steps.iter().any(|step| step.initial) {
            errors.push(Diagnostic::error(unit.name.span, "this chart has no INITIAL_STEP"));
        }
        if unit.kind == UnitKind::Function {
            errors.push(Diagnostic::error(unit.name.span, "a FUNCTION has no memory, so it cannot be a chart"));
        }
        errors
    }
}

/// Hidden names are made from those of steps and actions, so that a reload finds their state again.
struct Writer<'a> {
    unit: &'a mut Unit,
    statements: Vec<Statement>,
}

fn parse(text: &str, span: Span) -> Parsed<Vec<Statement>> {
    Parser::parse_all(text, Origin::Somewhere(span), Parser::statements)
}

impl Writer<'_> {
    fn declare(&mut self, name: String, ty: &str, section: Section, span: Span) {
        let ty = TypeSyntax { kind: TypeKind::Named(ty.to_owned()), span };
        self.unit.variables.push(Declaration {
            name: Located::new(name, span),
            section,
            constant: false,
            retain: false,
            ty,
            init: None,
            doc: String::new(),
        });
    }

    fn write(&mut self, text: &str, span: Span) -> Parsed<()> {
        self.statements.extend(parse(text, span)?);
        Ok(())
    }

    /// `body` runs if `guard`, which is text, and `condition`, if there is one, are TRUE.
    fn when(&mut self, guard: &str, condition: Option<Expression>, mut body: Vec<Statement>, span: Span) -> Parsed<()> {
        let guarded = |condition, body| Statement {
            kind: StatementKind::If { branches: vec![(condition, body)], otherwise: Vec::new() },
            span,
        };
        if let Some(condition) = condition {
            body = vec![guarded(condition, body)];
        }
        self.statements.push(guarded(super::expression(guard, Origin::Somewhere(span))?, body));
        Ok(())
    }

    fn steps(&mut self, chart: &Chart) -> Parsed<()> {
        let span = self.unit.name.span;
        self.declare("__started".into(), "BOOL", Section::Hidden, span);
        for Step { name: Located { value: step, span }, .. } in &chart.steps {
            self.declare(step.clone(), "SFC_STEP", Section::Local, *span);
            self.declare(format!("__timer_{step}"), "SFC_TIMER", Section::Hidden, *span);
            self.declare(format!("__new_{step}"), "BOOL", Section::Temp, *span);
            self.write(
                &format!("IF {step}.X THEN __timer_{step}(IN := TRUE, PT := T#100000d, ET => {step}.T); END_IF"),
                *span,
            )?;
        }
        let mut start = String::from("__started := TRUE;");
        for Step { name: Located { value: step, .. }, associations, .. } in
            chart.steps.iter().filter(|step| step.initial)
        {
            // One with no actions has nothing to wait for, and can be left in the first scan.
            let at_once = format!("{step}.X := TRUE; __timer_{step}(IN := TRUE, PT := T#100000d);");
            start += &if associations.is_empty() { at_once } else { format!("__new_{step} := TRUE;") };
        }
        self.when("NOT __started", None, parse(&start, span)?, span)?;
        for Transition { from, to, condition, .. } in &chart.transitions {
            let enabled: Vec<String> = from.iter().map(|step| format!("{}.X", step.value)).collect();
            let mut firing: String = enabled.iter().map(|active| format!("{active} := FALSE;")).collect();
            to.iter().for_each(|step| _ = write!(firing, "__new_{} := TRUE;", step.value));
            self.when(
                &enabled.join(" AND "),
                Some(condition.clone()),
                parse(&firing, condition.span)?,
                condition.span,
            )?;
        }
        for Step { name: Located { value: step, span }, .. } in &chart.steps {
            let restart =
                format!("__timer_{step}(IN := FALSE); __timer_{step}(IN := TRUE, PT := T#100000d, ET => {step}.T);");
            self.write(&format!("IF __new_{step} THEN {step}.X := TRUE; {restart} END_IF"), *span)?;
        }
        Ok(())
    }

    /// Variables are set before the actions with a body run, in the order in which those are written.
    fn actions(&mut self, chart: Chart) -> Parsed<()> {
        let mut uses: NameMap<Vec<(&str, &Association)>> = NameMap::default();
        for step in &chart.steps {
            step.associations
                .iter()
                .for_each(|a| uses.entry(a.action.value.as_str().into()).or_default().push((&step.name.value, a)));
        }
        for (name, uses) in &uses {
            let (action, span) = (name.to_string(), uses[0].1.action.span);
            self.declare(format!("__on_{action}"), "BOOL", Section::Temp, span);
            self.declare(format!("__stored_{action}"), "BOOL", Section::Hidden, span);
            let mut resets = String::new();
            for (step, Association { qualifier, time, .. }) in uses {
                let timed = time.clone().map(|time| {
                    let elapsed = super::expression(&format!("{step}.T"), Origin::Somewhere(time.span))?;
                    let kind = super::ast::ExpressionKind::Operator(
                        if *qualifier == 'L' { "LT" } else { "GE" },
                        vec![elapsed, time.clone()],
                    );
                    Parsed::Ok(Expression { kind, span: time.span })
                });
                let guard = if *qualifier == 'P' { format!("__new_{step}") } else { format!("{step}.X") };
                match qualifier {
                    'R' => {
                        _ = write!(
                            resets,
                            "IF {guard} THEN __on_{action} := FALSE; __stored_{action} := FALSE; END_IF;"
                        )
                    }
                    'S' => self.write(&format!("IF {guard} THEN __stored_{action} := TRUE; END_IF"), span)?,
                    _ => {
                        self.when(&guard, timed.transpose()?, parse(&format!("__on_{action} := TRUE;"), span)?, span)?
                    }
                }
            }
            self.write(&format!("{resets} __on_{action} := __on_{action} OR __stored_{action};"), span)?;
            if !chart.actions.contains_key(name) {
                self.write(&format!("{action} := __on_{action};"), span)?;
            }
        }
        for (name, body) in chart.actions.values() {
            // One that no step names never runs, but its mistakes are still found.
            let guard =
                if uses.contains_key(&NameRef(&name.value)) { format!("__on_{}", name.value) } else { "FALSE".into() };
            self.when(&guard, None, body.clone(), name.span)?;
        }
        Ok(())
    }
}
