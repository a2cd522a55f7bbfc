//! A block's shared memory lasts only as long as the block. Others may use it once they know that
//! it has started, and it must know that they have finished before it exits.
//! CUDA C++ Programming Guide, "Distributed Shared Memory".

use indexmap::IndexMap;
use rustc_hash::{FxHashMap, FxHashSet};

use super::Key;
use super::clock::Clock;
use super::history::{Entry, Manner};
use crate::exec::frames::Point;
use crate::exec::grid::ThreadId;

#[derive(Clone, Copy)]
pub(super) struct Visit {
    pub manner: Manner,
    pub entry: Entry,
    pub key: Key,
}

/// A visit that nothing keeps from coming at a time when the block is not there.
pub(super) struct Trespass {
    pub visit: Visit,
    /// The thread of that block, at its start or at its exit.
    pub host: (Point, ThreadId),
    pub is_early: bool,
}

#[derive(Default)]
pub(super) struct Lifetimes {
    /// The blocks that have waited at their cluster's barrier.
    pub have_met: FxHashSet<u32>,
    /// For each block, the last visit of each thread.
    visits: FxHashMap<u32, IndexMap<ThreadId, Visit>>,
    exits: FxHashMap<u32, Option<(Point, ThreadId)>>,
}

impl Lifetimes {
    /// `known` is what the visitor knows.
    pub fn visit(&mut self, owner: u32, visit: Visit, known: &Clock) -> Option<Trespass> {
        let (block, first) = (visit.entry.thread.block(), ThreadId::new(owner, 0, 0));
        if block != owner && !self.have_met.contains(&block) && !known.covers(first, 1) {
            return Some(Trespass {
                visit,
                host: (Point { frame: 0, pc: 0 }, first),
                is_early: true,
            });
        } else if let Some(&exit) = self.exits.get(&owner) {
            return exit.map(|host| Trespass { visit, host, is_early: false });
        }
        self.visits.entry(owner).or_default().insert(visit.entry.thread, visit);
        None
    }

    /// `known` is what its threads knew between them. A block that was stopped has no `exit`.
    pub fn end(
        &mut self,
        block: u32,
        exit: Option<(Point, ThreadId)>,
        known: &Clock,
    ) -> Vec<Trespass> {
        self.exits.insert(block, exit);
        let visits = self.visits.remove(&block).unwrap_or_default().into_values();
        let open = visits.filter(|it| !known.covers(it.entry.thread, it.entry.time));
        open.filter_map(|visit| Some(Trespass { visit, host: exit?, is_early: false })).collect()
    }

    /// Forgets these blocks if all have ended, and says whether they have.
    pub fn forget(&mut self, blocks: std::ops::Range<u32>) -> bool {
        let have_ended = blocks.clone().all(|block| self.exits.contains_key(&block));
        for block in blocks.filter(|_| have_ended) {
            self.exits.remove(&block);
            self.have_met.remove(&block);
        }
        have_ended
    }
}
