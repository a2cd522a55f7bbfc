//! Declarations in a function.

use super::evaluator::Evaluator;
use crate::sema::{Binding, Operand, Type, is_auto, last_name, names_of, plain};
use ldls_syntax::ast::{self, Decl, Span, Variable};

impl Evaluator<'_> {
    pub fn declare_local(&mut self, decl: &Decl, span: Span) {
        match decl {
            Decl::Variable(variable) => {
                let specifiers = variable.specifiers;
                if specifiers.is_extern && !specifiers.is_shared {
                    let global = self.sema().lookup_item(&[], &plain(&variable.name), span);
                    return global
                        .into_iter()
                        .for_each(|global| self.names.bind(&variable.name, global));
                }
                if let Some(binding) = self.static_local(variable) {
                    self.names.bind(&variable.name, binding);
                    return self.bind_anonymous_members(variable);
                }
                let start = self.activation().destructible.len();
                let init = variable.init.as_ref().map(|init| match specifiers.is_constexpr {
                    true => self.eval_constant(init),
                    false => self.eval(init),
                });
                let init = self.unless_guard(variable, init);
                let temporaries = start..self.activation().destructible.len();
                self.define_variable(variable, init);
                self.bind_anonymous_members(variable);
                // A reference keeps its temporary alive.
                if !matches!(variable.ty, ast::Type::Reference(_)) {
                    self.destroy_among(temporaries);
                }
            }
            Decl::Record(record) => {
                let decls = [(decl.clone(), self.names.here())];
                let ty = self.sema().instantiate(&decls, Vec::new());
                self.names.bind(&record.name, Binding::Type(ty.unwrap_or_else(Type::foreign)));
            }
            Decl::Enum(decl) => {
                let ty = self.sema().enum_type(decl, span);
                self.names.bind(&decl.name, Binding::Type(ty));
                self.sema().bind_variants(decl, None, span);
            }
            Decl::Alias(alias) => {
                let ty = self.sema().resolve(&alias.ty, span);
                self.names.bind(&alias.name, Binding::Type(ty));
            }
            Decl::NamespaceAlias { name, target } => {
                self.names.bind(name, Binding::Namespace(names_of(target)))
            }
            Decl::StaticAssert(condition) => self.assume_expr(condition),
            Decl::Omp(directive) => self.driver.clone().directive(self, directive, None, span),
            Decl::Using(_) | Decl::UsingNamespace(_) => self.sema().declare_using(decl),
            Decl::Function(_) | Decl::Instantiation(_) => {}
        }
    }

    /// The members of `union { ... };`, which was bound last, are variables of its block.
    fn bind_anonymous_members(&mut self, variable: &Variable) {
        let is_anonymous = variable.name.is_empty() && variable.bindings.is_empty();
        let last = self.names.locals().bindings.last().filter(|_| is_anonymous);
        let Some((_, Binding::Variable { place, depth })) = last.cloned() else { return };
        let mut pending = vec![place];
        while let Some(whole) = pending.pop() {
            let Some(id) = whole.ty.record() else { continue };
            for field in &self.sema().layout(id).fields {
                let place = self.sema().field_place(&whole, field, variable.span);
                match field.name.is_empty() {
                    true => pending.push(place),
                    false => self.names.bind(&field.name, Binding::Variable { place, depth }),
                }
            }
        }
    }

    pub fn define_variable(&mut self, variable: &Variable, init: Option<Operand>) {
        let mut ty = self.sema().variable_type(variable);
        if let Some(init) = init.as_ref().filter(|_| is_auto(&variable.ty)) {
            ty = self.sema().deduced(&variable.ty, ty, init);
        }
        self.define(&variable.name, ty, init, variable.span);
        let Some((_, Binding::Variable { place, .. })) =
            self.names.locals().bindings.last().cloned()
        else {
            return;
        };
        let fields = place
            .ty
            .record()
            .filter(|_| !variable.bindings.is_empty())
            .map(|id| self.sema().layout(id).fields.clone());
        for (index, name) in variable.bindings.iter().enumerate() {
            let part = match fields.as_ref().and_then(|fields| fields.get(index)) {
                Some(field) => self.sema().field_place(&place, field, variable.span),
                None => self.unresolved_member(&place, name, variable.span),
            };
            self.bind_variable(name, part);
        }
    }

    /// A variable of a type that is not seen, which is never used, is there for its constructor.
    fn unless_guard(&mut self, variable: &Variable, init: Option<Operand>) -> Option<Operand> {
        let (ast::Type::Named(path), Some(function)) =
            (&variable.ty, self.activation().function.clone())
        else {
            return init;
        };
        if !self.is_concurrent()
            || !matches!(init, None | Some(Operand::List(..)))
            || self.sema().named_type(path, variable.span).is_some()
        {
            return init;
        }
        if self
            .names
            .names_in(Span { start: variable.span.end, ..function.span })
            .contains(&variable.name)
        {
            return init;
        }
        self.opaque_call(&last_name(path), None, None, init.into_iter().collect(), variable.span);
        None
    }
}
