//! Scoped happens-before: what each thread knows, and how barriers, fences and atomics pass it on.
//!
//! A fence makes what its thread knows *released*, to its block or to the device. A later atomic or
//! volatile store leaves that with the location, as far as its own scope reaches. A thread that
//! reads the location has it *pending* until a fence wide enough makes it *known*.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Key;
use super::clock::{Clock, Time};
use crate::exec::grid::ThreadId;
use crate::exec::lanes::{Mask, lanes};
use crate::ir::Scope;

#[derive(Clone, Default)]
pub(super) struct Knowledge {
    /// Ordered before all of the thread's accesses.
    pub known: Clock,
    /// Ordered before its volatile and atomic accesses, which no cache can make stale.
    pub observed: Clock,
    /// By scope: what a fence of that scope would make known.
    pub pending: [Clock; 2],
    /// By scope: what the thread's fences have released.
    released: [Clock; 2],
    /// What it would know if every signal had its fences. It only explains races.
    pub signalled: Clock,
}

impl Knowledge {
    fn join(&mut self, other: &Knowledge) {
        self.known.join(&other.known);
        self.observed.join(&other.observed);
        self.signalled.join(&other.signalled);
        for scope in 0..2 {
            self.pending[scope].join(&other.pending[scope]);
            self.released[scope].join(&other.released[scope]);
        }
    }
}

#[derive(Default)]
pub(super) struct BlockSync {
    /// What all its threads knew at the last barrier.
    pub common: Arc<Knowledge>,
    pub barrier_time: Time,
    /// The clock that knows the block up to that barrier, once it has been needed.
    barrier_clock: Clock,
    /// The threads that have learnt more since.
    threads: Vec<Option<Arc<Knowledge>>>,
    /// What has been brought to each barrier of part of the block.
    named: FxHashMap<usize, Knowledge>,
    shared_locations: FxHashMap<Key, Published>,
}

impl BlockSync {
    pub fn knowledge(&self, thread: ThreadId) -> &Arc<Knowledge> {
        self.threads.get(thread.in_block()).and_then(Option::as_ref).unwrap_or(&self.common)
    }

    fn slot(&mut self, thread: ThreadId) -> &mut Arc<Knowledge> {
        self.threads.resize(self.threads.len().max(thread.in_block() + 1), None);
        self.threads[thread.in_block()].get_or_insert_with(|| self.common.clone())
    }

    fn edit(&mut self, thread: ThreadId) -> &mut Knowledge {
        Arc::make_mut(self.slot(thread))
    }

    /// All that comes before a thread's next instruction.
    fn past(&mut self, thread: ThreadId, now: Time) -> Clock {
        if self.barrier_clock.is_empty() && self.barrier_time > 0 {
            self.barrier_clock =
                Clock::of_thread(ThreadId::whole_block(thread.block()), self.barrier_time);
        }
        let mut past = Clock::of_thread(thread, now);
        past.join(&self.barrier_clock);
        past.join(&self.knowledge(thread).known);
        past
    }

    /// What some lanes know together, with their own accesses up to `now` if that is given.
    fn pooled(&self, first_thread: ThreadId, mask: Mask, now: Option<Time>) -> Knowledge {
        let mut pooled = Knowledge::default();
        let mut previous = std::ptr::null();
        for knowledge in lanes(mask).map(|lane| self.knowledge(first_thread.with_lane(lane))) {
            if std::mem::replace(&mut previous, Arc::as_ptr(knowledge)) != Arc::as_ptr(knowledge) {
                pooled.join(knowledge);
            }
        }
        if let Some(now) = now {
            pooled.known.join(&Clock::of_lanes(first_thread, mask, now));
        }
        pooled
    }
}

/// What the writers of a location have left with it.
#[derive(Default)]
struct Published {
    to_device: Clock,
    to_block: FxHashMap<u32, Clock>,
    signalled: Clock,
}

/// One side of a synchronisation through memory.
#[derive(Clone, Copy)]
pub(super) struct Signal {
    pub thread: ThreadId,
    pub key: Key,
    pub is_shared: bool,
    pub scope: Scope,
    /// The access is itself an acquire or a release.
    pub fenced: bool,
}

#[derive(Default)]
pub(super) struct Synchronization {
    pub now: Time,
    pub blocks: FxHashMap<u32, BlockSync>,
    global_locations: FxHashMap<Key, Published>,
}

impl Synchronization {
    pub fn tick(&mut self) -> Time {
        self.now += 1;
        self.now
    }

    pub fn block(&mut self, block: u32) -> &mut BlockSync {
        self.blocks.entry(block).or_default()
    }

    pub fn locations(&self) -> usize {
        self.global_locations.len()
    }

