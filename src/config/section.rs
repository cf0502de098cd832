//! A map with fixed keys. The table of keys checks a file, and also describes it to editors.

use super::node::{Entry, Kind, Node, Plain};
use crate::source::diagnostic::{Located, Report, Span};
use crate::value::Time;

/// Name, shape and documentation.
pub struct Key(pub &'static str, pub Shape, pub &'static str);

pub enum Shape {
    Text,
    Bool,
    /// From the first to the second.
    Whole(i64, i64),
    Number,
    Duration,
    /// The name of a block type.
    BlockType,
    /// The type of a value.
    DataType,
    /// A wire or a plain value.
    Any,
    Choice(&'static [&'static str]),
    List(&'static Shape),
    Section(&'static [Key]),
    /// An instance of a block, whose `inputs` depend on its `type`.
    Block(&'static [Key]),
    /// A map whose keys the user chooses.
    Named(&'static Shape),
    Either(&'static [Shape]),
}

pub struct Section<'a> {
    pub span: Span,
    keys: &'static [Key],
    entries: &'a [Entry],
    /// Something in it has been reported, which may be why a key seems to be missing.
    damaged: bool,
}

impl<'a> Section<'a> {
    pub fn read(node: &'a Node, keys: &'static [Key], report: &mut Report) -> Self {
        let entries = node.entries(report);
        let mut damaged = !matches!(node.kind, Kind::Map(_) | Kind::Null);
        for entry in entries.iter().filter(|entry| !keys.iter().any(|key| key.0 == &*entry.key.value)) {
            let names: Vec<&str> = keys.iter().map(|key| key.0).collect();
            report.unknown_among(entry.key.span, "key", &entry.key.value, &names);
            damaged = true;
        }
        Self { span: node.span, keys, entries, damaged }
    }

    pub fn entry(&self, key: &str) -> Option<&'a Entry> {
        self.entries
            .iter()
            .find(|entry| &*entry.key.value == key)
            .filter(|_| self.keys.iter().any(|known| known.0 == key))
    }

    pub fn get(&self, key: &str) -> Option<&'a Node> {
        self.entry(key).map(|entry| &entry.value)
    }

    /// `owner` is where the error points if the key is missing.
    pub fn require(&self, key: &str, owner: Span, report: &mut Report) -> Option<&'a Node> {
        let node = self.get(key);
        if node.is_none() && !self.damaged {
            report.error(owner, format!("`{}` needs `{key}:`", report.text(owner)));
        }
        node
    }

    /// The section under `key`, which is empty if the key is missing.
    pub fn section(&self, key: &str, keys: &'static [Key], report: &mut Report) -> Section<'a> {
        match self.get(key) {
            Some(node) => Section::read(node, keys, report),
            None => Section::empty(self.span, keys),
        }
    }

    /// The section under a `key` that may also be `true`, or `false` for none.
    pub fn switched(&self, key: &str, keys: &'static [Key], report: &mut Report) -> Option<Section<'a>> {
        match self.get(key) {
            Some(switch) if switch.as_text().is_some() => {
                switch.boolean(report)?.then(|| Section::empty(switch.span, keys))
            }
            _ => Some(self.section(key, keys, report)),
        }
    }

    pub fn empty(span: Span, keys: &'static [Key]) -> Self {
        Self { span, keys, entries: &[], damaged: false }
    }

    pub fn entries(&self, key: &str, report: &mut Report) -> &'a [Entry] {
        self.get(key).map_or(&[], |node| node.entries(report))
    }

    /// For a key whose shape is [`Shape::Whole`].
    pub fn whole<T: TryFrom<i64>>(&self, key: &str, report: &mut Report) -> Option<T> {
        let Key(_, Shape::Whole(min, max), _) = self.keys.iter().find(|known| known.0 == key)? else { return None };
        self.get(key)?.whole(*min..=*max, report)?.try_into().ok()
    }

    /// Reports each of `keys` that is given, since it would have no effect on `what`.
    pub fn forbid(&self, keys: &[&str], what: &str, report: &mut Report) {
        for entry in keys.iter().filter_map(|key| self.entry(key)) {
            report.error(entry.key.span, format!("`{}` does not apply to {what}", entry.key.value));
        }
    }

    pub fn text(&self, key: &str, report: &mut Report) -> Option<String> {
        self.get(key)?.text(report).map(str::to_owned)
    }

    pub fn located_text(&self, key: &str, report: &mut Report) -> Option<Located<String>> {
        Some(Located::new(self.text(key, report)?, self.get(key)?.span))
    }

    /// Where the key is, if it is given as true.
    pub fn flag(&self, key: &str, report: &mut Report) -> Option<Span> {
        let entry = self.entry(key)?;
        entry.value.boolean(report)?.then_some(entry.key.span)
    }

    pub fn duration(&self, key: &str, report: &mut Report) -> Option<Time> {
        self.get(key)?.duration(report)
    }

    pub fn plain(&self, key: &str) -> Option<Plain> {
        self.get(key)?.plain()
    }

    /// For a key whose shape is [`Shape::Choice`].
    pub fn choice(&self, key: &str, report: &mut Report) -> Option<&'static str> {
        let Key(_, Shape::Choice(choices), _) = self.keys.iter().find(|known| known.0 == key)? else { return None };
        self.get(key)?.choice(choices, report)
    }
}
