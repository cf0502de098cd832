//! Reads a table as spreadsheets save it: comma, semicolon or tab, perhaps with blank rows.

use std::path::Path;

use crate::source::diagnostic::{Diagnostic, Located, Report, Span};
use crate::source::text_file;

pub struct Table {
    /// Without those that are blank; cells are trimmed.
    pub rows: Vec<Row>,
    delimiter: u8,
}

pub type Row = Located<Vec<String>>;

impl Table {
    /// For cells from another kind of file, whose numbers have points.
    pub fn of_rows(rows: Vec<Row>) -> Table {
        Table { rows, delimiter: b',' }
    }

    pub fn load(path: &Path, most_rows: usize, report: &mut Report) -> Option<Table> {
        report.note_path(path);
        let text = text_file::read(path).map_err(|why| report.push(Diagnostic::unplaced(why))).ok()?;
        // Counted first, since taking so many apart would take long.
        if text.lines().filter(|line| line.bytes().any(|byte| byte.is_ascii_alphanumeric())).count() > most_rows {
            report.push(Diagnostic::unplaced(format!("{} has more than {most_rows} rows", path.display())));
            return None;
        }
        let file = report.add_source(path.display().to_string(), text.as_str());
        // Excel's own way of naming the delimiter.
        let declared = text.strip_prefix("sep=").and_then(|rest| rest.bytes().next().filter(u8::is_ascii_punctuation));
        let delimiter = declared.unwrap_or_else(|| likeliest_delimiter(&text));
        let mut reader = reader(&text, delimiter);
        let (mut rows, mut record) = (Vec::new(), csv::StringRecord::new());
        while reader.read_record(&mut record).unwrap_or(false) {
            let (start, end) =
                (record.position().map_or(0, csv::Position::byte) as usize, reader.position().byte() as usize);
            let line = text.get(start..end).unwrap_or("");
            let start = start + line.len() - line.trim_start_matches('\n').len();
            let cells: Vec<String> = record.iter().map(|cell| cell.trim().to_owned()).collect();
            if cells.iter().any(|cell| !cell.is_empty()) && (declared.is_none() || start > 0) {
                rows.push(Located::new(cells, Span::new(file, start, start + line.trim_matches('\n').len())));
            }
        }
        Some(Table { rows, delimiter })
    }

    /// A cell that should be a number, with a decimal comma made a point where it cannot be anything else.
    pub fn decimal(&self, cell: &str) -> String {
        // Between commas, "1,000" is as likely to be a thousand.
        let is_doubtful = self.delimiter == b','
            && !cell.starts_with("0,")
            && cell.rsplit(',').next().is_some_and(|last| last.len() == 3);
        if !is_doubtful && !cell.contains('.') { cell.replacen(',', ".", 1) } else { cell.to_owned() }
    }
}

fn reader(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    csv::ReaderBuilder::new().has_headers(false).flexible(true).delimiter(delimiter).from_reader(text.as_bytes())
}

/// The one that splits most of the first rows, and into most cells. Decimal commas cannot outvote a
/// semicolon, for a header has none.
fn likeliest_delimiter(text: &str) -> u8 {
    let score = |delimiter: &u8| {
        let widths: Vec<usize> = reader(text, *delimiter).records().take(50).flatten().map(|row| row.len()).collect();
        (widths.iter().filter(|width| **width > 1).count(), widths.iter().sum::<usize>())
    };
    [b'\t', b';', b','].into_iter().max_by_key(score).unwrap_or(b',')
}

/// For a file that we write: text that a spreadsheet would take for a formula gets an apostrophe in front.
pub fn inert(cell: String) -> String {
    let is_formula = cell.trim_start().starts_with(['=', '+', '-', '@']) || cell.starts_with(['\t', '\r']);
    if is_formula && cell.parse::<f64>().is_err() { format!("'{cell}") } else { cell }
}
