//! OpenMP's runtime routines, and the locks of POSIX threads.

use super::exclusion::{contention_group, location_of, take_lock, unlock};
use super::team::{default_team_size, innermost_fork, set_default_team_size, thread_number};
use crate::builtins::{arg, read_args};
use crate::eval::{Call, Evaluator};
use crate::sema::{OpenMp, Operand, Type, Value};
use ldls_model::{Cond, Range, Term};

pub fn openmp_call(ev: &mut Evaluator, function: OpenMp, call: &Call) -> Option<Operand> {
    let number = match function {
        OpenMp::Number(kind) => thread_number(ev, kind),
        OpenMp::Count(kind) => {
            innermost_fork(ev, kind).map_or(Term::int(1), |(_, fork)| fork.size.clone())
        }
        OpenMp::DefaultSize => default_team_size(ev),
        OpenMp::SetDefaultSize => {
            let size = arg(ev, call, 0)?.term;
            set_default_team_size(ev, &size, call.span);
            Term::zero()
        }
        OpenMp::Query { is_real } => {
            read_args(ev, call);
            let (name, ty) =
                (format!("{}()", call.name), if is_real { Type::float(8) } else { Type::int() });
            return Some(ev.unknown_operand(&name.into(), &ty, ev.needs().inputs, call.span));
        }
        OpenMp::Lock | OpenMp::TestLock => {
            let address = arg(ev, call, 0)?.term;
            let is_test = function == OpenMp::TestLock;
            let result =
                if is_test { ev.unknown("omp_test_lock()", Range::NATURAL) } else { Term::zero() };
            let succeeds = if is_test { Cond::non_zero(&result) } else { Cond::always() };
            take_lock(ev, location_of(ev, &address), &succeeds, contention_group(ev));
            // A lock that is held across a barrier is a signal, not just an exclusion.
            ev.doubt(ev.spmd.foresight.holds_lock_at_barrier);
            result
        }
        OpenMp::Unlock => {
            let address = arg(ev, call, 0)?.term;
            unlock(ev, &location_of(ev, &address));
            Term::zero()
        }
        OpenMp::ManageLock => {
            read_args(ev, call);
            Term::zero()
        }
    };
    Some(Value::new(number, Type::int()).into())
}
