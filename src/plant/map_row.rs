//! The Modbus map as people are shown it.

use serde::Serialize;

use super::{Mapping, Plant};

#[derive(Serialize)]
pub struct MapRow {
    pub name: String,
    address: String,
    modicon: String,
    /// How many coils or registers.
    count: u32,
    r#type: String,
    /// The type in the registers, of one element.
    raw: String,
    order: &'static str,
    scale: Option<f64>,
    offset: Option<f64>,
    writable: bool,
    fixed: bool,
    unit: String,
    pub note: &'static str,
    description: String,
}

impl MapRow {
    pub const HEADINGS: [&str; 14] = [
        "name",
        "address",
        "modicon",
        "count",
        "type",
        "raw",
        "order",
        "scale",
        "offset",
        "writable",
        "fixed",
        "unit",
        "note",
        "description",
    ];

    pub fn all(plant: &Plant) -> Vec<MapRow> {
        plant.register_map.all().iter().map(|mapping| Self::new(plant, mapping)).collect()
    }

    fn new(plant: &Plant, mapping: &Mapping) -> Self {
        let (details, codec) = (&plant.variables[mapping.part.id].details, &mapping.codec);
        let writable = details.writable && mapping.address.table.is_writable();
        Self {
            name: plant.variables.part_name(&mapping.part),
            address: mapping.address.to_string(),
            modicon: mapping.address.modicon(),
            count: codec.registers(),
            r#type: mapping.part.ty.to_string(),
            raw: codec.raw_type().to_string(),
            order: if mapping.address.table.holds_bits() { "" } else { codec.order.name() },
            scale: codec.scaling.map(|scaling| scaling.scale),
            offset: codec.scaling.map(|scaling| scaling.offset),
            writable,
            fixed: mapping.fixed,
            unit: details.unit.clone().unwrap_or_default(),
            note: if details.writable && !writable {
                "read-only here: writing takes a `map` entry in co: or hr:"
            } else {
                ""
            },
            description: details.description.clone().unwrap_or_default(),
        }
    }

    /// In the order of [`MapRow::HEADINGS`].
    pub fn cells(&self) -> Vec<String> {
        let row = serde_json::json!(self);
        let cell = |heading: &&str| match &row[heading] {
            serde_json::Value::String(text) => text.clone(),
            serde_json::Value::Null => String::new(),
            other => other.to_string(),
        };
        Self::HEADINGS.iter().map(cell).collect()
    }

    pub fn write_csv(rows: &[MapRow], out: impl std::io::Write) -> csv::Result<()> {
        let mut writer = csv::Writer::from_writer(out);
        writer.write_record(Self::HEADINGS)?;
        rows.iter()
            .try_for_each(|row| writer.write_record(row.cells().into_iter().map(crate::source::csv_file::inert)))?;
        Ok(writer.flush()?)
    }
}
