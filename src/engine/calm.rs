//! The code that a routine runs while all that it can reach is good, and which so need not look at any quality.

use std::ops::Range;

use super::dimension::Dimension;
use super::primitive::{Orders, Primitive, Whole};
use super::watchdog::TURNS_A_LOOK;
use crate::value::{Quality, Slot};

/// How many of a routine's registers a step can name.
pub const NEAR_REGISTERS: usize = 256;

#[derive(Clone, Debug, Default)]
pub struct CalmCode {
    pub steps: Vec<Step>,
    /// For each step, the op that it stands for.
    pub origins: Vec<u32>,
    /// For each op and for the end, the first step from there on.
    pub entries: Vec<u32>,
    /// First value, last value and target.
    pub arms: Vec<(i64, i64, u32)>,
}

#[derive(Clone, Copy, Default)]
pub struct Register {
    pub base: u32,
    pub is_read_only: bool,
    /// Of the indexes that led to it.
    pub quality: Quality,
}

/// An operand whose register needs no check of its bounds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Near {
    pub register: u8,
    pub offset: u32,
}

#[derive(Clone, Copy, Debug)]
#[repr(u8)]
pub enum Step {
    Copy {
        from: Near,
        to: Near,
    },
    CopyMany {
        from: Near,
        to: Near,
        width: u32,
    },
    Compute {
        primitive: Primitive,
        a: Near,
        b: Near,
        to: Near,
    },
    Locate {
        array: Near,
        index: Near,
        dimension: Dimension,
        register: u8,
    },
    /// Sets the registers from `first` to `last` to 0.
    Clear {
        first: u8,
        last: u8,
    },
    Jump {
        target: u32,
    },
    Branch {
        condition: Near,
        otherwise: u32,
    },
    /// A comparison of signed values and the branch on its result, which is the next step.
    Decide {
        orders: Orders,
        a: Near,
        b: Near,
        to: Near,
        otherwise: u32,
    },
    /// For a selector that fits in a LINT. The arms are those of [`CalmCode::arms`] from `first` to `end`.
    Select {
        selector: Near,
        first: u32,
        end: u32,
        otherwise: u32,
    },
    /// For values that all fit in a LINT.
    Count {
        counter: Near,
        end: Near,
        by: Near,
        whole: Whole,
        advances: bool,
        exit: u32,
    },
    Repeat {
        target: u32,
        turn: u8,
    },
    /// The op itself must run.
    Op,
}

pub type Registers = [Register; NEAR_REGISTERS];

struct Calm<'a> {
    code: &'a CalmCode,
    words: &'a mut [u64],
    registers: &'a mut Registers,
    turns: &'a mut u32,
}

impl CalmCode {
    /// Runs from `next`, and returns the first step that it cannot do, or the end.
    #[inline(never)]
    pub fn run(&self, words: &mut [u64], registers: &mut Registers, turns: &mut u32, mut next: usize) -> usize {
        let mut calm = Calm { code: self, words, registers, turns };
        while let Some(after) = self.steps.get(next).and_then(|step| calm.step(step, next + 1)) {
            next = after;
        }
        next
    }

    /// The target of the one among `arms` that has `word`.
    #[inline(always)]
    pub fn arm(&self, arms: Range<u32>, word: u64) -> Option<u32> {
        let (value, arms) = (word as i64, &self.arms[arms.start as usize..arms.end as usize]);
        let &(first, _, target) = arms.get(arms.partition_point(|(_, last, _)| *last < value))?;
        (first <= value).then_some(target)
    }

    /// Runs one step, if it can, and returns the one that follows.
    pub fn step(&self, words: &mut [u64], registers: &mut Registers, turns: &mut u32, at: usize) -> Option<usize> {
        Calm { code: self, words, registers, turns }.step(self.steps.get(at)?, at + 1)
    }
}

impl Calm<'_> {
    #[inline(always)]
    fn slot(&self, near: Near) -> usize {
        (self.registers[usize::from(near.register)].base + near.offset) as usize
    }

    #[inline(always)]
    fn get(&self, near: Near) -> u64 {
        self.words[self.slot(near)]
    }

    /// Returns the step that follows, or `None`, having changed nothing, if its op must run.
    #[inline(always)]
    fn step(&mut self, step: &Step, next: usize) -> Option<usize> {
        match *step {
            Step::Copy { from, to } => self.words[self.slot(to)] = self.get(from),
            Step::CopyMany { from, to, width } => {
                let (from, to) = (self.slot(from), self.slot(to));
                self.words.copy_within(from..from + width as usize, to);
            }
            Step::Compute { ref primitive, a, b, to } => {
                self.words[self.slot(to)] = primitive.give_to((self.get(a), self.get(b)))?;
            }
            Step::Locate { array, index, dimension, register } => {
                let base = self.slot(array) as Slot + dimension.offset(self.get(index) as i64)?;
                let is_read_only = self.registers[usize::from(array.register)].is_read_only;
                self.registers[usize::from(register)] = Register { base, is_read_only, quality: Quality::GOOD };
            }
            Step::Clear { first, last } => {
                self.registers[usize::from(first)..=usize::from(last)].iter_mut().for_each(|each| each.base = 0);
            }
            Step::Jump { target } => return Some(target as usize),
            Step::Branch { condition, otherwise } => {
                return Some(if self.get(condition) == 0 { otherwise as usize } else { next });
            }
            Step::Decide { orders, a, b, to, otherwise } => {
                let result = orders.test::<i64>(self.get(a), self.get(b))?;
                self.words[self.slot(to)] = result;
                return Some(if result == 0 { otherwise as usize } else { next + 1 });
            }
            Step::Select { selector, first, end, otherwise } => {
                return Some(self.code.arm(first..end, self.get(selector)).unwrap_or(otherwise) as usize);
            }
            Step::Count { counter, end, by, whole, advances, exit } => {
                let (end, by) = (self.get(end) as i64, self.get(by) as i64);
                let value = (self.get(counter) as i64).checked_add(if advances { by } else { 0 })?;
                if whole.wrap(value as u64) != value as u64 {
                    return None;
                }
                self.words[self.slot(counter)] = value as u64;
                let goes_on = if by < 0 { value >= end } else { value <= end };
                return Some(if goes_on { next } else { exit as usize });
            }
            Step::Repeat { target, turn } => {
                *self.turns = Some(self.turns.wrapping_add(1)).filter(|turns| !turns.is_multiple_of(TURNS_A_LOOK))?;
                let turn = &mut self.registers[usize::from(turn)];
                turn.base = turn.base.wrapping_add(1);
                return Some(target as usize);
            }
            Step::Op => return None,
        }
        Some(next)
    }
}
