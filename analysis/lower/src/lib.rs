//! Lowers syntax trees to SPMD models, by executing them symbolically.
//!
//! Lowering never fails: it returns a model and its gaps. It knows nothing of files or of the
//! solver.

mod builtins;
mod calls;
mod contents;
mod control;
mod copies;
mod destructors;
mod expr;
mod guesses;
mod host;
mod instance;
mod kernel;
mod launch;
mod loops;
mod machine;
mod memory;
mod namespaces;
mod objects;
mod omp;
mod operand;
mod overloads;
mod packs;
mod parameters;
mod prelude;
mod recorder;
mod records;
mod recurrence;
mod resolve;
mod scalars;
mod scope;
mod statics;
mod stmt;
mod store;
mod summary;
mod types;
mod unknown_calls;
mod unreached;
mod visibility;

use ldls_model::{Gap, Header, Model, Overrides, RegionKind};
use ldls_syntax::Program;
use ldls_syntax::ast::{Decl, Name, Span};
use machine::{Machine, digest};
use rustc_hash::FxHashSet;
use std::sync::Arc;

/// One region under one launch or calling context.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Job(Work);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Work {
    /// The host code reached it, and it was lowered there.
    Reached(Arc<Model>),
    /// A kernel that nothing is seen to launch.
    Unlaunched { name: Name, span: Span, instantiation: usize },
}

impl Job {
    /// Where its region stands. The instances of a template share that.
    pub fn span(&self) -> Span {
        match &self.0 {
            Work::Reached(model) => model.header.span,
            Work::Unlaunched { span, .. } => *span,
        }
    }

    /// Stays the same while the region and its context do.
    pub fn key(&self) -> u64 {
        digest(self)
    }
}

/// Executes the host code, and lists the regions to analyse. Recurses deeply.
pub fn plan(program: &dyn Program, overrides: &Overrides) -> Vec<Job> {
    let (models, launched) = host::execute(program, overrides);
    let modelled: FxHashSet<Span> = models.iter().map(|model| model.header.span).collect();
    let mut jobs: Vec<Job> =
        models.into_iter().map(|model| Job(Work::Reached(Arc::new(model)))).collect();
    for item in program.kernels().iter() {
        let Decl::Function(function) = &item.decl else { continue };
        let name = scope::last_name(&function.name);
        let is_wanted = |wanted: &String| {
            wanted.split('<').next().and_then(|n| n.rsplit("::").next()).map(str::trim)
                == Some(&name)
        };
        // The model of a launch is dropped with a run that is abandoned.
        let is_launched = launched.contains(&function.span)
            && (overrides.kernel.is_some() || modelled.contains(&function.span));
        if !is_launched && overrides.kernel.as_ref().is_none_or(is_wanted) {
            let count = Machine::new(program, overrides).instantiations(function).len();
            let work = |instantiation| Work::Unlaunched {
                name: name.clone(),
                span: function.span,
                instantiation,
            };
            jobs.extend((0..count).map(work).map(Job));
        }
    }
    jobs
}

/// The model of a job. Recurses deeply.
pub fn lower(program: &dyn Program, overrides: &Overrides, job: &Job) -> Model {
    let (name, span, instantiation) = match &job.0 {
        Work::Reached(model) => return Model::clone(model),
        Work::Unlaunched { name, span, instantiation } => (name, *span, *instantiation),
    };
    // `plan` has selected by name already.
    let overrides = Overrides { kernel: None, ..overrides.clone() };
    let declarations = program.declarations(name);
    let item =
        declarations.iter().find(|item| matches!(&item.decl, Decl::Function(f) if f.span == span));
    item.and_then(|item| host::unlaunched_kernel(program, &overrides, item, instantiation))
        .unwrap_or_else(|| {
            let header = Header {
                name: name.to_string(),
                kind: RegionKind::CudaKernel,
                span,
                name_span: span,
                launch: None,
            };
            let mut model = Model::new(header);
            model
                .gaps
                .push(Gap { span, reason: "the kernel's declaration is not understood".into() });
            model
        })
}
