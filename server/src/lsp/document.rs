//! An open file, and the units that it is checked in.

use std::collections::{BTreeSet, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ldls_analysis::{Cancelled, Language, Snapshot, SourceFile};
use tower_lsp::lsp_types::Url;

use super::convert;
use super::run_results::RunResults;
use crate::headers;
use crate::report::Report;
use crate::unit::Unit;

pub struct Document {
    pub uri: Url,
    pub version: i32,
    pub file: Arc<SourceFile>,
    pub language: Option<Language>,
    /// Its own, and for a header also those of the sources that may include it. None has a report.
    pub units: Vec<Unit>,
    /// The static results of the units that were checked.
    pub parts: Vec<Part>,
    /// What is shown: the static result with the results of runs.
    pub report: Report,
    pub run_results: RunResults,
    /// The files that its report has diagnostics in.
    pub shown_in: BTreeSet<PathBuf>,
    pub is_stale: bool,
    /// The text that its report is about, if that took long to check.
    pub slow_text: Option<Arc<SourceFile>>,
}

pub struct Part {
    /// The unit's [`name`](Unit::name).
    pub name: PathBuf,
    pub analysis: ldls_analysis::Report,
}

/// Checks the file at `path` through its includers among `units`, and alone if those give it no region.
pub fn check(snapshot: &Snapshot, path: &Path, units: &[Unit]) -> Result<Vec<Part>, Cancelled> {
    let check =
        |unit: &Unit| Ok(Part { name: unit.name.clone(), analysis: snapshot.check(&unit.name)? });
    let (own, includers): (Vec<_>, Vec<_>) = units.iter().partition(|unit| unit.path == path);
    let mut parts = includers.into_iter().map(check).collect::<Result<Vec<_>, _>>()?;
    let is_read = parts.iter().any(|it| headers::is_read(&it.analysis.dependencies, path));
    let is_covered = parts
        .iter()
        .flat_map(|it| &it.analysis.regions)
        .any(|it| convert::is_in(&it.location, path));
    let may_hold_regions =
        || snapshot.source(path).is_some_and(|it| headers::may_hold_regions(it.text()));
    if !is_read || !is_covered && may_hold_regions() {
        parts.extend(own.into_iter().map(check).collect::<Result<Vec<_>, _>>()?);
    }
    Ok(parts)
}

impl Document {
    /// Whether its report speaks of its present text.
    pub fn is_current(&self) -> bool {
        !self.is_stale
    }

    /// Every path whose change may change its report.
    pub fn dependencies(&self) -> impl Iterator<Item = &PathBuf> {
        self.parts.iter().flat_map(|it| it.analysis.dependencies.iter().chain(&it.analysis.linked))
    }

    /// The units that read it, each with what its static report says about it.
    pub fn checked_units(&self) -> Vec<Unit> {
        let path = self.file.path();
        let parts =
            self.parts.iter().filter(|it| headers::is_read(&it.analysis.dependencies, path));
        let with_report = |part: &Part| {
            let unit = self.units.iter().find(|unit| unit.name == part.name)?;
            Some(Unit { report: part.analysis.clone().into(), ..unit.clone() })
        };
        let mut units: Vec<_> = parts.filter_map(with_report).collect();
        narrow(&mut units, path);
        units
    }

    pub fn static_report(&self) -> Report {
        let mut report = Report::merge(self.checked_units().into_iter().map(|unit| unit.report));
        report.add_unused_ignores(|path| crate::source::absolute(path) == self.file.path());
        report
    }
}

/// Leaves in the reports of a header's includers only what is about that header.
pub fn narrow(units: &mut [Unit], header: &Path) {
    headers::drop_idle_kernels(units.iter_mut().map(|it| (&*it.path, &mut it.report)));
    for unit in units.iter_mut().filter(|unit| unit.path != header) {
        headers::narrow(&mut unit.report, &HashSet::from([header.into()]));
    }
}
