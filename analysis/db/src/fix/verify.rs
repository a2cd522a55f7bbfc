//! Analyses a patched text, and compares what is found with what was found before.

use super::subject::Subject;
use super::trial::{Trial, patched};
use super::{fence, patch, scope};
use crate::checked::Checked;
use crate::engine::Solved;
use crate::report::{Edit, Fix};
use crate::source::Location;
use crate::text::Sources;
use ldls_model::{Cause, Code, Finding, Header, Model, Severity, SyncKind};
use rustc_hash::FxHashSet;

/// What it takes for a race to be gone.
#[derive(Clone, Copy)]
pub(super) enum Demand {
    /// The witness's two accesses are kept apart. Either may still lack a barrier on its other side.
    Pair,
    /// As `Pair`, and neither races with itself: else the statement that was rewritten stays wrong.
    Statement,
    /// None of the finding's accesses races any longer. An atomic update that others read while it
    /// is made is no nearer to being right.
    EveryAccess,
}

pub(super) enum Judgement {
    /// The race is gone and nothing got worse. This many accesses that such a fix could serve still race.
    Fixed {
        remaining: usize,
    },
    /// The race now has another cause, for which these fixes of the patched text are proposed.
    NextCause(Vec<Fix>),
    Rejected,
}

pub(super) struct Verifier<'a> {
    before: &'a Checked<'a>,
    open: &'a dyn Sources,
    region: &'a Header,
    target: Finding<Location>,
}

impl<'a> Verifier<'a> {
    pub fn new(subject: &Subject<'a>, open: &'a dyn Sources) -> Self {
        let (before, region) = (subject.checked, &subject.solved.header);
        Self { before, open, region, target: before.locate(subject.finding) }
    }

    pub fn has_witness(&self) -> bool {
        self.target.witness.is_some() || self.target.severity == Severity::Error
    }

    pub fn judge(&self, edits: &[Edit], demand: Demand) -> Judgement {
        let _span = tracing::info_span!("fix", name = self.region.name).entered();
        let text = patched(self.before, self.open, edits);
        let trial = Trial::new(&text, self.before);
        let Some(models) = trial.models(self.region).filter(|_| trial.is_well_formed()) else {
            return Judgement::Rejected;
        };
        // A `__syncwarp()` that part of a warp skips is not reported, but it may hang.
        let earlier = trial.affected().into_iter().filter(|it| it.header.span == self.region.span);
        let own = models.iter().filter(|model| model.header.name == self.region.name);
        if group_barriers(own) > group_barriers(earlier.map(|it| &*it.model))
            && !models.iter().all(ldls_solve::groups_converge)
        {
            return Judgement::Rejected;
        }
        // Most proposals fail in the finding's own region, so the others are solved only after it.
        let own = trial.solve(models.iter().filter(|model| model.header.name == self.region.name));
        let known = findings(self.before, trial.affected());
        match self.compare(&known, &own, edits, demand) {
            Judgement::Fixed { .. } => {
                self.compare(&known, &trial.solve(models.iter()), edits, demand)
            }
            other => other,
        }
    }

