//! How native code reaches memory. Every address is checked before it is used. A variable is stored as soon as it is
//! assigned; an intermediate, or the register of an element, only if the interpreter or a later block may want it.

use std::collections::HashMap;
use std::mem::offset_of;
use std::ops::Range;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I64};
use cranelift_codegen::ir::{Block, InstBuilder, MemFlagsData, Type, Value};
use cranelift_frontend::{FunctionBuilder, Variable};

use super::arithmetic::Arithmetic;
use super::flow::{self, Flow, Locals};
use crate::engine::Program;
use crate::engine::calm::{Near, Register};
use crate::engine::dimension::Dimension;
use crate::engine::routine::{ABSOLUTE, FIRST_REFERENCE, FRAME, SCRATCH};

pub const FLAGS: MemFlagsData = MemFlagsData::trusted();

/// Words of the frame or of the temporaries. `None` where they could be any.
type Region = Option<(usize, Range<u32>)>;

/// What a register points at.
#[derive(Clone)]
pub struct Base {
    slot: Value,
    address: Value,
    /// How many words from there on are known to be in memory.
    extent: u32,
    is_read_only: Option<Value>,
    within: Region,
}

/// What has yet to be stored.
#[derive(Clone, Copy)]
pub enum Owed {
    Word { address: Value, offset: u32, value: Value },
    Register { register: usize, slot: Value, is_read_only: Value },
}

pub struct Places<'a, 'f> {
    pub b: FunctionBuilder<'f>,
    pub program: &'a Program,
    pub flow: &'a Flow<'a>,
    /// The address of memory, its length in words, and the address of the registers.
    pub memory: [Value; 3],
    /// The step that is being translated, and the block that stops before it.
    pub at: usize,
    pub stop: Option<Block>,
    pub stops: Vec<(Block, usize, Vec<Owed>)>,
    /// Of the registers that stay the same in a whole run.
    pub fixed: HashMap<usize, Base>,
    /// Each always has what its word of memory has.
    pub kept: Vec<(Near, Variable)>,
    pub known: Known,
}

/// Since the last step that is jumped to.
#[derive(Default)]
pub struct Known {
    bases: HashMap<usize, Base>,
    words: HashMap<Near, Value>,
    floats: HashMap<(Value, Type), Value>,
    owed: Vec<(Locals, Owed)>,
}

fn field(register: usize, offset: usize) -> i32 {
    (register * size_of::<Register>() + offset) as i32
}

fn region(near: Near, width: u32) -> Region {
    matches!(near.register() as u32, FRAME | SCRATCH).then(|| (near.register(), near.offset()..near.offset() + width))
}

fn may_be_in(near: Near, other: &Region) -> bool {
    match (region(near, 1), other) {
        (Some(_), Some((register, words))) => near.register() == *register && words.contains(&near.offset()),
        _ => true,
    }
}

impl<'f> Arithmetic<'f> for Places<'_, 'f> {
    fn builder(&mut self) -> &mut FunctionBuilder<'f> {
        &mut self.b
    }

    fn floats(&mut self) -> &mut HashMap<(Value, Type), Value> {
        &mut self.known.floats
    }

    fn require(&mut self, condition: Value) {
        let stop = self.stop_block();
        self.go_on_if(condition, stop);
    }

    fn is_checked_later(&mut self) -> bool {
        // The check that fails then stops before this step.
        self.flow.passes_on_infinity(self.at).then(|| self.stop_block()).is_some()
    }
}

impl Places<'_, '_> {
    fn stop_block(&mut self) -> Block {
        *self.stop.get_or_insert_with(|| {
            let owed = self.known.owed.iter().filter(|(local, _)| local & self.flow.live[self.at] != 0);
            let block = self.b.create_block();
            self.b.set_cold_block(block);
            self.stops.push((block, self.at, owed.map(|(_, owed)| *owed).collect()));
            block
        })
    }

    pub fn go_on_if(&mut self, condition: Value, otherwise: Block) {
        let next = self.b.create_block();
        self.b.ins().brif(condition, next, &[], otherwise, &[]);
        self.b.switch_to_block(next);
    }

    /// Stores what the step `at` may want.
    pub fn settle(&mut self, at: usize) {
        let wanted = Vec::from_iter(self.known.owed.extract_if(.., |(local, _)| *local & self.flow.live[at] != 0));
        wanted.into_iter().for_each(|(_, owed)| self.pay(owed));
    }

    pub fn pay(&mut self, owed: Owed) {
        match owed {
            Owed::Word { address, offset, value } => _ = self.b.ins().store(FLAGS, value, address, 8 * offset as i32),
            Owed::Register { register, slot, is_read_only } => {
                let (registers, good) = (self.memory[2], self.number(0));
                self.b.ins().istore32(FLAGS, slot, registers, field(register, offset_of!(Register, base)));
                self.b.ins().store(FLAGS, is_read_only, registers, field(register, offset_of!(Register, is_read_only)));
                self.b.ins().store(FLAGS, good, registers, field(register, offset_of!(Register, quality)));
            }
        }
    }

    fn owe(&mut self, local: Locals, owed: Owed) {
        self.known.owed.retain(|(other, _)| *other != local);
        if local == 0 { self.pay(owed) } else { self.known.owed.push((local, owed)) }
    }

    /// What memory has in a register's base.
    pub fn stored_base(&mut self, register: usize) -> Value {
        match register as u32 {
            ABSOLUTE => self.number(0),
            _ => self.b.ins().uload32(FLAGS, self.memory[2], field(register, offset_of!(Register, base))),
        }
    }

