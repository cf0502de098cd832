//! The names of the plant while it is being compiled.

use std::borrow::Cow;
use std::sync::Arc;

use super::expression::{Place, Root, SymbolId};
use crate::library::Builtin;
use crate::plant::{Details, Group, Kind, Variable, VariableId, Variables};
use crate::source::diagnostic::Span;
use crate::value::{NameMap, NameRef, NameTable, Slot, Type};

pub type NodeId = usize;

pub struct Symbol {
    /// `None` after an error, and for a function's pins until they are inferred.
    pub ty: Option<Type>,
    pub slot: Slot,
    pub kind: Kind,
    pub span: Span,
    /// The node that sets it.
    pub producer: Option<NodeId>,
    /// A built-in's pin: its slot may be a constant's, or another symbol's.
    pub is_alias: bool,
    /// Some node writes it besides, or instead of, clients.
    pub is_shared: bool,
    /// Of a composite.
    pub is_pin: bool,
    /// A REAL that takes a TIME too.
    pub is_in_seconds: bool,
    /// The compiler's own, which nobody else sees.
    pub is_hidden: bool,
    /// It is an address of an OpenPLC program, or another name for one.
    pub is_located: bool,
    /// The variable that a located one, or a wired in-out pin of code, is another name for.
    pub stands_for: Option<Box<Place>>,
    pub stamps: Option<Arc<[Slot]>>,
    pub details: Arc<Details>,
}

impl Symbol {
    pub fn new(ty: Option<Type>, slot: Slot, kind: Kind, span: Span, details: Arc<Details>) -> Self {
        Self {
            ty,
            slot,
            kind,
            span,
            producer: None,
            is_alias: false,
            is_shared: false,
            is_pin: false,
            is_in_seconds: false,
            is_hidden: false,
            is_located: false,
            stands_for: None,
            stamps: None,
            details,
        }
    }

    pub fn slots(&self) -> std::ops::Range<Slot> {
        self.slot..self.slot + self.ty.as_ref().map_or(0, Type::slots)
    }

    /// Whether its type and slot are settled as soon as it is declared.
    pub fn has_own_place(&self) -> bool {
        !self.is_alias || (self.kind == Kind::Output && self.ty.is_some())
    }

    /// Whether nothing sets it in every scan, so that something else may.
    pub fn is_free(&self) -> bool {
        self.producer.is_none()
            && !self.is_alias
            && !matches!(self.kind, Kind::System | Kind::Status | Kind::Tag | Kind::Alarm)
    }
}

pub struct GroupSymbol {
    pub group: Group,
    pub span: Span,
    pub builtin: Option<Builtin>,
    /// Its type is unknown, so nothing can be said about its pins.
    pub broken: bool,
}

#[derive(Default)]
pub struct Symbols {
    pub values: NameTable<Symbol>,
    pub groups: NameMap<GroupSymbol>,
}

impl Symbols {
    pub fn add(&mut self, name: &str, symbol: Symbol) -> SymbolId {
        self.values.insert(name, symbol)
    }

    pub fn add_pin(&mut self, block: &str, pin: &str, symbol: Symbol) -> SymbolId {
        self.values.insert_parts([block, pin], symbol)
    }

    pub fn count(&self) -> usize {
        self.values.len()
    }

    pub fn find(&self, name: &str) -> Option<SymbolId> {
        self.values.find(name)
    }

