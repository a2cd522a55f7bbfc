//! One value for each lane of a warp. The loops here are written for the compiler to vectorise.

use crate::kernel::Slot;

pub(crate) const LANES: usize = 32;

/// One bit for each lane.
pub(crate) type Mask = u32;

/// 32 bits for each lane. A 64-bit value takes two planes, so that a lane has the same place in
/// every register and an address splits into its window and its offset for free.
#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(C, align(64))]
pub(crate) struct Plane(pub [u32; LANES]);

impl Plane {
    pub const ZERO: Plane = Plane([0; LANES]);

    #[inline(always)]
    pub fn splat(value: u32) -> Self {
        Plane([value; LANES])
    }

    #[inline(always)]
    pub fn from_fn(value: impl Fn(usize) -> u32) -> Self {
        let mut plane = Plane::ZERO;
        for (lane, slot) in plane.0.iter_mut().enumerate() {
            *slot = value(lane);
        }
        plane
    }

    /// The value of the lowest lane of `mask`.
    #[inline(always)]
    pub fn first(&self, mask: Mask) -> u32 {
        self.0[mask.trailing_zeros() as usize % LANES]
    }
}

#[inline(always)]
pub(crate) fn lanes(mut mask: Mask) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (mask != 0).then_some(mask.trailing_zeros() as usize % LANES);
        mask &= mask.wrapping_sub(1);
        lane
    })
}

/// The lanes of `mask`, from the lowest or from the highest.
#[inline(always)]
pub(crate) fn lanes_in_order(mask: Mask, is_reversed: bool) -> impl Iterator<Item = usize> {
    let (mask, flip) = if is_reversed { (mask.reverse_bits(), LANES - 1) } else { (mask, 0) };
    lanes(mask).map(move |lane| lane ^ flip)
}

/// The registers of one frame, a lane at a time.
pub(crate) trait LaneAccess {
    fn read(&self, slot: Slot, lane: usize) -> u64;
    fn write(&mut self, slot: Slot, lane: usize, value: u64);
}

impl LaneAccess for [Plane] {
    #[inline(always)]
    fn read(&self, slot: Slot, lane: usize) -> u64 {
        let high = if slot.wide { self[slot.plane as usize + 1].0[lane] } else { 0 };
        u64::from(high) << 32 | u64::from(self[slot.plane as usize].0[lane])
    }

    #[inline(always)]
    fn write(&mut self, slot: Slot, lane: usize, value: u64) {
        self[slot.plane as usize].0[lane] = value as u32;
        if slot.wide {
            self[slot.plane as usize + 1].0[lane] = (value >> 32) as u32;
        }
    }
}
