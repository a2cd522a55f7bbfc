//! Asynchronous copies that nothing has waited for yet.
//!
//! The data arrives at once, but on a GPU it may move at any time until the wait. So the monitor
//! is told of the copy's read and write again after each barrier in between, and at the wait.

use std::collections::VecDeque;

use super::Context;
use super::access::{Addresses, next_span};
use super::frames::Point;
use super::lanes::{Mask, Plane};
use super::simd::{Portable, Simd};
use crate::ir::{CopyStep, Scope, Strength};
use crate::monitor::{AccessKind, Event, Update};

/// Past this many reads and writes of one warp, the oldest count as complete.
const MAX_IN_FLIGHT: usize = 256;
const MBARRIER_BYTES: u32 = 8;

/// An `mbarrier`, and how often it had been waited on when a copy was handed to it.
#[derive(Clone)]
struct Tracker {
    address: Addresses,
    waits: u64,
}

/// The read or the write of a copy.
#[derive(Clone)]
struct InFlight {
    point: Point,
    addresses: Addresses,
    size: u32,
    /// What is written; none for the read.
    words: Vec<Plane>,
    mask: Mask,
    /// How many groups each lane had committed before.
    group: Plane,
    tracker: Option<Tracker>,
}

pub(super) struct Copies {
    in_flight: VecDeque<InFlight>,
    committed: Plane,
}

impl Copies {
    pub const NONE: Copies = Copies { in_flight: VecDeque::new(), committed: Plane::ZERO };

    /// Gives those of the lanes of `mask` to `tracker`, unless they have one.
    fn hand_over(&mut self, mask: Mask, tracker: Tracker) {
        let mut handed = Vec::new();
        for copy in
            self.in_flight.iter_mut().filter(|it| it.tracker.is_none() && it.mask & mask != 0)
        {
            handed.push(InFlight {
                mask: copy.mask & mask,
                tracker: Some(tracker.clone()),
                ..copy.clone()
            });
            copy.mask &= !mask;
        }
        self.in_flight.extend(handed);
    }
}

impl Context<'_, '_> {
    pub(super) fn track_copies(&mut self, step: CopyStep, registers: &[Plane]) {
        if !self.worker.observer.watches_shared_memory() {
            return;
        }
        let mut copies = std::mem::replace(&mut self.warp.copies, Copies::NONE);
        copies.in_flight.retain(|copy| {
            let is_awaited = |it: &Tracker| self.waits_on(&it.address, copy.mask) != it.waits;
            copy.mask != 0 && !copy.tracker.as_ref().is_some_and(is_awaited)
        });
        let (mask, committed, sources) =
            (self.path.mask, copies.committed.0, &self.detail().sources);
        let address = |transfer| Addresses::of(registers, sources[0], &transfer);
        match step {
            CopyStep::Start(transfer) => {
                copies.in_flight.drain(..copies.in_flight.len().saturating_sub(MAX_IN_FLIGHT));
                copies.in_flight.push_back(InFlight {
                    point: self.path.point(),
                    addresses: address(transfer),
                    size: transfer.size,
                    words: sources[1..].iter().map(|slot| registers[slot.plane as usize]).collect(),
                    mask,
                    group: copies.committed,
                    tracker: None,
                });
            }
            CopyStep::Commit => {
                let next = Plane::from_fn(|lane| committed[lane].wrapping_add(1));
                Portable.assign(&mut copies.committed, &next, mask);
            }
            CopyStep::Continue => {
                copies.in_flight.iter().for_each(|copy| self.repeat(copy, copy.mask & mask))
            }
            CopyStep::WaitForAll | CopyStep::WaitForAllBut(_) => {
                for copy in &mut copies.in_flight {
                    let is_due = |lane: usize| match step {
                        CopyStep::WaitForAllBut(recent) => {
                            committed[lane].wrapping_sub(copy.group.0[lane]) > recent
                        }
                        _ => true,
                    };
                    let due = mask & Portable.nonzero(&Plane::from_fn(|lane| is_due(lane).into()));
                    self.repeat(copy, copy.mask & due);
                    copy.mask &= !due;
                }
            }
            CopyStep::Track(transfer) => {
                let address = address(transfer);
                for (_, lanes) in by_address(&address, mask) {
                    let waits = self.waits_on(&address, lanes);
                    copies.hand_over(lanes, Tracker { address: address.clone(), waits });
                }
            }
            CopyStep::Tested(transfer) => {
                let passed = mask & Portable.nonzero(&registers[sources[1].plane as usize]);
                for (mbarrier, _) in by_address(&address(transfer), passed) {
                    *self.block.mbarrier_waits.entry(mbarrier).or_default() += 1;
                }
            }
        }
        self.warp.copies = copies;
    }

    fn waits_on(&self, mbarrier: &Addresses, mask: Mask) -> u64 {
        self.block.mbarrier_waits.get(&mbarrier.low.first(mask)).copied().unwrap_or(0)
    }

    /// Tells the monitor of the access again. One that an `mbarrier` tracks is signalled there.
    fn repeat(&mut self, copy: &InFlight, mut mask: Mask) {
        let memory = (self.grid, &self.block.shared);
        let kind = if copy.words.is_empty() { AccessKind::Read } else { AccessKind::Write };
        while mask != 0
            && let Some((Some(object), span)) =
                next_span(Portable, memory, &copy.addresses, copy.size, mask)
        {
            let event =
                Event { point: copy.point, ..self.event(object, &span, kind, Strength::Weak) };
            match self.worker.observer.access(Portable, &mut self.block.sets, &event) {
                Some(exact) if kind == AccessKind::Read => exact.load(&event),
                Some(exact) => exact.store(&event, &copy.words),
                None => {}
            }
            mask &= !span.mask();
            let mbarrier = copy.tracker.as_ref().and_then(|tracker| {
                next_span(Portable, memory, &tracker.address, MBARRIER_BYTES, span.mask())
            });
            let Some((Some(object), span)) = mbarrier else { continue };
            let release = Strength::Atomic { scope: Scope::Block, acquire: false, release: true };
            let event = Event {
                point: copy.point,
                ..self.event(object, &span, AccessKind::AtomicWrite, release)
            };
            if let Some(exact) = self.worker.observer.exact_monitor() {
                exact.update(&event, Update { wrote: span.mask(), ..Update::default() });
            }
        }
    }
}

/// Each address in shared memory, with the lanes of `mask` that have it.
fn by_address(addresses: &Addresses, mut mask: Mask) -> impl Iterator<Item = (u32, Mask)> {
    std::iter::from_fn(move || {
        let first = (mask != 0).then(|| addresses.low.first(mask))?;
        let same = mask & !Portable.nonzero(&Plane::from_fn(|lane| addresses.low.0[lane] ^ first));
        mask &= !same;
        Some((first, same))
    })
}
