//! How far a value can be trusted, why, and where the trouble began.

use super::Slot;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    Good,
    Uncertain,
    Bad,
}

impl Level {
    pub const ALL: [Level; 3] = [Level::Good, Level::Uncertain, Level::Bad];

    pub fn name(self) -> &'static str {
        match self {
            Level::Good => "good",
            Level::Uncertain => "uncertain",
            Level::Bad => "bad",
        }
    }
}

macro_rules! reasons {
    ($($reason:ident: $level:ident, $text:literal;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Reason {
            $($reason,)*
        }

        const REASONS: &[(Reason, Level, &str)] = &[$((Reason::$reason, Level::$level, $text),)*];
    };
}

reasons! {
    DivisionByZero: Bad, "division by zero";
    Domain: Bad, "outside the domain of a function";
    NotFinite: Bad, "not a finite number";
    OutOfRange: Bad, "index or selector out of range";
    Unparsable: Bad, "text that is not a value of the wanted type";
    Rejected: Bad, "failed a validity check";
    Stopped: Bad, "the logic is not running";
    NotComputed: Bad, "not yet computed";
    Injected: Bad, "made bad by the simulation";
    NotRead: Bad, "not yet read from the device";
    NotWritten: Bad, "not yet written to the device";
    WriteOnly: Bad, "never read from the device, and not written to it since it came online";
    Offline: Bad, "the device does not answer";
    Refused: Bad, "the device refuses the request";
    NoValue: Bad, "the device has no valid value";
    DoesNotFit: Bad, "the value does not fit the device";
    UpstreamBad: Bad, "the upstream server says that it is bad";
    FirstReading: Uncertain, "the first reading since the logic started";
    UpstreamUncertain: Uncertain, "the upstream server says that it is uncertain";
    Substituted: Uncertain, "a substitute for a bad value";
    Doubted: Uncertain, "made uncertain by the simulation";
    Truncated: Uncertain, "text was cut to fit its string";
}

impl Reason {
    pub fn text(self) -> &'static str {
        REASONS[self as usize].2
    }
}

/// Packed so that the worse of two is the greater and good is zero. From the top: rank, freshness
/// (which falls each time the quality goes round a loop), two flags, reason, an upstream server's own status code,
/// and the slot of the cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, bytemuck::Zeroable)]
pub struct Quality(u64);

const RANK_SHIFT: u32 = 60;
const UNCERTAIN: u64 = 1;
/// The two ranks of bad that code still computes with. Neither outlasts the run of that code.
const EXCUSED: u64 = 2;
const IEEE: u64 = 3;
const BAD: u64 = 4;

const FRESHNESS_SHIFT: u32 = 48;
const FRESH: u64 = (1 << 12) - 1;
/// It has gone round a loop in this run of its code already.
const TURNED: u64 = 1 << 47;
/// Only memory sets and sees this.
const NOTED: u64 = 1 << 46;
const REASON_SHIFT: u32 = 40;
const CODE_SHIFT: u32 = 24;
const _: () = assert!(crate::limits::MEMORY_SLOTS <= 1 << CODE_SHIFT);

impl Quality {
    pub const GOOD: Quality = Quality(0);

    pub fn new(reason: Reason, cause: Slot) -> Quality {
        let rank = if REASONS[reason as usize].1 == Level::Bad { BAD } else { UNCERTAIN };
        Quality(rank << RANK_SHIFT | FRESH << FRESHNESS_SHIFT | (reason as u64) << REASON_SHIFT | u64::from(cause))
    }

    #[inline]
    fn rank(self) -> u64 {
        self.0 >> RANK_SHIFT
    }

    fn with_rank(self, rank: u64) -> Quality {
        Quality(self.0 & !(u64::MAX << RANK_SHIFT) | rank << RANK_SHIFT)
    }

    #[inline]
    pub fn level(self) -> Level {
        match self.rank() {
            0 => Level::Good,
            UNCERTAIN => Level::Uncertain,
            _ => Level::Bad,
        }
    }

    #[inline]
    pub fn is_good(self) -> bool {
        self == Self::GOOD
    }

    #[inline]
    pub fn is_bad(self) -> bool {
        self.rank() > UNCERTAIN
    }

    /// Bad, and not even code may use the number.
    #[inline]
    pub fn is_unusable(self) -> bool {
        self.rank() == BAD
    }

    /// For a bad value that the running code tests with IS_GOOD, and so answers for.
    pub fn excused(self) -> Quality {
        if self.is_bad() { self.with_rank(EXCUSED) } else { self }
    }

    pub fn is_excused(self) -> bool {
        self.rank() == EXCUSED
    }

    /// For NaN or infinity that the running code has made.
    pub fn by_ieee(self) -> Quality {
        self.with_rank(IEEE)
    }

    pub fn is_by_ieee(self) -> bool {
        self.rank() == IEEE
    }

    /// As anything but the code that made it sees it.
    pub fn outside(self) -> Quality {
        if self.is_by_ieee() { self.unusable() } else { self }
    }

    pub fn unusable(self) -> Quality {
        if self.is_bad() { self.with_rank(BAD) } else { self }
    }

    /// Whether the number behind it may be NaN or infinite.
    pub fn may_be_infinite(self) -> bool {
        matches!(self.reason(), Some(Reason::NotFinite | Reason::Domain | Reason::DivisionByZero))
    }

    pub fn reason(self) -> Option<Reason> {
        (!self.is_good()).then(|| REASONS[((self.0 % NOTED) >> REASON_SHIFT) as usize].0)
    }

    /// The slot where the trouble began.
    pub fn cause(self) -> Slot {
        self.0 as Slot & ((1 << CODE_SHIFT) - 1)
    }

    pub fn caused_by(self, cause: Slot) -> Quality {
        if self.is_good() { self } else { Quality(self.0 >> CODE_SHIFT << CODE_SHIFT | u64::from(cause)) }
    }

    pub fn has_cause_of(self, other: Quality) -> bool {
        !self.is_good() && !other.is_good() && self.cause() == other.cause()
    }

    /// `code` is the upper half of an OPC UA status code.
    pub fn with_code(self, code: u16) -> Quality {
        Quality(self.0 | u64::from(code) << CODE_SHIFT)
    }

    pub fn code(self) -> Option<u16> {
        Some((self.0 >> CODE_SHIFT) as u16).filter(|code| *code != 0)
    }

    /// The quality after one more turn through a loop, which counts once in a run of code. It is good once it has made
    /// more than `max_turns`, for a cause that still reached it would have renewed it by then; unless it `must_stay`.
    pub fn turned(self, max_turns: u32, must_stay: impl FnOnce() -> bool) -> Quality {
        let turns = FRESH - (self.0 >> FRESHNESS_SHIFT & FRESH) + u64::from(self.0 & TURNED == 0);
        let most = u64::from(max_turns).min(FRESH - 1);
        if self.is_good() || (turns > most && !must_stay()) {
            return Self::GOOD;
        }
        Quality(self.0 & !(FRESH << FRESHNESS_SHIFT) | (FRESH - turns.min(most)) << FRESHNESS_SHIFT | TURNED)
    }

    /// As if it had gone round no loop.
    pub fn renewed(self) -> Quality {
        if self.is_good() { self } else { Quality(self.0 | FRESH << FRESHNESS_SHIFT) }
    }

    /// Ready for its next turn.
    pub fn rested(self) -> Quality {
        Quality(self.0 & !TURNED)
    }

    pub fn with_note(self) -> Quality {
        Quality(self.0 | NOTED)
    }

    #[inline]
    pub fn without_note(self) -> Quality {
        Quality(self.0 & !NOTED)
    }
}
