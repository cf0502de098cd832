//! What names stand for.

use super::catalogue::{Constant, Realm};
use crate::compile::ir::expression::{Place, Root, SymbolId};
use crate::compile::ir::symbols::Symbols;
use crate::source::diagnostic::{Located, Report, Span};

#[derive(Clone, Default)]
pub struct Binding {
    /// `None` if it has been reported, or its type is not yet inferred.
    pub place: Option<Place>,
    pub declared: Span,
}

impl Binding {
    pub fn local(place: Place) -> Self {
        Self { place: Some(place), declared: Span::default() }
    }

    pub fn symbol(symbols: &Symbols, id: SymbolId) -> Self {
        let symbol = &symbols[id];
        let own = |ty| Place { is_writable: symbol.is_free(), ..Place::new(Root::Variable(id), 0, ty) };
        Self {
            place: symbol.stands_for.as_deref().cloned().or_else(|| symbol.ty.clone().map(own)),
            declared: symbol.span,
        }
    }

    pub fn constant(constant: Constant) -> Self {
        let place = Place::new(Root::Constant, 0, constant.ty);
        Self::local(Place { constant: Some(constant.words), is_writable: false, ..place })
    }
}

pub trait Scope {
    fn realm(&self) -> Realm;
    /// What the dotted `name` begins with, and the rest of it.
    fn lookup<'n>(&self, name: &'n str) -> Option<(Binding, &'n str)>;
    fn report_unknown(&self, name: &Located<String>, report: &mut Report);
}
