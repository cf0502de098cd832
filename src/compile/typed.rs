//! An expression with its names looked up and its functions chosen.

use std::sync::Arc;

use super::check::Binding;
use super::code::Invocation;
use super::inferred::{Inferred, Signature};
use super::symbols::SymbolId;
use crate::library::{Form, Function, Lowering, Operand};
use crate::source::diagnostic::Span;
use crate::value::{ArrayType, Field, Role, Scalar, Slot, Type};

pub struct Typed {
    pub kind: TypedKind,
    pub ty: Inferred,
    pub span: Span,
    /// It is an integer that a division may have dropped a fraction from.
    pub truncated: bool,
}

pub enum TypedKind {
    Whole(i128),
    Float(f64),
    /// Of a known type.
    Constant(Vec<u64>),
    /// Of whichever enum its place needs.
    Member(String),
    Load(Place),
    /// With the type of the place.
    Address(Place, Type),
    /// An array or struct: the offset, type and value of each part that is given.
    Aggregate(Vec<(u32, Type, Typed)>),
    Call(Box<TypedCall>),
    /// Of one of the user's functions.
    Invoke(Box<Invocation>),
    /// The zero of whatever type its place needs: an unwired input of a function.
    Default,
    Invalid,
}

pub struct TypedCall {
    pub function: Arc<Function>,
    pub signature: Signature,
    pub arguments: Vec<Typed>,
}

/// A variable or a part of one.
pub struct Place {
    /// `None` for a unit's own variable.
    pub symbol: Option<SymbolId>,
    pub declared: Span,
    pub writable: bool,
    /// Where the whole variable starts.
    pub root: Root,
    /// Of this part, with each of `indexes` at its lower bound.
    pub offset: u32,
    pub indexes: Vec<(Typed, Arc<ArrayType>)>,
    /// With the type of the word that it is in.
    pub bit: Option<(u32, Scalar)>,
    pub scans_back: u8,
}

#[derive(Clone)]
pub enum Root {
    Slot(Slot),
    Constant(Arc<[u64]>),
}

impl Place {
    pub fn new(binding: Binding, scans_back: u8) -> Self {
        let Binding { root, symbol, declared, writable, .. } = binding;
        Self { symbol, declared, writable, root, offset: 0, indexes: Vec::new(), bit: None, scans_back }
    }

    /// Moves on to a member, and returns its type.
    pub fn enter(&mut self, member: Field) -> Type {
        self.offset += member.offset;
        self.writable &= member.role == Role::Member || member.is_input();
        member.ty
    }
}

impl Typed {
    pub fn address(place: Place, ty: Type, span: Span) -> Self {
        Self::new(TypedKind::Address(place, ty), Inferred::Known(Type::Pointer), span)
    }

    pub fn new(kind: TypedKind, ty: Inferred, span: Span) -> Self {
        Self { kind, ty, span, truncated: false }
    }

    pub fn invalid(span: Span) -> Self {
        Self::new(TypedKind::Invalid, Inferred::Unknown, span)
    }

    pub fn whole(value: i128, span: Span) -> Self {
        Self::new(TypedKind::Whole(value), Inferred::Whole { min: value, max: value }, span)
    }

    pub fn constant(words: Vec<u64>, ty: Type, span: Span) -> Self {
        Self::new(TypedKind::Constant(words), Inferred::Known(ty), span)
    }
}

impl TypedCall {
    pub fn form(&self) -> &Form {
        &self.function.forms[self.signature.form]
    }

    /// The generic type, when the call is computed as a `result`.
    pub fn generic(&self, result: &Type) -> Type {
        if self.form().result == Operand::Generic { result.clone() } else { self.signature.generic.widest() }
    }

    /// What argument `index` is handed to the kernel as.
    pub fn operand_type(&self, index: usize, generic: &Type) -> Type {
        match (self.form().operand(index), &self.arguments[index].ty) {
            (Operand::Is(Type::String(_)) | Operand::Generic, Inferred::Known(own @ Type::String(_))) => own.clone(),
            (Operand::Is(ty), _) => ty.clone(),
            (Operand::Generic, _) => generic.clone(),
            // Every integer's word is also its LINT's, or for a huge ULINT out of any range.
            (Operand::Count, Inferred::Known(own)) => own.clone(),
            (Operand::Count, _) => Scalar::Lint.into(),
        }
    }

    /// Whether the result is always one of the inputs.
    pub fn only_selects(&self) -> bool {
        matches!(self.form().lowering, Lowering::Choice | Lowering::Convert)
    }
}
