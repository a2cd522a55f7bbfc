//! A unit under each architecture that gives it other code, and one report for them all.

use crate::architectures::architectures;
use crate::checked::Checked;
use crate::engine::{Answers, plain_finding};
use crate::inputs::{Database, Unit};
use crate::linked::own_jobs;
use crate::queries::{Build, Memoised, TrackedJob, parts, preprocessed, settings, streams};
use crate::report::{Diagnostic, Region, RegionLaunch, Report, is_same_finding};
use crate::schedule::{plan_all, solve_all};
use crate::source::Location;
use crate::{hidden, ignores, widths};
use ldls_model::{Assumption, Code, GapKind, Header, RegionKind, Verdict};
use ldls_syntax::ast::ChunkId;
use ldls_syntax::{AmdGpu, Lookup, architecture_name};
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;
use std::sync::Arc;

/// A kernel whose instances took more, about a third of a second, is checked for one architecture.
const MOST_EFFORT: u64 = 3_000_000;

/// A branch that is over one part in this many of a kernel's text may be all that the kernel does.
const BODY_SHARE: usize = 4;

pub(crate) struct Builds<'a> {
    /// The first has every region, and a later one those that are new in it.
    pub checked: Vec<Checked<'a>>,
    /// One for each of `checked`.
    architectures: Vec<u32>,
    /// The names of the kernels that other architectures change, and that are too costly to check again.
    costly: Vec<Location>,
}

pub(crate) fn check<T>(db: &Database, unit: Unit, then: impl FnOnce(&Builds<'_>) -> T) -> T {
    let (first, others) =
        architectures(unit.settings(db), Memoised(db, Build::new(db, unit, None, None)).dialect());
    let answers = distinct_builds(db, unit, &others);
    let mut builds = Builds { checked: Vec::new(), architectures: Vec::new(), costly: Vec::new() };
    let (mut models, mut seen, mut efforts) =
        (FxHashSet::default(), FxHashSet::default(), FxHashMap::default());
    let mut first_walk: Option<(Vec<TrackedJob>, u64)> = None;
    for answers @ &Memoised(_, build) in &answers {
        let (text, settings) = (preprocessed(db, build), settings(db, build));
        let unparsed = Vec::from_iter(text.unit.chunks().iter().filter(|it| it.is_of_interest()));
        unparsed.par_iter().with_min_len(8).for_each(|it| _ = it.calls());
        let reader = Checked::new(text, settings, answers, Vec::new());
        let is_first = build.architecture(db).is_none();
        let lanes = answers.dialect().gpu.map(AmdGpu::lanes);
        let code = |header: &Header| -> (String, BTreeSet<ChunkId>, Option<u32>) {
            (header.name.clone(), reader.reach(header), lanes)
        };
        let walk = first_walk.as_ref().map_or(0, |it| it.1);
        let mut is_due = |job: &&TrackedJob| {
            let header = job.job(db).header();
            let is_own = text.unit.index_of(header.span.chunk).is_some();
            if is_first
                || header.kind != RegionKind::CudaKernel
                || is_own && seen.contains(&code(header))
            {
                return is_first;
            }

            let name =
                if is_own { &reader } else { &builds.checked[0] }.outermost(header.name_span);
            let is_costly = walk + efforts.get(&name).unwrap_or(&0) > MOST_EFFORT;
            builds.costly.extend(is_costly.then_some(name));
            !is_costly
        };
        // Walking the host code again is of use only if some kernel is due, or new.
        if let Some((jobs, _)) = &first_walk
            && jobs.iter().filter(&mut is_due).count() == 0
            && answers.find(Lookup::Kernels).len()
                <= Memoised(db, Build::new(db, unit, None, None)).find(Lookup::Kernels).len()
        {
            continue;
        }
        let results = match plan_all(db, build) {
            Ok((jobs, effort)) => {
                let due: Vec<_> =
                    own_jobs(db, build, &jobs).iter().filter(&mut is_due).copied().collect();
                first_walk.get_or_insert((jobs, effort));
                if !others.is_empty() && text.unit.record().reads_architecture {
                    seen.extend(due.iter().map(|job| code(job.job(db).header())));
                }
                solve_all(db, &due, &models)
            }
            Err(failure) => vec![Err(failure)],
        };
        let mut checked = Checked::new(text, settings, answers, results);
        checked.parts = parts(db, build).iter().map(|it| it.part(db)).collect();
        // Later architectures differ for streams only in having dependent launches.
        let has_dependents =
            || !answers.find(Lookup::Mentions("cudaLaunchKernelEx".into())).is_empty();
        if settings.overrides.kernel.is_none() && (is_first || has_dependents()) {
            match streams(db, build) {
                Ok(found) => checked.streams = found.clone(),
                Err(failure) => checked.failures.push(failure.clone()),
            }
        }
        for solved in checked.solved.iter().filter(|_| text.unit.record().reads_architecture) {
            models.insert(Arc::clone(&solved.model));
            *efforts.entry(checked.outermost(solved.header.name_span)).or_insert(0) +=
                solved.effort * u64::from(is_first);
        }
        builds.checked.push(checked);
        builds.architectures.push(build.architecture(db).unwrap_or(first));
    }
    then(&builds)
}

/// The first build, and each other that reads differently from those before it.
fn distinct_builds<'db>(db: &'db Database, unit: Unit, others: &[u32]) -> Vec<Memoised<'db>> {
    let first = Build::new(db, unit, None, None);
    let has_amd = others.iter().any(|&it| AmdGpu::of_architecture(it).is_some());
    if !has_amd && !preprocessed(db, first).unit.record().reads_architecture {
        return vec![Memoised(db, first)];
    }
    let builds: Vec<_> = [first]
        .into_iter()
        .chain(others.iter().map(|&it| Build::new(db, unit, Some(it), None)))
        .collect();
    builds.par_iter().for_each_with(db.clone(), |db, &build| _ = preprocessed(db, build));
    let mut texts = FxHashSet::default();
    let is_new = |&build: &Build| {
        let unit = &preprocessed(db, build).unit;
        let ids: Vec<_> = unit.chunks().iter().map(|it| it.id()).collect();
        texts.insert((ids, unit.record().dialect.gpu.map(AmdGpu::lanes)))
    };
    builds.into_iter().filter(is_new).map(|build| Memoised(db, build)).collect()
}

