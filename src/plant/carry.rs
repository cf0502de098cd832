//! Takes what one plant remembers over to the next. Planning is slow, and applying is quick.

use indexmap::IndexMap;
use serde::Serialize;
use utoipa::ToSchema;

use super::charts::{self, ShrunkChart};
use super::{Cell, CellKind, Device, Kind, Leaf, Plant};
use crate::engine::{Memory, Patch, Program};
use crate::value::{NameRef, Portable, Quality, Slot, Type};

/// What a reload does, by the names of variables, blocks and tags.
#[derive(Clone, Debug, Default, Serialize, ToSchema)]
pub struct Changes {
    pub added: Vec<String>,
    pub removed: Vec<String>,
    /// Entries that read differently; also whole sections such as `mqtt:`, and the files of blocks and tag lists.
    pub changed: Vec<String>,
    /// These keep their name but not their value.
    pub reset: Vec<String>,
    /// Outputs that have been removed or moved, and whose safe values have yet to arrive.
    pub safe_values_owed: Vec<String>,
    pub warnings: Vec<String>,
}

#[derive(Clone, Copy)]
struct Move {
    from: Slot,
    to: Slot,
    len: u32,
}

#[derive(Default)]
pub struct Carry {
    /// By where they are from.
    moves: Vec<Move>,
    /// These only show a value until their task has run again.
    shown: Vec<Move>,
    /// Whether these can be carried depends on their value.
    conversions: Vec<(Leaf, Leaf)>,
    pointers: Vec<(Slot, Slot)>,
    new_latches: Vec<Move>,
    charts: Vec<ShrunkChart>,
    /// These have lost their wire, so nothing would ever mend their quality.
    freed: Vec<Move>,
    /// For each new task, whether it computes something that has no value until it has run.
    pub has_news: Vec<bool>,
    pub changes: Changes,
}

/// Values from the store.
#[derive(Default)]
pub struct Restored {
    pub exact: Patch,
    /// Stored as another type.
    pub converted: Patch,
    pub warnings: Vec<String>,
}

impl Carry {
    pub fn plan(old: &Plant, new: &Plant) -> Carry {
        let mut carry = Carry { has_news: vec![false; new.program.tasks.len()], ..Carry::default() };
        let lasting = old.cells.iter().filter(|cell| !matches!(cell.kind, CellKind::Pin));
        let earlier: IndexMap<NameRef, &Cell> = lasting.map(|cell| (NameRef(&cell.name), cell)).collect();
        // The system's variables are carried below.
        for cell in new.cells.iter().filter(|cell| !cell.name.starts_with("system.")) {
            if !carry.cell(old, new, earlier.get(&NameRef(&cell.name)).copied(), cell) {
                match (cell.kind, cell.task) {
                    (CellKind::Latch(from), _) => {
                        carry.new_latches.push(Move { from, to: cell.slot, len: cell.ty.slots() })
                    }
                    (_, Some(task)) => carry.has_news[task] = true,
                    _ => {}
                }
            }
        }
        new.devices.iter().for_each(|device| carry.device(old, new, device));
        for (id, variable) in new.variables.leaves().filter(|(_, variable)| variable.kind == Kind::System) {
            let Some(whole) = old.variables.find(&new.variables.name(id)).map(|id| old.variables.whole(id)) else {
                continue;
            };
            // Of OpenPLC's spare addresses, those that the old program declared hold nothing that is current.
            let served = old.register_map.of(whole.id).filter(|_| variable.details.writable);
            let served = Vec::from_iter(served.map(|mapping| &mapping.part));
            for part in if served.is_empty() { vec![&whole] } else { served } {
                carry.moves.push(Move {
                    from: part.slot,
                    to: variable.slot + part.slot - whole.slot,
                    len: part.ty.slots(),
                });
            }
        }
        carry.moves.sort_unstable_by_key(|step| step.from);
        (carry.changes.added, carry.changes.removed) = (names_only_in(new, old), names_only_in(old, new));
        carry.changes.changed = new.fingerprints.differences(&old.fingerprints);
        carry
    }

