//! A unit with all its regions solved, and its report.

use crate::engine::{Answers, Solved, Streams, not_analyzed};
use crate::inputs::Settings;
use crate::meaning::Meanings;
use crate::reach::Reach;
use crate::report::{Diagnostic, Region, RegionLaunch, Report, own_place};
use crate::source::Location;
use crate::text::Preprocessed;
use crate::{problems, statement};
use indexmap::IndexMap;
use ldls_model::{
    Assumption, Cause, Collision, Finding, Header, Pair, RegionKind, Severity, Site, Verdict,
};
use ldls_syntax::ast::{ChunkId, Name, Span};
use ldls_syntax::{Chunk, Landmark, Parsed, Place, Unit, outline};
use rustc_hash::{FxHashMap, FxHasher};
use std::cell::{OnceCell, RefCell};
use std::collections::BTreeSet;
use std::hash::{Hash, Hasher};
use std::path::Path;
use std::sync::Arc;

const TRUNCATED: &str = "the input is past a limit, and was not read to its end";

pub(crate) struct Checked<'a> {
    pub text: &'a Preprocessed,
    pub settings: &'a Settings,
    pub answers: &'a dyn Answers,
    pub solved: Vec<Solved>,
    pub parts: Vec<&'a ldls_lower::Part>,
    pub streams: Streams,
    /// Why some regions were lost.
    pub failures: Vec<String>,
    reach: RefCell<Reach>,
    users: OnceCell<FxHashMap<ChunkId, Vec<usize>>>,
    /// Indices in `solved`, by the places of their findings.
    finders: OnceCell<FxHashMap<Location, Vec<usize>>>,
}

/// All results for one region, or none for a region that could not be lowered.
pub(crate) struct Group<'a> {
    pub header: Header,
    pub members: Vec<&'a Solved>,
    /// A launch that cannot happen was left out.
    has_infeasible: bool,
    /// Why the region cannot be called race-free, whatever its members say.
    doubt: Option<(Span, String)>,
}

impl<'a> Checked<'a> {
    pub fn new(
        text: &'a Preprocessed,
        settings: &'a Settings,
        answers: &'a dyn Answers,
        results: Vec<Result<Solved, String>>,
    ) -> Self {
        let (solved, parts, streams, failures, reach, users, finders) = Default::default();
        let mut checked = Self {
            text,
            settings,
            answers,
            solved,
            parts,
            streams,
            failures,
            reach,
            users,
            finders,
        };
        for result in results {
            match result {
                Ok(solved) => checked.solved.push(solved),
                Err(failure) => checked.failures.push(failure),
            }
        }
        checked
    }

