//! `spool.db`: batches of changes that an MQTT broker has not confirmed. They wait in memory first, and most are
//! confirmed before they would be written.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rusqlite::{Connection, OptionalExtension, params};

use super::database::{self, Database};
use super::housekeeping::disk;
use crate::limits;

const FILE: &str = "spool.db";
const SCHEMA: &str = "
    CREATE TABLE batches (id INTEGER PRIMARY KEY, changes INTEGER NOT NULL, data BLOB NOT NULL);
    CREATE TABLE sessions (next INTEGER NOT NULL); INSERT INTO sessions VALUES (0);";
const SETTINGS: &str = "PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 524288; PRAGMA secure_delete = OFF;";
const LOG_PAGES: i64 = 100;
/// However full the disk is, the spool tries for this much.
const LEAST_BYTES: u64 = 1 << 20;

/// Of batches, which rise from one run to the next.
pub type Ids = RangeInclusive<i64>;

#[derive(Clone)]
pub struct Batch {
    pub id: i64,
    pub changes: u32,
    pub data: Arc<[u8]>,
}

pub struct Spool {
    /// It is never held for long.
    recent: Mutex<Recent>,
    file: Mutex<SpoolFile>,
}

#[derive(Default)]
struct Recent {
    /// All are newer than those in the file.
    batches: VecDeque<(Instant, Batch)>,
    in_memory: Amount,
    in_file: Amount,
    last_id: i64,
    /// The file has none that is newer.
    last_written: i64,
    /// Confirmed, and yet to leave the file.
    confirmed: Vec<Ids>,
    dropped: u64,
    /// How many connections have been made, modulo 256, and what the file says of that.
    sessions: [u8; 2],
}

#[derive(Clone, Copy, Default)]
pub struct Amount {
    pub changes: u64,
    pub bytes: u64,
}

struct SpoolFile {
    path: PathBuf,
    database: Option<Database>,
    /// `None` until they have been counted.
    changes: Option<u64>,
}

impl Recent {
    fn remove(&mut self, ids: &Ids) {
        let from = self.batches.partition_point(|(_, batch)| batch.id < *ids.start());
        let to = self.batches.partition_point(|(_, batch)| batch.id <= *ids.end()).max(from);
        for (_, batch) in self.batches.drain(from..to) {
            self.in_memory.changes -= u64::from(batch.changes);
            self.in_memory.bytes -= batch.data.len() as u64;
        }
    }
}

impl Spool {
    /// The file is made when there is something to put in it.
    pub fn open(directory: &Path) -> Result<Self, String> {
        let path = directory.join(FILE);
        let read = |connection: Connection| {
            let query = "SELECT (SELECT coalesce(max(id), 0) FROM batches), next & 255 FROM sessions";
            connection.query_row(query, [], |row| Ok((row.get::<_, i64>(0)?.clamp(0, i64::MAX / 2), row.get(1)?)))
        };
        let stored = database::read(&path, false)?.map(read).transpose();
        let stored = stored.map_err(|error| database::explain("read", &path, &error))?;
        let (last_id, sessions) = stored.unwrap_or_default();
        let recent = Recent { last_id, last_written: last_id, sessions: [sessions; 2], ..Recent::default() };
        let file = SpoolFile { path, database: None, changes: stored.is_none().then_some(0) };
        Ok(Self { recent: recent.into(), file: file.into() })
    }

    /// Returns its id.
    pub fn push(&self, changes: u32, data: Arc<[u8]>) -> i64 {
        let recent = &mut *self.recent.lock();
        while let Some((_, oldest)) =
            recent.batches.front().filter(|_| recent.in_memory.bytes > limits::UNSAVED_SPOOL_BYTES)
        {
            recent.dropped += u64::from(oldest.changes);
            recent.remove(&(0..=oldest.id));
        }
        recent.last_id += 1;
        recent.in_memory.changes += u64::from(changes);
        recent.in_memory.bytes += data.len() as u64;
        recent.batches.push_back((Instant::now(), Batch { id: recent.last_id, changes, data }));
        recent.last_id
    }

