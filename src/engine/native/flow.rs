//! What a routine's steps read and write, and so what native code need not keep in memory.

use std::collections::HashMap;
use std::ops::Range;

use super::calls::InPlace;
use crate::engine::Program;
use crate::engine::calm::{NEAR_REGISTERS, Near, Step};
use crate::engine::primitive::Primitive;
use crate::engine::routine::{FIRST_REFERENCE, FRAME, Op, Routine, SCRATCH, Shortcut, Way};

/// A wider copy is left to the interpreter.
const MOST_WORDS: u32 = 8;
/// How many of the variables that loops use are also kept in the processor's registers.
const MOST_KEPT: usize = 8;
const MOST_IN_AN_ARM: usize = 3;
/// Of registers, and again of intermediates. Any others are stored at once.
const MOST_LOCALS: usize = 64;

/// A bit for each register that points at an element, and for each intermediate.
pub type Locals = u128;

#[derive(Default)]
struct Access {
    /// Each with its width.
    reads: Vec<(Near, u32)>,
    writes: Option<(Near, u32)>,
    sets_register: Option<u8>,
}

pub struct Flow<'a> {
    pub steps: &'a [Step],
    program: &'a Program,
    routine: &'a Routine,
    /// For each step and for the end, how many steps lead there by a jump.
    jumps_to: Vec<usize>,
    /// `None` for a step that is left to the interpreter.
    accesses: Vec<Option<Access>>,
    /// For each step and for the end, the locals that may be read from there on before they are set again.
    pub live: Vec<Locals>,
}

pub fn target(step: &Step) -> Option<usize> {
    match *step {
        Step::Jump { target } | Step::Arm { target, .. } | Step::Repeat { target, .. } => Some(target as usize),
        Step::Branch { otherwise, .. } | Step::Select { otherwise, .. } => Some(otherwise as usize),
        Step::Count { exit, .. } => Some(exit as usize),
        _ => None,
    }
}

pub fn in_place(routine: &Routine, step: usize) -> Option<InPlace> {
    match routine.code[routine.calm.origins[step] as usize] {
        Op::Run { shortcut: Some(Shortcut::InPlace(block)), .. } => Some(block),
        _ => None,
    }
}

/// Whether native code does this step by itself.
pub fn is_native(routine: &Routine, at: usize, step: &Step) -> bool {
    access(routine, at, step).is_some()
}

fn access(routine: &Routine, at: usize, step: &Step) -> Option<Access> {
    let words = |reads: &[Near], writes: Option<Near>| Access {
        reads: reads.iter().map(|near| (*near, 1)).collect(),
        writes: writes.map(|near| (near, 1)),
        sets_register: None,
    };
    let many = |from, to, width| Access { reads: vec![(from, width)], writes: Some((to, width)), sets_register: None };
    let is_free = |register: u8| u32::from(register) >= FIRST_REFERENCE;
    Some(match *step {
        Step::Copy { from, to } => words(&[from], Some(to)),
        Step::CopyMany { from, to, width } if width <= MOST_WORDS => many(from, to, width),
        Step::Compute { primitive, inputs, to } => words(&inputs[..primitive.inputs()], Some(to)),
        Step::Decide { a, b, to, .. } => words(&[a, b], Some(to)),
        Step::Run { row: [pins, ..], .. } => many(pins, pins, in_place(routine, at)?.words),
        Step::Locate { index, register, array, dimension } if is_free(register) => Access {
            reads: vec![(index, 1), (array, dimension.len.checked_mul(dimension.stride)?)],
            writes: None,
            sets_register: Some(register),
        },
        Step::Branch { condition: near, .. } | Step::Select { selector: near, .. } => words(&[near], None),
        Step::Count { counter, end, by, .. } => words(&[counter, end, by], Some(counter)),
        Step::Clear { turn } | Step::Repeat { turn, .. } if is_free(turn) => {
            Access { sets_register: Some(turn), ..Access::default() }
        }
        Step::Jump { .. } | Step::Arm { .. } => Access::default(),
        _ => return None,
    })
}

