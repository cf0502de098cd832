//! `gateway map`.

use std::io::{BufWriter, Write};

use clap::{Args, ValueEnum};

use super::config_file::BareConfigFile;
use super::{Outcome, table};
use crate::config::OnBad;
use crate::plant::{MapRow, Mapping, Plant};
use crate::register::Codec;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    file: BareConfigFile,
    #[command(flatten)]
    state: super::StateDir,
    /// yaml is ready to paste as `modbus.map`
    #[arg(long, default_value = "table")]
    format: Format,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Table,
    Csv,
    Json,
    Yaml,
}

pub fn run(arguments: &Arguments) -> Outcome {
    let plant = arguments.file.file().compile_with(&arguments.state)?.plant;
    if plant.servers.modbus.is_none() {
        return Err("the config turns the Modbus server off".to_owned().into());
    }
    let rows = MapRow::all(&plant);
    let mut out = BufWriter::new(std::io::stdout().lock());
    match arguments.format {
        Format::Table => {
            // Descriptions would make the lines too long to read.
            let shown = MapRow::HEADINGS.len() - 1;
            table::print(&mut out, &MapRow::HEADINGS[..shown], &rows.iter().map(MapRow::cells).collect::<Vec<_>>())?;
        }
        Format::Csv => MapRow::write_csv(&rows, &mut out)?,
        Format::Json => writeln!(out, "{:#}", serde_json::json!(rows))?,
        Format::Yaml => {
            for (mapping, row) in plant.register_map.all().iter().zip(&rows) {
                let note = if row.note.is_empty() { String::new() } else { format!("  # {}", row.note) };
                writeln!(out, "{}: {}{note}", row.name, yaml_entry(&plant, mapping))?;
            }
        }
    }
    Ok(out.flush()?)
}

/// Only what differs from the server's defaults.
fn yaml_entry(plant: &Plant, mapping: &Mapping) -> String {
    let (codec, server) = (&mapping.codec, plant.servers.modbus.as_ref());
    let order = server.map(|server| server.order.inherited_by(&mapping.part.ty)).unwrap_or_default();
    let plain = Codec::new(&mapping.part.ty, None, mapping.address, order, None).ok();
    let mut keys = Vec::new();
    if plain.as_ref().is_none_or(|plain| plain.raw_type() != codec.raw_type()) {
        keys.push(format!("type: \"{}\"", codec.raw_type()));
    }
    if plain.map_or(order, |plain| plain.order) != codec.order {
        keys.push(format!("order: {}", codec.order.name()));
    }
    keys.extend(codec.scaling.map(|scaling| format!("scale: {:?}, offset: {:?}", scaling.scale, scaling.offset)));
    if server.is_some_and(|server| server.on_bad != mapping.on_bad) {
        keys.push(format!("on_bad: {}", if mapping.on_bad == OnBad::Last { "last" } else { "exception" }));
    }
    if keys.is_empty() {
        format!("\"{}\"", mapping.address)
    } else {
        format!("{{at: \"{}\", {}}}", mapping.address, keys.join(", "))
    }
}
