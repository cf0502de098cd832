//! Runs blocks of different routines together, if their calm code has no jumps. In each round every block does its
//! next op, and those with the same kernel are one batch.

use std::ops::Range;

use super::machine::Machine;
use super::{Fault, Footprint, Kernel};

#[derive(Debug, Default)]
pub struct Weave {
    pub blocks: Vec<u32>,
    /// For each block, the copy of its routine's temporaries that it uses.
    pub lanes: Vec<usize>,
    /// How many batches each has.
    pub rounds: Vec<usize>,
    /// Each with its part of `rows`.
    pub batches: Vec<(Kernel, Range<usize>)>,
    pub rows: Vec<u32>,
    /// All that they can reach, and their temporaries.
    pub footprint: Footprint,
}

impl Weave {
    pub fn members(&self) -> impl Iterator<Item = (u32, usize)> {
        self.blocks.iter().copied().zip(self.lanes.iter().copied())
    }
}

impl Machine<'_> {
    pub fn woven(&mut self, weave: &Weave) -> Result<(), Fault> {
        self.cpu.vouch(self.cpu.memory.is_plain_in(&weave.footprint));
        if !self.cpu.is_all_good() {
            return self.in_turn(&weave.blocks);
        }
        self.cpu.in_code = true;
        let (troubles, mut batches) = (self.cpu.memory.troubles(), weave.batches.iter());
        for (round, count) in weave.rounds.iter().enumerate() {
            batches.by_ref().take(*count).for_each(|(kernel, rows)| kernel(self.cpu, &weave.rows[rows.clone()]));
            self.hold_forces();
            if self.cpu.memory.troubles() != troubles {
                return self.unravel(weave, round);
            }
        }
        Ok(())
    }

    /// Some block has made a value that is not good in `round`. Each that has not ended goes on by itself.
    #[cold]
    fn unravel(&mut self, weave: &Weave, round: usize) -> Result<(), Fault> {
        let program = self.program;
        let running = || {
            weave.members().filter_map(|(index, lane)| {
                let routine = &program.routines[program.blocks[index as usize].routine as usize];
                Some((index, lane, routine, *routine.calm.origins.get(round)? as usize))
            })
        };
        let has_trapped = |index: u32, scratch| {
            let mut written = program.blocks[index as usize].writes.iter().cloned().chain([scratch]).flatten();
            written.any(|slot| self.cpu.memory.quality(slot).reason() == self.cpu.trap)
        };
        let trapped = running().find(|(index, lane, routine, _)| has_trapped(*index, routine.scratch_of(*lane)));
        let mut result = trapped.or(running().next()).map_or(Ok(()), |(.., routine, at)| self.check_trap(routine, at));
        let has_faulted = result.is_err();
        for (index, lane, _, at) in running() {
            result = result.and(self.finish_alone(index, lane, at + 1, has_faulted));
        }
        result
    }
}
