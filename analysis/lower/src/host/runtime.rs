//! The CUDA runtime API, as far as it decides a launch.

use super::launch::{Setup, launch, launch_callee, launch_unknown};
use super::state::Host;
use crate::builtins::{allocate_into, arg, arg_pointee, write_element};
use crate::eval::{Call, Evaluator};
use crate::sema::{Operand, Place, Runtime, Type, Value};
use indexmap::IndexSet;
use ldls_model::{Cond, GapKind, Range, Role, Term};

const CLUSTER_DIMENSION: i128 = 4;
const PROGRAMMATIC_SERIALIZATION: i128 = 6;

pub fn runtime_call(
    ev: &mut Evaluator,
    host: &Host,
    function: Runtime,
    call: &Call,
) -> Option<Operand> {
    match function {
        Runtime::Allocate => return allocate_into(ev, call),
        Runtime::AllocatePitched => {
            let (place, width) = (arg_pointee(ev, call, 1)?, arg(ev, call, 2)?.term);
            let pitch = ev.input("pitch", &Type::size()) * 256;
            ev.assume(&Cond::le(&width, &pitch));
            ev.store_scalar(&place, &pitch);
            return allocate_into(ev, call);
        }
        Runtime::DevicePointer => {
            let (place, host) = (arg_pointee(ev, call, 0)?, arg(ev, call, 1)?.term);
            ev.store_scalar(&Place { ty: Type::void().pointer(), ..place }, &host);
        }
        Runtime::SymbolAddress => {
            let (place, symbol) =
                (arg_pointee(ev, call, 0)?, call.args.get(1)?.place()?.address.clone());
            ev.store_scalar(&Place { ty: Type::void().pointer(), ..place }, &symbol);
        }
        Runtime::BestBlockSize => {
            let warps = ev.variable("warps", Role::Input, Range::new(1, 32)).term();
            let blocks = ev.input("blocks", &Type::unsigned());
            for (index, value) in [(0, blocks), (1, warps * 32)] {
                let place = arg_pointee(ev, call, index)?;
                ev.store_scalar(&place, &value);
            }
        }
        Runtime::LaunchConfigured => {
            let given = arg_pointee(ev, call, 0)?;
            let fields = ev.sema().layout(given.ty.record()?).fields.clone();
            let parts: Vec<Place> =
                fields.iter().map(|it| ev.sema().field_place(&given, it, call.span)).collect();
            let config: Vec<_> = parts.iter().take(4).cloned().map(Operand::Place).collect();
            let mut attribute = |id, field| attribute(ev, parts.get(4)?, parts.get(5)?, id, field);
            let cluster = attribute(CLUSTER_DIMENSION, 0).map(Operand::Place);
            let allowed = attribute(PROGRAMMATIC_SERIALIZATION, 1);
            let is_dependent = allowed.is_some_and(|it| ev.peek(&it).as_int() != Some(0));
            let setup = Setup { cluster, is_dependent, ..Setup::of(&config) };
            launch(ev, host, call.args.get(1)?.clone(), &setup, &call.args[2..], call.span);
        }
        Runtime::Attribute
            if call.args.get(1)?.place().is_some_and(|it| it.name == "cudaDevAttrWarpSize") =>
        {
            let place = arg_pointee(ev, call, 0)?;
            ev.store_scalar(&place, &Term::int(ev.names.warp_size()));
        }
        Runtime::CopyToSymbol => copy_to_symbol(ev, call)?,
        Runtime::Launch => launch_indirectly(ev, host, call)?,
        Runtime::Copy => fill_in(ev, &call.args[..call.args.len().min(1)]),
        Runtime::Inspect => fill_in(ev, call.args),
        // A kernel that it is given, as for a graph, may be launched later.
        Runtime::Attribute | Runtime::Other => {
            let addresses = call.args.iter().filter(|arg| arg.ty().decayed().is_pointer());
            let addresses: Vec<Term> = addresses.map(|arg| ev.rvalue(arg.clone()).term).collect();
            addresses.iter().for_each(|address| ev.let_functions_escape(address));
            ev.let_held_functions_escape(&ev.reachable(IndexSet::new(), &addresses));
            fill_in(ev, call.args);
        }
    }
    Some(Value::int(0).into())
}

