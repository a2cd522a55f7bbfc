//! The sixteen barriers of a block. Threads that have exited count as arrived, as on a GPU.

use ldls_device::FaultKind;

use super::block::Block;
use super::grid::{Grid, ThreadId};
use super::interpret::assign;
use super::lanes::{Mask, Plane, lanes};
use super::simd::{Portable, Simd};
use super::warp::{Path, State};
use super::{Context, Flow, Worker};
use crate::ir::{BarrierKind, Op};
use crate::monitor::Absence;

pub(crate) const BARRIERS: usize = 16;
pub(crate) const WARPS_IN_GROUP: u32 = 4;
/// Each warpgroup has one more, for its products.
const ALL_BARRIERS: usize = BARRIERS + 32 / WARPS_IN_GROUP as usize;

#[derive(Clone, Copy, Default)]
struct Barrier {
    /// For each warp, the lanes that have come.
    arrived: [Mask; 32],
    threads: u32,
    /// The threads that it waits for; 0 for the whole block.
    count: u32,
    true_predicates: u32,
    /// Some thread arrived without waiting.
    passed: bool,
    recent_products: u32,
}

#[derive(Default)]
pub(super) struct Barriers {
    barriers: [Barrier; ALL_BARRIERS],
    /// One bit for each barrier that some thread has reached.
    in_use: u32,
}

impl Barriers {
    pub fn reset(&mut self) {
        lanes(std::mem::take(&mut self.in_use))
            .for_each(|number| self.barriers[number] = Barrier::default());
    }
}

impl Context<'_, '_> {
    /// Returns whether the block must look at the barrier before the warp goes on.
    pub(super) fn arrive_at_barrier(
        &mut self,
        registers: &[Plane],
        kind: BarrierKind,
    ) -> Flow<bool> {
        let mask = self.path.mask;
        let operand = |index: usize| &registers[self.detail().sources[index].plane as usize];
        let (number, count, predicates) =
            (operand(0).first(mask), operand(1).first(mask), operand(2));
        let is_own = matches!(kind, BarrierKind::Products { .. }) || (number as usize) < BARRIERS;
        let Some(barrier) =
            self.block.barriers.barriers.get_mut(number as usize).filter(|_| is_own)
        else {
            return Err(self.path_fault(FaultKind::Other(format!(
                "there is no barrier {number}: a block has {BARRIERS}"
            ))));
        };
        let arrived = &mut barrier.arrived[self.warp.index as usize];
        barrier.threads += (mask & !*arrived).count_ones();
        *arrived |= mask;
        barrier.count = count;
        barrier.passed |= kind == BarrierKind::Arrive;
        if !matches!(kind, BarrierKind::Sync | BarrierKind::Arrive) {
            barrier.true_predicates += (Portable.nonzero(predicates) & mask).count_ones();
        }
        self.block.barriers.in_use |= 1 << number;
        if let BarrierKind::Products { recent } = kind {
            barrier.recent_products = recent;
        } else if count != 0 || kind == BarrierKind::Arrive {
            self.worker.observer.named_arrival(self.thread(0), mask, number as usize);
        }
        match kind {
            BarrierKind::Arrive => self.path.pc += 1,
            _ => self.path.state = State::AtBarrier(number as u8),
        }
        Ok(kind == BarrierKind::Arrive)
    }
}

impl Block {
    pub(super) fn release_barriers(&mut self, grid: &Grid, worker: &mut Worker) {
        for number in lanes(self.state.barriers.in_use) {
            let barrier = &self.state.barriers.barriers[number];
            let whole_block = !barrier.passed && barrier.threads == self.state.live_threads;
            // A thread count is counted in whole warps.
            let warps_arrived = || {
                self.warps
                    .iter()
                    .zip(barrier.arrived)
                    .filter(|(warp, arrived)| warp.live & !arrived == 0 && *arrived != 0)
            };
            let exited_warps = || {
                self.warps
                    .iter()
                    .zip(barrier.arrived)
                    .filter(|(warp, arrived)| warp.live | arrived == 0)
                    .count()
            };
            let complete = match barrier.count {
                0 => {
                    whole_block
                        || barrier.passed
                            && warps_arrived().count() + exited_warps() == self.warps.len()
                }
                count => {
                    warps_arrived().count() as u32 * 32 >= count
                        || whole_block && count <= grid.block_threads.next_multiple_of(32)
                }
            };
            if complete {
                self.release(grid, worker, number, whole_block);
            }
        }
    }

