//! What [`Sema`] asks of the evaluator.

use super::evaluator::Evaluator;
use crate::sema::{Binding, Context, Evaluate, Names, Operand, Place, Type, Value};
use ldls_model::{Assumption, GapKind, Term};
use ldls_syntax::ast::{Expr, Name, Span, Variable};

impl<'a> Evaluate<'a> for Evaluator<'a> {
    fn names(&self) -> &Names<'a> {
        &self.names
    }

    fn names_mut(&mut self) -> &mut Names<'a> {
        &mut self.names
    }

    fn within<T>(&mut self, context: &Context, body: impl FnOnce(&mut Self) -> T) -> Option<T> {
        Self::within(self, context, body)
    }

    fn unevaluated<T>(&mut self, body: impl FnOnce(&mut Self) -> T) -> T {
        Self::unevaluated(self, body)
    }

    fn at_startup<T>(&mut self, body: impl FnOnce(&mut Self) -> T) -> T {
        Self::at_startup(self, body)
    }

    fn descend<T>(&mut self, body: impl FnOnce(&mut Self) -> T) -> Option<T> {
        Self::descend(self, body)
    }

    fn eval(&mut self, expr: &Expr) -> Operand {
        Self::eval(self, expr)
    }

    fn constant(&mut self, expr: &Expr) -> Operand {
        self.eval_constant(expr)
    }

    fn convert(&mut self, value: Value, to: &Type) -> Value {
        Self::convert(self, value, to)
    }

    fn rvalue(&mut self, operand: Operand) -> Value {
        Self::rvalue(self, operand)
    }

    fn peek(&mut self, place: &Place) -> Term {
        Self::peek(self, place)
    }

    fn is_temporary(&self, place: &Place) -> bool {
        Self::is_temporary(self, place)
    }

    fn static_variable(&mut self, variable: &Variable, context: &Context) -> Binding {
        Self::static_variable(self, variable, context)
    }

    fn undeclared_constant(&mut self, name: &Name) -> Term {
        self.globals.uniform.insert(name.clone());
        let place = self.undeclared(name, Span::default());
        Self::peek(self, &place)
    }

    fn input(&mut self, name: &str, ty: &Type) -> Term {
        Self::input(self, name, ty)
    }

    fn gap(&mut self, span: Span, kind: GapKind) {
        Self::gap(self, span, kind);
    }

    fn rely_on(&mut self, assumption: Assumption) {
        Self::rely_on(self, assumption);
    }
}
