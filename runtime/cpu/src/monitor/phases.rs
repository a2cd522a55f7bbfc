//! Which instructions ran between the same two barriers of a block, and whether in one thread only.
//! Two accesses that never did so in different threads had no chance to race.

use rustc_hash::FxHashMap;

use super::Event;
use crate::exec::frames::Point;
use crate::exec::grid::{ObjectId, ThreadId};

/// Further kinds of phase are not kept, which only ever withholds a dismissal.
const MAX_KINDS: usize = 2048;

pub(super) type Site = (Point, ObjectId);
/// Sorted. A site that one thread alone executed has a number for that thread.
pub(super) type Members = Vec<(Site, Option<u16>)>;

/// The phase that a block is in.
#[derive(Default)]
pub(super) struct OpenPhase {
    sites: Vec<(Site, Option<ThreadId>)>,
    positions: FxHashMap<Site, usize>,
    /// For each instruction, a frame and an object about which there is nothing more to learn.
    settled: Vec<Option<(u32, ObjectId)>>,
}

impl OpenPhase {
    #[inline(always)]
    pub fn is_settled(&self, event: &Event) -> bool {
        self.settled.get(event.point.pc as usize) == Some(&Some((event.point.frame, event.object)))
    }

    pub fn insert(&mut self, event: &Event) {
        let (site, thread) = ((event.point, event.object), event.only_thread());
        let at = *self.positions.entry(site).or_insert_with(|| {
            self.sites.push((site, thread));
            self.sites.len() - 1
        });
        if thread.is_none() || self.sites[at].1 != thread {
            self.sites[at].1 = None;
            let pc = event.point.pc as usize;
            self.settled.resize(self.settled.len().max(pc + 1), None);
            self.settled[pc] = Some((event.point.frame, event.object));
        }
    }

    fn close(&mut self) -> Members {
        self.positions.clear();
        self.sites.sort_unstable();
        let mut threads: Vec<ThreadId> = Vec::new();
        let mut number = |thread: ThreadId| {
            let known = threads.iter().position(|it| *it == thread);
            threads.extend(known.is_none().then_some(thread));
            known.unwrap_or(threads.len() - 1) as u16
        };
        let members = self.sites.drain(..).map(|(site, thread)| {
            self.settled.get_mut(site.0.pc as usize).map(Option::take);
            (site, thread.map(&mut number))
        });
        members.collect()
    }
}

/// The kinds of phase that have ended, each with how often, and its block if only one had it.
#[derive(Default)]
pub(super) struct Phases(pub FxHashMap<Members, (u64, Option<u32>)>);

impl Phases {
    pub fn close(&mut self, open: &mut OpenPhase, block: u32) {
        if open.sites.is_empty() {
            return;
        }
        let members = open.close();
        if self.0.len() < MAX_KINDS || self.0.contains_key(&members) {
            let (count, only) = self.0.entry(members).or_insert((0, Some(block)));
            *count += 1;
            only.take_if(|only| *only != block);
        }
    }
}
