//! Asynchronous operations, which take effect at once here. The monitor is told when they may still
//! be at work on a GPU. PTX ISA, "Asynchronous operations" and "Async proxy".

use ldls_device::FaultKind;

use super::access::{Addresses, next_span};
use super::barrier::WARPS_IN_GROUP;
use super::block::Stall;
use super::lanes::{LANES, LaneAccess, Mask, Plane, lanes};
use super::simd::Portable;
use super::{Context, Flow};
use crate::alu::Alu;
use crate::ir::{Deferred, Queue, Strength};
use crate::memory::address;
use crate::monitor::{AccessKind, Event, Gate, Issue};
use crate::warpgroup::{self, GroupProduct, ROWS};

/// Who makes the accesses of one operation, and how they are waited for.
#[derive(Clone, Copy)]
pub(super) struct Issuer {
    pub lane: usize,
    pub queue: Queue,
    pub gate: Option<Gate>,
}

pub(super) enum Transfer<'v> {
    /// Reads that another warp tells of.
    Peek(&'v mut [u128]),
    Read(&'v mut [u128]),
    Write(&'v [u128]),
    Combine(&'v [u128], Alu),
}

impl Context<'_, '_> {
    pub(super) fn deferred(&mut self, op: &Deferred, registers: &mut [Plane]) -> Flow {
        let (first, mask) = (self.thread(0), self.path.mask);
        let (observer, sets) = (&mut self.worker.observer, &mut self.block.sets);
        match *op {
            Deferred::Commit(queue) => observer.commit(sets, first, mask, queue),
            Deferred::Wait(queue, recent) => observer.wait(sets, first, mask, queue, recent),
            Deferred::ProxyFence => observer.proxy_fence(first, mask),
            Deferred::Dependency(stage) => observer.enter_stage(sets, first, stage),
            Deferred::Mbarrier(op) => {
                observer.share_stages(sets);
                self.mbarrier(op, registers)?
            }
            Deferred::Bulk(bulk) => {
                lanes(mask).try_for_each(|lane| self.bulk(bulk, registers, lane))?
            }
            Deferred::Product(product) => self.group_product(product, registers)?,
            Deferred::ClusterArrive { releases } => self.arrive_in_cluster(releases),
            Deferred::ClusterTest => self.test_cluster_barrier(registers),
        }
        Ok(())
    }

    /// Notes that a wait goes on. It is the deadlock's cause if nothing changes any more.
    pub(super) fn stall(&mut self, lane: usize, rank: u8, cause: impl FnOnce() -> String) {
        self.warp.polled = true;
        self.block.activity.stalled = true;
        if self.worker.seeks_stall
            && self.worker.stall.as_ref().is_none_or(|known| known.rank < rank)
        {
            self.worker.stall =
                Some(Stall { rank, halt: self.fault(FaultKind::Deadlock(cause()), lane) });
        }
    }

    /// Moves `size` bytes at each address.
    pub(super) fn transfer(
        &mut self,
        issuer: Issuer,
        all: &[u64],
        size: u32,
        mut transfer: Transfer,
    ) -> Flow {
        let cluster = self.block.cluster.clone();
        let (words, writes) =
            (size.div_ceil(4), matches!(transfer, Transfer::Write(_) | Transfer::Combine(..)));
        for (start, some) in (0..).step_by(LANES).zip(all.chunks(LANES)) {
            let (addresses, mut remaining) =
                (Addresses::listed(some), Mask::MAX >> (LANES - some.len()));
            while remaining != 0 {
                let found = next_span(Portable, self.memory(&cluster), &addresses, size, remaining);
                let Some((Some(object), span)) = found else {
                    let kind = self.bad_address(addresses.first(remaining), size, writes);
                    return Err(self.fault(kind, issuer.lane));
                };
                remaining &= !span.mask();
                if writes {
                    self.pass.before_write(
                        Portable,
                        self.worker,
                        self.grid.allocation(object),
                        &span,
                    )?;
                }
                let mut stored = [Plane::ZERO; 4];
                let kind = match &mut transfer {
                    Transfer::Read(values) | Transfer::Peek(values) => {
                        for word in 0..words {
                            let plane = span.load(Portable, word);
                            lanes(span.mask()).for_each(|at| {
                                values[start + at] |= u128::from(plane.0[at]) << (32 * word)
                            });
                        }
                        AccessKind::Read
                    }
                    Transfer::Write(values) => {
                        for (word, plane) in (0..words).zip(&mut stored) {
                            *plane = Plane::from_fn(|at| {
                                values.get(start + at).map_or(0, |it| (it >> (32 * word)) as u32)
                            });
                            span.store(Portable, word, plane);
                        }
                        AccessKind::Write
                    }
                    Transfer::Combine(values, alu) => {
                        for at in lanes(span.mask()) {
                            span.update(at, self.pass.parallel, |old| {
                                alu.eval([old, values[start + at] as u64, 0, 0])
                            });
                        }
                        AccessKind::AtomicWrite
                    }
                };
                if !matches!(transfer, Transfer::Peek(_)) {
                    let issue = Some(Issue { lane: issuer.lane, gate: issuer.gate });
                    let event = Event {
                        issue,
                        ..self.event(object, &span, kind, Strength::Deferred(issuer.queue))
                    };
                    if let Some(exact) =
                        self.worker.observer.access(Portable, &mut self.block.sets, &event)
                    {
                        exact.touch(&event, &stored);
                    }
                }
            }
        }
        self.block.activity.steps += all.len().div_ceil(LANES) as u64;
        self.block.activity.progressed = true;
        Ok(())
    }

    fn group_product(&mut self, product: GroupProduct, registers: &mut [Plane]) -> Flow {
        let (detail, place) = (self.detail(), self.warp.index % WARPS_IN_GROUP);
        let lane = self.path.mask.trailing_zeros() as usize;
        let issuer = Issuer { lane, queue: Queue::Products, gate: None };
        let operand = |at: usize| registers.read(detail.sources[at], lane);
        let (left, sums) = detail.sources[2..].split_at(if product.is_described { 1 } else { 4 });
        let mut read = |side: usize,
                        lines,
                        own: &dyn Fn(usize) -> std::ops::Range<usize>|
         -> Flow<Vec<u128>> {
            let offsets = warpgroup::pieces(operand(2 - side), product.transposed[side], lines);
            let addresses = Vec::from_iter(offsets.into_iter().map(|it| self.described(it)));
            let (mut content, own) = (vec![0; addresses.len()], own(addresses.len()));
            self.transfer(issuer, &addresses, 16, Transfer::Peek(&mut content))?;
            self.transfer(issuer, &addresses[own.clone()], 16, Transfer::Read(&mut content[own]))?;
            Ok(content)
        };
        let a = match product.is_described {
            true => read(0, place * ROWS..(place + 1) * ROWS, &|count| 0..count)?,
            false => GroupProduct::held_pieces(registers, left),
        };
        // All four warps read B, and finish together, so each tells of a quarter.
        let quarter = |count: usize| count / 4 * place as usize..count / 4 * (place as usize + 1);
        let b = read(1, 0..product.columns, &quarter)?;
        let old = (operand(0) != 0).then_some(sums);
        product.compute(
            [&product.lines(0, &a), &product.lines(1, &b)],
            registers,
            old,
            &detail.results,
        );
        self.block.activity.steps += u64::from(product.columns);
        Ok(())
    }

    /// The generic address of what a descriptor's few bits name.
    fn described(&self, offset: u64) -> u64 {
        let starts = self.grid.kernel.shared.iter().map(|it| it.address);
        let low = |start: &u32| u64::from(start % address::DESCRIBED_BYTES);
        let start = starts.filter(|it| low(it) <= offset).max_by_key(low).unwrap_or(0);
        address::in_window(address::SHARED, start) - low(&start) + offset
    }
}
