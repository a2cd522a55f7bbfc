//! What closes a report: a table by file, and one line for all.

use std::collections::BTreeMap;
use std::path::PathBuf;

use ldls_analysis::{Code, Severity, Verdict};

use super::Layout;
use crate::report::{Diagnostic, Report, RunStatus, counted, verdict_name};
use crate::source;

const VERDICTS: [Verdict; 4] =
    [Verdict::RaceFree, Verdict::Unknown, Verdict::PossibleRace, Verdict::Race];

/// Counts regions by verdict, so that unchecked code is never mistaken for clean.
pub fn summary(report: &Report, layout: Layout) -> String {
    let mut line = format!("Checked {}: ", counted(layout.files, "file"));
    if report.regions.is_empty() {
        line += "no CUDA kernels or OpenMP regions found";
    } else {
        let verdicts = [Verdict::RaceFree, Verdict::Race, Verdict::PossibleRace, Verdict::Unknown]
            .map(|verdict| format!("{} {}", report.count_verdict(verdict), verdict_name(verdict)));
        line += &format!("{} ({})", counted(report.regions.len(), "region"), verdicts.join(", "));
    }
    let shown = report.findings_to_show();
    let count = |test: &dyn Fn(&Diagnostic) -> bool| shown.iter().filter(|it| test(it.0)).count();
    let is_benign = |it: &Diagnostic| it.finding.code == Code::BenignRace;
    let ran = report.regions.iter().filter(|region| region.run.is_some()).count();
    if ran > 0 {
        let outcomes = RunStatus::OUTCOMES.into_iter().filter_map(|(status, words)| {
            let count = count(&|it| it.status() == Some(status) && !is_benign(it));
            (count > 0).then(|| format!("{count} {words}"))
        });
        let mut runs = report.regions.iter().filter_map(|region| region.run.as_ref());
        let lanes = runs.find_map(|run| run.extra.get("lanes"));
        let lanes = lanes.map(|it| format!(" with {it} lanes")).unwrap_or_default();
        line += &match outcomes.collect::<Vec<_>>().join(", ") {
            none if none.is_empty() => format!(", {ran} run{lanes}"),
            outcomes => format!(", {ran} run{lanes} ({outcomes})"),
        };
    }
    for (count, noun, rest) in [
        (report.count_severity(Severity::Error), "error", ""),
        (report.count_severity(Severity::Warning), "warning", ""),
        (count(&|it| is_benign(it) && !layout.shows_benign), "benign race", " not shown"),
        (count(&Diagnostic::is_inactive_branch), "inactive #if", " with regions"),
        (report.problems.len(), "input problem", ""),
        (report.baselined, "baselined finding", ""),
        (report.stale.len(), "stale finding", " in the baseline"),
        (report.failures.len(), "failure", ""),
    ] {
        if count > 0 {
            line += &format!(", {}{rest}", counted(count, noun));
        }
    }
    line + "."
}

/// The files that are not all proved, the worst last. Empty with one file, or with nothing to mend.
pub(super) fn table(report: &Report) -> String {
    // The verdicts, then warnings and errors.
    let mut rows = BTreeMap::<PathBuf, [usize; 6]>::new();
    for region in report.regions.iter().map(|it| &it.analysis) {
        let column = VERDICTS.iter().position(|&it| it == region.verdict).unwrap_or(0);
        rows.entry(source::shown(region.location.path())).or_default()[column] += 1;
    }
    for (found, _) in
        report.findings_to_show().iter().filter(|it| it.0.finding.severity >= Severity::Warning)
    {
        let place = report.region_of(found).map_or(&found.finding.place, |region| &region.location);
        let column = 4 + usize::from(found.finding.severity == Severity::Error);
        rows.entry(source::shown(place.path())).or_default()[column] += 1;
    }
    let rows = rows.into_iter().map(|(path, counts)| (path.display().to_string(), counts));
    let (proved, mut rows): (Vec<_>, Vec<_>) =
        rows.partition(|it| it.1[1..].iter().all(|&count| count == 0));
    if rows.iter().all(|it| it.1[4..] == [0, 0]) || rows.len() + proved.len() == 1 {
        return String::new();
    }
    rows.sort_by_key(|(_, counts)| (counts[5], counts[4], counts[3], counts[2], counts[1]));
    match &proved[..] {
        [] => {}
        [only] => rows.insert(0, only.clone()),
        _ => rows.insert(
            0,
            (
                counted(proved.len(), "other file"),
                [proved.iter().map(|it| it.1[0]).sum(), 0, 0, 0, 0, 0],
            ),
        ),
    }
    let heads: Vec<_> =
        VERDICTS.map(verdict_name).into_iter().chain(["warnings", "errors"]).collect();
    let width = rows.iter().map(|it| it.0.chars().count()).max().unwrap_or(0).max("file".len());
    let mut table = format!("{:width$}  {}\n", "file", heads.join("  "));
    for (name, counts) in rows {
        let cell = |(count, head): (usize, &&str)| {
            format!("  {:>1$}", if count == 0 { "-".into() } else { count.to_string() }, head.len())
        };
        table += &format!(
            "{name:width$}{}\n",
            counts.into_iter().zip(&heads).map(cell).collect::<String>()
        );
    }
    table + "\n"
}
