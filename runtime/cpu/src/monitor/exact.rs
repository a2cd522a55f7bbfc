//! The exact pass: judges each access to a suspect byte against the history of its word.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::bitmaps::Suspects;
use super::diagnose::{Act, Acts, Role};
use super::history::{Entry, History, Manner, Viewpoint};
use super::judge::{Finding, Findings, HandedOver, Judge, Steering, relation};
use super::lifetimes::{Lifetimes, Trespass, Visit};
use super::locks::Locks;
use super::report::{Cause, Evidence, MonitorOptions};
use super::sync::{Signal, Synchronization};
use super::waits::Waits;
use super::{AccessKind, Event, Key, Update, object_of};
use crate::exec::frames::Point;
use crate::exec::grid::{Grid, ThreadId};
use crate::exec::lanes::{Mask, Plane, lanes, lanes_in_order};
use crate::ir::{Queue, Scope, Strength};

pub(crate) struct Exact {
    pub(super) sync: Synchronization,
    pub(super) waits: Waits,
    pub(super) lifetimes: Lifetimes,
    pub(super) steering: Option<Steering>,
    pub(super) findings: Findings,
    pub(super) handed_over: HandedOver,
    suspects: Arc<Suspects>,
    warp_lockstep: bool,
    /// Some instruction can learn of a signal; otherwise none needs to be followed.
    listens: bool,
    /// A barrier of a block may leave some accesses to its shared memory unordered.
    keeps_shared_history: bool,
    locks: Locks,
    acts: Acts,
    global: FxHashMap<Key, History>,
    global_bytes: i64,
    /// For each resident block.
    shared: FxHashMap<u32, FxHashMap<Key, History>>,
}

/// An access's scope, and whether it acquires and releases; none for a weak one.
fn ordering(strength: Strength) -> Option<(Scope, bool, bool)> {
    match strength {
        Strength::Weak | Strength::Deferred(_) => None,
        Strength::Volatile | Strength::Flag => Some((Scope::Device, false, false)),
        Strength::Atomic { scope, acquire, release } => Some((scope, acquire, release)),
    }
}

impl Exact {
    pub(super) fn new(
        grid: &Grid,
        suspects: Arc<Suspects>,
        options: &MonitorOptions,
        steering: Option<Steering>,
    ) -> Self {
        Exact {
            sync: Synchronization::new(grid.cluster_size),
            waits: Waits::new(grid.cluster_size),
            lifetimes: Lifetimes::default(),
            steering,
            findings: Findings::default(),
            handed_over: HandedOver::default(),
            suspects,
            warp_lockstep: options.warp_lockstep,
            listens: grid.kernel.listens(),
            keeps_shared_history: grid.kernel.is_asynchronous() || grid.cluster_size > 1,
            locks: Locks::default(),
            acts: Acts::default(),
            global: FxHashMap::default(),
            global_bytes: 0,
            shared: FxHashMap::default(),
        }
    }

    pub(super) fn bytes(&self) -> u64 {
        /// A rough size for what a location holds, as its clocks share their nodes.
        const LOCATION_BYTES: u64 = 512;
        self.global_bytes as u64 + self.acts.bytes() + self.sync.locations() as u64 * LOCATION_BYTES
    }

    pub(super) fn fence(&mut self, first_thread: ThreadId, mask: Mask, point: Point, scope: Scope) {
        for thread in lanes(mask).map(|lane| first_thread.with_lane(lane)) {
            self.sync.fence(thread, scope);
            self.locks.fence(thread, scope);
            let role = if scope < Scope::Device { Role::BlockFence } else { Role::DeviceFence };
            self.acts.note(thread, role, Act { time: self.sync.now, point, scope });
        }
    }

    pub(super) fn block_barrier(&mut self, block: u32, barrier: usize) {
        self.sync.block_barrier(block, barrier);
        self.locks.block_barrier(block);
        let histories = self.shared.get_mut(&block).filter(|_| !self.keeps_shared_history);
        histories.into_iter().for_each(FxHashMap::clear);
    }

