//! `history.db`: the recorded changes of variables.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use parking_lot::RwLock;
use rusqlite::{Connection, params};

use super::clock::{Clock, STEP};
use super::database::{self, Database, Fate};
use super::housekeeping::{Housekeeping, LOG_PAGES, has_room_for_log};
use super::leaps::{Leap, Leaps};
use super::values;
use crate::plant::Recorded;
use crate::value::{Level, MILLISECOND};

const FILE: &str = "history.db";
const SCHEMA: &str = "
    CREATE TABLE series (id INTEGER PRIMARY KEY, name TEXT COLLATE NOCASE, type TEXT, retention INTEGER, UNIQUE (name, type));
    CREATE TABLE samples (series INTEGER, time INTEGER, value, mark INTEGER, PRIMARY KEY (series, time)) WITHOUT ROWID;
    CREATE TABLE watched (until INTEGER); INSERT INTO watched VALUES (0);";
/// The log stays small, and keeps its room on a disk that fills up.
const SETTINGS: &str = "PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 524288;";
const SAMPLES_A_COMMIT: usize = 5_000;

/// A process has one index for each file's log, so a reader would keep that of a dropped log alive for the writer.
static READERS: RwLock<()> = RwLock::new(());

/// A quality as it is stored.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mark {
    Good = 0,
    Uncertain = 1,
    Bad = 2,
    Forced = 3,
}

pub struct Sample {
    pub series: Arc<Recorded>,
    /// Nanoseconds since 1970.
    pub time: i64,
    pub mark: Mark,
    pub word: u64,
    /// The words of a string, which alone need an allocation.
    pub text: Option<Box<[u64]>>,
}

#[derive(Clone)]
pub struct Point {
    pub time: i64,
    pub mark: Mark,
    /// `None` if it is bad.
    pub words: Option<Vec<u64>>,
}

/// The samples from `from` to `to`, both included; backwards if `to` is the earlier.
#[derive(Clone, Copy)]
pub struct Query {
    pub from: i64,
    pub to: i64,
    pub limit: u32,
}

pub struct History {
    path: PathBuf,
    database: Option<Database>,
    /// By name and type, with the retention.
    ids: HashMap<(Arc<str>, &'static str), (i64, i64)>,
    housekeeping: Housekeeping,
    /// What the file was last kept within.
    max_bytes: u64,
    /// When this process last wrote.
    written_at: Option<Instant>,
    /// The file may lack the current values, until they are recorded again.
    pub has_lost_samples: bool,
}

impl Mark {
    pub fn new(level: Level, is_forced: bool) -> Mark {
        match level {
            Level::Good if is_forced => Mark::Forced,
            Level::Good => Mark::Good,
            Level::Uncertain => Mark::Uncertain,
            Level::Bad => Mark::Bad,
        }
    }

    pub fn level(self) -> Level {
        match self {
            Mark::Good | Mark::Forced => Level::Good,
            Mark::Uncertain => Level::Uncertain,
            Mark::Bad => Level::Bad,
        }
    }
}

impl History {
    /// The file is made when there is something to put in it.
    pub fn open(directory: &Path) -> Result<Self, String> {
        let path = directory.join(FILE);
        database::check_format(&path)?;
        let housekeeping = Housekeeping::default();
        Ok(Self {
            path,
            database: None,
            ids: HashMap::new(),
            housekeeping,
            max_bytes: 0,
            written_at: None,
            has_lost_samples: false,
        })
    }

    pub fn path(&self) -> PathBuf {
        self.path.clone()
    }

    /// Whether there is work to do even without samples.
    pub fn needs_care(&self, max_bytes: u64) -> bool {
        let is_touched = self.database.as_ref().is_some_and(Database::is_touched);
        is_touched || (max_bytes != self.max_bytes && self.path.exists())
    }

    /// Takes out of `samples` what it could add, notes that nothing else has changed until `now`, and keeps within
    /// `max_bytes`.
    pub fn append(&mut self, samples: &mut Vec<Sample>, now: i64, max_bytes: u64) -> Result<(), String> {
        self.max_bytes = max_bytes;
        let at = Instant::now();
        let mut database = self.connect()?;
        if !has_room_for_log(&mut database, max_bytes) {
            self.database = Some(database);
            return Err(format!("{} has no room to grow while another program reads it", self.path.display()));
        }
        let written = self.write(&mut database, samples, (now, at));
        if let Err(error) = &written {
            database.note_failure(error);
            // Series that were added have been rolled back.
            self.ids.clear();
        }
        self.database = Some(database).filter(|_| !written.as_ref().is_err_and(Database::is_spent));
        if written.is_err() || self.database.as_ref().is_some_and(|database| !database.has_log()) {
            self.database.iter_mut().for_each(Database::fold_log);
        }
        written.map_err(|error| database::explain("write", &self.path, &error))
    }

    fn connect(&mut self) -> Result<Database, String> {
        if let Some(mut database) = self.database.take() {
            let fate = database.fate();
            if fate == Fate::InPlace {
                return Ok(database);
            }
            let _no_readers = READERS.write();
            database.put_back(fate).inspect_err(|_| self.database = Some(database))?;
            if matches!(fate, Fate::Replaced | Fate::Edited) {
                // Another file knows nothing of the time since it was made.
                (self.written_at, self.has_lost_samples) = (None, true);
            }
        }
        self.ids.clear();
        Database::open(&self.path, SETTINGS)?.map(Ok).unwrap_or_else(|| {
            self.has_lost_samples |= self.written_at.take().is_some();
            Database::create(&self.path, SCHEMA, SETTINGS)
        })
    }

