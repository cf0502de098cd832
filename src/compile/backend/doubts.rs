//! Emits the tables that say what an undecided statement marks.

use std::ops::Range;

use super::builder::Builder;
use crate::compile::ir::expression::Root;
use crate::compile::ir::unit::{Jump, Statement};
use crate::compile::passes::summary::{Access, Target, TargetKind};
use crate::compile::passes::targets;
use crate::engine::moves;
use crate::engine::routine::{self, Doubt, Marking, Op};
use crate::source::diagnostic::Span;
use crate::value::{Role, Type};

impl<'u> Builder<'u, '_> {
    pub fn targets(&mut self, targets: impl IntoIterator<Item = Target>) -> Range<u32> {
        let first = self.routine.targets.len() as u32;
        for target in targets {
            let kind = match target.kind {
                TargetKind::Value { width, may_be_cause } => {
                    let is_half_done =
                        target.indexes.is_empty() && self.assigned.contains(&(target.root, target.offset));
                    routine::TargetKind::Value { width, marking: Marking { may_be_cause, is_half_done } }
                }
                TargetKind::Block(block) => routine::TargetKind::Block(block.hold),
                TargetKind::Instance(unit) => {
                    routine::TargetKind::Instance { routine: self.assembly.emitted[&unit].routine }
                }
                TargetKind::Composite => routine::TargetKind::Composite,
            };
            let index = |(root, offset, more)| (self.operand(root, offset), more);
            let indexes = target.indexes.into_iter().map(|(dimension, known)| (dimension, known.map(index))).collect();
            self.routine.targets.push(routine::Target {
                start: self.operand(target.root, target.offset),
                indexes,
                kind,
            });
        }
        first..self.routine.targets.len() as u32
    }

    pub fn assigned_by(&mut self, statements: &[Statement]) -> Range<u32> {
        self.targets(targets::assigned_by(statements, self.assembly.summaries))
    }

    /// For a list of the unit's feeders.
    pub fn feeders(&mut self, index: usize) -> Range<u32> {
        if !self.feeders.contains_key(&index) {
            let in_outs = Vec::from_iter(self.unit.layout.fields.iter().filter(|field| field.role == Role::InOut));
            let target = |access: &Access| {
                let is_text = matches!(access.root, Root::Reference(number) if matches!(in_outs[number as usize].ty, Type::String(_)));
                let kind = TargetKind::Value {
                    width: if is_text { moves::TEXT } else { access.range.len() as u32 },
                    may_be_cause: false,
                };
                Target { root: access.root, offset: access.range.start, indexes: Vec::new(), kind }
            };
            let feedback = self.feedback;
            let range = self.targets(feedback.feeders[index].iter().map(target));
            self.feeders.insert(index, range);
        }
        self.feeders[&index].clone()
    }

    /// The registers that count the turns of the loops that are being emitted.
    pub fn loops(&self) -> Vec<u32> {
        self.regions.iter().filter_map(|region| Some(region.repeats.as_ref()?.1)).collect()
    }

    /// Begins a statement that may be undecided, and returns its `registers`.
    pub fn open(&mut self, own_state: Vec<Target>, is_loop: bool, registers: u32) -> Range<u32> {
        let (statement, registers) = (self.routine.statements.len() as u32, self.take_registers(registers));
        let (own_state, loops, outermost) =
            (self.targets(own_state), self.loops(), self.open.first().copied().unwrap_or(statement));
        self.routine.statements.push(routine::Statement {
            loops,
            outermost,
            own_state,
            is_loop,
            ops: 0..0,
            registers: registers.clone(),
        });
        self.open.push(statement);
        self.push(Op::Open { statement });
        registers
    }

    pub fn close(&mut self) {
        self.open.pop().into_iter().for_each(|statement| self.push(Op::Close { statement }));
    }

    /// Of the innermost open statement.
    pub fn doubt(&mut self, doubt: Doubt) -> u32 {
        self.routine.doubts.push(Doubt { statement: self.open.last().copied().unwrap_or(0), ..doubt });
        self.routine.doubts.len() as u32 - 1
    }

    /// The index of the region that `jump` leads out of.
    pub fn region_of(&self, jump: Jump) -> usize {
        self.regions.iter().rposition(|region| region.repeats.is_some() != (jump == Jump::Return)).unwrap_or(0)
    }

    /// What `jump`, in the statement at `span`, would pass over.
    pub fn passed_over(&mut self, jump: Jump, span: Span) -> Range<u32> {
        let index = self.region_of(jump);
        if let (Jump::Exit, Some((_, _, all))) = (jump, &self.regions[index].repeats) {
            return all.clone();
        }
        let (first, positions) = self.regions[index].rest.take().unwrap_or_else(|| {
            let (targets, positions): (Vec<_>, _) =
                targets::by_position(self.regions[index].body, self.assembly.summaries).into_iter().unzip();
            (self.targets(targets).start, positions)
        });
        let count = positions.partition_point(|position| *position >= span.end) as u32;
        self.regions[index].rest = Some((first, positions));
        first..first + count
    }
}
