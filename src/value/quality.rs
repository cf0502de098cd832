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
    Injected: Bad, "made bad by the simulation";
    NotRead: Bad, "not yet read from the device";
    NotWritten: Bad, "not yet written to the device";
    WriteOnly: Bad, "never read from the device, and not written to it since it came online";
    Offline: Bad, "the device does not answer";
    Refused: Bad, "the device refuses the request";
    NoValue: Bad, "the device has no valid value";
    DoesNotFit: Bad, "the value does not fit the device";
    UpstreamBad: Bad, "the upstream server says that it is bad";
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

/// Packed so that the worse of two is the greater and good is zero. From the top: level, freshness
/// (which falls each time the quality goes round a loop), reason, an upstream server's own status code,
/// and the slot of the cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, bytemuck::Zeroable)]
pub struct Quality(u64);

const LEVEL_SHIFT: u32 = 60;
const FRESHNESS_SHIFT: u32 = 48;
const FRESH: u64 = (1 << 12) - 1;
const REASON_SHIFT: u32 = 40;
const CODE_SHIFT: u32 = 24;
const _: () = assert!(crate::limits::MEMORY_SLOTS <= 1 << CODE_SHIFT);

impl Quality {
    pub const GOOD: Quality = Quality(0);

    pub fn new(reason: Reason, cause: Slot) -> Quality {
        let level = REASONS[reason as usize].1 as u64;
        Quality(level << LEVEL_SHIFT | FRESH << FRESHNESS_SHIFT | (reason as u64) << REASON_SHIFT | u64::from(cause))
    }

    #[inline]
    pub fn level(self) -> Level {
        match self.0 >> LEVEL_SHIFT {
            0 => Level::Good,
            1 => Level::Uncertain,
            _ => Level::Bad,
        }
    }

    #[inline]
    pub fn is_good(self) -> bool {
        self == Self::GOOD
    }

    #[inline]
    pub fn is_bad(self) -> bool {
        self.level() == Level::Bad
    }

    pub fn reason(self) -> Option<Reason> {
        (!self.is_good()).then(|| REASONS[usize::from((self.0 >> REASON_SHIFT) as u8)].0)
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

    /// The quality after one more turn through a loop; good once it has made more than `max_turns`,
    /// for a cause that was still there would have renewed it by then.
    pub fn turned(self, max_turns: u32) -> Quality {
        let turns = FRESH - (self.0 >> FRESHNESS_SHIFT & FRESH);
        if self.is_good() || turns >= u64::from(max_turns).min(FRESH) {
            return Self::GOOD;
        }
        Quality(self.0 - (1 << FRESHNESS_SHIFT))
    }
}
