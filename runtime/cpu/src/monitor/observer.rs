//! What the executor tells the monitor, and which part of the monitor hears it.

use ldls_device::DeviceError;

use super::bitmaps::{BlockBitmaps, GridSets, Suspects, run_starts};
use super::coverage::Executed;
use super::exact::Exact;
use super::in_flight::InFlight;
use super::interval::{Interval, Record};
use super::phases::OpenPhase;
use super::stages::{BlockStages, Stages};
use super::touches::Stage;
use super::{Event, Gate, Passing};
use crate::exec::Pass;
use crate::exec::frames::Point;
use crate::exec::grid::{Grid, ThreadId};
use crate::exec::lanes::Mask;
use crate::exec::simd::Simd;
use crate::ir::{Queue, Scope, Strength};

/// The access sets of a resident block.
#[derive(Default)]
pub(crate) struct BlockSets {
    interval: Interval,
    in_flight: InFlight,
    bitmaps: BlockBitmaps,
    phase: OpenPhase,
    stages: BlockStages,
}

impl BlockSets {
    pub fn bytes(&self) -> u64 {
        self.interval.bytes() + self.bitmaps.bytes()
    }
}

/// A block barrier that `absent` did not reach: it was at `other`, or had exited.
#[derive(Clone, Copy)]
pub(crate) struct Absence {
    pub barrier: Point,
    pub other: Option<Point>,
    pub waiting: ThreadId,
    pub absent: ThreadId,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd)]
pub(super) enum Screening {
    #[default]
    Off,
    /// Only enough to tell whether the order of blocks matters.
    BetweenBlocks,
    Full,
}

#[derive(Default)]
pub(crate) struct Observer {
    screening: Screening,
    pub(super) suspects: Suspects,
    /// What screening cannot follow: suspects, unless nothing else touches their object.
    pub(super) unfollowed: Suspects,
    pub(super) executed: Executed,
    pub(super) absences: Vec<Absence>,
    pub(super) exact: Option<Box<Exact>>,
    pub(super) stages: Option<Stages>,
}

impl Observer {
    pub(super) fn screening(screening: Screening, has_stages: bool) -> Self {
        Observer { screening, stages: has_stages.then(Stages::default), ..Observer::default() }
    }

    pub(super) fn exact(exact: Exact) -> Self {
        Observer { exact: Some(Box::new(exact)), ..Observer::default() }
    }

    /// Screens an access. In an exact pass, returns the monitor that must be told its details.
    #[inline(always)]
    pub fn access<S: Simd>(
        &mut self,
        simd: S,
        sets: &mut BlockSets,
        event: &Event,
    ) -> Option<&mut Exact> {
        if self.screening == Screening::Full {
            self.executed.insert(event, &mut sets.phase);
            if matches!(event.strength, Strength::Deferred(_)) || event.is_remote() {
                self.screen_unusual(sets, event);
            } else {
                sets.interval.insert(Record::of(event), event.span.offsets(), &mut self.suspects);
            }
        }
        if self.screening != Screening::Off && event.owner.is_none() {
            let span = event.span;
            let starts = run_starts(simd, span.offsets(), span.size(), span.mask());
            sets.bitmaps.insert(event, starts);
            if let Some(stages) = &mut self.stages {
                sets.stages.insert(stages, event, starts);
            }
        }
        self.exact.as_deref_mut()
    }

    #[inline(never)]
    fn screen_unusual(&mut self, sets: &mut BlockSets, event: &Event) {
        let (record, span) = (Record::of(event), event.span);
        if event.strength == Strength::Deferred(Queue::Copies) && !event.is_remote() {
            sets.interval.insert(record, span.offsets(), &mut self.suspects);
            return sets.in_flight.start(
                event.first_thread,
                record,
                span.offsets(),
                &mut self.unfollowed,
            );
        }
        let suspects =
            if event.owner.is_some() { &mut self.suspects } else { &mut self.unfollowed };
        suspects.insert_lanes(record.origin, span.offsets(), span.size(), span.mask());
    }

    pub fn commit(
        &mut self,
        sets: &mut BlockSets,
        first_thread: ThreadId,
        mask: Mask,
        queue: Queue,
    ) {
        if let Some(exact) = &mut self.exact {
            exact.waits.commit(exact.sync.tick(), first_thread, mask, queue);
        } else if queue == Queue::Copies {
            sets.in_flight.commit(first_thread, mask);
        }
    }

    pub fn wait(
        &mut self,
        sets: &mut BlockSets,
        first_thread: ThreadId,
        mask: Mask,
        queue: Queue,
        recent: u32,
    ) {
        if let Some(exact) = &mut self.exact {
            exact.waits.wait(&mut exact.sync, first_thread, mask, queue, recent);
        } else if queue == Queue::Copies {
            sets.in_flight.wait(first_thread, mask, recent);
        }
    }

    /// An `mbarrier` now tracks the `cp.async` of these lanes.
    pub fn hand_over_copies(&mut self, sets: &mut BlockSets, first_thread: ThreadId, mask: Mask) {
        sets.in_flight.give_up(first_thread, mask, &mut self.unfollowed);
    }

    pub fn products_done(&mut self, first_thread: ThreadId, recent: u32) {
        self.exact
            .iter_mut()
            .for_each(|it| it.waits.products_done(&mut it.sync, first_thread, recent));
    }

    pub fn proxy_fence(&mut self, first_thread: ThreadId, mask: Mask) {
        self.exact.iter_mut().for_each(|it| it.waits.proxy_fence(&mut it.sync, first_thread, mask));
    }

