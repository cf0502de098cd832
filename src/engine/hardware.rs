//! The serial lines and pulse channels that a config describes.

use std::collections::BTreeMap;
use std::path::PathBuf;

/// By the numbers that blocks know them by.
#[derive(Clone, Debug, Default)]
pub struct Hardware {
    pub serial: BTreeMap<u8, SerialLine>,
    pub channels: BTreeMap<u8, Channel>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct SerialLine {
    pub path: PathBuf,
    pub baud: u32,
    pub data_bits: u8,
    pub parity: Parity,
    pub stop_bits: u8,
    pub handshake: Handshake,
    pub echo: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Parity {
    None,
    Even,
    Odd,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Handshake {
    None,
    XonXoff,
    RtsCts,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Channel {
    /// With the channels whose pulse outputs are wired to its counter and to its direction input.
    Simulated {
        from: Option<u8>,
        direction_from: Option<u8>,
    },
    Gpio(GpioLines),
}

#[derive(Clone, Debug, PartialEq)]
pub struct GpioLines {
    pub chip: PathBuf,
    pub input: Option<u32>,
    pub direction: Option<u32>,
    pub output: Option<u32>,
}
