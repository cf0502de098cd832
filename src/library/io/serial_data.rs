//! The SIO blocks that read and write.

use super::bytes::{Buffer, Pointer, limited};
use super::commands;
use super::serial_setup::{HARDWARE, port};
use crate::library::Builtin;
use crate::library::block::Behaviour;
use crate::library::pin::{Pins, Text};

use crate::engine::ports::Queues;
use crate::engine::{Clock, Cpu};

/// Nothing to read, no end character, or no room to send.
const SHORT: u8 = 8;
const POINTER_TYPE: u8 = 128;
const BACKSPACE: u8 = 8;

pub fn members() -> Vec<Builtin> {
    vec![
        ReadByte::declare("SIO_READ_CHR"),
        ReadText::declare("SIO_READ_STR"),
        ReadBytes::declare("SIO_READ_BIN"),
        WriteByte::declare("SIO_WRITE_CHR"),
        WriteText::declare("SIO_WRITE_STR"),
        WriteBytes::declare("SIO_WRITE_BIN"),
    ]
}

fn send(cpu: &Cpu, queues: &mut Queues, bytes: &[u8]) -> Result<(), u8> {
    queues.send(bytes).then_some(()).ok_or(SHORT).inspect_err(|_| cpu.ports.world.count_overflow("serial"))
}

fn expand(bytes: impl Iterator<Item = u8>, (carriage_return, line_feed): (bool, bool), out: &mut Vec<u8>) {
    for byte in bytes {
        let is_expanded = (byte == b'\r' && carriage_return) || (byte == b'\n' && line_feed);
        out.extend(if is_expanded { b"\r\n" } else { std::slice::from_ref(&byte) });
    }
}

#[derive(Default)]
struct Reading {
    room: usize,
    end: Option<u8>,
    keeps_end: bool,
    echo: bool,
    edit: bool,
}

impl Reading {
    /// Bytes stay queued until the message is whole. Then it says whether the message had its end.
    fn read(&self, cpu: &Cpu, number: u8, message: &mut Vec<u8>) -> Result<Option<bool>, u8> {
        let mut queues = port(cpu, number)?;
        if std::mem::take(&mut queues.lost) > 0 {
            return Err(HARDWARE);
        }
        let (room, mut used, mut has_ended) = (self.room.min(i16::MAX as usize), 0, None);
        while let (None, Some(&byte)) = (has_ended, queues.received.get(used)) {
            used += 1;
            if self.echo && used > queues.echoed {
                queues.echoed = used;
                _ = send(cpu, &mut queues, &[byte]);
            }
            if Some(byte) == self.end {
                message.extend(self.keeps_end.then_some(byte));
                has_ended = Some(true);
            } else if self.edit && byte == BACKSPACE {
                message.pop();
            } else {
                message.push(byte);
                has_ended = (message.len() >= room).then_some(false);
            }
        }
        if has_ended.is_some() {
            queues.consume(used);
        }
        Ok(has_ended)
    }
}

/// CONFIRM and ERROR.
fn read_outcome(result: Result<Option<bool>, u8>) -> (bool, u8) {
    result.map_or_else(
        |error| (false, error),
        |has_ended| (has_ended.is_some(), if has_ended == Some(false) { SHORT } else { 0 }),
    )
}

block! {
    /// Takes one byte from a serial port, on every call.
    ReadByte {
        inputs {
            /// The byte is sent back
            ECHO: bool,
            /// As given to SIO_INIT
            PORT: u8,
        }
        outputs {
            /// The byte, if ERROR is 0
            RXDATA: u8,
            /// 8 there is none; 1 also once after the queue has overflowed
            ERROR: u8,
        }
    }
}

impl Behaviour for ReadByte {
    const ACTS: bool = true;

    fn step(&mut self, cpu: &mut Cpu) {
        let reading = Reading { room: 1, echo: self.ECHO, ..Reading::default() };
        let byte =
            cpu.with_scratch(|cpu, bytes| reading.read(cpu, self.PORT, bytes).and_then(|_| bytes.pop().ok_or(SHORT)));
        (self.RXDATA, self.ERROR) = (byte.unwrap_or(self.RXDATA), byte.err().unwrap_or(0));
    }
}

