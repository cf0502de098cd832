//! `/api/v1/variables`.

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::rejection::{BytesRejection, PathRejection, QueryRejection};
use axum::extract::{Path, Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::{IntoParams, ToSchema};

use super::answers::{Outlet, PIECE_BYTES};
use super::problem::{Problem, off_thread};
use crate::plant::{Part, Plant, VariableId};
use crate::runtime::{Caller, Handle, Image, Write, WriteError};
use crate::source::diagnostic::nearest;
use crate::value::Type;
pub use crate::value::format::timestamp;
use crate::value::json::{self, Spelling};

/// Looking through more names than this for a suggestion would let a client keep the server busy.
pub const NAMES_SEARCHED: usize = 5_000;
/// A longer list is made piece by piece.
const LISTED_AT_ONCE: usize = 1_000;
const SHORT_ARRAY: u32 = 64;

#[derive(Serialize, ToSchema)]
pub struct Variable {
    name: String,
    r#type: String,
    /// A bad variable shows the last value that it had. TIME is in milliseconds.
    value: Value,
    /// good, uncertain or bad.
    quality: &'static str,
    /// Why it is not good.
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<&'static str>,
    /// The variable or tag where that began.
    #[serde(skip_serializing_if = "Option::is_none")]
    cause: Option<String>,
    /// Of a short array that is bad only in part: the positions of the elements that are not good, from 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    bad_elements: Option<Vec<u32>>,
    /// RFC 3339.
    timestamp: String,
    writable: bool,
    /// It is a push button.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    #[schema(required = false)]
    momentary: bool,
    forceable: bool,
    forced: bool,
    retained: bool,
    /// It has a history.
    recorded: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    min: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    max: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    unit: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    description: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    group: Option<String>,
    /// Its Modbus address.
    #[serde(skip_serializing_if = "Option::is_none")]
    modbus: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Variables {
    /// How many scans had finished.
    scan: u64,
    variables: Vec<Variable>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Filter {
    /// Only the names that begin with this, in any letter case.
    prefix: Option<String>,
    /// Only the names or descriptions that have this in them.
    search: Option<String>,
    /// Only those in this group, or in one below it.
    group: Option<String>,
    /// Only declared variables, tags and tuned pins; or if false, only the rest.
    main: Option<bool>,
    /// Only those that are so. `bad` includes the uncertain.
    #[param(inline)]
    only: Option<Only>,
    /// Leaves out this many at first.
    offset: Option<usize>,
    /// At most this many.
    limit: Option<usize>,
}

#[derive(Clone, Copy, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum Only {
    Bad,
    Forced,
    Writable,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct WriteOptions {
    /// Numbers and BOOLs may be text, as in the config: "16#FF", "TRUE".
    text: Option<bool>,
}

#[derive(Deserialize, ToSchema)]
pub struct NewValue {
    pub value: Value,
}

pub fn has_prefix(name: &str, prefix: Option<&str>) -> bool {
    prefix.is_none_or(|prefix| name.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix)))
}

fn bad_elements(image: &Image, part: &Part) -> Option<Vec<u32>> {
    let Type::Array(array) = &part.ty else { return None };
    let is_good = |index: &u32| {
        let element = Part { id: part.id, slot: part.slot + index * array.element.slots(), ty: array.element.clone() };
        image.snapshot().read(&element).quality.is_good()
    };
    let bad = Vec::from_iter((0..Some(array.len).filter(|len| *len <= SHORT_ARRAY)?).filter(|index| !is_good(index)));
    (bad.len() < array.len as usize).then_some(bad)
}

impl Variable {
    pub fn new(image: &Image, part: &Part) -> Self {
        let (plant, reading) = (&image.plant, image.snapshot().read(part));
        let details = &plant.variables[part.id].details;
        let limit = |word: Option<u64>| word.map(|word| json::encode(part.ty.innermost(), &[word]));
        let mapping =
            plant.register_map.of(part.id).find(|mapping| mapping.part.slot == part.slot && mapping.part.ty == part.ty);
        Self {
            name: plant.variables.part_name(part),
            r#type: part.ty.to_string(),
            value: reading.json(),
            quality: reading.quality.level().name(),
            reason: reading.quality.reason().map(|reason| reason.text()),
            cause: plant.cause(reading.quality).map(|id| plant.variables.name(id).into_owned()),
            bad_elements: reading.quality.is_bad().then(|| bad_elements(image, part)).flatten(),
            timestamp: timestamp(image.time_of(part.id)),
            writable: details.writable,
            momentary: details.momentary,
            group: plant.page_groups.of(&plant.variables.name(part.id)).map(str::to_owned),
            forceable: plant.why_not_forceable(part.id).is_none(),
            forced: reading.is_forced,
            retained: plant.is_retained(part.slot, part.ty.slots()),
            recorded: plant.recording_of(part.id).is_some(),
            min: limit(details.min),
            max: limit(details.max),
            unit: details.unit.clone(),
            description: details.description.clone(),
            modbus: mapping.map(|mapping| mapping.address.to_string()),
        }
    }
}

impl Variables {
    fn new(image: &Image, parts: impl Iterator<Item = Part>) -> Self {
        Self { scan: image.scans(), variables: parts.map(|part| Variable::new(image, &part)).collect() }
    }
}

pub fn find(plant: &Plant, name: &str) -> Result<Part, Problem> {
    plant.variables.part(name).ok_or_else(|| {
        let near = nearest(name, plant.variables.names().take(NAMES_SEARCHED));
        let suggestion = near.map_or(String::new(), |near| format!("; did you mean `{near}`?"));
        Problem::new(StatusCode::NOT_FOUND, format!("there is no variable `{name}`{suggestion}"))
    })
}

/// Whatever the content type says, so that `curl -d` works as it is.
pub fn parse_body<T: DeserializeOwned>(body: Result<Bytes, BytesRejection>, example: &str) -> Result<T, Problem> {
    serde_json::from_slice(&body?).map_err(|error| {
        let status = if error.is_data() { StatusCode::UNPROCESSABLE_ENTITY } else { StatusCode::BAD_REQUEST };
        Problem::new(status, format!("the body must be JSON like {example}: {error}"))
    })
}

pub fn decode(plant: &Plant, part: &Part, value: &Value, spelling: Spelling) -> Result<Vec<u64>, WriteError> {
    json::decode(&part.ty, value, spelling).map_err(|why| WriteError::WrongType(plant.variables.part_name(part), why))
}

fn prepare(
    handle: &Handle,
    caller: &Caller,
    plant: &Plant,
    name: &str,
    value: &Value,
    spelling: Spelling,
) -> Result<Write, Problem> {
    let part = find(plant, name)?;
    handle.check_writable(caller, plant, part.id)?;
    let words = decode(plant, &part, value, spelling)?;
    Ok(Write::new(part, words))
}

/// The variables that `names` name, as they stand now.
fn current<'a>(handle: &Handle, names: impl Iterator<Item = &'a String>) -> Variables {
    let image = handle.image();
    Variables::new(&image, names.filter_map(|name| image.plant.variables.part(name)))
}

