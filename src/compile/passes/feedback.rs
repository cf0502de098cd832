//! Finds where a unit's variables follow from themselves, so that a bad quality could go round for ever.
//!
//! The graph has a vertex for each statement or condition, and one for each variable. It may show loops that no value
//! really goes round. That does no harm, since only a quality that does go round grows old.

use std::collections::{HashMap, HashSet};

use super::accesses::Accesses;
use super::ranges::{self, Ranges};
use super::summary::{Access, Feedback, Recall, Summaries, Use};
use crate::compile::ir::digraph::Digraph;
use crate::compile::ir::expression::{Expression, Place, Root};
use crate::compile::ir::unit::{Statement, StatementKind, Unit, escape};
use crate::source::diagnostic::Span;
use crate::value::Type;

struct Touch<'u> {
    vertex: usize,
    access: Access,
    place: Option<&'u Place>,
    /// It is a read that may find what an earlier scan left.
    is_carried: bool,
    is_own_update: bool,
}

#[derive(Default)]
struct Vertex {
    /// The conditions that say whether it runs.
    controls: Vec<usize>,
    decides: bool,
    /// Those of what it calls.
    turns: u32,
    calls: Vec<Span>,
    /// It is a call and no more.
    is_bare_call: bool,
    /// It assigns a constant.
    is_constant: bool,
}

struct Graph<'u> {
    unit: &'u Unit,
    summaries: &'u Summaries,
    vertices: Vec<Vertex>,
    touches: Vec<Touch<'u>>,
    /// The variables that this run is sure to have assigned by now.
    assigned: indexmap::IndexSet<(Root, u32, u32)>,
    /// The conditions of the jumps that have been passed.
    jumps: Vec<usize>,
}

/// What its indexes are, if each is a variable.
fn index_keys(place: &Place) -> Option<Vec<(Root, u32, i64)>> {
    place
        .index_values()
        .map(|index| index.as_variable_plus().map(|(variable, more)| (variable.root, variable.offset, more)))
        .collect()
}

fn is_same(one: &Place, other: &Place) -> bool {
    (one.root, one.extent()) == (other.root, other.extent())
        && index_keys(one).is_some_and(|keys| Some(keys) == index_keys(other))
}

pub fn find(unit: &Unit, summaries: &Summaries) -> Feedback {
    let (vertices, touches, jumps) = (Vec::new(), Vec::new(), Vec::new());
    let mut graph = Graph { unit, summaries, vertices, touches, assigned: Default::default(), jumps };
    graph.statements(&unit.body, None);
    graph.solve()
}

impl<'u> Graph<'u> {
    fn vertex(&mut self, controls: impl IntoIterator<Item = usize>, decides: bool) -> usize {
        self.vertices.push(Vertex { controls: controls.into_iter().collect(), decides, ..Vertex::default() });
        self.vertices.len() - 1
    }

