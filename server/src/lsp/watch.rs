//! Notices changes on disk by polling. That works with every client, for headers outside the
//! workspace, and for files that do not exist yet.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::SystemTime;

use crate::source;

type Stamp = Option<(SystemTime, u64)>;

#[derive(Default)]
pub struct Watcher {
    stamps: Mutex<HashMap<PathBuf, Stamp>>,
}

fn stamp(path: &Path) -> Stamp {
    let metadata = path.metadata().ok()?;
    Some((metadata.modified().ok()?, metadata.len()))
}

impl Watcher {
    pub fn watch(&self, path: &Path) {
        let mut stamps = self.stamps.lock().unwrap_or_else(PoisonError::into_inner);
        stamps.entry(source::absolute(path)).or_insert_with(|| stamp(path));
    }

    /// The watched files that were changed, made or deleted since the last call.
    pub fn changed(&self) -> Vec<PathBuf> {
        let mut stamps = self.stamps.lock().unwrap_or_else(PoisonError::into_inner);
        let changed = stamps.iter_mut().filter_map(|(path, known)| {
            (std::mem::replace(known, stamp(path)) != *known).then(|| path.clone())
        });
        changed.collect()
    }
}
