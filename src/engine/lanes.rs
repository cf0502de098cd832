//! Runs calm code for many instances side by side, so that each step is one batch. Where their ways part, each waits
//! at the step that it has jumped to.

use super::calm::{self, Near, Step};
use super::machine::Machine;
use super::primitive::Applier;
use super::routine::{ABSOLUTE, FRAME, LANES, Op, Operand, Routine, SCRATCH, Shortcut};
use super::{Fault, Kernel, moves};
use crate::value::{Quality, Slot};

/// A wider value is moved a lane at a time.
const MOST_WORDS_IN_COLUMNS: u32 = 8;

/// A bit for each lane.
type Mask = u64;

fn members(mut mask: Mask) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (mask != 0).then(|| mask.trailing_zeros() as usize)?;
        mask &= mask - 1;
        Some(lane)
    })
}

struct Lanes {
    /// For each of the three registers, its base in each lane.
    bases: [[Slot; LANES]; 3],
    count: usize,
}

impl Lanes {
    const NONE: Self = Self { bases: [[0; LANES]; 3], count: 0 };

    /// Takes those of `all` that are in `mask`.
    fn choose(&mut self, all: &Lanes, mask: Mask) {
        self.count = mask.count_ones() as usize;
        for (index, lane) in (0..LANES).zip(members(mask)) {
            for register in [FRAME as usize, SCRATCH as usize] {
                self.bases[register][index] = all.bases[register][lane];
            }
        }
    }

    #[inline(always)]
    fn word(&self, words: &[u64], near: Near, lane: usize) -> u64 {
        words[(self.bases[near.register()][lane] + near.offset()) as usize]
    }

    #[inline(always)]
    fn slots(&self, operand: Operand) -> impl Iterator<Item = Slot> {
        self.bases[operand.register as usize][..self.count].iter().map(move |base| base + operand.offset)
    }

    /// Visits the slots of `operands` in each lane, until `visit` gives `None`. Returns how many lanes are done.
    #[inline(always)]
    fn each<const N: usize>(&self, operands: [Operand; N], mut visit: impl FnMut([usize; N]) -> Option<()>) -> usize {
        let columns = operands.map(|operand| &self.bases[operand.register as usize]);
        let slots = |lane: usize| std::array::from_fn(|i| (columns[i][lane] + operands[i].offset) as usize);
        // A loop of a known length is unrolled. Neither uses `find`, which is not always inlined.
        if self.count == LANES {
            for first in (0..LANES).step_by(8) {
                for lane in first..first + 8 {
                    if visit(slots(lane)).is_none() {
                        return lane;
                    }
                }
            }
            return LANES;
        }
        for lane in 0..self.count.min(LANES) {
            if visit(slots(lane)).is_none() {
                return lane;
            }
        }
        self.count
    }

    #[inline(always)]
    fn copy(&self, words: &mut [u64], from: Operand, to: Operand) {
        if from.register == ABSOLUTE {
            self.spread::<1>(words, from.offset, to);
        } else {
            self.each([from, to], |[from, to]| {
                words[to] = words[from];
                Some(())
            });
        }
    }

    /// Gives each lane the same few words.
    fn spread<const N: usize>(&self, words: &mut [u64], from: Slot, to: Operand) {
        let value: [u64; N] = std::array::from_fn(|index| words[from as usize + index]);
        self.each([to], |[to]| {
            words[to..to + N].copy_from_slice(&value);
            Some(())
        });
    }

    /// Knowing the length of a row lets the usual ones be built many at a time.
    #[inline(always)]
    fn fill<const N: usize>(&self, operands: [Operand; N], rows: &mut [Slot]) {
        let columns = operands.map(|operand| &self.bases[operand.register as usize]);
        for (lane, row) in (0..LANES).zip(rows.as_chunks_mut::<N>().0) {
            *row = std::array::from_fn(|i| columns[i][lane] + operands[i].offset);
        }
    }
}

/// Applies a primitive in each lane until it fails in one, and gives how many are done.
struct InLanes<'a> {
    lanes: &'a Lanes,
    words: &'a mut [u64],
    inputs: &'a [Operand],
    to: Operand,
}

impl Applier for InLanes<'_> {
    type Output = usize;

    #[inline(always)]
    fn apply<const N: usize>(self, function: impl Fn([u64; N]) -> Option<u64>) -> usize {
        let words = self.words;
        let row: [Operand; 4] = std::array::from_fn(|index| if index < N { self.inputs[index] } else { self.to });
        self.lanes.each(row, |slots| {
            function(std::array::from_fn(|index| words[slots[index]])).map(|result| words[slots[3]] = result)
        })
    }
}

