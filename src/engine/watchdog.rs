//! Times the loops of one scan by how long its thread has really run, so that a process that was paused, or kept off the
//! CPU, is not taken for an endless loop.

use std::time::{Duration, Instant};

use rustix::time::{ClockId, clock_gettime};

/// Turns of a loop between two looks at the clock.
pub const TURNS_A_LOOK: u32 = 64;
/// For one without kernels, whose turns take nanoseconds. Both are powers of two.
pub const SHORT_TURNS_A_LOOK: u32 = 4_096;

pub struct Watchdog {
    cpu_start: Duration,
    /// The thread's own clock is slow to read, and cannot have run out before the ordinary one has.
    start: Instant,
}

fn cpu_time() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default()
}

impl Watchdog {
    pub fn start() -> Self {
        Self { cpu_start: cpu_time(), start: Instant::now() }
    }

    pub fn has_run_for(&self, limit: Duration) -> bool {
        self.start.elapsed() > limit && cpu_time().saturating_sub(self.cpu_start) > limit
    }
}
