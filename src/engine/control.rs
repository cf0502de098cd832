//! What passes between the logic and whoever starts and stops it.

use std::fmt;
use std::sync::Arc;

use crate::value::{Reason, Time};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Event {
    Start,
    Stop,
    Error,
}

/// With ETRC's event codes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Start {
    /// Resets everything.
    Cold = 1,
    /// Keeps retained values.
    Warm = 2,
    /// Keeps everything.
    Hot = 3,
    /// Runs each task once, and stops again.
    Step = 4,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Request {
    Stop,
    Start(Start),
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Control {
    /// 0 in a cyclic task.
    pub event_code: u8,
    pub elapsed: Time,
    pub cycle: u32,
    /// The event task wants another cycle.
    pub extend: bool,
    pub request: Option<Request>,
}

/// Why Structured Text stopped the logic.
#[derive(Clone, Debug, PartialEq)]
pub struct Fault {
    /// `None` for the watchdog.
    pub reason: Option<Reason>,
    /// `file:line`.
    pub place: Arc<str>,
}

impl Fault {
    pub fn event_code(&self) -> u8 {
        match self.reason {
            Some(Reason::DivisionByZero) => 9,
            Some(Reason::OutOfRange) => 10,
            _ => 8,
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {}", self.reason.map_or("the watchdog ended an endless loop", Reason::text), self.place)
    }
}
