//! The code and the docs of the blocks that are not built in, for the page.

use serde::Serialize;
use utoipa::ToSchema;

use super::{CellKind, Plant};
use crate::value::{NameMap, NameRef, Origin, Type};

#[derive(Default)]
pub struct Listings {
    pub units: Vec<Listing>,
    /// The description of each composite.
    pub composites: NameMap<String>,
}

pub struct Listing {
    pub name: String,
    pub origin: Origin,
    pub is_function: bool,
    /// As `file:line`.
    pub place: String,
    pub doc: String,
    pub text: String,
    /// Those of its names that stand for variables of the plant.
    pub externals: NameMap<String>,
    pub steps: Vec<ChartStep>,
    pub transitions: Vec<ChartTransition>,
}

#[derive(Clone, Serialize, ToSchema)]
pub struct ChartStep {
    pub name: String,
    pub initial: bool,
    /// Each with its qualifier in front.
    pub actions: Vec<String>,
}

#[derive(Clone, Serialize, ToSchema)]
pub struct ChartTransition {
    pub from: Vec<String>,
    pub to: Vec<String>,
    pub condition: String,
}

impl Listings {
    /// If `ty` is the memory of a block of code.
    pub fn of(&self, ty: &Type) -> Option<&Listing> {
        let Type::Struct(layout) = ty else { return None };
        self.units.iter().find(|unit| unit.origin == layout.origin && unit.name == layout.name)
    }
}

impl Plant {
    /// The blocks of code that are wired, and not declared by other code.
    pub fn code_blocks(&self) -> impl Iterator<Item = (&str, &Listing)> {
        let cells = self.cells.iter().filter(|cell| matches!(cell.kind, CellKind::Code));
        cells.filter_map(|cell| Some((cell.name.as_str(), self.listings.of(&cell.ty)?)))
    }

    /// Of any instance.
    pub fn listing_of(&self, instance: &str) -> Option<&Listing> {
        let wired = self.code_blocks().find(|(name, _)| NameRef(name) == NameRef(instance));
        wired.map(|(_, listing)| listing).or_else(|| self.listings.of(&self.variables.part(instance)?.ty))
    }
}