    pub fn arrive(&mut self, gate: Gate, first_thread: ThreadId, mask: Mask, passing: Passing) {
        self.exact
            .iter_mut()
            .for_each(|it| it.waits.arrive(&mut it.sync, gate, first_thread, mask, passing));
    }

    pub fn complete_phase(&mut self, gate: Gate) {
        self.exact.iter_mut().for_each(|exact| exact.waits.complete_phase(gate));
    }

    pub fn pass(&mut self, gate: Gate, first_thread: ThreadId, mask: Mask, passing: Passing) {
        if let Some(exact) = self.exact.as_mut().filter(|_| mask != 0) {
            exact.waits.pass(&mut exact.sync, gate, first_thread, mask, passing);
            exact.lifetimes.have_met.extend(gate.address.is_none().then_some(first_thread.block()));
        }
    }

    /// `griddepcontrol`.
    pub fn enter_stage(&mut self, sets: &mut BlockSets, first_thread: ThreadId, stage: Stage) {
        if let Some(stages) = &mut self.stages {
            stages.has_early_trigger |= !sets.stages.enter(first_thread, stage).has(Stage::WAITED);
        }
    }

    /// The block's warps may have met, at a barrier of any kind.
    pub fn share_stages(&mut self, sets: &mut BlockSets) {
        if self.stages.is_some() {
            sets.stages.barrier();
        }
    }

    pub fn fence(
        &mut self,
        sets: &mut BlockSets,
        first_thread: ThreadId,
        mask: Mask,
        point: Point,
        scope: Scope,
    ) {
        if self.stages.is_some() && scope == Scope::Device {
            sets.stages.fence(first_thread);
        }
        self.exact.iter_mut().for_each(|exact| exact.fence(first_thread, mask, point, scope));
    }

    pub fn warp_collective(&mut self, first_thread: ThreadId, mask: Mask, orders: bool) {
        self.exact
            .iter_mut()
            .for_each(|exact| exact.sync.warp_collective(first_thread, mask, orders));
    }

    pub fn named_arrival(&mut self, first_thread: ThreadId, mask: Mask, barrier: usize) {
        self.exact
            .iter_mut()
            .for_each(|exact| exact.sync.named_arrival(first_thread, mask, barrier));
    }

    /// A barrier of part of the block lets these lanes of each warp go on.
    pub fn named_barrier(&mut self, block: u32, barrier: usize, waiting: &[Mask]) {
        self.exact.iter_mut().for_each(|exact| exact.sync.named_barrier(block, barrier, waiting));
    }

    pub fn block_barrier(&mut self, block: u32, sets: &mut BlockSets, barrier: usize) {
        self.share_stages(sets);
        sets.interval.intersect(&mut self.suspects);
        sets.in_flight.carry_into(&mut sets.interval, &mut self.suspects);
        self.executed.phases.close(&mut sets.phase, block);
        self.exact.iter_mut().for_each(|exact| exact.block_barrier(block, barrier));
    }

    /// Returns whether the block conflicts with one that ended before.
    pub fn block_ended(
        &mut self,
        grid_sets: &GridSets,
        block: u32,
        exit: Option<(Point, ThreadId)>,
        sets: &mut BlockSets,
    ) -> bool {
        self.stages.iter_mut().for_each(|all| sets.stages.end(all));
        sets.in_flight.clear();
        sets.interval.intersect(&mut self.suspects);
        self.executed.phases.close(&mut sets.phase, block);
        self.exact.iter_mut().for_each(|exact| exact.block_ended(block, exit));
        grid_sets.merge(&mut sets.bitmaps, &mut self.suspects)
    }

    #[inline(always)]
    pub fn is_exact(&self) -> bool {
        self.exact.is_some()
    }

    pub fn wants_divergences(&self) -> bool {
        self.screening == Screening::Full
    }

    pub fn whole_block_met(&mut self, barrier: Point) {
        self.executed.barriers.insert(barrier);
    }

    /// Keeps the earliest block's example of each.
    pub fn absence(&mut self, absence: Absence) {
        match self
            .absences
            .iter_mut()
            .find(|known| (known.barrier, known.other) == (absence.barrier, absence.other))
        {
            Some(known) if absence.waiting.block() < known.waiting.block() => *known = absence,
            Some(_) => {}
            None => self.absences.push(absence),
        }
    }

    /// The lane of this warp that must not pass an instruction yet, and that instruction.
    pub fn held(&self, block: u32, warp: u32) -> Option<(Mask, u32)> {
        let steering = self.exact.as_ref()?.steering?;
        (steering.held.warp() == ThreadId::new(block, warp, 0).warp())
            .then(|| (1 << steering.held.lane(), steering.gate))
    }

    /// Lets the held thread go; returns whether there was one.
    pub fn stop_steering(&mut self) -> bool {
        self.exact.as_mut().is_some_and(|exact| exact.steering.take().is_some())
    }

    /// Fails once the monitor's own records outgrow the device's memory limit. The other cores'
    /// blocks are taken to need as much as this one's.
    pub fn check_memory(
        &self,
        grid: &Grid,
        pass: &Pass,
        resident_bytes: u64,
    ) -> Result<(), DeviceError> {
        let used = resident_bytes * pass.cores as u64
            + pass.sets.bytes()
            + self.exact.as_ref().map_or(0, |exact| exact.bytes());
        let limit = grid.facilities.memory_limit;
        if used > limit {
            Err(DeviceError::OutOfMemory { requested: used - limit, limit })
        } else {
            Ok(())
        }
    }
}
