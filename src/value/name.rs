//! Names that ignore letter case and remember how they were declared.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;

use indexmap::{Equivalent, IndexMap};

#[derive(Clone, Debug, Eq)]
pub struct Name(Box<str>);

/// Looks a [`Name`] up without allocating.
#[derive(Clone, Copy)]
pub struct NameRef<'a>(pub &'a str);

pub type NameMap<T> = IndexMap<Name, T, foldhash::quality::RandomState>;

impl Name {
    pub fn is_identifier(text: &str) -> bool {
        text.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
            && text.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'_')
    }
}

impl<T: Into<Box<str>>> From<T> for Name {
    fn from(text: T) -> Self {
        Self(text.into())
    }
}

impl Deref for Name {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        self.0.eq_ignore_ascii_case(&other.0)
    }
}

impl PartialEq for NameRef<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.0.eq_ignore_ascii_case(other.0)
    }
}

impl Eq for NameRef<'_> {}

impl Hash for Name {
    fn hash<H: Hasher>(&self, state: &mut H) {
        NameRef(&self.0).hash(state);
    }
}

impl Hash for NameRef<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        // The bit that is set is all that tells a small letter from a capital.
        for chunk in self.0.as_bytes().chunks(8) {
            state.write_u64(chunk.iter().fold(0, |word, byte| word << 8 | u64::from(byte | 0x20)));
        }
    }
}

impl Equivalent<Name> for NameRef<'_> {
    fn equivalent(&self, key: &Name) -> bool {
        self.0.eq_ignore_ascii_case(key)
    }
}
