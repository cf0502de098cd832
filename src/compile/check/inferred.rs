//! The type of an expression before its place has had a say, and the choice among a function's forms.

use std::fmt;

use crate::library::{Class, Form, Function, Lowering, Operand};
use crate::limits;
use crate::value::{Scalar, Type, text};

#[derive(Clone, Debug, PartialEq)]
pub enum Inferred {
    Known(Type),
    /// Any integer type that holds these literals.
    Whole {
        min: i128,
        max: i128,
    },
    /// REAL or LREAL.
    Float,
    /// Any enum with a member of this name.
    Member(String),
    /// Fits anywhere: it has been reported, or is not yet inferred.
    Unknown,
}

use Inferred::{Float, Known, Member, Unknown, Whole};

const WIDER: [Scalar; 5] = [Scalar::Int, Scalar::Dint, Scalar::Lint, Scalar::Ulint, Scalar::Lreal];

fn holds(scalar: Scalar, min: i128, max: i128) -> bool {
    scalar.is_float() || (scalar.range().contains(&min) && scalar.range().contains(&max))
}

impl Inferred {
    /// Whether it can be `wanted` with no `TO_` function. Whether each literal fits is checked later.
    pub fn suits(&self, wanted: &Type) -> bool {
        match (self, wanted) {
            (Unknown, _) => true,
            (Known(ty), _) => ty.widens_to(wanted),
            (Whole { min, max }, Type::Scalar(scalar)) => {
                scalar.is_numeric() || (*scalar == Scalar::Bool && holds(*scalar, *min, *max))
            }
            (Whole { min, max }, Type::Enum(members)) => min == max && members.name_of(*min as u64).is_some(),
            (Float, Type::Scalar(scalar)) => scalar.is_float(),
            (Member(name), Type::Enum(members)) => members.value_of(name).is_some(),
            _ => false,
        }
    }

    /// The type that it is computed in, where `wanted` is needed.
    pub fn settle(&self, wanted: &Type) -> Type {
        match (self, wanted) {
            (Known(ty), _) => ty.clone(),
            (Whole { .. }, Type::Scalar(scalar)) if scalar.is_float() => self.widest(),
            _ => wanted.clone(),
        }
    }

    /// The type where nothing needs one and nothing should be lost, as in a comparison.
    pub fn widest(&self) -> Type {
        match self {
            Whole { max, .. } if *max > i64::MAX.into() => Scalar::Ulint.into(),
            Whole { .. } => Scalar::Lint.into(),
            Known(ty) => ty.clone(),
            _ => Scalar::Lreal.into(),
        }
    }

    /// The type of a wired function's output, which should feed as many inputs as it can.
    pub fn narrowest(&self, least: Scalar) -> Option<Type> {
        match self {
            Known(ty) => Some(ty.clone()),
            Whole { min, max } => {
                WIDER.into_iter().find(|s| s.bits() >= least.bits() && holds(*s, *min, *max)).map(Type::from)
            }
            Float => Some(Scalar::Real.into()),
            Member(_) | Unknown => None,
        }
    }

    /// A type that both can have.
    pub fn unify(self, other: &Inferred) -> Option<Inferred> {
        let wider =
            |fits: &dyn Fn(Scalar) -> bool| WIDER.into_iter().find(|s| fits(*s)).map(|scalar| Known(scalar.into()));
        match (self, other.clone()) {
            (Unknown, any) | (any, Unknown) => Some(any),
            (Known(Type::String(a)), Known(Type::String(b))) => Some(Known(Type::String(a.max(b)))),
            (Known(a), Known(b)) if b.widens_to(&a) => Some(Known(a)),
            (Known(a), Known(b)) if a.widens_to(&b) => Some(Known(b)),
            (Known(Type::Scalar(a)), Known(Type::Scalar(b))) => {
                wider(&|s| a.widens_to(s) && b.widens_to(s) && (s.is_whole() || a.is_float() || b.is_float()))
            }
            (Whole { min, max }, Whole { min: low, max: high }) => {
                Some(Whole { min: min.min(low), max: max.max(high) })
            }
            (Whole { .. } | Float, Whole { .. } | Float) => Some(Float),
            (Known(Type::Scalar(known)), Whole { min, max }) | (Whole { min, max }, Known(Type::Scalar(known)))
                if known.is_whole() && !holds(known, min, max) =>
            {
                wider(&|s| s.is_whole() && known.widens_to(s) && holds(s, min, max))
            }
            (Known(Type::Scalar(known)), Float) | (Float, Known(Type::Scalar(known))) if known.is_whole() => {
                Some(if known.widens_to(Scalar::Real) { Float } else { Known(Scalar::Lreal.into()) })
            }
            (Known(known), open) | (open, Known(known)) => open.suits(&known).then_some(Known(known)),
            _ => None,
        }
    }

