//! The definitions of a class's methods, which may stand outside it and be for one instance alone.

use super::binding::{Bindings, Candidate, Context, last_name, named_only};
use super::deduction::named;
use super::names::declares;
use super::namespaces::home;
use super::resolver::{Evaluate, Sema};
use super::types::RecordId;
use ldls_syntax::ast::{Decl, Function, Item, Name, TemplateArg};
use std::sync::Arc;

/// Whether it is written for one instance: `template <> void Grid<int>::clear()`.
pub(super) fn is_for_one_instance(function: &Function) -> bool {
    function.specifiers.is_specialisation && function.template.is_empty()
}

fn methods_among(decls: Vec<(Decl, Context)>) -> Vec<Candidate> {
    let methods = decls.into_iter().filter_map(|(decl, context)| match decl {
        Decl::Function(function) => Some(Candidate { function, context }),
        _ => None,
    });
    methods.collect()
}

fn lone_name(arg: &TemplateArg) -> Option<Name> {
    named(arg).filter(|it| matches!(&it.segments[..], [only] if only.args.is_none())).map(last_name)
}

impl<'a, E: Evaluate<'a>> Sema<'_, E> {
    /// `Class::name` as a method of this instance. `None` if it is written for another.
    pub(super) fn as_method_of(&mut self, id: RecordId, function: &Function) -> Option<Candidate> {
        let record = &self.names().records[id];
        let (args, context) = (record.template_args.clone(), record.context.clone());
        let is_special = record.decl.as_ref().is_some_and(|it| it.specialization.is_some());
        let [.., owner, _] = &function.name.segments[..] else { return None };
        let (pattern, params) = (owner.args.as_deref().unwrap_or_default(), &function.template);
        let is_primary = pattern.len() <= params.len()
            && pattern
                .iter()
                .zip(params)
                .all(|(arg, it)| lone_name(arg).as_ref() == Some(&it.name));
        // The definition may spell the class's template parameters differently.
        let bindings: Bindings = if is_primary {
            if is_special && !pattern.is_empty() {
                return None;
            }
            params.iter().map(|it| it.name.clone()).zip(args).collect()
        } else {
            let own = self.names().records[id].decl.as_ref().map_or(0, |it| it.template.len());
            let count = if function.specifiers.is_specialisation || !is_special { 0 } else { own };
            if count == 0 && !params.is_empty() && !function.specifiers.is_specialisation {
                return None;
            }
            self.match_specialisation(params.get(..count)?, pattern, &args, &context)?
        };
        let template = params[bindings.len()..].to_vec();
        let function = Arc::new(Function { template, ..function.clone() });
        Some(Candidate { function, context: context.with(bindings) })
    }

    /// The class's own declarations of `name`, with their definitions at namespace scope. One that
    /// is for this instance alone comes first, and so wins over the one that it replaces.
    pub(super) fn own_declarations(&mut self, id: RecordId, name: &Name) -> Vec<(Decl, Context)> {
        let record = &self.names().records[id];
        let members = record.decl.iter().flat_map(|decl| &decl.members);
        let members = members.filter(|member| declares(member, name));
        let mut decls = Vec::from_iter(members.map(|it| (it.clone(), record.context.clone())));
        if decls.is_empty() || record.context.is_library {
            return decls;
        }
        let (class, items) = (self.full_name(id), self.names().program().declarations(name));
        let is_exact = items.iter().any(|item| home(item) == class);
        // A `using namespace`, or an inline namespace, lets a definition leave out some of the name.
        let is_of_class = |item: &Item| {
            let (written, mut rest) = (home(item), class.iter());
            let is_abridged = !is_exact
                && written.last() == class.last()
                && written.iter().all(|part| rest.any(|own| own == part));
            written == class || is_abridged
        };
        for item in items.iter() {
            if let Decl::Function(function) = &item.decl
                && is_of_class(item)
                && let Some(Candidate { function, context }) = self.as_method_of(id, function)
            {
                let at = if is_for_one_instance(&function) { 0 } else { decls.len() };
                let file = self.names().locals().context.file.clone();
                decls.insert(at, (Decl::Function(function), Context { file, ..context }));
            }
        }
        self.add_used_overloads(id, name, &mut decls);
        decls
    }

    fn full_name(&self, id: RecordId) -> Vec<Name> {
        let record = &self.names().records[id];
        let mut name = match record.outer {
            Some(outer) => self.full_name(outer),
            None => named_only(&*record.context.namespace),
        };
        name.push(record.name.clone());
        name
    }

    /// After `using Base::name`, the class's own functions hide only those with the same parameters.
    fn add_used_overloads(&mut self, id: RecordId, name: &Name, decls: &mut Vec<(Decl, Context)>) {
        let is_used = |it: &Decl| matches!(it, Decl::Using(path) if last_name(path) == *name);
        if !self.names().records[id].decl.iter().flat_map(|it| &it.members).any(is_used) {
            return;
        }
        let own = Vec::from_iter(methods_among(decls.clone()).iter().map(|it| self.signature(it)));
        for (base, _) in self.layout(id).bases.clone() {
            for inherited in self.own_methods(base, name) {
                if !own.contains(&self.signature(&inherited)) {
                    decls.push((Decl::Function(inherited.function), inherited.context));
                }
            }
        }
    }

    /// The member functions of this very class that have `name`: its constructors, for its own.
    pub fn own_methods(&mut self, id: RecordId, name: &Name) -> Vec<Candidate> {
        methods_among(self.own_declarations(id, name))
    }

    pub fn constructors(&mut self, id: RecordId) -> Vec<Candidate> {
        let name = self.names().records[id].name.clone();
        self.own_methods(id, &name)
    }
}
