//! The salsa queries, from a file's text to each region's outcome.
//!
//! Each edit runs the preprocessor again. Its chunks hold no positions, so all but the edited one
//! come out equal, and what was derived from them stands. Chunks and jobs are tracked structs:
//! when one is no longer made, salsa frees its results.

use crate::checked::Checked;
use crate::engine::{self, Answers, Found, Opened, Preprocessed, Solved};
use crate::inputs::{Database, Db, File, Unit};
use crate::pool::contain;
use crate::shard::{self, Shard};
use indexmap::IndexMap;
use ldls_lower::Job;
use ldls_model::{Model, Outcome, Verdict};
use ldls_syntax::ast::{ChunkId, Name, Span};
use ldls_syntax::{Chunk, Lexed, Lookup, Parsed, ProblemKind, SyntaxError};
use rayon::prelude::*;
use std::path::Path;
use std::sync::Arc;

/// About half a second.
const UNPROVED_EFFORT: u64 = 5_000_000;

#[salsa::tracked]
struct TrackedChunk<'db> {
    id: ChunkId,
    #[tracked]
    chunk: Arc<Chunk>,
}

#[salsa::tracked]
struct TrackedJob<'db> {
    #[returns(copy)]
    unit: Unit,
    key: u64,
    #[tracked]
    job: Job,
}

#[salsa::tracked(no_eq)]
fn lexed(db: &dyn Db, file: File) -> Option<Opened> {
    file.source(db).as_ref().map(|source| (Arc::clone(source), Arc::new(Lexed::new(source.text()))))
}

pub(crate) fn open(db: &dyn Db, path: &Path) -> Option<Opened> {
    lexed(db, db.file(path)).clone()
}

#[salsa::tracked(no_eq)]
fn preprocessed(db: &dyn Db, unit: Unit) -> Preprocessed {
    Preprocessed::new(unit.path(db), unit.settings(db), &|path| open(db, path))
}

#[salsa::tracked]
fn chunks<'db>(db: &'db dyn Db, unit: Unit) -> Vec<TrackedChunk<'db>> {
    let chunks = preprocessed(db, unit).unit.chunks().iter();
    chunks.map(|chunk| TrackedChunk::new(db, chunk.id(), Arc::clone(chunk))).collect()
}

#[salsa::tracked(returns(copy))]
fn chunk_with_id<'db>(db: &'db dyn Db, unit: Unit, id: ChunkId) -> Option<TrackedChunk<'db>> {
    Some(chunks(db, unit)[preprocessed(db, unit).unit.index_of(id)?])
}

#[salsa::tracked]
fn parsed<'db>(db: &'db dyn Db, chunk: TrackedChunk<'db>) -> Parsed {
    let chunk = chunk.chunk(db);
    contain(|| chunk.parse()).unwrap_or_else(|message| {
        let error = SyntaxError { kind: ProblemKind::Syntax, span: chunk.whole(), message };
        Parsed { items: Vec::new(), errors: vec![error] }
    })
}

#[salsa::tracked]
fn found(db: &dyn Db, unit: Unit, lookup: Lookup) -> Found {
    engine::find(&preprocessed(db, unit).unit, &lookup, &Memoised(db, unit, Shard::WHOLE))
}

#[salsa::tracked]
fn own_kernels(db: &dyn Db, unit: Unit, shard: Shard) -> Found {
    shard.own_kernels(found(db, unit, Lookup::Kernels))
}

#[salsa::tracked]
fn foreign_declarations(db: &dyn Db, unit: Unit, name: Name) -> Found {
    shard::as_prototypes(found(db, unit, Lookup::Declarations(name)), &preprocessed(db, unit).unit)
}

struct Memoised<'db>(&'db dyn Db, Unit, Shard);

impl Answers for Memoised<'_> {
    fn parsed(&self, index: usize) -> &Parsed {
        parsed(self.0, chunks(self.0, self.1)[index])
    }

    fn find(&self, lookup: Lookup) -> Found {
        let &Self(db, unit, shard) = self;
        Arc::clone(match lookup {
            Lookup::Kernels => own_kernels(db, unit, shard),
            Lookup::Declarations(name) if !shard.owns(&name) => {
                foreign_declarations(db, unit, name)
            }
            lookup => found(db, unit, lookup),
        })
    }

    fn text(&self, span: Span) -> Name {
        chunk_with_id(self.0, self.1, span.chunk)
            .map(|chunk| chunk.chunk(self.0).text(span))
            .unwrap_or_default()
    }
}