/// A field of the value of the launch's attribute with this id.
fn attribute(
    ev: &mut Evaluator,
    list: &Place,
    count: &Place,
    wanted: i128,
    field: usize,
) -> Option<Place> {
    const MAX_ATTRIBUTES: i128 = 16;
    let (first, ty) = (ev.peek(list), list.ty.pointee()?);
    let (size, fields) = (ev.sema().size_of(&ty), ev.sema().layout(ty.record()?).fields.clone());
    (0..ev.peek(count).as_int()?.min(MAX_ATTRIBUTES)).find_map(|index| {
        let whole = Place::new(&first + &size * index, ty.clone(), list.span, list.name.clone());
        let [id, value] = [0, 1].map(|at| ev.sema().field_place(&whole, &fields[at], list.span));
        let own = ev.sema().layout(value.ty.record()?).fields.get(field)?.clone();
        (ev.peek(&id).as_int() == Some(wanted))
            .then(|| ev.sema().field_place(&value, &own, list.span))
    })
}

fn fill_in(ev: &mut Evaluator, args: &[Operand]) {
    for output in args.iter().filter(|arg| arg.ty().decayed().is_data_pointer()) {
        let pointer = ev.rvalue(output.clone()).term;
        ev.change_through(&pointer, |ev, target| ev.forget_as_input(target.slot));
    }
}

/// `(symbol, source, size, offset)`
fn copy_to_symbol(ev: &mut Evaluator, call: &Call) -> Option<()> {
    let (symbol, source) = (call.args.first()?.place()?, arg_pointee(ev, call, 1)?);
    let is_whole = arg(ev, call, 2)?.term == ev.sema().size_of(&symbol.ty)
        && arg(ev, call, 3).is_none_or(|offset| offset.term.as_int() == Some(0));
    if is_whole && symbol.ty.is_integer() && source.ty.kind == symbol.ty.kind {
        ev.copy(symbol, &source);
    } else {
        write_element(ev, symbol, false);
    }
    Some(())
}

/// `(kernel, grid, block, void **args, shared, stream)`
fn launch_indirectly(ev: &mut Evaluator, host: &Host, call: &Call) -> Option<()> {
    let (kernel, list) = (arg(ev, call, 0)?, arg(ev, call, 3)?.term);
    let config: Vec<Operand> =
        [1, 2, 4, 5].iter().filter_map(|&index| call.args.get(index).cloned()).collect();
    for (when, set) in ev.pointed_functions(&kernel.term) {
        let Some(set) = set else {
            ev.when(&when, |ev| launch_unknown(ev, host, &call.args[3..4], call.span));
            continue;
        };
        let mut defined =
            set.candidates.iter().filter(|candidate| candidate.function.body.is_some());
        let candidate = defined.next()?;
        if defined.next().is_some() {
            ev.gap(call.span, GapKind::Overload(set.name.clone()));
        }
        let callee = ev
            .sema()
            .with_template_args(candidate, set.template_args.as_deref().unwrap_or_default());
        let mut args = Vec::new();
        for (index, param) in callee.function.params.iter().enumerate() {
            let ty = ev.within(&callee.context, |ev| ev.sema().resolve(&param.ty, param.span))?;
            let ty = if ty.record().is_some() { ty } else { ty.decayed() };
            let entry = Place::new(
                &list + Term::int(index as u64 * 8),
                ty.pointer(),
                call.span,
                param.name.clone(),
            );
            args.push(Operand::Place(Place::new(
                ev.peek(&entry),
                ty,
                call.span,
                param.name.clone(),
            )));
        }
        ev.when(&when, |ev| launch_callee(ev, host, &callee, &Setup::of(&config), args, call.span));
    }
    Some(())
}
