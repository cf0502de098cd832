//! `/api/v1/owners`.

use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::problem::{Problem, off_thread};
use crate::plant::{Group, GroupKind};
use crate::runtime::Handle;
use crate::value::Name;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Filter {
    /// Only those in this group, or in one below it.
    group: Option<String>,
    /// Leaves out this many at first.
    offset: Option<usize>,
    /// At most this many, up to 1,000, which is the default.
    limit: Option<usize>,
}

#[derive(Serialize, ToSchema)]
pub struct Owners {
    owners: Vec<Owner>,
}

#[derive(Serialize, ToSchema)]
struct Owner {
    name: String,
    /// A block's type, `device`, `alarm` or nothing.
    r#type: String,
    description: Option<String>,
}

/// What the names of other variables begin with: the blocks, the devices, the alarms and `system`.
#[utoipa::path(get, path = "/api/v1/owners", params(Filter), responses((status = 200, body = Owners, description = "The owners")))]
pub async fn owners(
    State(handle): State<Handle>,
    filter: Result<Query<Filter>, QueryRejection>,
) -> Result<Json<Owners>, Problem> {
    let Query(Filter { group, offset, limit }) = filter?;
    let owner = |(name, Group { kind, description }): (&Name, &Group)| {
        let ty = match kind {
            GroupKind::Block(ty) => ty,
            GroupKind::Device => "device",
            GroupKind::Alarm => "alarm",
            GroupKind::Folder => "",
        };
        Owner { name: name.to_string(), r#type: ty.to_owned(), description: description.clone() }
    };
    off_thread(move || {
        let plant = handle.plant();
        let is_wanted =
            |name: &str| !name.contains('.') && group.as_ref().is_none_or(|group| plant.page_groups.has(group, name));
        let mut wanted = Vec::from_iter(plant.groups.iter().filter(|(name, _)| is_wanted(name)));
        wanted.sort_by_key(|(_, group)| !matches!(group.kind, GroupKind::Block(_)));
        let page = wanted.into_iter().skip(offset.unwrap_or(0)).take(limit.unwrap_or(1_000).min(1_000));
        Json(Owners { owners: page.map(owner).collect() })
    })
    .await
}
