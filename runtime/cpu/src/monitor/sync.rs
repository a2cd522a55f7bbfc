//! Scoped happens-before: what each thread knows, and how barriers, fences and atomics pass it on.
//!
//! A fence makes what its thread knows *released*, to its block, its cluster or the device. A later atomic or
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
    pub pending: [Clock; 3],
    /// By scope: what the thread's fences have released.
    pub released: [Clock; 3],
    /// What it would know if every signal had its fences. It only explains races.
    pub signalled: Clock,
}

impl Knowledge {
    fn join(&mut self, other: &Knowledge) {
        self.known.join(&other.known);
        self.observed.join(&other.observed);
        self.signalled.join(&other.signalled);
        for scope in 0..3 {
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

    /// Changes what these lanes know. Those that knew the same go on sharing it.
    pub fn learn(&mut self, first_thread: ThreadId, mask: Mask, change: impl Fn(&mut Knowledge)) {
        let mut last: Option<(Arc<Knowledge>, Arc<Knowledge>)> = None;
        for lane in lanes(mask) {
            let slot = self.slot(first_thread.with_lane(lane));
            match last.as_ref().filter(|(old, _)| Arc::ptr_eq(old, slot)) {
                Some((_, new)) => *slot = new.clone(),
                None if mask.is_power_of_two() => change(Arc::make_mut(slot)),
                None => {
                    let old = slot.clone();
                    change(Arc::make_mut(slot));
                    last = Some((old, slot.clone()));
                }
            }
        }
    }

    /// All that some thread of the block knows to have happened, whether or not it may see it.
    pub fn heard_of(&self) -> Clock {
        let mut all = Clock::default();
        for knowledge in self.threads.iter().flatten().chain([&self.common]) {
            all.join(&knowledge.known);
            all.join(&knowledge.signalled);
        }
        all
    }

    fn up_to_barrier(&mut self, block: u32) -> &Clock {
        if self.barrier_clock.is_empty() && self.barrier_time > 0 {
            self.barrier_clock = Clock::of_thread(ThreadId::whole_block(block), self.barrier_time);
        }
        &self.barrier_clock
    }

    /// All that comes before a thread's next instruction.
    fn past(&mut self, thread: ThreadId, now: Time) -> Clock {
        let mut past = Clock::of_thread(thread, now);
        past.join(self.up_to_barrier(thread.block()));
        past.join(&self.knowledge(thread).known);
        past
    }

    /// The same for some lanes, and what they know together.
    pub fn past_of(&mut self, first_thread: ThreadId, mask: Mask, now: Time) -> (Clock, Knowledge) {
        let pooled = self.pooled(first_thread, mask, Some(now));
        let mut past = pooled.known.clone();
        past.join(self.up_to_barrier(first_thread.block()));
        (past, pooled)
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
    /// By the number of the block or the cluster.
    to_near: FxHashMap<(Scope, u32), Clock>,
    signalled: Clock,
}

/// One side of a synchronisation through memory.
#[derive(Clone, Copy)]
pub(super) struct Signal {
    pub thread: ThreadId,
    pub key: Key,
    /// The block whose shared memory it goes through.
    pub owner: Option<u32>,
    pub scope: Scope,
    /// The access is itself an acquire or a release.
    pub fenced: bool,
}

#[derive(Default)]
pub(super) struct Synchronization {
    pub now: Time,
    pub blocks: FxHashMap<u32, BlockSync>,
    pub cluster_size: u32,
    /// By the block whose shared memory they are in, if any.
    locations: FxHashMap<Option<u32>, FxHashMap<Key, Published>>,
}

impl Synchronization {
    pub fn new(cluster_size: u32) -> Self {
        Self { cluster_size, ..Self::default() }
    }

    pub fn tick(&mut self) -> Time {
        self.now += 1;
        self.now
    }

    pub fn block(&mut self, block: u32) -> &mut BlockSync {
        self.blocks.entry(block).or_default()
    }

    pub fn locations(&self) -> usize {
        self.locations.get(&None).map_or(0, FxHashMap::len)
    }

    pub fn forget_memory_of(&mut self, block: u32) {
        self.locations.remove(&Some(block));
    }

    /// The block of a thread, and its cluster if that is more.
    fn groups_of(&self, thread: ThreadId) -> impl Iterator<Item = (Scope, u32)> + use<> {
        let cluster =
            (self.cluster_size > 1).then(|| (Scope::Cluster, thread.block() / self.cluster_size));
        [(Scope::Block, thread.block())].into_iter().chain(cluster)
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
        let Some(published) = self.locations.get(&signal.owner).and_then(|it| it.get(&signal.key))
        else {
            return false;
        };
        let near = self
            .groups_of(signal.thread)
            .filter_map(|it| Some((it.0, published.to_near.get(&it)?)));
        let knowledge = self.blocks.entry(signal.thread.block()).or_default().edit(signal.thread);
        knowledge.signalled.join(&published.signalled);
        for (scope, clock) in
            near.chain([(Scope::Device, &published.to_device)]).filter(|it| it.0 <= signal.scope)
        {
            let pending = &mut knowledge.pending[scope as usize];
            if signal.fenced { &mut knowledge.known } else { pending }.join(clock);
            if observes && !signal.fenced {
                knowledge.observed.join(clock);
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
        let released =
            |scope: Scope| if signal.fenced { &past } else { &knowledge.released[scope as usize] };
        let groups = self.groups_of(signal.thread);
        let published =
            self.locations.entry(signal.owner).or_default().entry(signal.key).or_default();
        for group in groups.filter(|it| it.0 <= signal.scope && !released(it.0).is_empty()) {
            published.to_near.entry(group).or_default().join(released(group.0));
        }
        if signal.scope == Scope::Device {
            published.to_device.join(released(Scope::Device));
        }
        if explains {
            published.signalled.join(&knowledge.signalled);
            published.signalled.join(&past);
        }
    }
}
