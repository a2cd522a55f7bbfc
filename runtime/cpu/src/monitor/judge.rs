//! Compares one access with the history of its word, and keeps the races that show.

use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashSet};

use super::clock::Time;
use super::diagnose::{Acts, Reason};
use super::history::{Entry, Group, History, Manner, Viewpoint};
use super::locks::Locks;
use super::report::{Cause, Evidence, Relation};
use super::waits::Waits;
use super::{AccessKind, Key, object_of};
use crate::exec::frames::Point;
use crate::exec::grid::{ObjectId, ThreadId};
use crate::ir::{Scope, Strength};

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
pub(super) type Findings = IndexMap<([Point; 2], ObjectId), [Option<Finding>; 3], FxBuildHasher>;

/// The pairs of accesses to one byte from two blocks that synchronisation put in order.
pub(super) type HandedOver = FxHashSet<([(Point, AccessKind); 2], ObjectId)>;

pub(super) fn relation(a: ThreadId, b: ThreadId) -> Relation {
    let (a, b) = (a.issuer(), b.issuer());
    match (a.block() == b.block(), a.warp() == b.warp()) {
        (false, _) => Relation::OtherBlock,
        (true, false) => Relation::SameBlock,
        (true, true) => Relation::SameWarp,
    }
}

pub(super) struct Judge<'a> {
    pub viewpoint: &'a Viewpoint<'a>,
    pub key: Key,
    pub findings: &'a mut Findings,
    pub handed_over: &'a mut HandedOver,
    pub locks: &'a Locks,
    pub acts: &'a Acts,
    pub waits: &'a Waits,
}

impl Judge<'_> {
    fn pair(&self, earlier: &Manner) -> ([Point; 2], ObjectId) {
        let (a, b) = (earlier.point, self.viewpoint.manner.point);
        ([a.min(b), a.max(b)], object_of(self.key))
    }

    /// The narrowest scope that has both threads.
    fn scope_with(&self, earlier: &Entry) -> Scope {
        let blocks = [earlier.thread.block(), self.viewpoint.entry.thread.block()];
        match blocks.map(|block| block / self.waits.cluster_size) {
            _ if blocks[0] == blocks[1] => Scope::Block,
            [one, other] if one == other => Scope::Cluster,
            _ => Scope::Device,
        }
    }

    /// The async proxy sees an ordinary store to shared memory only through a proxy fence.
    pub fn require_proxy_fence(&mut self, history: &History) {
        let Some((manner, write)) = history.last_plain_write() else { return };
        let is_known = self.findings.contains_key(&self.pair(&manner));
        if !is_known
            && self.viewpoint.follows(&write)
            && !self.waits.is_fenced(&write, self.viewpoint)
        {
            self.report(
                &manner,
                &write,
                Evidence::Observed,
                Some((Cause::NoProxyFence, self.viewpoint.manner.point)),
            );
        }
    }

    fn diagnose(&self, manner: &Manner, earlier: &Entry) -> Reason {
        let later = self.viewpoint;
        let relaxed = self
            .waits
            .relaxed
            .filter(|_| later.knowledge.signalled.covers(earlier.thread, earlier.time));
        let deferred = [manner, &later.manner]
            .into_iter()
            .find(|it| matches!(it.strength, Strength::Deferred(_)));
        match (relaxed, deferred) {
            (Some(point), _) => Some((Cause::Relaxed, point)),
            (_, Some(operation)) => Some((Cause::CopyInFlight, operation.point)),
            _ => self.acts.diagnose(earlier, manner, later, self.locks, self.scope_with(earlier)),
        }
    }

    /// Compares the access with those of a group that came after `seen_until`.
    pub fn compare(&mut self, group: &mut Group, seen_until: Time) {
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
            let scope = manner.atomic_scope().min(viewpoint.manner.atomic_scope());
            if viewpoint.always_follows(earlier) || scope >= Some(self.scope_with(earlier)) {
                continue;
            }
            let same_value = self.stores_same_value(&manner, earlier);
            if last_reported == Some((relation, same_value)) {
                continue;
            }
            if !viewpoint.follows(earlier) {
                last_reported = Some((relation, same_value));
                self.report(&manner, earlier, Evidence::Observed, None);
            } else if !manner.kind.is_atomic()
                && !viewpoint.manner.kind.is_atomic()
                && let Some(reason) = self.unshared_lock(&manner, earlier)
            {
                self.report(&manner, earlier, Evidence::Predicted, Some(reason));
            }
        }
        if let Some(last) = entries.last().filter(|_| clears) {
            group.cleared = (block, last.time);
        }
    }

    fn unshared_lock(&self, manner: &Manner, earlier: &Entry) -> Reason {
        let lock = self
            .locks
            .unshared([manner.locks, self.viewpoint.manner.locks], self.scope_with(earlier))?;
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

    fn report(&mut self, manner: &Manner, earlier: &Entry, evidence: Evidence, reason: Reason) {
        let later = self.viewpoint;
        let (relation, same_value) =
            (relation(earlier.thread, later.entry.thread), self.stores_same_value(manner, earlier));
        let pair = self.pair(manner);
        let known = self.findings.get(&pair).and_then(|it| it[relation as usize].as_ref());
        // A race that was seen outranks a predicted one, and different values outrank equal ones.
        let rank =
            |evidence: Evidence, same_value: bool| (evidence == Evidence::Observed, !same_value);
        if known.is_some_and(|known| {
            rank(known.evidence, known.same_value) >= rank(evidence, same_value)
        }) {
            return;
        }
        let gate =
            self.locks.list(manner.locks).first().map_or(manner.point, |lock| lock.taken_at).pc;
        let reason = reason.or_else(|| self.diagnose(manner, earlier));
        self.findings.entry(pair).or_default()[relation as usize] = Some(Finding {
            accesses: [(*manner, earlier.thread), (later.manner, later.entry.thread)],
            key: self.key + u64::from((manner.bytes & later.manner.bytes).trailing_zeros()),
            reason,
            evidence,
            same_value,
            reversal: Steering {
                held: earlier.thread.issuer(),
                gate,
                awaited: later.entry.thread.issuer(),
                access: later.manner.point.pc,
            },
        });
    }
}
