//! Everything that a plant remembers from one scan to the next, each under a stable name.

use compact_str::CompactString;

use super::{Kind, Part, Plant, charts};
use crate::engine::{Kernel, Memory, Start, restore_not_finite};
use crate::value::{Origin, Role, Slot, Type, json};

pub struct Cell {
    /// One that begins with `#` is the gateway's own.
    pub name: CompactString,
    pub ty: Type,
    pub slot: Slot,
    /// How far apart its words are. Only those of a built-in block may be spread.
    pub stride: u32,
    pub kind: CellKind,
    /// The task that computes it.
    pub task: Option<usize>,
    pub retain: bool,
}

#[derive(Clone, Copy)]
pub enum CellKind {
    Variable,
    /// A variable that nothing writes.
    Constant,
    /// A built-in block's outputs and state, with its kernel and the length of its row.
    Block(Kernel, u32),
    /// The memory of a block of Structured Text.
    Code,
    /// A function's result, or where a wire ends.
    Pin,
    /// The copy behind a PREV, with the slot that it follows.
    Latch(Slot),
}

/// One elementary value in a cell.
#[derive(Clone)]
pub struct Leaf {
    pub name: String,
    /// The kind of block that it is in: a TON's `ET` is not a TOF's, but a CTU's `CV` is a CTU_DINT's.
    pub block: String,
    pub ty: Type,
    pub slot: Slot,
    pub retain: bool,
    /// No statement assigns it.
    pub is_unassigned: bool,
    /// A reading of the logic's clock, which means nothing to another run.
    pub is_moment: bool,
}

fn has_retained_field(ty: &Type) -> bool {
    matches!(ty.innermost(), Type::Struct(layout) if layout.fields.iter().any(|f| f.retain || has_retained_field(&f.ty)))
}

impl Cell {
    pub fn new(name: &str, ty: Type, slot: Slot, kind: CellKind, task: Option<usize>) -> Self {
        Self { name: name.into(), ty, slot, stride: 1, kind, task, retain: false }
    }

    pub fn slots(&self) -> impl Iterator<Item = Slot> + use<> {
        (self.slot..self.slot + self.ty.slots() * self.stride).step_by(self.stride as usize)
    }

    pub fn contains(&self, slot: Slot) -> bool {
        slot.checked_sub(self.slot)
            .is_some_and(|offset| offset % self.stride == 0 && offset / self.stride < self.ty.slots())
    }

    pub fn is_shown(&self) -> bool {
        !self.name.starts_with('#')
    }

    pub fn retains_any(&self) -> bool {
        self.retain || has_retained_field(&self.ty)
    }

    pub fn leaves(&self) -> Vec<Leaf> {
        let whole = Leaf {
            name: self.name.to_string(),
            block: String::new(),
            ty: self.ty.clone(),
            slot: self.slot,
            retain: self.retain,
            is_unassigned: false,
            is_moment: false,
        };
        let mut leaves = Vec::new();
        whole.unfold(&mut leaves);
        leaves.iter_mut().for_each(|leaf| leaf.slot = self.slot + (leaf.slot - self.slot) * self.stride);
        leaves
    }
}

impl Leaf {
    fn unfold(self, leaves: &mut Vec<Leaf>) {
        match &self.ty {
            Type::Array(array) => (0..array.len).for_each(|i| {
                let name = format!("{}[{}]", self.name, i64::from(array.lower) + i64::from(i));
                Leaf { name, ty: array.element.clone(), slot: self.slot + i * array.element.slots(), ..self.clone() }
                    .unfold(leaves);
            }),
            Type::Struct(layout) => layout.fields.iter().for_each(|field| {
                let block = match layout.origin {
                    Origin::Data => self.block.clone(),
                    Origin::BuiltinBlock => layout.name.split('_').next().unwrap_or_default().to_owned(),
                    _ => String::new(),
                };
                let member = Leaf {
                    name: format!("{}.{}", self.name, field.name),
                    block,
                    ty: field.ty.clone(),
                    slot: self.slot + field.offset,
                    retain: self.retain || field.retain,
                    is_unassigned: if layout.origin == Origin::Data { self.is_unassigned } else { field.is_unassigned },
                    is_moment: field.role == Role::Moment,
                };
                member.unfold(leaves);
            }),
            _ => leaves.push(self),
        }
    }

