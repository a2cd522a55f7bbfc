//! Lowering and solving, with a panic kept to its region.

use crate::architectures::chosen_architecture;
use crate::inputs::{Settings, lock};
use crate::pool::contain;
use crate::source::{Location, SourceFile};
use ldls_lower::Job;
use ldls_model::timeline::Action;
use ldls_model::{Cause, Code, Finding, Header, Model, Outcome, Overrides, Severity, Verdict};
use ldls_solve::streams::{StreamRace, stream_races};
use ldls_syntax::ast::{Item, Name, Span};
use ldls_syntax::{
    Compiler, Dialect, Files, Language, Lexed, Lookup, Options, Parsed, Place, Program, Stated,
    Unit,
};
use rustc_hash::FxHashMap;
use std::ops::Deref;
use std::path::Path;
use std::rc::Rc;
use std::sync::{Arc, Mutex};

/// For lowering all the instances and launches of one kernel: about two seconds.
pub(crate) const LOWERING_EFFORT: u64 = 20_000_000;

/// A preprocessed unit, with the text of each of its files.
pub(crate) struct Preprocessed {
    pub unit: Unit,
    pub sources: Vec<Arc<SourceFile>>,
    pub compiler: Compiler,
    pub trials: Trials,
}

/// The outcomes for patched versions of one text. The findings of a template's instances all
/// propose the same patches.
#[derive(Default)]
pub(crate) struct Trials(Mutex<FxHashMap<Model, Arc<Outcome<Span>>>>);

impl Trials {
    pub fn solve(&self, model: &Model) -> Arc<Outcome<Span>> {
        let known = lock(&self.0).get(model).cloned();
        known.unwrap_or_else(|| {
            let outcome = Arc::new(solve(model, false));
            lock(&self.0).insert(model.clone(), Arc::clone(&outcome));
            outcome
        })
    }
}

/// A file's text and tokens.
pub(crate) type Opened = (Arc<SourceFile>, Arc<Lexed>);

impl Preprocessed {
    pub fn new(
        path: &Path,
        settings: &Settings,
        compiler: &Compiler,
        open: &dyn Fn(&Path) -> Option<Opened>,
    ) -> Self {
        struct Opener<'a>(&'a dyn Fn(&Path) -> Option<Opened>);
        impl Files for Opener<'_> {
            fn open(&self, path: &Path) -> Option<Arc<Lexed>> {
                self.0(path).map(|(_, lexed)| lexed)
            }
        }
        let source = |path: &Path| open(path).map(|(source, _)| source);
        let detect =
            || source(path).map_or(Language::Cpp, |main| Language::detect(path, main.text()));
        let options = Options {
            language: settings.language.unwrap_or_else(detect),
            include_dirs: &settings.include_dirs,
            defines: &settings.defines,
            forced_includes: &settings.forced_includes,
            compiler,
        };
        let unit = Unit::new(path, &Opener(open), options);
        let sources = unit.record().files.iter().filter_map(|path| source(path)).collect();
        Self { unit, sources, compiler: compiler.clone(), trials: Trials::default() }
    }

    pub fn location(&self, place: Place) -> Location {
        let file = Arc::clone(&self.sources[place.file as usize]);
        Location { file, start: place.start as usize, end: place.end as usize }
    }
}

/// The items that a lookup finds.
pub(crate) type Found = Arc<[Arc<Item>]>;

pub(crate) fn find(unit: &Unit, lookup: &Lookup, answers: &dyn Answers) -> Found {
    lookup.select(unit.candidates(lookup).into_iter().map(|index| answers.parsed(index)))
}

/// Answers lowering's questions, from the database or from a text that is in none.
pub(crate) trait Answers {
    /// The parse of the chunk with this index.
    fn parsed(&self, index: usize) -> &Parsed;
    fn find(&self, lookup: Lookup) -> Found;
    fn text(&self, span: Span) -> Name;
    fn stated(&self) -> Stated;
    fn dialect(&self) -> Dialect;
    fn definers(&self, symbol: &str, prototype: Span) -> Vec<Arc<Path>>;
    /// Another file of the project.
    fn linked(&self, file: &Path) -> Rc<dyn Answers + '_>;
    fn linked_text(&self, file: &Path) -> &Preprocessed;
}

struct Asking<A>(A);

impl<A: Deref<Target: Answers>> Program for Asking<A> {
    fn definers(&self, symbol: &str, prototype: Span) -> Vec<Arc<Path>> {
        self.0.definers(symbol, prototype)
    }

