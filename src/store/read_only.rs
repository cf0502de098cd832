//! Reads a SQLite file on a disk that cannot be written, with what its log holds.

use std::fmt::Write;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags};

/// Only a file up to this size is copied in order to be read.
const COPY_BYTES: u64 = 64 << 20;

pub fn open(path: &Path) -> Option<Connection> {
    let has = |extension| std::fs::metadata(path.with_extension(extension)).is_ok_and(|file| file.len() > 0);
    if has("db-journal") {
        // Containers with a read-only root still have the second.
        return [std::env::temp_dir(), PathBuf::from("/dev/shm")].iter().find_map(|folder| open_copy(path, folder));
    }
    let mut uri = String::from("file:");
    for byte in path.as_os_str().as_encoded_bytes() {
        _ = write!(uri, "%{byte:02x}");
    }
    uri += if has("db-wal") { "?vfs=unix-none" } else { "?immutable=1" };
    let connection =
        Connection::open_with_flags(uri, OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI).ok()?;
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true).ok()?;
    // This keeps the log's index in memory.
    connection.execute_batch("PRAGMA locking_mode = EXCLUSIVE").ok()?;
    Some(connection)
}

/// A commit that was cut short is rolled back in the copy, which lasts as long as the connection.
fn open_copy(path: &Path, folder: &Path) -> Option<Connection> {
    let folder = folder.join(format!("gateway-{}-{:?}", std::process::id(), std::thread::current().id()));
    std::fs::DirBuilder::new().mode(0o700).create(&folder).ok()?;
    let open = || {
        for extension in ["db", "db-journal"] {
            let from = path.with_extension(extension);
            std::fs::metadata(&from).ok().filter(|file| file.len() <= COPY_BYTES)?;
            std::fs::write(folder.join("copy").with_extension(extension), std::fs::read(from).ok()?).ok()?;
        }
        let connection = Connection::open(folder.join("copy.db")).ok()?;
        connection.execute_batch("PRAGMA locking_mode = EXCLUSIVE; PRAGMA user_version;").ok()?;
        Some(connection)
    };
    let connection = open();
    _ = std::fs::remove_dir_all(&folder);
    connection
}
