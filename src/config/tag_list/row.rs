//! One row of a tag list.

use std::collections::HashMap;

use super::spelling::{self, Column};
use super::{Imported, Settings};
use crate::config::node::{Entry, Kind, Node};
use crate::register::Address;
use crate::source::csv_file;
use crate::source::diagnostic::Located;
use crate::value::{Number, Scalar, literal};

pub struct Row<'a> {
    pub table: &'a csv_file::Table,
    pub columns: &'a HashMap<Column, usize>,
    pub cells: &'a csv_file::Row,
    pub settings: &'a Settings,
}

type Keys = Vec<(&'static str, String)>;

impl Row<'_> {
    /// `None` if the cell is empty or missing.
    pub fn get(&self, column: Column) -> Option<&str> {
        self.cells.value.get(*self.columns.get(&column)?).map(String::as_str).filter(|cell| !cell.is_empty())
    }

    fn number(&self, column: Column) -> Result<Option<f64>, String> {
        let parse = |cell| {
            literal::number(&self.table.decimal(cell)).map(Number::to_f64).ok_or(format!("`{cell}` is not a number"))
        };
        self.get(column).map(parse).transpose()
    }

    fn is_set(&self, column: Column) -> bool {
        self.get(column).is_some_and(|cell| literal::boolean(cell) == Some(true) || cell.eq_ignore_ascii_case("yes"))
    }

    pub fn read(&self) -> Result<Imported, String> {
        let name =
            self.get(Column::Name).map(spelling::name).filter(|name| !name.is_empty()).ok_or("this row has no name")?;
        if let Some(formula) = self.get(Column::Formula).filter(|formula| *formula != "1") {
            return Err(format!(
                "`{formula}` is a formula, gain or divisor, which tools apply differently: put a factor in a column named `scale`"
            ));
        }
        let (address, mut keys) = self.place()?;
        keys.extend(self.scaling()?);
        let copied = [
            ("order", Column::Order),
            ("unit", Column::Unit),
            ("description", Column::Description),
            ("invalid", Column::Invalid),
        ];
        for (key, cell) in copied.into_iter().filter_map(|(key, column)| Some((key, self.get(column)?))) {
            keys.retain(|(known, _)| *known != key);
            keys.push((key, cell.to_owned()));
        }
        keys.extend(
            self.get(Column::Poll).map(|poll| {
                ("poll", if literal::number(poll).is_some() { format!("{poll}ms") } else { poll.to_owned() })
            }),
        );
        let may_write = self.get(Column::Access).map(|access| spelling::squeezed(access).contains('w'));
        if self.settings.writable && may_write == Some(true) && address.table.is_writable() {
            keys.push(("writable", "true".into()));
        }
        let span = self.cells.span;
        let entry = |key: &str, kind| Entry { key: Located::new(key.into(), span), value: Node { span, kind } };
        let keys = keys.into_iter().map(|(key, text)| entry(key, Kind::Scalar { text: text.into(), verbatim: false }));
        Ok(Imported { entry: entry(&name, Kind::Map(keys.collect())), read_only: may_write == Some(false) })
    }

    /// The address, and the keys `at`, `type` and perhaps `order`.
    fn place(&self) -> Result<(Address, Keys), String> {
        let written = self.get(Column::Address).ok_or("this row has no address")?;
        let type_cell = self.get(Column::Type).unwrap_or_default();
        let type_word = spelling::squeezed(type_cell);
        // Kepware writes an array as `40001 [10]`, and a string as `40001.20H`.
        let (written, elements) = written
            .strip_suffix(']')
            .and_then(|rest| rest.split_once('['))
            .map_or((written, None), |(at, count)| (at.trim(), Some(count)));
        let text_suffix = written.split_once('.').filter(|_| type_word.starts_with("string"));
        let address = self.address(text_suffix.map_or(written, |(at, _)| at))?;
        let is_bit = address.table.holds_bits() || address.bit.is_some();
        let (element, order) = match (type_word.trim_end_matches("array"), text_suffix) {
            (_, Some((_, size))) => (
                format!("STRING[{}]", size.trim_end_matches(['H', 'h', 'L', 'l'])),
                size.ends_with(['L', 'l']).then_some("BADC"),
            ),
            (word @ ("string" | "stringle"), None) => {
                let registers = self
                    .number(Column::Length)?
                    .ok_or("a string needs its size: write STRING[20], or give registers in a column `length`")?;
                (format!("STRING[{}]", registers * 2.0), (word == "stringle").then_some("BADC"))
            }
            (word, None) if word.starts_with("string") => (type_cell.to_owned(), None),
            ("" | "default", _) if is_bit => ("BOOL".into(), None),
            ("default", _) => ("WORD".into(), None),
            ("", _) => return Err("a register needs a type, such as INT, UINT or REAL, in a column `type`".into()),
            (word, _) => {
                let (scalar, order) = spelling::scalar(word)
                    .ok_or(format!("unknown type `{type_cell}`: write one such as INT, UDINT or REAL"))?;
                (scalar.name().to_owned(), order.filter(|_| scalar != Scalar::Bool))
            }
        };
        let ty = elements.map_or(element.clone(), |count| {
            format!("ARRAY[0..{}] OF {element}", count.trim().parse::<i64>().unwrap_or(0).saturating_sub(1))
        });
        Ok((
            address,
            [("at", address.to_string()), ("type", ty)]
                .into_iter()
                .chain(order.map(|order| ("order", order.to_owned())))
                .collect(),
        ))
    }

    fn address(&self, written: &str) -> Result<Address, String> {
        if written.contains(':') {
            return written.parse();
        }
        let named = self
            .get(Column::Table)
            .map(|cell| spelling::table(cell).ok_or(format!("unknown table `{cell}`: write co, di, ir or hr")));
        let table = named.transpose()?.or(self.settings.table);
        let modicon =
            written.parse::<Address>().ok().filter(|address| table.is_none_or(|table| table == address.table));
        let (table, first) = match (table, self.settings.first_address, modicon) {
            (Some(table), Some(first), _) => (table, first),
            (_, _, Some(address)) => return Ok(address),
            (None, ..) => {
                return Err(format!(
                    "the address `{written}` names no table: say which with `tags_file: {{path: …, table: hr, first_address: 0}}`"
                ));
            }
            (Some(_), None, None) => {
                return Err(format!(
                    "the address `{written}` may count from 0 or from 1: say which with `tags_file: {{path: …, first_address: 0}}`"
                ));
            }
        };
        let (number, bit) =
            written.split_once('.').map_or((written, String::new()), |(number, bit)| (number, format!(".{bit}")));
        let index = literal::scalar(Scalar::Udint, number).and_then(|number| number.checked_sub(first.into()));
        format!(
            "{}:{}{bit}",
            table.prefix(),
            index.ok_or(format!("`{written}` is not an address that counts from {first}"))?
        )
        .parse()
    }

    fn scaling(&self) -> Result<Keys, String> {
        let sign = if self.is_set(Column::Negate) { -1.0 } else { 1.0 };
        let is_root = match self.get(Column::Scaling).map(spelling::squeezed).as_deref() {
            Some("linear") => false,
            Some("squareroot") => true,
            mode => {
                let factor = if matches!(mode, None | Some("none")) { None } else { self.number(Column::Scaling)? };
                let (scale, offset) = (
                    self.number(Column::Scale)?.or(factor).unwrap_or(1.0),
                    self.number(Column::Offset)?.unwrap_or(0.0),
                );
                let keys = vec![("scale", (sign * scale).to_string()), ("offset", (sign * offset).to_string())];
                return Ok(if (sign * scale, offset) == (1.0, 0.0) { Vec::new() } else { keys });
            }
        };
        let end = |column| {
            self.number(column)?.ok_or("scaling needs Raw Low, Raw High, Scaled Low and Scaled High".to_owned())
        };
        let (raw_low, raw_span) = (end(Column::RawLow)?, end(Column::RawHigh)? - end(Column::RawLow)?);
        let (low, high) = (sign * end(Column::ScaledLow)?, sign * end(Column::ScaledHigh)?);
        let scale = (high - low) / if is_root { raw_span.sqrt() } else { raw_span };
        if !scale.is_finite() {
            return Err("Raw High must be above Raw Low".into());
        }
        let mut numbers = vec![("scale", scale), ("offset", if is_root { low } else { low - raw_low * scale })];
        numbers.extend(is_root.then_some(("root", raw_low)));
        let [at_low, at_high] = if low <= high { ["clamp_low", "clamp_high"] } else { ["clamp_high", "clamp_low"] };
        numbers.extend(self.is_set(Column::ClampLow).then_some((at_low, low)));
        numbers.extend(self.is_set(Column::ClampHigh).then_some((at_high, high)));
        Ok(numbers.into_iter().map(|(key, number)| (key, format!("{number:?}"))).collect())
    }
}
