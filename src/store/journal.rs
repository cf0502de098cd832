//! `alarms.db`: the state of each alarm, and the journal of their changes.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rusqlite::{Connection, Row, named_params, params};

use super::database::{self, Database};
use crate::plant::alarms::{Alarms, Change, Event, Level, Remark, Shelf, State, Value};
use crate::value::{Scalar, Time};

const FILE: &str = "alarms.db";
const SCHEMA: &str = "
    CREATE TABLE states (name TEXT COLLATE NOCASE PRIMARY KEY, level TEXT, unacked INTEGER, suppressed INTEGER,
        shelved_until INTEGER, shelved_for INTEGER, one_shot INTEGER, since INTEGER, raised INTEGER, time INTEGER,
        revision INTEGER, announced INTEGER, type TEXT, value, user TEXT, client TEXT, comment TEXT,
        bad_input INTEGER) WITHOUT ROWID;
    CREATE TABLE journal (id INTEGER PRIMARY KEY, time INTEGER, name TEXT, event TEXT, state TEXT, level TEXT,
        severity INTEGER, message TEXT, value TEXT, user TEXT, client TEXT, comment TEXT, shelved_until INTEGER);";
/// A commit is on disk when it returns.
const SETTINGS: &str = "PRAGMA synchronous = EXTRA; PRAGMA journal_size_limit = 524288;";
const LOG_PAGES: i64 = 100;
const PASSES: &str = "time BETWEEN :from AND :to AND severity >= :severity AND (:event IS NULL OR event = :event)
    AND (:user IS NULL OR user = :user) AND (:name IS NULL OR name LIKE :name ESCAPE '!')";

pub struct Journal {
    path: PathBuf,
    database: Option<Database>,
    /// The file may lack the state of some alarm that has no event waiting.
    pub lacks_states: bool,
}

/// One line of the journal. Times are nanoseconds since 1970.
pub struct Entry {
    pub id: i64,
    pub time: i64,
    pub name: String,
    pub event: String,
    pub state: String,
    pub level: Option<String>,
    pub severity: u16,
    pub message: String,
    pub value: serde_json::Value,
    pub remark: Remark,
    pub shelved_until: Option<i64>,
}

/// The entries that are wanted, of those from the id `first` to `last`.
#[derive(Clone)]
pub struct Selection {
    pub first: i64,
    pub last: i64,
    pub from: i64,
    pub to: i64,
    pub severity: u16,
    /// `*` stands for any text.
    pub name: Option<String>,
    pub event: Option<String>,
    pub user: Option<String>,
}

fn remark_in(row: &Row) -> rusqlite::Result<Remark> {
    Ok(Remark { user: row.get("user")?, client: row.get("client")?, comment: row.get("comment")? })
}

fn state_in(row: &Row) -> rusqlite::Result<(String, State)> {
    let (level, ty): (Option<String>, Option<String>) = (row.get("level")?, row.get("type")?);
    let shelf = |until| -> rusqlite::Result<Shelf> {
        Ok(Shelf { until, length: Time(row.get("shelved_for")?), is_one_shot: row.get("one_shot")? })
    };
    let state = State {
        level: level.map(|name| Level::ALL.into_iter().find(|level| level.name() == name).unwrap_or(Level::On)),
        is_unacked: row.get("unacked")?,
        is_suppressed: row.get("suppressed")?,
        shelf: row.get::<_, Option<i64>>("shelved_until")?.map(shelf).transpose()?,
        has_bad_input: row.get("bad_input")?,
        since: row.get("since")?,
        raised: row.get("raised")?,
        time: row.get("time")?,
        revision: row.get("revision")?,
        announced: row.get("announced")?,
        value: match ty.as_deref().and_then(Scalar::from_name) {
            Some(scalar) => Value::Word(scalar, row.get::<_, i64>("value")? as u64),
            None => row.get::<_, Option<String>>("value")?.map_or(Value::Unknown, |text| Value::Text(text.into())),
        },
        remark: Some(remark_in(row)?).filter(|remark| *remark != Remark::default()).map(Arc::new),
        ..State::default()
    };
    Ok((row.get("name")?, state))
}

