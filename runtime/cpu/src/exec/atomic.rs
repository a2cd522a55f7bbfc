//! Atomic read-modify-write operations, a lane at a time: upwards, or downwards for an odd seed.

use ldls_ptx::Type;

use super::access::{Addresses, Memory, memory_of, next_span};
use super::lanes::{LaneAccess, Mask, Plane, lanes_in_order};
use super::simd::Simd;
use super::{Context, Flow, Halt};
use crate::alu::{Alu, AluOp, truncate};
use crate::ir::{AtomicOp, Op};
use crate::kernel::Detail;
use crate::memory::Span;
use crate::monitor::{AccessKind, Update};

fn apply(op: AtomicOp, ty: Type, old: u64, a: u64, b: u64) -> u64 {
    match op {
        AtomicOp::Combine(alu) => alu.eval([old, a, 0, 0]),
        AtomicOp::Increment if old >= truncate(a, ty) => 0,
        AtomicOp::Increment => old + 1,
        AtomicOp::Decrement if old == 0 || old > truncate(a, ty) => a,
        AtomicOp::Decrement => old - 1,
        AtomicOp::Exchange => a,
        AtomicOp::CompareAndSwap if old == truncate(a, ty) => b,
        AtomicOp::CompareAndSwap => old,
    }
}

/// Whether memory and registers end up the same in whatever order threads do this.
fn commutes(op: AtomicOp, detail: &Detail) -> bool {
    detail.results.is_empty() && matches!(op, AtomicOp::Combine(alu) if !alu.ty.is_float())
}

/// How the lanes take their turns at memory.
#[derive(Clone, Copy)]
struct Turns {
    /// Other cores may update it meanwhile.
    is_contended: bool,
    is_reversed: bool,
}

#[inline(always)]
fn update_lanes(
    span: &Span,
    turns: Turns,
    detail: &Detail,
    registers: &mut [Plane],
    change: impl Fn(u64, u64, u64) -> u64,
) -> (Mask, Mask) {
    let (mut changed, mut were_zero) = (0, 0);
    let (first, second, result) =
        (detail.sources[1], detail.sources.get(2).copied(), detail.results.first().copied());
    for lane in lanes_in_order(span.mask(), turns.is_reversed) {
        let (a, b) =
            (registers.read(first, lane), second.map_or(0, |slot| registers.read(slot, lane)));
        let (old, new) = span.update(lane, turns.is_contended, |old| change(old, a, b));
        changed |= Mask::from(old != new) << lane;
        were_zero |= Mask::from(old == 0) << lane;
        if let Some(result) = result {
            registers.write(result, lane, old);
        }
    }
    (changed, were_zero)
}

#[inline(never)]
fn update(
    span: &Span,
    turns: Turns,
    op: AtomicOp,
    ty: Type,
    detail: &Detail,
    registers: &mut [Plane],
) -> Update {
    let (changed, were_zero) = match op {
        AtomicOp::Combine(Alu { op: AluOp::Add, .. }) if !ty.is_float() => {
            update_lanes(span, turns, detail, registers, |old, a, _| old.wrapping_add(a))
        }
        _ => update_lanes(span, turns, detail, registers, |old, a, b| apply(op, ty, old, a, b)),
    };
    let is_swap = op == AtomicOp::CompareAndSwap;
    Update {
        observes: !detail.results.is_empty(),
        is_reversed: turns.is_reversed,
        changed,
        wrote: if is_swap { changed } else { span.mask() },
        locked: if is_swap { changed & were_zero } else { 0 },
    }
}

impl Context<'_, '_> {
    #[inline(always)]
    pub(super) fn atomic<S: Simd>(&mut self, simd: S, registers: &mut [Plane]) -> Flow {
        let detail = self.detail();
        let &Op::Atomic(ref transfer, op) = &detail.op else { return Ok(()) };
        let addresses = Addresses::of(registers, detail.sources[0], transfer);
        let mut remaining = self.path.mask;
        while remaining != 0 {
            let Some((Some(object), span)) =
                next_span(simd, memory_of!(self), &addresses, transfer.size, remaining)
            else {
                return Err(self.bad_access(&addresses, transfer.size, remaining, true));
            };
            let allocation = self.grid.allocation(object);
            let contended = self.pass.parallel && allocation.is_some();
            if contended && !commutes(op, detail) && !self.grid.launch.independent_blocks {
                return Err(Box::new(Halt::NeedsOneCore));
            }
            self.pass.before_write(simd, self.worker, allocation, &span)?;
            let turns =
                Turns { is_contended: contended, is_reversed: self.grid.launch.seed % 2 == 1 };
            let update = update(&span, turns, op, transfer.ty, detail, registers);
            let event = self.event(object, &span, AccessKind::AtomicWrite, transfer.strength);
            if let Some(exact) = self.worker.observer.access(simd, &mut self.block.sets, &event) {
                exact.update(&event, update);
            }
            let mask = span.mask();
            remaining &= !mask;
            self.block.activity.progressed |= update.changed != 0 || !update.observes;
            if update.observes && update.changed != mask {
                self.note_poll(addresses.low.first(mask));
            }
        }
        Ok(())
    }
}
