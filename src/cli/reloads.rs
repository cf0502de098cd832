//! Reloads on SIGHUP, and with `--watch` when a file changes.

use std::collections::HashMap;
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, Instant, SystemTime};

use tokio::signal::unix::Signal;

use crate::runtime::{Caller, Handle, Reload};

const LOOK: Duration = Duration::from_millis(100);
/// An editor, a copy or a checkout saves in several steps, so the files must first stand still.
const STILL: Duration = Duration::from_secs(1);

pub async fn on_signal(handle: Handle, mut hang_up: Signal) {
    while hang_up.recv().await.is_some() {
        _ = handle.reload(&Caller::local("SIGHUP"), Reload::Asked).await;
    }
}

/// What shows that a file or folder has changed; `None` if it is not there.
fn stamp(path: &str) -> Option<(u64, u64, SystemTime)> {
    let file = std::fs::metadata(path).ok()?;
    let changed = SystemTime::UNIX_EPOCH + Duration::new(file.ctime().try_into().ok()?, file.ctime_nsec() as u32);
    Some((file.ino(), file.len(), changed))
}

pub async fn on_change(handle: Handle, mut loaded_at: SystemTime) {
    let (mut seen, mut changed_at) = (HashMap::new(), None::<Instant>);
    loop {
        let (paths, mut before) = (handle.config_files().await, std::mem::take(&mut seen));
        for path in paths {
            let now = stamp(&path);
            let is_new = |(.., changed): (u64, u64, SystemTime)| changed > loaded_at && changed < SystemTime::now();
            if before.remove(&path).map_or(now.is_some_and(is_new), |before| before != now) {
                changed_at = Some(Instant::now());
            }
            seen.insert(path, now);
        }
        if changed_at.take_if(|at| at.elapsed() >= STILL).is_some() {
            loaded_at = SystemTime::now();
            _ = handle.reload(&Caller::local("--watch"), Reload::Unattended).await;
        }
        tokio::time::sleep(LOOK).await;
    }
}
