//! `state.db`: retained values and automatic Modbus addresses.

use std::path::{Path, PathBuf};

use rusqlite::{Connection, params};

use super::database::{self, Database, Fate};
use super::{Directory, LockError, backups, values};
use crate::plant::{GivenAddress, Leaf, Plant, Restored};
use crate::value::{Portable, Slot};

const FILE: &str = "state.db";
const SCHEMA: &str = "
    CREATE TABLE retained (name TEXT COLLATE NOCASE, block TEXT, type TEXT, value, PRIMARY KEY (name, block, type)) WITHOUT ROWID;
    CREATE TABLE addresses (id INTEGER PRIMARY KEY, name TEXT NOT NULL, type TEXT NOT NULL, address TEXT NOT NULL, count INTEGER NOT NULL);";
/// A commit is on disk when it returns, also in a file that has no log yet.
const SETTINGS: &str = "PRAGMA synchronous = EXTRA";
/// A longer log is folded without waiting for the next flush.
const LOG_PAGES: i64 = 1_000;

pub struct Keeper {
    directory: Directory,
    database: Option<Database>,
    /// The file is one that we have read or made.
    is_ours: bool,
    kept: Vec<Kept>,
    /// All that have ever been given, in order.
    pub addresses: Vec<GivenAddress>,
    saved_addresses: usize,
    /// Why the last save failed.
    pub trouble: Option<String>,
    is_untried: bool,
    is_cold: bool,
    /// Made for a cold start that has been asked for.
    backup: Option<PathBuf>,
}

pub struct Kept {
    leaf: Leaf,
    /// What the file has.
    saved: Option<Vec<u64>>,
    /// The file has the same name with other types.
    has_twins: bool,
    /// It could not take their value, so they stay until it has one of its own.
    spares_twins: bool,
}

/// For those who do not hold the directory.
pub fn given_addresses(directory: &Path) -> Result<Vec<GivenAddress>, String> {
    let path = directory.join(FILE);
    database::read(&path, false)?.map_or(Ok(Vec::new()), |connection| read_addresses(&connection, &path))
}

fn read_addresses(connection: &Connection, path: &Path) -> Result<Vec<GivenAddress>, String> {
    let read = || -> Result<Vec<GivenAddress>, Box<dyn std::error::Error>> {
        let mut statement = connection.prepare("SELECT name, type, address, count FROM addresses ORDER BY id")?;
        let (mut rows, mut all) = (statement.query([])?, Vec::new());
        while let Some(row) = rows.next()? {
            let address = row.get_ref(2)?.as_str()?.parse().map_err(|_| "a Modbus address is none")?;
            all.push(GivenAddress { name: row.get(0)?, ty: row.get(1)?, address, count: row.get(3)? });
        }
        Ok(all)
    };
    read().map_err(|error| match error.downcast_ref() {
        Some(error) => database::explain("read", path, error),
        None => database::damaged(path, &error.to_string()),
    })
}

fn rows_of(connection: &Connection, leaf: &Leaf) -> rusqlite::Result<Vec<(String, Portable)>> {
    let mut statement = connection.prepare_cached("SELECT type, value FROM retained WHERE name = ? AND block = ?")?;
    let rows = statement.query_map([&leaf.name, &leaf.block], |row| {
        let ty: String = row.get(0)?;
        Ok(values::decode(&ty, row.get_ref(1)?).map(|value| (ty, value)))
    })?;
    rows.filter_map(Result::transpose).collect()
}

impl Keeper {
    /// Fails only where going on could lose state. A disk that cannot be written is [`Keeper::trouble`].
    pub fn open(path: &Path) -> Result<Self, String> {
        let mut directory = Directory::new(path);
        if let Err(LockError::Taken(why)) = directory.lock() {
            return Err(why);
        }
        let connection = database::read(&path.join(FILE), true)?;
        let addresses =
            connection.as_ref().map_or(Ok(Vec::new()), |connection| read_addresses(connection, &path.join(FILE)))?;
        let (is_ours, saved_addresses) = (connection.is_some(), addresses.len());
        Ok(Self {
            directory,
            database: None,
            is_ours,
            kept: Vec::new(),
            addresses,
            saved_addresses,
            trouble: None,
            is_untried: true,
            is_cold: false,
            backup: None,
        })
    }

