//! What a race is about, in a form that outlasts harmless edits: the addresses of its two accesses,
//! with each local variable replaced by the code that computes it.
//!
//! It is read from the syntax tree and not from the model, so that a better analysis does not turn a
//! stored baseline stale. It does not see an index change through a reference, or in a local array.

mod digest;
mod expressions;

use crate::checked::Checked;
use crate::engine::{Answers, Preprocessed};
use crate::report::{Conflict, own_place};
use crate::source::Location;
use digest::Digest;
use expressions::Reader;
use ldls_model::{AccessKind, Finding, Severity, Site};
use ldls_syntax::ast::Span;
use std::rc::Rc;

/// Another file whose code the regions have.
pub(crate) type Linked<'a> = (&'a Preprocessed, Rc<dyn Answers + 'a>);

pub(crate) struct Meanings<'a>(Reader<'a>);

impl<'a> Meanings<'a> {
    pub fn new(checked: &'a Checked<'a>, linked: &'a [Linked<'a>]) -> Self {
        Self(Reader::new(checked, linked))
    }

    /// `located` is `finding`, with positions.
    pub fn conflicts(&self, finding: &Finding<Span>, located: &Finding<Location>) -> Vec<Conflict> {
        let access = |site: &Site<Span>| {
            let kind = match site.kind {
                AccessKind::Read => "read",
                AccessKind::Write => "write",
                AccessKind::Barrier => "barrier",
            };
            Digest::of(
                kind,
                [Digest::number(site.is_atomic.into()), self.0.access(site.place, &site.calls)],
            )
        };
        let digests: Vec<_> = finding.accesses.iter().map(access).collect();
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
