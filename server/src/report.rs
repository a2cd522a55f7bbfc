//! The one value that text, JSON, SARIF, GitHub and LSP output are all made from: the static
//! result, with what runs and fixes add to it.

use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, HashMap};
use std::hash::Hash;
use std::path::PathBuf;

use ldls_analysis::{Code, Finding, Fix, Ignore, Location, Problem, Severity, Verdict};
use serde::Serialize;

use crate::source;

#[derive(Clone, Debug, Default)]
pub struct Report {
    pub regions: Vec<Region>,
    pub diagnostics: Vec<Diagnostic>,
    /// Faults in the input that the check went on past.
    pub problems: Vec<Problem>,
    pub ignores: Vec<Ignore>,
    /// Every path that the check asked for, found or not.
    pub dependencies: Vec<PathBuf>,
    /// What was asked for and could not be done, each with its cause. Any gives exit status 2.
    pub failures: Vec<String>,
    /// Launch values that a run lacked, named as in an annotation: `block`, `grid`, `n`.
    pub missing_values: Vec<String>,
    /// How many findings a baseline took out.
    pub baselined: usize,
}

#[derive(Clone, Debug)]
pub struct Region {
    pub analysis: ldls_analysis::Region,
    pub run: Option<RegionRun>,
}

#[derive(Clone, Debug)]
pub struct Diagnostic {
    /// Its severity is the final one, after any run.
    pub finding: Finding<Location>,
    /// An index into [`Report::regions`].
    pub region: Option<usize>,
    pub run: Option<DiagnosticRun>,
    pub fixes: Vec<Fix>,
}

/// How much of a region was executed.
#[derive(Clone, Debug, Default, Serialize)]
pub struct RegionRun {
    pub device: String,
    pub blocks: u64,
    pub instructions: u64,
    /// Further keys for the JSON report.
    #[serde(flatten)]
    pub extra: serde_json::Map<String, serde_json::Value>,
}

/// What a run said about one diagnostic.
#[derive(Clone, Debug, Serialize)]
pub struct DiagnosticRun {
    pub status: RunStatus,
    pub detectors: Vec<String>,
    pub device: Option<String>,
    /// Names the launch and the inputs, or the cause of a failure.
    pub detail: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum RunStatus {
    Confirmed,
    Dismissed,
    InputDependent,
    NotExercised,
    Failed,
}

impl DiagnosticRun {
    pub fn summary(&self) -> String {
        let status = match self.status {
            RunStatus::Confirmed => "confirmed by a run",
            RunStatus::Dismissed => "dismissed by a run",
            RunStatus::InputDependent => "input-dependent in runs",
            RunStatus::NotExercised => "not exercised by the run",
            RunStatus::Failed => "the run failed",
        };
        if self.detail.is_empty() { status.into() } else { format!("{status}: {}", self.detail) }
    }
}

impl Diagnostic {
    /// Records a run's result, and moves the severity as it demands.
    pub fn set_run(&mut self, run: DiagnosticRun) {
        match (run.status, self.finding.severity) {
            (RunStatus::Confirmed, _) if self.finding.code != Code::BenignRace => {
                self.finding.severity = Severity::Error;
            }
            (RunStatus::Dismissed, Severity::Warning) => self.finding.severity = Severity::Hint,
            _ => {}
        }
        self.run = Some(run);
    }

    pub fn code(&self) -> &'static str {
        ldls_analysis::rule_name(self.finding.code)
    }

    pub fn can_fail_a_check(&self) -> bool {
        self.finding.severity >= Severity::Warning || self.finding.code == Code::NotAnalyzed
    }

    pub fn is_silenced_by(&self, ignores: &[Ignore]) -> bool {
        let sites = self.finding.accesses.iter();
        let accesses = sites.flat_map(|site| site.calls.iter().chain([&site.place]));
        let mut places = accesses.chain([&self.finding.place]);
        places.any(|place| ignores.iter().any(|ignore| ignore.silences(self.code(), place)))
    }

    /// The message with the run's result and the notes, a line each.
    pub fn full_message(&self) -> String {
        let mut lines = vec![self.finding.message.clone()];
        lines.extend(self.run.as_ref().map(DiagnosticRun::summary));
        lines.extend(self.finding.notes.iter().cloned());
        lines.join("\n")
    }
}

impl From<ldls_analysis::Diagnostic> for Diagnostic {
    fn from(diagnostic: ldls_analysis::Diagnostic) -> Self {
        let ldls_analysis::Diagnostic { finding, region, .. } = diagnostic;
        Self { finding, region, run: None, fixes: Vec::new() }
    }
}

impl From<ldls_analysis::Report> for Report {
    fn from(report: ldls_analysis::Report) -> Self {
        let region = |analysis| Region { analysis, run: None };
        Self {
            regions: report.regions.into_iter().map(region).collect(),
            diagnostics: report.diagnostics.into_iter().map(Diagnostic::from).collect(),
            problems: report.problems,
            ignores: report.ignores,
            dependencies: report.dependencies,
            ..Self::default()
        }
    }
}

impl Report {
    pub fn failure(cause: impl Into<String>) -> Self {
        Self { failures: vec![cause.into()], ..Self::default() }
    }

    pub fn region_of(&self, diagnostic: &Diagnostic) -> Option<&ldls_analysis::Region> {
        Some(&self.regions.get(diagnostic.region?)?.analysis)
    }

