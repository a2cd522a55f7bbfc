//! The operations that PTX is translated to, shared by the compiler, the executor and the monitor.

use std::ops::Range;

use ldls_device::FaultKind;
use ldls_ptx::Type;

use crate::alu::Alu;
use crate::matrix::Product;

/// A label while compiling; the index of a step afterwards.
pub(crate) type Target = u32;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Op {
    Nop,
    Label(Target),
    Jump(Target),
    Branch {
        target: Target,
        negated: bool,
    },
    Alu(Alu),
    Special(Special),
    /// The generic address of this offset in the current frame.
    StackAddress(u32),
    /// For these three the first source is the address.
    Load(Transfer),
    Store(Transfer),
    Atomic(Transfer, AtomicOp),
    Fence(Scope),
    Copies(CopyStep),
    /// Sources: the barrier's number, its thread count (0 for the whole block), a predicate.
    Barrier {
        kind: BarrierKind,
        aligned: bool,
    },
    /// Sources: the member mask, the lane's value, then any others.
    Collective(Collective),
    Sleep,
    /// A call that was not inlined. The source is the callee's address; the ranges are the words
    /// of the caller's frame that hold the result, if there is one, and then the arguments.
    Call(Box<[Range<u32>]>),
    Builtin(Builtin),
    Return,
    Exit,
    Fail(Box<FaultKind>),
}

impl Op {
    pub fn target(&self) -> Option<Target> {
        match self {
            Op::Jump(target) | Op::Branch { target, .. } => Some(*target),
            _ => None,
        }
    }

    pub fn falls_through(&self) -> bool {
        !matches!(self, Op::Jump(_) | Op::Return | Op::Exit | Op::Fail(_))
    }

    pub fn transfer(&self) -> Option<&Transfer> {
        match self {
            Op::Load(transfer) | Op::Store(transfer) | Op::Atomic(transfer, _) => Some(transfer),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Special {
    ThreadIndex(u8),
    BlockShape(u8),
    BlockIndex(u8),
    GridShape(u8),
    Lane,
    Warp,
    ActiveMask,
    Clock,
    DynamicSharedSize,
    TotalSharedSize,
    /// The eight bytes at this offset in the kernel's parameters.
    Parameter(u16),
    /// The address of the memory that a grid barrier uses.
    GridWorkspace,
}

/// The threads that an atomic or a fence is good for. There is one device, so `.sys` is `Device`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Scope {
    Block,
    Device,
}

/// How an access takes part in synchronisation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Strength {
    Weak,
    Volatile,
    /// A load or store that is not atomic, but is used as one: see `compile::flags`.
    Flag,
    Atomic {
        scope: Scope,
        acquire: bool,
        release: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Transfer {
    /// The upper half of the address, where the state space fixes it.
    pub window: Option<u32>,
    pub offset: i64,
    /// The type of one element, and the size of all of them.
    pub ty: Type,
    pub size: u32,
    pub strength: Strength,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AtomicOp {
    Combine(Alu),
    Increment,
    Decrement,
    Exchange,
    CompareAndSwap,
    /// Arrives at an `mbarrier`; with `drop`, for all later phases too.
    Arrive {
        drop: bool,
    },
}

/// What happens to the asynchronous copies of a thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CopyStep {
    /// Follows the copy's load or store, with the same sources.
    Start(Transfer),
    /// Makes a group of those started since the last.
    Commit,
    /// They go on past a barrier.
    Continue,
    /// Completes the committed groups, but for this many recent ones.
    WaitForAllBut(u32),
    WaitForAll,
    /// Those so far last until a thread has waited on the `mbarrier` at this address.
    Track(Transfer),
    /// Follows a test of that `mbarrier`, whose result is the second source.
    Tested(Transfer),
}

/// An `mbarrier` holds its pending count in bits 0 to 31, its expected count above, and its phase here.
pub(crate) const MBARRIER_PHASE_BIT: u32 = 63;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum BarrierKind {
    Sync,
    Arrive,
    Count,
    All,
    Any,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shuffle {
    Up,
    Down,
    Butterfly,
    Index,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Collective {
    Sync,
    Shuffle(Shuffle),
    Ballot,
    All,
    Any,
    Uniform,
    MatchAny,
    MatchAll,
    Reduce(Alu),
    Multiply(Product),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Builtin {
    Printf,
    AssertFail,
    Malloc,
    Free,
}
