//! `/api/v1/code`.

use axum::Json;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use serde::Serialize;
use utoipa::ToSchema;

use super::problem::{Problem, off_thread};
use crate::plant::{ChartStep, ChartTransition, Listing, Plant};
use crate::runtime::Handle;
use crate::st::markup::{self, Mark};
use crate::value::{NameRef, Origin};

#[derive(Serialize, ToSchema)]
pub struct Instances {
    /// The user's own blocks come first.
    blocks: Vec<Instance>,
}

#[derive(Serialize, ToSchema)]
struct Instance {
    name: String,
    r#type: String,
}

#[derive(Serialize, ToSchema)]
pub struct Code {
    r#type: String,
    /// Where it begins, as `file:line`.
    place: String,
    doc: String,
    /// Together they are its text.
    pieces: Vec<Piece>,
    /// Of a chart.
    steps: Vec<ChartStep>,
    transitions: Vec<ChartTransition>,
}

#[derive(Default, Serialize, ToSchema)]
struct Piece {
    text: String,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    #[schema(required = false)]
    comment: bool,
    /// The variable that it names in this instance.
    #[serde(skip_serializing_if = "Option::is_none")]
    variable: Option<String>,
    /// If it names one bit of that.
    #[serde(skip_serializing_if = "Option::is_none")]
    bit: Option<u8>,
    /// The instance of other code that it names.
    #[serde(skip_serializing_if = "Option::is_none")]
    block: Option<String>,
}

/// The blocks that are written in Structured Text, Instruction List or as charts.
#[utoipa::path(get, path = "/api/v1/code", responses((status = 200, body = Instances, description = "The blocks")))]
pub async fn list_code(State(handle): State<Handle>) -> Result<Json<Instances>, Problem> {
    let list = move || {
        let plant = handle.plant();
        let mut blocks =
            Vec::from_iter(plant.code_blocks().filter(|(name, _)| plant.groups.contains_key(&NameRef(name))));
        blocks.sort_by_key(|(_, listing)| listing.origin == Origin::StandardBlock);
        let blocks =
            blocks.into_iter().map(|(name, listing)| Instance { name: name.to_owned(), r#type: listing.name.clone() });
        Json(Instances { blocks: blocks.collect() })
    };
    off_thread(list).await
}

fn pieces(plant: &Plant, instance: &str, listing: &Listing) -> Vec<Piece> {
    let (text, mut pieces, mut end) = (&listing.text, Vec::new(), 0);
    let named = |path: &str| {
        let of_a_bit = path.rsplit_once('.').and_then(|(word, bit)| Some((word, Some(bit.parse().ok()?))));
        let (path, bit) = of_a_bit.unwrap_or((
            if path.eq_ignore_ascii_case(&listing.name) && listing.is_function { "OUT" } else { path },
            None,
        ));
        let (first, rest) = path.split_at(path.find(['.', '[']).unwrap_or(path.len()));
        let outside = listing.externals.get(&NameRef(first));
        let part =
            plant.variables.part(&outside.map_or(format!("{instance}.{path}"), |name| format!("{name}{rest}")))?;
        let name = Some(plant.variables.part_name(&part));
        match plant.variables[part.id].is_leaf() {
            true => Some(Piece { variable: name, bit, ..Piece::default() }),
            false => plant.listings.of(&part.ty).map(|_| Piece { block: name, ..Piece::default() }),
        }
    };
    for (mark, at) in markup::marks(text, listing.origin == Origin::OpenPlcBlock) {
        let piece = match mark {
            Mark::Comment => Some(Piece { comment: true, ..Piece::default() }),
            Mark::Name => named(&text[at.clone()]),
        };
        if let Some(piece) = piece {
            pieces.push(Piece { text: text[end..at.start].to_owned(), ..Piece::default() });
            end = at.end;
            pieces.push(Piece { text: text[at].to_owned(), ..piece });
        }
    }
    pieces.push(Piece { text: text[end..].to_owned(), ..Piece::default() });
    pieces
}

/// The code of one block, as it was loaded.
#[utoipa::path(get, path = "/api/v1/code/{name}", params(("name" = String, Path)), responses(
    (status = 200, body = Code, description = "The code"),
    (status = 404, body = Problem, description = "No block of code has this name"),
))]
pub async fn read_code(
    State(handle): State<Handle>,
    name: Result<Path<String>, PathRejection>,
) -> Result<Json<Code>, Problem> {
    let Path(name) = name?;
    let read = move || {
        let plant = handle.plant();
        let missing = || Problem::new(StatusCode::NOT_FOUND, format!("there is no block of code `{name}`"));
        let listing = plant.listing_of(&name).ok_or_else(missing)?;
        Ok(Json(Code {
            r#type: listing.name.clone(),
            place: listing.place.clone(),
            doc: listing.doc.clone(),
            pieces: pieces(&plant, &name, listing),
            steps: listing.steps.clone(),
            transitions: listing.transitions.clone(),
        }))
    };
    off_thread(read).await?
}
