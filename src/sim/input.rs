//! The CSV file of `gateway sim --input`: names in the header, and a row a scan.

use std::path::Path;

use serde_json::Value as Json;

use super::Simulation;
use super::stimulus::{self, Stimulus};
use crate::plant::{Part, Plant};
use crate::source::csv_file::Table;
use crate::source::diagnostic::{Diagnostic, Report, Span};
use crate::value::{Scalar, Type, literal};

#[derive(Default)]
pub struct Input {
    columns: Vec<Part>,
    /// An empty cell leaves its variable alone.
    rows: Vec<Vec<Option<Stimulus>>>,
}

impl Input {
    /// `None` if `report` has errors.
    pub fn load(path: &Path, plant: &Plant, report: &mut Report) -> Option<Input> {
        let table = Table::load(path, usize::MAX, report)?;
        let Some((header, rows)) = table.rows.split_first() else {
            report.push(Diagnostic::unplaced(format!(
                "{} is empty: its first row must name the variables",
                path.display()
            )));
            return None;
        };
        let width = header.value.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        let columns: Vec<_> =
            header.value[..width].iter().map(|name| stimulus::settable(plant, name, header.span, report)).collect();
        let mut input = Input { columns: columns.into_iter().collect::<Option<_>>()?, rows: Vec::new() };
        if let Some(repeat) =
            (1..width).find(|i| input.columns[..*i].iter().any(|part| part.slot == input.columns[*i].slot))
        {
            report.error(header.span, format!("`{}` has two columns", header.value[repeat]));
        }
        for [above, below] in rows.array_windows() {
            let between = Span { start: above.span.end, end: below.span.start, ..above.span };
            let text = report.text(between);
            if (width == 1 && text.len() > 1) || text.contains([',', ';', '\t']) {
                report
                    .error(below.span, "the row before this is empty: is it a scan?")
                    .help("remove it, or repeat a value in it");
            }
        }
        for row in rows {
            if row.value.iter().skip(width).any(|cell| !cell.is_empty()) {
                let error = report.error(row.span, format!("this row has more cells than the header's {width}"));
                error.help("a number takes a decimal point here, not a comma");
            }
            let cells = row.value.iter().zip(&input.columns).zip(&header.value).map(|((cell, part), name)| {
                let stimulus = (!cell.is_empty()).then(|| read_cell(&table, cell, plant, part))?;
                stimulus.map_err(|why| report.error(row.span, format!("`{name}`: {why}"))).ok()
            });
            input.rows.push(cells.collect());
        }
        (!report.has_errors()).then_some(input)
    }

    pub fn scans(&self) -> u64 {
        self.rows.len() as u64
    }

    pub fn apply(&self, scan: u64, simulation: &mut Simulation) {
        let Some(row) = self.rows.get(scan as usize) else { return };
        for (part, stimulus) in self.columns.iter().zip(row) {
            stimulus.iter().for_each(|stimulus| simulation.apply(part, stimulus));
        }
    }
}

/// Takes what `sim` itself prints: a TIME as milliseconds, an array or struct as JSON.
fn read_cell(table: &Table, cell: &str, plant: &Plant, part: &Part) -> Result<Stimulus, String> {
    let is_own_word = match &part.ty {
        Type::Enum(members) => members.value_of(cell).is_some(),
        ty => matches!(ty, Type::String(_)),
    };
    if let Some(quality) = Stimulus::quality(cell).filter(|_| !is_own_word) {
        return Ok(quality);
    }
    let typed = match &part.ty {
        Type::Array(_) | Type::Struct(_) => {
            serde_json::from_str(cell).map_err(|error| format!("expected JSON: {error}"))?
        }
        Type::Scalar(Scalar::Time) if literal::number(&table.decimal(cell)).is_some() => {
            Json::from(table.decimal(cell) + "ms")
        }
        Type::Scalar(_) => table.decimal(cell).into(),
        _ => cell.into(),
    };
    Stimulus::value(plant, part, &typed)
}