pub fn of_register(register: usize) -> Locals {
    if register < MOST_LOCALS { 1 << register } else { 0 }
}

impl<'a> Flow<'a> {
    pub fn new(program: &'a Program, routine: &'a Routine) -> Self {
        let steps = program.steps_of(routine);
        let mut jumps_to = vec![0; steps.len() + 1];
        steps.iter().filter_map(target).for_each(|target| jumps_to[target] += 1);
        let accesses = steps.iter().enumerate().map(|(at, step)| access(routine, at, step)).collect();
        let mut flow = Self { steps, program, routine, jumps_to, accesses, live: vec![0; steps.len() + 1] };
        let mut has_grown = true;
        while std::mem::take(&mut has_grown) {
            for at in (0..steps.len()).rev() {
                let live = flow.live_before(at);
                has_grown |= std::mem::replace(&mut flow.live[at], live) != live;
            }
        }
        flow
    }

    fn live_before(&self, at: usize) -> Locals {
        let step = &self.steps[at];
        let goes_on = !matches!(step, Step::Jump { .. } | Step::Repeat { .. });
        let after = target(step).map_or(0, |target| self.live[target]) | if goes_on { self.live[at + 1] } else { 0 };
        let read = |all: Locals, near: Near| all | self.of_word(near) | of_register(near.register());
        match (&self.accesses[at], step) {
            (Some(Access { reads, writes, sets_register }), _) => {
                let (word, through) = writes.map_or((0, 0), |(to, _)| (self.of_word(to), of_register(to.register())));
                let set = word | sets_register.map_or(0, |register| of_register(register.into()));
                reads.iter().map(|(near, _)| *near).fold(after & !set | through, read)
            }
            (None, Step::Run { row, .. }) => row.iter().copied().fold(after, read),
            (None, _) => Locals::MAX,
        }
    }

    /// Nothing, unless it is an intermediate.
    pub fn of_word(&self, near: Near) -> Locals {
        match self.routine.intermediates.binary_search(&near.offset()) {
            Ok(index @ ..MOST_LOCALS) if near.register() == SCRATCH as usize => 1 << (MOST_LOCALS + index),
            _ => 0,
        }
    }

    pub fn is_native(&self, at: usize) -> bool {
        self.accesses.get(at).is_some_and(Option::is_some)
    }

    /// Where the interpreter usually hands back. Anywhere else it goes on by itself until it comes to one.
    pub fn entries(&self) -> Vec<usize> {
        let after = |(at, step): (usize, &Step)| match step {
            Step::Repeat { target, .. } => Some(*target as usize),
            _ => (!self.is_native(at)).then_some(at + 1),
        };
        let mut all = Vec::from_iter([0].into_iter().chain(self.steps.iter().enumerate().filter_map(after)));
        all.sort_unstable();
        all.dedup();
        all
    }

    /// The steps at which all instances wait for each other. The processor then works on the slow blocks of several at once.
    pub fn phases(&self) -> Vec<usize> {
        let places = self.accesses.iter().flatten().flat_map(|access| access.reads.iter().chain(&access.writes));
        let shares_scratch =
            places.into_iter().any(|(near, _)| near.register() == SCRATCH as usize && self.of_word(*near) == 0);
        let is_straight = (0..self.steps.len()).all(|at| self.is_native(at) && target(&self.steps[at]).is_none());
        if self.routine.way != Way::SideBySide || shares_scratch || !is_straight {
            return Vec::new();
        }
        let is_slow = |at: usize| in_place(self.routine, at).is_some_and(|block| block.is_slow);
        (1..self.steps.len())
            .filter(|at| self.live[*at] >> MOST_LOCALS == 0 && (is_slow(at - 1) || is_slow(*at)))
            .collect()
    }

