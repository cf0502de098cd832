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
        if B::ACTS {
            cpu.block = own;
        }
        if clean || is_untroubled::<B>(&cpu.memory, inputs, own) {
            let mut block = B::load(&cpu.memory, inputs, own);
            block.step(cpu);
            if block.is_finite() {
                block.store(&mut cpu.memory, own);
                continue;
            }
        }
        run_troubled::<B>(cpu, inputs, own);
    }
}

#[inline]
fn is_untroubled<B: Behaviour>(memory: &Memory, inputs: &[Slot], own: Slot) -> bool {
    inputs.iter().zip(B::INPUT_SLOTS).all(|(slot, len)| memory.worst(*slot, *len).is_good())
        && memory.worst(own, B::OWN_SLOTS).is_good()
}

#[cold]
#[inline(never)]
fn run_troubled<B: Behaviour>(cpu: &mut Cpu, inputs: &[Slot], own: Slot) {
    let mut block = B::load(&cpu.memory, inputs, own);
    let (deciding, resetting) = (block.deciding(), block.resetting());
    let (mut quality, mut bad, mut worst) = (Quality::GOOD, Pins::NONE, Quality::GOOD);
    for (index, (slot, len)) in inputs.iter().zip(B::INPUT_SLOTS).enumerate() {
        let input = cpu.memory.worst(*slot, *len);
        bad.0 |= u32::from(input.is_bad()) << index;
        worst = worst.max(input);
        if deciding.has(index) {
            quality = quality.max(input);
        }
    }
    let held = B::HELD.map(|offset| own + offset);
    let mut were_bad = Pins(held.map_or(0, |held| cpu.memory.get(held)) | bad.0);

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
