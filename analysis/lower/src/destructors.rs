//! The end of an object's life.

use crate::machine::Machine;
use crate::operand::{Operand, Place};
use crate::scope::Overloads;
use crate::types::{Kind, Type};
use ldls_syntax::ast::{Name, Span};
use std::ops::Range;

const DESTRUCTOR: &str = "~";

impl Machine<'_> {
    pub fn destroy_temporary_later(&mut self, place: &Place) {
        if self.region.is_some() {
            self.destroy_later(place);
        }
    }

    /// At the end of its scope or, for a temporary, of its statement.
    pub fn destroy_later(&mut self, place: &Place) {
        if self.has_destructor(&place.ty) {
            self.activation_mut().destructible.push(place.clone());
        }
    }

    /// A temporary that initialises another object lives on as that one.
    pub fn spare_from_destruction(&mut self, temporary: &Place) {
        let pending = self.stack.iter_mut().flat_map(|activation| &mut activation.destructible);
        // It keeps its position, as open scopes have counted it.
        pending
            .filter(|place| place.address == temporary.address)
            .for_each(|it| it.ty = Type::void());
    }

    /// Runs the destructors of the objects made since `count` of them were pending.
    pub fn destroy_since(&mut self, count: usize) {
        self.destroy_among(count..self.activation().destructible.len());
    }

    pub fn destroy_among(&mut self, pending: Range<usize>) {
        let places: Vec<Place> = self.activation_mut().destructible.drain(pending).rev().collect();
        places.iter().for_each(|place| self.destroy(place));
    }

    /// Evaluates, and then destroys the temporaries.
    pub fn full_expression<T>(&mut self, evaluate: impl FnOnce(&mut Self) -> T) -> T {
        let pending = self.activation().destructible.len();
        let result = evaluate(self);
        self.destroy_since(pending);
        result
    }

    /// The prelude's containers and smart pointers do not destroy what they made.
    pub fn note_owned(&mut self, ty: &Type) {
        let Some(id) = ty.record().filter(|&id| !self.records[id].context.is_library) else {
            return;
        };
        if self.activation().is_library && self.has_destructor(ty) {
            self.rely_on(format!(
                "the destructor of {} touches only its own object",
                self.records[id].name
            ));
        }
    }

    pub fn delete(&mut self, pointer: Operand, span: Span) -> Operand {
        let pointer = Operand::from(self.rvalue(pointer));
        let object = self.dereference(pointer.clone(), span);
        if let Some(id) = object.ty.record().filter(|_| self.region.is_some()) {
            if self.is_virtual(id, &DESTRUCTOR.into()) {
                self.gap(span, "which destructor is called is not known");
            }
            self.destroy(&object);
        }
        self.release_memory(pointer, span)
    }

    fn has_destructor(&mut self, ty: &Type) -> bool {
        let is_in_part =
            |m: &mut Self, part: &Type| m.descend(|m| m.has_destructor(part)) == Some(true);
        ty.record().is_some_and(|id| !self.own_methods(id, &DESTRUCTOR.into()).is_empty())
            || self.subobjects(ty).into_iter().any(|(_, part)| is_in_part(self, &part))
    }

    fn destroy(&mut self, place: &Place) {
        if let Some(id) = place.ty.record() {
            let name = Name::from(DESTRUCTOR);
            let candidates = self.own_methods(id, &name);
            let set = Overloads { name, candidates, template_args: None, this: None };
            if let Some(own) = self.choose(&set, &[]).filter(|it| it.function.body.is_some()) {
                self.invoke(&own, Some(place.clone()), Vec::new(), place.span);
            }
        }
        for (offset, ty) in self.subobjects(&place.ty).into_iter().rev() {
            self.descend(|m| m.destroy(&place.part(offset, ty)));
        }
    }

    /// The bases and members that are objects themselves. One element stands for an array.
    pub fn subobjects(&mut self, ty: &Type) -> Vec<(u64, Type)> {
        let mut parts = match &ty.kind {
            Kind::Array(element, _) => vec![(0, (**element).clone())],
            _ => self.parts(ty),
        };
        parts.retain(|(_, part)| part.is_aggregate() && part.kind != ty.kind);
        parts
    }
}
