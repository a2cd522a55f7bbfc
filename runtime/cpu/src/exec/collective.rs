//! Shuffles, votes, matches, reductions, matrix products and `__syncwarp`.
//!
//! Lanes post their values and wait until all live lanes of their member mask have come with the
//! same mask. They need not come through the same instruction.

use super::Context;
use super::interpret::high_half;
use super::lanes::{LaneAccess, Mask, Plane, lanes};
use super::simd::{Simd, Vectorized};
use super::warp::State;
use crate::ir::{Collective, Op, Shuffle};
use crate::kernel::Detail;

pub(super) struct Posted {
    members: Plane,
    low: Plane,
    high: Plane,
}

impl Posted {
    pub const NONE: Posted = Posted { members: Plane::ZERO, low: Plane::ZERO, high: Plane::ZERO };

    #[inline(always)]
    fn same_value<S: Simd>(&self, simd: S, lane: usize) -> Mask {
        let (low, high) = (&self.low.0, &self.high.0);
        !simd.nonzero(&Plane::from_fn(|other| low[other] ^ low[lane] | high[other] ^ high[lane]))
    }
}

/// The lane that `lane` reads from, if that is within its segment.
#[inline(always)]
fn shuffle_source(mode: Shuffle, lane: u32, operand: u32, control: u32) -> Option<u32> {
    let (distance, segment) = (operand & 31, control >> 8 & 31);
    let bound = lane & segment | control & 31 & !segment;
    let source = match mode {
        Shuffle::Up => return lane.checked_sub(distance).filter(|&source| source >= bound),
        Shuffle::Down => lane + distance,
        Shuffle::Butterfly => lane ^ distance,
        Shuffle::Index => lane & segment | distance & !segment,
    };
    (source <= bound).then_some(source)
}

/// Gives the lanes of `mask`, a part of `group`, their results.
#[inline(always)]
fn deliver<S: Simd>(
    simd: S,
    posted: &Posted,
    detail: &Detail,
    registers: &mut [Plane],
    group: Mask,
    mask: Mask,
) {
    let Op::Collective(collective) = detail.op else { return };
    let votes = simd.nonzero(&posted.low) & group;
    let first = group.trailing_zeros() as usize % 32;
    let uniform = |value: u32| (Plane::splat(value), Plane::splat(u32::from(value != 0)));
    let (values, predicates) = match collective {
        Collective::Sync => return,
        Collective::Multiply(product) => {
            return product.compute(registers, &detail.sources[2..], &detail.results, mask);
        }
        Collective::Shuffle(mode) => {
            let [operands, controls] =
                [2, 3].map(|index| &registers[detail.sources[index].plane as usize].0);
            let source =
                |lane: usize| shuffle_source(mode, lane as u32, operands[lane], controls[lane]);
            let sources = Plane::from_fn(|lane| {
                source(lane).filter(|source| group >> (source & 31) & 1 != 0).unwrap_or(lane as u32)
            });
            (
                Plane::from_fn(|lane| posted.low.0[sources.0[lane] as usize % 32]),
                Plane::from_fn(|lane| source(lane).is_some().into()),
            )
        }
        Collective::Ballot => uniform(votes),
        Collective::All => uniform((votes == group).into()),
        Collective::Any => uniform((votes != 0).into()),
        Collective::Uniform => uniform((votes == 0 || votes == group).into()),
        Collective::MatchAll => {
            uniform(if posted.same_value(simd, first) & group == group { group } else { 0 })
        }
        Collective::MatchAny => {
            let mut matches = Plane::ZERO;
            for lane in lanes(mask) {
                matches.0[lane] = posted.same_value(simd, lane) & group;
            }
            (matches, Plane::ZERO)
        }
        Collective::Reduce(alu) => {
            let values = lanes(group).map(|lane| u64::from(posted.low.0[lane]));
            uniform(values.reduce(|total, value| alu.eval([total, value, 0, 0])).unwrap_or(0) as u32)
        }
    };
    for (&slot, plane) in detail.results.iter().zip([&values, &predicates]) {
        if slot.wide {
            lanes(mask).for_each(|lane| registers.write(slot, lane, plane.0[lane].into()));
        } else {
            simd.assign(&mut registers[slot.plane as usize], plane, mask);
        }
    }
}

struct Finish<'r, 'a, 'g> {
    context: &'r mut Context<'a, 'g>,
    waiting: Mask,
    force: bool,
}

impl Vectorized for Finish<'_, '_, '_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let Finish { context, mut waiting, force } = self;
        let first_thread = context.thread(0);
        let warp = &mut *context.warp;
        let mut finished = 0;
        while waiting != 0 {
            let members = warp.posted.members.first(waiting);
            let group = waiting
                & !simd.nonzero(&Plane::from_fn(|lane| warp.posted.members.0[lane] ^ members));
            waiting &= !group;
            if members & warp.live & !group != 0 && !force {
                continue;
            }
            finished |= group;
            context.worker.has_absent_lanes |= members & warp.all & !group != 0;
            let mut synchronizes = false;
            for path in warp.paths.iter().filter(|path| path.mask & group != 0) {
                let detail = &context.grid.kernel.details[path.pc as usize];
                let registers =
                    &mut warp.registers[context.worker.frames[path.frame].first_plane as usize..];
                deliver(simd, &warp.posted, detail, registers, group, path.mask & group);
                match detail.op {
                    Op::Collective(Collective::Sync) => synchronizes = true,
                    Op::Collective(Collective::Multiply(product)) => {
                        context.block.activity.steps += product.steps()
                    }
                    _ => {}
                }
            }
            context.worker.observer.warp_collective(first_thread, group, synchronizes);
        }
        warp.resume(finished);
    }
}

impl Context<'_, '_> {
    #[inline(always)]
    pub(super) fn post<S: Simd>(&mut self, simd: S, registers: &[Plane]) {
        let (sources, mask) = (&self.detail().sources, self.path.mask);
        let posted = &mut self.warp.posted;
        simd.assign(&mut posted.members, &registers[sources[0].plane as usize], mask);
        simd.assign(&mut posted.low, &registers[sources[1].plane as usize], mask);
        simd.assign(&mut posted.high, &high_half(registers, sources[1]), mask);
        self.path.state = State::AtCollective;
    }

    /// Completes each group of lanes that is whole; with `force`, every group.
    pub(super) fn finish_collectives(&mut self, force: bool) {
        let waiting = self.warp.lanes_in(State::AtCollective);
        if waiting != 0 {
            self.grid.facilities.instructions.run(Finish { context: self, waiting, force });
        }
    }
}
