//! Derives the code that a routine runs while all that it can reach is good.

use std::ops::Range;

use crate::engine::calm::{CalmCode, Near, Step};
use crate::engine::moves::TEXT;
use crate::engine::primitive::{Primitive, Whole};
use crate::engine::routine::{Op, Operand, Routine, SCRATCH};
use crate::value::Scalar;

/// `for_trouble` are ops that change nothing while all is good.
pub fn derive(routine: &Routine, for_trouble: &[Range<usize>]) -> CalmCode {
    let is_needed = |op: &Op| match op {
        // The whole code may take over inside the statement.
        Op::Open { statement } => !routine.statements[*statement as usize].registers.is_empty(),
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
    let origins: Vec<u32> = (0..).zip(is_kept).filter(|(_, is_kept)| *is_kept).map(|(at, _)| at).collect();
    let entries: Vec<u32> =
        leads_to.iter().map(|op| origins.partition_point(|origin| (*origin as usize) < *op) as u32).collect();
    let mut arms = Vec::new();
    let step = |at: &u32| step(routine, &routine.code[*at as usize], &entries, &mut arms).unwrap_or(Step::Op);
    let mut steps = Vec::from_iter(origins.iter().map(step));
    for at in 1..steps.len() {
        steps[at - 1] = fused(steps[at - 1], steps[at]).unwrap_or(steps[at - 1]);
    }
    CalmCode { steps, origins, entries, arms }
}

/// Whether its calm code only ever goes forwards, and needs no register but the frame's and the temporaries'.
pub fn fits_lanes(routine: &Routine) -> bool {
    routine.calm.steps.iter().zip(&routine.calm.origins).all(|(step, at)| match step {
        Step::Locate { .. } | Step::Count { .. } | Step::Repeat { .. } => false,
        Step::Op => matches!(routine.code[*at as usize], Op::Run { .. } | Op::Copy { .. } | Op::Recall { .. }),
        _ => true,
    })
}

/// Only for a result in a temporary, which no force can change before the branch sees it.
fn fused(first: Step, second: Step) -> Option<Step> {
    let Step::Compute { primitive: Primitive::CompareSigned(orders), a, b, to } = first else { return None };
    let Step::Branch { condition, otherwise } = second else { return None };
    (condition == to && u32::from(to.register) == SCRATCH).then_some(Step::Decide { orders, a, b, to, otherwise })
}

fn near(operand: Operand) -> Option<Near> {
    Some(Near { register: operand.register.try_into().ok()?, offset: operand.offset })
}

fn step(routine: &Routine, op: &Op, entries: &[u32], arms: &mut Vec<(i64, i64, u32)>) -> Option<Step> {
    let entry = |target: u32| entries[target as usize];
    Some(match *op {
        Op::Copy { from, to, width } | Op::Recall { from, to, width, .. } => match width {
            TEXT => return None,
            1 => Step::Copy { from: near(from)?, to: near(to)? },
            _ => Step::CopyMany { from: near(from)?, to: near(to)?, width },
        },
        Op::Run { ref row, primitive: Some(primitive), .. } => {
            let (&to, inputs) = routine.operands[row.start as usize..row.end as usize].split_last()?;
            Step::Compute { primitive, a: near(*inputs.first()?)?, b: near(*inputs.last()?)?, to: near(to)? }
        }
        Op::Locate { array, index, dimension, register } => {
            Step::Locate { array: near(array)?, index: near(index)?, dimension, register: register.try_into().ok()? }
        }
        Op::Open { statement } => {
            let registers = &routine.statements[statement as usize].registers;
            Step::Clear { first: registers.start.try_into().ok()?, last: (registers.end - 1).try_into().ok()? }
        }
        Op::Jump { target } => Step::Jump { target: entry(target) },
        Op::Branch { condition, otherwise, .. } => {
            Step::Branch { condition: near(condition)?, otherwise: entry(otherwise) }
        }
        Op::Select(ref select) if !select.is_unsigned => {
            let first = arms.len() as u32;
            for &(low, high, target) in &select.arms {
                arms.push((low.try_into().ok()?, high.try_into().ok()?, entry(target)));
            }
            let (end, otherwise) = (arms.len() as u32, entry(select.otherwise));
            Step::Select { selector: near(select.selector)?, first, end, otherwise }
        }
        Op::Count(ref count) if count.values.iter().all(|(_, ty)| !matches!(ty, Scalar::Ulint | Scalar::Lword)) => {
            let [counter, end, by] = count.values.map(|(operand, _)| near(operand));
            let (whole, advances) = (Whole::of(count.values[0].1), count.advances);
            Step::Count { counter: counter?, end: end?, by: by?, whole, advances, exit: entry(count.exit) }
        }
        Op::Repeat { target, turn } => Step::Repeat { target: entry(target), turn: turn.try_into().ok()? },
        _ => return None,
    })
}
