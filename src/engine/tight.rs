//! Interprets the loops of calm code. Where each operand is, is worked out once and not at every step, which repays
//! itself only in a loop that goes on for a while. At a kernel, and at whatever could fail, it stops with that step not begun.

use std::cell::Cell;
use std::ops::Range;

use super::calm::{Near, Register, Registers};
use super::dimension::Dimension;
use super::primitive::{Applier, Primitive, Whole};
use super::watchdog::SHORT_TURNS_A_LOOK;
use crate::value::Quality;

pub const MOST_PLACES: usize = 1 << u8::BITS;

#[derive(Clone, Debug, Default)]
pub struct TightCode {
    /// One for each step of the calm code, unless that has no loop.
    pub steps: Vec<Tight>,
    /// What they number, in the order of the registers.
    pub places: Vec<Near>,
}

/// Keeps an integer within its type.
#[derive(Clone, Copy, Debug)]
pub struct Wrap {
    mask: u64,
    sign: u64,
}

#[derive(Clone, Debug)]
#[repr(u8)]
pub enum Tight {
    Copy {
        from: u8,
        to: u8,
    },
    Add {
        a: u8,
        b: u8,
        to: u8,
        wrap: Wrap,
    },
    Subtract {
        a: u8,
        b: u8,
        to: u8,
        wrap: Wrap,
    },
    Compute {
        primitive: Primitive,
        inputs: [u8; 3],
        to: u8,
    },
    /// These two stand for the step that finds an element and for the next, which alone uses it. `member` is in the element.
    Load {
        index: u8,
        to: u8,
        member: u32,
        array: Near,
        dimension: Dimension,
    },
    Store {
        index: u8,
        from: u8,
        member: u32,
        array: Near,
        dimension: Dimension,
    },
    /// `register` leads to `place` alone, which is `offset` from it.
    Locate {
        register: u8,
        index: u8,
        place: u8,
        offset: u32,
        array: Near,
        dimension: Dimension,
    },
    LocateMany {
        register: u8,
        index: u8,
        places: Range<u8>,
        array: Near,
        dimension: Dimension,
    },
    Clear {
        turn: u8,
    },
    Jump {
        target: u32,
    },
    Branch {
        condition: u8,
        otherwise: u32,
    },
    IfLess {
        a: u8,
        b: u8,
        then: u32,
        otherwise: u32,
    },
    IfEqual {
        a: u8,
        b: u8,
        then: u32,
        otherwise: u32,
    },
    Count {
        advances: bool,
        counter: u8,
        end: u8,
        by: u8,
        exit: u32,
        wrap: Wrap,
    },
    Repeat {
        turn: u8,
        target: u32,
    },
    Stop,
}

type Places<'a> = [&'a Cell<u64>; MOST_PLACES];

impl Wrap {
    pub fn of(whole: Whole) -> Self {
        Self { mask: u64::MAX >> (64 - whole.bits()), sign: u64::from(whole.is_signed()) << (whole.bits() - 1) }
    }

    #[inline(always)]
    fn apply(&self, word: u64) -> u64 {
        (word.wrapping_add(self.sign) & self.mask).wrapping_sub(self.sign)
    }
}

impl Applier for (&Places<'_>, &[u8; 3]) {
    type Output = Option<u64>;

    #[inline(always)]
    fn apply<const N: usize>(self, function: impl Fn([u64; N]) -> Option<u64>) -> Option<u64> {
        let mut words = [0; N];
        (0..N).for_each(|index| words[index] = self.0[usize::from(self.1[index])].get());
        function(words)
    }
}

