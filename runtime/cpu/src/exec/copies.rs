//! Asynchronous copies that their threads have not yet waited for.
//!
//! The data arrives at once, but on a GPU it may arrive at any time until the wait. So the monitor
//! is told of the write again after each barrier in between, and at the wait.

use std::collections::VecDeque;

use super::Context;
use super::access::{Addresses, next_span};
use super::frames::Point;
use super::lanes::{Mask, Plane};
use super::simd::{Portable, Simd};
use crate::ir::{CopyStep, Strength};
use crate::monitor::{AccessKind, Event};

/// Past this many instructions' copies in one warp, the oldest count as complete.
const MAX_IN_FLIGHT: usize = 256;

struct InFlight {
    point: Point,
    targets: Addresses,
    words: Vec<Plane>,
    mask: Mask,
    /// How many groups each lane had committed before.
    group: Plane,
}

pub(super) struct Copies {
    in_flight: VecDeque<InFlight>,
    committed: Plane,
}

impl Copies {
    pub const NONE: Copies = Copies { in_flight: VecDeque::new(), committed: Plane::ZERO };
}

impl Context<'_, '_> {
    pub(super) fn track_copies(&mut self, step: CopyStep, registers: &[Plane]) {
        if !self.worker.observer.watches_shared_memory() {
            return;
        }
        let mut copies = std::mem::replace(&mut self.warp.copies, Copies::NONE);
        let (mask, committed) = (self.path.mask, copies.committed.0);
        match step {
            CopyStep::Start(transfer) => {
                let sources = &self.detail().sources;
                copies.in_flight.drain(..copies.in_flight.len().saturating_sub(MAX_IN_FLIGHT));
                copies.in_flight.push_back(InFlight {
                    point: self.path.point(),
                    targets: Addresses::of(registers, sources[0], &transfer),
                    words: sources[1..].iter().map(|slot| registers[slot.plane as usize]).collect(),
                    mask,
                    group: copies.committed,
                });
            }
            CopyStep::Commit => {
                let next = Plane::from_fn(|lane| committed[lane].wrapping_add(1));
                Portable.assign(&mut copies.committed, &next, mask);
            }
            CopyStep::Continue => {
                copies.in_flight.iter().for_each(|copy| self.write_again(copy, copy.mask & mask));
            }
            CopyStep::WaitForAll | CopyStep::WaitForAllBut(_) => {
                copies.in_flight.retain_mut(|copy| {
                    let is_due = |lane: usize| match step {
                        CopyStep::WaitForAllBut(recent) => {
                            committed[lane].wrapping_sub(copy.group.0[lane]) > recent
                        }
                        _ => true,
                    };
                    let due = mask & Portable.nonzero(&Plane::from_fn(|lane| is_due(lane).into()));
                    self.write_again(copy, copy.mask & due);
                    copy.mask &= !due;
                    copy.mask != 0
                });
            }
        }
        self.warp.copies = copies;
    }

    fn write_again(&mut self, copy: &InFlight, mut mask: Mask) {
        let size = 4 * copy.words.len() as u32;
        while mask != 0
            && let Some((Some(object), span)) =
                next_span(Portable, (self.grid, &self.block.shared), &copy.targets, size, mask)
        {
            let event = self.event(object, &span, AccessKind::Write, Strength::Weak);
            let event = Event { point: copy.point, ..event };
            if let Some(exact) = self.worker.observer.access(Portable, &mut self.block.sets, &event)
            {
                exact.store(&event, &copy.words);
            }
            mask &= !span.mask();
        }
    }
}