    /// Says whether all of `cell` has a value to take over.
    fn cell(&mut self, old: &Plant, new: &Plant, earlier: Option<&Cell>, cell: &Cell) -> bool {
        let step = |from| Move { from, to: cell.slot, len: cell.ty.slots() };
        match (cell.kind, earlier) {
            (CellKind::Constant, _) => true,
            (CellKind::Pin, _) => {
                let same = old
                    .variables
                    .find(&cell.name)
                    .map(|id| &old.variables[id])
                    .filter(|v| v.ty == cell.ty && !v.ty.has_pointer());
                self.shown.extend(same.map(|variable| step(variable.slot)));
                same.is_some()
            }
            (_, Some(earlier)) if earlier.ty == cell.ty && earlier.stride.max(cell.stride) > 1 => {
                self.moves.extend(earlier.slots().zip(cell.slots()).map(|(from, to)| Move { from, to, len: 1 }));
                true
            }
            (_, Some(earlier)) if earlier.ty == cell.ty && !cell.ty.has_pointer() => {
                self.moves.push(step(earlier.slot));
                self.freed.extend((earlier.task.is_some() && cell.task.is_none()).then(|| step(earlier.slot)));
                true
            }
            (CellKind::Latch(_), _) | (_, None) => false,
            (_, Some(earlier)) => {
                self.leaves(old, new, earlier, cell);
                earlier.ty == cell.ty
            }
        }
    }

    fn leaves(&mut self, old: &Plant, new: &Plant, earlier: &Cell, cell: &Cell) {
        let (before, after) = (earlier.leaves(), cell.leaves());
        self.charts.extend(ShrunkChart::find(&before, &after));
        let before: IndexMap<NameRef, &Leaf> = before.iter().map(|leaf| (NameRef(&leaf.name), leaf)).collect();
        let mut is_any_kept = false;
        for leaf in after {
            let Some(&same) = before.get(&NameRef(&leaf.name)).filter(|same| same.block == leaf.block) else {
                continue;
            };
            is_any_kept = true;
            // Nothing would ever switch it off.
            if leaf.is_unassigned
                && charts::action_state(&leaf.name).is_some_and(|name| before.contains_key(&NameRef(&name)))
            {
                self.changes.reset.push(leaf.name);
                continue;
            }
            if same.ty != leaf.ty || (leaf.is_unassigned && initial(old, same) != initial(new, &leaf)) {
                self.conversions.push((same.clone(), leaf));
            } else if leaf.ty == Type::Pointer {
                self.pointers.push((same.slot, leaf.slot));
            } else {
                self.moves.push(Move { from: same.slot, to: leaf.slot, len: leaf.ty.slots() });
            }
        }
        self.changes.reset.extend((!is_any_kept).then(|| cell.name.to_string()));
    }

    /// A tag keeps its value only if it would read the same again.
    fn device(&mut self, old: &Plant, new: &Plant, device: &Device) {
        let same = old.devices.iter().find(|other| other.is_same(device));
        let word = |from, to| Move { from, to, len: 1 };
        if let Some((from, to)) = same.map(|same| (same.status, device.status)) {
            self.moves.extend([
                word(from.online, to.online),
                word(from.requests, to.requests),
                word(from.errors, to.errors),
                word(from.latency, to.latency),
            ]);
        }
        for tag in &device.tags {
            let name = new.variables.name(tag.part.id);
            let Some(id) = old.variables.find(&name) else { continue };
            let earlier =
                same.and_then(|same| Some(&same.tags[same.tags.binary_search_by_key(&id, |tag| tag.part.id).ok()?]));
            match earlier.filter(|earlier| earlier.reads_as(tag)) {
                Some(earlier) => {
                    self.moves.push(Move { from: earlier.part.slot, to: tag.part.slot, len: tag.part.ty.slots() });
                    self.moves.push(word(earlier.stamp, tag.stamp));
                    if let Some((from, to)) = earlier.output.as_ref().zip(tag.output.as_ref()) {
                        let len = to.record(tag.part.ty.slots()).len() as u32;
                        self.moves.push(Move { from: from.delivery, to: to.delivery, len });
                    }
                }
                None => self.changes.reset.push(name.into_owned()),
            }
        }
    }

    /// Where an old slot's value goes.
    pub fn translate(&self, slot: Slot) -> Option<Slot> {
        let step = self.moves[self.moves.partition_point(|step| step.from <= slot).checked_sub(1)?];
        (slot < step.from + step.len).then(|| step.to + (slot - step.from))
    }

    fn copy(&self, step: Move, (old, from): (&Plant, &Memory), (new, to): (&Plant, &mut Memory)) {
        to.set_words(step.to, from.slice(step.from, step.len));
        if from.is_plain(step.from, step.len) {
            return to.set_quality(step.to, step.len, Quality::GOOD);
        }
        for (source, target) in (step.from..step.from + step.len).zip(step.to..) {
            self.copy_quality([source, target, step.to], (old, from), (new, to));
        }
    }

    /// `value` is where the value that `target` is part of begins.
    fn copy_quality(
        &self,
        [source, target, value]: [Slot; 3],
        (old, from): (&Plant, &Memory),
        (new, to): (&Plant, &mut Memory),
    ) {
        let translate = |quality: Quality| quality.caused_by(self.translate(quality.cause()).unwrap_or(value));
        // No code is left that would take a mark away.
        if old.program.is_written_by_code(source) && !new.program.is_written_by_code(target) {
            to.set_quality(target, 1, translate(from.stored_quality(source).outside()));
        } else {
            to.inherit_quality(from, source, target, translate);
        }
    }

