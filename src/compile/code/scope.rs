//! What a unit's code can see.

use std::cell::Cell;

use crate::compile::catalogue::Realm;
use crate::compile::check::{Binding, Scope};
use crate::compile::emit::Emitter;
use crate::compile::schedule::Label;
use crate::compile::symbols::Symbols;
use crate::compile::typed::Root;
use crate::compile::units::UnitLayout;
use crate::config::Definitions;
use crate::source::diagnostic::{Located, Report};
use crate::st::tree::Declaration;
use crate::value::{NameMap, NameRef, Slot, StructType, Type};

pub struct UnitScope<'s> {
    /// The instance's full name and a dot.
    pub prefix: String,
    realm: Realm,
    bindings: NameMap<Binding>,
    definitions: &'s Definitions,
    symbols: &'s Symbols,
    /// Where RETURN goes, and whether anything does.
    pub end: Label,
    pub returns: Cell<bool>,
    /// Where EXIT and CONTINUE go.
    pub innermost_loop: Cell<Option<(Label, Label)>>,
}

fn bind_fields(layout: &StructType, start: Slot, bindings: &mut NameMap<Binding>) {
    for field in &layout.fields {
        bindings
            .entry(field.name.as_str().into())
            .or_insert_with(|| Binding::local(field.ty.clone(), start + field.offset));
    }
}

impl<'a, 'd> Emitter<'a, 'd> {
    /// `bindings` has the variables that the caller gives their own place: in-outs, and the inputs of an instance in YAML.
    pub(super) fn scope(
        &mut self,
        unit: &UnitLayout,
        frames: [Slot; 2],
        name: &str,
        mut bindings: NameMap<Binding>,
    ) -> UnitScope<'a> {
        bind_fields(&unit.layout, frames[0], &mut bindings);
        bind_fields(&unit.temps, frames[1], &mut bindings);
        bindings
            .extend(unit.constants.iter().map(|(name, constant)| (name.clone(), Binding::constant(constant.clone()))));
        for (declaration, ty) in &unit.externals {
            let binding = self.external(declaration, ty, unit.realm);
            bindings.insert(
                declaration.name.value.as_str().into(),
                Binding { writable: binding.writable && !declaration.constant, ..binding },
            );
        }
        let (definitions, symbols, end) = (self.catalogue.definitions, self.symbols, self.layout.label());
        UnitScope {
            prefix: format!("{name}."),
            realm: unit.realm,
            bindings,
            definitions,
            symbols,
            end,
            returns: false.into(),
            innermost_loop: None.into(),
        }
    }

    fn external(&mut self, declaration: &Declaration, ty: &Type, realm: Realm) -> Binding {
        let Located { value: name, span } = &declaration.name;
        let found = self.catalogue.global_constant(name, realm, self.report).map(Binding::constant);
        let id = self.symbols.values.get_index_of(&NameRef(name));
        let found =
            found.or(id.filter(|id| self.symbols[*id].has_own_place()).map(|id| Binding::symbol(self.symbols, id)));
        match found {
            Some(found)
                if found.ty.as_ref().is_none_or(|actual| {
                    actual == ty || matches!((actual, ty), (Type::String(_), Type::String(_)))
                }) =>
            {
                return found;
            }
            Some(Binding { ty: Some(actual), declared, .. }) => {
                let error = self
                    .report
                    .error(declaration.ty.span, format!("type mismatch: `{name}` is {actual} in the plant, not {ty}"));
                error.also(declared, "declared here");
            }
            _ if self.is_trial => {}
            _ if id.is_some() => {
                _ = self
                    .report
                    .error(*span, format!("`{name}` cannot be an external"))
                    .help("wire it to a variable or to an input")
            }
            _ => {
                _ = self.report.unknown(
                    *span,
                    "variable of the plant",
                    name,
                    self.symbols.values.keys().map(|name| &**name),
                )
            }
        }
        Binding::local(ty.clone(), self.layout.allocate_type(ty))
    }
}

impl Scope for UnitScope<'_> {
    fn realm(&self) -> Realm {
        self.realm
    }

    fn lookup<'n>(&self, name: &'n str) -> Option<(Binding, &'n str)> {
        let mut ends = name.match_indices('.').map(|(dot, _)| dot).chain([name.len()]);
        let first = &name[..ends.clone().next()?];
        ends.find_map(|end| Some((self.bindings.get(&NameRef(&name[..end]))?.clone(), &name[end..]))).or_else(|| {
            // As in CODESYS, a VAR_GLOBAL needs no VAR_EXTERNAL.
            self.definitions
                .globals
                .get(&NameRef(first))
                .filter(|global| !global.constant && self.realm == Realm::User)?;
            let unknown = Binding { ty: None, ..Binding::local(Type::BOOL, 0) };
            let binding = self
                .symbols
                .values
                .get_index_of(&NameRef(first))
                .map_or(unknown, |id| Binding::symbol(self.symbols, id));
            Some((binding, &name[first.len()..]))
        })
    }

    fn report_unknown(&self, name: &Located<String>, report: &mut Report) {
        let first = name.value.split('.').next().unwrap_or_default();
        let error = report.unknown(
            name.span,
            "name",
            first,
            self.bindings.keys().map(|name| &**name).filter(|name| !name.starts_with("__")),
        );
        if let Some(ty) = self.symbols.values.get(&NameRef(&name.value)).and_then(|symbol| symbol.ty.as_ref()) {
            error.help(format!(
                "to use the plant's variable, declare it: `VAR_EXTERNAL {} : {ty}; END_VAR`",
                name.value
            ));
        }
    }
}

impl Binding {
    pub fn local(ty: Type, slot: Slot) -> Self {
        Self { ty: Some(ty), root: Root::Slot(slot), symbol: None, declared: Default::default(), writable: true }
    }
}
