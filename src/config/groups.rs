//! `group:`, by which the page sorts a plant.

use std::collections::HashSet;
use std::sync::Arc;

use super::node::{Entry, Node};
use super::section::{Key, Shape};
use crate::limits;
use crate::source::diagnostic::Report;
use crate::value::{NameMap, NameRef};

pub const GROUP: Key =
    Key("group", Shape::Text, "Where the page shows it, such as Pumps/North. Default: the name of the included file.");

/// By the name of a variable, a block, a device, a tag or an alarm.
#[derive(Clone, Default)]
pub struct Groups(NameMap<Arc<str>>);

fn path(node: &Node, report: &mut Report) -> Option<String> {
    let is_name =
        |name: &&str| !name.is_empty() && name.len() <= limits::NAME_BYTES && !name.contains(char::is_control);
    node.parse("a group such as Pumps/North", report, |text| {
        let names = Vec::from_iter(text.split('/').map(str::trim));
        (names.len() <= limits::BLOCK_DEPTH && names.iter().all(is_name)).then(|| names.join("/"))
    })
}

impl Groups {
    pub fn read(root: &Node, report: &mut Report) -> Self {
        let (mut groups, mut paths) = (Self::default(), HashSet::<Arc<str>>::new());
        let mut add = |owner: &str, entry: &Entry| {
            let path: Arc<str> = path(entry.value.get(GROUP.0)?, report)?.into();
            paths.insert(path.clone());
            groups.0.insert(format!("{owner}{}", entry.key.value).into(), paths.get(&path)?.clone())
        };
        for entry in ["variables", "blocks", "devices", "alarms"]
            .into_iter()
            .filter_map(|key| root.get(key))
            .flat_map(Node::as_entries)
        {
            add("", entry);
            for tag in entry.value.get("tags").into_iter().flat_map(Node::as_entries) {
                add(&format!("{}.", entry.key.value), tag);
            }
        }
        groups
    }

    /// A pin, a member or a tag is in the group of its owner.
    pub fn of(&self, name: &str) -> Option<&str> {
        let owners = name.rmatch_indices(['.', '[']).map(|(end, _)| &name[..end]);
        [name].into_iter().chain(owners).find_map(|name| self.0.get(&NameRef(name))).map(|path| &**path)
    }

    /// Whether `name` is in `group`, or in one below it.
    pub fn has(&self, group: &str, name: &str) -> bool {
        self.of(name)
            .and_then(|path| path.strip_prefix(group))
            .is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }

    /// Every group, with those above it, in the order of their names.
    pub fn all(&self) -> Vec<&str> {
        let mut all = HashSet::new();
        for path in self.0.values() {
            all.extend(path.match_indices('/').map(|(end, _)| &path[..end]).chain([&**path]));
        }
        let mut all = Vec::from_iter(all);
        all.sort_by(|a, b| a.split('/').cmp(b.split('/')));
        all
    }
}