    pub fn names(&self) -> impl Iterator<Item = Cow<'_, str>> {
        self.values.names()
    }

    pub fn name(&self, id: SymbolId) -> Cow<'_, str> {
        self.values.name(id)
    }

    /// The symbol that the dotted `name` begins with, seen from inside `prefix`, and the rest of the name.
    pub fn resolve<'n>(&self, prefix: &str, name: &'n str) -> Option<(SymbolId, &'n str)> {
        let full = qualified(prefix, name);
        let mut end = full.len();
        loop {
            if let Some(id) = self.find(&full[..end]).or_else(|| self.by_alias(&full[..end])) {
                return Some((id, &name[end - prefix.len()..]));
            }
            end = full[..end].rfind('.').filter(|dot| *dot > prefix.len())?;
        }
    }

    fn by_alias(&self, name: &str) -> Option<SymbolId> {
        let (block, alias) = name.rsplit_once('.')?;
        let pin = match self.groups.get(&NameRef(block))?.builtin.as_ref()? {
            Builtin::Block(ty) => ty.layout.fields[ty.pin(alias)?].name.clone(),
            Builtin::Function(function) if function.output_alias.is_some_and(|a| a.eq_ignore_ascii_case(alias)) => {
                "OUT".into()
            }
            Builtin::Function(function) => function.input_name(function.input_index(alias)?),
        };
        self.find(&format!("{block}.{pin}"))
    }

    /// The names that begin with `prefix`, without it.
    pub fn under(&self, prefix: &str) -> impl Iterator<Item = (String, &Symbol)> {
        self.names().zip(self.values.values()).filter_map(move |(name, symbol)| {
            let (start, rest) = name.split_at_checked(prefix.len())?;
            start.eq_ignore_ascii_case(prefix).then(|| (rest.to_owned(), symbol))
        })
    }

    /// Adds the insides of a composite that code calls. Its pins are already there, as members.
    pub fn adopt(&mut self, inner: Symbols) {
        let instance = inner.groups.first().map_or(0, |(name, _)| name.len());
        self.groups.extend(inner.groups.into_iter().skip(1));
        inner.values.drain(|name, symbol| {
            if !symbol.is_pin || name[0].len() > instance {
                self.values.insert_parts(name, Symbol { producer: None, is_alias: true, ..symbol });
            }
        });
    }

    /// The variables, the id that each symbol has among them, and the groups.
    pub fn finish(self) -> (Variables, Vec<Option<VariableId>>, NameMap<Group>) {
        let mut variables = Variables::with_capacity(self.values.len());
        let mut ids: Vec<Option<VariableId>> = Vec::with_capacity(self.values.len());
        self.values.drain(|name, symbol| {
            ids.push((!symbol.is_hidden).then_some(VariableId(variables.count() as u32)));
            if symbol.is_hidden {
                return;
            }
            let is_from_field = matches!(symbol.kind, Kind::Tag | Kind::Status) && symbol.producer.is_none();
            let mut settable =
                symbol.is_free() || is_from_field || (symbol.kind == Kind::Alarm && symbol.details.writable);
            // What a program has left in an output is not what the plant has, once it has stopped.
            let is_clients = symbol.details.writable && !name.iter().any(|part| part.starts_with("%Q"));
            let mut computed = if settable {
                symbol.is_shared && !is_clients
            } else {
                !matches!(symbol.kind, Kind::System | Kind::Alarm)
            };
            if let Some(Root::Variable(address)) =
                symbol.stands_for.filter(|_| symbol.is_located).map(|place| place.root)
                && let Some(address) = ids[address]
            {
                Variable { computed, settable, .. } = variables[address];
            }
            let Symbol { ty, slot, kind, stamps, details, .. } = symbol;
            // One with no type has been reported; a stand-in keeps it from being called unknown as well.
            variables.add(
                name,
                Variable { ty: ty.unwrap_or(Type::Pointer), slot, kind, computed, settable, stamps, details },
            );
        });
        (variables, ids, self.groups.into_iter().map(|(name, symbol)| (name, symbol.group)).collect())
    }
}

pub fn qualified<'n>(prefix: &str, name: &'n str) -> Cow<'n, str> {
    if prefix.is_empty() { name.into() } else { format!("{prefix}{name}").into() }
}

impl std::ops::Index<SymbolId> for Symbols {
    type Output = Symbol;

    fn index(&self, id: SymbolId) -> &Symbol {
        &self.values[id]
    }
}

impl std::ops::IndexMut<SymbolId> for Symbols {
    fn index_mut(&mut self, id: SymbolId) -> &mut Symbol {
        &mut self.values[id]
    }
}
