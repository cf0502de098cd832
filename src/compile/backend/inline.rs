//! Copies a short routine into its caller, whose instances may so still run side by side.

use std::ops::Range;

use super::builder::Builder;
use crate::compile::ir::expression::UnitId;
use crate::engine::routine::{ABSOLUTE, FIRST_REFERENCE, FRAME, Op, Operand, Routine, SCRATCH};

const MOST_OPS: usize = 48;
const MOST_SCRATCH: usize = 64;

/// Where in the caller the callee's memory, registers and tables go.
struct Site {
    frame: Operand,
    scratch: Operand,
    register: u32,
    operand: u32,
    statement: u32,
    doubt: u32,
    target: u32,
}

fn shift(range: &mut Range<u32>, by: u32) {
    *range = range.start + by..range.end + by;
}

impl Site {
    fn operand(&self, operand: &mut Operand) {
        match operand.register {
            FRAME => *operand = self.frame.plus(operand.offset),
            SCRATCH => *operand = self.scratch.plus(operand.offset),
            register => debug_assert_eq!(register, ABSOLUTE),
        }
    }

    fn op(&self, op: &mut Op, turns_before: u32) {
        match op {
            Op::Copy { from, to, .. } => [from, to].into_iter().for_each(|operand| self.operand(operand)),
            Op::Recall { from, to, how, .. } => {
                [from, to].into_iter().for_each(|operand| self.operand(operand));
                how.max_turns = how.max_turns.saturating_add(turns_before);
                shift(&mut how.feeders, self.target);
            }
            Op::Run { row, .. } => shift(row, self.operand),
            Op::Open { statement } | Op::Close { statement } => *statement += self.statement,
            Op::JumpIfRaised { flag, .. } => *flag += self.register,
            Op::Branch { condition, doubt, .. } => {
                self.operand(condition);
                *doubt += self.doubt;
            }
            Op::Select(select) => {
                self.operand(&mut select.selector);
                select.doubt += self.doubt;
            }
            _ => {}
        }
    }

    fn tables(&self, callee: &mut Routine) {
        callee.operands.iter_mut().for_each(|operand| self.operand(operand));
        for statement in &mut callee.statements {
            statement.outermost += self.statement;
            shift(&mut statement.own_state, self.target);
            shift(&mut statement.registers, self.register);
        }
        for doubt in &mut callee.doubts {
            doubt.statement += self.statement;
            doubt.marks.iter_mut().for_each(|marks| shift(marks, self.target));
            doubt.raises.iter_mut().for_each(|flag| *flag += self.register);
        }
        for target in &mut callee.targets {
            self.operand(&mut target.start);
            target.indexes.iter_mut().flat_map(|(_, known)| known).for_each(|(index, _)| self.operand(index));
        }
    }
}

impl Builder<'_, '_> {
    fn can_inline(&self, callee: &Routine) -> bool {
        // Marks that are made in a loop are told apart by its turn.
        let may_decide = self.loops().is_empty();
        let can_move = |op: &Op| match op {
            Op::Copy { .. } | Op::Recall { .. } | Op::Run { .. } => true,
            Op::Open { .. } | Op::Close { .. } | Op::Jump { .. } | Op::JumpIfRaised { .. } => may_decide,
            Op::Branch { .. } | Op::Select(_) => may_decide,
            _ => false,
        };
        callee.code.len() <= MOST_OPS && callee.scratch.len() <= MOST_SCRATCH && callee.code.iter().all(can_move)
    }

    /// For a unit without in-outs. Says whether it did. `turns_before` is as for a call.
    pub fn inline(&mut self, id: UnitId, frame: Operand, turns_before: u32) -> bool {
        let callee = &self.assembly.program.routines[self.assembly.emitted[&id].routine as usize];
        if !self.can_inline(callee) {
            return false;
        }
        let mut callee = callee.clone();
        if !self.inlined.contains_key(&id) {
            let initial = self.assembly.layout.words(callee.scratch.clone()).to_vec();
            let scratch = self.own_scratch(&initial);
            self.inlined.insert(id, scratch);
        }
        let registers = callee.statements.iter().map(|statement| statement.registers.end).max();
        let site = Site {
            frame,
            scratch: self.inlined[&id],
            register: self.take_registers(registers.map_or(0, |end| end - FIRST_REFERENCE)).start - FIRST_REFERENCE,
            operand: self.routine.operands.len() as u32,
            statement: self.routine.statements.len() as u32,
            doubt: self.routine.doubts.len() as u32,
            target: self.routine.targets.len() as u32,
        };
        site.tables(&mut callee);
        let labels = Vec::from_iter((0..=callee.code.len()).map(|_| self.label()));
        for (mut op, label) in callee.code.into_iter().zip(&labels) {
            site.op(&mut op, turns_before);
            op.each_target(|target| *target = labels[*target as usize]);
            self.reach(*label);
            self.routine.code.push(op);
        }
        self.reach(labels[labels.len() - 1]);
        self.routine.places.extend(callee.places);
        self.routine.operands.extend(callee.operands);
        self.routine.statements.extend(callee.statements);
        self.routine.doubts.extend(callee.doubts);
        self.routine.targets.extend(callee.targets);
        true
    }
}
