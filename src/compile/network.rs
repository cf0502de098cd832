//! The plant as nodes of work, joined by the names that their wires read.

use std::rc::Rc;
use std::sync::Arc;

use super::layout::Layout;
use super::symbols::{SymbolId, Symbols};
use super::types::Types;
use crate::config::Wire;
use crate::diagnostic::Span;
use crate::library::{BlockType, Function};
use crate::value::Slot;

pub type NodeId = usize;

#[derive(Default)]
pub struct Network<'a> {
    pub symbols: Symbols,
    pub nodes: Vec<Node<'a>>,
    pub layout: Layout,
    pub types: Types,
}

/// Where in the plant a node stands.
#[derive(Clone, Default)]
pub struct Context {
    /// What the names in its wires are relative to.
    pub prefix: Rc<str>,
    /// The EN pins that must all be TRUE for it to run.
    pub enables: Rc<[SymbolId]>,
    pub task: usize,
}

pub struct Node<'a> {
    pub context: Context,
    pub work: Work<'a>,
}

pub enum Work<'a> {
    /// Sets one symbol from a wire.
    Wire {
        target: SymbolId,
        wire: &'a Wire,
    },
    Block {
        ty: Arc<BlockType>,
        inputs: Vec<Input<'a>>,
        own: Slot,
    },
    Function {
        function: Arc<Function>,
        span: Span,
        inputs: Vec<Input<'a>>,
        output: SymbolId,
    },
}

pub struct Input<'a> {
    pub pin: SymbolId,
    pub wire: Option<&'a Wire>,
    /// Some wire reads this pin, so it has a slot and a node of its own. Any other pin is only
    /// another name for the slot that its wire ends in.
    pub separate: bool,
}

impl<'a> Node<'a> {
    pub fn inputs(&self) -> &[Input<'a>] {
        match &self.work {
            Work::Wire { .. } => &[],
            Work::Block { inputs, .. } | Work::Function { inputs, .. } => inputs,
        }
    }

    pub fn inputs_mut(&mut self) -> &mut [Input<'a>] {
        match &mut self.work {
            Work::Wire { .. } => &mut [],
            Work::Block { inputs, .. } | Work::Function { inputs, .. } => inputs,
        }
    }

    /// The wires that this node evaluates, each with the symbol that it feeds.
    pub fn wires(&self) -> impl Iterator<Item = (SymbolId, &'a Wire)> {
        let own = match self.work {
            Work::Wire { target, wire } => Some((target, wire)),
            _ => None,
        };
        own.into_iter().chain(
            self.inputs().iter().filter(|input| !input.separate).filter_map(|input| Some((input.pin, input.wire?))),
        )
    }
}

impl<'a> Network<'a> {
    /// Adds a node that sets `target` from `wire`.
    pub fn add_wire(&mut self, context: Context, target: SymbolId, wire: &'a Wire) {
        self.symbols[target].producer = Some(self.nodes.len());
        self.nodes.push(Node { context, work: Work::Wire { target, wire } });
    }
}
