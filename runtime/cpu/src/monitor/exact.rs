//! The exact pass: judges each access to a suspect byte against the history of its word.

use std::sync::Arc;

use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use super::bitmaps::Suspects;
use super::clock::Time;
use super::diagnose::{Act, Acts, Reason, Role};
use super::history::{Entry, Group, History, Manner, Viewpoint};
use super::locks::Locks;
use super::report::{Cause, Evidence, MonitorOptions, Relation};
use super::sync::{Signal, Synchronization};
use super::{AccessKind, Event, Key, Update, object_of};
use crate::exec::frames::Point;
use crate::exec::grid::{ObjectId, ThreadId};
use crate::exec::lanes::{Mask, Plane, lanes, lanes_in_order};
use crate::ir::{Scope, Strength};
use crate::kernel::Kernel;

/// Once two instructions are known to race, only this many recent accesses are compared again, to
/// tell apart the relations and the values.
const RECHECKED_ENTRIES: usize = 40;

/// Keeps `held` from passing the instruction `gate` until `awaited` has made the access at `access`.
#[derive(Clone, Copy)]
pub(super) struct Steering {
    pub held: ThreadId,
    pub gate: u32,
    pub awaited: ThreadId,
    pub access: u32,
}

pub(super) struct Finding {
    pub accesses: [(Manner, ThreadId); 2],
    pub key: Key,
    pub reason: Reason,
    pub evidence: Evidence,
    pub same_value: bool,
    /// A schedule that puts the accesses in the other order.
    pub reversal: Steering,
}

/// For each pair of instructions and object, a finding for each relation.
type Findings = IndexMap<([Point; 2], ObjectId), [Option<Finding>; 3], FxBuildHasher>;

/// The pairs of accesses to one byte from two blocks that synchronisation put in order.
pub(super) type HandedOver = FxHashSet<([(Point, AccessKind); 2], ObjectId)>;

pub(crate) struct Exact {
    pub(super) sync: Synchronization,
    pub(super) steering: Option<Steering>,
    pub(super) findings: Findings,
    pub(super) handed_over: HandedOver,
    suspects: Arc<Suspects>,
    warp_lockstep: bool,
    /// Some instruction can learn of a signal; otherwise none needs to be followed.
    listens: bool,
    locks: Locks,
    acts: Acts,
    global: FxHashMap<Key, History>,
    global_bytes: i64,
    /// For each resident block, since its last barrier.
    shared: FxHashMap<u32, FxHashMap<Key, History>>,
}

fn relation(a: ThreadId, b: ThreadId) -> Relation {
    match (a.block() == b.block(), a.warp() == b.warp()) {
        (false, _) => Relation::OtherBlock,
        (true, false) => Relation::SameBlock,
        (true, true) => Relation::SameWarp,
    }
}

/// An access's scope, and whether it acquires and releases; none for a weak one.
fn ordering(strength: Strength) -> Option<(Scope, bool, bool)> {
    match strength {
        Strength::Weak => None,
        Strength::Volatile | Strength::Flag => Some((Scope::Device, false, false)),
        Strength::Atomic { scope, acquire, release } => Some((scope, acquire, release)),
    }
}

impl Exact {
    pub(super) fn new(
        kernel: &Kernel,
        suspects: Arc<Suspects>,
        options: &MonitorOptions,
        steering: Option<Steering>,
    ) -> Self {
        Exact {
            sync: Synchronization::default(),
            steering,
            findings: Findings::default(),
            handed_over: HandedOver::default(),
            suspects,
            warp_lockstep: options.warp_lockstep,
            listens: kernel.listens(),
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
            let role = if scope == Scope::Block { Role::BlockFence } else { Role::DeviceFence };
            self.acts.note(thread, role, Act { time: self.sync.now, point, scope });
        }
    }

    pub(super) fn block_barrier(&mut self, block: u32, barrier: usize) {
        self.sync.block_barrier(block, barrier);
        self.locks.block_barrier(block);
        self.shared.get_mut(&block).into_iter().for_each(FxHashMap::clear);
    }

    pub(super) fn block_ended(&mut self, block: u32) {
        self.sync.blocks.remove(&block);
        self.locks.block_ended(block);
        self.shared.remove(&block);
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
        let signal =
            Signal { thread, key: event.key(lane), is_shared: event.is_shared, scope, fenced };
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
        self.sync
            .publish(Signal { thread, key, is_shared: event.is_shared, scope, fenced }, explains);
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
        let (thread, start, size) =
            (event.first_thread.with_lane(lane), event.key(lane), event.span.size());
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
        let block = &*self.sync.block(thread.block());
        let histories = if event.is_shared {
            self.shared.entry(thread.block()).or_default()
        } else {
            &mut self.global
        };
        for word in 0..size.div_ceil(4) as usize {
            let key = start / 4 * 4 + 4 * word as u64;
            let entry = Entry {
                thread,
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
            };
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
            self.global_bytes += if event.is_shared { 0 } else { grown };
        }
    }
}

