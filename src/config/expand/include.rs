//! `include:`.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use indexmap::IndexMap;

use super::expander::{distinct, size};
use super::{pattern, without_notes};
use crate::config::node::{Entry, Kind, Node};
use crate::config::{folder_of, yaml};
use crate::limits;
use crate::source::diagnostic::{FileId, Report};

/// The sections that several files may each have a part of.
const SHARED: [&str; 17] = [
    "variables",
    "blocks",
    "alarms",
    "devices",
    "device_types",
    "tasks",
    "serial",
    "channels",
    "users",
    "options",
    "modbus",
    "map",
    "opcua",
    "http",
    "mqtt",
    "state",
    "openplc",
];
/// The keys that hold paths. `*` is any name.
const PATHS: [&str; 14] = [
    "devices.*.tags_file",
    "devices.*.tags_file.path",
    "serial.*.path",
    "library",
    "state.dir",
    "openplc.program",
    "openplc.devices",
    "opcua.certificate",
    "opcua.private_key",
    "http.certificate",
    "http.private_key",
    "mqtt.ca",
    "mqtt.certificate",
    "mqtt.private_key",
];

pub struct Included<'a> {
    /// The config's.
    folder: &'a Path,
    /// From there.
    paths: HashMap<FileId, PathBuf>,
    seen: HashSet<PathBuf>,
    size: usize,
}

impl<'a> Included<'a> {
    /// Also returns `root` with the sections of all that it includes.
    pub fn read(root: &Node, folder: &'a Path, report: &mut Report) -> (Self, Node) {
        let own = Path::new(report.path(root.span.file)).canonicalize();
        let mut included = Self { folder, paths: HashMap::new(), seen: own.into_iter().collect(), size: 0 };
        let mut roots = Vec::new();
        included.gather(root, Path::new(""), 0, &mut roots, report);
        let whole = merged(&Vec::from_iter(&roots), report);
        (included, whole)
    }

    /// Adds `root` to `roots`, and then what it includes. It is in the folder `here`.
    fn gather(&mut self, root: &Node, here: &Path, depth: usize, roots: &mut Vec<Node>, report: &mut Report) {
        root.entries(report);
        roots.push(without_notes(root, "include"));
        let Some(patterns) = root.get("include").map(|patterns| super::value(patterns, report)) else { return };
        for pattern in patterns.texts(report) {
            let (folder, whole) = (self.folder.join(here), self.folder.join(here).join(&pattern.value));
            let files = match pattern::is_pattern(&pattern.value) && !whole.is_file() {
                true => pattern::files(&folder, &pattern.value, report),
                false => Ok(vec![whole]),
            };
            let files = files.map_err(|why| _ = report.error(pattern.span, why));
            if files.as_ref().is_ok_and(Vec::is_empty) {
                report.warning(pattern.span, "no file matches this");
            }
            for file in files.unwrap_or_default() {
                report.note_path(&file);
                // Two areas may include the same types.
                if !self.seen.insert(file.canonicalize().unwrap_or(file.clone())) {
                    continue;
                }
                if self.seen.len() > limits::INCLUDED_FILES
                    || depth == limits::BLOCK_DEPTH
                    || self.size > limits::YAML_NODES
                {
                    return report
                        .past_limit(pattern.span, "the included files are too many, too large or too deeply nested");
                }
                let text = crate::source::text_file::read(&file).map_err(|why| _ = report.error(pattern.span, why));
                let Some(root) = text.ok().and_then(|text| yaml::parse(&file.display().to_string(), &text, report))
                else {
                    continue;
                };
                let path = file.strip_prefix(self.folder).unwrap_or(&file);
                self.size += size(&root);
                self.paths.insert(root.span.file, path.to_owned());
                self.gather(&root, folder_of(path), depth + 1, roots, report);
            }
        }
    }

