//! One level of a plant as boxes and wires: its top, or the inside of a composite.

use std::borrow::Cow;

use indexmap::{IndexMap, IndexSet};

use super::{GroupKind, Kind, Plant, VariableId};
use crate::st::Location;
use crate::value::NameRef;

pub struct Diagram<'p> {
    pub plant: &'p Plant,
    /// The composite's name, or nothing.
    pub scope: &'p str,
    /// By name: a block's type, or a variable.
    pub boxes: IndexMap<Box<str>, Result<&'p str, VariableId>>,
    pub arrows: Vec<Arrow<'p>>,
}

pub struct Arrow<'p> {
    /// Indexes of boxes.
    pub from: usize,
    pub to: usize,
    /// The names of the variables at its ends. Where code reads a variable of the plant, the target is its block.
    pub source: Cow<'p, str>,
    pub target: Cow<'p, str>,
    pub previous: bool,
}

impl<'p> Diagram<'p> {
    pub fn new(plant: &'p Plant, scope: &'p str) -> Self {
        let (mut diagram, variables) =
            (Self { plant, scope, boxes: IndexMap::new(), arrows: Vec::new() }, &plant.variables);
        for (id, _) in
            variables.iter().filter(|(_, variable)| !matches!(variable.kind, Kind::System | Kind::Status | Kind::Alarm))
        {
            diagram.add(&variables.name(id));
        }
        for wire in &plant.wiring {
            let target = variables.name(wire.target);
            let Some(to) = diagram.add(&target) else { continue };
            let (name, kind) = diagram.boxes.get_index(to).map_or(("", Ok("")), |(name, kind)| (&**name, *kind));
            let is_inside =
                kind.is_ok() && (target[name.len() + 1..].contains('.') || variables[wire.target].kind != Kind::Input);
            let is_from_outside = kind.is_err() && variables[wire.target].kind == Kind::Input;
            for &(source, previous) in wire.sources.iter().filter(|_| !is_inside && !is_from_outside) {
                let source = variables.name(source);
                let arrow =
                    diagram.add(&source).map(|from| Arrow { from, to, source, target: target.clone(), previous });
                diagram.arrows.extend(arrow);
            }
        }
        for (block, variable, is_written) in &plant.externals {
            let name = variables.name(*variable);
            let Some((code, value)) = diagram.add(block).zip(diagram.add(&name)).filter(|(code, value)| code != value)
            else {
                continue;
            };
            let (from, to, target) =
                if *is_written { (code, value, name.clone()) } else { (value, code, (&**block).into()) };
            diagram.arrows.push(Arrow { from, to, source: name, target, previous: false });
        }
        diagram
    }

    /// The name of the box that `name` is in, if it is in this scope.
    pub fn box_of<'n>(&self, name: &'n str) -> Option<&'n str> {
        let start = if self.scope.is_empty() {
            0
        } else {
            name.strip_prefix(self.scope)?.strip_prefix('.').map(|_| self.scope.len() + 1)?
        };
        let is_box = |owner: &&str| {
            self.plant.groups.get(&NameRef(owner)).is_none_or(|group| matches!(group.kind, GroupKind::Block(_)))
        };
        let ends = name[start..].match_indices(['.', '[']).filter(|_| !Location::is_one(name));
        ends.map(|(at, _)| &name[..start + at]).chain([name]).find(is_box)
    }

    fn add(&mut self, name: &str) -> Option<usize> {
        let name = self.box_of(name)?;
        self.boxes.get_index_of(name).or_else(|| {
            let kind = match self.plant.groups.get(&NameRef(name)).map(|group| &group.kind) {
                Some(GroupKind::Block(ty)) => Ok(&**ty),
                _ => Err(self.plant.variables.find(name)?),
            };
            Some(self.boxes.insert_full(name.into(), kind).0)
        })
    }

    /// Up to `limit` boxes that are wired to `start`, the nearest first. What feeds everything is not followed.
    pub fn around(&self, start: usize, limit: usize) -> IndexSet<usize> {
        let mut neighbours = vec![Vec::new(); self.boxes.len()];
        for arrow in &self.arrows {
            neighbours[arrow.from].push(arrow.to);
            neighbours[arrow.to].push(arrow.from);
        }
        let (mut found, mut next) = (IndexSet::from([start]), 0);
        while let Some(&index) = found.get_index(next).filter(|_| found.len() < limit) {
            found.extend(neighbours[index].iter().filter(|_| next == 0 || neighbours[index].len() < limit));
            next += 1;
        }
        found.truncate(limit);
        found
    }
}
