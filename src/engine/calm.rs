//! The code that a routine runs while all that it can reach is good, and which so need not look at any quality.

use std::ops::Range;
use std::slice::Iter;

use super::dimension::Dimension;
use super::primitive::{Applier, Orders, Primitive, Whole};
use super::routine::Operand;
use super::tight::TightCode;
use super::watchdog::TURNS_A_LOOK;
use super::{Cpu, Kernel};
use crate::value::{Quality, Slot};

/// How many of a routine's registers a step can name.
pub const NEAR_REGISTERS: usize = 256;
/// Up to this many are tried in turn, which the processor can foresee.
const FEW_ARMS: usize = 8;

#[derive(Clone, Debug, Default)]
pub struct CalmCode {
    /// Of [`super::Program::steps`].
    pub steps: Range<u32>,
    /// For each step, the op that it stands for.
    pub origins: Vec<u32>,
    /// For each op and for the end, the first step from there on.
    pub entries: Vec<u32>,
    pub tight: TightCode,
}

#[derive(Clone, Copy, Default)]
pub struct Register {
    pub base: u32,
    pub is_read_only: bool,
    /// Of the indexes that led to it.
    pub quality: Quality,
}

/// An operand in four bytes, whose register needs no check of its bounds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Near(u32);

/// Small, since a plant's steps are read in every scan, and should stay in the cache.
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
    /// It ignores the inputs that its primitive has no use for.
    Compute {
        primitive: Primitive,
        inputs: [Near; 3],
        to: Near,
    },
    Run {
        len: u8,
        row: [Near; 3],
        kernel: Kernel,
    },
    Locate {
        register: u8,
        array: Near,
        index: Near,
        dimension: Dimension,
    },
    /// Sets the count of a loop's turns to 0.
    Clear {
        turn: u8,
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
    /// For a selector that fits in a LINT. Its arms follow it, in order.
    Select {
        selector: Near,
        arms: u32,
        otherwise: u32,
    },
    /// It is never run.
    Arm {
        target: u32,
        first: i64,
        last: i64,
    },
    /// For values that all fit in a LINT.
    Count {
        whole: Whole,
        advances: bool,
        counter: Near,
        end: Near,
        by: Near,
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

/// Why calm code has returned, and at which step.
pub enum Pause {
    Ended,
    /// It has changed nothing, and its op must run.
    Before(usize),
    /// Its kernel has met trouble.
    After(usize),
}

enum Flow {
    Next,
    SkipOne,
    Jump(u32),
}

struct Calm<'a> {
    words: &'a mut [u64],
    registers: &'a mut Registers,
    turns: &'a mut u32,
}

impl Near {
    pub fn of(operand: Operand) -> Option<Self> {
        Some(Self(operand.offset.checked_mul(1 << u8::BITS)? | u32::from(u8::try_from(operand.register).ok()?)))
    }

    #[inline(always)]
    pub fn register(self) -> usize {
        usize::from(self.0 as u8)
    }

    #[inline(always)]
    pub fn offset(self) -> u32 {
        self.0 >> u8::BITS
    }
}

#[inline(always)]
pub fn run(all: &[Step], first: usize, cpu: &mut Cpu, registers: &mut Registers, turns: &mut u32) -> Pause {
    let (troubles, mut rest) = (cpu.memory.troubles(), all[first..].iter());
    loop {
        let mut calm = Calm { words: cpu.memory.words_mut(), registers, turns };
        let step = loop {
            let Some(step) = rest.next() else { return Pause::Ended };
            match calm.step(step, &rest) {
                Some(Flow::Next) => {}
                Some(Flow::SkipOne) => _ = rest.next(),
                Some(Flow::Jump(target)) => rest = all[target as usize..].iter(),
                None => break step,
            }
        };
        let at = || all.len() - rest.len() - 1;
        let Step::Run { len, row, kernel } = step else { return Pause::Before(at()) };
        let row = [calm.slot(row[0]) as Slot, calm.slot(row[1]) as Slot, calm.slot(row[2]) as Slot];
        kernel(cpu, &row[..usize::from(*len)]);
        if cpu.memory.troubles() != troubles {
            return Pause::After(at());
        }
    }
}

/// Runs one step, unless it needs a kernel or its op, and returns the one that follows.
pub fn step(all: &[Step], at: usize, words: &mut [u64], registers: &mut Registers, turns: &mut u32) -> Option<usize> {
    let mut rest = all[at..].iter();
    Some(match (Calm { words, registers, turns }).step(rest.next()?, &rest)? {
        Flow::Next => at + 1,
        Flow::SkipOne => at + 2,
        Flow::Jump(target) => target as usize,
    })
}

/// The target of the one among `arms` that has `word`.
#[inline(always)]
pub fn arm(arms: &[Step], word: u64) -> Option<u32> {
    let is_below = |arm: &Step| matches!(*arm, Step::Arm { last, .. } if last < word as i64);
    let found = match arms.len() {
        ..=FEW_ARMS => arms.iter().find(|arm| !is_below(arm)),
        _ => arms.get(arms.partition_point(is_below)),
    };
    match *found? {
        Step::Arm { target, first, .. } if first <= word as i64 => Some(target),
        _ => None,
    }
}

impl Applier for (&Calm<'_>, &[Near; 3]) {
    type Output = Option<u64>;

    #[inline(always)]
    fn apply<const N: usize>(self, function: impl Fn([u64; N]) -> Option<u64>) -> Option<u64> {
        // `array::from_fn` is not inlined into so long a function.
        let mut words = [0; N];
        for (word, input) in words.iter_mut().zip(self.1) {
            *word = self.0.get(*input);
        }
        function(words)
    }
}

impl Calm<'_> {
    #[inline(always)]
    fn slot(&self, near: Near) -> usize {
        (self.registers[near.register()].base + near.offset()) as usize
    }

    #[inline(always)]
    fn get(&self, near: Near) -> u64 {
        self.words[self.slot(near)]
    }

    /// Returns `None`, having changed nothing, if a kernel or its op must run.
    #[inline(always)]
    fn step(&mut self, step: &Step, rest: &Iter<Step>) -> Option<Flow> {
        match *step {
            Step::Copy { from, to } => self.words[self.slot(to)] = self.get(from),
            Step::CopyMany { from, to, width } => {
                let (from, to) = (self.slot(from), self.slot(to));
                self.words.copy_within(from..from + width as usize, to);
            }
            Step::Compute { ref primitive, ref inputs, to } => {
                self.words[self.slot(to)] = primitive.give_to((&*self, inputs))?;
            }
            Step::Locate { array, index, dimension, register } => {
                let base = self.slot(array) as Slot + dimension.offset(self.get(index) as i64)?;
                let is_read_only = self.registers[array.register()].is_read_only;
                self.registers[usize::from(register)] = Register { base, is_read_only, quality: Quality::GOOD };
            }
            Step::Clear { turn } => self.registers[usize::from(turn)].base = 0,
            Step::Jump { target } => return Some(Flow::Jump(target)),
            Step::Branch { condition, otherwise } if self.get(condition) == 0 => return Some(Flow::Jump(otherwise)),
            Step::Branch { .. } => {}
            Step::Decide { orders, a, b, to, otherwise } => {
                let result = orders.test::<i64>(self.get(a), self.get(b))?;
                self.words[self.slot(to)] = result;
                return Some(if result == 0 { Flow::Jump(otherwise) } else { Flow::SkipOne });
            }
            Step::Select { selector, arms, otherwise } => {
                return Some(Flow::Jump(
                    arm(&rest.as_slice()[..arms as usize], self.get(selector)).unwrap_or(otherwise),
                ));
            }
            Step::Count { counter, end, by, whole, advances, exit } => {
                let (end, by) = (self.get(end) as i64, self.get(by) as i64);
                let value = (self.get(counter) as i64).checked_add(if advances { by } else { 0 })?;
                if whole.wrap(value as u64) != value as u64 {
                    return None;
                }
                self.words[self.slot(counter)] = value as u64;
                let goes_on = if by < 0 { value >= end } else { value <= end };
                return Some(if goes_on { Flow::Next } else { Flow::Jump(exit) });
            }
            Step::Repeat { target, turn } => {
                *self.turns = Some(self.turns.wrapping_add(1)).filter(|turns| !turns.is_multiple_of(TURNS_A_LOOK))?;
                let turn = &mut self.registers[usize::from(turn)];
                turn.base = turn.base.wrapping_add(1);
                return Some(Flow::Jump(target));
            }
            Step::Run { .. } | Step::Arm { .. } | Step::Op => return None,
        }
        Some(Flow::Next)
    }
}
