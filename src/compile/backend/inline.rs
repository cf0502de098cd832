//! Copies a short, straight routine into its caller, whose instances may so still run side by side.

use super::builder::Builder;
use crate::compile::ir::expression::UnitId;
use crate::engine::routine::{FRAME, Op, Operand, SCRATCH};

const MOST_OPS: usize = 32;
const MOST_SCRATCH: usize = 64;

impl Builder<'_, '_> {
    /// Says whether it did. `turns_before` is as for a call.
    pub fn inline(&mut self, id: UnitId, frame: Operand, turns_before: u32) -> bool {
        let callee = &self.assembly.program.routines[self.assembly.emitted[&id].routine as usize];
        if !callee.is_straight || callee.code.len() > MOST_OPS || callee.scratch.len() > MOST_SCRATCH {
            return false;
        }
        let (code, places, operands) = (callee.code.clone(), callee.places.clone(), callee.operands.clone());
        if !self.inlined.contains_key(&id) {
            let initial = self.assembly.layout.words(callee.scratch.clone()).to_vec();
            let scratch = self.own_scratch(&initial);
            self.inlined.insert(id, scratch);
        }
        let (scratch, first) = (self.inlined[&id], self.routine.operands.len() as u32);
        let moved = |operand: Operand| match operand.register {
            FRAME => frame.plus(operand.offset),
            SCRATCH => scratch.plus(operand.offset),
            _ => operand,
        };
        self.routine.operands.extend(operands.into_iter().map(moved));
        for mut op in code {
            if let Op::Copy { from, to, .. } | Op::Recall { from, to, .. } = &mut op {
                (*from, *to) = (moved(*from), moved(*to));
            }
            match &mut op {
                Op::Run { row, .. } => *row = first + row.start..first + row.end,
                Op::Recall { how, .. } => how.max_turns = how.max_turns.saturating_add(turns_before),
                _ => {}
            }
            self.routine.code.push(op);
        }
        self.routine.places.extend(places);
        true
    }
}
