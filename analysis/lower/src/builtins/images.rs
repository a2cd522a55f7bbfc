//! Textures and surfaces.

use super::arguments::{arg_pointee, read_args, type_argument, unknown_value_of};
use crate::eval::{Call, Evaluator, alternatives, base_address};
use crate::sema::{Operand, Place, Type, Value};
use ldls_model::{AccessKind, Cond, Term};

/// Textures cannot be written while a kernel reads them.
pub fn fetch_texture(ev: &mut Evaluator, call: &Call) -> Operand {
    let args = read_args(ev, call);
    match type_argument(call).unwrap_or_else(Type::foreign) {
        ty if ty.is_aggregate() => unknown_value_of(ev, call, &ty),
        ty => Value::new(Term::uninterpreted(call.name, args, ty.range()), ty).into(),
    }
}

/// A surface is addressed by a byte offset within a row.
pub fn access_surface(
    ev: &mut Evaluator,
    call: &Call,
    is_write: bool,
    count: usize,
) -> Option<Operand> {
    let has_data = is_write || call.args.first()?.ty().is_pointer();
    let data = call
        .args
        .first()
        .map(Operand::ty)
        .filter(|_| has_data)
        .map(|ty| ty.pointee().unwrap_or(ty));
    let ty = data.or(type_argument(call)).unwrap_or_else(Type::int);
    // A surface reference is a global, though no header in sight declares it.
    let handle = call.args.get(usize::from(has_data))?.place();
    ev.globals.uniform.extend(handle.map(|it| it.name.clone()));
    let args = read_args(ev, call);
    let [handle, x, rows @ ..] = args.get(usize::from(has_data)..=usize::from(has_data) + count)?
    else {
        return None;
    };
    let surface = alternatives(&ev.unresolved_as_pointer(handle), &Cond::always()).pop()?.1;
    let address = surface
        .as_ref()
        .and_then(|base| base.symbol())
        .map_or(handle.clone(), |s| base_address(s.id, &s.name, rows.to_vec(), true) + x);
    let size = ev.sema().size_of(&ty);
    let kind = if is_write { AccessKind::Write } else { AccessKind::Read };
    ev.touch_range(
        &Place::new(address, ty.clone(), call.span, Default::default()),
        &size,
        kind,
        ty.is_unresolved(),
    );
    if has_data && !is_write {
        let result = arg_pointee(ev, call, 0)?;
        ev.touch_range(&result, &size, AccessKind::Write, false);
    }
    Some(if has_data { Operand::void() } else { unknown_value_of(ev, call, &ty) })
}