    fn path(&self) -> PathBuf {
        self.directory.path.join(FILE)
    }

    /// What the file has for `plant`, and the list to hand to [`Keeper::adopt`] once that plant runs.
    pub fn restore(&mut self, plant: &Plant) -> Result<(Restored, Vec<Kept>), String> {
        let opened = if self.database.is_none() && self.is_ours { database::read(&self.path(), false)? } else { None };
        let connection = self.database.as_ref().map(|database| &database.connection).or(opened.as_ref());
        let (mut restored, mut all) = (Restored::default(), Vec::new());
        // One read lock for all of it.
        let _reading = connection.map(Connection::unchecked_transaction);
        for leaf in plant.retained() {
            let rows = connection.map_or(Ok(Vec::new()), |connection| rows_of(connection, &leaf));
            let rows = rows.map_err(|error| database::explain("read", &self.path(), &error))?;
            let is_exact = |ty: &str| ty == values::type_name(&leaf.ty);
            let row = rows.iter().find(|(ty, _)| is_exact(ty)).or(rows.first());
            let (mut saved, mut spares_twins) = (None, false);
            match row.map(|(ty, value)| (ty, value, value.to(&leaf.ty))) {
                Some((ty, _, Some(words))) if is_exact(ty) => {
                    restored.exact.set(leaf.slot, &words);
                    saved = Some(words);
                }
                Some((_, _, Some(words))) => restored.converted.set(leaf.slot, &words),
                Some((ty, value, None)) => {
                    restored.warnings.push(format!(
                        "`{}` is stored as {value}, which {} cannot hold, so it starts afresh",
                        leaf.name, leaf.ty
                    ));
                    spares_twins = !is_exact(ty);
                    // The row stays until there is a new value to put in it.
                    saved = is_exact(ty)
                        .then(|| plant.program.initial[leaf.slot as usize..][..leaf.ty.slots() as usize].to_vec());
                }
                None => {}
            }
            let has_twins = rows.iter().any(|(ty, _)| !is_exact(ty));
            all.push(Kept { leaf, saved, has_twins, spares_twins });
        }
        Ok((restored, all))
    }

    pub fn adopt(&mut self, plant: &Plant, kept: Vec<Kept>) {
        self.kept = kept;
        self.addresses.extend(plant.register_map.newly_given.iter().cloned());
    }

    /// A client's write counts as a change even if it is none.
    pub fn note_writes(&mut self, is_written: impl Fn(Slot) -> bool) {
        for kept in self.kept.iter_mut().filter(|kept| is_written(kept.leaf.slot)) {
            (kept.saved, kept.spares_twins) = (None, false);
        }
    }

    pub fn has_values(&self) -> bool {
        !self.kept.is_empty()
    }

    /// Copies what has been saved, in place of any copy that no cold start has followed.
    pub fn back_up(&mut self) -> Result<(), String> {
        let database = self.connect()?;
        let made = backups::make(&database, &self.directory.path);
        self.database = Some(database);
        if let Some(earlier) = self.backup.replace(made?) {
            _ = std::fs::remove_file(earlier);
        }
        Ok(())
    }

    /// After this, `state.db` holds everything by itself, unless a reader is in the way.
    pub fn fold_log(&mut self) {
        self.database.iter_mut().for_each(Database::fold_log);
    }

    /// The next save first makes a backup, and then forgets every retained value.
    pub fn note_cold_start(&mut self) {
        self.is_cold = true;
    }

