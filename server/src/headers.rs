//! A header is checked through the sources that include it, with their macros, template arguments
//! and launches. The command line and the editor share these rules.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use ldls_analysis::Location;

use crate::report::{Diagnostic, Region, Report};
use crate::source;

/// A cheap test that spares the analysis most headers.
pub fn may_hold_regions(text: &str) -> bool {
    // A macro may stand for `__global__`.
    ["__global__", "threadIdx", "omp ", "omp\t"].iter().any(|sign| text.contains(sign))
}

/// `header` is absolute.
pub fn is_read(dependencies: &[PathBuf], header: &Path) -> bool {
    dependencies
        .iter()
        .any(|it| it.file_name() == header.file_name() && source::absolute(it) == header)
}

/// Keeps what is about `headers`: their regions, and the findings whose accesses pass through them.
pub fn narrow(report: &mut Report, headers: &HashSet<PathBuf>) {
    let is_inside = |place: &Location| headers.contains(&source::absolute(place.path()));
    let is_own: Vec<_> = report.regions.iter().map(|it| is_inside(&it.analysis.location)).collect();
    report.diagnostics.retain(|Diagnostic { finding, region, .. }| {
        let accesses =
            finding.accesses.iter().flat_map(|site| site.calls.iter().chain([&site.place]));
        region.is_some_and(|at| is_own[at]) || accesses.chain([&finding.place]).any(is_inside)
    });
    let wanted: HashSet<_> = report.diagnostics.iter().filter_map(|found| found.region).collect();
    report.retain_regions(|at, _| is_own[at] || wanted.contains(&at));
    report.problems.retain(|problem| is_inside(&problem.location));
}

/// A header's kernel is judged by the files that launch it, not by those that merely include it.
/// Each report comes with its main file.
pub fn drop_idle_kernels<'a>(reports: impl IntoIterator<Item = (&'a Path, &'a mut Report)>) {
    let place = |region: &Region| {
        (source::absolute(region.analysis.location.path()), region.analysis.location.start)
    };
    let launched = |report: &Report| -> HashSet<_> {
        let regions = report.regions.iter();
        regions
            .filter(|it| it.analysis.launches.iter().any(|it| it.launch.has_site))
            .map(place)
            .collect()
    };
    let reports: Vec<_> = reports.into_iter().collect();
    let anywhere: HashSet<_> = reports.iter().flat_map(|it| launched(it.1)).collect();
    for (path, report) in reports {
        let (here, main) = (launched(report), source::absolute(path));
        report.retain_regions(|_, it| {
            here.contains(&place(it)) || !anywhere.contains(&place(it)) || place(it).0 == main
        });
    }
}
