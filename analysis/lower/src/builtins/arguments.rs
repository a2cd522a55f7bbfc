//! The arguments of a built-in function.

use crate::eval::{Call, Evaluator};
use crate::sema::{Binding, Operand, Place, Type, Value};
use ldls_model::{AccessKind, Term};

pub fn arg(ev: &mut Evaluator, call: &Call, index: usize) -> Option<Value> {
    Some(ev.rvalue(call.args.get(index)?.clone()))
}

/// What a pointer argument points to.
pub fn arg_pointee(ev: &mut Evaluator, call: &Call, index: usize) -> Option<Place> {
    Some(ev.dereference(call.args.get(index)?.clone(), call.span))
}

pub fn read_args(ev: &mut Evaluator, call: &Call) -> Vec<Term> {
    call.args.iter().map(|arg| ev.read_whole(arg.clone())).collect()
}

pub fn unknown_value_of(ev: &mut Evaluator, call: &Call, ty: &Type) -> Operand {
    ev.unknown_operand(&format!("{}()", call.name).into(), ty, false, call.span)
}

/// The callee stores a value that is not followed through a pointer that it was given.
pub fn write_element(ev: &mut Evaluator, place: &Place, is_uncertain: bool) {
    if ev.needs().inputs {
        return ev.change_through(&place.address, |ev, target| ev.forget_as_input(target.slot));
    }
    let size = ev.sema().size_of(&place.ty);
    ev.touch_range(place, &size, AccessKind::Write, is_uncertain);
}

pub fn type_argument(call: &Call) -> Option<Type> {
    match call.template_args.first()? {
        Binding::Type(ty) => Some(ty.clone()),
        _ => None,
    }
}