    fn touch(&mut self, vertex: usize, target: Option<&Place>, find: impl FnOnce(&mut Accesses<'_, 'u>)) {
        let (unit, assigned, touches) = (self.unit, &self.assigned, &mut self.touches);
        let visit = &mut |access: Access, place: Option<&'u Place>| {
            let is_fresh = access.root == Root::Temp || (access.root == Root::Own && unit.is_function);
            let is_carried = !is_fresh && !assigned.contains(&(access.root, access.range.start, access.range.end));
            let is_own_update = place.zip(target).is_some_and(|(place, target)| is_same(place, target));
            if access.usage == Use::Read || access.usage.writes() {
                touches.push(Touch { vertex, access, place, is_carried, is_own_update });
            }
        };
        find(&mut Accesses { summaries: self.summaries, visit });
    }

    fn condition(&mut self, condition: &'u Expression, control: Option<usize>) -> usize {
        let vertex = self.vertex(control, true);
        self.touch(vertex, None, |accesses| accesses.expression(condition, Use::Read));
        vertex
    }

    fn note_assigned(&mut self, place: &Place) {
        if place.indexes.is_empty() {
            self.assigned.insert((place.root, place.offset, place.extent().end));
        }
    }

    fn statements(&mut self, statements: &'u [Statement], mut control: Option<usize>) {
        let (assigned, jumps) = (self.assigned.len(), self.jumps.len());
        for statement in statements {
            let (before, first) = (self.jumps.len(), self.vertices.len());
            self.statement(statement, control);
            for call in statement.calls() {
                let (summary, vertex) = (self.summaries.of(call), &mut self.vertices[first]);
                vertex.calls.push(call.span);
                vertex.turns = vertex.turns.saturating_add(summary.map_or(0, |summary| summary.feedback.turns));
                vertex.decides |= summary.is_some_and(|summary| summary.decides);
            }
            // What follows a jump runs only if that was not taken.
            if self.jumps.len() > before {
                let passed = Vec::from_iter(self.jumps.drain(jumps..));
                control = Some(self.vertex(passed.into_iter().chain(control), false));
                self.jumps.extend(control);
            }
        }
        self.assigned.truncate(assigned);
    }

    fn statement(&mut self, statement: &'u Statement, control: Option<usize>) {
        match &statement.kind {
            StatementKind::Assign(assignment) => {
                let vertex = self.vertex(control, false);
                self.vertices[vertex].is_constant = assignment.value.words().is_some();
                self.touch(vertex, Some(&assignment.target), |accesses| accesses.assignment(assignment));
                self.note_assigned(&assignment.target);
            }
            StatementKind::Call(_) | StatementKind::Evaluate(_) => {
                let vertex = self.vertex(control, false);
                self.vertices[vertex].is_bare_call =
                    matches!(&statement.kind, StatementKind::Call(call) if call.outputs.is_empty());
                self.touch(vertex, None, |accesses| accesses.statement(statement));
            }
            StatementKind::If { branches, otherwise } => {
                let mut conditions = Vec::new();
                for branch in branches {
                    conditions.push(self.condition(&branch.condition, control));
                    self.statements(&branch.body, conditions.last().copied());
                }
                let none = self.vertex(conditions, false);
                self.statements(otherwise, Some(none));
            }
            StatementKind::Case { selector, .. } => {
                let selector = self.condition(selector, control);
                statement.bodies().into_iter().for_each(|body| self.statements(body, Some(selector)));
            }
            StatementKind::For(_) | StatementKind::While(_) | StatementKind::Repeat(_) => {
                let (vertex, before) = (self.vertex(control, true), self.jumps.len());
                self.touch(vertex, None, |accesses| accesses.statement(statement));
                if let StatementKind::For(each) = &statement.kind {
                    self.note_assigned(&each.counter);
                }
                statement.bodies().into_iter().for_each(|body| self.statements(body, Some(vertex)));
                self.vertices[vertex].controls.extend(&self.jumps[before..]);
                if escape(std::slice::from_ref(statement)).is_none() {
                    self.jumps.truncate(before);
                }
            }
            StatementKind::Chart(chart) => self.statements(&chart.body, control),
            StatementKind::Jump(_) => self.jumps.extend(control),
        }
    }

    /// The vertex of the variable of each touch. Places that overlap are one variable.
    fn variables(&self) -> (Vec<usize>, usize) {
        let mut by_root: indexmap::IndexMap<Root, Ranges> = Default::default();
        self.touches
            .iter()
            .for_each(|touch| by_root.entry(touch.access.root).or_default().push(touch.access.range.clone()));
        let mut count = self.vertices.len();
        let numbered = |(root, all): (Root, Ranges)| {
            let all = ranges::join(all, false);
            count += all.len();
            (root, (count - all.len(), all))
        };
        let by_root: HashMap<Root, (usize, Ranges)> = by_root.into_iter().map(numbered).collect();
        let variable = |touch: &Touch| {
            let (first, all) = &by_root[&touch.access.root];
            first + ranges::find(all, &touch.access.range).unwrap_or(0)
        };
        (self.touches.iter().map(variable).collect(), count)
    }

    /// For each component: whether its variables can be given a bad value in some of its turns and not in others.
    fn irregular_loops(&self, variables: &[usize], component: &[usize]) -> Vec<bool> {
        let (mut is_irregular, mut controls) = (vec![false; component.len()], HashMap::new());
        for (touch, variable) in self.touches.iter().zip(variables).filter(|(touch, _)| touch.access.usage.writes()) {
            let (own, vertex) = (component[*variable], &self.vertices[touch.vertex]);
            let is_shared = matches!(touch.access.root, Root::Variable(_) | Root::Reference(_));
            let is_elsewhere =
                !vertex.is_constant && *controls.entry(own).or_insert(&vertex.controls) != &vertex.controls;
            is_irregular[own] |= is_shared || is_elsewhere;
        }
        is_irregular
    }

    fn solve(self) -> Feedback {
        let (variables, count) = self.variables();
        let mut graph = Digraph(self.vertices.iter().map(|vertex| vertex.controls[..].into()).collect());
        graph.0.resize(count, Default::default());
        for (touch, &variable) in self.touches.iter().zip(&variables) {
            let (reader, source) =
                if touch.access.usage.writes() { (variable, touch.vertex) } else { (touch.vertex, variable) };
            graph.0[reader].push(source);
        }
        let component = graph.components();
        let in_loop = || {
            self.touches
                .iter()
                .zip(&variables)
                .filter(|(touch, variable)| component[touch.vertex] == component[**variable])
        };
        let (mut statements, mut decides, mut weights) = (vec![0; count], vec![false; count], vec![0_u32; count]);
        for (vertex, &own) in self.vertices.iter().zip(&component) {
            statements[own] += 1;
            decides[own] |= vertex.decides;
            weights[own] = weights[own].saturating_add(vertex.turns);
        }
        // A call that only updates its own in-outs sees to that itself.
        let is_closing = |touch: &Touch| {
            let is_callees = touch.place.is_none()
                && statements[component[touch.vertex]] == 1
                && self.vertices[touch.vertex].is_bare_call;
            touch.access.usage == Use::Read && touch.is_carried && !is_callees
        };
        let moving = moving_arrays(in_loop());
        let mut counted = HashSet::new();
        for (touch, variable) in in_loop().filter(|(touch, _)| is_closing(touch)) {
            if counted.insert((touch.access.root, touch.access.range.start)) {
                let weight = if moving.contains(variable) { elements(touch) } else { 1 };
                weights[component[*variable]] = weights[component[*variable]].saturating_add(weight);
            }
        }
        let turns = graph.longest_paths(&component, &weights);
        let mut feedback = Feedback { turns: turns.iter().copied().max().unwrap_or(0), ..Feedback::default() };
        let (mut feeders, is_irregular) = (HashMap::new(), self.irregular_loops(&variables, &component));
        for (touch, _) in in_loop().filter(|(touch, _)| is_closing(touch)) {
            let (own, next) = (component[touch.vertex], feeders.len());
            let Some(place) = touch.place else {
                feedback.looped.push(Access { usage: Use::Looped, ..touch.access.clone() });
                continue;
            };
            let feeders = decides[own].then(|| *feeders.entry(own).or_insert(next));
            let (is_own_update, waits_for_cause) = (touch.is_own_update, is_irregular[own]);
            feedback
                .recalls
                .insert(place.span, Recall { max_turns: turns[own], is_own_update, waits_for_cause, feeders });
        }
        feedback.feeders.resize(feeders.len(), Vec::new());
        let mut listed = HashSet::new();
        for (touch, variable) in
            self.touches.iter().zip(&variables).filter(|(touch, _)| touch.access.usage == Use::Read)
        {
            let fed = feeders.get(&component[touch.vertex]).filter(|_| component[touch.vertex] != component[*variable]);
            if let Some(&fed) = fed.filter(|fed| listed.insert((**fed, &touch.access))) {
                feedback.feeders[fed].push(touch.access.clone());
            }
        }
        for (vertex, own) in self.vertices.iter().zip(&component) {
            feedback
                .turns_before
                .extend(vertex.calls.iter().map(|span| (*span, turns[*own].saturating_sub(vertex.turns))));
        }
        feedback
    }
}

/// The variables in which a loop may move a value from one element to another, as a shift register does.
fn moving_arrays<'t>(touches: impl Iterator<Item = (&'t Touch<'t>, &'t usize)>) -> HashSet<usize> {
    let (mut first, mut moving) = (HashMap::new(), HashSet::new());
    for (touch, variable) in touches {
        let keys = touch.place.and_then(index_keys);
        if keys.is_none() || *first.entry(*variable).or_insert_with(|| keys.clone()) != keys {
            moving.insert(*variable);
        }
    }
    moving
}

/// How many values a touch may stand for.
fn elements(touch: &Touch) -> u32 {
    match touch.place {
        Some(place) if !matches!(place.ty, Type::Array(_)) => {
            place.indexes.iter().map(|(_, dimension)| dimension.len).product()
        }
        _ => touch.access.range.len() as u32,
    }
}
