//! Copying structs and arrays.

use super::addresses::constant_offset;
use super::evaluator::Evaluator;
use super::spmd::Manner;
use crate::sema::{Operand, Place, Type};
use ldls_model::{AccessKind, Term};

impl Evaluator<'_> {
    /// Copies a struct or array, as one read and one write of all its bytes.
    pub fn copy(&mut self, to: &Place, from: &Place) {
        let size = self.sema().size_of(&to.ty);
        let is_tracked =
            self.points_only_to(&to.address, |target| constant_offset(target).is_some());
        let leaves = if is_tracked { self.sema().leaves(&to.ty) } else { Vec::new() };
        let part = |place: &Place, offset: u64, ty: &Type| Place {
            field: Some(offset),
            ..place.part(offset, ty.clone())
        };
        let values: Vec<Term> =
            leaves.iter().map(|(offset, ty)| self.peek(&part(from, *offset, ty))).collect();
        self.touch(from, &size, &Manner::plain(AccessKind::Read));
        let covered: u64 = leaves.iter().map(|leaf| leaf.1.scalar_size()).sum();
        let is_mostly_known = size
            .as_int()
            .is_some_and(|size| 2 * i128::from(covered) >= size && size - i128::from(covered) < 16);
        if is_mostly_known {
            self.touch(to, &size, &Manner::plain(AccessKind::Write));
        } else {
            let mut unplaced = if is_tracked { self.pointers_in(from, &size) } else { Vec::new() };
            unplaced.retain(|it| !values.contains(it));
            self.touch_range(to, &size, AccessKind::Write, false);
            self.scatter_pointers(to, &unplaced);
        }
        for ((offset, ty), value) in leaves.iter().zip(&values) {
            self.poke(&part(to, *offset, ty), value);
        }
    }

    /// The copy constructor or the `operator=` that the compiler writes.
    pub fn copy_members(&mut self, to: &Place, from: &Place, is_assignment: bool) {
        let objects = self.sema().subobjects(&to.ty);
        if !objects.iter().any(|(_, ty)| self.sema().copies_itself(ty)) {
            return self.copy(to, from);
        }
        let mut parts = self.sema().parts(&to.ty);
        if parts.is_empty() {
            // The first element of a long array stands for the rest.
            let size = self.sema().size_of(&to.ty);
            self.touch_range(from, &size, AccessKind::Read, false);
            self.touch_range(to, &size, AccessKind::Write, false);
            parts = objects;
        }
        for (offset, ty) in parts {
            let [to, from] = [to, from]
                .map(|whole| Place { field: Some(offset), ..whole.part(offset, ty.clone()) });
            self.descend(|ev| match is_assignment {
                _ if ty.referent().is_some() => ev.copy(&to, &from),
                true => {
                    drop(ev.assign(None, Operand::Place(to.clone()), Operand::Place(from), to.span))
                }
                false => ev.initialise(&to, Some(Operand::Place(from))),
            });
        }
    }
}
