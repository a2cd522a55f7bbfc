//! Lowers and solves jobs on all cores. Rayon is used outside the queries only: a thread that waits
//! there takes up other work, which must not run inside a query.

use crate::engine::{self, LOWERING_EFFORT, Solved};
use crate::inputs::Database;
use crate::queries::{Build, Planned, TrackedJob, brief_outcome, jobs, lowered, outcome, parts};
use indexmap::IndexMap;
use ldls_model::{Model, Verdict};
use ldls_syntax::ast::Span;
use rayon::prelude::*;
use rustc_hash::FxHashSet;
use std::sync::Arc;

/// About half a second.
const UNPROVED_EFFORT: u64 = 5_000_000;

type Results = Vec<Result<Solved, String>>;

pub(crate) fn plan_all<'db>(db: &'db Database, build: Build<'db>) -> Planned<'db> {
    let parts = parts(db, build);
    parts.par_iter().for_each_with(db.clone(), |db, &part| _ = jobs(db, part));
    let (mut all, mut effort) = (Vec::new(), 0);
    for &part in parts {
        let (own, spent) = jobs(db, part).as_ref()?;
        all.extend(own);
        effort += spent;
    }
    Ok((all, effort))
}

/// A job whose model is in `known`, or equals an earlier one, gives no result.
pub(crate) fn solve_all(
    db: &Database,
    jobs: &[TrackedJob<'_>],
    known: &FxHashSet<Arc<Model>>,
) -> Results {
    let mut siblings = IndexMap::<Span, Vec<_>>::new();
    jobs.iter().for_each(|&job| siblings.entry(job.job(db).span()).or_default().push(job));
    let siblings: Vec<_> = siblings.into_values().collect();
    let results = siblings
        .par_iter()
        .with_max_len(1)
        .map_with(db.clone(), |db, jobs| solve_siblings(db, jobs, known));
    results.flatten_iter().collect()
}

/// One instance that is left out undoes the proofs of all the others, so a few more are worth their cost.
fn is_proof_near(results: &Results, expected_effort: u64) -> bool {
    expected_effort <= 2 * LOWERING_EFFORT
        && results
            .iter()
            .all(|it| it.as_ref().is_ok_and(|it| it.outcome.verdict == Verdict::RaceFree))
}

/// The instances and launches of one region, in waves that grow. When those that could not be
/// proved have cost much, the rest would do the same, and get a small budget.
fn solve_siblings(
    db: &Database,
    jobs: &[TrackedJob<'_>],
    known: &FxHashSet<Arc<Model>>,
) -> Results {
    let (mut results, mut seen) = (Results::new(), FxHashSet::default());
    let (mut done, mut lowering) = (0, 0);
    while done < jobs.len()
        && (lowering <= LOWERING_EFFORT
            || is_proof_near(&results, lowering / done as u64 * jobs.len() as u64))
    {
        let wave = &jobs[done..jobs.len().min(done + done.clamp(2, 16))];
        done += wave.len();
        let models: Vec<_> = wave
            .par_iter()
            .with_max_len(1)
            .map_with(db.clone(), |db, &job| lowered(db, job).clone())
            .collect();
        let mut new = Vec::new();
        for (&job, model) in wave.iter().zip(models) {
            match model {
                Ok((model, effort)) => {
                    lowering += effort;
                    new.extend(
                        (!known.contains(&model) && seen.insert(Arc::clone(&model)))
                            .then_some((job, model, effort)),
                    );
                }
                Err(failure) => results.push(Err(failure)),
            }
        }
        let unproved = results
            .iter()
            .flatten()
            .map(|it| &it.outcome)
            .filter(|it| it.verdict != Verdict::RaceFree);
        let is_brief = unproved.map(|outcome| outcome.effort).sum::<u64>() > UNPROVED_EFFORT;
        results.par_extend(new.into_par_iter().with_max_len(1).map_with(
            db.clone(),
            |db, (job, model, effort)| {
                let outcome = if is_brief { brief_outcome(db, job) } else { outcome(db, job) };
                Ok(Solved::new(model, outcome.clone()?, effort))
            },
        ));
    }
    let left_out = jobs[done..]
        .iter()
        .map(|job| Arc::new(job.job(db).left_out()))
        .filter(|it| seen.insert(Arc::clone(it)));
    results.extend(left_out.map(|model| {
        Ok(Solved::new(Arc::clone(&model), Arc::new(engine::solve(&model, true)), 0))
    }));
    results
}
