//! A kernel's parameters: the values that the user states, and their description for a run.

use super::assemble::Outline;
use crate::eval::{Evaluator, exact_integer, holds_address};
use crate::sema::{Binding, Callee, Kind, Place, RecordId, Type, Value};
use ldls_model::{Assumption, Cond, GapKind, Overrides, Param, ParamType, Role, Term};
use ldls_syntax::ast::{Annotation, Name};

/// An array of integers up to this long may be a tensor's sizes or strides.
const MAX_RANK: i128 = 8;

/// Applies `--arg` and annotations to the parameters, and describes them for a run.
pub fn settle_parameters(
    ev: &mut Evaluator,
    overrides: &Overrides,
    callee: &Callee,
    outline: &mut Outline,
) -> Vec<Param> {
    let annotated = callee.function.annotations.iter().filter_map(|annotation| match annotation {
        Annotation::Arg { name, value } => Some((name.clone(), value.clone())),
        _ => None,
    });
    let stated: Vec<(Name, String)> = annotated.chain(overrides.args.iter().cloned()).collect();
    let mut variables: Vec<(Name, Place)> = Vec::new();
    for (name, binding) in ev.names.locals().bindings.clone() {
        let members = if let Binding::Pack(members) = binding { members } else { vec![binding] };
        for member in members {
            let Some(operand) = member.operand(callee.function.name_span) else { continue };
            variables.push((name.clone(), ev.materialise(operand, callee.function.name_span)));
        }
    }
    let mut settling = Settling { overrides, stated, pointers: Vec::new(), outline };
    let params = variables
        .iter()
        .map(|(name, place)| settle_parameter(ev, name, place, &mut settling))
        .collect();
    for (index, one) in settling.pointers.iter().enumerate() {
        settling.pointers[..index].iter().for_each(|other| keep_apart(ev, other, one));
    }
    params
}

/// Pointers that the host took from two structs are distinct, as parameters are taken to be.
fn keep_apart(ev: &mut Evaluator, (first, a): &(Name, Term), (second, b): &(Name, Term)) {
    let (Some(a), Some(b)) = (ev.only_target(a), ev.only_target(b)) else { return };
    let is_same = Cond::all_equal(&a.rows, &b.rows);
    if a.slot == b.slot && is_same.has(Role::Opaque) {
        ev.assume(&is_same.not());
        ev.rely_on(Assumption::NoAlias(vec![first.clone(), second.clone()]));
    }
}

fn settle_parameter(
    ev: &mut Evaluator,
    name: &Name,
    place: &Place,
    settling: &mut Settling,
) -> Param {
    let given =
        settling.stated.iter().rev().find(|entry| entry.0 == *name).map(|entry| entry.1.clone());
    let mut param =
        Param { name: name.clone(), ty: param_type(ev, &place.ty, 0), value: given, aliases: None };
    if let (Some(id), ParamType::Record { fields, .. }) = (place.ty.record(), &mut param.ty) {
        *fields = Vec::new();
        for (offset, field_name, ty) in named_parts(ev, id) {
            let part = place.part(offset, ty);
            fields.push((
                offset,
                settle_parameter(ev, &format!("{name}.{field_name}").into(), &part, settling),
            ));
        }
    } else if place.ty.is_pointer() {
        let mut address = ev.peek(place);
        // Where the host's pointer could not be followed, the kernel's is like any parameter.
        if place.ty.is_data_pointer()
            && (!ev.points_only_to(&address, |_| true) || !holds_address(&address))
            && address.as_int() != Some(0)
        {
            address = ev.at_startup(|ev| ev.foreign_pointer(name, place.span));
            ev.poke(place, &address);
        }
        param.value = param.value.or((address.as_int() == Some(0)).then(|| "null".into()));
        param.aliases = settling
            .pointers
            .iter()
            .find(|other| other.1 == address && address.as_int().is_none())
            .map(|other| other.0.clone());
        ev.name_pointees(&address, |ev, target| {
            if ev.store[target.slot].ty.is_none() {
                settling.outline.names.entry(target.slot).or_insert_with(|| name.clone());
            }
        });
        settling.pointers.push((name.clone(), address));
    } else if let Kind::Array(element, Some(length)) = &place.ty.kind {
        let length = length.as_int().filter(|it| *it <= MAX_RANK && element.is_integer());
        for index in 0..length.unwrap_or(0) as u64 {
            let part = place.part(index * element.scalar_size(), (**element).clone());
            settle_parameter(ev, &format!("{name}[{index}]").into(), &part, settling);
        }
    } else if !place.ty.is_aggregate() {
        if let Some(number) = param.value.as_deref().and_then(|text| fitting(text, &place.ty)) {
            let value =
                ev.convert(Value::new(Term::int(number), Type::integer(8, true)), &place.ty).term;
            ev.poke(place, &value);
        } else if let Some(text) = param.value.as_ref().filter(|_| place.ty.is_integer()) {
            // `--arg` holds for all kernels, and a word may be meant for another's buffer.
            let is_flag = settling.overrides.args.iter().any(|given| given.0 == *name);
            if !is_flag || text.parse::<f64>().is_ok() {
                ev.gap(
                    place.span,
                    GapKind::Misfit { name: name.clone(), value: text.clone(), is_flag },
                );
            }
        }
        let value = ev.peek(place);
        let known = exact_integer(&value).unwrap_or(&value).as_int();
        param.value = param.value.or(known.map(|known| known.to_string()));
        if !place.ty.is_float() {
            settling.outline.model.scalars.push((name.clone(), value));
        }
    }
    param
}

