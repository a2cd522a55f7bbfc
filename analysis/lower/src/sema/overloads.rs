//! Overload resolution.

use super::binding::{Binding, Callee, Candidate, Overloads, is_auto, last_name};
use super::conversions::MISMATCH;
use super::deduction::{Deduction, specificity};
use super::methods::is_for_one_instance;
use super::operand::Operand;
use super::resolver::{Evaluate, Sema};
use super::types::{Kind, Type};
use ldls_syntax::ast::{self, Function, Path, TemplateArg, TemplateParam};
use std::cmp::Reverse;
use std::sync::Arc;

/// Of an argument that `...` takes.
const ELLIPSIS_COST: u32 = 64;
/// With more that fit alike, a call is a gap.
const MAX_RIVALS: usize = 8;

/// Whether it drops out when an expression in its head is not valid, which is not worked out.
fn tests_an_expression(function: &Function) -> bool {
    let defaults = function.template.iter().filter_map(|it| it.default.as_ref());
    !function.template.is_empty() && matches!(function.returns, ast::Type::Decltype(_))
        || defaults.into_iter().any(|it| matches!(it, TemplateArg::Type(ast::Type::Decltype(_))))
}

impl<'a, E: Evaluate<'a>> Sema<'_, E> {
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
            let patterns =
                function.params.iter().filter(|_| is_generic && !callee.context.is_library);
            let demands =
                patterns.map(|it| specificity(&it.ty, &function.template) + u32::from(!it.is_pack));
            (
                callee.cost,
                function.body.is_none(),
                callee.context.is_library,
                is_generic,
                function.is_const != this_is_const,
                Reverse(demands.take(args.len()).sum::<u32>()),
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
        let is_rival = |other: &&Callee| {
            (rank(other) == rank(&best) || tests_an_expression(&best.function))
                && other.function.span != best.function.span
                && other.function.body.is_some()
                && other.cost < MISMATCH
        };
        if !best.context.is_library && !best.is_ambiguous && !is_for_one_instance(&best.function) {
            best.rivals = viable.iter().filter(is_rival).cloned().collect();
            if best.rivals.len() > MAX_RIVALS {
                (best.is_ambiguous, best.rivals) = (true, Vec::new());
            }
        }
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
            let extra = args.len().saturating_sub(function.params.len()) as u32;
            let mut cost =
                8 * undeduced + if function.is_variadic { ELLIPSIS_COST * extra.min(1) } else { 0 };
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
            rivals: Vec::new(),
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
}
