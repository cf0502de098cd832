//! The words that a program works on, each with its quality.

use std::ops::Range;

use super::Slots;
use super::note::{ANY_BLOCK, Cover, Note};
use crate::value::{Quality, Reason, Slot, Word, text};

#[derive(Clone, Debug, Default)]
pub struct Memory {
    words: Vec<u64>,
    quality: Vec<Quality>,
    /// For the slots whose quality says that they have one; empty until the first has.
    notes: Vec<Note>,
    /// How many slots are not good or have a note. While none is, kernels leave quality alone.
    tainted: usize,
    /// A bit for each of them, so that a look at many slots is a look at few words.
    taint: Vec<u64>,
    /// How often a quality other than good has been stored.
    troubles: u64,
}

/// A set of slots, as the words of [`Memory::taint`] that it touches and its bits in each.
#[derive(Debug, Default)]
pub struct Footprint(Vec<(u32, u64)>);

impl FromIterator<Slots> for Footprint {
    fn from_iter<I: IntoIterator<Item = Slots>>(ranges: I) -> Self {
        let mut all = Vec::from_iter(ranges.into_iter().flat_map(masks));
        all.sort_unstable();
        let joined = |same: &[(u32, u64)]| (same[0].0, same.iter().fold(0, |all, (_, bits)| all | bits));
        Self(all.chunk_by(|a, b| a.0 == b.0).map(joined).collect())
    }
}

#[inline]
fn masks(Slots { start, end }: Slots) -> impl Iterator<Item = (u32, u64)> {
    (start / u64::BITS..if start < end { end.div_ceil(u64::BITS) } else { 0 }).map(move |index| {
        let first = index * u64::BITS;
        (index, u64::MAX << start.saturating_sub(first) & u64::MAX >> (first + u64::BITS).saturating_sub(end))
    })
}

fn set_bits(index: u32, mut bits: u64) -> impl Iterator<Item = Slot> {
    std::iter::from_fn(move || {
        let bit = (bits != 0).then(|| bits.trailing_zeros())?;
        bits &= bits - 1;
        Some(index * u64::BITS + bit)
    })
}

fn range(start: Slot, len: u32) -> Range<usize> {
    start as usize..start as usize + len as usize
}

impl Memory {
    pub fn new(words: Vec<u64>) -> Self {
        // Zeroed pages cost nothing until a quality is written to them.
        let taint = vec![0; words.len().div_ceil(u64::BITS as usize)];
        Self { quality: bytemuck::zeroed_vec(words.len()), words, taint, ..Self::default() }
    }

    /// Appends `words` and returns the slot of the first.
    pub fn grow(&mut self, words: &[u64]) -> Slot {
        let start = self.words.len() as Slot;
        self.words.extend_from_slice(words);
        self.taint.resize(self.words.len().div_ceil(u64::BITS as usize), 0);
        if self.quality.len() < self.words.len() {
            let mut longer = bytemuck::zeroed_vec(self.words.capacity());
            if self.tainted > 0 {
                longer[..self.quality.len()].copy_from_slice(&self.quality);
            }
            self.quality = longer;
        }
        start
    }

    /// Takes the values and qualities of `other`, without allocating if it has the same size.
    pub fn copy_from(&mut self, other: &Memory) {
        if self.words.len() != other.words.len() {
            *self = Memory::new(vec![0; other.words.len()]);
        }
        self.words.copy_from_slice(&other.words);
        if self.tainted + other.tainted > 0 {
            for (index, (own, others)) in (0..).zip(self.taint.iter_mut().zip(&other.taint)) {
                for slot in set_bits(index, std::mem::replace(own, *others) | others) {
                    self.quality[slot as usize] = other.quality[slot as usize];
                }
            }
        }
        self.tainted = other.tainted;
    }

    /// Copies a value from `other`, with its quality.
    pub fn take_from(&mut self, other: &Memory, from: Slot, to: Slot, len: u32) {
        self.set_words(to, other.slice(from, len));
        (0..len).for_each(|offset| self.set_quality(to + offset, 1, other.quality(from + offset)));
    }

    pub fn copy_within(&mut self, from: Slot, to: Slot, len: u32) {
        self.words.copy_within(range(from, len), to as usize);
        (0..len).for_each(|offset| self.set_quality(to + offset, 1, self.quality(from + offset)));
    }

    #[inline]
    pub fn is_clean(&self) -> bool {
        self.tainted == 0
    }

    #[inline]
    pub fn words(&self) -> &[u64] {
        &self.words
    }

    /// For kernels that have checked the qualities of what they write.
    #[inline]
    pub fn words_mut(&mut self) -> &mut [u64] {
        &mut self.words
    }

    #[inline]
    pub fn slice(&self, start: Slot, len: u32) -> &[u64] {
        &self.words[range(start, len)]
    }

    #[inline]
    pub fn get<T: Word>(&self, slot: Slot) -> T {
        T::from_word(self.words[slot as usize])
    }

    #[inline]
    pub fn set<T: Word>(&mut self, slot: Slot, value: T) {
        self.words[slot as usize] = value.to_word();
    }

    pub fn set_words(&mut self, start: Slot, words: &[u64]) {
        self.words[range(start, words.len() as u32)].copy_from_slice(words);
    }

    pub fn text(&self, slot: Slot) -> &[u8] {
        text::get(&self.words[slot as usize..])
    }

