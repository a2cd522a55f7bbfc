//! Which function a call means.

use super::evaluator::{Call, Evaluator};
use crate::sema::{
    Binding, Builtin, Callee, MISMATCH, Operand, Overloads, Place, known, last_name, plain,
};
use ldls_model::{Assumption, Atom, Atoms, Cond, GapKind, Term};
use ldls_syntax::ast::{self, Expr, ExprKind, Name, Path, Segment, Span};
use std::sync::Arc;

impl Evaluator<'_> {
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
        let qualifiers: Vec<Name> =
            path.segments.iter().rev().skip(1).rev().map(|it| it.name.clone()).collect();
        let binding = self.sema().lookup(path, span);
        let is_defined =
            |set: &Overloads| set.candidates.iter().any(|it| it.function.body.is_some());
        if binding
            .as_ref()
            .is_none_or(|it| matches!(it, Binding::Function(set) if !is_defined(set)))
            && let (Some(Builtin::Assertion(assertion)), [condition, ..]) =
                (known(&qualifiers, &name), args)
        {
            self.assertion(assertion, condition);
            return Operand::void();
        }
        let args = self.eval_args(args);
        match binding {
            Some(Binding::Type(ty)) => self.construct(&ty, args, span),
            Some(Binding::Function(set)) => self.call_qualified(&qualifiers, &set, args, span),
            Some(binding) => match binding.operand(span) {
                Some(callee) => self.call_operand(callee, args, span),
                None => self.opaque_call(&name, None, None, args, span),
            },
            None => match self.sema().header_type(&name) {
                Some(ty) => self.construct(&ty, args, span),
                None => {
                    let written = path.segments.last().and_then(|segment| segment.args.as_ref());
                    let template_args = written.map(|args| self.sema().template_args(args, span));
                    self.call_qualified(
                        &qualifiers,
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
        if let Some(set) = self.closure_call(object).filter(|_| member.name == "operator()") {
            let template_args =
                member.args.as_ref().map(|args| self.sema().template_args(args, span));
            return self.call_set(&Overloads { template_args, ..set }, args, span);
        }
        let found =
            object.ty.record().and_then(|id| self.sema().member(id, Some(object), member, span));
        if let Some(callee) = found.and_then(|binding| binding.operand(span)) {
            return self.call_operand(callee, args, span);
        }
        if member.name.starts_with('~') {
            return Operand::void();
        }
        self.opaque_call(&member.name, None, Some(object.clone()), args, span)
    }

    pub fn call_operand(&mut self, callee: Operand, args: Vec<Operand>, span: Span) -> Operand {
        if let Operand::Function(set) = &callee {
            return self.call_set(set, args, span);
        }
        if let Some(object) = callee.object() {
            if let Some(set) = self.closure_call(object) {
                return self.call_set(&set, args, span);
            }
            return self.call_method(object, &plain("operator()"), args, span);
        }
        let name = callee.place().map(|place| place.name.clone()).unwrap_or_default();
        let pointer = self.rvalue(callee).term;

        let mut callees = self.pointed_functions(&pointer);
        if callees.iter().any(|callee| callee.1.is_none()) {
            callees = self.asserted_functions(&pointer);
            match callees.is_empty() {
                true => self.gap(span, GapKind::UnknownCallee(name.clone())),
                false => self.rely_on(Assumption::AssertedCallee(name.clone())),
            }
        }
        let known = callees.into_iter().filter_map(|(when, set)| Some((when, set?))).collect();
        let result = self.call_each(known, span, &|ev, set| ev.call_set(&set, args.clone(), span));
        result.unwrap_or_else(|| self.opaque_call(&name, None, None, args, span))
    }

    /// The functions that assertions compare an unknown pointer, or its table, with.
    fn asserted_functions(&self, pointer: &Term) -> Vec<(Cond, Option<Arc<Overloads>>)> {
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
                Some(self.names.functions.get(&id(atom)?)?.clone()),
            ))
        };
        atoms.iter().filter_map(callee).collect()
    }

    pub fn call_set(&mut self, set: &Overloads, args: Vec<Operand>, span: Span) -> Operand {
        self.call_qualified(&[], set, args, span)
    }

    fn call_qualified(
        &mut self,
        qualifiers: &[Name],
        set: &Overloads,
        args: Vec<Operand>,
        span: Span,
    ) -> Operand {
        let callee = self.sema().choose(set, &args);
        if set.this.is_none()
            && !callee.as_ref().is_some_and(hides_builtin)
            && let Some(builtin) = known(qualifiers, &set.name)
        {
            let template_args = set.template_args.as_deref().unwrap_or_default();
            let call = Call { name: &set.name, template_args, args: &args, span };
            if let Some(result) = self.driver.clone().builtin(self, builtin, &call) {
                return result;
            }
        }
        let Some(callee) = callee else {
            return self.opaque_call(&set.name, None, set.this.clone(), args, span);
        };
        // `Base::f()` is no virtual call.
        let guess = self
            .guess_in(set, &callee)
            .filter(|it| qualifiers.is_empty() || !matches!(it, GapKind::Override(_)));
        let Some(guess) = guess else {
            return self.invoke(&callee, set.this.clone(), args, span);
        };
        if let (GapKind::Override(_), Some(this)) = (&guess, &set.this)
            && let Some(result) = self.call_virtual(this, &callee, &args, span)
        {
            return result;
        }
        if matches!(guess, GapKind::Override(_)) && self.is_concurrent() {
            return self.unseen_call(guess, &set.name, Some(&callee), set.this.clone(), args, span);
        }
        self.gap(span, guess);
        let result = self.invoke(&callee, set.this.clone(), args.clone(), span);
        if self.needs().accesses || callee.function.body.is_none() {
            return result;
        }
        // The body that was picked shows what may be reached, but not the values that are left.
        self.opaque_call(&set.name, Some(&callee), set.this.clone(), args, span)
    }

    /// Why another function than `callee` may be the one that runs.
    fn guess_in(&mut self, set: &Overloads, callee: &Callee) -> Option<GapKind> {
        let kind = match callee.context.class {
            _ if callee.is_ambiguous => GapKind::Overload,
            Some(class) if self.sema().is_virtual(class, &set.name) => GapKind::Override,
            None if !callee.context.is_library && self.names.has_variants(set) => GapKind::Variant,
            _ => return None,
        };
        Some(kind(set.name.clone()))
    }
}

/// The program's overloads of a built-in, for other types, do not hide it. Nor does a prototype at
/// global scope, which declares it again, unless it takes a reference, which no built-in does.
fn hides_builtin(callee: &Callee) -> bool {
    let Callee { function, context, .. } = callee;
    let takes_reference = function.params.iter().any(|it| matches!(it.ty, ast::Type::Reference(_)));
    let is_global = context.namespace.is_empty() && context.class.is_none() || context.is_library;
    callee.cost < MISMATCH && (function.body.is_some() || takes_reference || !is_global)
}
