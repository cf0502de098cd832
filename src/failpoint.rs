//! Lets tests make a part of the process die or hang. It does nothing in a release build.

use std::path::PathBuf;
use std::sync::LazyLock;

static FOLDER: LazyLock<Option<PathBuf>> = LazyLock::new(|| std::env::var_os("GATEWAY_FAILPOINTS").map(PathBuf::from));

/// Panics, once, if the folder `GATEWAY_FAILPOINTS` has a file of this name.
#[inline]
pub fn pass(name: &str) {
    if cfg!(debug_assertions)
        && let Some(folder) = &*FOLDER
        && std::fs::remove_file(folder.join(name)).is_ok()
    {
        panic!("the failpoint `{name}` is set");
    }
}

/// Blocks for as long as that folder has a file of this name.
pub fn hold(name: &str) {
    while cfg!(debug_assertions) && FOLDER.as_ref().is_some_and(|folder| folder.join(name).exists()) {
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
}
