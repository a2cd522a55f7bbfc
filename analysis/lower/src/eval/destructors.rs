//! The end of an object's life.

use super::evaluator::Evaluator;
use crate::sema::{Callee, DESTRUCTOR, Operand, Overloads, Place, Type};
use ldls_model::{AccessKind, Assumption, GapKind};
use ldls_syntax::ast::{Name, Span};

impl Evaluator<'_> {
    pub fn destroy_temporary_later(&mut self, place: &Place) {
        if self.needs().accesses {
            self.destroy_later(place);
        }
    }

    /// At the end of its scope or, for a temporary, of its statement.
    pub fn destroy_later(&mut self, place: &Place) {
        if self.sema().has_destructor(&place.ty) {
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

    pub fn destroy_among(&mut self, pending: std::ops::Range<usize>) {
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
        let Some(id) = ty.record().filter(|&id| !self.names.records[id].context.is_library) else {
            return;
        };
        if self.names.is_in_library() && self.sema().has_destructor(ty) {
            self.rely_on(Assumption::DestructorOf(self.names.records[id].name.clone()));
        }
    }

    pub fn delete(&mut self, pointer: Operand, span: Span) -> Operand {
        let pointer = Operand::from(self.rvalue(pointer));
        let object = self.dereference(pointer.clone(), span);
        if let Some(id) = object.ty.record().filter(|_| self.needs().accesses) {
            if self.sema().is_virtual(id, &DESTRUCTOR.into()) {
                self.gap(span, GapKind::Destructor);
            }
            self.destroy(&object);
        }
        self.release_memory(pointer, span)
    }

    fn destroy(&mut self, place: &Place) {
        if let Some(id) = place.ty.record() {
            let name = Name::from(DESTRUCTOR);
            let candidates = self.sema().own_methods(id, &name);
            let set = Overloads { name, candidates, template_args: None, this: None };
            if let Some(own) = self.sema().choose(&set, &[]).filter(Callee::is_written_out) {
                self.invoke(&own, Some(place.clone()), Vec::new(), place.span);
            }
        }
        for (offset, ty) in self.sema().subobjects(&place.ty).into_iter().rev() {
            self.descend(|ev| ev.destroy(&place.part(offset, ty)));
        }
    }

    /// Freeing memory conflicts with any use of it.
    pub fn release_memory(&mut self, pointer: Operand, span: Span) -> Operand {
        let place = self.dereference(pointer, span);
        if self.needs().accesses {
            let length = self.unknown_length();
            self.touch_range(&place, &length, AccessKind::Write, true);
        }
        Operand::void()
    }
}
