//! The syntax tree.

use crate::diagnostic::{Located, Span};
use crate::value::Scalar;

pub type Identifier = Located<String>;

#[derive(Clone, Debug)]
pub struct Expression {
    pub kind: ExpressionKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum ExpressionKind {
    Literal(Literal),
    /// `GEN_MODE#SINE`.
    EnumMember(Identifier, Identifier),
    Path(Path),
    /// `&x`.
    Address(Path),
    /// Named after the function that it stands for.
    Operator(&'static str, Vec<Expression>),
    Call(Box<Call>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Literal {
    /// Takes the type that its place needs, as a `Float` does.
    Whole(i128),
    Float(f64),
    Typed(Scalar, u64),
    Text(Vec<u8>),
}

/// `a.b[i].3`: a dotted name, and what follows the first index or bit.
#[derive(Clone, Debug)]
pub struct Path {
    pub name: Identifier,
    pub accessors: Vec<Accessor>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum Accessor {
    Member(Identifier),
    Index(Expression),
    Bit(Located<u32>),
}

#[derive(Clone, Debug)]
pub struct Call {
    pub callee: Path,
    pub arguments: Vec<Argument>,
}

#[derive(Clone, Debug)]
pub struct Argument {
    pub name: Option<Identifier>,
    pub value: Expression,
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
}

impl Expression {
    /// Calls `visit` with each path in the expression and the number of PREVs around it.
    pub fn each_path(&self, scans_back: u8, visit: &mut dyn FnMut(&Path, u8)) {
        match &self.kind {
            ExpressionKind::Literal(_) | ExpressionKind::EnumMember(..) => {}
            ExpressionKind::Path(path) | ExpressionKind::Address(path) => {
                visit(path, scans_back);
                for accessor in &path.accessors {
                    if let Accessor::Index(index) = accessor {
                        index.each_path(scans_back, visit);
                    }
                }
            }
            ExpressionKind::Operator(_, operands) => operands.iter().for_each(|e| e.each_path(scans_back, visit)),
            ExpressionKind::Call(call) => {
                let scans_back = scans_back.saturating_add(call.is_prev().into());
                call.arguments.iter().for_each(|argument| argument.value.each_path(scans_back, visit));
            }
        }
    }
}

impl Call {
    pub fn is_prev(&self) -> bool {
        self.callee.name.value.eq_ignore_ascii_case("PREV")
    }
}
