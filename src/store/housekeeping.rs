//! Keeps `history.db` within its retention, its size and its disk.
//!
//! Each step is a small transaction of its own, so that it can be made when the disk has little room.

use std::path::Path;
use std::time::{Duration, Instant};

use rusqlite::Connection;
use rustix::process::{Resource, getrlimit};

use super::database::Database;
use crate::value::SECOND;

const EXPIRY_GAP: i64 = 10 * SECOND;
/// Left free on the disk for the retained values, and for the log that deleting needs.
const MARGIN_BYTES: u64 = 32 << 20;
/// A history is not cut below this for the disk's sake.
const LEAST_BYTES: u64 = 256 << 10;
const PAGES_A_STEP: u64 = 64;
/// A longer log is folded.
pub const LOG_PAGES: i64 = 64;
const REWRITE_GAP: Duration = Duration::from_secs(3600);
const REWRITE_IN_MEMORY_BYTES: u64 = 32 << 20;

#[derive(Default)]
pub struct Housekeeping {
    expired_at: i64,
    /// The most that the file has held.
    peak: u64,
    is_short_of_disk: bool,
    rewritten_at: Option<Instant>,
}

struct Size {
    file: u64,
    used: u64,
    page: u64,
}

fn size(connection: &Connection) -> rusqlite::Result<Size> {
    let select = "SELECT page_count * page_size, (page_count - freelist_count) * page_size, page_size
        FROM pragma_page_count, pragma_freelist_count, pragma_page_size";
    connection.prepare_cached(select)?.query_row([], |row| {
        let number = |column| row.get(column).map(i64::unsigned_abs);
        Ok(Size { file: number(0)?, used: number(1)?, page: number(2)? })
    })
}

/// A reader keeps the log from being folded back, which will then take as much room again.
pub fn has_room_for_log(database: &mut Database, max_bytes: u64) -> bool {
    let fits = |database: &Database| {
        let log = database.log_bytes();
        let free = disk(database.path()).map_or(u64::MAX, |(free, margin)| free.saturating_sub(margin / 2));
        log <= LEAST_BYTES || log <= free.min(max_bytes.max(MARGIN_BYTES))
    };
    if !fits(database) {
        database.fold_log();
    }
    fits(database)
}

/// The bytes that are free, and those that are to be left so. Some file systems tell no size.
pub fn disk(path: &Path) -> Option<(u64, u64)> {
    let disk = rustix::fs::statvfs(path).ok().filter(|disk| disk.f_blocks > 0)?;
    Some((
        disk.f_bavail.saturating_mul(disk.f_frsize),
        MARGIN_BYTES.min(disk.f_blocks.saturating_mul(disk.f_frsize) / 4),
    ))
}

impl Housekeeping {
    pub fn run(&mut self, database: &mut Database, now: i64, max_bytes: u64) -> rusqlite::Result<()> {
        if now.abs_diff(self.expired_at) > EXPIRY_GAP as u64 {
            forget(database, |retention| now.saturating_sub(retention))?;
            self.expired_at = now;
        }
        let used = size(&database.connection)?.used;
        self.peak = self.peak.max(used);
        let room = self.room(database.path()).unwrap_or(u64::MAX);
        let is_short = room < max_bytes && used > room / 10 * 8;
        if !std::mem::replace(&mut self.is_short_of_disk, is_short) && is_short {
            tracing::warn!(bytes = room, "the disk is nearly full, so the history gives up its oldest samples");
        }
        let limit = max_bytes.min(room);
        if used > limit {
            shrink(database, limit / 10 * 9)?;
        }
        self.give_back(database, limit)
    }

    /// How large the file may be on its disk. Others who fill the disk cost it half of what it holds at most.
    fn room(&self, path: &Path) -> Option<u64> {
        let file = std::fs::metadata(path).ok()?.len();
        let on_disk = disk(path).map_or(u64::MAX, |(free, margin)| free.saturating_add(file).saturating_sub(margin));
        let allowed = getrlimit(Resource::Fsize).current.map_or(u64::MAX, |bytes| bytes / 4 * 3);
        Some(on_disk.min(allowed).max(self.peak / 2).max(LEAST_BYTES))
    }

    /// A little empty room is kept, since new samples will need it.
    fn give_back(&mut self, database: &mut Database, limit: u64) -> rusqlite::Result<()> {
        let Size { file, used, page } = size(&database.connection)?;
        let wanted = (used + used / 4 + PAGES_A_STEP * page).min(limit).max(used);
        if file <= wanted {
            return Ok(());
        }
        if database.connection.pragma_query_value(None, "auto_vacuum", |row| row.get(0))? {
            let pages = (file - wanted).div_ceil(page);
            let step = PAGES_A_STEP.min(pages);
            for _ in 0..pages.div_ceil(step) {
                database.connection.pragma(None, "incremental_vacuum", step as i64, |_| Ok(()))?;
                database.note_commit(LOG_PAGES);
            }
        } else if file > wanted + wanted / 4 && self.rewritten_at.is_none_or(|at| at.elapsed() > REWRITE_GAP) {
            // A file made without the means to shrink gets them by being written anew, which needs room of its own.
            self.rewritten_at = Some(Instant::now());
            let place = if used <= REWRITE_IN_MEMORY_BYTES { "MEMORY" } else { "FILE" };
            let rewrite = format!("PRAGMA temp_store = {place}; PRAGMA auto_vacuum = INCREMENTAL; VACUUM;");
            if let Err(error) = database.connection.execute_batch(&rewrite) {
                database.note_failure(&error);
                tracing::warn!(%error, "the history cannot give its empty room back just now");
            }
        } else {
            return Ok(());
        }
        database.note_commit(1);
        Ok(())
    }
}

/// Each series keeps the one sample that says what it was at its cut-off.
fn forget(database: &mut Database, cut_off: impl Fn(i64) -> i64) -> rusqlite::Result<()> {
    let transaction = database.begin()?;
    let delete = "DELETE FROM samples WHERE series = ?1 AND time < (SELECT max(time) FROM samples WHERE series = ?1 AND time <= ?2)";
    transaction
        .prepare_cached("SELECT id, retention FROM series")?
        .query_map([], |row| transaction.prepare_cached(delete)?.execute([row.get(0)?, cut_off(row.get(1)?)]))?
        .sum::<rusqlite::Result<usize>>()?;
    transaction.commit()?;
    database.note_commit(LOG_PAGES);
    Ok(())
}

/// Drops the oldest samples, a few hundredths of the file at a time. They are counted, since their times may be bunched.
fn shrink(database: &mut Database, bytes: u64) -> rusqlite::Result<()> {
    let cut_off = "SELECT min((SELECT time FROM samples WHERE series = id ORDER BY time LIMIT 1 OFFSET ?)) FROM series";
    let (mut used, mut count) = (size(&database.connection)?.used, 1_i64);
    while used > bytes && count > 0 {
        let Some(cut_off) =
            database.connection.prepare_cached(cut_off)?.query_row([count], |row| row.get::<_, Option<i64>>(0))?
        else {
            count /= 2;
            continue;
        };
        forget(database, |_| cut_off)?;
        let before = std::mem::replace(&mut used, size(&database.connection)?.used);
        if before.saturating_sub(used) < before / 64 {
            count *= 4;
        }
    }
    Ok(())
}
