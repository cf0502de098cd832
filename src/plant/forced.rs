//! Forces as clients see them, and what can be forced.

use super::{CellKind, Kind, Part, Plant, VariableId};
use crate::engine::Force;
use crate::value::Slot;

#[derive(Clone)]
pub struct Forced {
    pub name: String,
    pub part: Part,
    pub words: Vec<u64>,
    /// Who asked.
    pub by: String,
    /// Nanoseconds since 1970.
    pub since: i64,
}

impl Forced {
    #[inline]
    pub fn overlaps(&self, slot: Slot, len: u32) -> bool {
        slot < self.part.slot + self.words.len() as u32 && self.part.slot < slot + len
    }
}

impl Plant {
    pub fn why_not_forceable(&self, id: VariableId) -> Option<&'static str> {
        let variable = &self.variables[id];
        if matches!(variable.kind, Kind::System | Kind::Alarm) || variable.ty.has_pointer() || !variable.is_leaf() {
            return Some(
                "only a variable, a tag or a block's output, of an elementary type or an array, can be forced",
            );
        }
        let is_input = variable.kind == Kind::Input || self.variables.name(id).ends_with(".ENO");
        is_input.then_some("an input pin, or ENO, cannot be forced: force what is wired to it")
    }

    /// The engine's part of a force, and the task that computes the true value. The error says why there is none.
    pub fn force(&self, part: &Part, words: Vec<u64>) -> Result<(Force, Option<usize>), &'static str> {
        self.why_not_forceable(part.id).map_or(Ok(()), Err)?;
        let variable = &self.variables[part.id];
        let tag = self.tag_of(part.id).map(|(device, tag)| &self.devices[device].tags[tag]);
        // An output is forced ahead of its tag, which so goes on telling whether the device has the value.
        let slot = match tag.and_then(|tag| Some(tag.output.as_ref()?.source + (part.slot - tag.part.slot))) {
            None if matches!(variable.kind, Kind::Tag | Kind::Status) => {
                return Ok((Force::new(part.slot, words, true), None));
            }
            source => source.unwrap_or(part.slot),
        };
        let cell = self.cells.iter().find(|cell| cell.contains(slot)).ok_or("it is a constant")?;
        let force = match cell.kind {
            CellKind::Block(kernel, row_len) => {
                Force::new(slot, words, true).of_block(&self.program, kernel, row_len as usize, cell.slot)
            }
            CellKind::Code => Force::new(slot, words, true),
            _ if self.program.is_written_by_code(slot) => Force::new(slot, words, true),
            _ => Force::new(slot, words, cell.task.is_none() || cell.retain).behind_gate(&self.program),
        };
        Ok((force, cell.task))
    }
}
