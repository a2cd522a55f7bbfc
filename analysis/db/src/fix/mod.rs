//! Fixes. Each kind proposes edits from the finding's cause and the syntax tree, and answers for
//! keeping the program's intent. [`verify`] then analyses the patched text, and answers for the race.

mod barrier;
mod branch;
mod clauses;
mod critical;
mod cuda_atomic;
mod divergence;
mod fence;
mod gaps;
pub(crate) mod ignore;
mod layout;
mod nowait;
mod omp_atomic;
mod omp_wait;
mod patch;
mod private;
mod reduction;
mod scope;
mod split;
mod subject;
mod trial;
mod typing;
mod update;
mod usage;
mod verify;

use crate::checked::Checked;
use crate::engine::Opened;
use crate::report::{Diagnostic, Fix};
use ldls_model::{Code, RegionKind};
use std::collections::VecDeque;
use std::path::Path;
use subject::Subject;
use verify::{Demand, Judgement, Verifier};

/// Proposes fixes of one kind, the cheapest first. At most one of them is offered.
type Proposer = fn(&Subject<'_>) -> Vec<Fix>;

/// In order of preference.
const CUDA: [(Proposer, Demand); 6] = [
    (divergence::propose, Demand::Pair),
    (scope::propose, Demand::Pair),
    (fence::propose, Demand::Pair),
    (barrier::propose, Demand::Pair),
    (split::propose, Demand::Pair),
    (cuda_atomic::propose, Demand::EveryAccess),
];
const OPENMP: [(Proposer, Demand); 6] = [
    (reduction::propose, Demand::EveryAccess),
    (private::propose, Demand::EveryAccess),
    (nowait::propose, Demand::Pair),
    (omp_atomic::propose, Demand::EveryAccess),
    (omp_wait::propose, Demand::Pair),
    (critical::propose, Demand::EveryAccess),
];

/// Patched texts that are analysed for one kind of fix.
const MOST_ATTEMPTS: usize = 8;
/// The same for a race with no witness. The solver gave up on it, and mostly does again, at full cost.
const MOST_UNDECIDED_ATTEMPTS: usize = 2;
/// Those that are analysed after one was found good, in case another leaves less to do.
const MOST_RIVALS: usize = 1;
/// Causes that one fix may remove in turn, as when a lock lacks both its fences.
const MOST_STEPS: usize = 4;

pub(crate) fn fixes(
    checked: &Checked<'_>,
    open: &dyn Fn(&Path) -> Option<Opened>,
    diagnostic: &Diagnostic,
) -> Vec<Fix> {
    let Some(subject) = Subject::find(checked, &diagnostic.finding) else { return Vec::new() };
    if ldls_solve::is_over_budget(&subject.solved.outcome) {
        return Vec::new();
    }
    let verifier = Verifier::new(&subject, open);
    proposers(&subject)
        .iter()
        .filter_map(|&(propose, demand)| best(&verifier, propose(&subject), demand))
        .collect()
}

fn proposers(subject: &Subject<'_>) -> &'static [(Proposer, Demand)] {
    match (subject.finding.code, subject.solved.header.kind) {
        (Code::DataRace | Code::ScopedRace | Code::BarrierDivergence, RegionKind::CudaKernel) => {
            &CUDA
        }
        (Code::DataRace, RegionKind::OmpRegion) => &OPENMP,
        _ => &[],
    }
}

/// The first proposal that leaves the fewest racing accesses, among those that remove the race.
fn best(verifier: &Verifier<'_>, proposals: Vec<Fix>, demand: Demand) -> Option<Fix> {
    let mut pending: VecDeque<_> = proposals.into_iter().map(|fix| (fix, 1)).collect();
    let mut best: Option<(usize, Fix)> = None;
    let mut attempts = if verifier.has_witness() { MOST_ATTEMPTS } else { MOST_UNDECIDED_ATTEMPTS };
    while let Some((mut fix, steps)) = pending.pop_front().filter(|_| attempts > 0) {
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
