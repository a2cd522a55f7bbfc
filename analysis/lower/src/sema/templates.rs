//! Template arguments, and the instances that they give.

use super::binding::{Binding, Bindings, Callee, Candidate, Context, keys, last_name, spread};
use super::deduction::argument_specificity;
use super::operand::Operand;
use super::records::Record;
use super::resolver::{Evaluate, Sema};
use super::types::{Kind, Type};
use super::value::Value;
use crate::digest::digest;
use ldls_syntax::ast::{self, Decl, Expr, ExprKind, Function, Span, TemplateArg, TemplateParam};
use std::cmp::Reverse;
use std::sync::Arc;

/// Puts the most special pattern first.
pub(super) fn generality(pattern: &[TemplateArg], params: &[TemplateParam]) -> impl Ord + use<> {
    let demands: u32 = pattern.iter().map(|arg| argument_specificity(arg, params)).sum();
    (!params.is_empty(), Reverse(demands), params.iter().any(|it| it.is_pack), params.len())
}

/// Whether it fits by the validity of a type or an expression, which is not worked out.
fn is_a_test(pattern: &TemplateArg) -> bool {
    match pattern {
        TemplateArg::Type(ast::Type::Named(path)) => last_name(path) == "void_t",
        other => matches!(other, TemplateArg::Type(ast::Type::Decltype(_))),
    }
}