    /// If the branch at `at` only chooses between a few steps that cannot fail: those for TRUE, and those for FALSE. It is
    /// quicker to do both than to guess wrong.
    pub fn choice(&self, at: usize) -> Option<[Range<usize>; 2]> {
        let Step::Branch { otherwise, .. } = *self.steps.get(at)? else { return None };
        let otherwise = otherwise as usize;
        let arms = match *self.steps.get(at + 1..otherwise)?.last()? {
            Step::Jump { target } if target as usize > otherwise => [at + 1..otherwise - 1, otherwise..target as usize],
            _ => [at + 1..otherwise, otherwise..otherwise],
        };
        let is_simple = |arm: &Range<usize>| arm.len() <= MOST_IN_AN_ARM && arm.clone().all(|at| self.cannot_fail(at));
        let is_entered = |inner: usize| self.jumps_to[inner] > usize::from(inner == otherwise);
        (arms.iter().all(is_simple) && !(at + 1..arms[1].end).any(is_entered)).then_some(arms)
    }

    /// Whether the result of the step `at` goes only to the next, whose own is then not finite unless this is.
    pub fn passes_on_infinity(&self, at: usize) -> bool {
        use Primitive::*;
        let parts = |at: usize| match *self.steps.get(at)? {
            Step::Compute {
                primitive: AddReal | SubtractReal | MultiplyReal | AddLreal | SubtractLreal | MultiplyLreal,
                inputs: [a, b, _],
                to,
            } => Some(([a, b], to)),
            _ => None,
        };
        parts(at).zip(parts(at + 1)).is_some_and(|((own_inputs, result), (inputs, _))| {
            let local = self.of_word(result);
            let is_last_use = local != 0 && local & self.live[at + 2] == 0 && !own_inputs.contains(&result);
            is_last_use && inputs.contains(&result) && self.jumps_to[at + 1] == 0
        })
    }

    /// Nor does it reach a word by two ways.
    fn cannot_fail(&self, at: usize) -> bool {
        use Primitive::*;
        let constant = |near: Near| self.program.constant(near);
        let is_total = match self.steps[at] {
            Step::Compute { primitive: ShiftLeft(_) | ShiftRight(_), inputs, .. } => {
                constant(inputs[1]).is_some_and(|count| count < 64)
            }
            Step::Compute { primitive, .. } => {
                matches!(primitive, Add(_) | Subtract(_) | Negate(_) | Narrow(_) | And | Or | Xor | Not(_) | TestBit)
            }
            step => matches!(step, Step::Copy { .. }),
        };
        let mut places = self.accesses[at].iter().flat_map(|access| access.reads.iter().chain(&access.writes));
        is_total
            && places.all(|(near, _)| matches!(near.register() as u32, FRAME | SCRATCH) || constant(*near).is_some())
    }

    /// For each register that no step sets, how many words from its base on are used.
    pub fn reaches(&self) -> [u32; NEAR_REGISTERS] {
        let mut reaches = [0; NEAR_REGISTERS];
        for (near, width) in self.accesses.iter().flatten().flat_map(|each| each.reads.iter().chain(&each.writes)) {
            reaches[near.register()] = reaches[near.register()].max(near.offset().saturating_add(*width));
        }
        let set = self.accesses.iter().flatten().filter_map(|access| access.sets_register);
        set.for_each(|register| reaches[usize::from(register)] = 0);
        reaches
    }

    /// The variables that are read most in loops.
    pub fn kept(&self) -> Vec<Near> {
        let mut reads: HashMap<Near, usize> = HashMap::new();
        for (end, step) in self.steps.iter().enumerate() {
            let Step::Repeat { target, .. } = *step else { continue };
            let body = self.accesses.get(target as usize..end).unwrap_or_default().iter().flatten();
            for (near, _) in body.flat_map(|access| &access.reads).filter(|(_, width)| *width == 1) {
                *reads.entry(*near).or_default() += 1;
            }
        }
        let is_variable = |near: &Near| matches!(near.register() as u32, FRAME | SCRATCH) && self.of_word(*near) == 0;
        let mut all = Vec::from_iter(reads.keys().copied().filter(is_variable));
        all.sort_unstable_by_key(|near| (std::cmp::Reverse(reads[near]), near.register(), near.offset()));
        all.truncate(MOST_KEPT);
        all
    }
}
