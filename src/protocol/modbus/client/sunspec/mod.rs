//! Walks the SunSpec models of a device, and writes their points as tags.

use std::collections::HashMap;

use super::connection::Connection;
use super::error::RequestError;
use super::operations::Session;
use super::probe::read;
use crate::config::ModbusLink;
use crate::plant::Device;
use crate::protocol::modbus::pdu::Area;
use crate::register::{Order, Table};

const MODELS: &str = include_str!("models.txt");
/// "SunS".
const MARKER: [u16; 2] = [0x5375, 0x6E53];
const BASES: [u32; 3] = [40_000, 0, 50_000];
const END: u16 = 0xFFFF;
const MOST_MODELS: usize = 200;

struct Point {
    name: &'static str,
    /// `None` for padding.
    ty: Option<String>,
    /// From the start of its model's data.
    range: std::ops::Range<usize>,
    /// What a device gives for a point that it does not have.
    absent: Option<u64>,
    scale_from: &'static str,
    unit: &'static str,
}

/// What kind of device it describes, and its points.
fn model(id: u16) -> Option<(&'static str, Vec<Point>)> {
    let is_it = |(heading, _): &(&str, &str)| heading.split(' ').any(|word| word.parse() == Ok(id));
    let (heading, points) = MODELS.split("\n\n").filter_map(|model| model.split_once('\n')).find(is_it)?;
    let mut next = 0;
    let point = |written: &'static str| {
        let mut parts = written.split(',');
        let [name, ty, scale_from, unit] = [(); 4].map(|()| parts.next().unwrap_or_default());
        let (len, own, absent) = match ty {
            "int16" | "sunssf" => (1, "INT", Some(0x8000)),
            "uint16" | "enum16" => (1, "UINT", Some(0xFFFF)),
            "uint32" => (2, "UDINT", Some(0xFFFF_FFFF)),
            "bitfield32" => (2, "DWORD", Some(0xFFFF_FFFF)),
            "acc32" => (2, "UDINT", Some(0)),
            "uint64" => (4, "ULINT", Some(u64::MAX)),
            "float32" => (2, "REAL", None),
            _ => (ty.strip_prefix("string").and_then(|len| len.parse().ok()).unwrap_or(1), "", None),
        };
        let ty =
            (ty != "pad").then(|| if own.is_empty() { format!("\"STRING[{}]\"", 2 * len) } else { own.to_owned() });
        next += len;
        Point { name, ty, range: next - len..next, absent, scale_from, unit }
    };
    Some((heading.split(' ').next()?, points.split_whitespace().map(point).collect()))
}

impl Point {
    fn is_given(&self, values: &[u16]) -> bool {
        let Some(registers) = values.get(self.range.clone()) else { return false };
        let bits = registers.iter().take(4).fold(0, |bits, register| bits << 16 | u64::from(*register));
        match self.ty.as_deref() {
            Some("REAL") => f32::from_bits(bits as u32).is_finite(),
            _ => self.absent.map_or(registers[0] != 0 && registers[0] != END, |absent| bits != absent),
        }
    }
}

/// The lines for one model, whose data begin at `start`.
fn lines(prefix: &str, points: &[Point], start: u32, values: &[u16], order: &str) -> Vec<String> {
    let line = |point: &Point| {
        let (ty, at) = (point.ty.as_ref()?, start as usize + point.range.start);
        values.get(point.range.clone())?;
        let scale = points.iter().find(|other| other.name == point.scale_from);
        let mut keys = format!("at: \"hr:{at}\", type: {ty}{order}");
        keys.extend(scale.map(|scale| format!(", scale_from: {prefix}_{}", scale.name)));
        keys.extend(point.absent.map(|absent| format!(", invalid: {absent:#X}")));
        let unit = match point.unit {
            "Pct" => "%",
            "C" => "°C",
            unit => unit,
        };
        keys.extend((!unit.is_empty()).then(|| format!(", unit: \"{unit}\"")));
        let is_given = point.is_given(values) && scale.is_none_or(|scale| scale.is_given(values));
        Some(format!("{}{prefix}_{}: {{{keys}}}", if is_given { "" } else { "# " }, point.name))
    };
    points.iter().filter_map(line).collect()
}

async fn registers(session: &mut Session<'_>, start: u32, len: u32) -> Result<Vec<u16>, String> {
    if start + len > 0x1_0000 {
        return Err("a model runs past the last register".into());
    }
    let area = Area { table: Table::HoldingRegisters, range: start..start + len };
    read(session, &area, 1).await.map_err(|error| format!("hr:{start}: {error}"))
}

/// Adds the lines of a `tags:` to `out`. What the device does not give now is commented out.
pub async fn tags(link: &ModbusLink, device: &Device, out: &mut Vec<String>) -> Result<(), String> {
    let mut connection = Connection::for_one(link, device);
    let (session, mut failures) = (&mut Session::new(&mut connection, &device.settings), Vec::new());
    let mut at = None;
    for base in BASES {
        match registers(session, base, 2).await {
            Ok(found) if found == MARKER => {
                at = Some(base + 2);
                break;
            }
            other => failures.push(other.err().unwrap_or(format!("hr:{base} holds something else"))),
        }
    }
    let mut at = at.ok_or_else(|| format!("no SunSpec marker was found ({})", failures.join("; ")))?;
    let (order, mut counts) =
        (if device.settings.order == Order::default() { "" } else { ", order: ABCD" }, HashMap::new());
    for _ in 0..MOST_MODELS {
        // Some devices have no length after the end, and some no end.
        let (id, len) = match registers(session, at, 2).await {
            Ok(header) => (header[0], u32::from(header[1])),
            Err(why) => match registers(session, at, 1).await {
                Ok(id) if id == [END] => return Ok(()),
                _ if session.attempts.last().and_then(|attempt| attempt.error.as_ref())
                    == Some(&RequestError::Exception(2)) =>
                {
                    out.push(format!("# The models stop at hr:{at}, with no end marker."));
                    return Ok(());
                }
                _ => return Err(why),
            },
        };
        match model(id) {
            _ if id == END || id == 0 => return Ok(()),
            None => out.push(format!("# Model {id}, at hr:{at}, has {len} registers that are not listed here.")),
            Some((kind, points)) => {
                let known = points.last().map_or(0, |last| last.range.end as u32);
                let values = registers(session, at + 2, len.min(known)).await?;
                let count = *counts.entry(kind).and_modify(|count| *count += 1).or_insert(1);
                let prefix = if count == 1 { kind.to_owned() } else { format!("{kind}{count}") };
                out.push(format!("# Model {id}, at hr:{at}"));
                out.extend(lines(&prefix, &points, at + 2, &values, order));
            }
        }
        at += 2 + len;
    }
    Err(format!("the device lists more than {MOST_MODELS} models"))
}
