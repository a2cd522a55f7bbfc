//! Executes a function's body in the place of its call.

use super::addresses::holds_address;
use super::evaluator::Evaluator;
use super::sink::Note;
use crate::digest::digest;
use crate::sema::{
    Binding, Callee, Candidate, Kind, Operand, Place, Type, Value, is_auto, keys, last_name,
};
use ldls_model::{GapKind, Range};
use ldls_syntax::ast::{self, Span};

/// A recursive function is expanded this many times. From the second on its arguments are
/// unknown, so the last two stand for any two deeper calls.
const RECURSION_DEPTH: usize = 3;

const CONSTANT_RECURSION_DEPTH: usize = 40;

impl Evaluator<'_> {
    pub fn invoke(
        &mut self,
        callee: &Callee,
        this: Option<Place>,
        mut args: Vec<Operand>,
        span: Span,
    ) -> Operand {
        if !callee.rivals.is_empty() {
            return self.call_any(callee, this, &args, span);
        } else if let Some(defined) = self.linked(callee) {
            return self.invoke(&defined, this, args, span);
        }
        // `using Base::f` offers a base's method with the whole object.
        let this = this.map(|whole| {
            let class = callee.context.class.filter(|it| whole.ty.record() != Some(*it));
            class.and_then(|it| self.sema().as_base(&whole, it)).unwrap_or(whole)
        });
        let function = &callee.function;
        let instance = digest((function.span, keys(&callee.template_args), callee.context.class));
        let active = self.stack.iter().filter(|activation| activation.instance == instance).count();
        let is_constant = function.specifiers.is_constexpr || callee.context.is_library;
        let name = last_name(&function.name);
        if active >= if is_constant { CONSTANT_RECURSION_DEPTH } else { RECURSION_DEPTH } {
            return self.cut_recursion(callee, &args, span);
        }
        if function.body.is_none() || !self.driver.follows(self, callee) {
            if function.specifiers.is_noreturn && self.spmd.catches.is_empty() {
                args.into_iter().for_each(|arg| drop(self.read_whole(arg)));
                return self.stop_program();
            }
            return self.opaque_call(&name, Some(callee), this, args, span);
        }
        if active > 0 && !is_constant {
            let is_reference = |index: usize| {
                function
                    .params
                    .get(index)
                    .is_some_and(|it| matches!(it.ty, ast::Type::Reference(..)))
            };
            let numbered = args.into_iter().enumerate();
            args =
                numbered.map(|(index, arg)| self.generalised(arg, is_reference(index))).collect();
        }
        let is_by_value =
            |it: &ast::Variable| it.is_pack && !matches!(it.ty, ast::Type::Reference(_));
        if let Some(pack) = function
            .params
            .iter()
            .position(|it| is_by_value(it))
            .filter(|_| callee.context.is_library)
        {
            self.read_all_of(args.get(pack..).unwrap_or_default(), span);
        }
        let blamed = callee.context.is_library.then(|| self.user_span(span));
        let is_in_timeline = self.loops.timeline_steps.is_some() && self.stack.len() > 1;
        let is_reported = (self.needs().accesses || is_in_timeline)
            && !callee.context.is_library
            && !self.names.is_in_library();
        let calls =
            self.activation().calls.iter().copied().chain(is_reported.then_some(span)).collect();
        let facts = self.facts.mark();
        let result = self.within(&callee.context, |ev| {
            let activation = ev.activation_mut();
            (activation.function, activation.instance) = (Some(function.clone()), instance);
            activation.route = digest((activation.route, span, instance));
            let locals = ev.names.locals_mut();
            locals.this = this.or(locals.this.take());
            // Arguments are read where the caller wrote them.
            ev.bind_parameters(callee, args);
            ev.driver.clone().enter(ev, callee);
            (ev.activation_mut().blamed, ev.activation_mut().calls) = (blamed, calls);
            ev.run_body(callee, span)
        });
        if !self.driver.keeps_facts_of(callee) {
            self.facts.truncate(facts);
        }
        if let Some(Operand::Place(place)) = &result
            && !matches!(function.returns, ast::Type::Reference(_))
            && self.is_temporary(place)
        {
            self.destroy_temporary_later(place);
        }
        match result {
            Some(Operand::Place(place)) if callee.context.is_library && name == "move" => {
                Operand::Place(Place { is_expiring: true, ..place })
            }
            result => result.unwrap_or_else(Operand::void),
        }
    }

    /// The callee's definition in another file. The host does not follow it there, to stay quick.
    pub fn linked(&mut self, callee: &Callee) -> Option<Callee> {
        let Callee { function, context, .. } = callee.clone();
        let is_wanted = function.specifiers.is_kernel && function.template.is_empty()
            || self.needs().accesses && !function.specifiers.is_noreturn && !self.budget.is_low();
        let Candidate { function, context } =
            (function.body.is_none() && is_wanted).then(|| {
                self.sema()
                    .definition_elsewhere(&Candidate { function, context }, &callee.template_args)
            })??;
        Some(Callee { function, context, ..callee.clone() })
    }

    pub fn bind_parameters(&mut self, callee: &Callee, args: Vec<Operand>) {
        let mut args = args.into_iter();
        for (param, declared) in callee.function.params.iter().zip(&callee.defaults.params) {
            if param.is_pack {
                let pack = args.by_ref().map(|arg| match arg {
                    Operand::Place(place) => Binding::Variable { place, depth: 0 },
                    other => Binding::Constant(self.rvalue(other)),
                });
                let pack = Binding::Pack(pack.collect());
                self.names.bind(&param.name, pack);
                continue;
            }
            let arg = args.next().or_else(|| declared.init.as_ref().map(|init| self.eval(init)));
            let mut ty = self.sema().resolve(&param.ty, param.span);
            if let Some(arg) = &arg {
                ty = self.sema().deduced(&param.ty, ty, arg);
            }
            if matches!(ty.kind, Kind::Array(..) | Kind::Function) {
                ty = ty.decayed();
            }
            self.define(&param.name, ty, arg, param.span);
        }
    }

    pub fn run_body(&mut self, callee: &Callee, span: Span) -> Operand {
        let function = &callee.function;
        if let Some(error) = function.syntax_error {
            self.gap(error, GapKind::Syntax);
        }
        let returns = (!is_auto(&function.returns))
            .then(|| self.sema().resolve(&function.returns, function.name_span));
        let result = self.temporary(&Type::void(), span);
        let target = self.path.target();
        let activation = self.activation_mut();
        (activation.result, activation.returns) = (Some((result.clone(), target)), returns);
        if let Some(grid) = &mut self.spmd.grid {
            grid.exit.get_or_insert(target);
        }
        self.run_member_initialisers(function);
        if let Some(body) = &function.body {
            self.exec(body);
        }
        self.path.land(target);
        self.destroy_since(0);
        if !self.budget.is_exhausted() && !self.path.is_dead() {
            self.note(Note::Completed(function.span));
        }
        let ty = self.activation().returns.clone().unwrap_or_else(Type::void);
        let result = Place { ty: ty.clone(), name: last_name(&function.name), ..result };
        match &ty.kind {
            Kind::Void => Operand::void(),
            Kind::Reference(to) => {
                let name = self
                    .names
                    .locals()
                    .this
                    .as_ref()
                    .map_or(result.name.clone(), |this| this.name.clone());
                Operand::Place(Place::new(self.peek(&result), (**to).clone(), span, name))
            }
            _ if ty.is_aggregate() => Operand::Place(result),
            _ => Value::new(self.peek(&result), ty.unqualified()).into(),
        }
    }

    /// The argument of any deeper recursive call.
    fn generalised(&mut self, arg: Operand, is_reference: bool) -> Operand {
        let ty = arg.ty().decayed();
        if ty.record().is_some() || matches!(arg, Operand::List(..) | Operand::Function(_)) {
            return arg;
        }
        if let Some(place) = arg.place().filter(|_| !ty.is_pointer()) {
            if self.may_point_to(&place.address, |target| self.is_shared(target.slot)) {
                return arg;
            }
            // The variable keeps its identity, and loses its value.
            if is_reference && !place.ty.is_const {
                self.forget_pointees(&place.address);
                return arg;
            }
        }
        let value = self.rvalue(arg);
        let is_whole_variable = |ev: &Self| {
            ev.points_only_to(&value.term, |t| {
                ev.store[t.slot]
                    .ty
                    .as_ref()
                    .is_some_and(|ty| !ty.is_aggregate() || ty.record().is_some())
            })
        };
        let term = match ty.pointee() {
            Some(_) if is_whole_variable(self) => value.term,
            Some(pointee) => {
                &value.term + self.unknown("offset", Range::ALL) * self.sema().size_of(&pointee)
            }
            None => self.unknown("argument", ty.range()),
        };
        Value::new(term, ty).into()
    }

    /// The expansions so far cover the accesses of deeper calls, but not the values that they leave.
    fn cut_recursion(&mut self, callee: &Callee, args: &[Operand], span: Span) -> Operand {
        for arg in self.as_declared(callee, args.to_vec()) {
            if let Operand::Value(value) = arg
                && holds_address(&value.term)
            {
                self.forget_pointees(&value.term);
            }
        }
        let names = self.names.names_in(callee.function.span);
        for slot in self.globals.mutable.clone() {
            let is_written = !self.needs().accesses || self.spmd.foresight.written.contains(&slot);
            if is_written && names.contains(&self.store[slot].name) {
                self.forget(slot);
            }
        }
        self.unknown_result(&last_name(&callee.function.name), Some(callee), span)
    }
}