    pub(super) fn block_ended(&mut self, block: u32, exit: Option<(Point, ThreadId)>) {
        let known = self
            .sync
            .blocks
            .remove(&block)
            .filter(|_| self.keeps_shared_history)
            .map(|it| it.heard_of());
        for trespass in self.lifetimes.end(block, exit, &known.unwrap_or_default()) {
            self.report_trespass(trespass);
        }
        self.locks.block_ended(block);
        let first = block - block % self.sync.cluster_size;
        let cluster = first..first + self.sync.cluster_size;
        if self.lifetimes.forget(cluster.clone()) {
            for block in cluster {
                self.shared.remove(&block);
                self.sync.forget_memory_of(block);
                self.waits.forget(block);
            }
        }
    }

    fn report_trespass(&mut self, Trespass { visit, host: (point, host), is_early }: Trespass) {
        let (thread, own) = (visit.entry.thread, visit.manner.point);
        let block =
            Manner { point, kind: AccessKind::Write, strength: Strength::Weak, ..visit.manner };
        let pair = ([point.min(own), point.max(own)], object_of(visit.key));
        self.findings.entry(pair).or_default()[relation(thread, host) as usize].get_or_insert(
            Finding {
                accesses: [(visit.manner, thread), (block, host)],
                key: visit.key,
                reason: Some((if is_early { Cause::BeforeStart } else { Cause::AfterExit }, own)),
                evidence: Evidence::Observed,
                same_value: false,
                reversal: Steering { held: thread, gate: own.pc, awaited: host, access: point.pc },
            },
        );
    }

    /// An access that is no signal. `words` are the values that it stored.
    #[inline(never)]
    pub fn touch(&mut self, event: &Event, words: &[Plane]) {
        self.sync.tick();
        for lane in lanes(event.span.mask()) {
            if self.is_suspect(event, lane) {
                self.check(event, lane, false, words);
            }
        }
    }

    #[inline(never)]
    pub fn load(&mut self, event: &Event) {
        self.sync.tick();
        for lane in lanes(event.span.mask()) {
            let suspect = self.is_suspect(event, lane);
            if suspect || event.kind.is_atomic() {
                self.receive(event, lane, true);
            }
            if suspect {
                self.check(
                    event,
                    lane,
                    event.kind.is_atomic() || event.strength == Strength::Flag,
                    &[],
                );
            }
        }
    }

    #[inline(never)]
    pub fn store(&mut self, event: &Event, words: &[Plane]) {
        self.sync.tick();
        for lane in lanes(event.span.mask()) {
            let suspect = self.is_suspect(event, lane);
            if suspect {
                self.check(event, lane, false, words);
            }
            // A volatile word that nobody else touches cannot be a signal.
            if suspect || event.kind.is_atomic() {
                self.publish(event, lane, true);
            }
        }
    }

    #[inline(never)]
    pub fn update(&mut self, event: &Event, update: Update) {
        for lane in lanes_in_order(event.span.mask(), update.is_reversed) {
            self.sync.tick();
            let has = |mask: Mask| mask >> lane & 1 != 0;
            if update.observes {
                // What a lock protects needs the fence after the swap, even if it is volatile.
                self.receive(event, lane, !has(update.locked));
            }
            if self.is_suspect(event, lane) {
                self.check(event, lane, update.observes, &[]);
            }
            if has(update.wrote) {
                self.publish(event, lane, has(update.changed));
            }
            if let (true, Some((scope, acquire, _))) =
                (has(update.locked) && update.observes, ordering(event.strength))
            {
                self.locks.swap(
                    event.first_thread.with_lane(lane),
                    event.key(lane),
                    event.point,
                    scope,
                    acquire,
                );
            }
        }
    }

    fn is_suspect(&self, event: &Event, lane: usize) -> bool {
        self.suspects.touches(event.key(lane), event.span.size())
    }

