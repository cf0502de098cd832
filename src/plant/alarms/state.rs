//! The states of ISA-18.2, and what moves an alarm between them. Times are nanoseconds since 1970.

use std::sync::Arc;

use crate::value::{DAY, MILLISECOND, Scalar, Time, json};

pub const LONGEST_SHELVING: Time = Time(30 * DAY);

/// Why an alarm is active.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Level {
    LowLow,
    Low,
    High,
    HighHigh,
    /// Of an alarm with limits and `on_bad: alarm`.
    Bad,
    /// Of an alarm without limits.
    On,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct State {
    /// `None` unless it is active.
    pub level: Option<Level>,
    pub is_unacked: bool,
    pub is_suppressed: bool,
    pub shelf: Option<Shelf>,
    pub has_bad_input: bool,
    /// It cannot be checked just now: the logic is stopped, or a device has yet to be heard from.
    pub is_unwatched: bool,
    /// When it last became active or inactive, or went to another level; 0 if it never has.
    pub since: i64,
    /// When it was last raised.
    pub raised: i64,
    /// Of the last change.
    pub time: i64,
    /// Rises with each change, and from one run to the next.
    pub revision: i64,
    /// The revision that last asked for an acknowledgement. Whoever has seen only an earlier one cannot give it.
    pub announced: i64,
    /// At the last change.
    pub value: Value,
    /// The last that an operator did to it since it was raised.
    pub remark: Option<Arc<Remark>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shelf {
    pub until: i64,
    pub length: Time,
    /// It also ends when the alarm clears.
    pub is_one_shot: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Value {
    #[default]
    Unknown,
    Word(Scalar, u64),
    Text(Arc<str>),
}

/// Who did something, and why.
#[derive(Debug, Default, PartialEq)]
pub struct Remark {
    /// If they have logged in.
    pub user: Option<String>,
    /// The protocol, the user and the address.
    pub client: Option<String>,
    pub comment: Option<String>,
}

/// `seen` is the revision that the operator has in front of them, if their protocol says.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    Acknowledge { seen: Option<i64> },
    Comment { seen: Option<i64> },
    Shelve { length: Time, is_one_shot: bool },
    Unshelve,
}

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Refusal {
    #[error("there is no such alarm")]
    Unknown,
    #[error("it needs no acknowledgement")]
    AlreadyAcknowledged,
    #[error("it has been raised again since")]
    Outdated,
    #[error("it is not shelved")]
    NotShelved,
    #[error("an alarm can be shelved for 1ms to 30d")]
    ShelvingTime,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Change {
    Raised,
    /// From `high_high` to `high`, or from `low_low` to `low`.
    Eased,
    Cleared,
    Acknowledged,
    Commented,
    Shelved,
    Unshelved,
    Suppressed,
    Unsuppressed,
    InputBad,
    InputGood,
    /// By a reload.
    Removed,
    /// While it is standing, the logic has stopped or started, or a reload has reworded it. Only lists need to know.
    Watch,
}

impl Level {
    /// From the lowest up.
    pub const LIMITS: [Level; 4] = [Level::LowLow, Level::Low, Level::High, Level::HighHigh];
    pub const ALL: [Level; 6] = [Level::LowLow, Level::Low, Level::High, Level::HighHigh, Level::Bad, Level::On];

    pub fn name(self) -> &'static str {
        ["low_low", "low", "high", "high_high", "bad", "on"][self as usize]
    }

    /// Whether a value that is at `self` is beyond the limit of `other` too.
    pub fn includes(self, other: Level) -> bool {
        self == other || matches!((self, other), (Level::HighHigh, Level::High) | (Level::LowLow, Level::Low))
    }
}

impl Change {
    /// The names of those in the journal.
    pub const RECORDED: [&str; 12] = [
        "raised",
        "eased",
        "cleared",
        "acknowledged",
        "commented",
        "shelved",
        "unshelved",
        "suppressed",
        "unsuppressed",
        "input_bad",
        "input_good",
        "removed",
    ];

    pub fn name(self) -> &'static str {
        Self::RECORDED.get(self as usize).unwrap_or(&"watch")
    }

    pub fn is_recorded(self) -> bool {
        self != Change::Watch
    }
}

impl Value {
    pub fn json(&self) -> serde_json::Value {
        match self {
            Value::Unknown => serde_json::Value::Null,
            Value::Word(scalar, word) => json::encode(&(*scalar).into(), &[*word]),
            Value::Text(text) => (**text).into(),
        }
    }
}

impl State {
    pub const NAMES: [&str; 6] = ["unacknowledged", "returned", "acknowledged", "shelved", "suppressed", "normal"];