impl Machine<'_> {
    /// All that these blocks can reach is good. `next` gives the step that each lane is at.
    #[inline(never)]
    pub fn side_by_side(
        &mut self,
        routine: &Routine,
        blocks: &[u32],
        next: impl Fn(usize) -> usize,
    ) -> Result<(), Fault> {
        let (mut all, mut chosen) = (Lanes { count: blocks.len(), ..Lanes::NONE }, (0, Lanes::NONE));
        for (lane, index) in blocks.iter().enumerate() {
            all.bases[FRAME as usize][lane] = self.program.blocks[*index as usize].frame;
            all.bases[SCRATCH as usize][lane] = routine.scratch_of(lane).start;
        }
        if self.space.was_troubled {
            self.cpu.memory.set_quality(
                routine.scratch.start,
                (all.count * routine.scratch.len()) as u32,
                Quality::GOOD,
            );
        }
        self.cpu.in_code = true;
        let (steps, troubles, everyone) =
            (self.program.steps_of(routine), self.cpu.memory.troubles(), Mask::MAX >> (LANES - all.count));
        self.space.waiting.clear();
        self.space.waiting.resize(steps.len() + 1, 0);
        (0..blocks.len()).for_each(|lane| self.space.waiting[next(lane)] |= 1 << lane);
        for (at, step) in steps.iter().enumerate() {
            let (words, waiting) = (self.cpu.memory.words(), &mut self.space.waiting);
            let here = std::mem::take(&mut waiting[at]);
            match *step {
                _ if here == 0 => {}
                Step::Jump { target } => waiting[target as usize] |= here,
                Step::Branch { condition, otherwise } => {
                    let is_true = |lane| Mask::from(all.word(words, condition, lane) != 0) << lane;
                    let go_on: Mask = members(here).map(is_true).sum();
                    waiting[at + 1] |= go_on;
                    waiting[otherwise as usize] |= here & !go_on;
                }
                Step::Select { selector, arms, otherwise } => {
                    for lane in members(here) {
                        let target = calm::arm(&steps[at + 1..][..arms as usize], all.word(words, selector, lane))
                            .unwrap_or(otherwise);
                        waiting[target as usize] |= 1 << lane;
                    }
                }
                _ => {
                    if here != everyone && here != chosen.0 {
                        chosen.0 = here;
                        chosen.1.choose(&all, here);
                    }
                    let origin = routine.calm.origins[at] as usize;
                    self.op_in_lanes(routine, origin, if here == everyone { &all } else { &chosen.1 });
                    self.hold_forces();
                    if self.cpu.memory.troubles() != troubles {
                        return self.one_by_one(routine, blocks, (origin, here));
                    }
                    self.space.waiting[at + 1] |= here;
                }
            }
        }
        Ok(())
    }

    /// The op at `last` has made a value that is not good in one of the lanes `here`. Each goes on by itself.
    #[cold]
    fn one_by_one(&mut self, routine: &Routine, blocks: &[u32], (last, here): (usize, Mask)) -> Result<(), Fault> {
        let mut result = self.check_trap(routine, last);
        let has_faulted = result.is_err();
        for lane in members(here) {
            result = result.and(self.finish_alone(blocks[lane], lane, last + 1, has_faulted));
        }
        for (at, origin) in routine.calm.origins.iter().enumerate() {
            for lane in members(self.space.waiting[at]) {
                result = result.and(self.resume(blocks[lane], lane, *origin as usize));
            }
        }
        result
    }

    #[inline(always)]
    fn op_in_lanes(&mut self, routine: &Routine, at: usize, lanes: &Lanes) {
        match routine.code[at] {
            Op::Copy { from, to, width } | Op::Recall { from, to, width, .. } => match width {
                2 if from.register == ABSOLUTE => lanes.spread::<2>(self.cpu.memory.words_mut(), from.offset, to),
                3 if from.register == ABSOLUTE => lanes.spread::<3>(self.cpu.memory.words_mut(), from.offset, to),
                4 if from.register == ABSOLUTE => lanes.spread::<4>(self.cpu.memory.words_mut(), from.offset, to),
                1..=MOST_WORDS_IN_COLUMNS => {
                    let words = self.cpu.memory.words_mut();
                    (0..width).for_each(|offset| lanes.copy(words, from.plus(offset), to.plus(offset)));
                }
                _ => self.run_lanes(moves::copy, &[from, to, Operand::absolute(width)], lanes, 0),
            },
            Op::Run { kernel, ref row, shortcut } => {
                let operands = &routine.operands[row.start as usize..row.end as usize];
                let done = match (shortcut, operands) {
                    (Some(Shortcut::Primitive(primitive)), &[ref inputs @ .., to]) => {
                        primitive.give_to(InLanes { lanes, words: self.cpu.memory.words_mut(), inputs, to })
                    }
                    _ => 0,
                };
                if done < lanes.count {
                    self.run_lanes(kernel, operands, lanes, done);
                }
            }
            _ => unreachable!("a routine with lanes has no other ops"),
        }
    }

    /// For all lanes but the first `done`.
    fn run_lanes(&mut self, kernel: Kernel, operands: &[Operand], lanes: &Lanes, done: usize) {
        let (len, rows) = (operands.len() * lanes.count, &mut self.space.rows);
        if rows.len() < len {
            rows.resize(len, 0);
        }
        let rows = &mut rows[..len];
        match *operands {
            [a] => lanes.fill([a], rows),
            [a, b] => lanes.fill([a, b], rows),
            [a, b, c] => lanes.fill([a, b, c], rows),
            [a, b, c, d] => lanes.fill([a, b, c, d], rows),
            _ => {
                for (index, operand) in operands.iter().enumerate() {
                    let rows = rows.chunks_exact_mut(operands.len());
                    rows.zip(lanes.slots(*operand)).for_each(|(row, slot)| row[index] = slot);
                }
            }
        }
        kernel(self.cpu, &rows[done * operands.len()..]);
    }
}
