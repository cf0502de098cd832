//! The syntax tree of a file: its declarations and statements.

use super::ast::{Call, Expression, Identifier, Path};
use crate::source::diagnostic::Span;

#[derive(Debug, Default)]
pub struct File {
    pub units: Vec<Unit>,
    pub types: Vec<Declaration>,
    pub globals: Vec<Declaration>,
}

#[derive(Debug)]
pub struct Unit {
    pub kind: UnitKind,
    pub name: Identifier,
    /// The comment above it.
    pub doc: String,
    pub result: Option<TypeSyntax>,
    pub variables: Vec<Declaration>,
    pub body: Vec<Statement>,
    /// In place of a body.
    pub chart: Option<Chart>,
    /// It assigns to ENO, so it has one of its own.
    pub sets_eno: bool,
    /// It has a syntax error, so only its name is known.
    pub broken: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum UnitKind {
    Function,
    /// A PROGRAM is no different.
    FunctionBlock,
}

#[derive(Clone, Debug)]
pub struct Declaration {
    pub name: Identifier,
    pub section: Section,
    pub constant: bool,
    pub retain: bool,
    pub ty: TypeSyntax,
    pub init: Option<Expression>,
    /// The comment after it.
    pub doc: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Section {
    Local,
    Input,
    Output,
    InOut,
    Temp,
    External,
    Global,
}

#[derive(Clone, Debug)]
pub struct Statement {
    pub kind: StatementKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum StatementKind {
    Assign(Path, Expression),
    Call(Call),
    If { branches: Vec<(Expression, Vec<Statement>)>, otherwise: Vec<Statement> },
    Case { selector: Expression, arms: Vec<CaseArm>, otherwise: Vec<Statement> },
    For(Box<ForLoop>),
    While(Expression, Vec<Statement>),
    Repeat(Vec<Statement>, Expression),
    Exit,
    Continue,
    Return,
}

#[derive(Clone, Debug)]
pub struct CaseArm {
    /// A value, or the two ends of a range.
    pub labels: Vec<(Expression, Option<Expression>)>,
    pub body: Vec<Statement>,
}

#[derive(Clone, Debug)]
pub struct ForLoop {
    pub counter: Path,
    pub from: Expression,
    pub to: Expression,
    pub by: Option<Expression>,
    pub body: Vec<Statement>,
}

#[derive(Debug, Default)]
pub struct Chart {
    pub steps: Vec<Step>,
    /// In the order of their priorities.
    pub transitions: Vec<Transition>,
    pub actions: Vec<(Identifier, Vec<Statement>)>,
}

#[derive(Debug)]
pub struct Step {
    pub name: Identifier,
    pub is_initial: bool,
    pub associations: Vec<Association>,
}

#[derive(Debug)]
pub struct Association {
    /// An ACTION or a BOOL.
    pub action: Identifier,
    pub qualifier: Qualifier,
    pub time: Option<Expression>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Qualifier {
    Plain,
    Set,
    Reset,
    OnEntry,
    OnExit,
    Limited,
    Delayed,
    StoredDelayed,
    DelayedStored,
    StoredLimited,
}

#[derive(Debug)]
pub struct Transition {
    pub from: Vec<Identifier>,
    pub to: Vec<Identifier>,
    pub priority: i128,
    pub condition: Expression,
}

impl Unit {
    /// Its body, or those of its chart's actions.
    pub fn bodies(&self) -> impl Iterator<Item = &[Statement]> {
        let actions = self.chart.iter().flat_map(|chart| &chart.actions).map(|(_, body)| &body[..]);
        [&self.body[..]].into_iter().chain(actions)
    }
}

/// Adds the variables that `statements` assign, in whole or in part.
pub fn assigned<'a>(statements: &'a [Statement], names: &mut Vec<&'a str>) {
    for statement in statements {
        match &statement.kind {
            StatementKind::Assign(path, _) => names.push(&path.name.value),
            StatementKind::If { branches, otherwise } => {
                branches.iter().map(|(_, body)| body).chain([otherwise]).for_each(|body| assigned(body, names))
            }
            StatementKind::Case { arms, otherwise, .. } => {
                arms.iter().map(|arm| &arm.body).chain([otherwise]).for_each(|body| assigned(body, names))
            }
            StatementKind::For(each) => {
                names.push(&each.counter.name.value);
                assigned(&each.body, names);
            }
            StatementKind::While(_, body) | StatementKind::Repeat(body, _) => assigned(body, names),
            _ => {}
        }
    }
}

#[derive(Clone, Debug)]
pub struct TypeSyntax {
    pub kind: TypeKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum TypeKind {
    Named(String),
    String(Option<Box<Expression>>),
    /// One dimension's bounds, and the rest.
    Array(Box<[Expression; 2]>, Box<TypeSyntax>),
    /// Each member, perhaps with its value.
    Enum(Vec<(Identifier, Option<Expression>)>),
    Struct(Vec<Declaration>),
}
