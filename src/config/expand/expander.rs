//! Walks a tree: fills in each `${…}`, and repeats each entry that has `for:`.

use std::collections::HashMap;

use super::place::Place;
use super::scope::Scope;
use super::template::{self, Complaint, Range};
use super::{device_types, lists, too_much};
use crate::config::node::{Entry, Kind, Node};
use crate::limits;
use crate::source::diagnostic::{Located, Report, Span};
use crate::value::Name;

/// So much text counts as one value.
const NODE_BYTES: usize = 32;

pub struct Expander<'a> {
    pub report: &'a mut Report,
    pub device_types: &'a [Entry],
    /// How many more values may be made. `None` once that has been passed.
    pub room: Option<usize>,
}

impl Expander<'_> {
    /// Says whether there is room for `count` more values.
    pub fn spend(&mut self, count: usize, span: Span) -> bool {
        let had_room = self.room.is_some();
        self.room = self.room.and_then(|room| room.checked_sub(count));
        if had_room && self.room.is_none() {
            self.report.past_limit(span, too_much());
        }
        self.room.is_some()
    }

    fn complain(&mut self, span: Span, (message, help): Complaint) {
        let error = self.report.error(span, message);
        if !help.is_empty() {
            error.help(help);
        }
    }

    pub fn expanded(&mut self, node: &Node, place: Place, scope: &Scope) -> Node {
        self.changed(node, place, scope).unwrap_or_else(|| node.clone())
    }

    /// `None` if it stays as it is, which spares a large plant a copy.
    fn changed(&mut self, node: &Node, place: Place, scope: &Scope) -> Option<Node> {
        let (span, is_repeated) = (scope.span(node.span, self.report), scope.turn.is_some());
        if is_repeated && !self.spend(1 + node.as_text().map_or(0, |text| text.len() / NODE_BYTES), span) {
            return Some(Node { span, kind: Kind::Invalid });
        }
        let kind = match &node.kind {
            _ if place == Place::Untouched => None,
            Kind::Template(text) => return Some(self.filled(text, node.span, place, scope)),
            Kind::List(items) => self.items(items, place, scope).map(|items| Kind::List(items.into())),
            Kind::Map(entries) => self.entries(entries, place, scope).map(|entries| Kind::Map(entries.into())),
            _ => None,
        };
        kind.or_else(|| is_repeated.then(|| node.kind.clone())).map(|kind| Node { span, kind })
    }

    fn items(&mut self, items: &[Node], place: Place, scope: &Scope) -> Option<Vec<Node>> {
        let mut out = None::<Vec<Node>>;
        for (index, item) in items.iter().enumerate() {
            let Some(changed) = self.changed(item, place, scope) else {
                out.iter_mut().for_each(|out| out.push(item.clone()));
                continue;
            };
            let out = out.get_or_insert_with(|| items[..index].to_vec());
            match (&item.kind, &changed.kind) {
                (Kind::Template(_), Kind::List(names)) => out.extend_from_slice(names),
                _ => out.push(changed),
            }
        }
        out
    }

    fn entries(&mut self, entries: &[Entry], place: Place, scope: &Scope) -> Option<Vec<Entry>> {
        let mut out = None::<Vec<Entry>>;
        for (index, entry) in entries.iter().enumerate() {
            let repetition =
                entry.value.get("for").filter(|_| matches!(place, Place::Entries | Place::Devices | Place::Alarms));
            if let Some(repetition) = repetition {
                let others = entry.value.as_entries().iter().filter(|key| &*key.key.value != "for").cloned();
                let out = out.get_or_insert_with(|| entries[..index].to_vec());
                let body = entry.with_value(entry.value.with_entries(others));
                if repetition.as_entries().is_empty() {
                    repetition.expected("a name and its values, such as {n: 1..12}", self.report);
                } else {
                    self.repeat(&body, repetition.as_entries(), place, scope, out);
                }
            } else if let Some(changed) = self.entry(entry, place, scope) {
                out.get_or_insert_with(|| entries[..index].to_vec()).push(changed);
            } else if let Some(out) = &mut out {
                out.push(entry.clone());
            }
        }
        out.map(|entries| distinct(entries, self.report))
    }

    fn entry(&mut self, entry: &Entry, place: Place, scope: &Scope) -> Option<Entry> {
        let value = match place {
            Place::Devices if entry.value.get("type").is_some() => Some(device_types::apply(self, &entry.value, scope)),
            _ => self.changed(&entry.value, place.under(&entry.key.value), scope),
        }?;
        let key = match scope.turn {
            Some(_) if entry.key.value.contains("${") => {
                let filled = self.filled(&entry.key.value, entry.key.span, Place::Other, scope);
                // One that has been reported needs a name that causes no further error.
                let stand_in = || format!("_{}", self.room.unwrap_or_default()).into();
                Located::new(filled.as_text().map_or_else(stand_in, Box::from), filled.span)
            }
            _ => Located::new(entry.key.value.clone(), scope.span(entry.key.span, self.report)),
        };
        Some(Entry { key, value })
    }

    /// Adds `body` for each combination of the values of `variables`, the last changing fastest.
    fn repeat(&mut self, body: &Entry, variables: &[Entry], place: Place, scope: &Scope, out: &mut Vec<Entry>) {
        let Some((variable, others)) = variables.split_first() else {
            return out.extend(self.entry(body, place, scope));
        };
        if !Name::is_identifier(&variable.key.value) || variables.len() > limits::YAML_DEPTH {
            self.report.error(variable.key.span, "a `for:` has a few names such as `n`, each with its values");
            return;
        }
        for (number, value) in (1..).zip(self.values(&variable.value, scope)) {
            let errors = self.report.errors_so_far();
            self.repeat(body, others, place, &scope.with(&variable.key.value, &value, number), out);
            if self.room.is_none() || (self.report.errors_so_far() > errors && self.report.is_full()) {
                break;
            }
        }
    }

    fn values(&mut self, written: &Node, scope: &Scope) -> Vec<Node> {
        let (written, mut values) = (self.expanded(written, Place::Other, scope), Vec::new());
        let is_list = matches!(written.kind, Kind::List(_));
        if matches!(written.kind, Kind::Null) {
            written.expected("a range such as 1..12, or a list", self.report);
        }
        for item in written.items() {
            let is_range =
                |text: &&str| !is_list || text.bytes().all(|byte| byte.is_ascii_digit() || b".- ".contains(&byte));
            match item.as_text().filter(is_range).and_then(|text| Range::parse(text, &|name| scope.lookup(name))) {
                Some(Ok(range)) if self.spend(range.len, item.span) => {
                    values.extend(range.words().map(|word| Node::of(word, item.span)));
                }
                Some(Ok(_)) => {}
                Some(Err(complaint)) => self.complain(item.span, complaint),
                None if is_list => values.push(item.clone()),
                None => item.expected("a range such as 1..12, or a list", self.report),
            }
        }
        values
    }

    fn filled(&mut self, text: &str, written: Span, place: Place, scope: &Scope) -> Node {
        let span = scope.span(written, self.report);
        let name =
            text.strip_prefix("${").and_then(|rest| rest.strip_suffix('}')).filter(|name| template::is_name(name));
        // An item may hold a list or a map, for a key that takes one.
        if let Some(Ok(whole)) = name
            .and_then(|name| scope.find(name))
            .filter(|found| found.as_ref().is_ok_and(|node| node.as_text().is_none()))
        {
            return if self.spend(size(whole), span) { whole.clone() } else { Node { span, kind: Kind::Invalid } };
        }
        let room = self.room.unwrap_or_default() * NODE_BYTES;
        let texts = template::fill(text, &|name| scope.lookup(name)).and_then(|filled| match place {
            _ if filled.ranges.is_empty() => Ok((vec![filled.text], false, scope.turn.is_some())),
            Place::Wire => match lists::unfold(&filled, room) {
                Ok((texts, is_list)) => Ok((texts, is_list, true)),
                Err(why) => Err(vec![(why, String::new())]),
            },
            _ => Err(vec![(
                "a range stands for a list only in a wire".into(),
                "to repeat an entry, give it `for:`".into(),
            )]),
        });
        let (texts, is_list, is_made) = match texts {
            Ok(texts) => texts,
            Err(complaints) => {
                complaints.into_iter().for_each(|complaint| self.complain(span, complaint));
                return Node { span, kind: Kind::Invalid };
            }
        };
        if is_made && !self.spend(texts.iter().map(|text| 1 + text.len() / NODE_BYTES).sum(), span) {
            return Node { span, kind: Kind::Invalid };
        }
        // A wire is shown as it is written if only the environment, which may hold secrets, has gone into it.
        let mut nodes = texts.into_iter().map(|text| Node {
            span: if is_made { self.report.copies.filled_in(written, scope.turn.clone(), &text) } else { span },
            kind: Kind::Scalar { text: text.into(), verbatim: is_made },
        });
        match is_list {
            true => Node { span, kind: Kind::List(nodes.collect()) },
            false => nodes.next().unwrap_or(Node { span, kind: Kind::Invalid }),
        }
    }
}

