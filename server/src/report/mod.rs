//! The one value that text, JSON, SARIF, GitHub and LSP output are all made from: the static
//! result, with what runs and fixes add to it.

mod marks;
mod merge;

use std::collections::BTreeSet;
use std::path::PathBuf;

use ldls_analysis::{
    Code, Conflict, Finding, Ignore, Location, Problem, Remedies, Severity, Usage, Verdict,
    own_place,
};
use merge::Distinct;
use serde::{Deserialize, Serialize};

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
    /// The baseline's entries that match nothing any longer.
    pub stale: Vec<Identity>,
    /// The branches of `#if`s that hide regions.
    pub inactive: Vec<Location>,
    /// Of one unit; a merged report has none.
    pub dialect: ldls_analysis::Dialect,
}

/// A finding by what its code says, not by where it stands or which threads the solver picked.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Identity {
    pub file: String,
    pub region: Option<String>,
    pub code: String,
    /// The source text of the first two accesses, without white space, sorted.
    pub accesses: Vec<String>,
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
    pub remedies: Remedies,
    /// Empty if only a run found it.
    pub conflicts: Vec<Conflict>,
    pub context: Option<[u64; 2]>,
}

/// How much of a region was executed.
#[derive(Clone, Debug, Default, Serialize)]
pub struct RegionRun {
    pub device: String,
    pub blocks: u64,
    pub instructions: u64,
    /// The sizes and scalars of its first launch.
    #[serde(skip)]
    pub values: Vec<ldls_evidence::Value>,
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

impl RunStatus {
    /// Those that say something of the code, with their words.
    pub const OUTCOMES: [(Self, &str); 4] = [
        (Self::Confirmed, "confirmed"),
        (Self::InputDependent, "input-dependent"),
        (Self::Dismissed, "dismissed"),
        (Self::NotExercised, "not exercised"),
    ];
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
        ignores.iter().any(|ignore| ignore.silences_finding(&self.finding))
    }

    pub fn status(&self) -> Option<RunStatus> {
        self.run.as_ref().map(|run| run.status)
    }

    /// Whether it says that an `#if` hides regions.
    pub fn is_inactive_branch(&self) -> bool {
        self.finding.code == Code::NotAnalyzed && self.region.is_none()
    }
}

impl From<ldls_analysis::Diagnostic> for Diagnostic {
    fn from(diagnostic: ldls_analysis::Diagnostic) -> Self {
        let ldls_analysis::Diagnostic { finding, region, conflicts, context, .. } = diagnostic;
        Self { finding, region, run: None, remedies: Remedies::default(), conflicts, context }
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
            inactive: report.inactive,
            dialect: report.dialect,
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

    /// The message with its region, the run's result and the notes, a line each.
    pub fn full_message(&self, diagnostic: &Diagnostic) -> String {
        let mut lines = vec![diagnostic.finding.message.clone()];
        lines.extend(self.region_of(diagnostic).map(|region| format!("in `{}`", region.name)));
        lines.extend(diagnostic.run.as_ref().map(DiagnosticRun::summary));
        lines.extend(diagnostic.finding.notes.iter().cloned());
        lines.join("\n")
    }

    /// Each finding once, with the number of further instances of its template that have it too.
    pub fn findings_to_show(&self) -> Vec<(&Diagnostic, usize)> {
        let mut shown = Distinct::default();
        for diagnostic in &self.diagnostics {
            let finding = &diagnostic.finding;
            let places: BTreeSet<_> =
                finding.accesses.iter().flat_map(|it| [&it.place, own_place(it)]).collect();
            let message = places.is_empty().then_some(&finding.message);
            let region = self.region_of(diagnostic).map(|region| &region.location);
            let status = diagnostic.status();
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
        for ignore in &mut self.ignores {
            if ignored.iter().any(|found| ignore.silences_finding(&found.finding)) {
                ignore.usage = Usage::Used;
                self.diagnostics.retain(|Diagnostic { finding, .. }| {
                    finding.code != Code::UnusedIgnore || finding.place != ignore.location
                });
            }
        }
    }

    /// Drops the other regions, with their findings.
    pub fn retain_regions(&mut self, keep: impl Fn(usize, &Region) -> bool) {
        let kept: Vec<usize> =
            (0..self.regions.len()).filter(|&it| keep(it, &self.regions[it])).collect();
        let mut indices = 0..;
        self.regions.retain(|_| indices.next().is_some_and(|it| kept.binary_search(&it).is_ok()));
        self.diagnostics.retain_mut(|diagnostic| {
            let Some(region) = &mut diagnostic.region else { return true };
            kept.binary_search(region).map(|index| *region = index).is_ok()
        });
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
