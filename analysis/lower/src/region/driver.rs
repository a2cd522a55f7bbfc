//! What calls, launches and directives mean inside a region.

use crate::builtins::{allocate_into, call_builtin, exec_asm};
use crate::eval::{Call, Driver, Evaluator, Needs};
use crate::region::omp::{exec_construct, exec_passive, openmp_call};
use crate::sema::{Builtin, Callee, Operand, Runtime};
use ldls_model::GapKind;
use ldls_syntax::ast::{Asm, Span, Stmt};
use ldls_syntax::omp::Directive;

pub struct RegionDriver;

impl Driver for RegionDriver {
    fn needs(&self) -> Needs {
        Needs::ACCESSES
    }

    fn builtin(&self, ev: &mut Evaluator, builtin: Builtin, call: &Call) -> Option<Operand> {
        match builtin {
            Builtin::OpenMp(function) => openmp_call(ev, function, call),
            Builtin::Runtime(Runtime::Allocate) => allocate_into(ev, call),
            other => call_builtin(ev, other, call),
        }
    }

    fn assembly(&self, ev: &mut Evaluator, asm: &Asm, span: Span) {
        exec_asm(ev, asm, span);
    }

    fn launch(
        &self,
        ev: &mut Evaluator,
        kernel: Operand,
        _: &[Operand],
        _: Vec<Operand>,
        span: Span,
    ) {
        let kernel = ev.rvalue(kernel).term;
        ev.let_functions_escape(&kernel);
        ev.gap(span, GapKind::NestedLaunch);
    }

    fn directive(&self, ev: &mut Evaluator, directive: &Directive, body: Option<&Stmt>, _: Span) {
        if !exec_passive(ev, directive, body) {
            exec_construct(ev, directive, body);
        }
    }

    fn follows(&self, _: &Evaluator, _: &Callee) -> bool {
        true
    }

    fn enter(&self, _: &mut Evaluator, _: &Callee) {}

    /// Only a function with no body is skipped, and that is a gap or an assumption already.
    fn keeps_facts_of(&self, _: &Callee) -> bool {
        true
    }

    fn skip(&self, _: &mut Evaluator, _: &Callee) {}
}
