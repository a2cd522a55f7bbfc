//! What a check returns. A report owns the text that it points into, so it outlives later edits.

use crate::source::Location;
use ldls_model::{Assumption, Finding, Launch, RegionKind, Severity, Site, Unknowns, Verdict};
use ldls_syntax::Dialect;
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
    /// The branches of `#if`s that hide regions. A diagnostic stands at the start of each.
    pub inactive: Vec<Location>,
    /// That of the architecture that is checked first.
    pub dialect: Dialect,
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
    /// The solver's budget ran out, so any edit may change which pairs it leaves undecided.
    pub is_over_budget: bool,
    /// Some access is made in a `simd` loop, or in a league of teams.
    pub has_lanes_or_teams: bool,
    /// It is built for wavefronts of 64 lanes too, and may do other things there than with 32.
    pub varies_with_width: bool,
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
            is_over_budget: false,
            has_lanes_or_teams: false,
            varies_with_width: false,
            launches,
            fingerprint: 0,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RegionLaunch {
    pub launch: Launch,
    /// The value of `__CUDA_ARCH__` or an [`AmdGpu::architecture`](crate::AmdGpu::architecture), if it is not the unit's first.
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
    /// An index into [`Report::regions`]; `None` for an unused `ignore` comment or an inactive branch.
    pub region: Option<usize>,
    /// An index into the region's [`Region::launches`]: the launch that the witness belongs to.
    pub launch: Option<usize>,
    /// What it stands for, under all launches. May be empty if it is about no access.
    pub conflicts: Vec<Conflict>,
    /// Digests, as a [`Conflict`] has them, of all accesses to its object and of the synchronisation between them.
    pub context: Option<[u64; 2]>,
}

impl Diagnostic {
    pub fn new(finding: Finding<Location>, region: Option<usize>) -> Self {
        Self { finding, region, launch: None, conflicts: Vec::new(), context: None }
    }
}

/// Two accesses that race, or one place that a finding is about.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Conflict {
    /// Of each access: its [`own_place`], and where it was written.
    pub places: Vec<[Location; 2]>,
    pub severity: Severity,
    /// The threads are in different blocks or teams.
    pub is_across_groups: bool,
    /// Two names for what it means. Layout, comments and the names of locals change neither; a renamed
    /// or a new parameter changes only one.
    pub digests: [u64; 2],
}

/// Where the region's own code makes an access: the access itself, or the call that leads to it.
pub fn own_place(site: &Site<Location>) -> &Location {
    // A macro's argument is the caller's own code.
    let inward = site.calls.iter().chain([&site.place]);
    inward
        .reduce(|outer, next| if outer.contains(next) { next } else { outer })
        .unwrap_or(&site.place)
}

pub(crate) fn is_same_finding(one: &Finding<Location>, other: &Finding<Location>) -> bool {
    let places = |it: &Finding<Location>| -> BTreeSet<Location> {
        it.accesses
            .iter()
            .take(2)
            .flat_map(|site| [&site.place, own_place(site)])
            .chain([&it.place])
            .cloned()
            .collect()
    };
    (one.code, one.severity) == (other.code, other.severity) && places(one) == places(other)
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
    pub usage: Usage,
}

/// What an `ignore` comment does in one unit. One in a header may serve another unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Usage {
    Unused,
    /// The code that it is for was not checked.
    Unknown,
    Used,
}

impl Ignore {
    /// Whether this comment silences the rule named `code` at `place`.
    pub fn silences(&self, code: &str, place: &Location) -> bool {
        (self.codes.is_empty() || self.codes.iter().any(|name| name == code))
            && self.target.path() == place.path()
            && (self.target.start..=self.target.end).contains(&place.start)
    }

    /// On a call, it does not silence a finding that is mainly about another call of the same helper.
    pub fn silences_finding(&self, finding: &Finding<Location>) -> bool {
        let covers = |place: &Location| self.silences(crate::rule_name(finding.code), place);
        let lead = || finding.accesses.iter().take(2);
        let is_own_call = |(index, site): (usize, &Site<Location>)| {
            site.calls.iter().any(covers) && (index < 2 || lead().all(|it| it.place != site.place))
        };
        covers(&finding.place)
            || finding.accesses.iter().any(|site| covers(&site.place))
            || finding.accesses.iter().enumerate().any(is_own_call)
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

/// What a user can do about a finding. Each edit is verified to remove it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Remedies {
    /// These keep what the program is meant to compute. The best comes first.
    pub fixes: Vec<Fix>,
    /// These give different results, and the code does not say which is meant.
    pub choices: Vec<Fix>,
}
