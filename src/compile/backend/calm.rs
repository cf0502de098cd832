//! Derives the code that a routine runs while all that it can reach is good.

use std::ops::Range;

use crate::engine::calm::{CalmCode, Near, Step};
use crate::engine::moves::TEXT;
use crate::engine::primitive::{Primitive, Whole};
use crate::engine::routine::{Op, Operand, Routine, SCRATCH, Select, Shortcut};
use crate::value::Scalar;

/// `for_trouble` are ops that change nothing while all is good. The steps are added to `all`.
pub fn derive(routine: &Routine, for_trouble: &[Range<usize>], all: &mut Vec<Step>) -> CalmCode {
    let is_needed = |op: &Op| match op {
        Op::Open { statement } => routine.statements[*statement as usize].is_loop,
        Op::Close { .. } | Op::Guard { .. } | Op::GuardLoop { .. } | Op::JumpIfRaised { .. } => false,
        _ => true,
    };
    let mut is_kept = Vec::from_iter(routine.code.iter().map(is_needed));
    for_trouble.iter().for_each(|ops| is_kept[ops.clone()].fill(false));
    // For each op, the first that does something from there on. A plain jump only ever leads forwards.
    let mut leads_to = vec![routine.code.len(); routine.code.len() + 1];
    for (at, op) in routine.code.iter().enumerate().rev() {
        leads_to[at] = match op {
            _ if !is_kept[at] => leads_to[at + 1],
            Op::Jump { target } => leads_to[*target as usize],
            _ => at,
        };
    }
    let origins = (0..).zip(&routine.code).filter(|(at, _)| is_kept[*at as usize]);
    let origins = Vec::from_iter(origins.flat_map(|(at, op)| std::iter::repeat_n(at, 1 + arms(op).len())));
    let entries: Vec<u32> =
        leads_to.iter().map(|op| origins.partition_point(|origin| (*origin as usize) < *op) as u32).collect();
    let first = all.len();
    for op in routine.code.iter().zip(is_kept).filter_map(|(op, is_kept)| is_kept.then_some(op)) {
        all.push(step(routine, op, &entries).unwrap_or(Step::Op));
        let arm = |&(first, last, target): &(i128, i128, u32)| Step::Arm {
            target: entries[target as usize],
            first: first as i64,
            last: last as i64,
        };
        all.extend(arms(op).iter().map(arm));
    }
    for at in first + 1..all.len() {
        all[at - 1] = fused(routine, all[at - 1], all[at]).unwrap_or(all[at - 1]);
    }
    CalmCode { steps: first as u32..all.len() as u32, origins, entries, tight: super::tight::derive(&all[first..]) }
}

fn arms(op: &Op) -> &[(i128, i128, u32)] {
    if let Op::Select(select) = op { &select.arms } else { &[] }
}

/// Whether its calm code only ever goes forwards, and needs no register but the frame's and the temporaries'.
pub fn fits_lanes(routine: &Routine) -> bool {
    calm_ops(routine).all(|op| match op {
        Op::Select(select) => is_signed(select) && Near::of(select.selector).is_some(),
        Op::Branch { condition, .. } => Near::of(*condition).is_some(),
        op => matches!(op, Op::Jump { .. }) || is_kernel(op),
    })
}

/// Whether its calm code has only kernels, and so no jumps.
pub fn is_straight(routine: &Routine) -> bool {
    calm_ops(routine).all(is_kernel)
}

fn calm_ops(routine: &Routine) -> impl Iterator<Item = &Op> {
    routine.calm.origins.iter().map(|at| &routine.code[*at as usize])
}

fn is_kernel(op: &Op) -> bool {
    matches!(op, Op::Run { .. } | Op::Copy { .. } | Op::Recall { .. })
}

/// Only for an intermediate result, which no force can change before the branch sees it, and nothing else reads.
fn fused(routine: &Routine, first: Step, second: Step) -> Option<Step> {
    let Step::Compute { primitive: Primitive::CompareSigned(orders), inputs: [a, b, _], to } = first else {
        return None;
    };
    let Step::Branch { condition, otherwise } = second else { return None };
    let is_intermediate =
        to.register() == SCRATCH as usize && routine.intermediates.binary_search(&to.offset()).is_ok();
    (condition == to && is_intermediate).then_some(Step::Decide { orders, a, b, to, otherwise })
}

/// Whether all its values fit in a LINT.
fn is_signed(select: &Select) -> bool {
    let mut values = select.arms.iter().flat_map(|(first, last, _)| [first, last]);
    !select.is_unsigned && values.all(|value| Scalar::Lint.range().contains(value))
}

fn few(operands: &[Operand]) -> Option<[Near; 3]> {
    let mut few = [Near::default(); 3];
    for (index, operand) in operands.iter().enumerate() {
        *few.get_mut(index)? = Near::of(*operand)?;
    }
    Some(few)
}

fn step(routine: &Routine, op: &Op, entries: &[u32]) -> Option<Step> {
    let entry = |target: u32| entries[target as usize];
    Some(match *op {
        Op::Copy { from, to, width } | Op::Recall { from, to, width, .. } => match width {
            TEXT => return None,
            1 => Step::Copy { from: Near::of(from)?, to: Near::of(to)? },
            _ => Step::CopyMany { from: Near::of(from)?, to: Near::of(to)?, width },
        },
        Op::Run { kernel, ref row, shortcut } => {
            let row = &routine.operands[row.start as usize..row.end as usize];
            match (shortcut, row.split_last()?) {
                (Some(Shortcut::Primitive(primitive)), (to, inputs)) => {
                    Step::Compute { primitive, inputs: few(inputs)?, to: Near::of(*to)? }
                }
                _ => Step::Run { len: row.len() as u8, row: few(row)?, kernel },
            }
        }
        Op::Locate { array, index, dimension, register } => Step::Locate {
            array: Near::of(array)?,
            index: Near::of(index)?,
            dimension,
            register: register.try_into().ok()?,
        },
        Op::Open { statement } => {
            Step::Clear { turn: routine.statements[statement as usize].registers.start.try_into().ok()? }
        }
        Op::Jump { target } => Step::Jump { target: entry(target) },
        Op::Branch { condition, otherwise, .. } => {
            Step::Branch { condition: Near::of(condition)?, otherwise: entry(otherwise) }
        }
        Op::Select(ref select) if is_signed(select) => {
            let (arms, otherwise) = (select.arms.len() as u32, entry(select.otherwise));
            Step::Select { selector: Near::of(select.selector)?, arms, otherwise }
        }
        Op::Count(ref count) if count.values.iter().all(|(_, ty)| !matches!(ty, Scalar::Ulint | Scalar::Lword)) => {
            let [counter, end, by] = count.values.map(|(operand, _)| Near::of(operand));
            let (whole, advances) = (Whole::of(count.values[0].1), count.advances);
            Step::Count { counter: counter?, end: end?, by: by?, whole, advances, exit: entry(count.exit) }
        }
        Op::Repeat { target, turn } => Step::Repeat { target: entry(target), turn: turn.try_into().ok()? },
        _ => return None,
    })
}
