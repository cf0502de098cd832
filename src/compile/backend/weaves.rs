//! Weaves blocks of code that have no jumps, and that do not depend on each other, into batches of kernels.

use std::collections::HashMap;

use crate::engine::routine::{
    ABSOLUTE, CodeBlock, FEWEST_LANES, FIRST_REFERENCE, FRAME, LANES, Op, Operand, Routine, SCRATCH, Way,
};
use crate::engine::weave::Weave;
use crate::engine::{Instruction, Kernel, Program, moves};

pub fn weave(program: &mut Program) {
    let Program { tasks, called_graphs, blocks, routines, weaves, .. } = program;
    for graph in tasks.iter_mut().map(|task| &mut task.graph).chain(called_graphs) {
        for instruction in &mut graph.code {
            let Instruction::Code { start, end, .. } = *instruction else { continue };
            let indexes = &graph.operands[start as usize..end as usize];
            let way = routines[blocks[indexes[0] as usize].routine as usize].way;
            if way == Way::Woven && indexes.len() >= FEWEST_LANES {
                let start = weaves.len() as u32;
                weaves.extend(indexes.chunks(LANES).map(|indexes| one(indexes, blocks, routines)));
                *instruction = Instruction::Woven { start, end: weaves.len() as u32 };
            }
        }
    }
}

fn one(indexes: &[u32], blocks: &[CodeBlock], routines: &[Routine]) -> Weave {
    let (mut weave, mut taken) = (Weave { blocks: indexes.to_vec(), ..Weave::default() }, HashMap::<u32, usize>::new());
    let mut calls: Vec<(usize, Kernel, Vec<u32>)> = Vec::new();
    for block in indexes.iter().map(|index| &blocks[*index as usize]) {
        let lane = *taken.entry(block.routine).and_modify(|lane| *lane += 1).or_default();
        let routine = &routines[block.routine as usize];
        let base = |register| match register {
            ABSOLUTE => 0,
            FRAME => block.frame,
            SCRATCH => routine.scratch_of(lane).start,
            _ => block.references[(register - FIRST_REFERENCE) as usize].0,
        };
        for (round, at) in routine.calm.origins.iter().enumerate() {
            let (kernel, row) = call(routine, &routine.code[*at as usize]);
            calls.push((round, kernel, row.iter().map(|operand| base(operand.register) + operand.offset).collect()));
        }
        weave.lanes.push(lane);
    }
    let reach = |(index, lane): (u32, usize)| {
        let block = &blocks[index as usize];
        block.reach().chain([routines[block.routine as usize].scratch_of(lane)])
    };
    weave.footprint = weave.members().flat_map(reach).collect();
    calls.sort_by_key(|(round, kernel, _)| (*round, *kernel as usize));
    for round in calls.chunk_by(|a, b| a.0 == b.0) {
        let first = weave.batches.len();
        for batch in round.chunk_by(|a, b| std::ptr::fn_addr_eq(a.1, b.1)) {
            let start = weave.rows.len();
            weave.rows.extend(batch.iter().flat_map(|(.., row)| row));
            weave.batches.push((batch[0].1, start..weave.rows.len()));
        }
        weave.rounds.push(weave.batches.len() - first);
    }
    weave
}

fn call(routine: &Routine, op: &Op) -> (Kernel, Vec<Operand>) {
    match *op {
        Op::Copy { from, to, width } | Op::Recall { from, to, width, .. } => match width {
            1 => (moves::copy_word, vec![from, to]),
            _ => (moves::copy, vec![from, to, Operand::absolute(width)]),
        },
        Op::Run { kernel, ref row, .. } => (kernel, routine.operands[row.start as usize..row.end as usize].to_vec()),
        _ => unreachable!("a routine that is woven has no other ops"),
    }
}
