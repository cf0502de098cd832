//! `gateway sim`.

use std::io::{BufWriter, IsTerminal, Write};
use std::path::PathBuf;
use std::sync::Arc;

use clap::{Args, ValueEnum};
use serde_json::Value as Json;

use super::progress::Progress;
use super::{ConfigFile, Failure, Outcome, reporting, tell};
use crate::plant::{Kind, Part, Plant, Snapshot};
use crate::sim::{Input, Simulation};
use crate::source::diagnostic::nearest;
use crate::value::Level;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    file: ConfigFile,
    /// How many scans to run [default: the rows of --input]
    #[arg(long, value_name = "N", required_unless_present = "input")]
    scans: Option<u64>,
    /// The variables to print [default: declared variables and tags]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    watch: Vec<String>,
    /// A CSV file that sets the variables in its header, a row a scan
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,
    #[arg(long, default_value = "csv")]
    format: Format,
    /// Print only the last scan
    #[arg(long)]
    last: bool,
    /// Print each variable's quality too, as NAME:quality
    #[arg(long)]
    quality: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    Csv,
    Json,
}

struct Column {
    name: String,
    part: Part,
    level: Level,
}

pub fn run(arguments: &Arguments) -> Outcome {
    let plant = Arc::new(arguments.file.compile()?);
    let mut columns = columns(&plant, &arguments.watch)?;
    let input = match &arguments.input {
        Some(path) => reporting(|report| Input::load(path, &plant, report))?,
        None => Input::default(),
    };
    let scans = arguments.scans.unwrap_or(input.scans());
    let mut simulation = Simulation::new(plant);
    let mut out = BufWriter::new(std::io::stdout().lock());
    if arguments.format == Format::Csv {
        write_csv(&mut out, row(&columns, simulation.snapshot(), arguments.quality).into_iter().map(|(name, _)| name))?;
    }
    // Rows on the screen are progress enough.
    let mut progress = Progress::new(scans, arguments.last || !std::io::stdout().is_terminal());
    for scan in 0..scans {
        progress.count_scan();
        input.apply(scan, &mut simulation);
        let faults = simulation.logic.faults.0;
        simulation.scan();
        if let (true, Some(fault)) = (simulation.logic.faults.0 > faults, &simulation.logic.faults.1) {
            progress.clear();
            tell(&format!("scan {scan}: the logic has faulted: {fault}\n"));
        }
        if arguments.last && scan + 1 < scans {
            continue;
        }
        if !arguments.quality {
            tell_quality_changes(&mut columns, simulation.snapshot(), scan, &mut progress);
        }
        let row = row(&columns, simulation.snapshot(), arguments.quality);
        match arguments.format {
            Format::Csv => write_csv(&mut out, row.into_iter().map(|(_, value)| cell(value)))?,
            Format::Json => writeln!(out, "{}", Json::from_iter(row))?,
        }
    }
    progress.clear();
    out.flush()?;
    if simulation.logic.fault().is_some() { Err(Failure::Reported) } else { Ok(()) }
}

fn columns(plant: &Plant, watch: &[String]) -> Result<Vec<Column>, Failure> {
    let variables = &plant.variables;
    let column = |name: &str| {
        let part = variables.part(name).ok_or_else(|| {
            let suggestion =
                nearest(name, variables.names()).map_or(String::new(), |near| format!("; did you mean `{near}`?"));
            format!("--watch: there is no variable `{name}`{suggestion}")
        })?;
        Ok(Column { name: variables.part_name(&part), part, level: Level::Good })
    };
    if watch.is_empty() {
        return variables
            .leaves()
            .filter(|(_, v)| v.kind <= Kind::Tag)
            .map(|(id, _)| column(&variables.name(id)))
            .collect();
    }
    watch.iter().map(|name| column(name.trim())).collect()
}

fn row(columns: &[Column], snapshot: Snapshot, with_quality: bool) -> Vec<(String, Json)> {
    let cells = |column: &Column| {
        let reading = snapshot.read(&column.part);
        let quality = with_quality.then(|| (format!("{}:quality", column.name), reading.quality.level().name().into()));
        [(column.name.clone(), reading.json())].into_iter().chain(quality)
    };
    columns.iter().flat_map(cells).collect()
}

/// A bad variable prints the value that it holds, which must not pass for good.
fn tell_quality_changes(columns: &mut [Column], snapshot: Snapshot, scan: u64, progress: &mut Progress) {
    for column in columns {
        let quality = snapshot.read(&column.part).quality;
        if std::mem::replace(&mut column.level, quality.level()) != quality.level() {
            let reason = quality.reason().map_or(String::new(), |reason| format!(": {}", reason.text()));
            progress.clear();
            tell(&format!("scan {scan}: `{}` is {}{reason}\n", column.name, quality.level().name()));
        }
    }
}

fn cell(value: Json) -> String {
    match value {
        Json::Null => String::new(),
        Json::Bool(value) => u8::from(value).to_string(),
        Json::String(text) => text,
        other => other.to_string(),
    }
}

fn write_csv(out: &mut impl Write, cells: impl Iterator<Item = String>) -> Outcome {
    let mut line = csv::WriterBuilder::new().buffer_capacity(256).from_writer(Vec::new());
    line.write_record(cells)?;
    Ok(out.write_all(&line.into_inner().map_err(csv::IntoInnerError::into_error)?)?)
}