    pub fn text_slots(&self, slot: Slot) -> u32 {
        text::slots(text::capacity(&self.words[slot as usize..]))
    }

    /// Stores as much as fits, and says whether that was all.
    pub fn set_text(&mut self, slot: Slot, bytes: &[u8]) -> bool {
        text::set(&mut self.words[slot as usize..], bytes)
    }

    #[inline]
    pub fn quality(&self, slot: Slot) -> Quality {
        self.quality[slot as usize].without_note()
    }

    /// The slots whose quality may look different in `other`, which is of the same program.
    pub fn qualities_unlike(&self, other: &Memory) -> impl Iterator<Item = usize> {
        let len = if self.is_clean() && other.is_clean() { 0 } else { self.taint.len() };
        let pairs = (0..).zip(self.taint[..len].iter().zip(&other.taint));
        let slots = pairs.flat_map(|(index, (own, others))| set_bits(index, own | others)).map(|slot| slot as usize);
        slots.filter(|slot| {
            let (a, b) = (self.quality[*slot], other.quality[*slot]);
            a != b && (a.reason(), a.code()) != (b.reason(), b.code())
        })
    }

    #[inline]
    pub fn worst(&self, start: Slot, len: u32) -> Quality {
        if self.is_clean() {
            return Quality::GOOD;
        }
        self.quality[range(start, len)].iter().copied().max().unwrap_or_default().without_note()
    }

    /// Whether each is good and has no note.
    #[inline]
    pub fn all_good(&self, slots: &[Slot]) -> bool {
        slots.iter().all(|slot| self.quality[*slot as usize].is_good())
    }

    /// Like [`Memory::all_good`].
    #[inline]
    pub fn is_plain(&self, start: Slot, len: u32) -> bool {
        self.is_clean() || masks(start..start + len).all(|(index, bits)| self.taint[index as usize] & bits == 0)
    }

    /// Like [`Memory::all_good`].
    pub fn is_plain_in(&self, footprint: &Footprint) -> bool {
        self.is_clean() || footprint.0.iter().all(|(index, bits)| self.taint[*index as usize] & bits == 0)
    }

    /// Those that are not plain, in order.
    pub fn tainted_in(&self, slots: Slots) -> impl Iterator<Item = Slot> {
        masks(slots).flat_map(|(index, bits)| set_bits(index, self.taint[index as usize] & bits))
    }

    pub fn set_quality(&mut self, start: Slot, len: u32, quality: Quality) {
        if quality.is_good() && self.is_plain(start, len) {
            return;
        }
        self.troubles += u64::from(!quality.is_good());
        self.quality[range(start, len)].fill(quality);
        for (index, bits) in masks(start..start + len) {
            let (old, new) = (&mut self.taint[index as usize], if quality.is_good() { 0 } else { bits });
            self.tainted = self.tainted + new.count_ones() as usize - (*old & bits).count_ones() as usize;
            *old = *old & !bits | new;
        }
    }

    #[inline]
    pub(super) fn troubles(&self) -> u64 {
        self.troubles
    }

    pub(super) fn note(&self, slot: Slot) -> Option<Note> {
        self.notes.get(slot as usize).copied().filter(|_| self.quality[slot as usize] != self.quality(slot))
    }

    pub(super) fn set_note(&mut self, slot: Slot, shown: Quality, note: Note) {
        if self.notes.is_empty() {
            self.notes = bytemuck::zeroed_vec(self.words.len());
        }
        self.notes[slot as usize] = note;
        self.set_quality(slot, 1, shown.with_note());
    }

    /// Makes good whatever has this reason.
    pub fn forget(&mut self, reason: Reason) {
        let without = |quality: Quality| if quality.reason() == Some(reason) { Quality::GOOD } else { quality };
        for slot in 0..self.words.len() as Slot {
            let shown = without(self.quality(slot));
            match self.note(slot) {
                Some(note) => {
                    let lower = Cover { shown: without(note.lower.shown), ..note.lower };
                    self.set_note(slot, shown, Note { beneath: without(note.beneath), lower, ..note });
                }
                None if shown != self.quality(slot) => self.set_quality(slot, 1, shown),
                None => {}
            }
        }
    }

    /// Whether it is a result that has never been set.
    pub(super) fn is_untouched(&self, slot: Slot) -> bool {
        self.quality[slot as usize] == Quality::new(Reason::NotComputed, slot)
    }

    /// Whether the place where `quality` began is bad on its own account, and not because that has come round to it.
    pub(super) fn is_still_caused(&self, quality: Quality) -> bool {
        let source = self.quality(quality.cause());
        source.is_bad() && source.has_cause_of(quality) && source == source.renewed()
    }

    /// The quality of what was last stored.
    pub fn stored_quality(&self, slot: Slot) -> Quality {
        self.note(slot).map_or(self.quality(slot), |note| note.beneath)
    }

    /// Takes a quality, with its note, from the memory of another program. `translate` gives it its new cause.
    pub fn inherit_quality(&mut self, other: &Memory, from: Slot, to: Slot, translate: impl Fn(Quality) -> Quality) {
        let shown = translate(other.quality(from));
        match other.note(from) {
            Some(note) => self.set_note(to, shown, Note::new(note.kind, ANY_BLOCK, translate(note.beneath))),
            None => self.set_quality(to, 1, shown),
        }
    }
}
