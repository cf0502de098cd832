//! Puts round a block of code what gives its variables the worst quality of what it reads.

use crate::compile::layout::Layout;
use crate::compile::schedule::Op;
use crate::engine::code::{self, LREALS, NO_FLOATS, REALS};
use crate::value::{Role, Scalar, Slot, Type};

/// Something that the code reads from outside.
pub struct Source {
    pub slot: Slot,
    pub len: u32,
    /// 0 unless the code's own results can come round to it.
    pub max_turns: u32,
    /// With IS_GOOD, so the code answers for it.
    pub is_tested: bool,
}

/// Adds the slots of a value of type `ty`, but for those of built-in blocks' state, which look after themselves.
pub fn own_runs(ty: &Type, start: Slot, runs: &mut Vec<[u32; 3]>) {
    let floats = match (ty, ty.innermost()) {
        (Type::Struct(layout), _) => {
            return layout
                .fields
                .iter()
                .filter(|field| !matches!(field.role, Role::State | Role::Moment))
                .for_each(|field| own_runs(&field.ty, start + field.offset, runs));
        }
        (Type::Array(array), Type::Struct(_)) => {
            return (0..array.len)
                .for_each(|index| own_runs(&array.element, start + index * array.element.slots(), runs));
        }
        (_, Type::Scalar(Scalar::Real)) => REALS,
        (_, Type::Scalar(Scalar::Lreal)) => LREALS,
        _ => NO_FLOATS,
    };
    match runs.last_mut() {
        Some([first, len, kind]) if *first + *len == start && *kind == floats => *len += ty.slots(),
        _ => runs.push([start, ty.slots(), floats]),
    }
}

pub fn bracket(body: Vec<Op>, sources: &[Source], own: &[[u32; 3]], layout: &mut Layout) -> Vec<Op> {
    let worst = layout.allocate(&[0]);
    let op = |kernel, sources: Vec<[u32; 3]>| Op::Run {
        kernel,
        row: [&[worst, sources.len() as u32, own.len() as u32], sources.as_flattened(), own.as_flattened()].concat(),
        place: None,
    };
    let read = sources.iter().filter(|source| !source.is_tested).map(|s| [s.slot, s.len, s.max_turns]);
    let special =
        sources.iter().filter(|s| s.is_tested || s.max_turns > 0).map(|s| [s.slot, s.len, s.is_tested.into()]);
    [op(code::enter, read.collect())].into_iter().chain(body).chain([op(code::leave, special.collect())]).collect()
}
