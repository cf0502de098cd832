//! Opens and creates the SQLite files.

use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags, Transaction, TransactionBehavior, ffi};

use super::stamp::{self, Outside, Stamp};
use super::{Identity, identity, read_only};

/// "GWAY".
const APPLICATION_ID: i32 = 0x4757_4159;
pub const FORMAT: i32 = 1;
/// How long another program's lock is waited for. Clients wait meanwhile when it is for a write.
const READ_PATIENCE: Duration = Duration::from_secs(5);
const WRITE_PATIENCE: Duration = Duration::from_millis(250);
/// A file that another program is writing is judged once it has stood still for this long, or after so many looks.
const STILLNESS: Duration = Duration::from_millis(250);
const LOOKS: usize = 20;
const LOG_FILES: [&str; 2] = ["db-wal", "db-shm"];

/// A file that is open for writing. It has a write-ahead log, so that no reader holds up a write.
pub struct Database {
    pub connection: Connection,
    path: PathBuf,
    identity: Option<Identity>,
    /// Of the log and its index. `None` while a reader keeps a file from getting a log.
    log: [Option<Identity>; 2],
    /// When it last held only what we know of.
    left_as: Option<Stamp>,
    /// When it was last seen to stand still.
    settled_as: Outside,
}

/// What has become of a file since it was opened.
#[derive(Clone, Copy, PartialEq)]
pub enum Fate {
    InPlace,
    Deleted,
    Emptied,
    /// Or written over.
    Replaced,
    /// Another program has committed to it.
    Edited,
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
    /// `None` if its file must be opened again. It stays `held` if that cannot be done yet.
    pub fn take_if_in_place(held: &mut Option<Self>) -> Result<Option<Self>, String> {
        match held.as_mut().map(|database| (database.fate(), database)) {
            Some((Fate::InPlace, _)) | None => return Ok(held.take()),
            Some((fate, database)) => database.put_back(fate)?,
        }
        *held = None;
        Ok(None)
    }

    /// `None` if there is no such file.
    pub fn open(path: &Path, settings: &str) -> Result<Option<Self>, String> {
        if !exists(path)? {
            return Ok(None);
        }
        let connection = connect(path, WRITE_PATIENCE, false).map_err(|refusal| refusal.explain("write", path))?;
        if connection.is_readonly(rusqlite::MAIN_DB).unwrap_or(true) {
            return Err(format!("cannot write {}: it is read-only", path.display()));
        }
        // A commit that folded the log might write into a copy that has just been put over the file.
        let settings = format!("PRAGMA wal_autocheckpoint = 0; {settings}");
        connection.execute_batch(&settings).map_err(|error| explain("write", path, &error))?;
        let mut database = Self {
            connection,
            path: path.to_owned(),
            identity: identity(path),
            log: [None; 2],
            left_as: None,
            settled_as: None,
        };
        database.note_as_ours();
        database.fold_log();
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
        if (self.has_log() && self.log_bytes() == 0) || self.fate() != Fate::InPlace {
            return;
        }
        self.fold();
        if self.has_log() {
            self.note_change();
        } else {
            self.log = self.log_now();
            self.note_as_ours();
        }
    }

