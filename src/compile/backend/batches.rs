//! Finds the rows of a batch that lie evenly in memory.

use crate::engine::batch::{Batch, CodeBatch, Column, FEWEST_ROWS, Operation, Part, Shape, Words};
use crate::engine::routine::{CodeBlock, FEWEST_LANES};
use crate::engine::{Graph, Instruction};
use crate::value::Slot;

pub fn of_rows(operands: &[u32], shape: Shape) -> Option<Batch> {
    if operands.len() < FEWEST_LANES * shape.row_len {
        return None;
    }
    let rows = Vec::from_iter(operands.chunks_exact(shape.row_len));
    let uneven = |range: std::ops::Range<usize>| {
        let slots = rows[range.clone()].iter().flat_map(|row| slots(row, shape)).map(|slot| slot..slot + 1);
        (!range.is_empty()).then(|| Part::Uneven { footprint: slots.collect(), rows: range })
    };
    let (mut parts, mut done, mut next) = (Vec::new(), 0, 0);
    while next < rows.len() {
        let Some((columns, len)) = even(&rows[next..], shape) else {
            next += 1;
            continue;
        };
        parts.extend(uneven(done..next));
        parts.push(Part::Even { rows: next..next + len, columns });
        (done, next) = (next + len, next + len);
    }
    parts.extend(uneven(done..rows.len()));
    Some(Batch { shape, parts })
}

/// Of its inputs, and then of each word of its result.
fn slots(row: &[u32], shape: Shape) -> impl Iterator<Item = Slot> {
    let (inputs, rest) = row.split_at(shape.inputs);
    let (first, apart, count) = match shape.result {
        Words::Together(count) => (rest[0], 1, count),
        Words::Spread(count) => (rest[1], rest[0], count),
    };
    inputs.iter().copied().chain((0..count).map(move |index| first + index * apart))
}

/// The columns that `rows` begin with, and their length.
fn even(rows: &[&[u32]], shape: Shape) -> Option<(Vec<Column>, usize)> {
    let [first, second, ..] = rows else { return None };
    let column = |(start, next): (Slot, Slot)| Some(Column { start, stride: next.checked_sub(start)? });
    let columns: Vec<Column> = slots(first, shape).zip(slots(second, shape)).map(column).collect::<Option<_>>()?;
    let is_fit = |result: &Column| matches!((shape.operation, result.stride), (_, 1) | (Operation::Primitive(_), 1..));
    if !columns[shape.inputs..].iter().all(is_fit) {
        return None;
    }
    let follows = |[row, next]: &&[&[u32]; 2]| {
        columns.iter().zip(slots(row, shape)).map(|(column, slot)| slot + column.stride).eq(slots(next, shape))
    };
    let len = 1 + rows.array_windows().take_while(follows).count();
    (len >= FEWEST_ROWS).then_some((columns, len))
}

pub fn add_those_of_code(graph: &mut Graph, blocks: &[CodeBlock]) {
    for instruction in &mut graph.code {
        if let Instruction::Code { start, end, batch } = instruction
            && (*end - *start) as usize >= FEWEST_LANES
        {
            let blocks = graph.operands[*start as usize..*end as usize].iter().map(|index| &blocks[*index as usize]);
            *batch = Some(graph.code_batches.len() as u32);
            graph.code_batches.push(CodeBatch {
                footprint: blocks.clone().flat_map(CodeBlock::reach).collect(),
                frames: blocks.map(|block| block.frame).collect(),
            });
        }
    }
}
