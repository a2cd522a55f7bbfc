//! Functions that system and CUDA headers declare. Classes are in the prelude instead.

mod asm;
mod async_copies;
mod atomics;
mod device;
mod libc;
mod math;
mod runtime;

pub use async_copies::PendingCopy;
pub use atomics::Ordering;
pub use runtime::LAUNCH_FUNCTIONS;

use crate::machine::Machine;
use crate::operand::{Operand, Place, Value};
use crate::scope::Binding;
use crate::types::Type;
use ldls_model::{Atom, Cond, CondKind, Role, Term};
use ldls_syntax::ast::{Expr, Span};

pub struct Call<'c> {
    pub name: &'c str,
    pub template_args: &'c [Binding],
    pub args: &'c [Operand],
    pub span: Span,
}

impl Machine<'_> {
    /// The result of a built-in function, or `None` if there is none of this name and arity.
    pub fn builtin(&mut self, call: &Call) -> Option<Operand> {
        let tables = [
            Self::device_builtin,
            Self::atomic_builtin,
            Self::openmp_builtin,
            Self::libc_builtin,
            Self::runtime_builtin,
            Self::math_builtin,
        ];
        tables.into_iter().find_map(|table| table(self, call))
    }

    pub fn arg(&mut self, call: &Call, index: usize) -> Option<Value> {
        Some(self.rvalue(call.args.get(index)?.clone()))
    }

    /// What a pointer argument points to.
    pub fn arg_pointee(&mut self, call: &Call, index: usize) -> Option<Place> {
        Some(self.dereference(call.args.get(index)?.clone(), call.span))
    }

    pub fn read_args(&mut self, call: &Call) -> Vec<Term> {
        call.args.iter().map(|arg| self.read_whole(arg.clone())).collect()
    }

    pub fn unknown_value_of(&mut self, call: &Call, ty: &Type) -> Operand {
        self.unknown_operand(&format!("{}()", call.name).into(), ty, false, call.span)
    }

    /// `assert` and its kin, whose argument becomes a fact.
    pub fn assumption_call(&mut self, name: &str, args: &[Expr]) -> Option<Operand> {
        match (name, args) {
            (
                "__builtin_assume" | "__assume" | "static_assert" | "_Static_assert",
                [condition, ..],
            ) => self.assume_expr(condition),
            ("assert" | "TORCH_CHECK" | "TORCH_INTERNAL_ASSERT" | "AT_ASSERT", [condition, ..]) => {
                let condition = self.eval_condition(condition);
                // An assertion about shared data is what a race would break.
                if !condition.is_false() && (self.region.is_none() || !condition.has(Role::Opaque))
                {
                    self.assume_stated(&condition);
                }
            }
            _ => return None,
        }
        Some(Operand::void())
    }

    pub fn assume_expr(&mut self, condition: &Expr) {
        let condition = self.unevaluated(|m| m.eval_condition(condition));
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
