//! Which of an upstream server's nodes are to be read next, and in which request.

use std::collections::BTreeSet;
use std::time::Duration;

use tokio::time::Instant;

/// Requests that hang, at one time. Room is always left for those that do not.
const MOST_ALONE: usize = 8;
const MOST_REQUESTS: usize = 16;

/// Reads are known by their indices.
pub struct Polls {
    polls: Vec<Poll>,
    /// Those that share a request, and those that go alone.
    queues: [BTreeSet<(Instant, usize)>; 2],
    last_was_alone: bool,
    /// How many requests there have been, and are under way.
    requests: u64,
    under_way: usize,
    /// When the latest request stops holding up the next.
    free_at: Instant,
}

#[derive(Clone, Default)]
struct Poll {
    nodes: usize,
    due: Option<Instant>,
    /// The request whose answer is awaited. It is not queued meanwhile.
    asked_in: Option<u64>,
    /// It was in a request that failed.
    goes_alone: bool,
}

pub struct Request {
    number: u64,
    pub reads: Vec<usize>,
    pub sent_at: Instant,
}

impl Polls {
    /// All are due now.
    pub fn new(sizes: impl Iterator<Item = usize>) -> Self {
        let now = Instant::now();
        let polls: Vec<Poll> = sizes.map(|nodes| Poll { nodes, due: Some(now), ..Poll::default() }).collect();
        let queues = [(0..polls.len()).map(|read| (now, read)).collect(), BTreeSet::new()];
        Self { polls, queues, last_was_alone: false, requests: 0, under_way: 0, free_at: now }
    }

    fn change(&mut self, read: usize, change: impl FnOnce(&mut Poll)) {
        let poll = &mut self.polls[read];
        if let Some(due) = poll.due {
            self.queues[usize::from(poll.goes_alone)].remove(&(due, read));
        }
        change(poll);
        let queued = poll.due.filter(|_| poll.asked_in.is_none()).map(|due| (due, read));
        self.queues[usize::from(poll.goes_alone)].extend(queued);
    }

    pub fn due(&self, read: usize) -> Option<Instant> {
        self.polls[read].due
    }

    pub fn set(&mut self, read: usize, due: Option<Instant>) {
        self.change(read, |poll| poll.due = due);
    }

    /// Any answer that is on its way is no longer wanted.
    pub fn restart(&mut self, read: usize, due: Option<Instant>) {
        self.change(read, |poll| (poll.due, poll.asked_in) = (due, None));
    }

    pub fn set_alone(&mut self, read: usize, goes_alone: bool) {
        self.change(read, |poll| poll.goes_alone = goes_alone);
    }

    fn first(&self, is_alone: bool) -> Option<Instant> {
        let has_room = self.under_way < if is_alone { MOST_ALONE } else { MOST_REQUESTS };
        self.queues[usize::from(is_alone)].first().filter(|_| has_room).map(|(due, _)| *due)
    }

    pub fn free_at(&self) -> Instant {
        self.free_at
    }

    pub fn next_due(&self) -> Option<Instant> {
        [false, true].into_iter().filter_map(|is_alone| self.first(is_alone)).min().map(|due| due.max(self.free_at))
    }

    /// The reads for the next request, if one is due. The two kinds take turns.
    pub fn take_due(&mut self, most_nodes: usize) -> Option<Vec<usize>> {
        let now = Instant::now();
        let is_due = |is_alone: &bool| self.first(*is_alone).is_some_and(|due| due.max(self.free_at) <= now);
        self.last_was_alone = [!self.last_was_alone, self.last_was_alone].into_iter().find(is_due)?;
        let (mut reads, mut nodes) = (Vec::new(), 0);
        for &(due, read) in &self.queues[usize::from(self.last_was_alone)] {
            nodes += self.polls[read].nodes;
            if !reads.is_empty() && (self.last_was_alone || due > now || nodes > most_nodes) {
                break;
            }
            reads.push(read);
        }
        Some(reads)
    }

    /// It holds up the next for no longer than `stall`.
    pub fn ask(&mut self, reads: Vec<usize>, stall: Duration) -> Request {
        let (number, sent_at) = (self.requests + 1, Instant::now());
        (self.requests, self.under_way, self.free_at) = (number, self.under_way + 1, sent_at + stall);
        reads.iter().for_each(|read| self.change(*read, |poll| poll.asked_in = Some(number)));
        Request { number, reads, sent_at }
    }

    /// Says for each of its reads whether the answer is still wanted.
    pub fn end(&mut self, request: &Request) -> Vec<bool> {
        self.under_way -= 1;
        if request.number == self.requests {
            self.free_at = Instant::now();
        }
        let end = |read: &usize| {
            let is_wanted = self.polls[*read].asked_in == Some(request.number);
            self.change(*read, |poll| _ = poll.asked_in.take_if(|_| is_wanted));
            is_wanted
        };
        request.reads.iter().map(end).collect()
    }
}