    /// An index of [`State::NAMES`], which begins with the most urgent.
    pub fn rank(&self) -> usize {
        match (self.is_active(), self.is_unacked) {
            _ if self.shelf.is_some() => 3,
            _ if self.is_suppressed => 4,
            (true, true) => 0,
            (false, true) => 1,
            (true, false) => 2,
            (false, false) => 5,
        }
    }

    pub fn name(&self) -> &'static str {
        Self::NAMES[self.rank()]
    }

    /// The level, if it is one of an alarm with limits.
    pub fn limit_name(&self) -> Option<&'static str> {
        self.level.filter(|level| *level != Level::On).map(Level::name)
    }

    pub fn is_active(&self) -> bool {
        self.level.is_some()
    }

    pub fn is_blind(&self) -> bool {
        self.has_bad_input || self.is_unwatched
    }

    /// Whether an operator's list has it.
    pub fn is_standing(&self) -> bool {
        self.is_active() || self.is_unacked || self.shelf.is_some()
    }

    pub fn set_bad_input(&mut self, is_bad: bool) -> Option<Change> {
        let change = if is_bad { Change::InputBad } else { Change::InputGood };
        (std::mem::replace(&mut self.has_bad_input, is_bad) != is_bad).then_some(change)
    }

    pub fn set_suppressed(&mut self, is_suppressed: bool, now: i64) -> Option<Change> {
        if std::mem::replace(&mut self.is_suppressed, is_suppressed) == is_suppressed {
            return None;
        }
        self.set_level(None, now);
        self.is_unacked = false;
        Some(if is_suppressed { Change::Suppressed } else { Change::Unsuppressed })
    }

    pub fn set_level(&mut self, level: Option<Level>, now: i64) -> Option<Change> {
        let before = std::mem::replace(&mut self.level, level);
        if before == level {
            return None;
        }
        self.since = now;
        let Some(level) = level else {
            self.shelf.iter_mut().filter(|shelf| shelf.is_one_shot).for_each(|shelf| shelf.until = now);
            return Some(Change::Cleared);
        };
        if before.is_some_and(|before| before.includes(level)) {
            return Some(Change::Eased);
        }
        (self.is_unacked, self.raised, self.remark) = (self.shelf.is_none(), now, None);
        Some(Change::Raised)
    }

    /// Lets a shelving run out. Setting the clock back does not make what is left of it longer than all of it was.
    pub fn pass_time(&mut self, now: i64) -> Option<Change> {
        let shelf = self.shelf.as_mut()?;
        shelf.until = shelf.until.min(now.saturating_add(shelf.length.0));
        (shelf.until <= now).then(|| self.unshelve())
    }

    fn unshelve(&mut self) -> Change {
        (self.shelf, self.is_unacked) = (None, self.is_active());
        Change::Unshelved
    }

    pub fn act(&mut self, action: Action, now: i64) -> Result<Change, Refusal> {
        match action {
            Action::Acknowledge { seen: Some(seen) } | Action::Comment { seen: Some(seen) }
                if !(self.announced..=self.revision).contains(&seen) =>
            {
                Err(Refusal::Outdated)
            }
            Action::Acknowledge { .. } => {
                std::mem::take(&mut self.is_unacked).then_some(Change::Acknowledged).ok_or(Refusal::AlreadyAcknowledged)
            }
            Action::Comment { .. } => Ok(Change::Commented),
            Action::Shelve { length, .. } if !(MILLISECOND..=LONGEST_SHELVING.0).contains(&length.0) => {
                Err(Refusal::ShelvingTime)
            }
            Action::Shelve { length, is_one_shot } => {
                self.shelf = Some(Shelf { until: now.saturating_add(length.0), length, is_one_shot });
                self.is_unacked = false;
                Ok(Change::Shelved)
            }
            Action::Unshelve => self.shelf.map(|_| self.unshelve()).ok_or(Refusal::NotShelved),
        }
    }

    /// After each change.
    pub fn stamp(&mut self, change: Change, value: Value, remark: Option<&Arc<Remark>>, now: i64) {
        (self.time, self.revision, self.value) = (now, now.max(self.revision.saturating_add(1)), value);
        if matches!(change, Change::Raised | Change::Unshelved) {
            self.announced = self.revision;
        }
        let Some(new) = remark else { return };
        // One that says nothing leaves the last comment standing.
        self.remark = Some(match self.comment().filter(|_| new.comment.is_none()) {
            Some(comment) => {
                Remark { user: new.user.clone(), client: new.client.clone(), comment: Some(comment.to_owned()) }.into()
            }
            None => new.clone(),
        });
    }

    pub fn comment(&self) -> Option<&str> {
        self.remark.as_ref()?.comment.as_deref()
    }
}
