//! What a kernel works with, and the loops that turn a plain function into a kernel.

use std::sync::Arc;

use super::ports::Ports;
use super::{CLOCK_OFFSET, Control, Memory, Program};
use crate::limits;
use crate::value::{Quality, Reason, SECOND, Slot, Time, Word};

/// Runs one operation over a batch of independent rows. A row is the operation's operands (slots and
/// constants, inputs before the output), and the rows lie end to end.
pub type Kernel = fn(&mut Cpu, &[u32]);

/// The one instant that a whole scan sees.
#[derive(Clone, Copy, Debug, Default)]
pub struct Clock {
    /// Monotonic, from the first scan.
    pub now: Time,
    /// Nanoseconds since 1970.
    pub wall: i64,
    /// Of the running task.
    pub period: Time,
    /// When the scans last went on after a stall.
    pub stalled_until: Time,
    /// How often the logic has been started again.
    pub restarts: i64,
}

impl Clock {
    /// A longer gap between scans that are due every `period` is a stall.
    #[inline]
    pub fn stall(period: Time) -> Time {
        Time(10 * period.0.clamp(SECOND / 10, i64::MAX / 10))
    }
}

pub struct Cpu {
    pub memory: Memory,
    pub clock: Clock,
    pub program: Arc<Program>,
    pub control: Control,
    pub ports: Ports,
    /// The memory of the block that is running, if it is one with side effects.
    pub block: Slot,
    /// The kernel running is Structured Text, which goes on with NaN and stops at a fault.
    pub in_code: bool,
    /// With `code_quality: block`, others have seen some running block of code as bad since it last ran.
    pub was_shown_bad: bool,
    /// What stops the code.
    pub trap: Option<Reason>,
    /// [`Memory::troubles`] while all that is running is known to reach only good values.
    good_at: Option<u64>,
    /// Where strings are built; big enough that it never grows.
    scratch: Vec<u8>,
}

/// Why a function has no result.
#[derive(Clone, Copy, Debug)]
pub struct Failure {
    reason: Reason,
    /// What Structured Text goes on with. Without one, it stops.
    fallback: Option<u64>,
}

impl From<Reason> for Failure {
    fn from(reason: Reason) -> Self {
        Failure { reason, fallback: (reason == Reason::Unparsable).then_some(0) }
    }
}

pub type Outcome<T> = Result<T, Failure>;

/// `value`, unless it is NaN or infinite.
#[inline]
pub fn finite<T: Word>(value: T, reason: Reason) -> Outcome<T> {
    if value.is_sound() { Ok(value) } else { Err(Failure { reason, fallback: Some(value.to_word()) }) }
}

/// Which inputs decide a result, and so its quality.
#[derive(Clone, Copy)]
pub enum Rule {
    AllInputs,
    /// One usable input with this value decides alone: FALSE for AND, TRUE for OR.
    Dominant(bool),
    /// The first input chooses between the other two.
    Chosen,
}

impl Rule {
    /// The number behind an input that makes its result hold has no say, not even in which cause is named.
    fn quality(self, cpu: &Cpu, inputs: &[Slot]) -> Quality {
        let memory = &cpu.memory;
        let worst = inputs.iter().map(|slot| memory.quality(*slot)).max().unwrap_or_default();
        let is_usable = |slot: Slot| !cpu.holds(memory.quality(slot));
        match self {
            Rule::Dominant(value) => {
                let dominant = inputs.iter().filter(|slot| is_usable(**slot) && memory.get::<bool>(**slot) == value);
                dominant.map(|slot| memory.quality(*slot)).min().unwrap_or(worst)
            }
            Rule::Chosen if is_usable(inputs[0]) => {
                let chosen = inputs[1 + usize::from(memory.get::<bool>(inputs[0]))];
                memory.quality(inputs[0]).max(memory.quality(chosen))
            }
            Rule::Chosen => memory.quality(inputs[0]),
            Rule::AllInputs => worst,
        }
    }
}

impl Cpu {
    pub fn new(program: Arc<Program>) -> Self {
        Self {
            memory: program.fresh_memory(),
            program,
            clock: Clock::default(),
            control: Control::default(),
            ports: Ports::default(),
            block: 0,
            in_code: false,
            was_shown_bad: false,
            trap: None,
            good_at: None,
            scratch: Vec::with_capacity(3 * limits::STRING_BYTES as usize),
        }
    }

    /// Says whether all that is about to run reaches only good values, whatever else in the plant is bad.
    #[inline]
    pub(super) fn vouch(&mut self, is_good: bool) {
        self.good_at = is_good.then(|| self.memory.troubles());
    }

    /// Whether a kernel need not look at the qualities in its rows.
    #[inline]
    pub fn is_all_good(&self) -> bool {
        self.memory.is_clean() || self.good_at == Some(self.memory.troubles())
    }

