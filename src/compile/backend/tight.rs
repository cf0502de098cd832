//! Derives the form in which the loops of calm code are interpreted.

use std::cmp::Ordering::{Equal, Greater, Less};

use crate::engine::calm::{Near, Step};
use crate::engine::primitive::Primitive;
use crate::engine::tight::{MOST_PLACES, Tight, TightCode, Wrap};

pub fn derive(steps: &[Step]) -> TightCode {
    let mut in_loop = vec![false; steps.len()];
    for (end, step) in steps.iter().enumerate() {
        if let Step::Repeat { target, .. } = *step {
            in_loop[(target as usize).min(end)..=end].fill(true);
        }
    }
    if !in_loop.contains(&true) {
        return TightCode::default();
    }
    // Those in loops have first claim. One number is kept free, as the end of a range.
    let mut places = Vec::new();
    for wanted in [true, false] {
        for (at, step) in steps.iter().enumerate().filter(|(at, _)| in_loop[*at] == wanted) {
            tight(step, at, &[], &mut |near| {
                places.extend((places.len() < MOST_PLACES - 1 && !places.contains(&near)).then_some(near));
                Some(0)
            });
        }
    }
    let key = |near: &Near| (near.register(), near.offset());
    places.sort_unstable_by_key(key);
    let number = &mut |near| places.binary_search_by_key(&key(&near), key).ok().map(|index| index as u8);
    let all = steps.iter().enumerate().map(|(at, step)| {
        joined(&steps[at..], number).or_else(|| tight(step, at, &places, number)).unwrap_or(Tight::Stop)
    });
    TightCode { steps: all.collect(), places }
}

/// For an element that is found only to be copied.
fn joined(steps: &[Step], number: &mut dyn FnMut(Near) -> Option<u8>) -> Option<Tight> {
    let [Step::Locate { register, array, index, dimension }, Step::Copy { from, to }, ref rest @ ..] = *steps else {
        return None;
    };
    let is_element = |near: &Near| near.register() == usize::from(register);
    // A register lasts for one statement, so the next step to name it either sets it or is of that statement.
    let is_used_later = rest.iter().find_map(|step| match *step {
        Step::Locate { array, index, .. } if is_element(&array) || is_element(&index) => Some(true),
        Step::Locate { register: other, .. } | Step::Clear { turn: other } if other == register => Some(false),
        Step::Copy { from, to } | Step::CopyMany { from, to, .. } => [from, to].iter().any(is_element).then_some(true),
        Step::Compute { inputs: [a, b, c], to, .. } => [a, b, c, to].iter().any(is_element).then_some(true),
        Step::Run { row, .. } => row.iter().any(is_element).then_some(true),
        Step::Decide { a, b, .. } => [a, b].iter().any(is_element).then_some(true),
        Step::Branch { condition: near, .. } | Step::Select { selector: near, .. } => is_element(&near).then_some(true),
        Step::Count { counter, end, by, .. } => [counter, end, by].iter().any(is_element).then_some(true),
        Step::Op => Some(true),
        _ => None,
    });
    let index = number(index).filter(|_| is_used_later != Some(true))?;
    match [from, to].each_ref().map(is_element) {
        [true, false] => Some(Tight::Load { index, to: number(to)?, member: from.offset(), array, dimension }),
        [false, true] => Some(Tight::Store { index, from: number(from)?, member: to.offset(), array, dimension }),
        _ => None,
    }
}

fn tight(step: &Step, at: usize, places: &[Near], number: &mut dyn FnMut(Near) -> Option<u8>) -> Option<Tight> {
    Some(match *step {
        Step::Copy { from, to } => Tight::Copy { from: number(from)?, to: number(to)? },
        Step::Compute { primitive, inputs: [a, b, c], to } => {
            let (a, b, c, to) = (number(a)?, number(b)?, number(c)?, number(to)?);
            match primitive {
                Primitive::Add(whole) => Tight::Add { a, b, to, wrap: Wrap::of(whole) },
                Primitive::Subtract(whole) => Tight::Subtract { a, b, to, wrap: Wrap::of(whole) },
                _ => Tight::Compute { primitive, inputs: [a, b, c], to },
            }
        }
        Step::Locate { register, array, index, dimension } => {
            let first = |register: usize| places.partition_point(|near| near.register() < register) as u8;
            let (own, index) = (first(register.into())..first(usize::from(register) + 1), number(index)?);
            match places[own.start.into()..own.end.into()] {
                [only] => Tight::Locate { register, index, place: own.start, offset: only.offset(), array, dimension },
                _ => Tight::LocateMany { register, index, places: own, array, dimension },
            }
        }
        Step::Clear { turn } => Tight::Clear { turn },
        Step::Jump { target } => Tight::Jump { target },
        Step::Branch { condition, otherwise } => Tight::Branch { condition: number(condition)?, otherwise },
        // Nothing but the branch that follows it reads its result.
        Step::Decide { orders, a, b, otherwise, .. } => {
            let (a, b, then) = (number(a)?, number(b)?, at as u32 + 2);
            match [Less, Equal, Greater].map(|order| orders.has(order)) {
                [true, false, false] => Tight::IfLess { a, b, then, otherwise },
                [false, false, true] => Tight::IfLess { a: b, b: a, then, otherwise },
                [false, true, true] => Tight::IfLess { a, b, then: otherwise, otherwise: then },
                [true, true, false] => Tight::IfLess { a: b, b: a, then: otherwise, otherwise: then },
                [false, true, false] => Tight::IfEqual { a, b, then, otherwise },
                [true, false, true] => Tight::IfEqual { a, b, then: otherwise, otherwise: then },
                _ => return None,
            }
        }
        Step::Count { whole, advances, counter, end, by, exit } => {
            let (counter, end, by) = (number(counter)?, number(end)?, number(by)?);
            Tight::Count { advances, counter, end, by, exit, wrap: Wrap::of(whole) }
        }
        Step::Repeat { target, turn } => Tight::Repeat { turn, target },
        _ => return None,
    })
}
