//! Written types to resolved types, and template arguments to bindings.

use crate::machine::{Machine, digest};
use crate::operand::{Operand, Value};
use crate::scope::{Binding, Bindings, Context, last_name};
use crate::types::{Kind, Type};
use ldls_model::Term;
use ldls_syntax::ast::{
    self, Alias, Enum, Expr, ExprKind, Name, Path, Span, TemplateArg, TemplateParam, Variable,
};
use std::rc::Rc;

/// The size taken for a type from an unread header: room for 64 members of 8 bytes.
pub const FOREIGN_SIZE: u64 = 512;

impl Machine<'_> {
    /// `auto` resolves to `void`, for [`Machine::deduced`] to replace.
    pub fn resolve(&mut self, ty: &ast::Type, span: Span) -> Type {
        match ty {
            ast::Type::Void | ast::Type::Auto => Type::void(),
            ast::Type::Bool => Type::bool(),
            ast::Type::Int { bytes, signed } => Type::integer(*bytes, *signed),
            ast::Type::Float { bytes } => Type::float(*bytes),
            ast::Type::Named(path) => {
                self.named_type(path, span).unwrap_or_else(|| self.foreign_type(path))
            }
            ast::Type::Decltype(expr) => self.unevaluated(|m| m.eval(expr).ty()),
            ast::Type::Const(inner) => Type { is_const: true, ..self.resolve(inner, span) },
            ast::Type::Volatile(inner) => Type { is_volatile: true, ..self.resolve(inner, span) },
            ast::Type::Pointer(inner) => self.resolve(inner, span).pointer(),
            ast::Type::Reference(inner) => {
                let inner = self.resolve(inner, span);
                if inner.referent().is_some() {
                    inner
                } else {
                    Kind::Reference(Rc::new(inner)).into()
                }
            }
            ast::Type::Array(inner, extent) => {
                let inner = self.resolve(inner, span);
                let extent = extent.as_ref().map(|extent| self.eval_value(extent).term);
                Kind::Array(Rc::new(inner), extent).into()
            }
            ast::Type::Function => Kind::Function.into(),
            ast::Type::Unknown => Kind::Foreign("?".into()).into(),
        }
    }

    pub fn named_type(&mut self, path: &Path, span: Span) -> Option<Type> {
        let wanted = std::mem::replace(&mut self.wants_type, true);
        let binding = self.lookup(path, span);
        self.wants_type = wanted;
        match binding {
            Some(Binding::Type(ty)) => Some(ty),
            _ => self.header_type(&last_name(path)),
        }
    }

    pub fn header_type(&mut self, name: &Name) -> Option<Type> {
        self.names_torch_half |= self.region.is_none() && (name == "Half" || name == "BFloat16");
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
                Kind::Reference(Rc::new(init.ty())).into()
            }
            _ => resolved,
        }
    }

    pub fn alias(&mut self, alias: &Alias, context: &Context) -> Option<Type> {
        // `typedef struct S S;` with `S` declared elsewhere names itself.
        let is_circular = matches!(&alias.ty, ast::Type::Named(path) if path.segments.len() == 1 && last_name(path) == alias.name);
        if is_circular {
            return None;
        }
        self.within(context, |m| m.resolve(&alias.ty, Span::default()))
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
            let term = value.as_ref().map_or(next, |value| self.eval_value(value).term);
            next = &term + 1;
            let binding = Binding::Constant(Value::new(term, ty.clone()));
            self.bind(name, binding.clone());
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
        if let Some(known) = self.statics.get(&key) {
            return Some(known.clone());
        }
        let variant =
            self.at_startup(|m| m.within(context, |m| m.bind_variants(decl, Some(name), span)))??;
        self.statics.insert(key, variant.clone());
        Some(variant)
    }

    pub fn template_args(&mut self, args: &[TemplateArg], span: Span) -> Vec<Binding> {
        let bindings: Vec<Binding> = args.iter().map(|arg| self.template_arg(arg, span)).collect();
        let spread = |binding| match binding {
            Binding::Pack(members) => members,
            other => vec![other],
        };
        bindings.into_iter().flat_map(spread).collect()
    }

    pub fn template_arg(&mut self, arg: &TemplateArg, span: Span) -> Binding {
        let wanted = std::mem::replace(&mut self.wants_type, false);
        let binding = match arg {
            TemplateArg::Type(ast::Type::Named(path))
            | TemplateArg::Value(Expr { kind: ExprKind::Name(path), .. }) => {
                let name = last_name(path);
                match self.lookup(path, span) {
                    Some(Binding::Variable { place, .. }) if !place.ty.is_aggregate() => {
                        Binding::Constant(Value::new(self.peek(&place), place.ty.unqualified()))
                    }
                    Some(binding) => binding,
                    None if name == "warpSize" => Binding::Constant(Value::int(32)),
                    None => Binding::Type(
                        self.header_type(&name).unwrap_or_else(|| self.foreign_type(path)),
                    ),
                }
            }
            TemplateArg::Value(Expr { kind: ExprKind::PackExpansion(inner), .. }) => {
                self.template_arg(&TemplateArg::Value((**inner).clone()), span)
            }
            TemplateArg::Type(ty) => Binding::Type(self.resolve(ty, span)),
            TemplateArg::Value(expr) => match self.eval(expr) {
                Operand::Function(set) => Binding::Function(set),
                other => Binding::Constant(self.rvalue(other)),
            },
        };
        self.wants_type = wanted;
        binding
    }

    /// What a header that was not read declares is known by its last name alone.
    fn foreign_type(&mut self, path: &ast::Path) -> Type {
        if path.segments.len() > 1 && path.segments.iter().all(|segment| segment.args.is_none()) {
            let names: Vec<&str> = path.segments.iter().map(|it| it.name.as_str()).collect();
            self.qualified_names.insert(last_name(path), names.join("::"));
        }
        Kind::Foreign(last_name(path)).into()
    }

    pub fn spell_foreign(&self, name: &Name) -> String {
        self.qualified_names.get(name).cloned().unwrap_or_else(|| name.to_string())
    }

    /// Pairs parameters with `args`, then with their defaults. The rest stay symbolic.
    pub fn bind_template(
        &mut self,
        params: &[TemplateParam],
        args: &[Binding],
        context: &Context,
    ) -> Bindings {
        let given = params.iter().enumerate().map(|(index, param)| match param.is_pack {
            true => Some(Binding::Pack(args.get(index..).unwrap_or_default().to_vec())),
            false => args.get(index).cloned(),
        });
        self.complete_template(params, given.collect(), context)
    }

    pub fn complete_template(
        &mut self,
        params: &[TemplateParam],
        given: Vec<Option<Binding>>,
        context: &Context,
    ) -> Bindings {
        if params.is_empty() {
            return Vec::new();
        }
        let bind_all = |m: &mut Self| {
            for (param, given) in params.iter().zip(given) {
                let default = |m: &mut Self| {
                    param.default.as_ref().map(|arg| m.template_arg(arg, Span::default()))
                };
                let ty = param.ty.as_ref().map(|ty| m.resolve(ty, Span::default()));
                let binding = match (given.or_else(|| default(m)), ty) {
                    (Some(Binding::Constant(value)), Some(ty)) if ty.is_integer() => {
                        Binding::Constant(m.convert(value, &ty))
                    }
                    // A value from a header that was not read, or one that nothing supplies.
                    (Some(Binding::Type(Type { kind: Kind::Foreign(name), .. })), Some(ty)) => {
                        let place = m.undeclared(&name, Span::default());
                        let value = m.peek(&place);
                        m.foreign_constants.insert(value.clone(), name);
                        Binding::Constant(Value::new(value, ty))
                    }
                    (Some(binding), _) => binding,
                    (None, _) if param.is_pack => Binding::Pack(Vec::new()),
                    (None, Some(ty)) => Binding::Constant(Value::new(
                        m.at_startup(|m| m.input(&param.name, &ty)),
                        ty,
                    )),
                    (None, None) => Binding::Type(Kind::Parameter(param.name.clone()).into()),
                };
                m.bind(&param.name, binding);
            }
            std::mem::take(&mut m.activation_mut().bindings)
        };
        self.within(context, bind_all).unwrap_or_default()
    }

    pub fn size_of(&mut self, ty: &Type) -> Term {
        match &ty.kind {
            Kind::Array(inner, extent) => {
                self.size_of(inner) * extent.clone().unwrap_or_else(Term::zero)
            }
            Kind::Record(id) => Term::int(self.layout(*id).size),
            _ => Term::int(self.scalar_size(ty)),
        }
    }

    pub fn scalar_size(&self, ty: &Type) -> u64 {
        match &ty.kind {
            Kind::Int { bytes, .. } | Kind::Float { bytes, .. } => (*bytes).into(),
            Kind::Parameter(_) => 4,
            Kind::Foreign(name) if !name.is_empty() => FOREIGN_SIZE,
            Kind::Pointer(_) | Kind::Reference(_) | Kind::Foreign(_) => 8,
            Kind::Void | Kind::Bool | Kind::Function | Kind::Array(..) | Kind::Record(_) => 1,
        }
    }

    pub fn align_of(&mut self, ty: &Type) -> u64 {
        match &ty.kind {
            Kind::Array(inner, _) => self.align_of(inner),
            Kind::Record(id) => self.layout(*id).align,
            _ => self.scalar_size(ty).min(8),
        }
    }

    /// The type as C++ spells it from global scope, or `None` if it has no such name.
    pub fn spell(&self, ty: &Type) -> Option<String> {
        let plain = match &ty.kind {
            Kind::Void => "void".to_string(),
            Kind::Bool => "bool".into(),
            Kind::Int { bytes, signed } => {
                let name = match bytes {
                    1 => "char",
                    2 => "short",
                    4 => "int",
                    _ => "long",
                };
                format!("{}{name}", if *signed { "" } else { "unsigned " })
            }
            Kind::Float { is_brain: true, .. } => "__nv_bfloat16".into(),
            Kind::Float { bytes: 2, .. } => "__half".into(),
            Kind::Float { bytes: 4, .. } => "float".into(),
            Kind::Float { .. } => "double".into(),
            Kind::Pointer(inner) => return Some(format!("{}*", self.spell(inner)?)),
            Kind::Record(id) => self.spell_record(*id)?,
            Kind::Foreign(name) if !name.is_empty() => self.spell_foreign(name),
            _ => return None,
        };
        Some(if ty.is_const { format!("const {plain}") } else { plain })
    }

    /// `<float, 256>`, or nothing for no arguments.
    pub fn spell_args(&self, args: &[Binding]) -> Option<String> {
        let spelled = args.iter().map(|arg| match arg {
            Binding::Type(ty) => self.spell(ty),
            Binding::Constant(value) if self.foreign_constants.contains_key(&value.term) => {
                Some(self.spell_foreign(&self.foreign_constants[&value.term]))
            }
            Binding::Constant(value) if value.ty.kind == Kind::Bool => {
                Some((value.term.as_int()? != 0).to_string())
            }
            Binding::Constant(value) => Some(value.term.as_int()?.to_string()),
            Binding::Function(set) => Some(set.name.to_string()),
            Binding::Pack(members) => {
                Some(self.spell_args(members)?.trim_matches(['<', '>']).to_string())
            }
            Binding::Variable { .. } | Binding::Namespace(_) => None,
        });
        let spelled: Vec<String> = spelled.collect::<Option<_>>()?;
        Some(if spelled.is_empty() { String::new() } else { format!("<{}>", spelled.join(", ")) })
    }
}

pub fn is_auto(ty: &ast::Type) -> bool {
    match ty {
        ast::Type::Auto => true,
        ast::Type::Const(inner)
        | ast::Type::Volatile(inner)
        | ast::Type::Pointer(inner)
        | ast::Type::Reference(inner) => is_auto(inner),
        _ => false,
    }
}
