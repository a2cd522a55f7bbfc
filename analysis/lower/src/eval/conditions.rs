//! Branches, assertions, and what they make known.

use super::evaluator::Evaluator;
use crate::sema::{Assertion, Operand, last_name};
use ldls_model::{Atom, Cond, CondKind, Frame, Role, Substitution, Term};
use ldls_syntax::ast::{Expr, ExprKind};

impl Evaluator<'_> {
    /// The guard without what had been tested before the team started.
    pub fn own_guard(&self) -> Cond {
        let context = self.spmd.context.as_ref();
        context.map_or_else(|| self.path.guard(), |context| self.path.guard().beyond(context))
    }

    pub fn assume(&mut self, fact: &Cond) {
        self.facts.add(&self.own_guard().implies(fact));
    }

    pub fn fix(&mut self, unknown: &Atom, value: Term) {
        self.fixed.push((unknown.clone(), value));
    }

    /// Applies what assumptions have fixed.
    pub fn with_fixed(&self, term: Term) -> Term {
        let apply = |term: Term, (unknown, value): &(Atom, Term)| {
            if term.may_mention(unknown) {
                Substitution::one(unknown, value.clone()).term(&term)
            } else {
                term
            }
        };
        // A deep term was built from values that had been fixed already.
        if term.depth() > 12 { term } else { self.fixed.iter().fold(term, apply) }
    }

    /// Runs `body` where `condition` holds, unless it never does.
    pub fn when<T>(&mut self, condition: &Cond, body: impl FnOnce(&mut Self) -> T) -> Option<T> {
        if condition.is_true() {
            return Some(body(self));
        }
        let mark = self.path.enter(condition.clone());
        let result = (!self.path.is_dead()).then(|| body(self));
        self.path.leave(mark);
        result
    }

    pub fn in_frame<T>(&mut self, frame: Frame, body: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.frames.clone();
        self.frames = outer.iter().cloned().chain([frame]).collect();
        let result = body(self);
        self.frames = outer;
        result
    }

    /// `assert` and its kin, whose argument becomes a fact.
    pub fn assertion(&mut self, assertion: Assertion, condition: &Expr) {
        if assertion == Assertion::Assumed {
            return self.assume_expr(condition);
        }
        let condition = self.eval_condition(condition);
        // An assertion about shared data is what a race would break.
        let is_data = self.needs().accesses && condition.has(Role::Opaque);
        if !condition.is_false() && !is_data {
            self.assume_stated(&condition);
        }
    }

    pub fn assume_expr(&mut self, condition: &Expr) {
        if let ExprKind::Call(callee, args) = &condition.kind
            && let (ExprKind::Name(function), [Expr { kind: ExprKind::Name(array), .. }]) =
                (&callee.kind, &args[..])
            && last_name(function) == "distinct"
            && self.sema().lookup(function, callee.span).is_none()
        {
            let (known, array) = (&mut self.globals.stated.distinct, last_name(array));
            return known.extend((!known.contains(&array)).then_some(array));
        }
        let condition = self.unevaluated(|ev| ev.eval_condition(condition));
        self.assume_stated(&condition);
    }

    fn assume_stated(&mut self, condition: &Cond) {
        let is_unconditional = self.own_guard().is_true();
        for conjunct in condition.conjuncts() {
            self.assume(conjunct);
            let CondKind::Zero(term) = conjunct.kind() else { continue };
            let is_scalar = |atom: &&Atom| atom.role() == Some(Role::Input) && atom.depth() == 0;
            for atom in term.parts().iter().flat_map(|part| part.0.iter()).filter(is_scalar) {
                let (scale, rest) = term.factor_out(std::slice::from_ref(atom));
                if let Some(sign) = scale.as_int().filter(|s| {
                    s.abs() == 1 && is_unconditional && !rest.varies() && !rest.mentions(atom)
                }) {
                    self.fix(atom, rest * -sign);
                    break;
                }
            }
        }
    }

    /// `exit`, `abort`, a trap or a throw: no execution that goes on came this way.
    pub fn stop_program(&mut self) -> Operand {
        self.assume(&Cond::never());
        Operand::void()
    }
}
