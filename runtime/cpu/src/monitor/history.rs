//! The accesses to one suspect word, and the search among them for one that a new access races with.

use smallvec::SmallVec;

use super::AccessKind;
use super::clock::Time;
use super::locks::LockSet;
use super::sync::{BlockSync, Knowledge};
use crate::exec::frames::Point;
use crate::exec::grid::ThreadId;
use crate::ir::{Queue, Scope, Strength};

/// What the accesses of a group have in common.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Manner {
    pub point: Point,
    pub kind: AccessKind,
    pub strength: Strength,
    pub locks: LockSet,
    /// One bit for each byte of the word that is touched.
    pub bytes: u8,
    pub size: u8,
    /// It is an atomic that tells its thread the word's value.
    pub observes: bool,
}

impl Manner {
    pub fn atomic_scope(&self) -> Option<Scope> {
        match self.strength {
            Strength::Atomic { scope, .. } => Some(scope),
            Strength::Deferred(_) if self.kind.is_atomic() => Some(Scope::Device),
            _ => None,
        }
    }

    pub fn is_in_async_proxy(&self) -> bool {
        matches!(self.strength, Strength::Deferred(queue) if queue != Queue::Copies)
    }

    /// Whether the two can race at all. A flag may meet atomics, and a waiting load any volatile store.
    pub fn conflicts_with(&self, other: &Manner) -> bool {
        let excuses = |flag: &Manner, other: &Manner| {
            flag.strength == Strength::Flag
                && (other.kind.is_atomic() || (!flag.kind.writes() && !other.strength.is_weak()))
        };
        let both_device_atomics = self.atomic_scope() == Some(Scope::Device)
            && other.atomic_scope() == Some(Scope::Device);
        self.bytes & other.bytes != 0
            && (self.kind.writes() || other.kind.writes())
            && !(both_device_atomics || excuses(self, other) || excuses(other, self))
    }
}

#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub thread: ThreadId,
    pub time: Time,
    /// What a store wrote, in its place in the word.
    pub value: u32,
}

/// A thread at one access, as a judge of what came before.
pub(super) struct Viewpoint<'a> {
    pub entry: Entry,
    pub manner: Manner,
    pub block: &'a BlockSync,
    pub knowledge: &'a Knowledge,
    pub warp_lockstep: bool,
}

impl Viewpoint<'_> {
    /// Ordered by the program or by a barrier, and so in every schedule.
    pub fn always_follows(&self, earlier: &Entry) -> bool {
        let own = self.entry.thread.issuer();
        if earlier.thread.is_agent() {
            return false;
        }
        earlier.thread == own
            || (earlier.thread.block() == own.block() && earlier.time <= self.block.barrier_time)
            || (self.warp_lockstep
                && earlier.thread.warp() == own.warp()
                && earlier.time < self.entry.time)
    }

    pub fn follows(&self, earlier: &Entry) -> bool {
        self.always_follows(earlier)
            || self.knowledge.known.covers(earlier.thread, earlier.time)
            || (!self.manner.strength.is_weak()
                && self.knowledge.observed.covers(earlier.thread, earlier.time))
    }

    /// Whether every thread of the block is ordered after it.
    pub fn block_follows(&self, earlier: &Entry) -> bool {
        (earlier.thread.block() == self.entry.thread.block()
            && !earlier.thread.is_agent()
            && earlier.time <= self.block.barrier_time)
            || self.block.common.known.covers(earlier.thread, earlier.time)
    }
}

/// Accesses in one manner, oldest first. One that is ordered before a later one may be dropped,
/// as whatever races with it races with the later one too.
pub(super) struct Group {
    pub manner: Manner,
    pub entries: SmallVec<[Entry; 1]>,
    /// The block that made them all, if one did.
    pub only_block: Option<u32>,
    /// A block that is known to be ordered after all entries up to a time.
    pub cleared: (u32, Time),
}

#[derive(Default)]
pub(super) struct History(pub Vec<Group>);

impl History {
    /// The time of the last atomic through which the thread has seen the word. Atomics on one word
    /// are totally ordered, so all before that one are ordered before the thread too.
    pub fn seen_until(&self, viewpoint: &Viewpoint) -> Time {
        let observers = self.0.iter().filter(|group| group.manner.observes);
        let latest = observers
            .filter_map(|group| group.entries.iter().rev().find(|entry| viewpoint.follows(entry)));
        latest.map(|entry| entry.time).max().unwrap_or(0)
    }

    /// The last store, unless that was the async proxy's.
    pub fn last_plain_write(&self) -> Option<(Manner, Entry)> {
        let writes = self.0.iter().filter(|group| group.manner.kind.writes());
        let last = writes
            .filter_map(|it| Some((it.manner, *it.entries.last()?)))
            .max_by_key(|it| it.1.time);
        last.filter(|(manner, _)| !manner.is_in_async_proxy())
    }

    /// Returns about how many bytes the history grew by.
    pub fn record(&mut self, viewpoint: &Viewpoint) -> i64 {
        let (entry, block) = (viewpoint.entry, viewpoint.entry.thread.block());
        let Some(group) = self.0.iter_mut().find(|group| group.manner == viewpoint.manner) else {
            self.0.reserve_exact(1);
            self.0.push(Group {
                manner: viewpoint.manner,
                entries: SmallVec::from_buf([entry]),
                only_block: Some(block),
                cleared: (0, 0),
            });
            return (size_of::<Group>() + size_of::<History>()) as i64;
        };
        let entries = &mut group.entries;
        let before = entries.len();
        while entries.last().is_some_and(|last| viewpoint.follows(last)) {
            entries.pop();
        }
        group.only_block =
            group.only_block.filter(|&only| only == block).or(entries.is_empty().then_some(block));
        if entries.len() >= 64 && entries.len() == entries.capacity() {
            // Threads that spin would otherwise add entries without end.
            entries.sort_unstable_by_key(|entry| (entry.thread, !entry.time));
            entries.dedup_by_key(|entry| entry.thread);
            entries.sort_unstable_by_key(|entry| (entry.time, entry.thread));
            entries.reserve(entries.len());
        }
        entries.push(entry);
        (entries.len() as i64 - before as i64) * size_of::<Entry>() as i64
    }
}
