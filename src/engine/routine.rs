//! The code of one unit of Structured Text, which all its instances share.

use std::ops::Range;

use super::calm::CalmCode;
pub use super::dimension::Dimension;
use super::native::InPlace;
use super::primitive::Primitive;
use super::{Kernel, Slots};
use crate::value::{Scalar, Slot};

/// Registers that every routine has. Those of its in-outs follow.
pub const ABSOLUTE: u32 = 0;
pub const FRAME: u32 = 1;
pub const SCRATCH: u32 = 2;
pub const FIRST_REFERENCE: u32 = 3;

/// How many instances of a routine run side by side, at most and at least.
pub const LANES: usize = u64::BITS as usize;
pub const FEWEST_LANES: usize = 4;

/// A slot, as an offset from the base that a register holds; or, from [`ABSOLUTE`], any small number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Operand {
    pub register: u32,
    pub offset: u32,
}

#[derive(Clone, Debug, Default)]
pub struct Routine {
    pub code: Vec<Op>,
    /// For each op, an index of [`super::Program::places`].
    pub places: Vec<u32>,
    pub calm: CalmCode,
    /// The same, once it has been translated.
    pub native: std::sync::OnceLock<super::native::Function>,
    pub operands: Vec<Operand>,
    pub statements: Vec<Statement>,
    pub doubts: Vec<Doubt>,
    pub targets: Vec<Target>,
    /// All that a call could assign in its instance and in the plant.
    pub assigns: Range<u32>,
    /// Nothing recurses, so each routine has registers and temporaries of its own.
    pub first_register: u32,
    pub scratch: Slots,
    /// The words of `scratch` that hold parts of expressions, and which nothing points at.
    pub intermediates: Vec<u32>,
    pub way: Way,
}

/// How the plant may run a routine's instances. Unless alone, there are copies of its `scratch`, end to end: one for
/// each instance, up to [`LANES`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Way {
    #[default]
    Alone,
    SideBySide,
    Woven,
}

#[derive(Clone, Debug)]
pub enum Op {
    Copy {
        from: Operand,
        to: Operand,
        width: u32,
    },
    /// The row is in [`Routine::operands`].
    Run {
        kernel: Kernel,
        row: Range<u32>,
        shortcut: Option<Shortcut>,
    },
    /// A copy of a variable whose badness may only have come round a loop.
    Recall {
        from: Operand,
        to: Operand,
        width: u32,
        how: Box<Recall>,
    },
    /// Points `register` at an element.
    Locate {
        array: Operand,
        index: Operand,
        dimension: Dimension,
        register: u32,
    },
    /// The pointee after this one is the same, but cannot be written.
    Address {
        of: Operand,
        pointee: u32,
        to: Operand,
    },
    /// Whether others have seen this block bad since it last ran.
    WasShownBad {
        to: Operand,
    },
    Call(Box<Call>),
    /// Runs the composite whose pins are here.
    Composite {
        instance: Operand,
    },
    Open {
        statement: u32,
    },
    Close {
        statement: u32,
    },
    Jump {
        target: u32,
    },
    /// Goes on if TRUE.
    Branch {
        condition: Operand,
        otherwise: u32,
        undecided: u32,
        doubt: u32,
    },
    Select(Box<Select>),
    /// Goes on unless an index that led to `register` was bad.
    Guard {
        register: u32,
        undecided: u32,
        doubt: u32,
    },
    /// Goes on unless the loop's own state has a mark that does not count yet, for it might then never end.
    GuardLoop {
        undecided: u32,
        doubt: u32,
    },
    /// Jumps if a [`Doubt`] has raised this flag.
    JumpIfRaised {
        flag: u32,
        target: u32,
    },
    Count(Box<Count>),
    /// Goes back, under the eye of the watchdog. `turn` is the register that counts the loop's turns.
    Repeat {
        target: u32,
        turn: u32,
    },
}

/// What does the same as a kernel, while all is good.
#[derive(Clone, Copy, Debug)]
pub enum Shortcut {
    Primitive(Primitive),
    /// For a row that is where a block's pins begin.
    InPlace(InPlace),
}

#[derive(Clone, Debug)]
pub struct Recall {
    pub max_turns: u32,
    /// It is read only to compute its own next value.
    pub is_own_update: bool,
    /// As in [`super::Feedback`].
    pub waits_for_cause: bool,
    /// What may be NaN stays bad while it is. `Some(None)` for an array or struct with floats in it.
    pub floats: Option<Option<Scalar>>,
    /// As in [`super::Feedback`].
    pub feeders: Range<u32>,
}

#[derive(Clone, Debug)]
pub struct Call {
    pub routine: u32,
    pub frame: Operand,
    /// Each with whether it must not be written.
    pub references: Vec<(Operand, bool)>,
    /// How many turns a quality may have made before it gets here.
    pub turns_before: u32,
    /// The registers that count the turns of the loops round it.
    pub loops: Vec<u32>,
}