    fn release(&mut self, grid: &Grid, worker: &mut Worker, number: usize, whole_block: bool) {
        let barrier = std::mem::take(&mut self.state.barriers.barriers[number]);
        self.state.barriers.in_use &= !(1 << number);
        if whole_block && barrier.count == 0 && worker.observer.wants_divergences() {
            self.report_divergence(grid, worker);
        }
        let mut waiting = [0; 32];
        for (warp, waiting) in self.warps.iter_mut().zip(&mut waiting) {
            for path in
                warp.paths.iter().filter(|path| path.state == State::AtBarrier(number as u8))
            {
                *waiting |= path.mask;
                let detail = &grid.kernel.details[path.pc as usize];
                let (Op::Barrier { kind, .. }, Some(&result)) =
                    (&detail.op, detail.results.first())
                else {
                    continue;
                };
                let value = match kind {
                    BarrierKind::All => u32::from(barrier.true_predicates == barrier.threads),
                    BarrierKind::Any => u32::from(barrier.true_predicates != 0),
                    _ => barrier.true_predicates,
                };
                let registers =
                    &mut warp.registers[worker.frames[path.frame].first_plane as usize..];
                assign(Portable, registers, result, &Plane::splat(value), &Plane::ZERO, path.mask);
            }
            warp.resume(*waiting);
        }
        if let Some(group) = number.checked_sub(BARRIERS) {
            let first = ThreadId::new(self.state.ordinal, group as u32 * WARPS_IN_GROUP, 0);
            worker.observer.products_done(first, barrier.recent_products);
        } else if whole_block {
            worker.observer.block_barrier(self.state.ordinal, &mut self.state.sets, number);
        } else {
            worker.observer.share_stages(&mut self.state.sets);
            worker.observer.named_barrier(self.state.ordinal, number, &waiting);
        }
    }

    /// Why no thread can go on.
    pub(super) fn obstacle(&self) -> String {
        let counted =
            lanes(self.state.barriers.in_use).map(|it| (it, &self.state.barriers.barriers[it]));
        match counted.filter(|(_, it)| it.count > it.threads).max_by_key(|(_, it)| !it.passed) {
            Some((BARRIERS.., barrier)) => {
                format!("only {} threads of its warpgroup reach this wait", barrier.threads)
            }
            Some((number, Barrier { count, threads, .. })) => {
                format!("barrier {number} waits for {count} threads, and only {threads} come to it")
            }
            None => "threads wait at a barrier that too few others can reach".into(),
        }
    }

    /// Every live thread waits at one barrier; are they all at the same instruction, and all alive?
    fn report_divergence(&self, grid: &Grid, worker: &mut Worker) {
        let thread = |warp: u32, mask: Mask| {
            ThreadId::new(self.state.ordinal, warp, mask.trailing_zeros() as usize)
        };
        let mut paths = self
            .warps
            .iter()
            .flat_map(|warp| warp.paths.iter().map(|path| (thread(warp.index, path.mask), path)));
        let Some((waiting, first)) = paths.next() else { return };
        if paths.clone().all(|(_, path)| path.point() == first.point()) {
            worker.observer.whole_block_met(first.point());
        }
        let aligned = |path: &Path| {
            matches!(grid.kernel.details[path.pc as usize].op, Op::Barrier { aligned: true, .. })
        };
        if let Some((absent, other)) =
            paths.find(|(_, path)| path.point() != first.point() && aligned(path) && aligned(first))
        {
            worker.observer.absence(Absence {
                barrier: first.point(),
                other: Some(other.point()),
                waiting,
                absent,
            });
        }
        if self.state.live_threads < grid.block_threads
            && let Some(warp) = self.warps.iter().find(|warp| warp.live != Mask::MAX)
        {
            let absent = thread(warp.index, !warp.live);
            worker.observer.absence(Absence {
                barrier: first.point(),
                other: None,
                waiting,
                absent,
            });
        }
    }
}