    fn compare(
        &self,
        known: &[Finding<Location>],
        after: &Checked<'_>,
        edits: &[Edit],
        demand: Demand,
    ) -> Judgement {
        let findings = findings(after, &after.solved);
        if !findings.iter().all(|finding| was_known(known, finding, edits)) {
            return Judgement::Rejected;
        }
        let mut related = findings.iter().filter(|finding| is_same_kind(finding, &self.target));
        let lacks_barrier = |it: &Finding<Location>| matches!(it.cause, Cause::SameGroup { .. });
        let is_alike = |it: &&Finding<Location>| {
            is_same_kind(it, &self.target) || lacks_barrier(it) && lacks_barrier(&self.target)
        };
        let remaining = findings.iter().filter(is_alike).flat_map(places).count();
        let is_target = |finding: &&Finding<Location>| {
            let is_left = |old| places(finding).any(|new| is_same_place(old, new, edits));
            match demand {
                Demand::Pair => places(&self.target).take(2).all(is_left),
                Demand::Statement => places(finding).take(2).all(|new| {
                    places(&self.target).take(2).any(|old| is_same_place(old, new, edits))
                }),
                Demand::EveryAccess => places(&self.target).any(is_left),
            }
        };
        match related.find(is_target) {
            None => Judgement::Fixed { remaining },
            Some(left) if is_next_cause(&self.target.cause, &left.cause, edits) => {
                Subject::find(after, left).map_or(Judgement::Rejected, |subject| {
                    Judgement::NextCause(
                        [scope::propose(&subject), fence::propose(&subject)].concat(),
                    )
                })
            }
            Some(_) => Judgement::Rejected,
        }
    }
}

/// Whether each access of a finding in the patched text was in one before that was as grave.
fn was_known(known: &[Finding<Location>], finding: &Finding<Location>, edits: &[Edit]) -> bool {
    let earlier =
        known.iter().filter(|old| is_same_kind(old, finding) && old.severity >= finding.severity);
    let is_old = |new| earlier.clone().flat_map(places).any(|old| is_same_place(old, new, edits));
    // One more barrier after a return that others follow already is no new fault.
    match finding.collisions.iter().any(|it| it.has_only_returned) {
        true => places(finding).any(is_old),
        false => places(finding).all(is_old),
    }
}

/// Every finding but the harmless ones, `ignore` comments notwithstanding.
fn findings<'s>(
    checked: &Checked<'_>,
    solved: impl IntoIterator<Item = &'s Solved>,
) -> Vec<Finding<Location>> {
    let all = solved.into_iter().flat_map(|solved| &solved.outcome.findings);
    all.filter(|finding| finding.severity >= Severity::Warning || finding.code == Code::NotAnalyzed)
        .map(|finding| checked.locate(finding))
        .collect()
}

fn places(finding: &Finding<Location>) -> impl Iterator<Item = &Location> {
    finding
        .accesses
        .iter()
        .map(|site| &site.place)
        .chain(finding.accesses.is_empty().then_some(&finding.place))
}

fn is_same_kind(one: &Finding<Location>, other: &Finding<Location>) -> bool {
    let is_race = |code| matches!(code, Code::DataRace | Code::ScopedRace);
    one.object == other.object
        && (one.code == other.code || is_race(one.code) && is_race(other.code))
}

/// Whether the edits mended one part of a hand-over or a lock, and another part is now the weakest.
fn is_next_cause(old: &Cause<Location>, new: &Cause<Location>, edits: &[Edit]) -> bool {
    match (old, new) {
        (Cause::NarrowScope(old), Cause::NarrowScope(new)) => {
            !old.iter().all(|old| new.iter().any(|new| is_same_place(old, new, edits)))
        }
        (
            Cause::MissingFence { atomic: old, before: was_before },
            Cause::MissingFence { atomic, before },
        ) => was_before != before || !is_same_place(old, atomic, edits),
        (Cause::NarrowScope(_), Cause::MissingFence { .. })
        | (Cause::MissingFence { .. }, Cause::NarrowScope(_)) => true,
        _ => false,
    }
}

pub(super) fn is_same_place(old: &Location, new: &Location, edits: &[Edit]) -> bool {
    let moved = patch::forward(edits, old);
    old.path() == new.path() && moved.start < new.end && new.start < moved.end
}

/// How many places in the text have a barrier for a warp or a tile.
fn group_barriers<'m>(models: impl Iterator<Item = &'m Model>) -> usize {
    let syncs = models.flat_map(|model| &model.syncs);
    let groups = syncs.filter(|sync| matches!(sync.kind, SyncKind::GroupBarrier { .. }));
    groups.map(|sync| sync.point.span).collect::<FxHashSet<_>>().len()
}
