//! A session's subscriptions, and the Publish requests that they share.

use std::collections::VecDeque;

use ::opcua::types::StatusCode;

use super::{Millis, Now, Subscription, Watched};
use crate::protocol::opcua::server::limits;
use crate::protocol::opcua::server::wire::Outcome;

pub const WAITING_REQUESTS: usize = 200;

/// A Publish request.
#[derive(Debug, PartialEq)]
pub struct Ticket {
    pub request: u32,
    pub handle: u32,
    /// When its client gives up on it.
    pub expires: Millis,
    pub acknowledged: Vec<Outcome>,
}

#[derive(Debug, PartialEq)]
pub struct Publication {
    pub subscription: u32,
    pub available: Vec<u32>,
    pub has_more: bool,
    /// A NotificationMessage.
    pub message: Vec<u8>,
}

pub struct Publisher<W> {
    /// The one that was served longest ago is first.
    pub subscriptions: Vec<Subscription<W>>,
    waiting: VecDeque<Ticket>,
    refused: VecDeque<(Ticket, StatusCode)>,
    /// Of subscriptions that have timed out or been transferred.
    farewells: VecDeque<Publication>,
}

impl<W> Default for Publisher<W> {
    fn default() -> Self {
        let (subscriptions, waiting, refused, farewells) = Default::default();
        Self { subscriptions, waiting, refused, farewells }
    }
}

impl<W: Watched> Publisher<W> {
    /// Any service that names a subscription keeps it alive.
    pub fn find(&mut self, id: u32) -> Outcome<usize> {
        let index =
            self.subscriptions.iter().position(|each| each.id == id).ok_or(StatusCode::BadSubscriptionIdInvalid)?;
        self.subscriptions[index].attend();
        Ok(index)
    }

    pub fn get(&mut self, id: u32) -> Outcome<&mut Subscription<W>> {
        self.find(id).map(|index| &mut self.subscriptions[index])
    }

    /// With a `status`, the client is told.
    pub fn remove(&mut self, index: usize, status: Option<StatusCode>, now: Now) -> Subscription<W> {
        let subscription = self.subscriptions.remove(index);
        if let Some(status) = status {
            self.farewells.truncate(limits::SUBSCRIPTIONS_OF_A_SESSION);
            let message = subscription.farewell(status, now);
            self.farewells.push_back(Publication {
                subscription: subscription.id,
                available: Vec::new(),
                has_more: false,
                message,
            });
        }
        subscription
    }

    /// `acknowledgements` are each a subscription and a sequence number. [`Publisher::answer`] gives the response.
    pub fn request(&mut self, mut ticket: Ticket, acknowledgements: &[(u32, u32)]) -> Outcome {
        // Only a client that reads nothing has so many.
        if self.refused.len() >= WAITING_REQUESTS {
            return Err(StatusCode::BadTooManyPublishRequests);
        }
        ticket.acknowledged =
            acknowledgements.iter().map(|(id, sequence)| self.get(*id)?.acknowledge(*sequence)).collect();
        self.subscriptions.iter_mut().for_each(Subscription::attend);
        self.waiting.push_back(ticket);
        if self.waiting.len() > WAITING_REQUESTS {
            self.refused.extend(self.waiting.pop_front().map(|oldest| (oldest, StatusCode::BadTooManyPublishRequests)));
        }
        Ok(())
    }

    pub fn waiting(&self) -> usize {
        self.waiting.len() + self.refused.len()
    }

    /// They came by a channel that has gone.
    pub fn forget_requests(&mut self) {
        (self.waiting, self.refused) = Default::default();
    }

    pub fn refuse_requests(&mut self, status: StatusCode) {
        self.refuse_if(|_| true, status);
    }

    /// Returns how many had this handle.
    pub fn cancel(&mut self, handle: u32) -> u32 {
        self.refuse_if(|ticket| ticket.handle == handle, StatusCode::BadRequestCancelledByClient)
    }

    fn refuse_if(&mut self, applies: impl Fn(&Ticket) -> bool, status: StatusCode) -> u32 {
        let before = self.refused.len();
        while let Some(at) = self.waiting.iter().position(&applies) {
            self.refused.extend(self.waiting.remove(at).map(|ticket| (ticket, status)));
        }
        (self.refused.len() - before) as u32
    }

    fn expire_requests(&mut self, now: Millis) {
        self.refuse_if(|ticket| ticket.expires <= now, StatusCode::BadTimeout);
    }

    pub fn tick(&mut self, now: Now) {
        self.expire_requests(now.millis);
        for index in (0..self.subscriptions.len()).rev() {
            if !self.subscriptions[index].tick(now.millis, !self.waiting.is_empty()) {
                self.remove(index, Some(StatusCode::BadTimeout), now);
            }
        }
    }

    pub fn next_tick(&self) -> Millis {
        self.subscriptions.iter().map(|each| each.publishes_at).min().unwrap_or(Millis::MAX)
    }

    pub fn has_answer(&self) -> bool {
        let has_news = || {
            self.subscriptions.is_empty()
                || !self.farewells.is_empty()
                || self.subscriptions.iter().any(Subscription::is_due)
        };
        !self.refused.is_empty() || (!self.waiting.is_empty() && has_news())
    }

    /// The next response that is due, with a message of about `most_bytes` at most.
    pub fn answer(&mut self, now: Now, most_bytes: usize) -> Option<(Ticket, Outcome<Publication>)> {
        self.expire_requests(now.millis);
        if let Some((ticket, status)) = self.refused.pop_front() {
            return Some((ticket, Err(status)));
        }
        let ticket = self.has_answer().then(|| self.waiting.pop_front())??;
        if let Some(farewell) = self.farewells.pop_front() {
            return Some((ticket, Ok(farewell)));
        }
        let late = self.subscriptions.iter().enumerate().filter(|(_, each)| each.is_due());
        let Some((index, _)) = late.min_by_key(|(_, each)| u8::MAX - each.timing.priority) else {
            return Some((ticket, Err(StatusCode::BadNoSubscription)));
        };
        let chosen = &mut self.subscriptions[index];
        let (message, has_more) = chosen.message(now, most_bytes);
        let publication = Publication { subscription: chosen.id, available: chosen.available(), has_more, message };
        self.subscriptions[index..].rotate_left(1);
        Some((ticket, Ok(publication)))
    }
}