    /// Says whether all of the log went into the file.
    fn fold(&self) -> bool {
        _ = self.connection.busy_timeout(Duration::ZERO);
        _ = self.connection.execute_batch("PRAGMA journal_mode = WAL; PRAGMA user_version;");
        let is_whole = |row: &rusqlite::Row| Ok(row.get::<_, i64>(1)? >= 0 && row.get_ref(1)? == row.get_ref(2)?);
        let folded = self.connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], is_whole);
        _ = self.connection.busy_timeout(WRITE_PATIENCE);
        folded.unwrap_or(false)
    }

    fn log_now(&self) -> [Option<Identity>; 2] {
        LOG_FILES.map(|extension| identity(&self.path.with_extension(extension)))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn log_bytes(&self) -> u64 {
        std::fs::metadata(self.path.with_extension("db-wal")).map_or(0, |log| log.len())
    }

    fn stamp(&self) -> Option<Stamp> {
        Stamp::take(&self.connection, &self.path).ok()
    }

    fn note_as_ours(&mut self) {
        (self.left_as, self.settled_as) = (self.stamp(), stamp::outside(&self.path));
    }

    /// After we have written to the file itself. Another program's commit that slipped in is still to be found.
    fn note_change(&mut self) {
        let before = self.left_as;
        self.note_as_ours();
        if let Some((now, before)) = self.left_as.as_mut().zip(before).filter(|(now, then)| now.commits != then.commits)
        {
            (now.commits, now.schema) = (before.commits, before.schema);
        }
    }

    /// Folds the log if this many pages wait in it. The log keeps its room on the disk.
    pub fn note_commit(&mut self, pages: i64) {
        if !self.has_log() {
            self.note_change();
        } else if self.fate() == Fate::InPlace && self.left_as.is_some_and(|now| now.unfolded_pages() >= pages) {
            _ = self.connection.execute_batch("PRAGMA wal_checkpoint(PASSIVE)");
            self.note_change();
        }
    }

    /// SQLite counts a write that the disk refused among other programs' commits.
    pub fn note_failure(&mut self, error: &rusqlite::Error) {
        if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) {
            return;
        }
        if !self.has_log() {
            self.note_as_ours();
        } else if let Some((then, commits)) = self.left_as.as_mut().zip(stamp::commits(&self.connection).ok()) {
            then.commits = commits;
        }
    }

    /// Fails as a lock does if another program has committed since [`Database::fate`], as while we waited for it.
    pub fn begin(&self) -> rusqlite::Result<Transaction<'_>> {
        let transaction = Transaction::new_unchecked(&self.connection, TransactionBehavior::Immediate)?;
        let commits = stamp::commits(&transaction)?;
        if self.left_as.is_some_and(|then| then.commits != commits) {
            return Err(rusqlite::Error::SqliteFailure(ffi::Error::new(ffi::SQLITE_BUSY), None));
        }
        Ok(transaction)
    }

    pub fn has_log(&self) -> bool {
        self.log[0].is_some()
    }

    fn has_lost_log(&self) -> bool {
        self.has_log() && self.log != self.log_now()
    }

    /// Whether [`Database::fate`], which may wait, has anything to look into.
    pub fn is_touched(&self) -> bool {
        identity(&self.path) != self.identity || self.has_lost_log() || self.stamp() != self.left_as
    }

    /// A copy begins by emptying the file, and another program's folding looks like a copy until it is done.
    fn wait_until_still(&mut self) {
        for _ in 0..LOOKS {
            let now = stamp::outside(&self.path);
            if std::mem::replace(&mut self.settled_as, now) == now {
                return;
            }
            std::thread::sleep(STILLNESS);
        }
    }

    /// What is written to a file that has lost its name is lost with the process.
    pub fn fate(&mut self) -> Fate {
        self.wait_until_still();
        match identity(&self.path) {
            None => return Fate::Deleted,
            now if now != self.identity => return Fate::Replaced,
            _ if self.settled_as.is_some_and(|(_, bytes)| bytes == 0) => return Fate::Emptied,
            _ => {}
        }
        match (self.stamp(), self.left_as) {
            (Some(now), Some(then)) if now.is_edited_since(then) => return Fate::Edited,
            (Some(now), Some(then)) if now.is_written_over_since(then) => return Fate::Replaced,
            (None, Some(then)) if self.settled_as != then.outside => return Fate::Replaced,
            (now, then) => self.left_as = now.or(then),
        }
        if self.has_lost_log() { Fate::LogDeleted } else { Fate::InPlace }
    }

    pub fn copy_to(&self, path: &Path) -> Result<(), String> {
        use std::os::unix::ffi::OsStrExt;
        put_in_place(path, |draft| {
            self.connection.execute("VACUUM INTO CAST(? AS TEXT)", [draft.as_os_str().as_bytes()]).map(drop)
        })
    }

    /// Readies a file that is no longer in place to be closed, and writes again what was deleted. After an error it
    /// must stay open, since it alone has what the log held.
    pub fn put_back(&mut self, fate: Fate) -> Result<(), String> {
        let file = self.path.display().to_string();
        match fate {
            Fate::Deleted => {
                tracing::warn!(file, "a file of the store has been deleted, and is written again");
                if let Err(why) = self.copy_to(&self.path) {
                    tracing::error!(why, "only the current values can be saved again");
                }
            }
            Fate::LogDeleted => {
                // A new file, since readers of this one keep to the old log, and may yet fold it in.
                let is_whole = self.fold();
                if let Err(why) = self.copy_to(&self.path)
                    && !is_whole
                {
                    self.note_change();
                    return Err(why);
                }
                self.drop_log();
                tracing::warn!(file, "the log of a file of the store has been deleted, and the file is written again");
            }
            Fate::Replaced | Fate::Emptied => {
                tracing::warn!(file, "a file of the store has been replaced");
                self.drop_log();
                if fate == Fate::Emptied {
                    _ = std::fs::remove_file(&self.path);
                }
            }
            Fate::Edited => tracing::warn!(file, "another program has written to a file of the store"),
            Fate::InPlace => {}
        }
        Ok(())
    }

    /// Our log must not be played back into another file.
    fn drop_log(&self) {
        _ = self.connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true);
        for (extension, ours) in LOG_FILES.into_iter().zip(self.log) {
            let path = self.path.with_extension(extension);
            if ours.is_some() && ours == identity(&path) {
                _ = std::fs::remove_file(path);
            }
        }
    }

    /// Whether only opening the file afresh can get past `error`.
    pub fn is_spent(error: &rusqlite::Error) -> bool {
        matches!(error.sqlite_error_code(), Some(ErrorCode::ReadOnly | ErrorCode::CannotOpen))
    }
}