    fn receive(&mut self, event: &Event, lane: usize, observes: bool) {
        let Some((scope, fenced, _)) = ordering(event.strength).filter(|_| self.listens) else {
            return;
        };
        let thread = event.first_thread.with_lane(lane);
        let signal = Signal { thread, key: event.key(lane), owner: event.owner, scope, fenced };
        if self.sync.receive(signal, observes) && event.strength != Strength::Volatile {
            self.acts.note(
                thread,
                Role::Receipt,
                Act { time: self.sync.now, point: event.point, scope },
            );
        }
    }

    fn publish(&mut self, event: &Event, lane: usize, changed: bool) {
        let Some((scope, _, fenced)) = ordering(event.strength).filter(|_| self.listens) else {
            return;
        };
        let (thread, key) = (event.first_thread.with_lane(lane), event.key(lane));
        let explains = changed && event.strength != Strength::Volatile;
        self.sync.publish(Signal { thread, key, owner: event.owner, scope, fenced }, explains);
        self.locks.write(thread, key);
        if explains {
            self.acts.note(
                thread,
                Role::Signal,
                Act { time: self.sync.now, point: event.point, scope },
            );
        }
    }

    /// Judges and records one lane's access, a word at a time. `words` are the values that it stored.
    fn check(&mut self, event: &Event, lane: usize, observes: bool, words: &[Plane]) {
        let (thread, start, size) = (event.thread(lane), event.key(lane), event.span.size());
        self.steering
            .take_if(|steering| (steering.awaited, steering.access) == (thread, event.point.pc));
        let manner = Manner {
            point: event.point,
            kind: event.kind,
            strength: event.strength,
            locks: self.locks.held_by(thread),
            bytes: ((1 << size.min(4)) - 1) << (start % 4),
            size: size as u8,
            observes,
        };
        let time = self.sync.now;
        let actor = match event.strength {
            Strength::Deferred(queue) => {
                self.waits.agent(thread, queue, event.issue.and_then(|it| it.gate))
            }
            _ => thread,
        };
        let may_outlast =
            event.is_remote() || event.strength == Strength::Deferred(Queue::BulkReads);
        if let Some(owner) = event.owner.filter(|_| may_outlast) {
            let visit =
                Visit { manner, entry: Entry { thread: actor, time, value: 0 }, key: start };
            let known = &self.sync.block(thread.block()).knowledge(thread).known;
            self.lifetimes
                .visit(owner, visit, known)
                .into_iter()
                .for_each(|it| self.report_trespass(it));
        }
        let block = &*self.sync.block(thread.block());
        let histories = match event.owner {
            Some(owner) => self.shared.entry(owner).or_default(),
            None => &mut self.global,
        };
        for word in 0..size.div_ceil(4) as usize {
            let key = start / 4 * 4 + 4 * word as u64;
            let entry = Entry {
                thread: actor,
                time,
                value: words.get(word).map_or(0, |values| values.0[lane] << (start % 4 * 8)),
            };
            let viewpoint = Viewpoint {
                entry,
                manner,
                block,
                knowledge: block.knowledge(thread),
                warp_lockstep: self.warp_lockstep,
            };
            let history = histories.entry(key).or_default();
            let mut judge = Judge {
                viewpoint: &viewpoint,
                key,
                findings: &mut self.findings,
                handed_over: &mut self.handed_over,
                locks: &self.locks,
                acts: &self.acts,
                waits: &self.waits,
            };
            if manner.is_in_async_proxy() && !manner.kind.writes() && event.owner.is_some() {
                judge.require_proxy_fence(history);
            }
            for index in 0..history.0.len() {
                let earlier = &history.0[index].manner;
                if earlier.conflicts_with(&manner) {
                    let signals = earlier.kind.is_atomic() || earlier.strength == Strength::Flag;
                    let seen_until = if signals && !manner.kind.is_atomic() {
                        history.seen_until(&viewpoint)
                    } else {
                        0
                    };
                    judge.compare(&mut history.0[index], seen_until);
                }
            }
            let grown = history.record(&viewpoint);
            self.global_bytes += if event.owner.is_some() { 0 } else { grown };
        }
    }
}