    pub fn block_barrier(&mut self, block: u32, barrier: usize) {
        let now = self.tick();
        let block = self.block(block);
        let mut previous = None;
        for knowledge in block.threads.drain(..).flatten() {
            if previous.as_ref().is_none_or(|previous| !Arc::ptr_eq(previous, &knowledge)) {
                Arc::make_mut(&mut block.common).join(&knowledge);
            }
            previous = Some(knowledge);
        }
        block.named.remove(&barrier);
        (block.barrier_time, block.barrier_clock) = (now, Clock::default());
    }

    /// PTX promises memory ordering for `bar.warp.sync` alone. A shuffle or vote (not `orders`) still
    /// passes on what a lane has acquired from others, as NVIDIA's own headers rely on that.
    pub fn warp_collective(&mut self, first_thread: ThreadId, mask: Mask, orders: bool) {
        let now = orders.then(|| self.tick());
        let block = self.block(first_thread.block());
        let mut knowledge =
            lanes(mask).map(|lane| Arc::as_ptr(block.knowledge(first_thread.with_lane(lane))));
        if !orders && knowledge.next().is_none_or(|first| knowledge.all(|other| other == first)) {
            return;
        }
        drop(knowledge);
        let pooled = Arc::new(block.pooled(first_thread, mask, now));
        lanes(mask).for_each(|lane| *block.slot(first_thread.with_lane(lane)) = pooled.clone());
    }

    pub fn named_arrival(&mut self, first_thread: ThreadId, mask: Mask, barrier: usize) {
        let now = self.tick();
        let block = self.block(first_thread.block());
        let pooled = block.pooled(first_thread, mask, Some(now));
        block.named.entry(barrier).or_default().join(&pooled);
    }

    pub fn named_barrier(&mut self, ordinal: u32, barrier: usize, waiting: &[Mask]) {
        let now = self.tick();
        let block = self.block(ordinal);
        let mut pooled = block.named.remove(&barrier).unwrap_or_default();
        let warps = || {
            (0..)
                .zip(waiting)
                .filter(|(_, mask)| **mask != 0)
                .map(|(warp, &mask)| (ThreadId::new(ordinal, warp, 0), mask))
        };
        warps().for_each(|(first_thread, mask)| {
            pooled.join(&block.pooled(first_thread, mask, Some(now)))
        });
        let pooled = Arc::new(pooled);
        for (first_thread, mask) in warps() {
            lanes(mask).for_each(|lane| *block.slot(first_thread.with_lane(lane)) = pooled.clone());
        }
    }

    pub fn fence(&mut self, thread: ThreadId, scope: Scope) {
        let now = self.tick();
        let block = self.block(thread.block());
        let knowledge = block.edit(thread);
        for pending in &mut knowledge.pending[..=scope as usize] {
            knowledge.known.join(&std::mem::take(pending));
        }
        let past = block.past(thread, now);
        block.edit(thread).released[..=scope as usize]
            .iter_mut()
            .for_each(|released| released.join(&past));
    }

    /// A read that may see a signal. Without `observes`, it orders nothing until a fence.
    pub fn receive(&mut self, signal: Signal, observes: bool) -> bool {
        let block = self.blocks.entry(signal.thread.block()).or_default();
        let locations =
            if signal.is_shared { &block.shared_locations } else { &self.global_locations };
        let Some(published) = locations.get(&signal.key) else { return false };
        let from_block =
            published.to_block.get(&signal.thread.block()).cloned().unwrap_or_default();
        let from_device = if signal.scope == Scope::Device {
            published.to_device.clone()
        } else {
            Clock::default()
        };
        let signalled = published.signalled.clone();
        let knowledge = block.edit(signal.thread);
        knowledge.signalled.join(&signalled);
        for (pending, clock) in knowledge.pending.iter_mut().zip([from_block, from_device]) {
            if signal.fenced { &mut knowledge.known } else { pending }.join(&clock);
            if observes && !signal.fenced {
                knowledge.observed.join(&clock);
            }
        }
        true
    }

    /// A write that may be a signal. `explains` also notes what it would carry if it were fenced.
    pub fn publish(&mut self, signal: Signal, explains: bool) {
        let block = self.blocks.entry(signal.thread.block()).or_default();
        let past = if signal.fenced || explains {
            block.past(signal.thread, self.now)
        } else {
            Clock::default()
        };
        let knowledge = block.knowledge(signal.thread).clone();
        if past.is_empty() && knowledge.released[0].is_empty() {
            return;
        }
        let [to_block, to_device] =
            if signal.fenced { [&past, &past] } else { knowledge.released.each_ref() };
        let locations =
            if signal.is_shared { &mut block.shared_locations } else { &mut self.global_locations };
        let published = locations.entry(signal.key).or_default();
        if !to_block.is_empty() {
            published.to_block.entry(signal.thread.block()).or_default().join(to_block);
        }
        if signal.scope == Scope::Device {
            published.to_device.join(to_device);
        }
        if explains {
            published.signalled.join(&knowledge.signalled);
            published.signalled.join(&past);
        }
    }
}
