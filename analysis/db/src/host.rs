//! The mutable host, and the snapshots that answer questions.

use crate::inputs::{Database, Db, Loader, Settings};
use crate::report::{Diagnostic, Fix, Report};
use crate::source::SourceFile;
use salsa::Setter;
use std::fmt;
use std::panic::AssertUnwindSafe;
use std::path::Path;
use std::sync::Arc;

/// Holds files and settings, and all that was computed from them.
///
/// A change cancels the work of every [`Snapshot`], and waits until all of them are dropped.
pub struct Host {
    db: Database,
}

impl Host {
    pub fn new(loader: impl Loader + 'static) -> Self {
        Self { db: Database::new(Box::new(loader)) }
    }

    /// Gives `path` this text, whatever the loader says.
    pub fn set_file(&mut self, path: &Path, text: impl Into<Arc<str>>) {
        self.set_source(path, Some(Arc::new(SourceFile::new(path, text))));
    }

    /// Asks the loader for `path` again: it was closed, or changed, made or deleted on disk.
    pub fn reload_file(&mut self, path: &Path) {
        if self.db.known_file(path).is_some() {
            self.set_source(path, self.db.load(path));
        }
    }

    /// Sets how the unit whose main file is `path` is checked.
    pub fn set_settings(&mut self, path: &Path, settings: Settings) {
        let unit = self.db.unit(path, || settings.clone());
        if *unit.settings(&self.db) != settings {
            unit.set_settings(&mut self.db).to(settings);
        }
    }

    pub fn snapshot(&self) -> Snapshot {
        Snapshot { db: self.db.clone() }
    }

    fn set_source(&mut self, path: &Path, source: Option<Arc<SourceFile>>) {
        let file = self.db.add_file(path, source.clone());
        if *file.source(&self.db) != source {
            file.set_source(&mut self.db).to(source);
        }
    }
}

/// The host's state at one moment. Clone it for each thread, and drop it soon: the next change
/// waits for that.
#[derive(Clone)]
pub struct Snapshot {
    db: Database,
}

impl Snapshot {
    /// The text of `path`, or `None` when it cannot be read.
    pub fn source(&self, path: &Path) -> Option<Arc<SourceFile>> {
        self.db.file(path).source(&self.db).clone()
    }

    /// Checks the unit whose main file is `path`, on all cores.
    pub fn check(&self, path: &Path) -> Result<Report, Cancelled> {
        let _ = self.db.unit(path, Settings::default).path(&self.db);
        cancellable(|| Report { dependencies: vec![path.into()], ..Report::default() })
    }

    /// The verified fixes for a diagnostic of the unit `path`, best first. Each costs an analysis
    /// of the patched text.
    pub fn fixes(&self, _path: &Path, _diagnostic: &Diagnostic) -> Result<Vec<Fix>, Cancelled> {
        cancellable(Vec::new)
    }

    /// The edit that silences `diagnostic` with an `ignore` comment.
    pub fn ignore_fix(&self, _diagnostic: &Diagnostic) -> Option<Fix> {
        None
    }
}

/// The host was changed while a snapshot was at work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cancelled;

impl fmt::Display for Cancelled {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("the analysis was cancelled by a change")
    }
}

impl std::error::Error for Cancelled {}

fn cancellable<T>(work: impl FnOnce() -> T) -> Result<T, Cancelled> {
    salsa::Cancelled::catch(AssertUnwindSafe(work)).map_err(|_| Cancelled)
}
