//! What a session needs of JSON or Sparkplug.

use rumqttc::{LastWill, Publish};

use super::change::Change;
use super::commands::Command;
use super::outbox::Outbox;
use super::points::Points;
use crate::config::mqtt::MqttFormat;

/// Brokers limit messages, so data is sent in pieces of about this size.
pub const MESSAGE_BYTES: usize = 60 << 10;

/// What a message from the broker asks for.
pub enum Request {
    Write(Command),
    Announce,
    /// With the reason.
    Leave(String),
}

/// For one connection.
pub trait Format {
    fn will(&self) -> LastWill;

    fn subscribe(&self, outbox: &mut Outbox);

    /// Whom it waits for, if it may not announce yet.
    fn awaited(&self) -> Option<&str>;

    /// Tells of every point, with its value.
    fn announce(&mut self, points: &Points, outbox: &mut Outbox);

    /// `points` have all of these changes, and no later one.
    fn send_live(&mut self, points: &Points, changes: &[Change], outbox: &mut Outbox);

    fn send_history(&mut self, points: &Points, changes: Vec<Change>, outbox: &mut Outbox);

    /// All history has been sent.
    fn end_history(&mut self, _points: &Points, _outbox: &mut Outbox) {}

    fn receive(&mut self, points: &Points, message: &Publish, outbox: &mut Outbox) -> Vec<Request>;

    /// Says whether the variable's value is to be sent, for want of another way to answer.
    fn answer(&self, name: &str, verdict: &Result<(), String>, outbox: &mut Outbox) -> bool;

    /// Before a clean disconnect. `next` is what takes its place.
    fn leave(&mut self, next: Option<&MqttFormat>, outbox: &mut Outbox);
}
