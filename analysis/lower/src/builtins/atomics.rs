//! Atomic operations of CUDA, GCC and C11, and the one that the prelude's classes are built on.

use super::Call;
use crate::machine::Machine;
use crate::operand::{Operand, Place, Value};
use crate::recorder::Manner;
use ldls_model::{AccessKind, Atomic, Mode, Scope, Term};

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

/// From the value of a `cuda::thread_scope`.
fn scope_from_value(scope: Option<i128>) -> Scope {
    match scope {
        Some(2) => Scope::Block,
        Some(10) => Scope::Thread,
        _ => Scope::Device,
    }
}

impl Machine<'_> {
    pub fn atomic_builtin(&mut self, call: &Call) -> Option<Operand> {
        if call.name.starts_with("__ldls_") {
            return self.prelude_atomic(call);
        }
        if matches!(call.name, "__sync_synchronize" | "__atomic_thread_fence") {
            self.fence(Scope::Device, true, true, call.span);
            return Some(Operand::void());
        }
        let (name, scope) = match call.name.strip_suffix("_block") {
            Some(name) => (name, Scope::Block),
            None => (call.name.trim_end_matches("_system"), Scope::Device),
        };
        let is_cuda = |rest: &&str| {
            ["Add", "Sub", "Exch", "Min", "Max", "Inc", "Dec", "CAS", "And", "Or", "Xor"]
                .contains(rest)
        };
        let (operation, ordering) = match name.strip_prefix("atomic").filter(is_cuda) {
            Some(operation) => (operation, Ordering::default()),
            None => {
                let operation = ["__sync_", "__atomic_", "atomic_"]
                    .iter()
                    .find_map(|prefix| name.strip_prefix(prefix))?;
                let is_explicit = name.starts_with("__atomic_") || name.ends_with("_explicit");
                let order = is_explicit
                    .then(|| self.arg(call, call.args.len().checked_sub(1)?)?.term.as_int());
                (operation, order.map_or(Ordering::SEQUENTIAL, Ordering::from_value))
            }
        };
        let mut place = self.arg_pointee(call, 0)?;
        if let [(_, value)] = &self.leaves(&place.ty)[..] {
            place.ty = value.clone();
        }
        let operands: Vec<Term> =
            call.args[1..].iter().map(|arg| self.read_whole(arg.clone())).collect();
        let (operation, stored) =
            match (operation.trim_end_matches("_explicit").trim_end_matches("_n"), &operands[..]) {
                ("load", _) => (Atomic::Load, None),
                // These take their value through a pointer.
                _ if matches!(name, "__atomic_store" | "__atomic_exchange") => {
                    (Atomic::Other, None)
                }
                ("store" | "init", [value, ..]) => (Atomic::Store, Some(value.clone())),
                ("lock_release", _) => (Atomic::Store, Some(Term::zero())),
                ("Exch" | "exchange" | "lock_test_and_set", [value, ..]) => {
                    (Atomic::Exchange, Some(value.clone()))
                }
                ("CAS" | "val_compare_and_swap", [expected, value]) => {
                    (Atomic::CompareExchange { expected: expected.clone() }, Some(value.clone()))
                }
                ("Add" | "fetch_add" | "fetch_and_add", [step, ..]) if place.ty.is_integer() => {
                    (Atomic::Add(step.clone()), None)
                }
                ("Sub" | "fetch_sub" | "fetch_and_sub", [step, ..]) if place.ty.is_integer() => {
                    (Atomic::Add(-step), None)
                }
                ("Inc", [limit]) => (Atomic::Increment { limit: limit.clone() }, None),
                _ => (Atomic::Other, None),
            };
        let found = self.atomic(&place, operation, stored, scope, ordering);
        let is_compare = name.contains("compare_exchange");
        let result = match name {
            "__atomic_exchange" => Some(2),
            _ => (is_compare || name == "__atomic_load").then_some(1),
        };
        if let Some(result) = result.and_then(|index| self.arg_pointee(call, index)) {
            self.write_element(&result, is_compare);
        }
        Some(found)
    }

    /// `__ldls_atomic(pointer, operation, value, expected, scope, order)` and `__ldls_fence`.
    fn prelude_atomic(&mut self, call: &Call) -> Option<Operand> {
        let mut number = |index| self.arg(call, index).and_then(|value| value.term.as_int());
        match call.name {
            "__ldls_fence" => {
                let (scope, ordering) =
                    (scope_from_value(number(0)), Ordering::from_value(number(1)));
                self.fence(scope, ordering.releases, ordering.acquires, call.span);
                Some(Operand::void())
            }
            "__ldls_atomic" => {
                let (code, scope, ordering) =
                    (number(1), scope_from_value(number(4)), Ordering::from_value(number(5)));
                let (place, value, expected) =
                    (self.arg_pointee(call, 0)?, self.arg(call, 2)?.term, self.arg(call, 3)?.term);
                let (operation, stored) = match code? {
                    0 => (Atomic::Load, None),
                    1 => (Atomic::Store, Some(value)),
                    2 => (Atomic::Exchange, Some(value)),
                    3 => (Atomic::CompareExchange { expected }, Some(value)),
                    4 if place.ty.is_integer() => (Atomic::Add(value), None),
                    _ => (Atomic::Other, None),
                };
                Some(self.atomic(&place, operation, stored, scope, ordering))
            }
            _ => None,
        }
    }

    /// One atomic operation. Returns the value that it found.
    pub fn atomic(
        &mut self,
        place: &Place,
        operation: Atomic,
        stored: Option<Term>,
        scope: Scope,
        ordering: Ordering,
    ) -> Operand {
        let (reads, writes) = (operation != Atomic::Store, operation != Atomic::Load);
        if ordering.releases && writes {
            self.fence(scope, true, false, place.span);
        }
        let ty = place.ty.unqualified();
        let found = self.unknown(&place.name, ty.range());
        let kind = if writes { AccessKind::Write } else { AccessKind::Read };
        let loaded = reads.then(|| self.handed_value(found.clone()));
        let manner = Manner {
            mode: Mode::Atomic { scope, operation },
            stored,
            loaded,
            ..Manner::plain(kind)
        };
        let size = self.size_of(&ty);
        for target in self.touch(place, &size, &manner).iter().filter(|_| writes) {
            self.forget_bytes(target, &size);
        }
        if ordering.acquires && reads {
            self.fence(scope, false, true, place.span);
        }
        if reads {
            self.acquire();
        }
        match ty.is_aggregate() {
            true => self.unknown_operand(&place.name, &ty, false, place.span),
            false => Value::new(found, ty).into(),
        }
    }
}