block! {
    /// Reads a line of text from a serial port.
    ///
    /// The end character is not stored. After an error it goes on trying while ENABLE is TRUE.
    ReadText {
        inputs {
            /// Rising starts; FALSE resets
            ENABLE: bool,
            /// Where the line is put
            RXDATA: Buffer,
            /// The most characters; 0 for all that fit
            MAXLENGTH: i16,
            /// The end character
            EOTCHR | ETXCHR: u8 = 10,
            /// Each character is sent back
            ECHO: bool,
            /// A backspace takes back the character before it
            EDIT: bool,
            /// As given to SIO_INIT
            PORT: u8,
        }
        outputs {
            /// The line is in
            CONFIRM: bool,
            /// Its length
            RXLENGTH: i16,
            /// 8 it filled up before its end, and the rest waits; 1 also once after the queue has overflowed
            ERROR: u8,
        }
    }
}

impl Behaviour for ReadText {
    const NEEDED: &[Pins] = &[pins![ENABLE]];
    const ACTS: bool = true;

    fn step(&mut self, cpu: &mut Cpu) {
        if !self.ENABLE {
            (self.CONFIRM, self.ERROR) = (false, 0);
        } else if !self.CONFIRM {
            let room = limited(self.MAXLENGTH, self.RXDATA.capacity(&cpu.memory));
            let reading = Reading { room, end: Some(self.EOTCHR), keeps_end: false, echo: self.ECHO, edit: self.EDIT };
            cpu.with_scratch(|cpu, line| {
                (self.CONFIRM, self.ERROR) = read_outcome(reading.read(cpu, self.PORT, line));
                self.RXLENGTH = line.len() as i16;
                if self.CONFIRM {
                    self.RXDATA.set(&mut cpu.memory, line);
                }
            });
        }
    }
}

block! {
    /// Reads bytes from a serial port into a variable.
    ///
    /// The end character is stored too. After an error it goes on trying while ENABLE is TRUE.
    ReadBytes {
        inputs {
            /// Rising starts; FALSE resets
            ENABLE: bool,
            /// Where the bytes are put
            PTR_RXDATA: Pointer,
            /// The most bytes; 0 for all that fit
            MAXLENGTH: i16,
            /// The end character
            ETXCHR | EOTCHR: u8,
            /// There is an end character
            CHKETX: bool,
            /// As given to SIO_INIT
            PORT: u8,
        }
        outputs {
            /// The bytes are in
            CONFIRM: bool,
            /// How many
            RXLENGTH: i16,
            /// 8 it filled up, as it always does without CHKETX; 128 the pointer is not to plain data; 1 also once after the queue has overflowed
            ERROR: u8,
        }
    }
}

impl Behaviour for ReadBytes {
    const NEEDED: &[Pins] = &[pins![ENABLE], pins![PTR_RXDATA]];
    const ACTS: bool = true;
    const FILLS: Option<&str> = Some("PTR_RXDATA");

    fn step(&mut self, cpu: &mut Cpu) {
        if !self.ENABLE {
            (self.CONFIRM, self.ERROR) = (false, 0);
        } else if !self.CONFIRM {
            let reading = |room| Reading {
                room: limited(self.MAXLENGTH, room),
                end: self.CHKETX.then_some(self.ETXCHR),
                keeps_end: true,
                ..Reading::default()
            };
            let reading = self.PTR_RXDATA.room(cpu).map(reading).ok_or(POINTER_TYPE);
            cpu.with_scratch(|cpu, bytes| {
                (self.CONFIRM, self.ERROR) =
                    read_outcome(reading.and_then(|reading| reading.read(cpu, self.PORT, bytes)));
                self.RXLENGTH = bytes.len() as i16;
                if self.CONFIRM {
                    self.PTR_RXDATA.write(cpu, bytes);
                }
            });
        }
    }
}

block! {
    /// Sends one byte to a serial port.
    ///
    /// It acts on every call, so wired as a block it must have EN wired.
    WriteByte {
        inputs {
            /// The byte
            TXDATA: u8,
            /// CR is sent as CR LF
            EXPANDCR: bool,
            /// LF is sent as CR LF
            EXPANDLF: bool,
            /// As given to SIO_INIT
            PORT: u8,
        }
        outputs {
            /// 8 the send queue is full
            ERROR: u8,
        }
    }
}

