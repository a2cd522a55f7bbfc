//! How a thread comes to know that asynchronous operations are over, and what it learns at a gate.
//! PTX ISA, "Memory Consistency Model": "Asynchronous operations", "Proxies" and "Causality order".

use std::collections::VecDeque;

use indexmap::IndexSet;
use rustc_hash::FxHashMap;

use super::clock::{Clock, Time};
use super::history::{Entry, Viewpoint};
use super::sync::Synchronization;
use super::{Gate, Passing};
use crate::exec::barrier::WARPS_IN_GROUP;
use crate::exec::frames::Point;
use crate::exec::grid::ThreadId;
use crate::exec::lanes::{Mask, lanes};
use crate::ir::{Queue, Scope};

/// No wait leaves more groups in flight, and no later fence is needed for an older write.
const REMEMBERED: usize = 64;
/// Agents below this are those of the queues.
const FIRST_SIGNALLED: u32 = 8;

#[derive(Clone, Default)]
struct Carried {
    known: Clock,
    signalled: Clock,
}

#[derive(Default)]
struct Phases {
    open: Carried,
    complete: Carried,
}

#[derive(Default)]
struct OfBlock {
    /// When each thread committed its latest groups.
    commits: FxHashMap<(ThreadId, Queue), VecDeque<Time>>,
    gates: FxHashMap<Option<u32>, Phases>,
    /// Each thread's latest proxy fences, with all that came before them.
    proxy_fences: FxHashMap<ThreadId, VecDeque<(Time, Clock)>>,
}

#[derive(Default)]
pub(super) struct Waits {
    pub cluster_size: u32,
    /// An arrival or a wait that left something out.
    pub relaxed: Option<Point>,
    blocks: FxHashMap<u32, OfBlock>,
    /// The `mbarrier`s of a cluster that copies complete on: a thread has an agent for each.
    signalled: IndexSet<(u32, Option<u32>)>,
}

fn remember<T>(list: &mut VecDeque<T>, item: T) {
    list.drain(..list.len().saturating_sub(REMEMBERED));
    list.push_back(item);
}

impl Waits {
    pub fn new(cluster_size: u32) -> Self {
        Self { cluster_size, ..Self::default() }
    }

    pub fn agent(&mut self, thread: ThreadId, queue: Queue, gate: Option<Gate>) -> ThreadId {
        thread.agent(match gate.filter(|_| queue == Queue::Signalled) {
            Some(Gate { block, address }) => {
                FIRST_SIGNALLED
                    + self.signalled.insert_full((block % self.cluster_size, address)).0 as u32
            }
            None => queue as u32 + 1,
        })
    }

    pub fn forget(&mut self, block: u32) {
        self.blocks.remove(&block);
    }

    pub fn commit(&mut self, now: Time, first: ThreadId, mask: Mask, queue: Queue) {
        let commits = &mut self.blocks.entry(first.block()).or_default().commits;
        lanes(mask).for_each(|lane| {
            remember(commits.entry((first.with_lane(lane), queue)).or_default(), now)
        });
    }

    /// The thread's agent, up to the last of its groups that is not among the `recent`.
    fn due(&mut self, thread: ThreadId, queue: Queue, recent: u32) -> Option<Clock> {
        let commits = self.blocks.get(&thread.block())?.commits.get(&(thread, queue))?;
        let time = *commits.iter().nth_back(recent as usize)?;
        Some(Clock::of_thread(self.agent(thread, queue, None), time))
    }

    pub fn wait(
        &mut self,
        sync: &mut Synchronization,
        first: ThreadId,
        mask: Mask,
        queue: Queue,
        recent: u32,
    ) {
        for lane in lanes(mask) {
            if let Some(due) = self.due(first.with_lane(lane), queue, recent) {
                sync.block(first.block()).learn(first, 1 << lane, |it| it.known.join(&due));
            }
        }
    }

