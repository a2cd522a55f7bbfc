//! Asynchronous operations, and the barriers at which arriving and waiting are separate steps.
//!
//! The symbolic thread keeps [`Tally`]s of what it has committed, awaited and arrived at. Each
//! [`crate::Point`] has their values, so that order becomes a comparison of two numbers.
//! PTX ISA, "Asynchronous operations", "Proxies", "mbarrier", "bar" and "barrier.cluster".

use crate::{Cond, Point, Term};
use ldls_syntax::ast::{Name, Span};

/// Work of one thread that becomes complete, and then known to others, in numbered groups.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Queue {
    /// Ordinary accesses. Each barrier ends a group.
    Accesses,
    /// Ordinary stores as the async proxy sees them. Each proxy fence ends a group.
    Stores,
    /// `cp.async`
    Copies,
    /// The same as the async proxy sees them.
    FencedCopies,
    /// What bulk copies in groups read, and what they write.
    BulkReads,
    BulkWrites,
    /// What `wgmma` reads.
    Products,
}

/// Who knows, by barriers alone. Ordered from the fewest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Audience {
    Own,
    Warp,
    Block,
    Grid,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Tally {
    Committed(Queue),
    /// At most this many of the latest groups are not known to be complete.
    Open(Queue, Audience),
    /// 1 if a proxy fence came after the thread last synchronised.
    Fenced,
    /// These count for the [`Channel`] with that index.
    Arrivals(usize),
    Waits(usize),
    /// The waits since the last barrier with that audience.
    Untold(usize, Audience),
    /// How often its earlier `cp.async` were tied to the channel.
    Ties(usize),
    /// The bytes that it has announced, less those that it has begun to copy.
    Owed(usize),
}

/// Where a barrier lives.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Home {
    /// An mbarrier, in the variable with this name and declaration.
    Memory(Name, Span),
    /// A block's numbered barriers.
    Named,
    Cluster,
}

/// A ring of barriers, perhaps of one. Turn `n` is at `first + stride * (n % length)`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Channel {
    pub home: Home,
    pub first: i128,
    pub stride: i128,
    pub length: i128,
}

/// One use of a channel.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Gate {
    pub channel: usize,
    /// The barrier is at the sum of these two. The second gives a group of threads its own ring.
    pub position: Term,
    pub group: Term,
    pub step: Step,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Step {
    Arrive {
        weight: Term,
        releases: bool,
        /// How many arrivals a numbered barrier takes.
        quorum: Option<Term>,
    },
    AwaitParity(Term),
    AwaitTurn(Term),
    Expect,
    /// A copy of this many bytes will signal it. A tensor copy's are not known.
    Fill(Option<Term>),
    Tie,
}

/// When an access happens.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Timing {
    Immediate,
    /// At any time until its group is complete.
    Queued(Queue),
    /// At any time until it signals this channel.
    Signalled(usize),
    /// It stands for the start or the end of a block's shared memory.
    BlockStart,
    BlockExit,
}

impl Timing {
    pub fn is_deferred(self) -> bool {
        matches!(self, Self::Queued(_) | Self::Signalled(_))
    }

    pub fn is_in_async_proxy(self) -> bool {
        self.is_deferred() && self != Self::Queued(Queue::Copies)
    }

    pub fn is_lifetime(self) -> bool {
        matches!(self, Self::BlockStart | Self::BlockExit)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Pipelines {
    pub tallies: Vec<Tally>,
    pub channels: Vec<Channel>,
    /// The end of the kernel, if it has channels.
    pub exit: Option<Point>,
    /// The blocks of a cluster on each axis, if the kernel uses them.
    pub cluster: Option<[Term; 3]>,
}

impl Pipelines {
    /// Whether two blocks, given by their indices, are in one cluster.
    pub fn share_cluster(&self, one: &[Term], other: &[Term]) -> Cond {
        let Some(sizes) = &self.cluster else { return Cond::all_equal(one, other) };
        let axes = one.iter().zip(other).zip(sizes);
        Cond::all(axes.map(|((a, b), size)| Cond::equal(&a.floor_div(size), &b.floor_div(size))))
    }
}
