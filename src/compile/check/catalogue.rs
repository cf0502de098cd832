//! Every block, function and type that a plant can name.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};
use std::rc::Rc;
use std::sync::Arc;

use super::enums::Enums;
use super::fold::Folder;
use super::usage::Usage;
use crate::compile::ir::expression::UnitId;
use crate::compile::ir::unit::Dialect;
use crate::config::{Composite, Definition, Definitions};
use crate::library::{self, Builtin};
use crate::limits;
use crate::source::diagnostic::{FileId, Located, Report, Span};
use crate::st::tree::{Declaration, Unit};
use crate::value::{Field, NameMap, NameRef, Origin, StructType, Type};

/// Definitions are worked out when first needed, and kept by where they stand. `None` is one that has an error.
pub struct Catalogue<'a> {
    pub definitions: &'a Definitions,
    /// Of the config, and of the user's code.
    pub dialect: Dialect,
    pub(super) folder: RefCell<Folder>,
    /// How many units have been given an id.
    pub(super) unit_count: Cell<usize>,
    /// The units that something calls, and whose code is yet to be checked.
    pub(super) wanted: RefCell<Vec<Rc<UnitLayout<'a>>>>,
    /// The in-out pins that logic reads from outside their block: the name of its type, and their offset.
    pub read_in_outs: RefCell<HashSet<(String, u32)>>,
    pub(super) types: RefCell<HashMap<Span, Option<Type>>>,
    pub(super) units: RefCell<HashMap<Span, Option<Rc<UnitLayout<'a>>>>>,
    pub(super) constants: RefCell<HashMap<Span, Option<Constant>>>,
    pub(super) enums: RefCell<Enums>,
    usage: RefCell<Usage>,
    /// The definitions being worked on, outermost first.
    enclosing: RefCell<Vec<Located<String>>>,
}

#[derive(Clone)]
pub struct Constant {
    pub ty: Type,
    pub words: Arc<[u64]>,
}

/// The memory of a FUNCTION, FUNCTION_BLOCK or PROGRAM.
pub struct UnitLayout<'a> {
    pub id: UnitId,
    pub unit: &'a Unit,
    pub realm: Realm,
    /// A function's result is the last field, named as the function is. An ENO that the code sets is before it.
    pub layout: Arc<StructType>,
    /// What starts afresh at each call and is not shown.
    pub temps: StructType,
    pub constants: NameMap<Constant>,
    pub externals: Vec<(&'a Declaration, Type)>,
    pub is_wanted: Cell<bool>,
    /// For each set of types that its `ARRAY[*]` pins have been given, the unit that takes those.
    pub versions: RefCell<Vec<(Vec<Type>, UnitId)>>,
    /// Of such a version.
    pub open_arrays: Vec<Type>,
}

impl UnitLayout<'_> {
    pub fn result(&self) -> Option<&Field> {
        self.layout.fields.last().filter(|_| self.unit.result.is_some())
    }
}

/// Who is naming it. The standard library never sees the user's blocks, and an OpenPLC program sees its own first.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Realm {
    #[default]
    User,
    Standard,
    OpenPlc,
}

#[derive(Clone)]
pub enum Found<'a> {
    Builtin(Builtin),
    Composite(&'a Composite, Realm),
    Unit(&'a Unit, Realm),
}

/// Marks a definition as being worked on, until it is dropped.
pub struct Entered<'c>(&'c RefCell<Vec<Located<String>>>);

impl Drop for Entered<'_> {
    fn drop(&mut self) {
        self.0.borrow_mut().pop();
    }
}

impl Realm {
    pub fn origin(self) -> Origin {
        match self {
            Realm::User => Origin::UserBlock,
            Realm::Standard => Origin::StandardBlock,
            Realm::OpenPlc => Origin::OpenPlcBlock,
        }
    }
}

impl Found<'_> {
    pub fn name(&self) -> &str {
        match self {
            Found::Builtin(builtin) => builtin.name(),
            Found::Composite(composite, _) => &composite.name.value,
            Found::Unit(unit, _) => &unit.name.value,
        }
    }
}

impl<'a> Catalogue<'a> {
    pub fn new(definitions: &'a Definitions, report: &mut Report) -> Self {
        Self::in_dialect(definitions, Dialect::default(), report)
    }

    pub fn in_dialect(definitions: &'a Definitions, dialect: Dialect, report: &mut Report) -> Self {
        let mut enums = Enums::default();
        for (_, ty) in library::types::all() {
            if let Type::Enum(members) = ty {
                enums.add(members);
            }
        }
        let catalogue = Self {
            definitions,
            dialect,
            folder: RefCell::default(),
            unit_count: Cell::new(0),
            wanted: RefCell::default(),
            read_in_outs: RefCell::default(),
            types: RefCell::default(),
            units: RefCell::default(),
            constants: RefCell::default(),
            enums: RefCell::new(enums),
            usage: RefCell::default(),
            enclosing: RefCell::default(),
        };
        catalogue.resolve_named_types(report);
        catalogue.usage.borrow_mut().has_begun = true;
        catalogue
    }

    /// All that depends on the dialect asks here, by file.
    pub fn dialect_of(&self, file: FileId) -> Dialect {
        match self.realm_of(file) {
            Realm::User => self.dialect,
            // These do the same under every option.
            realm => Dialect { is_openplc: realm == Realm::OpenPlc, ..Dialect::default() },
        }
    }

    pub fn realm_of(&self, file: FileId) -> Realm {
        match () {
            () if self.definitions.openplc_files.contains(&file) => Realm::OpenPlc,
            () if self.definitions.standard_files.contains(&file) => Realm::Standard,
            () => Realm::User,
        }
    }

