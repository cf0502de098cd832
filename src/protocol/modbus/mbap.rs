//! The framing of Modbus TCP.

pub const HEADER_BYTES: usize = 7;
const MAX_PDU_BYTES: usize = 253;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Header {
    pub transaction: u16,
    pub unit: u8,
}

#[derive(Debug, PartialEq)]
pub struct Frame<'a> {
    pub header: Header,
    /// Never empty.
    pub pdu: &'a [u8],
}

/// After either, the start of the next frame cannot be found.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum FramingError {
    #[error("the protocol id is {0}, not 0")]
    Protocol(u16),
    #[error("the length is {0}, not from 2 to 254")]
    Length(u16),
}

impl Frame<'_> {
    pub fn wire_len(&self) -> usize {
        HEADER_BYTES + self.pdu.len()
    }
}

/// The frame at the start of `bytes`, or `None` if more are needed.
pub fn parse(bytes: &[u8]) -> Result<Option<Frame<'_>>, FramingError> {
    let Some(&[t0, t1, p0, p1, l0, l1]) = bytes.first_chunk() else { return Ok(None) };
    let (protocol, length) = (u16::from_be_bytes([p0, p1]), u16::from_be_bytes([l0, l1]));
    if protocol != 0 {
        return Err(FramingError::Protocol(protocol));
    }
    if !(2..=MAX_PDU_BYTES + 1).contains(&length.into()) {
        return Err(FramingError::Length(length));
    }
    let pdu = bytes.get(HEADER_BYTES..HEADER_BYTES - 1 + usize::from(length));
    Ok(pdu.map(|pdu| Frame { header: Header { transaction: u16::from_be_bytes([t0, t1]), unit: bytes[6] }, pdu }))
}

/// Appends a header, to be completed by [`finish`] once the PDU has followed it. Returns where it starts.
pub fn begin(header: Header, out: &mut Vec<u8>) -> usize {
    let [t0, t1] = header.transaction.to_be_bytes();
    out.extend([t0, t1, 0, 0, 0, 0, header.unit]);
    out.len() - HEADER_BYTES
}

pub fn finish(start: usize, out: &mut [u8]) {
    let length = (out.len() - start - HEADER_BYTES + 1) as u16;
    out[start + 4..start + 6].copy_from_slice(&length.to_be_bytes());
}

#[cfg(test)]
mod tests;