    pub fn words<'m>(&self, memory: &'m Memory) -> &'m [u64] {
        memory.slice(self.slot, self.ty.slots())
    }
}

impl Plant {
    /// What a warm start keeps.
    pub fn retained(&self) -> impl Iterator<Item = Leaf> {
        // Code has a copy of a tuned pin, under the same name.
        let is_copy = |leaf: &Leaf| {
            let is_tuned =
                |part: &Part| self.variables[part.id].settable && self.variables[part.id].kind == Kind::Input;
            self.variables.part(&leaf.name).filter(is_tuned).is_some_and(|part| part.slot != leaf.slot)
        };
        let leaves = self.cells.iter().filter(|cell| cell.retains_any()).flat_map(move |cell| {
            cell.leaves().into_iter().filter(move |leaf| !matches!(cell.kind, CellKind::Code) || !is_copy(leaf))
        });
        leaves.filter(|leaf| leaf.retain && !leaf.is_moment && leaf.ty != Type::Pointer)
    }

    pub fn is_retained(&self, slot: Slot, len: u32) -> bool {
        let slots = self.retained_slots.get_or_init(|| {
            let mut slots: Vec<Slot> = self.retained().map(|leaf| leaf.slot).collect();
            slots.sort_unstable();
            slots
        });
        slots.get(slots.partition_point(|retained| *retained < slot)).is_some_and(|retained| *retained < slot + len)
    }

    /// Puts memory back to its start, but for what the devices, the system and the alarms say and what `start` keeps.
    pub fn reset(&self, memory: &mut Memory, start: Start) {
        let old = std::mem::replace(memory, self.program.fresh_memory());
        if start == Start::Warm {
            self.retained().for_each(|leaf| memory.set_words(leaf.slot, leaf.words(&old)));
            self.settle_restored(memory);
        }
        let outside = self
            .variables
            .leaves()
            .filter(|(_, v)| matches!(v.kind, Kind::Tag | Kind::Status | Kind::System | Kind::Alarm));
        let tags = self.devices.iter().flat_map(|device| &device.tags);
        let records = tags.clone().filter_map(|tag| Some(tag.output.as_ref()?.record(tag.part.ty.slots())));
        let flags = self.devices.iter().flat_map(|device| [device.status.is_tried, device.status.is_known]);
        let words = tags.map(|tag| tag.stamp).chain(flags);
        let unnamed = words.map(|slot| (slot, 1)).chain(records.map(|record| (record.start, record.len() as u32)));
        for (slot, len) in outside.map(|(_, variable)| (variable.slot, variable.ty.slots())).chain(unnamed) {
            memory.take_from(&old, slot, slot, len);
        }
    }

    /// After retained values have been put into fresh memory: NaN is bad again, every chart has a step, and the first PREV of a
    /// value is that value. Returns what the user should know.
    pub fn settle_restored(&self, memory: &mut Memory) -> Vec<String> {
        let retained = Vec::from_iter(self.retained());
        for leaf in &retained {
            if !leaf.ty.is_finite(leaf.words(memory)) {
                restore_not_finite(memory, leaf.slot);
            }
        }
        let warnings = charts::restart_stranded(&retained, self, memory);
        for cell in &self.cells {
            if let CellKind::Latch(source) = cell.kind {
                memory
                    .words_mut()
                    .copy_within(source as usize..(source + cell.ty.slots()) as usize, cell.slot as usize);
            }
        }
        warnings
    }

    /// Brings what clients and code set within its `min` and `max`, and says what it changed.
    pub fn clamp(&self, memory: &mut Memory) -> Vec<String> {
        let mut notes = Vec::new();
        for &id in &self.limited {
            let variable = &self.variables[id];
            let before = memory.slice(variable.slot, variable.ty.slots()).to_vec();
            let mut after = before.clone();
            variable.details.clamp(&variable.ty, &mut after);
            if after != before {
                memory.set_words(variable.slot, &after);
                let [before, after] = [before, after].map(|words| json::encode(&variable.ty, &words));
                notes.push(format!(
                    "`{}` was {before}, which is outside its limits, and is now {after}",
                    self.variables.name(id)
                ));
            }
        }
        notes
    }
}
