//! Whether a run gave two accesses the chance to race. Without that, its silence says nothing.

use crate::claim::{Claim, Pair};
use crate::{Between, Executed, Input, Kind, Operation, Trial};

/// Why a run could not have shown the race, from the least that it did to the most.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Shortfall {
    NotRun,
    OneThread,
    OneBlock,
    OneTrip,
    AlwaysBarrier,
    /// With the generated buffers that may have kept the two threads away.
    Branch(Vec<String>),
    /// With the made-up buffers and scalars that the addresses come from.
    Address(Vec<String>),
}

impl Shortfall {
    pub fn describe(&self) -> String {
        match self {
            Self::NotRun => "the accesses did not both run".into(),
            Self::OneThread => "one thread made both accesses, each time".into(),
            Self::OneBlock => "the accesses did not run in two blocks".into(),
            Self::OneTrip => "the loop around the accesses did not go round twice".into(),
            Self::AlwaysBarrier => {
                "the path on which no barrier comes between the accesses was not taken".into()
            }
            Self::Branch(buffers) if buffers.is_empty() => {
                "the threads that could collide did not both take the branch".into()
            }
            Self::Branch(buffers) => format!(
                "the made-up content of `{}` kept the threads that could collide from the branch",
                buffers.join("`, `")
            ),
            Self::Address(names) => {
                format!(
                    "no race was seen, but the addresses come from the made-up `{}`",
                    names.join("`, `")
                )
            }
        }
    }
}

/// `None` if every pair of the claim had its chance.
pub(crate) fn shortfall(claim: &Claim, trial: &Trial) -> Option<Shortfall> {
    let runs: Vec<_> = claim.accesses.iter().map(|own| claim.executions(own, trial)).collect();
    if !claim.pairs.is_empty() {
        return claim.pairs.iter().filter_map(|pair| of_pair(claim, pair, &runs, trial)).min();
    }
    if runs.is_empty() || runs.iter().any(Vec::is_empty) {
        return Some(Shortfall::NotRun);
    }
    let (accesses, is_across_blocks) = ([0, 1.min(runs.len() - 1)], claim.is_across_blocks);
    of_pair(claim, &Pair { accesses, is_across_blocks, ..Pair::default() }, &runs, trial)
}

fn of_pair(
    claim: &Claim,
    pair: &Pair,
    runs: &[Vec<&Executed>],
    trial: &Trial,
) -> Option<Shortfall> {
    let [first, second] = pair.accesses.map(|at| &runs[at][..]);
    if first.is_empty() || second.is_empty() {
        return Some(Shortfall::NotRun);
    }
    let meeting = |between| meeting(trial, between, [first, second]);
    if meeting(Between::Sharers).is_some() || is_election(pair, trial) {
        return None;
    }
    let is_given = trial.input == Input::Given && trial.guesses.is_empty();
    let differ =
        |a: &Executed, b: &Executed| a.only_thread.is_none() || a.only_thread != b.only_thread;
    match (claim.kind, pair.is_across_blocks) {
        (Kind::Divergence, _) => {}
        (_, true) if meeting(Between::Blocks) != Some(true) => return Some(Shortfall::OneBlock),
        (_, true) => {}
        (_, false) => match meeting(Between::Threads) {
            Some(true) => {}
            Some(false) => return Some(Shortfall::OneThread),
            None if !first.iter().any(|a| second.iter().any(|b| differ(a, b))) => {
                return Some(Shortfall::OneThread);
            }
            None if pair.needs_second_trip
                && !first.iter().chain(second).any(|it| it.is_repeated) =>
            {
                return Some(Shortfall::OneTrip);
            }
            // On the user's input, the barrier that the static check doubted is there.
            None if is_given => {}
            None => return Some(Shortfall::AlwaysBarrier),
        },
    }
    let is_described = |gate: &String| !trial.generated.contains(gate) && is_read(trial, gate);
    let is_gated = !trial.generated.is_empty() && !pair.gates.iter().all(is_described);
    let made_up = pair.gates.iter().filter(|gate| trial.generated.contains(gate));
    if is_gated {
        return Some(Shortfall::Branch(made_up.cloned().collect()));
    }
    let is_made_up =
        |name: &&String| trial.generated.contains(name) || trial.guesses.contains(name);
    let sources: Vec<String> = pair.sources.iter().filter(is_made_up).cloned().collect();
    (!sources.is_empty()).then_some(Shortfall::Address(sources))
}

/// Whether the two were ever made by different members of one phase; `None` if they shared none.
fn meeting(trial: &Trial, between: Between, sides: [&[&Executed]; 2]) -> Option<bool> {
    let ids = sides.map(|side| side.iter().map(|it| it.id).collect::<Vec<_>>());
    let phases = trial.phases.iter().filter(|phase| phase.between == between);
    let verdicts = phases.filter_map(|phase| {
        let [a, b] = ids.each_ref().map(|ids| {
            phase
                .accesses
                .iter()
                .filter(|it| ids.contains(&it.0))
                .map(|it| it.1)
                .collect::<Vec<_>>()
        });
        a.iter().flat_map(|a| b.iter().map(move |b| a.is_none() || a != b)).max()
    });
    verdicts.max()
}

fn is_read(trial: &Trial, buffer: &String) -> bool {
    let mut reads = trial.executed.iter().filter(|it| it.operation == Operation::Read);
    reads.any(|it| !it.is_atomic && it.object.contains(buffer))
}

/// Blocks that draw tickets let one of them in by design, whatever the buffers hold. All that
/// could collide have then run.
fn is_election(pair: &Pair, trial: &Trial) -> bool {
    let atomics: Vec<&Executed> = trial.executed.iter().filter(|it| it.is_atomic).collect();
    pair.is_across_blocks
        && !pair.gates.is_empty()
        && !pair.gates.iter().any(|gate| is_read(trial, gate))
        && meeting(trial, Between::Blocks, [&atomics; 2]) == Some(true)
}
