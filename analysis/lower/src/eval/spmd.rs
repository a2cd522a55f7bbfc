//! The state of the symbolic thread and of its team, other than memory.

use super::control::Landing;
use super::grid::Grid;
use super::layout::{Asynchrony, Layout};
use super::store::Slot;
use indexmap::IndexMap;
use ldls_model::{AccessKind, Cond, Doacross, HeldLock, Mode, Point, Term, Timing};
use ldls_syntax::ast::{Name, Span};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;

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
    pub asynchrony: Asynchrony,
}

/// What a trial run undoes.
#[derive(Clone, Default)]
pub struct Thread {
    pub locks: Vec<HeldLock>,
    pub doacross: Option<Doacross>,
    pub ordered_loop: Option<OrderedLoop>,
    /// Its further races are not certain: it may have waited for another thread in a way that is
    /// not modelled, or it goes on from a guess.
    pub is_uncertain: bool,
    pub accesses: usize,
    /// Where a fence last waited for all its accesses: their count, the depth of frames, and the guard.
    pub drained: Option<(usize, usize, Cond)>,
}

#[derive(Default)]
pub struct Spmd {
    pub order: u32,
    /// A loop has ended on a value from another thread.
    pub has_waited: bool,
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
    pub has_bare_barrier: bool,
    pub has_amd_assembly: bool,
    pub layout: Layout,
    /// What every poll of an mbarrier gives while a loop of them is tried.
    pub poll_outcome: Option<bool>,
    /// How many polls, and shared accesses and other synchronisation, were executed, in trial runs too.
    pub polls: u64,
    pub touches: u64,
    /// The orders of the accesses whose size a tensor map holds.
    pub boxes: BTreeSet<u32>,
    /// Where the kernel starts and ends.
    pub lifetime: Vec<Point>,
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
    pub timing: Timing,
    pub is_uncertain: bool,
}

impl Manner {
    pub fn plain(kind: AccessKind) -> Manner {
        Manner::deferred(kind, Timing::Immediate)
    }

    pub fn deferred(kind: AccessKind, timing: Timing) -> Manner {
        Manner { kind, mode: Mode::Plain, stored: None, loaded: None, timing, is_uncertain: false }
    }
}
