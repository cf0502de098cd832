//! Opens and creates the SQLite files, and spells values in them.

use std::path::Path;

use rusqlite::types::{Value, ValueRef};
use rusqlite::{Connection, OpenFlags};

use crate::value::{Portable, Scalar, Type};

/// "GWAY".
const APPLICATION_ID: i32 = 0x4757_4159;
pub const FORMAT: i32 = 1;

/// `None` if there is no such file. A file that is not ours, or not whole, is an error and is left alone.
pub fn open(path: &Path, check_all: bool) -> Result<Option<Connection>, String> {
    let name = path.display();
    match std::fs::metadata(path) {
        Err(error) if matches!(error.kind(), std::io::ErrorKind::NotFound | std::io::ErrorKind::NotADirectory) => {
            return Ok(None);
        }
        other => other.map_err(|error| format!("cannot read {name}: {error}"))?,
    };
    let refuse = |why: String| damaged(path, &why);
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection =
        Connection::open_with_flags(path, flags).map_err(|error| format!("cannot open {name}: {error}"))?;
    let number = |pragma| {
        connection
            .pragma_query_value(None, pragma, |row| row.get::<_, i32>(0))
            .map_err(|error| refuse(error.to_string()))
    };
    match (number("application_id")?, number("user_version")?) {
        (APPLICATION_ID, FORMAT) => {}
        (APPLICATION_ID, newer) if newer > FORMAT => {
            return Err(format!(
                "{name} has format {newer}, from a newer gateway; this one reads format {FORMAT}. Run the newer version, or start afresh with another --state-dir"
            ));
        }
        _ => return Err(refuse("it is not a gateway's store".into())),
    }
    if check_all {
        let verdict: String = connection
            .query_row("PRAGMA quick_check(1)", [], |row| row.get(0))
            .map_err(|error| refuse(error.to_string()))?;
        if verdict != "ok" {
            return Err(refuse(verdict));
        }
    }
    Ok(Some(connection))
}

pub fn damaged(path: &Path, why: &str) -> String {
    format!(
        "{} is damaged ({why}), and has been left as it is. Put a backup in its place, or move it away to start without what it held",
        path.display()
    )
}

/// The file appears whole or not at all, so an empty one is known to be damaged.
pub fn create(path: &Path, schema: &str) -> Result<Connection, String> {
    let draft = path.with_extension("new");
    let make = || -> Result<(), Box<dyn std::error::Error>> {
        _ = std::fs::remove_file(&draft);
        Connection::open(&draft)?.execute_batch(&format!("PRAGMA journal_mode = OFF; BEGIN; PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT}; {schema} COMMIT;"))?;
        // A journal of the file that was moved away would be played back into this one.
        ["db-journal", "db-wal", "db-shm"]
            .into_iter()
            .for_each(|extension| _ = std::fs::remove_file(path.with_extension(extension)));
        std::fs::rename(&draft, path)?;
        Ok(std::fs::File::open(path.parent().unwrap_or(path))?.sync_all()?)
    };
    make().map_err(|error| format!("cannot create {}: {error}", path.display()))?;
    open(path, false)?.ok_or_else(|| format!("{} has vanished", path.display()))
}

/// Strings of all sizes are one type here, and so are all enums.
pub fn type_name(ty: &Type) -> &'static str {
    match ty {
        Type::Scalar(scalar) => scalar.name(),
        Type::String(_) => "STRING",
        _ => "ENUM",
    }
}

pub fn encode(ty: &Type, words: &[u64]) -> Value {
    match Portable::of(ty, words) {
        Some(Portable::Scalar(_, word)) => Value::Integer(word as i64),
        Some(Portable::Text(bytes)) => Value::Blob(bytes),
        Some(Portable::Member(name)) => Value::Text(name),
        None => Value::Null,
    }
}

pub fn decode(type_name: &str, value: ValueRef) -> Option<Portable> {
    match value {
        ValueRef::Integer(word) => {
            let scalar = Scalar::from_name(type_name)?;
            let is_in_range = scalar.is_float() || crate::value::Number::of(scalar, word as u64).fit(scalar).is_some();
            is_in_range.then_some(Portable::Scalar(scalar, word as u64))
        }
        ValueRef::Blob(bytes) => Some(Portable::Text(bytes.to_vec())),
        ValueRef::Text(name) => Some(Portable::Member(String::from_utf8_lossy(name).into_owned())),
        _ => None,
    }
}
