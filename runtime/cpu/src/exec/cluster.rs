//! What the blocks of a cluster share: each other's shared memory, and a barrier.
//! PTX ISA, `barrier.cluster`; CUDA C++ Programming Guide, "Distributed Shared Memory".

use std::cell::Cell;
use std::rc::Rc;

use ldls_device::DeviceError;

use super::Context;
use super::block::Stall;
use super::grid::Grid;
use super::lanes::{LaneAccess, Mask, Plane, lanes};
use crate::memory::Bytes;
use crate::monitor::{Gate, Passing};

/// A launch without clusters has one for each block.
pub(super) struct Cluster {
    /// Block after block.
    pub shared: Bytes,
    live_threads: Cell<u32>,
    /// Those that have yet to arrive at the barrier.
    awaited: Cell<u32>,
    phase: Cell<u32>,
}

impl Cluster {
    pub fn new(grid: &Grid) -> Result<Rc<Self>, DeviceError> {
        let shared = Bytes::zeroed(grid.shared_size * u64::from(grid.cluster_size))?;
        let threads = Cell::new(grid.block_threads * grid.cluster_size);
        Ok(Rc::new(Self {
            shared,
            live_threads: threads.clone(),
            awaited: threads,
            phase: Cell::new(0),
        }))
    }

    /// A new one, which takes over the memory if no other block has it.
    pub fn renewed(mut self: Rc<Self>, grid: &Grid) -> Result<Rc<Self>, DeviceError> {
        let Some(own) = Rc::get_mut(&mut self) else { return Self::new(grid) };
        own.shared.as_mut_slice().fill(0);
        let threads = Cell::new(grid.block_threads * grid.cluster_size);
        (own.live_threads, own.awaited, own.phase) = (threads.clone(), threads, Cell::new(0));
        Ok(self)
    }
}

impl Context<'_, '_> {
    fn cluster_gate(&self) -> Gate {
        Gate { block: self.block.ordinal - self.block.rank, address: None }
    }

    /// The lanes of the path whose last arrival is in the present phase, which is not complete.
    fn early_lanes(&self) -> Mask {
        let phase = self.block.cluster.phase.get();
        let early =
            lanes(self.path.mask).filter(|&lane| self.warp.cluster_arrivals.0[lane] > phase);
        early.fold(0, |mask, lane| mask | 1 << lane)
    }

    fn count_arrivals(&mut self, mask: Mask) {
        let cluster = &self.block.cluster;
        cluster.awaited.set(cluster.awaited.get() - mask.count_ones());
        if mask != 0 && cluster.awaited.get() == 0 {
            cluster.awaited.set(cluster.live_threads.get());
            cluster.phase.set(cluster.phase.get() + 1);
            self.worker.observer.complete_phase(self.cluster_gate());
        }
    }

    pub(super) fn arrive_in_cluster(&mut self, releases: bool) {
        let (new, next) =
            (self.path.mask & !self.early_lanes(), self.block.cluster.phase.get() + 1);
        lanes(new).for_each(|lane| self.warp.cluster_arrivals.0[lane] = next);
        let passing = if releases { Passing::Ordered } else { Passing::Relaxed(self.path.point()) };
        self.worker.observer.arrive(self.cluster_gate(), self.thread(0), new, passing);
        self.block.activity.progressed = true;
        self.count_arrivals(new);
    }

    pub(super) fn test_cluster_barrier(&mut self, registers: &mut [Plane]) {
        let (early, result) = (self.early_lanes(), self.detail().results[0]);
        lanes(self.path.mask)
            .for_each(|lane| registers.write(result, lane, u64::from(early >> lane & 1 == 0)));
        let passed = self.path.mask & !early;
        self.worker.observer.pass(self.cluster_gate(), self.thread(0), passed, Passing::Ordered);
        if early != 0 {
            let awaited = self.block.cluster.awaited.get();
            let cause = || {
                format!(
                    "it waits at the cluster's barrier, at which {awaited} threads never arrive"
                )
            };
            self.stall(early.trailing_zeros() as usize, Stall::CONSEQUENCE, cause);
        }
    }

    /// Threads that have exited count as arrived.
    pub(super) fn leave_cluster(&mut self) {
        let live = &self.block.cluster.live_threads;
        live.set(live.get() - self.path.mask.count_ones());
        self.count_arrivals(self.path.mask & !self.early_lanes());
    }
}