    /// As a member of `class`; an integer becomes a float where one is needed.
    fn within(self, class: Class) -> Option<Inferred> {
        let ty = if class == Class::Float { self.unify(&Float)? } else { self };
        let admitted = match &ty {
            Known(known) => class.admits(known),
            Member(_) => matches!(class, Class::Any | Class::Ordered),
            Whole { .. } | Float => class.admits(&ty.widest()),
            Unknown => true,
        };
        admitted.then_some(ty)
    }

    fn is_list_of(&self, wanted: Scalar) -> bool {
        let Known(list @ Type::Array(_)) = self else { return *self == Unknown };
        list.innermost().scalar().is_some_and(|own| match wanted {
            Scalar::Lint => own.is_whole() || own == Scalar::Bool,
            Scalar::Real => own.is_whole() || own == wanted,
            _ => own == wanted || own.widens_to(wanted),
        })
    }

    pub fn is_whole(&self) -> bool {
        matches!(self, Whole { .. } | Unknown) || matches!(self, Known(Type::Scalar(scalar)) if scalar.is_whole())
    }
}

impl fmt::Display for Inferred {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Known(ty) => ty.fmt(f),
            Whole { .. } => f.write_str("an integer"),
            Float => f.write_str("REAL"),
            Member(_) => f.write_str("a member of several enums"),
            Unknown => f.write_str("unknown"),
        }
    }
}

/// A form of a function that fits its arguments.
pub struct Signature {
    pub form: usize,
    pub generic: Inferred,
    pub result: Inferred,
}

pub fn signature(function: &Function, arguments: &[&Inferred]) -> Option<Signature> {
    function.forms.iter().enumerate().find_map(|(index, form)| {
        let generic = generic_type(form, arguments)?;
        let result = match &form.result {
            Operand::Is(Type::String(_)) => Known(string_result(form, arguments)),
            Operand::Is(ty) => Known(ty.clone()),
            _ => generic.clone(),
        };
        Some(Signature { form: index, generic, result })
    })
}

fn generic_type(form: &Form, arguments: &[&Inferred]) -> Option<Inferred> {
    if arguments.len() > form.operands.len() && !form.is_extensible() {
        return None;
    }
    let mut generic = if form.operands.contains(&Operand::Generic) { Unknown } else { Whole { min: 0, max: 0 } };
    for (index, argument) in arguments.iter().enumerate() {
        match form.operand(index) {
            Operand::Generic => generic = generic.unify(argument)?,
            Operand::Count if argument.is_whole() => {}
            Operand::Is(ty) if argument.suits(ty) => {}
            Operand::List(wanted) if argument.is_list_of(*wanted) => {}
            _ => return None,
        }
    }
    match generic.within(form.class)? {
        // What arithmetic makes of literals is a number, and so no BOOL and no member of an enum.
        Whole { min, max } if matches!(form.class, Class::Number | Class::Whole) => {
            Some(Whole { min: min.min(0), max: max.max(2) })
        }
        generic => Some(generic),
    }
}

/// Room for all the text that goes in, so that nothing is cut before it reaches its place.
fn string_result(form: &Form, arguments: &[&Inferred]) -> Type {
    let capacities = arguments.iter().map(|argument| match argument {
        Known(Type::String(capacity)) => *capacity,
        _ => 0,
    });
    let needed = if matches!(form.lowering, Lowering::Convert) {
        capacities.max()
    } else {
        capacities.reduce(u32::saturating_add)
    };
    Type::String(needed.unwrap_or(0).clamp(text::DEFAULT_CAPACITY, limits::STRING_BYTES))
}
