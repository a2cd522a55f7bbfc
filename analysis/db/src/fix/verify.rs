//! Analyses a patched text, and compares what is found with what was found before.

use super::patch;
use super::subject::Subject;
use crate::checked::Checked;
use crate::engine::{self, Answers, Found, Opened, Preprocessed, Solved};
use crate::problems;
use crate::report::{Edit, Fix};
use crate::source::{Location, SourceFile};
use ldls_model::{Cause, Code, Finding, Severity};
use ldls_syntax::ast::{Name, Span};
use ldls_syntax::{Lexed, Lookup, Parsed, Unit};
use rustc_hash::FxHashMap;
use std::cell::{OnceCell, RefCell};
use std::path::Path;
use std::sync::Arc;

pub(super) enum Judgement {
    /// The race is gone and nothing got worse. This many accesses to its object still race.
    Fixed {
        remaining: usize,
    },
    /// The race now has another cause, for which these fixes of the patched text are proposed.
    NextCause(Vec<Fix>),
    Rejected,
}

pub(super) struct Verifier<'a> {
    before: &'a Checked<'a>,
    open: &'a dyn Fn(&Path) -> Option<Opened>,
    target: &'a Finding<Location>,
    findings: Vec<Finding<Location>>,
    problems: usize,
}

impl<'a> Verifier<'a> {
    pub fn new(
        before: &'a Checked<'a>,
        open: &'a dyn Fn(&Path) -> Option<Opened>,
        target: &'a Finding<Location>,
    ) -> Self {
        Self {
            before,
            open,
            target,
            findings: findings(before),
            problems: problems::collect(before).len(),
        }
    }

    pub fn judge(&self, edits: &[Edit], follow_up: impl Fn(&Subject<'_>) -> Vec<Fix>) -> Judgement {
        let text = self.patched(edits);
        let trial = Trial {
            unit: &text.unit,
            before: self.before,
            parses: text.unit.chunks().iter().map(|_| OnceCell::new()).collect(),
            found: RefCell::default(),
        };
        let after = Checked::new(&text, self.before.settings, &trial, trial.solve());
        if after.solved.len() < self.before.solved.len()
            || problems::collect(&after).len() > self.problems
        {
            return Judgement::Rejected;
        }
        let findings = findings(&after);
        if !findings.iter().all(|finding| self.was_known(finding, edits)) {
            return Judgement::Rejected;
        }
        let mut related = findings.iter().filter(|finding| is_same_kind(finding, self.target));
        let remaining = related.clone().map(|finding| places(finding).count()).sum();
        let is_target = |finding: &&Finding<Location>| {
            places(self.target)
                .take(2)
                .all(|old| places(finding).any(|new| is_same_place(old, new, edits)))
        };
        match related.find(is_target) {
            None => Judgement::Fixed { remaining },
            Some(left) if is_next_cause(&self.target.cause, &left.cause, edits) => {
                Subject::find(&after, left).map_or(Judgement::Rejected, |subject| {
                    Judgement::NextCause(follow_up(&subject))
                })
            }
            Some(_) => Judgement::Rejected,
        }
    }

    fn patched(&self, edits: &[Edit]) -> Preprocessed {
        let sources = &self.before.text.sources;
        let mut changed = FxHashMap::default();
        for file in sources {
            if let Some(text) = patch::apply(edits, file) {
                let lexed = Arc::new(Lexed::new(&text));
                changed.insert(file.path(), (Arc::new(SourceFile::new(file.path(), text)), lexed));
            }
        }
        let open = |path: &Path| {
            (self.open)(path).map(|old| changed.get(old.0.path()).cloned().unwrap_or(old))
        };
        Preprocessed::new(sources[0].path(), self.before.settings, &open)
    }

    /// Whether each access of a finding in the patched text was in one before that was as grave.
    fn was_known(&self, finding: &Finding<Location>, edits: &[Edit]) -> bool {
        let earlier = self
            .findings
            .iter()
            .filter(|old| is_same_kind(old, finding) && old.severity >= finding.severity);
        places(finding)
            .all(|new| earlier.clone().flat_map(places).any(|old| is_same_place(old, new, edits)))
    }
}

/// Every finding but the harmless ones, `ignore` comments notwithstanding.
fn findings(checked: &Checked<'_>) -> Vec<Finding<Location>> {
    let all = checked.solved.iter().flat_map(|solved| &solved.outcome.findings);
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

fn is_same_place(old: &Location, new: &Location, edits: &[Edit]) -> bool {
    let moved = patch::forward(edits, old);
    old.path() == new.path() && moved.start < new.end && new.start < moved.end
}

/// A patched unit. It is in no database, and takes from the original all that the patch left alone.
struct Trial<'a> {
    unit: &'a Unit,
    before: &'a Checked<'a>,
    parses: Vec<OnceCell<Parsed>>,
    found: RefCell<FxHashMap<Lookup, Found>>,
}

impl Trial<'_> {
    fn solve(&self) -> Vec<Result<Solved, String>> {
        let overrides = &self.before.settings.overrides;
        let is_intact = |solved: &&Solved| {
            self.before.reach(&solved.header).into_iter().all(|id| self.unit.index_of(id).is_some())
        };
        let intact: FxHashMap<_, _> = self
            .before
            .solved
            .iter()
            .filter(is_intact)
            .map(|solved| (solved.job.key(), solved))
            .collect();
        let solve = |job: ldls_lower::Job| match intact.get(&job.key()) {
            Some(&solved) if *solved.job == job => Ok(solved.clone()),
            _ => engine::lower(self, overrides, &job).map(|model| Solved {
                job: Arc::new(job),
                outcome: Arc::new(engine::solve(&model)),
                header: model.header,
            }),
        };
        engine::plan(self, overrides)
            .map_or_else(|failure| vec![Err(failure)], |jobs| jobs.into_iter().map(solve).collect())
    }
}

impl Answers for Trial<'_> {
    fn parsed(&self, index: usize) -> &Parsed {
        let chunk = &self.unit.chunks()[index];
        match self.before.chunk(chunk.id()) {
            Some((_, parsed)) => parsed,
            None => self.parses[index].get_or_init(|| chunk.parse()),
        }
    }

    fn find(&self, lookup: Lookup) -> Found {
        let mut found = self.found.borrow_mut();
        found.entry(lookup).or_insert_with_key(|lookup| Found::new(self.unit, lookup, self)).clone()
    }

    fn text(&self, span: Span) -> Name {
        self.unit.text(span)
    }
}
