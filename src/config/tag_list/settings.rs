//! What `tags_file` says of its list.

use super::columns::Column;
use super::spelling;
use crate::config::expand;
use crate::config::node::{Entry, Kind, Node};
use crate::config::section::{Key, Section, Shape};
use crate::register::Table;
use crate::source::diagnostic::{Report, Span};

pub const KEYS: &[Key] = &[
    Key("path", Shape::Text, "The file: CSV, or an .xlsx workbook."),
    Key("sheet", Shape::Text, "The workbook's sheet. Default: the one that has a list."),
    Key("table", Shape::Choice(&["co", "di", "ir", "hr"]), "The table of addresses that name none."),
    Key("first_address", Shape::Whole(0, 1), "0 or 1: what the file calls the first address of a table."),
    Key("modicon", Shape::Bool, "Its addresses are Modicon numbers: 40001 is hr:0."),
    Key("type", Shape::Text, "The type of the rows that give none."),
    Key("types", Shape::Named(&Shape::Text), "What the file's own names for types mean, as in {INT: DINT}."),
    Key("string_size", Shape::Choice(&["bytes", "registers"]), "What the 6 of `string[6]` counts. Default: bytes."),
    Key("columns", Shape::Section(COLUMN_KEYS), "The heading of the column that has each meaning."),
    Key("skip_bad_rows", Shape::Bool, "A row that cannot be read is left out, with a warning."),
    Key("writable", Shape::Bool, "Lets clients write the tags that the file's access column marks as writable."),
];

const HEADINGS: Shape = Shape::List(&Shape::Text);

/// In the order of [`MEANINGS`], and then `ignore`.
const COLUMN_KEYS: &[Key] = &[
    Key("name", HEADINGS, "Its name. Of several columns, the first that is not empty."),
    Key("address", HEADINGS, "Its address, or a range of them."),
    Key("table", HEADINGS, "Its table or function code."),
    Key("type", HEADINGS, "Its type."),
    Key("bit", HEADINGS, "Its bit, or bits such as 4-7."),
    Key("length", HEADINGS, "The registers of a string."),
    Key("order", HEADINGS, "ABCD and the like; beside `word_order`, big or little."),
    Key("word_order", HEADINGS, "Which register of a number comes first."),
    Key("scale", HEADINGS, "What the raw value is multiplied by."),
    Key("resolution", HEADINGS, "The same, for a second such column."),
    Key("divisor", HEADINGS, "What it is divided by."),
    Key("power_of_ten", HEADINGS, "The power of ten that it is multiplied by, or the name of the row that holds that."),
    Key("decimals", HEADINGS, "The power of ten that it is divided by."),
    Key("scaled_unit", HEADINGS, "A unit with the scale in it, such as 0.1V."),
    Key("offset", HEADINGS, "What is added after scaling."),
    Key("formula", HEADINGS, "A linear formula in x."),
    Key("unit", HEADINGS, "Its engineering unit."),
    Key("unit_id", HEADINGS, "The unit that it belongs to, in a list for a whole bus."),
    Key("description", HEADINGS, "Its description."),
    Key("access", HEADINGS, "Whether it may be written."),
    Key("poll", HEADINGS, "How often it is read."),
    Key("invalid", HEADINGS, "The raw value that means there is none."),
    Key("min", HEADINGS, "The least that a client may write."),
    Key("max", HEADINGS, "The most that a client may write."),
    Key("raw_min", HEADINGS, "`min`, before scaling."),
    Key("raw_max", HEADINGS, "`max`, before scaling."),
    Key("clamp_low", HEADINGS, "A value below this reads as this."),
    Key("clamp_high", HEADINGS, "A value above this reads as this."),
    Key("ignore", HEADINGS, "The columns that are not needed."),
];
const MEANINGS: [Column; COLUMN_KEYS.len() - 1] = [
    Column::Name,
    Column::Address,
    Column::Table,
    Column::Type,
    Column::Bit,
    Column::Length,
    Column::Order,
    Column::WordOrder,
    Column::Scale,
    Column::Resolution,
    Column::Divisor,
    Column::PowerOfTen,
    Column::Decimals,
    Column::ScaledUnit,
    Column::Offset,
    Column::Formula,
    Column::Unit,
    Column::UnitId,
    Column::Description,
    Column::Access,
    Column::Poll,
    Column::Invalid,
    Column::Min,
    Column::Max,
    Column::RawMin,
    Column::RawMax,
    Column::ClampLow,
    Column::ClampHigh,
];

