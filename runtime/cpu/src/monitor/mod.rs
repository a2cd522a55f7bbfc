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
//! It misses races on paths that this input and schedule do not take, races that an unrelated
//! synchronisation happened to order, and a thread's read of its own unfinished `cp.async`.

mod bitmaps;
mod clock;
mod coverage;
mod covered;
mod diagnose;
mod exact;
mod history;
mod interval;
mod locks;
mod observer;
mod passes;
mod phases;
pub(crate) mod report;
mod sync;

pub(crate) use bitmaps::GridSets;
pub(crate) use observer::{Absence, BlockSets, Observer};
pub(crate) use passes::Runner;
pub(crate) use report::AccessKind;

use crate::exec::frames::Point;
use crate::exec::grid::{ObjectId, ThreadId};
use crate::exec::lanes::Mask;
use crate::ir::Strength;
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
    pub is_shared: bool,
    pub span: &'a Span<'a>,
    pub kind: AccessKind,
    pub strength: Strength,
}

impl Event<'_> {
    #[inline(always)]
    fn origin(&self) -> Key {
        origin(self.object, self.span.base())
    }

    fn only_thread(&self) -> Option<ThreadId> {
        let mask = self.span.mask();
        mask.is_power_of_two().then(|| self.first_thread.with_lane(mask.trailing_zeros() as usize))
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
