//! Emits the control flow of a routine.
//!
//! An undecided statement that might have jumped does jump, once it has marked all that the jump passes over: what follows
//! `IF … THEN RETURN` is as good as its ELSE.

use std::ops::Range;

use super::builder::{Builder, Label, Region};
use super::values::Emitter;
use crate::compile::ir::expression::{Assignment, Expression};
use crate::compile::ir::unit::{Arm, Branch, Chart, ChartDoubt, ForLoop, Jump, Statement, StatementKind, escape};
use crate::compile::passes::targets;
use crate::engine::routine::{Count, Doubt, Op, Select};
use crate::value::Scalar;

/// The registers of a statement that decides: one of its own, and a flag for each kind of jump that it may owe.
struct Flags {
    own: u32,
    jumps: Vec<(Jump, u32)>,
}

impl<'u> Builder<'u, '_> {
    /// Emits statements that RETURN leads out of.
    pub fn body(&mut self, body: &'u [Statement]) {
        let end = self.label();
        self.regions.push(Region { body, depth: self.open.len(), end, repeats: None, rest: None });
        // A last RETURN leads nowhere.
        self.statements(match body {
            [before @ .., Statement { kind: StatementKind::Jump(_), .. }] => before,
            all => all,
        });
        self.regions.pop();
        self.reach(end);
    }

    fn statements(&mut self, statements: &'u [Statement]) {
        let assigned = self.assigned.len();
        for statement in statements {
            let level = self.level();
            self.place = self.assembly.place(statement.span);
            match &statement.kind {
                StatementKind::Assign(assignment) => self.assign(assignment),
                StatementKind::Call(call) => self.call(call, None),
                StatementKind::Evaluate(value) => _ = self.value(value, None),
                StatementKind::Jump(jump) => self.jump(*jump),
                StatementKind::Chart(chart) => self.chart(statement, chart),
                _ => self.deciding(statement),
            }
            self.release(level);
        }
        self.assigned.truncate(assigned);
    }

    fn jump(&mut self, jump: Jump) {
        let region = &self.regions[self.region_of(jump)];
        let target = region.repeats.as_ref().filter(|_| jump == Jump::Exit).map_or(region.end, |(exit, ..)| *exit);
        for statement in Vec::from_iter(self.open[region.depth..].iter().rev().copied()) {
            self.push(Op::Close { statement });
        }
        self.push(Op::Jump { target });
    }

    fn deciding(&mut self, statement: &'u Statement) {
        let is_loop = statement.is_loop();
        let mut jumps = Vec::from_iter(
            statement.bodies().into_iter().filter_map(escape).filter(|jump| !is_loop || *jump == Jump::Return),
        );
        jumps.sort_unstable_by_key(|jump| std::cmp::Reverse(*jump));
        jumps.dedup();
        let conditions = if let StatementKind::For(_) = statement.kind { Vec::new() } else { statement.expressions() };
        let own_state = targets::own_state(statement, &conditions, self.assembly.summaries);
        let has_state = !own_state.is_empty();
        let has_own = is_loop
            || matches!(&statement.kind, StatementKind::If { branches, otherwise } if branches.len() > 1 && !otherwise.is_empty());
        let registers = self.open(own_state, is_loop, u32::from(has_own) + jumps.len() as u32);
        let flags =
            &Flags { own: registers.start, jumps: jumps.into_iter().zip(registers.skip(has_own.into())).collect() };
        match &statement.kind {
            StatementKind::If { branches, otherwise } => self.conditional(statement, branches, otherwise, flags),
            StatementKind::Case { selector, arms, otherwise } => self.case(statement, selector, arms, otherwise, flags),
            StatementKind::For(each) => self.counted_loop(statement, each, flags),
            StatementKind::While(branch) | StatementKind::Repeat(branch) => {
                self.open_loop(statement, branch, has_state, flags)
            }
            _ => {}
        }
        self.close();
        for &(jump, flag) in &flags.jumps {
            let (target, past) = (self.label(), self.label());
            self.push(Op::JumpIfRaised { flag, target });
            self.push(Op::Jump { target: past });
            self.reach(target);
            self.jump(jump);
            self.reach(past);
        }
    }

    /// For `statement` when what `marks` lists is not run, in which `jump` is the furthest.
    fn undecided(&mut self, statement: &Statement, marks: Vec<Range<u32>>, jump: Option<Jump>, flags: &Flags) -> Doubt {
        let mut doubt = Doubt { marks, ..Doubt::default() };
        if let Some(&(jump, flag)) = flags.jumps.iter().find(|(other, _)| Some(*other) == jump) {
            doubt.marks.push(self.passed_over(jump, statement.span));
            doubt.raises.push(flag);
        }
        doubt
    }

    /// Goes on if the condition is TRUE.
    fn branch(&mut self, branch: &Branch, [otherwise, undecided]: [Label; 2], doubt: u32) {
        let level = self.level();
        self.place = self.assembly.place(branch.span);
        let condition = self.value(&branch.condition, None);
        self.push(Op::Branch { condition, otherwise, undecided, doubt });
        self.release(level);
    }

    fn conditional(
        &mut self,
        statement: &Statement,
        branches: &'u [Branch],
        otherwise: &'u [Statement],
        flags: &Flags,
    ) {
        let (end, by_else, jump_in_else) = (self.label(), self.assigned_by(otherwise), escape(otherwise));
        let has_flag = branches.len() > 1 && !otherwise.is_empty();
        for (index, branch) in branches.iter().enumerate() {
            let (is_last, next) = (index + 1 == branches.len(), self.label());
            let marks = vec![self.assigned_by(&branch.body), by_else.clone()];
            let mut doubt = self.undecided(statement, marks, escape(&branch.body).max(jump_in_else), flags);
            doubt.raises.extend(has_flag.then_some(flags.own));
            let doubt = self.doubt(doubt);
            self.branch(branch, [next, if is_last { end } else { next }], doubt);
            self.statements(&branch.body);
            if !is_last || !otherwise.is_empty() {
                self.push(Op::Jump { target: end });
            }
            self.reach(next);
        }
        if has_flag {
            self.push(Op::JumpIfRaised { flag: flags.own, target: end });
        }
        self.statements(otherwise);
        self.reach(end);
    }

    /// The doubt of a statement that marks all that is inside it.
    fn wholly_undecided(&mut self, statement: &Statement, flags: &Flags) -> (u32, Range<u32>) {
        let all = self.assigned_by(std::slice::from_ref(statement));
        let doubt = self.undecided(statement, vec![all.clone()], flags.jumps.first().map(|(jump, _)| *jump), flags);
        (self.doubt(doubt), all)
    }

    fn case(
        &mut self,
        statement: &Statement,
        selector: &Expression,
        arms: &'u [Arm],
        otherwise: &'u [Statement],
        flags: &Flags,
    ) {
        let (end, fallback, (doubt, _)) = (self.label(), self.label(), self.wholly_undecided(statement, flags));
        let starts = Vec::from_iter(arms.iter().map(|_| self.label()));
        let labelled = arms
            .iter()
            .zip(&starts)
            .flat_map(|(arm, start)| arm.labels.iter().map(|(first, last)| (*first, *last, *start)));
        let mut table = Vec::from_iter(labelled);
        table.sort_unstable();
        let is_unsigned = matches!(selector.ty.scalar(), Some(Scalar::Ulint | Scalar::Lword));
        let selector = self.value(selector, None);
        self.push(Op::Select(
            Select { selector, is_unsigned, arms: table, otherwise: fallback, undecided: end, doubt }.into(),
        ));
        for (arm, start) in arms.iter().zip(starts) {
            self.reach(start);
            self.statements(&arm.body);
            self.push(Op::Jump { target: end });
        }
        self.reach(fallback);
        self.statements(otherwise);
        self.reach(end);
    }

    fn loop_body(&mut self, statement: &Statement, body: &'u [Statement], repeats: (Label, u32, Range<u32>)) {
        let end = self.label();
        self.regions.push(Region { body, depth: self.open.len(), end, repeats: Some(repeats), rest: None });
        self.statements(body);
        self.regions.pop();
        self.reach(end);
        self.place = self.assembly.place(statement.span);
    }

    fn counted_loop(&mut self, statement: &Statement, each: &'u ForLoop, flags: &Flags) {
        let (top, exit, (doubt, all)) = (self.label(), self.label(), self.wholly_undecided(statement, flags));
        let [to, by] = [&each.to, &each.by].map(|bound| (self.kept(bound), bound.ty.scalar().unwrap_or(Scalar::Lint)));
        self.assign(&Assignment { target: each.counter.clone(), value: each.from.clone() });
        let values = [(self.start(&each.counter), each.counter.ty.scalar().unwrap_or(Scalar::Lint)), to, by];
        self.push(Op::Count(Count { values, advances: false, exit, doubt }.into()));
        self.reach(top);
        self.loop_body(statement, &each.body, (exit, flags.own, all));
        self.push(Op::Count(Count { values, advances: true, exit, doubt }.into()));
        self.push(Op::Repeat { target: top, turn: flags.own });
        self.reach(exit);
    }

    /// WHILE or REPEAT. It `has_state` if it assigns what its condition reads.
    fn open_loop(&mut self, statement: &Statement, branch: &'u Branch, has_state: bool, flags: &Flags) {
        let (top, again, exit, (doubt, all)) =
            (self.label(), self.label(), self.label(), self.wholly_undecided(statement, flags));
        let is_while = matches!(statement.kind, StatementKind::While(_));
        self.reach(top);
        if is_while {
            self.branch(branch, [exit, exit], doubt);
        }
        self.loop_body(statement, &branch.body, (exit, flags.own, all));
        if has_state {
            self.push(Op::GuardLoop { undecided: exit, doubt });
        }
        if !is_while {
            self.branch(branch, [again, exit], doubt);
            self.push(Op::Jump { target: exit });
            self.place = self.assembly.place(statement.span);
        }
        self.reach(again);
        self.push(Op::Repeat { target: top, turn: flags.own });
        self.reach(exit);
    }

    fn chart(&mut self, statement: &Statement, chart: &'u Chart) {
        let first = self.routine.code.len();
        self.statements(&chart.before);
        self.for_trouble.push(first..self.routine.code.len());
        self.open(targets::own_state(statement, &Vec::from_iter(&chart.own_state), self.assembly.summaries), false, 0);
        self.body(&chart.body);
        let (first, parts) =
            (self.routine.code.len(), Vec::from_iter(chart.parts.iter().map(|part| self.assigned_by(part))));
        self.statements(&chart.after);
        for ChartDoubt { condition, parts: marked } in &chart.doubts {
            let (level, next) = (self.level(), self.label());
            let doubt = self
                .doubt(Doubt { marks: marked.iter().map(|part| parts[*part].clone()).collect(), ..Doubt::default() });
            let condition = self.value(condition, None);
            self.push(Op::Branch { condition, otherwise: next, undecided: next, doubt });
            self.reach(next);
            self.release(level);
        }
        self.for_trouble.push(first..self.routine.code.len());
        self.close();
    }
}