pub fn size(node: &Node) -> usize {
    1 + match &node.kind {
        Kind::List(items) => items.iter().map(size).sum(),
        Kind::Map(entries) => entries.iter().map(|entry| size(&entry.value)).sum(),
        _ => node.as_text().map_or(0, |text| text.len() / NODE_BYTES),
    }
}

/// Without the repeats, which are reported.
pub fn distinct(mut entries: Vec<Entry>, report: &mut Report) -> Vec<Entry> {
    let mut seen = HashMap::with_capacity(entries.len());
    let firsts =
        Vec::from_iter((0..entries.len()).map(|index| *seen.entry(&entries[index].key.value).or_insert(index)));
    for (entry, first) in
        entries.iter().zip(&firsts).enumerate().filter(|(index, (_, first))| index != *first).map(|(_, each)| each)
    {
        let first = entries[*first].key.span;
        let is_one_line = report.copies.original(first) == report.copies.original(entry.key.span);
        let error =
            report.error(entry.key.span, format!("`{}` is given twice", entry.key.value)).also(first, "first here");
        if is_one_line {
            error.help("each turn needs a name of its own, as in `pump${n}`");
        }
    }
    let mut is_first = firsts.into_iter().enumerate().map(|(index, first)| index == first);
    entries.retain(|_| is_first.next() == Some(true));
    entries
}