fn entry_in(row: &Row) -> rusqlite::Result<Entry> {
    Ok(Entry {
        id: row.get("id")?,
        time: row.get("time")?,
        name: row.get("name")?,
        event: row.get("event")?,
        state: row.get("state")?,
        level: row.get("level")?,
        severity: row.get("severity")?,
        message: row.get("message")?,
        value: serde_json::from_str(&row.get::<_, String>("value")?).unwrap_or_default(),
        remark: remark_in(row)?,
        shelved_until: row.get("shelved_until")?,
    })
}

fn put_state(connection: &Connection, name: &str, state: &State) -> rusqlite::Result<()> {
    if state.time == 0 {
        return connection.prepare_cached("DELETE FROM states WHERE name = ?")?.execute([name]).map(drop);
    }
    let (ty, value): (_, rusqlite::types::Value) = match &state.value {
        Value::Unknown => (None, rusqlite::types::Value::Null),
        Value::Word(scalar, word) => (Some(scalar.name()), (*word as i64).into()),
        Value::Text(text) => (None, text.to_string().into()),
    };
    let (shelf, nobody) = (state.shelf, Remark::default());
    let Remark { user, client, comment } = state.remark.as_deref().unwrap_or(&nobody);
    let mut statement =
        connection.prepare_cached("REPLACE INTO states VALUES (?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?)")?;
    let row = params![
        name,
        state.level.map(Level::name),
        state.is_unacked,
        state.is_suppressed,
        shelf.map(|shelf| shelf.until),
        shelf.map(|shelf| shelf.length.0),
        shelf.map(|shelf| shelf.is_one_shot),
        state.since,
        state.raised,
        state.time,
        state.revision,
        state.announced,
        ty,
        value,
        user,
        client,
        comment,
        state.has_bad_input
    ];
    statement.execute(row).map(drop)
}

fn put_event(connection: &Connection, Event { alarm, change, state, remark }: &Event) -> rusqlite::Result<()> {
    let nobody = Remark::default();
    let Remark { user, client, comment } = remark.as_deref().unwrap_or(&nobody);
    let row = params![
        state.time,
        alarm.name,
        change.name(),
        state.name(),
        state.limit_name(),
        alarm.severity,
        alarm.message,
        state.value.json().to_string(),
        user,
        client,
        comment,
        state.shelf.map(|shelf| shelf.until)
    ];
    if change.is_recorded() {
        connection.prepare_cached("INSERT INTO journal VALUES (NULL,?,?,?,?,?,?,?,?,?,?,?,?)")?.execute(row)?;
    }
    match change {
        Change::Removed => put_state(connection, &alarm.name, &State::default()),
        _ => put_state(connection, &alarm.name, state),
    }
}

/// Of alarms that the config lost while the gateway was not running, and that must not come back standing.
fn remove_others(connection: &Connection, alarms: &Alarms, now: i64) -> rusqlite::Result<()> {
    let names: rusqlite::Result<Vec<String>> =
        connection.prepare("SELECT name FROM states")?.query_map([], |row| row.get(0))?.collect();
    let entry = "INSERT INTO journal (time, name, event, state, severity, message, value)
        VALUES (?1, ?2, 'removed', 'normal', 0, ?2, 'null')";
    for name in names?.iter().filter(|name| alarms.find(name).is_none()) {
        connection.prepare_cached(entry)?.execute(params![now, name])?;
        put_state(connection, name, &State::default())?;
    }
    Ok(())
}

impl Journal {
    /// With the states that it holds. The file is made when there is something to put in it.
    pub fn open(directory: &Path) -> Result<(Self, Vec<(String, State)>), String> {
        let path = directory.join(FILE);
        let read = |connection: Connection| -> rusqlite::Result<Vec<_>> {
            connection.prepare("SELECT * FROM states")?.query_map([], state_in)?.collect()
        };
        let states = database::read(&path, true)?.map_or(Ok(Vec::new()), read);
        let states = states.map_err(|error| database::explain("read", &path, &error))?;
        Ok((Self { path, database: None, lacks_states: false }, states))
    }

