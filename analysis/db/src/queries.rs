//! The salsa queries, from a file's text to each region's outcome.
//!
//! Each edit runs the preprocessor again. Its chunks hold no positions, so all but the edited one
//! come out equal, and what was derived from them stands. Chunks and jobs are tracked structs:
//! when one is no longer made, salsa frees its results.

use crate::architectures::built_for;
use crate::engine::{self, Answers, Found, Opened, Preprocessed, Streams};
use crate::inputs::{Db, File, Settings, Unit};
use crate::pool::contain;

use ldls_lower::Job;
use ldls_model::effort::Meter;
use ldls_model::{Model, Outcome};
use ldls_syntax::ast::{ChunkId, Name, Span};
use ldls_syntax::{Chunk, Dialect, Lexed, Lookup, Parsed, ProblemKind, Stated, SyntaxError};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

#[salsa::tracked]
pub(crate) struct TrackedChunk<'db> {
    id: ChunkId,
    #[tracked]
    chunk: Arc<Chunk>,
}

#[salsa::tracked(no_eq)]
fn lexed(db: &dyn Db, file: File) -> Option<Opened> {
    let source = file.source(db).as_ref()?;
    let mut lexed = Lexed::new(source.text());
    lexed.identity = db.loader().identity(source.path());
    Some((Arc::clone(source), Arc::new(lexed)))
}

pub(crate) fn open(db: &dyn Db, path: &Path) -> Option<Opened> {
    lexed(db, db.file(path)).clone()
}

#[salsa::tracked]
pub(crate) fn parsed<'db>(db: &'db dyn Db, chunk: TrackedChunk<'db>) -> Parsed {
    let chunk = chunk.chunk(db);
    contain(|| chunk.parse()).unwrap_or_else(|message| {
        let error = SyntaxError { kind: ProblemKind::Syntax, span: chunk.whole(), message };
        Parsed { items: Vec::new(), errors: vec![error] }
    })
}

/// A unit as it is read for one architecture. `None` is the first of them.
#[salsa::interned]
pub(crate) struct Build<'db> {
    #[returns(copy)]
    pub unit: Unit,
    #[returns(copy)]
    pub architecture: Option<u32>,
    /// Another file of the project, which is read with the unit's settings.
    pub file: Option<PathBuf>,
}

impl<'db> Build<'db> {
    pub fn of_file(self, db: &'db dyn Db, file: &Path) -> Self {
        let is_other = !db.loader().is_same_file(file, self.unit(db).path(db));
        Build::new(db, self.unit(db), self.architecture(db), is_other.then(|| file.to_owned()))
    }
}

#[salsa::tracked]
pub(crate) struct TrackedJob<'db> {
    #[returns(copy)]
    build: Build<'db>,
    key: u64,
    #[tracked]
    pub job: Job,
}

#[salsa::tracked]
pub(crate) fn settings<'db>(db: &'db dyn Db, build: Build<'db>) -> Settings {
    let settings = built_for(build.unit(db).settings(db), build.architecture(db));
    Settings { language: settings.language.filter(|_| build.file(db).is_none()), ..settings }
}

#[salsa::tracked(no_eq)]
pub(crate) fn preprocessed<'db>(db: &'db dyn Db, build: Build<'db>) -> Preprocessed {
    Preprocessed::new(
        build.file(db).as_ref().unwrap_or(build.unit(db).path(db)),
        settings(db, build),
        build.unit(db).compiler(db),
        &|path| open(db, path),
    )
}

/// A later build takes from the first the chunks that they share, and so their parses.
#[salsa::tracked]
pub(crate) fn chunks<'db>(db: &'db dyn Db, build: Build<'db>) -> Vec<TrackedChunk<'db>> {
    let first = build
        .architecture(db)
        .map(|_| Build::new(db, build.unit(db), None, build.file(db).clone()));
    let first = first.map(|first| (&preprocessed(db, first).unit, chunks(db, first)));
    let tracked = |chunk: &Arc<Chunk>| {
        let shared = first.and_then(|(unit, chunks)| Some(chunks[unit.index_of(chunk.id())?]));
        shared.unwrap_or_else(|| TrackedChunk::new(db, chunk.id(), Arc::clone(chunk)))
    };
    preprocessed(db, build).unit.chunks().iter().map(tracked).collect()
}

