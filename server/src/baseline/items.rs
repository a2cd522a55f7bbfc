//! What a report has that a baseline can accept.

use std::collections::HashMap;
use std::path::Path;

use ldls_analysis::{Conflict, Location, Severity};

use super::file::{Entry, Race};
use crate::report::{Diagnostic, Identity, Report, RunStatus};
use crate::source;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Diagnostic(usize),
    Problem(usize),
}

/// A finding or a problem.
pub struct Item {
    pub origin: Origin,
    /// With its region's file, which a helper's file may not be. Its `races` are in `claims`.
    pub entry: Entry,
    /// As version 1 has it.
    pub by_text: Identity,
    /// Its region, and where its first two accesses were written. Version 1 has one entry for these.
    pub lead: (Option<usize>, Vec<Location>),
    pub severity: Severity,
    pub is_over_budget: bool,
    /// Indices into [`Items::claims`].
    pub claims: Vec<usize>,
}

/// One conflict of one region, which several of its findings may have.
pub struct Claim {
    /// The first item that has it.
    pub item: usize,
    pub race: Race,
    pub places: Vec<[Location; 2]>,
}

#[derive(Default)]
pub struct Items {
    pub items: Vec<Item>,
    pub claims: Vec<Claim>,
}

impl Items {
    pub fn new(report: &Report, root: &Path) -> Self {
        let (mut all, mut known) = (Self::default(), HashMap::new());
        let mut add = |mut item: Item, conflicts: Vec<Conflict>| {
            for Conflict { places, severity, mut digests, .. } in conflicts {
                // At one place outside a region there is nothing to rename, and the name of a header is all that counts.
                if item.lead.0.is_none() && places.len() == 1 {
                    digests[1] = digests[0];
                }
                let key = (item.lead.0, item.by_text.code.clone(), places.clone(), digests);
                let index = *known.entry(key).or_insert_with(|| {
                    all.claims.push(Claim {
                        item: all.items.len(),
                        race: Race::new(digests, severity),
                        places,
                    });
                    all.claims.len() - 1
                });
                let race = &mut all.claims[index].race;
                race.severity = race.severity.max(severity);
                item.claims.push(index);
            }
            all.items.push(item);
        };
        let item = |origin, by_text: Identity, lead, severity| {
            let entry = Entry {
                identity: by_text.clone(),
                possible: false,
                run: false,
                races: Vec::new(),
                context: None,
            };
            Item {
                origin,
                entry,
                by_text,
                lead,
                severity,
                is_over_budget: false,
                claims: Vec::new(),
            }
        };
        for (index, found) in report.diagnostics.iter().enumerate() {
            if found.can_fail_a_check() || found.status() == Some(RunStatus::Dismissed) {
                let mut lead: Vec<_> =
                    found.finding.accesses.iter().take(2).map(|it| it.place.clone()).collect();
                lead.push(found.finding.place.clone());
                let by_text = Identity::new(report, found, root);
                let mut item = item(
                    Origin::Diagnostic(index),
                    by_text,
                    (found.region, lead),
                    found.finding.severity,
                );
                if let Some(region) = report.region_of(found) {
                    item.entry.identity.file = source::path_from(root, region.location.path());
                    item.is_over_budget = region.is_over_budget;
                }
                item.entry.context = found.context.map(|it| Race::new(it, Severity::Warning));
                item.entry.run = found.conflicts.is_empty() && found.run.is_some();
                add(item, conflicts(found));
            }
        }
        for (index, problem) in report.problems.iter().enumerate() {
            let (by_text, lead) =
                (Identity::of_problem(problem, root), (None, vec![problem.location.clone()]));
            let conflict = Conflict::at(&problem.location, Severity::Info);
            add(item(Origin::Problem(index), by_text, lead, Severity::Info), vec![conflict]);
        }
        all
    }

    /// The entries for the claims that `is_accepted`, each listed once.
    pub fn entries(&self, is_accepted: impl Fn(usize) -> bool) -> Vec<Entry> {
        let mut entries: Vec<_> = self.items.iter().map(|item| item.entry.clone()).collect();
        for (_, claim) in self.claims.iter().enumerate().filter(|it| is_accepted(it.0)) {
            entries[claim.item].races.push(claim.race);
        }
        entries.retain(|entry| !entry.races.is_empty());
        entries
    }
}

fn conflicts(diagnostic: &Diagnostic) -> Vec<Conflict> {
    let (severity, mut conflicts) = (diagnostic.finding.severity, diagnostic.conflicts.clone());
    if conflicts.is_empty() {
        return vec![Conflict::at(&diagnostic.finding.place, severity)];
    }
    // A run does not say which of the pairs it confirmed.
    if severity == Severity::Error && conflicts.iter().all(|it| it.severity < severity) {
        conflicts.iter_mut().for_each(|it| it.severity = severity);
    }
    conflicts
}
