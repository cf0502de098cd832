//! Engineering units, with the UNECE codes that OPC UA identifies them by.

use ::opcua::types::{EUInformation, LocalizedText};

const UNECE: &str = "http://www.opcfoundation.org/UA/units/un/cefact";

#[rustfmt::skip]
const CODES: &[(&str, &str)] = &[
    ("°C", "CEL"), ("°F", "FAH"), ("K", "KEL"), ("%", "P1"), ("bar", "BAR"), ("mbar", "MBR"), ("Pa", "PAL"), ("kPa", "KPA"),
    ("V", "VLT"), ("A", "AMP"), ("W", "WTT"), ("kW", "KWT"), ("kWh", "KWH"), ("Hz", "HTZ"), ("m", "MTR"), ("mm", "MMT"),
    ("kg", "KGM"), ("g", "GRM"), ("l", "LTR"), ("L", "LTR"), ("m³", "MTQ"), ("m³/h", "MQH"), ("s", "SEC"), ("min", "MIN"),
    ("h", "HUR"),
];

/// A unit that is not listed has the id -1, which stands for none.
pub fn information(unit: &str) -> EUInformation {
    let code = CODES.iter().find(|(symbol, _)| *symbol == unit).map(|(_, code)| code);
    EUInformation {
        namespace_uri: UNECE.into(),
        unit_id: code.map_or(-1, |code| code.bytes().fold(0, |id, byte| id << 8 | i32::from(byte))),
        display_name: LocalizedText::from(unit),
        description: LocalizedText::from(unit),
    }
}
