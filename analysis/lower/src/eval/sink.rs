//! Where execution sends what it finds.

use super::store::Slot;
use crate::sema::Overloads;
use ldls_model::{Access, Assumption, Atom, Cond, Gap, Induction, Sync, Term};
use ldls_syntax::ast::Span;
use std::sync::Arc;

/// What else happened, besides accesses and synchronisation.
#[derive(Clone)]
pub enum Note {
    /// The statement is about to be executed.
    Reached(Span),
    /// The function was executed to its end.
    Completed(Span),
    /// The function's address went where it is not followed.
    Escaped(Arc<Overloads>),
    /// The guard at the start of a loop's body.
    Iteration { counter: Atom, guard: Cond },
    /// What a loop's variables held before it.
    LoopStart { counter: Atom, values: Vec<Term> },
    /// How a loop changes the variables that have no closed form.
    Induction(Box<Induction>),
    /// The value of the read with this order.
    Read { order: u32, value: Term },
    /// `cudaGridDependencySynchronize`, at this place in program order.
    DependencyWait(u32),
    /// Host code that is not seen, and that may use the CUDA runtime.
    UnseenCall(Span),
}

/// No method has a default, so that a sink cannot drop anything by leaving one out.
pub trait Sink {
    fn access(&mut self, slot: Slot, access: Access);
    fn sync(&mut self, sync: Sync);
    fn gap(&mut self, gap: Gap);
    fn assume(&mut self, assumption: Assumption);
    fn note(&mut self, note: Note);

    /// A place to rewind to, after a trial run.
    fn position(&self) -> usize;
    fn rewind(&mut self, position: usize);
    /// How much it has kept so far, rewound or not. A loop that adds nothing need not run in earnest.
    fn activity(&self) -> usize;
}

/// What a sink needs of the execution.
#[derive(Clone, Copy)]
pub struct Needs {
    /// Every access, even one that changes no value.
    pub accesses: bool,
    /// Values with short histories and telling names, and floats that are exact where they can be.
    pub plain_values: bool,
    /// What unseen code gives as values that may be anything, not as values that are not known.
    pub inputs: bool,
}

impl Needs {
    pub const VALUES: Needs = Needs { accesses: false, plain_values: true, inputs: true };
    pub const ACCESSES: Needs = Needs { accesses: true, plain_values: false, inputs: false };
}