    /// For rows of `N` inputs and a one-word output.
    #[inline(always)]
    pub fn compute<const N: usize, R: Word>(
        &mut self,
        rows: &[u32],
        rule: Rule,
        function: impl Fn(&Memory, [Slot; N]) -> Outcome<R>,
    ) {
        let mut rest = rows;
        if self.is_all_good() {
            // Nothing in this loop is called, so all that it needs stays in registers.
            let mut each = rows.chunks_exact(N + 1);
            let has_failed = each.any(|row| {
                function(&self.memory, std::array::from_fn(|i| row[i]))
                    .map(|value| self.memory.set(row[N], value))
                    .is_err()
            });
            if !has_failed {
                return;
            }
            rest = &rows[rows.len() - (each.len() + 1) * (N + 1)..];
        }
        for row in rest.chunks_exact(N + 1) {
            match function(&self.memory, std::array::from_fn(|i| row[i])) {
                Ok(value) if self.memory.all_good(row) => self.memory.set(row[N], value),
                outcome => self.conclude(row, rule, outcome.map(Word::to_word)),
            }
        }
    }

    #[inline(always)]
    pub fn map1<A: Word, R: Word>(&mut self, rows: &[u32], function: impl Fn(A) -> Outcome<R>) {
        self.compute(rows, Rule::AllInputs, |memory, [a]| function(memory.get(a)));
    }

    #[inline(always)]
    pub fn map2<A: Word, B: Word, R: Word>(&mut self, rows: &[u32], function: impl Fn(A, B) -> Outcome<R>) {
        self.compute(rows, Rule::AllInputs, |memory, [a, b]| function(memory.get(a), memory.get(b)));
    }

    /// Stores a one-word result that follows from inputs of this quality.
    pub fn put_outcome<R: Word>(&mut self, output: Slot, inputs: Quality, outcome: Outcome<R>) {
        match outcome {
            Ok(value) => self.put(output, value.to_word(), inputs),
            Err(failure) => self.fail(output, 1, inputs, failure),
        }
    }

    /// For rows of `N` inputs and a STRING output, which `function` appends to an empty buffer.
    pub fn compute_text<const N: usize>(&mut self, rows: &[u32], function: impl Fn(&Memory, [Slot; N], &mut Vec<u8>)) {
        for row in rows.chunks_exact(N + 1) {
            let quality = Rule::AllInputs.quality(self, &row[..N]);
            self.put_text(row[N], quality, |memory, out| function(memory, std::array::from_fn(|i| row[i]), out));
        }
    }

    /// Stores what `build` appends, unless `quality` is bad: then the string holds.
    pub fn put_text(&mut self, output: Slot, mut quality: Quality, build: impl FnOnce(&Memory, &mut Vec<u8>)) {
        if !self.holds(quality) {
            self.scratch.clear();
            build(&self.memory, &mut self.scratch);
            if !self.memory.set_text(output, &self.scratch) && !self.in_code {
                quality = quality.max(Quality::new(Reason::Truncated, output));
            }
        }
        self.memory.set_quality(output, self.memory.text_slots(output), quality);
    }

    /// Nanoseconds since 1970 in UTC, as DT_CLOCK has set them.
    pub fn calendar(&self) -> i64 {
        self.clock.wall.saturating_add(self.memory.get(CLOCK_OFFSET))
    }

    /// Lends out an empty buffer.
    pub fn with_scratch<T>(&mut self, work: impl FnOnce(&mut Cpu, &mut Vec<u8>) -> T) -> T {
        let mut scratch = std::mem::take(&mut self.scratch);
        scratch.clear();
        let result = work(self, &mut scratch);
        self.scratch = scratch;
        result
    }

    /// Stores `word`, unless `quality` is bad: then the output holds.
    pub fn put(&mut self, output: Slot, word: u64, quality: Quality) {
        if !self.holds(quality) {
            self.memory.set(output, word);
        }
        self.memory.set_quality(output, 1, quality);
    }

    /// Whether a result of this quality keeps its last value.
    #[inline]
    pub fn holds(&self, quality: Quality) -> bool {
        if self.in_code { quality.is_unusable() } else { quality.is_bad() }
    }

    /// Finishes a row whose inputs or output are not all good, or that failed.
    #[cold]
    #[inline(never)]
    fn conclude(&mut self, row: &[u32], rule: Rule, outcome: Outcome<u64>) {
        let (inputs, output) = (&row[..row.len() - 1], row[row.len() - 1]);
        self.put_outcome(output, rule.quality(self, inputs), outcome);
    }

    /// Leaves an output as it is and marks it bad. `inputs` is the quality of what it was computed from.
    pub fn fail(&mut self, output: Slot, len: u32, inputs: Quality, failure: Failure) {
        // A bad input is the better explanation, unless it has only come round a loop from here.
        let blames_input = inputs.is_bad() && inputs.cause() != output;
        let own = Quality::new(failure.reason, output);
        let quality = match failure.fallback {
            _ if !self.in_code && !blames_input => own,
            _ if self.holds(inputs) => inputs,
            Some(word) if failure.reason == Reason::Unparsable => return self.put(output, word, inputs),
            Some(word) => return self.put(output, word, if blames_input { inputs } else { own }.by_ieee()),
            // The data is wrong, and not the program.
            None if failure.reason == Reason::Rejected && !inputs.is_bad() => own,
            // A sensor that has not been read yet is 0, and must not stop the plant by being divided by.
            None if inputs.is_bad() => inputs.unusable(),
            None => {
                self.trap = self.trap.or(Some(failure.reason));
                own
            }
        };
        self.memory.set_quality(output, len, quality);
    }
}
