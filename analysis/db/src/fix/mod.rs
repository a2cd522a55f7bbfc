//! Fixes. Each kind proposes edits from the finding's cause and the syntax tree, and answers for
//! keeping the program's intent. [`verify`] then analyses the patched text, and answers for the race.

mod accumulator;
mod barrier;
mod branch;
mod capture;
mod clauses;
mod contribution;
mod critical;
mod cuda_atomic;
mod distinct;
mod divergence;
mod early_return;
mod fence;
mod gaps;
pub(crate) mod ignore;
mod layout;
mod nowait;
mod omp_atomic;
mod omp_wait;
mod one_thread;
mod patch;
mod private;
mod reduction;
mod scope;
mod scratch;
mod split;
mod streams;
mod subject;
mod trial;
mod typing;
mod update;
mod usage;
mod verify;
mod waits;

use crate::checked::Checked;
use crate::pool::contain;
use crate::report::{Diagnostic, Fix, Remedies, Report};
use crate::text::Sources;
use ldls_model::effort::Meter;
use ldls_model::{Code, RegionKind, Severity};
use std::collections::{BTreeMap, VecDeque};
use subject::Subject;
use verify::{Demand, Judgement, Verifier};

/// Proposes fixes of one kind, the cheapest first. At most one of them is offered.
type Proposer = fn(&Subject<'_>) -> Vec<Fix>;

struct Kind {
    propose: Proposer,
    demand: Demand,
    /// Whether the code shows that the result is the one that is meant. If not, it is a choice.
    is_meant: fn(&Subject<'_>) -> bool,
    /// It is tried only if no earlier kind gave a fix.
    is_fallback: bool,
}

impl Kind {
    const fn new(propose: Proposer, demand: Demand) -> Self {
        Self { propose, demand, is_meant: |_| true, is_fallback: false }
    }

    const fn meant_if(self, is_meant: fn(&Subject<'_>) -> bool) -> Self {
        Self { is_meant, ..self }
    }

    const fn fallback(self) -> Self {
        Self { is_fallback: true, ..self }
    }
}

/// In order of preference.
const CUDA: &[Kind] = &[
    Kind::new(divergence::propose, Demand::Pair),
    Kind::new(scope::propose, Demand::Pair),
    Kind::new(fence::propose, Demand::Pair),
    Kind::new(waits::fence, Demand::Pair),
    Kind::new(barrier::preferred, Demand::Pair),
    Kind::new(waits::tighten, Demand::Pair).fallback(),
    Kind::new(waits::wait, Demand::Pair).fallback(),
    Kind::new(barrier::other, Demand::Pair).fallback(),
    Kind::new(early_return::propose, Demand::Pair).fallback(),
    Kind::new(barrier::outside_branch, Demand::Pair).fallback(),
    Kind::new(split::propose, Demand::Statement).fallback(),
    Kind::new(one_thread::propose, Demand::EveryAccess).meant_if(contribution::is_one_per_block),
    Kind::new(cuda_atomic::propose, Demand::EveryAccess).meant_if(contribution::is_one_per_thread),
];
const OPENMP: &[Kind] = &[
    Kind::new(reduction::propose, Demand::EveryAccess),
    Kind::new(accumulator::propose, Demand::EveryAccess).fallback(),
    Kind::new(private::propose, Demand::EveryAccess),
    Kind::new(scratch::propose, Demand::EveryAccess).meant_if(scratch::is_filled_before_use),
    Kind::new(nowait::propose, Demand::Pair),
    Kind::new(omp_atomic::propose, Demand::EveryAccess),
    Kind::new(capture::propose, Demand::EveryAccess).meant_if(capture::draws_a_slot),
    Kind::new(omp_wait::propose, Demand::Pair),
    Kind::new(critical::propose, Demand::EveryAccess).meant_if(critical::settles_ties),
];

/// Patched texts that are analysed for one kind of fix.
const MOST_ATTEMPTS: usize = 8;
/// The same for a race with no witness. The solver gave up on it, and mostly does again, at full cost.
const MOST_UNDECIDED_ATTEMPTS: usize = 2;
/// Those that are analysed after one was found good, in case another leaves less to do.
const MOST_RIVALS: usize = 1;
/// Causes that one fix may remove in turn, as when a lock lacks both its fences.
const MOST_STEPS: usize = 4;

/// The effort after which a report stops looking for fixes of one region's warnings, and of its
/// errors. Most proposals for a warning fail, and each costs as much as the first analysis.
const WARNING_EFFORT: u64 = 300_000;
const ERROR_EFFORT: u64 = 10_000_000;

type Open<'a> = &'a dyn Sources;

/// Makes no attempt that would take it past `allowance`.
pub(crate) fn remedies(
    checked: &Checked<'_>,
    open: Open<'_>,
    diagnostic: &Diagnostic,
    allowance: u64,
) -> Remedies {
    let mut remedies = Remedies::default();
    if diagnostic.finding.code == Code::StreamRace {
        return Remedies {
            fixes: streams::fixes(checked, open, &diagnostic.finding, allowance),
            ..remedies
        };
    }
    let Some(subject) = Subject::find(checked, &diagnostic.finding) else { return remedies };
    let (outcome, meter) = (&subject.solved.outcome, Meter::start());
    let launches = checked.solved.iter().filter(|it| it.header.span == subject.solved.header.span);
    let attempt: u64 = launches.map(|solved| solved.outcome.effort).sum();
    let can_afford = || meter.spent() + attempt < allowance;
    if ldls_solve::is_over_budget(outcome) || !can_afford() {
        return remedies;
    }
    let verifier = Verifier::new(&subject, open);
    for kind in kinds(&subject) {
        if (!kind.is_fallback || remedies.fixes.is_empty())
            && let Some(fix) = best(&verifier, (kind.propose)(&subject), kind.demand, &can_afford)
        {
            let is_meant = (kind.is_meant)(&subject);
            if is_meant { &mut remedies.fixes } else { &mut remedies.choices }.push(fix);
        }
    }
    remedies
}

/// Comments that state a fact under which the finding is gone. Only the user knows whether it holds.
pub(crate) fn statements(
    checked: &Checked<'_>,
    open: Open<'_>,
    diagnostic: &Diagnostic,
) -> Vec<Fix> {
    let Some(subject) = Subject::find(checked, &diagnostic.finding) else { return Vec::new() };
    let verifier = Verifier::new(&subject, open);
    best(&verifier, distinct::propose(&subject), Demand::Pair, &|| true).into_iter().collect()
}

/// The fixes for each of `report`'s diagnostics, as far as they come cheaply.
pub(crate) fn cheap_remedies<'a>(
    build_of: &dyn Fn(&Diagnostic) -> &'a Checked<'a>,
    open: Open<'_>,
    report: &Report,
) -> Vec<Remedies> {
    // The instances of a template are at one place, and share their allowance.
    let mut spent = BTreeMap::new();
    let find = |diagnostic: &Diagnostic| {
        let severity = diagnostic.finding.severity;
        let allowance = match severity {
            _ if diagnostic.finding.code == Code::StreamRace => ERROR_EFFORT,
            Severity::Error => ERROR_EFFORT,
            Severity::Warning => WARNING_EFFORT,
            _ => return Remedies::default(),
        };
        let place = diagnostic.region.map(|region| &report.regions[region].location);
        let (spent, meter) = (spent.entry((place, severity)).or_insert(0), Meter::start());
        let found = contain(|| {
            remedies(build_of(diagnostic), open, diagnostic, allowance.saturating_sub(*spent))
        });
        *spent += meter.spent();
        found.unwrap_or_default()
    };
    report.diagnostics.iter().map(find).collect()
}

fn kinds(subject: &Subject<'_>) -> &'static [Kind] {
    match (subject.finding.code, subject.solved.header.kind) {
        (Code::DataRace | Code::ScopedRace | Code::BarrierDivergence, RegionKind::CudaKernel) => {
            CUDA
        }
        (Code::DataRace, RegionKind::OmpRegion) => OPENMP,
        _ => &[],
    }
}

/// The first proposal that leaves the fewest racing accesses, among those that remove the race.
fn best(
    verifier: &Verifier<'_>,
    proposals: Vec<Fix>,
    demand: Demand,
    can_afford: &dyn Fn() -> bool,
) -> Option<Fix> {
    let mut pending: VecDeque<_> = proposals.into_iter().map(|fix| (fix, 1)).collect();
    let mut best: Option<(usize, Fix)> = None;
    let mut attempts = if verifier.has_witness() { MOST_ATTEMPTS } else { MOST_UNDECIDED_ATTEMPTS };
    while let Some((mut fix, steps)) = pending.pop_front().filter(|_| attempts > 0 && can_afford())
    {
        if !patch::normalize(&mut fix.edits) {
            continue;
        }
        attempts -= 1;
        match verifier.judge(&fix.edits, demand) {
            Judgement::Fixed { remaining: 0 } => return Some(fix),
            Judgement::Fixed { remaining }
                if best.as_ref().is_none_or(|(least, _)| remaining < *least) =>
            {
                attempts = attempts.min(MOST_RIVALS);
                best = Some((remaining, fix));
            }
            Judgement::NextCause(further) if steps < MOST_STEPS && best.is_none() => {
                let joined = further.iter().take(2).filter_map(|next| patch::then(&fix, next));
                pending.extend(joined.map(|fix| (fix, steps + 1)));
            }
            _ => {}
        }
    }
    best.map(|(_, fix)| fix)
}
