//! The monitor: finds the races of a run, with both statements and both threads.
//!
//! It works in up to three passes over the same launch, undoing memory in between.
//!
//! 1. **Screening** follows TARDIS (Ji, Lu and Scott). Accesses are appended to a list; at a
//!    barrier the list is intersected (`interval`), and at a block's end its bitmaps are
//!    intersected with those of the blocks before (`bitmaps`). That finds every byte which two
//!    threads touch, one writing, with no block barrier between. Most kernels have none.
//! 2. **The exact pass** repeats the run, with the same schedule, and judges the accesses to those
//!    bytes by scoped happens-before and inferred lock sets, after ScoRD (Kamath, George and
//!    Basu). It departs from that hardware design in using vector clocks (`clock`, `sync`) and a
//!    full history (`history`) for counters, Bloom filters and one cached accessor, and in
//!    telling the lanes of a warp apart.
//! 3. **Confirmation**, after UPC-Thrille (Park, Sen and Iancu), repeats the run for a race that
//!    only lock sets predict, holding the first thread back until the second has made its access.
//!
//! An asynchronous operation is done by an *agent*: a thread of its own, which starts with its
//! issuer's past, and which no barrier takes along until a wait has ended it (`waits`, `in_flight`).
//!
//! It misses races on paths that this input and schedule do not take, and races that an unrelated
//! synchronisation happened to order.

mod bitmaps;
mod clock;
mod coverage;
mod covered;
mod diagnose;
mod exact;
mod history;
mod in_flight;
mod interval;
mod judge;
mod lifetimes;
mod locks;
mod observer;
mod passes;
mod phases;
pub(crate) mod report;
mod stages;
mod sync;
pub(crate) mod touches;
mod waits;

pub(crate) use bitmaps::GridSets;
pub(crate) use observer::{Absence, BlockSets, Observer};
pub(crate) use passes::Runner;
pub(crate) use report::AccessKind;

use crate::exec::frames::Point;
use crate::exec::grid::{ObjectId, ThreadId};
use crate::exec::lanes::Mask;
use crate::ir::{Queue, Strength};
use crate::memory::Span;

/// A byte of an object. Keys are aligned as addresses are, so no access straddles a word or page.
type Key = u64;

const OBJECT_SHIFT: u32 = 33;
const KEY_ALIGNMENT: u64 = 64;

/// The key of an object's first byte.
#[inline(always)]
fn origin(object: ObjectId, address: u64) -> Key {
    u64::from(object) << OBJECT_SHIFT | (address % KEY_ALIGNMENT)
}

fn object_of(key: Key) -> ObjectId {
    (key >> OBJECT_SHIFT) as ObjectId
}

/// The accesses that some lanes of a warp have just made to one object.
pub(crate) struct Event<'a> {
    /// Lane 0 of the warp.
    pub first_thread: ThreadId,
    pub point: Point,
    pub object: ObjectId,
    /// The block whose shared memory it is; none for global memory.
    pub owner: Option<u32>,
    /// The lanes are the pieces of one thread's operation.
    pub issue: Option<Issue>,
    pub span: &'a Span<'a>,
    pub kind: AccessKind,
    pub strength: Strength,
}

#[derive(Clone, Copy)]
pub(crate) struct Issue {
    pub lane: usize,
    /// Where it completes.
    pub gate: Option<Gate>,
}

/// An `mbarrier` in a block's shared memory, or the barrier of the cluster that starts at `block`.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Gate {
    pub block: u32,
    pub address: Option<u32>,
}

/// What goes with a thread to a gate, or from it.
#[derive(Clone, Copy)]
pub(crate) enum Passing {
    Ordered,
    /// Only what a fence covers.
    Relaxed(Point),
    /// The thread's operations of this kind.
    Completed(Queue),
}

impl Event<'_> {
    fn thread(&self, lane: usize) -> ThreadId {
        self.first_thread.with_lane(self.issue.map_or(lane, |issue| issue.lane))
    }

    fn is_remote(&self) -> bool {
        self.owner.is_some_and(|owner| owner != self.first_thread.block())
    }

    #[inline(always)]
    fn origin(&self) -> Key {
        origin(self.object, self.span.base())
    }

    fn only_thread(&self) -> Option<ThreadId> {
        let mask = self.span.mask();
        // An operation may meet the thread that started it.
        let is_deferred = matches!(self.strength, Strength::Deferred(_));
        (mask.is_power_of_two() && !is_deferred)
            .then(|| self.thread(mask.trailing_zeros() as usize))
    }

    fn key(&self, lane: usize) -> Key {
        self.origin() + u64::from(self.span.offsets().0[lane])
    }
}

/// What the lanes of a read-modify-write did.
#[derive(Clone, Copy, Default)]
pub(crate) struct Update {
    /// The old value is used.
    pub observes: bool,
    /// The highest lane went first.
    pub is_reversed: bool,
    /// All but the lanes whose compare-and-swap failed.
    pub wrote: Mask,
    pub changed: Mask,
    /// The lanes that swapped a zero for something else, as taking a lock does.
    pub locked: Mask,
}

impl AccessKind {
    fn writes(self) -> bool {
        matches!(self, AccessKind::Write | AccessKind::AtomicWrite)
    }

    fn is_atomic(self) -> bool {
        matches!(self, AccessKind::AtomicRead | AccessKind::AtomicWrite)
    }
}
