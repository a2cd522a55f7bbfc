//! Says where a run will see a static finding. The two sides name files and places differently.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use ldls_analysis::runs::{Choice, address_sources, chance, needs_second_trip};
use ldls_analysis::{
    AccessKind, Cause, Code, Collision, Finding, Location, Name, Severity, Site, SourceFile,
};
use ldls_evidence::{Claim, ClaimedAccess, Kind, Lines, Operation, Pair, Place, Trial};

use crate::source;
use crate::unit::{self, Overlay, Unit};

/// The one name by which claims and trials know a file.
pub(super) fn file_key(path: &Path) -> String {
    let path = source::absolute(path);
    let beside = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
    path.canonicalize().ok().or_else(beside).unwrap_or(path.clone()).display().to_string()
}

pub(super) fn use_file_keys(trials: &mut [Trial]) {
    let mut keys: HashMap<String, String> = HashMap::new();
    let mut rename =
        |file: &str| keys.entry(file.into()).or_insert_with(|| file_key(Path::new(file))).clone();
    trials.iter_mut().for_each(|trial| trial.rename_files(&mut rename));
}

pub(super) fn lines_of(location: &Location) -> Lines {
    let last = location.file.line_of(location.end) + 1;
    Lines { file: file_key(location.path()), lines: location.line_number()..=last }
}

pub(super) fn contains(lines: &Lines, place: &Place) -> bool {
    lines.lines.contains(&place.line) && file_key(Path::new(&place.file)) == lines.file
}

/// `None` for a finding that no run can judge.
pub(super) fn claim(finding: &Finding<Location>) -> Option<Claim> {
    let kind = match finding.code {
        Code::DataRace => Kind::Race,
        Code::ScopedRace => Kind::ScopedRace,
        Code::BenignRace => Kind::BenignRace,
        Code::BarrierDivergence => Kind::Divergence,
        _ => return None,
    };
    let accesses = finding.accesses.iter().map(access).collect();
    let written =
        finding.accesses.first().and_then(|site| Some(site.place.text().split_once('[')?.0));
    let object = finding.object.as_deref().into_iter().chain(written).map(str::to_owned).collect();
    let is_proved = finding.severity == Severity::Error;
    let is_across_blocks = finding.cause == Cause::AcrossGroups;
    let may_index_by_data = finding.collisions.iter().any(Collision::has_unknown_address);
    let (wants_example, pairs) = (!is_proved, Vec::new());
    Some(Claim {
        kind,
        object,
        accesses,
        is_proved,
        wants_example,
        is_across_blocks,
        may_index_by_data,
        is_about_returns: !finding.collisions.is_empty()
            && finding.collisions.iter().all(|it| it.has_only_returned),
        pairs,
    })
}

/// For a run whose values the static check had no part in.
pub(super) fn pairs<'c>(collisions: impl IntoIterator<Item = &'c Collision>) -> Vec<Pair> {
    let mut pairs = Vec::new();
    for collision in collisions {
        let pair = pair(collision, chance(collision, &Choice::default()).and_then(|it| it.gates));
        pairs.extend((!pairs.contains(&pair)).then_some(pair));
    }
    pairs
}

pub(super) fn pair(collision: &Collision, gates: Option<Vec<Name>>) -> Pair {
    Pair {
        accesses: collision.sites,
        is_across_blocks: collision.is_across_blocks,
        needs_second_trip: needs_second_trip(collision),
        sources: address_sources(collision).iter().map(Name::to_string).collect(),
        gates: gates.iter().flatten().map(Name::to_string).collect(),
    }
}

fn access(site: &Site<Location>) -> ClaimedAccess {
    let operation = match site.kind {
        AccessKind::Read => Operation::Read,
        AccessKind::Write => Operation::Write,
        AccessKind::Barrier => Operation::Wait,
    };
    ClaimedAccess { statements: vec![lines_of(&site.statement)], operation }
}

fn line_text(file: &SourceFile, line: u32) -> &str {
    file.text()[file.line_range(line)].trim()
}

/// gcc places an atomic access at its directive.
fn is_atomic_directive(line: &str) -> bool {
    line.starts_with('#') && line.split_whitespace().any(|word| word == "atomic")
}

type LazyText = OnceLock<Option<Arc<SourceFile>>>;

/// The user's files, for giving a run's places the form of the static check's.
pub(super) struct Files<'a> {
    overlay: &'a Overlay,
    /// By key: the path as it was given or included, and its text once that is needed.
    paths: HashMap<String, (PathBuf, LazyText)>,
}

impl<'a> Files<'a> {
    pub(super) fn new<'u>(units: impl IntoIterator<Item = &'u Unit>, overlay: &'a Overlay) -> Self {
        let paths =
            units.into_iter().flat_map(|unit| unit.report.dependencies.iter().chain([&unit.path]));
        let paths = paths.map(|path| (file_key(path), (path.clone(), OnceLock::new()))).collect();
        Self { overlay, paths }
    }

    pub(super) fn is_users(&self, place: &Place) -> bool {
        place.line > 0 && self.paths.contains_key(&place.file)
    }

    /// The line's code; `None` outside the user's files.
    pub(super) fn locate(&self, place: &Place) -> Option<Location> {
        let (path, loaded) = self.paths.get(&place.file)?;
        let file = loaded.get_or_init(|| {
            let unsaved = self.overlay.get(&source::absolute(path)).cloned();
            let text = unsaved.or_else(|| Some(unit::load(path)?.into()))?;
            Some(Arc::new(SourceFile::new(path.clone(), text)))
        });
        let file = file.clone()?;
        let line = place.line.checked_sub(1)?;
        let line = file.line_range(line + u32::from(is_atomic_directive(line_text(&file, line))));
        let text = &file.text()[line.clone()];
        let code = text.split("//").next().unwrap_or(text).trim_end();
        let (start, end) =
            (line.start + code.len() - code.trim_start().len(), line.start + code.len());
        Some(Location { file, start, end })
    }
}