#[derive(Clone, Default, PartialEq)]
pub struct Settings {
    pub path: String,
    pub sheet: Option<String>,
    pub table: Option<Table>,
    pub first_address: Option<u32>,
    pub is_modicon: bool,
    pub default_type: Option<String>,
    pub types: Vec<(String, String)>,
    pub strings_count_registers: Option<bool>,
    pub columns: Vec<(Column, Vec<String>)>,
    pub ignore: Vec<String>,
    pub skips_bad_rows: bool,
    pub writable: bool,
}

impl Settings {
    /// `None` if it has been reported.
    pub fn read(node: &Node, report: &mut Report) -> Option<Self> {
        if !node.is_map() {
            return Some(Self { path: node.text(report)?.to_owned(), ..Self::default() });
        }
        let errors = report.errors_so_far();
        let section = Section::read(node, KEYS, report);
        let columns = section.section("columns", COLUMN_KEYS, report);
        let mut headings =
            |key| columns.get(key).map(|names| Vec::from_iter(names.texts(report).into_iter().map(|name| name.value)));
        let settings = Self {
            columns: MEANINGS
                .into_iter()
                .zip(COLUMN_KEYS)
                .filter_map(|(column, key)| Some((column, headings(key.0)?)))
                .collect(),
            ignore: headings("ignore").unwrap_or_default(),
            sheet: section.text("sheet", report),
            table: section.choice("table", report).and_then(spelling::table),
            first_address: section.whole("first_address", report),
            is_modicon: section.flag("modicon", report).is_some(),
            default_type: section.text("type", report),
            types: section
                .entries("types", report)
                .iter()
                .filter_map(|ty| Some((ty.key.value.to_string(), ty.value.text(report)?.to_owned())))
                .collect(),
            strings_count_registers: section.choice("string_size", report).map(|size| size == "registers"),
            skips_bad_rows: section.flag("skip_bad_rows", report).is_some(),
            writable: section.flag("writable", report).is_some(),
            path: section.require("path", node.span, report)?.text(report)?.to_owned(),
        };
        if settings.is_modicon {
            section.forbid(&["first_address"], "Modicon numbers", report);
        }
        (report.errors_so_far() == errors).then_some(settings)
    }

    /// Whether `columns:` says which column has this meaning.
    pub fn names(&self, column: Column) -> bool {
        self.columns.iter().any(|(named, _)| *named == column)
    }

    /// As it would be written.
    pub fn line(&self) -> String {
        let span = Span::default();
        let text = |text: &str| Node::of(text, span);
        let list = |texts: &[String]| Node { span, kind: Kind::List(texts.iter().map(|each| text(each)).collect()) };
        let map = |entries: Vec<Entry>| (!entries.is_empty()).then(|| Node { span, kind: Kind::Map(entries.into()) });
        let columns = MEANINGS.iter().zip(COLUMN_KEYS).filter_map(|(meaning, key)| {
            let (_, names) = self.columns.iter().find(|(column, _)| column == meaning)?;
            Some(Entry::new(key.0, if let [name] = &names[..] { text(name) } else { list(names) }))
        });
        let ignore = (!self.ignore.is_empty()).then(|| Entry::new("ignore", list(&self.ignore)));
        let keys = [
            ("path", Some(text(&self.path))),
            ("sheet", self.sheet.as_deref().map(text)),
            ("table", self.table.map(|table| text(table.prefix()))),
            ("first_address", self.first_address.map(|first| text(&first.to_string()))),
            ("modicon", self.is_modicon.then(|| text("true"))),
            ("type", self.default_type.as_deref().map(text)),
            ("types", map(self.types.iter().map(|(theirs, ours)| Entry::new(theirs, text(ours))).collect())),
            (
                "string_size",
                self.strings_count_registers.map(|counts| text(if counts { "registers" } else { "bytes" })),
            ),
            ("skip_bad_rows", self.skips_bad_rows.then(|| text("true"))),
            ("writable", self.writable.then(|| text("true"))),
            ("columns", map(columns.chain(ignore).collect())),
        ];
        expand::print_line(&Entry::new(
            "tags_file",
            Node::map(keys.into_iter().filter_map(|(key, value)| Some((key, value?))), span),
        ))
    }
}
