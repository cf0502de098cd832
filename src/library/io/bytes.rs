//! Values as raw little-endian bytes, for the blocks that take a POINTER or a buffer.

use crate::engine::primitive::Whole;
use crate::engine::{Cpu, Memory};
use crate::library::pin::{Pin, Text};
use crate::value::{Quality, Role, Scalar, Slot, Type, text};

#[derive(Clone, Copy)]
pub struct Pointer(u64);

/// A STRING that the block writes as well as reads.
#[derive(Clone, Copy)]
pub struct Buffer(pub Slot);

impl Pin for Pointer {
    const SLOTS: u32 = 1;

    fn ty() -> Type {
        Type::Pointer
    }

    fn load(words: &[u64], _: Slot) -> Self {
        Pointer(words[0])
    }
}

impl Pin for Buffer {
    const SLOTS: u32 = Text::SLOTS;
    /// What the block is about to fill must not hold it still.
    const QUALITY_SLOTS: u32 = 0;
    const INPUT_ROLE: Role = Role::InOut;

    fn ty() -> Type {
        Type::STRING
    }

    fn load(_: &[u64], slot: Slot) -> Self {
        Buffer(slot)
    }
}

impl Buffer {
    pub fn capacity(self, memory: &Memory) -> usize {
        text::capacity(memory.slice(self.0, 1)) as usize
    }

    pub fn set(self, memory: &mut Memory, bytes: &[u8]) {
        memory.set_text(self.0, bytes);
        memory.set_quality(self.0, memory.text_slots(self.0), Quality::GOOD);
    }
}

/// A length that is given, where 0 stands for all that there is.
pub fn limited(length: i16, all: usize) -> usize {
    if length > 0 { all.min(length as usize) } else { all }
}

fn width(scalar: Scalar) -> usize {
    scalar.bits().div_ceil(8) as usize
}

/// `None` for a type that has no bytes: an enum, a pointer or a block.
fn size(ty: &Type) -> Option<usize> {
    match ty {
        Type::Scalar(scalar) => Some(width(*scalar)),
        Type::String(capacity) => Some(*capacity as usize),
        Type::Array(array) => Some(array.len as usize * size(&array.element)?),
        Type::Struct(layout) if !ty.is_block() => layout.fields.iter().map(|field| size(&field.ty)).sum(),
        _ => None,
    }
}

fn each_part(ty: &Type, slot: Slot, visit: &mut impl FnMut(&Type, Slot)) {
    match ty {
        Type::Array(array) => {
            (0..array.len).for_each(|i| each_part(&array.element, slot + i * array.element.slots(), visit))
        }
        Type::Struct(layout) => layout.fields.iter().for_each(|field| each_part(&field.ty, slot + field.offset, visit)),
        _ => visit(ty, slot),
    }
}

impl Pointer {
    /// How many bytes can be put there.
    pub fn room(self, cpu: &Cpu) -> Option<usize> {
        size(&cpu.program.pointee(self.0).filter(|(_, target)| target.writable)?.1.ty)
    }

    /// Appends the target's bytes; of a lone string, those that it has. `None` if it has none, or is bad.
    pub fn read(self, cpu: &Cpu, out: &mut Vec<u8>) -> Option<()> {
        let (slot, target) = cpu.program.pointee(self.0)?;
        size(&target.ty).filter(|_| !cpu.holds(cpu.memory.worst(slot, target.ty.slots())))?;
        each_part(&target.ty, slot, &mut |ty, slot| match *ty {
            Type::Scalar(scalar) => out.extend(&cpu.memory.get::<u64>(slot).to_le_bytes()[..width(scalar)]),
            Type::String(capacity) if *ty != target.ty => {
                out.extend(cpu.memory.text(slot).iter().chain(std::iter::repeat(&0)).take(capacity as usize))
            }
            _ => out.extend(cpu.memory.text(slot)),
        });
        Some(())
    }

    /// Puts `bytes` at the start of the target, which must have [`Pointer::room`].
    pub fn write(self, cpu: &mut Cpu, mut bytes: &[u8]) {
        let Cpu { program, memory, .. } = cpu;
        let Some((slot, target)) = program.pointee(self.0) else { return };
        each_part(&target.ty, slot, &mut |ty, slot| {
            let own = bytes.split_off(..size(ty).unwrap_or(0).min(bytes.len())).unwrap_or_default();
            match *ty {
                Type::String(_) if *ty == target.ty => _ = memory.set_text(slot, own),
                _ if own.is_empty() => return,
                Type::Scalar(scalar) => {
                    let mut word = memory.get::<u64>(slot).to_le_bytes();
                    word[..own.len()].copy_from_slice(own);
                    memory.set(slot, normal(scalar, u64::from_le_bytes(word)));
                }
                _ => _ = memory.set_text(slot, &own[..memchr::memchr(0, own).unwrap_or(own.len())]),
            }
            memory.set_quality(slot, ty.slots(), Quality::GOOD);
        });
    }
}

/// The word of type `scalar` that has these low bytes.
fn normal(scalar: Scalar, bits: u64) -> u64 {
    match scalar {
        Scalar::Bool => u64::from(bits as u8 != 0),
        _ if scalar.is_temporal() => {
            i128::from(bits as i64).clamp(*scalar.range().start(), *scalar.range().end()) as u64
        }
        _ => Whole::of(scalar).wrap(bits),
    }
}
