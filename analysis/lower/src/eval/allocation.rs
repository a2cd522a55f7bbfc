//! New objects.

use super::addresses::base_address;
use super::evaluator::Evaluator;
use super::store::{Allocation, Contents, Slot, Storage, Version};
use crate::digest::digest;
use crate::sema::{Place, Type};
use ldls_model::{Range, Term};
use ldls_syntax::ast::{Name, Span};
use std::sync::Arc;

impl Evaluator<'_> {
    /// Creates a variable in the current frame.
    pub fn declare(&mut self, name: &Name, ty: &Type, span: Span) -> Place {
        let mut object =
            Allocation::new(name.clone(), self.fresh_id(), Storage::Local, span).typed(ty);
        object.depth = self.depth();
        object.guard = self.path.guard();
        let address = base_address(object.identity, name, Vec::new(), false);
        let slot = self.store.add(object);
        self.loops.latest_declared.insert(span, slot);
        Place::new(address, ty.clone(), span, name.clone())
    }

    pub fn temporary(&mut self, ty: &Type, span: Span) -> Place {
        self.declare(&Name::default(), &ty.unqualified(), span)
    }

    /// Creates an object with unknown contents that outlives the current frame.
    pub fn add_lasting(&mut self, mut object: Allocation, is_input: bool) -> Slot {
        let version =
            Version { id: digest((object.identity, "initial")), args: Vec::new(), is_input };
        object.contents = Arc::new(Contents { version: Some(version), ..Contents::default() });
        let slot = self.store.add(object);
        self.store.backdate(slot);
        slot
    }

    /// Each execution of an allocation gives a row of one object.
    pub fn allocate(&mut self, span: Span) -> Term {
        let mut object = Allocation::new(Name::default(), self.fresh_id(), Storage::Heap, span);
        object.guard = self.path.guard();
        let version = Version { id: self.fresh_id(), args: Vec::new(), is_input: false };
        object.contents = Arc::new(Contents { version: Some(version), ..Contents::default() });
        let address = base_address(object.identity, &object.name, self.instance(usize::MAX), false);
        self.store.add(object);
        address
    }

    /// Memory for one object, which remembers the type.
    pub fn allocate_object(&mut self, ty: &Type, span: Span) -> Term {
        let address = self.allocate(span);
        self.name_pointees(&address, |ev, it| ev.store[it.slot].class = Some(ty.clone()));
        address
    }

    /// A pointer that comes from outside. In a region, two threads may be given the same one.
    pub fn foreign_pointer(&mut self, name: &Name, span: Span) -> Term {
        let rows =
            if self.depth() > 0 { vec![self.unknown(name, Range::ALL)] } else { self.instance(0) };
        let object = Allocation::new(name.clone(), self.fresh_id(), Storage::Pointee, span);
        let address = base_address(object.identity, name, rows, true);
        self.add_lasting(object, true);
        address
    }
}
