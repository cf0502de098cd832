//! Works out how large a plant is, before its code is parsed and without unfolding anything. A few lines can ask for
//! billions of operations, and it would take minutes and gigabytes to reach the limit by making them.

use super::{Composite, Graph};
use crate::library::{self, Builtin};
use crate::limits;
use crate::source::diagnostic::Diagnostic;
use crate::st::census::Outline;
use crate::value::{NameMap, NameRef};

#[derive(Clone, Copy, Default)]
struct Size {
    operations: usize,
    variables: usize,
    blocks: usize,
}

enum Shape<'a> {
    Composite(&'a Composite),
    Unit(Outline<'a>),
    /// One that is being measured counts for nothing.
    Measured(Size),
}

/// The blocks that are not built in. The user's come first, and the standard ones never see them.
#[derive(Default)]
pub struct Measure<'a> {
    user: NameMap<Shape<'a>>,
    standard: NameMap<Shape<'a>>,
    depth: usize,
}

impl std::ops::AddAssign for Size {
    fn add_assign(&mut self, other: Self) {
        self.operations = self.operations.saturating_add(other.operations);
        self.variables = self.variables.saturating_add(other.variables);
        self.blocks = self.blocks.saturating_add(other.blocks);
    }
}

pub fn too_many_operations() -> Diagnostic {
    Diagnostic::unplaced(format!("with every call unfolded, the plant has more than {} operations", limits::CODE_SIZE))
}

pub fn too_many_variables() -> Diagnostic {
    Diagnostic::unplaced(format!("the plant has more than {} variables and pins", limits::VARIABLES))
}

impl<'a> Measure<'a> {
    pub fn add_composite(&mut self, composite: &'a Composite, is_users: bool) {
        self.shapes(is_users).insert(composite.name.value.as_str().into(), Shape::Composite(composite));
    }

    pub fn add_units(&mut self, units: Vec<Outline<'a>>, is_users: bool) {
        self.shapes(is_users).extend(units.into_iter().map(|unit| (unit.name.into(), Shape::Unit(unit))));
    }

    /// The limit that `plant` is past.
    pub fn excess(mut self, plant: &Graph) -> Option<Diagnostic> {
        match self.graph(plant, true) {
            size if size.variables > limits::VARIABLES => Some(too_many_variables()),
            size if size.blocks > limits::BLOCKS => {
                Some(Diagnostic::unplaced(format!("the plant has more than {} blocks", limits::BLOCKS)))
            }
            size => (size.operations > limits::CODE_SIZE).then(too_many_operations),
        }
    }

    fn shapes(&mut self, is_users: bool) -> &mut NameMap<Shape<'a>> {
        if is_users { &mut self.user } else { &mut self.standard }
    }

    fn graph(&mut self, graph: &Graph, is_users: bool) -> Size {
        let mut size = Size { operations: 0, variables: graph.variables.len(), blocks: graph.blocks.len() };
        for ty in graph.blocks.iter().filter_map(|block| block.ty.as_ref()) {
            size += self.block(&ty.value, is_users);
        }
        let inputs = graph.blocks.iter().flat_map(|block| block.inputs.iter().map(|(_, wire)| wire));
        for wire in inputs.chain(graph.variables.iter().filter_map(|variable| variable.from.as_ref())) {
            wire.each_call(&mut |call| size += Size { variables: 0, ..self.block(&call.callee.name.value, is_users) });
        }
        size
    }

    fn block(&mut self, name: &str, sees_users: bool) -> Size {
        if self.depth >= limits::BLOCK_DEPTH {
            return Size::default();
        }
        let is_users = sees_users && self.user.contains_key(&NameRef(name));
        let Some((index, _, shape)) = self.shapes(is_users).get_full_mut(&NameRef(name)) else {
            let pins = |builtin| if let Builtin::Block(block) = builtin { block.pins.len() } else { 1 };
            return Size { variables: library::find(name).map_or(0, pins), ..Size::default() };
        };
        let shape = std::mem::replace(shape, Shape::Measured(Size::default()));
        self.depth += 1;
        let size = match shape {
            Shape::Measured(size) => size,
            Shape::Unit(unit) => self.unit(&unit, is_users),
            Shape::Composite(composite) => {
                let mut size = self.graph(&composite.graph, is_users);
                size += Size { variables: composite.inputs.len() + composite.outputs.len(), ..Size::default() };
                size
            }
        };
        self.depth -= 1;
        self.shapes(is_users)[index] = Shape::Measured(size);
        size
    }

    fn unit(&mut self, unit: &Outline, is_users: bool) -> Size {
        let mut size = Size { operations: 1 + unit.variables + unit.operations, variables: unit.variables, blocks: 0 };
        for (name, places) in &unit.calls {
            let called = self.block(name, is_users);
            // An instance may be called many times.
            size.operations = size.operations.saturating_add(called.operations.saturating_mul(*places));
            size.blocks = size.blocks.max(called.blocks);
        }
        size
    }
}
