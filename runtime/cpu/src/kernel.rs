//! A compiled kernel: the steps of its routines, and the way back to the source.

use std::collections::BTreeMap;
use std::ops::Range;

use ldls_device::Place;
use ldls_ptx::Loc;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::exec::vector::VectorOp;
use crate::ir::{Deferred, Op, Strength};

/// A register: one plane of the register file, or two in a row with the low half first.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Slot {
    pub plane: u32,
    pub wide: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Code {
    Vector(VectorOp),
    /// For these four `result` is the target, and `immediate` is all ones to negate the test.
    Jump,
    BranchEqual,
    BranchLess,
    BranchLessSigned,
    /// Between the plane `result` and the word `immediate` of the frame.
    LoadFrame,
    StoreFrame,
    /// Between the plane `result` and the address in the first two sources plus `immediate`.
    LoadWord,
    StoreWord,
    /// The same, with the plane after `result` too.
    LoadPair,
    StorePair,
    /// The rest take their operands from the step's `Detail`.
    Access,
    Special,
    Collective,
    /// A rare instruction, executed a lane at a time.
    Scalar,
    /// A barrier, a call or an end.
    Other,
}

/// The part of an instruction that the inner loop reads.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Step {
    pub code: Code,
    pub result: u32,
    pub sources: [u32; 3],
    pub immediate: u32,
}

impl Step {
    pub fn new(code: Code, result: u32, sources: [u32; 3], immediate: u32) -> Self {
        Step { code, result, sources, immediate }
    }
}

pub(crate) struct Detail {
    pub op: Op,
    pub site: u32,
    pub results: SmallVec<[Slot; 2]>,
    pub sources: SmallVec<[Slot; 3]>,
}

/// A statement in one inlined copy of its function.
#[derive(Default)]
pub(crate) struct Site {
    pub loc: Option<Loc>,
    pub caller: Option<u32>,
}

/// The kernel's own code, or a function that is really called.
pub(crate) struct Routine {
    pub start: u32,
    pub planes: u32,
    /// The planes that hold constants, with their values.
    pub presets: Vec<(u32, u32)>,
    /// Planes to clear, so that reading an unset variable is repeatable.
    pub uninitialized: Vec<u32>,
    pub frame_words: u32,
    /// The words of the frame that hold the result, if any, and then the parameters.
    pub interface: Vec<Range<u32>>,
}

/// The name of the shared memory that only the toolkit's headers use.
pub(crate) const RESERVED_SHARED: &str = "the scratch space of cooperative groups";

pub(crate) struct SharedVariable {
    pub name: String,
    /// None for dynamic shared memory.
    pub size: Option<u64>,
    /// In the shared window.
    pub address: u32,
}

#[derive(Default)]
pub(crate) struct Kernel {
    pub steps: Vec<Step>,
    pub details: Vec<Detail>,
    /// The first is the kernel's own.
    pub routines: Vec<Routine>,
    /// From a function's index in the module to its routine.
    pub routine_of: FxHashMap<usize, usize>,
    pub shared: Vec<SharedVariable>,
    pub sites: Vec<Site>,
    pub files: BTreeMap<u32, String>,
}

impl Kernel {
    pub fn has(&self, op: &Op) -> bool {
        self.details.iter().any(|detail| detail.op == *op)
    }

    pub fn deferred(&self) -> impl Iterator<Item = &Deferred> {
        self.details.iter().filter_map(|detail| match &detail.op {
            Op::Deferred(deferred) => Some(&**deferred),
            _ => None,
        })
    }

    /// Whether an access may outlast a barrier.
    pub fn is_asynchronous(&self) -> bool {
        let is_copy = |it: &Detail| {
            it.op.transfer().is_some_and(|it| matches!(it.strength, Strength::Deferred(_)))
        };
        self.deferred().any(|it| !matches!(it, Deferred::Dependency(_)))
            || self.details.iter().any(is_copy)
    }

    /// Whether it may synchronise with another launch.
    pub fn has_stages(&self) -> bool {
        self.details.iter().any(|detail| match &detail.op {
            Op::Load(it) | Op::Store(it) => !it.strength.is_weak(),
            Op::Atomic(it, _) => {
                matches!(it.strength, Strength::Atomic { acquire, release, .. } if acquire || release)
            }
            Op::Fence(_) => true,
            Op::Deferred(it) => matches!(**it, Deferred::Dependency(_)),
            _ => false,
        })
    }

    /// Whether some instruction can learn of another thread's signal.
    pub fn listens(&self) -> bool {
        self.details.iter().any(|detail| match detail.op {
            Op::Load(transfer) => {
                matches!(transfer.strength, Strength::Flag | Strength::Atomic { .. })
            }
            Op::Atomic(..) => !detail.results.is_empty(),
            Op::Fence(_) => true,
            Op::Deferred(_) => !detail.results.is_empty(),
            _ => false,
        })
    }

    /// The statement of a step and the inlined calls around it, innermost first.
    pub fn places(&self, step: u32) -> impl Iterator<Item = Place> {
        let first = &self.sites[self.details[step as usize].site as usize];
        std::iter::successors(Some(first), |site| {
            site.caller.map(|caller| &self.sites[caller as usize])
        })
        .flat_map(|site| std::iter::successors(site.loc.as_ref(), |loc| loc.inlined_at.as_deref()))
        .filter(|loc| loc.line != 0)
        .filter_map(|loc| {
            Some(Place {
                file: self.files.get(&loc.file)?.clone(),
                line: loc.line,
                column: loc.column,
            })
        })
    }
}
