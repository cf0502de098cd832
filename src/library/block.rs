//! Declares a block once: pins, defaults, docs and state. Everything else derives from that.

use std::sync::Arc;

use super::Demands;
use super::pin::Pins;
use crate::engine::columns::{self, Columns, SelfContained};
use crate::engine::native::InPlace;
use crate::engine::{Clock, Cpu, Kernel, Memory};
use crate::value::{Field, Role, Slot, StructType, Type};

/// A block as the compiler sees it. A row of its kernel is the slot of each input, then the start of
/// its own memory: the outputs, then the state.
pub struct BlockType {
    pub doc: &'static str,
    /// Inputs, outputs, state, in that order.
    pub layout: Arc<StructType>,
    /// For each input and output.
    pub pins: Vec<PinNotes>,
    pub kernel: Kernel,
    /// For a block whose inputs are a word each and lie before its outputs, as in code. A row is where they begin.
    pub called: Kernel,
    pub fast: Option<Fast>,
    /// Comes in place of `kernel` where a bad value keeps the block from being run. Its row is the block's own memory.
    pub hold: Kernel,
    /// The REAL inputs that are in seconds, and so take a TIME too.
    pub seconds: Pins,
    pub demands: Demands<'static>,
    pub acts: bool,
    pub needs_en: bool,
    pub needs_nvdata: bool,
    /// The POINTER input that it writes through.
    pub fills: Option<&'static str>,
    /// The outputs and the state alone.
    pub own: Type,
}

/// Other ways to run a block that needs nothing but the clock, while all is good.
#[derive(Clone, Copy)]
pub struct Fast {
    /// For a block whose words are spread over columns. A row is its inputs, how far apart its words are, and the first.
    pub spread: Kernel,
    pub columns: Columns,
    pub in_place: InPlace,
}

impl Fast {
    pub const fn of<B: ByClock + Behaviour>() -> Option<Self> {
        assert!(B::INPUTS <= columns::MOST_INPUTS && B::WORDS <= columns::MOST_WORDS);
        Some(Self { spread: super::run_block::spread::<B>, columns: columns::step::<B>, in_place: InPlace::of::<B>() })
    }
}

/// A block that needs nothing but the clock. Each of its inputs is one word.
pub trait ByClock: Frame {
    fn tick(&mut self, clock: &Clock);

    /// The same, but it may give up, and say so. Vectors go through every branch, however rare.
    #[inline(always)]
    fn try_tick(&mut self, clock: &Clock) -> bool {
        self.tick(clock);
        true
    }
}

impl<B: ByClock> SelfContained for B {
    const INPUTS: usize = B::INPUT_SLOTS.len();
    const WORDS: usize = B::OWN_SLOTS as usize;

    #[inline(always)]
    fn step<const USUAL_ONLY: bool>(inputs: &[u64], own: &mut [u64; columns::MOST_WORDS], clock: &Clock) -> bool {
        let (mut block, mut has_results) = (B::load(|index| (&inputs[index..], 0), own, 0), true);
        if USUAL_ONLY {
            has_results = block.try_tick(clock);
        } else {
            block.tick(clock);
        }
        block.store(own);
        has_results & block.is_finite()
    }
}

/// The part of [`Behaviour`] that follows from [`ByClock`].
macro_rules! by_clock {
    () => {
        const FAST: Option<$crate::library::block::Fast> = $crate::library::block::Fast::of::<Self>();
        const MAY_BE_SPREAD: bool = true;

        #[inline(always)]
        fn step(&mut self, cpu: &mut $crate::engine::Cpu) {
            self.tick(&cpu.clock);
        }
    };
}

pub struct PinNotes {
    pub doc: &'static str,
    pub aliases: &'static [&'static str],
}

impl BlockType {
    pub fn inputs(&self) -> impl Iterator<Item = &Field> {
        self.layout.fields.iter().take_while(|field| field.is_input())
    }

    pub fn outputs(&self) -> impl Iterator<Item = &Field> {
        self.layout.fields.iter().filter(|field| field.role == Role::Output)
    }

    /// Where the outputs begin in `layout`.
    pub fn own_offset(&self) -> u32 {
        self.inputs().map(|field| field.ty.slots()).sum()
    }

    pub fn own_part(layout: &StructType) -> Type {
        let mut own = StructType { origin: layout.origin, ..StructType::named(&layout.name) };
        for field in layout.fields.iter().filter(|field| !field.is_input()) {
            own.push(&field.name, field.role, field.ty.clone(), Some(field.of(&layout.initial).to_vec()));
        }
        Type::Struct(own.into())
    }

