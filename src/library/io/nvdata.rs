//! The NVDATA blocks: bytes in the state directory, by address.

use super::bytes::{Buffer, Pointer, limited};
use crate::engine::{Cpu, NVDATA_BYTES};
use crate::library::Builtin;
use crate::library::block::Behaviour;
use crate::library::pin::Pins;
use crate::value::{Byte, DWord, HalfWord};

const NO_DEVICE: u8 = 2;
const NO_MODE: u8 = 4;
const NO_ROOM: u8 = 8;
const POINTER_TYPE: u8 = 16;

pub fn members() -> Vec<Builtin> {
    vec![
        Bits::declare("NVDATA_BIT"),
        Numbers::declare("NVDATA_INT"),
        Strings::declare("NVDATA_STR"),
        Binary::declare("NVDATA_BIN"),
    ]
}

/// The storage from `address` to its end.
fn storage(cpu: &mut Cpu, address: u16) -> &mut [u8] {
    let start = cpu.program.nvdata as usize + 1;
    &mut bytemuck::cast_slice_mut(&mut cpu.memory.words_mut()[start..])[address.into()..NVDATA_BYTES as usize]
}

/// SIZE and ERROR. `transfer` is given the storage, and says how many bytes it took or gave.
fn access(
    cpu: &mut Cpu,
    (device, mode, address): (u8, u8, u16),
    transfer: impl FnOnce(&mut [u8]) -> Result<usize, u8>,
) -> (u16, u8) {
    let result = match (device, mode) {
        (1.., _) => Err(NO_DEVICE),
        (_, 0) => Ok(storage(cpu, address).len()),
        _ => transfer(storage(cpu, address)),
    };
    result.map_or_else(|error| (0, error), |size| (size as u16, 0))
}

fn get<const N: usize>(storage: &[u8], take: impl FnOnce([u8; N])) -> Result<usize, u8> {
    take(*storage.first_chunk().ok_or(NO_ROOM)?);
    Ok(N)
}

fn put(storage: &mut [u8], bytes: &[u8]) -> Result<usize, u8> {
    storage.get_mut(..bytes.len()).ok_or(NO_ROOM)?.copy_from_slice(bytes);
    Ok(bytes.len())
}

block! {
    /// Reads or writes a BYTE, WORD or DWORD in non-volatile storage.
    ///
    /// All NVDATA blocks share 65,535 little-endian bytes, which are saved with the retained values and cleared by a cold start. They act on every call.
    Bits {
        inputs {
            /// The BYTE to write
            DIN1: Byte,
            /// The WORD to write
            DIN2: HalfWord,
            /// The DWORD to write
            DIN3: DWord,
            /// The address
            ADDR: u16,
            /// 0 gives the room from ADDR on; 1 to 3 read DOUT1 to DOUT3; 16#81 to 16#83 write DIN1 to DIN3
            MODE: u8,
            /// 0
            DEVICE: u8,
        }
        outputs {
            /// The BYTE read
            DOUT1: Byte,
            /// The WORD read
            DOUT2: HalfWord,
            /// The DWORD read
            DOUT3: DWord,
            /// Bytes read or written
            SIZE: u16,
            /// 2 no such device; 4 no such mode; 8 past the end
            ERROR: u8,
        }
    }
}

impl Behaviour for Bits {
    const NEEDED: &[Pins] = &[pins![MODE]];
    const ACTS: bool = true;
    const NEEDS_NVDATA: bool = true;

    fn step(&mut self, cpu: &mut Cpu) {
        (self.SIZE, self.ERROR) = access(cpu, (self.DEVICE, self.MODE, self.ADDR), |storage| match self.MODE {
            0x01 => get(storage, |bytes| self.DOUT1.0 = u8::from_le_bytes(bytes)),
            0x02 => get(storage, |bytes| self.DOUT2.0 = u16::from_le_bytes(bytes)),
            0x03 => get(storage, |bytes| self.DOUT3.0 = u32::from_le_bytes(bytes)),
            0x81 => put(storage, &self.DIN1.0.to_le_bytes()),
            0x82 => put(storage, &self.DIN2.0.to_le_bytes()),
            0x83 => put(storage, &self.DIN3.0.to_le_bytes()),
            _ => Err(NO_MODE),
        });
    }
}

block! {
    /// Reads or writes a SINT, INT, DINT or REAL in non-volatile storage.
    Numbers {
        inputs {
            /// The SINT to write
            DIN1: i8,
            /// The INT to write
            DIN2: i16,
            /// The DINT to write
            DIN3: i32,
            /// The REAL to write
            DIN4: f32,
            /// The address
            ADDR: u16,
            /// 0 gives the room from ADDR on; 1 to 4 read DOUT1 to DOUT4; 16#81 to 16#84 write DIN1 to DIN4
            MODE: u8,
            /// 0
            DEVICE: u8,
        }
        outputs {
            /// The SINT read
            DOUT1: i8,
            /// The INT read
            DOUT2: i16,
            /// The DINT read
            DOUT3: i32,
            /// The REAL read
            DOUT4: f32,
            /// Bytes read or written
            SIZE: u16,
            /// 2 no such device; 4 no such mode; 8 past the end
            ERROR: u8,
        }
    }
}

