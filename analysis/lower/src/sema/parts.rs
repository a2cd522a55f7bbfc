//! What a type is made of.

use super::binding::Candidate;
use super::resolver::{Evaluate, Sema};
use super::types::{Kind, RecordId, Type};
use ldls_model::Term;
use ldls_syntax::ast;

/// Longer arrays inside a struct are copied as unknown bytes.
pub const MAX_COPIED_ELEMENTS: i128 = 32;

const MAX_LEAVES: usize = 160;
/// Past `MAX_LEAVES`, only pointers are kept: one that is lost makes each use of it a gap.
const MAX_POINTERS: usize = 256;

pub const DESTRUCTOR: &str = "~";

impl<'a, E: Evaluate<'a>> Sema<'_, E> {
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
            if leaves.len() < MAX_LEAVES + if part.is_pointer() { MAX_POINTERS } else { 0 }
                && part.kind != ty.kind
                && (!part.is_aggregate() || self.descend(|_| ()).is_some())
            {
                leaves.extend(self.leaves(&part).into_iter().map(|(at, leaf)| (offset + at, leaf)));
            }
        }
        leaves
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

    pub fn has_destructor(&mut self, ty: &Type) -> bool {
        let is_in_part = |sema: &mut Sema<E>, part: &Type| {
            sema.descend(|sema| sema.has_destructor(part)) == Some(true)
        };
        ty.record().is_some_and(|id| !self.own_methods(id, &DESTRUCTOR.into()).is_empty())
            || self.subobjects(ty).into_iter().any(|(_, part)| is_in_part(self, &part))
    }

    /// Whether it or a part of it has a copy constructor or an `operator=`.
    pub fn copies_itself(&mut self, ty: &Type) -> bool {
        let takes_a_reference = |it: &Candidate| matches!(&it.function.params[..], [only] if matches!(only.ty, ast::Type::Reference(_)));
        let has_own = |id| {
            self.constructors(id).iter().any(takes_a_reference)
                || !self.own_methods(id, &"operator=".into()).is_empty()
        };
        ty.record().is_some_and(has_own)
            || self
                .subobjects(ty)
                .iter()
                .any(|(_, part)| self.descend(|sema| sema.copies_itself(part)) == Some(true))
    }

    /// A model of a library's class need not be as large as the class.
    pub fn has_guessed_layout(&mut self, ty: &Type) -> bool {
        match &ty.kind {
            Kind::Parameter(_) | Kind::Foreign(_) => true,
            Kind::Array(inner, _) | Kind::Reference(inner) => self.has_guessed_layout(inner),
            Kind::Record(id) if self.names().records[*id].context.is_library => true,
            Kind::Record(id) => {
                let layout = self.layout(*id);
                let bases = layout.bases.iter().map(|base| Kind::Record(base.0).into());
                let mut parts = layout.fields.iter().map(|field| field.ty.clone()).chain(bases);
                parts.any(|part| self.descend(|sema| sema.has_guessed_layout(&part)) != Some(false))
            }
            _ => false,
        }
    }

    pub fn links_to_itself(&mut self, id: RecordId) -> bool {
        let links = |ty: &Type| {
            let element = ty.pointee().filter(|_| ty.is_aggregate()).unwrap_or_else(|| ty.clone());
            element.is_pointer()
                && element.pointee().and_then(|pointee| pointee.record()) == Some(id)
        };
        self.layout(id).fields.iter().any(|field| links(&field.ty))
    }
}
