//! Kernels that move values about: copies, choices, array elements and bits.

use super::{Cpu, Rule};
use crate::value::{Quality, Reason, Slot, Type};

/// The width of a string, which knows its own size and may be copied to one of another.
pub const TEXT: u32 = 0;

/// The operand that tells these kernels how much to move.
pub fn width(ty: &Type) -> u32 {
    match ty {
        Type::String(_) => TEXT,
        _ => ty.slots(),
    }
}

pub(super) fn slots(cpu: &Cpu, slot: Slot, width: u32) -> u32 {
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
    // Each element has its own quality, and all slots of a string have the same.
    for offset in 0..width {
        let quality = cpu.memory.quality(from + offset).max(at_best);
        cpu.put(to + offset, cpu.memory.get(from + offset), quality);
    }
}

/// Rows of `[from, to]`.
pub fn copy_word(cpu: &mut Cpu, rows: &[u32]) {
    // The commonest kernel of all, so its loop is unrolled.
    let (fours, rest) = if cpu.is_all_good() { rows.as_chunks::<8>() } else { (&[][..], rows) };
    let words = cpu.memory.words_mut();
    for four in fours {
        four.as_chunks().0.iter().for_each(|&[from, to]| words[to as usize] = words[from as usize]);
    }
    cpu.map1(rest, |word: u64| Ok(word));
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
        let is_rejected = !cpu.holds(quality) && !cpu.memory.get::<bool>(condition);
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

/// Rows of `[value, word, mask, to]`. The mask of a sign bit has all the bits above it too.
pub fn set_bit(cpu: &mut Cpu, rows: &[u32]) {
    cpu.compute(rows, Rule::AllInputs, |memory, [value, word, mask]| {
        let (word, mask) = (memory.get::<u64>(word), memory.get::<u64>(mask));
        Ok(if memory.get(value) { word | mask } else { word & !mask })
    });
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
            _ if cpu.holds(quality) => cpu.memory.set_quality(*to, slots(cpu, *to, *width), quality),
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
            _ if quality.is_bad() => cpu.memory.set_quality(offset, 1, quality),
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

/// Rows of `[value, width, to]`.
pub fn is_good(cpu: &mut Cpu, rows: &[u32]) {
    for &[value, width, to] in rows.as_chunks().0 {
        let is_good = !cpu.memory.worst(value, slots(cpu, value, width)).is_bad();
        cpu.put(to, is_good.into(), Quality::GOOD);
    }
}

/// Rows of `[value, width, to]`: TRUE, and bad if any of the value is too bad for code to use.
pub fn quality_of(cpu: &mut Cpu, rows: &[u32]) {
    for &[value, width, to] in rows.as_chunks().0 {
        let worst = cpu.memory.worst(value, slots(cpu, value, width));
        cpu.put(to, 1, if worst.is_unusable() { worst } else { Quality::GOOD });
    }
}

/// Rows of `[condition, to]`: TRUE only if the condition is, and may be acted on.
pub fn is_met(cpu: &mut Cpu, rows: &[u32]) {
    for &[condition, to] in rows.as_chunks().0 {
        let is_met = cpu.memory.get(condition) && !cpu.holds(cpu.memory.quality(condition));
        cpu.put(to, is_met.into(), Quality::GOOD);
    }
}
