//! The kernel of every built-in block, and what bad inputs do to one.

use super::block::Behaviour;
use super::pin::Pins;
use crate::engine::columns::MOST_WORDS;
use crate::engine::{Cpu, Memory};
use crate::value::{Quality, Reason, Slot};

pub fn kernel<B: Behaviour>(cpu: &mut Cpu, rows: &[u32]) {
    let clean = cpu.is_all_good();
    let input_count = B::INPUT_SLOTS.len();
    for row in rows.chunks_exact(input_count + 1) {
        let (inputs, own) = (&row[..input_count], row[input_count]);
        let is_plain = clean || is_untroubled::<B>(&cpu.memory, inputs, own);
        if !(is_plain && run_plain(load::<B>(&cpu.memory, inputs, own), cpu, own)) {
            run_troubled::<B>(cpu, inputs, Own::together(own));
        }
    }
}

/// See [`super::block::Fast::spread`]. It is for the rows that cannot be run as columns.
pub fn spread<B: Behaviour>(cpu: &mut Cpu, rows: &[u32]) {
    let input_count = B::INPUT_SLOTS.len();
    for row in rows.chunks_exact(input_count + 2) {
        let (inputs, own) = (&row[..input_count], Own { stride: row[input_count], start: row[input_count + 1] });
        if cpu.is_all_good()
            || (cpu.memory.all_good(inputs) && own.slots(B::OWN_SLOTS).all(|slot| cpu.memory.all_good(&[slot])))
        {
            let mut block = own.load::<B>(&cpu.memory, inputs);
            block.step(cpu);
            if block.is_finite() {
                own.store(&block, &mut cpu.memory);
                continue;
            }
        }
        run_troubled::<B>(cpu, inputs, own);
    }
}

/// Where a block's outputs and state are. They lie together unless the block [`Behaviour::MAY_BE_SPREAD`].
#[derive(Clone, Copy)]
struct Own {
    start: Slot,
    stride: u32,
}

impl Own {
    fn together(start: Slot) -> Self {
        Self { start, stride: 1 }
    }

    #[inline(always)]
    fn slots(self, len: u32) -> impl Iterator<Item = Slot> {
        (0..len).map(move |index| self.start + index * self.stride)
    }

    #[inline(always)]
    fn words<B: Behaviour>(self, memory: &Memory) -> [u64; MOST_WORDS] {
        let mut words = [0; MOST_WORDS];
        words.iter_mut().zip(self.slots(B::OWN_SLOTS)).for_each(|(word, slot)| *word = memory.get(slot));
        words
    }

    #[inline(always)]
    fn load<B: Behaviour>(self, memory: &Memory, inputs: &[Slot]) -> B {
        match B::MAY_BE_SPREAD {
            true => {
                B::load(|index| (memory.slice(inputs[index], 1), inputs[index]), &self.words::<B>(memory), self.start)
            }
            false => load(memory, inputs, self.start),
        }
    }

    #[inline(always)]
    fn store<B: Behaviour>(self, block: &B, memory: &mut Memory) {
        if !B::MAY_BE_SPREAD {
            return store(block, memory, self.start);
        }
        let mut words = self.words::<B>(memory);
        block.store(&mut words);
        words.into_iter().zip(self.slots(B::OWN_SLOTS)).for_each(|(word, slot)| memory.set(slot, word));
    }

    fn set_quality(self, memory: &mut Memory, len: u32, quality: Quality) {
        match self.stride {
            1 => memory.set_quality(self.start, len, quality),
            _ => self.slots(len).for_each(|slot| memory.set_quality(slot, 1, quality)),
        }
    }
}

/// See [`super::BlockType::called`].
pub fn called<B: Behaviour>(cpu: &mut Cpu, rows: &[u32]) {
    let clean = cpu.is_all_good();
    let input_count = B::INPUT_SLOTS.len() as u32;
    for &first in rows {
        let own = first + input_count;
        if clean || cpu.memory.is_plain(first, input_count + B::OWN_SLOTS) {
            let inputs = cpu.memory.slice(first, input_count);
            let input = |index: usize| (&inputs[index..], first + index as Slot);
            if run_plain(B::load(input, cpu.memory.slice(own, B::OWN_SLOTS), own), cpu, own) {
                continue;
            }
        }
        let inputs: [Slot; Pins::MOST] = std::array::from_fn(|index| first + index as Slot);
        run_troubled::<B>(cpu, &inputs[..input_count as usize], Own::together(own));
    }
}