#[salsa::tracked]
fn jobs<'db>(db: &'db dyn Db, unit: Unit, shard: Shard) -> Result<Vec<TrackedJob<'db>>, String> {
    let jobs = engine::plan(&Memoised(db, unit, shard), &unit.settings(db).overrides)?;
    Ok(jobs.into_iter().map(|job| TrackedJob::new(db, unit, job.key(), job)).collect())
}

#[salsa::tracked]
fn model<'db>(db: &'db dyn Db, job: TrackedJob<'db>) -> Result<Model, String> {
    let unit = job.unit(db);
    engine::lower(&Memoised(db, unit, Shard::WHOLE), &unit.settings(db).overrides, job.job(db))
}

#[salsa::tracked]
fn outcome<'db>(
    db: &'db dyn Db,
    job: TrackedJob<'db>,
    is_brief: bool,
) -> Result<Arc<Outcome<Span>>, String> {
    Ok(Arc::new(engine::solve(model(db, job).as_ref()?, is_brief)))
}

fn solved<'db>(db: &'db dyn Db, job: TrackedJob<'db>, is_brief: bool) -> Result<Solved, String> {
    let header = model(db, job).as_ref()?.header.clone();
    Ok(Solved { header, outcome: outcome(db, job, is_brief).clone()? })
}

pub(crate) fn models(db: &Database, unit: Unit) -> Vec<&Model> {
    let shards = Shard::all(&preprocessed(db, unit).unit).into_iter();
    let jobs = shards.flat_map(|shard| jobs(db, unit, shard).iter().flatten());
    jobs.filter_map(|&job| model(db, job).as_ref().ok()).collect()
}

/// Solves every region of `unit`, in parallel. Rayon is used outside the queries only: a thread
/// that waits there takes up other work, which must not run inside a query.
pub(crate) fn check<T>(db: &Database, unit: Unit, then: impl FnOnce(&Checked<'_>) -> T) -> T {
    let (text, chunks) = (preprocessed(db, unit), chunks(db, unit));
    let wanted =
        chunks.par_iter().zip(text.unit.chunks()).filter(|(_, chunk)| chunk.is_of_interest());
    wanted.for_each_with(db.clone(), |db, (&chunk, _)| {
        parsed(db, chunk);
    });
    let shards = Shard::all(&text.unit).into_par_iter().with_max_len(1);
    let results: Vec<_> =
        shards.map_with(db.clone(), |db, shard| solve_shard(db, unit, shard)).collect();
    let answers = Memoised(db, unit, Shard::WHOLE);
    then(&Checked::new(text, unit.settings(db), &answers, results.into_iter().flatten().collect()))
}

fn solve_shard(db: &Database, unit: Unit, shard: Shard) -> Vec<Result<Solved, String>> {
    let jobs = match jobs(db, unit, shard) {
        Ok(jobs) => jobs,
        Err(failure) => return vec![Err(failure.clone())],
    };
    let mut siblings = IndexMap::<Span, Vec<_>>::new();
    jobs.iter().for_each(|&job| siblings.entry(job.job(db).span()).or_default().push(job));
    let siblings: Vec<_> = siblings.into_values().collect();
    let results = siblings
        .par_iter()
        .with_max_len(1)
        .map_with(db.clone(), |db, jobs| solve_siblings(db, jobs));
    results.flatten_iter().collect()
}

/// The instances and launches of one region, in waves that grow. When those that could not be
/// proved have cost much, the rest would do the same, and get a small budget.
fn solve_siblings(db: &Database, mut jobs: &[TrackedJob<'_>]) -> Vec<Result<Solved, String>> {
    let mut results: Vec<Result<Solved, String>> = Vec::new();
    while !jobs.is_empty() {
        let outcomes = results.iter().flatten().map(|solved| &solved.outcome);
        let unproved = outcomes.filter(|outcome| outcome.verdict != Verdict::RaceFree);
        let is_brief = unproved.map(|outcome| outcome.effort).sum::<u64>() > UNPROVED_EFFORT;
        let wave;
        (wave, jobs) = jobs.split_at(results.len().clamp(2, 16).min(jobs.len()));
        results.par_extend(
            wave.par_iter()
                .with_max_len(1)
                .map_with(db.clone(), |db, &job| solved(db, job, is_brief)),
        );
    }
    results
}