#[salsa::tracked(returns(copy))]
fn chunk_with_id<'db>(
    db: &'db dyn Db,
    build: Build<'db>,
    id: ChunkId,
) -> Option<TrackedChunk<'db>> {
    Some(chunks(db, build)[preprocessed(db, build).unit.index_of(id)?])
}

#[salsa::tracked(returns(copy))]
fn dialect<'db>(db: &'db dyn Db, build: Build<'db>) -> Dialect {
    preprocessed(db, build).unit.record().dialect
}

#[salsa::tracked]
fn found<'db>(db: &'db dyn Db, build: Build<'db>, lookup: Lookup) -> Found {
    engine::find(&preprocessed(db, build).unit, &lookup, &Memoised(db, build))
}

#[salsa::tracked]
fn definers<'db>(
    db: &'db dyn Db,
    build: Build<'db>,
    symbol: Name,
    prototype: Span,
) -> Vec<Arc<Path>> {
    let text = preprocessed(db, build);
    let file = text.unit.locate(prototype).map(|it| it.place.file as usize).filter(|&it| it != 0);
    let found = db.loader().definers(&symbol, file.map(|it| text.sources[it].path()));
    found.into_iter().filter(|it| build.of_file(db, it) != build).map(Arc::from).collect()
}

pub(crate) struct Memoised<'db>(pub &'db dyn Db, pub Build<'db>);

impl Answers for Memoised<'_> {
    fn parsed(&self, index: usize) -> &Parsed {
        parsed(self.0, chunks(self.0, self.1)[index])
    }

    fn find(&self, lookup: Lookup) -> Found {
        Arc::clone(found(self.0, self.1, lookup))
    }

    fn definers(&self, symbol: &str, prototype: Span) -> Vec<Arc<Path>> {
        definers(self.0, self.1, symbol.into(), prototype).clone()
    }

    fn dialect(&self) -> Dialect {
        dialect(self.0, self.1)
    }

    fn stated(&self) -> Stated {
        self.1.unit(self.0).stated(self.0).clone()
    }

    fn linked(&self, file: &Path) -> Rc<dyn Answers + '_> {
        Rc::new(Memoised(self.0, self.1.of_file(self.0, file)))
    }

    fn linked_text(&self, file: &Path) -> &Preprocessed {
        preprocessed(self.0, self.1.of_file(self.0, file))
    }

    fn text(&self, span: Span) -> Name {
        chunk_with_id(self.0, self.1, span.chunk)
            .map(|chunk| chunk.chunk(self.0).text(span))
            .unwrap_or_default()
    }
}

/// Walks the host code. Also gives the effort that it took.
#[salsa::tracked]
pub(crate) fn jobs<'db>(
    db: &'db dyn Db,
    build: Build<'db>,
) -> Result<(Vec<TrackedJob<'db>>, u64), String> {
    let meter = Meter::start();
    let jobs = engine::plan(&Memoised(db, build), &settings(db, build).overrides)?;
    let tracked = jobs.into_iter().map(|job| TrackedJob::new(db, build, job.key(), job));
    Ok((tracked.collect(), meter.spent()))
}

#[salsa::tracked]
pub(crate) fn streams<'db>(db: &'db dyn Db, build: Build<'db>) -> Result<Streams, String> {
    engine::streams(&Memoised(db, build), settings(db, build))
}

/// With the effort that it took.
#[salsa::tracked]
pub(crate) fn lowered<'db>(
    db: &'db dyn Db,
    job: TrackedJob<'db>,
) -> Result<(Arc<Model>, u64), String> {
    let (build, meter) = (job.build(db), Meter::start());
    let mut model =
        engine::lower(&Memoised(db, build), &settings(db, build).overrides, job.job(db))?;
    model.linked.extend(build.file(db).as_deref().map(Arc::from));
    Ok((Arc::new(model), meter.spent()))
}

/// Equal models may have taken different efforts.
#[salsa::tracked]
fn model<'db>(db: &'db dyn Db, job: TrackedJob<'db>) -> Result<Arc<Model>, String> {
    lowered(db, job).clone().map(|(model, _)| model)
}

#[salsa::tracked]
pub(crate) fn outcome<'db>(
    db: &'db dyn Db,
    job: TrackedJob<'db>,
    is_brief: bool,
) -> Result<Arc<Outcome<Span>>, String> {
    Ok(Arc::new(engine::solve(model(db, job).as_ref()?, is_brief)))
}
