//! Infers locks: a compare-and-swap from zero and then a fence takes one, and any later atomic or
//! volatile write to the same word gives it back: the holder's, or after a barrier any of its block.

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use super::Key;
use crate::exec::frames::Point;
use crate::exec::grid::ThreadId;
use crate::ir::Scope;

/// Beyond this a thread is swapping words for some other purpose, and the oldest is forgotten.
const MAX_HELD: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Lock {
    key: Key,
    pub taken_at: Point,
    swap_scope: Scope,
    /// The narrower of the swap's scope and the fence's; none before the fence.
    scope: Option<Scope>,
}

impl Lock {
    pub fn is_active(&self) -> bool {
        self.scope.is_some()
    }
}

type Held = SmallVec<[Lock; 1]>;

/// An interned set of locks.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct LockSet(u32);

#[derive(Default)]
pub(super) struct Locks {
    /// A lock that is held across a barrier protects the whole block, and is listed under it too.
    held: FxHashMap<u32, FxHashMap<ThreadId, Held>>,
    sets: IndexSet<Held, FxBuildHasher>,
}

impl Locks {
    pub fn swap(
        &mut self,
        thread: ThreadId,
        key: Key,
        taken_at: Point,
        scope: Scope,
        fenced: bool,
    ) {
        let held = self.held.entry(thread.block()).or_default().entry(thread).or_default();
        held.retain(|lock| lock.key != key);
        if held.len() == MAX_HELD {
            held.remove(0);
        }
        held.push(Lock { key, taken_at, swap_scope: scope, scope: fenced.then_some(scope) });
    }

    pub fn fence(&mut self, thread: ThreadId, scope: Scope) {
        for lock in self
            .held
            .get_mut(&thread.block())
            .and_then(|block| block.get_mut(&thread))
            .into_iter()
            .flatten()
        {
            lock.scope = lock.scope.max(Some(lock.swap_scope.min(scope)));
        }
    }

    pub fn write(&mut self, thread: ThreadId, key: Key) {
        let Some(block) = self.held.get_mut(&thread.block()) else { return };
        let release = |held: &mut Held| {
            held.retain(|lock| lock.key != key);
            !held.is_empty()
        };
        let common = block.get(&ThreadId::whole_block(thread.block()));
        if common.is_some_and(|held| held.iter().any(|lock| lock.key == key)) {
            block.retain(|_, held| release(held));
        } else if block.get_mut(&thread).is_some_and(|held| !release(held)) {
            block.remove(&thread);
        }
    }

    pub fn block_barrier(&mut self, ordinal: u32) {
        let Some(block) = self.held.get_mut(&ordinal) else { return };
        block.remove(&ThreadId::whole_block(ordinal));
        let common: Held = block
            .values()
            .flatten()
            .filter(|lock| lock.is_active())
            .take(MAX_HELD)
            .copied()
            .collect();
        block.insert(ThreadId::whole_block(ordinal), common);
    }

    pub fn block_ended(&mut self, block: u32) {
        self.held.remove(&block);
    }

    pub fn held_by(&mut self, thread: ThreadId) -> LockSet {
        let Some(block) = self.held.get(&thread.block()) else { return LockSet(0) };
        let holders = [ThreadId::whole_block(thread.block()), thread];
        let held: Held =
            holders.iter().filter_map(|holder| block.get(holder)).flatten().copied().collect();
        if held.is_empty() { LockSet(0) } else { LockSet(self.sets.insert_full(held).0 as u32 + 1) }
    }

    /// The locks of a set, in the order in which they were taken.
    pub fn list(&self, set: LockSet) -> &[Lock] {
        set.0.checked_sub(1).map_or(&[], |index| &self.sets[index as usize])
    }

    /// A lock that one side holds, if the two share none that is good for the scope they need.
    pub fn unshared(&self, sets: [LockSet; 2], needed: Scope) -> Option<&Lock> {
        let [first, second] = sets.map(|set| self.list(set));
        let is_good = |lock: &&Lock| lock.scope >= Some(needed);
        let shared = first
            .iter()
            .filter(is_good)
            .any(|a| second.iter().filter(is_good).any(|b| a.key == b.key));
        first.iter().chain(second).find(is_good).filter(|_| !shared)
    }
}
