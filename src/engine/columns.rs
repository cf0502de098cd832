//! Loops over columns of words. Each is compiled for several kinds of vector instructions, and the processor's own are
//! chosen at run time.

// Loops with a plain count, over slices of that length, are the ones that become vectors without a remainder.
#![allow(clippy::needless_range_loop)]

use std::hint::select_unpredictable;

use multiversion::multiversion;

use super::Clock;
use super::primitive::{Applier, Primitive};

/// How many rows are done at a time.
pub const PIECE: usize = 512;
/// An input that is the same in all rows has only this many words, which are used again and again.
pub const STRIP: usize = 64;
pub const MOST_INPUTS: usize = 10;
/// Of a block's outputs and state.
pub const MOST_WORDS: usize = 8;

/// Each with whether it is the same in all rows.
pub type Inputs<'a> = [(&'a [u64], bool); MOST_INPUTS];
/// Steps blocks, with a column for each of their own words. It says whether any has failed, and then which; those it
/// leaves alone.
pub type Columns = fn(&Inputs, [&mut [u64]; MOST_WORDS], &Clock, &mut [bool]) -> bool;

/// A built-in block that needs nothing but its pins, its state and the clock.
pub trait SelfContained {
    const INPUTS: usize;
    /// Of its outputs and state.
    const WORDS: usize;

    /// Says whether it has results, and they are finite. If not, `own` is of no use. With `USUAL_ONLY` it may give
    /// up where something rare happens.
    fn step<const USUAL_ONLY: bool>(inputs: &[u64], own: &mut [u64; MOST_WORDS], clock: &Clock) -> bool;
}

/// Like [`SelfContained::step`], but it leaves `own` alone if it fails.
#[inline(always)]
pub fn step_one<B: SelfContained, const USUAL_ONLY: bool>(inputs: &[u64], own: &mut [u64], clock: &Clock) -> bool {
    let mut words = [0; MOST_WORDS];
    (0..B::WORDS).for_each(|index| words[index] = own[index]);
    let has_results = B::step::<USUAL_ONLY>(inputs, &mut words, clock);
    if has_results {
        (0..B::WORDS).for_each(|index| own[index] = words[index]);
    }
    has_results
}

/// A [`Columns`].
pub fn step<B: SelfContained>(
    inputs: &Inputs,
    own: [&mut [u64]; MOST_WORDS],
    clock: &Clock,
    failed: &mut [bool],
) -> bool {
    let [a, b, c, d, e, f, g, h] = own;
    step_apart::<B>(inputs, clock, failed, a, b, c, d, e, f, g, h)
}

/// Does `count` rows in strips. A loop of a known length becomes vectors without a remainder.
macro_rules! in_strips {
    ($count:expr, |$first:ident, $len:ident| $body:block) => {
        let count = $count;
        for $first in (0..count / STRIP).map(|number| number * STRIP) {
            let $len = STRIP;
            $body
        }
        let ($first, $len) = (count / STRIP * STRIP, count % STRIP);
        $body
    };
}

macro_rules! with_vectors {
    ($($function:item)*) => {$(
        #[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw", "x86_64+avx2"))]
        $function
    )*};
}

with_vectors! {
    // Only as parameters are the columns known not to overlap.
    #[allow(clippy::too_many_arguments)]
    fn step_apart<B: SelfContained>(
        inputs: &Inputs,
        clock: &Clock,
        failed: &mut [bool],
        a: &mut [u64],
        b: &mut [u64],
        c: &mut [u64],
        d: &mut [u64],
        e: &mut [u64],
        f: &mut [u64],
        g: &mut [u64],
        h: &mut [u64],
    ) -> bool {
        let (clock, mut has_failed, mut own) = (*clock, false, [a, b, c, d, e, f, g, h]);
        in_strips!(failed.len(), |first, len| {
            let (inputs, failed) = (strip(inputs, B::INPUTS, first, len), &mut failed[first..][..len]);
            let mut strips = <[&mut [u64]; MOST_WORDS]>::default();
            for (strip, column) in strips.iter_mut().zip(&mut own).take(B::WORDS) {
                *strip = &mut column[first..][..len];
            }
            for row in 0..len {
                let (mut given, mut old) = ([0; MOST_INPUTS], [0; MOST_WORDS]);
                (0..B::INPUTS).for_each(|index| given[index] = inputs[index][row]);
                (0..B::WORDS).for_each(|index| old[index] = strips[index][row]);
                let mut new = old;
                let is_done = B::step::<true>(&given, &mut new, &clock);
                (0..B::WORDS).for_each(|at| strips[at][row] = select_unpredictable(is_done, new[at], old[at]));
                failed[row] = !is_done;
                has_failed |= !is_done;
            }
        });
        has_failed
    }

    /// Says whether any row has failed; those it leaves alone.
    pub fn compute(primitive: Primitive, inputs: &Inputs, results: &mut [u64]) -> bool {
        primitive.give_to(InColumns { inputs, results })
    }
}

/// `len` rows from `first` on, of the first `count` inputs.
#[inline(always)]
fn strip<'a>(inputs: &Inputs<'a>, count: usize, first: usize, len: usize) -> [&'a [u64]; MOST_INPUTS] {
    let mut strips = [&[][..]; MOST_INPUTS];
    for index in 0..count {
        let (words, is_uniform) = inputs[index];
        strips[index] = &words[if is_uniform { 0 } else { first }..][..len];
    }
    strips
}

/// `from` ends with the last word that is wanted.
#[inline(never)]
pub fn gather(from: &[u64], stride: usize, to: &mut [u64]) {
    to.iter_mut().zip(from.chunks_exact(stride)).for_each(|(to, from)| *to = from[0]);
    to[to.len() - 1] = from[from.len() - 1];
}

/// The reverse of [`gather`].
#[inline(never)]
pub fn scatter(from: &[u64], stride: usize, to: &mut [u64]) {
    to.chunks_exact_mut(stride).zip(from).for_each(|(to, from)| to[0] = *from);
    to[to.len() - 1] = from[from.len() - 1];
}

struct InColumns<'a> {
    inputs: &'a Inputs<'a>,
    results: &'a mut [u64],
}

impl Applier for InColumns<'_> {
    type Output = bool;

    #[inline(always)]
    fn apply<const N: usize>(self, function: impl Fn([u64; N]) -> Option<u64>) -> bool {
        let of_row = |inputs: &[&[u64]; MOST_INPUTS], row: usize| {
            let mut words = [0; N];
            (0..N).for_each(|index| words[index] = inputs[index][row]);
            function(words)
        };
        let mut has_failed = false;
        in_strips!(self.results.len(), |first, len| {
            let (inputs, results) = (strip(self.inputs, N, first, len), &mut self.results[first..][..len]);
            for row in 0..len {
                let result = of_row(&inputs, row);
                results[row] = select_unpredictable(result.is_some(), result.unwrap_or(0), results[row]);
                has_failed |= result.is_none();
            }
        });
        has_failed
    }
}
