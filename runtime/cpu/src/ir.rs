//! The operations that PTX is translated to, shared by the compiler, the executor and the monitor.

use std::ops::Range;

use ldls_device::FaultKind;
use ldls_ptx::Type;

use crate::Stage;
use crate::alu::Alu;
use crate::matrix::Product;
use crate::warpgroup::GroupProduct;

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
    Deferred(Box<Deferred>),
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
    ClusterShape(u8),
    /// The block's place in its cluster.
    ClusterRank,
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
    Cluster,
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
    /// It may happen at any time until it is waited for.
    Deferred(Queue),
}

impl Strength {
    pub fn is_weak(self) -> bool {
        matches!(self, Strength::Weak | Strength::Deferred(_))
    }
}

/// The asynchronous operations of a thread that are waited for in one way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Queue {
    /// `cp.async`.
    Copies,
    /// The two sides of the bulk copies that go in groups.
    BulkReads,
    BulkWrites,
    /// `wgmma`.
    Products,
    /// Those that complete on an `mbarrier`.
    Signalled,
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
}

/// An instruction that starts an asynchronous operation, or that waits for one.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Deferred {
    /// Makes a group of those started since the last.
    Commit(Queue),
    /// Completes the committed groups, but for this many recent ones.
    Wait(Queue, u32),
    /// Sources: the generic address of the `mbarrier`, and an operand.
    Mbarrier(MbarrierOp),
    Bulk(Bulk),
    /// Sources: whether to accumulate, the descriptor of B, that of A or its registers, then D.
    Product(GroupProduct),
    ProxyFence,
    /// `griddepcontrol`.
    Dependency(Stage),
    ClusterArrive {
        releases: bool,
    },
    /// Gives whether all have come to the cluster's barrier that the thread last arrived at.
    ClusterTest,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MbarrierOp {
    Init,
    /// With `drops`, for all later phases too.
    Arrive {
        releases: bool,
        drops: bool,
    },
    /// The thread's `cp.async` so far arrive. Without `counts`, they first raise the count.
    ArriveForCopies {
        counts: bool,
    },
    ExpectBytes,
    CompleteBytes,
    Test {
        by_parity: bool,
        acquires: bool,
    },
}

/// `cp.async.bulk`, `cp.reduce.async.bulk` and `st.async`. Sources, with generic addresses: the
/// destination, the source, the `mbarrier` or 0, the blocks to multicast to or 0, then the extent.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Bulk {
    pub extent: Extent,
    /// For a tensor, its own type stands in for this one's.
    pub reduction: Option<Alu>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Extent {
    /// A number of bytes.
    Bytes,
    /// Coordinates. The address on the side of global memory is that of a tensor map.
    Tile { is_load: bool },
    /// The values themselves, each of this size.
    Values(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum BarrierKind {
    Sync,
    Arrive,
    Count,
    All,
    Any,
    /// `wgmma.wait_group`: four warps meet, which orders nothing but their products.
    Products {
        recent: u32,
    },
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
