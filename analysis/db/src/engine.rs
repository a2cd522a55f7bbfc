//! Lowering and solving, with a panic kept to its region.

use crate::architectures::chosen_architecture;
use crate::inputs::{Settings, lock};
use crate::pool::contain;
use crate::text::Preprocessed;
use ldls_lower::{Job, Part};
use ldls_model::timeline::Action;
use ldls_model::{Cause, Code, Finding, Header, Model, Outcome, Overrides, Severity, Verdict};
use ldls_solve::streams::{StreamRace, stream_races};
use ldls_syntax::ast::{Item, Name, Span};
use ldls_syntax::{Dialect, Lookup, Program, Stated};
use rustc_hash::FxHashMap;
use std::ops::Deref;
use std::path::Path;
use std::rc::Rc;
use std::sync::{Arc, Mutex};

/// For lowering all the instances and launches of one kernel: about two seconds.
pub(crate) const LOWERING_EFFORT: u64 = 20_000_000;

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

/// The items that a lookup finds.
pub(crate) type Found = Arc<[Arc<Item>]>;

/// Answers lowering's questions, from the database or from a text that is in none.
pub(crate) trait Answers {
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

pub(crate) fn plan(
    answers: &dyn Answers,
    overrides: &Overrides,
    part: &Part,
) -> Result<Vec<Job>, String> {
    let first = part.chunks.iter().find_map(|it| it.calls().defined.first());
    let _span = tracing::info_span!("host", name = first.map(|it| it.as_str())).entered();
    contain(|| ldls_lower::plan_part(&Asking(answers), overrides, part))
}

pub(crate) fn lower(
    answers: &dyn Answers,
    overrides: &Overrides,
    job: &Job,
) -> Result<Model, String> {
    let _span = tracing::info_span!("lower", name = job.header().name).entered();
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
    let _span = tracing::info_span!("streams").entered();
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
    let _span = tracing::info_span!("solve", name = model.header.name).entered();
    contain(|| ldls_solve::decide(model, is_brief)).unwrap_or_else(|reason| Outcome {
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