impl<'a, E: Evaluate<'a>> Sema<'_, E> {
    pub fn template_args(&mut self, args: &[TemplateArg], span: Span) -> Vec<Binding> {
        spread(args.iter().map(|arg| self.template_arg(arg, span)).collect())
    }

    pub fn template_arg(&mut self, arg: &TemplateArg, span: Span) -> Binding {
        let wanted = std::mem::replace(&mut self.names_mut().wants_type, false);
        let binding = match arg {
            TemplateArg::Type(ast::Type::Named(path))
            | TemplateArg::Value(Expr { kind: ExprKind::Name(path), .. }) => {
                let name = last_name(path);
                match self.lookup(path, span) {
                    Some(Binding::Variable { place, .. }) if !place.ty.is_aggregate() => {
                        Binding::Constant(Value::new(self.0.peek(&place), place.ty.unqualified()))
                    }
                    Some(binding) => binding,
                    None if name == "warpSize" => {
                        Binding::Constant(Value::int(self.names().warp_size()))
                    }
                    None => Binding::Type(
                        self.header_type(&name).unwrap_or_else(|| self.foreign_type(path)),
                    ),
                }
            }
            TemplateArg::Value(Expr { kind: ExprKind::PackExpansion(inner), .. }) => {
                self.template_arg(&TemplateArg::Value((**inner).clone()), span)
            }
            TemplateArg::Type(ty) => Binding::Type(self.resolve(ty, span)),
            TemplateArg::Value(expr) => match self.0.constant(expr) {
                Operand::Function(set) => Binding::Function(set),
                other => Binding::Constant(self.0.rvalue(other)),
            },
        };
        self.names_mut().wants_type = wanted;
        binding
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
        let bind_all = |sema: &mut Sema<E>| {
            for (param, given) in params.iter().zip(given) {
                let default = |sema: &mut Sema<E>| {
                    param.default.as_ref().map(|arg| sema.template_arg(arg, Span::default()))
                };
                let ty = param.ty.as_ref().map(|ty| sema.resolve(ty, Span::default()));
                let binding = match (given.or_else(|| default(sema)), ty) {
                    (Some(Binding::Constant(value)), Some(ty)) if ty.is_integer() => {
                        Binding::Constant(sema.0.convert(value, &ty))
                    }
                    // A value from a header that was not read, or one that nothing supplies.
                    (Some(Binding::Type(Type { kind: Kind::Foreign(name), .. })), Some(ty)) => {
                        let value = sema.0.undeclared_constant(&name);
                        sema.names_mut().spellings.constants.insert(value.clone(), name);
                        Binding::Constant(Value::new(value, ty))
                    }
                    (Some(binding), _) => binding,
                    (None, _) if param.is_pack => Binding::Pack(Vec::new()),
                    (None, Some(ty)) => Binding::Constant(Value::new(
                        sema.at_startup(|sema| sema.0.input(&param.name, &ty)),
                        ty,
                    )),
                    (None, None) => Binding::Type(Kind::Parameter(param.name.clone()).into()),
                };
                sema.names_mut().bind(&param.name, binding);
            }
            std::mem::take(&mut sema.names_mut().locals_mut().bindings)
        };
        self.within(context, bind_all).unwrap_or_default()
    }

    /// The class that `decls`, a primary template and its specialisations, give for `args`.
    pub fn instantiate(&mut self, decls: &[(Decl, Context)], args: Vec<Binding>) -> Option<Type> {
        let records: Vec<(&Arc<ast::Record>, &Context)> = decls
            .iter()
            .filter_map(|(decl, context)| match decl {
                Decl::Record(record) => Some((record, context)),
                _ => None,
            })
            .collect();
        let primaries = records.iter().filter(|(record, _)| record.specialization.is_none());
        let &(primary, context) = primaries
            .rev()
            .max_by_key(|(r, _)| r.members.len() + r.bases.len())
            .or(records.first())?;
        let mut bindings = self.bind_template(&primary.template, &args, context);
        let args: Vec<Binding> = match primary.specialization {
            None => bindings.iter().map(|binding| binding.1.clone()).collect(),
            Some(_) => args,
        };
        let scope: Vec<u64> = context.bindings.iter().map(|binding| binding.1.key()).collect();
        // A header's class has other spans in each file that includes it, and is the same class.
        let has_linkage =
            context.bindings.is_empty() && !context.namespace.iter().any(|it| it.is_empty());
        let identity = match has_linkage {
            true => digest((&context.namespace, &primary.name, primary.text_digest)),
            false => digest(primary.span),
        };
        let key = digest((identity, context.class, keys(&args), scope));
        if let Some(ty) = self.names().records.find(key) {
            return Some(ty);
        }
        let mut chosen = primary;
        let mut special: Vec<_> =
            records.iter().filter(|(record, _)| record.specialization.is_some()).collect();
        special.sort_by_key(|(it, _)| {
            generality(it.specialization.as_deref().unwrap_or_default(), &it.template)
        });
        let mut is_guessed = false;
        for (record, _) in special {
            let pattern = record.specialization.as_deref().unwrap_or_default();
            if pattern.iter().any(is_a_test) {
                is_guessed = true;
            } else if let Some(bound) =
                self.match_specialisation(&record.template, pattern, &args, context)
            {
                (chosen, bindings) = (record, bound);
                break;
            }
            is_guessed |= args.iter().any(|arg| self.is_open(arg));
        }
        let record = Record::new(chosen.name.clone(), context.with(bindings));
        let (decl, key) = (Some(chosen.clone()), Some(key));
        Some(self.names_mut().records.add(Record {
            decl,
            template_args: args,
            is_guessed,
            key,
            ..record
        }))
    }

    /// Whether a template argument may turn out to be anything.
    fn is_open(&self, arg: &Binding) -> bool {
        match arg {
            Binding::Type(ty) => ty.is_unresolved(),
            Binding::Constant(value) => value.ty.is_integer() && value.term.as_int().is_none(),
            Binding::Pack(members) => members.iter().any(|it| self.is_open(it)),
            Binding::Variable { .. } | Binding::Function(_) | Binding::Namespace(_) => false,
        }
    }

    /// The template arguments of the explicit instantiations; one empty list if there are none.
    pub fn instantiations(&mut self, function: &Function) -> Vec<Vec<Binding>> {
        let name = last_name(&function.name);
        let mentions = if function.template.is_empty() {
            Arc::default()
        } else {
            self.names().program().mentions(&name)
        };
        let mut found = Vec::new();
        for item in mentions.iter() {
            if let Decl::Instantiation(path) = &item.decl
                && let Some(args) = path
                    .segments
                    .last()
                    .filter(|last| last.name == name)
                    .and_then(|last| last.args.as_ref())
            {
                found.extend(self.within(&Context::of(item, false), |sema| {
                    sema.template_args(args, function.name_span)
                }));
            }
        }
        if found.is_empty() { vec![Vec::new()] } else { found }
    }

    pub fn with_template_args(&mut self, candidate: &Candidate, args: &[Binding]) -> Callee {
        let function = candidate.function.clone();
        let bindings = self.bind_template(&function.template, args, &candidate.context);
        let mut template_args: Vec<Binding> =
            bindings.iter().map(|binding| binding.1.clone()).collect();
        if let Some(written) =
            function.name.segments.last().and_then(|segment| segment.args.as_ref())
        {
            template_args = self.template_args(written, function.name_span);
        }
        Callee {
            defaults: function.clone(),
            function,
            context: candidate.context.with(bindings),
            template_args,
            cost: 0,
            is_ambiguous: false,
            rivals: Vec::new(),
        }
    }
}
