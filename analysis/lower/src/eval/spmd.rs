//! The state of the symbolic thread and of its team, other than memory.

use super::control::Landing;
use super::grid::Grid;
use super::store::Slot;
use crate::sema::Place;
use indexmap::IndexMap;
use ldls_model::{AccessKind, Cond, Doacross, Frame, HeldLock, Mode, Term};
use ldls_syntax::ast::{Name, Span};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;
use std::sync::Arc;

/// What a pass over a region finds out that earlier statements needed to know.
#[derive(Clone, Default, PartialEq)]
pub struct Foresight {
    /// Shared objects that some thread writes.
    pub written: BTreeSet<Slot>,
    pub has_tasks: bool,
    /// Whether a thread can learn of another's writes by other means than a barrier.
    pub hands_over: bool,
    pub holds_lock_at_barrier: bool,
    /// The dimensions of the block and the grid that the kernel reads.
    pub dimensions: [[bool; 3]; 2],
}

/// What a trial run undoes.
#[derive(Clone, Default)]
pub struct Thread {
    pub locks: Vec<HeldLock>,
    pub copies: Vec<PendingCopy>,
    pub doacross: Option<Doacross>,
    pub ordered_loop: Option<OrderedLoop>,
    /// Its further races are not certain: it may have waited for another thread in a way that is
    /// not modelled, or it goes on from a guess.
    pub is_uncertain: bool,
    pub accesses: usize,
}

#[derive(Default)]
pub struct Spmd {
    pub order: u32,
    /// The guard of the code that started the team.
    pub context: Option<Cond>,
    pub foresight: Foresight,
    pub thread: Thread,
    pub grid: Option<Grid>,
    pub atomic: Option<AtomicStatement>,
    /// For each team around the thread, the part of the guard that says that it is a member.
    pub membership: Vec<Cond>,
    /// Those of the leagues around the code.
    pub thread_limits: Vec<Term>,
    /// OpenMP's constructs do not see this many outer frames: a `target` region starts afresh.
    pub initial_depth: usize,
    /// The ends of the `try` blocks around the current statement.
    pub catches: Vec<Landing>,
    /// The symbols of values that were read from another thread.
    pub handed_values: FxHashSet<u64>,
    pub shared_variables: FxHashMap<u64, Term>,
    /// The subscripts that led to each inner array that became a pointer.
    pub subscripts: FxHashMap<Term, Vec<(Term, Term)>>,
    /// Whether each thread has its own value for an undeclared name.
    pub do_names_vary: bool,
    /// The symbols of such values, with the name and its first use.
    pub varying_names: IndexMap<u64, (Name, Span)>,
    /// Tasks may be deferred although no team is in sight.
    pub is_orphaned: bool,
    pub has_butterfly: bool,
    /// Where the first asynchronous copy is made, and whether any is waited for.
    pub first_copy: Option<Span>,
    pub awaits_copies: bool,
}

#[derive(Clone)]
pub struct PendingCopy {
    pub to: Place,
    pub size: Term,
    pub guard: Cond,
    pub frames: Arc<[Frame]>,
    /// How many groups were committed since, its own included.
    pub commits: i128,
}

/// The `atomic` construct that is being executed.
#[derive(Clone)]
pub struct AtomicStatement {
    /// How its location is spelled.
    pub text: Name,
    pub address: Term,
    pub span: Span,
    /// The `e` of `x += e`, which is not read atomically.
    pub operand: Option<Span>,
    pub reads: bool,
    /// Whether it stores, so that its load and store are one operation.
    pub writes: bool,
    pub found: Option<Term>,
    pub stored: Option<Term>,
}

#[derive(Clone)]
pub struct OrderedLoop {
    pub levels: Vec<NestLevel>,
    /// The guard at the start of its body.
    pub guard: Cond,
}

/// One loop of a nest, in the current iteration.
#[derive(Clone)]
pub struct NestLevel {
    pub name: Name,
    pub value: Term,
    pub step: Term,
    pub domain: Cond,
}

/// How an access is made.
#[derive(Clone)]
pub struct Manner {
    pub kind: AccessKind,
    pub mode: Mode,
    pub stored: Option<Term>,
    pub loaded: Option<Term>,
    pub is_uncertain: bool,
}

impl Manner {
    pub fn plain(kind: AccessKind) -> Manner {
        Manner { kind, mode: Mode::Plain, stored: None, loaded: None, is_uncertain: false }
    }
}