    /// Takes its descriptors now, rather than in the trouble that raises an alarm. A failure shows at the first save.
    pub fn prepare(&mut self) {
        self.database = self.connect().ok();
    }

    /// Whether there is work to do even without events.
    pub fn needs_care(&self) -> bool {
        (self.lacks_states && self.path.exists()) || self.database.as_ref().is_some_and(Database::is_touched)
    }

    /// Saves all or none, and keeps the last `most` entries. `states` are those after `events`.
    pub fn append<'a>(
        &mut self,
        events: impl Iterator<Item = &'a Event>,
        (alarms, states): (&Alarms, &[State]),
        most: u32,
        now: i64,
    ) -> Result<(), String> {
        let mut database = self.connect()?;
        let write = || {
            let transaction = database.begin()?;
            events.into_iter().try_for_each(|event| put_event(&transaction, event))?;
            if self.lacks_states {
                alarms.iter().zip(states).try_for_each(|(alarm, state)| put_state(&transaction, &alarm.name, state))?;
                remove_others(&transaction, alarms, now)?;
            }
            transaction.execute("DELETE FROM journal WHERE id <= (SELECT max(id) FROM journal) - ?", [most])?;
            transaction.commit()
        };
        let written = write();
        match &written {
            Ok(()) => database.note_commit(LOG_PAGES),
            Err(error) => database.note_failure(error),
        }
        if written.is_err() || !database.has_log() {
            database.fold_log();
        }
        self.lacks_states &= written.is_err();
        self.database = Some(database).filter(|_| !written.as_ref().is_err_and(Database::is_spent));
        written.map_err(|error| database::explain("write", &self.path, &error))
    }

    fn connect(&mut self) -> Result<Database, String> {
        if let Some(database) = Database::take_if_in_place(&mut self.database)? {
            return Ok(database);
        }
        self.lacks_states = true;
        Database::open(&self.path, SETTINGS)?.map_or_else(|| Database::create(&self.path, SCHEMA, SETTINGS), Ok)
    }

    /// The ids of the first and the last of `count` entries of `selection`: its first if it has a `first`, or else its last.
    pub fn bounds(&self, selection: &Selection, count: u32) -> Result<Option<(i64, i64)>, String> {
        let order = if selection.first > 0 { "ASC" } else { "DESC" };
        let wanted = format!(
            "SELECT id FROM journal WHERE id BETWEEN :first AND :last AND {PASSES} ORDER BY id {order} LIMIT :count"
        );
        let ends = |row: &Row| Ok(row.get::<_, Option<i64>>(0)?.zip(row.get(1)?));
        Ok(self.select(&format!("SELECT min(id), max(id) FROM ({wanted})"), selection, count, ends)?.pop().flatten())
    }

    /// The first `count` of `selection`.
    pub fn entries(&self, selection: &Selection, count: u32) -> Result<Vec<Entry>, String> {
        let query =
            format!("SELECT * FROM journal WHERE id BETWEEN :first AND :last AND {PASSES} ORDER BY id LIMIT :count");
        self.select(&query, selection, count, entry_in)
    }

    fn select<T>(
        &self,
        query: &str,
        Selection { first, last, from, to, severity, name, event, user }: &Selection,
        count: u32,
        read: impl Fn(&Row) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>, String> {
        let opened = if self.database.is_none() { database::read(&self.path, false)? } else { None };
        let Some(connection) = self.database.as_ref().map(|database| &database.connection).or(opened.as_ref()) else {
            return Ok(Vec::new());
        };
        let name =
            name.as_ref().map(|name| name.replace('!', "!!").replace('%', "!%").replace('_', "!_").replace('*', "%"));
        let parameters = named_params! {
            ":first": first, ":last": last, ":from": from, ":to": to, ":severity": severity,
            ":name": name, ":event": event, ":user": user, ":count": count,
        };
        let rows = connection.prepare_cached(query).and_then(|mut rows| rows.query_map(parameters, read)?.collect());
        rows.map_err(|error| database::explain("read", &self.path, &error))
    }
}
