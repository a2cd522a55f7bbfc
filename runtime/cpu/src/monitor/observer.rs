//! What the executor tells the monitor, and which part of the monitor hears it.

use ldls_device::DeviceError;

use super::Event;
use super::bitmaps::{BlockBitmaps, GridSets, Suspects, run_starts};
use super::coverage::Executed;
use super::exact::Exact;
use super::interval::Interval;
use super::phases::OpenPhase;
use crate::exec::Pass;
use crate::exec::frames::Point;
use crate::exec::grid::{Grid, ThreadId};
use crate::exec::lanes::Mask;
use crate::exec::simd::Simd;
use crate::ir::Scope;

/// The access sets of a resident block.
#[derive(Default)]
pub(crate) struct BlockSets {
    interval: Interval,
    bitmaps: BlockBitmaps,
    phase: OpenPhase,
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
    pub(super) executed: Executed,
    pub(super) absences: Vec<Absence>,
    pub(super) exact: Option<Box<Exact>>,
}

impl Observer {
    pub(super) fn screening(screening: Screening) -> Self {
        Observer { screening, ..Observer::default() }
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
            sets.interval.insert(event, &mut self.suspects);
        }
        if self.screening != Screening::Off && !event.is_shared {
            let span = event.span;
            sets.bitmaps.insert(event, run_starts(simd, span.offsets(), span.size(), span.mask()));
        }
        self.exact.as_deref_mut()
    }

    pub fn fence(&mut self, first_thread: ThreadId, mask: Mask, point: Point, scope: Scope) {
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
        sets.interval.intersect(&mut self.suspects);
        self.executed.phases.close(&mut sets.phase, block);
        self.exact.iter_mut().for_each(|exact| exact.block_barrier(block, barrier));
    }

    /// Returns whether the block conflicts with one that ended before.
    pub fn block_ended(&mut self, grid_sets: &GridSets, block: u32, sets: &mut BlockSets) -> bool {
        sets.interval.intersect(&mut self.suspects);
        self.executed.phases.close(&mut sets.phase, block);
        self.exact.iter_mut().for_each(|exact| exact.block_ended(block));
        grid_sets.merge(&mut sets.bitmaps, &mut self.suspects)
    }

    #[inline(always)]
    pub fn is_exact(&self) -> bool {
        self.exact.is_some()
    }

    pub fn exact_monitor(&mut self) -> Option<&mut Exact> {
        self.exact.as_deref_mut()
    }

    pub fn watches_shared_memory(&self) -> bool {
        self.screening == Screening::Full || self.is_exact()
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
