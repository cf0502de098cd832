//! The kernel of every built-in block, and what bad inputs do to one.

use super::block::Behaviour;
use super::pin::Pins;
use crate::engine::{Cpu, Memory};
use crate::value::{Quality, Reason, Slot};

pub fn kernel<B: Behaviour>(cpu: &mut Cpu, rows: &[u32]) {
    let clean = cpu.memory.is_clean();
    let input_count = B::INPUT_SLOTS.len();
    for row in rows.chunks_exact(input_count + 1) {
        let (inputs, own) = (&row[..input_count], row[input_count]);
        let is_plain = clean || is_untroubled::<B>(&cpu.memory, inputs, own);
        if !(is_plain && run_plain(load::<B>(&cpu.memory, inputs, own), cpu, own)) {
            run_troubled::<B>(cpu, inputs, own);
        }
    }
}

/// See [`super::BlockType::called`].
pub fn called<B: Behaviour>(cpu: &mut Cpu, rows: &[u32]) {
    let clean = cpu.memory.is_clean();
    let input_count = B::INPUT_SLOTS.len() as u32;
    for &first in rows {
        let own = first + input_count;
        if clean || cpu.memory.is_plain(first, input_count + B::OWN_SLOTS) {
            let inputs = cpu.memory.slice(first, input_count);
            if run_plain(B::load(&cpu.memory, |index| (&inputs[index..], first + index as Slot), own), cpu, own) {
                continue;
            }
        }
        let inputs: [Slot; Pins::MOST] = std::array::from_fn(|index| first + index as Slot);
        run_troubled::<B>(cpu, &inputs[..input_count as usize], own);
    }
}

#[inline(always)]
fn load<B: Behaviour>(memory: &Memory, inputs: &[Slot], own: Slot) -> B {
    B::load(memory, |index| (memory.slice(inputs[index], B::INPUT_SLOTS[index]), inputs[index]), own)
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
        block.store(&mut cpu.memory, own);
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
fn run_troubled<B: Behaviour>(cpu: &mut Cpu, inputs: &[Slot], own: Slot) {
    cpu.block = own;
    let mut block = load::<B>(&cpu.memory, inputs, own);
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
        quality = Quality::new(Reason::Rejected, own);
    }
    let held = B::HELD.map(|offset| own + offset);
    let mut were_bad = Pins(held.map_or(0, |held| cpu.memory.get(held)) | bad.0 | first_read.0);

    if !quality.is_bad() || (resetting != Pins::NONE && !resetting.meets(bad)) {
        block.blank(bad);
        if held.is_some_and(|held| !cpu.memory.quality(held).is_good()) || were_bad != Pins::NONE {
            block.resume(were_bad, &cpu.clock);
        }
        block.step(cpu);
        if block.is_finite() {
            block.store(&mut cpu.memory, own);
            were_bad = bad;
        } else {
            quality = Quality::new(Reason::NotFinite, own);
        }
    } else {
        B::hold(cpu);
    }
    cpu.memory.set_quality(own, B::OWN_SLOTS, Quality::GOOD);
    cpu.memory.set_quality(own, B::OUTPUT_SLOTS, quality);
    if let Some(held) = held {
        let mark = worst.max(quality);
        cpu.memory.set(held, were_bad.0);
        cpu.memory.set_quality(held, 1, if mark.is_bad() { mark } else { Quality::GOOD });
    }
}
