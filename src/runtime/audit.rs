//! What the log says of clients: each write, and refusals at a rate that cannot flood it.

use std::collections::HashMap;
use std::fmt::Display;
use std::net::{IpAddr, SocketAddr};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::{Caller, Image, Write};
use crate::value::json;

/// Of one kind of refusal to one address, this many are logged in each period.
const BURST: u32 = 5;
const PERIOD: Duration = Duration::from_secs(60);
/// Past this many kinds and addresses, the rest share one allowance.
const KINDS: usize = 256;

type Kind = (Option<IpAddr>, String);

static REFUSALS: LazyLock<Mutex<HashMap<Kind, Allowance>>> = LazyLock::new(Mutex::default);

struct Allowance {
    since: Instant,
    logged: u32,
    left_out: u64,
}

/// A write, for the log, where JSON keeps a client's text from passing for anything else.
pub struct Change {
    name: String,
    old: serde_json::Value,
    new: serde_json::Value,
}

impl Change {
    /// `None` if it would not be logged.
    pub fn of(image: &Image, write: &Write) -> Option<Change> {
        tracing::enabled!(tracing::Level::INFO).then(|| Change {
            name: image.plant.variables.part_name(&write.part),
            old: image.snapshot().read(&write.part).json(),
            new: json::encode(&write.part.ty, &write.words),
        })
    }

    pub fn log(&self, caller: &Caller) {
        tracing::info!(client = %caller, name = self.name, old = %self.old, new = %self.new, "write");
    }

    /// It went to a device, which may or may not have carried it out.
    pub fn log_unconfirmed(&self, caller: &Caller) {
        tracing::warn!(client = %caller, name = self.name, old = %self.old, new = %self.new, confirmed = false, "write");
    }
}

/// Whether a refusal of this kind is to be logged; if so, how many like it have not been since the last that was.
pub(super) fn allow(peer: Option<SocketAddr>, kind: &str) -> Option<Option<u64>> {
    let (mut refusals, now) = (REFUSALS.lock(), Instant::now());
    let mut key = (peer.map(|peer| peer.ip()), kind.to_owned());
    if refusals.len() >= KINDS && !refusals.contains_key(&key) {
        refusals.retain(|_, allowance| now - allowance.since < PERIOD);
        key = if refusals.len() >= KINDS { (None, String::new()) } else { key };
    }
    let allowance = refusals.entry(key).or_insert(Allowance { since: now, logged: 0, left_out: 0 });
    if now - allowance.since >= PERIOD {
        (allowance.since, allowance.logged) = (now, 0);
    }
    if allowance.logged == BURST {
        allowance.left_out += 1;
        return None;
    }
    allowance.logged += 1;
    Some(Some(std::mem::take(&mut allowance.left_out)).filter(|count| *count > 0))
}

/// `why` must have nothing in it that the client chose, but for what is in backticks.
pub fn log_refusal(peer: Option<SocketAddr>, client: &dyn Display, why: &str) {
    let kind: String = why.split('`').step_by(2).collect();
    if let Some(left_out) = allow(peer, &kind) {
        tracing::warn!(%client, left_out, "refused: {why}");
    }
}
