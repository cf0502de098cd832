//! Works out, for each instance that the plant runs by itself, where all that its code reaches is.

use super::assembly::Assembly;
use crate::compile::ir::expression::{Place, Root, UnitId};
use crate::compile::ir::symbols::Symbols;
use crate::compile::passes::accesses::through;
use crate::compile::passes::ranges::{self, Ranges};
use crate::compile::passes::summary::{Access, Use};
use crate::engine::Slots;
use crate::engine::previous::NO_LOOP;
use crate::engine::routine::CodeBlock;
use crate::value::{Slot, StructType};

/// The memory at `frame` that is not a pin to be wired.
pub fn results(layout: &StructType, frame: Slot) -> Ranges {
    let own = layout.fields.iter().filter(|field| !field.is_input());
    ranges::merged(own.map(|field| frame + field.offset..frame + field.offset + field.ty.slots()))
}

/// As for a block that is in no loop of the plant.
pub fn block(
    assembly: &Assembly,
    symbols: &Symbols,
    id: UnitId,
    frame: Slot,
    references: &[Place],
) -> Option<CodeBlock> {
    let (unit, summary, emitted) =
        (assembly.units.get(id)?, assembly.summaries.0.get(&id)?, assembly.emitted.get(&id)?);
    let start = |root| if let Root::Variable(id) = root { symbols[id].slot } else { frame };
    let slots = |access: &Access| -> Option<Slots> {
        let access = match access.root {
            Root::Reference(number) => match &references[number as usize] {
                variable if variable.is_writable || !access.usage.writes() => through(variable, access),
                _ => return None,
            },
            // It works on a copy of its pins.
            Root::Own if unit.is_function && !access.usage.reads() => return None,
            _ => access.clone(),
        };
        Some(start(access.root) + access.range.start..start(access.root) + access.range.end)
    };
    let all = |wanted: fn(Use) -> bool| {
        ranges::merged(summary.accesses.iter().filter(|access| wanted(access.usage)).filter_map(slots))
    };
    let is_bad_as_a_whole = unit.dialect.is_bad_as_a_whole;
    let excused = if is_bad_as_a_whole { all(|usage| usage == Use::Test) } else { Vec::new() };
    let (reads, looped) = (ranges::without(&all(Use::reads), &excused), all(|usage| usage == Use::Looped));
    Some(CodeBlock {
        routine: emitted.with_pins.unwrap_or(emitted.routine),
        frame,
        references: references.iter().map(|place| (start(place.root) + place.offset, !place.is_writable)).collect(),
        renewed: ranges::without(&reads, &looped),
        reads,
        excused,
        looped,
        feedback: NO_LOOP,
        writes: ranges::merged(results(&unit.layout, frame).into_iter().chain(all(Use::writes))),
        turns_before: 0,
        is_bad_as_a_whole,
    })
}
