//! How far a long run has come, in one line of a terminal.

use std::time::{Duration, Instant};

use super::{tell, terminal};

const FIRST_AFTER: Duration = Duration::from_millis(500);
const GAP: Duration = Duration::from_millis(200);
/// A look at the clock costs as much as a small plant's scan.
const SCANS_A_LOOK: u64 = 32;

pub struct Progress {
    scans: u64,
    done: u64,
    /// `None` if nobody is looking.
    due: Option<Instant>,
    is_shown: bool,
}

impl Progress {
    pub fn new(scans: u64, is_wanted: bool) -> Self {
        let due = (is_wanted && terminal::is_screen(std::io::stderr())).then(|| Instant::now() + FIRST_AFTER);
        Self { scans, done: 0, due, is_shown: false }
    }

    #[inline]
    pub fn count_scan(&mut self) {
        self.done += 1;
        if self.done.is_multiple_of(SCANS_A_LOOK) && self.due.is_some_and(|due| Instant::now() >= due) {
            let percent = 100.0 * self.done as f64 / self.scans as f64;
            tell(&format!("\r\x1b[K{:.0} %: scan {} of {}", percent.floor(), self.done, self.scans));
            (self.due, self.is_shown) = (Some(Instant::now() + GAP), true);
        }
    }

    /// Before anything else is printed.
    pub fn clear(&mut self) {
        if std::mem::take(&mut self.is_shown) {
            tell("\r\x1b[K");
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.clear();
    }
}
