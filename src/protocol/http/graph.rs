//! `/api/v1/graph`.

use std::collections::{HashMap, HashSet};

use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use indexmap::{IndexMap, IndexSet};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::problem::{Problem, off_thread};
use crate::library::{self, Builtin};
use crate::plant::{CellKind, Diagram, GroupKind, Kind, Plant};
use crate::runtime::Handle;
use crate::value::{NameRef, Role, Type};

const LINKS_A_VARIABLE: usize = 100;
const ROWS_A_BOX: usize = 4;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct View {
    /// The composite to look inside. Default: the one that `around` is in.
    scope: Option<String>,
    /// The block or variable to begin at, if there are more than `limit`.
    around: Option<String>,
    /// Only this group: nothing for what is in none, and `*` for the one that `around` is in, or else the first.
    group: Option<String>,
    /// The most nodes, up to 10,000. Default: 60.
    limit: Option<usize>,
}

#[derive(Serialize, ToSchema)]
pub struct Graph {
    scope: String,
    /// The node that `around` is in.
    focus: Option<String>,
    /// If it is limited to one.
    group: Option<String>,
    /// How many nodes the scope or the group has.
    total: usize,
    nodes: Vec<Node>,
    wires: Vec<Wire>,
    /// The wires that have only one end among the nodes, up to 100 for each variable there.
    links: Vec<Wire>,
}

#[derive(Default, Serialize, ToSchema)]
struct Node {
    name: String,
    /// The name within the scope.
    label: String,
    /// block, variable or tag.
    kind: &'static str,
    r#type: String,
    description: Option<String>,
    /// Of a block's type.
    doc: Option<String>,
    /// `/api/v1/code` has it.
    has_code: bool,
    /// It is a composite, and so a scope.
    opens: bool,
    /// Those that are wired or tuned.
    inputs: Vec<Pin>,
    outputs: Vec<Pin>,
    /// Of a chart.
    steps: Vec<String>,
}

#[derive(Serialize, ToSchema)]
struct Pin {
    name: String,
    label: String,
    wire: Option<String>,
    /// Its wire reads a variable.
    is_computed: bool,
}

#[derive(Serialize, ToSchema)]
struct Wire {
    /// Nodes.
    from: String,
    to: String,
    /// Variables.
    source: String,
    target: String,
    /// Through PREV.
    previous: bool,
}

/// The declared name of a block, a device or a variable.
fn declared(plant: &Plant, name: &str) -> Result<String, Problem> {
    let variable = || plant.variables.part(name).map(|part| plant.variables.name(part.id).into_owned());
    let found = plant.groups.get_key_value(&NameRef(name)).map(|(name, _)| name.to_string()).or_else(variable);
    found.ok_or_else(|| Problem::new(StatusCode::NOT_FOUND, format!("there is no block or variable `{name}`")))
}

/// The innermost block that has `name` inside it, and not as a pin.
fn scope_of<'p>(plant: &Plant, name: &'p str) -> &'p str {
    let is_block =
        |owner: &&str| matches!(plant.groups.get(&NameRef(owner)).map(|group| &group.kind), Some(GroupKind::Block(_)));
    name.match_indices('.').map(|(at, _)| &name[..at]).chain([name]).rev().filter(is_block).nth(1).unwrap_or("")
}

fn nodes(diagram: &Diagram, chosen: &IndexSet<usize>) -> Vec<Node> {
    let (plant, skipped) = (diagram.plant, diagram.scope.len() + usize::from(!diagram.scope.is_empty()));
    let node = |name: &str, kind: &Result<&str, _>| Node {
        name: name.to_owned(),
        label: name[skipped..].to_owned(),
        kind: kind.map_or_else(
            |id| if matches!(plant.variables[id].kind, Kind::Tag | Kind::Status) { "tag" } else { "variable" },
            |_| "block",
        ),
        r#type: kind.map_or_else(|id| plant.variables[id].ty.to_string(), str::to_owned),
        description: plant.groups.get(&NameRef(name)).and_then(|group| group.description.clone()),
        doc: kind.ok().and_then(|ty| {
            let built_in = library::find(ty).map(|builtin| match builtin {
                Builtin::Block(block) => block.doc.to_owned(),
                Builtin::Function(function) => function.doc.to_owned(),
            });
            plant.listings.composites.get(&NameRef(ty)).cloned().or(built_in)
        }),
        ..Node::default()
    };
    let mut nodes: IndexMap<&str, Node> = chosen
        .iter()
        .filter_map(|index| diagram.boxes.get_index(*index))
        .map(|(name, kind)| (&**name, node(name, kind)))
        .collect();
    let wired: HashSet<&str> =
        diagram.arrows.iter().filter(|arrow| chosen.contains(&arrow.from)).map(|arrow| &*arrow.source).collect();
    let mut locals = HashSet::new();
    for cell in plant.cells.iter().filter(|cell| matches!(cell.kind, CellKind::Code)) {
        let (Some(node), Type::Struct(layout)) = (nodes.get_mut(&*cell.name), &cell.ty) else { continue };
        let listing = plant.listings.of(&cell.ty);
        (node.has_code, node.doc) = (listing.is_some(), listing.map(|listing| listing.doc.clone()));
        locals.extend(
            layout
                .visible()
                .filter(|field| field.role == Role::Local)
                .map(|field| format!("{}.{}", cell.name, field.name)),
        );
    }
    for (id, variable) in plant.variables.iter() {
        let name = &*plant.variables.name(id);
        let Some(node) = diagram.box_of(name).and_then(|owner| nodes.get_mut(owner)) else { continue };
        let label = name[node.name.len()..].trim_start_matches('.');
        let wire = plant.wiring.binary_search_by_key(&id, |wire| wire.target).ok().map(|index| &plant.wiring[index]);
        let pin = || Pin {
            name: name.to_owned(),
            label: label.to_owned(),
            wire: wire.map(|wire| wire.text.trim_matches('"').to_owned()),
            is_computed: wire.is_some_and(|wire| !wire.sources.is_empty()),
        };
        let is_own = !label.contains(['.', '[']);
        if node.kind == "block" && wire.is_some() && !(is_own && variable.kind == Kind::Input) {
            node.opens = true;
        }
        node.steps.extend(
            matches!(&variable.ty, Type::Struct(layout) if layout.name == "SFC_STEP" && is_own)
                .then(|| name.to_owned()),
        );
        if node.kind != "block" || variable.kind == Kind::Input {
            let is_tuned = node.kind == "block" && variable.details.writable;
            node.inputs.extend((is_own && (wire.is_some() || is_tuned)).then(pin));
        } else if is_own && (wired.contains(name) || !(label == "ENO" || locals.contains(name))) {
            node.outputs.push(pin());
        }
    }
    nodes.into_values().collect()
}

