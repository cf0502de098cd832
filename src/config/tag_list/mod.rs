//! `tags_file`: turns the rows of a CSV tag list into the entries that `tags:` would have.

mod row;
mod spelling;

use std::collections::HashMap;
use std::path::Path;

use super::node::{Entry, Kind, Node};
use super::section::{Key, Section, Shape};
use crate::register;
use crate::source::csv_file::Table;
use crate::source::diagnostic::Report;
use crate::value::{NameMap, NameRef};
use row::Row;
use spelling::Column;

/// How far down a header is looked for.
const TITLE_ROWS: usize = 20;

pub const KEYS: &[Key] = &[
    Key("path", Shape::Text, "The file."),
    Key("table", Shape::Choice(&["co", "di", "ir", "hr"]), "The table of addresses that name none."),
    Key("first_address", Shape::Whole, "0 or 1: what the file calls the first address of a table."),
    Key("writable", Shape::Bool, "Lets clients write the tags that the file's access column marks as writable."),
];

#[derive(Default)]
struct Settings {
    table: Option<register::Table>,
    first_address: Option<u32>,
    writable: bool,
}

pub struct Imported {
    entry: Entry,
    /// The file's access column says so.
    read_only: bool,
}

pub fn import(setting: &Node, folder: &Path, unit: u8, report: &mut Report) -> Vec<Imported> {
    let (path, settings) = if setting.is_map() {
        let section = Section::read(setting, KEYS, report);
        let settings = Settings {
            table: section.choice("table", report).and_then(spelling::table),
            first_address: section.whole("first_address", 0..=1, report),
            writable: section.flag("writable", report).is_some(),
        };
        (section.require("path", setting.span, report), settings)
    } else {
        (Some(setting), Settings::default())
    };
    let Some(table) =
        path.and_then(|path| Table::load(&folder.join(path.text(report)?), crate::limits::VARIABLES, report))
    else {
        return Vec::new();
    };
    let header =
        table.rows.iter().take(TITLE_ROWS).enumerate().find_map(|(index, row)| Some((index, columns(&row.value)?)));
    let Some((header, columns)) = header else {
        let error = report.error(setting.span, "the tag list has no header that names its columns");
        error.help("it needs at least `name` and `address`, and `type` for registers");
        return Vec::new();
    };
    let (header, rows) = (&table.rows[header], &table.rows[header + 1..]);
    let is_comment = |row: &&crate::source::csv_file::Row| {
        row.value[0].starts_with([';', '#']) && row.value[1..].iter().all(String::is_empty)
    };
    let rows: Vec<Row> = rows
        .iter()
        .filter(|row| !is_comment(row))
        .map(|cells| Row { table: &table, columns: &columns, cells, settings: &settings })
        .collect();
    // A list for a whole bus has the units apart in a column.
    let has_several_units = rows.iter().any(|row| row.get(Column::UnitId) != rows[0].get(Column::UnitId));
    let ours =
        rows.iter().filter(|row| !has_several_units || row.get(Column::UnitId).is_none_or(|id| id.parse() == Ok(unit)));
    let read = |row: &Row| {
        if row.cells.value.iter().skip(header.value.len()).any(|cell| !cell.is_empty()) {
            return Err("this row has more cells than the header: a comma inside a cell, a decimal one too, needs double quotes".into());
        }
        row.read()
    };
    let imported: Vec<_> =
        ours.filter_map(|row| read(row).map_err(|why| report.error(row.cells.span, why)).ok()).collect();
    if imported.is_empty() && !report.has_errors() {
        report.error(
            setting.span,
            format!(
                "the tag list has no rows{}",
                if has_several_units { format!(" for unit {unit}") } else { String::new() }
            ),
        );
    }
    imported
}

/// Where each column is, if `cells` is a header.
fn columns(cells: &[String]) -> Option<HashMap<Column, usize>> {
    let mut found: Vec<_> =
        cells.iter().enumerate().filter_map(|(index, cell)| Some((spelling::column(cell)?, index))).collect();
    // Where two headings could mean one column, the likelier spelling has it.
    found.sort_by_key(|((_, rank), index)| std::cmp::Reverse((*rank, *index)));
    let columns: HashMap<_, _> = found.into_iter().map(|((column, _), index)| (column, index)).collect();
    (columns.contains_key(&Column::Name) && columns.contains_key(&Column::Address)).then_some(columns)
}

/// The imported tags, with the keys that `inline` adds to them, and then the other inline ones.
pub fn merge(imported: Vec<Imported>, inline: &[Entry], report: &mut Report) -> Vec<Entry> {
    let mut by_name: NameMap<Imported> = NameMap::default();
    for tag in imported {
        let (name, span) = (tag.entry.key.value.clone(), tag.entry.key.span);
        if let Some(first) = by_name.insert(name.clone().into(), tag) {
            report.error(span, format!("two rows come to the name `{name}`")).also(first.entry.key.span, "the first");
        }
    }
    let mut others = Vec::new();
    for entry in inline {
        let Some(tag) = by_name.get_mut(&NameRef(&entry.key.value)) else {
            others.push(entry.clone());
            continue;
        };
        let added = entry.value.entries(report);
        let writes = |key: &&Entry| {
            &*key.key.value == "from"
                || (&*key.key.value == "writable" && key.value.boolean(&mut Report::silent()) == Some(true))
        };
        if let Some(key) = added.iter().find(writes).filter(|_| tag.read_only) {
            report
                .error(key.key.span, format!("the tag list says that `{}` is read-only", entry.key.value))
                .also(tag.entry.key.span, "here");
        }
        let has = |key: &str| added.iter().any(|added| &*added.key.value == key);
        let is_replaced = |key: &str| has(key) || (has("from") && ["poll", "writable"].contains(&key));
        let is_kept = |old: &&Entry| !is_replaced(&old.key.value);
        tag.entry.value.kind =
            Kind::Map(tag.entry.value.entries(report).iter().filter(is_kept).chain(added).cloned().collect());
    }
    by_name.into_values().map(|tag| tag.entry).chain(others).collect()
}