    /// Saves, all or none, the values that have changed. `value_of` gives `None` for one to leave alone.
    pub fn save<'v>(&mut self, value_of: impl Fn(&Leaf) -> Option<&'v [u64]>) -> Result<(), String> {
        let result = self.back_up_if_cold().and_then(|()| {
            let mut database = self.connect()?;
            let written = self.write(&database, value_of);
            match &written {
                Ok(()) => database.note_commit(LOG_PAGES),
                Err(error) => database.note_failure(error),
            }
            self.database = Some(database).filter(|_| !written.as_ref().is_err_and(Database::is_spent));
            written.map_err(|error| database::explain("write", &self.path(), &error))
        });
        (self.trouble, self.is_untried) = (result.as_ref().err().cloned(), result.is_err());
        result
    }

    fn back_up_if_cold(&mut self) -> Result<(), String> {
        // Values may have been saved since the backup that let the start go ahead. That one will do, failing another.
        let made = if self.is_cold { self.back_up() } else { Ok(()) };
        made.or_else(|why| self.backup.as_ref().map(drop).ok_or(why))
    }

    fn connect(&mut self) -> Result<Database, String> {
        self.directory.lock().map_err(|(LockError::Taken(why) | LockError::Unavailable(why))| why)?;
        if let Some(mut database) = self.database.take() {
            let fate = database.fate();
            if fate == Fate::InPlace {
                return Ok(database);
            }
            database.put_back(fate).inspect_err(|_| self.database = Some(database))?;
            self.is_ours = !matches!(fate, Fate::Replaced | Fate::Edited);
            self.forget_what_is_saved();
        }
        let path = self.path();
        if !self.is_ours && path.exists() {
            return Err(format!(
                "{} has been replaced or changed since the start; restart to use what it holds",
                path.display()
            ));
        }
        Database::open(&path, SETTINGS)?.map(Ok).unwrap_or_else(|| {
            self.is_ours = true;
            self.forget_what_is_saved();
            Database::create(&path, SCHEMA, SETTINGS)
        })
    }

    fn forget_what_is_saved(&mut self) {
        self.kept.iter_mut().for_each(|kept| kept.saved = None);
        self.saved_addresses = 0;
    }

    fn write<'v>(
        &mut self,
        database: &Database,
        value_of: impl Fn(&Leaf) -> Option<&'v [u64]>,
    ) -> rusqlite::Result<()> {
        let is_news = |(index, kept): (usize, &Kept)| {
            Some((index, value_of(&kept.leaf).filter(|words| self.is_cold || kept.saved.as_deref() != Some(*words))?))
        };
        let changed: Vec<(usize, &[u64])> = self.kept.iter().enumerate().filter_map(is_news).collect();
        if changed.is_empty() && self.saved_addresses == self.addresses.len() && !self.is_untried && !self.is_cold {
            return Ok(());
        }
        let transaction = database.begin()?;
        if self.is_untried {
            transaction.pragma_update(None, "user_version", database::FORMAT)?;
        }
        if self.is_cold {
            transaction.execute("DELETE FROM retained", [])?;
        }
        for &(index, words) in &changed {
            let Kept { leaf, has_twins, spares_twins, .. } = &self.kept[index];
            if *has_twins && !spares_twins {
                transaction.execute("DELETE FROM retained WHERE name = ? AND block = ?", [&leaf.name, &leaf.block])?;
            }
            let row = params![leaf.name, leaf.block, values::type_name(&leaf.ty), values::encode(&leaf.ty, words)];
            transaction.prepare_cached("REPLACE INTO retained VALUES (?, ?, ?, ?)")?.execute(row)?;
        }
        for (id, given) in (0_u32..).zip(&self.addresses).skip(self.saved_addresses) {
            let row = params![id, given.name, given.ty, given.address.to_string(), given.count];
            transaction.prepare_cached("REPLACE INTO addresses VALUES (?, ?, ?, ?, ?)")?.execute(row)?;
        }
        transaction.commit()?;
        for (index, words) in changed {
            let kept = &mut self.kept[index];
            (kept.saved, kept.has_twins, kept.spares_twins) = (Some(words.to_vec()), kept.spares_twins, false);
        }
        if let Some(backup) = self.backup.take_if(|_| self.is_cold) {
            tracing::info!(backup = %backup.display(), "the retained values from before the cold start are kept");
            backups::thin(&self.directory.path);
        }
        (self.saved_addresses, self.is_cold) = (self.addresses.len(), false);
        Ok(())
    }
}