/// Returns the step that it has stopped before.
#[inline(never)]
pub fn run(code: &TightCode, mut at: usize, words: &mut [u64], registers: &mut Registers, turns: &mut u32) -> usize {
    // A register may be left from other work, and point anywhere. It is set before it is used.
    let (words, nowhere) = (Cell::from_mut(words).as_slice_of_cells(), Cell::new(0));
    let find = |base: u32, offset: u32| words.get(base as usize + offset as usize).unwrap_or(&nowhere);
    let (mut places, steps): (Places, _) = ([&nowhere; MOST_PLACES], &code.steps[..]);
    for (place, near) in places.iter_mut().zip(&code.places) {
        *place = find(registers[near.register()].base, near.offset());
    }
    while let Some(step) = steps.get(at) {
        let get = |place: u8| places[usize::from(place)].get();
        let set = |place: u8, word: u64| places[usize::from(place)].set(word);
        match *step {
            Tight::Copy { from, to } => set(to, get(from)),
            Tight::Add { a, b, to, ref wrap } => set(to, wrap.apply(get(a).wrapping_add(get(b)))),
            Tight::Subtract { a, b, to, ref wrap } => set(to, wrap.apply(get(a).wrapping_sub(get(b)))),
            Tight::Compute { ref primitive, ref inputs, to } => {
                let Some(result) = primitive.give_to((&places, inputs)) else { break };
                set(to, result);
            }
            Tight::Load { index, to, member, array, ref dimension } => {
                let Some(offset) = dimension.offset(get(index) as i64) else { break };
                set(to, find(registers[array.register()].base + array.offset() + offset, member).get());
                at += 1;
            }
            Tight::Store { index, from, member, array, ref dimension } => {
                let Some(offset) = dimension.offset(get(index) as i64) else { break };
                find(registers[array.register()].base + array.offset() + offset, member).set(get(from));
                at += 1;
            }
            Tight::Locate { register, index, place, offset, array, ref dimension } => {
                let Some(base) = locate(registers, register, array, dimension.offset(get(index) as i64)) else { break };
                places[usize::from(place)] = find(base, offset);
            }
            Tight::LocateMany { register, index, places: ref own, array, ref dimension } => {
                let Some(base) = locate(registers, register, array, dimension.offset(get(index) as i64)) else { break };
                aim(&mut places, code, own, |offset| find(base, offset));
            }
            Tight::Clear { turn } => registers[usize::from(turn)].base = 0,
            Tight::Jump { target } => at = before(target),
            Tight::Branch { condition, otherwise } if get(condition) == 0 => at = before(otherwise),
            Tight::Branch { .. } => {}
            Tight::IfLess { a, b, then, .. } if (get(a) as i64) < get(b) as i64 => at = before(then),
            Tight::IfEqual { a, b, then, .. } if get(a) == get(b) => at = before(then),
            Tight::IfLess { otherwise, .. } | Tight::IfEqual { otherwise, .. } => {
                at = (otherwise as usize).wrapping_sub(1)
            }
            Tight::Count { advances, counter, end, by, exit, ref wrap } => {
                let by = get(by) as i64;
                let value = (get(counter) as i64).checked_add(if advances { by } else { 0 });
                let Some(value) = value.filter(|value| wrap.apply(*value as u64) == *value as u64) else { break };
                set(counter, value as u64);
                if if by < 0 { value < get(end) as i64 } else { value > get(end) as i64 } {
                    at = before(exit);
                }
            }
            Tight::Repeat { .. } if turns.wrapping_add(1).is_multiple_of(SHORT_TURNS_A_LOOK) => break,
            Tight::Repeat { turn, target } => {
                let own = &mut registers[usize::from(turn)].base;
                (*turns, *own, at) = (turns.wrapping_add(1), own.wrapping_add(1), before(target));
            }
            Tight::Stop => break,
        }
        at = at.wrapping_add(1);
    }
    at
}

/// The step before `target`. It keeps the jump a real branch, which the processor can guess and run ahead of.
#[inline(always)]
fn before(target: u32) -> usize {
    std::hint::black_box(());
    (target as usize).wrapping_sub(1)
}

#[inline(always)]
fn locate(registers: &mut Registers, register: u8, array: Near, offset: Option<u32>) -> Option<u32> {
    let Register { base, is_read_only, .. } = registers[array.register()];
    let base = base + array.offset() + offset?;
    registers[usize::from(register)] = Register { base, is_read_only, quality: Quality::GOOD };
    Some(base)
}

#[inline(never)]
fn aim<'a>(places: &mut Places<'a>, code: &TightCode, own: &Range<u8>, find: impl Fn(u32) -> &'a Cell<u64>) {
    own.clone().map(usize::from).for_each(|place| places[place] = find(code.places[place].offset()));
}
