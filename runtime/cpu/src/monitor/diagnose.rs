//! Says which scope or fence was short, once two accesses are known to be unordered.

use ldls_device::Location;
use rustc_hash::FxHashMap;

use super::clock::Time;
use super::history::{Entry, Manner, Viewpoint};
use super::locks::Locks;
use super::report::Cause;
use crate::exec::frames::Point;
use crate::exec::grid::ThreadId;
use crate::ir::Scope;

/// A cause, and the instruction that it is about.
pub(super) type Reason = Option<(fn(Location) -> Cause, Point)>;

#[derive(Clone, Copy)]
pub(super) struct Act {
    pub time: Time,
    pub point: Point,
    pub scope: Scope,
}

#[derive(Clone, Copy)]
pub(super) enum Role {
    BlockFence,
    DeviceFence,
    Signal,
    Receipt,
}

/// The last act in each role, of each thread and of each block as a whole.
#[derive(Default)]
pub(super) struct Acts(FxHashMap<ThreadId, [Option<Act>; 4]>);

impl Acts {
    pub fn note(&mut self, thread: ThreadId, role: Role, act: Act) {
        for actor in [thread, ThreadId::whole_block(thread.block())] {
            self.0.entry(actor).or_default()[role as usize] = Some(act);
        }
    }

    pub fn bytes(&self) -> u64 {
        (self.0.len() * size_of::<(ThreadId, [Option<Act>; 4])>()) as u64
    }

    /// The thread's own last act since `time`, or else its block's.
    fn since(&self, thread: ThreadId, role: Role, time: Time) -> Option<Act> {
        let actors = [thread, ThreadId::whole_block(thread.block())];
        actors
            .iter()
            .find_map(|actor| self.0.get(actor)?[role as usize].filter(|act| act.time >= time))
    }

    pub fn diagnose(
        &self,
        earlier: &Entry,
        manner: &Manner,
        later: &Viewpoint,
        locks: &Locks,
        needed: Scope,
    ) -> Reason {
        if let (Some(scope), Some(_)) = (manner.atomic_scope(), later.manner.atomic_scope()) {
            return Some((
                Cause::NarrowAtomic,
                if scope < needed { manner.point } else { later.manner.point },
            ));
        }
        let unshared = || {
            locks
                .unshared([manner.locks, later.manner.locks], needed)
                .map(|lock| (Cause::NoCommonLock as _, lock.taken_at))
        };
        self.broken_signal(earlier, later, needed).or_else(unshared)
    }

    fn broken_signal(&self, earlier: &Entry, later: &Viewpoint, needed: Scope) -> Reason {
        let apart = needed > Scope::Block;
        let (sender, receiver, knowledge) =
            (earlier.thread, later.entry.thread.issuer(), later.knowledge);
        let receipt = self.since(receiver, Role::Receipt, earlier.time)?;
        if knowledge.pending.iter().any(|pending| pending.covers(sender, earlier.time)) {
            return Some(
                match self.since(receiver, Role::BlockFence, receipt.time).filter(|_| apart) {
                    Some(fence) => (Cause::NarrowFence, fence.point),
                    None => (Cause::NoAcquireFence, receipt.point),
                },
            );
        }
        let signal = self
            .since(sender, Role::Signal, earlier.time)
            .filter(|_| knowledge.signalled.covers(sender, earlier.time))?;
        let narrow_atomic = [signal, receipt].into_iter().find(|act| act.scope < needed);
        let fence = |role| self.since(sender, role, earlier.time);
        Some(match (narrow_atomic, fence(Role::BlockFence), fence(Role::DeviceFence)) {
            (Some(atomic), ..) => (Cause::NarrowAtomic, atomic.point),
            (_, Some(narrow), wide) if apart && wide.is_none_or(|wide| wide.time > signal.time) => {
                (Cause::NarrowFence, narrow.point)
            }
            _ => (Cause::NoReleaseFence, signal.point),
        })
    }
}
