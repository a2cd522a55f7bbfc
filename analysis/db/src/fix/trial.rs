//! A patched unit. It is in no database, and takes from the original all that the patch left alone.

use super::patch;
use crate::checked::Checked;
use crate::engine::{self, Answers, Found, LOWERING_EFFORT, Solved};
use crate::report::Edit;
use crate::source::SourceFile;
use crate::text::{Preprocessed, Sources};
use ldls_lower::{Job, Part};
use ldls_model::effort::Meter;
use ldls_model::{Header, Model, Overrides, RegionKind};
use ldls_syntax::ast::{Name, Span};
use ldls_syntax::{Chunk, Dialect, Lexed, Lookup, Stated};
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::collections::BTreeSet;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

pub(super) struct Trial<'a> {
    text: &'a Preprocessed,
    before: &'a Checked<'a>,
    found: RefCell<FxHashMap<Lookup, Found>>,
    removed: Vec<&'a Arc<Chunk>>,
    added: Vec<&'a Arc<Chunk>>,
}

struct Patched<'a> {
    originals: &'a dyn Sources,
    changed: FxHashMap<&'a Path, Arc<SourceFile>>,
}

impl Sources for Patched<'_> {
    fn source(&self, path: &Path) -> Option<Arc<SourceFile>> {
        self.originals.source(path).map(|old| self.changed.get(old.path()).cloned().unwrap_or(old))
    }

    fn lexed(&self, path: &Path) -> Option<Arc<Lexed>> {
        let old = self.originals.lexed(path)?;
        let Some(new) = self.changed.get(self.originals.source(path)?.path()) else {
            return Some(old);
        };
        let mut lexed = Lexed::new(new.text());
        lexed.identity = old.identity;
        Some(Arc::new(lexed))
    }
}

pub(super) fn patched(
    before: &Checked<'_>,
    originals: &dyn Sources,
    edits: &[Edit],
) -> Preprocessed {
    let Preprocessed { sources, base, .. } = before.text;
    let changed = sources.iter().filter_map(|file| {
        Some((file.path(), Arc::new(SourceFile::new(file.path(), patch::apply(edits, file)?))))
    });
    let files = Patched { originals, changed: changed.collect() };
    Preprocessed::new(&base.path, before.settings, &base.compiler, &files, Some(base))
}

impl<'a> Trial<'a> {
    pub fn new(text: &'a Preprocessed, before: &'a Checked<'a>) -> Self {
        let (old, new) = (before.unit().chunks(), text.unit.chunks());
        let same = |pair: &(&Arc<Chunk>, &Arc<Chunk>)| Arc::ptr_eq(pair.0, pair.1);
        let head = old.iter().zip(new).take_while(same).count();
        let tail = old[head..].iter().rev().zip(new[head..].iter().rev()).take_while(same).count();
        let removed = old[head..old.len() - tail]
            .iter()
            .filter(|it| text.unit.index_of(it.id()).is_none())
            .collect();
        let added = new[head..new.len() - tail]
            .iter()
            .filter(|it| before.unit().index_of(it.id()).is_none())
            .collect();
        Self { text, before, found: RefCell::default(), removed, added }
    }

    /// The results, before the patch, of the regions that it may change.
    pub fn affected(&self) -> Vec<&'a Solved> {
        let users = self.removed.iter().flat_map(|it| self.before.users_of(it.id()));
        BTreeSet::from_iter(users).into_iter().map(|&at| &self.before.solved[at]).collect()
    }

    /// The host code that leads to `regions`, or is itself patched. A fix leaves who calls whom as it is.
    fn part_for(&self, regions: &[&Header]) -> Part {
        let ids = Vec::from_iter(
            regions.iter().map(|it| it.span.chunk).chain(self.removed.iter().map(|it| it.id())),
        );
        let parts = self.before.parts.iter().filter(|part| ids.iter().any(|&id| part.has(id)));
        let chunks = parts.flat_map(|it| &it.chunks).chain(self.added.iter().copied());
        let indices = BTreeSet::from_iter(chunks.filter_map(|it| self.text.unit.index_of(it.id())));
        Part {
            chunks: indices
                .into_iter()
                .map(|at| Arc::clone(&self.text.unit.chunks()[at]))
                .collect(),
            is_library: self.before.parts.first().is_none_or(|it| it.is_library),
            is_alone: false,
        }
    }

    /// Whether the patch brought no mistake into the text.
    pub fn is_well_formed(&self) -> bool {
        self.text.unit.record().problems.len() <= self.before.unit().record().problems.len()
            && self
                .added
                .iter()
                .all(|it| !it.parsed().errors.iter().any(|error| error.loses_code()))
    }

    /// The models of the regions that the patch may have changed, or `None` if it lost any.
    pub fn models(&self, target: &Header) -> Option<Vec<Model>> {
        let changed = Vec::from_iter(self.affected().into_iter().map(|it| &it.header));
        let mut overrides: Overrides = self.before.settings.overrides.clone();
        // Lowering the other kernels again would make fixes cost the square of a file's size.
        if target.kind == RegionKind::CudaKernel
            && changed.iter().all(|header| header.name == target.name)
        {
            overrides.kernel = overrides.kernel.or(Some(target.name.clone()));
        }
        let jobs =
            engine::plan(self, &overrides, &self.part_for(&[&changed[..], &[target]].concat()))
                .ok()?;
        let is_intact = |job: &&Job| {
            let Header { span, name, .. } = job.header();
            let is_same = |old: &Header| old.span == *span && old.name == *name;
            self.before
                .users_of(span.chunk)
                .iter()
                .any(|&at| is_same(&self.before.solved[at].header))
                && !changed.iter().any(|it| is_same(it))
        };
        let mut spent = FxHashMap::default();
        let lower = |job: &Job| {
            let (spent, meter) = (spent.entry(job.span()).or_insert(0), Meter::start());
            let model = if *spent > LOWERING_EFFORT {
                Ok(job.left_out())
            } else {
                engine::lower(self, &overrides, job)
            };
            *spent += meter.spent();
            model.ok()
        };
        let models: Vec<_> =
            jobs.iter().filter(|it| !is_intact(it)).map(lower).collect::<Option<_>>()?;
        let is_kept = |old: &&Header| models.iter().any(|model| model.header.name == old.name);
        changed.iter().chain([&target]).all(is_kept).then_some(models)
    }

    pub fn solve<'m>(&self, models: impl Iterator<Item = &'m Model>) -> Checked<'_> {
        let solve = |model: &Model| {
            Ok(Solved::new(Arc::new(model.clone()), self.before.text.trials.solve(model), 0))
        };
        Checked::new(self.text, self.before.settings, self, models.map(solve).collect())
    }
}

impl Answers for Trial<'_> {
    fn find(&self, lookup: Lookup) -> Found {
        let mut found = self.found.borrow_mut();
        found.entry(lookup).or_insert_with_key(|lookup| self.text.unit.lookup(lookup)).clone()
    }

    fn definers(&self, symbol: &str, prototype: Span) -> Vec<Arc<Path>> {
        self.before.answers.definers(symbol, prototype)
    }

    fn dialect(&self) -> Dialect {
        self.text.unit.record().dialect
    }

    fn stated(&self) -> Stated {
        self.before.answers.stated()
    }

    fn linked(&self, file: &Path) -> Rc<dyn Answers + '_> {
        self.before.answers.linked(file)
    }

    fn linked_text(&self, file: &Path) -> &Preprocessed {
        self.before.answers.linked_text(file)
    }

    fn text(&self, span: Span) -> Name {
        self.text.unit.text(span)
    }
}
