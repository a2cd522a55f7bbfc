//! The inner loop: runs one path for as long as its lanes stay together.

use super::lanes::{LaneAccess, Mask, Plane, lanes};
use super::simd::{Simd, Vectorized};
use super::warp::Path;
use super::{Context, Flow};
use crate::alu::Alu;
use crate::ir::{Op, Special};
use crate::kernel::{Code, Detail, Slot};
use crate::memory::address;
use crate::monitor::AccessKind;

pub(super) enum Stop {
    /// The path has caught up with another, has split, or waits for others.
    Regroup,
    /// It has gone round a loop after polling, or after its deadline.
    BackEdge,
    /// Its next instruction changes which lanes run.
    Other,
}

pub(super) struct Interpret<'r, 'a, 'g> {
    pub context: &'r mut Context<'a, 'g>,
    pub registers: &'r mut [Plane],
    /// Where the nearest path ahead waits.
    pub meeting: u32,
    pub deadline: u64,
}

impl Vectorized for Interpret<'_, '_, '_> {
    type Output = Flow<Stop>;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> Flow<Stop> {
        let Interpret { context, registers, meeting, deadline } = self;
        let steps = context.grid.kernel.steps.as_slice();
        let steps = &steps[..steps.len().min(meeting as usize)];
        let (mut pc, mask, mut clock) = (context.path.pc, context.path.mask, context.block.clock);
        let first_word = context.worker.frames[context.path.frame].first_word;
        let stop = loop {
            let Some(step) = steps.get(pc as usize) else { break Ok(Stop::Regroup) };
            clock += 1;
            macro_rules! next {
                ($action:expr) => {{
                    $action;
                    pc += 1;
                    continue;
                }};
            }
            macro_rules! detailed {
                ($action:expr) => {{
                    context.path.pc = pc;
                    next!(if let Err(halt) = $action {
                        break Err(halt);
                    })
                }};
            }
            macro_rules! move_word {
                ($size:literal, $kind:expr) => {
                    detailed!(match context.move_word::<$size, S>(simd, registers, step, $kind) {
                        Ok(false) => context.access(registers),
                        moved => moved.map(drop),
                    })
                };
            }
            let operands =
                || (&registers[step.sources[0] as usize].0, &registers[step.sources[1] as usize].0);
            let holds = match step.code {
                Code::Vector(op) => next!(op.run(simd, step, registers, mask)),
                Code::LoadFrame => {
                    let word = &context.warp.stack[(first_word + step.immediate) as usize];
                    next!(simd.assign(&mut registers[step.result as usize], word, mask))
                }
                Code::StoreFrame => {
                    let word = &mut context.warp.stack[(first_word + step.immediate) as usize];
                    next!(simd.assign(word, &registers[step.result as usize], mask))
                }
                Code::LoadWord => move_word!(4, AccessKind::Read),
                Code::StoreWord => move_word!(4, AccessKind::Write),
                Code::LoadPair => move_word!(8, AccessKind::Read),
                Code::StorePair => move_word!(8, AccessKind::Write),
                Code::Access => detailed!(context.access(registers)),
                Code::Scalar => detailed!(context.scalar(registers)),
                Code::Special => {
                    (context.path.pc, context.block.clock) = (pc, clock);
                    next!(context.special(simd, registers))
                }
                Code::Collective => {
                    context.path.pc = pc;
                    context.post(simd, registers);
                    break Ok(Stop::Regroup);
                }
                Code::Other => break Ok(Stop::Other),
                Code::Jump => Mask::MAX,
                Code::BranchEqual => {
                    let (a, b) = operands();
                    !simd.nonzero(&Plane::from_fn(|lane| a[lane] ^ b[lane]))
                }
                Code::BranchLess => {
                    let (a, b) = operands();
                    simd.nonzero(&Plane::from_fn(|lane| u32::from(a[lane] < b[lane])))
                }
                Code::BranchLessSigned => {
                    let (a, b) = operands();
                    simd.nonzero(&Plane::from_fn(|lane| {
                        u32::from((a[lane] as i32) < b[lane] as i32)
                    }))
                }
            };
            let taken = (holds ^ step.immediate) & mask;
            if taken == 0 {
                pc += 1;
                continue;
            }
            let backwards = step.result <= pc;
            if taken != mask {
                context.warp.add(Path { pc: pc + 1, mask: mask & !taken, ..context.path });
                context.path.mask = taken;
            }
            pc = step.result;
            if backwards && (clock >= deadline || context.warp.polled) {
                break Ok(Stop::BackEdge);
            }
            if taken != mask {
                break Ok(Stop::Regroup);
            }
        };
        (context.path.pc, context.block.clock) = (pc, clock);
        stop
    }
}

/// Any access to memory. It is compiled apart, to keep the inner loop small.
struct Access<'r, 'a, 'g>(&'r mut Context<'a, 'g>, &'r mut [Plane]);

