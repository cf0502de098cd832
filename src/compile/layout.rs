//! Hands out memory: to names as they are declared, and then to what the backend needs.

use foldhash::{HashMap, HashMapExt, HashSet, HashSetExt};

use crate::config::HistoryConfig;
use crate::engine::{NVDATA_BYTES, Patch, Program, RESERVED_SLOTS, Slots};
use crate::limits;
use crate::plant::{Cell, CellKind};
use crate::source::diagnostic::{Diagnostic, Report};
use crate::value::{Quality, Slot, Type, text};

/// Slots from here on stand for words that have yet to be placed.
const UNPLACED: Slot = 1 << 30;

pub struct Layout {
    /// Memory before the first scan.
    words: Vec<u64>,
    /// Words whose place depends on the order of the scan, each with the length of the value that it begins.
    unplaced: Vec<(u64, u32)>,
    pool: HashMap<Vec<u64>, Slot>,
    constants: HashSet<Slot>,
    /// The values that do not start out good, by slot, with their length.
    qualities: HashMap<Slot, (u32, Quality)>,
    exhausted: bool,
    pub cells: Vec<Cell>,
    /// The variables and blocks with `retain: true`.
    pub retained: Vec<String>,
    pub recorded: Vec<(String, HistoryConfig)>,
    nvdata: Option<Slot>,
}

impl Default for Layout {
    fn default() -> Self {
        Self {
            words: vec![0; RESERVED_SLOTS],
            unplaced: Vec::new(),
            pool: HashMap::new(),
            constants: HashSet::new(),
            qualities: HashMap::new(),
            exhausted: false,
            cells: Vec::new(),
            retained: Vec::new(),
            recorded: Vec::new(),
            nvdata: None,
        }
    }
}

impl Layout {
    /// Once memory has run out, slots are meaningless and [`Layout::finish`] fails.
    pub fn allocate(&mut self, initial: &[u64]) -> Slot {
        self.exhausted |= self.words.len() + self.unplaced.len() + initial.len() > limits::MEMORY_SLOTS;
        if self.exhausted {
            return 0;
        }
        self.words.extend_from_slice(initial);
        (self.words.len() - initial.len()) as Slot
    }

    /// Like [`Layout::allocate`], but the slot only stands for the one that [`Layout::place`] will give.
    pub fn reserve(&mut self, initial: &[u64]) -> Slot {
        self.exhausted |= self.words.len() + self.unplaced.len() + initial.len() > limits::MEMORY_SLOTS;
        if self.exhausted || initial.is_empty() {
            return 0;
        }
        let lens = [initial.len() as u32].into_iter().chain(std::iter::repeat(0));
        self.unplaced.extend(initial.iter().copied().zip(lens));
        UNPLACED + (self.unplaced.len() - initial.len()) as Slot
    }

    /// Places what was reserved: `words` one by one, then the `values` that begin at these slots, and then the rest. Returns
    /// where a slot now is.
    pub fn place(&mut self, words: &[Slot], values: &[Slot]) -> impl Fn(Slot) -> Slot + use<> {
        let unplaced = std::mem::take(&mut self.unplaced);
        let mut places = vec![0; unplaced.len()];
        let index = |slot: &Slot| Some(slot.checked_sub(UNPLACED)? as usize);
        let values = values.iter().filter_map(index).flat_map(|start| start..start + unplaced[start].1 as usize);
        for index in words.iter().filter_map(index).chain(values).chain(0..unplaced.len()) {
            if places[index] == 0 {
                places[index] = self.words.len() as Slot;
                self.words.push(unplaced[index].0);
            }
        }
        let placed = move |slot: Slot| slot.checked_sub(UNPLACED).map_or(slot, |index| places[index as usize]);
        self.cells.iter_mut().for_each(|cell| cell.slot = placed(cell.slot));
        self.qualities = self.qualities.drain().map(|(slot, quality)| (placed(slot), quality)).collect();
        placed
    }

    pub fn allocate_type(&mut self, ty: &Type) -> Slot {
        match ty {
            _ if self.exhausted => 0,
            Type::Scalar(_) => self.allocate(&[0]),
            _ => self.allocate(&ty.initial()),
        }
    }

    pub fn size(&self) -> usize {
        self.words.len()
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

    pub fn has_room(&self) -> bool {
        !self.exhausted
    }

    pub fn start_as(&mut self, slot: Slot, len: u32, quality: Quality) {
        self.qualities.insert(slot, (len, quality));
    }

    /// Of the value that begins at `slot`.
    pub fn start_quality(&self, slot: Slot) -> Quality {
        self.qualities.get(&slot).map_or(Quality::GOOD, |(_, quality)| *quality)
    }

    pub fn words(&self, slots: Slots) -> &[u64] {
        self.words.get(slots.start as usize..slots.end as usize).unwrap_or_default()
    }

    /// New memory that starts out with the words of `slots`.
    pub fn duplicate(&mut self, slots: Slots) -> Slot {
        let words = self.words(slots).to_vec();
        self.allocate(&words)
    }

    /// One copy of each.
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

    /// `program` with its memory.
    pub fn finish(self, program: Program, report: &mut Report) -> Program {
        if self.exhausted {
            let megabytes = (limits::MEMORY_SLOTS * 8) >> 20;
            report.push(
                Diagnostic::unplaced(format!("the plant's values need more than {megabytes} MiB of memory"))
                    .about_a_limit(),
            );
            return Program::default();
        }
        let mut qualities = Patch::default();
        self.qualities.iter().for_each(|(slot, (len, quality))| qualities.set_quality(*slot, *len, *quality));
        let mut initial = self.words;
        initial.shrink_to_fit();
        let mut constants =
            Vec::from_iter(self.pool.iter().filter(|(words, _)| words.len() == 1).map(|(_, slot)| *slot));
        constants.sort_unstable();
        Program { qualities, initial, constants, nvdata: self.nvdata.unwrap_or(0), ..program }
    }
}
