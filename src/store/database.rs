//! Opens and creates the SQLite files.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags};

use super::{Identity, identity, read_only};

/// "GWAY".
const APPLICATION_ID: i32 = 0x4757_4159;
pub const FORMAT: i32 = 1;
/// How long another program's lock is waited for. Clients wait meanwhile when it is for a write.
const READ_PATIENCE: Duration = Duration::from_secs(5);
const WRITE_PATIENCE: Duration = Duration::from_millis(250);

/// A file that is open for writing. It has a write-ahead log, so that no reader holds up a write.
pub struct Database {
    pub connection: Connection,
    path: PathBuf,
    identity: Option<Identity>,
    /// `None` while a reader keeps a file from getting a log.
    log: Option<Identity>,
    /// After our last use of it, unless its log held something that any program might fold into it.
    left_as: Option<Stamp>,
}

struct Stamp {
    modified: SystemTime,
    /// SQLite counts other programs' commits.
    commits: i64,
}

/// What has become of a file since it was opened.
#[derive(PartialEq)]
pub enum Fate {
    InPlace,
    Deleted,
    Emptied,
    /// Or written over.
    Replaced,
    LogDeleted,
}

enum Refusal {
    Sqlite(rusqlite::Error),
    Damaged(String),
    Newer(i32),
}

impl From<rusqlite::Error> for Refusal {
    fn from(error: rusqlite::Error) -> Self {
        Refusal::Sqlite(error)
    }
}

impl Refusal {
    fn explain(self, doing: &str, path: &Path) -> String {
        match self {
            Refusal::Sqlite(error) => explain(doing, path, &error),
            Refusal::Damaged(why) => damaged(path, &why),
            Refusal::Newer(format) => format!(
                "{} has format {format}, from a newer gateway; this one reads format {FORMAT}. Run the newer version, or start afresh with another --state-dir",
                path.display()
            ),
        }
    }

    /// Reading may need a write, to play a log back or to index it.
    fn may_be_for_want_of_writing(&self) -> bool {
        use ErrorCode::{CannotOpen, DiskFull, PermissionDenied, ReadOnly, SystemIoFailure};
        let Refusal::Sqlite(error) = self else { return false };
        matches!(error.sqlite_error_code(), Some(CannotOpen | DiskFull | PermissionDenied | ReadOnly | SystemIoFailure))
    }
}

/// Only what is wrong with the content is damage. A lock or a disk's refusal says nothing about that.
pub fn explain(doing: &str, path: &Path, error: &rusqlite::Error) -> String {
    match error.sqlite_error_code() {
        Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase | ErrorCode::Unknown) | None => {
            damaged(path, &error.to_string())
        }
        Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => {
            format!("cannot {doing} {}: another program has it locked", path.display())
        }
        Some(_) => format!("cannot {doing} {}: {error}", path.display()),
    }
}

pub fn damaged(path: &Path, why: &str) -> String {
    format!(
        "{} is damaged ({why}), and has been left as it is. Put a backup in its place, or move it away to start without what it held",
        path.display()
    )
}

fn exists(path: &Path) -> Result<bool, String> {
    use std::io::ErrorKind::{NotADirectory, NotFound};
    match std::fs::metadata(path) {
        Ok(_) => Ok(true),
        Err(error) if matches!(error.kind(), NotFound | NotADirectory) => Ok(false),
        Err(error) => Err(format!("cannot read {}: {error}", path.display())),
    }
}

fn connect(path: &Path, patience: Duration, check_all: bool) -> Result<Connection, Refusal> {
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(path, flags)?;
    connection.busy_timeout(patience)?;
    // Closing would fold the log into a file that is to be left as it is.
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    check(&connection, check_all)?;
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
    Ok(connection)
}

fn check(connection: &Connection, check_all: bool) -> Result<(), Refusal> {
    let number = |pragma| connection.pragma_query_value(None, pragma, |row| row.get::<_, i32>(0));
    match (number("application_id")?, number("user_version")?) {
        (APPLICATION_ID, FORMAT) => {}
        (APPLICATION_ID, newer) if newer > FORMAT => return Err(Refusal::Newer(newer)),
        _ => return Err(Refusal::Damaged("it is not a gateway's store".into())),
    }
    if check_all {
        let verdict: String = connection.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
        if verdict != "ok" {
            return Err(Refusal::Damaged(verdict));
        }
    }
    Ok(())
}

/// `None` if there is no such file. A file that is not ours, or not whole, is an error and is left alone.
pub fn read(path: &Path, check_all: bool) -> Result<Option<Connection>, String> {
    if !exists(path)? {
        return Ok(None);
    }
    let connection = connect(path, READ_PATIENCE, check_all).or_else(|refusal| {
        let Some(connection) = refusal.may_be_for_want_of_writing().then(|| read_only::open(path)).flatten() else {
            return Err(refusal);
        };
        check(&connection, check_all).map(|()| connection)
    });
    connection.map(Some).map_err(|refusal| refusal.explain("read", path))
}

/// Whether the file, if there is one, is known to be damaged or too new. Other trouble may pass.
pub fn check_format(path: &Path) -> Result<(), String> {
    match connect(path, WRITE_PATIENCE, false) {
        Err(Refusal::Sqlite(error))
            if !matches!(error.sqlite_error_code(), Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase)) =>
        {
            Ok(())
        }
        other => other.map(drop).map_err(|refusal| refusal.explain("read", path)),
    }
}

