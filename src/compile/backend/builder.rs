//! A routine while it is being emitted: its ops, labels, registers and temporaries, and where its places are.

use std::collections::HashMap;
use std::ops::Range;

use indexmap::IndexSet;

use super::assembly::Assembly;
use super::calm;
use crate::compile::ir::expression::{Place, Root, UnitId};
use crate::compile::ir::kernels::Sink;
use crate::compile::ir::symbols::Symbols;
use crate::compile::ir::unit::{Statement, Unit};
use crate::compile::passes::summary::Feedback;
use crate::engine::primitive::Primitive;
use crate::engine::routine::{
    FEWEST_LANES, FIRST_REFERENCE, FRAME, LANES, Op, Operand, Routine, SCRATCH, Shortcut, Way,
};
use crate::engine::{Kernel, moves};
use crate::value::{Role, Type};

/// Until the routine is finished, this is what the target of a jump is.
pub type Label = u32;

/// Past this, copies of a routine's temporaries for each lane would only fill the cache.
const MOST_SCRATCH_IN_LANES: usize = 256;

/// Statements that a jump can lead out of: a unit's, a chart's or a loop's.
pub struct Region<'u> {
    pub body: &'u [Statement],
    /// How many statements are open at its end.
    pub depth: usize,
    /// Where RETURN or CONTINUE goes.
    pub end: Label,
    /// For a loop: where EXIT goes, the register that counts its turns, and all that it could assign.
    pub repeats: Option<(Label, u32, Range<u32>)>,
    /// What `body` could assign, the latest first: the first target, and the position of each.
    pub rest: Option<(u32, Vec<u32>)>,
}

pub struct Builder<'u, 'a> {
    pub assembly: &'u mut Assembly<'a>,
    pub symbols: &'u Symbols,
    pub unit: &'u Unit,
    pub feedback: &'u Feedback,
    pub routine: Routine,
    /// Of the statement being emitted.
    pub place: u32,
    /// The statements that are open, the outermost first.
    pub open: Vec<u32>,
    pub regions: Vec<Region<'u>>,
    /// Where the outputs of the calls being emitted are.
    pub callees: Vec<Operand>,
    /// The targets of each list of [`Feedback::feeders`].
    pub feeders: HashMap<usize, Range<u32>>,
    /// The frame of each function that it calls, and the temporaries of each unit that is inlined in it.
    pub frames: HashMap<UnitId, Operand>,
    pub inlined: HashMap<UnitId, Operand>,
    /// Where the variables start that this call is sure to have assigned by now.
    pub assigned: IndexSet<(Root, u32)>,
    /// Ops that change nothing while all is good.
    pub for_trouble: Vec<Range<usize>>,
    labels: Vec<u32>,
    scratch: Vec<u64>,
    /// The temporaries that are free, by type; and those that are not, each with the index of its type.
    free: Vec<(Type, Vec<u32>)>,
    taken: Vec<(usize, u32)>,
    next_register: u32,
    registers: u32,
}

/// What to go back to once some temporaries and registers are done with.
#[derive(Clone, Copy)]
pub struct Level(usize, u32);

impl<'u, 'a> Builder<'u, 'a> {
    pub fn new(assembly: &'u mut Assembly<'a>, symbols: &'u Symbols, unit: &'u Unit, feedback: &'u Feedback) -> Self {
        let registers =
            FIRST_REFERENCE + unit.layout.fields.iter().filter(|field| field.role == Role::InOut).count() as u32;
        Self {
            place: assembly.place(unit.span),
            assembly,
            symbols,
            unit,
            feedback,
            routine: Routine::default(),
            open: Vec::new(),
            regions: Vec::new(),
            callees: Vec::new(),
            feeders: HashMap::new(),
            frames: HashMap::new(),
            inlined: HashMap::new(),
            assigned: IndexSet::new(),
            for_trouble: Vec::new(),
            labels: Vec::new(),
            scratch: unit.temps.initial.clone(),
            free: Vec::new(),
            taken: Vec::new(),
            next_register: registers,
            registers,
        }
    }

    pub fn push(&mut self, op: Op) {
        self.routine.code.push(op);
        self.routine.places.push(self.place);
    }

    pub fn push_run(&mut self, kernel: Kernel, shortcut: Option<Shortcut>, row: &[Operand]) {
        let start = self.routine.operands.len() as u32;
        self.routine.operands.extend(row);
        self.push(Op::Run { kernel, row: start..start + row.len() as u32, shortcut });
    }

    pub fn label(&mut self) -> Label {
        self.labels.push(0);
        self.labels.len() as Label - 1
    }

    /// Puts `label` at the next op.
    pub fn reach(&mut self, label: Label) {
        self.labels[label as usize] = self.routine.code.len() as u32;
    }

    pub fn take_registers(&mut self, count: u32) -> Range<u32> {
        self.next_register += count;
        self.registers = self.registers.max(self.next_register);
        self.next_register - count..self.next_register
    }