    /// Each finding once, with the number of further instances of its template that have it too.
    pub fn findings_to_show(&self) -> Vec<(&Diagnostic, usize)> {
        let mut shown = Distinct::default();
        for diagnostic in &self.diagnostics {
            let finding = &diagnostic.finding;
            let places: BTreeSet<_> = finding.accesses.iter().map(|site| &site.place).collect();
            let message = places.is_empty().then_some(&finding.message);
            let region = self.region_of(diagnostic).map(|region| &region.location);
            let status = diagnostic.run.as_ref().map(|run| run.status);
            let key =
                (finding.code, finding.severity, &finding.place, places, message, region, status);
            let index = shown.keep_highest(key, (diagnostic, 0), |_| ());
            shown.items[index].1 += 1;
        }
        shown.items.into_iter().map(|(diagnostic, count)| (diagnostic, count - 1)).collect()
    }

    pub fn count_verdict(&self, verdict: Verdict) -> usize {
        self.regions.iter().filter(|region| region.analysis.verdict == verdict).count()
    }

    pub fn count_severity(&self, severity: Severity) -> usize {
        self.findings_to_show()
            .iter()
            .filter(|(found, _)| found.finding.severity == severity)
            .count()
    }

    /// The static check has applied the `ignore` comments; a run's new findings have yet to meet them.
    pub fn drop_ignored_run_findings(&mut self) {
        let (ignored, kept): (Vec<_>, _) = (std::mem::take(&mut self.diagnostics).into_iter())
            .partition(|found| found.run.is_some() && found.is_silenced_by(&self.ignores));
        self.diagnostics = kept;
        for ignore in &self.ignores {
            if ignored.iter().any(|found| found.is_silenced_by(std::slice::from_ref(ignore))) {
                self.diagnostics.retain(|Diagnostic { finding, .. }| {
                    finding.code != Code::UnusedIgnore || finding.place != ignore.location
                });
            }
        }
    }

    /// Drops the other regions, with their findings.
    pub fn retain_regions(&mut self, keep: impl Fn(&Region) -> bool) {
        let kept: Vec<usize> =
            (0..self.regions.len()).filter(|&it| keep(&self.regions[it])).collect();
        self.regions.retain(keep);
        self.diagnostics.retain_mut(|diagnostic| {
            let Some(region) = &mut diagnostic.region else { return true };
            kept.binary_search(region).map(|index| *region = index).is_ok()
        });
    }

    /// Joins the reports of several units. What a shared header holds is listed once, at its worst.
    pub fn merge(reports: impl IntoIterator<Item = Self>) -> Self {
        let mut regions = Distinct::default();
        let mut diagnostics = Distinct::default();
        let mut problems = Distinct::default();
        let mut failures = Distinct::default();
        for report in reports {
            let mut region_indices = Vec::new();
            for region in report.regions {
                let key = (place_key(&region.analysis.location), region.analysis.name.clone());
                let rank = |region: &Region| (region.analysis.verdict, region.run.is_some());
                region_indices.push(regions.keep_highest(key, region, rank));
            }
            for mut diagnostic in report.diagnostics {
                diagnostic.region = diagnostic.region.map(|index| region_indices[index]);
                let finding = &diagnostic.finding;
                let accesses: Vec<_> =
                    finding.accesses.iter().map(|site| place_key(&site.place)).collect();
                // Two causes with no accesses to tell them apart differ in their messages.
                let message = accesses.is_empty().then(|| finding.message.clone());
                let place = place_key(&finding.place);
                let key = (finding.code, diagnostic.region, place, accesses, message);
                let rank = |found: &Diagnostic| (found.finding.severity, found.run.is_some());
                diagnostics.keep_highest(key, diagnostic, rank);
            }
            for problem in report.problems {
                let key = (place_key(&problem.location), problem.message.clone());
                problems.keep_highest(key, problem, |problem| problem.severity);
            }
            for failure in report.failures {
                failures.keep_highest(failure.clone(), failure, |_| ());
            }
        }
        Self {
            regions: regions.items,
            diagnostics: diagnostics.items,
            problems: problems.items,
            failures: failures.items,
            ..Self::default()
        }
    }
}

fn place_key(location: &Location) -> (PathBuf, usize, usize) {
    (source::absolute(location.path()), location.start, location.end)
}

/// A list in first-seen order, with one item for each key.
struct Distinct<K, T> {
    indices: HashMap<K, usize>,
    items: Vec<T>,
}

impl<K, T> Default for Distinct<K, T> {
    fn default() -> Self {
        Self { indices: HashMap::new(), items: Vec::new() }
    }
}

impl<K: Hash + Eq, T> Distinct<K, T> {
    fn keep_highest<R: Ord>(&mut self, key: K, item: T, rank: impl Fn(&T) -> R) -> usize {
        match self.indices.entry(key) {
            Entry::Vacant(entry) => {
                self.items.push(item);
                *entry.insert(self.items.len() - 1)
            }
            Entry::Occupied(entry) => {
                let kept = &mut self.items[*entry.get()];
                if rank(&item) > rank(kept) {
                    *kept = item;
                }
                *entry.get()
            }
        }
    }
}

pub fn verdict_name(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::RaceFree => "race-free",
        Verdict::Unknown => "unknown",
        Verdict::PossibleRace => "possible-race",
        Verdict::Race => "race",
    }
}

/// "1 error", "2 errors"
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
