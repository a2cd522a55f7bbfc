//! Baselines: the findings that a project has accepted for now.
//!
//! What is accepted is each racing pair of accesses, by what its addresses mean and at its severity,
//! not a finding as a whole. So a new access or a new index in a known finding is new.

mod file;
mod identity;
mod items;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Path, PathBuf};

use file::{Entry, Race};
use items::{Item, Items, Origin};
use ldls_analysis::Severity;

use crate::config::{ConfigError, folder_of};
use crate::report::Report;
use crate::source;

/// What a check looked at, and can therefore show to be gone. Paths are absolute.
#[derive(Default)]
pub struct Coverage {
    pub files: HashSet<PathBuf>,
    pub folders: Vec<PathBuf>,
    pub has_runs: bool,
}

pub fn write(path: &Path, report: &Report) -> anyhow::Result<()> {
    let all = Items::new(report, &folder_of(path));
    let is_open = |item: &&Item| item.severity != Severity::Hint;
    let open: HashSet<_> = all.items.iter().filter(is_open).flat_map(|it| &it.claims).collect();
    file::write(path, all.entries(|claim| open.contains(&claim)))
}

/// A baseline beside a report.
pub struct Comparison {
    path: PathBuf,
    pub is_old_version: bool,
    all: Items,
    entries: Vec<Entry>,
    /// For each entry, its races that no claim has taken.
    left: Vec<Vec<Race>>,
    is_matched: Vec<bool>,
    /// For each entry, whether the check would have found it.
    is_covered: Vec<bool>,
    /// For each claim.
    is_accepted: Vec<bool>,
}

impl Comparison {
    pub fn new(path: &Path, report: &Report, coverage: &Coverage) -> Result<Self, ConfigError> {
        let (baseline, root) = (file::read(path)?, folder_of(path));
        let (entries, all) = (baseline.findings, Items::new(report, &root));
        let file_of = |entry: &Entry| source::absolute(&root.join(&entry.identity.file));
        let is_covered = |entry: &Entry| {
            let file = file_of(entry);
            let is_gone =
                || !file.exists() && coverage.folders.iter().any(|it| file.starts_with(it));
            (coverage.files.contains(&file) || is_gone()) && (coverage.has_runs || !entry.run)
        };
        let regions = report.regions.iter().map(|it| &it.analysis);
        let regions: HashSet<_> =
            regions.map(|it| (source::absolute(it.location.path()), &it.name)).collect();
        let has_lost_its_place = |entry: &Entry| {
            let (file, region) = (file_of(entry), entry.identity.region.as_ref());
            !file.exists()
                || coverage.files.contains(&file)
                    && region.is_some_and(|it| !regions.contains(&(file, it)))
        };
        let homeless: Vec<_> =
            (0..entries.len()).filter(|&at| has_lost_its_place(&entries[at])).collect();
        let mut comparison = Self {
            path: path.into(),
            is_old_version: baseline.version < file::VERSION,
            left: entries.iter().map(|it| it.races.clone()).collect(),
            is_matched: vec![false; entries.len()],
            is_covered: entries.iter().map(is_covered).collect(),
            is_accepted: vec![false; all.claims.len()],
            entries,
            all,
        };
        comparison.match_by_meaning(&homeless);
        comparison.match_by_context(&homeless);
        comparison.match_by_text();
        Ok(comparison)
    }

    /// The entries in `homeless` may match in a file that has moved, or in a region that was renamed.
    fn match_by_meaning(&mut self, homeless: &[usize]) {
        let mut by_place = HashMap::<_, Vec<usize>>::new();
        for (at, Entry { identity, .. }) in self.entries.iter().enumerate() {
            by_place.entry((&identity.file, &identity.region)).or_default().push(at);
        }
        let mut order: Vec<_> = (0..self.all.claims.len()).collect();
        order.sort_by_key(|&at| std::cmp::Reverse(self.all.claims[at].race.severity));
        for (has_moved, equal_digests) in [(false, 2), (false, 1), (true, 2), (true, 1)] {
            for &index in &order {
                let claim = &self.all.claims[index];
                let own = &self.all.items[claim.item].entry.identity;
                let here = by_place.get(&(&own.file, &own.region)).map_or(&[][..], Vec::as_slice);
                let candidates = if has_moved { homeless } else { here }.iter().filter(|&&at| {
                    let old = &self.entries[at].identity;
                    !self.is_accepted[index]
                        && old.code == own.code
                        && (old.file == own.file || old.region == own.region)
                });
                let races = candidates
                    .flat_map(|&at| self.left[at].iter().enumerate().map(move |it| (at, it)));
                let fitting = races.filter(|(_, (_, old))| old.covers(&claim.race, equal_digests));
                if let Some((entry, (race, _))) = fitting.min_by_key(|(_, (_, old))| old.severity) {
                    self.left[entry].swap_remove(race);
                    (self.is_matched[entry], self.is_accepted[index]) = (true, true);
                }
            }
        }
    }

