//! Atomic operations of CUDA, GCC and C11, and the one that the prelude's classes are built on.

use super::arguments::{arg, arg_pointee, write_element};
use crate::eval::{Call, Evaluator, Manner};
use crate::sema::{AtomicCall, Operand, Operation, Order, Place, Value};
use ldls_model::{AccessKind, Atomic, Mode, Scope, Term};
use ldls_syntax::ast::Span;

/// The ordering of an atomic operation.
#[derive(Clone, Copy, Default)]
pub struct Ordering {
    pub releases: bool,
    pub acquires: bool,
}

impl Ordering {
    pub const SEQUENTIAL: Ordering = Ordering { releases: true, acquires: true };

    /// From the value of a `memory_order`.
    fn from_value(order: Option<i128>) -> Ordering {
        Ordering {
            releases: matches!(order, Some(3..=5)),
            acquires: matches!(order, Some(1 | 2 | 4 | 5)),
        }
    }
}

/// From the value of a `cuda::thread_scope`. The prelude has 9 for a wavefront.
fn scope_from_value(scope: Option<i128>) -> Scope {
    match scope {
        Some(2) => Scope::Block,
        Some(9) => Scope::Wavefront,
        Some(10) => Scope::Thread,
        _ => Scope::Device,
    }
}

/// An order that is not known counts as relaxed, and a race that follows is not certain.
pub(super) fn ordering_at(ev: &mut Evaluator, call: &Call, index: usize) -> Option<Ordering> {
    let value = arg(ev, call, index)?.term.as_int();
    ev.doubt(value.is_none());
    Some(Ordering::from_value(value))
}

fn ordering_of(ev: &mut Evaluator, order: Order, call: &Call) -> Option<Ordering> {
    match order {
        Order::Relaxed => Some(Ordering::default()),
        Order::Acquire => Some(Ordering { releases: false, acquires: true }),
        Order::Release => Some(Ordering { releases: true, acquires: false }),
        Order::Sequential => Some(Ordering::SEQUENTIAL),
        Order::LastArgument => ordering_at(ev, call, call.args.len().checked_sub(1)?),
        Order::LastButOne => ordering_at(ev, call, call.args.len().checked_sub(2)?),
    }
}

pub fn ordered_fence(ev: &mut Evaluator, scope: Scope, ordering: Ordering, span: Span) -> Operand {
    if ordering.releases || ordering.acquires {
        ev.thread_fence(scope, ordering.releases, ordering.acquires, span);
    }
    Operand::void()
}

pub fn fence_call(ev: &mut Evaluator, order: Order, call: &Call) -> Option<Operand> {
    let ordering = ordering_of(ev, order, call)?;
    Some(ordered_fence(ev, Scope::Device, ordering, call.span))
}

pub fn atomic_call(ev: &mut Evaluator, function: AtomicCall, call: &Call) -> Option<Operand> {
    let ordering = ordering_of(ev, function.order, call)?;
    let mut place = arg_pointee(ev, call, 0)?;
    if let [(_, value)] = &ev.sema().leaves(&place.ty)[..] {
        place.ty = value.clone();
    }
    let operands: Vec<Term> = call.args[1..].iter().map(|arg| ev.read_whole(arg.clone())).collect();
    let (operation, stored) = match (function.operation, &operands[..]) {
        (Operation::Load | Operation::LoadInto, _) => (Atomic::Load, None),
        (Operation::Store, [value, ..]) => (Atomic::Store, Some(value.clone())),
        (Operation::Clear, _) => (Atomic::Store, Some(Term::zero())),
        (Operation::Exchange, [value, ..]) => (Atomic::Exchange, Some(value.clone())),
        (Operation::Swap, [expected, value]) => {
            (Atomic::CompareExchange { expected: expected.clone() }, Some(value.clone()))
        }
        (Operation::Add, [step, ..]) if place.ty.is_integer() => (Atomic::Add(step.clone()), None),
        (Operation::Subtract, [step, ..]) if place.ty.is_integer() => (Atomic::Add(-step), None),
        (Operation::Increment, [limit]) => (Atomic::Increment { limit: limit.clone() }, None),
        _ => (Atomic::Other, None),
    };
    let found = atomic(ev, &place, operation, stored, function.scope, ordering);
    let result = match function.operation {
        Operation::ExchangeInto => Some(2),
        Operation::LoadInto | Operation::CompareExchange => Some(1),
        _ => None,
    };
    if let Some(result) = result.and_then(|index| arg_pointee(ev, call, index)) {
        write_element(ev, &result, function.operation == Operation::CompareExchange);
    }
    Some(found)
}

/// `__ldls_fence(scope, order)`
pub fn prelude_fence(ev: &mut Evaluator, call: &Call) -> Option<Operand> {
    let (scope, ordering) =
        (scope_from_value(arg(ev, call, 0)?.term.as_int()), ordering_at(ev, call, 1)?);
    Some(ordered_fence(ev, scope, ordering, call.span))
}

/// `__ldls_atomic(pointer, operation, value, expected, scope, order)`
pub fn prelude_atomic(ev: &mut Evaluator, call: &Call) -> Option<Operand> {
    let (scope, ordering) =
        (scope_from_value(arg(ev, call, 4)?.term.as_int()), ordering_at(ev, call, 5)?);
    let (place, value, expected) =
        (arg_pointee(ev, call, 0)?, arg(ev, call, 2)?.term, arg(ev, call, 3)?.term);
    let (operation, stored) = match arg(ev, call, 1)?.term.as_int()? {
        0 => (Atomic::Load, None),
        1 => (Atomic::Store, Some(value)),
        2 => (Atomic::Exchange, Some(value)),
        3 => (Atomic::CompareExchange { expected }, Some(value)),
        4 if place.ty.is_integer() => (Atomic::Add(value), None),
        _ => (Atomic::Other, None),
    };
    Some(atomic(ev, &place, operation, stored, scope, ordering))
}

/// One atomic operation. Returns the value that it found.
pub fn atomic(
    ev: &mut Evaluator,
    place: &Place,
    operation: Atomic,
    stored: Option<Term>,
    scope: Scope,
    ordering: Ordering,
) -> Operand {
    let (reads, writes) = (operation != Atomic::Store, operation != Atomic::Load);
    if ordering.releases && writes {
        ev.fence(scope, true, false, place.span);
    }
    let ty = place.ty.unqualified();
    let found = ev.unknown(&place.name, ty.range());
    let kind = if writes { AccessKind::Write } else { AccessKind::Read };
    let loaded = reads.then(|| ev.handed_value(found.clone()));
    let manner =
        Manner { mode: Mode::Atomic { scope, operation }, stored, loaded, ..Manner::plain(kind) };
    let size = ev.sema().size_of(&ty);
    for target in ev.touch(place, &size, &manner).iter().filter(|_| writes) {
        ev.forget_bytes(target, &size);
    }
    if ordering.acquires && reads {
        ev.fence(scope, false, true, place.span);
    }
    if reads {
        ev.acquire();
    }
    match ty.is_aggregate() {
        true => ev.unknown_operand(&place.name, &ty, false, place.span),
        false => Value::new(found, ty).into(),
    }
}