    pub fn unit(&self) -> &'a Unit {
        &self.text.unit
    }

    pub fn chunk(&self, id: ChunkId) -> Option<(&'a Chunk, &'a Parsed)> {
        let chunk = &self.unit().chunks()[self.unit().index_of(id)?];
        Some((chunk, chunk.parsed()))
    }

    /// The chunks that a region may use, its own included.
    pub fn reach(&self, region: &Header) -> BTreeSet<ChunkId> {
        self.reach.borrow_mut().of(self, region)
    }

    /// The indices in `solved` of the regions that may use a chunk.
    pub fn users_of(&self, chunk: ChunkId) -> &[usize] {
        let users = self.users.get_or_init(|| {
            let mut users = FxHashMap::<_, Vec<_>>::default();
            for (index, solved) in self.solved.iter().enumerate() {
                self.reach(&solved.header)
                    .into_iter()
                    .for_each(|it| users.entry(it).or_default().push(index));
            }
            users
        });
        users.get(&chunk).map_or(&[], Vec::as_slice)
    }

    pub fn having_finding_at(&self, place: &Location) -> impl Iterator<Item = &Solved> {
        let finders = self.finders.get_or_init(|| {
            let mut finders = FxHashMap::<_, Vec<_>>::default();
            for (index, solved) in self.solved.iter().enumerate() {
                let places = solved.outcome.findings.iter().map(|it| self.written(it.place));
                places.for_each(|it| finders.entry(it).or_default().push(index));
            }
            finders
        });
        finders.get(place).into_iter().flatten().map(|&at| &self.solved[at])
    }

    pub fn location(&self, place: Place) -> Location {
        self.text.location(place)
    }

    /// The other files whose code the regions have.
    fn linked_files(&self) -> BTreeSet<&Path> {
        self.solved.iter().flat_map(|it| &it.model.linked).map(|file| &**file).collect()
    }

    fn linked(&self) -> impl Iterator<Item = &'a Preprocessed> {
        self.linked_files().into_iter().map(|file| self.answers.linked_text(file))
    }

    /// The macro calls that lead to `span`, outermost first, and then where it was written.
    fn trail(&self, span: Span) -> Vec<Location> {
        let within = |text: &Preprocessed| {
            let written = text.unit.locate(span)?;
            Some(
                written
                    .macro_calls
                    .into_iter()
                    .chain([written.place])
                    .map(|it| text.location(it))
                    .collect(),
            )
        };
        let found = within(self.text).or_else(|| self.linked().find_map(within));
        found.unwrap_or_else(|| vec![self.location(Place { file: 0, start: 0, end: 0 })])
    }

    /// Where the user wrote `span`, which may be in a macro's definition.
    pub fn written(&self, span: Span) -> Location {
        self.trail(span).pop().expect("a trail is not empty")
    }

    /// Where `span` stands outside all macros.
    pub fn outermost(&self, span: Span) -> Location {
        self.trail(span).swap_remove(0)
    }

    fn statement(&self, access: Span) -> Location {
        let parsed = self.chunk(access.chunk).map(|(_, parsed)| parsed);
        self.outermost(parsed.map_or(access, |parsed| statement::around(parsed, access)))
    }

    /// The namespaces of a kernel, then its identifier.
    fn path(&self, header: &Header) -> Vec<Name> {
        let chunk = self.chunk(header.span.chunk).filter(|_| header.kind == RegionKind::CudaKernel);
        chunk.map(|(chunk, _)| chunk.qualified_name(header.name_span)).unwrap_or_default()
    }

    pub fn locate(&self, finding: &Finding<Span>) -> Finding<Location> {
        let site = |site: &Site<Span>| {
            let mut calls: Vec<_> =
                site.calls.iter().chain([&site.place]).flat_map(|&span| self.trail(span)).collect();
            let place = calls.pop().expect("a trail is not empty");
            Site {
                place,
                kind: site.kind,
                is_atomic: site.is_atomic,
                label: site.label.clone(),
                calls,
                statement: self.statement(site.place),
            }
        };
        let at = |span: &Span| self.written(*span);
        let cause = match &finding.cause {
            &Cause::SameGroup { within_warp } => Cause::SameGroup { within_warp },
            Cause::AcrossGroups => Cause::AcrossGroups,
            Cause::NarrowScope(places) => Cause::NarrowScope(places.iter().map(at).collect()),
            Cause::MissingFence { atomic, before } => {
                Cause::MissingFence { atomic: at(atomic), before: *before }
            }
            Cause::SharedVariable { directive } => {
                Cause::SharedVariable { directive: at(directive) }
            }
            Cause::Nowait { directive } => Cause::Nowait { directive: at(directive) },
            Cause::LoopCarried => Cause::LoopCarried,
            Cause::Task { directive } => Cause::Task { directive: at(directive) },
            Cause::Divergence => Cause::Divergence,
            Cause::Other => Cause::Other,
        };
        Finding {
            code: finding.code,
            severity: finding.severity,
            message: match finding.code {
                ldls_model::Code::StreamRace => {
                    self.unit().record().dialect.spell(&finding.message)
                }
                _ => finding.message.clone(),
            },
            place: at(&finding.place),
            object: finding.object.clone(),
            accesses: finding.accesses.iter().map(site).collect(),
            witness: finding.witness.clone(),
            notes: finding.notes.clone(),
            cause,
            collisions: finding.collisions.clone(),
            pairs: finding.pairs.clone(),
        }
    }

    /// No `ignore` comment has been applied to it yet.
    pub fn report(&self) -> Report {
        let mut report = Report {
            dependencies: self.unit().record().dependencies.clone(),
            linked: self.linked().flat_map(|it| it.unit.record().dependencies.clone()).collect(),
            problems: problems::collect(self),
            dialect: self.unit().record().dialect,
            ..Report::default()
        };
        let linked: Vec<_> = self.linked().collect();
        let meanings = Meanings::new(self, &linked);
        for group in self.groups() {
            let (region, diagnostics) = self.region(&group, report.regions.len(), &meanings);
            report.regions.push(region);
            report.diagnostics.extend(diagnostics);
        }
        for race in &self.streams.races {
            let finding = self.locate(&race.finding);
            let conflicts = meanings.conflicts(&race.finding, &finding);
            report.diagnostics.push(Diagnostic { conflicts, ..Diagnostic::new(finding, None) });
        }
        share_verdicts_with_orphans(&mut report);
        if self.unit().record().is_truncated {
            self.add_unread_regions(&mut report.regions);
        }

        report
    }

    /// Adds the regions of the main file that the preprocessor did not get to.
    fn add_unread_regions(&self, regions: &mut Vec<Region>) {
        let Some(file) = self.text.sources.first() else { return };
        for (landmark, name) in outline(file.text()) {
            let location = Location { file: Arc::clone(file), start: name.start, end: name.end };
            let kind = match landmark {
                Landmark::Kernel => RegionKind::CudaKernel,
                Landmark::Directive => RegionKind::OmpRegion,
                Landmark::Launch => continue,
            };
            if !regions.iter().any(|region| region.location.contains(&location)) {
                let region = Region::new(
                    location.text().trim().to_owned(),
                    kind,
                    location.clone(),
                    location,
                );
                regions.push(Region {
                    verdict: Verdict::Unknown,
                    reason: Some(TRUNCATED.to_owned()),
                    ..region
                });
            }
        }
    }

    /// The regions, in source order.
    fn groups(&self) -> Vec<Group<'_>> {
        let mut by_name = IndexMap::new();
        for solved in &self.solved {
            let header = &solved.header;
            let new = || Group {
                header: header.clone(),
                members: Vec::new(),
                has_infeasible: false,
                doubt: self.doubt(header.span.chunk),
            };
            by_name.entry((&header.name, header.span)).or_insert_with(new).members.push(solved);
        }
        let mut groups: Vec<_> = by_name.into_values().collect();
        // A launch that cannot happen says nothing, unless no other can.
        let is_feasible = |member: &&Solved| !member.outcome.is_infeasible;
        for group in groups.iter_mut().filter(|group| group.members.iter().any(is_feasible)) {
            group.has_infeasible = !group.members.iter().all(is_feasible);
            group.members.retain(is_feasible);
        }
        let mut covered = FxHashMap::<ChunkId, Vec<Span>>::default();
        for group in &groups {
            covered.entry(group.header.span.chunk).or_default().push(group.header.span);
        }
        for chunk in self.unit().chunks().iter().filter(|chunk| chunk.is_of_interest()) {
            let spans = covered.get(&chunk.id()).map_or(&[][..], Vec::as_slice);
            let lost = self.lost_regions(chunk).into_iter();
            groups.extend(
                lost.filter(|lost| !spans.iter().any(|span| span.contains(lost.header.name_span))),
            );
        }
        groups.sort_by_key(|group| {
            (self.unit().index_of(group.header.span.chunk), group.header.span.start)
        });
        groups
    }

    /// Why no region in this chunk can be proved.
    pub fn doubt(&self, id: ChunkId) -> Option<(Span, String)> {
        let (chunk, parsed) = self.chunk(id)?;
        let start = Span { end: 1, ..chunk.whole() };
        if let Some(error) = parsed.errors.iter().find(|error| error.loses_code()) {
            Some((
                error.span,
                format!("{}: {}", error.kind.name().replace('-', " "), error.message),
            ))
        } else if self.unit().record().is_truncated {
            Some((start, TRUNCATED.to_owned()))
        } else {
            self.failures.first().map(|failure| (start, failure.clone()))
        }
    }

    /// A region for each kernel and directive of `chunk` that lowering may never have seen.
    fn lost_regions(&self, chunk: &Chunk) -> Vec<Group<'_>> {
        let doubt = self.doubt(chunk.id());
        let only = self.settings.overrides.kernel.as_deref();
        let kernels = chunk.kernel_names().into_iter().map(|name| (RegionKind::CudaKernel, name));
        let directives =
            chunk.parallel_directives().into_iter().filter(|_| doubt.is_some()).take(1);
        let lost = |(kind, name_span): (RegionKind, Span)| {
            let name = chunk.text(name_span).trim_start_matches("#pragma ").to_owned();
            let span = if kind == RegionKind::CudaKernel { chunk.whole() } else { name_span };
            let is_wanted = only.is_none_or(|only| only == name && doubt.is_some());
            let doubt = doubt
                .clone()
                .or(Some((name_span, "this definition of a kernel is not understood".to_owned())));
            is_wanted.then(|| Group {
                header: Header { name, kind, span, name_span, launch: None },
                members: Vec::new(),
                has_infeasible: false,
                doubt,
            })
        };
        kernels
            .chain(directives.map(|span| (RegionKind::OmpRegion, span)))
            .filter_map(lost)
            .collect()
    }

    fn region(
        &self,
        group: &Group<'_>,
        index: usize,
        meanings: &Meanings<'_>,
    ) -> (Region, Vec<Diagnostic>) {
        let header = &group.header;
        let (location, name_location) =
            (self.outermost(header.span), self.outermost(header.name_span));
        let mut region = Region::new(header.name.clone(), header.kind, location, name_location);
        region.path = self.path(header);
        let mut hasher = FxHasher::default();
        (header.span, self.reach(header)).hash(&mut hasher);
        let mut diagnostics = IndexMap::<_, Diagnostic>::new();
        let mut add = |finding: &Finding<Span>, launch: Option<usize>, context| {
            let located = self.locate(finding);
            let (conflicts, mut finding) = (meanings.conflicts(finding, &located), located);
            finding.collisions.iter_mut().for_each(|it| it.launch = launch.unwrap_or(0));
            let lead = finding.accesses.iter().take(2);
            let mut pair: Vec<_> =
                lead.flat_map(|it| [&it.place, own_place(it)]).cloned().collect();
            pair.sort();
            let key =
                (finding.code, if pair.is_empty() { vec![finding.place.clone()] } else { pair });
            let mut new = Diagnostic { finding, region: Some(index), launch, conflicts, context };
            let Some(known) = diagnostics.get_mut(&key) else {
                return drop(diagnostics.insert(key, new));
            };
            if known.finding.severity < new.finding.severity {
                std::mem::swap(known, &mut new);
            }
            adopt_collisions(&mut known.finding, new.finding);
            new.conflicts.retain(|it| !known.conflicts.contains(it));
            known.conflicts.append(&mut new.conflicts);
        };
        for Solved { header, outcome, model, .. } in &group.members {
            region.has_lanes_or_teams |= model.has_lanes_or_teams();
            header.launch.hash(&mut hasher);
            model
                .accesses
                .iter()
                .filter(|_| !model.linked.is_empty())
                .for_each(|it| it.point.span.hash(&mut hasher));
            region.verdict = region.verdict.max(outcome.verdict);
            region.reason = region.reason.or(outcome.reason.clone());
            region.assume(outcome.relied_on.iter().cloned());
            let launch = header.launch.as_ref().map(|_| region.launches.len());
            region.launches.extend(header.launch.clone().map(|launch| RegionLaunch {
                launch,
                architecture: None,
                verdict: outcome.verdict,
                proved_objects: if group.doubt.is_some() {
                    Vec::new()
                } else {
                    outcome.proved_objects.clone()
                },
                sample: Vec::new(),
                unknowns: Arc::clone(&outcome.unknowns),
            }));
            region.is_over_budget |= outcome.is_over_budget;
            for (finding, context) in
                outcome.findings.iter().zip(meanings.contexts(model, &outcome.findings))
            {
                add(finding, launch, context);
            }
        }
        if group.has_infeasible {
            region.assume([Assumption::FeasibleEntries]);
        }
        if let Some((place, reason)) = &group.doubt {
            if region.verdict == Verdict::RaceFree {
                add(
                    &not_analyzed(
                        if header.span.contains(*place) { *place } else { header.name_span },
                        reason.clone(),
                    ),
                    None,
                    None,
                );
            }
            region.verdict = region.verdict.max(Verdict::Unknown);
            region
                .launches
                .iter_mut()
                .for_each(|launch| launch.verdict = launch.verdict.max(Verdict::Unknown));
            region.reason = Some(reason.clone());
        }
        region.reason = region.reason.filter(|_| region.verdict == Verdict::Unknown);
        region.fingerprint = hasher.finish();
        let mut diagnostics: Vec<_> = diagnostics.into_values().collect();
        diagnostics.sort_by(|one, other| one.finding.place.cmp(&other.finding.place));
        (region, diagnostics)
    }
}

