//! Lowers Structured Text. Nothing may recurse, so every call is unfolded where it stands, and each
//! variable has one fixed slot, as a wire's has.

mod calls;
mod quality;
mod scope;
mod statements;
mod subgraph;

use std::collections::BTreeSet;

pub use calls::Invocation;
pub use quality::{Source, bracket, own_runs};
pub use subgraph::Subgraphs;

use super::catalogue::{Catalogue, Realm};
use super::emit::Emitter;
use super::layout::Layout;
use super::symbols::{SymbolId, Symbols};
use crate::config::Definition;
use crate::source::diagnostic::Report;
use crate::value::NameMap;

/// Which of the plant's variables some code touches.
#[derive(Clone, Default)]
pub struct Usage {
    pub reads: BTreeSet<SymbolId>,
    pub writes: BTreeSet<SymbolId>,
    /// With IS_GOOD.
    pub tests: BTreeSet<SymbolId>,
}

/// Finds the mistakes in the user's units that the plant does not use. Their externals may be another plant's.
pub fn check_unused_units(catalogue: &Catalogue, report: &mut Report) {
    for definition in catalogue.definitions.user.values() {
        let Definition::Unit(unit) = definition else { continue };
        if catalogue
            .units
            .borrow()
            .get(&unit.name.span)
            .is_some_and(|known| known.as_ref().is_none_or(|known| known.is_lowered.get()))
        {
            continue;
        }
        let Some(laid_out) = catalogue.unit(unit, Realm::User, unit.name.span, report) else { continue };
        let (mut layout, symbols) = (Layout::default(), Symbols::default());
        let frame = layout.allocate(&laid_out.layout.initial);
        let mut emitter = Emitter { is_trial: true, ..Emitter::new(catalogue, &symbols, &mut layout, report) };
        emitter.body(&laid_out, frame, "", NameMap::default(), unit.name.span);
    }
}
