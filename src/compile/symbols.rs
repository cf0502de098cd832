//! The names of the plant while it is being compiled, and looking them up from a wire.

use std::borrow::Cow;
use std::sync::Arc;

use super::check::{Binding, Scope};
use super::network::NodeId;
use crate::diagnostic::{Diagnostic, Located, Report, Span};
use crate::library::Builtin;
use crate::limits;
use crate::plant::{Details, Group, Kind, Variable, Variables};
use crate::value::{Name, NameMap, NameRef, Slot, Type};

pub type SymbolId = usize;

pub struct Symbol {
    /// `None` after an error, and for a function's pins until they are inferred.
    pub ty: Option<Type>,
    pub slot: Slot,
    pub kind: Kind,
    pub span: Span,
    /// The node that sets it.
    pub producer: Option<NodeId>,
    pub details: Arc<Details>,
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
    pub values: NameMap<Symbol>,
    pub groups: NameMap<GroupSymbol>,
}

impl Symbols {
    /// Whether `name` may be declared.
    pub fn is_free(&self, name: &Located<String>, report: &mut Report) -> bool {
        let key = NameRef(&name.value);
        let first = self.values.get(&key).map(|symbol| symbol.span).or(self.groups.get(&key).map(|group| group.span));
        match first {
            None if self.values.len() < limits::VARIABLES => return true,
            None => report.push(Diagnostic::unplaced(format!(
                "the plant has more than {} variables and pins",
                limits::VARIABLES
            ))),
            Some(_) if name.value.eq_ignore_ascii_case("system") => {
                report.error(name.span, "the name `system` is the gateway's own")
            }
            Some(first) => report
                .error(name.span, format!("the name `{}` is taken", name.value))
                .also(first, "by this")
                .help("variables, blocks and devices share one namespace, which ignores letter case"),
        };
        false
    }

    pub fn add(&mut self, name: impl Into<Name>, symbol: Symbol) -> SymbolId {
        self.values.insert_full(name.into(), symbol).0
    }

    pub fn name(&self, id: SymbolId) -> &str {
        self.values.get_index(id).map_or("", |(name, _)| name)
    }

    /// The symbol that the dotted `name` begins with, seen from inside `prefix`, and the rest of the name.
    pub fn resolve<'n>(&self, prefix: &str, name: &'n str) -> Option<(SymbolId, &'n str)> {
        let full = qualified(prefix, name);
        let mut end = full.len();
        loop {
            if let Some(id) = self.values.get_index_of(&NameRef(&full[..end])).or_else(|| self.by_alias(&full[..end])) {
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
        self.values.get_index_of(&NameRef(&format!("{block}.{pin}")))
    }

    /// The names that begin with `prefix`, without it.
    fn under<'s>(&'s self, prefix: &'s str) -> impl Iterator<Item = (&'s str, &'s Symbol)> {
        self.values.iter().filter_map(move |(name, symbol)| {
            let (start, rest) = name.split_at_checked(prefix.len())?;
            start.eq_ignore_ascii_case(prefix).then_some((rest, symbol))
        })
    }

    pub fn finish(self) -> (Variables, NameMap<Group>) {
        let mut variables = Variables::with_capacity(self.values.len());
        for (name, Symbol { ty, slot, kind, producer, details, .. }) in self.values {
            let computed = producer.is_some() || matches!(kind, Kind::Input | Kind::Output);
            // One with no type has been reported; a stand-in keeps it from being called unknown as well.
            variables.add(name, Variable { ty: ty.unwrap_or(Type::Pointer), slot, kind, computed, details });
        }
        (variables, self.groups.into_iter().map(|(name, symbol)| (name, symbol.group)).collect())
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

/// What a wire can see.
pub struct WireScope<'a> {
    pub symbols: &'a Symbols,
    /// Empty, or the name of the composite that the wire is in and a dot.
    pub prefix: &'a str,
}

impl Scope for WireScope<'_> {
    fn lookup<'n>(&self, name: &'n str) -> Option<(Binding, &'n str)> {
        let (id, rest) = self.symbols.resolve(self.prefix, name)?;
        let symbol = &self.symbols[id];
        Some((Binding { ty: symbol.ty.clone(), slot: symbol.slot, symbol: id, declared: symbol.span }, rest))
    }

    fn report_unknown(&self, name: &Located<String>, report: &mut Report) {
        let group = |name: &str| self.symbols.groups.get(&NameRef(&qualified(self.prefix, name)));
        let mut owners = name.value.match_indices('.').map(|(dot, _)| &name.value[..dot]).chain([name.value.as_str()]);
        if owners.any(|owner| group(owner).is_some_and(|group| group.broken)) {
            return;
        }
        if report.is_full() {
            report.error(name.span, format!("unknown name `{}`", name.value));
        } else if group(&name.value).is_some() {
            let prefix = format!("{}{}.", self.prefix, name.value);
            let output = self.symbols.under(&prefix).find(|(_, symbol)| symbol.kind != Kind::Input);
            let error = report.error(name.span, format!("`{}` is not a value by itself", name.value));
            output.map(|(pin, _)| error.help(format!("name one of its parts, such as `{}.{pin}`", name.value)));
        } else if let Some((owner, pin)) = name.value.rsplit_once('.').filter(|(owner, _)| group(owner).is_some()) {
            let prefix = format!("{}{owner}.", self.prefix);
            let pins: Vec<&str> =
                self.symbols.under(&prefix).map(|(pin, _)| pin).filter(|pin| !pin.contains('.')).collect();
            let error = report.error(name.span, format!("unknown name `{}`: `{owner}` has no `{pin}`", name.value));
            error.help(match crate::diagnostic::nearest(pin, pins.iter().copied()) {
                Some(near) => format!("did you mean `{owner}.{near}`?"),
                None => format!("it has {}", pins[..pins.len().min(30)].join(", ")),
            });
        } else {
            report.unknown(name.span, "name", &name.value, self.symbols.under(self.prefix).map(|(name, _)| name));
        }
    }
}