    /// `to` is the new plant's fresh memory.
    pub fn apply(
        &self,
        (old, from): (&Plant, &Memory),
        (new, to): (&Plant, &mut Memory),
        stored: &Restored,
    ) -> Changes {
        let mut changes =
            Changes { reset: self.changes.reset.clone(), warnings: stored.warnings.clone(), ..Changes::default() };
        stored.converted.apply(to);
        // What is stored with the new type beats a conversion from another, as when a change of type is undone.
        let is_retyped = |(earlier, leaf): &&(Leaf, Leaf)| earlier.ty.scalar() != leaf.ty.scalar();
        self.conversions
            .iter()
            .filter(is_retyped)
            .for_each(|pair| self.convert(pair, (old, from), (new, to), &mut changes));
        stored.exact.apply(to);
        self.conversions
            .iter()
            .filter(|pair| !is_retyped(pair))
            .for_each(|pair| self.convert(pair, (old, from), (new, to), &mut changes));
        self.moves.iter().chain(&self.shown).for_each(|step| self.copy(*step, (old, from), (new, to)));
        for step in &self.freed {
            if to.worst(step.to, step.len).is_bad() {
                to.set_words(step.to, &new.program.initial[step.to as usize..][..step.len as usize]);
            }
            to.set_quality(step.to, step.len, Quality::GOOD);
        }
        for &(earlier, slot) in &self.pointers {
            to.set(slot, self.pointer(old, new, from.get(earlier)).unwrap_or(0));
        }
        self.charts.iter().for_each(|chart| changes.warnings.extend(chart.restart_if_lost(from, new, to)));
        changes.warnings.extend(new.clamp(to));
        self.new_latches.iter().for_each(|step| to.copy_within(step.from, step.to, step.len));
        changes
    }

    fn pointer(&self, old: &Plant, new: &Plant, pointer: u64) -> Option<u64> {
        let (slot, target) = old.program.pointee(pointer)?;
        let is_same = |other: &crate::engine::Pointee| {
            other.name == target.name && other.ty == target.ty && other.writable == target.writable
        };
        let to = self
            .translate(slot)
            .filter(|to| self.translate(slot + target.ty.slots() - 1) == Some(to + target.ty.slots() - 1));
        // A variable that nothing writes is not moved, but has its name.
        let named = || {
            new.variables
                .part(std::str::from_utf8(crate::value::text::get(&target.name)).ok()?)
                .filter(|part| part.ty == target.ty)
        };
        Some(Program::pointer(to.or_else(|| Some(named()?.slot))?, new.program.pointees.iter().position(is_same)?))
    }

    fn convert(
        &self,
        (earlier, leaf): &(Leaf, Leaf),
        (old, from): (&Plant, &Memory),
        (new, to): (&Plant, &mut Memory),
        changes: &mut Changes,
    ) {
        let value = Portable::of(&earlier.ty, earlier.words(from));
        let is_untouched = leaf.is_unassigned && earlier.words(from) == initial(old, earlier);
        let words = value.as_ref().and_then(|value| value.to(&leaf.ty)).filter(|_| !is_untouched);
        to.set_words(leaf.slot, words.as_deref().unwrap_or(initial(new, leaf)));
        if words.is_some() && !from.is_plain(earlier.slot, 1) {
            (leaf.slot..leaf.slot + leaf.ty.slots())
                .for_each(|slot| self.copy_quality([earlier.slot, slot, leaf.slot], (old, from), (new, to)));
        }
        if words.is_none() && !is_untouched {
            changes.reset.push(leaf.name.clone());
            changes
                .warnings
                .extend(value.map(|value| format!("`{}` was {value}, which {} cannot hold", leaf.name, leaf.ty)));
        }
    }
}

fn initial<'p>(plant: &'p Plant, leaf: &Leaf) -> &'p [u64] {
    &plant.program.initial[leaf.slot as usize..][..leaf.ty.slots() as usize]
}

/// The outermost of the blocks, devices, variables and tags that `other` does not have.
fn names_only_in(plant: &Plant, other: &Plant) -> Vec<String> {
    let is_there = |name: &str| other.variables.find(name).is_some() || other.groups.contains_key(&NameRef(name));
    let is_outermost = |name: &str| {
        name.rfind(['.', '[']).filter(|_| !crate::st::Location::is_one(name)).is_none_or(|end| is_there(&name[..end]))
    };
    let names = plant.variables.names().chain(plant.groups.keys().map(|name| (&**name).into()));
    names.filter(|name| !is_there(name) && is_outermost(name)).map(String::from).collect()
}