    /// For a register that counts the turns of a loop.
    pub fn set_count(&mut self, register: usize, count: Value) {
        self.forget(register);
        self.b.ins().istore32(FLAGS, count, self.memory[2], field(register, offset_of!(Register, base)));
    }

    fn forget(&mut self, register: usize) {
        self.known.bases.remove(&register);
        self.known.words.retain(|near, _| near.register() != register);
        self.known.owed.retain(|(local, _)| *local != flow::of_register(register));
    }

    /// It stops unless `extent` words from `slot` on are in memory.
    pub fn checked(&mut self, slot: Value, extent: u32) -> Base {
        let (words, shift) = (self.number(extent.into()), self.number(3));
        let end = self.b.ins().iadd(slot, words);
        let fits = self.b.ins().icmp(IntCC::UnsignedLessThanOrEqual, end, self.memory[1]);
        self.require(fits);
        let bytes = self.b.ins().ishl(slot, shift);
        Base { slot, address: self.b.ins().iadd(self.memory[0], bytes), extent, is_read_only: None, within: None }
    }

    /// Of the register of `near`, from which `width` words are in memory.
    fn base(&mut self, near: Near, width: u32) -> Base {
        let (register, extent) = (near.register(), near.offset().saturating_add(width));
        let base = match self.fixed.get(&register).or(self.known.bases.get(&register)).cloned() {
            Some(base) if base.extent >= extent => return base,
            Some(base) => Base { is_read_only: base.is_read_only, ..self.checked(base.slot, extent) },
            None => {
                let slot = self.stored_base(register);
                self.checked(slot, extent)
            }
        };
        self.known.bases.insert(register, base.clone());
        base
    }

    pub fn address(&mut self, near: Near, width: u32) -> Value {
        let (base, bytes) = (self.base(near, width).address, self.number(8 * i64::from(near.offset())));
        self.b.ins().iadd(base, bytes)
    }

    pub fn constant(&self, near: Near) -> Option<i64> {
        self.program.constant(near).map(|word| word as i64)
    }

    pub fn load(&mut self, ty: Type, near: Near, index: u32) -> Value {
        let address = self.base(near, index + 1).address;
        self.b.ins().load(ty, FLAGS, address, 8 * (near.offset() + index) as i32)
    }

    /// Its word. `float` is its type, if it is about to be used as one.
    pub fn get(&mut self, near: Near, float: Option<Type>) -> Value {
        if let Some(word) = self.constant(near).filter(|_| float.is_none()) {
            return self.number(word);
        }
        if let Some((_, variable)) = self.kept.iter().find(|(kept, _)| *kept == near) {
            return self.b.use_var(*variable);
        }
        let word = self.known.words.get(&near).copied().unwrap_or_else(|| {
            let value = self.load(float.unwrap_or(I64), near, 0);
            if float.is_some() { self.word_of(value) } else { value }
        });
        *self.known.words.entry(near).or_insert(word)
    }

    /// It may stop first, so nothing must have been changed before it.
    pub fn set(&mut self, near: Near, values: &[Value]) {
        let (address, local) = (self.base(near, values.len() as u32).address, self.flow.of_word(near));
        for (offset, &value) in (near.offset()..).zip(values) {
            self.owe(local, Owed::Word { address, offset, value });
        }
        match (values, self.kept.iter().find(|(kept, _)| *kept == near)) {
            ([_], _) if local != 0 => {}
            ([value], Some((_, variable))) => {
                self.b.def_var(*variable, *value);
                self.known.words.retain(|other, _| region(*other, 1).is_some());
            }
            _ => self.changed(near, values.len() as u32),
        }
        self.known.words.extend(values.first().map(|value| (near, *value)));
    }

    /// Whatever may be among these words must be read again.
    pub fn changed(&mut self, near: Near, width: u32) {
        let region = region(near, width).or_else(|| self.known.bases.get(&near.register())?.within.clone());
        self.known.words.retain(|other, _| self.flow.of_word(*other) != 0 || !may_be_in(*other, &region));
        self.load_kept(&region);
    }

    pub fn load_kept(&mut self, region: &Region) {
        for (near, variable) in self.kept.clone().into_iter().filter(|(near, _)| may_be_in(*near, region)) {
            let word = self.load(I64, near, 0);
            self.b.def_var(variable, word);
        }
    }

    pub fn locate(&mut self, register: usize, array: Near, index: Near, Dimension { lower, len, stride }: Dimension) {
        let (index, outer) = (self.get(index, None), self.base(array, len * stride));
        let within = region(array, len * stride).or(outer.within);
        let [lower, count, words, offset, shift] =
            [lower.into(), len.into(), stride.into(), array.offset().into(), 3].map(|number| self.number(number));
        let position = self.b.ins().isub(index, lower);
        let is_inside = self.b.ins().icmp(IntCC::UnsignedLessThan, position, count);
        self.require(is_inside);
        let distance = self.b.ins().imul(position, words);
        let distance = self.b.ins().iadd(distance, offset);
        let (slot, bytes) = (self.b.ins().iadd(outer.slot, distance), self.b.ins().ishl(distance, shift));
        let address = self.b.ins().iadd(outer.address, bytes);
        let is_read_only = outer.is_read_only.unwrap_or_else(|| match array.register() as u32 {
            ..FIRST_REFERENCE => self.b.ins().iconst(I8, 0),
            _ => self.b.ins().load(
                I8,
                FLAGS,
                self.memory[2],
                field(array.register(), offset_of!(Register, is_read_only)),
            ),
        });
        self.forget(register);
        self.owe(flow::of_register(register), Owed::Register { register, slot, is_read_only });
        let base = Base { slot, address, extent: stride, is_read_only: Some(is_read_only), within };
        self.known.bases.insert(register, base);
    }
}
