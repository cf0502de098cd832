//! Expressions, places and calls.

use std::ops::Range;
use std::sync::Arc;

use crate::engine::routine::Dimension;
use crate::library::{BlockType, Function, Lowering};
use crate::source::diagnostic::Span;
use crate::value::{Role, Scalar, StructType, Type};

pub type SymbolId = usize;
pub type UnitId = usize;

#[derive(Clone)]
pub struct Expression {
    pub ty: Type,
    pub kind: ExpressionKind,
}

#[derive(Clone)]
pub enum ExpressionKind {
    Constant(Arc<[u64]>),
    Load(Box<Place>),
    Address(Box<Place>),
    /// An array or struct: the offset and type of each part that is given, and its value.
    Aggregate(Vec<(u32, Type, Expression)>),
    Apply(Operation, Vec<Expression>),
    /// Of one of the user's functions.
    Invoke(Box<Call>),
    /// Whether others have seen the running block bad since it last ran.
    WasShownBad,
}

#[derive(Clone)]
pub enum Operation {
    /// One form of a function of the library, for its `generic` type.
    Function {
        function: Arc<Function>,
        form: usize,
        generic: Type,
    },
    Convert {
        rounds: bool,
    },
    /// From TIME to REAL.
    Seconds,
    Bit(u32),
    /// Of a BOOL and a word.
    SetBit(u32),
    /// TRUE, and bad if any of the value is too bad for code to use.
    QualityOf,
    /// A good TRUE if its BOOL is TRUE and may be acted on, else a good FALSE.
    IsMet,
}

/// A variable or a part of one: a base, an offset, and the indexes that are not constant.
#[derive(Clone)]
pub struct Place {
    pub root: Root,
    /// With each of `indexes` at its lower bound.
    pub offset: u32,
    pub indexes: Vec<(Expression, Dimension)>,
    pub ty: Type,
    /// The words of a [`Root::Constant`].
    pub constant: Option<Arc<[u64]>>,
    /// How many PREVs are round it.
    pub scans_back: u8,
    pub is_writable: bool,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Root {
    /// Of the plant.
    Variable(SymbolId),
    /// The memory of the unit's instance.
    Own,
    /// What starts afresh at each call.
    Temp,
    /// The variable that the unit's in-out with this number stands for.
    Reference(u32),
    /// The memory of what has just been called, for its outputs.
    Callee,
    Constant,
}

#[derive(Clone)]
pub struct Call {
    pub callee: Callee,
    pub layout: Arc<StructType>,
    /// `None` for a function.
    pub instance: Option<Place>,
    /// In the order written, each with the index of its field. That of an in-out is a `Load`.
    pub arguments: Vec<(usize, Expression)>,
    pub outputs: Vec<Assignment>,
    pub scans_back: u8,
    pub span: Span,
}

#[derive(Clone)]
pub enum Callee {
    Block(Arc<BlockType>),
    Unit(UnitId),
    Composite,
}

#[derive(Clone)]
pub struct Assignment {
    pub target: Place,
    pub value: Expression,
}

impl Operation {
    pub fn lowering(&self) -> Option<Lowering> {
        match self {
            Operation::Function { function, form, .. } => Some(function.forms[*form].lowering),
            _ => None,
        }
    }

    pub fn is_test(&self) -> bool {
        matches!(self.lowering(), Some(Lowering::IsGood))
    }

    pub fn function(&self) -> Option<&Function> {
        match self {
            Operation::Function { function, .. } => Some(function),
            _ => None,
        }
    }
}

impl Expression {
    pub fn constant(ty: Type, words: &[u64]) -> Self {
        Self { ty, kind: ExpressionKind::Constant(words.into()) }
    }

    pub fn boolean(value: bool) -> Self {
        Self::constant(Type::BOOL, &[value.into()])
    }

    /// What stands in for one with a mistake, too.
    pub fn initial(ty: &Type) -> Self {
        Self::constant(ty.clone(), &ty.initial())
    }

    pub fn load(place: Place) -> Self {
        Self { ty: place.ty.clone(), kind: ExpressionKind::Load(place.into()) }
    }

    pub fn apply(operation: Operation, arguments: Vec<Expression>, ty: Type) -> Self {
        Self { ty, kind: ExpressionKind::Apply(operation, arguments) }
    }

    /// An operator of the library whose operands all have one type.
    pub fn operator(name: &str, operands: Vec<Expression>, ty: Type) -> Self {
        let generic = operands.first().map_or(Type::BOOL, |operand| operand.ty.clone());
        Self::apply(Operation::Function { function: crate::library::operator(name), form: 0, generic }, operands, ty)
    }

    pub fn words(&self) -> Option<&[u64]> {
        match &self.kind {
            ExpressionKind::Constant(words) => Some(words),
            _ => None,
        }
    }

    pub fn place(&self) -> Option<&Place> {
        match &self.kind {
            ExpressionKind::Load(place) => Some(place),
            _ => None,
        }
    }

