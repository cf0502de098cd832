//! Derives the code that a routine runs while all that it can reach is good.

use std::ops::Range;

use crate::engine::routine::{Op, Routine};

/// `for_trouble` are ops that change nothing while all is good.
pub fn derive(routine: &mut Routine, for_trouble: &[Range<usize>]) {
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
    routine.origins = (0..).zip(is_kept).filter(|(_, is_kept)| *is_kept).map(|(at, _)| at).collect();
    let moved = |at: &u32| {
        let mut op = routine.code[*at as usize].clone();
        op.each_target(|target| {
            *target = routine.origins.partition_point(|origin| (*origin as usize) < leads_to[*target as usize]) as u32;
        });
        op
    };
    routine.calm_code = routine.origins.iter().map(moved).collect();
}
