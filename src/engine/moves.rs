//! Kernels that move values about: copies, choices, array elements, PREV and EN.

use super::{Cpu, Memory, Rule};
use crate::value::{Quality, Reason, Slot, Type};

/// The width of a string, which knows its own size and may be copied to one of another.
const TEXT: u32 = 0;

/// The operand that tells these kernels how much to move.
pub fn width(ty: &Type) -> u32 {
    match ty {
        Type::String(_) => TEXT,
        _ => ty.slots(),
    }
}

fn slots(cpu: &Cpu, slot: Slot, width: u32) -> u32 {
    if width == TEXT { cpu.memory.text_slots(slot) } else { width }
}

/// Copies a value, no better than `at_best`. What is bad holds its last value.
pub(super) fn transfer(cpu: &mut Cpu, from: Slot, to: Slot, width: u32, at_best: Quality) {
    if width == TEXT {
        let quality = cpu.memory.quality(from).max(at_best);
        return cpu.put_text(to, quality, |memory, out| out.extend_from_slice(memory.text(from)));
    }
    if cpu.memory.is_clean() && at_best.is_good() {
        return cpu.memory.words_mut().copy_within(from as usize..(from + width) as usize, to as usize);
    }
    // Held as a whole, or a string inside it could be left with one value's length and another's bytes.
    let holds = cpu.holds(cpu.memory.worst(from, width).max(at_best));
    let at_best = if holds { cpu.memory.worst(from, width).max(at_best) } else { at_best };
    for offset in 0..width {
        if !holds {
            cpu.memory.set(to + offset, cpu.memory.get::<u64>(from + offset));
        }
        cpu.memory.set_quality(to + offset, 1, cpu.memory.quality(from + offset).max(at_best));
    }
}

/// Rows of `[from, to]`.
pub fn copy_word(cpu: &mut Cpu, rows: &[u32]) {
    cpu.map1(rows, |word: u64| Ok(word));
}

/// Rows of `[from, to, width]`.
pub fn copy(cpu: &mut Cpu, rows: &[u32]) {
    for &[from, to, width] in rows.as_chunks().0 {
        transfer(cpu, from, to, width, Quality::GOOD);
    }
}

/// Rows of `[condition, from, to, width]`.
pub fn copy_if_valid(cpu: &mut Cpu, rows: &[u32]) {
    for &[condition, from, to, width] in rows.as_chunks().0 {
        let quality = cpu.memory.quality(condition);
        let is_rejected = !quality.is_bad() && !cpu.memory.get::<bool>(condition);
        transfer(cpu, from, to, width, if is_rejected { Quality::new(Reason::Rejected, to) } else { quality });
    }
}

/// Rows of `[pointer, offset, to]`.
pub fn offset_pointer(cpu: &mut Cpu, rows: &[u32]) {
    cpu.map2(rows, |pointer: u64, offset: u64| Ok(pointer + offset));
}

/// Rows of `[word, mask, to]`.
pub fn test_bit(cpu: &mut Cpu, rows: &[u32]) {
    cpu.map2(rows, |word: u64, mask: u64| Ok(word & mask != 0));
}

/// Rows of `[selector, if false, if true, to]`.
pub fn select_word(cpu: &mut Cpu, rows: &[u32]) {
    cpu.compute(rows, Rule::Chosen, |memory, [selector, a, b]| {
        let (a, b) = (memory.get::<u64>(a), memory.get::<u64>(b));
        Ok(if memory.get(selector) { b } else { a })
    });
}

/// Rows of `[selector, to, width, count, options…]`.
pub fn choose(cpu: &mut Cpu, mut rows: &[u32]) {
    while let [selector, to, width, count, rest @ ..] = rows {
        let (options, next) = rest.split_at(*count as usize);
        let quality = cpu.memory.quality(*selector);
        match usize::try_from(cpu.memory.get::<u64>(*selector)).ok().and_then(|index| options.get(index)) {
            Some(chosen) => transfer(cpu, *chosen, *to, *width, quality),
            None => cpu.fail(*to, slots(cpu, *to, *width), quality, Reason::OutOfRange.into()),
        }
        rows = next;
    }
}