    /// The broker has them.
    pub fn remove(&self, ids: Ids) {
        let recent = &mut *self.recent.lock();
        recent.remove(&ids);
        match recent.confirmed.iter_mut().find(|earlier| earlier.end() + 1 == *ids.start()) {
            _ if *ids.start() > recent.last_written => {}
            Some(earlier) => *earlier = *earlier.start()..=*ids.end(),
            None => recent.confirmed.push(ids),
        }
    }

    pub fn last_id(&self) -> i64 {
        self.recent.lock().last_id
    }

    /// The number of a new connection. It is on disk after the next [`Spool::save`].
    pub fn begin_session(&self) -> u8 {
        let [next, _] = &mut self.recent.lock().sessions;
        std::mem::replace(next, next.wrapping_add(1))
    }

    /// What it holds, and how many changes it has dropped in all.
    pub fn state(&self) -> (Amount, u64) {
        let Recent { in_memory, in_file, dropped, .. } = *self.recent.lock();
        (Amount { changes: in_memory.changes + in_file.changes, bytes: in_memory.bytes + in_file.bytes }, dropped)
    }

    /// The oldest of `ids`, until they are `enough`. Blocks. If the file cannot be read, there are only those in memory.
    pub fn read(&self, ids: &Ids, enough: Amount) -> (Vec<Batch>, Result<(), String>) {
        let (mut file, mut batches, mut taken) = (self.file.lock(), Vec::new(), Amount::default());
        let mut take = |batch: Batch| {
            (taken.changes, taken.bytes) =
                (taken.changes + u64::from(batch.changes), taken.bytes + batch.data.len() as u64);
            batches.push(batch);
            taken.changes < enough.changes && taken.bytes < enough.bytes
        };
        let (confirmed, last_written) = {
            let recent = self.recent.lock();
            (recent.confirmed.clone(), recent.last_written)
        };
        let mut is_wanted = |batch: Batch| confirmed.iter().any(|ids| ids.contains(&batch.id)) || take(batch);
        let read = if *ids.start() <= last_written { file.read(ids, &mut is_wanted) } else { Ok(true) };
        if read != Ok(false) {
            let recent = self.recent.lock();
            let from = recent.batches.partition_point(|(_, batch)| batch.id < *ids.start());
            recent.batches.range(from..).all(|(_, batch)| ids.contains(&batch.id) && take(batch.clone()));
        }
        (batches, read.map(drop))
    }

    /// Writes, all or none, what has waited for `age`, and keeps the file within `most_bytes`. Blocks.
    pub fn save(&self, age: Duration, most_bytes: u64) -> Result<(), String> {
        let mut file = self.file.lock();
        let (batches, confirmed, [sessions, saved_sessions], bytes) = {
            let recent = &mut *self.recent.lock();
            let old = recent.batches.iter().take_while(|(at, _)| at.elapsed() >= age);
            let batches = Vec::from_iter(old.map(|(_, batch)| batch.clone()));
            recent.last_written = batches.last().map_or(0, |last| last.id).max(recent.last_written);
            (batches, recent.confirmed.clone(), recent.sessions, recent.in_file.bytes)
        };
        let is_tidy = file.changes.is_some() && bytes <= most_bytes && sessions == saved_sessions;
        if batches.is_empty() && confirmed.is_empty() && is_tidy {
            return Ok(());
        }
        let (in_file, dropped) = file.write(&batches, &confirmed, sessions, most_bytes)?;
        let recent = &mut *self.recent.lock();
        recent.remove(&(0..=batches.last().map_or(0, |last| last.id)));
        recent.confirmed.retain(|ids| !confirmed.contains(ids));
        (recent.in_file, recent.dropped, recent.sessions[1]) = (in_file, recent.dropped + dropped, sessions);
        Ok(())
    }

    /// Leaves the file whole by itself.
    pub fn close(&self) {
        self.file.lock().database = None;
    }
}

fn used_bytes(connection: &Connection) -> rusqlite::Result<u64> {
    let number = |pragma| connection.pragma_query_value(None, pragma, |row| row.get::<_, u32>(0).map(u64::from));
    Ok((number("page_count")? - number("freelist_count")?) * number("page_size")?)
}

/// Returns how many changes they had.
fn delete(connection: &Connection, ids: &Ids) -> rusqlite::Result<u64> {
    let mut statement = connection.prepare_cached("DELETE FROM batches WHERE id BETWEEN ? AND ? RETURNING changes")?;
    statement.query_map([ids.start(), ids.end()], |row| row.get::<_, u32>(0).map(u64::from))?.sum()
}