impl<'a> Builds<'a> {
    /// The build in which the diagnostic was found.
    pub fn of(&self, diagnostic: &Diagnostic) -> &Checked<'a> {
        let has_it = |checked: &&Checked| {
            let findings = checked
                .having_finding_at(&diagnostic.finding.place)
                .flat_map(|it| &it.outcome.findings);
            let streams = checked.streams.races.iter().map(|it| &it.finding);
            findings
                .chain(streams)
                .any(|it| is_same_finding(&checked.locate(it), &diagnostic.finding))
        };
        let other = (self.checked.len() > 1).then(|| self.checked.iter().find(has_it));
        other.flatten().unwrap_or(&self.checked[0])
    }

    pub fn report(&self) -> Report {
        let _span = tracing::info_span!("report").entered();
        let mut report = self.checked[0].report();
        for (checked, &architecture) in self.checked.iter().zip(&self.architectures).skip(1) {
            merge(&mut report, checked, architecture);
        }
        widths::compare(&self.checked, &mut report);
        for index in 0..report.regions.len() {
            self.state_coverage(&mut report, index);
        }
        report.diagnostics.sort_by_key(|it| it.region);
        hidden::report(&self.checked, &mut report);
        ignores::apply(&self.checked[0], &mut report);
        report
    }

    /// Says what a kernel's verdict leaves out. One that is empty for that reason is not proved.
    fn state_coverage(&self, report: &mut Report, index: usize) {
        let region = &mut report.regions[index];
        if self.costly.contains(&region.name_location) {
            region.assume([Assumption::Architecture(self.architectures[0])]);
        }
        if region.verdict != Verdict::RaceFree || region.kind != RegionKind::CudaKernel {
            return;
        }
        let skipped_in = |checked: &Checked| -> BTreeSet<Location> {
            let lines =
                checked.unit().record().skipped.iter().map(|&place| checked.location(place));
            lines.filter(|line| region.location.contains(line)).collect()
        };
        let checked = self.checked.iter().take(if self.costly.contains(&region.name_location) {
            1
        } else {
            usize::MAX
        });
        let skipped = checked.map(skipped_in).reduce(|all, own| &all & &own).unwrap_or_default();
        let described = |line: &Location| {
            (line.text().lines().next().unwrap_or_default().trim().to_owned(), line.line_number())
        };
        let is_empty = region.launches.iter().all(|launch| launch.proved_objects.is_empty());
        let is_body = |branch: &&Location| {
            is_empty && BODY_SHARE * branch.range().len() > region.location.range().len()
        };
        let Some(line) = skipped.iter().find(is_body) else {
            return region.assume(
                skipped
                    .iter()
                    .map(described)
                    .map(|(text, line)| Assumption::BranchIsSkipped(text, line)),
            );
        };
        let (text, number) = described(line);
        let reason = GapKind::RuledOut(text, number).to_string();
        (region.verdict, region.reason) = (Verdict::Unknown, Some(reason.clone()));
        region.launches.iter_mut().for_each(|launch| launch.verdict = Verdict::Unknown);
        let finding = plain_finding(Code::NotAnalyzed, region.name_location.clone(), reason);
        report.diagnostics.push(Diagnostic::new(finding, Some(index)));
    }
}