    pub fn level(&self) -> Level {
        Level(self.taken.len(), self.next_register)
    }

    pub fn release(&mut self, Level(taken, next_register): Level) {
        self.taken.drain(taken..).for_each(|(ty, offset)| self.free[ty].1.push(offset));
        self.next_register = next_register;
    }

    pub fn own_scratch(&mut self, initial: &[u64]) -> Operand {
        // Past the limit the plant is refused, and slots mean nothing.
        let offset = self.scratch.len().min(crate::limits::MEMORY_SLOTS) as u32;
        if self.scratch.len() <= crate::limits::MEMORY_SLOTS {
            self.scratch.extend_from_slice(initial);
        }
        Operand { register: SCRATCH, offset }
    }

    pub fn operand(&self, root: Root, offset: u32) -> Operand {
        match root {
            Root::Variable(id) => Operand::absolute(self.symbols[id].slot + offset),
            Root::Own => Operand { register: FRAME, offset },
            Root::Temp => Operand { register: SCRATCH, offset },
            Root::Reference(number) => Operand { register: FIRST_REFERENCE + number, offset },
            Root::Callee => self.callees.last().map_or(Operand::absolute(0), |frame| frame.plus(offset)),
            Root::Constant => Operand::absolute(offset),
        }
    }

    /// With each index at its lower bound.
    pub fn start(&mut self, place: &Place) -> Operand {
        match &place.constant {
            Some(words) => self.constant(words).plus(place.offset),
            None => self.operand(place.root, place.offset),
        }
    }

    /// Sets memory to its initial value.
    pub fn reset(&mut self, to: Operand, initial: &[u64]) {
        if !initial.is_empty() {
            let from = self.constant(initial);
            self.push(Op::Copy { from, to, width: initial.len() as u32 });
        }
    }

    /// Adds the routine to the program. The plant runs `instances` of it by itself.
    pub fn finish(self, instances: usize) -> u32 {
        let Builder { assembly, mut routine, labels, scratch, registers, for_trouble, .. } = self;
        routine.code.iter_mut().for_each(|op| op.each_target(|label| *label = labels[*label as usize]));
        for (after, op) in (1..).zip(&routine.code) {
            match *op {
                Op::Open { statement } => routine.statements[statement as usize].ops.start = after,
                Op::Close { statement } => routine.statements[statement as usize].ops.end = after,
                _ => {}
            }
        }
        routine.calm = calm::derive(&routine, &for_trouble, &mut assembly.program.steps);
        let has_no_in_out = self.unit.layout.fields.iter().all(|field| field.role != Role::InOut);
        routine.way = match instances {
            _ if instances == 0 || scratch.len() > MOST_SCRATCH_IN_LANES => Way::Alone,
            FEWEST_LANES.. if has_no_in_out && calm::fits_lanes(&routine) => Way::SideBySide,
            _ if calm::is_straight(&routine) => Way::Woven,
            _ => Way::Alone,
        };
        let lanes = if routine.way == Way::Alone { 1 } else { instances.min(LANES) };
        let (start, program) = (assembly.layout.allocate(&scratch.repeat(lanes)), &mut assembly.program);
        program.scratch.push(start..start + (lanes * scratch.len()) as u32);
        (routine.scratch, routine.first_register) = (start..start + scratch.len() as u32, program.registers);
        program.registers += registers;
        program.routines.push(routine);
        program.routines.len() as u32 - 1
    }
}

impl Sink for Builder<'_, '_> {
    /// Each has one type for good, so that what it holds from before is at least a value of that type.
    fn temporary(&mut self, ty: &Type) -> Operand {
        let index = self.free.iter().position(|(other, _)| other == ty).unwrap_or_else(|| {
            self.free.push((ty.clone(), Vec::new()));
            self.free.len() - 1
        });
        let offset = self.free[index].1.pop().unwrap_or_else(|| {
            let offset = self.own_scratch(&ty.initial()).offset;
            self.routine.intermediates.extend(ty.scalar().map(|_| offset));
            offset
        });
        self.taken.push((index, offset));
        Operand { register: SCRATCH, offset }
    }

    fn constant(&mut self, words: &[u64]) -> Operand {
        Operand::absolute(self.assembly.layout.constant(words))
    }

    fn run(&mut self, kernel: Kernel, row: &[Operand]) {
        self.run_either(kernel, None, row);
    }

    fn run_either(&mut self, kernel: Kernel, primitive: Option<Primitive>, row: &[Operand]) {
        self.push_run(kernel, primitive.map(Shortcut::Primitive), row);
    }

    fn copy(&mut self, from: Operand, to: Operand, ty: &Type) {
        if ty.slots() > 0 {
            self.push(Op::Copy { from, to, width: moves::width(ty) });
        }
    }
}