impl SpoolFile {
    fn connect(&mut self) -> Result<Database, String> {
        if let Some(database) = Database::take_if_in_place(&mut self.database)? {
            return Ok(database);
        }
        self.changes = None;
        Database::open(&self.path, SETTINGS)?.map_or_else(|| Database::create(&self.path, SCHEMA, SETTINGS), Ok)
    }

    /// Says whether `take` wants more after the last.
    fn read(&mut self, ids: &Ids, take: &mut dyn FnMut(Batch) -> bool) -> Result<bool, String> {
        let opened = if self.database.is_none() { database::read(&self.path, false)? } else { None };
        let Some(connection) = self.database.as_ref().map(|database| &database.connection).or(opened.as_ref()) else {
            return Ok(true);
        };
        let mut read = || -> rusqlite::Result<bool> {
            let mut statement =
                connection.prepare_cached("SELECT * FROM batches WHERE id BETWEEN ? AND ? ORDER BY id")?;
            let mut rows = statement.query([ids.start(), ids.end()])?;
            while let Some(row) = rows.next()? {
                if !take(Batch { id: row.get(0)?, changes: row.get(1)?, data: row.get_ref(2)?.as_blob()?.into() }) {
                    return Ok(false);
                }
            }
            Ok(true)
        };
        read().map_err(|error| database::explain("read", &self.path, &error))
    }

    /// Returns what it then holds, and how many changes it has dropped.
    fn write(
        &mut self,
        batches: &[Batch],
        confirmed: &[Ids],
        sessions: u8,
        most_bytes: u64,
    ) -> Result<(Amount, u64), String> {
        let mut database = self.connect()?;
        let write = || -> rusqlite::Result<(Amount, u64)> {
            let transaction = database.begin()?;
            let count = || transaction.query_row("SELECT total(changes) FROM batches", [], |row| row.get::<_, f64>(0));
            let mut changes = self.changes.map_or_else(|| count().map(|count| count as u64), Ok)?;
            // The other files of the state directory need the disk more.
            let room = disk(&self.path).map_or(u64::MAX, |(free, margin)| {
                (used_bytes(&transaction).unwrap_or(0) + free).saturating_sub(margin)
            });
            transaction.execute("UPDATE sessions SET next = ?1 WHERE next != ?1", [sessions])?;
            for batch in batches {
                transaction.prepare_cached("REPLACE INTO batches VALUES (?, ?, ?)")?.execute(params![
                    batch.id,
                    batch.changes,
                    &*batch.data
                ])?;
                changes += u64::from(batch.changes);
            }
            changes = changes
                .saturating_sub(confirmed.iter().map(|ids| delete(&transaction, ids)).sum::<rusqlite::Result<u64>>()?);
            let (mut dropped, most_bytes) = (0, most_bytes.min(room).max(LEAST_BYTES));
            let oldest =
                || transaction.query_row("SELECT id FROM batches ORDER BY id LIMIT 1", [], |row| row.get(0)).optional();
            while used_bytes(&transaction)? > most_bytes
                && let Some(id) = oldest()?
            {
                dropped += delete(&transaction, &(id..=id))?;
            }
            let changes = changes.saturating_sub(dropped);
            let bytes = if changes == 0 { 0 } else { used_bytes(&transaction)? };
            if changes == 0 || dropped > batches.iter().map(|batch| 2 * u64::from(batch.changes)).sum() {
                transaction.pragma_query(None, "incremental_vacuum", |_| Ok(()))?;
            }
            transaction.commit().map(|()| (Amount { changes, bytes }, dropped))
        };
        let written = write();
        match &written {
            Ok((Amount { changes, .. }, _)) => {
                self.changes = Some(*changes);
                database.note_commit(LOG_PAGES);
            }
            Err(error) => database.note_failure(error),
        }
        if written.is_err() || self.changes == Some(0) || !database.has_log() {
            database.fold_log();
        }
        self.database = Some(database).filter(|_| !written.as_ref().is_err_and(Database::is_spent));
        written.map_err(|error| database::explain("write", &self.path, &error))
    }
}
