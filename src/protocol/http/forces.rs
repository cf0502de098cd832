//! `/api/v1/forces`.

use axum::body::Bytes;
use axum::extract::rejection::{BytesRejection, PathRejection};
use axum::extract::{Path, State};
use axum::{Extension, Json};
use serde::Serialize;
use utoipa::ToSchema;

use super::problem::Problem;
use super::variables::{self, NewValue, Variable};
use crate::runtime::{Caller, Handle, Write};
use crate::value::json;
use crate::value::json::Spelling;

#[derive(Serialize, ToSchema)]
pub struct Forces {
    forces: Vec<Force>,
}

#[derive(Serialize, ToSchema)]
struct Force {
    name: String,
    value: serde_json::Value,
    by: String,
    since: String,
}

/// The forces in place.
#[utoipa::path(get, path = "/api/v1/forces", responses((status = 200, body = Forces, description = "The forces")))]
pub async fn list_forces(State(handle): State<Handle>) -> Json<Forces> {
    let describe = |forced: &crate::plant::Forced| Force {
        name: forced.name.clone(),
        value: json::encode(&forced.part.ty, &forced.words),
        by: forced.by.clone(),
        since: variables::timestamp(forced.since),
    };
    Json(Forces { forces: handle.image().forces.iter().map(describe).collect() })
}

/// Holds a variable, a tag or a block's output at a value.
#[utoipa::path(put, path = "/api/v1/forces/{name}", params(("name" = String, Path)), request_body = NewValue, responses(
    (status = 200, body = Variable, description = "Forced"),
    (status = 403, body = Problem, description = "Not an engineer"),
    (status = 404, body = Problem, description = "No such variable"),
    (status = 422, body = Problem, description = "It cannot be forced, or not to this value"),
))]
pub async fn force(
    State(handle): State<Handle>,
    Extension(caller): Extension<Caller>,
    name: Result<Path<String>, PathRejection>,
    body: Result<Bytes, BytesRejection>,
) -> Result<Json<Variable>, Problem> {
    let (Path(name), plant) = (name?, handle.plant());
    let NewValue { value } = variables::parse_body(body, r#"{"value": 80}"#)?;
    let part = variables::find(&plant, &name)?;
    let words = variables::decode(&plant, &part, &value, Spelling::Native)?;
    handle.force(&caller, &plant, Write::new(part, words)).await?;
    variables::read(State(handle), Ok(Path(name))).await
}

/// Releases a force.
#[utoipa::path(delete, path = "/api/v1/forces/{name}", params(("name" = String, Path)), responses(
    (status = 200, body = Variable, description = "Released"),
    (status = 403, body = Problem, description = "Not an engineer"),
    (status = 404, body = Problem, description = "No such force"),
))]
pub async fn release(
    State(handle): State<Handle>,
    Extension(caller): Extension<Caller>,
    name: Result<Path<String>, PathRejection>,
) -> Result<Json<Variable>, Problem> {
    let (Path(name), plant) = (name?, handle.plant());
    handle.release(&caller, &plant.variables.part_name(&variables::find(&plant, &name)?)).await?;
    variables::read(State(handle), Ok(Path(name))).await
}