    /// Where the solver gives up, its warnings shift with any edit. They are the accepted ones as long
    /// as their object is accessed and synchronised as it was.
    fn match_by_context(&mut self, homeless: &[usize]) {
        for item in self.all.items.iter().filter(|it| it.is_over_budget) {
            let (own, Some(context)) = (&item.entry.identity, item.entry.context) else { continue };
            for (at, Entry { identity: old, context: known, .. }) in self.entries.iter().enumerate()
            {
                let is_in_place =
                    old.region == own.region && (old.file == own.file || homeless.contains(&at));
                if is_in_place && known.is_some_and(|it| it.covers(&context, 1)) {
                    self.is_matched[at] = true;
                    let warnings = item
                        .claims
                        .iter()
                        .filter(|&&it| self.all.claims[it].race.severity < Severity::Error);
                    warnings.for_each(|&claim| self.is_accepted[claim] = true);
                }
            }
        }
    }

    fn match_by_text(&mut self) {
        let mut unmatched = BTreeMap::<_, Vec<usize>>::new();
        for (at, entry) in self.entries.iter().enumerate().filter(|it| it.1.races.is_empty()) {
            unmatched.entry((&entry.identity, entry.possible)).or_default().push(at);
        }
        let mut matched = HashSet::new();
        for item in &self.all.items {
            let mut take = |possible| unmatched.get_mut(&(&item.by_text, possible))?.pop();
            let key = (&item.by_text.code, &item.lead, item.severity);
            if !matched.contains(&key) {
                let as_warning = (item.severity < Severity::Error).then(|| take(true)).flatten();
                let Some(entry) = as_warning.or_else(|| take(false)) else { continue };
                self.is_matched[entry] = true;
                matched.insert(key);
            }
            item.claims.iter().for_each(|&claim| self.is_accepted[claim] = true);
        }
    }

    /// Takes the accepted findings out of `report`, which must be the one that was compared.
    pub fn apply(&self, report: &mut Report) {
        let (mut diagnostics, mut problems) = (HashSet::new(), HashSet::new());
        for item in &self.all.items {
            let new = item.claims.iter().find(|&&claim| !self.is_accepted[claim]);
            match (item.origin, new) {
                (Origin::Diagnostic(at), None) => drop(diagnostics.insert(at)),
                (Origin::Problem(at), None) => drop(problems.insert(at)),
                (Origin::Diagnostic(at), Some(&new))
                    if item.claims.iter().any(|&it| self.is_accepted[it]) =>
                {
                    let mut lines: Vec<_> = self.all.claims[new]
                        .places
                        .iter()
                        .map(|it| it[0].line_number().to_string())
                        .collect();
                    lines.dedup();
                    let note = format!(
                        "the baseline has a part of this, but not the race at line {}",
                        lines.join(" and line ")
                    );
                    report.diagnostics[at].finding.notes.push(note);
                }
                _ => {}
            }
        }
        report.baselined += diagnostics.len() + problems.len();
        remove(&mut report.diagnostics, &diagnostics);
        remove(&mut report.problems, &problems);
        let stale =
            (0..self.entries.len()).filter(|&at| self.is_covered[at] && !self.is_matched[at]);
        report.stale = stale.map(|at| self.entries[at].identity.clone()).collect();
    }

    /// Rewrites the file without what is gone. What is still there is recorded as it is now.
    pub fn prune(&self) -> anyhow::Result<()> {
        let mut entries = self.all.entries(|claim| self.is_accepted[claim]);
        for (at, entry) in self.entries.iter().enumerate().filter(|it| !self.is_covered[it.0]) {
            if !self.is_matched[at] || !self.left[at].is_empty() {
                entries.push(Entry { races: self.left[at].clone(), ..entry.clone() });
            }
        }
        file::write(&self.path, entries)
    }
}

fn remove<T>(list: &mut Vec<T>, indices: &HashSet<usize>) {
    let mut positions = 0..;
    list.retain(|_| positions.next().is_some_and(|at| !indices.contains(&at)));
}
