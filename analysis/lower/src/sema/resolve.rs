//! Written types to resolved types.

use super::binding::{Binding, Context, is_auto, last_name};
use super::operand::Operand;
use super::resolver::{Evaluate, Sema};
use super::types::{Kind, Type};
use super::value::Value;
use crate::digest::digest;
use ldls_model::Term;
use ldls_syntax::ast::{self, Alias, Enum, ExprKind, Name, Path, Span, Variable};
use std::sync::Arc;

impl<'a, E: Evaluate<'a>> Sema<'_, E> {
    /// `auto` resolves to `void`, for [`Self::deduced`] to replace.
    pub fn resolve(&mut self, ty: &ast::Type, span: Span) -> Type {
        match ty {
            ast::Type::Void | ast::Type::Auto => Type::void(),
            ast::Type::Bool => Type::bool(),
            ast::Type::Int { bytes, signed } => Type::integer(*bytes, *signed),
            ast::Type::Float { bytes } => Type::float(*bytes),
            ast::Type::Named(path) => {
                self.named_type(path, span).unwrap_or_else(|| self.foreign_type(path))
            }
            ast::Type::Decltype(expr) => self.unevaluated(|sema| sema.0.eval(expr).ty()),
            ast::Type::Const(inner) => Type { is_const: true, ..self.resolve(inner, span) },
            ast::Type::Volatile(inner) => Type { is_volatile: true, ..self.resolve(inner, span) },
            ast::Type::Pointer(inner) => self.resolve(inner, span).pointer(),
            ast::Type::Reference(inner) => {
                let inner = self.resolve(inner, span);
                if inner.referent().is_some() {
                    inner
                } else {
                    Kind::Reference(Arc::new(inner)).into()
                }
            }
            ast::Type::Array(inner, extent) => {
                let inner = self.resolve(inner, span);
                let extent = extent.as_ref().map(|extent| self.number(extent));
                Kind::Array(Arc::new(inner), extent).into()
            }
            ast::Type::Function => Kind::Function.into(),
            ast::Type::Unknown => Kind::Foreign("?".into()).into(),
        }
    }

    pub fn named_type(&mut self, path: &Path, span: Span) -> Option<Type> {
        let wanted = std::mem::replace(&mut self.names_mut().wants_type, true);
        let binding = self.lookup(path, span);
        self.names_mut().wants_type = wanted;
        match binding {
            Some(Binding::Type(ty)) => Some(ty),
            _ => self.header_type(&last_name(path)),
        }
    }

    pub fn header_type(&mut self, name: &Name) -> Option<Type> {
        self.names_mut().spellings.has_torch_half |= name == "Half" || name == "BFloat16";
        Type::from_header(name).or_else(|| self.vector_type(name))
    }

    pub fn variable_type(&mut self, variable: &Variable) -> Type {
        let mut ty = self.resolve(&variable.ty, variable.span);
        ty.is_const |= variable.specifiers.is_constexpr;
        if let (Kind::Array(inner, None), Some(ExprKind::List(items, _))) =
            (&ty.kind, variable.init.as_ref().map(|e| &e.kind))
        {
            ty.kind = Kind::Array(inner.clone(), Some(Term::int(items.len() as u64)));
        }
        ty
    }

    /// Replaces the `auto` in a variable's type by the type of its initialiser.
    pub fn deduced(&mut self, written: &ast::Type, resolved: Type, init: &Operand) -> Type {
        let init = match init {
            Operand::List(items, _) if items.len() == 1 => &items[0].1,
            other => other,
        };
        match written {
            ast::Type::Auto => init.ty().decayed().inside(&resolved),
            ast::Type::Const(inner) | ast::Type::Volatile(inner) => {
                self.deduced(inner, resolved, init)
            }
            ast::Type::Pointer(inner) if is_auto(inner) => init.ty().decayed().inside(&resolved),
            ast::Type::Reference(inner) if is_auto(inner) => {
                Kind::Reference(Arc::new(init.ty())).into()
            }
            _ => resolved,
        }
    }

    pub fn alias(&mut self, alias: &Arc<Alias>, context: &Context) -> Option<Type> {
        self.names_mut().open_aliases.push((alias.clone(), context.class));
        let ty = self
            .descend(|sema| sema.within(context, |sema| sema.resolve(&alias.ty, Span::default())));
        self.names_mut().open_aliases.pop();
        ty?
    }

    pub fn enum_type(&mut self, decl: &Enum, span: Span) -> Type {
        decl.underlying.as_ref().map_or_else(Type::int, |ty| self.resolve(ty, span))
    }

    /// Binds the variants in the current scope, up to and including `last`.
    pub fn bind_variants(
        &mut self,
        decl: &Enum,
        last: Option<&Name>,
        span: Span,
    ) -> Option<Binding> {
        let ty = self.enum_type(decl, span);
        let mut next = Term::zero();
        for (name, value) in &decl.variants {
            let term = value.as_ref().map_or(next, |value| self.number(value));
            next = &term + 1;
            let binding = Binding::Constant(Value::new(term, ty.clone()));
            self.names_mut().bind(name, binding.clone());
            if Some(name) == last {
                return Some(binding);
            }
        }
        None
    }

    pub fn enum_variant(
        &mut self,
        decl: &Enum,
        context: &Context,
        name: &Name,
        span: Span,
    ) -> Option<Binding> {
        let key = digest((&decl.name, name, context.class, &context.namespace));
        if let Some(known) = self.names().variants.get(&key) {
            return Some(known.clone());
        }
        let variant = self.at_startup(|sema| {
            sema.within(context, |sema| sema.bind_variants(decl, Some(name), span))
        })??;
        self.names_mut().variants.insert(key, variant.clone());
        Some(variant)
    }

    /// What a header that was not read declares is known by its last name alone.
    pub(super) fn foreign_type(&mut self, path: &ast::Path) -> Type {
        if path.segments.len() > 1 && path.segments.iter().all(|segment| segment.args.is_none()) {
            let names: Vec<&str> = path.segments.iter().map(|it| it.name.as_str()).collect();
            self.names_mut().spellings.qualified.insert(last_name(path), names.join("::"));
        }
        Kind::Foreign(last_name(path)).into()
    }
}
