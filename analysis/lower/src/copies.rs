//! Copying structs and arrays.

use crate::machine::Machine;
use crate::memory::constant_offset;
use crate::operand::{Operand, Place};
use crate::recorder::Manner;
use crate::scope::Candidate;
use crate::types::{Kind, Type};
use ldls_model::{AccessKind, Term};
use ldls_syntax::ast;

/// Longer arrays inside a struct are copied as unknown bytes.
pub const MAX_COPIED_ELEMENTS: i128 = 32;
const MAX_LEAVES: usize = 160;

impl Machine<'_> {
    /// The bases and fields of a class, or the elements of a short array, with their offsets.
    pub fn parts(&mut self, ty: &Type) -> Vec<(u64, Type)> {
        let mut parts: Vec<(u64, Type)> = Vec::new();
        match &ty.kind {
            Kind::Array(element, extent) => {
                let count = extent
                    .as_ref()
                    .and_then(Term::as_int)
                    .filter(|count| *count <= MAX_COPIED_ELEMENTS);
                let step = self.size_of(element).as_int().unwrap_or(0);
                parts.extend(
                    (0..count.unwrap_or(0))
                        .map(|index| ((index * step) as u64, (**element).clone())),
                );
            }
            Kind::Record(id) => {
                let layout = self.layout(*id);
                parts.extend(
                    layout.bases.iter().map(|&(base, offset)| (offset, Kind::Record(base).into())),
                );
                let fields =
                    layout.fields.iter().take(if layout.is_union { 1 } else { usize::MAX });
                parts.extend(fields.map(|field| (field.offset, field.ty.clone())));
            }
            _ => {}
        }
        parts
    }

    /// The scalars that a type is made of, with their offsets.
    pub fn leaves(&mut self, ty: &Type) -> Vec<(u64, Type)> {
        if !ty.is_aggregate() {
            return vec![(0, ty.clone())];
        }
        let parts = self.parts(ty);
        let mut leaves = Vec::new();
        for (offset, part) in parts {
            if leaves.len() < MAX_LEAVES
                && part.kind != ty.kind
                && (!part.is_aggregate() || self.step())
            {
                leaves.extend(self.leaves(&part).into_iter().map(|(at, leaf)| (offset + at, leaf)));
            }
        }
        leaves
    }

    /// Copies a struct or array, as one read and one write of all its bytes.
    pub fn copy(&mut self, to: &Place, from: &Place) {
        let size = self.size_of(&to.ty);
        let is_tracked =
            self.targets(&to.address).0.iter().all(|target| constant_offset(target).is_some());
        let leaves = if is_tracked { self.leaves(&to.ty) } else { Vec::new() };
        let part = |place: &Place, offset: u64, ty: &Type| Place {
            field: Some(offset),
            ..place.part(offset, ty.clone())
        };
        let values: Vec<Term> =
            leaves.iter().map(|(offset, ty)| self.peek(&part(from, *offset, ty))).collect();
        self.touch(from, &size, &Manner::plain(AccessKind::Read));
        let covered: u64 = leaves.iter().map(|leaf| self.scalar_size(&leaf.1)).sum();
        let is_mostly_known = size
            .as_int()
            .is_some_and(|size| 2 * i128::from(covered) >= size && size - i128::from(covered) < 16);
        if is_mostly_known {
            self.touch(to, &size, &Manner::plain(AccessKind::Write));
        } else {
            self.touch_range(to, &size, AccessKind::Write, false);
        }
        for ((offset, ty), value) in leaves.iter().zip(&values) {
            self.poke(&part(to, *offset, ty), value);
        }
    }

    /// The copy constructor or the `operator=` that the compiler writes.
    pub fn copy_members(&mut self, to: &Place, from: &Place, is_assignment: bool) {
        let objects = self.subobjects(&to.ty);
        if !objects.iter().any(|(_, ty)| self.copies_itself(ty)) {
            return self.copy(to, from);
        }
        let mut parts = self.parts(&to.ty);
        if parts.is_empty() {
            // The first element of a long array stands for the rest.
            let size = self.size_of(&to.ty);
            self.touch_range(from, &size, AccessKind::Read, false);
            self.touch_range(to, &size, AccessKind::Write, false);
            parts = objects;
        }
        for (offset, ty) in parts {
            let [to, from] = [to, from]
                .map(|whole| Place { field: Some(offset), ..whole.part(offset, ty.clone()) });
            self.descend(|m| match is_assignment {
                _ if ty.referent().is_some() => m.copy(&to, &from),
                true => {
                    drop(m.assign(None, Operand::Place(to.clone()), Operand::Place(from), to.span))
                }
                false => m.initialise(&to, Some(Operand::Place(from))),
            });
        }
    }

    /// Whether it or a part of it has a copy constructor or an `operator=`.
    fn copies_itself(&mut self, ty: &Type) -> bool {
        let takes_a_reference = |it: &Candidate| matches!(&it.function.params[..], [only] if matches!(only.ty, ast::Type::Reference(_)));
        let has_own = |id| {
            self.own_methods(id, &self.records[id].name).iter().any(takes_a_reference)
                || !self.own_methods(id, &"operator=".into()).is_empty()
        };
        ty.record().is_some_and(has_own)
            || self
                .subobjects(ty)
                .iter()
                .any(|(_, part)| self.descend(|m| m.copies_itself(part)) == Some(true))
    }
}
