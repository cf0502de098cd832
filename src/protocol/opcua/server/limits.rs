//! How much clients may ask of the server. `docs/operating.md` lists these for users.

use std::time::Duration;

pub const CHUNK_BYTES: usize = 65_535;
pub const MESSAGE_BYTES: usize = 16 << 20;
/// Until a session on the channel has been activated.
pub const STRANGERS_MESSAGE_BYTES: usize = 64 << 10;
/// Of one connection, not counting Publish.
pub const REQUESTS_AT_ONCE: usize = 32;
pub const OPERATIONS: usize = 100_000;
pub const BROWSES: usize = 10_000;
pub const HISTORY_READS: usize = 100;
pub const CALLS: usize = 100;
/// Of one session, for Browse and HistoryRead together.
pub const CONTINUATIONS: usize = 1_000;

pub const SESSIONS: usize = 2_000;
pub const SESSIONS_OF_AN_ADDRESS: usize = 500;
pub const SUBSCRIPTIONS: usize = 20_000;
pub const SUBSCRIPTIONS_OF_A_SESSION: usize = 100;
/// An array or a long text counts as several.
pub const ITEMS: usize = 1_000_000;
pub const ITEMS_OF_A_SUBSCRIPTION: usize = 100_000;
pub const QUEUE_SIZE: usize = 1_000;
/// Whatever a client asks for, so that a flood of alarms fits.
pub const EVENT_QUEUE_SIZE: usize = 100_000;
/// What an item for events counts as.
pub const EVENT_ITEM_COST: usize = 1_000;
/// The fields of an event filter, and the operators and operands of its where clause.
pub const EVENT_FILTER_PARTS: usize = 1_000;
/// Past this, for all sessions together, no queue grows.
pub const QUEUED_BYTES: usize = 128 << 20;

/// Of a session, a channel's token, or a subscription that nobody attends to.
pub const LONGEST_LIFE: Duration = Duration::from_secs(3_600);
/// For a session to be activated, and for a connection to have one.
pub const STRANGERS_TIME: Duration = Duration::from_secs(60);
