//! Which instructions accessed which objects, whether more than one thread did, and which
//! barriers were passed.

use rustc_hash::{FxHashMap, FxHashSet};

use super::phases::{OpenPhase, Phases};
use super::{AccessKind, Event};
use crate::exec::frames::Point;
use crate::exec::grid::{ObjectId, ThreadId};

#[derive(Default)]
pub(super) struct Executed {
    /// The kind of access, and its thread if it has had only one.
    pub accesses: FxHashMap<(Point, ObjectId), (AccessKind, Option<ThreadId>)>,
    /// The block barriers that some whole block met at.
    pub barriers: FxHashSet<Point>,
    pub phases: Phases,
    /// For each instruction, a frame and an object about which there is nothing more to learn.
    settled: Vec<Option<(u32, ObjectId)>>,
}

impl Executed {
    #[inline(always)]
    pub fn insert(&mut self, event: &Event, phase: &mut OpenPhase) {
        if !phase.is_settled(event) {
            self.learn(event, phase);
        }
    }

    #[inline(never)]
    fn learn(&mut self, event: &Event, phase: &mut OpenPhase) {
        phase.insert(event);
        if self.settled.get(event.point.pc as usize)
            == Some(&Some((event.point.frame, event.object)))
        {
            return;
        }
        let thread = event.only_thread();
        let (_, only) =
            self.accesses.entry((event.point, event.object)).or_insert((event.kind, thread));
        if thread.is_none() || *only != thread {
            *only = None;
            let pc = event.point.pc as usize;
            self.settled.resize(self.settled.len().max(pc + 1), None);
            self.settled[pc] = Some((event.point.frame, event.object));
        }
    }
}
