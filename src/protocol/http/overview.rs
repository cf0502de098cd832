//! `/api/v1/groups` and `/api/v1/causes`: a large plant in a few lines.

use std::cmp::Reverse;

use axum::Json;
use axum::extract::State;
use indexmap::IndexMap;
use serde::Serialize;
use utoipa::ToSchema;

use super::problem::{Problem, off_thread};
use crate::plant::{GroupKind, Kind, Plant, VariableId};
use crate::runtime::{Handle, Image};
use crate::value::{Quality, Reason};

const MAIN_VALUES: usize = 8;
const CAUSES: usize = 50;
const EXAMPLES: usize = 8;

#[derive(Serialize, ToSchema)]
pub struct Groups {
    /// Paths such as `Pumps/North`, each after the one above it.
    groups: Vec<String>,
    /// Some variable, block or tag is in none.
    ungrouped: bool,
    /// The few variables that say most about each group. Those in no group are under the empty name.
    #[schema(value_type = std::collections::BTreeMap<String, Vec<String>>)]
    main: serde_json::Value,
}

#[derive(Serialize, ToSchema)]
pub struct Causes {
    /// How many values are bad, and how many uncertain. Write-only tags and what has yet to run do not count.
    bad: usize,
    uncertain: usize,
    /// The first 50: the bad before the uncertain, and then those that reach most.
    causes: Vec<Cause>,
}

#[derive(Serialize, ToSchema)]
struct Cause {
    /// A variable, or a device that does not answer. Null for the logic as a whole, or the middle of a wire.
    name: Option<String>,
    device: bool,
    quality: &'static str,
    reason: &'static str,
    /// How many values it reaches, and some of them.
    count: usize,
    values: Vec<String>,
}

/// What is declared or recorded; or tags, where those are all or there are few.
fn main_values(plant: &Plant) -> IndexMap<&str, Vec<String>> {
    let mut groups = IndexMap::<&str, [Vec<VariableId>; 2]>::new();
    for (id, variable) in plant.variables.leaves().filter(|(_, variable)| variable.kind <= Kind::Tag) {
        let is_minor = variable.kind == Kind::Tag && plant.recording_of(id).is_none();
        let group = plant.page_groups.of(&plant.variables.name(id)).unwrap_or_default();
        let list = &mut groups.entry(group).or_default()[usize::from(is_minor)];
        list.extend((list.len() <= MAIN_VALUES).then_some(id));
    }
    let names = |[major, minor]: [Vec<VariableId>; 2]| {
        let has_room = major.is_empty() || minor.len() <= MAIN_VALUES;
        let ids = major.into_iter().chain(minor.into_iter().filter(|_| has_room));
        ids.take(MAIN_VALUES).map(|id| plant.variables.name(id).into_owned()).collect()
    };
    groups.into_iter().map(|(group, lists)| (group, names(lists))).collect()
}

/// The groups that variables, blocks and devices are in.
#[utoipa::path(get, path = "/api/v1/groups", responses((status = 200, body = Groups, description = "The groups")))]
pub async fn groups(State(handle): State<Handle>) -> Result<Json<Groups>, Problem> {
    off_thread(move || {
        let plant = handle.plant();
        let groups = plant.page_groups.all().into_iter().map(str::to_owned).collect();
        let main = main_values(&plant);
        let mut blocks = plant.groups.iter().filter(|(_, group)| matches!(group.kind, GroupKind::Block(_)));
        let ungrouped = main.contains_key("") || blocks.any(|(name, _)| plant.page_groups.of(name).is_none());
        Json(Groups { groups, ungrouped, main: main.into_iter().collect() })
    })
    .await
}

/// Some values are bad in the normal course of things.
fn is_trouble(quality: Quality) -> bool {
    !matches!(quality.reason(), None | Some(Reason::WriteOnly | Reason::NotComputed))
}

fn gather(image: &Image) -> Causes {
    let (plant, snapshot) = (&image.plant, image.snapshot());
    let mut by_origin = IndexMap::<_, (Quality, usize, [Vec<VariableId>; 2]), foldhash::fast::RandomState>::default();
    for (id, _) in plant.variables.leaves() {
        let quality = snapshot.read_variable(id).quality;
        let Some(reason) = quality.reason().filter(|_| is_trouble(quality)) else { continue };
        let origin = plant.cause(quality).filter(|_| reason != Reason::Stopped);
        let (_, count, examples) = by_origin.entry((origin, reason as u8)).or_insert((quality, 0, Default::default()));
        let examples = &mut examples[usize::from(!plant.is_main(id))];
        examples.extend((examples.len() < EXAMPLES).then_some(id));
        *count += 1;
    }
    let mut all = IndexMap::<_, (Cause, Vec<VariableId>)>::new();
    for ((origin, _), (quality, count, examples)) in by_origin {
        let (level, Some(reason)) = (quality.level(), quality.reason()) else { continue };
        let device = matches!(reason, Reason::Offline | Reason::NotRead)
            && origin.is_some_and(|id| plant.variables[id].kind == Kind::Tag);
        let name = origin.map(|id| plant.variables.name(id));
        let name = name.map(|name| name.split('.').next().filter(|_| device).unwrap_or(&name).to_owned());
        let cause = Cause {
            name: name.clone(),
            device,
            quality: level.name(),
            reason: reason.text(),
            count: 0,
            values: Vec::new(),
        };
        let (cause, ids) = all.entry((name, reason.text())).or_insert((cause, Vec::new()));
        cause.count += count;
        ids.extend(examples.concat());
    }
    let mut all = Vec::from_iter(all.into_values());
    all.sort_by_key(|(cause, _)| (cause.quality, Reverse(cause.count)));
    let count = |quality| all.iter().filter(|(cause, _)| cause.quality == quality).map(|(cause, _)| cause.count).sum();
    let (bad, uncertain) = (count("bad"), count("uncertain"));
    let named = |(cause, mut ids): (Cause, Vec<VariableId>)| {
        ids.sort_by_key(|id| (plant.variables[*id].kind, *id));
        Cause { values: ids.iter().take(EXAMPLES).map(|id| plant.variables.name(*id).into_owned()).collect(), ..cause }
    };
    Causes { bad, uncertain, causes: all.into_iter().take(CAUSES).map(named).collect() }
}

/// The values that are not good, gathered by where that began.
#[utoipa::path(get, path = "/api/v1/causes", responses((status = 200, body = Causes, description = "The causes")))]
pub async fn causes(State(handle): State<Handle>) -> Result<Json<Causes>, Problem> {
    off_thread(move || Json(gather(&handle.image().clone()))).await
}