/// A construct that serial code calls is listed by itself. A team may call it too, and race in it.
fn share_verdicts_with_orphans(report: &mut Report) {
    let is_orphan = |it: &&mut Region| it.relied_on.contains(&Assumption::SerialCaller);
    for region in report.regions.iter_mut().filter(is_orphan) {
        let is_inside = |site: &Site<Location>| {
            site.calls.iter().chain([&site.place]).any(|it| region.location.contains(it))
        };
        let races = report.diagnostics.iter().map(|it| &it.finding).filter(|finding| {
            let has_both = |pair: &Pair| {
                pair.sites.iter().all(|&at| finding.accesses.get(at).is_some_and(is_inside))
            };
            finding.severity >= Severity::Warning && finding.pairs.iter().any(has_both)
        });
        if races.count() > 0 {
            region.verdict = region.verdict.max(Verdict::PossibleRace);
        }
    }
}

/// `kept` stands for `other`, which is the same finding under another launch.
fn adopt_collisions(kept: &mut Finding<Location>, other: Finding<Location>) {
    let number = |site: usize| {
        let site = &other.accesses[site];
        let key = |it: &'_ Site<Location>| (it.place.clone(), own_place(it).clone(), it.kind);
        kept.accesses.iter().position(|own| key(own) == key(site))
    };
    kept.collisions.extend(other.collisions.into_iter().filter_map(|collision| {
        Some(Collision {
            sites: [number(collision.sites[0])?, number(collision.sites[1])?],
            ..collision
        })
    }));
}
