//! What a check returns. A report owns the text that it points into, so it outlives later edits.

use crate::source::Location;
use ldls_model::{Assumption, Finding, Launch, RegionKind, Severity, Unknowns, Verdict};
use ldls_syntax::ast::Name;
use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

/// The static result for one translation unit, the headers that it includes too.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Report {
    /// In source order.
    pub regions: Vec<Region>,
    /// In source order, without those that an `ignore` comment silences.
    pub diagnostics: Vec<Diagnostic>,
    pub problems: Vec<Problem>,
    /// The `ignore` comments, for findings that are made outside this crate.
    pub ignores: Vec<Ignore>,
    /// Every path that the unit asked for, found or not: a change to any may change the report.
    pub dependencies: Vec<PathBuf>,
    /// The same for the project's other files, into which calls and launches were followed.
    pub linked: BTreeSet<PathBuf>,
}

/// A kernel instance, or an outermost OpenMP construct.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Region {
    pub name: String,
    /// A kernel's namespaces and then its identifier, with no template arguments.
    pub path: Vec<Name>,
    pub kind: RegionKind,
    pub location: Location,
    /// The kernel's name, or the directive.
    pub name_location: Location,
    /// The worst over all launches.
    pub verdict: Verdict,
    pub assumptions: Vec<String>,
    /// The same, for decisions.
    pub relied_on: Vec<Assumption>,
    pub reason: Option<String>,
    /// Some access is made in a `simd` loop, or in a league of teams.
    pub has_lanes_or_teams: bool,
    /// Each distinct launch of a kernel. Empty for OpenMP, and for a kernel that was not parsed.
    pub launches: Vec<RegionLaunch>,
    /// Changes when the region's code, its callees or its launches do, but not when it moves.
    pub fingerprint: u64,
}

impl Region {
    pub(crate) fn assume(&mut self, assumptions: impl IntoIterator<Item = Assumption>) {
        for assumption in assumptions {
            if !self.relied_on.contains(&assumption) {
                self.assumptions.push(assumption.to_string());
                self.relied_on.push(assumption);
            }
        }
    }

    /// A region in which nothing has been found yet.
    pub(crate) fn new(
        name: String,
        kind: RegionKind,
        location: Location,
        name_location: Location,
    ) -> Self {
        let (verdict, assumptions, launches) = (Verdict::RaceFree, Vec::new(), Vec::new());
        Self {
            path: Vec::new(),
            name,
            kind,
            location,
            name_location,
            verdict,
            assumptions,
            relied_on: Vec::new(),
            reason: None,
            has_lanes_or_teams: false,
            launches,
            fingerprint: 0,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RegionLaunch {
    pub launch: Launch,
    /// The value of `__CUDA_ARCH__`, if it is not the unit's first.
    pub architecture: Option<u32>,
    pub verdict: Verdict,
    /// Parameters and variables that are written with no race, under the assumptions.
    pub proved_objects: Vec<Name>,
    /// Values for unknown scalars and launch sizes that satisfy the assumptions.
    pub sample: Vec<(Name, i64)>,
    /// For [`runs::choose`](crate::runs::choose), which gives other such values.
    pub unknowns: Arc<Unknowns>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub finding: Finding<Location>,
    /// An index into [`Report::regions`]; `None` for an unused `ignore` comment.
    pub region: Option<usize>,
    /// An index into the region's [`Region::launches`]: the launch that the witness belongs to.
    pub launch: Option<usize>,
}

/// Something wrong with the input, which is no finding about its threads.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    pub kind: ProblemKind,
    pub severity: Severity,
    pub message: String,
    pub location: Location,
}

pub use ldls_syntax::ProblemKind;

/// A `// ldls: ignore[code] reason` comment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ignore {
    pub location: Location,
    /// The rules' names as written. Empty silences every rule.
    pub codes: Vec<String>,
    /// The lines that it covers.
    pub target: Location,
}

impl Ignore {
    /// Whether this comment silences the rule named `code` at `place`.
    pub fn silences(&self, code: &str, place: &Location) -> bool {
        (self.codes.is_empty() || self.codes.iter().any(|name| name == code))
            && self.target.path() == place.path()
            && (self.target.start..=self.target.end).contains(&place.start)
    }
}

/// Edits that remove a finding, verified by analysing the patched text.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fix {
    pub title: String,
    /// In source order and disjoint.
    pub edits: Vec<Edit>,
}

/// Replaces the text at `location`, which is empty for an insertion.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Edit {
    pub location: Location,
    pub text: String,
}
