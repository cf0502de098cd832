//! The Rust types that a block's pins and state may have.

use crate::value::{Role, Slot, Type, Word, text};

pub trait Pin: Copy {
    const SLOTS: u32;
    /// How many slots from its start say how good it is.
    const QUALITY_SLOTS: u32 = Self::SLOTS;

    const INPUT_ROLE: Role = Role::Input;

    fn ty() -> Type;
    /// `words` begin at `slot`.
    fn load(words: &[u64], slot: Slot) -> Self;

    /// Does nothing for a handle, which is written through as the block runs.
    #[inline]
    fn store(self, _words: &mut [u64]) {}

    #[inline]
    fn is_finite(self) -> bool {
        true
    }

    /// What a block sees in place of a bad input.
    fn blank(self) -> Self {
        self
    }
}

impl<T: Word> Pin for T {
    const SLOTS: u32 = 1;

    fn ty() -> Type {
        T::SCALAR.into()
    }

    #[inline]
    fn load(words: &[u64], _: Slot) -> Self {
        T::from_word(words[0])
    }

    #[inline]
    fn store(self, words: &mut [u64]) {
        words[0] = self.to_word();
    }

    #[inline]
    fn is_finite(self) -> bool {
        self.is_sound()
    }

    fn blank(self) -> Self {
        Self::default()
    }
}

impl<T: Pin, const N: usize> Pin for [T; N] {
    const SLOTS: u32 = T::SLOTS * N as u32;

    fn ty() -> Type {
        Type::array(0, N as u32, T::ty())
    }

    #[inline]
    fn load(words: &[u64], slot: Slot) -> Self {
        std::array::from_fn(|i| T::load(&words[i * T::SLOTS as usize..], slot + i as u32 * T::SLOTS))
    }

    #[inline]
    fn store(self, words: &mut [u64]) {
        for (i, element) in (0..).zip(self) {
            element.store(&mut words[i * T::SLOTS as usize..]);
        }
    }

    #[inline]
    fn is_finite(self) -> bool {
        self.into_iter().all(T::is_finite)
    }
}

/// A STRING, by its slot. As an input it may be of any size.
#[derive(Clone, Copy)]
pub struct Text(pub Slot);

impl Pin for Text {
    const SLOTS: u32 = text::slots(text::DEFAULT_CAPACITY);
    const QUALITY_SLOTS: u32 = 1;

    fn ty() -> Type {
        Type::STRING
    }

    fn load(_: &[u64], slot: Slot) -> Self {
        Text(slot)
    }
}

/// A set of a block's inputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pins(pub u32);

impl Pins {
    pub const MOST: usize = u32::BITS as usize;
    pub const NONE: Pins = Pins(0);
    pub const ALL: Pins = Pins(u32::MAX);

    /// Evaluated while compiling, where a misspelt name stops the build.
    pub const fn named(inputs: &[&str], wanted: &[&str]) -> Pins {
        let (mut bits, mut w) = (0, 0);
        while w < wanted.len() {
            let mut i = 0;
            while !inputs[i].eq_ignore_ascii_case(wanted[w]) {
                i += 1;
            }
            bits |= 1 << i;
            w += 1;
        }
        Pins(bits)
    }

    pub fn has(self, index: usize) -> bool {
        self.0 >> index & 1 == 1
    }

    pub fn meets(self, other: Pins) -> bool {
        self.0 & other.0 != 0
    }
}
