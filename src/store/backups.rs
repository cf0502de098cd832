//! The copies of `state.db` from before each cold start.

use std::path::{Path, PathBuf};

use super::database::Database;

const PREFIX: &str = "before-cold-start-";
const KEPT: usize = 10;

pub fn make(database: &Database, directory: &Path) -> Result<PathBuf, String> {
    let backup = directory.join(format!("{PREFIX}{}.db", chrono::Utc::now().format("%Y%m%dT%H%M%S%.6f")));
    database.copy_to(&backup).map(|()| backup)
}

pub fn thin(directory: &Path) {
    let files = std::fs::read_dir(directory).into_iter().flatten().flatten();
    let mut backups: Vec<PathBuf> =
        files.filter(|file| file.file_name().to_string_lossy().starts_with(PREFIX)).map(|file| file.path()).collect();
    backups.sort();
    // From the middle, so that a loop of cold starts does not push out the one that matters.
    if backups.len() > KEPT {
        _ = std::fs::remove_file(&backups[KEPT / 2]);
    }
}
