//! What the workers executed, merged by place in the source for the report.

use std::collections::{BTreeMap, BTreeSet};

use ldls_device::Location;
use rustc_hash::FxHashMap;

use super::AccessKind;
use super::report::{Coverage, Phase};
use crate::exec::Worker;
use crate::exec::frames::Point;
use crate::exec::grid::{Grid, ObjectId, ThreadId};

type Key = (Location, AccessKind, ObjectId);

pub(super) struct Covered<'a> {
    grid: &'a Grid<'a>,
    /// Sorted, each with its thread if it had only one.
    accesses: Vec<(Key, Option<ThreadId>)>,
}

impl<'a> Covered<'a> {
    pub fn new(grid: &'a Grid<'a>, workers: &[Worker]) -> Self {
        let mut merged = BTreeMap::new();
        for worker in workers {
            for (&(point, object), &(kind, thread)) in &worker.observer.executed.accesses {
                let key = (worker.frames.location(grid.kernel, point), kind, object);
                merged.entry(key).or_insert(thread).take_if(|only| Some(*only) != thread);
            }
        }
        Self { grid, accesses: merged.into_iter().collect() }
    }

    fn index(
        &self,
        worker: &Worker,
        point: Point,
        kind: AccessKind,
        object: ObjectId,
    ) -> Option<usize> {
        let key = (worker.frames.location(self.grid.kernel, point), kind, object);
        self.accesses.binary_search_by(|known| known.0.cmp(&key)).ok()
    }

    /// Whether several statements touch the object, and one writes it.
    pub fn may_conflict(&self, object: ObjectId) -> bool {
        let kinds =
            Vec::from_iter(self.accesses.iter().filter(|it| it.0.2 == object).map(|it| it.0.1));
        kinds.len() > 1 && kinds.iter().any(|kind| kind.writes())
    }

    pub fn only_statement(&self, object: ObjectId, writes: bool) -> Option<Location> {
        let all = self.accesses.iter().map(|it| &it.0);
        let mut locations = all.filter(|it| it.2 == object && it.1.writes() == writes);
        let first = &locations.next()?.0;
        let line = |it: &Location| it.0.last().map(|place| place.line);
        locations.all(|it| line(&it.0) == line(first)).then(|| first.clone())
    }

    pub fn coverage(&self) -> Vec<Coverage> {
        let describe = |((location, kind, object), thread): &(Key, Option<ThreadId>)| Coverage {
            location: location.clone(),
            kind: *kind,
            object: self.grid.object(*object),
            only_thread: thread.map(|thread| self.grid.thread(thread)),
        };
        self.accesses.iter().map(describe).collect()
    }

    pub fn phases(&self, workers: &[Worker]) -> Vec<Phase> {
        let mut merged = BTreeMap::new();
        for worker in workers {
            let executed = &worker.observer.executed;
            let indices: FxHashMap<_, _> = (executed.accesses.iter())
                .filter_map(|(&site, it)| Some((site, self.index(worker, site.0, it.0, site.1)?)))
                .collect();
            for (members, &(count, block)) in &executed.phases.0 {
                let accesses = members.iter().filter_map(|it| Some((*indices.get(&it.0)?, it.1)));
                let mut accesses: Vec<_> = accesses.collect();
                accesses.sort_unstable();
                let (total, only) = merged.entry(accesses).or_insert((0, block));
                *total += count;
                only.take_if(|only| Some(*only) != block);
            }
        }
        let phases = merged.into_iter();
        phases
            .map(|(accesses, (count, only_block))| Phase { accesses, count, only_block })
            .collect()
    }

    pub fn handed_over(&self, worker: &Worker) -> Vec<[usize; 2]> {
        let pairs = worker.observer.exact.iter().flat_map(|exact| &exact.handed_over);
        let pairs = pairs.filter_map(|&(accesses, object)| {
            let [a, b] = accesses.map(|(point, kind)| self.index(worker, point, kind, object));
            Some([a?, b?])
        });
        pairs.collect::<BTreeSet<_>>().into_iter().collect()
    }
}