    /// `now` is by both clocks.
    fn write(
        &mut self,
        database: &mut Database,
        samples: &mut Vec<Sample>,
        now: (i64, Instant),
    ) -> rusqlite::Result<()> {
        let mut clock = Clock::load(&database.connection)?;
        let mut is_first = true;
        loop {
            // Before each commit, since a file that has outgrown its room may have none left to delete in.
            self.housekeeping.run(database, clock.believed().min(now.0), self.max_bytes)?;
            let transaction = database.begin()?;
            if std::mem::take(&mut is_first) {
                self.note_time(&transaction, &mut clock, samples, now)?;
            }
            let count = samples.len().min(SAMPLES_A_COMMIT);
            for sample in &samples[..count] {
                let value = (sample.mark != Mark::Bad)
                    .then(|| values::encode(&sample.series.ty, sample.text.as_deref().unwrap_or(&[sample.word])));
                let row = params![self.id_of(&transaction, &sample.series)?, sample.time, value, sample.mark as u8];
                transaction.prepare_cached("REPLACE INTO samples VALUES (?, ?, ?, ?)")?.execute(row)?;
            }
            transaction.commit()?;
            database.note_commit(LOG_PAGES);
            self.written_at = Some(now.1);
            samples.drain(..count);
            if samples.is_empty() {
                return Ok(());
            }
        }
    }

    fn note_time(
        &self,
        connection: &Connection,
        clock: &mut Clock,
        samples: &mut [Sample],
        (now, at): (i64, Instant),
    ) -> rusqlite::Result<()> {
        let mut leaps = if clock.is_doubted() { Leaps::load(connection)? } else { Leaps::default() };
        let (time, step) = if let Some(written_at) = self.written_at {
            (now, clock.look(now, at.duration_since(written_at).as_nanos() as i64))
        } else {
            // While the gateway was down, nothing was known, not even for how long.
            let gap = "INSERT OR IGNORE INTO samples SELECT id, until + 1000, NULL, 2 FROM series, watched
                WHERE (SELECT mark FROM samples WHERE series = id ORDER BY time DESC LIMIT 1) <> 2";
            connection.execute(gap, [])?;
            let first = samples.iter().map(|sample| sample.time).fold(now, i64::min).max(now.saturating_sub(STEP));
            let step = clock.look(first, 0);
            clock.look(now, now - first);
            (first, step)
        };
        let back = step.saturating_neg();
        if step > STEP {
            leaps.note(connection, Leap { from: time.saturating_sub(step), size: step })?;
        } else if let Some(leap) = (back > STEP).then(|| leaps.undo(back)).flatten() {
            // What was recorded under the wrong time happened all the same, and belongs before what comes now.
            let lead =
                if self.written_at.is_some() { back } else { leap.size.max(back.saturating_add(10 * MILLISECOND)) };
            leap.move_samples_back(connection, lead)?;
            for sample in samples.iter_mut().filter(|sample| sample.time > now.saturating_add(STEP / 2)) {
                sample.time -= lead / 1_000 * 1_000;
            }
        }
        if clock.is_doubted() { leaps } else { Leaps::default() }.save(connection)?;
        clock.save(connection)
    }

    fn id_of(&mut self, connection: &Connection, series: &Recorded) -> rusqlite::Result<i64> {
        let key = (series.name.clone(), values::type_name(&series.ty));
        if let Some((id, _)) = self.ids.get(&key).filter(|(_, retention)| *retention == series.retention.0) {
            return Ok(*id);
        }
        let upsert = "INSERT INTO series (name, type, retention) VALUES (?, ?, ?3) ON CONFLICT DO UPDATE SET retention = ?3 RETURNING id";
        let id = connection.query_row(upsert, params![key.0, key.1, series.retention.0], |row| row.get(0))?;
        self.ids.insert(key, (id, series.retention.0));
        Ok(id)
    }

    /// Reads through a connection of its own, a page of samples at a time, so that writing goes on meanwhile.
    pub fn read(path: &Path, series: &Recorded, query: Query, mut take: impl FnMut(Point)) -> Result<(), String> {
        const PAGE: u32 = 10_000;
        let _reading = READERS.read();
        let Some(connection) = database::read(path, false)? else { return Ok(()) };
        let (order, step) = if query.to < query.from { ("DESC", -1) } else { ("ASC", 1) };
        let select = format!(
            "SELECT time, value, mark FROM samples WHERE series = (SELECT id FROM series WHERE name = ?1 AND type = ?2)
            AND time BETWEEN ?3 AND ?4 ORDER BY time {order} LIMIT ?5"
        );
        let (ty, mut from, mut left) = (values::type_name(&series.ty), query.from, query.limit);
        let point = |row: &rusqlite::Row| {
            let words = values::decode(ty, row.get_ref(1)?).and_then(|value| value.to(&series.ty));
            let marks = [Mark::Good, Mark::Uncertain, Mark::Bad, Mark::Forced];
            let mark = marks.get(usize::from(row.get::<_, u8>(2)?)).filter(|_| words.is_some());
            Ok(Point { time: row.get(0)?, mark: mark.copied().unwrap_or(Mark::Bad), words })
        };
        loop {
            let bounds = params![series.name, ty, from.min(query.to), from.max(query.to), left.min(PAGE)];
            let page: Vec<Point> = connection
                .prepare_cached(&select)
                .and_then(|mut statement| statement.query_map(bounds, point)?.collect())
                .map_err(|error| database::explain("read", path, &error))?;
            left -= page.len() as u32;
            let last = page
                .last()
                .map(|point| point.time)
                .filter(|last| page.len() == PAGE as usize && left > 0 && *last != query.to);
            page.into_iter().for_each(&mut take);
            let Some(last) = last else { return Ok(()) };
            from = last + step;
        }
    }
}