/// Adds what only the build for `architecture` shows.
fn merge(report: &mut Report, checked: &Checked<'_>, architecture: u32) {
    let Report { regions, diagnostics, dependencies, linked, .. } = checked.report();
    report.linked.extend(linked);
    let new: Vec<_> =
        dependencies.into_iter().filter(|it| !report.dependencies.contains(it)).collect();
    report.dependencies.extend(new);
    for new in diagnostics.iter().filter(|it| it.finding.code == Code::StreamRace) {
        if !report.diagnostics.iter().any(|old| is_same_finding(&old.finding, &new.finding)) {
            let mut new = new.clone();
            new.finding.notes.push(format!("when built for {}", architecture_name(architecture)));
            report.diagnostics.push(new);
        }
    }
    let solved: FxHashSet<_> = checked
        .solved
        .iter()
        .map(|it| (&it.header.name, checked.outermost(it.header.name_span)))
        .collect();
    for (number, region) in regions
        .iter()
        .enumerate()
        .filter(|(_, it)| solved.contains(&(&it.name, it.name_location.clone())))
    {
        let known = report
            .regions
            .iter()
            .position(|it| (&it.name, &it.name_location) == (&region.name, &region.name_location));
        let index = known.unwrap_or_else(|| {
            report.regions.push(Region { launches: Vec::new(), ..region.clone() });
            report.regions.len() - 1
        });
        let is_new = |it: &&Diagnostic| {
            !report
                .diagnostics
                .iter()
                .any(|old| old.region == Some(index) && is_same_finding(&old.finding, &it.finding))
        };
        let new: Vec<Diagnostic> = diagnostics
            .iter()
            .filter(|it| it.region == Some(number))
            .filter(is_new)
            .cloned()
            .collect();
        let own = &mut report.regions[index];
        own.assume(region.relied_on.iter().cloned());
        own.is_over_budget |= region.is_over_budget;
        own.fingerprint = own.fingerprint.rotate_left(1) ^ region.fingerprint;
        if region.verdict > own.verdict {
            (own.verdict, own.reason) = (region.verdict, region.reason.clone());
        }
        let (first, is_empty) = (
            own.launches.len(),
            own.launches
                .iter()
                .all(|it| it.proved_objects.is_empty() && it.verdict == Verdict::RaceFree),
        );
        if is_empty || !new.is_empty() {
            own.launches.extend(
                region
                    .launches
                    .iter()
                    .map(|it| RegionLaunch { architecture: Some(architecture), ..it.clone() }),
            );
        }
        for Diagnostic { mut finding, launch, conflicts, context, .. } in new {
            finding.notes.push(format!("when built for {}", architecture_name(architecture)));
            finding.collisions.iter_mut().for_each(|it| it.launch += first);
            report.diagnostics.push(Diagnostic {
                finding,
                region: Some(index),
                launch: launch.map(|it| it + first),
                conflicts,
                context,
            });
        }
    }
}
