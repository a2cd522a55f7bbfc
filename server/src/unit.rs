//! A translation unit: its settings, and its static check.

use std::collections::HashMap;
use std::panic::{self, AssertUnwindSafe};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ldls_analysis::{Cancelled, Compiler, Host, Settings, Snapshot, Stated};

use crate::config::Toolchain;
use crate::project::{Files, Project};
use crate::report::Report;
use crate::source;

/// Text that stands in for files on disk, by absolute path: unsaved buffers, or fixes in the making.
pub type Overlay = HashMap<PathBuf, Arc<str>>;

#[derive(Clone, Debug)]
pub struct Unit {
    /// The main file, as it was given.
    pub path: PathBuf,
    /// What a host knows it by: its path, with a number if the build compiles the file in several ways.
    pub name: PathBuf,
    pub settings: Settings,
    pub compiler: Compiler,
    pub stated: Stated,
    pub toolchain: Toolchain,
    pub project: Arc<Project>,
    pub report: Report,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fixes {
    Compute,
    Skip,
}

impl Unit {
    /// A host of its own for this unit, so that all memory is freed with it.
    pub fn host(&self, overlay: &Overlay) -> Host {
        let overlay = overlay.clone();
        let load = move |path: &Path| match overlay.get(&source::absolute(path)) {
            Some(text) => Some(text.to_string()),
            None => load(path),
        };
        let mut host =
            Host::new(Files { project: Arc::clone(&self.project), load }).without_samples();
        self.configure(&mut host);
        host
    }

    pub fn configure(&self, host: &mut Host) {
        host.add_variant(&self.name, &self.path);
        host.set_settings(&self.name, self.settings.clone());
        host.set_compiler(&self.name, self.compiler.clone());
        host.set_stated(&self.name, self.stated.clone());
    }

    pub fn has_settings_of(&self, other: &Self) -> bool {
        (&self.settings, &self.compiler, &self.stated, &self.toolchain)
            == (&other.settings, &other.compiler, &other.stated, &other.toolchain)
    }

    /// Adds the static result to `self.report`.
    pub fn check(&mut self, overlay: &Overlay, fixes: Fixes) {
        let snapshot = self.host(overlay).snapshot();
        let checked = guarded(&self.path, || check(&snapshot, self, fixes));
        let mut report = match checked {
            Ok(report) => report.unwrap_or_else(|error| Report::failure(error.to_string())),
            Err(failure) => Report::failure(failure),
        };
        report.failures.splice(0..0, self.report.failures.drain(..));
        self.report = report;
    }
}

pub fn load(path: &Path) -> Option<String> {
    source::read(path).ok().map(|(text, _)| text)
}

fn check(
    snapshot: &Snapshot,
    Unit { path, name, .. }: &Unit,
    fixes: Fixes,
) -> Result<Report, Cancelled> {
    if snapshot.source(path).is_none() {
        let error = source::read(path).err().unwrap_or(std::io::ErrorKind::NotFound.into());
        return Ok(Report::failure(source::unreadable(path, &error)));
    }
    let (analysis, found) = match fixes {
        Fixes::Compute => snapshot.check_with_remedies(name)?,
        Fixes::Skip => (snapshot.check(name)?, Vec::new()),
    };
    let mut report = Report::from(analysis);
    // To the analysis, a header that cannot be decoded is just missing.
    let unread =
        report.dependencies.iter().filter(|it| snapshot.source(it).is_none() && it.is_file());
    let causes = unread.filter_map(|it| Some(source::unreadable(it, &source::read(it).err()?)));
    report.failures.extend(causes.collect::<Vec<_>>());
    for (diagnostic, remedies) in report.diagnostics.iter_mut().zip(found) {
        diagnostic.remedies = remedies;
    }
    Ok(report)
}

/// Turns a panic in the work on `path` into a message, so that it ends nothing else.
pub fn guarded<T>(path: &Path, work: impl FnOnce() -> T) -> Result<T, String> {
    panic::catch_unwind(AssertUnwindSafe(work)).map_err(|payload| {
        let cause = (payload.downcast_ref::<String>().map(String::as_str))
            .or(payload.downcast_ref::<&str>().copied())
            .unwrap_or("no cause was given");
        format!("{} was not checked, because of a bug in ldls: {cause}", path.display())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_a_message_with_the_file_and_the_cause() {
        let message = guarded(Path::new("a.cu"), || panic!("index {}", 3)).unwrap_err();
        assert_eq!(message, "a.cu was not checked, because of a bug in ldls: index 3");
    }
}
