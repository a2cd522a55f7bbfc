//! Overload resolution and template argument deduction.

use super::binding::{
    Binding, Bindings, Callee, Candidate, Context, Overloads, is_auto, keys, last_name, names_of,
    plain,
};
use super::operand::Operand;
use super::resolver::{Evaluate, Sema};
use super::types::{Kind, Type};
use super::value::{Place, Value};
use ldls_syntax::ast::{
    self, Decl, Expr, ExprKind, Function, Name, Path, Span, TemplateArg, TemplateParam,
};
use std::sync::Arc;

/// The cost of an argument that no C++ conversion is known to fit.
pub const MISMATCH: u32 = 1000;

struct Deduction<'p> {
    params: &'p [TemplateParam],
    found: Vec<Option<Binding>>,
}

impl Deduction<'_> {
    fn slot(&mut self, path: &Path) -> Option<&mut Option<Binding>> {
        let [segment] = &path.segments[..] else { return None };
        let index = self
            .params
            .iter()
            .position(|param| param.name == segment.name && segment.args.is_none())?;
        Some(&mut self.found[index])
    }
}

fn named(arg: &TemplateArg) -> Option<&Path> {
    match arg {
        TemplateArg::Type(ast::Type::Named(path))
        | TemplateArg::Value(Expr { kind: ExprKind::Name(path), .. }) => Some(path),
        _ => None,
    }
}

