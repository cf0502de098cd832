//! Where a session's unfinished Browse and HistoryRead operations go on.

use std::collections::BTreeMap;

use ::opcua::types::{ByteString, StatusCode};

use super::wire::Outcome;
use super::{browse, history, limits};

pub enum Continuation {
    Browse(browse::Browse),
    History(history::Bookmark),
}

#[derive(Default)]
pub struct Continuations {
    points: BTreeMap<u64, Continuation>,
    next: u64,
    /// Those from this one on are of the request at hand.
    first_of_request: u64,
}

impl Continuations {
    pub fn begin_request(&mut self) {
        self.first_of_request = self.next;
    }

    /// At the limit, the oldest of an earlier request makes way.
    pub fn keep(&mut self, continuation: Continuation) -> Outcome<ByteString> {
        if self.points.len() >= limits::CONTINUATIONS {
            let oldest = self.points.first_entry().filter(|oldest| *oldest.key() < self.first_of_request);
            oldest.ok_or(StatusCode::BadNoContinuationPoints)?.remove();
        }
        self.points.insert(self.next, continuation);
        self.next += 1;
        Ok((self.next - 1).to_le_bytes().to_vec().into())
    }

    pub fn take(&mut self, point: &ByteString) -> Option<Continuation> {
        self.points.remove(&u64::from_le_bytes(point.as_ref().try_into().ok()?))
    }
}
