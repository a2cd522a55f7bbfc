//! The members of classes, and the vector types of CUDA.

use super::binding::{Binding, Context};
use super::operand::Operand;
use super::records::{Field, Layout, Record};
use super::resolver::{Evaluate, Sema};
use super::types::{Kind, RecordId, Type};
use super::value::{Place, Value};
use crate::digest::digest;
use ldls_model::{Assumption, Atom, Role, Symbol};
use ldls_syntax::ast::{Name, Segment, Span};
use std::sync::Arc;

impl<'a, E: Evaluate<'a>> Sema<'_, E> {
    pub fn vector_type(&mut self, name: &Name) -> Option<Type> {
        let (element, length) = Type::vector_from_header(name)?;
        let key = digest((&element, length));
        if let Some(ty) = self.names().records.find(key) {
            return Some(ty);
        }
        let step = element.scalar_size();
        let field = |(index, name): (usize, &str)| Field {
            name: name.into(),
            offset: index as u64 * step,
            ty: element.clone(),
            init: None,
        };
        let fields =
            ["x", "y", "z", "w"].into_iter().take(length.into()).enumerate().map(field).collect();
        let size = step * u64::from(length);
        let align = if length == 3 { step } else { size.min(16) };
        let layout = Some(Arc::new(Layout { size, align, fields, ..Layout::default() }));
        Some(self.names_mut().records.add(Record {
            layout,
            key: Some(key),
            ..Record::new(name.clone(), Context::default())
        }))
    }

    /// The part of `object` that is a `class`, if it is or derives from one.
    pub fn as_base(&mut self, object: &Place, class: RecordId) -> Option<Place> {
        let id = object.ty.record()?;
        if id == class {
            return Some(object.clone());
        }
        let bases = self.layout(id).bases.clone();
        bases.iter().find_map(|&(base, offset)| {
            self.as_base(
                &object.part(offset, Type::from(Kind::Record(base)).inside(&object.ty)),
                class,
            )
        })
    }

    pub fn field_place(&mut self, object: &Place, field: &Field, span: Span) -> Place {
        let name =
            if self.names().is_in_library() { object.name.clone() } else { field.name.clone() };
        let part = object.part(field.offset, field.ty.inside(&object.ty));
        Place { span, name, field: Some(field.offset), ..part }
    }

    /// A member of the class `id` or its bases. Fields are found only if there is an `object`.
    pub fn member(
        &mut self,
        id: RecordId,
        object: Option<&Place>,
        segment: &Segment,
        span: Span,
    ) -> Option<Binding> {
        let found = self.declared_member(id, object, segment, span)?;
        let Record { name, is_guessed, context, .. } = &self.names().records[id];
        match found {
            _ if !is_guessed => Some(found),
            Binding::Constant(Value { ty, .. }) => {
                let symbol = Symbol {
                    id: digest((id, &segment.name)),
                    name: segment.name.clone(),
                    role: Role::Opaque,
                    range: ty.range(),
                };
                Some(Binding::Constant(Value::new(Atom::variable(symbol).term(), ty)))
            }
            // A trait that picks among types has no effect, and any of them is as good a guess.
            Binding::Type(_) if context.is_library => Some(found),
            _ => {
                let name = name.clone();
                self.0.rely_on(Assumption::Unspecialised(name));
                Some(found)
            }
        }
    }

    fn declared_member(
        &mut self,
        id: RecordId,
        object: Option<&Place>,
        segment: &Segment,
        span: Span,
    ) -> Option<Binding> {
        // First, as it may need the constant whose initialiser would otherwise ask for it.
        let layout = self.layout(id);
        let name = &segment.name;
        if *name == self.names().records[id].name && segment.args.is_none() {
            return Some(Binding::Type(Kind::Record(id).into()));
        }
        if *name != self.names().records[id].name {
            let mut decls = self.own_declarations(id, name);
            decls.retain(|(member, _)| !self.names().is_open_alias(member, Some(id)));
            if !decls.is_empty() {
                return self.entity(&decls, segment, object, span);
            }
        }
        for field in object.map(|_| &layout.fields[..]).unwrap_or_default() {
            let place = self.field_place(object?, field, span);
            if field.name == *name {
                let place = match field.ty.referent() {
                    Some(ty) => Place::new(
                        self.0.rvalue(Operand::Place(place.clone())).term,
                        ty.clone(),
                        span,
                        place.name,
                    ),
                    None => place,
                };
                return Some(Binding::Variable { place, depth: 0 });
            }
            if let Some(inner) = field.ty.record().filter(|_| field.name.is_empty())
                && let Some(found) = self.member(inner, Some(&place), segment, span)
            {
                return Some(found);
            }
        }
        layout.bases.iter().find_map(|&(base, _)| {
            let part = object.and_then(|object| self.as_base(object, base));
            self.member(base, part.as_ref(), segment, span)
        })
    }
}
