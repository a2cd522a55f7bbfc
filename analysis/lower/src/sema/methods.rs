//! The definitions of a class's methods, which may stand outside it and be for one instance alone.

use super::binding::{Bindings, Candidate, Context, last_name};
use super::names::declares;
use super::resolver::{Evaluate, Sema};
use super::types::RecordId;
use ldls_syntax::ast::{self, Decl, Expr, ExprKind, Function, Name, TemplateArg};
use std::sync::Arc;

/// Whether it is written for one instance: `template <> void Grid<int>::clear()`.
pub(super) fn is_for_one_instance(function: &Function) -> bool {
    function.specifiers.is_specialisation && function.template.is_empty()
}

fn lone_name(arg: &TemplateArg) -> Option<Name> {
    match arg {
        TemplateArg::Type(ast::Type::Named(path))
        | TemplateArg::Value(Expr { kind: ExprKind::Name(path), .. }) => {
            matches!(&path.segments[..], [only] if only.args.is_none()).then(|| last_name(path))
        }
        TemplateArg::Value(Expr { kind: ExprKind::PackExpansion(inner), .. }) => {
            lone_name(&TemplateArg::Value((**inner).clone()))
        }
        _ => None,
    }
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
        let class = record.name.clone();
        for item in self.names().program().declarations(name).iter() {
            if let Decl::Function(function) = &item.decl
                && self.names().owner_name(function).as_ref() == Some(&class)
                && let Some(Candidate { function, context }) = self.as_method_of(id, function)
            {
                let at = if is_for_one_instance(&function) { 0 } else { decls.len() };
                decls.insert(at, (Decl::Function(function), context));
            }
        }
        decls
    }

    /// The member functions of this very class that have `name`: its constructors, for its own.
    pub fn own_methods(&mut self, id: RecordId, name: &Name) -> Vec<Candidate> {
        let decls = self.own_declarations(id, name).into_iter();
        let methods = decls.filter_map(|(decl, context)| match decl {
            Decl::Function(function) => Some(Candidate { function, context }),
            _ => None,
        });
        methods.collect()
    }

    pub fn constructors(&mut self, id: RecordId) -> Vec<Candidate> {
        let name = self.names().records[id].name.clone();
        self.own_methods(id, &name)
    }
}
