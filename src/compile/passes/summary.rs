//! What the passes know of each unit. Its callers go by this, and never by its code.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use indexmap::IndexSet;

use crate::compile::ir::expression::{Call, Callee, Root, UnitId};
use crate::engine::routine::Dimension;
use crate::library::BlockType;
use crate::source::diagnostic::Span;
use crate::value::Time;

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Access {
    pub root: Root,
    pub range: Range<u32>,
    pub usage: Use,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Use {
    Read,
    /// With IS_GOOD.
    Test,
    Write,
    /// It may be written through a pointer, or by a built-in block.
    Point,
    /// The composites in it are called.
    CallComposite,
    /// It is read inside a call, and may follow from that call's own results.
    Looped,
}

/// What a statement could assign, or call: a place, or all the places that its indexes could pick.
#[derive(Clone)]
pub struct Target {
    pub root: Root,
    pub offset: u32,
    pub indexes: Vec<TargetIndex>,
    pub kind: TargetKind,
}

/// With the root and offset of a variable and a number to add to it, if the index is known beforehand.
pub type TargetIndex = (Dimension, Option<(Root, u32, i64)>);

#[derive(Clone)]
pub enum TargetKind {
    Value { width: u32, may_be_cause: bool },
    Block(Arc<BlockType>),
    Instance(UnitId),
    Composite,
}

/// A read of a variable whose badness may only have come round a loop.
#[derive(Clone, Copy)]
pub struct Recall {
    pub max_turns: u32,
    pub is_own_update: bool,
    /// Not all that feeds the loop runs in each of its turns.
    pub waits_for_cause: bool,
    /// An index of [`Feedback::feeders`], if something in the loop decides.
    pub feeders: Option<usize>,
}

/// The loops that a unit's values can go round from one scan to the next.
#[derive(Default)]
pub struct Feedback {
    /// By the span of the place that is read.
    pub recalls: HashMap<Span, Recall>,
    /// What each loop reads from outside itself.
    pub feeders: Vec<Vec<Access>>,
    /// By the span of each call: how many turns a quality may have made before it.
    pub turns_before: HashMap<Span, u32>,
    /// The most turns that a quality can make in the unit while its cause lasts.
    pub turns: u32,
    pub looped: Vec<Access>,
}

/// A constant that a built-in block is given as the time between its calls.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct GivenCycle {
    pub pin: &'static str,
    pub nanoseconds: i64,
    pub span: Span,
}

#[derive(Default)]
pub struct Summary {
    /// Of the plant, of its in-outs, and of its own inputs; and of the rest of its own memory where that is not plain.
    pub accesses: IndexSet<Access>,
    pub assigns: Vec<Target>,
    pub feedback: Feedback,
    /// It has side effects besides.
    pub acts: bool,
    pub needs_nvdata: bool,
    /// It has a condition, a selector or an index.
    pub decides: bool,
    pub cycles: IndexSet<GivenCycle>,
    /// Its statements and operations, with every call unfolded.
    pub size: usize,
}

#[derive(Default)]
pub struct Summaries(pub HashMap<UnitId, Summary>);

impl Use {
    pub fn writes(self) -> bool {
        matches!(self, Use::Write | Use::Point)
    }

    pub fn reads(self) -> bool {
        matches!(self, Use::Read | Use::Test)
    }
}

impl GivenCycle {
    pub fn time(self) -> Time {
        Time(self.nanoseconds)
    }
}

impl Summaries {
    /// `None` for what is no unit, or calls itself.
    pub fn of(&self, call: &Call) -> Option<&Summary> {
        match call.callee {
            Callee::Unit(id) => self.0.get(&id),
            _ => None,
        }
    }
}