impl Vectorized for Access<'_, '_, '_> {
    type Output = Flow;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> Flow {
        let Access(context, registers) = self;
        match context.detail().op {
            Op::Load(_) => context.load(simd, registers),
            Op::Store(_) => context.store(simd, registers),
            _ => context.atomic(simd, registers),
        }
    }
}

/// Writes a value to a register of either width.
#[inline(always)]
pub(super) fn assign<S: Simd>(
    simd: S,
    registers: &mut [Plane],
    slot: Slot,
    low: &Plane,
    high: &Plane,
    mask: Mask,
) {
    simd.assign(&mut registers[slot.plane as usize], low, mask);
    if slot.wide {
        simd.assign(&mut registers[slot.plane as usize + 1], high, mask);
    }
}

/// The upper half of a register of either width.
#[inline(always)]
pub(super) fn high_half(registers: &[Plane], slot: Slot) -> Plane {
    if slot.wide { registers[slot.plane as usize + 1] } else { Plane::ZERO }
}

/// Lanes with the operands of the lane before reuse its result: uniform values are common.
fn compute_each_lane(alu: Alu, detail: &Detail, registers: &mut [Plane], mask: Mask) {
    let mut previous = None;
    for lane in lanes(mask) {
        let mut values = [0; 4];
        values
            .iter_mut()
            .zip(&detail.sources)
            .for_each(|(value, &slot)| *value = registers.read(slot, lane));
        let result = match previous {
            Some((same, result)) if same == values => result,
            _ => alu.eval(values),
        };
        previous = Some((values, result));
        registers.write(detail.results[0], lane, result);
    }
}

impl Context<'_, '_> {
    #[inline(never)]
    fn access(&mut self, registers: &mut [Plane]) -> Flow {
        self.grid.facilities.instructions.run(Access(self, registers))
    }

    #[inline(always)]
    fn special<S: Simd>(&mut self, simd: S, registers: &mut [Plane]) {
        let (detail, launch) = (self.detail(), self.grid.launch);
        let mask = self.path.mask;
        let uniform: u64 = match detail.op {
            Op::Special(Special::ThreadIndex(axis)) => {
                let indices =
                    &self.grid.thread_indices[self.warp.index as usize][usize::from(axis)];
                return assign(simd, registers, detail.results[0], indices, &Plane::ZERO, mask);
            }
            Op::Special(Special::Lane) => {
                return assign(
                    simd,
                    registers,
                    detail.results[0],
                    &Plane::from_fn(|lane| lane as u32),
                    &Plane::ZERO,
                    mask,
                );
            }
            Op::Special(Special::BlockShape(axis)) => launch.block[usize::from(axis)].into(),
            Op::Special(Special::BlockIndex(axis)) => self.block.index[usize::from(axis)].into(),
            Op::Special(Special::GridShape(axis)) => launch.grid[usize::from(axis)].into(),
            Op::Special(Special::ClusterShape(axis)) => self.grid.cluster[usize::from(axis)].into(),
            Op::Special(Special::ClusterRank) => self.block.rank.into(),
            Op::Special(Special::Warp) => self.warp.index.into(),
            Op::Special(Special::ActiveMask) => mask.into(),
            Op::Special(Special::Clock) => {
                self.block.has_read_clock = true;
                self.block.clock * 64
            }
            Op::Special(Special::DynamicSharedSize) => launch.shared_bytes.into(),
            Op::Special(Special::TotalSharedSize) => self.grid.shared_size,
            Op::Special(Special::Parameter(offset)) => self.grid.params.word_at(offset.into()),
            Op::Special(Special::GridWorkspace) => self.grid.facilities.grid_workspace,
            Op::StackAddress(offset) => address::in_window(
                address::LOCAL,
                offset.wrapping_add(self.worker.frames[self.path.frame].first_word * 4),
            ),
            _ => return,
        };
        assign(
            simd,
            registers,
            detail.results[0],
            &Plane::splat(uniform as u32),
            &Plane::splat((uniform >> 32) as u32),
            mask,
        );
    }

    /// The rare instructions that keep the path together.
    #[inline(never)]
    fn scalar(&mut self, registers: &mut [Plane]) -> Flow {
        let detail = self.detail();
        match detail.op {
            Op::Alu(alu) => compute_each_lane(alu, detail, registers, self.path.mask),
            Op::Fence(scope) => {
                let (first, path) = (self.thread(0), &self.path);
                self.worker.observer.fence(
                    &mut self.block.sets,
                    first,
                    path.mask,
                    path.point(),
                    scope,
                )
            }
            Op::Deferred(ref op) => self.deferred(op, registers)?,
            Op::Builtin(builtin) => self.builtin(builtin, registers)?,
            _ => self.warp.polled = true,
        }
        Ok(())
    }
}