    /// A product is one operation of four warps, so each thread's wait is for all of it.
    pub fn products_done(&mut self, sync: &mut Synchronization, first: ThreadId, recent: u32) {
        let warps = || {
            (0..WARPS_IN_GROUP)
                .map(|at| ThreadId::new(first.block(), first.in_block() as u32 / 32 + at, 0))
        };
        let mut due = Clock::default();
        warps()
            .filter_map(|warp| self.due(warp, Queue::Products, recent))
            .for_each(|it| due.join(&it));
        warps().for_each(|warp| {
            sync.block(first.block()).learn(warp, Mask::MAX, |it| it.known.join(&due))
        });
    }

    fn phases(&mut self, gate: Gate) -> &mut Phases {
        self.blocks.entry(gate.block).or_default().gates.entry(gate.address).or_default()
    }

    pub fn arrive(
        &mut self,
        sync: &mut Synchronization,
        gate: Gate,
        first: ThreadId,
        mask: Mask,
        passing: Passing,
    ) {
        let now = sync.tick();
        let block = sync.block(first.block());
        let (past, pooled) = block.past_of(first, mask, now);
        let mut known = match passing {
            Passing::Ordered | Passing::Completed(Queue::Signalled) => past.clone(),
            Passing::Completed(_) => Clock::default(),
            Passing::Relaxed(point) => {
                self.relaxed = Some(point);
                let scope = if gate.address.is_some() { Scope::Block } else { Scope::Cluster };
                pooled.released[scope as usize].clone()
            }
        };
        if let Passing::Completed(queue) = passing {
            known.join(&Clock::of_lanes(self.agent(first, queue, Some(gate)), mask, now));
        }
        let open = &mut self.phases(gate).open;
        open.known.join(&known);
        if matches!(passing, Passing::Relaxed(_)) {
            open.signalled.join(&past);
        }
        open.signalled.join(&pooled.signalled);
    }

    pub fn complete_phase(&mut self, gate: Gate) {
        let phases = self.phases(gate);
        phases.complete = phases.open.clone();
    }

    /// A wait has ended: the lanes learn what was brought to the phases that are complete.
    pub fn pass(
        &mut self,
        sync: &mut Synchronization,
        gate: Gate,
        first: ThreadId,
        mask: Mask,
        passing: Passing,
    ) {
        if let Passing::Relaxed(point) = passing {
            self.relaxed = Some(point);
        }
        let Carried { known, signalled } = &self.phases(gate).complete;
        sync.block(first.block()).learn(first, mask, |knowledge| {
            knowledge.signalled.join(signalled);
            match passing {
                Passing::Relaxed(_) => [&mut knowledge.pending[0], &mut knowledge.signalled]
                    .into_iter()
                    .for_each(|it| it.join(known)),
                _ => knowledge.known.join(known),
            }
        });
    }

    pub fn proxy_fence(&mut self, sync: &mut Synchronization, first: ThreadId, mask: Mask) {
        let now = sync.tick();
        let fences = &mut self.blocks.entry(first.block()).or_default().proxy_fences;
        for lane in lanes(mask) {
            let past = sync.block(first.block()).past_of(first, 1 << lane, now).0;
            remember(fences.entry(first.with_lane(lane)).or_default(), (now, past));
        }
    }

    /// Whether some proxy fence comes after `write` and before the operation of `reader`.
    pub fn is_fenced(&self, write: &Entry, reader: &Viewpoint) -> bool {
        let (writer, issuer) = (write.thread.issuer(), reader.entry.thread.issuer());
        let lies_between = |thread: ThreadId, fences: &VecDeque<(Time, Clock)>| {
            let first = fences.partition_point(|(_, past)| !past.covers(write.thread, write.time));
            fences
                .get(first)
                .is_some_and(|&(time, _)| reader.follows(&Entry { thread, time, value: 0 }))
        };
        let of = |thread: ThreadId| self.blocks.get(&thread.block()).map(|it| &it.proxy_fences);
        let has_own = |thread: ThreadId| {
            of(thread).and_then(|it| it.get(&thread)).is_some_and(|it| lies_between(thread, it))
        };
        has_own(writer)
            || has_own(issuer)
            || [writer, issuer]
                .into_iter()
                .filter_map(of)
                .flatten()
                .any(|(&thread, it)| lies_between(thread, it))
    }
}
