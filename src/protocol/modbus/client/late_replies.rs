//! RTU has no transaction ids, so a reply that comes after its timeout could pass for the next request's. A unit
//! answers in order, though, and that is enough to tell which replies are in doubt.

use std::collections::VecDeque;
use std::time::Duration;

use super::error::{RequestError, check};

const REMEMBERED: usize = 16;
const PROBATION: u32 = 100;
const MARGIN: Duration = Duration::from_millis(10);

/// The requests that one unit may yet answer, oldest first.
#[derive(Default)]
pub struct Unanswered {
    requests: VecDeque<Vec<u8>>,
    has_forgotten: bool,
    /// Replies that came in time, since the last that did not.
    prompt: u32,
    /// Counts down from a late reply. Until then, a short silence proves nothing.
    on_probation: u32,
    /// The last two times that it took.
    latencies: [Duration; 2],
}

#[derive(Debug, PartialEq)]
pub enum Reply {
    /// It cannot be for the latest request.
    Late,
    /// It is for the latest request, or one just like it.
    Certain,
    /// It may be for another.
    Doubtful,
}

fn fits(request: &[u8], reply: &[u8]) -> bool {
    matches!(check(request, reply), Ok(()) | Err(RequestError::Exception(_)))
}

impl Unanswered {
    pub fn sent(&mut self, request: &[u8]) {
        if self.requests.len() == REMEMBERED {
            self.requests.pop_front();
            self.has_forgotten = true;
        }
        self.requests.push_back(request.to_vec());
    }

    /// Returns how long the line is left for the late reply. With the settling that follows, one lost frame costs
    /// less than a second timeout.
    pub fn timed_out(&mut self, timeout: Duration) -> Duration {
        self.prompt = 0;
        (timeout * 9 / 10).saturating_sub(self.usual_latency() * 2)
    }

    fn usual_latency(&self) -> Duration {
        self.latencies[0].max(self.latencies[1]) * 3 / 2 + MARGIN
    }

    pub fn heard(&mut self, reply: &[u8], latency: Duration) -> Reply {
        let latest = self.requests.back().cloned().unwrap_or_default();
        let candidates = || self.requests.iter().filter(|request| fits(request, reply));
        let verdict = match candidates().next_back() {
            Some(last) if *last != latest => Reply::Late,
            _ if self.has_forgotten || candidates().any(|request| *request != latest) => Reply::Doubtful,
            _ => Reply::Certain,
        };
        self.cross_off(reply);
        if verdict == Reply::Late {
            self.on_probation = PROBATION;
        } else {
            self.on_probation = self.on_probation.saturating_sub(1);
            (self.prompt, self.latencies) = (self.prompt.saturating_add(1), [self.latencies[1], latency]);
        }
        verdict
    }

    /// A reply has come while none was awaited.
    pub fn heard_late(&mut self, reply: &[u8]) {
        if self.requests.iter().any(|request| fits(request, reply)) {
            self.cross_off(reply);
            self.on_probation = PROBATION;
        }
    }

    /// Whichever request it is for, none before the first that it fits will be answered now.
    fn cross_off(&mut self, reply: &[u8]) {
        let first = self.requests.iter().position(|request| fits(request, reply)).unwrap_or(0);
        self.requests.drain(..self.requests.len().min(first + 1));
    }

    /// After a reply: the silence that would show that no other is coming, if it is time to wait for one. The unit is
    /// first seen to answer promptly twice, since silence proves nothing of one that is always late.
    pub fn settling_time(&self, timeout: Duration) -> Option<Duration> {
        match self.requests.len() {
            _ if self.prompt < 2 => None,
            0 if !self.has_forgotten => None,
            1 if !self.has_forgotten && self.on_probation == 0 => Some(self.usual_latency().min(timeout)),
            _ => Some(timeout * 2),
        }
    }

    pub fn settled(&mut self) {
        self.requests.clear();
        self.has_forgotten = false;
    }
}
