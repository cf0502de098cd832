//! What other tools call columns, tables and types.

use crate::register::Table;
use crate::value::Scalar;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Column {
    Name,
    Address,
    Table,
    Type,
    Length,
    Order,
    Scale,
    Offset,
    Formula,
    Unit,
    UnitId,
    Description,
    Access,
    Poll,
    Invalid,
    Scaling,
    RawLow,
    RawHigh,
    ScaledLow,
    ScaledHigh,
    ClampLow,
    ClampHigh,
    Negate,
}

/// Likeliest first.
const COLUMNS: [(Column, &str); 23] = [
    (Column::Name, "name tagname tag variable variablename symbol signal signalname point pointname parameter label"),
    (Column::Address, "address at modbusaddress registeraddress addr adresse startaddress register reg registernumber"),
    (Column::Table, "table registertype area objecttype functioncode function fc"),
    (Column::Type, "datatype type format datentyp typ"),
    (Column::Length, "len length registers words"),
    (Column::Order, "order byteorder"),
    (Column::Scale, "scale factor scalefactor scalingfactor multiplier faktor"),
    (Column::Offset, "offset"),
    (Column::Formula, "formula divisor divider gain"),
    (Column::Unit, "unit units engunits engineeringunits eu einheit"),
    (Column::UnitId, "unitid deviceid slaveid slave"),
    (Column::Description, "description desc comment comments beschreibung"),
    (Column::Access, "clientaccess access rw readwrite"),
    (Column::Poll, "poll scanrate pollrate interval"),
    (Column::Invalid, "invalid"),
    (Column::Scaling, "scaling"),
    (Column::RawLow, "rawlow"),
    (Column::RawHigh, "rawhigh"),
    (Column::ScaledLow, "scaledlow"),
    (Column::ScaledHigh, "scaledhigh"),
    (Column::ClampLow, "clamplow"),
    (Column::ClampHigh, "clamphigh"),
    (Column::Negate, "negatevalue negate"),
];

const TABLES: [(Table, &str); 4] = [
    (Table::Coils, "co coil coils 0x 1 01 fc1 fc01"),
    (Table::DiscreteInputs, "di discreteinput discreteinputs discrete inputstatus 1x 2 02 fc2 fc02"),
    (Table::InputRegisters, "ir inputregister inputregisters input 3x 4 04 fc4 fc04"),
    (Table::HoldingRegisters, "hr holdingregister holdingregisters holding 4x 3 03 fc3 fc03"),
];

const TYPES: [(Scalar, &str); 12] = [
    (Scalar::Bool, "boolean bit coil"),
    (Scalar::Sint, "char int8 sint8 i8 s8"),
    (Scalar::Usint, "uint8 u8"),
    (Scalar::Int, "short int16 sint16 i16 s16"),
    (Scalar::Uint, "ushort unsignedshort uint16 u16"),
    (Scalar::Dint, "long int32 sint32 i32 s32"),
    (Scalar::Udint, "ulong unsignedlong uint32 u32"),
    (Scalar::Lint, "llong longlong int64 sint64 i64 s64"),
    (Scalar::Ulint, "uint64 u64"),
    (Scalar::Lword, "qword"),
    (Scalar::Real, "float float32 f32 single"),
    (Scalar::Lreal, "double float64 f64"),
];

/// Lower-case letters and digits alone.
pub fn squeezed(text: &str) -> String {
    text.chars().filter(char::is_ascii_alphanumeric).map(|c| c.to_ascii_lowercase()).collect()
}

fn find<T: Copy>(table: &[(T, &str)], word: &str) -> Option<(T, usize)> {
    table.iter().find_map(|(meaning, words)| Some((*meaning, words.split(' ').position(|known| known == word)?)))
}

/// The column, and how unlikely a spelling of it this is.
pub fn column(heading: &str) -> Option<(Column, usize)> {
    find(&COLUMNS, &squeezed(heading))
}

pub fn table(text: &str) -> Option<Table> {
    find(&TABLES, &squeezed(text)).map(|(table, _)| table)
}

/// The type, and the byte order if its name gives one, as ioBroker's do.
pub fn scalar(text: &str) -> Option<(Scalar, Option<&'static str>)> {
    let plain = |word: &str| Scalar::from_name(word).or(find(&TYPES, word).map(|(scalar, _)| scalar));
    let word = squeezed(text);
    let orders = [("be", "ABCD"), ("le", "DCBA"), ("sw", "CDAB"), ("sb", "BADC")];
    let ordered =
        || orders.into_iter().find_map(|(suffix, order)| Some((plain(word.strip_suffix(suffix)?)?, Some(order))));
    plain(&word).map(|scalar| (scalar, None)).or_else(ordered)
}

/// Accents go, each run of anything but letters and digits becomes one `_`, and a name that would
/// start with a digit or be a keyword gets a `_` in front.
pub fn name(text: &str) -> String {
    let ascii = deunicode::deunicode(text);
    let name = ascii
        .split(|c: char| !c.is_ascii_alphanumeric() && c != '_')
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join("_");
    let is_awkward = name.starts_with(|c: char| c.is_ascii_digit())
        || crate::st::is_reserved(&name)
        || name.eq_ignore_ascii_case("status");
    if is_awkward { format!("_{name}") } else { name }
}
