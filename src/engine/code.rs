//! Kernels that only Structured Text needs.

use super::{Cpu, Memory, Rule, moves};
use crate::value::{Quality, Reason, Scalar, Slot};

/// Rows of `[from, array, offset, width]`.
pub fn store_element(cpu: &mut Cpu, rows: &[u32]) {
    for &[from, array, offset, width] in rows.as_chunks().0 {
        // After an index that failed, the offset is an old one.
        if cpu.trap.is_none() && !cpu.memory.quality(offset).is_bad() {
            moves::transfer(cpu, from, array + cpu.memory.get::<u32>(offset), width, Quality::GOOD);
        }
    }
}

/// Rows of `[word, mask, value, to]`. The mask of a sign bit has all the bits above it too.
pub fn set_bit(cpu: &mut Cpu, rows: &[u32]) {
    cpu.compute(rows, Rule::AllInputs, |memory, [word, mask, value]| {
        let (word, mask) = (memory.get::<u64>(word), memory.get::<u64>(mask));
        Ok(if memory.get(value) { word | mask } else { word & !mask })
    });
}

/// Rows of `[selector, to, count, (first, last)…]`: whether the selector is in one of the ranges.
pub fn is_among(cpu: &mut Cpu, mut rows: &[u32]) {
    while let [selector, to, count, rest @ ..] = rows {
        let (ranges, next) = rest.split_at(2 * *count as usize);
        let get = |slot: Slot| cpu.memory.get::<i64>(slot);
        let found =
            ranges.as_chunks().0.iter().any(|&[first, last]| (get(first)..=get(last)).contains(&get(*selector)));
        cpu.memory.set(*to, found);
        rows = next;
    }
}

/// Rows of `[counter, end, step, steps to take, type, goes on]`. It compares before the counter can
/// wrap, so a loop to the limit of its type ends.
pub fn count(cpu: &mut Cpu, rows: &[u32]) {
    for &[counter, end, step, steps, ty, goes_on] in rows.as_chunks().0 {
        let [value, end, step] = [counter, end, step].map(|slot| i128::from(cpu.memory.get::<i64>(slot)));
        let next = value + step * i128::from(steps);
        let fits = Scalar::ALL[ty as usize].range().contains(&next);
        if fits {
            cpu.memory.set(counter, next as u64);
        }
        cpu.memory.set(goes_on, fits && if step < 0 { next >= end } else { next <= end });
    }
}

/// What is in a run of slots, for [`enter`] and [`leave`].
pub const NO_FLOATS: u32 = 0;
pub const REALS: u32 = 1;
pub const LREALS: u32 = 2;

/// Sets each slot's quality to what `decide` makes of it, but never lets NaN or infinity be good.
fn requalify(memory: &mut Memory, [start, len, floats]: [u32; 3], decide: impl Fn(&Memory, Quality) -> Quality) {
    let scalar = [Scalar::Lword, Scalar::Real, Scalar::Lreal][floats as usize];
    for slot in start..start + len {
        let mut quality = decide(memory, memory.quality(slot));
        if !quality.is_bad() && !scalar.is_finite(memory.get(slot)) {
            quality = Quality::new(Reason::NotFinite, slot);
        }
        memory.set_quality(slot, 1, quality);
    }
}

/// A slot, and two lists of triples.
type Lists<'a> = (Slot, &'a [[u32; 3]], &'a [[u32; 3]]);

fn next_lists<'a>(rows: &mut &'a [u32]) -> Option<Lists<'a>> {
    let [slot, first, second, rest @ ..] = *rows else { return None };
    let (triples, next) = rest.split_at(3 * (first + second) as usize);
    *rows = next;
    let (first, second) = triples.as_chunks().0.split_at(*first as usize);
    Some((*slot, first, second))
}

/// Rows of `[worst, reads, own runs, (slot, slots, max turns)…, (slot, slots, floats)…]`, before a block's
/// code: notes the worst quality of what it reads, and clears that of its own variables. Within the
/// code, quality follows the values, so the built-in blocks that it calls see what is bad.
pub fn enter(cpu: &mut Cpu, mut rows: &[u32]) {
    let memory = &mut cpu.memory;
    while let Some((worst, reads, own)) = next_lists(&mut rows).filter(|_| !memory.is_clean()) {
        let mut quality = Quality::GOOD;
        for &[slot, len, max_turns] in reads {
            quality = quality.max(moves::passed_on(memory, memory.worst(slot, len), max_turns));
        }
        memory.set_quality(worst, 1, quality);
        own.iter().for_each(|run| requalify(memory, *run, |_, _| Quality::GOOD));
    }
}

/// Rows of `[worst, sources, own runs, (slot, slots, is tested)…, (slot, slots, floats)…]`, after a block's code:
/// its variables take the quality that [`enter`] noted, and lose any that came from what it tested,
/// or that came round a loop from a cause that has gone.
pub fn leave(cpu: &mut Cpu, mut rows: &[u32]) {
    let memory = &mut cpu.memory;
    while let Some((worst, sources, own)) = next_lists(&mut rows).filter(|_| !memory.is_clean()) {
        let decide = |memory: &Memory, quality: Quality| {
            let is_answered_for = |&[slot, len, is_tested]: &[u32; 3]| {
                (is_tested == 1 || memory.quality(quality.cause()).is_good())
                    && (slot..slot + len).any(|slot| memory.quality(slot).has_cause_of(quality))
            };
            if !quality.is_good() && sources.iter().any(is_answered_for) {
                memory.quality(worst)
            } else {
                quality.max(memory.quality(worst))
            }
        };
        own.iter().for_each(|run| requalify(memory, *run, decide));
    }
}