#[derive(Clone, Debug)]
pub struct Select {
    pub selector: Operand,
    pub is_unsigned: bool,
    /// First value, last value and target, in order.
    pub arms: Vec<(i128, i128, u32)>,
    pub otherwise: u32,
    pub undecided: u32,
    pub doubt: u32,
}

/// Goes on while a FOR loop has another turn. It compares before the counter can wrap.
#[derive(Clone, Debug)]
pub struct Count {
    /// The counter, the end and the step.
    pub values: [(Operand, Scalar); 3],
    pub advances: bool,
    pub exit: u32,
    pub doubt: u32,
}

/// One that may be undecided.
#[derive(Clone, Debug, Default)]
pub struct Statement {
    /// The registers that count the turns of the loops round it.
    pub loops: Vec<u32>,
    pub outermost: u32,
    /// What it both decides by and assigns.
    pub own_state: Range<u32>,
    pub is_loop: bool,
    /// From after its first op to its last.
    pub ops: Range<u32>,
    /// Registers that start at 0 each time: the count of a loop's turns, and its flags.
    pub registers: Range<u32>,
}

/// What follows when something cannot be decided.
#[derive(Clone, Debug, Default)]
pub struct Doubt {
    pub statement: u32,
    /// What could have been assigned.
    pub marks: Vec<Range<u32>>,
    pub raises: Vec<u32>,
    /// Where the result of a function that is not called would be, and its width.
    pub result: Option<(Operand, u32)>,
}

/// A place, or all the places that its indexes could pick.
#[derive(Clone, Debug)]
pub struct Target {
    pub start: Operand,
    /// Each index with a variable and a number to add to it, if that is all that it depends on.
    pub indexes: Vec<(Dimension, Option<(Operand, i64)>)>,
    pub kind: TargetKind,
}

#[derive(Clone, Copy, Debug)]
pub enum TargetKind {
    Value {
        width: u32,
        marking: Marking,
    },
    /// The outputs and state of a built-in block, with the kernel that holds it.
    Block(Kernel),
    Instance {
        routine: u32,
    },
    Composite,
}

/// How a mark comes to a value.
#[derive(Clone, Copy, Debug)]
pub struct Marking {
    /// The undecided branch could itself have stored it bad.
    pub may_be_cause: bool,
    /// This run has assigned it already, so what it holds is no result of a whole run.
    pub is_half_done: bool,
}

/// An instance that the plant runs by itself: a block under `blocks:`, or a function in a wire.
#[derive(Debug, Default)]
pub struct CodeBlock {
    pub routine: u32,
    pub frame: Slot,
    /// Each with whether it must not be written.
    pub references: Vec<(Slot, bool)>,
    /// What it reads from outside and does not answer for.
    pub reads: Vec<Slots>,
    /// What it answers for, by testing it with IS_GOOD.
    pub excused: Vec<Slots>,
    /// What it reads, other than through PREV, that may follow from its own results; and which loop that is.
    pub looped: Vec<Slots>,
    pub feedback: u32,
    /// What it reads that cannot, so that the turns of earlier loops do not count against its own.
    pub renewed: Vec<Slots>,
    pub writes: Vec<Slots>,
    pub turns_before: u32,
    /// `code_quality: block`.
    pub is_bad_as_a_whole: bool,
}

impl CodeBlock {
    pub fn reach(&self) -> impl Iterator<Item = Slots> {
        self.reads.iter().chain(&self.excused).chain(&self.writes).cloned()
    }
}

impl Routine {
    /// The copy of `scratch` for this lane.
    #[inline]
    pub fn scratch_of(&self, lane: usize) -> Slots {
        let shift = (lane * self.scratch.len()) as Slot;
        self.scratch.start + shift..self.scratch.end + shift
    }
}

impl Op {
    /// Calls `visit` with each op that it may jump to.
    pub fn each_target(&mut self, mut visit: impl FnMut(&mut u32)) {
        match self {
            Op::Jump { target } | Op::JumpIfRaised { target, .. } | Op::Repeat { target, .. } => visit(target),
            Op::Guard { undecided, .. } | Op::GuardLoop { undecided, .. } => visit(undecided),
            Op::Branch { otherwise, undecided, .. } => [otherwise, undecided].into_iter().for_each(visit),
            Op::Count(count) => visit(&mut count.exit),
            Op::Select(select) => {
                let arms = select.arms.iter_mut().map(|(_, _, target)| target);
                arms.chain([&mut select.otherwise, &mut select.undecided]).for_each(visit);
            }
            _ => {}
        }
    }
}

impl Operand {
    pub fn absolute(offset: u32) -> Self {
        Self { register: ABSOLUTE, offset }
    }

    pub fn plus(self, offset: u32) -> Self {
        Self { offset: self.offset + offset, ..self }
    }
}