fn named_parts(ev: &mut Evaluator, id: RecordId) -> Vec<(u64, Name, Type)> {
    let layout = ev.sema().layout(id);
    let mut parts = Vec::new();
    // Nested structs can have exponentially many parts.
    ev.budget.spend(layout.fields.len() as u32);
    if !ev.budget.step() {
        return parts;
    }
    for &(base, at) in &layout.bases {
        parts.extend(
            named_parts(ev, base).into_iter().map(|(offset, name, ty)| (at + offset, name, ty)),
        );
    }
    let fields = layout.fields.iter().filter(|field| field.ty.record() != Some(id));
    parts.extend(fields.map(|field| (field.offset, field.name.clone(), field.ty.clone())));
    parts
}

fn param_type(ev: &mut Evaluator, ty: &Type, depth: u32) -> ParamType {
    match &ty.kind {
        Kind::Bool => ParamType::Bool,
        Kind::Int { bytes, signed } => ParamType::Int { bytes: *bytes, signed: *signed },
        Kind::Float { bytes, .. } => ParamType::Float { bytes: *bytes },
        Kind::Pointer(_) if depth > 2 => ParamType::Pointer(Box::new(ParamType::Opaque)),
        Kind::Pointer(to) => {
            let mut element = (**to).clone();
            while let Kind::Array(inner, _) = &element.kind {
                element = (**inner).clone();
            }
            ParamType::Pointer(Box::new(param_type(ev, &element, depth + 1)))
        }
        Kind::Record(id) if depth < 8 => {
            let parts = named_parts(ev, *id).into_iter();
            let fields = parts.map(|(offset, name, ty)| {
                (
                    offset,
                    Param { name, ty: param_type(ev, &ty, depth + 1), value: None, aliases: None },
                )
            });
            let fields = fields.collect();
            ParamType::Record { bytes: ev.sema().layout(*id).size, fields }
        }
        _ => ParamType::Opaque,
    }
}

pub fn apply_annotations(ev: &mut Evaluator, callee: &Callee) {
    for annotation in &callee.function.annotations {
        if let Annotation::Assume { condition, text } = annotation {
            ev.globals.latest_undeclared = None;
            ev.assume_expr(condition);
            if let Some(name) = ev.globals.latest_undeclared.take() {
                ev.gap(
                    condition.span,
                    GapKind::UndeclaredInAssumption { name, assumption: text.clone() },
                );
            }
            ev.rely_on(Assumption::Stated(text.clone()));
        }
    }
}

fn fitting(value: &str, ty: &Type) -> Option<i128> {
    let range = match ty.kind {
        Kind::Bool => 0..2,
        Kind::Int { bytes, signed: true } => {
            -(1 << (8 * bytes.min(8) - 1))..1 << (8 * bytes.min(8) - 1)
        }
        Kind::Int { bytes, .. } => 0..1 << (8 * bytes.min(8)),
        _ => -(1 << 63)..1 << 64,
    };
    ldls_syntax::integer_argument(value).filter(|number| range.contains(number))
}

/// `block`, `grid` and the parameters, as far as flags and annotations give them.
pub fn stated_names(overrides: &Overrides, callee: &Callee) -> Vec<Name> {
    let Overrides { block_dim, grid_dim, args, .. } = overrides;
    let annotated = callee.function.annotations.iter().filter_map(|it| match it {
        Annotation::Block(_) => Some("block".into()),
        Annotation::Grid(_) => Some("grid".into()),
        Annotation::Arg { name, .. } => Some(name.clone()),
        Annotation::Assume { .. } => None,
    });
    let sizes = [block_dim.map(|_| "block"), grid_dim.map(|_| "grid")];
    let flags = sizes.into_iter().flatten().map(Name::from);
    annotated.chain(flags).chain(args.iter().map(|arg| arg.0.clone())).collect()
}

/// What settling a kernel's parameters needs, and has found so far.
struct Settling<'s> {
    overrides: &'s Overrides,
    stated: Vec<(Name, String)>,
    pointers: Vec<(Name, Term)>,
    outline: &'s mut Outline,
}