    /// The index of the pin with this name or alias.
    pub fn pin(&self, name: &str) -> Option<usize> {
        self.layout.fields.iter().zip(&self.pins).position(|(field, notes)| {
            field.name.eq_ignore_ascii_case(name) || notes.aliases.iter().any(|alias| alias.eq_ignore_ascii_case(name))
        })
    }
}

/// A block's pins and state as a Rust struct. Written by [`block!`].
pub trait Frame: Sized {
    const INPUT_NAMES: &[&str];
    const INPUT_SLOTS: &[u32];
    const OUTPUT_SLOTS: u32;
    /// Where, in a block with state, the word lies that lists the inputs that have been bad since it
    /// last ran. That word's quality says whether the block was held at all.
    const HELD: Option<u32>;
    /// Outputs and state.
    const OWN_SLOTS: u32;

    /// `input` gives the words from an input on, and its slot. `words` are its own, which are at `own`.
    fn load<'m>(input: impl Fn(usize) -> (&'m [u64], Slot), words: &[u64], own: Slot) -> Self;
    fn store(&self, words: &mut [u64]);
    /// Whether the outputs and the state are free of NaN and infinity.
    fn is_finite(&self) -> bool;
    fn blank(&mut self, inputs: Pins);
}

pub trait Behaviour: Frame {
    /// It has side effects, so where no wire orders it, the file does.
    const ACTS: bool = false;
    /// It acts on every call, which a wired block would make in every scan.
    const NEEDS_EN: bool = false;
    const NEEDS_NVDATA: bool = false;
    /// The POINTER input that it writes through.
    const FILLS: Option<&str> = None;
    const SECONDS: Pins = Pins::NONE;
    /// It cannot work unless, of each of these sets, an input is given.
    const NEEDED: &[Pins] = &[];
    const FAST: Option<Fast> = None;
    const MAY_BE_SPREAD: bool = false;

    fn step(&mut self, cpu: &mut Cpu);

    /// Why it cannot work with this constant at this input.
    fn complaint(_input: usize, _words: &[u64]) -> Option<String> {
        None
    }

    /// Whether its inputs make no sense, so that it holds and its outputs are bad.
    #[inline(always)]
    fn rejects(&self, _memory: &Memory) -> bool {
        false
    }

    /// The inputs that decide the outputs just now. The block holds still while one of them is bad.
    fn deciding(&self) -> Pins {
        Pins::ALL
    }

    /// The inputs that demand a reset just now. If they are good the block runs, whatever else is bad.
    fn resetting(&self) -> Pins {
        Pins::NONE
    }

    /// Comes in place of a step while the block is held.
    fn hold(_cpu: &mut Cpu) {}

    /// Comes before the first step after a hold, so that the gap counts as neither time nor an edge.
    fn resume(&mut self, _were_bad: Pins, _clock: &Clock) {}
}

/// The inputs of `Self` with these names.
macro_rules! pins {
    ($($name:ident),*) => {
        const { $crate::library::pin::Pins::named(
            <Self as $crate::library::block::Frame>::INPUT_NAMES,
            &[$(stringify!($name)),*],
        ) }
    };
}