    fn dialect(&self) -> Dialect {
        self.0.dialect()
    }

    fn stated(&self) -> Stated {
        self.0.stated()
    }

    fn linked(&self, file: &Path) -> Option<Rc<dyn Program + '_>> {
        Some(Rc::new(Asking(self.0.linked(file))))
    }

    fn declarations(&self, name: &str) -> Arc<[Arc<Item>]> {
        self.0.find(Lookup::Declarations(name.into()))
    }

    fn mentions(&self, name: &str) -> Arc<[Arc<Item>]> {
        self.0.find(Lookup::Mentions(name.into()))
    }

    fn kernels(&self) -> Arc<[Arc<Item>]> {
        self.0.find(Lookup::Kernels)
    }

    fn launchers(&self) -> Arc<[Arc<Item>]> {
        self.0.find(Lookup::Launchers)
    }

    fn openmp_items(&self) -> Arc<[Arc<Item>]> {
        self.0.find(Lookup::OpenMp)
    }

    fn text(&self, span: Span) -> Name {
        self.0.text(span)
    }
}

pub(crate) fn plan(answers: &dyn Answers, overrides: &Overrides) -> Result<Vec<Job>, String> {
    contain(|| ldls_lower::plan(&Asking(answers), overrides))
}

pub(crate) fn lower(
    answers: &dyn Answers,
    overrides: &Overrides,
    job: &Job,
) -> Result<Model, String> {
    contain(|| ldls_lower::lower(&Asking(answers), overrides, job))
}

/// What a unit's timelines show.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Streams {
    pub races: Vec<StreamRace>,
    /// The steps that may order anything. A fix must not work by adding one.
    pub unseen: usize,
}

pub(crate) fn streams(answers: &dyn Answers, settings: &Settings) -> Result<Streams, String> {
    const HOPPER: u32 = 900;
    let (program, overrides) = (Asking(answers), &settings.overrides);
    let switches = ["CUDA_API_PER_THREAD_DEFAULT_STREAM", "HIP_API_PER_THREAD_DEFAULT_STREAM"];
    let is_per_thread =
        settings.defines.iter().any(|it| switches.iter().any(|name| it.starts_with(name)));
    let is_hopper = chosen_architecture(settings) >= Some(HOPPER);
    contain(|| {
        let mut found = Streams::default();
        for timeline in ldls_lower::timelines(&program, overrides, is_per_thread) {
            let lower = |step| timeline.footprint(&program, overrides, step);
            found.races.extend(stream_races(&timeline.steps, &lower, is_hopper));
            found.unseen += timeline.steps.iter().filter(|it| it.action == Action::Unseen).count();
        }
        found
    })
}

pub(crate) fn solve(model: &Model, is_brief: bool) -> Outcome<Span> {
    let solve = if is_brief { ldls_solve::solve_briefly } else { ldls_solve::solve };
    contain(|| solve(model)).unwrap_or_else(|reason| Outcome {
        is_infeasible: false,
        verdict: Verdict::Unknown,
        assumptions: Vec::new(),
        relied_on: Vec::new(),
        is_over_budget: false,
        findings: vec![not_analyzed(model.header.name_span, reason.clone())],
        reason: Some(reason),
        proved_objects: Vec::new(),
        sample: Vec::new(),
        unknowns: Arc::default(),
        effort: 0,
    })
}

pub(crate) fn not_analyzed(place: Span, message: String) -> Finding<Span> {
    plain_finding(Code::NotAnalyzed, place, message)
}

/// A finding that is about no access.
pub(crate) fn plain_finding<P>(code: Code, place: P, message: String) -> Finding<P> {
    let (severity, cause) = (Severity::Info, Cause::Other);
    Finding {
        code,
        severity,
        message,
        place,
        object: None,
        accesses: Vec::new(),
        witness: None,
        notes: Vec::new(),
        cause,
        collisions: Vec::new(),
        pairs: Vec::new(),
    }
}

/// The result for one region under one launch or calling context.
pub(crate) struct Solved {
    pub header: Header,
    pub model: Arc<Model>,
    pub outcome: Arc<Outcome<Span>>,
    /// Of lowering and solving it.
    pub effort: u64,
}

impl Solved {
    pub fn new(model: Arc<Model>, outcome: Arc<Outcome<Span>>, lowering: u64) -> Self {
        Self { header: model.header.clone(), effort: lowering + outcome.effort, model, outcome }
    }
}
