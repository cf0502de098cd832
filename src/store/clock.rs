//! The time by which history expires. A wall clock that leaps ahead is not believed at once.

use rusqlite::{Connection, OptionalExtension, params};

use crate::value::SECOND;

/// A smaller step is taken as it comes.
pub const STEP: i64 = 60 * SECOND;
/// A clock that has kept to its new time for this much running time is right.
const PROOF: i64 = 24 * 3600 * SECOND;

/// All in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Clock {
    /// The wall clock at the last look.
    seen: i64,
    doubt: Option<Doubt>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Doubt {
    /// When the clock leapt, by its old time.
    from: i64,
    /// The running time since.
    lasted: i64,
}

impl Clock {
    /// The table is there only once a clock has been doubted.
    pub fn load(connection: &Connection) -> rusqlite::Result<Self> {
        let seen = connection.query_row("SELECT until FROM watched", [], |row| row.get(0))?;
        let doubt = if connection.table_exists(None, "doubt")? {
            let doubt = |row: &rusqlite::Row| Ok(Doubt { from: row.get(0)?, lasted: row.get(1)? });
            connection.query_row("SELECT leapt_from, lasted FROM doubt", [], doubt).optional()?
        } else {
            None
        };
        Ok(Self { seen, doubt })
    }

    pub fn save(self, connection: &Connection) -> rusqlite::Result<()> {
        connection.execute("UPDATE watched SET until = ?", [self.seen])?;
        let Some(Doubt { from, lasted }) = self.doubt else {
            return connection.execute_batch("DROP TABLE IF EXISTS doubt");
        };
        connection.execute_batch(
            "CREATE TABLE IF NOT EXISTS doubt (leapt_from INTEGER, lasted INTEGER); DELETE FROM doubt;",
        )?;
        connection.execute("INSERT INTO doubt VALUES (?, ?)", params![from, lasted]).map(drop)
    }

    /// Takes the time after `elapsed` of running, and says how far the clock has been set ahead, or else back.
    pub fn look(&mut self, now: i64, elapsed: i64) -> i64 {
        let is_new = self.seen == 0;
        let expected = std::mem::replace(&mut self.seen, now).saturating_add(elapsed);
        let step = if is_new { 0 } else { now.saturating_sub(expected) };
        self.doubt = match self.doubt {
            // Each leap has to prove itself anew.
            _ if step > STEP => {
                let believed = self.doubt.map_or(expected, |doubt| doubt.believed().saturating_add(elapsed));
                Some(Doubt { from: believed, lasted: 0 })
            }
            doubt => doubt.map(|doubt| Doubt { lasted: doubt.lasted.saturating_add(elapsed), ..doubt }),
        }
        .filter(|doubt| doubt.lasted < PROOF && now.saturating_sub(doubt.believed()) > STEP);
        step
    }

    pub fn is_doubted(self) -> bool {
        self.doubt.is_some()
    }

    pub fn believed(self) -> i64 {
        self.doubt.map_or(self.seen, Doubt::believed)
    }
}

impl Doubt {
    fn believed(self) -> i64 {
        self.from.saturating_add(self.lasted)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DAY: i64 = 24 * 3600 * SECOND;
    const START: i64 = 20_000 * DAY;

    #[test]
    fn a_leap_that_is_undone_is_never_believed() {
        let mut clock = Clock { seen: START, doubt: None };
        assert_eq!(clock.look(START + 30 * DAY + SECOND, SECOND), 30 * DAY);
        assert_eq!(clock.believed(), START + SECOND);
        assert_eq!(clock.look(START + 3 * SECOND, 2 * SECOND), -30 * DAY);
        assert_eq!(clock, Clock { seen: START + 3 * SECOND, doubt: None });
    }

    #[test]
    fn a_leap_that_lasts_a_day_is_believed() {
        let mut clock = Clock { seen: START, doubt: None };
        clock.look(START + 30 * DAY, 0);
        clock.look(START + 31 * DAY - SECOND, DAY - SECOND);
        assert_eq!(clock.believed(), START + DAY - SECOND);
        clock.look(START + 31 * DAY, SECOND);
        assert_eq!(clock.believed(), START + 31 * DAY);
    }

    #[test]
    fn a_step_back_is_believed_at_once() {
        let mut clock = Clock { seen: START, doubt: None };
        clock.look(START - 30 * DAY, SECOND);
        assert_eq!(clock.believed(), START - 30 * DAY);
    }
}