#[inline(always)]
fn load<B: Behaviour>(memory: &Memory, inputs: &[Slot], own: Slot) -> B {
    let input = |index: usize| (memory.slice(inputs[index], B::INPUT_SLOTS[index]), inputs[index]);
    B::load(input, memory.slice(own, B::OWN_SLOTS), own)
}

#[inline(always)]
fn store<B: Behaviour>(block: &B, memory: &mut Memory, own: Slot) {
    block.store(&mut memory.words_mut()[own as usize..][..B::OWN_SLOTS as usize]);
}

/// Says whether it has results, and they are finite. If not, nothing has been stored.
#[inline(always)]
fn run_plain<B: Behaviour>(mut block: B, cpu: &mut Cpu, own: Slot) -> bool {
    if B::ACTS {
        cpu.block = own;
    }
    if block.rejects(&cpu.memory) {
        return false;
    }
    block.step(cpu);
    if block.is_finite() {
        store(&block, &mut cpu.memory, own);
    }
    block.is_finite()
}

/// Rows of `[own memory]`, for a block that is not run because of a bad value: it holds, as on a bad input.
pub fn hold<B: Behaviour>(cpu: &mut Cpu, rows: &[u32]) {
    for &own in rows {
        cpu.block = own;
        B::hold(cpu);
        if let Some(held) = B::HELD {
            cpu.memory.set_quality(own + held, 1, Quality::new(Reason::Stopped, own));
        }
    }
}

#[inline(always)]
fn is_untroubled<B: Behaviour>(memory: &Memory, inputs: &[Slot], own: Slot) -> bool {
    inputs.iter().zip(B::INPUT_SLOTS).all(|(slot, len)| memory.worst(*slot, *len).is_good())
        && memory.is_plain(own, B::OWN_SLOTS)
}

#[cold]
#[inline(never)]
fn run_troubled<B: Behaviour>(cpu: &mut Cpu, inputs: &[Slot], own: Own) {
    cpu.block = own.start;
    let mut block = own.load::<B>(&cpu.memory, inputs);
    let (deciding, resetting) = (block.deciding(), block.resetting());
    let (mut quality, mut bad, mut worst) = (Quality::GOOD, Pins::NONE, Quality::GOOD);
    let mut first_read = Pins::NONE;
    for (index, (slot, len)) in inputs.iter().zip(B::INPUT_SLOTS).enumerate() {
        let input = cpu.memory.worst(*slot, *len).outside();
        bad.0 |= u32::from(input.is_bad()) << index;
        first_read.0 |= u32::from(input.reason() == Some(Reason::FirstReading)) << index;
        worst = worst.max(input);
        if deciding.has(index) {
            quality = quality.max(input);
        }
    }
    if !quality.is_bad() && block.rejects(&cpu.memory) {
        quality = Quality::new(Reason::Rejected, own.start);
    }
    let held = B::HELD.map(|offset| own.start + offset * own.stride);
    let mut were_bad = Pins(held.map_or(0, |held| cpu.memory.get(held)) | bad.0 | first_read.0);

    if !quality.is_bad() || (resetting != Pins::NONE && !resetting.meets(bad)) {
        block.blank(bad);
        if held.is_some_and(|held| !cpu.memory.quality(held).is_good()) || were_bad != Pins::NONE {
            block.resume(were_bad, &cpu.clock);
        }
        block.step(cpu);
        if block.is_finite() {
            own.store(&block, &mut cpu.memory);
            were_bad = bad;
        } else {
            quality = Quality::new(Reason::NotFinite, own.start);
        }
    } else {
        B::hold(cpu);
    }
    own.set_quality(&mut cpu.memory, B::OWN_SLOTS, Quality::GOOD);
    own.set_quality(&mut cpu.memory, B::OUTPUT_SLOTS, quality);
    if let Some(held) = held {
        let mark = worst.max(quality);
        cpu.memory.set(held, were_bad.0);
        cpu.memory.set_quality(held, 1, if mark.is_bad() { mark } else { Quality::GOOD });
    }
}
