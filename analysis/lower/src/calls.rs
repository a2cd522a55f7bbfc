//! Calls, which are inlined.

use crate::builtins::Call;
use crate::machine::Machine;
use crate::memory::{alternatives, base_address};
use crate::operand::{Operand, Place, Value};
use crate::overloads::{Callee, MISMATCH};
use crate::resolve::is_auto;
use crate::scope::{Binding, Overloads, keys, last_name, plain};
use crate::types::{Kind, Type};
use ldls_model::{Atom, Atoms, Cond, Range, Term};
use ldls_syntax::ast::{self, Expr, ExprKind, Name, Path, Segment, Span};
use std::rc::Rc;

/// A recursive function is expanded this many times. From the second on its arguments are
/// unknown, so the last two stand for any two deeper calls.
const RECURSION_DEPTH: usize = 3;
const CONSTANT_RECURSION_DEPTH: usize = 40;

impl Machine<'_> {
    pub fn eval_call(&mut self, callee: &Expr, args: &[Expr], span: Span) -> Operand {
        match &callee.kind {
            ExprKind::Name(path) => self.call_named(path, args, span),
            ExprKind::Member { base, member, arrow } => {
                let object = self.member_base(base, *arrow);
                let args = self.eval_args(args);
                self.call_method(&object, member, args, span)
            }
            _ => {
                let callee = self.eval(callee);
                let args = self.eval_args(args);
                self.call_operand(callee, args, span)
            }
        }
    }

    fn call_named(&mut self, path: &Path, args: &[Expr], span: Span) -> Operand {
        let name = last_name(path);
        if let Some(result) = self.assumption_call(&name, args) {
            return result;
        }
        let binding = self.lookup(path, span);
        let args = self.eval_args(args);
        match binding {
            Some(Binding::Type(ty)) => self.construct(&ty, args, span),
            Some(binding) => match binding.operand(span) {
                Some(callee) => self.call_operand(callee, args, span),
                None => self.unknown_call(&name, None, args, span),
            },
            None => match self.header_type(&name) {
                Some(ty) => self.construct(&ty, args, span),
                None => {
                    let written = path.segments.last().and_then(|segment| segment.args.as_ref());
                    let template_args = written.map(|args| self.template_args(args, span));
                    self.call_set(
                        &Overloads { name, candidates: Vec::new(), template_args, this: None },
                        args,
                        span,
                    )
                }
            },
        }
    }

    pub fn call_method(
        &mut self,
        object: &Place,
        member: &Segment,
        args: Vec<Operand>,
        span: Span,
    ) -> Operand {
        let found = object.ty.record().and_then(|id| self.member(id, Some(object), member, span));
        if let Some(callee) = found.and_then(|binding| binding.operand(span)) {
            return self.call_operand(callee, args, span);
        }
        if member.name.starts_with('~') {
            return Operand::void();
        }
        self.hand_over_object(object, true, span);
        self.unknown_call(&member.name, None, args, span)
    }

    pub fn call_operand(&mut self, callee: Operand, args: Vec<Operand>, span: Span) -> Operand {
        if let Operand::Function(set) = &callee {
            return self.call_set(set, args, span);
        }
        if let Some(object) = callee.object() {
            if let Some(set) = self.closure_body(&object.ty) {
                return self.call_set(&set, args, span);
            }
            return self.call_method(object, &plain("operator()"), args, span);
        }
        let name = callee.place().map(|place| place.name.clone()).unwrap_or_default();
        let pointer = self.rvalue(callee).term;
        let mut result: Option<Operand> = None;
        let mut callees = self.pointed_functions(&pointer);
        if callees.iter().any(|callee| callee.1.is_none()) {
            callees = self.asserted_functions(&pointer);
            match callees.is_empty() {
                true => self.gap(span, format!("the function that `{name}` calls is not known")),
                false => self
                    .rely_on(format!("{name} is one of the functions that it is asserted to be")),
            }
        }
        for (when, set) in callees.into_iter().filter_map(|(when, set)| Some((when, set?))) {
            let Some(returned) = self.when(&when, |m| m.call_set(&set, args.clone(), span)) else {
                continue;
            };
            result = Some(match result {
                Some(other) => self.merge(&when, returned, other, span),
                None => returned,
            });
        }
        result.unwrap_or_else(|| self.unknown_call(&name, None, args, span))
    }

    pub fn function_address(&mut self, set: &Rc<Overloads>) -> Term {
        let identity = Binding::Function(set.clone()).key();
        self.functions.insert(identity, set.clone());
        base_address(identity, &set.name, Vec::new(), false)
    }

    pub fn pointed_functions(&self, pointer: &Term) -> Vec<(Cond, Option<Rc<Overloads>>)> {
        let found = alternatives(pointer, &self.path.guard()).into_iter();
        let function =
            |base: &Option<Atom>| self.functions.get(&base.as_ref()?.symbol()?.id).cloned();
        found
            .filter(|a| a.1.is_some() || a.2.as_int() != Some(0))
            .map(|(when, base, _)| (when, function(&base)))
            .collect()
    }

    /// The functions that assertions compare an unknown pointer, or its table, with.
    fn asserted_functions(&self, pointer: &Term) -> Vec<(Cond, Option<Rc<Overloads>>)> {
        let origin = pointer.as_atom().and_then(Atom::symbol).map(|symbol| symbol.id);
        let id = |atom: &Atom| atom.symbol().map(|symbol| symbol.id);
        let facts = self.facts.all();
        let about = facts.conjuncts().iter().filter(|fact| {
            Atoms::of_cond(fact).iter().any(|atom| origin.is_some() && id(atom) == origin)
        });
        let atoms = Atoms::of_cond(&Cond::all(about.cloned()));
        let callee = |atom: &Atom| {
            Some((
                Cond::equal(pointer, &atom.term()),
                Some(self.functions.get(&id(atom)?)?.clone()),
            ))
        };
        atoms.iter().filter_map(callee).collect()
    }

    pub fn call_set(&mut self, set: &Overloads, args: Vec<Operand>, span: Span) -> Operand {
        let callee = self.choose(set, &args);
        let is_defined = |callee: &Callee| callee.function.body.is_some();
        // The user's overloads of a built-in, for other types, do not hide it.
        // Nor does a prototype, unless it takes a reference, which no built-in does.
        let hides = |callee: &Callee| {
            let mut params = callee.function.params.iter();
            callee.cost < MISMATCH
                && (is_defined(callee) || params.any(|it| matches!(it.ty, ast::Type::Reference(_))))
        };
        if set.this.is_none() && !callee.as_ref().is_some_and(hides) {
            let template_args = set.template_args.as_deref().unwrap_or_default();
            if let Some(result) =
                self.builtin(&Call { name: &set.name, template_args, args: &args, span })
            {
                return result;
            }
        }
        if callee.as_ref().is_some_and(|callee| callee.is_ambiguous) {
            self.gap(span, format!("which overload of `{}` is called is not known", set.name));
        }
        let class = callee.as_ref().and_then(|callee| callee.context.class);
        if class.is_some_and(|class| self.is_virtual(class, &set.name)) {
            self.gap(span, format!("which override of `{}` is called is not known", set.name));
        }
        match callee {
            Some(callee) if is_defined(&callee) => {
                self.invoke(&callee, set.this.clone(), args, span)
            }
            declared => {
                if let Some(mut this) = set.this.clone() {
                    this.ty.is_const |=
                        declared.as_ref().is_some_and(|callee| callee.function.is_const);
                    self.hand_over_object(&this, true, span);
                }
                let args =
                    declared.as_ref().map_or(args.clone(), |callee| self.as_declared(callee, args));
                self.unknown_call(&set.name, declared.as_ref(), args, span)
            }
        }
    }

    /// The arguments as a prototype takes them: references as pointers, with its qualifiers.
    fn as_declared(&mut self, callee: &Callee, args: Vec<Operand>) -> Vec<Operand> {
        let convert = |(index, arg): (usize, Operand)| {
            let param = callee.function.params.get(index);
            let ty = param.and_then(|p| {
                self.within(&callee.context, |m| m.unevaluated(|m| m.resolve(&p.ty, p.span)))
            });
            match (ty, &arg) {
                (Some(Type { kind: Kind::Reference(to), .. }), Operand::Place(place)) => {
                    Value::new(place.address.clone(), place.ty.inside(&to).pointer()).into()
                }
                (Some(ty), _) if ty.decayed().is_pointer() && arg.object().is_none() => {
                    Value::new(self.rvalue(arg).term, ty.decayed()).into()
                }
                (Some(ty), Operand::Place(place)) if ty.record().is_some() => {
                    Operand::Place(Place {
                        ty: Type { is_const: true, ..place.ty.clone() },
                        ..place.clone()
                    })
                }
                _ => arg,
            }
        };
        args.into_iter().enumerate().map(convert).collect()
    }

    pub fn invoke(
        &mut self,
        callee: &Callee,
        this: Option<Place>,
        mut args: Vec<Operand>,
        span: Span,
    ) -> Operand {
        let function = &callee.function;
        let instance = crate::machine::digest((
            function.span,
            keys(&callee.template_args),
            callee.context.class,
        ));
        let active = self.stack.iter().filter(|activation| activation.instance == instance).count();
        let is_constant = function.specifiers.is_constexpr || callee.context.is_library;
        let name = last_name(&function.name);
        if active >= if is_constant { CONSTANT_RECURSION_DEPTH } else { RECURSION_DEPTH } {
            return self.cut_recursion(callee, &args, span);
        }
        if self.region.is_none() && !self.is_worth_executing(callee) {
            let args = self.as_declared(callee, args);
            this.iter()
                .filter(|_| !function.is_const)
                .for_each(|this| self.hand_over_object(this, true, span));
            return self.unknown_call(&name, Some(callee), args, span);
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
        let caller = self.activation();
        let blamed = callee.context.is_library.then(|| self.user_span(span));
        let is_reported = self.region.is_some() && !callee.context.is_library && !caller.is_library;
        let calls = caller.calls.iter().copied().chain(is_reported.then_some(span)).collect();
        let result = self.within(&callee.context, |m| {
            let activation = m.activation_mut();
            (activation.function, activation.instance) = (Some(function.clone()), instance);
            activation.route = crate::machine::digest((activation.route, span, instance));
            activation.this = this.or(activation.this.take());
            // Arguments are read where the caller wrote them.
            m.bind_parameters(callee, args);
            (m.activation_mut().blamed, m.activation_mut().calls) = (blamed, calls);
            m.run_body(callee, span)
        });
        match result {
            Some(Operand::Place(place)) if callee.context.is_library && name == "move" => {
                Operand::Place(Place { is_expiring: true, ..place })
            }
            result => result.unwrap_or_else(Operand::void),
        }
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
                self.bind(&param.name, pack);
                continue;
            }
            let arg = args.next().or_else(|| declared.init.as_ref().map(|init| self.eval(init)));
            let mut ty = self.resolve(&param.ty, param.span);
            if let Some(arg) = &arg {
                ty = self.deduced(&param.ty, ty, arg);
            }
            if matches!(ty.kind, Kind::Array(..) | Kind::Function) {
                ty = ty.decayed();
            }
            self.define(&param.name, ty, arg, param.span);
            self.name_pointee(&param.name, callee);
        }
    }

    /// A function that holds regions calls a buffer by its parameter's name, and so should reports.
    fn name_pointee(&mut self, name: &Name, callee: &Callee) {
        let Some((_, Binding::Variable { place, .. })) = self.activation().bindings.last().cloned()
        else {
            return;
        };
        if self.region.is_none()
            && place.ty.is_data_pointer()
            && self.coverage.leading.contains(&callee.function.span)
        {
            let pointer = self.peek(&place);
            for target in self
                .targets(&pointer)
                .0
                .into_iter()
                .filter(|target| target.offset.as_int() == Some(0))
            {
                let object = &mut self.store[target.slot];
                object.name = if object.ty.is_none() { name.clone() } else { object.name.clone() };
            }
        }
    }

    pub fn run_body(&mut self, callee: &Callee, span: Span) -> Operand {
        let function = &callee.function;
        if let Some(error) = function.syntax_error {
            self.gap(error, "there is a syntax error here");
        }
        let returns = (!is_auto(&function.returns))
            .then(|| self.resolve(&function.returns, function.name_span));
        let result = self.temporary(&Type::void(), span);
        let target = self.path.target();
        let activation = self.activation_mut();
        (activation.result, activation.returns) = (Some((result.clone(), target)), returns);
        if let Some(grid) = self.region.as_mut().and_then(|region| region.grid.as_mut()) {
            grid.exit.get_or_insert(target);
        }
        self.run_member_initialisers(function);
        if let Some(body) = &function.body {
            self.exec(body);
        }
        self.path.land(target);
        self.destroy_since(0);
        self.note_executed(function);
        let ty = self.activation().returns.clone().unwrap_or_else(Type::void);
        let result = Place { ty: ty.clone(), name: last_name(&function.name), ..result };
        match &ty.kind {
            Kind::Void => Operand::void(),
            Kind::Reference(to) => {
                let name = self
                    .activation()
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
            let targets = self.targets(&place.address).0;
            if targets.iter().any(|target| self.is_shared(target.slot)) {
                return arg;
            }
            // The variable keeps its identity, and loses its value.
            if is_reference && !place.ty.is_const {
                targets.iter().for_each(|target| self.forget(target.slot));
                return arg;
            }
        }
        let value = self.rvalue(arg);
        let is_whole_variable = |m: &Self| {
            m.targets(&value.term).0.iter().all(|t| {
                m.store[t.slot]
                    .ty
                    .as_ref()
                    .is_some_and(|ty| !ty.is_aggregate() || ty.record().is_some())
            })
        };
        let term = match ty.pointee() {
            Some(_) if is_whole_variable(self) => value.term,
            Some(pointee) => {
                &value.term + self.unknown("offset", Range::ALL) * self.size_of(&pointee)
            }
            None => self.unknown("argument", ty.range()),
        };
        Value::new(term, ty).into()
    }

    /// The expansions so far cover the accesses of deeper calls, but not the values that they leave.
    fn cut_recursion(&mut self, callee: &Callee, args: &[Operand], span: Span) -> Operand {
        for arg in self.as_declared(callee, args.to_vec()) {
            if let Operand::Value(value) = arg {
                for target in self.targets(&value.term).0 {
                    self.forget(target.slot);
                }
            }
        }
        let names = self.names_in(callee.function.span);
        for slot in self.globals.clone() {
            let is_written =
                self.region.as_ref().is_none_or(|r| r.foresight.written.contains(&slot));
            if is_written && names.contains(&self.store[slot].name) {
                self.forget(slot);
            }
        }
        self.unknown_result(&last_name(&callee.function.name), Some(callee), span)
    }
}
