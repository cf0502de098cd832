//! Reloads on SIGHUP, and with `--watch` when a file changes.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use tokio::signal::unix::Signal;

use crate::runtime::{Caller, Handle};

const LOOK: Duration = Duration::from_millis(200);

pub async fn on_signal(handle: Handle, mut hang_up: Signal) {
    while hang_up.recv().await.is_some() {
        _ = handle.reload(&Caller::local("SIGHUP"), false).await;
    }
}

/// `blocks` is watched for files that are new.
pub async fn on_change(handle: Handle, blocks: PathBuf, mut loaded_at: SystemTime) {
    let stamp = |path: &Path| std::fs::metadata(path).ok().map(|file| (file.modified().ok(), file.len()));
    let (mut seen, mut is_waiting) = (std::collections::HashMap::new(), false);
    loop {
        let mut has_changed = false;
        for path in handle.config_files().await.into_iter().map(PathBuf::from).chain([blocks.clone()]) {
            let now = stamp(&path);
            has_changed |= seen.insert(path, now).map_or(
                now.is_some_and(|(modified, _)| modified > Some(loaded_at) && modified < Some(SystemTime::now())),
                |before| before != now,
            );
        }
        // An editor may save in several steps, so the files must first stand still.
        if std::mem::replace(&mut is_waiting, has_changed) && !has_changed {
            loaded_at = SystemTime::now();
            _ = handle.reload(&Caller::local("--watch"), false).await;
        }
        tokio::time::sleep(LOOK).await;
    }
}
