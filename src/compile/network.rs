//! The plant as nodes of work, joined by the names that their wires read.

use std::rc::Rc;
use std::sync::Arc;

use super::catalogue::{Catalogue, Realm};
use super::code::Usage;
use super::layout::Layout;
use super::schedule::Op;
use super::symbols::{SymbolId, Symbols};
use super::units::UnitLayout;
use crate::config::Wire;
use crate::library::{BlockType, Function};
use crate::plant::Output;
use crate::source::diagnostic::Span;
use crate::value::Slot;

pub type NodeId = usize;

pub struct Network<'c, 'a> {
    pub symbols: Symbols,
    pub nodes: Vec<Node<'a>>,
    pub layout: Layout,
    pub catalogue: &'c Catalogue<'a>,
}

/// Where in the plant a node stands.
#[derive(Clone, Default)]
pub struct Context {
    /// What the names in its wires are relative to.
    pub prefix: Rc<str>,
    /// The EN pins that must all be TRUE for it to run.
    pub enables: Rc<[SymbolId]>,
    pub task: usize,
    pub realm: Realm,
}

pub struct Node<'a> {
    pub context: Context,
    pub work: Work<'a>,
    /// The variables that it writes besides its own outputs.
    pub shares: Vec<SymbolId>,
    /// It has side effects, so where no wire orders it, the file does.
    pub acts: bool,
    /// Nothing says which task it is in.
    pub may_move: bool,
}

pub enum Work<'a> {
    /// Sets one symbol from a wire.
    Wire {
        target: SymbolId,
        wire: &'a Wire,
    },
    /// Sets a device's output from a wire.
    Output {
        target: SymbolId,
        wire: &'a Wire,
        output: Output,
    },
    Block {
        ty: Arc<BlockType>,
        inputs: Vec<Input<'a>>,
        own: Slot,
    },
    Code(Box<Code<'a>>),
    Function {
        function: Arc<Function>,
        span: Span,
        inputs: Vec<Input<'a>>,
        output: SymbolId,
    },
}

/// An instance of a unit of Structured Text.
pub struct Code<'a> {
    pub unit: Rc<UnitLayout<'a>>,
    pub name: String,
    pub frame: Slot,
    pub span: Span,
    /// Its inputs and in-outs, each with the index of its field.
    pub pins: Vec<(SymbolId, usize)>,
    /// Those that are wired.
    pub in_outs: Vec<(SymbolId, usize, &'a Wire)>,
    pub ops: Vec<Op>,
    pub usage: Usage,
}

impl<'a> Code<'a> {
    pub fn new(unit: Rc<UnitLayout<'a>>, name: String, frame: Slot, span: Span) -> Self {
        Self {
            unit,
            name,
            frame,
            span,
            pins: Vec::new(),
            in_outs: Vec::new(),
            ops: Vec::new(),
            usage: Usage::default(),
        }
    }
}

pub struct Input<'a> {
    pub pin: SymbolId,
    pub wire: Option<&'a Wire>,
    /// Some wire reads this pin, so it has a slot and a node of its own. Any other pin is only
    /// another name for the slot that its wire ends in.
    pub separate: bool,
}

impl<'a> Node<'a> {
    pub fn new(context: Context, work: Work<'a>) -> Self {
        Self { context, work, shares: Vec::new(), acts: false, may_move: false }
    }

    pub fn inputs(&self) -> &[Input<'a>] {
        match &self.work {
            Work::Wire { .. } | Work::Output { .. } | Work::Code(_) => &[],
            Work::Block { inputs, .. } | Work::Function { inputs, .. } => inputs,
        }
    }

    pub fn inputs_mut(&mut self) -> &mut [Input<'a>] {
        match &mut self.work {
            Work::Wire { .. } | Work::Output { .. } | Work::Code(_) => &mut [],
            Work::Block { inputs, .. } | Work::Function { inputs, .. } => inputs,
        }
    }

    /// The wires that this node evaluates, each with the symbol that it feeds.
    pub fn wires(&self) -> impl Iterator<Item = (SymbolId, &'a Wire)> {
        let own = match self.work {
            Work::Wire { target, wire } | Work::Output { target, wire, .. } => Some((target, wire)),
            _ => None,
        };
        own.into_iter().chain(
            self.inputs().iter().filter(|input| !input.separate).filter_map(|input| Some((input.pin, input.wire?))),
        )
    }
}

impl<'c, 'a> Network<'c, 'a> {
    pub fn new(catalogue: &'c Catalogue<'a>, layout: Layout) -> Self {
        Self { symbols: Symbols::default(), nodes: Vec::new(), layout, catalogue }
    }

    /// Adds a node that sets `target` from `wire`.
    pub fn add_wire(&mut self, context: Context, target: SymbolId, wire: &'a Wire) {
        self.symbols[target].producer = Some(self.nodes.len());
        self.nodes.push(Node::new(context, Work::Wire { target, wire }));
    }
}
