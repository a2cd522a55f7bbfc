//! What a run needs from the static check: which values are open, and when two threads collide.

use crate::{Atom, Cond, Role, Term};
use ldls_syntax::ast::Name;

/// The sizes and scalars of one launch, and what constrains those that are open.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Unknowns {
    /// Each integer parameter, and each size under a name such as `blockDim.x`.
    pub named: Vec<(Name, Term)>,
    pub facts: Cond,
    /// Holds for a thread that does some of the kernel's work.
    pub activity: Cond,
    /// Each holds for a thread that breaks an assumption.
    pub violations: Vec<Cond>,
    /// The accesses whose offsets have an open value in them.
    pub indices: Vec<Index>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Index {
    pub offset: Term,
    pub size: Term,
    /// The guard, and the facts that bound its thread.
    pub domain: Cond,
    pub variables: Vec<Atom>,
}

/// The condition under which two of a finding's accesses race, in one launch of a kernel.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Collision {
    /// Indices into the finding's accesses.
    pub sites: [usize; 2],
    /// An index into the region's launches.
    pub launch: usize,
    pub is_across_blocks: bool,
    pub is_in_shared_memory: bool,
    /// The solver could neither refute it nor find an example.
    pub is_undecided: bool,
    /// Only lanes of one wavefront meet, and only if the compiler reorders their accesses.
    pub is_in_step: bool,
    /// Of a barrier: whoever misses it has returned from the kernel.
    pub has_only_returned: bool,
    /// Two threads make the accesses, with nothing to order them.
    pub meeting: Cond,
    /// The accesses have a byte in common.
    pub overlap: Cond,
    /// Facts and assumptions.
    pub given: Cond,
    /// Each thread's `blockIdx`.
    pub blocks: [[Term; 3]; 2],
    /// Each thread's counters of the loops around both accesses, outermost first.
    pub counters: Vec<[Term; 2]>,
}

impl Collision {
    /// Whether an address has a loaded value in it, or another that is not modelled.
    pub fn has_unknown_address(&self) -> bool {
        self.overlap.has(Role::Opaque)
    }
}

impl Default for Unknowns {
    fn default() -> Self {
        let (named, violations, indices) = Default::default();
        Self { named, facts: Cond::always(), activity: Cond::always(), violations, indices }
    }
}
