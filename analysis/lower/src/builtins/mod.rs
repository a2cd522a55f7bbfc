//! What the built-in functions do that mean the same on the host and in a region.

mod amd;
mod arguments;
mod asm;
mod atomics;
mod device;
mod images;
mod libc;
mod math;
mod ptx;

pub use arguments::{arg, arg_pointee, read_args, write_element};
pub use asm::exec_asm;
pub use atomics::Ordering;
pub use libc::allocate_into;

use crate::eval::{Call, Evaluator};
use crate::sema::{Builtin, Operand};
use atomics::{atomic_call, fence_call};
use device::device_call;
use libc::library_call;
use math::math_call;

/// `None` if the function does not take these arguments, or is one that only a driver knows.
pub fn call_builtin(ev: &mut Evaluator, builtin: Builtin, call: &Call) -> Option<Operand> {
    match builtin {
        Builtin::Amd(function) => amd::amd_call(ev, function, call),
        Builtin::Atomic(atomic) => atomic_call(ev, atomic, call),
        Builtin::Fence(order) => fence_call(ev, order, call),
        Builtin::Device(function) => device_call(ev, function, call),
        Builtin::Library(function) => library_call(ev, function, call),
        Builtin::Math(function) => math_call(ev, function, call),
        Builtin::Assertion(_) | Builtin::OpenMp(_) | Builtin::Runtime(_) => None,
    }
}