/// The JSON of [`Variables`], made only as fast as it is read.
fn in_pieces(image: Arc<Image>, ids: Vec<VariableId>) -> impl Iterator<Item = Bytes> + Send {
    let head = format!(r#"{{"scan":{},"variables":["#, image.scans());
    let mut ids = ids.into_iter().enumerate();
    let list = std::iter::from_fn(move || {
        let mut piece = Vec::new();
        while piece.len() < PIECE_BYTES
            && let Some((index, id)) = ids.next()
        {
            piece.extend((index > 0).then_some(b','));
            _ = serde_json::to_writer(&mut piece, &Variable::new(&image, &image.plant.variables.whole(id)));
        }
        (!piece.is_empty()).then(|| piece.into())
    });
    [head.into()].into_iter().chain(list).chain(["]}".into()])
}

/// Every variable, from one scan. A struct is listed by its members.
#[utoipa::path(get, path = "/api/v1/variables", params(Filter), responses((status = 200, body = Variables, description = "The variables")))]
pub async fn list(
    State(handle): State<Handle>,
    Extension(outlet): Extension<Outlet>,
    filter: Result<Query<Filter>, QueryRejection>,
) -> Result<Response, Problem> {
    let Filter { prefix, search, group, main, only, offset, limit } = filter?.0;
    let search = search.unwrap_or_default().to_lowercase();
    off_thread(move || {
        let image: Arc<Image> = handle.image().clone();
        let variables = &image.plant.variables;
        let wanted = variables
            .leaves()
            .filter(|(id, _)| main.is_none_or(|main| image.plant.is_main(*id) == main))
            .filter(|(id, variable)| match only {
                None => true,
                Some(Only::Bad) => !image.snapshot().read_variable(*id).quality.is_good(),
                Some(Only::Forced) => image.snapshot().read_variable(*id).is_forced,
                Some(Only::Writable) => variable.details.writable,
            })
            .filter(|(id, _)| prefix.is_none() || has_prefix(&variables.name(*id), prefix.as_deref()))
            .filter(|(id, variable)| {
                search.is_empty()
                    || [Some(&*variables.name(*id)), variable.details.description.as_deref()]
                        .iter()
                        .flatten()
                        .any(|text| text.to_lowercase().contains(&search))
            })
            .filter(|(id, _)| {
                group.as_ref().is_none_or(|group| image.plant.page_groups.has(group, &variables.name(*id)))
            })
            .skip(offset.unwrap_or(0))
            .take(limit.unwrap_or(usize::MAX));
        let ids: Vec<VariableId> = wanted.map(|(id, ..)| id).collect();
        if ids.len() <= LISTED_AT_ONCE {
            return Json(Variables::new(&image, ids.iter().map(|id| variables.whole(*id)))).into_response();
        }
        let held = 2 * size_of_val(image.memory.words()) + size_of_val(&ids[..]);
        ([(header::CONTENT_TYPE, "application/json")], outlet.body(held, in_pieces(image, ids).map(Ok))).into_response()
    })
    .await
}

/// One variable, or an element of an array as `name[3]`.
#[utoipa::path(get, path = "/api/v1/variables/{name}", params(("name" = String, Path)), responses(
    (status = 200, body = Variable, description = "The variable"),
    (status = 404, body = Problem, description = "No such variable"),
))]
pub async fn read(
    State(handle): State<Handle>,
    name: Result<Path<String>, PathRejection>,
) -> Result<Json<Variable>, Problem> {
    let image = handle.image();
    Ok(Json(Variable::new(&image, &find(&image.plant, &name?)?)))
}

