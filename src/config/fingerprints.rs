//! A number for each entry of a config, by which a reload can tell which of them read differently.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash, Hasher};

use foldhash::quality::FixedState;

use super::node::{Kind, Node};

/// Their entries are compared one by one, and other sections as a whole.
const NAMED: [&str; 4] = ["variables", "blocks", "devices", "alarms"];

#[derive(Clone, Default)]
pub struct Fingerprints {
    /// A line for each number, which takes a large plant the least memory.
    names: String,
    numbers: Vec<u64>,
}

fn feed(node: &Node, hasher: &mut impl Hasher) {
    std::mem::discriminant(&node.kind).hash(hasher);
    node.as_text().hash(hasher);
    match &node.kind {
        Kind::List(items) => items.iter().for_each(|item| feed(item, hasher)),
        Kind::Map(entries) => entries.iter().for_each(|entry| {
            entry.key.value.hash(hasher);
            feed(&entry.value, hasher);
        }),
        _ => {}
    }
    hasher.write_u8(0);
}

impl Fingerprints {
    /// `root` has been expanded.
    pub fn read(root: &Node) -> Self {
        let mut all = Self::default();
        for section in super::KEYS.iter().map(|key| key.0).filter(|key| !["include", "device_types"].contains(key)) {
            let node = root.get(section);
            if NAMED.contains(&section) {
                let entries = node.into_iter().flat_map(Node::as_entries);
                entries.for_each(|entry| all.add_node(&entry.key.value, Some(&entry.value)));
            } else {
                all.add_node(&format!("{section}:"), node);
            }
        }
        all
    }

    fn add_node(&mut self, name: &str, node: Option<&Node>) {
        let mut hasher = FixedState::default().build_hasher();
        node.into_iter().for_each(|node| feed(node, &mut hasher));
        self.add(name, hasher.finish());
    }

    pub fn add_text(&mut self, name: &str, text: &str) {
        self.add(name, FixedState::default().hash_one(text));
    }

    fn add(&mut self, name: &str, number: u64) {
        self.names.extend([name, "\n"]);
        self.numbers.push(number);
    }

    /// Of those that both have.
    pub fn differences(&self, old: &Self) -> Vec<String> {
        let old: HashMap<&str, &u64> = old.names.lines().zip(&old.numbers).collect();
        let entries = self.names.lines().zip(&self.numbers);
        let changed = entries.filter(|(name, number)| old.get(name).is_some_and(|old| old != number));
        changed.map(|(name, _)| name.to_owned()).collect()
    }
}
