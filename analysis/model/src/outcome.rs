//! What the analysis says about a region. `P` is a place in the source: a token span inside the
//! analysis, a file position outside it.

use crate::{Assumption, Collision, Unknowns};
use ldls_syntax::ast::Name;
use std::sync::Arc;

/// Ordered from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Verdict {
    RaceFree,
    Unknown,
    PossibleRace,
    Race,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum RegionKind {
    CudaKernel,
    OmpRegion,
}

/// Ordered from mildest to gravest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Severity {
    Hint,
    Info,
    Warning,
    Error,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Code {
    DataRace,
    ScopedRace,
    BarrierDivergence,
    BenignRace,
    NotAnalyzed,
    OutOfBounds,
    Deadlock,
    UnusedIgnore,
    StreamRace,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum AccessKind {
    Read,
    Write,
    /// A barrier, in a `barrier-divergence` finding.
    Barrier,
}

/// The static result for one region under one launch or calling context.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outcome<P> {
    pub verdict: Verdict,
    pub assumptions: Vec<String>,
    /// The same, for decisions.
    pub relied_on: Vec<Assumption>,
    /// Some pair used up the solver's budget.
    pub is_over_budget: bool,
    /// Why the verdict is `Unknown`. Each such cause is a `NotAnalyzed` finding too.
    pub reason: Option<String>,
    /// What is known of its launch or context cannot all hold.
    pub is_infeasible: bool,
    pub findings: Vec<Finding<P>>,
    /// Parameters and variables that the region writes with no race, under the assumptions.
    pub proved_objects: Vec<Name>,
    /// Values for the unknown scalars and launch sizes (`n`, `blockDim.x`, `gridDim.y`) that
    /// satisfy the assumptions and keep a run small. Empty when none were found.
    pub sample: Vec<(Name, i64)>,
    pub unknowns: Arc<Unknowns>,
    /// What solving it took, in the units of [`crate::effort`].
    pub effort: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding<P> {
    pub code: Code,
    pub severity: Severity,
    pub message: String,
    pub place: P,
    /// The variable or parameter that is raced on.
    pub object: Option<Name>,
    /// The witness's two accesses, then further ones with the same cause.
    pub accesses: Vec<Site<P>>,
    pub witness: Option<Witness>,
    pub notes: Vec<String>,
    pub cause: Cause<P>,
    /// In a kernel: each pair of the accesses that may race, or the barrier that may diverge.
    pub collisions: Vec<Collision>,
    /// Each pair of the accesses that races. Empty for what is no race, and for what a run found.
    pub pairs: Vec<Pair>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pair {
    /// Indices into the finding's accesses.
    pub sites: [usize; 2],
    pub severity: Severity,
    /// The threads are in different blocks or teams.
    pub is_across_groups: bool,
}

/// An access, where the user wrote it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Site<P> {
    pub place: P,
    pub kind: AccessKind,
    pub is_atomic: bool,
    /// "thread 1 writes here"
    pub label: String,
    /// The calls that lead to it, outermost first.
    pub calls: Vec<P>,
    /// The statement around it, outside all macros, which is as close as a compiler places it.
    pub statement: P,
}

/// Two threads and the values under which they collide.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Witness {
    /// One for each of the first two accesses.
    pub threads: [WitnessThread; 2],
    /// The element that both touch, such as `s[1]`.
    pub element: Option<String>,
    pub block_dim: Option<[u32; 3]>,
    pub grid_dim: Option<[u32; 3]>,
    /// The size of an OpenMP team.
    pub team_size: Option<u32>,
    /// The values given to unknown scalars.
    pub values: Vec<(Name, i64)>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WitnessThread {
    /// "thread 3 of block 1", "iteration 2"
    pub name: String,
    /// `blockIdx`, or the OpenMP team in `[0]`.
    pub block: [u32; 3],
    /// `threadIdx`, or the OpenMP thread number in `[0]`.
    pub thread: [u32; 3],
    /// The enclosing loops' variables.
    pub iteration: Vec<(Name, i64)>,
}

/// What is missing, as far as a fix needs to know.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Cause<P> {
    /// Threads of one block or team with no barrier between.
    SameGroup {
        within_warp: bool,
    },
    /// Different blocks or teams: no barrier can help.
    AcrossGroups,
    /// These atomics or fences need a wider scope.
    NarrowScope(Vec<P>),
    /// A hand-over lacks a fence before (release) or after (acquire) the atomic at `atomic`.
    MissingFence {
        atomic: P,
        before: bool,
    },
    /// An OpenMP variable that all threads share, under the directive at `directive`.
    SharedVariable {
        directive: P,
    },
    /// The `nowait` of the directive at `directive` lets the accesses overlap.
    Nowait {
        directive: P,
    },
    /// Two iterations of one parallel loop.
    LoopCarried,
    /// The task at `directive` is not waited for.
    Task {
        directive: P,
    },
    /// Not every thread reaches a barrier.
    Divergence,
    Other,
}
