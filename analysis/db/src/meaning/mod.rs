//! What a race is about, in a form that outlasts harmless edits: the addresses of its two accesses,
//! with each local variable replaced by the code that computes it.
//!
//! It is read from the syntax tree and not from the model, so that a better analysis does not turn a
//! stored baseline stale. It does not see an index change through a reference, or in a local array.

mod digest;
mod expressions;

use crate::checked::Checked;
use crate::report::{Conflict, own_place};
use crate::source::Location;
use crate::text::Preprocessed;
use digest::Digest;
use expressions::Reader;
use ldls_model::{AccessKind, Finding, Model, ObjectId, Severity, SyncKind};
use ldls_syntax::ast::Span;
use rustc_hash::{FxHashMap, FxHashSet};

pub(crate) struct Meanings<'a>(Reader<'a>);

impl<'a> Meanings<'a> {
    pub fn new(checked: &'a Checked<'a>, linked: &'a [&'a Preprocessed]) -> Self {
        Self(Reader::new(checked, linked))
    }

    fn access(&self, kind: AccessKind, is_atomic: bool, place: Span, calls: &[Span]) -> Digest {
        let kind = match kind {
            AccessKind::Read => "read",
            AccessKind::Write => "write",
            AccessKind::Barrier => "barrier",
        };
        Digest::of(kind, [Digest::number(is_atomic.into()), self.0.access(place, calls)])
    }

    /// The [`context`](crate::Diagnostic::context) of each finding.
    pub fn contexts(&self, model: &Model, findings: &[Finding<Span>]) -> Vec<Option<[u64; 2]>> {
        let mut known = FxHashMap::default();
        let context = |finding: &Finding<Span>| {
            let site =
                finding.accesses.first().filter(|_| finding.severity >= Severity::Warning)?;
            let object = model
                .accesses
                .iter()
                .find(|it| it.point.span == site.place && *it.point.calls == site.calls)?
                .object;
            Some(*known.entry(object).or_insert_with(|| self.context(model, object).0))
        };
        findings.iter().map(context).collect()
    }

    fn context(&self, model: &Model, object: ObjectId) -> Digest {
        let mut seen = FxHashSet::default();
        let accesses = model.accesses.iter().filter(|it| it.object == object);
        let accesses = accesses
            .filter(|it| seen.insert((it.point.span, it.kind, &it.point.calls)))
            .map(|it| {
                let access = self.access(
                    it.kind,
                    it.atomic_scope().is_some(),
                    it.point.span,
                    &it.point.calls,
                );
                let phase = model.syncs.iter().filter(|sync| {
                    sync.point.order < it.point.order && sync.kind != SyncKind::Nowait
                });
                Digest::of(
                    "access",
                    [
                        access,
                        Digest::number(phase.count() as u64),
                        Digest::number(it.locks.len() as u64),
                    ],
                )
            });
        let waits = model.syncs.iter().filter(|sync| sync.kind != SyncKind::Nowait).count();
        Digest::of_set("context", accesses).then(Digest::number(waits as u64))
    }

    /// `located` is `finding`, with positions.
    pub fn conflicts(&self, finding: &Finding<Span>, located: &Finding<Location>) -> Vec<Conflict> {
        let digests: Vec<_> = finding
            .accesses
            .iter()
            .map(|it| self.access(it.kind, it.is_atomic, it.place, &it.calls))
            .collect();
        let conflict = |sites: &[usize], severity, is_across_groups| {
            let place = |&at: &usize| {
                [own_place(&located.accesses[at]).clone(), located.accesses[at].place.clone()]
            };
            let mut places: Vec<_> = sites.iter().map(place).collect();
            places.sort();
            let tag = if is_across_groups { "across" } else { "within" };
            let digests = Digest::of_set(tag, sites.iter().map(|&at| digests[at])).0;
            Conflict { places, severity, is_across_groups, digests }
        };
        if finding.accesses.is_empty() {
            let digests = self.0.access(finding.place, &[]).0;
            vec![Conflict { digests, ..Conflict::at(&located.place, finding.severity) }]
        } else if finding.pairs.is_empty() {
            (0..digests.len()).map(|at| conflict(&[at], finding.severity, false)).collect()
        } else {
            finding
                .pairs
                .iter()
                .map(|it| conflict(&it.sites, it.severity, it.is_across_groups))
                .collect()
        }
    }
}

impl Conflict {
    /// For what is known by its text alone, such as a finding of a run.
    pub fn at(place: &Location, severity: Severity) -> Self {
        let (places, digests) =
            (vec![[place.clone(), place.clone()]], Digest::text(place.text()).0);
        Self { places, severity, is_across_groups: false, digests }
    }
}
