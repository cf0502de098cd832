//! `hr:0`, `hr:0.3`, `40001`.

use std::fmt;
use std::str::FromStr;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Table {
    Coils,
    DiscreteInputs,
    InputRegisters,
    HoldingRegisters,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address {
    pub table: Table,
    /// As on the wire, from 0.
    pub index: u16,
    pub bit: Option<u8>,
}

impl Table {
    pub const ALL: [Table; 4] = [Table::Coils, Table::DiscreteInputs, Table::InputRegisters, Table::HoldingRegisters];

    pub fn prefix(self) -> &'static str {
        ["co", "di", "ir", "hr"][self as usize]
    }

    fn modicon_digit(self) -> char {
        ['0', '1', '3', '4'][self as usize]
    }

    pub fn holds_bits(self) -> bool {
        matches!(self, Table::Coils | Table::DiscreteInputs)
    }

    /// How many of its values take the room of `registers`.
    pub fn values_in(self, registers: u16) -> u32 {
        u32::from(registers) * if self.holds_bits() { 16 } else { 1 }
    }

    /// What the protocol allows.
    pub fn most_in_a_write(self) -> u16 {
        if self.holds_bits() { 1968 } else { 123 }
    }

    pub fn is_writable(self) -> bool {
        matches!(self, Table::Coils | Table::HoldingRegisters)
    }
}

impl Address {
    /// What `registers` from here cover, in sixteenths of a register, so that two bits of one do not collide.
    pub fn extent(&self, registers: u32) -> std::ops::Range<u32> {
        let start = u32::from(self.index) * 16;
        self.bit.map_or(start..start + registers * 16, |bit| start + u32::from(bit)..start + u32::from(bit) + 1)
    }

    /// The one-based, six-digit form that many SCADA systems ask for.
    pub fn modicon(&self) -> String {
        let bit = self.bit.map_or(String::new(), |bit| format!(".{bit}"));
        format!("{}{:05}{bit}", self.table.modicon_digit(), u32::from(self.index) + 1)
    }
}

fn digits(text: &str) -> Option<u32> {
    text.bytes().all(|b| b.is_ascii_digit()).then(|| text.parse().ok())?
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let wrong = |why: &str| format!("`{text}` is not a Modbus address: {why}");
        let (register, bit) =
            text.trim().split_once('.').map_or((text.trim(), None), |(register, bit)| (register, Some(bit)));
        let (table, index) = match register.split_once(':') {
            Some((prefix, index)) => {
                let table = Table::ALL.into_iter().find(|table| table.prefix().eq_ignore_ascii_case(prefix.trim()));
                let index = crate::value::literal::scalar(crate::value::Scalar::Uint, index).map(|index| index as u16);
                (
                    table.ok_or_else(|| wrong("the tables are co, di, ir and hr"))?,
                    index.ok_or_else(|| wrong("the number is from 0 to 65535"))?,
                )
            }
            None => {
                let is_modicon = matches!(register.len(), 5 | 6) && digits(register).is_some();
                let table =
                    Table::ALL.into_iter().find(|table| is_modicon && register.starts_with(table.modicon_digit()));
                let table = table
                    .ok_or_else(|| wrong("name the table, as in hr:0, or write five or six digits, as in 40001"))?;
                let index = digits(&register[1..]).and_then(|number| u16::try_from(number.checked_sub(1)?).ok());
                (table, index.ok_or_else(|| wrong("Modicon numbers count from 1 to 65536"))?)
            }
        };
        let bit = match bit.map(digits) {
            None => None,
            Some(_) if table.holds_bits() => return Err(wrong("only a register has bits")),
            Some(Some(bit @ 0..16)) => Some(bit as u8),
            Some(_) => return Err(wrong("a bit is from 0 to 15")),
        };
        Ok(Address { table, index, bit })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.table.prefix(), self.index)?;
        self.bit.map_or(Ok(()), |bit| write!(f, ".{bit}"))
    }
}

#[cfg(test)]
mod tests;
