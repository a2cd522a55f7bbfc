//! Sizes, alignments and the offsets of members.

use super::records::{Field, Layout};
use super::resolver::{Evaluate, Sema};
use super::types::{Kind, RecordId, Type};
use ldls_model::Term;
use ldls_syntax::ast::{self, Decl};
use std::sync::Arc;

impl<'a, E: Evaluate<'a>> Sema<'_, E> {
    pub fn size_of(&mut self, ty: &Type) -> Term {
        match &ty.kind {
            Kind::Array(inner, extent) => {
                self.size_of(inner) * extent.clone().unwrap_or_else(Term::zero)
            }
            Kind::Record(id) => Term::int(self.layout(*id).size),
            _ => Term::int(ty.scalar_size()),
        }
    }

    pub fn align_of(&mut self, ty: &Type) -> u64 {
        match &ty.kind {
            Kind::Array(inner, _) => self.align_of(inner),
            Kind::Record(id) => self.layout(*id).align,
            _ => ty.scalar_size().min(8),
        }
    }

    pub fn layout(&mut self, id: RecordId) -> Arc<Layout> {
        if let Some(layout) = &self.names().records[id].layout {
            return layout.clone();
        }
        // A member's type may ask for this layout again.
        let empty = Arc::new(Layout { size: 1, align: 1, ..Layout::default() });
        self.names_mut().records.set_layout(id, empty.clone());
        let (Some(decl), context) =
            (self.names().records[id].decl.clone(), self.names().records[id].context.clone())
        else {
            return empty;
        };
        self.names_mut().records.open.push(id);
        let layout = self
            .at_startup(|sema| sema.within(&context, |sema| sema.lay_out(id, &decl)))
            .map_or(empty, Arc::new);
        self.names_mut().records.open.pop();
        self.names_mut().records.set_layout(id, layout.clone());
        layout
    }

    fn lay_out(&mut self, id: RecordId, decl: &ast::Record) -> Layout {
        let mut layout = Layout { align: 1, is_union: decl.is_union, ..Layout::default() };
        let place = |sema: &mut Sema<E>, layout: &mut Layout, ty: &Type| {
            let size = sema.size_of(ty).as_int().and_then(|size| u32::try_from(size).ok());
            let align = sema.align_of(ty).max(1);
            let offset = if decl.is_union { 0 } else { layout.size.next_multiple_of(align) };
            layout.size = layout.size.max(offset + size.map_or(1 << 24, u64::from));
            layout.align = layout.align.max(align);
            offset
        };
        for base in &decl.bases {
            let ty = self.resolve(base, decl.span);
            let is_empty = ty
                .record()
                .map(|base| self.layout(base))
                .is_some_and(|l| l.fields.is_empty() && l.bases.is_empty());
            let offset = if is_empty { 0 } else { place(self, &mut layout, &ty) };
            // A class that is still being laid out cannot be a base: the code is mid-edit.
            layout.bases.extend(
                ty.record()
                    .filter(|base| !self.names().records.open.contains(base))
                    .map(|base| (base, offset)),
            );
        }
        // Inherited types and constants are visible while the fields are resolved.
        let partial =
            Layout { size: 1, align: 1, bases: layout.bases.clone(), ..Layout::default() };
        self.names_mut().records.set_layout(id, Arc::new(partial));
        let mut bit_run: Option<u64> = None;
        for member in &decl.members {
            let Decl::Variable(variable) = member else { continue };
            if variable.specifiers.is_static {
                continue;
            }
            // Adjacent bit-fields are one memory location, and their values are not tracked.
            let is_bits = variable.bit_width.is_some();
            let ty = if is_bits {
                Kind::Parameter(variable.name.clone()).into()
            } else {
                self.variable_type(variable)
            };
            let asked = variable.align.as_ref().and_then(|a| self.number(a).as_int());
            if let Some(align @ 1..) = asked.and_then(|a| u16::try_from(a).ok()).map(u64::from) {
                layout.size = layout.size.next_multiple_of(align);
                layout.align = layout.align.max(align);
            }
            let offset =
                bit_run.filter(|_| is_bits).unwrap_or_else(|| place(self, &mut layout, &ty));
            bit_run = Some(offset).filter(|_| is_bits && !variable.name.is_empty());
            layout.fields.push(Field {
                name: variable.name.clone(),
                offset,
                ty,
                init: variable.init.clone(),
            });
        }
        let asked = decl.align.as_ref().and_then(|align| self.number(align).as_int());
        layout.align =
            layout.align.max(asked.and_then(|a| u16::try_from(a).ok()).map_or(1, u64::from));
        layout.size = layout.size.max(1).next_multiple_of(layout.align);
        layout
    }
}