/// Writes one variable.
#[utoipa::path(put, path = "/api/v1/variables/{name}", params(("name" = String, Path), WriteOptions), request_body = NewValue, responses(
    (status = 200, body = Variable, description = "Written"),
    (status = 403, body = Problem, description = "The variable is read-only, or the client may not write"),
    (status = 404, body = Problem, description = "No such variable"),
    (status = 422, body = Problem, description = "Wrong type, or outside min and max"),
    (status = 502, body = Problem, description = "The device refused"),
    (status = 504, body = Problem, description = "The device did not answer"),
))]
pub async fn write(
    State(handle): State<Handle>,
    Extension(caller): Extension<Caller>,
    name: Result<Path<String>, PathRejection>,
    options: Result<Query<WriteOptions>, QueryRejection>,
    body: Result<Bytes, BytesRejection>,
) -> Result<Json<Variable>, Problem> {
    let spelling = if options?.text == Some(true) { Spelling::Typed } else { Spelling::Native };
    let (Path(name), plant) = (name?, handle.plant());
    let NewValue { value } = parse_body(body, r#"{"value": 80}"#)?;
    handle.write(&caller, &plant, vec![prepare(&handle, &caller, &plant, &name, &value, spelling)?]).await?;
    read(State(handle), Ok(Path(name))).await
}

/// Writes several variables between the same two scans: all of them, or none.
#[utoipa::path(patch, path = "/api/v1/variables", request_body(content = Object, example = json!({"setpoint": 80, "auto": true})), responses(
    (status = 200, body = Variables, description = "All were written"),
    (status = 403, body = Problem, description = "One is read-only, or the client may not write"),
    (status = 404, body = Problem, description = "One does not exist"),
    (status = 422, body = Problem, description = "One has the wrong type, or is outside min and max"),
))]
pub async fn write_many(
    State(handle): State<Handle>,
    Extension(caller): Extension<Caller>,
    body: Result<Bytes, BytesRejection>,
) -> Result<Json<Variables>, Problem> {
    let values: serde_json::Map<String, Value> = parse_body(body, r#"{"a": 1, "b": 2}"#)?;
    let plant = handle.plant();
    let is_tag = |name: &&String| plant.variables.part(name).is_some_and(|part| plant.tag_of(part.id).is_some());
    if let Some(tag) = values.keys().find(is_tag) {
        let why =
            format!("`{tag}` is a device's tag, which cannot be written all or none with others: write it with PUT");
        return Err(Problem::new(StatusCode::UNPROCESSABLE_ENTITY, why));
    }
    let writes: Vec<Write> = values
        .iter()
        .map(|(name, value)| prepare(&handle, &caller, &plant, name, value, Spelling::Native))
        .collect::<Result<_, _>>()?;
    handle.write(&caller, &plant, writes).await?;
    Ok(Json(current(&handle, values.keys())))
}
