//! Every block, function and type that a plant can name.

use super::types::Types;
use crate::config::{Composite, Definition, Definitions};
use crate::library::{self, Builtin};
use crate::value::NameRef;

pub struct Catalogue<'a> {
    pub definitions: &'a Definitions,
    pub types: Types,
}

/// Who is naming it. The standard library never sees the user's blocks.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Realm {
    #[default]
    User,
    Standard,
}

#[derive(Clone)]
pub enum Found<'a> {
    Builtin(Builtin),
    Composite(&'a Composite, Realm),
}

impl Found<'_> {
    pub fn name(&self) -> &str {
        match self {
            Found::Builtin(builtin) => builtin.name(),
            Found::Composite(composite, _) => &composite.name.value,
        }
    }
}

impl<'a> Catalogue<'a> {
    pub fn new(definitions: &'a Definitions) -> Self {
        Self { definitions, types: Types::default() }
    }

    pub fn find(&self, name: &str, from: Realm) -> Option<Found<'a>> {
        let user =
            self.definitions.user.get(&NameRef(name)).filter(|_| from == Realm::User).map(|found| (found, Realm::User));
        match user.or_else(|| Some((self.definitions.standard.get(&NameRef(name))?, Realm::Standard))) {
            Some((Definition::Composite(composite), realm)) => Some(Found::Composite(composite, realm)),
            None => library::find(name).map(Found::Builtin),
        }
    }

    pub fn names(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        library::names().chain(self.definitions.standard.keys().chain(self.definitions.user.keys()).map(|name| &**name))
    }
}
