//! Runs a straight routine for many instances side by side, so that each op is one batch.

use super::machine::Machine;
use super::routine::{FRAME, LANES, Op, Operand, Routine, SCRATCH};
use super::{Fault, Kernel, moves};
use crate::value::Slot;

struct Lanes {
    /// For each of the three registers, its base in each lane.
    bases: [[Slot; LANES]; 3],
    count: usize,
}

impl Lanes {
    #[inline(always)]
    fn slots(&self, operand: Operand) -> impl Iterator<Item = Slot> {
        self.bases[operand.register as usize][..self.count].iter().map(move |base| base + operand.offset)
    }

    /// Knowing the length of a row lets the usual ones be built many at a time.
    #[inline(always)]
    fn fill<const N: usize>(&self, operands: [Operand; N], rows: &mut [Slot]) {
        let columns = operands.map(|operand| &self.bases[operand.register as usize]);
        for (lane, row) in (0..LANES).zip(rows.as_chunks_mut::<N>().0) {
            *row = std::array::from_fn(|i| columns[i][lane] + operands[i].offset);
        }
    }
}

impl Machine<'_> {
    /// All that these blocks can reach is good.
    pub fn side_by_side(&mut self, routine: &Routine, blocks: &[u32]) -> Result<(), Fault> {
        let mut lanes = Lanes { bases: [[0; LANES]; 3], count: blocks.len() };
        for (lane, index) in blocks.iter().enumerate() {
            lanes.bases[FRAME as usize][lane] = self.program.blocks[*index as usize].frame;
            lanes.bases[SCRATCH as usize][lane] = routine.scratch.start + (lane * routine.scratch.len()) as u32;
        }
        self.cpu.in_code = true;
        for (at, op) in routine.code.iter().enumerate() {
            match *op {
                Op::Copy { from, to, width } | Op::Recall { from, to, width, .. } => match width {
                    1 if self.cpu.memory.is_clean() => {
                        let words = self.cpu.memory.words_mut();
                        for (from, to) in lanes.slots(from).zip(lanes.slots(to)) {
                            words[to as usize] = words[from as usize];
                        }
                    }
                    1 => self.run_lanes(moves::copy_word, &[from, to], &lanes),
                    _ => self.run_lanes(moves::copy, &[from, to, Operand::absolute(width)], &lanes),
                },
                Op::Run { kernel, ref row } => {
                    self.run_lanes(kernel, &routine.operands[row.start as usize..row.end as usize], &lanes);
                }
                _ => unreachable!("a straight routine has no other ops"),
            }
            self.check_trap(routine, at)?;
            self.hold_forces();
        }
        Ok(())
    }

    fn run_lanes(&mut self, kernel: Kernel, operands: &[Operand], lanes: &Lanes) {
        let (len, rows) = (operands.len() * lanes.count, &mut self.space.rows);
        if rows.len() < len {
            rows.resize(len, 0);
        }
        let rows = &mut rows[..len];
        match *operands {
            [a, b] => lanes.fill([a, b], rows),
            [a, b, c] => lanes.fill([a, b, c], rows),
            [a, b, c, d] => lanes.fill([a, b, c, d], rows),
            _ => {
                for (index, operand) in operands.iter().enumerate() {
                    let rows = rows.chunks_exact_mut(operands.len());
                    rows.zip(lanes.slots(*operand)).for_each(|(row, slot)| row[index] = slot);
                }
            }
        }
        kernel(self.cpu, rows);
    }
}
