//! Hands out what a program is made of: memory, one copy of each constant, labels and places.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use indexmap::IndexMap;

use super::code::Subgraphs;
use super::schedule::Label;
use crate::config::HistoryConfig;
use crate::engine::{Cpu, Kernel, NVDATA_BYTES, Patch, Pointee, Program, RESERVED_SLOTS};
use crate::limits;
use crate::plant::{Cell, CellKind};
use crate::source::diagnostic::{Diagnostic, Report, Span};
use crate::value::{Quality, Slot, Type, text};

pub struct Layout {
    /// Holds the initial memory, and runs kernels on it to fold constants.
    cpu: Cpu,
    pool: HashMap<Vec<u64>, Slot>,
    constants: HashSet<Slot>,
    pointees: Vec<Pointee>,
    /// The values that do not start out good, by slot, with their length.
    qualities: HashMap<Slot, (u32, Quality)>,
    exhausted: bool,
    /// Places in Structured Text, by their span.
    places: IndexMap<Span, Arc<str>>,
    labels: Label,
    code_size: usize,
    /// Only while the code is being measured: what each unit took the first times that it was lowered.
    pub unit_costs: Option<HashMap<Span, Vec<usize>>>,
    pub subgraphs: Subgraphs,
    pub cells: Vec<Cell>,
    /// The variables and blocks with `retain: true`.
    pub retained: Vec<String>,
    pub recorded: Vec<(String, HistoryConfig)>,
    nvdata: Option<Slot>,
    pub rounds_real_to_int: bool,
}

impl Default for Layout {
    fn default() -> Self {
        let mut cpu = Cpu::new(Default::default());
        cpu.memory.grow(&[0; RESERVED_SLOTS]);
        Self {
            cpu,
            pool: HashMap::new(),
            constants: HashSet::new(),
            pointees: Vec::new(),
            qualities: HashMap::new(),
            exhausted: false,
            places: IndexMap::new(),
            labels: 0,
            code_size: 0,
            unit_costs: None,
            subgraphs: Subgraphs::default(),
            cells: Vec::new(),
            retained: Vec::new(),
            recorded: Vec::new(),
            nvdata: None,
            rounds_real_to_int: false,
        }
    }
}

impl Layout {
    /// Once memory has run out, slots are meaningless and [`Layout::finish`] fails.
    pub fn allocate(&mut self, initial: &[u64]) -> Slot {
        self.exhausted |= self.cpu.memory.words().len() + initial.len() > limits::MEMORY_SLOTS;
        if self.exhausted { 0 } else { self.cpu.memory.grow(initial) }
    }

    pub fn allocate_type(&mut self, ty: &Type) -> Slot {
        match ty {
            _ if self.exhausted => 0,
            Type::Scalar(_) => self.allocate(&[0]),
            _ => self.allocate(&ty.initial()),
        }
    }

    pub fn size(&self) -> usize {
        self.cpu.memory.words().len()
    }

    pub fn provide_nvdata(&mut self) {
        if self.nvdata.is_none() {
            let slot = self.allocate(&text::new(NVDATA_BYTES, &vec![0; NVDATA_BYTES as usize]).unwrap_or_default());
            self.cells.push(Cell {
                retain: true,
                ..Cell::new("#nvdata", Type::String(NVDATA_BYTES), slot, CellKind::Variable, None)
            });
            self.nvdata = Some(slot);
        }
    }

    pub fn label(&mut self) -> Label {
        self.labels += 1;
        self.labels
    }

    pub fn place(&mut self, span: Span, report: &Report) -> u32 {
        let entry = self.places.entry(span);
        let index = entry.index();
        entry.or_insert_with(|| report.place(span).into());
        index as u32
    }

    /// Counts this much more code, and says whether there is still room.
    pub fn spend(&mut self, size: usize) -> bool {
        self.code_size += size;
        self.has_room()
    }

    pub fn code_size(&self) -> usize {
        self.code_size
    }

    pub fn has_room(&self) -> bool {
        self.code_size <= limits::CODE_SIZE && !self.exhausted
    }

    pub fn start_as(&mut self, slot: Slot, len: u32, quality: Quality) {
        self.qualities.insert(slot, (len, quality));
    }

    /// New memory that starts out as the value at `slot` does, in quality too.
    pub fn duplicate(&mut self, slot: Slot, len: u32) -> Slot {
        let words = self.initial(slot, len).unwrap_or_default().to_vec();
        let copy = self.allocate(&words);
        self.qualities.get(&slot).copied().map(|quality| self.qualities.insert(copy, quality));
        copy
    }

    pub fn constant(&mut self, words: &[u64]) -> Slot {
        if let Some(slot) = self.pool.get(words) {
            return *slot;
        }
        let slot = self.allocate(words);
        self.pool.insert(words.to_vec(), slot);
        self.constants.insert(slot);
        slot
    }

    pub fn is_constant(&self, slot: Slot) -> bool {
        !self.exhausted && self.constants.contains(&slot)
    }

    /// The value at `slot`, if it is a constant. A string may be of another size than `ty`.
    pub fn constant_words(&self, slot: Slot, ty: &Type) -> Option<&[u64]> {
        let memory = &self.cpu.memory;
        self.is_constant(slot).then(|| {
            memory.slice(slot, if matches!(ty, Type::String(_)) { memory.text_slots(slot) } else { ty.slots() })
        })
    }

    /// The word of a POINTER to `slot`.
    pub fn pointer(&mut self, slot: Slot, pointee: Pointee) -> u64 {
        self.pointees.push(pointee);
        Program::pointer(slot, self.pointees.len() - 1)
    }

    /// What memory holds before the first scan.
    pub fn initial(&self, slot: Slot, len: u32) -> Option<&[u64]> {
        (!self.exhausted).then(|| self.cpu.memory.slice(slot, len))
    }

    /// Runs one row of constant inputs now. If all goes well its output is a constant, and the row is done with.
    pub fn fold(&mut self, kernel: Kernel, row: &[u32], output: Slot, len: u32) -> bool {
        if self.exhausted {
            return false;
        }
        kernel(&mut self.cpu, row);
        let folded = self.cpu.memory.is_clean();
        self.cpu.memory.set_quality(output, len, Quality::GOOD);
        if folded {
            self.constants.insert(output);
        }
        folded
    }

    /// A program with its memory and no code yet.
    pub fn finish(self, report: &mut Report) -> Program {
        if self.exhausted {
            let megabytes = (limits::MEMORY_SLOTS * 8) >> 20;
            report.push(Diagnostic::unplaced(format!("the plant's values need more than {megabytes} MiB of memory")));
        }
        if self.code_size > limits::CODE_SIZE {
            report.push(super::size::too_many_operations());
        }
        if !self.has_room() {
            return Program::default();
        }
        let mut qualities = Patch::default();
        self.qualities.iter().for_each(|(slot, (len, quality))| qualities.set_quality(*slot, *len, *quality));
        Program {
            places: self.places.into_values().collect(),
            qualities,
            initial: self.cpu.memory.words().to_vec(),
            pointees: self.pointees,
            nvdata: self.nvdata.unwrap_or(0),
            ..Program::default()
        }
    }
}
