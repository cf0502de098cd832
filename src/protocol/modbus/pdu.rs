//! Requests and replies, apart from what carries them.

use std::ops::Range;

use crate::register::Table;

pub const MAX_READ_BITS: u16 = 2000;
pub const MAX_READ_REGISTERS: u16 = 125;
const MAX_WRITE_WITH_READ: u16 = 121;
const DEVICE_IDENTIFICATION: u8 = 14;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Exception(pub u8);

impl Exception {
    pub const ILLEGAL_FUNCTION: Self = Self(0x01);
    pub const ILLEGAL_ADDRESS: Self = Self(0x02);
    pub const ILLEGAL_VALUE: Self = Self(0x03);
    pub const DEVICE_FAILURE: Self = Self(0x04);
    pub const BUSY: Self = Self(0x06);
    pub const TARGET_FAILED: Self = Self(0x0B);
}

/// Consecutive addresses in one table, which may run past its end.
#[derive(Clone, Debug, PartialEq)]
pub struct Area {
    pub table: Table,
    pub range: Range<u32>,
}

/// A coil's value is 0 or 1.
#[derive(Debug, PartialEq)]
pub enum Request {
    Read(Area),
    Write(Area, Vec<u16>),
    MaskWrite { area: Area, and: u16, or: u16 },
    WriteThenRead { write: Area, values: Vec<u16>, read: Area },
    Identify { access: u8, object: u8 },
}

pub fn is_write(function: u8) -> bool {
    matches!(function, 5 | 6 | 15 | 16 | 22 | 23)
}

/// A function and its first two fields.
pub fn head(function: u8, address: u16, value: u16) -> [u8; 5] {
    let ([a, b], [c, d]) = (address.to_be_bytes(), value.to_be_bytes());
    [function, a, b, c, d]
}

/// The length of the reply to a request of our own making.
pub fn reply_len(request: &[u8]) -> usize {
    let count = usize::from(u16::from_be_bytes([request[3], request[4]]));
    match request[0] {
        1 | 2 => 2 + byte_count(Table::Coils, count),
        3 | 4 => 2 + byte_count(Table::HoldingRegisters, count),
        22 => 7,
        _ => 5,
    }
}

pub fn words(bytes: &[u8]) -> impl Iterator<Item = u16> {
    bytes.as_chunks().0.iter().map(|pair| u16::from_be_bytes(*pair))
}

pub fn bits(bytes: &[u8], count: usize) -> impl Iterator<Item = u16> {
    (0..count).map(|i| u16::from(bytes[i / 8] >> (i % 8) & 1))
}

/// How many bytes `count` values take.
pub fn byte_count(table: Table, count: usize) -> usize {
    if table.holds_bits() { count.div_ceil(8) } else { count * 2 }
}

/// Appends a byte count and the values.
pub fn put_values(table: Table, values: &[u16], out: &mut Vec<u8>) {
    out.push(byte_count(table, values.len()) as u8);
    if table.holds_bits() {
        out.extend(
            values.chunks(8).map(|eight| eight.iter().rev().fold(0, |byte, bit| byte << 1 | u8::from(*bit != 0))),
        );
    } else {
        out.extend(values.iter().flat_map(|value| value.to_be_bytes()));
    }
}

fn area(table: Table, [s0, s1, c0, c1]: [u8; 4], most: u16) -> Result<Area, Exception> {
    let (start, count) = (u32::from(u16::from_be_bytes([s0, s1])), u16::from_be_bytes([c0, c1]));
    (1..=most)
        .contains(&count)
        .then(|| Area { table, range: start..start + u32::from(count) })
        .ok_or(Exception::ILLEGAL_VALUE)
}

/// Start, quantity, byte count and values.
fn written(table: Table, bytes: &[u8], most: u16) -> Result<(Area, Vec<u16>), Exception> {
    let Some((head, [declared, data @ ..])) = bytes.split_first_chunk() else { return Err(Exception::ILLEGAL_VALUE) };
    let area = area(table, *head, most)?;
    let count = area.range.len();
    if usize::from(*declared) != data.len() || data.len() != byte_count(table, count) {
        return Err(Exception::ILLEGAL_VALUE);
    }
    Ok((area, if table.holds_bits() { bits(data, count).collect() } else { words(data).collect() }))
}

impl Request {
    pub fn parse(pdu: &[u8]) -> Result<Request, Exception> {
        use Table::{Coils, DiscreteInputs, HoldingRegisters, InputRegisters};
        let one = |table, high, low| area(table, [high, low, 0, 1], 1);
        match *pdu {
            [1, a, b, c, d] => area(Coils, [a, b, c, d], MAX_READ_BITS).map(Request::Read),
            [2, a, b, c, d] => area(DiscreteInputs, [a, b, c, d], MAX_READ_BITS).map(Request::Read),
            [3, a, b, c, d] => area(HoldingRegisters, [a, b, c, d], MAX_READ_REGISTERS).map(Request::Read),
            [4, a, b, c, d] => area(InputRegisters, [a, b, c, d], MAX_READ_REGISTERS).map(Request::Read),
            [5, a, b, on @ (0 | 0xFF), 0] => Ok(Request::Write(one(Coils, a, b)?, vec![u16::from(on != 0)])),
            [6, a, b, c, d] => Ok(Request::Write(one(HoldingRegisters, a, b)?, vec![u16::from_be_bytes([c, d])])),
            [15, ref rest @ ..] => {
                written(Coils, rest, Coils.most_in_a_write()).map(|(area, values)| Request::Write(area, values))
            }
            [16, ref rest @ ..] => written(HoldingRegisters, rest, HoldingRegisters.most_in_a_write())
                .map(|(area, values)| Request::Write(area, values)),
            [22, a, b, c, d, e, f] => Ok(Request::MaskWrite {
                area: one(HoldingRegisters, a, b)?,
                and: u16::from_be_bytes([c, d]),
                or: u16::from_be_bytes([e, f]),
            }),
            [23, a, b, c, d, ref rest @ ..] => {
                let (write, values) = written(HoldingRegisters, rest, MAX_WRITE_WITH_READ)?;
                Ok(Request::WriteThenRead {
                    write,
                    values,
                    read: area(HoldingRegisters, [a, b, c, d], MAX_READ_REGISTERS)?,
                })
            }
            [43, DEVICE_IDENTIFICATION, access @ 1..=4, object] => Ok(Request::Identify { access, object }),
            [1..=6 | 22 | 23, ..] | [43] | [43, DEVICE_IDENTIFICATION, ..] => Err(Exception::ILLEGAL_VALUE),
            _ => Err(Exception::ILLEGAL_FUNCTION),
        }
    }
}
