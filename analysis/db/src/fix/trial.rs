//! A patched unit. It is in no database, and takes from the original all that the patch left alone.

use super::patch;
use crate::checked::Checked;
use crate::engine::{self, Answers, Found, LOWERING_EFFORT, Opened, Preprocessed, Solved};
use crate::report::Edit;
use crate::source::SourceFile;
use ldls_lower::Job;
use ldls_model::effort::Meter;
use ldls_model::{Header, Model, Overrides, RegionKind};
use ldls_syntax::ast::{Name, Span};
use ldls_syntax::{Dialect, Lexed, Lookup, Parsed, Stated};
use rustc_hash::FxHashMap;
use std::cell::{OnceCell, RefCell};
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

pub(super) struct Trial<'a> {
    text: &'a Preprocessed,
    before: &'a Checked<'a>,
    parses: Vec<OnceCell<Parsed>>,
    found: RefCell<FxHashMap<Lookup, Found>>,
}

pub(super) fn patched(
    before: &Checked<'_>,
    open: &dyn Fn(&Path) -> Option<Opened>,
    edits: &[Edit],
) -> Preprocessed {
    let sources = &before.text.sources;
    let mut changed = FxHashMap::default();
    for file in sources {
        if let Some(text) = patch::apply(edits, file) {
            let mut lexed = Lexed::new(&text);
            lexed.identity = open(file.path()).and_then(|old| old.1.identity);
            let lexed = Arc::new(lexed);
            changed.insert(file.path(), (Arc::new(SourceFile::new(file.path(), text)), lexed));
        }
    }
    let open =
        |path: &Path| open(path).map(|old| changed.get(old.0.path()).cloned().unwrap_or(old));
    Preprocessed::new(sources[0].path(), before.settings, &before.text.compiler, &open)
}

impl<'a> Trial<'a> {
    pub fn new(text: &'a Preprocessed, before: &'a Checked<'a>) -> Self {
        let parses = text.unit.chunks().iter().map(|_| OnceCell::new()).collect();
        Self { text, before, parses, found: RefCell::default() }
    }

    /// Whether the patch brought no mistake into the text.
    pub fn is_well_formed(&self) -> bool {
        let (old, new) = (self.before.unit(), &self.text.unit);
        let mut changed = (0..new.chunks().len())
            .filter(|&index| old.index_of(new.chunks()[index].id()).is_none());
        new.record().problems.len() <= old.record().problems.len()
            && changed
                .all(|index| !self.parsed(index).errors.iter().any(|error| error.loses_code()))
    }

    /// The models of the regions that the patch may have changed, or `None` if it lost any.
    pub fn models(&self, target: &Header) -> Option<Vec<Model>> {
        let is_intact = |header| {
            self.before.reach(header).into_iter().all(|id| self.text.unit.index_of(id).is_some())
        };
        let headers = self.before.solved.iter().map(|solved| &solved.header);
        let (intact, changed): (Vec<_>, Vec<_>) = headers.partition(|header| is_intact(header));
        let mut overrides: Overrides = self.before.settings.overrides.clone();
        // Lowering the other kernels again would make fixes cost the square of a file's size.
        if target.kind == RegionKind::CudaKernel
            && changed.iter().all(|header| header.name == target.name)
        {
            overrides.kernel = overrides.kernel.or(Some(target.name.clone()));
        }
        let jobs = engine::plan(self, &overrides).ok()?;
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
        let mut models: Vec<_> = jobs.iter().map(lower).collect::<Option<_>>()?;
        models.retain(|model| {
            !intact
                .iter()
                .any(|header| header.span == model.header.span && header.name == model.header.name)
        });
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
    fn parsed(&self, index: usize) -> &Parsed {
        let chunk = &self.text.unit.chunks()[index];
        match self.before.chunk(chunk.id()) {
            Some((_, parsed)) => parsed,
            None => self.parses[index].get_or_init(|| chunk.parse()),
        }
    }

    fn find(&self, lookup: Lookup) -> Found {
        let mut found = self.found.borrow_mut();
        found
            .entry(lookup)
            .or_insert_with_key(|lookup| engine::find(&self.text.unit, lookup, self))
            .clone()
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
