//! For screening: the `cp.async` of a block that nothing has waited for. Each counts again in every
//! stretch between barriers that it lasts into. PTX ISA, `cp.async.wait_group`.

use super::bitmaps::Suspects;
use super::interval::{Interval, Record};
use crate::exec::grid::ThreadId;
use crate::exec::lanes::{Mask, Plane, lanes};

/// Past this many, they are left to the exact pass.
const MAX_IN_FLIGHT: usize = 1024;

struct Copy {
    record: Record,
    offsets: Plane,
    /// How many groups each lane had committed before.
    group: Plane,
}

#[derive(Default)]
struct OfWarp {
    copies: Vec<Copy>,
    committed: [u32; 32],
}

#[derive(Default)]
pub(super) struct InFlight(Vec<OfWarp>);

impl InFlight {
    fn of(&mut self, first_thread: ThreadId) -> &mut OfWarp {
        let warp = first_thread.in_block() / 32;
        self.0.resize_with(self.0.len().max(warp + 1), OfWarp::default);
        &mut self.0[warp]
    }

    pub fn start(
        &mut self,
        first_thread: ThreadId,
        record: Record,
        offsets: &Plane,
        suspects: &mut Suspects,
    ) {
        let own = self.of(first_thread);
        own.copies.push(Copy { record, offsets: *offsets, group: Plane(own.committed) });
        if own.copies.len() > MAX_IN_FLIGHT {
            self.give_up(first_thread, Mask::MAX, suspects);
        }
    }

    pub fn commit(&mut self, first_thread: ThreadId, mask: Mask) {
        let committed = &mut self.of(first_thread).committed;
        lanes(mask).for_each(|lane| committed[lane] = committed[lane].wrapping_add(1));
    }

    pub fn wait(&mut self, first_thread: ThreadId, mask: Mask, recent: u32) {
        let OfWarp { copies, committed } = self.of(first_thread);
        copies.retain_mut(|copy| {
            for lane in lanes(copy.record.mask & mask) {
                let is_due = committed[lane].wrapping_sub(copy.group.0[lane]) > recent;
                copy.record.mask &= !(Mask::from(is_due) << lane);
            }
            copy.record.mask != 0
        });
    }

    /// Leaves the copies of these lanes to the exact pass.
    pub fn give_up(&mut self, first_thread: ThreadId, mask: Mask, suspects: &mut Suspects) {
        self.of(first_thread).copies.retain_mut(|Copy { record, offsets, .. }| {
            suspects.insert_lanes(record.origin, offsets, record.size.into(), record.mask & mask);
            record.mask &= !mask;
            record.mask != 0
        });
    }

    pub fn carry_into(&self, interval: &mut Interval, suspects: &mut Suspects) {
        for copy in self.0.iter().flat_map(|warp| &warp.copies) {
            interval.insert(copy.record, &copy.offsets, suspects);
        }
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }
}