/// All of `members` if they fit, and else the neighbourhood of `focus`. In a group, tags are mere rows, and count less.
fn choose(
    diagram: &Diagram,
    mut members: IndexSet<usize>,
    focus: Option<usize>,
    limit: usize,
    is_group: bool,
) -> IndexSet<usize> {
    let is_row = |index: &&usize| {
        is_group && diagram.boxes[**index].is_err_and(|id| diagram.plant.variables[id].kind == Kind::Tag)
    };
    let rows = members.iter().filter(is_row).count();
    if members.len() - rows + rows / ROWS_A_BOX <= limit {
        return members;
    }
    let start = focus.or_else(|| members.iter().copied().find(|index| diagram.boxes[*index].is_ok()));
    match start {
        Some(start) if !is_group => diagram.around(start, limit),
        _ => {
            let mut chosen = start.map_or_else(IndexSet::new, |start| diagram.around(start, limit));
            chosen.retain(|index| members.contains(index));
            // Many are wired to nothing, and are then shown with those that are declared beside them.
            let first = start.and_then(|start| members.get_index_of(&start)).unwrap_or(0);
            chosen.extend(members.drain(first..).take(if chosen.len() < 2 { limit } else { 0 }));
            chosen
        }
    }
}

fn describe(plant: &Plant, view: &View) -> Result<Graph, Problem> {
    let around = view.around.as_ref().map(|name| declared(plant, name)).transpose()?;
    let scope = view
        .scope
        .as_ref()
        .map_or(Ok(around.as_ref().map_or("", |name| scope_of(plant, name)).to_owned()), |scope| {
            declared(plant, scope)
        })?;
    let (diagram, limit) = (Diagram::new(plant, &scope), view.limit.unwrap_or(60).clamp(1, 10_000));
    let focus = around.and_then(|name| diagram.boxes.get_full(diagram.box_of(&name)?));
    let name = |index: usize| diagram.boxes.get_index(index).map_or("", |(name, _)| &**name);
    let group_of = |index: usize| plant.page_groups.of(name(index)).unwrap_or_default();
    let group = view.group.as_deref().filter(|_| scope.is_empty()).map(|group| match (group, focus) {
        ("*", Some((index, ..))) => group_of(index),
        ("*", None) => (0..diagram.boxes.len()).map(group_of).min().unwrap_or_default(),
        _ => group,
    });
    let mut members = IndexSet::from_iter(
        (0..diagram.boxes.len()).filter(|index| group.is_none_or(|group| group_of(*index) == group)),
    );
    if let Some(group) = group.filter(|_| members.is_empty()) {
        members.extend((0..diagram.boxes.len()).filter(|index| plant.page_groups.has(group, name(*index))));
    }
    let total = members.len();
    let chosen = choose(&diagram, members, focus.map(|(index, ..)| index), limit, group.is_some());
    let (mut wires, mut links, mut counts) = (Vec::new(), Vec::new(), HashMap::new());
    for arrow in &diagram.arrows {
        let (list, count) = match (chosen.contains(&arrow.from), chosen.contains(&arrow.to)) {
            (true, true) => (&mut wires, &mut 0),
            (true, false) => (&mut links, counts.entry((true, &arrow.source)).or_insert(0)),
            (false, true) => (&mut links, counts.entry((false, &arrow.target)).or_insert(0)),
            (false, false) => continue,
        };
        *count += 1;
        list.extend((*count <= LINKS_A_VARIABLE).then(|| Wire {
            from: name(arrow.from).to_owned(),
            to: name(arrow.to).to_owned(),
            source: arrow.source.to_string(),
            target: arrow.target.to_string(),
            previous: arrow.previous,
        }));
    }
    Ok(Graph {
        scope: scope.to_owned(),
        focus: focus.map(|(index, ..)| name(index).to_owned()),
        group: group.map(str::to_owned),
        total,
        wires,
        links,
        nodes: nodes(&diagram, &chosen),
    })
}

/// The blocks, variables and wires of the plant, or of a part of it.
#[utoipa::path(get, path = "/api/v1/graph", params(View), responses((status = 200, body = Graph, description = "The graph"), (status = 404, body = Problem, description = "No such name")))]
pub async fn graph(
    State(handle): State<Handle>,
    view: Result<Query<View>, QueryRejection>,
) -> Result<Json<Graph>, Problem> {
    let Query(view) = view?;
    off_thread(move || describe(&handle.plant(), &view)).await?.map(Json)
}