    /// Gives what is in an included file its group, and makes its paths relative to the config.
    pub fn settle(&self, mut root: Node, report: &Report) -> Node {
        if self.paths.is_empty() {
            return root;
        }
        let file_of = |span| self.paths.get(&report.copies.original(span).file);
        for keys in PATHS {
            root = rewritten(&root, keys, &|entry| {
                let moved = |path: &Node| {
                    let beside = folder_of(file_of(path.span)?).join(path.as_text()?);
                    let is_there = |path: &Path| self.folder.join(path).exists();
                    (is_there(&beside) || !is_there(path.as_text()?.as_ref()))
                        .then(|| Node::of(beside.to_string_lossy(), path.span))
                };
                let moved = |path: &Node| moved(path).unwrap_or(path.clone());
                match &entry.value.kind {
                    Kind::List(paths) => {
                        Node { span: entry.value.span, kind: Kind::List(paths.iter().map(moved).collect()) }
                    }
                    _ => moved(&entry.value),
                }
            });
        }
        for keys in ["variables.*", "blocks.*", "devices.*", "alarms.*"] {
            root = rewritten(&root, keys, &|Entry { key, value }| {
                let name = file_of(key.span)
                    .and_then(|path| path.file_stem())
                    .filter(|_| value.is_map() && value.get("group").is_none());
                let Some(name) = name else { return value.clone() };
                let group = Entry::new("group", Node::of(name.to_string_lossy(), key.span));
                value.with_entries(value.as_entries().iter().cloned().chain([group]))
            });
        }
        root
    }
}

/// `node` with a new value for each entry that the dotted `keys` lead to.
pub fn rewritten(node: &Node, keys: &str, rewrite: &dyn Fn(&Entry) -> Node) -> Node {
    if !node.is_map() {
        return node.clone();
    }
    let (first, rest) = keys.split_once('.').unwrap_or((keys, ""));
    node.with_entries(node.as_entries().iter().map(|entry| match rest {
        _ if first != "*" && first != &*entry.key.value => entry.clone(),
        "" => entry.with_value(rewrite(entry)),
        rest => entry.with_value(rewritten(&entry.value, rest, rewrite)),
    }))
}

/// One map out of each file's part of it.
fn merged(parts: &[&Node], report: &mut Report) -> Node {
    let mut by_key = IndexMap::<&str, Vec<&Entry>>::new();
    parts
        .iter()
        .flat_map(|part| part.as_entries())
        .for_each(|entry| by_key.entry(&entry.key.value).or_default().push(entry));
    let mut entries = Vec::new();
    for (key, given) in by_key {
        let values = Vec::from_iter(given.iter().map(|entry| &entry.value));
        let is_shared =
            SHARED.contains(&key) && values.iter().all(|value| matches!(value.kind, Kind::Map(_) | Kind::Null));
        let joined = || values.iter().flat_map(|value| value.as_entries()).cloned();
        match key {
            _ if given.len() == 1 => entries.push(given[0].clone()),
            "version" if values.iter().all(|value| value.as_text() == values[0].as_text()) => {
                entries.push(given[0].clone())
            }
            "library" => {
                let kind = Kind::List(values.iter().flat_map(|value| value.items()).cloned().collect());
                entries.push(given[0].with_value(Node { span: values[0].span, kind }));
            }
            "modbus" if is_shared => entries.push(given[0].with_value(merged(&values, report))),
            _ if is_shared => {
                // Names with `${…}` in them are compared once they have been filled in.
                let mut plain = distinct(joined().filter(|entry| entry.value.get("for").is_none()).collect(), report)
                    .into_iter()
                    .peekable();
                let is_kept = |entry: &Entry| {
                    entry.value.get("for").is_some() || plain.next_if(|next| next.key.span == entry.key.span).is_some()
                };
                entries.push(given[0].with_value(values[0].with_entries(joined().filter(is_kept))));
            }
            _ => entries.extend(distinct(given.into_iter().cloned().collect(), report)),
        }
    }
    parts[0].with_entries(entries)
}
