//! Tells what other programs have done to an open SQLite file: folded its log, written to it, or copied over it.

use std::path::Path;
use std::time::SystemTime;

use rusqlite::Connection;

/// When a file was last written, and its size.
pub type Outside = Option<(SystemTime, u64)>;

pub fn outside(path: &Path) -> Outside {
    std::fs::metadata(path).and_then(|file| Ok((file.modified()?, file.len()))).ok()
}

#[derive(Clone, Copy, PartialEq)]
pub struct Stamp {
    pub outside: Outside,
    /// SQLite counts other programs' commits, and their emptying of the log.
    pub commits: i64,
    pub schema: i64,
    /// The pages in the log, and those of them that are in the file too.
    logged: i64,
    folded: i64,
}

pub fn commits(connection: &Connection) -> rusqlite::Result<i64> {
    connection.prepare_cached("PRAGMA data_version")?.query_row([], |row| row.get(0))
}

impl Stamp {
    pub fn take(connection: &Connection, path: &Path) -> rusqlite::Result<Self> {
        let (outside, commits) = (outside(path), commits(connection)?);
        let schema = connection.pragma_query_value(None, "schema_version", |row| row.get(0))?;
        let (logged, folded) =
            connection.query_row("PRAGMA wal_checkpoint(NOOP)", [], |row| Ok((row.get(1)?, row.get(2)?)))?;
        Ok(Self { outside, commits, schema, logged, folded })
    }

    /// Through SQLite, which also covers `.restore`.
    pub fn is_edited_since(self, then: Stamp) -> bool {
        self.commits != then.commits && (self.logged != 0 || self.schema != then.schema)
    }

    /// Behind SQLite's back. A commit of ours may have begun the log anew, but folds none of it.
    pub fn is_written_over_since(self, then: Stamp) -> bool {
        self.outside != then.outside && self.commits == then.commits && [0, then.folded].contains(&self.folded)
    }

    pub fn unfolded_pages(self) -> i64 {
        self.logged - self.folded
    }
}
