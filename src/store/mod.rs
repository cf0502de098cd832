//! The state directory. `docs/architecture.md` describes its format.

mod backups;
mod clock;
mod database;
mod history;
mod housekeeping;
mod journal;
mod keeper;
mod leaps;
mod read_only;
pub mod spool;
mod stamp;
mod thinning;
mod values;

use std::fs::{File, TryLockError};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

pub use clock::STEP as CLOCK_STEP;
pub use history::{History, Mark, Point, Query, Sample};
pub use journal::{Entry, Journal, Selection};
pub use keeper::{Keeper, given_addresses};
pub use spool::Spool;
pub use thinning::Thinner;

/// All of the files, as a gateway finds them when it starts.
pub struct Store {
    pub keeper: Keeper,
    pub history: History,
    pub journal: Journal,
    pub alarms: Vec<(String, crate::plant::alarms::State)>,
}

impl Store {
    pub fn open(directory: &Path) -> Result<Self, String> {
        let (keeper, history) = (Keeper::open(directory)?, History::open(directory)?);
        let (journal, alarms) = Journal::open(directory)?;
        Ok(Self { keeper, history, journal, alarms })
    }
}

/// Device and inode, which tell a file from another of the same name.
type Identity = (u64, u64);

fn identity(path: &Path) -> Option<Identity> {
    std::fs::metadata(path).ok().map(|file| (file.dev(), file.ino()))
}

/// The state directory, which one gateway at a time may hold.
struct Directory {
    path: PathBuf,
    lock: Option<File>,
}

enum LockError {
    Taken(String),
    Unavailable(String),
}

impl Directory {
    fn new(path: &Path) -> Self {
        Self { path: path.to_owned(), lock: None }
    }

    /// The lock is on the directory itself, which works on a read-only disk too.
    fn lock(&mut self) -> Result<(), LockError> {
        let path = self.path.display();
        let unavailable = |error| LockError::Unavailable(format!("cannot use the state directory {path}: {error}"));
        let held = self.lock.as_ref().and_then(|lock| lock.metadata().ok()).map(|held| (held.dev(), held.ino()));
        if held.is_none() || held != identity(&self.path) {
            let directory =
                std::fs::create_dir_all(&self.path).and_then(|()| File::open(&self.path)).map_err(unavailable)?;
            directory.try_lock().map_err(|error| match error {
                TryLockError::WouldBlock => LockError::Taken(format!(
                    "another gateway is using the state directory {path}; stop it, or give this one its own --state-dir"
                )),
                TryLockError::Error(error) => unavailable(error),
            })?;
            self.lock = Some(directory);
        }
        Ok(())
    }
}
