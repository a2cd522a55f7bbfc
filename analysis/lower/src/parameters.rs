//! A kernel's parameters: the values that the user states, and their description for a run.

use crate::machine::Machine;
use crate::operand::{Place, Value};
use crate::overloads::Callee;
use crate::scope::Binding;
use crate::types::{Kind, Type};
use ldls_model::{Cond, Overrides, Param, ParamType, Role, Term};
use ldls_syntax::ast::{Annotation, Name};

/// An array of integers up to this long may be a tensor's sizes or strides.
const MAX_RANK: i128 = 8;

impl Machine<'_> {
    /// Applies `--arg` and annotations to the parameters, and describes them for a run.
    pub fn settle_parameters(&mut self, callee: &Callee) -> Vec<Param> {
        let annotated =
            callee.function.annotations.iter().filter_map(|annotation| match annotation {
                Annotation::Arg { name, value } => Some((name.clone(), value.clone())),
                _ => None,
            });
        let stated: Vec<(Name, String)> =
            annotated.chain(self.overrides.args.iter().cloned()).collect();
        let mut variables: Vec<(Name, Place)> = Vec::new();
        for (name, binding) in self.activation().bindings.clone() {
            let members =
                if let Binding::Pack(members) = binding { members } else { vec![binding] };
            for member in members {
                let Some(operand) = member.operand(callee.function.name_span) else { continue };
                variables
                    .push((name.clone(), self.materialise(operand, callee.function.name_span)));
            }
        }
        let mut pointers = Vec::new();
        let params = variables
            .iter()
            .map(|(name, place)| self.settle_parameter(name, place, &stated, &mut pointers))
            .collect();
        for (index, one) in pointers.iter().enumerate() {
            pointers[..index].iter().for_each(|other| self.keep_apart(other, one));
        }
        params
    }

    /// `block`, `grid` and the parameters, as far as flags and annotations give them.
    pub fn stated_names(&self, callee: &Callee) -> Vec<Name> {
        let Overrides { block_dim, grid_dim, args, .. } = self.overrides;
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

    /// Pointers that the host took from two structs are distinct, as parameters are taken to be.
    fn keep_apart(&mut self, (first, a): &(Name, Term), (second, b): &(Name, Term)) {
        let ([a], [b]) = (&self.targets(a).0[..], &self.targets(b).0[..]) else { return };
        let is_same = Cond::all_equal(&a.rows, &b.rows);
        if a.slot == b.slot && is_same.has(Role::Opaque) {
            self.assume(&is_same.not());
            self.rely_on(format!("{first} and {second} do not alias"));
        }
    }

    fn settle_parameter(
        &mut self,
        name: &Name,
        place: &Place,
        stated: &[(Name, String)],
        pointers: &mut Vec<(Name, Term)>,
    ) -> Param {
        let given = stated.iter().rev().find(|entry| entry.0 == *name).map(|entry| entry.1.clone());
        let mut param = Param {
            name: name.clone(),
            ty: self.param_type(&place.ty, 0),
            value: given,
            aliases: None,
        };
        if let (Some(id), ParamType::Record { fields, .. }) = (place.ty.record(), &mut param.ty) {
            *fields = Vec::new();
            for (offset, field_name, ty) in self.named_parts(id) {
                let part = place.part(offset, ty);
                fields.push((
                    offset,
                    self.settle_parameter(
                        &format!("{name}.{field_name}").into(),
                        &part,
                        stated,
                        pointers,
                    ),
                ));
            }
        } else if place.ty.is_pointer() {
            let mut address = self.peek(place);
            // Where the host's pointer could not be followed, the kernel's is like any parameter.
            if place.ty.is_data_pointer()
                && (self.targets(&address).1 || !crate::memory::holds_address(&address))
                && address.as_int() != Some(0)
            {
                address = self.at_startup(|m| m.foreign_pointer(name, place.span));
                self.poke(place, &address);
            }
            param.value = param.value.or((address.as_int() == Some(0)).then(|| "null".into()));
            param.aliases = pointers
                .iter()
                .find(|other| other.1 == address && address.as_int().is_none())
                .map(|other| other.0.clone());
            for target in self
                .targets(&address)
                .0
                .iter()
                .filter(|target| self.store[target.slot].ty.is_none())
                .collect::<Vec<_>>()
            {
                if let Some(region) = &mut self.region {
                    region.names.entry(target.slot).or_insert_with(|| name.clone());
                }
            }
            pointers.push((name.clone(), address));
        } else if let Kind::Array(element, Some(length)) = &place.ty.kind {
            let length = length.as_int().filter(|it| *it <= MAX_RANK && element.is_integer());
            for index in 0..length.unwrap_or(0) as u64 {
                let part = place.part(index * self.scalar_size(element), (**element).clone());
                self.settle_parameter(&format!("{name}[{index}]").into(), &part, stated, pointers);
            }
        } else if !place.ty.is_aggregate() {
            if let Some(number) = param.value.as_deref().and_then(|text| fitting(text, &place.ty)) {
                let value = self
                    .convert(Value::new(Term::int(number), Type::integer(8, true)), &place.ty)
                    .term;
                self.poke(place, &value);
            } else if let Some(text) = param.value.as_ref().filter(|_| place.ty.is_integer()) {
                // `--arg` holds for all kernels, and a word may be meant for another's buffer.
                let is_flag = self.overrides.args.iter().any(|given| given.0 == *name);
                if !is_flag || text.parse::<f64>().is_ok() {
                    let source = if is_flag { "--arg" } else { "the annotation" };
                    self.gap(
                        place.span,
                        format!("{source} gives `{name}={text}`, which its type cannot hold"),
                    );
                }
            }
            let value = self.peek(place);
            let known = crate::scalars::exact_integer(&value).unwrap_or(&value).as_int();
            param.value = param.value.or(known.map(|known| known.to_string()));
            if !place.ty.is_float() {
                self.region
                    .iter_mut()
                    .for_each(|region| region.scalars.push((name.clone(), value.clone())));
            }
        }
        param
    }

    fn named_parts(&mut self, id: crate::types::RecordId) -> Vec<(u64, Name, Type)> {
        let layout = self.layout(id);
        let mut parts = Vec::new();
        // Nested structs can have exponentially many parts.
        self.steps = self.steps.saturating_add(layout.fields.len() as u32);
        if !self.step() {
            return parts;
        }
        for &(base, at) in &layout.bases {
            parts.extend(
                self.named_parts(base)
                    .into_iter()
                    .map(|(offset, name, ty)| (at + offset, name, ty)),
            );
        }
        let fields = layout.fields.iter().filter(|field| field.ty.record() != Some(id));
        parts.extend(fields.map(|field| (field.offset, field.name.clone(), field.ty.clone())));
        parts
    }

    fn param_type(&mut self, ty: &Type, depth: u32) -> ParamType {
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
                ParamType::Pointer(Box::new(self.param_type(&element, depth + 1)))
            }
            Kind::Record(id) if depth < 8 => {
                let parts = self.named_parts(*id).into_iter();
                let fields = parts.map(|(offset, name, ty)| {
                    (
                        offset,
                        Param {
                            name,
                            ty: self.param_type(&ty, depth + 1),
                            value: None,
                            aliases: None,
                        },
                    )
                });
                let fields = fields.collect();
                ParamType::Record { bytes: self.layout(*id).size, fields }
            }
            _ => ParamType::Opaque,
        }
    }

    pub fn apply_annotations(&mut self, callee: &Callee) {
        for annotation in &callee.function.annotations {
            if let Annotation::Assume { condition, text } = annotation {
                self.latest_undeclared = None;
                self.assume_expr(condition);
                if let Some(name) = self.latest_undeclared.take() {
                    self.gap(
                        condition.span,
                        format!("`{name}` in the assumption `{text}` is not declared"),
                    );
                }
                self.rely_on(text.clone());
            }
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
