//! `state.db`: retained values and automatic Modbus addresses.

use std::path::{Path, PathBuf};

use rusqlite::{Connection, params};

use super::{Directory, LockError, database};
use crate::plant::{GivenAddress, Leaf, Plant, Restored};
use crate::value::Portable;

const FILE: &str = "state.db";
const SCHEMA: &str = "
    CREATE TABLE retained (name TEXT COLLATE NOCASE, block TEXT, type TEXT, value, PRIMARY KEY (name, block, type)) WITHOUT ROWID;
    CREATE TABLE addresses (id INTEGER PRIMARY KEY, name TEXT NOT NULL, type TEXT NOT NULL, address TEXT NOT NULL, count INTEGER NOT NULL);";
const BACKUP_PREFIX: &str = "before-cold-start-";
const BACKUPS: usize = 10;

pub struct Keeper {
    directory: Directory,
    connection: Option<Connection>,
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
    database::open(&path, false)?.map_or(Ok(Vec::new()), |connection| read_addresses(&connection, &path))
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
    read().map_err(|error| database::damaged(path, &error.to_string()))
}

impl Keeper {
    /// Fails only where going on could lose state. A disk that cannot be written is [`Keeper::trouble`].
    pub fn open(path: &Path) -> Result<Self, String> {
        let mut directory = Directory::new(path);
        if let Err(LockError::Taken(why)) = directory.lock() {
            return Err(why);
        }
        let connection = database::open(&path.join(FILE), true)?;
        let addresses =
            connection.as_ref().map_or(Ok(Vec::new()), |connection| read_addresses(connection, &path.join(FILE)))?;
        let (is_ours, saved_addresses) = (connection.is_some(), addresses.len());
        Ok(Self {
            directory,
            connection,
            is_ours,
            kept: Vec::new(),
            addresses,
            saved_addresses,
            trouble: None,
            is_untried: true,
            is_cold: false,
        })
    }

    fn path(&self) -> PathBuf {
        self.directory.path.join(FILE)
    }

    /// What the file has for `plant`, and the list to hand to [`Keeper::adopt`] once that plant runs.
    pub fn restore(&mut self, plant: &Plant) -> Result<(Restored, Vec<Kept>), String> {
        if self.connection.is_none() && self.is_ours {
            self.connection = database::open(&self.path(), false)?;
        }
        let (mut restored, mut all) = (Restored::default(), Vec::new());
        // One read lock for all of it.
        let _reading = self.connection.as_ref().map(Connection::unchecked_transaction);
        for leaf in plant.retained() {
            let rows = self.rows_of(&leaf).map_err(|error| database::damaged(&self.path(), &error.to_string()))?;
            let is_exact = |ty: &str| ty == database::type_name(&leaf.ty);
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

    fn rows_of(&self, leaf: &Leaf) -> rusqlite::Result<Vec<(String, Portable)>> {
        let Some(connection) = &self.connection else { return Ok(Vec::new()) };
        let mut statement =
            connection.prepare_cached("SELECT type, value FROM retained WHERE name = ? AND block = ?")?;
        let rows = statement.query_map([&leaf.name, &leaf.block], |row| {
            let ty: String = row.get(0)?;
            Ok(database::decode(&ty, row.get_ref(1)?).map(|value| (ty, value)))
        })?;
        rows.filter_map(Result::transpose).collect()
    }

    pub fn adopt(&mut self, plant: &Plant, kept: Vec<Kept>) {
        self.kept = kept;
        self.addresses.extend(plant.register_map.newly_given.iter().cloned());
    }

    /// A client's write counts as a change even if it is none.
    pub fn note_write(&mut self, slots: std::ops::Range<crate::value::Slot>) {
        for kept in self.kept.iter_mut().filter(|kept| slots.contains(&kept.leaf.slot)) {
            (kept.saved, kept.spares_twins) = (None, false);
        }
    }

    /// The next save first makes a backup, and then forgets every retained value.
    pub fn note_cold_start(&mut self) {
        self.is_cold = true;
    }

    /// Saves, all or none, the values that have changed. `value_of` gives `None` for one to leave alone.
    pub fn save<'v>(&mut self, value_of: impl Fn(&Leaf) -> Option<&'v [u64]>) -> Result<(), String> {
        let result = self.connect().and_then(|connection| {
            self.write(&connection, value_of)
                .map_err(|error| format!("cannot write {}: {error}", self.path().display()))?;
            Ok(connection)
        });
        // After a failure the file is opened afresh, since it may have been opened read-only.
        (self.trouble, self.is_untried) = (result.as_ref().err().cloned(), result.is_err());
        self.connection = Some(result?);
        Ok(())
    }

    fn connect(&mut self) -> Result<Connection, String> {
        if let Some(connection) = self.connection.take() {
            return Ok(connection);
        }
        self.directory.lock().map_err(|(LockError::Taken(why) | LockError::Unavailable(why))| why)?;
        match database::open(&self.path(), false)? {
            Some(connection) if self.is_ours => Ok(connection),
            Some(_) => {
                Err(format!("{} was not there at the start; restart to use what it holds", self.path().display()))
            }
            None => {
                self.kept.iter_mut().for_each(|kept| kept.saved = None);
                (self.is_ours, self.saved_addresses) = (true, 0);
                database::create(&self.path(), SCHEMA)
            }
        }
    }

    fn write<'v>(
        &mut self,
        connection: &Connection,
        value_of: impl Fn(&Leaf) -> Option<&'v [u64]>,
    ) -> rusqlite::Result<()> {
        let is_news = |(index, kept): (usize, &Kept)| {
            Some((index, value_of(&kept.leaf).filter(|words| self.is_cold || kept.saved.as_deref() != Some(*words))?))
        };
        let changed: Vec<(usize, &[u64])> = self.kept.iter().enumerate().filter_map(is_news).collect();
        if changed.is_empty() && self.saved_addresses == self.addresses.len() && !self.is_untried {
            return Ok(());
        }
        // EXTRA also syncs the removal of the journal, which is what commits.
        connection.pragma_update(None, "synchronous", "EXTRA")?;
        if self.is_cold {
            self.back_up(connection)?;
        }
        let transaction = connection.unchecked_transaction()?;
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
            let row = params![leaf.name, leaf.block, database::type_name(&leaf.ty), database::encode(&leaf.ty, words)];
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
        (self.saved_addresses, self.is_cold) = (self.addresses.len(), false);
        Ok(())
    }

    fn back_up(&self, connection: &Connection) -> rusqlite::Result<()> {
        let backup =
            self.directory.path.join(format!("{BACKUP_PREFIX}{}.db", chrono::Utc::now().format("%Y%m%dT%H%M%S%.6f")));
        connection
            .execute("VACUUM INTO ?", [backup.to_string_lossy()])
            .inspect_err(|_| _ = std::fs::remove_file(&backup))?;
        tracing::info!(backup = %backup.display(), "the retained values from before the cold start are kept");
        let files = std::fs::read_dir(&self.directory.path).into_iter().flatten().flatten();
        let mut backups: Vec<PathBuf> = files
            .filter(|file| file.file_name().to_string_lossy().starts_with(BACKUP_PREFIX))
            .map(|file| file.path())
            .collect();
        backups.sort();
        // From the middle, so that a loop of cold starts does not push out the one that matters.
        if backups.len() > BACKUPS {
            _ = std::fs::remove_file(&backups[BACKUPS / 2]);
        }
        Ok(())
    }
}
