//! The C library, and the primitives that the prelude describes the C++ library with.

use super::arguments::{
    arg, arg_pointee, read_args, type_argument, unknown_value_of, write_element,
};
use super::atomics::{prelude_atomic, prelude_fence};
use crate::eval::{Call, Evaluator, Note};
use crate::sema::{Binding, Hidden, Library, Operand, Place, Type, Value};
use ldls_model::{AccessKind, Assumption, Cond, Term};
use ldls_syntax::ast::Name;

pub fn library_call(ev: &mut Evaluator, function: Library, call: &Call) -> Option<Operand> {
    let span = call.span;
    let untyped = |address| Value::new(address, Type::void().pointer()).into();
    Some(match function {
        Library::Allocate => {
            read_args(ev, call);
            call.args.iter().for_each(|arg| ev.read_string(arg, span));
            untyped(ev.allocate(span))
        }
        Library::AllocateInto => allocate_into(ev, call)?,
        Library::Reallocate => {
            let (old, size) = (arg(ev, call, 0)?, arg(ev, call, 1)?.term);
            let block = Place::new(old.term.clone(), Type::void(), span, Name::default());
            let pointers = ev.pointers_in(&block, &size);
            ev.release_memory(old.into(), span);
            let address = ev.allocate(span);
            ev.scatter_pointers(&Place { address: address.clone(), ..block }, &pointers);
            untyped(address)
        }
        Library::Free => ev.release_memory(call.args.first()?.clone(), span),
        Library::Copy => {
            let (to, from, size) =
                (arg_pointee(ev, call, 0)?, arg_pointee(ev, call, 1)?, arg(ev, call, 2)?.term);
            if to.ty.kind == from.ty.kind && ev.sema().size_of(&to.ty) == size {
                ev.copy(&to, &from);
            } else {
                let pointers = ev.pointers_in(&from, &size);
                touch_bytes(ev, &from, &size, AccessKind::Read);
                touch_bytes(ev, &to, &size, AccessKind::Write);
                ev.scatter_pointers(&to, &pointers);
            }
            untyped(to.address)
        }
        Library::Fill => {
            let (to, size) = (arg_pointee(ev, call, 0)?, arg(ev, call, call.args.len() - 1)?.term);
            touch_bytes(ev, &to, &size, AccessKind::Write);
            untyped(to.address)
        }
        Library::Reader { .. } | Library::BufferWriter | Library::Parser { .. } => {
            buffer_call(ev, function, call)?
        }
        Library::ElementWriter { first } => {
            call.args.iter().take(first).for_each(|arg| ev.read_string(arg, span));
            write_elements(ev, call, first)
        }
        Library::VectorMove { kind, bytes } => {
            let place = arg_pointee(ev, call, 0)?;
            call.args[1..].iter().for_each(|arg| drop(ev.read_whole(arg.clone())));
            ev.touch_range(&place, &Term::int(bytes), kind, false);
            unknown_value_of(ev, call, &Type::foreign())
        }
        Library::Waiter => {
            read_args(ev, call);
            ev.note_hand_over();
            ev.acquire();
            ev.doubt(true);
            unknown_value_of(ev, call, &Type::int())
        }
        Library::Stateful(hidden) => stateful_call(ev, hidden, call),
        Library::Stop => ev.stop_program(),
        Library::Identity => call.args.first()?.clone(),
        Library::Nothing => {
            read_args(ev, call);
            Operand::void()
        }
        Library::DependencyWait => {
            ev.note(Note::DependencyWait(ev.spmd.order + 1));
            Operand::void()
        }
        Library::Touch { kind, is_uncertain } => {
            let (first, count) = (arg_pointee(ev, call, 0)?, arg(ev, call, 1)?.term);
            let size = count * ev.sema().size_of(&first.ty);
            ev.when(&Cond::lt(&Term::zero(), &size), |ev| {
                ev.touch_range(&first, &size, kind, is_uncertain)
            });
            Operand::void()
        }
        Library::Pass => {
            let (to, from) = (arg_pointee(ev, call, 0)?, arg_pointee(ev, call, 1)?);
            if from.ty.is_data_pointer() {
                let size = arg(ev, call, 2)?.term * from.ty.scalar_size() as i128;
                ev.scatter_pointers(&to, &ev.pointers_in(&from, &size));
            }
            Operand::void()
        }
        Library::Atomic => prelude_atomic(ev, call)?,
        Library::Fence => prelude_fence(ev, call)?,
        Library::Unknown => ev.unknown_operand(&"value".into(), &type_argument(call)?, false, span),
        Library::IsUsers => {
            Value::int(call.template_args.iter().any(|it| users_class(ev, it).is_some())).into()
        }
        Library::IsClass => Value::int(type_argument(call)?.record().is_some()).into(),
        Library::Owns => {
            ev.note_owned(&type_argument(call)?);
            Operand::void()
        }
        Library::MayCall => {
            let classes: Vec<_> =
                call.template_args.iter().filter_map(|it| users_class(ev, it)).collect();
            classes.into_iter().for_each(|class| ev.rely_on(Assumption::LibraryCallsOf(class)));
            Operand::void()
        }
        Library::Erase => untyped(ev.erase(call.args.first()?.clone(), span)),
        Library::CopyErased => {
            let held = arg_pointee(ev, call, 0)?;
            ev.copy_erased(&held)
        }
        Library::CallErased => {
            let held = arg_pointee(ev, call, 0)?;
            ev.call_erased(&held, &call.args[1..], span)
        }
        Library::NotUnderstood => ev.not_understood(span),
    })
}

