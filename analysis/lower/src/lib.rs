//! Lowers syntax trees to SPMD models, by executing them symbolically.
//!
//! Lowering never fails: it returns a model and its gaps. It knows nothing of files or of the
//! solver. Imports go one way: `sema`, `eval`, `builtins`, `region`, `host`.

mod builtins;
mod digest;
mod eval;
mod host;
mod region;
mod sema;

use digest::digest;
pub use host::{Part, Timeline, parts, timelines};
use host::{Work, walk_host};
use ldls_model::{GapKind, Header, Model, Overrides};
use ldls_syntax::Program;
use ldls_syntax::ast::Span;
use region::kernel_model;
use std::hash::{Hash, Hasher};

/// One region under one launch or calling context.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Job(Work);

impl Job {
    pub fn header(&self) -> &Header {
        match &self.0 {
            Work::Kernel(entry) => &entry.header,
            Work::Lowered(model) => &model.header,
        }
    }

    /// Where its region stands. The instances of a template share that.
    pub fn span(&self) -> Span {
        self.header().span
    }

    /// Whether it stands for any launch of a kernel that only other files can be launching.
    pub fn awaits_other_files(&self) -> bool {
        matches!(&self.0, Work::Kernel(entry) if entry.configuration == Default::default() && entry.callee.function.template.is_empty() && !entry.callee.function.specifiers.is_static)
    }

    /// Stays the same while the region does.
    pub fn key(&self) -> u64 {
        digest((&self.header().name, self.span()))
    }

    /// Its model, if lowering it would cost too much after its siblings.
    pub fn left_out(&self) -> Model {
        match &self.0 {
            Work::Kernel(entry) => Model::unknown(
                Header { launch: None, ..entry.header.clone() },
                GapKind::TooManyLaunches,
            ),
            Work::Lowered(model) => Model::clone(model),
        }
    }
}

impl Hash for Job {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.header().hash(state);
    }
}

/// Executes the host code, and lists the regions to analyse. Recurses deeply.
pub fn plan(program: &dyn Program, overrides: &Overrides) -> Vec<Job> {
    walk_host(program, overrides, None).into_iter().map(Job).collect()
}

/// The same for one of the unit's [`parts`].
pub fn plan_part(program: &dyn Program, overrides: &Overrides, part: &Part) -> Vec<Job> {
    walk_host(program, overrides, Some(part)).into_iter().map(Job).collect()
}

/// The model of a job. Recurses deeply.
pub fn lower(program: &dyn Program, overrides: &Overrides, job: &Job) -> Model {
    match &job.0 {
        Work::Kernel(entry) => kernel_model(program, overrides, entry),
        Work::Lowered(model) => Model::clone(model),
    }
}
