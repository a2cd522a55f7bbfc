//! Sorts the global accesses of a kernel by [`Stage`], if it can synchronise with other launches.
//! PTX ISA, `griddepcontrol` and "Release and Acquire Patterns".
//!
//! What one lane does counts for its warp, and for its block after a barrier.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::bitmaps::{PAGE, Pages, for_each_word};
use super::covered::Covered;
use super::touches::{PageBits, Stage, Touch, Usage};
use super::{Event, GridSets, OBJECT_SHIFT, object_of};
use crate::exec::Worker;
use crate::exec::frames::Point;
use crate::exec::grid::{Grid, ObjectId, ThreadId};
use crate::exec::lanes::Mask;
use crate::ir::{Scope, Strength};

/// A page's number has its usage and its stage in its lowest bits.
type Marks = Pages<PageBits>;
const USAGE_SHIFT: u32 = 5;
const PAGE_SHIFT: u32 = 8;

fn move_marks(from: &mut Marks, to: &mut Marks, stage: Stage) {
    for (number, bits) in from.iter() {
        let known = to.get_or(number | u64::from(stage.0), Default::default);
        known.iter_mut().zip(bits).for_each(|(known, new)| *known |= new);
    }
    from.clear();
}

#[derive(Default)]
struct WarpStage {
    stage: Stage,
    has_polled: bool,
    /// Since its last barrier or fence.
    open: Marks,
}

#[derive(Default)]
pub(super) struct BlockStages {
    warps: Vec<WarpStage>,
    /// What a warp that has done nothing yet knows from barriers.
    common: (Stage, bool),
    /// Before the last barrier, so any warp's fence covers it.
    met: Marks,
    fenced: Marks,
}

/// Of the blocks that one worker has run.
#[derive(Default)]
pub(super) struct Stages {
    marks: Marks,
    first: FxHashMap<(ObjectId, Usage, bool), Point>,
    pub has_early_trigger: bool,
}

impl BlockStages {
    fn warp(&mut self, thread: ThreadId) -> &mut WarpStage {
        let (index, (stage, has_polled)) = (thread.in_block() / 32, self.common);
        if self.warps.len() <= index {
            let new = || WarpStage { stage, has_polled, open: Marks::default() };
            self.warps.resize_with(index + 1, new);
        }
        &mut self.warps[index]
    }

    #[inline(never)]
    pub fn insert(&mut self, all: &mut Stages, event: &Event, starts: Mask) {
        let (thread, writes) = (event.first_thread, event.kind.writes());
        let (is_strong, acquires, releases) = match event.strength {
            Strength::Atomic { scope: Scope::Device, acquire, release } => (true, acquire, release),
            Strength::Volatile | Strength::Flag => (true, false, false),
            Strength::Deferred(_) => (event.kind.is_atomic(), false, false),
            Strength::Atomic { .. } | Strength::Weak => (false, false, false),
        };
        if releases {
            self.release(thread);
        }
        let usage = match (is_strong, writes) {
            (false, false) => Usage::Read,
            (false, true) => Usage::Write,
            (true, false) => Usage::Poll,
            _ if event.kind.is_atomic() && self.fenced.is_empty() => Usage::Atomic,
            _ => Usage::Signal,
        };
        if usage == Usage::Signal {
            move_marks(&mut self.fenced, &mut all.marks, Stage::PUBLISHED);
        }
        let warp = self.warp(thread);
        let tag = (usage as u64) << USAGE_SHIFT | u64::from(warp.stage.0);
        for_each_word(event, starts, |page, word, bits| {
            warp.open.get_or(page << PAGE_SHIFT | tag, Default::default)[word] |= bits;
        });
        all.first
            .entry((event.object, usage, warp.stage.has(Stage::WAITED)))
            .or_insert(event.point);
        warp.has_polled |= is_strong && (!writes || event.kind.is_atomic());
        if acquires {
            warp.stage = warp.stage.with(Stage::ACQUIRED);
        }
    }

    fn release(&mut self, thread: ThreadId) {
        self.warp(thread);
        move_marks(&mut self.warps[thread.in_block() / 32].open, &mut self.fenced, Stage::FENCED);
        move_marks(&mut self.met, &mut self.fenced, Stage::FENCED);
    }

    pub fn fence(&mut self, thread: ThreadId) {
        self.release(thread);
        let warp = self.warp(thread);
        if warp.has_polled {
            warp.stage = warp.stage.with(Stage::ACQUIRED);
        }
    }

    /// Gives the warp's stage from now on.
    pub fn enter(&mut self, thread: ThreadId, stage: Stage) -> Stage {
        let warp = self.warp(thread);
        warp.stage = warp.stage.with(stage);
        warp.stage
    }

    pub fn barrier(&mut self) {
        self.common = self.warps.iter().fold(self.common, |(stage, has_polled), warp| {
            (stage.with(warp.stage), has_polled || warp.has_polled)
        });
        for warp in &mut self.warps {
            (warp.stage, warp.has_polled) = self.common;
            move_marks(&mut warp.open, &mut self.met, Stage::default());
        }
    }

    pub fn end(&mut self, all: &mut Stages) {
        self.barrier();
        for marks in [&mut self.met, &mut self.fenced] {
            move_marks(marks, &mut all.marks, Stage::default());
        }
        self.warps.clear();
        self.common = Default::default();
    }
}

/// A kernel with no stages has all that is needed in its `sets`.
pub(super) fn touches(grid: &Grid, sets: &GridSets, workers: &[Worker]) -> Vec<Touch> {
    let mut pages: BTreeMap<(ObjectId, Usage, Stage), Vec<(u64, PageBits)>> = BTreeMap::new();
    let mut add = |page: u64, usage, stage, bits: &PageBits| {
        let own = page % ((1 << OBJECT_SHIFT) / PAGE);
        pages.entry((object_of(page * PAGE), usage, stage)).or_default().push((own, *bits));
    };
    let staged = || workers.iter().filter_map(|it| Some((it, it.observer.stages.as_ref()?)));
    for (number, bits) in staged().flat_map(|(_, stages)| stages.marks.iter()) {
        let tag = number as u8;
        let (usage, stage) =
            (Usage::ALL[usize::from(tag >> USAGE_SHIFT)], tag % (1 << USAGE_SHIFT));
        add(number >> PAGE_SHIFT, usage, Stage(stage), bits);
    }
    if staged().next().is_none() {
        sets.for_each_page(|page, usage, bits| add(page, usage, Stage::default(), bits));
    }
    let covered = Covered::new(grid, workers);
    let describe = |((object, usage, stage), pages): ((ObjectId, Usage, Stage), _)| {
        let allocation = &grid.memory.allocations[grid.allocation(object)? as usize];
        let first = staged().find_map(|(worker, stages)| {
            let point = stages.first.get(&(object, usage, stage.has(Stage::WAITED)))?;
            Some(worker.frames.location(grid.kernel, *point))
        });
        let location = first.or_else(|| covered.only_statement(object, usage.writes()));
        let (buffer, location) = (allocation.buffer(), location.unwrap_or_default());
        // A GPU gives each launch its own.
        let is_facility =
            [grid.facilities.heap, grid.facilities.grid_workspace].contains(&buffer.address);
        (!is_facility).then_some(Touch { buffer, usage, stage, location, pages })
    };
    pages.into_iter().filter_map(describe).collect()
}
