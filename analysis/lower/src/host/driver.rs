//! What calls, launches and directives mean in host code.

use super::launch::{Setup, launch};
use super::leading::definitions;
use super::queueing::{queue_call, queue_unseen};
use super::runtime::runtime_call;
use super::sites::construct_header;
use super::state::{Host, Met, Orphans};
use crate::builtins::{call_builtin, exec_asm};
use crate::eval::{Call, Driver, Evaluator, Needs};
use crate::region::{exec_construct, exec_passive, openmp_call};
use crate::sema::{Binding, Builtin, Callee, Operand, last_name};
use ldls_model::Assumption;
use ldls_syntax::ast::{self, Asm, Decl, Item, Name, Span, Stmt};
use ldls_syntax::omp::Directive;
use std::sync::Arc;

/// Functions that lead to no region are followed only if they are this short, in tokens, and
/// this close to one that does.
const MAX_HELPER_TOKENS: u32 = 500;
const MAX_HELPER_DEPTH: usize = 4;

impl Driver for Host<'_> {
    fn needs(&self) -> Needs {
        Needs::VALUES
    }

    fn builtin(&self, ev: &mut Evaluator, builtin: Builtin, call: &Call) -> Option<Operand> {
        match builtin {
            Builtin::OpenMp(function) => openmp_call(ev, function, call),
            Builtin::Runtime(function) => {
                let result = runtime_call(ev, self, function, call);
                queue_call(ev, self, function, call);
                result
            }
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
        config: &[Operand],
        args: Vec<Operand>,
        span: Span,
    ) {
        launch(ev, self, kernel, &Setup::of(config), &args, span);
    }

    fn directive(
        &self,
        ev: &mut Evaluator,
        directive: &Directive,
        body: Option<&Stmt>,
        span: Span,
    ) {
        if exec_passive(ev, directive, body) {
            return;
        }
        if self.resources.is_some() {
            ev.forget_named_in(span);
            return queue_unseen(ev, self, span);
        }
        let orphans = match directive.words.first().map(Name::as_str) {
            Some("for" | "sections" | "single" | "barrier") => Orphans::Worksharing,
            Some("task") => Orphans::Tasks,
            _ => Orphans::None,
        };
        self.met.replace_with(|met| Met {
            orphans: met.orphans.max(orphans),
            has_team: met.has_team || directive.has_word("parallel"),
        });
        if body.is_some() || directive.is_malformed {
            let function =
                ev.activation().function.as_ref().map(|function| last_name(&function.name));
            self.lower_region(
                ev,
                construct_header(&function.unwrap_or_default(), directive, span),
                &|ev, _| {
                    if orphans != Orphans::None {
                        ev.rely_on(Assumption::SerialCaller);
                    }
                    exec_construct(ev, directive, body);
                },
            );
        }
    }

    fn follows(&self, ev: &Evaluator, callee: &Callee) -> bool {
        let function = &callee.function;
        let callers = ev
            .stack
            .iter()
            .rev()
            .filter(|it| it.blamed.is_none())
            .filter_map(|it| it.function.as_ref());
        let depth = callers.take_while(|function| !self.leads(function)).count();
        self.leads(function)
            || last_name(&function.name) == "operator()"
            || callee.context.is_library
            || function.specifiers.is_constexpr
            || (function.span.end - function.span.start <= MAX_HELPER_TOKENS
                && depth < MAX_HELPER_DEPTH)
    }

    /// A function that holds regions calls a buffer by its parameter's name, and so should reports.
    fn enter(&self, ev: &mut Evaluator, callee: &Callee) {
        if !self.leads(&callee.function) {
            return;
        }
        let mut is_general = true;
        for (name, binding) in ev.names.locals().bindings.clone() {
            let Binding::Variable { place, .. } = binding else { continue };
            is_general &= !place.ty.is_integer() || ev.peek(&place).as_int().is_none();
            if place.ty.is_data_pointer() {
                let pointer = ev.peek(&place);
                ev.name_pointees(&pointer, |ev, target| {
                    if target.offset.as_int() == Some(0) && ev.store[target.slot].ty.is_none() {
                        ev.store[target.slot].name = name.clone();
                    }
                });
            }
        }
        *self.has_general_call.borrow_mut().entry(callee.function.span).or_default() |= is_general;
    }

    /// A dispatcher calls many launchers, and their checks would pile up.
    fn keeps_facts_of(&self, callee: &Callee) -> bool {
        !self.leads(&callee.function) || callee.function.returns != ast::Type::Void
    }

    /// Code in another file may change any global; code that was skipped, those that it or another
    /// helper names.
    fn skip(&self, ev: &mut Evaluator, callee: &Callee) {
        if callee.context.is_library {
            return;
        }
        let is_private =
            |item: &Arc<Item>| matches!(&item.decl, Decl::Variable(it) if it.specifiers.is_static);
        let is_helper =
            |item: &Arc<Item>| definitions(item).iter().any(|it| !self.leads(&it.function));
        ev.forget_globals(|ev, name| match callee.function.body {
            None => !ev.names.program().declarations(name).iter().any(is_private),
            Some(_) => ev.names.program().mentions(name).iter().any(is_helper),
        });
    }
}