    /// The expressions directly inside it.
    pub fn parts(&self) -> Vec<&Expression> {
        match &self.kind {
            ExpressionKind::Constant(_) | ExpressionKind::WasShownBad => Vec::new(),
            ExpressionKind::Load(place) | ExpressionKind::Address(place) => place.index_values().collect(),
            ExpressionKind::Aggregate(parts) => parts.iter().map(|(_, _, part)| part).collect(),
            ExpressionKind::Apply(_, arguments) => arguments.iter().collect(),
            ExpressionKind::Invoke(call) => call.parts().collect(),
        }
    }

    /// As for wires, where a call has no outputs.
    pub fn parts_mut(&mut self) -> Vec<&mut Expression> {
        match &mut self.kind {
            ExpressionKind::Constant(_) | ExpressionKind::WasShownBad => Vec::new(),
            ExpressionKind::Load(place) | ExpressionKind::Address(place) => {
                place.indexes.iter_mut().map(|(index, _)| index).collect()
            }
            ExpressionKind::Aggregate(parts) => parts.iter_mut().map(|(_, _, part)| part).collect(),
            ExpressionKind::Apply(_, arguments) => arguments.iter_mut().collect(),
            ExpressionKind::Invoke(call) => call.arguments.iter_mut().map(|(_, argument)| argument).collect(),
        }
    }

    /// Calls `visit` with this and every expression in it.
    pub fn walk<'e>(&'e self, visit: &mut dyn FnMut(&'e Expression)) {
        visit(self);
        self.parts().into_iter().for_each(|part| part.walk(visit));
    }

    pub fn invokes(&self) -> bool {
        matches!(self.kind, ExpressionKind::Invoke(_)) || self.parts().into_iter().any(Expression::invokes)
    }

    /// If it is a variable with no index, perhaps plus or minus a constant: the variable, and what is added.
    pub fn as_variable_plus(&self) -> Option<(&Place, i64)> {
        let (operation, arguments) = match &self.kind {
            ExpressionKind::Load(place) => return place.indexes.is_empty().then_some((place, 0)),
            ExpressionKind::Apply(operation, arguments) => (operation, &arguments[..]),
            _ => return None,
        };
        match (operation.function().map(|function| function.name.as_str()), arguments) {
            (Some(name @ ("ADD" | "SUB")), [left, right]) => {
                let ((place, so_far), more) = (left.as_variable_plus()?, *right.words()?.first()? as i64);
                Some((place, if name == "ADD" { so_far.checked_add(more) } else { so_far.checked_sub(more) }?))
            }
            (None, [inner]) if matches!(operation, Operation::Convert { .. }) && inner.ty.widens_to(&self.ty) => {
                inner.as_variable_plus().filter(|_| self.ty.scalar().is_some_and(Scalar::is_whole))
            }
            _ => None,
        }
    }
}

impl Place {
    pub fn new(root: Root, offset: u32, ty: Type) -> Self {
        let (indexes, span) = (Vec::new(), Span::default());
        Self { root, offset, indexes, ty, constant: None, scans_back: 0, is_writable: true, span }
    }

    /// A member of it.
    pub fn part(&self, offset: u32, ty: &Type) -> Self {
        Self { offset: self.offset + offset, ty: ty.clone(), ..self.clone() }
    }

    pub fn why_read_only(&self) -> &'static str {
        match self.root {
            Root::Constant => "it is a constant",
            Root::Variable(_) => {
                "it is declared CONSTANT, or something else is its one writer: a wire, a block or a device"
            }
            _ => "only the block itself sets that",
        }
    }

    pub fn index_values(&self) -> impl Iterator<Item = &Expression> {
        self.indexes.iter().map(|(index, _)| index)
    }

    /// How far its indexes can move it.
    pub fn reach(&self) -> u32 {
        self.indexes.iter().map(|(_, dimension)| (dimension.len - 1) * dimension.stride).sum()
    }

    /// All of its root that it may be.
    pub fn extent(&self) -> Range<u32> {
        self.offset..self.offset + self.reach() + self.ty.slots()
    }
}

impl Call {
    pub fn is_in_out(&self, field: usize) -> bool {
        self.layout.fields[field].role == Role::InOut
    }

    /// For each in-out of the callee, by its number: the index of its field, and its variable if one is given.
    pub fn references(&self) -> Vec<(usize, Option<&Place>)> {
        let given =
            |field| self.arguments.iter().find(|(index, _)| *index == field).and_then(|(_, value)| value.place());
        (0..self.layout.fields.len())
            .filter(|field| self.is_in_out(*field))
            .map(|field| (field, given(field)))
            .collect()
    }

    /// The expressions directly inside it.
    pub fn parts(&self) -> impl Iterator<Item = &Expression> {
        let outputs = self.outputs.iter().flat_map(|output| output.target.index_values().chain([&output.value]));
        let arguments = self.arguments.iter().map(|(_, argument)| argument);
        self.instance.iter().flat_map(Place::index_values).chain(arguments).chain(outputs)
    }
}
