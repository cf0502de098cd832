//! A chart that has lost an active step would wait for it for ever, so it starts again.

use std::collections::HashSet;

use indexmap::IndexMap;

use super::{Leaf, Plant};
use crate::engine::{Memory, Slots};
use crate::value::{Name, NameRef, Quality, Slot};

/// A chart that has fewer steps after a reload than before.
pub struct ShrunkChart {
    name: String,
    /// The steps that have gone, each with where its X was.
    removed: Vec<(String, Slot)>,
    /// All that the new chart remembers of its steps and actions.
    state: Vec<Slots>,
}

/// The chart and the step, if `leaf` is the Q of a step's timer.
fn timed_step(leaf: &Leaf) -> Option<(&str, &str)> {
    leaf.name.strip_suffix(".Q")?.rsplit_once(".__timer_")
}

/// The name of what a chart remembers of its BOOL `variable`, if that is an action.
pub fn action_state(variable: &str) -> Option<String> {
    variable.rsplit_once('.').map(|(chart, action)| format!("{chart}.__stored_{action}"))
}

impl ShrunkChart {
    /// `before` and `after` are the leaves of one cell.
    pub fn find(before: &[Leaf], after: &[Leaf]) -> Vec<ShrunkChart> {
        let kept: HashSet<NameRef> = after.iter().map(|leaf| NameRef(&leaf.name)).collect();
        let slots: IndexMap<NameRef, Slot> = before.iter().map(|leaf| (NameRef(&leaf.name), leaf.slot)).collect();
        let mut removed: IndexMap<&str, Vec<(String, Slot)>> = IndexMap::new();
        for (chart, step) in before.iter().filter(|leaf| !kept.contains(&NameRef(&leaf.name))).filter_map(timed_step) {
            let active = slots.get(&NameRef(&format!("{chart}.{step}.X"))).copied();
            removed.entry(chart).or_default().extend(active.map(|slot| (step.to_owned(), slot)));
        }
        let shrunk =
            |(name, removed): (&str, _)| ShrunkChart { name: name.to_owned(), removed, state: state_of(name, after) };
        removed.into_iter().map(shrunk).filter(|chart| !chart.state.is_empty()).collect()
    }

    /// Says so if it does.
    pub fn restart_if_lost(&self, before: &Memory, plant: &Plant, memory: &mut Memory) -> Option<String> {
        let (step, _) = self.removed.iter().find(|(_, active)| before.get(*active))?;
        restart(&self.state, plant, memory);
        Some(format!("the chart `{}` starts again at its initial step: its active step `{step}` has gone", self.name))
    }
}

fn restart(state: &[Slots], plant: &Plant, memory: &mut Memory) {
    for slots in state {
        memory.set_words(slots.start, &plant.program.initial[slots.start as usize..slots.end as usize]);
        memory.set_quality(slots.start, slots.len() as u32, Quality::GOOD);
    }
}

/// For `retained` values from another version of the plant: restarts each chart that has none of its steps active, and says so.
pub fn restart_stranded(retained: &[Leaf], plant: &Plant, memory: &mut Memory) -> Vec<String> {
    let set: HashSet<NameRef> =
        retained.iter().filter(|leaf| memory.get(leaf.slot)).map(|leaf| NameRef(&leaf.name)).collect();
    let mut is_active: IndexMap<&str, bool> = IndexMap::new();
    for (chart, step) in retained.iter().filter_map(timed_step) {
        *is_active.entry(chart).or_default() |= set.contains(&NameRef(&format!("{chart}.{step}.X")));
    }
    is_active.retain(|chart, is_active| !*is_active && set.contains(&NameRef(&format!("{chart}.__started"))));
    is_active.keys().for_each(|chart| restart(&state_of(chart, retained), plant, memory));
    is_active
        .keys()
        .map(|chart| format!("the chart `{chart}` starts again at its initial step: its active step has gone"))
        .collect()
}

/// The slots of the steps and hidden variables of the chart `name`.
fn state_of(name: &str, leaves: &[Leaf]) -> Vec<Slots> {
    let steps: HashSet<Name> = leaves
        .iter()
        .filter_map(timed_step)
        .filter(|(chart, _)| chart.eq_ignore_ascii_case(name))
        .map(|(_, step)| step.into())
        .collect();
    let is_state = |leaf: &&Leaf| {
        let inside = leaf.name.split_at_checked(name.len()).filter(|(start, _)| start.eq_ignore_ascii_case(name));
        let field = inside.and_then(|(_, rest)| rest.strip_prefix('.')?.split('.').next());
        field.is_some_and(|field| !steps.is_empty() && (field.starts_with("__") || steps.contains(&Name::from(field))))
    };
    leaves.iter().filter(is_state).map(|leaf| leaf.slot..leaf.slot + leaf.ty.slots()).collect()
}