/// The file appears whole or not at all, so an empty one is known to be damaged.
pub fn put_in_place(path: &Path, fill: impl FnOnce(&Path) -> rusqlite::Result<()>) -> Result<(), String> {
    let (draft, folder) = (path.with_extension("new"), path.parent().unwrap_or(path));
    let make = || -> Result<(), Box<dyn std::error::Error>> {
        std::fs::create_dir_all(folder)?;
        _ = std::fs::remove_file(&draft);
        fill(&draft)?;
        std::fs::File::open(&draft)?.sync_all()?;
        // A log of the file that was moved away would be played back into this one.
        for extension in ["db-journal", "db-wal", "db-shm"] {
            _ = std::fs::remove_file(path.with_extension(extension));
        }
        std::fs::rename(&draft, path)?;
        Ok(std::fs::File::open(folder)?.sync_all()?)
    };
    make().map_err(|error| {
        _ = std::fs::remove_file(&draft);
        format!("cannot create {}: {error}", path.display())
    })
}

impl Database {
    /// `None` if there is no such file.
    pub fn open(path: &Path, settings: &str) -> Result<Option<Self>, String> {
        if !exists(path)? {
            return Ok(None);
        }
        let connection = connect(path, WRITE_PATIENCE, false).map_err(|refusal| refusal.explain("write", path))?;
        if connection.is_readonly(rusqlite::MAIN_DB).unwrap_or(true) {
            return Err(format!("cannot write {}: it is read-only", path.display()));
        }
        connection.execute_batch(settings).map_err(|error| explain("write", path, &error))?;
        let mut database =
            Self { connection, path: path.to_owned(), identity: identity(path), log: None, left_as: None };
        database.fold_log();
        database.note_use();
        Ok(Some(database))
    }

    pub fn create(path: &Path, schema: &str, settings: &str) -> Result<Self, String> {
        put_in_place(path, |draft| {
            Connection::open(draft)?.execute_batch(&format!(
                "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = OFF; BEGIN;
                PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT}; {schema} COMMIT;"
            ))
        })?;
        Self::open(path, settings)?.ok_or_else(|| format!("{} has vanished", path.display()))
    }

    /// Makes the file whole by itself, as far as readers allow without waiting for them.
    pub fn fold_log(&mut self) {
        let log = self.path.with_extension("db-wal");
        if (self.log.is_some() && self.log_bytes() == 0) || !matches!(self.fate(), Fate::InPlace | Fate::LogDeleted) {
            return;
        }
        _ = self.connection.busy_timeout(Duration::ZERO);
        _ = self
            .connection
            .execute_batch("PRAGMA journal_mode = WAL; PRAGMA user_version; PRAGMA wal_checkpoint(TRUNCATE);");
        _ = self.connection.busy_timeout(WRITE_PATIENCE);
        self.log = self.log.or_else(|| identity(&log));
        self.note_use();
    }

    pub fn log_bytes(&self) -> u64 {
        std::fs::metadata(self.path.with_extension("db-wal")).map_or(0, |log| log.len())
    }

    fn stamp(&self) -> Option<Stamp> {
        let commits = self.connection.pragma_query_value(None, "data_version", |row| row.get(0)).ok()?;
        Some(Stamp { modified: std::fs::metadata(&self.path).ok()?.modified().ok()?, commits })
    }

    /// After each write, so that a change to the file is known to be another program's.
    pub fn note_use(&mut self) {
        self.left_as = (self.has_log() && self.log_bytes() == 0).then(|| self.stamp()).flatten();
    }

    fn is_written_over(&self) -> bool {
        let Some((then, now)) = self.left_as.as_ref().and_then(|then| Some((then, self.stamp()?))) else {
            return false;
        };
        then.modified != now.modified && then.commits == now.commits
    }

    pub fn has_log(&self) -> bool {
        self.log.is_some()
    }

    /// What is written to a file that has lost its name is lost with the process.
    pub fn fate(&self) -> Fate {
        match identity(&self.path) {
            None => Fate::Deleted,
            now if now != self.identity => Fate::Replaced,
            _ if std::fs::metadata(&self.path).is_ok_and(|file| file.len() == 0) => Fate::Emptied,
            _ if self.is_written_over() => Fate::Replaced,
            _ if self.log.is_some() && self.log != identity(&self.path.with_extension("db-wal")) => Fate::LogDeleted,
            _ => Fate::InPlace,
        }
    }

    pub fn copy_to(&self, path: &Path) -> Result<(), String> {
        use std::os::unix::ffi::OsStrExt;
        put_in_place(path, |draft| {
            self.connection.execute("VACUUM INTO CAST(? AS TEXT)", [draft.as_os_str().as_bytes()]).map(drop)
        })
    }

    /// Closes a file that is no longer in place, and writes again what was deleted.
    pub fn put_back(mut self) {
        let file = self.path.display().to_string();
        match self.fate() {
            Fate::Deleted => {
                tracing::warn!(file, "a file of the store has been deleted, and is written again");
                if let Err(why) = self.copy_to(&self.path) {
                    tracing::error!(why, "only the current values can be saved again");
                }
            }
            fate @ (Fate::Replaced | Fate::Emptied) => {
                tracing::warn!(file, "a file of the store has been replaced");
                // Our log must not be played back into another file.
                _ = self.connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true);
                let is_ours = self.has_log() && self.log == identity(&self.path.with_extension("db-wal"));
                let ours = [("db-wal", is_ours), ("db-shm", is_ours), ("db", fate == Fate::Emptied)];
                for (extension, _) in ours.into_iter().filter(|(_, is_ours)| *is_ours) {
                    _ = std::fs::remove_file(self.path.with_extension(extension));
                }
            }
            Fate::LogDeleted | Fate::InPlace => self.fold_log(),
        }
    }

    /// Whether only opening the file afresh can get past `error`.
    pub fn is_spent(error: &rusqlite::Error) -> bool {
        matches!(error.sqlite_error_code(), Some(ErrorCode::ReadOnly | ErrorCode::CannotOpen))
    }
}
