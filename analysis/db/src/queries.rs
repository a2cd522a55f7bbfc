//! The salsa queries, from a file's text to each region's outcome.
//!
//! An edit gives a unit in which all chunks but the edited one are the same, so what was derived from
//! them stands. Parts and jobs are tracked structs: when one is no longer made, salsa frees its results.

use crate::architectures::built_for;
use crate::engine::{self, Answers, Found, Streams};
use crate::inputs::{Db, File, Settings, Unit, lock};
use crate::source::SourceFile;
use crate::text::{Preprocessed, Sources};

use ldls_lower::{Job, Part};
use ldls_model::effort::Meter;
use ldls_model::{Model, Outcome};
use ldls_syntax::ast::{ChunkId, Name, Span};
use ldls_syntax::{Chunk, Dialect, Lexed, Lookup, Stated};
use salsa::plumbing::AsId;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::{Arc, Weak};

#[salsa::tracked(no_eq)]
fn lexed(db: &dyn Db, file: File) -> Option<Arc<Lexed>> {
    let (source, _span) = (file.source(db).as_ref()?, tracing::info_span!("lex").entered());
    let mut lexed = Lexed::new(source.text());
    lexed.identity = db.loader().identity(source.path());
    Some(Arc::new(lexed))
}

pub(crate) struct Stored<'db>(pub &'db dyn Db);

impl Sources for Stored<'_> {
    fn source(&self, path: &Path) -> Option<Arc<SourceFile>> {
        self.0.file(path).source(self.0).clone()
    }

    fn lexed(&self, path: &Path) -> Option<Arc<Lexed>> {
        lexed(self.0, self.0.file(path)).clone()
    }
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

/// The earlier result only saves work, so it is no input.
#[salsa::tracked(no_eq)]
pub(crate) fn preprocessed<'db>(db: &'db dyn Db, build: Build<'db>) -> Preprocessed {
    let key = build.as_id().index();
    let earlier = lock(&db.registry().bases).get(&key).cloned();
    let text = Preprocessed::new(
        build.file(db).as_ref().unwrap_or(build.unit(db).path(db)),
        settings(db, build),
        build.unit(db).compiler(db),
        &Stored(db),
        earlier.as_ref(),
    );
    lock(&db.registry().bases).insert(key, Arc::clone(&text.base));
    text
}

/// salsa keeps the answer for an id that is never asked for again, which must not keep its chunk.
struct WeakChunk(Weak<Chunk>);

impl PartialEq for WeakChunk {
    fn eq(&self, other: &Self) -> bool {
        self.0.ptr_eq(&other.0)
    }
}

#[salsa::tracked]
fn chunk_with_id<'db>(db: &'db dyn Db, build: Build<'db>, id: ChunkId) -> WeakChunk {
    let unit = &preprocessed(db, build).unit;
    WeakChunk(unit.index_of(id).map(|at| Arc::downgrade(&unit.chunks()[at])).unwrap_or_default())
}

#[salsa::tracked(returns(copy))]
fn dialect<'db>(db: &'db dyn Db, build: Build<'db>) -> Dialect {
    preprocessed(db, build).unit.record().dialect
}

#[salsa::tracked]
fn found<'db>(db: &'db dyn Db, build: Build<'db>, lookup: Lookup) -> Found {
    preprocessed(db, build).unit.lookup(&lookup)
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
            .0
            .upgrade()
            .map(|it| it.text(span))
            .unwrap_or_default()
    }
}

#[salsa::tracked]
pub(crate) struct TrackedPart<'db> {
    #[returns(copy)]
    build: Build<'db>,
    /// The first function that it defines, which stays while bodies are edited.
    key: Option<Name>,
    #[tracked]
    pub part: Part,
}

#[salsa::tracked]
pub(crate) fn parts<'db>(db: &'db dyn Db, build: Build<'db>) -> Vec<TrackedPart<'db>> {
    let tracked = |part: Part| {
        let key = part.chunks.iter().find_map(|it| it.calls().defined.first()).cloned();
        TrackedPart::new(db, build, key, part)
    };
    ldls_lower::parts(&preprocessed(db, build).unit).into_iter().map(tracked).collect()
}

/// The regions of some host code, and the effort that it took to walk it.
pub(crate) type Planned<'db> = Result<(Vec<TrackedJob<'db>>, u64), String>;

#[salsa::tracked]
pub(crate) fn jobs<'db>(db: &'db dyn Db, part: TrackedPart<'db>) -> Planned<'db> {
    let (build, meter) = (part.build(db), Meter::start());
    let jobs = engine::plan(&Memoised(db, build), &settings(db, build).overrides, part.part(db))?;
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

/// A query with a second argument would outlive its job.
#[salsa::tracked]
pub(crate) fn outcome<'db>(
    db: &'db dyn Db,
    job: TrackedJob<'db>,
) -> Result<Arc<Outcome<Span>>, String> {
    Ok(Arc::new(engine::solve(model(db, job).as_ref()?, false)))
}

#[salsa::tracked]
pub(crate) fn brief_outcome<'db>(
    db: &'db dyn Db,
    job: TrackedJob<'db>,
) -> Result<Arc<Outcome<Span>>, String> {
    Ok(Arc::new(engine::solve(model(db, job).as_ref()?, true)))
}