fn stateful_call(ev: &mut Evaluator, hidden: Hidden, call: &Call) -> Operand {
    let (name, ty) = match hidden {
        Hidden::Rand => ("the state of rand", Type::unsigned()),
        Hidden::Rand48 { is_real } => {
            ("the state of drand48", if is_real { Type::float(8) } else { Type::unsigned() })
        }
        Hidden::Strtok => ("the state of strtok", Type::foreign().pointer()),
        Hidden::Localtime => ("the result of localtime", Type::foreign().pointer()),
    };
    read_args(ev, call);
    let state = ev.hidden_object(&name.into(), call.span);
    // The C library that is linked may well lock around it.
    ev.touch_range(&state, &Term::int(1), AccessKind::Write, true);
    unknown_value_of(ev, call, &ty)
}

/// The name of a template's argument, if it is a class of the program's own.
fn users_class(ev: &Evaluator, argument: &Binding) -> Option<Name> {
    let Binding::Type(ty) = argument else { return None };
    let record = &ev.names.records[ty.record()?];
    (!record.context.is_library).then(|| record.name.clone())
}

/// A function that takes strings or buffers.
fn buffer_call(ev: &mut Evaluator, function: Library, call: &Call) -> Option<Operand> {
    let name = call.name;
    for (index, given) in call.args.iter().enumerate() {
        let pointee = given.ty().pointee();
        let is_written = index == 0 && function == Library::BufferWriter;
        let is_read = matches!((name, index), ("memcmp", 0 | 1) | ("fwrite", 0))
            || pointee.as_ref().is_some_and(|ty| ty.scalar_size() == 1 && !ty.is_aggregate());
        if is_written || (is_read && ev.needs().accesses) {
            let (buffer, length) = (arg_pointee(ev, call, index)?, buffer_length(ev, call, index)?);
            let kind = if is_written { AccessKind::Write } else { AccessKind::Read };
            touch_bytes(ev, &buffer, &length, kind);
        } else if (name, index) == ("qsort", 3) && ev.needs().accesses {
            // A comparison that is not seen reads no more than the sort writes.
            let is_unseen = matches!(given, Operand::Function(set) if set.candidates.iter().all(|it| it.function.body.is_none()));
            let count = arg(ev, call, 1)?.term;
            let element = if is_unseen { Value::int(0).into() } else { call.args[0].clone() };
            ev.when(&Cond::lt(&Term::int(1), &count), |ev| {
                ev.call_operand(given.clone(), vec![element.clone(), element], call.span)
            });
        } else if matches!(function, Library::Parser { .. }) && index == 1 && pointee.is_some() {
            let end = arg_pointee(ev, call, index)?;
            write_element(ev, &end, false);
        } else {
            ev.read_whole(given.clone());
        }
    }
    let is_float =
        matches!(function, Library::Reader { is_real: true } | Library::Parser { is_real: true });
    let ty = if is_float { Type::float(8) } else { Type::int() };
    let is_input = ev.needs().inputs;
    Some(ev.unknown_operand(&format!("{name}()").into(), &ty, is_input, call.span))
}

/// How many bytes the call touches through its argument `index`.
fn buffer_length(ev: &mut Evaluator, call: &Call, index: usize) -> Option<Term> {
    let length = ev.unknown_length();
    let mut number = |index| Some(arg(ev, call, index)?.term);
    Some(match (call.name, index) {
        ("memcmp", _) | ("strncpy", 0) => number(2)?,
        ("fread" | "fwrite" | "qsort", 0) => number(1)? * number(2)?,
        ("snprintf" | "vsnprintf" | "fgets", 0) => length.minimum(&number(1)?),
        ("strncpy" | "strncmp" | "strncasecmp", _) => length.minimum(&number(2)?),
        _ => length,
    })
}

fn touch_bytes(ev: &mut Evaluator, place: &Place, size: &Term, kind: AccessKind) {
    ev.when(&Cond::lt(&Term::zero(), size), |ev| ev.touch_range(place, size, kind, false));
}

fn write_elements(ev: &mut Evaluator, call: &Call, first: usize) -> Operand {
    for (index, arg) in call.args.iter().enumerate() {
        let pointee = arg.ty().pointee().filter(|ty| index >= first && !ty.is_const);
        match pointee.and_then(|_| arg_pointee(ev, call, index)) {
            Some(place) => write_element(ev, &place, false),
            None => drop(ev.read_whole(arg.clone())),
        }
    }
    unknown_value_of(ev, call, &Type::foreign())
}

/// An allocator that returns its pointer through its first argument.
pub fn allocate_into(ev: &mut Evaluator, call: &Call) -> Option<Operand> {
    let place = arg_pointee(ev, call, 0)?;
    let named = ev.only_target(&place.address).map(|target| ev.store[target.slot].name.clone());
    let address = ev.allocate(call.span);
    ev.store_scalar(
        &Place { ty: Type::void().pointer(), name: named.unwrap_or_default(), ..place },
        &address,
    );
    Some(Value::int(0).into())
}
