//! The framing of Modbus RTU, by length and CRC. USB adapters blur the silences that the standard relies on.

const CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);
pub const MAX_FRAME_BYTES: usize = 256;
pub const BROADCAST: u8 = 0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Direction {
    Request,
    Reply,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Framing {
    /// Of this many bytes.
    Whole(usize),
    NeedMore,
    Invalid,
}

pub fn frame(unit: u8, pdu: &[u8]) -> Vec<u8> {
    let mut frame = [&[unit], pdu].concat();
    frame.extend(CRC.checksum(&frame).to_le_bytes());
    frame
}

/// The PDU of a whole frame.
pub fn pdu(frame: &[u8]) -> &[u8] {
    &frame[1..frame.len() - 2]
}

pub fn has_valid_crc(frame: &[u8]) -> bool {
    frame.len() >= 4 && CRC.checksum(frame) == 0
}

/// Whether `bytes` start with a frame that goes in this direction.
pub fn parse(bytes: &[u8], direction: Direction) -> Framing {
    let Some(function) = bytes.get(1) else { return Framing::NeedMore };
    let counted = |at: usize| bytes.get(at).map(|count| at + 3 + usize::from(*count));
    let len = match (direction, function) {
        (Direction::Request, 1..=6 | 8) | (Direction::Reply, 5 | 6 | 8 | 11 | 15 | 16) => Some(8),
        (Direction::Request, 7 | 11 | 12 | 17) => Some(4),
        (Direction::Request, 15 | 16) => counted(6),
        (Direction::Request, 23) => counted(10),
        (Direction::Request, 43) => Some(7),
        (Direction::Reply, 1..=4 | 12 | 17 | 23) | (_, 20 | 21) => counted(2),
        (Direction::Reply, 7 | 0x81..) => Some(5),
        (_, 22) => Some(10),
        _ => return Framing::Invalid,
    };
    match len.map(|len| (len, bytes.get(..len))) {
        Some((len, _)) if len > MAX_FRAME_BYTES => Framing::Invalid,
        None | Some((_, None)) => Framing::NeedMore,
        Some((len, Some(frame))) if has_valid_crc(frame) => Framing::Whole(len),
        Some(_) => Framing::Invalid,
    }
}

#[cfg(test)]
mod tests;