    /// Has the code of `unit` checked, and returns its id.
    pub fn want(&self, unit: &Rc<UnitLayout<'a>>) -> UnitId {
        if !unit.is_wanted.replace(true) {
            self.wanted.borrow_mut().push(unit.clone());
        }
        unit.id
    }

    pub fn wanted_units(&self) -> Vec<Rc<UnitLayout<'a>>> {
        self.units
            .borrow()
            .values()
            .flatten()
            .filter(|unit| unit.is_wanted.get() || !unit.versions.borrow().is_empty())
            .cloned()
            .collect()
    }

    pub(super) fn definition(&self, name: &str, from: Realm) -> Option<(&'a Definition, Realm)> {
        let Definitions { standard, user, openplc, .. } = self.definitions;
        let within = |all: &'a NameMap<Definition>, name: &str, realm| Some((all.get(&NameRef(name))?, realm));
        let own = || within(openplc, library::openplc::without_prefix(name).unwrap_or(name), Realm::OpenPlc);
        let others = || within(user, name, Realm::User).or_else(|| within(standard, name, Realm::Standard));
        let found = match from {
            Realm::Standard => within(standard, name, Realm::Standard),
            Realm::User => others().or_else(|| own().filter(|_| library::find(name).is_none())),
            Realm::OpenPlc => own().or_else(|| others().filter(|_| library::openplc::find(name).is_none())),
        };
        // One that cannot be parsed may have been meant to hide this.
        let hiding = self.definitions.meant_by_broken.get(&NameRef(name)).filter(|_| from != Realm::Standard);
        self.note_use(
            found.map(|(found, _)| found.name().span.file).into_iter().chain(hiding.into_iter().flatten().copied()),
        );
        found
    }

    fn note_use(&self, files: impl Iterator<Item = FileId>) {
        let user = self.enclosing.borrow().last().map(|name| name.span.file);
        files.for_each(|file| self.usage.borrow_mut().note(file, user));
    }

    /// Whether a file with a syntax error may define `name`, which is then not to be called unknown.
    pub fn may_be_unparsed(&self, name: &str) -> bool {
        let files = Vec::from_iter(self.definitions.unparsed_with(name));
        self.note_use(files.iter().copied());
        !files.is_empty()
    }

    /// The user's files that nothing has needed so far.
    pub fn unused_files(&self) -> HashSet<FileId> {
        self.usage.borrow().unused(self.definitions)
    }

    /// A block or function.
    pub fn find(&self, name: &str, from: Realm) -> Option<Found<'a>> {
        match self.definition(name, from) {
            Some((Definition::Composite(composite), realm)) => Some(Found::Composite(composite, realm)),
            Some((Definition::Unit(unit), realm)) => Some(Found::Unit(unit, realm)),
            _ if from == Realm::OpenPlc => {
                library::openplc::find(name).or_else(|| library::find(name)).map(Found::Builtin)
            }
            _ => library::find(name).map(Found::Builtin),
        }
    }

    /// The block that `layout` is the memory of.
    pub fn block_of(&self, layout: &StructType) -> Option<Found<'a>> {
        match layout.origin {
            Origin::Data => None,
            Origin::BuiltinBlock => library::find(&layout.name).map(Found::Builtin),
            Origin::StandardBlock => self.find(&layout.name, Realm::Standard),
            Origin::UserBlock => self.find(&layout.name, Realm::User),
            Origin::OpenPlcBlock => self.find(&layout.name, Realm::OpenPlc),
        }
    }

    pub fn global(&self, name: &str, from: Realm) -> Option<&'a Declaration> {
        self.definitions.globals.get(&NameRef(name)).filter(|_| from != Realm::Standard)
    }

    /// Of blocks and functions.
    pub fn names(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        let defined = self.definitions.standard.iter().chain(&self.definitions.user).chain(&self.definitions.openplc);
        library::names().chain(
            defined.filter(|(_, definition)| !matches!(definition, Definition::Type(_))).map(|(name, _)| &**name),
        )
    }

    /// `None`, with an error at `used`, if the definition `name` is inside itself or too deep.
    pub fn enter(&self, name: &Located<String>, used: Span, report: &mut Report) -> Option<Entered<'_>> {
        let mut enclosing = self.enclosing.borrow_mut();
        if let Some(first) = enclosing.iter().position(|outer| outer.span == name.span) {
            let chain: Vec<&str> = enclosing[first..].iter().chain([name]).map(|name| name.value.as_str()).collect();
            report.error(used, format!("recursion is not allowed: {}", chain.join(" → ")));
        } else if enclosing.len() >= limits::BLOCK_DEPTH {
            report
                .past_limit(used, format!("blocks, calls and types are nested more than {} deep", limits::BLOCK_DEPTH));
        } else if !report.is_hopeless() {
            enclosing.push(name.clone());
            return Some(Entered(&self.enclosing));
        }
        None
    }

    /// The entry of `cache` for the definition `name`, which `work_out` gives if there is none yet.
    pub(super) fn once<T: Clone>(
        &self,
        cache: &RefCell<HashMap<Span, Option<T>>>,
        (name, used): (&Located<String>, Span),
        report: &mut Report,
        work_out: impl FnOnce(&mut Report) -> Option<T>,
    ) -> Option<T> {
        if let Some(known) = cache.borrow().get(&name.span) {
            return known.clone();
        }
        let _entered = self.enter(name, used, report)?;
        let result = work_out(report);
        // A trial run's errors are thrown away, so they must be found again.
        if result.is_some() || !report.is_silent() {
            cache.borrow_mut().insert(name.span, result.clone());
        }
        result
    }
}