/// Declares a block's struct, its [`Frame`], and `declare(name)`, which gives its library entry.
/// Doc comments here are the user's reference. A pin is `NAME | ALIAS: type = default`.
macro_rules! block {
    (
        $(#[doc = $doc:literal])*
        $block:ident $(<$generic:ident: $bound:ident>)? {
            inputs { $($(#[doc = $in_doc:literal])* $input:ident $(| $in_alias:ident)*: $in_ty:ty $(= $in_default:expr)?,)* }
            outputs { $($(#[doc = $out_doc:literal])* $output:ident $(| $out_alias:ident)*: $out_ty:ty $(= $out_default:expr)?,)* }
            $(state { $($(#[doc = $state_doc:literal])* $state:ident: $state_ty:ty,)* })?
        }
    ) => {
        #[allow(non_snake_case)]
        struct $block $(<$generic>)? {
            $($input: $in_ty,)*
            $($output: $out_ty,)*
            $($($(#[doc = $state_doc])* $state: $state_ty,)*)?
        }

        const _: () = {
            use $crate::library::block::{Behaviour, BlockType, Frame, PinNotes};
            use $crate::library::pin::{Pin, Pins};
            use $crate::value::{Role, Slot, StructType};

            /// Hands out the next `len` slots.
            #[inline(always)]
            fn take(next: &mut Slot, len: u32) -> Slot {
                *next += len;
                *next - len
            }

            #[inline(always)]
            fn load<T: Pin>((words, slot): (&[u64], Slot)) -> T {
                T::load(words, slot)
            }

            impl $(<$generic: $bound>)? Frame for $block $(<$generic>)? {
                const INPUT_NAMES: &[&str] = &[$(stringify!($input)),*];
                const INPUT_SLOTS: &[u32] = &[$(<$in_ty>::QUALITY_SLOTS),*];
                const OUTPUT_SLOTS: u32 = 0 $(+ <$out_ty>::SLOTS)*;
                const HELD: Option<u32> = match 0 $($(+ <$state_ty>::SLOTS)*)? {
                    0 => None,
                    state => Some(Self::OUTPUT_SLOTS + state),
                };
                const OWN_SLOTS: u32 = match Self::HELD {
                    Some(held) => held + 1,
                    None => Self::OUTPUT_SLOTS,
                };

                #[inline(always)]
                fn load<'m>(input: impl Fn(usize) -> (&'m [u64], Slot), words: &[u64], own: Slot) -> Self {
                    let (mut index, mut next) = (0, 0);
                    let mut own = |len| (&words[next as usize..], own + take(&mut next, len));
                    Self {
                        $($input: load(input(take(&mut index, 1) as usize)),)*
                        $($output: load(own(<$out_ty>::SLOTS)),)*
                        $($($state: load(own(<$state_ty>::SLOTS)),)*)?
                    }
                }

                #[inline(always)]
                fn store(&self, words: &mut [u64]) {
                    let mut next = 0;
                    $(self.$output.store(&mut words[take(&mut next, <$out_ty>::SLOTS) as usize..]);)*
                    $($(self.$state.store(&mut words[take(&mut next, <$state_ty>::SLOTS) as usize..]);)*)?
                }

                #[inline(always)]
                fn is_finite(&self) -> bool {
                    true $(& Pin::is_finite(self.$output))* $($(& Pin::is_finite(self.$state))*)?
                }

                fn blank(&mut self, inputs: Pins) {
                    let mut index = 0;
                    $(if inputs.has(take(&mut index, 1) as usize) {
                        self.$input = self.$input.blank();
                    })*
                }
            }

            impl $(<$generic: $bound>)? $block $(<$generic>)? {
                fn declare(name: &str) -> $crate::library::Builtin {
                    let mut layout = StructType { origin: $crate::value::Origin::BuiltinBlock, ..StructType::named(name) };
                    $(layout.push(stringify!($input), <$in_ty>::INPUT_ROLE, <$in_ty>::ty(), block!(@initial $in_ty $(, $in_default)?));)*
                    $(layout.push(stringify!($output), Role::Output, <$out_ty>::ty(), block!(@initial $out_ty $(, $out_default)?));)*
                    $($(
                        let role = if ["LastRun", "Pace"].contains(&stringify!($state_ty)) { Role::Moment } else { Role::State };
                        layout.push(stringify!($state), role, <$state_ty>::ty(), None);
                    )*)?
                    if Self::HELD.is_some() {
                        layout.push("held", Role::State, u32::ty(), None);
                    }
                    let pins = vec![
                        $(PinNotes { doc: concat!($($in_doc),*), aliases: &[$(stringify!($in_alias)),*] },)*
                        $(PinNotes { doc: concat!($($out_doc),*), aliases: &[$(stringify!($out_alias)),*] },)*
                    ];
                    let kernel = $crate::library::run_block::kernel::<Self>;
                    BlockType {
                        doc: concat!($($doc, "\n"),*),
                        own: BlockType::own_part(&layout),
                        layout: layout.into(),
                        pins,
                        kernel,
                        called: $crate::library::run_block::called::<Self>,
                        fast: Self::FAST,
                        hold: $crate::library::run_block::hold::<Self>,
                        seconds: Self::SECONDS,
                        demands: $crate::library::Demands {
                            block: name.into(),
                            inputs: vec![$((stringify!($input), concat!($($in_doc),*))),*],
                            needed: Self::NEEDED,
                            complaint: Some(Self::complaint),
                        },
                        acts: Self::ACTS,
                        needs_en: Self::NEEDS_EN,
                        needs_nvdata: Self::NEEDS_NVDATA,
                        fills: Self::FILLS,
                    }
                    .into()
                }
            }
        };
    };
    (@initial $ty:ty) => { None };
    (@initial $ty:ty, $default:expr) => { Some(vec![<$ty as $crate::value::Word>::to_word($default)]) };
}
