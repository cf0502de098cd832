//! `history.db`: the recorded changes of variables.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rusqlite::{Connection, params};

use super::database;
use crate::plant::Recorded;
use crate::value::{Level, SECOND};

const FILE: &str = "history.db";
const SCHEMA: &str = "
    CREATE TABLE series (id INTEGER PRIMARY KEY, name TEXT COLLATE NOCASE, type TEXT, retention INTEGER, UNIQUE (name, type));
    CREATE TABLE samples (series INTEGER, time INTEGER, value, mark INTEGER, PRIMARY KEY (series, time)) WITHOUT ROWID;
    CREATE TABLE watched (until INTEGER); INSERT INTO watched VALUES (0);";
const EXPIRY_GAP: i64 = 10 * SECOND;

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
    connection: Option<Connection>,
    /// By name and type, with the retention.
    ids: HashMap<(Arc<str>, &'static str), (i64, i64)>,
    expired_at: i64,
    has_marked_gap: bool,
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
        database::open(&path, false)?;
        Ok(Self { path, connection: None, ids: HashMap::new(), expired_at: 0, has_marked_gap: false })
    }

    pub fn path(&self) -> PathBuf {
        self.path.clone()
    }

    /// Adds `samples`, notes that nothing else has changed until `now`, and keeps within `max_bytes`.
    pub fn append(&mut self, samples: &[Sample], now: i64, max_bytes: u64) -> Result<(), String> {
        let failed = |path: &Path, error| format!("cannot write {}: {error}", path.display());
        let connection = match self.connection.take() {
            Some(connection) => connection,
            None => {
                let connection =
                    database::open(&self.path, false)?.map_or_else(|| database::create(&self.path, SCHEMA), Ok)?;
                // A log that is never folded back would make the file readable only where it can be written.
                let settings = "PRAGMA journal_mode = TRUNCATE; PRAGMA synchronous = NORMAL;";
                connection.execute_batch(settings).map_err(|error| failed(&self.path, error))?;
                self.ids.clear();
                connection
            }
        };
        self.write(&connection, samples, now, max_bytes).map_err(|error| failed(&self.path, error))?;
        self.connection = Some(connection);
        Ok(())
    }

    fn write(&mut self, connection: &Connection, samples: &[Sample], now: i64, max_bytes: u64) -> rusqlite::Result<()> {
        let transaction = connection.unchecked_transaction()?;
        if !self.has_marked_gap {
            // While the gateway was down, nothing was known.
            let gap = "INSERT OR IGNORE INTO samples SELECT id, until + 1000, NULL, 2 FROM series, watched
                WHERE (SELECT mark FROM samples WHERE series = id ORDER BY time DESC LIMIT 1) <> 2";
            transaction.execute(gap, [])?;
        }
        for sample in samples {
            let value = (sample.mark != Mark::Bad)
                .then(|| database::encode(&sample.series.ty, sample.text.as_deref().unwrap_or(&[sample.word])));
            let row = params![self.id_of(&transaction, &sample.series)?, sample.time, value, sample.mark as u8];
            transaction.prepare_cached("REPLACE INTO samples VALUES (?, ?, ?, ?)")?.execute(row)?;
        }
        transaction.execute("UPDATE watched SET until = ?", [now])?;
        if (now - self.expired_at).abs() > EXPIRY_GAP {
            self.expired_at = now;
            forget(&transaction, |retention| now.saturating_sub(retention))?;
        }
        shrink(&transaction, now, max_bytes)?;
        transaction.commit()?;
        self.has_marked_gap = true;
        Ok(())
    }

    fn id_of(&mut self, connection: &Connection, series: &Recorded) -> rusqlite::Result<i64> {
        let key = (series.name.clone(), database::type_name(&series.ty));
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
        let Some(connection) = database::open(path, false)? else { return Ok(()) };
        let (order, step) = if query.to < query.from { ("DESC", -1) } else { ("ASC", 1) };
        let select = format!(
            "SELECT time, value, mark FROM samples WHERE series = (SELECT id FROM series WHERE name = ?1 AND type = ?2)
            AND time BETWEEN ?3 AND ?4 ORDER BY time {order} LIMIT ?5"
        );
        let (ty, mut from, mut left) = (database::type_name(&series.ty), query.from, query.limit);
        let point = |row: &rusqlite::Row| {
            let words = database::decode(ty, row.get_ref(1)?).and_then(|value| value.to(&series.ty));
            let marks = [Mark::Good, Mark::Uncertain, Mark::Bad, Mark::Forced];
            let mark = marks.get(usize::from(row.get::<_, u8>(2)?)).filter(|_| words.is_some());
            Ok(Point { time: row.get(0)?, mark: mark.copied().unwrap_or(Mark::Bad), words })
        };
        loop {
            let bounds = params![series.name, ty, from.min(query.to), from.max(query.to), left.min(PAGE)];
            let page: Vec<Point> = connection
                .prepare_cached(&select)
                .and_then(|mut statement| statement.query_map(bounds, point)?.collect())
                .map_err(|error| format!("cannot read {}: {error}", path.display()))?;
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

/// Each series keeps the one sample that says what it was at its cut-off.
fn forget(connection: &Connection, cut_off: impl Fn(i64) -> i64) -> rusqlite::Result<usize> {
    let mut series = connection.prepare("SELECT id, retention FROM series")?;
    let mut delete = connection.prepare("DELETE FROM samples WHERE series = ?1 AND time < (SELECT max(time) FROM samples WHERE series = ?1 AND time <= ?2)")?;
    series.query_map([], |row| delete.execute([row.get(0)?, cut_off(row.get(1)?)]))?.sum()
}

fn shrink(connection: &Connection, now: i64, max_bytes: u64) -> rusqlite::Result<()> {
    let used = "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, pragma_page_size";
    let oldest = "SELECT min((SELECT time FROM samples WHERE series = id ORDER BY time LIMIT 1 OFFSET 1)) FROM series";
    while connection.query_row(used, [], |row| row.get::<_, i64>(0))? as u64 > max_bytes {
        let Some(oldest) = connection.query_row(oldest, [], |row| row.get::<_, Option<i64>>(0))? else { break };
        forget(connection, |_| oldest.saturating_add(now.saturating_sub(oldest).saturating_abs() / 20))?;
    }
    Ok(())
}
