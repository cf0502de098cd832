//! Prints rows in aligned columns.

use std::io::Write;

/// Leaves out a column that only its heading fills.
pub fn print(out: &mut impl Write, headings: &[&str], rows: &[Vec<String>]) -> std::io::Result<()> {
    let filled = |column: &usize| rows.iter().any(|row| !row[*column].is_empty());
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).fold(headings[column].len(), usize::max);
    let columns: Vec<(usize, usize)> =
        (0..headings.len()).filter(filled).map(|column| (column, width(column))).collect();
    let headings: Vec<String> = headings.iter().map(|heading| heading.to_uppercase()).collect();
    for row in [&headings].into_iter().chain(rows) {
        let line: String = columns.iter().map(|&(column, width)| format!("{:width$}  ", row[column])).collect();
        writeln!(out, "{}", line.trim_end())?;
    }
    Ok(())
}