/// Rows of `[index, outer offset, lower bound, length, stride, offset]`: where in its array an element lies.
pub fn locate(cpu: &mut Cpu, rows: &[u32]) {
    for &[index, outer, lower, len, stride, offset] in rows.as_chunks().0 {
        let quality = cpu.memory.quality(index).max(cpu.memory.quality(outer));
        let position = cpu.memory.get::<i64>(index).checked_sub(i64::from(lower as i32));
        match position.filter(|position| (0..i64::from(len)).contains(position)) {
            Some(position) => {
                cpu.memory.set(offset, cpu.memory.get::<u32>(outer) + position as u32 * stride);
                cpu.memory.set_quality(offset, 1, quality);
            }
            None => cpu.fail(offset, 1, quality, Reason::OutOfRange.into()),
        }
    }
}

/// Rows of `[array, offset, to, width]`.
pub fn load_element(cpu: &mut Cpu, rows: &[u32]) {
    for &[array, offset, to, width] in rows.as_chunks().0 {
        transfer(cpu, array + cpu.memory.get::<u32>(offset), to, width, cpu.memory.quality(offset));
    }
}

/// Rows of `[from, to, max turns]`, a word at a time: the step from one scan to the next behind PREV.
/// `max turns` is 0 outside a loop. Inside one, a quality lasts only as long as its cause.
pub fn latch(cpu: &mut Cpu, rows: &[u32]) {
    let clean = cpu.memory.is_clean();
    for &[from, to, max_turns] in rows.as_chunks().0 {
        cpu.memory.set(to, cpu.memory.get::<u64>(from));
        if !clean {
            cpu.memory.set_quality(to, 1, passed_on(&cpu.memory, cpu.memory.quality(from), max_turns));
        }
    }
}

pub(super) fn passed_on(memory: &Memory, quality: Quality, max_turns: u32) -> Quality {
    match max_turns {
        0 => quality,
        _ if quality.is_good() || memory.quality(quality.cause()).is_good() => Quality::GOOD,
        _ => quality.turned(max_turns),
    }
}

/// Rows of `[EN, first output, output slots, all slots, runs]`: whether a block runs. One that does not
/// holds its outputs, which are then as good as its EN.
pub fn gate(cpu: &mut Cpu, rows: &[u32]) {
    for &[enable, start, outputs, all, runs] in rows.as_chunks().0 {
        let quality = cpu.memory.quality(enable);
        let enabled = cpu.memory.get(enable) && !quality.is_bad();
        cpu.memory.set(runs, enabled);
        if !enabled {
            // Marking the state too tells the block, when it next runs, that it was held.
            cpu.memory.set_quality(start, if quality.is_bad() { all } else { outputs }, quality);
        }
    }
}

/// Rows of `[source, first output, output slots]`: makes the outputs no better than the source.
pub fn degrade(cpu: &mut Cpu, rows: &[u32]) {
    for &[source, start, len] in rows.as_chunks().0 {
        let quality = cpu.memory.quality(source);
        if !quality.is_good() {
            for slot in start..start + len {
                cpu.memory.set_quality(slot, 1, cpu.memory.quality(slot).max(quality));
            }
        }
    }
}

/// Rows of `[source, safe value, delivery, tag, slots]`: an output's tag shows what the device is sent,
/// and is no better than its source or the last write.
pub fn show_output(cpu: &mut Cpu, rows: &[u32]) {
    for &[source, safe, delivery, tag, len] in rows.as_chunks().0 {
        let quality = cpu.memory.worst(source, len);
        let from = if quality.is_bad() { safe } else { source } as usize;
        cpu.memory.words_mut().copy_within(from..from + len as usize, tag as usize);
        cpu.memory.set_quality(
            tag,
            len,
            if quality.is_bad() { quality } else { quality.max(cpu.memory.quality(delivery)) },
        );
    }
}

/// Rows of `[value, slots, to]`.
pub fn is_good(cpu: &mut Cpu, rows: &[u32]) {
    for &[value, len, to] in rows.as_chunks().0 {
        cpu.memory.set(to, !cpu.memory.worst(value, len).is_bad());
        cpu.memory.set_quality(to, 1, Quality::GOOD);
    }
}
