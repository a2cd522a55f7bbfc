//! [`Sema`], which answers questions about names and types, and what it needs in return.

use super::binding::{Binding, Context};
use super::names::Names;
use super::operand::Operand;
use super::types::Type;
use super::value::{Place, Value};
use ldls_model::{Assumption, GapKind, Term};
use ldls_syntax::ast::{Expr, Name, Span, Variable};

/// C++ cannot resolve a type without evaluating expressions, so whoever asks must do that.
pub trait Evaluate<'a> {
    fn names(&self) -> &Names<'a>;
    fn names_mut(&mut self) -> &mut Names<'a>;

    /// Runs `body` as if it stood in `context`. `None` if that would nest too deeply.
    fn within<T>(&mut self, context: &Context, body: impl FnOnce(&mut Self) -> T) -> Option<T>;
    /// Runs `body` for its result alone, as `sizeof` does.
    fn unevaluated<T>(&mut self, body: impl FnOnce(&mut Self) -> T) -> T;
    /// Runs `body` as if before the program started.
    fn at_startup<T>(&mut self, body: impl FnOnce(&mut Self) -> T) -> T;
    /// Takes a step that nests, unless the budget or the stack is used up.
    fn descend<T>(&mut self, body: impl FnOnce(&mut Self) -> T) -> Option<T>;

    fn eval(&mut self, expr: &Expr) -> Operand;
    /// The value of an expression that is the same for all threads, such as a template argument.
    fn constant(&mut self, expr: &Expr) -> Operand;
    fn convert(&mut self, value: Value, to: &Type) -> Value;
    fn rvalue(&mut self, operand: Operand) -> Value;
    /// The value at `place`, with no access recorded.
    fn peek(&mut self, place: &Place) -> Term;
    fn is_temporary(&self, place: &Place) -> bool;

    fn static_variable(&mut self, variable: &Variable, context: &Context) -> Binding;
    fn undeclared_constant(&mut self, name: &Name) -> Term;
    /// A scalar from outside the program.
    fn input(&mut self, name: &str, ty: &Type) -> Term;

    fn gap(&mut self, span: Span, kind: GapKind);
    fn rely_on(&mut self, assumption: Assumption);
}

pub struct Sema<'e, E>(pub &'e mut E);

impl<'a, E: Evaluate<'a>> Sema<'_, E> {
    pub(super) fn names(&self) -> &Names<'a> {
        self.0.names()
    }

    pub(super) fn names_mut(&mut self) -> &mut Names<'a> {
        self.0.names_mut()
    }

    pub(super) fn within<T>(
        &mut self,
        context: &Context,
        body: impl FnOnce(&mut Sema<E>) -> T,
    ) -> Option<T> {
        self.0.within(context, |outer| body(&mut Sema(outer)))
    }

    pub(super) fn unevaluated<T>(&mut self, body: impl FnOnce(&mut Sema<E>) -> T) -> T {
        self.0.unevaluated(|outer| body(&mut Sema(outer)))
    }

    pub(super) fn at_startup<T>(&mut self, body: impl FnOnce(&mut Sema<E>) -> T) -> T {
        self.0.at_startup(|outer| body(&mut Sema(outer)))
    }

    pub(super) fn descend<T>(&mut self, body: impl FnOnce(&mut Sema<E>) -> T) -> Option<T> {
        self.0.descend(|outer| body(&mut Sema(outer)))
    }

    pub(super) fn number(&mut self, expr: &Expr) -> Term {
        let operand = self.0.constant(expr);
        self.0.rvalue(operand).term
    }
}
