//! Works out, without unfolding anything, how large a plant is at least. A few lines can ask for billions of
//! operations, and it would take minutes and gigabytes to reach the limit by making them.

use std::collections::HashMap;

use super::catalogue::{Catalogue, Found, Realm};
use crate::config::{Config, Graph};
use crate::limits;
use crate::source::diagnostic::{Diagnostic, Report, Span};
use crate::st::ast::{Call, Expression};
use crate::st::tree::{Declaration, Section, Statement, StatementKind, TypeKind, Unit, UnitKind};
use crate::value::NameMap;

#[derive(Clone, Copy, Default)]
struct Size {
    operations: usize,
    variables: usize,
    blocks: usize,
}

struct Measure<'c, 'a> {
    catalogue: &'c Catalogue<'a>,
    /// By where each definition stands. One that is being measured counts for nothing.
    known: HashMap<Span, Size>,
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

/// False, with an error, if the plant is sure to be past a limit.
pub fn may_fit(config: &Config, catalogue: &Catalogue, report: &mut Report) -> bool {
    let size = Measure { catalogue, known: HashMap::new(), depth: 0 }.graph(&config.graph, Realm::User);
    let error = match size {
        _ if size.variables > limits::VARIABLES => too_many_variables(),
        _ if size.blocks > limits::BLOCKS => {
            Diagnostic::unplaced(format!("the plant has more than {} blocks", limits::BLOCKS))
        }
        _ if size.operations > limits::CODE_SIZE => too_many_operations(),
        _ => return true,
    };
    report.push(error);
    false
}

impl Measure<'_, '_> {
    fn graph(&mut self, graph: &Graph, realm: Realm) -> Size {
        let mut size = Size { operations: 0, variables: graph.variables.len(), blocks: graph.blocks.len() };
        for ty in graph.blocks.iter().filter_map(|block| block.ty.as_ref()) {
            size += self.block(&ty.value, realm);
        }
        let inputs = graph.blocks.iter().flat_map(|block| block.inputs.iter().map(|(_, wire)| wire));
        for wire in inputs.chain(graph.variables.iter().filter_map(|variable| variable.from.as_ref())) {
            wire.each_call(&mut |call| size += Size { variables: 0, ..self.block(&call.callee.name.value, realm) });
        }
        size
    }

    fn block(&mut self, name: &str, from: Realm) -> Size {
        let Some(found) = self.catalogue.find(name, from).filter(|_| self.depth < limits::BLOCK_DEPTH) else {
            return Size::default();
        };
        let span = match &found {
            Found::Builtin(crate::library::Builtin::Block(block)) => {
                return Size { variables: block.pins.len(), ..Size::default() };
            }
            Found::Builtin(_) => return Size { variables: 1, ..Size::default() },
            Found::Composite(composite, _) => composite.name.span,
            Found::Unit(unit, _) => unit.name.span,
        };
        if let Some(known) = self.known.get(&span) {
            return *known;
        }
        self.known.insert(span, Size::default());
        self.depth += 1;
        let mut size = Size::default();
        if let Found::Composite(composite, realm) = found {
            size.variables = composite.inputs.len() + composite.outputs.len();
            size += self.graph(&composite.graph, realm);
        } else if let Found::Unit(unit, realm) = found {
            size = self.unit(unit, realm);
        }
        self.depth -= 1;
        self.known.insert(span, size);
        size
    }

    fn unit(&mut self, unit: &Unit, realm: Realm) -> Size {
        let is_shown = |own: &&Declaration| match own.section {
            Section::Local => unit.kind == UnitKind::FunctionBlock && !own.constant,
            section => matches!(section, Section::Input | Section::Output | Section::InOut),
        };
        let pins = unit.variables.iter().filter(is_shown).count();
        let types: NameMap<&TypeKind> =
            unit.variables.iter().map(|own| (own.name.value.as_str().into(), &own.ty.kind)).collect();
        let (mut size, mut inner) = (Size { operations: 1 + pins, variables: pins, blocks: 0 }, Size::default());
        let mut visit = |call: &Call| {
            let mut ty = types.get(&crate::value::NameRef(&call.callee.name.value)).copied();
            while let Some(TypeKind::Array(_, element)) = ty {
                ty = Some(&element.kind);
            }
            let called = match ty {
                Some(TypeKind::Named(name)) => self.block(name, realm),
                _ => self.block(&call.callee.name.value, realm),
            };
            // An instance may be called many times.
            let operations = inner.operations.saturating_add(called.operations);
            inner = Size { operations, variables: 0, blocks: inner.blocks.max(called.blocks) };
        };
        size.operations += unit.bodies().map(|body| count(body, &mut visit)).sum::<usize>();
        size += inner;
        size
    }
}

/// How many statements and assignments there are. Tells of the calls in them.
fn count(statements: &[Statement], visit: &mut dyn FnMut(&Call)) -> usize {
    let one = |statement: &Statement| {
        let (expressions, bodies): (Vec<&Expression>, Vec<&Vec<Statement>>) = match &statement.kind {
            StatementKind::Assign(_, value) => (vec![value], Vec::new()),
            StatementKind::Call(call) => {
                visit(call);
                (call.arguments.iter().map(|argument| &argument.value).collect(), Vec::new())
            }
            StatementKind::If { branches, otherwise } => (
                branches.iter().map(|(condition, _)| condition).collect(),
                branches.iter().map(|(_, body)| body).chain([otherwise]).collect(),
            ),
            StatementKind::Case { selector, arms, otherwise } => {
                (vec![selector], arms.iter().map(|arm| &arm.body).chain([otherwise]).collect())
            }
            StatementKind::For(each) => (vec![&each.from, &each.to], vec![&each.body]),
            StatementKind::While(condition, body) | StatementKind::Repeat(body, condition) => {
                (vec![condition], vec![body])
            }
            StatementKind::Exit | StatementKind::Continue | StatementKind::Return => return 1,
        };
        expressions.into_iter().for_each(|expression| expression.each_call(&mut |call| visit(call)));
        let inside: usize = bodies.into_iter().map(|body| count(body, visit)).sum();
        1 + usize::from(matches!(statement.kind, StatementKind::Assign(..))) + inside
    };
    statements.iter().map(one).sum()
}
