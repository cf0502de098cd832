//! Values by dotted name, where a pin's name is the number of its block and the number of its own name. A large plant has
//! hundreds of thousands of pins, and few different names for them. A block's pins are found through the block.

use std::borrow::Cow;
use std::hash::{BuildHasher, Hash};

use compact_str::CompactString;
use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::NameRef;

/// An owner's members past this many are found by their whole names.
const LONGEST_CHAIN: u8 = 24;

#[derive(Clone, Copy)]
struct Key {
    /// Indexes of texts: all before the last dot, which may be nothing, and all after it.
    owner: u32,
    own: u32,
    /// The member before it in its owner's chain. The first has itself.
    earlier: u32,
}

struct Chain {
    last: u32,
    len: u8,
}

/// It ignores letter case, and keeps its entries in order.
pub struct NameTable<T> {
    texts: Vec<CompactString>,
    keys: Vec<Key>,
    values: Vec<T>,
    /// Each with its hash, so that growing a table reads no name.
    chains: HashTable<(u32, Chain)>,
    unchained: HashTable<(u32, u32)>,
    /// The texts that members of chains have as their own.
    members: HashTable<(u32, u32)>,
    hasher: RandomState,
}

fn split(name: &str) -> [&str; 2] {
    name.rsplit_once('.').filter(|(owner, _)| !owner.is_empty()).map_or(["", name], <[&str; 2]>::from)
}

fn widened(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

fn insert<T>(table: &mut HashTable<(u32, T)>, hash: u32, value: T) {
    table.insert_unique(widened(hash), (hash, value), |(hash, _)| widened(*hash));
}

impl<T> Default for NameTable<T> {
    fn default() -> Self {
        let (keys, values, chains, unchained, members, hasher) = Default::default();
        Self { texts: vec![CompactString::default()], keys, values, chains, unchained, members, hasher }
    }
}

impl<T> NameTable<T> {
    pub fn reserve(&mut self, more: usize) {
        self.keys.reserve(more);
        self.values.reserve(more);
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    fn hash(&self, what: impl Hash) -> u32 {
        self.hasher.hash_one(what) as u32
    }

    fn text(&self, index: u32) -> &str {
        &self.texts[index as usize]
    }

    fn chain(&self, owner: &str) -> Option<&Chain> {
        let hash = (!owner.is_empty()).then(|| self.hash(NameRef(owner)))?;
        let is_owners = |chain: &Chain| NameRef(self.text(self.keys[chain.last as usize].owner)) == NameRef(owner);
        self.chains.find(widened(hash), |(other, chain)| *other == hash && is_owners(chain)).map(|(_, chain)| chain)
    }

    fn find_in(&self, chain: Option<&Chain>, parts: [&str; 2]) -> Option<usize> {
        let members = std::iter::successors(chain.map(|chain| chain.last), |at| Some(self.keys[*at as usize].earlier));
        let mut members = members.take(chain.map_or(0, |chain| chain.len.into())).map(|at| at as usize);
        members.find(|at| NameRef(self.text(self.keys[*at].own)) == NameRef(parts[1])).or_else(|| {
            let may_be_unchained = chain.map_or(parts[0].is_empty(), |chain| chain.len == LONGEST_CHAIN);
            let hash = may_be_unchained.then(|| self.hash(parts.map(NameRef)))?;
            let is_it = |at: u32| self.name_parts(at as usize).map(NameRef) == parts.map(NameRef);
            self.unchained.find(widened(hash), |(other, at)| *other == hash && is_it(*at)).map(|(_, at)| *at as usize)
        })
    }

    pub fn find(&self, name: &str) -> Option<usize> {
        let parts = split(name);
        self.find_in(self.chain(parts[0]), parts)
    }

    pub fn get(&self, name: &str) -> Option<&T> {
        Some(&self[self.find(name)?])
    }

    /// Replaces the value that the name had, if it had one. Returns its index.
    pub fn insert(&mut self, name: &str, value: T) -> usize {
        self.insert_parts(split(name), value)
    }

    /// As for the name `owner.own`, where `own` has no dot.
    pub fn insert_parts(&mut self, parts @ [owner, own]: [&str; 2], value: T) -> usize {
        let (chain, index) = (self.chain(owner), self.values.len() as u32);
        if let Some(index) = self.find_in(chain, parts) {
            self.values[index] = value;
            return index;
        }
        let (last, len) = chain.map_or((index, 0), |chain| (chain.last, chain.len));
        let known = self.keys.get(last as usize).map_or(0, |key| key.owner);
        let key = Key {
            owner: if self.text(known) == owner { known } else { self.add_text(owner) },
            own: if owner.is_empty() { self.add_text(own) } else { self.member_text(own) },
            earlier: last,
        };
        if owner.is_empty() || len == LONGEST_CHAIN {
            let hash = self.hash(parts.map(NameRef));
            insert(&mut self.unchained, hash, index);
        } else {
            let (hash, longer) = (self.hash(NameRef(owner)), Chain { last: index, len: len + 1 });
            match self.chains.find_mut(widened(hash), |(_, chain)| chain.last == last) {
                Some((_, chain)) => *chain = longer,
                None => insert(&mut self.chains, hash, longer),
            }
        }
        self.keys.push(key);
        self.values.push(value);
        index as usize
    }

    fn add_text(&mut self, text: &str) -> u32 {
        self.texts.push(text.into());
        self.texts.len() as u32 - 1
    }

    fn member_text(&mut self, text: &str) -> u32 {
        let hash = self.hash(text);
        if let Some((_, index)) = self.members.find(widened(hash), |(_, index)| self.text(*index) == text) {
            return *index;
        }
        let index = self.add_text(text);
        insert(&mut self.members, hash, index);
        index
    }

    /// What [`NameTable::insert_parts`] takes.
    pub fn name_parts(&self, index: usize) -> [&str; 2] {
        self.keys.get(index).map_or(["", ""], |key| [self.text(key.owner), self.text(key.own)])
    }

    pub fn name(&self, index: usize) -> Cow<'_, str> {
        match self.name_parts(index) {
            ["", own] => own.into(),
            [owner, own] => [owner, ".", own].concat().into(),
        }
    }

    pub fn names(&self) -> impl Iterator<Item = Cow<'_, str>> {
        (0..self.len()).map(|index| self.name(index))
    }

    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.values.iter()
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.values.iter_mut()
    }

    /// Hands over each value, with the parts of its name.
    pub fn drain(self, mut take: impl FnMut([&str; 2], T)) {
        for (key, value) in self.keys.into_iter().zip(self.values) {
            take([key.owner, key.own].map(|index| &*self.texts[index as usize]), value);
        }
    }
}

impl<T> std::ops::Index<usize> for NameTable<T> {
    type Output = T;

    #[inline]
    fn index(&self, index: usize) -> &T {
        &self.values[index]
    }
}

impl<T> std::ops::IndexMut<usize> for NameTable<T> {
    fn index_mut(&mut self, index: usize) -> &mut T {
        &mut self.values[index]
    }
}

#[cfg(test)]
mod tests;