impl Behaviour for WriteByte {
    const ACTS: bool = true;
    const NEEDS_EN: bool = true;

    fn step(&mut self, cpu: &mut Cpu) {
        let sent = cpu.with_scratch(|cpu, bytes| {
            expand([self.TXDATA].into_iter(), (self.EXPANDCR, self.EXPANDLF), bytes);
            send(cpu, &mut *port(cpu, self.PORT)?, bytes)
        });
        self.ERROR = sent.err().unwrap_or(0);
    }
}

/// CONFIRM and ERROR, if they change. `build` gives the bytes, which are queued whole or not at all.
fn write_on_edge(
    cpu: &mut Cpu,
    enable: bool,
    was_on: &mut bool,
    number: u8,
    build: impl FnOnce(&Cpu, &mut Vec<u8>) -> Result<(), u8>,
) -> Option<(bool, u8)> {
    if !commands(cpu, enable, was_on) {
        return (!enable).then_some((false, 0));
    }
    let sent =
        cpu.with_scratch(|cpu, bytes| build(cpu, bytes).and_then(|()| send(cpu, &mut *port(cpu, number)?, bytes)));
    Some((sent.is_ok(), sent.err().unwrap_or(0)))
}

block! {
    /// Sends text to a serial port.
    WriteText {
        inputs {
            /// Rising starts; FALSE resets
            ENABLE: bool,
            /// The text
            TXDATA: Text,
            /// The most characters; 0 for all
            TXLENGTH: i16,
            /// CR is sent as CR LF
            EXPANDCR: bool,
            /// LF is sent as CR LF
            EXPANDLF: bool,
            /// LF is sent after the text
            APPENDLF: bool,
            /// As given to SIO_INIT
            PORT: u8,
        }
        outputs {
            /// All of it is queued
            CONFIRM: bool,
            /// 8 the send queue is full, and none of it is queued
            ERROR: u8,
        }
        state {
            was_on: bool,
        }
    }
}

impl Behaviour for WriteText {
    const NEEDED: &[Pins] = &[pins![ENABLE]];
    const ACTS: bool = true;

    fn step(&mut self, cpu: &mut Cpu) {
        let outcome = write_on_edge(cpu, self.ENABLE, &mut self.was_on, self.PORT, |cpu, bytes| {
            let text = cpu.memory.text(self.TXDATA.0);
            let text = text[..limited(self.TXLENGTH, text.len())].iter().copied();
            expand(text.chain(self.APPENDLF.then_some(b'\n')), (self.EXPANDCR, self.EXPANDLF), bytes);
            Ok(())
        });
        (self.CONFIRM, self.ERROR) = outcome.unwrap_or((self.CONFIRM, self.ERROR));
    }

    fn resume(&mut self, were_bad: Pins, _: &Clock) {
        self.was_on |= were_bad.meets(pins![ENABLE]);
    }
}

block! {
    /// Sends the bytes of a variable to a serial port.
    WriteBytes {
        inputs {
            /// Rising starts; FALSE resets
            ENABLE: bool,
            /// The variable
            PTR_TXDATA: Pointer,
            /// The most bytes; 0 for all
            TXLENGTH: i16,
            /// As given to SIO_INIT
            PORT: u8,
        }
        outputs {
            /// All of it is queued
            CONFIRM: bool,
            /// 8 the send queue is full, and none of it is queued; 128 the pointer is not to plain, good data
            ERROR: u8,
        }
        state {
            was_on: bool,
        }
    }
}

impl Behaviour for WriteBytes {
    const NEEDED: &[Pins] = &[pins![ENABLE], pins![PTR_TXDATA]];
    const ACTS: bool = true;

    fn step(&mut self, cpu: &mut Cpu) {
        let outcome = write_on_edge(cpu, self.ENABLE, &mut self.was_on, self.PORT, |cpu, bytes| {
            self.PTR_TXDATA.read(cpu, bytes).ok_or(POINTER_TYPE)?;
            bytes.truncate(limited(self.TXLENGTH, bytes.len()));
            Ok(())
        });
        (self.CONFIRM, self.ERROR) = outcome.unwrap_or((self.CONFIRM, self.ERROR));
    }

    fn resume(&mut self, were_bad: Pins, _: &Clock) {
        self.was_on |= were_bad.meets(pins![ENABLE]);
    }
}
