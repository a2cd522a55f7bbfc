//! What the monitor is asked, and what it answers.

use ldls_device::{Fault, Location, Object, RunStats, Thread};
use serde::{Deserialize, Serialize};

use super::touches::Touch;

#[derive(Clone, Debug, Default)]
pub struct MonitorOptions {
    /// The lanes of a warp run in lockstep, so they race only within one instruction.
    pub warp_lockstep: bool,
    /// If only atomics or flags keep a short run free of races, further seeds are tried.
    pub tries_other_schedules: bool,
    /// A tensor map that no host code made gets a box that fits, in a tensor of zeros.
    pub makes_up_tensor_maps: bool,
    /// It is one launch of a program, so [`Report::touches`] is wanted.
    pub is_in_program: bool,
    /// No race within the launch is looked for.
    pub only_touches: bool,
    /// If it waits for a change to memory that none of its threads makes, it is undone.
    pub may_be_postponed: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    pub stats: RunStats,
    /// One for each pair of instructions, object and relation, in the order in which they were found.
    pub races: Vec<Race>,
    pub divergences: Vec<Divergence>,
    pub coverage: Vec<Coverage>,
    /// The kinds of stretch between two barriers that blocks went through.
    pub phases: Vec<Phase>,
    /// Pairs of indices into `coverage`: two blocks touched one byte there, in an order that their
    /// synchronisation fixed.
    pub handed_over: Vec<[usize; 2]>,
    /// The block barriers that some whole block met at.
    pub barriers: Vec<Location>,
    /// One for each allocation or module variable that was accessed, by address.
    pub footprints: Vec<Footprint>,
    /// Some shuffle or vote went on without a lane that it named.
    pub has_absent_lanes: bool,
    pub has_made_up_boxes: bool,
    pub touches: Vec<Touch>,
    /// It lets its dependants start before it has waited for its own predecessor.
    pub has_early_trigger: bool,
    /// Some instruction can learn of a signal.
    pub listens: bool,
    pub is_postponed: bool,
    /// Why the kernel stopped early. The rest of the report holds what was seen until then.
    pub fault: Option<Fault>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum AccessKind {
    Read,
    Write,
    AtomicRead,
    /// An atomic store or read-modify-write.
    AtomicWrite,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Access {
    pub location: Location,
    pub kind: AccessKind,
    pub thread: Thread,
    /// Bytes accessed.
    pub size: u32,
    /// The thread only started it.
    pub agent: Option<Agent>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Agent {
    Copy,
    Product,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Race {
    /// The two accesses, in the order in which they ran.
    pub accesses: [Access; 2],
    pub object: Object,
    /// The offset in the object of a byte that both touch.
    pub offset: u64,
    pub relation: Relation,
    pub cause: Cause,
    pub evidence: Evidence,
    /// Both are plain stores, and wherever they met they stored the same value.
    pub same_value: bool,
}

/// How far apart two threads are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Relation {
    SameWarp,
    SameBlock,
    OtherBlock,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Evidence {
    /// Nothing ordered the accesses in a run that was made.
    Observed,
    /// They share no lock, but were ordered in every run, the one steered against them included.
    Predicted,
}

/// What was missing between two accesses.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Cause {
    Unsynchronized,
    /// This atomic has block scope, and the other thread is in another block.
    NarrowAtomic(Location),
    /// This fence has block scope, and the other thread is in another block.
    NarrowFence(Location),
    /// The first thread signals here, with no fence after its access.
    NoReleaseFence(Location),
    /// The second thread receives the signal here, with no fence before its access.
    NoAcquireFence(Location),
    /// One holds the lock taken here, and the other does not.
    NoCommonLock(Location),
    /// This asynchronous operation was not waited for, or no barrier followed the wait.
    CopyInFlight(Location),
    /// This one reads an ordinary store.
    NoProxyFence(Location),
    /// This arrival or wait orders no memory.
    Relaxed(Location),
    /// This access is to a block that may not be there. The second access stands for that block.
    BeforeStart(Location),
    AfterExit(Location),
}

impl Cause {
    /// The threads synchronise, but too narrowly.
    pub fn is_scoped(&self) -> bool {
        matches!(self, Cause::NarrowAtomic(_) | Cause::NarrowFence(_))
    }

    /// The statement at fault, and what to say about it.
    pub fn explanation(&self) -> Option<(&Location, &'static str)> {
        Some(match self {
            Cause::Unsynchronized => return None,
            Cause::NarrowAtomic(at) => {
                (at, "this atomic has block scope, but the threads are in different blocks")
            }
            Cause::NarrowFence(at) => {
                (at, "this fence has block scope, but the threads are in different blocks")
            }
            Cause::NoReleaseFence(at) => {
                (at, "no fence comes between the first access and this signal")
            }
            Cause::NoAcquireFence(at) => {
                (at, "no fence comes between this signal and the second access")
            }
            Cause::CopyInFlight(at) => (
                at,
                "this may happen at any time until it is waited for; other threads need a barrier before it starts, and after the wait",
            ),
            Cause::NoProxyFence(at) => (
                at,
                "no `fence.proxy.async` comes between the store and this, so it may read the old content",
            ),
            Cause::Relaxed(at) => (at, "this is `.relaxed`, so it orders no access to memory"),
            Cause::BeforeStart(at) => (at, "no barrier of the cluster comes before this"),
            Cause::AfterExit(at) => (at, "the block does not wait for this before it exits"),
            Cause::NoCommonLock(at) => {
                (at, "only one of the two threads holds the lock taken here")
            }
        })
    }
}

/// A block barrier that some thread of the block did not reach.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Divergence {
    pub barrier: Location,
    pub waiting: Thread,
    pub absent: Thread,
    /// The other barrier at which the absent thread waited; none if it had exited.
    pub other_barrier: Option<Location>,
}

/// An instruction that accessed a shared or global object.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Coverage {
    pub location: Location,
    pub kind: AccessKind,
    pub object: Object,
    /// The thread that executed it, if only one did.
    pub only_thread: Option<Thread>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Phase {
    /// Indices into the coverage. An access that one thread alone made has a number for it.
    pub accesses: Vec<(usize, Option<u16>)>,
    /// How many times blocks went through it.
    pub count: u64,
    /// The number of its block, if only one did.
    pub only_block: Option<u32>,
}

/// What a run touched of one object in global memory.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Footprint {
    pub object: Object,
    /// Sorted offsets, each range from an accessed byte to an accessed byte. Small gaps are bridged.
    pub touched: Vec<std::ops::Range<u64>>,
    pub written: bool,
    pub atomic: bool,
}
