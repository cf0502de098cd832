//! Subscriptions as a state machine. It is handed the time and the samples, and touches no clock, socket or plant.

mod item;
mod publisher;
mod subscription;

pub use item::{Item, Settings, Watched, weight};
pub use publisher::{Publication, Publisher, Ticket};
pub use subscription::{Subscription, Timing};

/// Since the server started.
pub type Millis = u64;

#[derive(Clone, Copy)]
pub struct Now {
    pub millis: Millis,
    /// Nanoseconds since 1970.
    pub wall: i64,
}

#[cfg(test)]
mod tests;
