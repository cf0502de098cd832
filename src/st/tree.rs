//! The syntax tree of a file: its declarations and statements.

use super::ast::{Call, Expression, Identifier, Path};
use crate::source::diagnostic::{FileId, Located, Span};
use crate::value::{Scalar, Time};

/// Of Instruction List. Like every name that begins with `#`, it is a temporary of the type that is assigned to it. This one
/// takes a new type each time.
pub const CURRENT_RESULT: &str = "#result";

#[derive(Debug, Default)]
pub struct File {
    pub id: FileId,
    pub units: Vec<Unit>,
    pub types: Vec<Declaration>,
    pub globals: Vec<Declaration>,
    pub configuration: Option<Configuration>,
    /// Each time that it names an address.
    pub locations: Vec<Identifier>,
    /// It names EN or ENO.
    pub has_enables: bool,
}

#[derive(Debug)]
pub struct Configuration {
    pub name: Identifier,
    pub tasks: Vec<Task>,
    pub instances: Vec<Instance>,
}

#[derive(Debug)]
pub struct Task {
    pub name: Identifier,
    pub interval: Option<Located<Time>>,
    /// The BOOL whose rising edge runs it.
    pub single: Option<Expression>,
}

#[derive(Debug)]
pub struct Instance {
    pub name: Identifier,
    pub task: Option<Identifier>,
    pub program: Identifier,
    pub retain: bool,
}

#[derive(Debug)]
pub struct Unit {
    pub kind: UnitKind,
    pub name: Identifier,
    /// From its first word to its last.
    pub span: Span,
    /// The comment above it.
    pub doc: String,
    pub result: Option<TypeSyntax>,
    pub variables: Vec<Declaration>,
    pub body: Vec<Statement>,
    /// In place of a body.
    pub chart: Option<Chart>,
    pub is_program: bool,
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
    /// In an OpenPLC program, the address that it is another name for.
    pub at: Option<Identifier>,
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
    pub priority: Option<i128>,
    pub condition: Expression,
}

impl Declaration {
    /// Of an elementary type, and with nothing else said of it.
    pub fn plain(name: Identifier, section: Section, ty: &str) -> Self {
        let ty = TypeSyntax { kind: TypeKind::Named(ty.to_owned()), span: name.span };
        Self { name, section, at: None, constant: false, retain: false, ty, init: None, doc: String::new() }
    }
}

impl Unit {
    /// Its body, or those of its chart's actions.
    pub fn bodies(&self) -> impl Iterator<Item = &[Statement]> {
        let actions = self.chart.iter().flat_map(|chart| &chart.actions).map(|(_, body)| &body[..]);
        [&self.body[..]].into_iter().chain(actions)
    }
}

/// Calls `visit` with each of `statements` and each statement in them.
pub fn walk<'a>(statements: &'a [Statement], visit: &mut dyn FnMut(&'a Statement)) {
    for statement in statements {
        visit(statement);
        match &statement.kind {
            StatementKind::If { branches, otherwise } => {
                branches.iter().map(|(_, body)| body).chain([otherwise]).for_each(|body| walk(body, visit))
            }
            StatementKind::Case { arms, otherwise, .. } => {
                arms.iter().map(|arm| &arm.body).chain([otherwise]).for_each(|body| walk(body, visit))
            }
            StatementKind::For(each) => walk(&each.body, visit),
            StatementKind::While(_, body) | StatementKind::Repeat(body, _) => walk(body, visit),
            _ => {}
        }
    }
}

/// Adds the variables that `statements` assign, in whole or in part.
pub fn assigned<'a>(statements: &'a [Statement], names: &mut Vec<&'a str>) {
    walk(statements, &mut |statement| match &statement.kind {
        StatementKind::Assign(path, _) => names.push(&path.name.value),
        StatementKind::For(each) => names.push(&each.counter.name.value),
        _ => {}
    });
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
    /// `ARRAY[*]`, whose bounds are those of the array that it is given.
    OpenArray(Box<TypeSyntax>),
    /// Each member, perhaps with its value; and the type that all must fit.
    Enum(Vec<(Identifier, Option<Expression>)>, Option<Scalar>),
    Struct(Vec<Declaration>),
}
