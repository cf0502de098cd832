//! Runs many rows of one kernel. Where they lie evenly in memory, each operand is a column, and needs no row at all.

use std::ops::Range;

use super::columns::{self, Columns, MOST_INPUTS, PIECE, STRIP};
use super::primitive::Primitive;
use super::{Cpu, Footprint, Kernel, Memory};
use crate::value::Slot;

/// Fewer rows do not repay making columns of them.
pub const FEWEST_ROWS: usize = 12;
/// After a row that is not good, this many go by the kernel: its neighbours are often no better.
const ROWS_AFTER_TROUBLE: usize = 8;

/// What the rows of a kernel are: first its inputs, of a word each.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub row_len: usize,
    pub inputs: usize,
    pub result: Words,
    pub operation: Operation,
}

/// What the operands after the inputs say of the result.
#[derive(Clone, Copy, Debug)]
pub enum Words {
    /// The first of so many.
    Together(u32),
    /// How far apart so many are, and the first.
    Spread(u32),
}

/// It does what the kernel does to good values.
#[derive(Clone, Copy, Debug)]
pub enum Operation {
    Primitive(Primitive),
    Block(Columns),
}

#[derive(Debug)]
pub struct Batch {
    pub shape: Shape,
    pub parts: Vec<Part>,
}

#[derive(Debug)]
pub enum Part {
    /// The inputs, and then each word of the result.
    Even {
        rows: Range<usize>,
        columns: Vec<Column>,
    },
    Uneven {
        rows: Range<usize>,
        footprint: Footprint,
    },
}

/// With a stride of 0, all rows have the same word.
#[derive(Clone, Copy, Debug)]
pub struct Column {
    pub start: Slot,
    pub stride: u32,
}

/// Blocks of code that one instruction runs.
#[derive(Debug)]
pub struct CodeBatch {
    pub footprint: Footprint,
    pub frames: Vec<Slot>,
}

/// For columns whose words are not side by side in memory.
pub struct Buffers(Box<[[u64; PIECE]; MOST_INPUTS + 1]>);

impl Default for Buffers {
    fn default() -> Self {
        Self(Box::new([[0; PIECE]; MOST_INPUTS + 1]))
    }
}

impl Shape {
    pub fn of(primitive: Primitive) -> Self {
        let inputs = primitive.inputs();
        Self { row_len: inputs + 1, inputs, result: Words::Together(1), operation: Operation::Primitive(primitive) }
    }
}

impl Column {
    /// From the first of `rows` to the last.
    #[inline]
    fn span(self, rows: &Range<usize>) -> Range<usize> {
        let slot = |row: usize| self.start as usize + row * self.stride as usize;
        slot(rows.start)..slot(rows.end - 1) + 1
    }

    /// The first of `rows` in which it is not good.
    fn first_troubled(self, memory: &Memory, rows: &Range<usize>) -> Option<usize> {
        let span = self.span(rows);
        let mut offsets = memory.tainted_in(span.start as Slot..span.end as Slot).map(|slot| slot - self.start);
        match self.stride {
            0 => offsets.next().map(|_| rows.start),
            stride => offsets.find(|offset| offset % stride == 0).map(|offset| (offset / stride) as usize),
        }
    }
}

impl Batch {
    pub fn run(&self, kernel: Kernel, all: &[u32], cpu: &mut Cpu, buffers: &mut Buffers) {
        let operands = |rows: &Range<usize>| &all[rows.start * self.shape.row_len..rows.end * self.shape.row_len];
        for part in &self.parts {
            match part {
                Part::Even { rows, columns } => self.run_even(columns, (kernel, operands(rows)), cpu, buffers),
                Part::Uneven { rows, footprint } => {
                    cpu.vouch(cpu.memory.is_plain_in(footprint));
                    kernel(cpu, operands(rows));
                    cpu.vouch(false);
                }
            }
        }
    }

    fn run_even(&self, columns: &[Column], (kernel, all): (Kernel, &[u32]), cpu: &mut Cpu, buffers: &mut Buffers) {
        let row_len = self.shape.row_len;
        let (count, mut next) = (all.len() / row_len, 0);
        while next < count {
            let mut good = next..count;
            for column in columns.iter().take_while(|_| !cpu.memory.is_clean()) {
                let troubled = (!good.is_empty()).then(|| column.first_troubled(&cpu.memory, &good));
                good.end = troubled.flatten().unwrap_or(good.end);
            }
            for first in good.clone().step_by(PIECE) {
                let (piece, mut failed) = (first..good.end.min(first + PIECE), [true; PIECE]);
                if self.run_piece(columns, &piece, cpu, buffers, &mut failed) {
                    let rows = piece.zip(failed).filter(|(_, has_failed)| *has_failed);
                    rows.for_each(|(row, _)| kernel(cpu, &all[row * row_len..][..row_len]));
                }
            }
            next = count.min(good.end + ROWS_AFTER_TROUBLE);
            if good.end < next {
                kernel(cpu, &all[good.end * row_len..next * row_len]);
            }
        }
    }

    /// Says whether any row has failed, and is left as it was. Those still in `failed` must then go by the kernel: for a
    /// primitive that is all of them, since doing one again does no harm.
    fn run_piece(
        &self,
        columns: &[Column],
        rows: &Range<usize>,
        cpu: &mut Cpu,
        Buffers(buffers): &mut Buffers,
        failed: &mut [bool; PIECE],
    ) -> bool {
        let (len, result, [own, buffers @ ..]) = (rows.len(), columns[self.shape.inputs], &mut **buffers);
        let (span, words) =
            (result.span(rows).start..columns[columns.len() - 1].span(rows).end, cpu.memory.words_mut());
        let is_direct = |column: &Column| {
            let read = column.span(rows);
            column.stride == 1 && (read.end <= span.start || span.end <= read.start)
        };
        for (column, buffer) in columns[..self.shape.inputs].iter().zip(&mut *buffers) {
            match column.stride {
                0 => buffer[..STRIP].fill(words[column.start as usize]),
                _ if is_direct(column) => {}
                stride => columns::gather(&words[column.span(rows)], stride as usize, &mut buffer[..len]),
            }
        }
        let (before, rest) = words.split_at_mut(span.start);
        let (results, after) = rest.split_at_mut(span.len());
        let mut inputs = [(&[][..], false); MOST_INPUTS];
        for ((input, column), buffer) in inputs.iter_mut().zip(&columns[..self.shape.inputs]).zip(&*buffers) {
            let words = match column.span(rows) {
                _ if !is_direct(column) => &buffer[..len],
                read if read.start < span.start => &before[read],
                read => &after[read.start - span.end..read.end - span.end],
            };
            *input = (words, column.stride == 0);
        }
        match self.shape.operation {
            Operation::Block(block) => {
                let apart = columns.get(self.shape.inputs + 1).map_or(len, |next| (next.start - result.start) as usize);
                let mut own = results.chunks_mut(apart);
                block(&inputs, std::array::from_fn(|_| own.next().unwrap_or_default()), &cpu.clock, &mut failed[..len])
            }
            Operation::Primitive(primitive) if result.stride == 1 => columns::compute(primitive, &inputs, results),
            Operation::Primitive(Primitive::Same) if !inputs[0].1 => {
                columns::scatter(inputs[0].0, result.stride as usize, results);
                false
            }
            Operation::Primitive(primitive) => {
                columns::gather(results, result.stride as usize, &mut own[..len]);
                let has_failed = columns::compute(primitive, &inputs, &mut own[..len]);
                columns::scatter(&own[..len], result.stride as usize, results);
                has_failed
            }
        }
    }
}