struct Judge<'a> {
    viewpoint: &'a Viewpoint<'a>,
    key: Key,
    findings: &'a mut Findings,
    handed_over: &'a mut HandedOver,
    locks: &'a Locks,
    acts: &'a Acts,
}

impl Judge<'_> {
    fn pair(&self, earlier: &Manner) -> ([Point; 2], ObjectId) {
        let (a, b) = (earlier.point, self.viewpoint.manner.point);
        ([a.min(b), a.max(b)], object_of(self.key))
    }

    /// Compares the access with those of a group that came after `seen_until`.
    fn compare(&mut self, group: &mut Group, seen_until: Time) {
        let (viewpoint, manner) = (self.viewpoint, group.manner);
        let block = viewpoint.entry.thread.block();
        let both_atomic = manner.kind.is_atomic() && viewpoint.manner.kind.is_atomic();
        if both_atomic && group.only_block == Some(block) {
            return;
        }
        let since =
            if group.cleared.0 == block { seen_until.max(group.cleared.1) } else { seen_until };
        let mut entries =
            &group.entries[group.entries.partition_point(|entry| entry.time <= since)..];
        let is_known = |findings: &[Option<Finding>; 3]| {
            findings.iter().flatten().any(|found| found.evidence == Evidence::Observed)
        };
        let mut clears = seen_until == 0;
        if entries.len() > RECHECKED_ENTRIES
            && self.findings.get(&self.pair(&manner)).is_some_and(is_known)
        {
            (entries, clears) = (&entries[entries.len() - RECHECKED_ENTRIES..], false);
        }
        let mut last_reported = None;
        let is_handed_over = |it: &Entry| it.thread.block() != block && viewpoint.follows(it);
        if group.entries.last().is_some_and(is_handed_over) {
            let accesses = [manner, viewpoint.manner].map(|it| (it.point, it.kind));
            self.handed_over.insert((accesses, object_of(self.key)));
        }
        for earlier in entries.iter().rev() {
            clears = clears && viewpoint.block_follows(earlier);
            let relation = relation(earlier.thread, viewpoint.entry.thread);
            if viewpoint.always_follows(earlier)
                || (both_atomic && relation != Relation::OtherBlock)
            {
                continue;
            }
            let same_value = self.stores_same_value(&manner, earlier);
            if last_reported == Some((relation, same_value)) {
                continue;
            }
            if !viewpoint.follows(earlier) {
                last_reported = Some((relation, same_value));
                self.report(&manner, earlier, Evidence::Observed);
            } else if !manner.kind.is_atomic()
                && !viewpoint.manner.kind.is_atomic()
                && self.unshared_lock(&manner, relation).is_some()
            {
                self.report(&manner, earlier, Evidence::Predicted);
            }
        }
        if let Some(last) = entries.last().filter(|_| clears) {
            group.cleared = (block, last.time);
        }
    }

    fn unshared_lock(&self, earlier: &Manner, relation: Relation) -> Reason {
        let needed = if relation == Relation::OtherBlock { Scope::Device } else { Scope::Block };
        let lock = self.locks.unshared([earlier.locks, self.viewpoint.manner.locks], needed)?;
        Some((Cause::NoCommonLock, lock.taken_at))
    }

    fn stores_same_value(&self, manner: &Manner, earlier: &Entry) -> bool {
        let later = &self.viewpoint;
        let bytes = u32::from_le_bytes(
            [0, 1, 2, 3].map(|byte| (manner.bytes & later.manner.bytes) >> byte & 1),
        ) * 0xff;
        [manner.kind, later.manner.kind] == [AccessKind::Write; 2]
            && (earlier.value ^ later.entry.value) & bytes == 0
    }

    fn report(&mut self, manner: &Manner, earlier: &Entry, evidence: Evidence) {
        let later = self.viewpoint;
        let (relation, same_value) =
            (relation(earlier.thread, later.entry.thread), self.stores_same_value(manner, earlier));
        let unshared = if evidence == Evidence::Predicted {
            self.unshared_lock(manner, relation)
        } else {
            None
        };
        let pair = self.pair(manner);
        let slot = &mut self.findings.entry(pair).or_default()[relation as usize];
        // A race that was seen outranks a predicted one, and different values outrank equal ones.
        let rank =
            |evidence: Evidence, same_value: bool| (evidence == Evidence::Observed, !same_value);
        if slot.as_ref().is_some_and(|known| {
            rank(known.evidence, known.same_value) >= rank(evidence, same_value)
        }) {
            return;
        }
        let gate =
            self.locks.list(manner.locks).first().map_or(manner.point, |lock| lock.taken_at).pc;
        *slot = Some(Finding {
            accesses: [(*manner, earlier.thread), (later.manner, later.entry.thread)],
            key: self.key + u64::from((manner.bytes & later.manner.bytes).trailing_zeros()),
            reason: unshared.or_else(|| self.acts.diagnose(earlier, manner, later, self.locks)),
            evidence,
            same_value,
            reversal: Steering {
                held: earlier.thread,
                gate,
                awaited: later.entry.thread,
                access: later.manner.point.pc,
            },
        });
    }
}
