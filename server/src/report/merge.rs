//! One report from those of several units.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::hash::Hash;
use std::path::{Path, PathBuf};

use ldls_analysis::{Code, Ignore, Location, Usage, own_place};

use super::{Diagnostic, Region, Report};
use crate::source;

impl Report {
    /// What a shared header holds is listed once, at its worst.
    pub fn merge(reports: impl IntoIterator<Item = Self>) -> Self {
        let mut merged = Self::default();
        let mut regions = Distinct::default();
        let mut diagnostics = Distinct::default();
        let mut problems = Distinct::default();
        let mut ignores = Distinct::default();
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
                let accesses =
                    finding.accesses.iter().flat_map(|site| [&site.place, own_place(site)]);
                let accesses: Vec<_> = accesses.map(place_key).collect();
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
            for ignore in report.ignores {
                ignores.keep_highest(place_key(&ignore.location), ignore, |ignore| ignore.usage);
            }
            for failure in report.failures {
                failures.keep_highest(failure.clone(), failure, |_| ());
            }
            merged.inactive.extend(report.inactive);
            merged.missing_values.extend(report.missing_values);
        }
        (merged.regions, merged.diagnostics) = (regions.items, diagnostics.items);
        (merged.problems, merged.ignores, merged.failures) =
            (problems.items, ignores.items, failures.items);
        merged.drop_what_another_unit_answers();
        merged
    }

    /// A branch that one unit skips may be checked in another, and a comment may serve another.
    fn drop_what_another_unit_answers(&mut self) {
        let regions: Vec<_> =
            self.regions.iter().map(|it| place_key(&it.analysis.name_location)).collect();
        let is_checked = |(path, start, end): &PlaceKey| {
            regions.iter().any(|it| it.0 == *path && (*start..*end).contains(&it.1))
        };
        let branches = self.inactive.iter().map(place_key).filter(is_checked);
        let comments = self
            .ignores
            .iter()
            .filter(|it| it.usage != Usage::Unused)
            .map(|it| place_key(&it.location));
        let answered: Vec<_> =
            branches.chain(comments).map(|(path, start, _)| (path, start)).collect();
        self.diagnostics.retain(|found| {
            let (path, start, _) = place_key(&found.finding.place);
            let may_be_answered =
                found.is_inactive_branch() || found.finding.code == Code::UnusedIgnore;
            !(may_be_answered && answered.contains(&(path, start)))
        });
    }

    /// Reports the idle `ignore` comments of each header whose includers were all checked.
    pub fn add_unused_ignores(&mut self, mut is_whole: impl FnMut(&Path) -> bool) {
        let reported = self.diagnostics.iter().filter(|it| it.finding.code == Code::UnusedIgnore);
        let reported: Vec<_> = reported.map(|it| place_key(&it.finding.place)).collect();
        let is_new = |it: &&Ignore| {
            it.usage == Usage::Unused && !reported.contains(&place_key(&it.location))
        };
        let unused = self.ignores.iter().filter(is_new).filter(|it| is_whole(it.location.path()));
        self.diagnostics.extend(unused.map(|it| Diagnostic::from(it.as_unused())));
    }
}

type PlaceKey = (PathBuf, usize, usize);

fn place_key(location: &Location) -> PlaceKey {
    (source::absolute(location.path()), location.start, location.end)
}

/// A list in first-seen order, with one item for each key.
pub(super) struct Distinct<K, T> {
    indices: HashMap<K, usize>,
    pub items: Vec<T>,
}

impl<K, T> Default for Distinct<K, T> {
    fn default() -> Self {
        Self { indices: HashMap::new(), items: Vec::new() }
    }
}

impl<K: Hash + Eq, T> Distinct<K, T> {
    pub fn keep_highest<R: Ord>(&mut self, key: K, item: T, rank: impl Fn(&T) -> R) -> usize {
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