impl<'a, E: Evaluate<'a>> Sema<'_, E> {
    /// Binds the parameters that occur in `pattern`, and says whether `actual` has its form.
    fn unify(&mut self, pattern: &ast::Type, actual: &Type, deduction: &mut Deduction) -> bool {
        match (pattern, &actual.kind) {
            (ast::Type::Const(inner), _) => {
                self.unify(inner, &Type { is_const: false, ..actual.clone() }, deduction)
            }
            (ast::Type::Volatile(inner), _) => {
                self.unify(inner, &Type { is_volatile: false, ..actual.clone() }, deduction)
            }
            (ast::Type::Reference(inner), _) => {
                self.unify(inner, actual.referent().unwrap_or(actual), deduction)
            }
            (ast::Type::Array(inner, extent), Kind::Array(element, length)) => {
                if let (Some(ExprKind::Name(path)), Some(length)) =
                    (extent.as_ref().map(|e| &e.kind), length)
                    && let Some(slot) = deduction.slot(path)
                {
                    slot.get_or_insert(Binding::Constant(Value::new(length.clone(), Type::int())));
                }
                self.unify(inner, &element.inside(actual), deduction)
            }
            (ast::Type::Pointer(inner) | ast::Type::Array(inner, _), _) => {
                actual.pointee().is_some_and(|pointee| self.unify(inner, &pointee, deduction))
            }
            (ast::Type::Named(path), _) => {
                if let Some(slot) = deduction.slot(path) {
                    slot.get_or_insert(Binding::Type(actual.clone()));
                    return true;
                }
                let Some(args) = path.segments.last().and_then(|segment| segment.args.as_ref())
                else {
                    return true;
                };
                let mut classes: Vec<_> = actual.record().into_iter().collect();
                while let Some(id) = classes.pop() {
                    if self.names().records[id].name == last_name(path) {
                        let actuals = self.names().records[id].template_args.clone();
                        return args
                            .iter()
                            .zip(&actuals)
                            .all(|(arg, actual)| self.unify_arg(arg, actual, deduction));
                    }
                    classes.extend(self.layout(id).bases.iter().map(|base| base.0));
                }
                self.expanded_alias(path).is_none_or(|pattern| {
                    self.descend(|sema| sema.unify(&pattern, actual, deduction)) != Some(false)
                })
            }
            _ => true,
        }
    }

    /// What an alias template stands for, where that is a class template given the alias's own parameters.
    fn expanded_alias(&mut self, path: &Path) -> Option<ast::Type> {
        let (last, qualifiers) = (path.segments.last()?, names_of(path));
        let items = self.visible_items(qualifiers.split_last()?.1, &last.name, Span::default());
        let Decl::Alias(alias) = &items.first()?.0.decl else { return None };
        let ast::Type::Named(mut target) = alias.ty.clone() else { return None };
        for arg in target.segments.last_mut()?.args.as_mut()? {
            let own = named(arg)
                .and_then(|it| alias.template.iter().position(|param| param.name == last_name(it)));
            if let Some(index) = own {
                *arg = last.args.as_ref()?.get(index)?.clone();
            }
        }
        (last_name(&target) != last.name).then_some(ast::Type::Named(target))
    }

    fn unify_arg(
        &mut self,
        pattern: &TemplateArg,
        actual: &Binding,
        deduction: &mut Deduction,
    ) -> bool {
        if let Some(slot) = named(pattern).and_then(|path| deduction.slot(path)) {
            slot.get_or_insert(actual.clone());
            return true;
        }
        match (pattern, actual) {
            (TemplateArg::Type(pattern), Binding::Type(actual)) => {
                self.unify(pattern, actual, deduction)
            }
            _ => true,
        }
    }

    pub fn match_specialisation(
        &mut self,
        params: &[TemplateParam],
        pattern: &[TemplateArg],
        args: &[Binding],
        context: &Context,
    ) -> Option<Bindings> {
        let mut deduction = Deduction { params, found: vec![None; params.len()] };
        let has_form = pattern
            .iter()
            .zip(args)
            .all(|(pattern, arg)| self.unify_arg(pattern, arg, &mut deduction));
        if !has_form || deduction.found.iter().any(Option::is_none) {
            return None;
        }
        let bindings = self.complete_template(params, deduction.found, context);
        let written = self.within(&context.with(bindings.clone()), |sema| {
            sema.template_args(pattern, Span::default())
        })?;
        (keys(&written) == keys(args.get(..written.len())?)).then_some(bindings)
    }

    /// The candidate that fits `args` best, defined if any declaration of it is.
    pub fn choose(&mut self, set: &Overloads, args: &[Operand]) -> Option<Callee> {
        let is_special =
            |c: &&Candidate| c.function.name.segments.last().is_some_and(|s| s.args.is_some());
        let mut viable: Vec<Callee> = Vec::new();
        for candidate in set.candidates.iter().filter(|c| !is_special(c)) {
            let same_arity = set
                .candidates
                .iter()
                .map(|c| &c.function)
                .filter(|f| f.params.len() == candidate.function.params.len());
            let has_defaults =
                |f: &&Arc<Function>| f.params.iter().any(|param| param.init.is_some());
            let defaults = std::iter::once(&candidate.function)
                .chain(same_arity.filter(|f| f.body.is_none()))
                .find(has_defaults);
            viable.extend(self.fit(candidate, defaults.unwrap_or(&candidate.function), set, args));
        }
        let this_is_const = set.this.as_ref().is_some_and(|this| this.ty.is_const);
        let rank = |callee: &Callee| {
            let function = &callee.function;
            let is_generic = !function.template.is_empty();
            (
                callee.cost,
                function.body.is_none(),
                callee.context.is_library,
                is_generic,
                function.is_const != this_is_const,
                function.template.len(),
            )
        };
        if viable.len() > 1 {
            viable.retain(|callee| !self.is_disabled(callee));
        }
        let unseen = self.take_unseen_library_functions(&mut viable, set, args);
        let mut best = viable.iter().min_by_key(|callee| rank(callee))?.clone();
        let is_twin = |other: &&Callee| {
            let params = |it: &'_ Callee| {
                it.function.params.iter().map(|it| it.ty.clone()).collect::<Vec<_>>()
            };
            rank(other) == rank(&best)
                && other.context.namespace == best.context.namespace
                && params(other) == params(&best)
        };
        let is_generic = !best.function.template.is_empty() && best.function.body.is_some();
        best.is_ambiguous =
            is_generic && !best.context.is_library && viable.iter().filter(is_twin).count() > 1;
        // The prelude's iterators are pointers, but real ones would bring `std` into sight.
        let rival = unseen.iter().min_by_key(|it| rank(it)).filter(|it| rank(it) < rank(&best));
        best.is_ambiguous |= best.function.body.is_some()
            && rival.is_some_and(|it| it.context.namespace.first().is_some_and(|it| it == "std"))
            && matches!(args, [a, b, ..] if a.ty().is_pointer() && a.ty().kind == b.ty().kind);
        for special in
            set.candidates.iter().filter(is_special).filter(|c| c.function.body.is_some())
        {
            let pattern = special.function.name.segments.last()?.args.as_deref()?;
            let fits = self.fit(
                special,
                &best.defaults,
                &Overloads { template_args: None, ..set.clone() },
                args,
            );
            if fits.is_some_and(|fit| fit.cost <= best.cost)
                && self
                    .match_specialisation(&[], pattern, &best.template_args, &special.context)
                    .is_some()
            {
                best.function = special.function.clone();
            }
        }
        if !best.function.template.is_empty() {
            self.take_deduced_specialisation(&mut best, set);
        }
        Some(best)
    }

    /// `template <> void f(float *)` names its instance by its parameters alone.
    fn take_deduced_specialisation(&mut self, best: &mut Callee, set: &Overloads) {
        let is_deduced = |it: &&Candidate| {
            let function = &it.function;
            function.specifiers.is_specialisation
                && function.body.is_some()
                && function.name.segments.last().is_some_and(|last| last.args.is_none())
        };
        let instance = Candidate { function: best.function.clone(), context: best.context.clone() };
        for special in set.candidates.iter().filter(is_deduced) {
            if self.signature(special) == self.signature(&instance) {
                best.function = special.function.clone();
            }
        }
    }

    /// Libraries use names such as `reduce` and `sync`, in namespaces that may not be open.
    fn take_unseen_library_functions(
        &self,
        viable: &mut Vec<Callee>,
        set: &Overloads,
        args: &[Operand],
    ) -> Vec<Callee> {
        let is_own = |it: &Callee| !it.context.is_library && it.cost < MISMATCH;
        let is_librarys = |arg: &Operand| {
            arg.ty().record().is_some_and(|id| self.names().records[id].context.is_library)
        };
        if !viable.iter().any(is_own) || args.iter().any(is_librarys) {
            return Vec::new();
        }
        let is_unseen = |it: &mut Callee| {
            it.context.is_library && !self.is_in_sight(&it.context.namespace, &set.name)
        };
        viable.extract_if(.., is_unseen).collect()
    }

    /// Whether an `enable_if` in its return type or its template's head is false.
    fn is_disabled(&mut self, callee: &Callee) -> bool {
        let function = &callee.function;
        let is_mark = |ty: &Type| matches!(&ty.pointee().as_ref().unwrap_or(ty).kind, Kind::Foreign(it) if it == "__ldls_disabled");
        let written = function
            .template
            .iter()
            .filter_map(|param| param.ty.as_ref())
            .chain([&function.returns]);
        let is_candidate = !function.template.is_empty() && !callee.context.is_library;
        let in_written = |sema: &mut Sema<E>| {
            sema.unevaluated(|sema| {
                written.into_iter().any(|ty| is_mark(&sema.resolve(ty, function.name_span)))
            })
        };
        is_candidate
            && (callee
                .template_args
                .iter()
                .any(|arg| matches!(arg, Binding::Type(ty) if is_mark(ty)))
                || self.within(&callee.context, in_written) == Some(true))
    }

    fn fit(
        &mut self,
        candidate: &Candidate,
        defaults: &Arc<Function>,
        set: &Overloads,
        args: &[Operand],
    ) -> Option<Callee> {
        let function = &candidate.function;
        let has_pack = function.params.iter().any(|param| param.is_pack);
        let required =
            defaults.params.iter().filter(|param| param.init.is_none() && !param.is_pack).count();
        // In C, `f()` declares any parameters.
        let is_open = function.is_variadic
            || has_pack
            || (function.params.is_empty() && function.body.is_none() && set.candidates.len() == 1);
        let explicit = set.template_args.as_deref().unwrap_or_default();
        let takes_pack = function.template.iter().any(|param| param.is_pack);
        if args.len() < required
            || (args.len() > function.params.len() && !is_open)
            || (explicit.len() > function.template.len() && !takes_pack)
        {
            return None;
        }
        let given =
            function.template.iter().enumerate().map(|(index, param)| match param.is_pack {
                true => explicit
                    .get(index..)
                    .filter(|rest| !rest.is_empty())
                    .map(|rest| Binding::Pack(rest.to_vec())),
                false => explicit.get(index).cloned(),
            });
        let mut deduction = Deduction { params: &function.template, found: given.collect() };
        let pairs = || function.params.iter().zip(args).filter(|(param, _)| !param.is_pack);
        for (param, arg) in pairs()
            .filter(|(_, arg)| !function.template.is_empty() && !matches!(arg, Operand::List(..)))
        {
            let is_reference = matches!(param.ty, ast::Type::Reference(_));
            self.unify(
                &param.ty,
                &if is_reference { arg.ty() } else { arg.ty().decayed() },
                &mut deduction,
            );
        }
        let mismatched_kind = function
            .template
            .iter()
            .zip(explicit)
            .any(|(param, arg)| param.ty.is_none() && matches!(arg, Binding::Constant(_)));
        if mismatched_kind {
            return None;
        }
        let is_undeduced = |(param, found): &(&TemplateParam, &Option<Binding>)| {
            found.is_none() && param.default.is_none() && !param.is_pack
        };
        let undeduced =
            function.template.iter().zip(&deduction.found).filter(is_undeduced).count() as u32;
        let bindings =
            self.complete_template(&function.template, deduction.found, &candidate.context);
        let template_args = bindings.iter().map(|binding| binding.1.clone()).collect();
        let context = if bindings.is_empty() {
            candidate.context.clone()
        } else {
            candidate.context.with(bindings)
        };
        let cost = self.within(&context, |sema| {
            let mut cost = 8 * undeduced;
            for (index, (param, arg)) in pairs().enumerate() {
                let ty = sema.parameter_type(function, index);
                let is_number = arg.ty().is_integer()
                    && !matches!(arg, Operand::Value(value) if value.term.as_int() == Some(0));
                if context.is_library && matches!(ty.kind, Kind::Pointer(_)) && is_number {
                    return None;
                }
                cost += if is_auto(&param.ty) { 0 } else { sema.conversion_cost(arg, &ty)? };
                cost += if set.candidates.len() > 1 {
                    sema.category_cost(arg, param, function)
                } else {
                    0
                };
            }
            Some(cost)
        })??;
        Some(Callee {
            function: function.clone(),
            context,
            template_args,
            defaults: defaults.clone(),
            cost,
            is_ambiguous: false,
        })
    }

    /// `T &&` takes what is moved, and nothing that has a name.
    fn category_cost(&self, arg: &Operand, param: &ast::Variable, function: &Function) -> u32 {
        let (ast::Type::Reference(to), Some(place)) = (&param.ty, arg.place()) else { return 0 };
        let is_deduced =
            |path: &Path| function.template.iter().any(|it| it.name == last_name(path));
        if is_auto(to) || matches!(&**to, ast::Type::Named(path) if is_deduced(path)) {
            // An overload for arrays is more special.
            return matches!(place.ty.kind, Kind::Array(..)).into();
        }
        match (param.is_rvalue, place.is_expiring || self.0.is_temporary(place)) {
            _ if place.ty.record().is_none() => 0,
            (true, false) => 64,
            (false, true) => 1,
            _ => 0,
        }
    }

    /// Array extents may name earlier parameters, which are not bound yet, so nothing is executed.
    fn parameter_type(&mut self, function: &Function, index: usize) -> Type {
        let param = &function.params[index];
        match &param.ty {
            ast::Type::Array(..) | ast::Type::Pointer(_) => {
                self.unevaluated(|sema| sema.resolve(&param.ty, param.span)).decayed()
            }
            other => self.resolve(other, param.span),
        }
    }

    fn conversion_cost(&mut self, arg: &Operand, param: &Type) -> Option<u32> {
        let to = param.referent().unwrap_or(param);
        let from = if to.is_aggregate() { arg.ty() } else { arg.ty().decayed() };
        let qualifiers = |from: &Type, to: &Type| match from.is_const && !to.is_const {
            true => 4,
            false => {
                u32::from(from.is_const != to.is_const)
                    + u32::from(from.is_volatile != to.is_volatile)
            }
        };
        let binding =
            if param.referent().is_some() && arg.ty().is_const && !to.is_const { 4 } else { 0 };
        if let Operand::List(items, _) = arg {
            return Some(match to.is_aggregate() {
                true => 2,
                false if to.is_pointer() && items.len() > 1 => MISMATCH,
                false => 16,
            });
        }
        Some(
            binding
                + match (&from.kind, &to.kind) {
                    (a, b) if a == b => 0,
                    (Kind::Foreign(_) | Kind::Parameter(_), _)
                    | (_, Kind::Foreign(_) | Kind::Parameter(_)) => 24,
                    (Kind::Pointer(a), Kind::Pointer(b)) if a.kind == b.kind => qualifiers(a, b),
                    (Kind::Pointer(a), Kind::Pointer(b)) => {
                        let is_loose = |ty: &Type| {
                            ty.kind == Kind::Void || ty.is_unresolved() || ty.is_aggregate()
                        };
                        if is_loose(a) || is_loose(b) { 12 } else { MISMATCH }
                    }
                    (Kind::Array(..), Kind::Array(..)) => 1,
                    (_, Kind::Record(class)) => {
                        let constructors = self.constructors(*class);
                        let converts = |c: &Candidate| {
                            c.function.params.iter().skip(1).all(|p| p.init.is_some())
                                && !c.function.params.is_empty()
                        };
                        match arg.object() {
                            Some(object) if self.as_base(object, *class).is_some() => 6,
                            Some(object)
                                if self.conversion_operator(object, Some(to)).is_some() =>
                            {
                                32
                            }
                            _ if constructors.iter().any(converts) => 40,
                            _ => return None,
                        }
                    }
                    (Kind::Record(_), _) => {
                        self.conversion_operator(arg.object()?, Some(to)).map(|_| 32)?
                    }
                    (Kind::Pointer(_), Kind::Bool) | (Kind::Int { .. }, Kind::Pointer(_)) => 20,
                    (Kind::Pointer(_), _) | (_, Kind::Pointer(_) | Kind::Array(..)) => MISMATCH,
                    _ if from.is_float() == to.is_float() => {
                        8 + u32::from(to.scalar_size() < from.scalar_size())
                    }
                    _ => 14,
                },
        )
    }

    /// The conversion operator of `object` that suits `to`, or any one to a scalar.
    pub fn conversion_operator(&mut self, object: &Place, to: Option<&Type>) -> Option<Overloads> {
        let Some(Binding::Function(set)) =
            self.member(object.ty.record()?, Some(object), &plain("operator"), object.span)
        else {
            return None;
        };
        let mut ranked = Vec::new();
        for candidate in &set.candidates {
            let returns = self
                .within(&candidate.context, |sema| {
                    sema.resolve(&candidate.function.returns, object.span)
                })?
                .decayed();
            let wants_record = to.is_some_and(|to| to.record().is_some());
            let is_exact = to.is_some_and(|to| to.kind == returns.kind);
            if is_exact || (!wants_record && returns.record().is_none()) {
                let same_class =
                    to.map_or(returns.is_pointer(), |to| to.is_pointer() == returns.is_pointer());
                ranked.push((
                    (!is_exact, !same_class, candidate.function.body.is_none()),
                    candidate.clone(),
                ));
            }
        }
        let (_, best) = ranked.into_iter().min_by_key(|entry| entry.0)?;
        Some(Overloads {
            name: Name::from("operator"),
            candidates: vec![best],
            template_args: None,
            this: set.this.clone(),
        })
    }
}
