//! The leaps of the clock that may yet be undone, and the moving back of the samples that were recorded after them.

use rusqlite::{Connection, params};

use super::clock::STEP;
use crate::value::SECOND;

/// The start of 2020. A leap from before it is a machine without a clock of its own learning the time.
const EARLIEST: i64 = 1_577_836_800 * SECOND;
const KEPT: usize = 16;
/// Clients see microseconds.
const TICK: i64 = 1_000;

/// In nanoseconds. Every sample later than [`Leap::border`] was recorded after it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Leap {
    /// By the old time.
    pub from: i64,
    pub size: i64,
}

/// The oldest first.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Leaps(Vec<Leap>);

impl Leaps {
    pub fn load(connection: &Connection) -> rusqlite::Result<Self> {
        if !connection.table_exists(None, "leaps")? {
            return Ok(Self::default());
        }
        let mut select = connection.prepare("SELECT leapt_from, size FROM leaps ORDER BY rowid")?;
        let leaps = select.query_map([], |row| Ok(Leap { from: row.get(0)?, size: row.get(1)? }))?;
        leaps.collect::<Result<_, _>>().map(Self)
    }

    pub fn save(&self, connection: &Connection) -> rusqlite::Result<()> {
        if self.0.is_empty() {
            return connection.execute_batch("DROP TABLE IF EXISTS leaps");
        }
        connection
            .execute_batch("CREATE TABLE IF NOT EXISTS leaps (leapt_from INTEGER, size INTEGER); DELETE FROM leaps;")?;
        let insert =
            |leap: &Leap| connection.execute("INSERT INTO leaps VALUES (?, ?)", [leap.from, leap.size]).map(drop);
        self.0.iter().try_for_each(insert)
    }

    /// A clock that was behind the history is being put right, which is never undone.
    pub fn note(&mut self, connection: &Connection, leap: Leap) -> rusqlite::Result<()> {
        let later = "SELECT 1 FROM samples WHERE series IN (SELECT id FROM series) AND time > ?";
        if leap.from < EARLIEST || connection.prepare(later)?.exists([leap.border()])? {
            return Ok(());
        }
        if let Some(smallest) = (0..self.0.len()).min_by_key(|at| self.0[*at].size).filter(|_| self.0.len() >= KEPT) {
            self.0.remove(smallest);
        }
        self.0.push(leap);
        Ok(())
    }

    /// Takes out the latest leap of about the size of a step back, and those after it.
    pub fn undo(&mut self, back: i64) -> Option<Leap> {
        let at = self.0.iter().rposition(|leap| (leap.size / 2..=leap.size.saturating_add(STEP)).contains(&back))?;
        self.0.drain(at..).next()
    }
}

impl Leap {
    fn border(self) -> i64 {
        self.from.saturating_add(STEP / 2)
    }

    /// Each sample stays after the one before it, so none takes another's place.
    pub fn move_samples_back(self, connection: &Connection, lead: i64) -> rusqlite::Result<()> {
        let mut last = connection.prepare("SELECT max(time) FROM samples WHERE series = ? AND time <= ?")?;
        let mut next = connection.prepare("SELECT min(time) FROM samples WHERE series = ? AND time > ?")?;
        let mut shift = connection.prepare("UPDATE samples SET time = ? WHERE series = ? AND time = ?")?;
        for id in connection.prepare("SELECT id FROM series")?.query_map([], |row| row.get::<_, i64>(0))? {
            let (id, mut done) = (id?, self.border());
            let mut before = last.query_row([id, done], |row| row.get::<_, Option<i64>>(0))?.unwrap_or(i64::MIN);
            while let Some(time) = next.query_row([id, done], |row| row.get::<_, Option<i64>>(0))? {
                before = time.saturating_sub(lead / TICK * TICK).max(before.saturating_add(TICK)).min(time);
                shift.execute(params![before, id, time])?;
                done = time;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests;