impl Behaviour for Numbers {
    const NEEDED: &[Pins] = &[pins![MODE]];
    const ACTS: bool = true;
    const NEEDS_NVDATA: bool = true;

    fn step(&mut self, cpu: &mut Cpu) {
        (self.SIZE, self.ERROR) = access(cpu, (self.DEVICE, self.MODE, self.ADDR), |storage| match self.MODE {
            0x01 => get(storage, |bytes| self.DOUT1 = i8::from_le_bytes(bytes)),
            0x02 => get(storage, |bytes| self.DOUT2 = i16::from_le_bytes(bytes)),
            0x03 => get(storage, |bytes| self.DOUT3 = i32::from_le_bytes(bytes)),
            0x04 => get(storage, |bytes| self.DOUT4 = f32::from_le_bytes(bytes)),
            0x81 => put(storage, &self.DIN1.to_le_bytes()),
            0x82 => put(storage, &self.DIN2.to_le_bytes()),
            0x83 => put(storage, &self.DIN3.to_le_bytes()),
            0x84 => put(storage, &self.DIN4.to_le_bytes()),
            _ => Err(NO_MODE),
        });
    }
}

block! {
    /// Reads or writes a STRING in non-volatile storage.
    Strings {
        inputs {
            /// The text to write, or where it is read to
            DINOUT: Buffer,
            /// The most characters; 0 for all
            LENGTH: i16,
            /// A NUL is written after the text, so that reading needs no LENGTH
            SETEOT: bool = true,
            /// The address
            ADDR: u16,
            /// 0 gives the room from ADDR on; 16#08 reads; 16#88 writes
            MODE: u8,
            /// 0
            DEVICE: u8,
        }
        outputs {
            /// Bytes read or written, with the NUL
            SIZE: u16,
            /// 2 no such device; 4 no such mode; 8 past the end
            ERROR: u8,
        }
    }
}

impl Behaviour for Strings {
    const NEEDED: &[Pins] = &[pins![MODE]];
    const ACTS: bool = true;
    const NEEDS_NVDATA: bool = true;

    fn step(&mut self, cpu: &mut Cpu) {
        cpu.with_scratch(|cpu, text| {
            let (room, own) = (limited(self.LENGTH, self.DINOUT.capacity(&cpu.memory)), cpu.memory.text(self.DINOUT.0));
            text.extend(own[..limited(self.LENGTH, own.len())].iter().chain(self.SETEOT.then_some(&0)));
            (self.SIZE, self.ERROR) = access(cpu, (self.DEVICE, self.MODE, self.ADDR), |storage| match self.MODE {
                0x08 => {
                    let end = memchr::memchr(0, &storage[..storage.len().min(room + usize::from(self.SETEOT))]);
                    text.clear();
                    text.extend(storage.get(..end.unwrap_or(room)).ok_or(NO_ROOM)?);
                    Ok(text.len() + usize::from(end.is_some()))
                }
                0x88 => put(storage, text),
                _ => Err(NO_MODE),
            });
            if (self.MODE, self.ERROR) == (0x08, 0) {
                self.DINOUT.set(&mut cpu.memory, text);
            }
        });
    }
}

block! {
    /// Reads or writes the bytes of any variable in non-volatile storage.
    Binary {
        inputs {
            /// The variable to write, or to read into
            PTR_DINOUT: Pointer,
            /// The most bytes; 0 for all of the variable
            LENGTH: i16,
            /// The address
            ADDR: u16,
            /// 0 gives the room from ADDR on; 16#09 reads; 16#89 writes
            MODE: u8,
            /// 0
            DEVICE: u8,
        }
        outputs {
            /// Bytes read or written
            SIZE: u16,
            /// 2 no such device; 4 no such mode; 8 past the end; 16 the pointer is not to plain data
            ERROR: u8,
        }
    }
}

impl Behaviour for Binary {
    const NEEDED: &[Pins] = &[pins![MODE]];
    const ACTS: bool = true;
    const NEEDS_NVDATA: bool = true;
    const FILLS: Option<&str> = Some("PTR_DINOUT");

    fn step(&mut self, cpu: &mut Cpu) {
        cpu.with_scratch(|cpu, bytes| {
            let size = if self.MODE == 0x09 {
                self.PTR_DINOUT.room(cpu)
            } else {
                self.PTR_DINOUT.read(cpu, bytes).map(|()| bytes.len())
            };
            let size = size.map(|size| limited(self.LENGTH, size)).ok_or(POINTER_TYPE);
            (self.SIZE, self.ERROR) = access(cpu, (self.DEVICE, self.MODE, self.ADDR), |storage| match self.MODE {
                0x09 => {
                    bytes.extend(storage.get(..size?).ok_or(NO_ROOM)?);
                    size
                }
                0x89 => put(storage, &bytes[..size?]),
                _ => Err(NO_MODE),
            });
            if (self.MODE, self.ERROR) == (0x09, 0) {
                self.PTR_DINOUT.write(cpu, bytes);
            }
        });
    }
}
