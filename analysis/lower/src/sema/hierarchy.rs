//! Derived classes, and their overrides.

use super::binding::{Binding, Candidate, Context, last_name, plain};
use super::resolver::{Evaluate, Sema};
use super::types::RecordId;
use super::value::Place;
use indexmap::IndexSet;
use ldls_syntax::ast::{self, Decl, Name, Span};
use std::sync::Arc;

impl<'a, E: Evaluate<'a>> Sema<'_, E> {
    /// An override is virtual without saying so.
    pub fn is_virtual(&mut self, id: RecordId, name: &Name) -> bool {
        self.own_methods(id, name).iter().any(|method| method.function.specifiers.is_virtual)
            || self.layout(id).bases.iter().any(|&(base, _)| self.is_virtual(base, name))
    }

    /// The classes at namespace scope that derive from `class`, at any remove.
    pub fn subclasses(&mut self, class: RecordId) -> Vec<RecordId> {
        let (mut found, mut next) = (IndexSet::from([class]), 0);
        while let Some(&base) = found.get_index(next) {
            let (name, file) = (
                self.names().records[base].name.clone(),
                self.names().locals().context.file.clone(),
            );
            let names_it =
                |ty: &ast::Type| matches!(ty, ast::Type::Named(path) if last_name(path) == name);
            let mentions = self.names().program().mentions(&name);
            for item in mentions
                .iter()
                .filter(|it| matches!(&it.decl, Decl::Record(it) if it.bases.iter().any(names_it)))
            {
                let context = Context { file: file.clone(), ..Context::of(item, false) };
                let derived = self.instantiate(&[(item.decl.clone(), context)], Vec::new());
                found.extend(
                    derived
                        .and_then(|it| it.record())
                        .filter(|&id| self.layout(id).bases.iter().any(|it| it.0 == base)),
                );
            }
            next += 1;
        }
        found.into_iter().skip(1).collect()
    }

    /// The function that runs for `declared` in the class of `object`, and the part that is its `this`.
    pub fn overrider(
        &mut self,
        object: &Place,
        declared: &Candidate,
    ) -> Option<(Place, Candidate)> {
        let (id, signature) = (object.ty.record()?, self.signature(declared));
        let mut own = self.own_methods(id, &last_name(&declared.function.name));
        own.retain(|it| self.signature(it) == signature);
        if let Some(found) = own
            .into_iter()
            .max_by_key(|it| (it.function.specifiers.is_pure, it.function.body.is_some()))
        {
            return Some((object.clone(), found));
        }
        self.layout(id).bases.iter().find_map(|&(base, _)| {
            let part = self.as_base(object, base)?;
            self.overrider(&part, declared)
        })
    }

    /// The data member of the class, or of a base, that holds the byte at `offset`.
    pub fn member_at(&mut self, id: RecordId, offset: u64) -> Option<Name> {
        let layout = self.layout(id);
        if let Some(field) = layout.fields.iter().rfind(|it| it.offset <= offset) {
            return Some(field.name.clone()).filter(|it| !it.is_empty());
        }
        layout
            .bases
            .iter()
            .rev()
            .find_map(|&(base, at)| self.member_at(base, offset.checked_sub(at)?))
    }

    /// The instances of a class template that are written out or derived from, or else its general form.
    pub fn class_instances(&mut self, name: &Name, span: Span) -> Vec<RecordId> {
        let general = match self.lookup_item(&[], &plain(name), span) {
            Some(Binding::Type(ty)) => ty.record(),
            _ => None,
        };
        let Some(general) = general else { return Vec::new() };
        let decl = self.names().records[general].decl.clone();
        let mentions = if decl.as_ref().is_some_and(|it| !it.template.is_empty()) {
            self.names().program().mentions(name)
        } else {
            Arc::default()
        };
        let mut found = IndexSet::new();
        for item in mentions.iter() {
            let written = match &item.decl {
                Decl::Instantiation(path) => vec![ast::Type::Named(path.clone())],
                Decl::Record(derived) if derived.template.is_empty() => derived.bases.clone(),
                _ => Vec::new(),
            };
            let named = written.iter().filter_map(|ty| {
                self.within(&Context::of(item, false), |sema| sema.resolve(ty, span))?.record()
            });
            let named: Vec<_> = named.collect();
            found.extend(named.into_iter().filter(|&id| self.names().records[id].decl == decl));
        }
        if found.is_empty() { vec![general] } else { found.into_iter().collect() }
    }
}
